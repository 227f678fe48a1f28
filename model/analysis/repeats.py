"""Figures from repeated captures of one waveform, with the receiver's noise taken out.

In any band, one capture's error has the power S + N, and that of the mean of K captures has S + N/K, since their
noises are independent. The two give S and N. That S is the mean real part of the captures' cross-spectra. Over M
independent frequency bins its variance is (N²/(K(K−1)) + 2SN/K) / M.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from vldpd.model.analysis.bands import SIDES, Bands
from vldpd.model.analysis.frames import steady_stretches
from vldpd.model.analysis.metrics import Score, decibels, energy, noise_floor, score
from vldpd.model.arrays import Complex

_WINDOWED = (
    0.8  # of a record's bins stay independent in Welch's estimate, whose window slights the record's ends
)
_ERRORS = 2.0  # standard errors, from a figure to each end of its range
_DEPTH = (
    0.05  # of the noise, 13 dB under it: a smaller figure is a bound, if 3 to 6 standard errors lie there
)
_PRECISE = 0.1  # a relative standard error at which three of them are within 1.5 dB
_LOWEST_PRECISE = 10**-1.2  # of the noise: how far down that precision is sought


@dataclass(frozen=True)
class BenchFigures:
    """What `captures` captures of one waveform show.

    From two or more, the receiver's noise is taken out. The figures named in `bounds` are then too far under it
    to resolve, and the truth lies below them. From one, `score` includes the noise, and `best` is what is left
    without the floor of the error's spectrum. The figures are `precise` if more captures would add little.
    """

    captures: int
    score: Score
    best: Score
    worst: Score
    bounds: tuple[str, ...] = ()
    precise: bool = False


def _widths(bands: Bands) -> dict[str, float]:
    """Each figure that is a ratio of powers, and the share of the sample rate in which it is taken."""
    widths = {"nmse_db": bands.seen[1] - bands.seen[0], "evm_db": bands.main, "evm_equalized_db": bands.main}
    for order, name in ((1, "aclr"), (2, "aclr2")):
        for side, word in zip(SIDES, ("lower", "upper"), strict=True):
            if channel := bands.neighbour(side, order):
                widths[f"{name}_{word}_db"] = channel[1] - channel[0]
    return widths


def levelled(wanted: Complex, y: Complex, rows: range) -> Complex:
    """y without the gain, phase and small delay that fit it best to `wanted`, all of which a bench changes."""
    turn = 2j * np.pi * fft.fftfreq(len(y))
    slope = fft.ifft(fft.fft(wanted) * turn)
    gain, early = np.linalg.lstsq(np.stack([wanted, slope], axis=1)[rows], y[rows])[0]
    result: Complex = y / gain - (early / gain).real * slope
    return result


def _of_one(x: Complex, played: Complex, y: Complex, bands: Bands) -> BenchFigures:
    figures = score(x, played, y, bands)
    floor = noise_floor(y - x, bands.passes) * len(x) / energy(x)
    best = {
        key: decibels(max(10 ** (value / 10) - floor * width, _DEPTH * 10 ** (value / 10)), 1)
        for key, width in _widths(bands).items()
        if (value := getattr(figures, key)) is not None
    }
    return BenchFigures(1, figures, replace(figures, **best), figures)


def bench_figures(x: Complex, played: Complex, captures: Sequence[Complex], bands: Bands) -> BenchFigures:
    """The `captures` are aligned with the stimulus x, and at its level. The mask's margin is that of their mean."""
    count = len(captures)
    if count == 1:
        return _of_one(x, played, captures[0], bands)
    each = [score(x, played, y, bands) for y in captures]
    mean = score(x, played, np.mean(captures, axis=0), bands)
    samples = sum(map(len, steady_stretches(x)))
    stated, best, worst, bounds, precise = {}, {}, {}, [], True
    for key, width in _widths(bands).items():
        if getattr(mean, key) is None:
            continue
        averaged = 10 ** (getattr(mean, key) / 10)
        single = sum(10 ** (getattr(one, key) / 10) for one in each) / count
        noise = max(single - averaged, 0) * count / (count - 1)
        found, bins = max(averaged - noise / count, 0), _WINDOWED * samples * width
        resolution = standard_error(0, noise, count, bins)
        margin = _ERRORS * standard_error(found, noise, count, bins)
        least = min(max(_DEPTH * noise, 3 * resolution), 6 * resolution)
        highest = max(found + margin, least)
        if found < least:
            bounds.append(key)
        stated[key], worst[key] = decibels(highest if found < least else found, 1), decibels(highest, 1)
        best[key] = decibels(max(found - margin, _DEPTH * highest), 1)
        sought = max(found, _LOWEST_PRECISE * noise)
        precise &= standard_error(sought, noise, count, bins) <= _PRECISE * sought
    return BenchFigures(
        count, replace(mean, **stated), replace(mean, **best), replace(mean, **worst), tuple(bounds), precise
    )


def standard_error(error: float, noise: float, captures: int, bins: float) -> float:
    """Of the estimate of a band's `error` power, beside the power `noise` in each capture."""
    return math.sqrt((noise**2 / (captures * (captures - 1)) + 2 * error * noise / captures) / bins)

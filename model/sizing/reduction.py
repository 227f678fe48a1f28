"""Sizing crest factor reduction from a signal's spectrum and from how often it peaks."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, ndimage

from vldpd.model.analysis.activity import active_stretches
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import decibels, energy, joined
from vldpd.model.analysis.spectrum import power_spectrum
from vldpd.model.arrays import Complex, Real, loudest
from vldpd.model.captures.diagnosis import occupied_band
from vldpd.model.form.reduction import Reduction
from vldpd.model.quantizer.peak_cancellation import trial_run

PAPR_SHARE = 1e-4  # of the samples, which may lie above the level that a PAPR is stated at
_BINS, _TRIAL_SAMPLES = 4096, 1 << 18
_OCCUPIED_DB = -16.0  # under the strongest carrier's density
_PULSE_SPAN, _LONGEST_PULSE = 36, 1023  # in samples, the first over the width of a carrier
_STOP_WEIGHT = 3e4  # of the pulse's power outside the carriers
_NOISE_LIKE = 1.85  # the mean of |x|⁴ over the squared power, which is 2 for Gaussian noise
_SECOND_DB = 0.04  # the second threshold over the first, so that the peaks just cancelled do not count again
_BLOCKING = (0.01, 0.02)  # of each stage: the share of its peaks that may find no generator free
_FLAT_TOP = 4  # a peak must be the highest sample within at least 1/8 to 1/4 of one over the bandwidth
# The sample rate over the bandwidth. The longest pulse and reach serve up to the first, and lose little at the second.
MOST_OVERSAMPLING, AMPLE_OVERSAMPLING = 256, 50
_MOST_GENERATORS, _DEEPEST_DB = 12, 1.0


def rare_papr_db(x: Complex) -> float:
    """The power that `PAPR_SHARE` of the active samples pass, over their mean."""
    power = np.abs(joined(x, active_stretches(x))) ** 2
    return decibels(float(np.quantile(power, 1 - PAPR_SHARE)), float(power.mean()))


def clipping_error(x: Complex, papr_db: float) -> float:
    """The least error that brings x to this PAPR, as a share of its power: that of clipping, which splatters."""
    size = np.abs(joined(x, active_stretches(x)))
    clipped = size
    for _ in range(8):  # clipping lowers the mean power too
        clipped = np.minimum(size, np.sqrt(np.mean(clipped**2)) * 10 ** (papr_db / 20))
    return float(np.sum((size - clipped) ** 2) / np.sum(size**2))


def _carrier_levels(x: Complex, bands: Bands) -> tuple[Real, int]:
    """For each of `_BINS` frequencies from 0, the mean density of the carrier there, or 0; and how many there are."""
    frequency, density = power_spectrum(x, _BINS, active_stretches(x))
    grid = np.fft.fftshift(np.fft.fftfreq(_BINS))
    density = np.interp(grid, frequency, density)
    top = density @ density / density.sum()
    occupied = ndimage.binary_closing(density > top * 10 ** (_OCCUPIED_DB / 10), np.ones(9), border_value=1)
    blur = 2 * round(_BINS / len(frequency))  # by the analysis window, on each side
    occupied = ndimage.binary_opening(occupied, np.ones(4 * blur + 1), border_value=1)
    occupied = ndimage.binary_erosion(occupied, np.ones(2 * blur + 1), border_value=1) & bands.wanted(grid)
    if not occupied.any():  # it is tones, or too narrow for its edges to be found
        occupied = bands.wanted(grid) if bands.main < 1 else density > top * 10 ** (_OCCUPIED_DB / 10)
    labels, count = ndimage.label(occupied)
    means = np.append(0, ndimage.mean(density, labels, np.arange(1, count + 1)))
    return np.fft.ifftshift(means[labels] / means.max()), count


def _pulse(levels: Real, carriers: int) -> Complex:
    """The pulse of height 1 that adds the least error to each carrier for its power, and almost none beside them."""
    length = int(np.clip(_PULSE_SPAN * carriers / np.mean(levels > 0), 9, _LONGEST_PULSE)) | 1
    mirrored = np.roll(levels[::-1], 1)
    if symmetric := np.abs(levels - mirrored).sum() < 0.06 * levels.sum():
        levels = np.minimum(levels, mirrored)
    weights = np.where(levels > 0, 1 / np.maximum(levels, 1e-9), _STOP_WEIGHT)
    column = np.fft.ifft(weights)[:length]
    pulse = linalg.solve_toeplitz((column, column.conj()), np.arange(length) == length // 2)
    pulse /= pulse[length // 2]
    return np.asarray(pulse.real + 0j if symmetric else pulse)


def _trial_signal(x: Complex, levels: Real) -> Complex:
    """A short record has too few peaks to size anything on. If it is like noise, longer noise takes its place."""
    x = joined(x, active_stretches(x))
    power = np.abs(x) ** 2
    if len(x) >= _TRIAL_SAMPLES or np.mean(power**2) < _NOISE_LIKE * power.mean() ** 2:
        return loudest(x, _TRIAL_SAMPLES)
    white = np.random.default_rng(0).normal(size=(_TRIAL_SAMPLES, 2)) @ [1, 1j]
    noise = np.fft.ifft(white * np.sqrt(np.repeat(levels, _TRIAL_SAMPLES // _BINS)))
    return np.asarray(noise * np.sqrt(power.mean() * len(noise) / energy(noise)))


def _generators(load: float, blocking: float) -> int:
    """By Erlang's loss formula, for this mean number of pulses at a time."""
    count, lost = 1, load / (1 + load)
    while lost > blocking and count < _MOST_GENERATORS:
        count += 1
        lost = load * lost / (count + load * lost)
    return count


def _within(reduction: Reduction, products: int, reloadable: bool) -> Reduction:
    """The second stage gives up generators first, but keeps one for as long as the first has two."""
    while reduction.products(reloadable) > products and reduction.generators != (1,):
        first, second = (*reduction.generators, 0)[:2]
        counts = (first - 1, second) if first > 2 * second and first > 1 else (first, second - 1)
        counts = (1, 1) if counts == (2, 0) and second else counts
        stages = 1 + bool(counts[1])
        reduction = replace(reduction, generators=counts[:stages], thresholds=reduction.thresholds[:stages])
    return reduction


def _tuned(reduction: Reduction, trial: Complex, papr_db: float) -> tuple[Reduction, float]:
    """With the thresholds that give the PAPR, and the error that they cause in dB. A PAPR out of reach adds to that."""
    start, lowered_db = reduction, 0.0
    for _ in range(3):
        reduction = replace(
            start, thresholds=tuple(each * 10 ** (-lowered_db / 20) for each in start.thresholds)
        )
        result = trial_run(trial, reduction)[0]
        excess_db = rare_papr_db(result) - papr_db
        if -0.03 < excess_db < 0.02 or (excess_db < 0 and not lowered_db):
            break
        lowered_db = min(lowered_db + excess_db, _DEEPEST_DB)
    error = min(energy(result - trial) / energy(trial), 0.99)
    return replace(reduction, error=error), decibels(error, 1) + 10 * max(excess_db, 0)


def size_reduction(x: Complex, papr_db: float, bands: Bands, products: int, reloadable: bool) -> Reduction:
    """Two stages with as many generators as the peaks need, or as `products` multiplications allow."""
    levels, carriers = _carrier_levels(x, bands)
    pulse, trial = _pulse(levels, carriers), _trial_signal(x, levels)
    threshold = math.sqrt(energy(trial) / len(trial)) * 10 ** ((papr_db - 2 * _SECOND_DB) / 20)
    taps = tuple((round(each.real, 6), round(each.imag, 6)) for each in pulse.tolist())
    ample = Reduction((threshold, threshold * 10 ** (_SECOND_DB / 20)), (4, 1), taps)
    # Several carriers beat, so one peak of their envelope holds several maxima, of which only the highest should count.
    widest = carriers / np.mean(levels > 0) if carriers > 1 else 1
    # A narrow signal's peak is so flat that the rounding of |x|² makes several maxima of it too.
    least = min(max(int(math.log2(1 / occupied_band(x) / _FLAT_TOP)), 0), 5)
    found = []
    for reach in (1 << k for k in range(least, 6) if k == least or 1 << k <= widest):
        sized = replace(ample, reach=reach)
        for stage, blocking in enumerate(_BLOCKING):
            load = trial_run(trial, sized)[1][stage] * len(pulse) / len(trial)
            counts = list(sized.generators)
            counts[stage] = _generators(load, blocking)
            sized = replace(sized, generators=tuple(counts))
        found.append(_tuned(_within(sized, products, reloadable), trial, papr_db))
    return min(found, key=lambda each: each[1])[0]

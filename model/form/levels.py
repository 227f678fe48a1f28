"""Signal levels: the full scale of the core's words, and the limits on its envelope and its output."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.form.reduction import Reduction

_RAIL_ROOM = 1.25  # over the largest I or Q: 2 dB for a drift of the amplifier, which `refit` must follow
_FRESH_PEAK = 1.2  # a fresh stretch of a noise-like signal has peaked a fifth above a whole capture
_NOISE_LIKE = 2.0  # peak over rms; below 6 dB of PAPR, the modulation itself bounds the peaks
_UNCUT_RAIL = 5.0  # over the rms. Gaussian I or Q passes it once in 10¹² samples: hours of a stream
_LEAST_ROOM = 1.05  # for the fit's error at the very peak
_STEPS = 32  # a full scale is a multiple of 1/32 of the power of two above it, so it prints in few digits


@dataclass(frozen=True)
class Levels:
    """`full_scale` is the size, in the user's units, that the terms see as 1. The rest are fractions of it.

    Features stop growing at `limit`. With a `peak`, the output's magnitude is held to it. With a `reduction`,
    the compensator is for the signal after that, and its plan has both.
    """

    full_scale: float
    limit: float
    peak: float | None = None
    reduction: Reduction | None = None

    def __post_init__(self) -> None:
        if not all(0 < each < math.inf for each in (self.full_scale, self.limit, self.peak or 1)):
            raise ValueError("levels must be positive")


def limit_magnitude(x: Complex, peak: float | None) -> Complex:
    """x with every sample past `peak` scaled back to just inside it."""
    if peak is None:
        return x
    inside = peak * (1 - 1e-12)
    return x * (inside / np.maximum(np.abs(x), inside))


def largest_rail(signal: Complex) -> float:
    return float(max(np.abs(signal.real).max(), np.abs(signal.imag).max()))


def _with_room(signal: Complex) -> float:
    """The largest I or Q to expect of more signal like this. A fresh peak may lie along either axis."""
    peak, rms = float(np.abs(signal).max()), float(np.std(signal))
    return max(_RAIL_ROOM * largest_rail(signal), _FRESH_PEAK * peak * (peak > _NOISE_LIKE * rms))


def choose_full_scale(
    x: Complex, outputs: Sequence[Complex] = (), earlier: float = 0, *, uncut: bool = False
) -> float:
    """The least that holds the stimulus x and the core's `outputs`, with room for higher peaks.

    The room over a few far peaks of an output may cost x one bit at most. An `earlier` full scale stays for as
    long as it holds the signals at all, since the user's gains around the core depend on it. An `uncut` x is
    the input of crest factor reduction, whose rarest peaks must reach it whole.
    """
    least = max([largest_rail(x), *(_LEAST_ROOM * largest_rail(y) for y in outputs)])
    if earlier >= least:
        return earlier
    own, rms = _with_room(x), float(np.std(x))
    if uncut and np.abs(x).max() > _NOISE_LIKE * rms:
        own = max(own, _UNCUT_RAIL * rms)
    needed = max(least, own, *(min(_with_room(y), 2 * own) for y in outputs))
    step = 2.0 ** math.ceil(math.log2(needed)) / _STEPS
    return math.ceil(needed / step) * step


def choose_levels(
    x: Complex,
    outputs: Iterable[Complex],
    peak: float | None,
    at_least: float = 0,
    given: float | None = None,
) -> Levels:
    """With the full scale that is `given`, or else chosen. `at_least` is that of an earlier round."""
    full_scale = given or choose_full_scale(x, list(outputs), at_least)
    return Levels(full_scale, 1.05 * float(np.abs(x).max()) / full_scale, peak and peak / full_scale)


def scale_fault(x: Complex, full_scale: float) -> str | None:
    """Why x does not suit a plan of this full scale, if it does not."""
    largest = largest_rail(x)
    if full_scale / 64 <= largest <= full_scale:
        return None
    return (
        f"I and Q reach {largest:g}, but the plan's full scale is {full_scale:g}; "
        "scale the waveform like the one that the design was fitted on"
    )

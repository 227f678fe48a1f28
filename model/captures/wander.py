"""The slow phase between the transmitter's and the receiver's oscillators, told from an amplifier's slow memory."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.reference import FAINTEST, block_sums

SLOW_SPANS = (2, 8, 32, 128, 512)  # in blocks
_STIFFNESSES = 10.0 ** np.arange(-1, 11)
_PHASE_ONLY = 6.0  # an oscillator's wander has this many times the power in phase that the magnitude shows


def envelope_curves(power: Real, peak: Real) -> Real:
    """What an amplifier's slow memory follows: each block's power, its running means, and its peak held."""
    means = [signal.lfilter([1 / span], [1, 1 / span - 1], power - power.mean()) for span in SLOW_SPANS]
    decays = (np.arange(len(power)) / span for span in SLOW_SPANS)
    held = [np.exp(np.maximum.accumulate(np.log(peak + 1e-300) + each) - each) for each in decays]
    return np.array([power, *means, *held])


def _smoothed(values: Real, weights: Real, stiffness: float) -> Real:
    """Whittaker's smoother: the least weighted error plus `stiffness` times the squared second differences."""
    bands = np.zeros((3, len(values)))
    for row, stencil in enumerate(([1], [-2, -2], [1, 4, 1])):
        bands[row, 2 - row :] = stiffness * np.convolve(np.ones(len(values) - 2), stencil)
    bands[2] += weights + 1e-9
    return np.asarray(linalg.solveh_banded(bands, weights * values))


class _SlowPart(NamedTuple):
    """The smooth `curve` that best predicts each half of the blocks from the other.

    It explains that `power` of them, and leaves `rough`.
    """

    curve: Real
    power: float
    rough: float
    stiffness: float


def _slow_part(values: Real, weights: Real, stiffness: float | None = None) -> _SlowPart:
    values = values - np.average(values, weights=weights)
    # Pairs, so that a block's own error, which its neighbour shares in part, does not pass for wander.
    half = np.arange(len(values)) // 2 % 2 == 0

    def error(stiffness: float) -> float:
        guess = np.where(half, *(_smoothed(values, weights * each, stiffness / 2) for each in (~half, half)))
        return float(np.average((values - guess) ** 2, weights=weights))

    rough, stiffness = min((error(each), each) for each in ([stiffness] if stiffness else _STIFFNESSES))
    power = float(np.average(values**2, weights=weights)) - rough
    return _SlowPart(_smoothed(values, weights, stiffness), power, rough, stiffness)


def _slow_memory(phase: Real, weights: Real, power: Real) -> Real:
    """What in `phase` follows the signal's mean power or its peaks.

    Two slow curves are always alike by chance. So the fit is on steps from block to block, and a curve joins it
    only if the quick changes are then predicted clearly better.
    """
    curves, scale = envelope_curves(power, power), np.sqrt(np.minimum(weights[1:], weights[:-1]))
    stiffness = _slow_part(phase, weights).stiffness
    # A strong wander hides the memory in the steps, and not in their changes.
    order = 1 + int(np.var(np.diff(phase, 2) * scale[1:]) < np.var(np.diff(phase) * scale))
    steps, wanted = (np.diff(each, order) * scale[order - 1 :] for each in (curves, phase))

    def trial(chosen: list[int]) -> tuple[float, list[int], Real]:
        memory = np.linalg.lstsq(steps[chosen].T, wanted, rcond=1e-7)[0] @ curves[chosen]
        left = _slow_part(phase - memory, weights, stiffness)
        # Among curves that predict alike, the one that leaves the least wander.
        return left.rough * (1 + 0.05 * np.log1p(max(left.power, 0) / (left.rough or 1))), chosen, memory

    best = trial([0])
    for _ in range(3):
        found = min(
            (trial([*best[1], k]) for k in range(len(curves)) if k not in best[1]), key=lambda t: t[0]
        )
        if found[0] > best[0] * (0.95 - 8 / len(phase)):
            break
        best = found
    return best[2]


def phase_wander(expected: Complex, y: Complex, block: int, known: bool) -> Real | None:
    """The slow phase by which y departs from `expected`, at each sample. None if there is none to speak of.

    An amplifier's slow memory turns the phase too, but it follows the envelope, and mostly moves the magnitude
    with it. So what follows the envelope is set aside, and the rest must stand out, unless wander is `known`.
    """
    power = block_sums(np.abs(expected) ** 2, block)
    if len(power) < 16 or not power.any():
        return None
    weights, gains = power / power.mean(), block_sums(y * expected.conj(), block) / np.maximum(power, 1e-300)
    heard = np.flatnonzero(weights > 0.02)
    phase = np.interp(np.arange(len(gains)), heard, np.unwrap(np.angle(gains[heard])))
    size = np.where(weights > 0.02, np.abs(gains), 1)
    memory = _slow_memory(phase, weights, power)
    wander = _slow_part(phase - memory, weights)
    if not known:
        beside = _PHASE_ONLY * _slow_part(size, weights).power
        if wander.power < max(FAINTEST, beside, 0.3 * wander.rough, float(np.cov(memory, aweights=weights))):
            return None
    return np.interp(np.arange(len(y)), block * (np.arange(len(phase)) + 0.5) - 0.5, wander.curve)

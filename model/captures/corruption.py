"""Corrupt samples: those that lie too far from what a model expects for noise or distortion to explain."""

import numpy as np
from scipy import ndimage

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.reference import Rows, block_sums
from vldpd.model.captures.timing import MARGIN

_WILD = 4.0  # times the level of a record's loudest 16 samples; a signal's own peaks stay under about 2
_DEVIATIONS = 8.0  # times the median error, which Gaussian noise passes once in 2⁶⁴ samples
_HARMLESS = 0.1  # of the rms: an error of −20 dB in one sample
_DISTORTION = 0.3  # of the input's envelope: what the model may miss, as when a predistorted peak saturates
_FREQUENT = 0.1 / (4 * MARGIN)  # of the samples: then one may well lie at an end, and the slight ones add up
_SMEAR = 32  # samples each way, over which resampling spreads one


def _loudest_level(size: Real) -> float:
    return float(np.median(size[: len(size) // 16 * 16].reshape(-1, 16), axis=1).max())


def limited(x: Complex, y: Complex) -> Complex:
    """y with wild samples cut down, so that they cannot sway its alignment. Not if the input x has such peaks too."""
    size = np.abs(y)
    bound = _WILD * _loudest_level(size)
    if not 0 < bound < size.max() or np.abs(x).max() > 0.75 * _WILD * _loudest_level(np.abs(x)):
        return y
    return y / np.maximum(size / bound, 1)


def flattened(y: Complex) -> Complex:
    """y with no sample far over its loudest stretch, so that even many corrupt ones cannot hide its delay."""
    size = np.abs(y)
    bound = _WILD / 2 * _loudest_level(size)
    return y / np.maximum(size / bound, 1) if 0 < bound < size.max() else y


def find_corrupt(
    y: Complex, repaired: Complex, predicted: Complex, envelope: Real, block: int, smeared: bool
) -> tuple[Rows, Complex]:
    """Their places, and values for them. `envelope` is the input's magnitude, and `block` outlasts its changes.

    `repaired` is y with those that were found before replaced.
    If y was `smeared` by a filter, the ringing around a corrupt sample counts too.
    """
    power = block_sums(np.abs(predicted) ** 2, block)
    level = float(power @ power / power.sum())  # weighted by power, so that silence does not lower it
    rms = np.sqrt(level / min(block, len(y)))
    # A gain that wanders or steps is another fault. So each sample may take the gain around its block or a neighbour.
    gains = 1 + block_sums((repaired - predicted) * predicted.conj(), block) / (power + 0.01 * level)
    gains = ndimage.median_filter(gains.real, 5, mode="mirror") + 1j * ndimage.median_filter(
        gains.imag, 5, mode="mirror"
    )
    before, own, after = (
        np.repeat(np.pad(gains, 1, "edge")[k : -2 + k or None], block)[: len(y)] for k in range(3)
    )
    error = np.abs(y - own * predicted)
    for gain in (before, after):
        np.minimum(error, np.abs(y - gain * predicted), out=error)

    typical = np.median(error[np.repeat(power > 0.1 * level, block)[: len(y)]])
    envelope = ndimage.maximum_filter1d(envelope, 5) * np.sqrt(power.sum() / (envelope @ envelope))
    # Distortion changes as slowly as the signal does, so even a small error is corrupt if it stands alone.
    alone = error > 4 * np.maximum(np.roll(error, 1), np.roll(error, -1))
    oversampled = abs(np.vdot(predicted[1:], predicted[:-1])) > 0.75 * power.sum()
    allowed = np.where(alone & oversampled, _DISTORTION / 3, _DISTORTION) * envelope
    corrupt = error > np.maximum(allowed, max(_DEVIATIONS * typical, _HARMLESS * rms))
    if ndimage.label(corrupt[2 * MARGIN : -2 * MARGIN])[1] > max(_FREQUENT * len(y), 1):
        corrupt |= alone & oversampled & (error > _DEVIATIONS * typical)
    else:  # the model does not know what lies beyond an end
        for end in (slice(None, 2 * MARGIN), slice(-2 * MARGIN, None)):
            corrupt[end] &= np.abs(y[end]) > 1.5 * np.abs(predicted).max()
    if not corrupt.any():
        return np.empty(0, np.intp), np.empty(0, np.complex128)
    corrupt |= ndimage.binary_closing(corrupt, np.ones(4, bool))
    if smeared:
        ringing = np.convolve(
            error * corrupt, 1 / np.maximum(np.abs(np.arange(-_SMEAR, _SMEAR + 1)), 1), "same"
        )
        corrupt |= (error > 2 * typical) & (error < ringing)
    places, good, rest = np.flatnonzero(corrupt), np.flatnonzero(~corrupt), y - own * predicted
    return places, (own * predicted)[places] + oversampled * np.interp(places, good, rest[good])

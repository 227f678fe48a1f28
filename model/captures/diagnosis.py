"""Checks for faults in a capture. Each returns a warning, or None."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from vldpd.model.arrays import Complex, Real

MIN_OVERSAMPLING = 3  # the signal's band and one as wide on each side


def occupied_band(x: Complex) -> float:
    """The share of the sample rate that holds 99% of the power of `x`."""
    for segment in (1 << 10, 1 << 14, 1 << 18):
        cumulative = np.cumsum(_spectrum(x, segment))
        low, high = np.searchsorted(cumulative, [0.005, 0.995])
        if high - low > 24:  # bins, of which the window's own width is about 5
            break
    return float(high - low + 1) / len(cumulative)


def blanked(y: Complex) -> NDArray[np.bool_]:
    """Where `y` holds runs of exact zeros, as a receiver writes in place of a lost packet."""
    return ndimage.binary_opening(y == 0, np.ones(4, dtype=bool))


def oversampling_warning(share: float, *, estimated: bool) -> str | None:
    """Warn if the adjacent channels are not in view. `share` is the signal's bandwidth over the sample rate."""
    if share * MIN_OVERSAMPLING <= (1.02 if estimated else 1 + 1e-9):
        return None
    return (
        f"too little oversampling: the sample rate is {'about ' * estimated}{1 / share:.1f} times the "
        f"signal's bandwidth, so the adjacent bands are not fully seen; capture at {MIN_OVERSAMPLING} to 5 "
        "times the bandwidth"
    )


def clipping_warning(y: Complex) -> str | None:
    """Warn if the receiver clipped. It clips I and Q separately, so many samples share one extreme I or Q.

    Two other signals must not trigger this: a saturated amplifier, which limits the magnitude instead, and a
    QAM constellation, whose inner levels occur as often as its outer ones.
    """
    clipped = np.zeros(len(y), dtype=bool)
    sides = (y.real, -y.real, y.imag, -y.imag, np.maximum(np.abs(y.real), np.abs(y.imag)))
    for side in sides:
        rail = side == side.max()
        on_rail = np.unique(y[rail])
        if len(on_rail) >= 5 and np.abs(on_rail).max() > 1.02 * side.max():
            counts = np.unique(side, return_counts=True)[1]
            if len(counts) > 8 and counts[-1] >= 4 * counts[-5:-1].mean():
                clipped |= rail
    if not clipped.any():
        return None
    return (
        f"the PA output was clipped by the receiver: {np.count_nonzero(clipped)} samples "
        f"({100 * clipped.mean():.2g}%) lie at the limit of I or Q; add attenuation and capture again"
    )


def exchange_warning(x: Complex, y: Complex) -> str | None:
    """Warn if the input and output files look exchanged: an amplifier compresses peaks and widens the
    spectrum.

    The output must have both the higher peaks and the cleaner spectrum. One symptom is not enough, since a
    predistorted input is wider than its output, and some amplifiers show gain expansion.
    """
    x_spectrum, y_spectrum = _spectrum(x), _spectrum(y)
    outside = y_spectrum < 1e-3 * y_spectrum.max()
    if outside.mean() < 0.1 or x_spectrum[outside].sum() < max(4 * y_spectrum[outside].sum(), 1e-6):
        return None
    a, b = np.abs(x) / np.abs(x).max(), np.abs(y) / np.abs(y).max()
    level = a * b  # ranking by either one alone would bias the ratio
    low, middle, high = np.quantile(level, [0.3, 0.7, 0.98])
    body, peaks = (level >= low) & (level <= middle), level >= high
    if b[peaks].sum() * a[body].sum() <= 1.02 * a[peaks].sum() * b[body].sum():
        return None
    return (
        "the PA input and output look exchanged: the output has the cleaner spectrum and the higher peaks; "
        "unless the input is predistorted, check which file is which"
    )


def copy_warning(x: Complex, y: Complex, gain: complex) -> str | None:
    if np.abs(y - gain * x).max() > 1e-6 * np.abs(y).max():
        return None
    return (
        "the PA output is a scaled copy of the input, with nothing to correct; check that it is the capture"
    )


def _spectrum(x: Complex, segment: int = 1024) -> Real:
    """Shares of the power, from the lowest frequency to the highest."""
    x = x[: 1 << 20] / np.abs(x).max()
    segment = min(segment, len(x) // 4)
    power = signal.welch(x, window="blackmanharris", nperseg=segment, detrend=False, return_onesided=False)[1]
    return np.fft.fftshift(power) / max(power.sum(), 1e-300)

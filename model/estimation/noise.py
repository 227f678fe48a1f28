"""What a model leaves of a capture: white noise, and distortion that it cannot explain."""

import numpy as np
from scipy import ndimage

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.spectrum import power_spectrum
from vldpd.model.arrays import Complex, Real

_QUIET, _QUIET_DEVIATIONS = 0.2, 0.84  # a quantile, and how far that of a normal variable lies under its mean
# A fit's weights span at most 20 dB, since a block's ends leak between frequencies. No capture is taken to be
# cleaner than −90 dB, which double precision can still solve for.
_STEEPEST, _CLEANEST = 100.0, 1e-9


def density(error: Complex, bins: int) -> Real:
    """From −1/2 to 1/2 cycles per sample. Every sample counts alike, those at the ends too."""
    return power_spectrum(np.pad(error, bins), bins)[1] * (1 + 2 * bins / len(error))


def at_frequencies(spectrum: Real, frequency: Real) -> Real:
    return np.interp(frequency, np.fft.fftshift(np.fft.fftfreq(len(spectrum))), spectrum, period=1)


def split_residual(residual: Complex, bins: int, bands: Bands) -> tuple[Real, float]:
    """The density of the distortion, and that of the white noise beside it, from the quiet bands beside the signal.

    A band counts only if it stands out of the noise by five standard deviations, which chance does not.
    """
    whole, width = density(residual, bins), bins // 16
    smooth = ndimage.uniform_filter1d(whole, width, mode="wrap")
    spread = float(np.sqrt(bins / width / len(residual)))
    inner, inside = smooth[width:-width], bands.wanted(np.linspace(-0.5, 0.5, bins))[width:-width]
    floor = float(np.quantile(inner[~inside] if inside.mean() < 0.5 else inner, _QUIET)) * (
        1 + _QUIET_DEVIATIONS * spread
    )
    share = (1 - floor / np.maximum(smooth, 1e-300)) * (smooth > floor * (1 + 5 * spread))
    return whole * share, floor


def whitening_density(distortion: Real, floor: float, power: float) -> Real:
    """The density that a generalized least-squares fit divides by, for a signal of this `power`."""
    smooth = floor + ndimage.uniform_filter1d(distortion, max(len(distortion) // 32, 1), mode="wrap")
    return np.maximum(smooth, max(smooth.max() / _STEEPEST, _CLEANEST * power))

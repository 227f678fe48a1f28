"""What the PA model shows to be wrong with a capture. Each check returns a warning, or None."""

import numpy as np

from vldpd.model.analysis.metrics import decibels, energy
from vldpd.model.arrays import Complex
from vldpd.model.estimation.pa_model import PaModel

WORST_SATURATION_DB = -50.0
_LOWEST_SNR_DB = 27.0


def saturation_warning(model: PaModel, x: Complex, peak: float | None) -> str | None:
    """Warn if clipping `x` at the most that the amplifier gives leaves an error above `WORST_SATURATION_DB`."""
    if (peak or np.inf) < model.peak:
        return None
    wanted = np.abs(x) / model.output(model.ceiling(peak))
    error_db = decibels(float(np.sum(np.maximum(wanted - 1, 0) ** 2)), float(wanted @ wanted))
    if error_db <= WORST_SATURATION_DB:
        return None
    limited = model.ceiling(peak) < model.ceiling(None)
    return (
        f"the amplifier is too saturated for the wanted gain: {100 * np.mean(wanted > 1):.2g}% of the samples "
        f"need more output than it can give, which holds the error above about {error_db:.0f} dB; back off the "
        f"drive or the gain by {np.ceil(200 * np.log10(wanted.max())) / 10:.1f} dB"
        + ", or raise peak, which limits its input, if it can stand that"
        * limited
    )


def noise_warning(model: PaModel, x: Complex, noise: float, leaked: float) -> str | None:
    """`noise` is the capture's, and `leaked` the part that reaches the coefficients, both over the signal's power."""
    snr_db, distortion = -decibels(noise, 1), energy(model.looped(x) - x) / energy(x)
    cure = "raise the level at the receiver, or capture more samples or several periods"
    if snr_db < _LOWEST_SNR_DB:
        return (
            f"the capture is too weak or noisy: its noise is only {snr_db:.0f} dB below the signal, which leaves "
            f"an error of about {decibels(leaked, 1):.0f} dB in the predistorter; {cure}"
        )
    if 0 < distortion < 10 * leaked:
        return (
            f"the amplifier's distortion, {decibels(distortion, 1):.0f} dB, is too weak to model in this capture's "
            f"noise, {-snr_db:.0f} dB; drive the amplifier as hard as it will be used, {cure}"
        )
    return None

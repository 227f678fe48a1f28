"""What a prediction through the PA model's mean leaves out, as spectra of the error that a bench would add.

A predistorter inverts the mean, so scored through that alone it looks perfect. Each draw from the posterior is an
amplifier that the captures allow, and what it makes of the predistorted signal is an error that the core may have.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import fft, ndimage

from vldpd.model.analysis.metrics import energy
from vldpd.model.arrays import Complex, Matrix, Real, around_peak
from vldpd.model.estimation.fit import PaFit
from vldpd.model.estimation.noise import at_frequencies, density
from vldpd.model.estimation.pa_model import PaModel
from vldpd.model.fitting.pairs import Pair, unexcited

Cause = Literal["unexplained", "noise", "overdrive", "out of band"]
CAUSES: tuple[Cause, ...] = get_args(Cause)

_SAMPLES = 1 << 14  # that the draws are played on
_LEVEL_SAMPLES = 256
_HIDDEN = 0.15  # of the noise's density: the least distortion that a usual capture's residual shows
# The posterior takes the prior's scales as known and the basis as whole, so it is too sure where it extrapolates.
# These factors on the power of the last three causes fitted the true errors of the random transmitters of seeds 0
# to 33, on the cautious side. Nine in ten of those lay within 4 dB of the result.
_UNDERSTATED, _UNSURE_DB = np.array([[2.0], [3.0], [6.0]]), 4.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """For each of `CAUSES`, a power density from −1/2 to 1/2 cycles per sample, over the signal's power.

    Their sum is the median draw's error. `ends` are the factors on its amplitude at the two ends of a range.
    """

    spectra: Real
    ends: tuple[float, float]

    def __post_init__(self) -> None:
        shaped = self.spectra.ndim == 2 and len(self.spectra) == len(CAUSES) and self.spectra.size
        if not (shaped and np.all((self.spectra >= 0) & (self.spectra < np.inf))):
            raise ValueError("the model's uncertainty is not one power density for each cause")

    def power(self, cause: Cause) -> float:
        return float(self.spectra[CAUSES.index(cause)].mean())

    @property
    def total(self) -> float:
        return float(self.spectra.sum(0).mean())

    def at_least_unexplained(self, earlier: "Uncertainty", noise: float) -> "Uncertainty":
        """With the distortion that was unexplained `earlier`, as far as this much `noise` could hide it."""
        hidden = at_frequencies(earlier.spectra[0], fft.fftshift(fft.fftfreq(self.spectra.shape[1])))
        unexplained = np.maximum(self.spectra[0], np.minimum(hidden, _HIDDEN * noise))
        return Uncertainty(np.vstack([unexplained, self.spectra[1:]]), self.ends)

    def waveform(self, x: Complex, *causes: Cause) -> Complex:
        """An error from these causes, or from all, to go with `x`. It falls silent where x does."""
        spectrum = self.spectra[[each in (causes or CAUSES) for each in CAUSES]].sum(0)
        size = np.sqrt(at_frequencies(spectrum, fft.fftfreq(len(x))))
        error = fft.ifft(size * np.exp(2j * np.pi * np.random.default_rng(0).random(len(x))), norm="ortho")
        power = ndimage.gaussian_filter1d(np.abs(x) ** 2, min(_LEVEL_SAMPLES, len(x) / 8) / 4)
        return error * np.sqrt(power)


def _errors(model: PaModel, x: Complex, u: Complex, rows: range) -> Matrix:
    """Of each draw on `rows`, for the input u that should give x. A steady gain is no error."""
    lead, x = model.settling_samples, x[rows.start : rows.stop]
    errors = model.deviations(np.pad(u, (lead, 0), "wrap"))[:, lead + rows.start : lead + rows.stop]
    return errors - np.outer(errors @ x.conj() / energy(x), x)


def find_uncertainty(fit: PaFit, ideal: Pair) -> Uncertainty:
    """`ideal` is a stimulus with the model's ideal input for it."""
    model, bins = fit.model, len(fit.distortion)
    part = around_peak(ideal.x[ideal.rows], _SAMPLES)
    edge = ideal.rows.start
    x, u = (each[part.start : edge + part.stop] for each in (ideal.x, ideal.y))
    rows, power = range(edge, len(x)), energy(ideal.x[ideal.rows]) / len(ideal.rows)
    outside = unexcited(x)

    errors = _errors(model, x, u, rows)
    each = np.array([density(error, bins) for error in errors]) / power
    past = ndimage.maximum_filter1d(np.abs(u[edge:]) > model.peak, 5)
    # In a long stimulus the part around the peak has more than its share of such samples.
    everywhere, here = (float(np.mean(np.abs(each) > model.peak)) for each in (ideal.y[ideal.rows], u[rows]))
    share = everywhere / here if here else 1.0
    overdrive = np.mean([density(error * past, bins) for error in errors], axis=0) / power
    rest = np.maximum(each.mean(0) - overdrive, 0)
    in_band = _errors(model, x, x + fft.ifft(fft.fft(u - x) * (1 - outside)), rows) * ~past
    noise = np.minimum(np.mean([density(error, bins) for error in in_band], axis=0) / power, rest)

    beside = each @ fft.fftshift(np.interp(fft.fftfreq(bins), fft.fftfreq(len(x)), outside, period=1))
    sizes = beside / beside.mean() if beside.any() else np.ones(len(each))
    low, median, high = np.quantile(sizes, [0.1, 0.5, 0.9])
    drawn = _UNDERSTATED * median * np.array([noise, min(share, 1) * overdrive, rest - noise])
    unexplained = np.maximum(fit.distortion, fit.wander * density(x, bins) / power)
    below, above = np.hypot(_UNSURE_DB, 10 * np.log10([low / median, high / median]))
    return Uncertainty(
        np.vstack([unexplained, drawn]), (10 ** (-float(below) / 20), 10 ** (float(above) / 20))
    )

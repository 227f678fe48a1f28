"""Noticing that a receiver passes less than the sample rate, from the distortion that its capture lacks."""

import numpy as np
from scipy import signal

from vldpd.model.analysis.bands import Band
from vldpd.model.analysis.metrics import energy
from vldpd.model.analysis.spectrum import power_spectrum
from vldpd.model.arrays import Complex, around_peak

_SAMPLES, _KNOTS, _CUTS = 1 << 15, 10, 160
_MISSING = 0.2  # the most that a capture may show of the amplitude of the distortion past the cut
_SURE = 150.0  # that distortion's energy, in bins of noise
_FAINTEST = 1e-7  # and as a share of the signal's
_DISTORTED = (
    0.25  # of the power past the cut, which a gain table must explain; by chance it explains under 0.01
)
_BEYOND_CHANCE = 10.0  # and over what the error of the fit would predict
_WIDEST = 0.44  # every receiver falls off past this
_SKIRT = 0.93  # a filter starts to fall this much before it has halved the amplitude


def _model_columns(x: Complex) -> Complex:
    """A gain table, linear taps, and a little nonlinear memory. x has a peak of 1."""
    size = np.abs(x)
    table = [x * np.maximum(size - knot, 0) ** 2 for knot in np.arange(_KNOTS) / (_KNOTS + 1)]
    near = [np.roll(x, lag) for lag in (-1, 1, 2, 4)]
    memory = [each * np.abs(other) ** 2 for other in near for each in (x, other)]
    return np.array([*table, *memory, *(np.roll(x, lag) for lag in range(-6, 7))])


def _is_predistorted(x: Complex, y: Complex, cut: float) -> bool:
    """Whether what x has past the cut is a distortion of y. Then the amplifier has cancelled it, and no filter."""
    spectra = np.fft.fft(np.vstack([_model_columns(y)[:_KNOTS], x]) * signal.windows.tukey(len(x), 0.1))
    past = spectra[:, np.abs(np.fft.fftfreq(len(x))) > cut].T
    explained = energy(past[:, :-1] @ np.linalg.lstsq(past[:, :-1], past[:, -1], rcond=1e-6)[0])
    return explained > max(_DISTORTED * energy(past[:, -1]), _SURE * _FAINTEST * energy(spectra[-1]))


def find_passband(x: Complex, y: Complex) -> Band | None:
    """None unless the capture is best explained by an amplifier behind a filter that passes nothing past a cut.

    For each cut a PA model is fitted on the band inside it. Past the best cut, the distortion that this model
    predicts must be clearly absent, on each side where it would show. Memory can weaken it, but not by so much.
    """
    part = around_peak(x, _SAMPLES)
    x, y = x[part] / np.abs(x).max(), y[part] / np.abs(y).max()
    frequency, own = power_spectrum(x, 256)
    edge = np.abs(frequency[own > 0.03 * own.max()]).max()
    if edge > 0.3 or len(x) < 2048:
        return None
    bins = np.fft.fftfreq(len(x))
    order = np.argsort(np.abs(bins))
    spectra = np.fft.fft(np.vstack([_model_columns(x), y]) * signal.windows.tukey(len(x), 0.1))[:, order]
    bins, total = bins[order], energy(spectra[-1])
    stops = np.searchsorted(np.abs(bins), np.linspace(0.9 * edge, 0.499, _CUTS))
    grams = np.cumsum([each.conj() @ each.T for each in np.split(spectra, stops, axis=1)[:-1]], axis=0)
    ridge = 1e-10 * np.diag(grams[-1].diagonal().real[:-1])
    weights = np.linalg.solve(grams[:, :-1, :-1] + ridge, grams[:, :-1, -1:])[..., 0]
    errors = total - np.sum(grams[:, -1, :-1] * weights, axis=1).real
    best = int(np.argmin(errors))
    stop = stops[best] + stops[best] // 16  # clear of the filter's skirt
    if (cut := abs(bins[stops[best]])) > _WIDEST:
        return None
    found, predicted = spectra[-1, stop:], weights[best] @ spectra[:-1, stop:]
    inside = spectra[-1, stops[best] * 13 // 16 : stops[best] * 15 // 16]
    if energy(predicted) / len(predicted) > 2 * energy(inside) / len(inside):
        return None  # a fit that the band inside does not hold down, and no prediction
    noise = energy(found) / len(found) + _FAINTEST * total / _SURE
    # Whatever the model cannot explain inside the band sways its fit, and so predicts some distortion by chance.
    count = np.searchsorted(np.abs(bins), edge)
    unexplained = energy(spectra[-1, :count] - weights[best] @ spectra[:-1, :count]) / count
    past = spectra[:-1, stop:]
    by_chance = (
        unexplained
        * np.sum(past * np.linalg.solve(grams[best, :-1, :-1].conj() + ridge, past).conj(), 0).real
    )
    sides = [
        side
        for side in (bins[stop:] < 0, bins[stop:] > 0)
        if energy(predicted[side]) > max(_SURE * noise, _BEYOND_CHANCE * by_chance[side].sum())
    ]
    shares = [abs(np.vdot(predicted[side], found[side])) / energy(predicted[side]) for side in sides]
    if not sides or max(shares) > _MISSING or errors[-1] - errors[best] < _SURE * noise:
        return None
    if _is_predistorted(x, y, cut):
        return None
    reach = float(max(_SKIRT * cut, min(edge, cut)))
    return -reach, reach

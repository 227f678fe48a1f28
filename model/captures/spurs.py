"""Tones in a capture that do not follow from the stimulus."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from vldpd.model.arrays import Complex, Matrix, Real

MOST_SPURS = 12
_LOBE = 4  # bins each way, of the Blackman-Harris window
_CANDIDATES = 48
_ABOVE = 80.0  # times the upper quartile of like bins: far past noise, since what a model misses is not flat
_FEWEST_BINS = 32


@dataclass(frozen=True)
class Spur:
    """The amplitude is that at the middle of the capture."""

    frequency: float
    amplitude: complex

    def tone(self, times: Matrix) -> Complex:
        return np.exp(2j * np.pi * self.frequency * times)

    def refined(self, residual: Complex) -> "Spur":
        """After a Gauss-Newton step on the `residual` that its removal left."""
        times, weights = (
            np.arange(len(residual)) - len(residual) / 2,
            signal.windows.tukey(len(residual), 0.1),
        )
        left = residual * self.tone(-times) * weights
        amplitude = self.amplitude + left.sum() / weights.sum()
        detuning = (left @ times / (weights @ times**2) / amplitude).imag / (2 * np.pi)
        return Spur(
            self.frequency + float(np.clip(detuning * len(times), -0.3, 0.3)) / len(times), complex(amplitude)
        )


def _periodogram(z: Complex, window: Real) -> Real:
    return np.abs(fft.fft(z * window) / window.sum()) ** 2


def find_spurs(residual: Complex, expected: Complex, faintest: float, taken: list[float]) -> list[Spur]:
    """Lines in what a model leaves, of at least the power `faintest`, and clear of the frequencies `taken`.

    If the stimulus repeats or holds tones, the distortion that the model misses is lines too. So a line is held
    against the bins near it in which the `expected` signal, roughly distorted, is as strong.
    """
    count = len(residual)
    window = signal.windows.blackmanharris(count, sym=False)
    power = _periodogram(residual, window)
    lines = np.flatnonzero(
        (power == ndimage.maximum_filter1d(power, 2 * _LOBE + 1, mode="wrap")) & (power > faintest)
    )
    for frequency in taken:
        lines = lines[np.abs((lines / count - frequency + 0.5) % 1 - 0.5) * count > _LOBE / 2]
    if not len(lines):
        return []
    size = np.abs(expected) / np.abs(expected).max()
    shapes = (expected * np.sin(turns * np.pi * size) for turns in (1, 5, 17))
    distortion = np.sum([_periodogram(each, window) for each in shapes], axis=0)
    offsets = np.arange(_LOBE + 1, max(count // 64, 64))
    times, found = np.arange(count) - count / 2, []
    for line in lines[np.argsort(-power[lines])][:_CANDIDATES]:
        near = (line + np.ravel([-offsets, offsets], "F")) % count  # the nearest first
        like = power[near[distortion[near] > distortion[line] / 4]]
        if len(like) >= _FEWEST_BINS and power[line] > _ABOVE * np.quantile(like[:_FEWEST_BINS], 0.75):
            below, peak, above = np.log(power[np.arange(line - 1, line + 2) % count])
            frequency = ((line + (above - below) / (2 * (2 * peak - below - above))) / count + 0.5) % 1 - 0.5
            amplitude = np.vdot(Spur(frequency, 1).tone(times), residual * window) / window.sum()
            found.append(Spur(float(frequency), complex(amplitude)))
    return found

"""What a tracker knows of the signal that its core was designed for. It measures each capture in the same way."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg

from vldpd.model.arrays import Complex, loudest
from vldpd.model.form.levels import limit_magnitude

_LAGS, _ORDER, DEPTHS = 64, 16, (10, 100, 1000)  # as in vldpd_internal.h
_SAMPLES = 16384  # four captures
_TOP_SAMPLES, _SHORT = 8, 0.98  # peaks that are short by less may be so by the design's own error
_USUAL_CREST = 2.8  # 9 dB


@dataclass(frozen=True, eq=False)
class DesignSignal:
    """In full scales, as `vldpd_description` in vldpd_internal.h."""

    x: Complex
    peak: float
    power: float
    swing: float
    bandwidth: float
    correlation: Complex
    saturation: float = 2.0  # past any signal

    @classmethod
    def of(cls, stimulus: Complex) -> "DesignSignal":
        x = loudest(stimulus, _SAMPLES)
        powers = np.abs(x) ** 2
        correlation = fft.ifft(np.abs(fft.fft(x, len(x) + _LAGS)) ** 2)[: _LAGS + 1] / powers.sum()
        bandwidth = 1 / (2 * np.sum(np.abs(correlation) ** 2) - 1)
        # A capture skips a signal's pauses, so they must not count as a swing beyond that of noise.
        swing = min(powers.var() / powers.mean() ** 2, 1)
        return cls(x, np.sqrt(powers.max()), powers.mean(), swing, bandwidth, correlation)

    @classmethod
    def assumed(cls, width: float, peak: float) -> "DesignSignal":
        """Noise in a band of this share of the sample rate, for a folder that has lost its signals.

        A width of 1 says that it is not known, and then no signal counts as narrow.
        """
        spectrum = np.random.default_rng(0).normal(size=(_SAMPLES, 2)) @ [1, 1j]
        x = fft.ifft(spectrum * (np.abs(fft.fftfreq(_SAMPLES)) <= max(width, 1 / _LAGS) / 2))
        return replace(
            cls.of(limit_magnitude(x / x.std() * peak / _USUAL_CREST, peak)), bandwidth=width * (width < 1)
        )

    def with_result(self, x: Complex, y: Complex) -> "DesignSignal":
        """The design turned x into the amplifier's output y. That shows whether its peaks lie past saturation."""
        top, gain = np.argsort(np.abs(x))[-_TOP_SAMPLES:], np.vdot(x, y) / np.vdot(x, x)
        reached = float(np.abs(y[top] / gain).mean())
        return replace(self, saturation=reached) if reached < _SHORT * np.abs(x[top]).mean() else self

    def filtered(self, waves: Complex, depth: float = DEPTHS[0]) -> Complex:
        """With the channel turned down by `depth` in power, as by `design_filter` in vldpd_solve.c."""
        unit = np.eye(_ORDER + 1)[0]
        taps = linalg.solve_toeplitz(
            unit + depth * self.bandwidth * self.correlation[: _ORDER + 1].real, unit
        )
        response = fft.fft(taps / np.sqrt(taps[0]), len(self.x))
        result: Complex = fft.ifft(fft.fft(waves) * response.astype(waves.dtype), overwrite_x=True)
        return result

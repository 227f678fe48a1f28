"""A behavioural model of a captured amplifier, to invert and to predict with. It is never built in hardware."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import nmse_db
from vldpd.model.arrays import Complex, Matrix, Real
from vldpd.model.estimation.basis import Basis, WeightedSum, columns, reach, static_curve
from vldpd.model.estimation.waves import LEVELS, Waves
from vldpd.model.fitting.inverse import true_inverse
from vldpd.model.fitting.pairs import Pair
from vldpd.model.form.levels import limit_magnitude

BLOCK = 1 << 13  # samples at a time, so that a block's columns stay under 100 MB
_FLAT = 0.05  # of the wanted gain: past this slope, a limiter has under 0.3 dB of output left to give
# The same past the capture, for a model that is known to be wrong within it: 4 dB more drive must promise about 1 dB.
_FLAT_UNSEEN = 0.25
# A residual's mean density over its least that shows it to be so: 0.4 dB, where measured amplifiers leave over 1 dB.
_UNEXPLAINED = 1.1
_CLIPPING_IN_BAND = 0.35  # the weight on the clipping's error there; it buys about 2 dB of ACLR for 1 of EVM
_CLIPPING_STEPS = 12


def _within_reach(wanted: Complex, largest: float, bands: Bands) -> Complex:
    """The nearest signal whose magnitude is at most `largest`, by projected gradient steps.

    Clipping alone would put a third of its error beside the band, where limits are tighter.
    """
    nearest = limit_magnitude(wanted, largest)
    weights = np.where(bands.wanted(fft.fftfreq(len(wanted))), _CLIPPING_IN_BAND, 1)
    for _ in range(_CLIPPING_STEPS * bool(np.abs(wanted).max() > largest)):
        nearest = limit_magnitude(nearest - fft.ifft(weights * fft.fft(nearest - wanted)), largest)
    return nearest


@dataclass(frozen=True, eq=False)
class KeptCapture:
    """An aligned capture, with the power density of what the model leaves of it, from −1/2 to 1/2 cycles a sample.

    It counts with this `weight`, which is under 1 once the amplifier is seen to have changed.
    """

    pair: Pair
    residual_density: Real
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class PaModel:
    """y = gain · peak · Σ weights · functions(u / peak), where `peak` is the largest input that was captured.

    The `weights` are the posterior's mean, and each row of `draws` is a deviation from it that the data allows.
    The functions are built on `curve`, a table over `LEVELS`. The `records` are kept for the next capture to join.
    """

    functions: Basis
    weights: Complex
    draws: Matrix
    curve: Complex
    peak: float
    gain: complex = 1
    records: tuple[KeptCapture, ...] = ()

    def _blocks(self, u: Complex, size: int) -> Iterator[tuple[Waves, int]]:
        x, margin = u / self.peak, reach(self.functions)
        for start in range(0, len(x), size):
            yield Waves(x, range(start - margin, min(start + size, len(x)) + margin), self.curve), margin

    @cached_property
    def _sum(self) -> WeightedSum:
        return WeightedSum(self.functions, self.gain * self.peak * self.weights)

    def apply(self, u: Complex) -> Complex:
        """From rest, as a core starts."""
        return np.concatenate([self._sum(*each) for each in self._blocks(u, 4 * BLOCK)])

    def looped(self, u: Complex) -> Complex:
        """In the steady state of a loop."""
        lead = self.settling_samples
        return self.apply(np.pad(u, (lead, 0), "wrap"))[lead:]

    def ideal_input(self, wanted: Complex, peak: float | None, bands: Bands) -> Complex:
        """Peaks that the amplifier cannot reach are cut first, with an error that lies mostly in the band.

        Memory can carry a short peak past the static curve. So they stay if that leaves under half of the cut's error.
        """
        ceiling = self.ceiling(peak)
        whole, cut = (
            true_inverse(self.apply, wanted, ceiling),
            _within_reach(wanted, self.output(ceiling), bands),
        )
        if whole.converged or whole.residual_db < nmse_db(wanted, cut) - 3:
            return whole.ideal
        return true_inverse(self.apply, cut, ceiling, start=whole.ideal).ideal

    def deviations(self, u: Complex) -> Matrix:
        """What each draw adds to the output."""
        parts = [self.draws @ columns(self.functions, *each) for each in self._blocks(u, BLOCK)]
        return self.gain * self.peak * np.concatenate(parts, axis=1)

    def scaled(self, factor: complex) -> "PaModel":
        """For an output that is this many times as large."""
        return replace(self, gain=self.gain * factor)

    @property
    def has_slow_memory(self) -> bool:
        return any(each.is_slow for each in self.functions)

    @property
    def settling_samples(self) -> int:
        """Three of its longest time constant."""
        return 3 * max((int(each.source.split()[1]) for each in self.functions if each.is_slow), default=0)

    @cached_property
    def _magnitudes(self) -> Real:
        return np.abs(self.gain * static_curve(self.functions, self.weights))

    def ceiling(self, peak: float | None) -> float:
        """The largest input that is worth playing, within the user's `peak`: where the curve flattens for good.

        If the capture's top tenth is nearly flat, a rise past it is only the extrapolation's, and does not count.
        A model that leaves distortion unexplained is followed past the capture only while its curve is steep.
        """
        worth = self._magnitudes - _FLAT * LEVELS
        if (self.output(self.peak) - self.output(0.9 * self.peak)) / (0.1 * self.peak) < 2 * _FLAT:
            worth = worth[LEVELS <= 1]
        elif any(r.residual_density.mean() > _UNEXPLAINED * r.residual_density.min() for r in self.records):
            worth = worth - (_FLAT_UNSEEN - _FLAT) * np.maximum(LEVELS - 1, 0)
        return min(self.peak * float(LEVELS[max(int(np.argmax(worth)), len(LEVELS) // 8)]), peak or np.inf)

    def output(self, level: float) -> float:
        """The output's magnitude for a steady input of this magnitude."""
        return self.peak * float(np.interp(level / self.peak, LEVELS, self._magnitudes))

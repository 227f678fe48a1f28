"""Captures as whitened normal equations for a basis, and what a solution leaves of the newest one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from scipy import fft

from vldpd.model.analysis.bands import WHOLE, Bands
from vldpd.model.analysis.metrics import energy, joined
from vldpd.model.arrays import Complex, Matrix, Real
from vldpd.model.estimation.basis import Basis, WeightedSum, columns, reach
from vldpd.model.estimation.noise import at_frequencies, split_residual, whitening_density
from vldpd.model.estimation.pa_model import BLOCK, KeptCapture
from vldpd.model.estimation.posterior import NormalEquations, Posterior
from vldpd.model.estimation.waves import LEVELS, Waves
from vldpd.model.fitting.pairs import Pair

_SCREENING_ROWS = 1 << 15  # that the whole basis is fitted on, before the useless functions go
_FIRST_NOISE = 1e-4  # of the signal's power, until a residual is known
REWEIGH = 2.0  # a change in the residual's density, at some frequency, that is worth another pass


def _pieces(pair: Pair, most: int) -> list[range]:
    """Stretches of about `most` rows in all, those with the highest peaks first."""
    parts = [
        range(part[0], part[-1] + 1)
        for rows in pair.stretches
        for part in np.array_split(rows, -(-len(rows) // BLOCK))
    ]
    parts.sort(key=lambda rows: -np.abs(pair.x[rows.start : rows.stop]).max())
    return parts[: np.searchsorted(np.cumsum([len(each) for each in parts]), most) + 1]


def mean_power(pair: Pair) -> float:
    return energy(joined(pair.y, pair.stretches)) / pair.count


class CaptureRegression:
    """The regression for one `capture` beside the `earlier` ones, with signals over the `peak`."""

    def __init__(self, capture: Pair, earlier: Sequence[KeptCapture], peak: float, bands: Bands) -> None:
        self.pair, self.earlier, self.peak, self.bands = capture, earlier, peak, bands
        self.bins = int(np.clip(2 ** round(np.log2(64 / bands.main)), 128, 4096))
        self.most = _SCREENING_ROWS  # that are read of each capture
        self.curve, self.expected = LEVELS.astype(np.complex128), capture.y
        self.density = np.full(self.bins, _FIRST_NOISE * mean_power(capture))

    def waves(self, x: Complex, rows: range, margin: int, expected: Complex | None) -> Waves:
        return Waves(x, range(rows.start - margin, rows.stop + margin), self.curve, expected, looped=True)

    def _equations(self, basis: Basis, record: KeptCapture, expected: Complex) -> NormalEquations:
        pair, margin, density = record.pair, reach(basis), record.residual_density / self.peak**2
        x, expected, total = pair.x / self.peak, expected / self.peak, NormalEquations.empty(len(basis))
        for rows in _pieces(pair, self.most):
            matrix = columns(basis, self.waves(x, rows, margin, expected), margin)
            y, level = pair.y[rows.start : rows.stop] / self.peak, density.max()
            if pair.seen != WHOLE or density.min() < level:
                frequency = fft.fftfreq(size := fft.next_fast_len(len(rows)))
                weights = pair.passes(frequency) * np.sqrt(level / at_frequencies(density, frequency))
                matrix, y = (fft.fft(each, size, norm="ortho") for each in (matrix, y))
                matrix *= weights
                y *= weights
            total += NormalEquations.of(matrix, y) * (record.weight / level)
        return total

    def own_equations(self, basis: Basis) -> NormalEquations:
        """A block's ends leak what the receiver did not see into the band that it saw, so the output needs it too."""
        whole = replace(self.pair, y=self.pair.completed(self.expected))
        return self._equations(basis, KeptCapture(whole, self.density), self.expected)

    def earlier_equations(self, basis: Basis) -> NormalEquations:
        """Their receivers' terms are out already."""
        each = (self._equations(basis, old, np.zeros_like(old.pair.x)) for old in self.earlier)
        return reduce(add, each, NormalEquations.empty(len(basis)))

    def output(self, basis: Basis, weights: Complex, kept: Sequence[bool] | Matrix) -> Complex:
        """Of the functions that are `kept`, for the whole capture."""
        part = tuple(each for each, keep in zip(basis, kept, strict=True) if keep)
        total, margin = WeightedSum(part, self.peak * weights[np.array(kept)]), reach(basis)
        x, expected = self.pair.x / self.peak, self.expected / self.peak
        blocks = (range(len(x))[at : at + 4 * BLOCK] for at in range(0, len(x), 4 * BLOCK))
        return np.concatenate([total(self.waves(x, rows, margin, expected), margin) for rows in blocks])

    def split(self, fitted: Complex, parameters: float = 0) -> tuple[Real, float]:
        """The distortion and the noise in what is left. A fit takes up as many rows' noise as it has `parameters`."""
        distortion, floor = split_residual(
            joined(self.pair.residual(fitted), self.pair.stretches), self.bins, self.bands
        )
        return distortion, floor / max(1 - parameters / self.pair.count, 0.5)

    def reweigh(self, distortion: Real, floor: float) -> bool:
        """Take these as the residual's density. Whether that changes it much."""
        before, self.density = self.density, whitening_density(distortion, floor, mean_power(self.pair))
        return bool(np.abs(np.log(self.density / before)).max() > np.log(REWEIGH))

    def gain_error(self, part: Complex) -> float:
        """The power of this part of the output beside a steady gain, over the signal's."""
        y, part = (joined(each, self.pair.stretches) for each in (self.expected, part))
        return (energy(part) - abs(np.vdot(y, part)) ** 2 / energy(y)) / energy(y)


def active_functions(basis: Basis, posterior: Posterior) -> Basis:
    return tuple(basis[k] for k in posterior.active)

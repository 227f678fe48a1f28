"""What a capture should hold, by a small model of the amplifier, fitted together with terms for the receiver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

from vldpd.model.arrays import Complex, Matrix
from vldpd.model.captures.timing import CHUNK, MARGIN, ORDERS, model_terms, sample_rows

Rows = NDArray[np.intp]
Term = Callable[[Rows], Complex]  # what a fault of size 1 adds at these samples

FAINTEST = 3e-7  # of the signal's power: a fault under −65 dB is not sought
_TAPS = [lag for lag in range(-MARGIN + 1, MARGIN) if abs(lag) > 4]  # echoes, past those of `model_terms`
_SURE = 25.0  # the ratio of a fault's power to the variance of its estimate: five standard errors
_DISTINCT = 1e-3  # the least share of a term's power that the amplifier and the other terms cannot explain


@dataclass(frozen=True)
class Estimate:
    """The size of a term. `power` is what a size of 1 adds, as a share of the capture's power."""

    size: complex
    variance: float
    power: float

    def is_sure(self, size: complex | None = None) -> bool:
        """Whether the size, or a part of it, is significant."""
        return abs(self.size if size is None else size) ** 2 > _SURE * self.variance

    def matters(self, size: complex) -> bool:
        return self.is_sure(size) and abs(size) ** 2 * self.power > FAINTEST


def block_sums(values: Matrix, block: int) -> Matrix:
    return np.add.reduceat(values, np.arange(0, len(values), block))


def _columns(x: Complex, rows: Rows) -> Complex:
    """Without the constant and the conjugate, which may be the receiver's."""
    return np.delete(model_terms(x, rows, 1.0), [ORDERS, ORDERS + 1], axis=1)


class Reference:
    """A memory polynomial of x, whose peak is 1, with long linear taps. The `corrupt` samples are not fitted."""

    def __init__(self, x: Complex, corrupt: Rows) -> None:
        self._x, rows = x, sample_rows(len(x))
        self._rows = rows[~np.isin(rows, corrupt)]
        self._columns = np.hstack([_columns(x, self._rows), x[self._rows[:, None] - _TAPS]])
        gram = self._columns.conj().T @ self._columns
        self._solver = linalg.cho_factor(gram + 1e-10 * np.diag(gram.diagonal().real + 1e-30))

    def _weights(self, z: Complex) -> Complex:
        return np.asarray(linalg.cho_solve(self._solver, (z.conj().T @ self._columns).conj().T))

    def expected(self, y: Complex) -> Complex:
        """The model's output after a fit to y. At the ends, whose neighbours are unknown, it is only a gain."""
        x, rows = self._x, self._rows
        weights, taps = self._weights(y[rows]), np.zeros(2 * MARGIN - 1, np.complex128)
        taps[np.add(_TAPS, MARGIN - 1)] = weights[-len(_TAPS) :]
        output = x * np.vdot(x[rows], y[rows]) / np.vdot(x[rows], x[rows])
        output[MARGIN:-MARGIN] = signal.oaconvolve(x, taps, "same")[MARGIN:-MARGIN]
        for first in range(MARGIN, len(x) - MARGIN, CHUNK):
            part = np.arange(first, min(first + CHUNK, len(x) - MARGIN))
            output[part] += _columns(x, part) @ weights[: -len(_TAPS)]
        return np.asarray(output)

    def estimates(self, y: Complex, terms: Mapping[str, Term]) -> dict[str, Estimate]:
        """By least squares for y = the model + Σ size · term."""
        y, columns = y[self._rows], np.stack([term(self._rows) for term in terms.values()], axis=1)
        norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
        columns /= norms
        apart, rest = (each - self._columns @ self._weights(each) for each in (columns, y))
        inverse = np.linalg.inv(apart.conj().T @ apart + 1e-6 * _DISTINCT * np.eye(len(terms)))
        readers = inverse @ apart.conj().T
        sizes = readers @ rest
        # The residual is not white, so the scatter is taken from its sums over long blocks.
        sums = block_sums(readers.T * (rest - apart @ sizes)[:, None], -(-len(y) // 32))
        variances = np.where(
            inverse.diagonal().real * _DISTINCT < 1, np.sum(np.abs(sums) ** 2, axis=0), np.inf
        )
        total = np.vdot(y, y).real
        return {
            name: Estimate(complex(size / norm), float(variance / norm**2), float(norm**2 / total))
            for name, size, variance, norm in zip(terms, sizes, variances, norms, strict=True)
        }

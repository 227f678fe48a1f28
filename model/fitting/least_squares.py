"""Least squares for any pool of terms, by normal equations gathered block by block."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, linalg, signal

from vldpd.model.analysis.metrics import energy
from vldpd.model.arrays import Complex, Integers, Matrix, Real
from vldpd.model.fitting.pairs import Pair
from vldpd.model.form.compensator import Coefficient, Compensator
from vldpd.model.form.evaluation import Windows, reach
from vldpd.model.form.levels import Levels
from vldpd.model.form.structures import Pool
from vldpd.model.form.terms import PARTS, Term

# Added to the diagonal of the scaled columns. It keeps a rank-deficient fit small and
# unique, and stands for rounding noise 70 dB below each term, so no fit leans on finer cancellation.
RIDGE = 1e-7
# Linear taps get this many times the ridge. A band-limited input leaves their gain out of band free, and a
# burst's edge would then ring.
_LINEAR_CAUTION = 100
_BLOCK_VALUES = 1 << 23  # of the regression matrix held at once
_TERMS_AT_ONCE = 16  # that are made and weighted together, so that they stay in the processor's cache
# A table's ramps get the ridge of a column this long beside x, however few samples reach them. That penalizes
# the table's second differences, and so keeps it smooth where the data is thin.
_RAMP_LENGTH = 1.0
Emphasis = Callable[[Real], Real]
_Weighting = Callable[[Matrix], Matrix]  # of samples, along the last axis


@dataclass(frozen=True, eq=False)
class Guard:
    """Another input with its wanted output, which keeps a fit sound at a level that the main record lacks.

    With an `emphasis` of 1, its mean error counts as much as the main record's.
    """

    pair: Pair
    emphasis: Emphasis | float


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows of the regression matrix, one term to a row, with the energies that `lengths` is made of."""

    matrix: Matrix
    energies: Real | float
    wanted: Callable[[Complex], Complex]  # its right-hand side, given the main record's


def _weighting(emphasis: Emphasis | None, count: int) -> _Weighting:
    """Gives `count` samples as they are, or their spectrum times the emphasis, where that is not zero."""
    if emphasis is None:
        return lambda rows: rows
    weights = emphasis(fft.fftfreq(size := fft.next_fast_len(count)))
    kept = np.flatnonzero(weights)
    factors = weights[kept]
    return lambda rows: fft.fft(rows, size, norm="ortho").take(kept, axis=-1) * factors


def thinned(emphasis: Emphasis, far: Callable[[Real], Matrix]) -> Emphasis:
    """The same on average, from a quarter of the `far` frequencies, where the terms have little power to tell."""

    def weights(frequency: Real) -> Real:
        sampled = 2.0 * (np.arange(len(frequency)) % 4 == 0)
        return emphasis(frequency) * np.where(far(frequency), sampled, 1)

    return weights


@dataclass(frozen=True, eq=False)
class Regression:
    """The columns that a pool's terms give on the input `x`, over the stretches `rows` of it.

    Unknown 2k is the real part of term k's weight, and unknown 2k + 1 the imaginary part. `emphasis` gives
    the factor by which an error counts at each frequency, in cycles per sample.
    """

    pool: Pool
    levels: Levels
    x: Complex
    rows: tuple[range, ...]
    ridge: float = RIDGE
    emphasis: Emphasis | None = None
    guards: tuple[Guard, ...] = ()

    def restricted(self, terms: Sequence[int]) -> "Regression":
        return replace(self, pool=replace(self.pool, terms=tuple(self.pool.terms[k] for k in terms)))

    def pieces(self, size: int) -> list[range]:
        """The rows in stretches of at most `size`, those with the highest peaks first."""
        parts = [rows[at : at + size] for rows in self.rows for at in range(0, len(rows), size)]
        return sorted(parts, key=lambda rows: -np.abs(self.x[rows.start : rows.stop]).max())

    def loudest(self, count: int) -> "Regression":
        """On about `count` rows at most, which hold the peaks."""
        if sum(map(len, self.rows)) <= count:
            return self
        return replace(self, rows=tuple(self.pieces(count // 8)[:8]))

    def _columns(self, windows: Windows, rows: range, weighted: _Weighting) -> tuple[Matrix, Real]:
        terms, branches = self.pool.terms, {branch.name: branch for branch in self.pool.branches}
        margin = reach(terms) + max(branch.reach for branch in branches.values())
        noise_gains = {name: float(np.dot(branch.taps, branch.taps)) for name, branch in branches.items()}
        real = self.emphasis is None and all(term.carrier == "1" for term in terms)
        evaluator = windows.evaluator(rows.start - margin, rows.stop + margin)
        inside = slice(margin, margin + len(rows))
        few: Matrix = np.zeros((_TERMS_AT_ONCE, len(rows)), np.float64 if real else np.complex128)
        like = weighted(few[0])
        matrix, energies = np.empty((len(terms), len(like)), like.dtype), np.empty(len(terms))
        of_x = energy(evaluator.term(Term((), "x"))[inside])
        for k, term in enumerate(terms):
            column = evaluator.term(term)
            if term.table_delay is not None:
                energies[k] = of_x * _RAMP_LENGTH**2
            else:
                linear = term.carrier == "x" and not term.feature
                energies[k] = energy(column[inside]) * (_LINEAR_CAUTION if linear else 1)
            energies[k] *= noise_gains[term.branch]
            few[place := k % len(few)] = branches[term.branch].filter(column)[inside]
            if place == len(few) - 1 or k == len(terms) - 1:
                matrix[k - place : k + 1] = weighted(few[: place + 1])
        return matrix, energies

    def _guard_block(self, guard: Guard) -> _Block:
        pair, scale, emphasis = guard.pair, self.levels.full_scale, guard.emphasis
        share = np.sqrt(sum(map(len, self.rows)) / len(pair.rows))
        # Without a taper, the error in the band would leak into the bands beside it.
        taper = share * signal.windows.tukey(len(pair.rows), 0.25) * (1 if callable(emphasis) else emphasis)
        by_frequency = _weighting(emphasis if callable(emphasis) else None, len(taper))

        def weighted(rows: Matrix) -> Matrix:
            return by_frequency(rows * taper)

        matrix = self._columns(Windows(pair.x, scale, self.levels.limit), pair.rows, weighted)[0]
        return _Block(matrix, 0.0, lambda _: weighted((pair.y - pair.x)[pair.rows] / scale))

    def _main_block(self, windows: Windows, rows: range) -> _Block:
        weighted = _weighting(self.emphasis, len(rows))
        matrix, energies = self._columns(windows, rows, weighted)
        return _Block(matrix, energies, lambda wanted: weighted(wanted[rows.start : rows.stop]))

    def _blocks(self) -> Iterator[_Block]:
        margin = reach(self.pool.terms) + max(branch.reach for branch in self.pool.branches)
        size = min(max(_BLOCK_VALUES // len(self.pool.terms), margin), 1 << 15)
        windows = Windows(self.x, self.levels.full_scale, self.levels.limit)
        for stretch in self.rows:
            for at in range(0, len(stretch), size):
                yield self._main_block(windows, stretch[at : at + size])
        yield from map(self._guard_block, self.guards)

    @cached_property
    def _moments(self) -> tuple[Matrix, Real]:
        return self._gather(self._blocks())

    def _gather(self, blocks: Iterator[_Block]) -> tuple[Matrix, Real]:
        upper, total = None, np.zeros(len(self.pool.terms))
        for each in blocks:
            block = each.matrix
            update = linalg.blas.zherk if np.iscomplexobj(block) else linalg.blas.dsyrk
            if upper is None:
                upper = np.zeros((len(block), len(block)), block.dtype, order="F")
            upper = update(1.0, block.T, beta=1.0, c=upper, trans=2, overwrite_c=True)
            total += each.energies
            del each, block  # or the next is made beside it
        assert upper is not None
        gram = np.conjugate(upper, out=upper).T  # the lower triangle, by rows
        for k in range(len(gram)):
            gram[k, k + 1 :] = gram[k + 1 :, k].conj()
        return gram, np.repeat(np.sqrt(np.where(total > 0, total, 1)), 2)

    @property
    def gram(self) -> Matrix:
        """Aᴴ·A."""
        return self._moments[0]

    @property
    def lengths(self) -> Real:
        """What each unknown's column is divided by: its length, if its term were white.

        A column that its branch all but cancels, as jΩ does a constant, then stays short, and the ridge keeps
        its coefficient small.
        """
        return self._moments[1]

    @property
    def diagonal(self) -> Real:
        """Of `real_gram`."""
        return np.repeat(self.gram.diagonal().real, 2) / self.lengths**2 + self.ridge

    def real_gram(self, rows: Integers, columns: Integers) -> Real:
        """Inner products between the scaled columns of real unknowns, with the ridge."""
        turn = np.array([1, 1j])
        inner = self.gram[np.ix_(rows // 2, columns // 2)] * np.outer(
            turn[rows % 2].conj(), turn[columns % 2]
        )
        scaled = inner.real / np.outer(self.lengths[rows], self.lengths[columns])
        return scaled + self.ridge * (rows[:, None] == columns)

    def real_rows(self, unknowns: Integers) -> Real:
        """Whole rows of `real_gram`."""
        turned = self.gram[unknowns // 2].conj() * np.where(unknowns % 2, 1j, 1)[:, None]
        rows = np.ascontiguousarray(turned).view(np.float64) / self.lengths / self.lengths[unknowns, None]
        rows[np.arange(len(unknowns)), unknowns] += self.ridge
        return rows

    def equations(self, target: Complex) -> "Equations":
        """For making the compensator's output equal `target`."""
        wanted = (target - self.x) / self.levels.full_scale
        inner = np.zeros(len(self.pool.terms), np.complex128)
        total = 0.0

        def correlated(each: _Block) -> _Block:
            nonlocal inner, total
            block, part = each.matrix, each.wanted(wanted)
            if np.iscomplexobj(block):
                inner += (block @ part.conj()).conj()
            else:
                inner += block @ part.real + 1j * (block @ part.imag)
            total += np.vdot(part, part).real
            return each

        blocks = map(correlated, self._blocks())
        if "_moments" in vars(self):
            deque(blocks, maxlen=0)
        else:  # the blocks are dear to make, so one pass serves both
            vars(self)["_moments"] = self._gather(blocks)
        return Equations(self, inner.view(np.float64) / self.lengths, float(total))


@dataclass(frozen=True, eq=False)
class Equations:
    """A regression with its right-hand side, in unknowns that go with the scaled columns."""

    regression: Regression
    correlation: Real
    energy: float

    def with_ridge(self, ridge: float) -> "Equations":
        regression = replace(self.regression, ridge=ridge)
        vars(regression)["_moments"] = self.regression._moments
        return replace(self, regression=regression)

    def solve(self, unknowns: Integers | None = None) -> Real:
        """The least-squares values of `unknowns`, with all others zero. None means all of them."""
        regression = self.regression
        if unknowns is not None:
            return _solve(regression.real_gram(unknowns, unknowns), self.correlation[unknowns])
        # With both parts of every weight free, the complex system is half the size.
        lengths = regression.lengths[::2]
        gram = regression.gram / np.outer(lengths, lengths)
        gram[np.diag_indices_from(gram)] += regression.ridge
        return np.ascontiguousarray(_solve(gram, self.correlation.view(np.complex128))).view(np.float64)

    def compensator(self, unknowns: Integers | None = None) -> Compensator:
        """The fit that uses only `unknowns`."""
        regression = self.regression
        chosen = np.arange(len(self.correlation)) if unknowns is None else unknowns
        values = self.solve(unknowns) / regression.lengths[chosen]
        terms = regression.pool.terms
        coefficients = [
            Coefficient(terms[k // 2], PARTS[k % 2], float(v)) for k, v in zip(chosen, values, strict=True)
        ]
        return Compensator((), regression.pool.branches, regression.levels).with_coefficients(coefficients)

    def residual(self) -> float:
        """The energy that the fit with every unknown leaves."""
        return self.energy - float(self.correlation @ self.solve())


def _solve(gram: Matrix, right: Matrix) -> Matrix:
    return linalg.cho_solve(linalg.cho_factor(gram), right) if len(right) else right


def fit(pool: Pool, levels: Levels, x: Complex, target: Complex) -> Compensator:
    """Every term of the pool, fitted on all of x but the edges where a term would read past it."""
    edge = min(reach(pool.terms), len(x) // 8)
    return Regression(pool, levels, x, (range(edge, len(x) - edge),)).equations(target).compensator()

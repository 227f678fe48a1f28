"""Bayesian linear regression, with the prior's variances chosen by maximizing the evidence.

    y = A·w + noise,   w ~ CN(0, diag(v)),   w | y ~ CN(Σ·Aᴴ·y, Σ),   Σ = (Aᴴ·A + diag(1 / v))⁻¹

for rows that are whitened, so that the noise has a variance of 1. The updates of v are D. MacKay's (Bayesian
Interpolation, Neural Computation 4(3), 1992).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from vldpd.model.arrays import Complex, Integers, Matrix, Real

_ITERATIONS = 16  # 40 change no inverse by over 0.3 dB
# A group's scale has an inverse gamma prior about its family's, worth this many well-determined weights. So few give
# heavy tails: one echo or one knee stands out, while a group that the data cannot see keeps its family's variance.
_GROUP_WEIGHTS = 0.2
# The same for a family, about zero. Without it each useless family takes up a share of the noise.
_FAMILY_WEIGHTS = 0.5
_SETTLED = 5  # iterations before a family or a weight may be given up
_NEGLIGIBLE = 1e-3  # of a weight's prior variance: the data must explain this much, or the weight goes
_FIRST_SCALE, _LEAST_SCALE = 1e-3, 1e-14  # of a weight's bound, and where a family's variance stops falling
_ROUNDING = 1e-12  # of a diagonal, which keeps a matrix positive in double precision


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Aᴴ·A and Aᴴ·y. Those of independent data add."""

    gram: Matrix
    moment: Complex

    @classmethod
    def of(cls, columns: Matrix, y: Complex) -> "NormalEquations":
        """`columns` has one function to a row."""
        upper = linalg.blas.zherk(1.0, columns.T, trans=2)
        return cls(upper + np.triu(upper, 1).conj().T, (columns @ y.conj()).conj())

    @classmethod
    def empty(cls, size: int) -> "NormalEquations":
        return cls(np.zeros((size, size), np.complex128), np.zeros(size, np.complex128))

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.gram + other.gram, self.moment + other.moment)

    def __mul__(self, weight: float) -> "NormalEquations":
        return NormalEquations(weight * self.gram, weight * self.moment)


@dataclass(frozen=True, eq=False)
class Prior:
    """A weight's variance is its `shape` times the scales of its family and its group, held softly under `bounds`.

    Weights that are `kept` stay though the data says nothing of them, since they matter where there is no data.
    """

    families: Integers
    groups: Integers
    shape: Real
    bounds: Real
    kept: Matrix


@dataclass(frozen=True, eq=False)
class Posterior:
    """Only the `active` weights are not zero. Their covariance is root · rootᴴ.

    `determined` is the share of each one's prior `variance` that the data has removed. Its sum is the model's
    effective number of parameters. `log_evidence` leaves out the terms that do not depend on the prior.
    """

    active: Integers
    variance: Real
    mean: Complex
    root: Matrix
    determined: Real
    log_evidence: float

    def draws(self, count: int, seed: int = 0) -> Matrix:
        """Deviations from the mean, one to a row."""
        normal = np.random.default_rng(seed).normal(size=(count, len(self.mean), 2)) @ [1, 1j] / np.sqrt(2)
        return normal @ self.root.T


def solve(equations: NormalEquations, active: Integers, variance: Real) -> Posterior:
    """For the `active` weights with these prior variances."""
    deviation = np.sqrt(variance)
    precision = equations.gram[np.ix_(active, active)] * np.outer(deviation, deviation)
    np.fill_diagonal(precision, precision.diagonal().real * (1 + _ROUNDING) + 1)
    lower = linalg.cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
    inverse = linalg.lapack.ztrtri(lower, lower=1)[0]
    fitted = inverse @ (deviation * equations.moment[active])
    root = deviation[:, None] * inverse.conj().T
    determined = np.maximum(1 - (inverse.real**2 + inverse.imag**2).sum(axis=0), _ROUNDING)
    log_evidence = np.vdot(fitted, fitted).real - 2 * np.log(lower.diagonal().real).sum()
    return Posterior(active, variance, root @ fitted, root, determined, float(log_evidence))


def maximize_evidence(equations: NormalEquations, prior: Prior, active: Integers | None = None) -> Posterior:
    """Each scale moves to the mean square of its weights, over the number of them that the data determines."""
    active = np.arange(len(prior.shape)) if active is None else active
    of_family, of_group = np.ones(prior.families.max() + 1), np.ones(prior.groups.max() + 1)
    of_family[prior.families] = _FIRST_SCALE * prior.bounds
    for iteration in range(_ITERATIONS):
        families, groups = prior.families[active], prior.groups[active]
        free = prior.shape[active] * of_family[families] * of_group[groups]
        posterior = solve(equations, active, 1 / (1 / free + 1 / prior.bounds[active]))
        movable = posterior.variance / free  # a variance at its bound no longer follows its scales
        squares = movable * np.abs(posterior.mean) ** 2 / posterior.variance
        counts, settled = movable * posterior.determined, iteration >= _SETTLED
        doubted = np.bincount(families, prior.kept[active], len(of_family)) == 0

        total, count = (np.bincount(families, each, len(of_family)) for each in (squares, counts))
        moved = of_family * total / (count + _FAMILY_WEIGHTS * settled * doubted + _ROUNDING)
        moved = np.clip(moved, _LEAST_SCALE, 1 / _LEAST_SCALE)
        squares, of_family = squares * (of_family / moved)[families], moved
        total, count = (np.bincount(groups, each, len(of_group)) for each in (squares, counts))
        of_group = (of_group * total + _GROUP_WEIGHTS) / (count + _GROUP_WEIGHTS)
        if settled:
            active = active[prior.kept[active] | (posterior.determined > _NEGLIGIBLE)]
    return posterior


def without(equations: NormalEquations, posterior: Posterior, dropped: Matrix) -> tuple[Posterior, float]:
    """Without these active weights, and the evidence that is lost. A nat of it is one row's noise."""
    rest = solve(equations, posterior.active[~dropped], posterior.variance[~dropped])
    return rest, posterior.log_evidence - rest.log_evidence

"""The directions in which a tracker may move a core's weights, from the likeliest drift to the least likely.

A prior says how amplifiers drift: mostly by their drive and by a smooth change of their curve, and a little in every
term that the core has. Its principal components on the design's signal, as the tracker weighs errors, are the
directions. None changes the core's linear response, which feedback cannot tell from the receiver's own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from vldpd.fpga.tracker.design_signal import DEPTHS, DesignSignal
from vldpd.fpga.tracker.terms import TrackedTerm, term_columns
from vldpd.model.arrays import Complex, Integers, Matrix, Real
from vldpd.model.form.compensator import Compensator
from vldpd.model.form.evaluation import Evaluator

_LEVELS, _SEGMENTS = 8, 32  # as in vldpd_internal.h
_MOST_DIRECTIONS = 128  # each takes 4 bytes for each column
_LEAST_VARIANCE = 1e-8  # of a direction, beside the first: below what any feedback shows
# The prior, in variances. A change of the gain goes as a power of the magnitude, and the low powers are the likelier.
_CURVE_CHANGES = {1: 0.3, 2: 1.0, 4: 0.3, 6: 0.1}
_DRIVE_CHANGE = 3.0
_OTHER_CHANGES = 1.0  # of all terms together, each by the distortion that it corrects
_LEAST_SHARE = 0.02  # of those, for a term that corrects nothing yet
_SMOOTHNESS = {0.25: 1.0, 0.06: 0.1, 0.02: 0.01}  # of a table's change: variances by their length, in limits
_RIDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Directions:
    """A row for each, as `vldpd_direction` and `vldpd_description` in vldpd_internal.h."""

    moves: Integers
    scales: Real
    spreads: Real
    levels: Real
    depths: Real
    distortion: float


def _inner(a: Complex, b: Complex) -> Real:
    """The real part of each row of `a` times each of `b`, a mean over the samples."""
    left, right = (np.ascontiguousarray(each).view(each.real.dtype) for each in (a, b))
    return np.asarray(left @ right.T, float) / a.shape[1]


def _played(model: Compensator, x: Complex) -> Complex:
    return x + model.correction(x * model.levels.full_scale) / model.levels.full_scale


def _at_output(model: Compensator, x: Complex, changes: Complex) -> Complex:
    """What changes of the amplifier's input do to its output, without the nuisances, as `respond` in vldpd_solve.c."""
    sizes = np.linspace(0, model.levels.limit, _SEGMENTS + 1)
    curve = _played(model, np.repeat(sizes, 256).astype(complex))[128::256]
    gains = (curve[1:] + curve[:-1]) / (sizes[1:] + sizes[:-1])
    segment = np.minimum(np.abs(x) / sizes[1], _SEGMENTS - 1).astype(int)
    slope, phase = (np.diff(curve) / sizes[1] / gains)[segment], np.exp(1j * np.angle(x))
    waves = changes * (1 / (phase * gains[segment])).astype(changes.dtype)
    waves.real /= np.clip(slope.real, 0.5, 10)
    waves.imag -= slope.imag * waves.real
    waves *= phase
    nuisances = np.stack([np.roll(x, -1), x, np.roll(x, 1), x.conj(), np.ones(len(x))], axis=1)
    basis = linalg.orth(nuisances, 1e-4).astype(changes.dtype)
    waves -= waves @ basis.conj() @ basis.T
    return waves


def _usual_drifts(model: Compensator, x: Complex) -> Iterator[tuple[float, Complex]]:
    """Each variance, with what the core's output would lack: for more drive, and a new curve before or after."""
    played, small = _played(model, x), 0.01
    yield _DRIVE_CHANGE, _played(model, x * (1 + small)) - played
    for order, variance in _CURVE_CHANGES.items():
        for part in (1, 1j):
            before, after = (part * (np.abs(each) / np.abs(each).max()) ** order for each in (played, x))
            yield variance / 2, played * before
            yield variance / 2, _played(model, x * (1 + small * after)) - played


def _places(term: TrackedTerm) -> list[Integers]:
    """Of the term's real and imaginary parts among the unknowns, as far as the core has them."""
    return [2 * (term.column + np.arange(term.knots)) + part for part in (0, 1) if term.words[part] >= 0]


def _term_changes(terms: Sequence[TrackedTerm], gram: Real, designed: Real) -> Real:
    """A square root of the prior covariance of the weights, for changes of each term alone."""
    blocks = []
    for term in terms:
        if term.knots > 1 or not term.can_be_linear:
            distance = np.subtract.outer(*[np.linspace(0, 1, term.knots)] * 2)
            kernel = sum(
                size * np.exp(-((distance / length) ** 2) / 2) for length, size in _SMOOTHNESS.items()
            )
            values, vectors = linalg.eigh(kernel)
            for places in _places(term):
                own, root = gram[np.ix_(places, places)], vectors * np.sqrt(np.maximum(values, 0))
                block = np.zeros((len(gram), term.knots))
                block[places] = root / np.sqrt(np.trace(root.T @ own @ root) + 1e-20)
                blocks.append((designed[places] @ own @ designed[places], block))
    total = sum(size for size, _ in blocks) + 1e-20
    roots = [np.sqrt(max(size / total, 0) + _LEAST_SHARE) * block for size, block in blocks]
    return np.hstack([np.zeros((len(gram), 0)), *roots])


def _without_linear_part(changes: Real, terms: Sequence[TrackedTerm], gram: Real) -> Real:
    """The core's linear terms, and its tables' levels, take back what the changes do to its linear response."""
    linear = [
        np.isin(np.arange(len(gram)), places)
        for term in terms
        if term.can_be_linear
        for places in _places(term)
    ]
    if not linear:
        return changes
    basis = np.array(linear, float)
    own = basis @ gram @ basis.T
    held = own + np.diag(10 * _RIDGE * own.diagonal() + 1e-20)
    result: Real = changes - basis.T @ np.linalg.solve(held, basis @ gram @ changes)
    return result


def _ridge_fit(gram: Real, correlations: Real) -> Real:
    return np.linalg.solve(gram + (_RIDGE * np.trace(gram) + 1e-20) * np.eye(len(gram)), correlations)


def _level_powers(waves: Complex, x: Complex, limit: float) -> Real:
    """Each wave's mean power at each range of x's magnitude. A range that x lacks takes after its neighbours."""
    level = np.minimum(np.abs(x) * _LEVELS / limit, _LEVELS - 1).astype(int)
    seen = np.unique(level)
    powers = np.stack([np.mean(np.abs(waves[:, level == each]) ** 2, axis=1) for each in seen], axis=1)
    return powers[:, np.abs(seen - np.arange(_LEVELS)[:, None]).argmin(axis=1)]


def drift_directions(model: Compensator, terms: Sequence[TrackedTerm], signal: DesignSignal) -> Directions:
    x, limit = signal.x, model.levels.limit
    evaluator = Evaluator(x, limit)
    columns: Matrix = np.empty((2 * sum(term.knots for term in terms), len(x)), np.complex64)
    for term in terms:
        columns[2 * term.column :: 2][: term.knots] = term_columns(term, model, evaluator)
    columns[1::2] = 1j * columns[::2]
    plain, responses = _inner(columns, columns), _at_output(model, x, columns)
    weighted = signal.filtered(responses)
    gram = _inner(weighted, weighted) / signal.power

    variances, drifts = zip(*_usual_drifts(model, x), strict=True)
    wanted: Matrix = np.array([*drifts, _played(model, x) - x], np.complex64)
    wanted = signal.filtered(_at_output(model, x, wanted))
    correlations = _inner(weighted, wanted) / signal.power
    designed = np.array([weight for term in terms for weight in term.designed], complex).view(float)
    others = _without_linear_part(_term_changes(terms, gram, designed), terms, plain)
    usual = others @ _ridge_fit(others.T @ gram @ others, others.T @ correlations[:, :-1])
    usual *= np.sqrt(np.array(variances) * signal.power / (np.mean(np.abs(wanted[:-1]) ** 2, axis=1) + 1e-20))
    others *= np.sqrt(_OTHER_CHANGES / (np.trace(others.T @ gram @ others) + 1e-20))

    root = np.hstack([usual, others])
    values, vectors = linalg.eigh(root.T @ gram @ root)
    kept = np.flatnonzero(values > max(_LEAST_VARIANCE * values[-1], 1e-12))[::-1][:_MOST_DIRECTIONS]
    moves = (root @ vectors[:, kept] / np.sqrt(values[kept])).T
    waves = moves.astype(np.complex64) @ responses
    powers = np.stack([np.mean(np.abs(signal.filtered(waves, each)) ** 2, axis=1) for each in DEPTHS], axis=1)
    scales = np.abs(moves).max(axis=1, initial=0) / 32767
    return Directions(
        np.rint(moves / scales[:, None]).astype(np.int64),
        scales,
        np.sqrt(values[kept] / values[-1]),
        _level_powers(signal.filtered(waves), x, limit),
        powers / powers[:, :1],
        float(np.mean(np.abs(wanted[-1]) ** 2) / signal.power),
    )

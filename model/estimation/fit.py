"""Fitting the PA model to a capture, and updating it with each later one.

    a first static curve → the whole basis around it → weights for the residual's spectrum, and again if they change

Every capture adds to the same normal equations. Its own gain, delay and wander are fitted with it, and then dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from vldpd.model.analysis.bands import WHOLE, Bands
from vldpd.model.analysis.metrics import energy, joined
from vldpd.model.arrays import Complex, Matrix, Real, around_peak
from vldpd.model.captures.delay import advance
from vldpd.model.estimation import basis as functions
from vldpd.model.estimation.basis import Basis, WeightedSum, columns, prior_of, reach, static_curve
from vldpd.model.estimation.noise import at_frequencies, split_residual, whitening_density
from vldpd.model.estimation.pa_model import BLOCK, PaModel, Record
from vldpd.model.estimation.posterior import NormalEquations, Posterior, maximize_evidence, solve
from vldpd.model.estimation.waves import LEVELS, Waves
from vldpd.model.fitting.inverse import linear_gain
from vldpd.model.fitting.pairs import Pair, loudest_part, unexcited
from vldpd.model.form.structures import delay_stride
from vldpd.model.remarks import log

DRAWS = 16
_SCREENING_ROWS = 1 << 15  # that the whole basis is fitted on, before the useless functions go
_WORK = 1 << 36  # rows times functions squared: a few seconds
_KEPT_SAMPLES = 1 << 18  # of all earlier captures
_FIRST_NOISE = 1e-4  # of the signal's power, until a residual is known
_REWEIGH = 2.0  # a change in the residual's density, at some frequency, that is worth another pass
_STRONG_EVIDENCE = 5.0  # nats: Kass and Raftery's "very strong"
_FORGETTING = 10.0 ** -np.arange(7)  # the weights that earlier captures may be left with
# Doubts of the response outside the band, as shares of the gain. Simulated transmitters stay under half of the first,
# and measured ones have several times it. The second did best on the validation split of OpenDPD's Arena.
_UNKNOWN_RESPONSE, _HELD_RESPONSE = 0.1, 0.03
_LOOKAHEAD = 2  # samples, for a capture's alignment and the ringing of its filters
_SLIGHT = 0.1  # of the noise: 0.4 dB of a residual
_PROBE_SAMPLES, _FAINTEST_PROBE = 4096, 1e-3  # of the peak


@dataclass(frozen=True, eq=False)
class PaFit:
    """The model, with what it leaves of the newest capture. All are in that capture's scale.

    `distortion` and `noise` split the residual's density, over the signal's power. `wander` is the capture's own
    slow gain and phase, as the error that it would be. `trust` is the weight left to the earlier captures.
    """

    model: PaModel
    residual: Complex
    distortion: Real
    noise: float
    wander: float
    held_out_error: float
    trust: float

    def scaled(self, factor: complex) -> "PaFit":
        return replace(self, model=self.model.scaled(factor), residual=factor * self.residual)


def _pieces(pair: Pair, most: int) -> list[range]:
    """Stretches of about `most` rows in all, those with the highest peaks first."""
    parts = [
        range(part[0], part[-1] + 1)
        for rows in pair.stretches
        for part in np.array_split(rows, -(-len(rows) // BLOCK))
    ]
    parts.sort(key=lambda rows: -np.abs(pair.x[rows.start : rows.stop]).max())
    return parts[: np.searchsorted(np.cumsum([len(each) for each in parts]), most) + 1]


def _mean_power(pair: Pair) -> float:
    return energy(joined(pair.y, pair.stretches)) / pair.count


class _Problem:
    """The regression for one `capture` beside the `earlier` ones, with signals over the `peak`."""

    def __init__(self, capture: Pair, earlier: Sequence[Record], peak: float, bands: Bands) -> None:
        self.pair, self.earlier, self.peak, self.bands = capture, earlier, peak, bands
        self.bins = int(np.clip(2 ** round(np.log2(64 / bands.main)), 128, 4096))
        self.most = _SCREENING_ROWS  # that are read of each capture
        self.curve, self.expected = LEVELS.astype(np.complex128), capture.y
        self.density = np.full(self.bins, _FIRST_NOISE * _mean_power(capture))

    def _waves(self, x: Complex, rows: range, margin: int, expected: Complex | None) -> Waves:
        return Waves(x, range(rows.start - margin, rows.stop + margin), self.curve, expected, looped=True)

    def _equations(self, basis: Basis, record: Record, expected: Complex) -> NormalEquations:
        pair, margin, density = record.pair, reach(basis), record.residual_density / self.peak**2
        x, expected, total = pair.x / self.peak, expected / self.peak, []
        for rows in _pieces(pair, self.most):
            matrix = columns(basis, self._waves(x, rows, margin, expected), margin)
            y, level = pair.y[rows.start : rows.stop] / self.peak, density.max()
            if pair.seen != WHOLE or density.min() < level:
                frequency = fft.fftfreq(size := fft.next_fast_len(len(rows)))
                weights = pair.passes(frequency) * np.sqrt(level / at_frequencies(density, frequency))
                matrix, y = (fft.fft(each, size, norm="ortho") for each in (matrix, y))
                matrix *= weights
                y *= weights
            total = [reduce(add, total, NormalEquations.of(matrix, y) * (record.weight / level))]
        return total[0]

    def own_equations(self, basis: Basis) -> NormalEquations:
        return self._equations(basis, Record(self.pair, self.density), self.expected)

    def earlier_equations(self, basis: Basis) -> NormalEquations:
        """Their receivers' terms are out already."""
        nothing = NormalEquations(
            np.zeros((len(basis),) * 2, np.complex128), np.zeros(len(basis), np.complex128)
        )
        each = (self._equations(basis, old, np.zeros_like(old.pair.x)) for old in self.earlier)
        return reduce(add, each, nothing)

    def unseen_response(self, basis: Basis, static: WeightedSum) -> NormalEquations:
        """One observation that a small input outside the signal's band is answered as the `static` curve would.

        That input is what a predistorter would add there, and white noise of half that size for the bands further out.
        """
        part = around_peak(self.pair.x, _PROBE_SAMPLES)
        x, outside = self.pair.x[part] / self.peak, unexcited(self.pair.x[part])
        white = np.exp(2j * np.pi * np.random.default_rng(0).random(len(x)))
        distortion = self.expected[part] / self.peak / linear_gain(x, self.expected[part] / self.peak) - x
        added, white = fft.ifft(fft.fft([distortion, white]) * outside)
        probe = white / 2 * max(np.std(added), _FAINTEST_PROBE) - added
        margin, rows, zeros = reach(basis), range(len(x)), np.zeros_like(x)
        moved, still = (self._waves(each, rows, margin, zeros) for each in (x + probe, x))
        change = columns(basis, moved, margin) - columns(basis, still, margin)
        wanted = static(moved, margin) - static(still, margin)
        return NormalEquations.of(change, wanted) * (outside.mean() / (energy(probe) or 1))

    def output(self, basis: Basis, weights: Complex, kept: Sequence[bool] | Matrix) -> Complex:
        """Of the functions that are `kept`, for the whole capture."""
        part = tuple(each for each, keep in zip(basis, kept, strict=True) if keep)
        total, margin = WeightedSum(part, self.peak * weights[np.array(kept)]), reach(basis)
        x, expected = self.pair.x / self.peak, self.expected / self.peak
        blocks = (range(len(x))[at : at + 4 * BLOCK] for at in range(0, len(x), 4 * BLOCK))
        return np.concatenate([total(self._waves(x, rows, margin, expected), margin) for rows in blocks])

    def split(self, fitted: Complex, parameters: float = 0) -> tuple[Real, float]:
        """The distortion and the noise in what is left. A fit takes up as many rows' noise as it has `parameters`."""
        distortion, floor = split_residual(
            joined(self.pair.residual(fitted), self.pair.stretches), self.bins, self.bands
        )
        return distortion, floor / max(1 - parameters / self.pair.count, 0.5)

    def reweigh(self, distortion: Real, floor: float) -> bool:
        """Take these as the residual's density. Whether that changes it much."""
        before, self.density = self.density, whitening_density(distortion, floor, _mean_power(self.pair))
        return bool(np.abs(np.log(self.density / before)).max() > np.log(_REWEIGH))


def _active(basis: Basis, posterior: Posterior) -> Basis:
    return tuple(basis[k] for k in posterior.active)


def _first_curve(problem: _Problem, stride: float) -> None:
    basis, none = functions.curve_basis(stride), np.zeros(problem.bins)
    posterior = maximize_evidence(problem.own_equations(basis), prior_of(basis))
    basis = _active(basis, posterior)
    problem.curve = static_curve(basis, posterior.mean)
    problem.expected = problem.output(basis, posterior.mean, [True] * len(basis))
    problem.reweigh(none, problem.split(problem.expected)[1])


def _gain_and_lead(capture: Pair, expected: Complex) -> tuple[complex, float]:
    """Of the capture against the `expected` output. The lead is a fraction of a sample."""
    gain, lead = complex(1), 0.0
    for _ in range(2):  # Gauss-Newton steps
        spectrum = fft.fft(advance(expected, lead, periodic=True))
        both = fft.ifft([spectrum, spectrum * 2j * np.pi * fft.fftfreq(len(expected))])
        gain, rate = np.linalg.lstsq(both.T[capture.rows], capture.y[capture.rows])[0]
        lead += (rate / gain).real
    return complex(gain), lead


def _advanced(pair: Pair, samples: float) -> Pair:
    """The output is continued by its mirror image, since a jump at its ends would ring."""
    edge = min(len(pair.y) - 1, 256)
    longer = np.pad(pair.y, edge, "reflect", reflect_type="odd") * np.pad(
        np.ones(len(pair.y)), edge, "linear_ramp"
    )
    return replace(pair, y=advance(longer, samples)[edge:-edge])


def _trust(earlier: NormalEquations, own: NormalEquations, posterior: Posterior) -> float:
    """The weight on the earlier captures under which the new one is likeliest, given them: a power prior."""

    def likelihood(weight: float) -> float:
        both, alone = (
            solve(each, posterior.active, posterior.variance)
            for each in (earlier * weight + own, earlier * weight)
        )
        return both.log_evidence - alone.log_evidence

    best, most = 1.0, likelihood(1.0)
    for weight in _FORGETTING[1:]:
        if (found := likelihood(weight)) < most + _STRONG_EVIDENCE:
            break
        best, most = float(weight), found
    return best


def _without(equations: NormalEquations, posterior: Posterior, dropped: Matrix) -> tuple[Posterior, float]:
    """Without these active weights, and the evidence that is lost. A nat of it is one row's noise."""
    rest = solve(equations, posterior.active[~dropped], posterior.variance[~dropped])
    return rest, posterior.log_evidence - rest.log_evidence


def _without_wander(
    problem: _Problem, basis: Basis, equations: NormalEquations, posterior: Posterior
) -> Posterior:
    """A receiver's gain and phase wander, and enough slow terms fit some of any wander. Real ones fit most of it."""
    active = _active(basis, posterior)
    slow, wander = np.array([[each.is_slow, each.family == "wander"] for each in active]).T
    rest, lost = _without(equations, posterior, slow)
    errors = (_gain_error(problem, problem.output(active, posterior.mean, each)) for each in (slow, wander))
    return posterior if lost > _STRONG_EVIDENCE and next(errors) > next(errors) else rest


def _invertible(
    problem: _Problem, basis: Basis, equations: NormalEquations, posterior: Posterior
) -> Posterior:
    """A clean input says nothing of the response outside its band. Simple memory continues there by itself.

    Rich memory can do anything there, and its inverse is worthless. Such a model is made causal, if that costs little,
    and is held to answer there as its static curve does. A later capture, with predistortion, outweighs that.
    """
    active = _active(basis, posterior)
    static, early = np.array([[each.is_static, each.delay < -_LOOKAHEAD] for each in active]).T
    memoryless = _without(equations, posterior, ~static)[0]
    unseen = problem.unseen_response(basis, WeightedSum(_active(basis, memoryless), memoryless.mean))

    def doubt(found: Posterior) -> float:
        gram = unseen.gram[np.ix_(found.active, found.active)]
        return float(np.sqrt(np.vdot(found.root, gram @ found.root).real))

    if doubt(posterior) < _UNKNOWN_RESPONSE:
        return posterior
    causal, lost = _without(equations, posterior, early)
    posterior, weight = (
        causal if lost < _SLIGHT * min(problem.pair.count, problem.most) else posterior,
        _HELD_RESPONSE**-2,
    )
    while doubt(solve(equations + unseen * weight, posterior.active, posterior.variance)) > _HELD_RESPONSE:
        weight *= np.sqrt(2)
    return maximize_evidence(equations + unseen * weight, prior_of(basis), posterior.active)


def _gain_error(problem: _Problem, part: Complex) -> float:
    """The power of this part of the output beside a steady gain, over the signal's."""
    y, part = (joined(each, problem.pair.stretches) for each in (problem.expected, part))
    return (energy(part) - abs(np.vdot(y, part)) ** 2 / energy(y)) / energy(y)


def _kept(records: Sequence[Record]) -> tuple[Record, ...]:
    """The newest records that still count, within `_KEPT_SAMPLES`."""
    counted = [each for each in records if each.weight > _FORGETTING[-1]][-8:]
    return tuple(
        replace(each, pair=loudest_part(each.pair, _KEPT_SAMPLES // len(counted))) for each in counted
    )


# NumPy and SciPy each bring a BLAS, and the idle threads of one spin while the other works.
@threadpool_limits.wrap(1, "blas")
def fit_amplifier(
    capture: Pair, bands: Bands, earlier: PaModel | None = None, *, retimed: bool = False
) -> PaFit:
    """The posterior after this capture. Beside an `earlier` model, it may have any gain, phase and small delay.

    The model takes its gain and phase. It takes its delay too, unless the capture is to be `retimed`.
    """
    log.info("modelling the amplifier")
    stride, gain, records = int(delay_stride(1 / bands.main)), complex(1), earlier.records if earlier else ()
    peak = max(float(np.abs(capture.x).max()), earlier.peak if earlier else 0)
    if earlier:
        expected = replace(earlier, gain=1).looped(capture.x)
        gain, lead = _gain_and_lead(capture, expected)
        capture = replace(capture, y=capture.y / gain)
        if retimed:
            capture = _advanced(capture, -lead)
        else:
            records = tuple(replace(each, pair=_advanced(each.pair, lead)) for each in records)
            expected = advance(expected, lead, periodic=True)
    problem = _Problem(capture, records, peak, bands)
    if earlier and peak <= earlier.peak * LEVELS[-1] / 1.5:
        known = static_curve(earlier.functions, earlier.weights)
        problem.curve = np.interp(LEVELS * peak / earlier.peak, LEVELS, known) * earlier.peak / peak
        problem.expected = expected
        problem.reweigh(np.zeros(problem.bins), problem.split(expected)[1])
    else:
        _first_curve(problem, stride)

    basis = (*functions.amplifier_basis(stride), *functions.receiver_functions(joining=bool(records)))
    trust = 1.0
    for attempt in range(3):
        own, before = problem.own_equations(basis), problem.earlier_equations(basis)
        posterior = maximize_evidence(own + before * trust, prior_of(basis))
        if records and (found := _trust(before, own, posterior)) != trust:
            trust, posterior = found, maximize_evidence(own + before * found, prior_of(basis))
        equations, active = own + before * trust, _active(basis, posterior)
        fitted = problem.output(active, posterior.mean, [True] * len(active))
        distortion, floor = problem.split(fitted, posterior.determined.sum())
        changed, rows = problem.reweigh(distortion, floor), max(_WORK // len(active) ** 2, problem.most)
        if attempt == 2 or not (changed or min(rows, capture.count) > _REWEIGH**0.5 * problem.most):
            break
        if changed and not attempt:
            basis += functions.modulator_basis()
        else:
            basis, problem.most = active, rows

    posterior = _invertible(problem, basis, equations, _without_wander(problem, basis, equations, posterior))
    basis, weights = _active(basis, posterior), posterior.mean

    lasting = np.array([not each.is_receivers for each in basis])
    receivers = problem.output(basis, weights, ~lasting)
    fitted = problem.output(basis, weights, lasting) + receivers
    distortion, floor = problem.split(fitted, parameters := float(posterior.determined.sum()))
    problem.reweigh(distortion, floor)
    newest = Record(replace(capture, y=capture.y - receivers), problem.density)
    gain *= 1 + sum(w for each, w in zip(basis, weights, strict=True) if each.family == "expected")
    model = PaModel(
        tuple(each for each in basis if not each.is_receivers),
        weights[lasting],
        posterior.draws(DRAWS)[:, lasting],
        problem.curve,
        peak,
        gain,
        _kept([*(replace(each, weight=trust * each.weight) for each in records), newest]),
    )
    power, residual = _mean_power(capture), capture.residual(fitted)
    wander = _gain_error(problem, problem.output(basis, weights, [each.family == "wander" for each in basis]))
    # Generalized cross-validation: the error on a sample that the fit leaves out.
    held_out = energy(joined(residual, capture.stretches)) / capture.count / power
    held_out /= max(1 - parameters / capture.count, 0.5) ** 2
    return PaFit(
        model, gain * residual, distortion / power, floor / power, wander, held_out, trust * bool(records)
    )

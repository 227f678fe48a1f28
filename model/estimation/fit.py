"""Fitting the PA model to a capture, and updating it with each later one.

    a first static curve → the whole basis around it → weights for the residual's spectrum, and again if they change

Every capture adds to the same normal equations. Its own gain, delay and wander are fitted with it, and then dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import energy, joined
from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.delay import advance
from vldpd.model.estimation import basis as functions
from vldpd.model.estimation.basis import Basis, prior_of, static_curve
from vldpd.model.estimation.out_of_band import invertible
from vldpd.model.estimation.pa_model import KeptCapture, PaModel
from vldpd.model.estimation.posterior import NormalEquations, Posterior, maximize_evidence, solve, without
from vldpd.model.estimation.regression import REWEIGH, CaptureRegression, active_functions, mean_power
from vldpd.model.estimation.waves import LEVELS
from vldpd.model.fitting.pairs import Pair, loudest_part
from vldpd.model.form.structures import delay_stride
from vldpd.model.remarks import log

DRAWS = 16
_WORK = 1 << 36  # rows times functions squared: a few seconds
_KEPT_SAMPLES = 1 << 18  # of all earlier captures
_STRONG_EVIDENCE = 5.0  # nats: Kass and Raftery's "very strong"
_FORGETTING = 10.0 ** -np.arange(7)  # the weights that earlier captures may be left with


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


def _first_curve(problem: CaptureRegression, stride: float) -> None:
    basis, none = functions.curve_basis(stride), np.zeros(problem.bins)
    posterior = maximize_evidence(problem.own_equations(basis), prior_of(basis))
    basis = active_functions(basis, posterior)
    problem.curve = static_curve(basis, posterior.mean)
    problem.expected = problem.output(basis, posterior.mean, [True] * len(basis))
    problem.reweigh(none, problem.split(problem.expected)[1])


def _gain_and_lead(capture: Pair, expected: Complex) -> tuple[complex, float]:
    """Of the capture against the `expected` output. The lead is a fraction of a sample, or 0 if noise explains it."""
    gain, lead = complex(1), 0.0
    for _ in range(2):  # Gauss-Newton steps
        spectrum = fft.fft(advance(expected, lead, periodic=True))
        both = fft.ifft([spectrum, spectrum * 2j * np.pi * fft.fftfreq(len(expected))])
        gain, rate = np.linalg.lstsq(both.T[capture.rows], capture.y[capture.rows])[0]
        lead += (rate / gain).real
    spread = np.std((capture.y / gain - both[0])[capture.rows]) / np.sqrt(2 * energy(both[1][capture.rows]))
    return complex(gain), lead if abs(lead) > 3 * spread else 0.0


def _advanced(pair: Pair, samples: float) -> Pair:
    """The output is continued by its mirror image, since a jump at its ends would ring."""
    if not samples:
        return pair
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


def _likeliest(equations: NormalEquations, basis: Basis) -> Posterior:
    """Cross terms join only on strong evidence. Else they can stand in for an echo, and err outside the band."""
    prior, cross = prior_of(basis), np.array([each.is_cross for each in basis])
    simple = maximize_evidence(equations, prior, np.flatnonzero(~cross))
    if not cross.any():
        return simple
    richer = maximize_evidence(equations, prior, np.union1d(simple.active, np.flatnonzero(cross)))
    return richer if richer.log_evidence > simple.log_evidence + _STRONG_EVIDENCE else simple


def _slow_or_wander(basis: Basis, equations: NormalEquations, posterior: Posterior) -> Posterior:
    """A receiver's gain and phase wander, and enough slow terms fit some of any wander. Real ones fit most of it.

    Only the one with more evidence is kept, since either would take a share of the other. Slow terms also fit some
    of any distortion that the model lacks, so they need strong evidence for each parameter that they take.
    """
    kinds = np.array([[each.is_slow, each.family == "wander"] for each in active_functions(basis, posterior)])
    (no_slow, for_slow), (no_wander, for_wander) = (without(equations, posterior, each) for each in kinds.T)
    parameters = max(posterior.determined[kinds[:, 0]].sum(), 1)
    return no_wander if for_slow > max(for_wander, _STRONG_EVIDENCE * parameters) else no_slow


def _kept(records: Sequence[KeptCapture]) -> tuple[KeptCapture, ...]:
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
    problem = CaptureRegression(capture, records, peak, bands)
    if earlier and peak <= earlier.peak * LEVELS[-1] / 1.5:
        known = static_curve(earlier.functions, earlier.weights)
        problem.curve = np.interp(LEVELS * peak / earlier.peak, LEVELS, known) * earlier.peak / peak
        problem.expected = expected
        problem.reweigh(np.zeros(problem.bins), problem.split(expected)[1])
    else:
        _first_curve(problem, stride)

    longest = max(len(each.x) for each in (capture, *(record.pair for record in records)))
    basis = (
        *functions.amplifier_basis(stride, longest),
        *functions.receiver_functions(joining=bool(records)),
    )
    trust = 1.0
    for attempt in range(3):
        own, before = problem.own_equations(basis), problem.earlier_equations(basis)
        posterior = _likeliest(own + before * trust, basis)
        if records and (found := _trust(before, own, posterior)) != trust:
            trust, posterior = found, _likeliest(own + before * found, basis)
        equations, active = own + before * trust, active_functions(basis, posterior)
        fitted = problem.output(active, posterior.mean, [True] * len(active))
        distortion, floor = problem.split(fitted, posterior.determined.sum())
        changed, rows = problem.reweigh(distortion, floor), max(_WORK // len(active) ** 2, problem.most)
        if attempt == 2 or not (changed or min(rows, capture.count) > REWEIGH**0.5 * problem.most):
            break
        if changed and not attempt:
            basis += functions.modulator_basis()
        else:
            basis, problem.most = active, rows

    posterior = invertible(problem, basis, equations, _slow_or_wander(basis, equations, posterior))
    basis, weights = active_functions(basis, posterior), posterior.mean

    lasting = np.array([not each.is_receivers for each in basis])
    receivers = problem.output(basis, weights, ~lasting)
    fitted = problem.output(basis, weights, lasting) + receivers
    distortion, floor = problem.split(fitted, parameters := float(posterior.determined.sum()))
    problem.reweigh(distortion, floor)
    newest = KeptCapture(replace(capture, y=capture.completed(fitted) - receivers), problem.density)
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
    power, residual = mean_power(capture), capture.residual(fitted)
    wander = problem.gain_error(problem.output(basis, weights, [each.family == "wander" for each in basis]))
    # Generalized cross-validation: the error on a sample that the fit leaves out.
    held_out = energy(joined(residual, capture.stretches)) / capture.count / power
    held_out /= max(1 - parameters / capture.count, 0.5) ** 2
    return PaFit(
        model, gain * residual, distortion / power, floor / power, wander, held_out, trust * bool(records)
    )

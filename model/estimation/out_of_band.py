"""What the PA model assumes outside the signal's band, where a first capture has no input."""

import numpy as np
from scipy import fft

from vldpd.model.analysis.metrics import energy
from vldpd.model.arrays import around_peak
from vldpd.model.estimation.basis import Basis, WeightedSum, columns, prior_of, reach
from vldpd.model.estimation.posterior import NormalEquations, Posterior, maximize_evidence, solve, without
from vldpd.model.estimation.regression import CaptureRegression, active_functions
from vldpd.model.fitting.inverse import linear_gain
from vldpd.model.fitting.pairs import unexcited

# Uncertainties of the response outside the band, as shares of the gain. Simulated circuits have up to 0.035, and
# measured GaN amplifiers 0.08 or more. The second did best on the validation split of OpenDPD's Arena.
_UNKNOWN_RESPONSE, _HELD_RESPONSE = 0.06, 0.03
_LOOKAHEAD = 2  # samples, for a capture's alignment and the ringing of its filters
_SLIGHT = 0.1  # of the noise: 0.4 dB of a residual
_PROBE_SAMPLES, _FAINTEST_PROBE = 4096, 1e-3  # of the peak


def _unseen_response(problem: CaptureRegression, basis: Basis, static: WeightedSum) -> NormalEquations:
    """One observation that a small input outside the signal's band is answered as the `static` curve would.

    That input is what a predistorter would add there, and white noise of half that size for the bands further out.
    """
    part = around_peak(problem.pair.x, _PROBE_SAMPLES)
    x, outside = problem.pair.x[part] / problem.peak, unexcited(problem.pair.x[part])
    white = np.exp(2j * np.pi * np.random.default_rng(0).random(len(x)))
    distortion = (
        problem.expected[part] / problem.peak / linear_gain(x, problem.expected[part] / problem.peak) - x
    )
    added, white = fft.ifft(fft.fft([distortion, white]) * outside)
    probe = white / 2 * max(np.std(added), _FAINTEST_PROBE) - added
    margin, rows, zeros = reach(basis), range(len(x)), np.zeros_like(x)
    moved, still = (problem.waves(each, rows, margin, zeros) for each in (x + probe, x))
    change = columns(basis, moved, margin) - columns(basis, still, margin)
    wanted = static(moved, margin) - static(still, margin)
    return NormalEquations.of(change, wanted) * (outside.mean() / (energy(probe) or 1))


def invertible(
    problem: CaptureRegression, basis: Basis, equations: NormalEquations, posterior: Posterior
) -> Posterior:
    """A clean input says nothing of the response outside its band. Simple memory continues there by itself.

    Rich memory can do anything there, and its inverse is worthless. Such a model is made causal, if that costs little,
    and is held to answer there as its static curve does. A later capture, with predistortion, outweighs that.
    """
    active = active_functions(basis, posterior)
    static, early = np.array([[each.is_static, each.delay < -_LOOKAHEAD] for each in active]).T
    memoryless = without(equations, posterior, ~static)[0]
    unseen = _unseen_response(
        problem, basis, WeightedSum(active_functions(basis, memoryless), memoryless.mean)
    )

    def uncertainty(found: Posterior) -> float:
        gram = unseen.gram[np.ix_(found.active, found.active)]
        return float(np.sqrt(np.vdot(found.root, gram @ found.root).real))

    if uncertainty(posterior) < _UNKNOWN_RESPONSE:
        return posterior
    causal, lost = without(equations, posterior, early)
    if lost < _SLIGHT * min(problem.pair.count, problem.most):
        posterior = causal
    weight = _HELD_RESPONSE**-2
    while (
        uncertainty(solve(equations + unseen * weight, posterior.active, posterior.variance)) > _HELD_RESPONSE
    ):
        weight *= np.sqrt(2)
    return maximize_evidence(equations + unseen * weight, prior_of(basis), posterior.active)

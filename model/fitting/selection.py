"""Choosing the significant coefficients: greedily by error removed per multiplication, or by size."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from threadpoolctl import threadpool_limits

from vldpd.model.analysis.metrics import energy, noise_floor
from vldpd.model.arrays import Complex, Integers
from vldpd.model.fitting.greedy import greedy_path
from vldpd.model.fitting.least_squares import Regression
from vldpd.model.fitting.prices import Prices
from vldpd.model.form.compensator import Compensator

EVM_TOLERANCE = 0.01  # the paper's: coefficients that are together worth under 1% of the EVM may go
_SEARCH_ROWS = 1 << 15  # the search reads this many samples at most; the final fit reads all
_ROWS_PER_PRICE, _FEWEST_ROWS = 250, 12288  # with no noise to average, a small core needs fewer
# For a PA model with rich memory. They gain 0.5 dB on the validation split of OpenDPD's Arena, and on simulated
# transmitters under 0.1 dB of ACLR.
_RICH_MODEL_ROWS = 20480
_FOLDS = 5  # one stretch in this many validates the search
_NOISE_AT_MOST = 0.9  # of an error: the estimate of the noise is not fine enough to claim more
_UNCERTAIN_SHARE = 0.1  # 0.4 dB of the sum
_PATIENCE = 128


@dataclass(frozen=True)
class Ladder:
    """Compensators from the empty one up to the largest that is worth having, built on demand."""

    size: int
    rung: Callable[[int], Compensator]


def split_rows(regression: Regression, most: int = _SEARCH_ROWS) -> tuple[Regression, Regression]:
    """Interleaved stretches to search on and to validate on. Of a long record, those that hold its peaks."""
    size = max(min(sum(map(len, regression.rows)), most) // (2 * _FOLDS), 1)
    parts = regression.pieces(size)
    parts = parts[: bisect_left(list(accumulate(map(len, parts))), most - size) + 1]
    held = parts[_FOLDS // 2 :: _FOLDS]
    return replace(regression, rows=tuple(p for p in parts if p not in held)), replace(
        regression, rows=tuple(held)
    )


def _noise_share(model: Compensator, regression: Regression, target: Complex) -> float:
    """The white noise in what `model` leaves of the target, as the regression counts it, over x's power."""
    rows = regression.rows[0][:_SEARCH_ROWS]
    x = regression.x[: rows.stop]
    floor = noise_floor((target[: rows.stop] - model.apply(x))[rows.start :], regression.emphasis)
    weights = regression.emphasis(np.linspace(-0.5, 0.5, 257)) if regression.emphasis else np.ones(1)
    return float(floor * np.mean(weights**2) * len(rows) / energy(x[rows.start :]))


# NumPy and SciPy each bring a BLAS, and the idle threads of one spin while the other works.
@threadpool_limits.wrap(1, "blas")
def greedy_ladder(
    regression: Regression,
    target: Complex,
    prices: Prices,
    limit: float,
    *,
    noisy: bool = False,
    uncertainty: float = 0,
    rich: bool = False,
    reweigh: Callable[[Compensator], Regression | None] = lambda _: None,
) -> Ladder:
    """Greedy selection with refit, ending where rows that the search did not see stop improving.

    The noise in a `noisy` target never goes on air, so it is no part of the error that is left. `uncertainty` is
    the target's own possible error, as a share of its power: a gain that would vanish in that is not bought.
    The model behind it is `rich` if the amplifier has more distortion than it can explain, as measured ones do.

    `reweigh` sees the largest compensator, and may give a regression with other weights to solve them all in.
    """
    most = _SEARCH_ROWS if noisy else int(np.clip(_ROWS_PER_PRICE * limit, _FEWEST_ROWS, _SEARCH_ROWS))
    if uncertainty:  # a PA model's answers hold no more than the model does
        most = _RICH_MODEL_ROWS if rich else _FEWEST_ROWS
    search, validation = split_rows(regression, most)
    scale = regression.levels.full_scale**2
    searched = sum(energy(regression.x[rows]) for rows in search.rows) / scale
    path = greedy_path(search.equations(target), prices, limit, uncertainty * searched)
    terms = np.unique(np.concatenate([[0], *(step.unknowns // 2 for step in path)]))
    check = validation.restricted(terms.tolist()).equations(target)
    final = regression.restricted(terms.tolist()).equations(target)
    rungs: list[Integers] = []
    errors: list[float] = []
    for step in path:
        unknowns = 2 * np.searchsorted(terms, step.unknowns // 2) + step.unknowns % 2
        values = step.values / search.lengths[step.unknowns] * check.regression.lengths[unknowns]
        gram = check.regression.real_gram(unknowns, unknowns)
        error = max(check.energy - values @ (2 * check.correlation[unknowns] - gram @ values), 0)
        if error < min(errors, default=np.inf):
            rungs.append(unknowns)
            errors.append(error)
    power = sum(energy(regression.x[rows]) for rows in validation.rows) / scale
    left = np.array(errors) / power
    if noisy:
        left -= min(_noise_share(final.compensator(rungs[-1]), regression, target), _NOISE_AT_MOST * left[-1])
    slack = min(_UNCERTAIN_SHARE * uncertainty, 2 * left[-1])
    enough = int(np.argmax(left <= left[-1] * (1 + EVM_TOLERANCE) ** 2 + slack))
    if balanced := reweigh(final.compensator(rungs[enough])):
        final = balanced.restricted(terms.tolist()).equations(target)

    def rung(k: int) -> Compensator:
        return replace(final.compensator(rungs[k]), residual=float(left[k]))

    return Ladder(enough + 1, rung)


def threshold_ladder(full: Compensator, x: Complex, error: Callable[[Complex], float]) -> Ladder:
    """The paper's rule: zero all coefficients under the largest threshold that costs at most 1% of EVM.

    Nothing is refitted. `error` gives the error's norm for a predistorted `x`.
    """
    ranked = sorted(full.coefficients, key=lambda each: -abs(each.value))
    allowed = error(full.apply(x)) * (1 + EVM_TOLERANCE)
    full = replace(full, residual=allowed**2 / energy(x))

    def rung(count: int) -> Compensator:
        return full.with_coefficients(ranked[:count])

    def smaller(count: int) -> Iterator[tuple[int, Complex]]:
        w = x + rung(count).correction(x)
        for left in reversed(range(count)):
            w = w - full.with_coefficients([ranked[left]]).correction(x)
            yield left, full.limited(w)

    kept = bisect_left(range(len(ranked)), True, key=lambda count: error(rung(count).apply(x)) <= allowed)
    # The error need not rise with the threshold, so look on past the crossing that bisection found.
    for count, w in smaller(kept):
        if error(w) <= allowed:
            kept = count
        elif kept - count >= _PATIENCE:
            break
    return Ladder(kept + 1, rung)

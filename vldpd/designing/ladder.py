"""The fit, as the settings ask for it: a ladder of compensators from the smallest to the largest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import adjacent_leakage_db, decibels, evm_db, nmse_db
from vldpd.model.arrays import Complex, loudest
from vldpd.model.estimation.waves import FILTER_TAPS
from vldpd.model.fitting.guards import overdrive_guard
from vldpd.model.fitting.least_squares import Regression, thinned
from vldpd.model.fitting.selection import Ladder, greedy_ladder, threshold_ladder
from vldpd.model.form.compensator import Compensator
from vldpd.model.form.structures import Pool, Structure, build_pool
from vldpd.model.form.terms import Term
from vldpd.model.remarks import log
from vldpd.model.sizing.budget import Budget
from vldpd.model.sizing.slope_length import choose_slope_taps
from vldpd.records.characterization import Characterization
from vldpd.records.settings import Settings

_BALANCED_DB, _MOST_FACTOR = 0.5, 2.0
_LINEAR_DB = -90.0


def resolved_structure(pa: Characterization, spec: Structure, budget: Budget) -> Structure:
    """With the defaults that depend on the amplifier and the budget: the structure, and the length of jΩ."""
    spec = replace(spec, structure=spec.structure or pa.default_structure)
    if spec.slope_taps is not None or spec.structure not in ("paper", "auto"):
        return spec
    if pa.target_error:  # a PA model's answers need no longer a filter than its own
        return replace(spec, slope_taps=FILTER_TAPS)
    return replace(spec, slope_taps=choose_slope_taps(pa.training, pa.levels, spec, budget))


def _is_phase_symmetric(pa: Characterization) -> bool:
    """Whether the PA model's output turns with its input's phase, to well within the model's own error."""
    if pa.model is None or pa.leaks:
        return False
    x, turn = loudest(pa.training.x, 4096), np.exp(1j)
    return nmse_db(pa.model.apply(x), pa.model.apply(turn * x) / turn) < decibels(pa.target_error, 10)


def _pool(pa: Characterization, settings: Settings) -> Pool:
    """The structure's terms, without those for effects that the amplifier does not show."""
    spec = resolved_structure(pa, settings.compensator, settings.budget)
    pool = build_pool(spec, 1 / settings.amplifier.bands().main, loadable=settings.budget.reloadable)
    symmetric = spec.structure == "auto" and _is_phase_symmetric(pa)

    def wanted(term: Term) -> bool:
        if symmetric and term.carrier != "x":
            return False
        if term.is_slow and pa.model:
            return pa.model.has_slow_memory
        return pa.leaks or term.carrier != "1" or bool(term.feature)

    return replace(pool, terms=tuple(filter(wanted, pool.terms)))


def _fit_bands(pa: Characterization, settings: Settings) -> Bands:
    """Unless the user has set the weights, each band's error counts against what the PA model leaves there.

    A decibel of EVM is then worth as much as one of ACLR.
    """
    bands, x = settings.amplifier.bands(), pa.training.x[pa.training.rows]
    if pa.uncertainty is None or not pa.uncertainty.total or settings.amplifier.band_weights is not None:
        return bands
    error = pa.uncertainty.waveform(x)
    sides = [each for each in adjacent_leakage_db(x + error, bands) if each is not None]
    if not sides:
        return bands
    inside, beside, beyond = bands.weights
    factor = np.clip(10 ** ((evm_db(x, x + error, bands) - max(sides)) / 20), 1, _MOST_FACTOR)
    return replace(bands, weights=(inside, beside * float(factor), beyond))


def regression_for(
    pa: Characterization,
    settings: Settings,
    pool: Pool,
    bands: Bands | None = None,
    firmness: Sequence[float] = (),
) -> Regression:
    """The least-squares problem of a design: its training record, the weights of its bands, and its guards."""
    data, bands = pa.training, bands or _fit_bands(pa, settings)
    guards = [each.guard(bands, firmness[k] if firmness else 1.0) for k, each in enumerate(pa.back_off)]
    guards += [overdrive_guard(data)] if guards else []
    # Noise in the target needs every frequency to average out over.
    emphasis = (
        (bands.emphasis if pa.noisy else thinned(bands.emphasis, bands.far)) if bands.adjacent else None
    )
    return Regression(pool, pa.levels, data.x, data.stretches, emphasis=emphasis, guards=tuple(guards))


def _balanced_bands(pa: Characterization, settings: Settings, model: Compensator) -> Bands:
    """With weights that even out what `model` leaves in the two adjacent channels.

    Unless the user has set the weights, both also weigh more where the error in the band is above theirs together:
    a decibel of ACLR then costs less than one of EVM. Nothing is balanced if the PA model's own error far outweighs
    what `model` leaves.
    """
    data, bands = pa.training, _fit_bands(pa, settings)
    output = data.x + model.apply(data.x) - data.y
    if nmse_db(data.x[data.rows], output[data.rows]) < decibels(pa.target_error, 2):
        return bands
    lower, upper = adjacent_leakage_db(output, bands, data.stretches)
    if lower is None or upper is None:
        return bands

    inside, beside, beyond = bands.weights
    if settings.amplifier.band_weights is None:
        both_db = max(lower, upper) + decibels(2 * bands.channel, bands.main)
        even = 10 ** ((evm_db(data.x[data.rows], output[data.rows], bands) - both_db) / 20)
        beside = float(np.clip(inside * even, beside, _MOST_FACTOR * beside))
    tilt = np.clip(10 ** ((upper - lower) / 10), 1 / _MOST_FACTOR, _MOST_FACTOR)
    uneven = abs(upper - lower) > _BALANCED_DB
    return replace(bands, weights=(inside, beside, beyond), tilt=float(tilt) if uneven else 1.0)


def fit_ladder(pa: Characterization, settings: Settings) -> Ladder:
    """Compensators from none up to the largest that the data supports and the budget might hold."""
    if pa.levels.reduction and nmse_db(pa.training.x, pa.training.y) < _LINEAR_DB:
        return Ladder(1, lambda _: Compensator((), (), pa.levels))  # crest factor reduction alone
    settings = replace(settings, budget=settings.budget.beside(pa.levels.reduction))
    data, budget, pool = pa.training, settings.budget, _pool(pa, settings)
    log.info(f"choosing among {2 * len(pool.terms)} coefficients, on {data.count} samples")
    regression = regression_for(pa, settings, pool)

    def balanced(model: Compensator) -> Regression | None:
        given, bands = _fit_bands(pa, settings), _balanced_bands(pa, settings, model)
        firmness = [each.firmness(model.apply, given) for each in pa.back_off]
        same = bands == given and set(firmness) <= {1}
        return None if same else regression_for(pa, settings, pool, bands, firmness)

    if settings.fit.selection == "greedy":
        return greedy_ladder(
            regression,
            data.y,
            budget.prices(pool),
            budget.price_limit,
            noisy=pa.noisy,
            uncertainty=pa.target_error,
            rich=bool(pa.uncertainty and pa.uncertainty.power("unexplained") > pa.uncertainty.power("noise")),
            reweigh=balanced,
        )

    # Only the transmitter is cheap enough to call for every threshold.
    plant = pa.plant if pa.kind == "transmitter" and settings.fit.fit_target != "post_inverse" else None

    def error(w: Complex) -> float:
        return float(np.linalg.norm((plant(w) - data.x if plant else w - data.y)[data.rows]))

    return threshold_ladder(regression.equations(data.y).compensator(), data.x, error)

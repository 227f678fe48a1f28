"""The cheapest core that meets a specification, in bit-true arithmetic on held-out data."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from vldpd.designing.ladder import fit_ladder, resolved_structure
from vldpd.designing.largest import largest_design
from vldpd.designing.scoring import outcome, scored
from vldpd.designing.shortfall import check_specification, doubtful, is_unseen, with_shortfall
from vldpd.model.fitting.selection import Ladder
from vldpd.model.form.compensator import Compensator
from vldpd.model.plan import Plan
from vldpd.model.plan.pipeline.estimate import lane_needs
from vldpd.model.plan.timing import Clocking
from vldpd.model.quantizer import narrowing_for
from vldpd.model.remarks import log
from vldpd.model.sizing.budget import nearest_plan
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord, Outcome
from vldpd.records.settings import Settings, Specification

MARGIN_DB = 0.3  # kept where the budget allows, since another stretch of signal scores a little differently
_MULTIPLIER_LUTS = 500  # about what an ECP5-85F has for each of its multipliers
# How far floating point may pass the targets, to pay for shorter words.
_SPARE_DB = (0.15, 0.5, 1.0, 2.0, 3.5)
_SLOPE_TAPS = (4095, 1023, 511, 255, 127, 63, 31, 15, 7)
_SHORT_CURVATURE = 5
_BISECTIONS = 4


def cost(plan: Plan, clocking: Clocking = Clocking()) -> int:
    """In LUTs of the part, which its flip-flops may fill first."""
    needs = lane_needs(plan.graph, clocking)
    return (
        plan.graph.family.cells.part_luts(needs.luts, needs.flip_flops) + _MULTIPLIER_LUTS * needs.multipliers
    )


@dataclass(frozen=True, eq=False)
class _Candidate:
    settings: Settings
    model: Compensator
    plan: Plan

    @property
    def cost(self) -> int:
        return cost(self.plan, self.settings.core_options.clocking)


def _cheapest(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda each: each.cost)


def _spare_db(wanted: Specification, result: Outcome) -> float:
    """By how much a result passes: the figure with its margin, and all of its range."""
    return min(wanted.margin_db(result.score) - MARGIN_DB, wanted.margin_db(result.cautious))


def _narrowest(
    pa: Characterization, settings: Settings, model: Compensator, floating: Outcome
) -> Iterator[_Candidate]:
    """Plans that pass, from a bisection on the rounding noise around what the targets leave room for."""
    wanted, bands = settings.specification, settings.amplifier.bands()
    room = min(10 ** (goal / 10) - 10 ** (got / 10) for got, goal in wanted.pairs(floating.cautious))
    # The noise is white, and only the part in the band counts.
    guess = 10 * math.log10(room / bands.main)
    guess = min([guess, *(each.noise_limit_db(bands) + 5 for each in pa.back_off)])
    low, high = guess - 9, guess + 7
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        tried = settings.updated(narrowing_db=narrowing_for(model, 10 ** (middle / 10)))
        plan = nearest_plan(model, tried.words, tried.clocked_budget, pa.training.x)
        passes = _spare_db(wanted, outcome(pa, tried, plan.apply(pa.trial.x))) >= 0
        passes = passes and all(each.spared_by(plan.apply, model.apply, bands) for each in pa.back_off)
        low, high = (middle, high) if passes else (low, middle)
        if passes and tried.clocked_budget.load(plan) <= 1:
            yield _Candidate(tried, model, plan)


def _candidates(pa: Characterization, settings: Settings, ladder: Ladder) -> list[_Candidate]:
    """More terms allow shorter words, so several rungs above the first that passes are tried."""

    @cache
    def floating(rung: int) -> Outcome:
        return outcome(pa, settings, ladder.rung(rung).apply(pa.reduced_trial))

    def margin(rung: int) -> float:
        return _spare_db(settings.specification, floating(rung))

    found: list[_Candidate] = []
    rungs = {min(bisect_left(range(ladder.size), spare, key=margin), ladder.size - 1) for spare in _SPARE_DB}
    for rung in sorted(rung for rung in rungs if margin(rung) > 0):
        here = list(_narrowest(pa, settings, ladder.rung(rung), floating(rung)))
        if found and here and _cheapest(here).cost > 1.1 * _cheapest(found).cost:
            break
        found += here
    return found


def cheapest_design(pa: Characterization, settings: Settings) -> DesignRecord:
    """Search taps, terms and word lengths. If nothing passes, the best design within the budget says why."""
    check_specification(pa, settings)
    widest = replace(settings, compensator=resolved_structure(pa, settings.compensator, settings.budget))
    ladder = fit_ladder(pa, widest)
    log.info("searching for the cheapest core that meets the targets")
    hopeless = is_unseen(pa, settings) or doubtful(pa, settings) is not None
    found = [] if hopeless else _candidates(pa, widest, ladder)
    longest = widest.compensator.slope_taps or 0
    if settings.compensator.slope_taps is None and not hopeless:
        for taps in (each for each in _SLOPE_TAPS if each < longest):
            shorter = widest.updated(slope_taps=taps)
            more = _candidates(pa, shorter, fit_ladder(pa, shorter))
            if found and not more:
                break
            found += more
    curved = found and any(each.name == "curvature" for each in _cheapest(found).model.branches)
    if curved and settings.compensator.curvature_taps > _SHORT_CURVATURE:
        shorter = _cheapest(found).settings.updated(curvature_taps=_SHORT_CURVATURE)
        found += _candidates(pa, shorter, fit_ladder(pa, shorter))
    if found:
        best = _cheapest(found)
        return scored(pa, best.settings, best.model, best.plan)

    return with_shortfall(largest_design(pa, settings, ladder))

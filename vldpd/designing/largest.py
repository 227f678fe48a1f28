"""The best design that a budget buys, and the smaller ones below it."""

import numpy as np

from vldpd.designing.scoring import outcome, scored
from vldpd.model.fitting.selection import Ladder
from vldpd.model.remarks import log
from vldpd.model.sizing.budget import highest_rung, plan_within
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord, FrontierPoint
from vldpd.records.settings import Settings

_FRONTIER_POINTS = 6  # each costs a quantization and a call of the plant


def frontier_below(
    pa: Characterization, settings: Settings, ladder: Ladder, top: int
) -> tuple[FrontierPoint, ...]:
    points = []
    for rung in sorted({int(k) for k in np.geomspace(1, max(top, 1), _FRONTIER_POINTS) if k < top - 1}):
        plan = plan_within(ladder.rung(rung), settings.words, settings.clocked_budget, pa.training.x)
        result = outcome(pa, settings, plan.apply(pa.trial.x))
        points.append(
            FrontierPoint(settings.clocked_budget.needs(plan).multipliers, plan.multiplications, result.score)
        )
    return tuple(points)


def largest_design(pa: Characterization, settings: Settings, ladder: Ladder) -> DesignRecord:
    """The best design that the budget buys."""
    x = pa.training.x
    log.info("quantizing")
    top = highest_rung(ladder, settings.words, settings.clocked_budget, x)
    model = ladder.rung(top)
    plan = plan_within(model, settings.words, settings.clocked_budget, x)
    if (
        top == ladder.size - 1
        and settings.clocked_budget.load(plan) < 0.7
        and settings.fit.selection == "greedy"
    ):
        pa.remarks.note("left part of the budget unused: held-out data shows no gain from more terms")
    return scored(pa, settings, model, plan, frontier_below(pa, settings, ladder, top))

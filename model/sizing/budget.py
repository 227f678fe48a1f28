"""Hardware budgets, and the search for the largest compensator that fits one."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from vldpd.model.arrays import Complex, loudest
from vldpd.model.errors import InputError
from vldpd.model.fitting.prices import (
    FABRIC,
    FIXED_LUTS,
    PLAIN,
    Prices,
    Tariff,
    loadable_tariff,
    mixed_tariff,
)
from vldpd.model.fitting.selection import Ladder
from vldpd.model.form.branches import Branch
from vldpd.model.form.compensator import Compensator
from vldpd.model.form.reduction import Reduction
from vldpd.model.form.structures import Pool
from vldpd.model.plan import Plan
from vldpd.model.plan.allocation import constants_by_cost, on_multipliers, with_fewer_blocks
from vldpd.model.plan.families import FAMILIES, FamilyName
from vldpd.model.plan.pipeline.estimate import Needs, lane_needs
from vldpd.model.plan.timing import MOST_CLOCKS_PER_SAMPLE, Clocking
from vldpd.model.quantizer import PEAK_SAMPLES, quantize
from vldpd.model.quantizer.words import WordLengths

LUTS_PER_MULTIPLIER = 80
_LOOK_ON = 10  # rungs
_LUTS_PER_MULTIPLICATION = 30  # about the least that a design takes, all told


@dataclass(frozen=True)
class Budget:
    """What one lane may take, and its clock. `multiplications` counts those by constants too.

    `luts` without `flip_flops` stands for a part of that many LUTs, whose flip-flops are a limit too.
    """

    multipliers: Annotated[int, Meta(ge=0, le=5000)] = 150
    luts: Annotated[int, Meta(ge=0)] | None = None
    multiplications: Annotated[int, Meta(ge=0)] | None = None
    target: FamilyName = "ecp5"
    shift_add: bool = True
    reloadable: bool = False
    memories: Annotated[int, Meta(ge=0)] | None = None  # block RAMs
    flip_flops: Annotated[int, Meta(ge=0)] | None = None
    clocks_per_sample: Annotated[int, Meta(ge=1, le=MOST_CLOCKS_PER_SAMPLE)] = 1
    clock_mhz: Annotated[float, Meta(ge=0.1, le=2000)] | None = None

    @property
    def clocking(self) -> Clocking:
        return Clocking(self.clocks_per_sample, self.clock_mhz)

    @property
    def products(self) -> int:
        """How many the multipliers can make for each sample."""
        return self.multipliers * self.clocks_per_sample

    def beside(self, reduction: Reduction | None) -> "Budget":
        """About what crest factor reduction leaves to the predistorter, for selection's prices."""
        if reduction is None:
            return self
        taken = reduction.products(self.reloadable)
        return replace(
            self,
            multipliers=max(self.products - taken, 0),
            clocks_per_sample=1,
            luts=max(self.lut_limit - LUTS_PER_MULTIPLIER * taken, 0),
            multiplications=self.multiplications and max(self.multiplications - taken, 0),
        )

    def needs(self, plan: Plan) -> Needs:
        return lane_needs(plan.graph, self.clocking)

    @property
    def lut_limit(self) -> int:
        """`luts`, or by default 80 for each product and at least 4,000."""
        return max(LUTS_PER_MULTIPLIER * self.products, 4000) if self.luts is None else self.luts

    @property
    def _tariff(self) -> tuple[Tariff, float]:
        """The prices for term selection, in the resource that will run out first, and the amount of that resource."""
        cap = math.inf if self.multiplications is None else self.multiplications
        if not self.shift_add:
            return PLAIN, min(self.products, cap)
        if self.reloadable:
            tariff, limit = loadable_tariff(self.products, self.lut_limit, self.memories)
            return tariff, min(limit, 2 * cap)
        tariff, limit = mixed_tariff(self.products, self.lut_limit)
        if cap <= self.lut_limit / _LUTS_PER_MULTIPLICATION and cap <= 3 * self.products:
            return PLAIN, cap
        return tariff, min(limit, 2 * cap)

    @property
    def price_limit(self) -> float:
        """In the units of `prices`: no set of coefficients that costs more can fit the budget."""
        return self._tariff[1]

    def prices(self, pool: Pool) -> Prices:
        return Prices(pool, self._tariff[0])

    def share(self, branch: Branch) -> float:
        """About the largest share of any limit that the branch's filters on both rails take."""
        limits = [] if self.shift_add else [self.products]
        limits += [] if self.multiplications is None else [self.multiplications]
        in_fabric = 2 * FABRIC.filter(branch) / max(self.lut_limit - FIXED_LUTS, 1)
        return max([in_fabric, *(2 * PLAIN.filter(branch) / max(limit, 1) for limit in limits)])

    def _use(self, plan: Plan) -> dict[str, tuple[int, int | None]]:
        needs = self.needs(plan)
        luts = needs.luts
        if self.luts is not None and self.flip_flops is None:
            luts = plan.graph.family.cells.part_luts(luts, needs.flip_flops)
        return {
            "multipliers": (needs.multipliers, self.multipliers),
            "luts": (luts, self.lut_limit),
            "multiplications": (plan.multiplications, self.multiplications),
            "memories": (needs.block_memories, self.memories),
            "flip_flops": (needs.flip_flops, self.flip_flops),
        }

    def load(self, plan: Plan) -> float:
        """The largest share that the plan takes of any limit. Up to 1 it fits the budget."""
        return max((used + 1) / (limit + 1) for used, limit in self._use(plan).values() if limit is not None)

    def check(self, plan: Plan) -> None:
        """Raise an error that gives the smallest budget which holds the plan, unless this one does."""
        short = {key: use for key, use in self._use(plan).items() if use[1] is not None and use[0] > use[1]}
        needs = self.needs(plan)
        wider = replace(self, multipliers=needs.multipliers)
        if "multipliers" in short and "luts" in short and short["luts"][0] <= wider.lut_limit:
            del short["luts"]
        if short:
            given = " and ".join(
                f"{limit} {key.replace('luts', 'LUTs').replace('_', '-')}"
                for key, (_, limit) in short.items()
            )
            needed = ", ".join(f"{key} = {used}" for key, (used, _) in short.items())
            if "luts" in short and short["luts"][0] > needs.luts:
                needed += f", as a part that size has the {needs.flip_flops} flip-flops that the core takes"
            raise InputError(f"a budget of {given} cannot be met; the smallest that can is {needed}")


@lru_cache(maxsize=16)
def _quantized(
    model: Compensator,
    words: WordLengths,
    target: FamilyName,
    shift_add: bool,
    reloadable: bool,
    folded: bool,
    x: bytes,
) -> Plan:
    samples = np.frombuffer(x, np.complex128)
    return quantize(
        model, words, samples, FAMILIES[target], shift_add=shift_add, reloadable=reloadable, folded=folded
    )


def nearest_plan(model: Compensator, words: WordLengths, budget: Budget, x: Complex) -> Plan:
    """The plan that fits the budget with fewest multipliers, or else the one that comes nearest.

    Constants move from adders to spare multipliers, the costliest first: those that are worth a multiplier
    in any case, and then as many as the LUTs demand. Tables move from block RAM to LUTs as far as `memories`
    demands. The output is the same either way.
    """
    samples = np.asarray(loudest(x, PEAK_SAMPLES), np.complex128).tobytes()
    adders = _quantized(
        model, words, budget.target, budget.shift_add, budget.reloadable, budget.clocking.folded, samples
    )
    if budget.memories is not None and (blocks := budget.needs(adders).block_memories - budget.memories) > 0:
        adders = replace(adders, graph=with_fewer_blocks(adders.graph, blocks))
    ranked = constants_by_cost(adders.graph)[: max(budget.products - adders.multipliers, 0)]
    count = sum(luts > LUTS_PER_MULTIPLIER for _, luts in ranked)
    while True:
        moved = {name for name, _ in ranked[:count]}
        plan = replace(adders, graph=on_multipliers(adders.graph, moved)) if count else adders
        excess = budget.needs(plan).luts - budget.lut_limit
        if excess <= 0 or count == len(ranked):
            return plan
        while excess > 0 and count < len(ranked):
            excess, count = excess - ranked[count][1], count + 1


def plan_within(model: Compensator, words: WordLengths, budget: Budget, x: Complex) -> Plan:
    """The plan of `model`, or an error that gives the budget it needs."""
    plan = nearest_plan(model, words, budget, x)
    budget.check(plan)
    return plan


def highest_rung(ladder: Ladder, words: WordLengths, budget: Budget, x: Complex) -> int:
    """The index of a compensator in `ladder` that fits the budget, while the next larger one does not.

    If none fits, the smallest that corrects anything is returned, so that the error can name the budget it
    needs. The load grows almost linearly with the index, so interpolation finds it in a few trials.
    """
    low, high, loads = 0, ladder.size, {0: 0.1}
    trial = high - 1
    while high - low > 1:
        loads[trial] = budget.load(nearest_plan(ladder.rung(trial), words, budget, x))
        low, high = (trial, high) if loads[trial] <= 1 else (low, trial)
        if high - low > 1:
            share = (1 - loads[low]) / (loads[high] - loads[low])
            share = min(max(share, 0.2), 0.8) if len(loads) > 4 else share
            trial = min(max(low + round(share * (high - low)), low + 1), high - 1)
    # A loadable core's terms trade multipliers for tables in coarse steps, so a larger one may fit again.
    for trial in range(high + 1, min(high + _LOOK_ON * budget.reloadable, ladder.size)):
        if budget.load(nearest_plan(ladder.rung(trial), words, budget, x)) <= 1:
            low = trial
    return max(low, min(ladder.size - 1, 1))

"""The search to a specification, against conventional fixed-point designs that meet the same one.

python benchmarks/specification.py [--arena]    several minutes; --arena takes longer, and needs the extra `arena`

Both baselines have one word length for signals, coefficients and taps, and constants rounded to the nearest and
built from shifts and adds. In the first, products and accumulators keep full precision and each sum is rounded
once. In the second, the accumulators have a length of their own, as short as the specification allows. Each is
searched over word lengths, numbers of terms and filter lengths for the lowest cost, as the search counts it.
The baselines need no margin, while the search keeps 0.3 dB. Costs are the plan's estimates.
"""

import argparse
from bisect import bisect_left
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from vldpd.designing.build import build_design
from vldpd.designing.cheapest import cost
from vldpd.designing.ladder import fit_ladder
from vldpd.designing.scoring import outcome
from vldpd.inputs.from_plant import characterize_plant
from vldpd.inputs.from_settings import characterize
from vldpd.model.arrays import Complex
from vldpd.model.form.compensator import Compensator
from vldpd.model.plan import Plan
from vldpd.model.sizing.budget import nearest_plan
from vldpd.records.characterization import Characterization
from vldpd.records.settings import Settings

COMMON_WORDS = ("monomial_bits", "coefficient_bits", "branch_bits", "tap_bits")
FULL_PRECISION = 96  # a ceiling only: an accumulator takes just the bits that its exact sum needs
WORD_BITS = range(4, 19)
ACCUMULATOR_BITS = range(4, 25)
SPARE_DB = (0.05, 0.3, 0.6, 1, 2, 3, 5)  # by which floating point passes; more terms allow shorter words


class Baseline(NamedTuple):
    word_bits: int
    accumulator_bits: int
    plan: Plan


def margin_db(pa: Characterization, settings: Settings, played: Complex) -> float:
    return settings.specification.margin_db(outcome(pa, settings, played).score)


def shortest_words(pa: Characterization, settings: Settings, model: Compensator) -> Iterator[Baseline]:
    """The passing designs of one compensator, at the three shortest word lengths that have any."""

    def passing(word_bits: int, accumulator_bits: int) -> Baseline | None:
        lengths = dict.fromkeys(COMMON_WORDS, word_bits)
        words = settings.updated(narrowing_db=0, accumulator_bits=accumulator_bits, **lengths).words
        plan = nearest_plan(model, words, settings.clocked_budget, pa.training.x)
        passes = margin_db(pa, settings, plan.apply(pa.trial.x)) >= 0
        return Baseline(word_bits, accumulator_bits, plan) if passes else None

    # Error does not fall steadily with the word length, so every length is tried in turn.
    exact = filter(None, (passing(bits, FULL_PRECISION) for bits in WORD_BITS))
    for full in islice(exact, 3):
        yield full
        yield from islice(filter(None, (passing(full.word_bits, bits) for bits in ACCUMULATOR_BITS)), 1)


def baselines(pa: Characterization, settings: Settings) -> Iterator[Baseline]:
    ladder = fit_ladder(pa, settings)

    @cache
    def floating_margin_db(rung: int) -> float:
        return margin_db(pa, settings, ladder.rung(rung).apply(pa.trial.x))

    rungs = {bisect_left(range(ladder.size), spare, key=floating_margin_db) for spare in SPARE_DB}
    for rung in sorted({min(rung, ladder.size - 1) for rung in rungs}):
        if floating_margin_db(rung) >= 0:
            yield from shortest_words(pa, settings, ladder.rung(rung))


def compare(name: str, pa: Characterization, settings: Settings) -> None:
    design = build_design(pa, settings)
    plan, score, found = design.plan, design.fixed.score, design.settings.compensator
    lengths = {found.slope_taps}
    if found.structure == "paper" and found.slope_taps:
        lengths |= {found.slope_taps // 2, 2 * found.slope_taps + 1}
    rivals = [
        each
        for taps in lengths
        for each in baselines(pa, settings.updated(slope_taps=taps, curvature_taps=found.curvature_taps))
    ]
    print(f"{name}: EVM {score.evm_db:.2f} dB, ACLR {score.aclr_db and round(score.aclr_db, 2)} dB")
    print(f"  search: {plan.multipliers} multipliers, {plan.luts} LUT4")
    exact = [each for each in rivals if each.accumulator_bits == FULL_PRECISION]
    for label, group in (("full precision", exact), ("short accumulators", rivals)):
        bits, accumulator, rival = min(group, key=lambda each: cost(each.plan))
        print(
            f"  {label}: {bits}-bit words, accumulators up to {accumulator} bits, "
            f"{rival.multipliers} multipliers, {rival.luts} LUT4; the search saves "
            f"{1 - plan.luts / rival.luts:.0%} of the LUTs and {1 - cost(plan) / cost(rival):.0%} of the cost",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--arena", action="store_true")
    arguments = parser.parse_args()
    settings, pa = characterize(Settings())
    for evm in (-42, -50, -55):
        compare(f"reference case, EVM {evm}", pa, settings.updated(evm_db=evm))
    if arguments.arena:
        from arena_plant import Arena

        arena = Arena()
        settings = Settings().updated(**arena.settings)
        pa = characterize_plant(arena, arena.data["x_train"], settings)
        for evm, aclr in ((-42, -50), (-48, -51)):
            compare(f"Arena, EVM {evm}, ACLR {aclr}", pa, settings.updated(evm_db=evm, aclr_db=aclr))


if __name__ == "__main__":
    main()

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import vldpd
from support.amplifiers import band_limited, rapp
from support.models import random_model
from vldpd.designing.ladder import fit_ladder
from vldpd.designing.scoring import outcome
from vldpd.inputs.from_settings import characterize
from vldpd.model.errors import InputError
from vldpd.model.fitting.selection import Ladder
from vldpd.model.form.branches import slope
from vldpd.model.quantizer.words import WordLengths
from vldpd.model.sizing.budget import Budget, highest_rung, plan_within
from vldpd.records.settings import Settings

X = band_limited(2048, 0, bandwidth=0.9)
MODEL = replace(random_model(1, count=24), residual=1e-6)
WORDS = WordLengths()


def test_the_default_fabric():
    assert [Budget(count).lut_limit for count in (0, 50, 64, 150)] == [4000, 4000, 5120, 12000]
    assert Budget(luts=0).lut_limit == 0


@pytest.mark.parametrize("shift_add", [False, True])
@pytest.mark.parametrize("key", ["multipliers", "luts", "multiplications"])
def test_the_error_gives_the_smallest_budget(key, shift_add):
    budget = Budget(luts=20000, flip_flops=20000, shift_add=shift_add)
    with pytest.raises(InputError, match=r"a budget of 2 \w+ cannot be met") as error:
        plan_within(MODEL, WORDS, replace(budget, **{key: 2}), X)
    smallest = int(re.search(rf"the smallest that can is {key} = (\d+)$", str(error.value))[1])
    assert getattr(plan_within(MODEL, WORDS, replace(budget, **{key: smallest}), X), key) == smallest
    with pytest.raises(InputError):
        plan_within(MODEL, WORDS, replace(budget, **{key: smallest - 1}), X)


@pytest.mark.parametrize(("target", "per_lut"), [("ecp5", 1), ("ice40", 1), ("xcup", 2)])
def test_luts_alone_stand_for_a_part_with_its_flip_flops(target, per_lut):
    budget = Budget(target=target, shift_add=False, clock_mhz=400)
    needs = budget.needs(plan_within(MODEL, WORDS, budget, X))
    part = -(-needs.flip_flops // per_lut)
    assert part > needs.luts
    plan_within(MODEL, WORDS, replace(budget, luts=part), X)
    plan_within(MODEL, WORDS, replace(budget, luts=needs.luts, flip_flops=needs.flip_flops), X)
    with pytest.raises(InputError, match=f"luts = {part}, .* {needs.flip_flops} flip-flops"):
        plan_within(MODEL, WORDS, replace(budget, luts=part - 1), X)


def test_an_error_names_every_limit_that_must_rise():
    with pytest.raises(InputError) as error:
        plan_within(MODEL, WORDS, Budget(1, 100, 3), X)
    advice = {key: int(value) for key, value in re.findall(r"(\w+) = (\d+)", str(error.value))}
    assert plan_within(MODEL, WORDS, Budget(**advice), X).multipliers == advice["multipliers"]


def test_spare_multipliers_stand_in_for_luts_and_change_no_word():
    roomy = plan_within(MODEL, WORDS, Budget(), X)
    tight = plan_within(MODEL, WORDS, Budget(luts=roomy.luts - 200, flip_flops=10**5), X)
    assert tight.luts <= roomy.luts - 200
    assert roomy.multipliers < tight.multipliers < roomy.multipliers + 20
    assert np.array_equal(tight.apply(X), roomy.apply(X))


@pytest.mark.parametrize("cap", [0, 3, 10, 25, 1000])
def test_the_highest_rung_is_found(cap):
    ladder = Ladder(len(MODEL.coefficients) + 1, lambda k: MODEL.with_coefficients(MODEL.coefficients[:k]))
    words, budget = WordLengths(narrowing_db=0), Budget(cap, 20000, shift_add=False)
    roomy = replace(budget, multipliers=1000)
    fits = [k for k in range(ladder.size) if plan_within(ladder.rung(k), words, roomy, X).multipliers <= cap]
    assert highest_rung(ladder, words, budget, X) == max(*fits, 1)


@cache
def design(**budget):
    return vldpd.design(rapp, band_limited(6000, 0), bandwidth=0.2, structure="gmp", **budget)


def test_shifts_and_adds_buy_linearity_with_the_same_multipliers():
    plain, fabric = design(multipliers=12, shift_add=False), design(multipliers=12)
    assert max(plain.plan.multipliers, fabric.plan.multipliers) <= 12
    assert fabric.plan.luts <= 4000
    assert fabric.fixed.score.nmse_db < plain.fixed.score.nmse_db - 3


def test_a_budget_too_small_for_any_term_is_an_error():
    x, keys = band_limited(1024, 0), {"structure": "mp", "memory": 0, "shift_add": False}
    with pytest.raises(InputError, match=r"the smallest that can is multipliers = (\d+)") as error:
        vldpd.design(rapp, x, multipliers=1, **keys)
    smallest = int(str(error.value).split()[-1])
    assert vldpd.design(rapp, x, multipliers=smallest, **keys).plan.multipliers == smallest


def test_the_cap_on_multiplications_is_used_and_kept():
    assert 16 <= design(multiplications=20).plan.multiplications <= 20


def test_a_filter_s_share_is_that_of_the_scarcest_resource():
    long = slope(1023)
    assert Budget().share(long) == Budget(0, 12000).share(long) < 0.25
    assert Budget(luts=2500).share(long) > 1
    assert Budget(64, 12000, shift_add=False).share(long) == Budget(multiplications=64).share(long) == 0.5


@cache
def reference_pa():
    return characterize(Settings().updated(samples=2048))[1]


def reference_error_db(**keys):
    pa, settings = reference_pa(), Settings().updated(**keys)
    ladder = fit_ladder(pa, settings)
    model = ladder.rung(highest_rung(ladder, WORDS, settings.budget, pa.training.x))
    return outcome(pa, settings, model.apply(pa.trial.x)).score.evm_db


def test_a_small_budget_gets_a_filter_that_leaves_room_for_terms():
    """With 7 taps no budget passes −42.5 dB, and with 255 this one stops at −39.5."""
    assert reference_error_db(multipliers=32, shift_add=False) < -44


def test_eight_multipliers_come_near_the_floor_of_a_short_filter():
    assert reference_error_db(slope_taps=7, multipliers=8) < -41


@pytest.mark.parametrize("luts", [1000, 4000, 10**6])
def test_a_few_multipliers_are_spent_however_many_luts_there_are(luts):
    x = band_limited(2048, 0, bandwidth=1)
    made = vldpd.design(lambda u: u - 0.1 * u * abs(u) ** 2, x, structure="mp", multipliers=8, luts=luts)
    assert made.fixed.score.evm_db < made.bare.score.evm_db - 25

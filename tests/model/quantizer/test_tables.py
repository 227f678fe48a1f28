from dataclasses import replace

import numpy as np
import pytest

from support.amplifiers import band_limited
from support.random_plans import start
from support.table_models import FRESH, LEVELS, TRAINING, mixed_model, one_table, smooth_amplifier
from vldpd import InputError
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import adjacent_leakage_db, nmse_db
from vldpd.model.form.branches import DIRECT
from vldpd.model.form.compensator import Coefficient, Compensator
from vldpd.model.form.terms import Factor, Term, delayed, slow
from vldpd.model.noise import noise_budget
from vldpd.model.plan import Interpreter
from vldpd.model.plan import operations as op
from vldpd.model.plan.simplify import simplified
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths
from vldpd.model.sizing.budget import Budget, plan_within


def error_db(model, plan, x=FRESH):
    return nmse_db(model.apply(x)[64:-64], plan.apply(x)[64:-64])


def leakage_db(predistorter, x=FRESH):
    return max(adjacent_leakage_db(smooth_amplifier(predistorter.apply(x)), Bands(0.2, 0.2)))


def sizes(plan):
    return [len(a.operation.entries) for a in plan.graph.nodes if isinstance(a.operation, op.Table)]


def test_the_address_is_a_floating_point_code():
    builder, i, _ = start(8)
    square = builder.multiply("square", i, i)
    code = op.Compand(point=9, mantissa=2, bits=5)
    graph = builder.finish([builder.node("code", code, builder.node("doubled", op.Shift(1), square))])
    rails = np.arange(128)
    starts = [0, 1, 2, 3] + [m << e for e in range(7) for m in (4, 5, 6, 7)]
    wanted = np.searchsorted(starts, rails**2 // 16, side="right") - 1
    assert Interpreter(graph).run(np.stack([rails, rails], axis=1))[:, 0].tolist() == wanted.tolist()
    assert (code.expanded(np.arange(32.0)) * 512).tolist() == starts


def test_one_table_takes_five_multipliers_and_linearizes_a_smooth_amplifier():
    plan = plan_within(one_table(), WordLengths(), Budget(multipliers=6), TRAINING)
    assert leakage_db(one_table()) < -75 and leakage_db(plan) < -72
    assert (plan.multipliers, plan.multiplications) == (5, 5) and plan.luts < 700


@pytest.mark.parametrize("addressing", ["companded", "power", "magnitude"])
def test_each_doubling_gains_6_db_or_with_interpolation_12(addressing):
    def figures(size, interpolation):
        words = WordLengths(20, output_bits=20, table_size=size, table_addressing=addressing, narrowing_db=0)
        plan = quantize(one_table(), replace(words, table_interpolation=interpolation), TRAINING)
        assert set(sizes(plan)) == {size} and plan.multipliers == 5 + 2 * interpolation
        return error_db(one_table(), plan)

    assert figures(64, False) - figures(256, False) == pytest.approx(12, abs=1.5)
    assert figures(16, True) - figures(32, True) > 7 and figures(32, True) < figures(128, False)


@pytest.mark.parametrize("seed", range(3))
def test_tables_in_sums_and_ahead_of_filters_follow_the_model(seed):
    model = mixed_model(seed)
    plan = quantize(model, WordLengths(), TRAINING)
    assert error_db(model, plan) < -72 and error_db(model, plan, 1.3 * FRESH) < -70
    narrow = quantize(replace(model, residual=1e-5), WordLengths(), TRAINING, shift_add=True)
    assert error_db(model, narrow) < -70 and narrow.luts < plan.luts + 400
    assert min(sizes(narrow)) < min(sizes(plan))


@pytest.mark.parametrize("seed", range(12))
def test_no_word_leaves_its_range(seed):
    rng = np.random.default_rng(seed)
    words = WordLengths(
        *rng.integers(4, 25, size=7).tolist(),
        narrowing_db=[0.1, 40, 0][seed % 3],
        table_size=[16, 128][seed // 6],
        table_addressing=["companded", "power", "magnitude"][seed // 2 % 3],
        table_interpolation=bool(seed % 2),
    )
    plan = quantize(replace(mixed_model(seed), residual=1e-5), words, TRAINING[:1024], shift_add=True)

    def check(node, values):
        assert node.format.low <= values.min() <= values.max() <= node.format.high, node.name

    top = 1 << words.input_bits - 1
    codes = np.concatenate(
        [np.full((2000, 2), -top), rng.integers(-top, top, (500, 2)), np.zeros((500, 2), int)]
    )
    assert np.array_equal(Interpreter(simplified(plan.graph)).run(codes, check), plan.run(codes))


def test_a_held_envelope_rises_at_once_and_falls_with_its_time_constant():
    model = Compensator((Coefficient(Term((Factor(0, "held", 512),), "x"), "re", 1.0),), (DIRECT,), LEVELS)
    x = np.full(2000, 0.1 + 0j)
    x[1003] = 0.6
    for output in (model.apply(x), quantize(model, WordLengths(), TRAINING).apply(x)):
        held = (output / x).real - 1
        assert held[[1002, 1003, 1004]] == pytest.approx([0.01, 0.36, 0.36], abs=1e-3)
        assert held[1003 + 512] == pytest.approx(0.01 + 0.35 / np.e, rel=0.02)


def test_past_the_limit_the_gain_stands_still():
    x = np.linspace(1.02 * LEVELS.limit, 0.85, 50) * np.exp(0.7j)
    gains = quantize(one_table(), WordLengths(), TRAINING).apply(x) / x
    assert np.abs(gains - gains[0]).max() < 1e-4


def test_tables_leave_block_memory_as_the_budget_demands():
    def plan(**budget):
        return plan_within(mixed_model(), WordLengths(table_size=512), Budget(**budget), TRAINING)

    free, short = plan(), plan(memories=2)
    assert free.block_memories > short.block_memories == 2 and short.luts > free.luts
    assert np.array_equal(free.apply(FRESH), short.apply(FRESH))
    with pytest.raises(InputError, match="the smallest that can is luts"):
        plan(memories=0, luts=free.luts)


def test_the_noise_budget_names_a_coarse_address():
    plan = quantize(one_table(), WordLengths(table_size=64, narrowing_db=0), TRAINING)
    worst = noise_budget(plan, FRESH)[0]
    assert worst.node == "table_code"
    assert worst.error_db == pytest.approx(error_db(one_table(), plan), abs=1.5)


@pytest.mark.parametrize(("span", "attack", "delay"), [(64, 64, 0), (4096, 16, 3), (16384, 256, -2)])
def test_a_slow_envelope_follows_bursts_and_returns_to_zero(span, attack, delay):
    term = Term(delayed(slow(span, attack), delay), "x")
    model = Compensator((Coefficient(term, "re", 2.0),), (DIRECT,), LEVELS, residual=1e-5)
    x = band_limited(40000, 2, rms=0.2) * np.repeat([1, 0.2, 1, 0, 0.6], 8000)
    plan = quantize(model, WordLengths(), x, shift_add=True)
    assert nmse_db(x, model.apply(x)) > -30 and error_db(model, plan, x) < -72
    assert plan.multipliers == 4
    codes, stream = plan.encode(x), plan.stream()
    assert np.array_equal(
        np.concatenate([stream(part) for part in np.split(codes, [3, 4, 1001])]), plan.run(codes)
    )

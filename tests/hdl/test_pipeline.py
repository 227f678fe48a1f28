import numpy as np
import pytest

from support.random_plans import random_plan, small_plan, start
from vldpd import to_verilog
from vldpd.hdl.interface import read_interface
from vldpd.hdl.pipeline import schedule
from vldpd.model.plan import Interpreter
from vldpd.model.plan import operations as op
from vldpd.model.plan.families import FAMILIES
from vldpd.model.plan.pipeline.rewriting import chain_delays
from vldpd.model.plan.resources import line_pieces
from vldpd.model.plan.simplify import simplified
from vldpd.model.plan.timing import Clocking
from vldpd.records.settings import Settings

EVERY_REGISTER = Clocking(clock_mhz=140)


@pytest.mark.parametrize("seed", range(20))
def test_passes_keep_the_words_and_operands_come_in_time(seed):
    plan = random_plan(seed)
    word = plan.graph.inputs[0].format
    codes = np.random.default_rng(seed).integers(word.low, word.high, (400, 2), endpoint=True)
    pipeline = schedule(plan.graph, clocking=EVERY_REGISTER)
    assert np.array_equal(Interpreter(pipeline.graph).run(codes), plan.run(codes))
    for node in pipeline.graph.nodes:
        for operand in node.operands:
            assert (
                pipeline.stages[operand] + pipeline.graph.implementation(node).clocks
                <= pipeline.stages[node.name]
            )


def test_taps_share_one_line():
    builder, i, q = start()
    total = builder.total("total", [builder.delay(i, samples) for samples in (100, 3, 40)])
    graph = chain_delays(builder.finish([total, q]))
    assert [node.operation.samples for node in graph.nodes if isinstance(node.operation, op.Delay)] == [
        3,
        37,
        60,
    ]


def test_the_narrow_side_of_a_node_waits():
    builder, i, q = start()
    slow = i
    for _ in range(6):
        slow = builder.node("slow", op.Negate(), slow)
    wide = builder.multiply("wide", q, q)
    narrow = builder.node("narrow", op.Round(12, "half_up"), builder.delay(i, 1))
    pipeline = schedule(
        builder.finish([builder.node("sum", op.Add(), slow, narrow), wide]), clocking=EVERY_REGISTER
    )
    assert pipeline.depth == 8
    assert (pipeline.stages["narrow"], pipeline.stages["wide"]) == (2, 8)


def test_equal_products_at_other_binary_points_are_built_once():
    builder, i, _ = start()
    graph = simplified(builder.finish([builder.scale("a", i, 77, 3), builder.scale("b", i, 77, 9)]))
    assert graph["b"].operation == op.Shift(-6)


@pytest.mark.parametrize(
    ("target", "length", "width", "pieces"),
    [
        ("ecp5", 2, 16, [1, 1]),
        ("ecp5", 4, 16, [4]),
        ("ecp5", 4, 2, [1] * 4),
        ("ecp5", 23, 16, [17, 6]),
        ("xc7", 3, 16, [1] * 3),
        ("xc7", 34, 2, [33, 1]),
        ("ice40", 9, 16, [1] * 9),
    ],
)
def test_a_chain_of_registers_goes_into_luts_where_that_pays(target, length, width, pieces):
    assert line_pieces(length, width, FAMILIES[target].cells) == pieces


@pytest.mark.parametrize(
    ("keys", "clock_mhz"),
    [
        ({}, None),
        ({"sample_rate": 1}, None),
        ({"sample_rate": 61.44e6}, 61.44),
        ({"sample_rate": 30.72e6, "clocks_per_sample": 4}, 122.88),
        ({"sample_rate": 491.52e6, "lanes": 4}, 122.88),
        ({"sample_rate": 245.76e6, "target": "xc7"}, 245.76),
        ({"sample_rate": 1e6}, 42),
        ({"sample_rate": 800e6}, None),
        ({"sample_rate": 61.44e6, "clock_mhz": 100}, 100),
    ],
    ids=str,
)
def test_the_default_clock_follows_the_sample_rate(keys, clock_mhz):
    settings = Settings().updated(**keys)
    assert settings.core_options.clock_mhz == settings.clocked_budget.clock_mhz == pytest.approx(clock_mhz)


def test_a_file_tells_its_clock_and_one_with_none_has_every_register():
    plan = small_plan()
    default, given = to_verilog(plan), to_verilog(plan, clock_mhz=125)
    earlier = default.replace("// Clock ", "//")
    assert [read_interface(text, plan).options.clock_mhz for text in (default, given, earlier)] == [
        None,
        125,
        140,
    ]

"""What each operation declares, and the FPGA family that a plan carries."""

from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from support.random_plans import random_plan, rebuilt, small_plan, start
from vldpd import load_plan
from vldpd.hdl.pipeline import schedule
from vldpd.model.plan import Interpreter
from vldpd.model.plan import operations as op
from vldpd.model.plan.families import FAMILIES, FamilyName
from vldpd.model.plan.node import Operation, SampleBlock, integer_type
from vldpd.model.plan.pipeline.estimate import lane_needs
from vldpd.model.plan.pipeline.stages import lay_out
from vldpd.model.plan.timing import Clocking

MEMBERS = ("key", "arity", "stateful", "result", "evaluation", "implementation", "noise")
FROZEN = Path(__file__).parents[2] / "frozen"


@pytest.mark.parametrize("missing", MEMBERS)
def test_an_incomplete_operation_cannot_be_defined(missing):
    members = {name: getattr(op.Negate, name) for name in MEMBERS if name != missing}
    with pytest.raises(TypeError, match=f"Follower must declare {missing};"):
        type("Follower", (Operation,), members)


def test_no_two_operations_share_a_key():
    assert list(op.OPERATIONS.values()) == [kind for kind in op.KINDS if kind.key]


def test_exactly_the_stateful_operations_depend_on_the_order_of_samples():
    rng, seen, ordered = np.random.default_rng(0), set(), set()
    for seed in range(4):
        graph = schedule(random_plan(seed, longest_delay=20, loadable=True).graph, 1 + seed % 2).graph
        word, words = graph.inputs[0].format, {}
        codes = rng.integers(word.low, word.high, (200, len(graph.inputs)), endpoint=True)
        Interpreter(graph).run(codes, lambda node, values, words=words: words.update({node.name: values}))
        for node in (node for node in graph.nodes if node.operands):
            kernel, bits, lag = node.operation.evaluation(graph.context(node))
            # Restarted in the middle of the signal, only a node with state gives other words.
            late = [words[name][100:].astype(integer_type(bits)) for name in node.operands]
            try:
                again = kernel(
                    SampleBlock(100, iter(()), [each.value for each in graph.loadables], False), *late
                )
                same = np.array_equal(again.astype(words[node.name].dtype), words[node.name][100:])
            except ValueError:  # a recursion that starts in the middle can leave its range
                same = False
            seen.add(type(node.operation))
            if lag or not same:
                ordered.add(type(node.operation))
    assert seen == {kind for kind in op.KINDS if kind.arity}
    assert ordered == {kind for kind in op.KINDS if kind.stateful}


def test_the_estimate_and_the_pipeline_follow_the_declared_clocks(monkeypatch):
    def figures(coefficient):
        """Of another plan each time, which no cache holds."""
        graph, clocking = small_plan(coefficient).graph, Clocking(clock_mhz=140)
        return lay_out(graph, clocking).depth, lane_needs(graph, clocking).flip_flops

    depth, flip_flops = figures(1239)
    declared = op.Square.implementation
    monkeypatch.setattr(
        op.Square, "implementation", lambda *args: declared(*args)._replace(steps_ns=(1.0,) * 13)
    )
    deeper, more = figures(1241)
    assert deeper == depth + 10 and more > flip_flops


@pytest.mark.parametrize(("target", "clocks"), [("ecp5", 3), ("ice40", 2), ("xc7", 3), ("xcup", 3)])
def test_a_product_takes_its_familys_clocks(target, clocks):
    builder, i, q = start()
    builder.family = FAMILIES[target]
    graph = builder.finish([builder.multiply("product", i, q)])
    assert lay_out(graph, Clocking(clock_mhz=1000)).depth == 1 + clocks


@pytest.mark.parametrize("target", get_args(FamilyName))
def test_a_stored_plan_keeps_its_family(target, tmp_path):
    rebuilt(small_plan(), FAMILIES[target]).save(tmp_path / "plan.json")
    assert load_plan(tmp_path).graph.family is FAMILIES[target]


def test_the_frozen_plans_keep_their_luts():
    """The estimate decides which design fits a budget, so a change to it changes designs."""
    plans = [load_plan(FROZEN / name) for name in ("plans/fixed.json", "plans/loadable.json", "folder")]
    assert [plan.luts for plan in plans] == [710, 1731, 966]

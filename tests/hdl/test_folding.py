"""Folded cores, and cores that are pipelined for a clock: the same words from less hardware."""

import math
import random

import numpy as np
import pytest
from amaranth.sim import Simulator

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, rapp
from support.checking import check
from support.loadable_plans import loadable_plan
from support.random_plans import product_plan, random_plan, small_plan
from support.table_models import TRAINING, small_table_model
from vldpd.fpga.synthesis import synthesize
from vldpd.model.plan import Interpreter
from vldpd.model.plan.cost import multipliers
from vldpd.model.plan.families import FAMILIES
from vldpd.model.plan.pipeline.estimate import lane_needs
from vldpd.model.plan.pipeline.registers import logic_ns
from vldpd.model.plan.pipeline.rewriting import split_products
from vldpd.model.plan.pipeline.stages import lay_out
from vldpd.model.plan.simplify import simplified
from vldpd.model.plan.timing import Clocking
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths

CASES = [
    {"clocks_per_sample": 2},
    {"clocks_per_sample": 3, "tready": False},
    {"clocks_per_sample": 4, "lanes": 2, "clock_mhz": 50},
    {"clock_mhz": 20, "tready": False},
    {"clock_mhz": 100, "lanes": 4},
    {"clocks_per_sample": 5, "clock_mhz": 10, "tready": False},
]


@pytest.mark.parametrize("options", CASES, ids=str)
def test_random_plans_give_their_words(options, tmp_path):
    seed = CASES.index(options)
    check(random_plan(100 + seed, longest_delay=40, loadable=seed % 3 == 2), tmp_path, commits=4, **options)


def test_sixty_four_clocks_in_the_compiled_harness(tmp_path):
    check(small_plan(), tmp_path, "verilator", clocks_per_sample=64, tready=False, samples=50_001)


@pytest.mark.parametrize("family", ["ice40", "xc7"])
def test_loadable_tables_across_commits(family, tmp_path):
    plan = quantize(
        small_table_model(), WordLengths(table_size=16), TRAINING, FAMILIES[family], reloadable=True
    )
    check(plan, tmp_path, clocks_per_sample=4, tready=family == "xc7", commits=8)


@pytest.mark.parametrize("seed", range(6))
def test_split_products_give_the_same_words_from_as_many_multipliers(seed):
    graph = simplified(product_plan(seed).graph)
    split, codes = split_products(graph), np.random.default_rng(seed).integers(-(2**63), 2**63, (50, 2))
    assert np.array_equal(Interpreter(split).run(codes), Interpreter(graph).run(codes))
    assert max(len(split.implementation(node).products) for node in split.nodes) == 1
    assert multipliers(split) <= multipliers(graph)


@pytest.mark.parametrize("seed", range(12))
def test_no_path_is_longer_than_the_clock_allows(seed):
    rng = random.Random(seed)
    clocking = Clocking(rng.choice([1, 1, 3, 8]), rng.choice([15, 40, 62, 90]))
    pipeline = lay_out(simplified(random_plan(seed, loadable=True).graph), clocking)
    room, arrivals = logic_ns(pipeline.graph, clocking), {}
    for node in pipeline.graph.nodes:
        own, start = pipeline.registers[node.name], pipeline.start(node)
        before = max((arrivals[name] for name in node.operands if pipeline.stages[name] == start), default=0)
        assert all(pipeline.stages[name] <= start for name in node.operands)
        assert not (before and own.entry_ns) or before + own.entry_ns <= room
        arrivals[node.name] = own.exit_ns + before * (not own.clocks and not node.operation.stateful)


def test_synthesis_finds_the_shared_multipliers_and_fewer_flip_flops():
    plan = loadable_plan()
    whole, folded, slow = (
        synthesize(vldpd.to_verilog(plan, **each))
        for each in ({"clock_mhz": 140}, {"clocks_per_sample": 4}, {"clock_mhz": 40})
    )
    assert (
        folded.multipliers
        == math.ceil(whole.multipliers / 4)
        == lane_needs(plan.graph, Clocking(4)).multipliers
    )
    assert folded.luts < 1.3 * whole.luts + 300 and slow.flip_flops < 0.55 * whole.flip_flops
    for cells, clocking in ((folded, Clocking(4)), (slow, Clocking(1, 40))):
        needs = lane_needs(plan.graph, clocking)
        assert (needs.luts, needs.flip_flops) == pytest.approx((cells.luts, cells.flip_flops), rel=0.3)


@pytest.mark.parametrize(("gaps", "flagged"), [([4, 5, 7, 4, 6, 9, 4], 0), ([4, 5, 3, 9], 1)])
def test_without_tready_the_latency_is_fixed_and_a_fast_source_is_flagged(gaps, flagged):
    core, times, seen = vldpd.Core(small_plan(), tready=False, clocks_per_sample=4), np.cumsum(gaps), []

    async def bench(context):
        for clock in range(times[-1] + core.latency + 2):
            context.set(core.samples.valid, clock in times)
            seen.append(context.get(core.words.valid))
            await context.tick()
        assert context.get(core.too_fast) == flagged

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert np.array_equal(np.flatnonzero(seen), times + core.latency)
    assert "// Spacing       4 clocks" in vldpd.to_verilog(small_plan(), tready=False, clocks_per_sample=4)


@pytest.mark.parametrize(
    "options",
    [{"clocks_per_sample": each} for each in (0, 65, 2.5, True)]
    + [{"clock_mhz": each} for each in (0, 62e6, "62")],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(vldpd.InputError, match=f"{next(iter(options))} cannot be"):
        vldpd.to_verilog(small_plan(), **options)


def test_a_folded_budget_buys_more_terms_and_flip_flops_limit_them(tmp_path):
    x, fresh = band_limited(4096, 1), band_limited(4096, 2)
    quick = {"structure": "gmp", "multipliers": 4, "bandwidth": 0.2, "shift_add": False}
    plain, folded = (vldpd.design(rapp, x, **quick, clocks_per_sample=each) for each in (1, 8))
    before, after = (error_db(fresh, rapp(each.plan.apply(fresh))) for each in (plain, folded))
    assert plain.plan.multipliers <= 4 < folded.plan.multipliers <= 32 and after < before - 10
    most = lane_needs(folded.plan.graph, Clocking(8)).flip_flops // 2
    held = vldpd.design(rapp, x, **quick, clocks_per_sample=8, flip_flops=most)
    assert lane_needs(held.plan.graph, Clocking(8)).flip_flops <= most

    held.write(tmp_path)
    assert (
        "none differs" in commands.succeed("verify", tmp_path, "--simulator", "icarus", "--samples", 64).out
    )
    commands.succeed("verilog", tmp_path, "--clocks-per-sample", 2, "--clock-mhz", 50)
    assert "every 2 clocks, with tready, pipelined for 50 MHz" in (tmp_path / "report.html").read_text()
    assert "-period 20.000" in (tmp_path / "vldpd_core.xdc").read_text()


def test_a_study_varies_the_clocking(tmp_path):
    vary = {"clocks_per_sample": [1, 4], "clock_mhz": [30, 130]}
    settings = {"structure": "mp", "multipliers": 8, "bandwidth": 0.2}
    rows = vldpd.sweep(
        vary, plant=rapp, stimulus=band_limited(2048, 1), folder=tmp_path, workers=0, **settings
    ).rows
    assert all(row["multipliers"] <= 8 for row in rows)
    assert (
        rows[0]["flip_flops"] < rows[1]["flip_flops"]
        and rows[0]["latency_clocks"] < rows[1]["latency_clocks"]
    )

"""Every layout of the tables gives the plan's words, and with `restore_on_reset=False` no reset tears a commit."""

from dataclasses import replace

import pytest
from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator

from support.checking import check
from support.random_plans import start
from vldpd import CheckError, Core, to_verilog
from vldpd.hdl import loading, register_map
from vldpd.hdl.interface import read_interface
from vldpd.model.plan import Plan
from vldpd.model.plan import operations as op
from vldpd.model.plan.bank import TableLayout, table_layout
from vldpd.model.plan.families import FAMILIES
from vldpd.sim.verify import verify


def staged_plan():
    """A table, a register and another table, which a commit reaches at different stages."""
    builder, i, q = start(8)
    total = builder.node("index", op.LowBits(2, False), i)
    total = builder.node("early", op.LoadableTable(1, "early", 6, 7, (1, 2, 3, 4)), total)
    total = builder.node("sum", op.Add(), total, builder.node("offset", op.Loadable(0, "offset", 6, 7, 1)))
    index = builder.node("late_index", op.LowBits(2, False), total)
    late = builder.node("late", op.LoadableTable(5, "late", 6, 7, (5, 6, 7, 8)), index)
    return Plan(builder.finish([total, late, builder.node("never", op.Outside(-200, 200), q)]), 8)


PLAN = staged_plan()


@pytest.mark.parametrize(
    ("target", "size", "lanes", "restoring", "lasting"),
    [("xc7", 1024, 4, 8, 5), ("xc7", 1024, 1, 3, 2), ("ecp5", 256, 2, 2, 2), ("ice40", 256, 1, 6, 4)],
)
def test_the_block_rams_of_a_table(target, size, lanes, restoring, lasting):
    table, cells = op.LoadableTable(0, "gain", 16, 15, (0,) * size), FAMILIES[target].cells
    layouts = (table_layout(table, lanes, cells, restore) for restore in (True, False))
    assert [each.block_memories(table, lanes, cells) for each in layouts] == [restoring, lasting]


@pytest.mark.parametrize(
    ("banks", "restore", "lanes"), [(2, True, 2), (1, True, 4), (1, False, 2), (2, False, 1)]
)
def test_each_layout_across_commits_and_resets(banks, restore, lanes, monkeypatch, tmp_path):
    monkeypatch.setattr(loading, "table_layout", lambda *_: TableLayout(banks, rom=restore))
    check(PLAN, tmp_path, lanes=lanes, restore_on_reset=restore, commits=8)


@pytest.mark.parametrize(("size", "marked"), [(16, False), (1024, True)])
def test_the_designed_entries_of_a_large_table_stay_in_block_ram(size, marked, monkeypatch):
    monkeypatch.setattr(loading, "table_layout", lambda *_: TableLayout(1, rom=True))
    builder, i, q = start(12)
    index = builder.node("index", op.LowBits(size.bit_length() - 1, False), i)
    gain = builder.node("gain", op.LoadableTable(0, "gain", 12, 11, (0, 1) * (size // 2)), index)
    plan = Plan(builder.finish([gain, q, builder.node("never", op.Outside(-200, 200), q)]), 12)
    assert ('rom_style = "block"' in to_verilog(plan)) == marked


def test_verify_holds_a_core_to_what_its_header_says_of_reset(tmp_path):
    header, body = (to_verilog(PLAN, restore_on_reset=each).partition("`timescale") for each in (False, True))
    (tmp_path / "core.v").write_text(text := "".join([header[0], *body[1:]]))
    assert not read_interface(text, PLAN).options.restore_on_reset
    with pytest.raises(CheckError, match="commits and bypass"):
        verify(PLAN, tmp_path / "core.v", simulator="icarus", samples=1, commits=4)


@pytest.mark.parametrize(("clocks_per_sample", "reset_clocks"), [(1, 1), (3, 1), (3, 25)])
def test_a_reset_in_any_clock_of_a_commit_leaves_one_whole_set(clocks_per_sample, reset_clocks):
    core = Core(PLAN, tready=False, clocks_per_sample=clocks_per_sample, restore_on_reset=False)
    m, bus, codes, outcomes = Module(), core.bus, [[k, 0] for k in range(4)], set()
    m.domains.sync, m.submodules.core = (domain := ClockDomain("sync")), core

    async def write(context, offset, value, clocks=200):
        """The clocks until the response rose, or 0 if it has not within that many."""
        for wire, level in ((bus.awaddr, offset), (bus.wdata, value), (bus.wstrb, 15), (bus.bready, 1)):
            context.set(wire, level)
        for clock in range(clocks):
            context.set(bus.awvalid, clock == 0)
            context.set(bus.wvalid, clock == 0)
            await context.tick()
            if context.get(bus.bvalid):
                return clock + 1
        context.set(bus.awvalid, 0)
        context.set(bus.wvalid, 0)
        return 0

    async def words(context):
        seen = []
        for clock in range(clocks_per_sample * len(codes) + core.latency):
            sample, wait = divmod(clock, clocks_per_sample)
            context.set(core.samples.valid, not wait and sample < len(codes))
            context.set(core.samples.payload.i, sample)
            await context.tick()
            if context.get(core.words.valid):
                seen.append([context.get(core.words.payload.i), context.get(core.words.payload.q)])
        return seen

    async def bench(context):
        shadow = list(PLAN.coefficients.words)

        def wanted():
            return PLAN.loaded(replace(PLAN.coefficients, words=tuple(shadow))).run(codes).tolist()

        for moment in range(1, core.latency + 2 * clocks_per_sample + 14):
            old = wanted()
            for index in (0, 1 + moment % 4, 5 + moment % 4):
                shadow[index] = (shadow[index] + 5) % 23
                assert await write(context, register_map.coefficient_offset(index), shadow[index])
            await context.tick()
            taken = await write(context, register_map.COMMIT.offset, 1, moment)
            for _ in range(moment - taken if taken else 0):
                await context.tick()
            context.set(domain.rst, 1)
            for _ in range(reset_clocks):
                await context.tick()
            context.set(domain.rst, 0)
            assert await words(context) == (wanted() if taken else old)
            # The shadow has survived too, and the copy after a commit has not been cut short.
            assert await write(context, register_map.COMMIT.offset, 1)
            assert await words(context) == wanted() != old
            outcomes.add(bool(taken))

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert outcomes == {False, True}

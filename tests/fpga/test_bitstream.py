"""`vldpd bitstream`, with the real tools."""

import json
import re
import shlex
from dataclasses import replace

import pytest
from amaranth.build import Clock, Resource
from amaranth_boards.icebreaker import ICEBreakerPlatform

from support.altered_cores import export
from support.commands import contents, succeed, vldpd
from support.random_plans import finish, small_plan, start
from support.simulated_board import simulated_board
from vldpd.fpga import bitstream, boards
from vldpd.fpga.synthesis import Synthesis
from vldpd.fpga.tools import run_in
from vldpd.outputs.bundle import read_core

QUICK = ("--set", "samples=2048", "--set", "slope_taps=7", "--set", "curvature_taps=0", "--no-verify")


class Overclocked(ICEBreakerPlatform):
    resources = (
        Resource("clk12", 0, *ICEBreakerPlatform.resources[0].ios, Clock(250e6)),
        *ICEBreakerPlatform.resources[1:],
    )


def plain_plan():
    builder, *rails = start(8)
    return finish(builder, rails, 8)


def wide_products(count):
    builder, i, q = start(18)
    products = [builder.multiply("product", i, builder.delay(q, k)) for k in range(count)]
    return finish(builder, [builder.total("sum", products[:2]), builder.total("sum", products[2:])], 16)


def refusal(folder, board, status=2):
    before = contents(folder)
    ran = vldpd("bitstream", folder, "--board", board, "-q")
    assert (ran.status, ran.err.count("\n")) == (status, 1), ran
    assert contents(folder) == before
    return ran.err


@pytest.fixture
def no_tools(monkeypatch):
    monkeypatch.setattr(bitstream, "synthesize", lambda *_, **__: pytest.fail("a build began"))


@pytest.fixture
def add_board(monkeypatch):
    def add(**changes):
        board = replace(boards.find_board("icebreaker"), name="mine", **changes)
        monkeypatch.setattr(boards, "BOARDS", [*boards.BOARDS, board])

    return add


def test_the_advised_budget_gives_a_bitstream_whose_netlist_works(tmp_path, monkeypatch):
    folder = tmp_path / "my design"
    said = refusal(export(folder, wide_products(10)), "icebreaker")
    assert re.search(r"by estimate it needs 10 multipliers of 8, [\d,]+ LUTs of 5,280", said)
    succeed("run", "-o", folder, *shlex.split(re.search("`(.*?)`", said)[1]), *QUICK)

    monkeypatch.setattr("vldpd.outputs.bundle._BOARD_TRANSFERS", 100)  # gates are slow to simulate
    results, synthesize = [], bitstream.synthesize
    monkeypatch.setattr(
        bitstream, "synthesize", lambda *a, **k: results.append(synthesize(*a, **k)) or results[-1]
    )
    ran = succeed("bitstream", folder, "--board", "icebreaker")
    assert float(re.search(r"board's 12 MHz: nextpnr estimates ([\d.]+) MHz", ran.out)[1]) > 12
    assert "PASS at 12.00 MHz" in (folder / "vldpd_core_icebreaker.log").read_text()
    data = (folder / "vldpd_core_icebreaker.bin").read_bytes()
    assert b"\x7e\xaa\x99\x7e" in data[:64] and len(data) > 100_000  # the iCE40's preamble, and a UP5K's size

    (tmp_path / "netlist.json").write_text(results[-1].netlist)
    script = "read_json netlist.json; splitnets; opt_clean -purge; write_verilog -noattr cells.v"
    assert run_in(tmp_path, "yosys", ["-q", "-p", script])[0] is None
    with simulated_board(tmp_path, "icebreaker", (tmp_path / "cells.v").read_text()) as board:
        assert board.led == "pass"
        succeed("board-test", folder, "--port", board.port, "--samples", 2, "--timeout", 60)


def test_a_netlist_with_an_undriven_multiplier_is_refused(tmp_path, monkeypatch):
    cell = {"type": "SB_MAC16", "connections": {"A": [2, 3], "B": ["x", "x"]}}
    netlist = json.dumps({"modules": {"top": {"cells": {"second": cell}}}})
    monkeypatch.setattr(bitstream, "synthesize", lambda *_, **__: Synthesis({}, "ice40", netlist=netlist))
    assert "undriven" in refusal(export(tmp_path, plain_plan()), "icebreaker", status=1)


@pytest.mark.parametrize(
    ("cells", "status", "message"),
    [(5400, 2, "by nextpnr it needs"), (5000, 1, "could not route the design (ERROR")],
)
def test_nextpnr_gives_up(tmp_path, monkeypatch, cells, status, message):
    log = f"Info: \t         ICESTORM_LC:    {cells}/   5280   99%\n"
    monkeypatch.setattr(
        bitstream, "synthesize", lambda *_, **__: Synthesis({}, "ice40", netlist='{"modules": {}}')
    )
    monkeypatch.setattr(bitstream, "_verilog_of", lambda _: "")
    monkeypatch.setattr(bitstream, "run_in", lambda *_: ("ERROR: Unable to place cell", log))
    assert message in refusal(export(tmp_path, plain_plan()), "icebreaker", status)


def test_a_missed_clock_writes_nothing(tmp_path, add_board, monkeypatch):
    monkeypatch.setattr(boards, "Overclocked", Overclocked, raising=False)
    add_board(platform="vldpd.fpga.boards:Overclocked")
    said = refusal(export(tmp_path, plain_plan()), "mine", status=1)
    assert re.search(r"reaches \d\d\.\d MHz, but the mine runs at 250 MHz", said)


def test_the_budget_is_for_each_lane(tmp_path, no_tools):
    plan = small_plan()
    said = refusal(export(tmp_path, plan, "--lanes", 4), "icebreaker")
    assert f"needs {4 * plan.multipliers} multipliers of 8" in said
    assert "--target ice40 --multipliers 2 --luts" in said


def test_too_few_luts_or_memories(tmp_path, add_board, no_tools):
    add_board(chip={"multipliers": 8, "luts": 5280, "block_memories": 0})
    assert "a shorter `slope_taps`" in refusal(export(tmp_path, plain_plan()), "mine")
    add_board(chip={"multipliers": 8, "luts": 300, "block_memories": 30})
    assert "LUTs of 300" in refusal(tmp_path, "mine")


def test_wide_products_are_counted_as_the_chip_builds_them(tmp_path):
    said = refusal(export(tmp_path, wide_products(4)), "icebreaker")
    assert "12 multipliers of 8, and its plan is for 18×18 multipliers where the chip has 16×16" in said


def test_bad_input(tmp_path, no_tools):
    export(tmp_path, plain_plan())
    assert "did you mean 'ulx3s-85f'" in refusal(tmp_path, "ulx3s")
    small_plan().save(tmp_path / "plan.json")
    assert "not an export of the plan.json beside it" in refusal(tmp_path, "icebreaker")
    (tmp_path / "vldpd_core.v").unlink()
    assert "no such file; run `vldpd verilog`" in refusal(tmp_path, "icebreaker")


def test_a_missing_tool_is_named_before_the_build(tmp_path, no_tools, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    monkeypatch.setattr("vldpd.fpga.tools._from_pip", lambda _: None)
    assert "pip install 'vldpd[fpga]'" in refusal(export(tmp_path, plain_plan()), "icebreaker")


def test_a_new_board_needs_only_an_entry(tmp_path):
    chip = {"multipliers": 72, "luts": 43848, "block_memories": 108}
    board = boards.Board("ulx3s-45f", "amaranth_boards.ulx3s:ULX3S_45F_Platform", "ecp5", chip=chip)
    project = bitstream.prepare(read_core(export(tmp_path, plain_plan()))[0], board, 100)
    assert (project.route[0], project.clock_mhz) == ("nextpnr-ecp5", 25)
    assert 'LOCATE COMP "uart_0__tx__io" SITE "L4"' in project.files["top.lpf"]

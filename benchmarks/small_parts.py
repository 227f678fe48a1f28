"""Cores for small FPGAs: folded, pipelined for a slow clock, on a Pluto and an iCEBreaker, and beside an open peer.

    python benchmarks/small_parts.py -o DIR [PART ...]     all five parts take about 15 minutes

Every core is verified against its plan first. Exits 1 if a limit is missed. Needs the extras `arena` and `fpga`.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from amplifiers import case

import vldpd
from vldpd.cli import main as command
from vldpd.fpga.routing import route
from vldpd.fpga.synthesis import Synthesis, synthesize
from vldpd.hdl.options import CoreOptions
from vldpd.model.fitting.least_squares import Regression
from vldpd.model.form.branches import DIRECT
from vldpd.model.form.structures import Pool, gain_table
from vldpd.model.form.terms import Term
from vldpd.model.plan.families import FAMILIES
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths
from vldpd.sim.verify import verify

Limits = Iterator[tuple[str, float, float]]  # each figure with its name, and the most that it may be
ARENA_FLIP_FLOPS = {120: 9000, 62: 8900}  # the most, by the clock in MHz
# SEU-MSLab/MP in Yosys 0.71 for xc7. It has no commit, no read-back and no designed tables for reset.
PEER = {"multipliers": 56, "luts": 1712, "flip_flops": 2954, "block_memories": 32}
# How many times the peer's count a core may take, with and without `restore_on_reset`.
OVER_PEER = {"multipliers": (1, 1), "luts": (1.5, 1.5), "flip_flops": (1.5, 1.5), "block_memories": (3, 1.25)}


def built(
    plan: vldpd.Plan, folder: Path, target: str = "ecp5", netlist: bool = False, **options: Any
) -> Synthesis:
    path = folder / "core.v"
    path.write_text(vldpd.to_verilog(plan, **options))
    verify(plan, path, samples=256, commits=4)
    cells = synthesize(path.read_text(), target=target, netlist=netlist)
    needs = CoreOptions(**options).needs(plan)
    counts = (cells.multipliers, cells.luts, cells.flip_flops, cells.block_memories)
    print(
        f"  {options}: multipliers, LUTs, flip-flops, block RAMs {counts}; one lane's estimate {tuple(needs)}",
        flush=True,
    )
    return cells


def arena_design(folder: Path, **budget: Any) -> tuple[vldpd.Design, float]:
    """With its ACLR on the test split. It is kept in `folder`."""
    from arena_plant import Arena

    arena = Arena()
    if not folder.exists():
        vldpd.design(arena, arena.data["x_train"], **arena.settings, **budget).write(folder)
    design = vldpd.load_design(folder)
    return design, arena.judge(design.plan.apply(arena.data["x_test"]), "test")["aclr_db"]


def folding(folder: Path) -> Limits:
    bench = case("wiener-hammerstein")
    plans = {
        "the Arena core": arena_design(folder / "core64", multipliers=64)[0].plan,
        "a GMP with no shift-add": vldpd.design(
            bench.amplifier, bench.x, **bench.settings, structure="gmp", multipliers=48, shift_add=False
        ).plan,
    }
    for name, plan in plans.items():
        whole, folded = (built(plan, folder, clocks_per_sample=clocks) for clocks in (1, 4))
        yield (
            f"{name} at 4 clocks a sample, multipliers",
            folded.multipliers,
            math.ceil(whole.multipliers / 4) + 1,
        )
        yield f"{name} at 4 clocks a sample, LUT4", folded.luts, 1.3 * whole.luts + 300


def clock(folder: Path) -> Limits:
    plan = arena_design(folder / "core64", multipliers=64)[0].plan
    for clock_mhz, most in ARENA_FLIP_FLOPS.items():
        cells = built(plan, folder, netlist=True, clock_mhz=clock_mhz)
        yield f"the Arena core for {clock_mhz} MHz, flip-flops", cells.flip_flops, most
        yield "its period, ns", 1000 / route(cells).clock_mhz, 1000 / clock_mhz


def pluto(folder: Path) -> Limits:
    bench = case("doherty-two-path")
    budget = {"target": "xc7", "multipliers": 8, "luts": 1700, "clock_mhz": 61.44, "reloadable": True}
    words = {"full_scale": 0.5, "output_bits": 12, "tready": False}
    design = vldpd.design_from_capture(
        bench.x, bench.capture(bench.x, 50, 0), **bench.settings, **budget, **words
    )
    yield "a Pluto core on OpenDPD's Doherty, ACLR", bench.truth(design.plan.apply).aclr_db, -60
    for tracking in (False, True):
        design.write(out := folder / "pluto", verify=True)
        command(["verilog", str(out), "-q", "--tracking" if tracking else "--no-tracking"])
        text = "".join((out / f"vldpd_core{part}.v").read_text() for part in ("", "_crossing", "_ad936x"))
        cells = synthesize(text, "vldpd_core_ad936x", target="xc7")
        name = "with its wrapper and bus" + ", and tracking" * tracking
        print(f"  {name}: {cells.flip_flops} flip-flops, {cells.block_memories} block RAMs")
        yield f"{name}, DSP48", cells.multipliers, 8
        yield f"{name}, LUT6", cells.luts, 2000


def icebreaker(folder: Path) -> Limits:
    budget = {
        "target": "ice40",
        "multipliers": 8,
        "luts": 2100,
        "flip_flops": 2500,
        "input_bits": 12,
        "output_bits": 12,
        "narrowing_db": 1,
        "memories": 24,
        "clocks_per_sample": 4,
        "clock_mhz": 12,
    }
    _, aclr_db = arena_design(out := folder / "icebreaker", **budget)
    yield "an iCEBreaker core on the Arena, ACLR", aclr_db, -48
    yield "its check's exit status", command(["verify", str(out), "-q"]), 0
    yield "its bitstream's exit status", command(["bitstream", str(out), "--board", "icebreaker", "-q"]), 0


def peer(folder: Path) -> Limits:
    """A memory polynomial of four tables of 1,024 entries, as the peer is."""
    bench = case("wiener-hammerstein")
    pa = vldpd.design(bench.amplifier, bench.x, **bench.settings, structure="table", multipliers=5).pa
    terms = [term for k in range(4) for term in (Term((), "x", k), *gain_table(k, k, 16))]
    data = pa.training
    model = (
        Regression(Pool(tuple(terms), (DIRECT,)), pa.levels, data.x, data.stretches)
        .equations(data.y)
        .compensator()
    )
    model = replace(model, residual=10 ** (bench.truth(model.apply).nmse_db / 10))
    # Narrowing would spend three adders on cancelling the bias of its truncation.
    words = WordLengths(table_size=1024, table_addressing="power", narrowing_db=0, accumulator_bits=18)
    plan = quantize(model, words, data.x, FAMILIES["xc7"], reloadable=True)
    print(f"  ACLR {bench.truth(plan.apply).aclr_db:.1f} dBc")
    for column, restore in enumerate((True, False)):
        cells = built(plan, folder, "xc7", lanes=4, tready=False, restore_on_reset=restore)
        for name, count in PEER.items():
            title = f"four tables on four lanes, restore_on_reset={restore}, {name} (the peer: {count})"
            yield title, getattr(cells, name), count * OVER_PEER[name][column]


def main() -> None:
    parts = {each.__name__: each for each in (folding, clock, pluto, icebreaker, peer)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments, missed = parser.parse_args(), False
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", vldpd.VldpdWarning)
    for part in arguments.parts or parts:
        for name, value, most in parts[part](arguments.output):
            print(f"{name}: {value:g}, of at most {most:g}", flush=True)
            missed |= value > most
    sys.exit(missed)


if __name__ == "__main__":
    main()

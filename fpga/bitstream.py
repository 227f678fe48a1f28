"""From a core's Verilog to a board's bitstream.

The Amaranth platform supplies the pins, the clock, and the commands that route and pack. Synthesis is that of
`vldpd synth`.
"""

import json
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from vldpd.fpga.boards import Board
from vldpd.fpga.capacity import check_room, estimated_needs, multipliers_suit
from vldpd.fpga.synthesis import synthesize
from vldpd.fpga.tools import find_tool, first_call_note, run_in
from vldpd.fpga.top import Top
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.model.errors import CheckError


@dataclass(frozen=True)
class Project:
    """A top level that is ready to build. `files` hold its constraints; a command is a tool and its arguments."""

    top: str
    verilog: str
    files: Mapping[str, str]
    route: Sequence[str]
    pack: Sequence[str]
    clock_mhz: float


@dataclass(frozen=True)
class Bitstream:
    """`used` is what the top level takes of the chip, and `log` is nextpnr's."""

    data: bytes = field(repr=False)
    suffix: str
    used: Mapping[str, int]
    clock_mhz: float
    reached_mhz: float
    log: str = field(repr=False)


def prepare(core: ExportedCore, board: Board, transfers: int) -> Project:
    """The top level around `core`, with a self-test of `transfers`. Its Verilog leaves out the core's own."""
    top = "board" if core.name == "top" else "top"
    platform = board.new_platform()
    files = platform.prepare(Top(core, board, transfers), top, emit_src=False).files
    _, route, pack = json.loads(files[f"build_{top}.json"])["commands"]
    verilog = _verilog_of(files[f"{top}.il"])
    return Project(top, verilog, files, route, pack, platform.default_clk_frequency / 1e6)


def _verilog_of(rtlil: str) -> str:
    """Amaranth's own conversion pipes text to Yosys. On Windows that adds CRLF, which Yosys rejects."""
    script = "read_rtlil top.il; proc -nomux -norom; memory_collect; write_verilog -norename top.v"
    with tempfile.TemporaryDirectory(prefix="vldpd-") as scratch:
        folder = Path(scratch)
        (folder / "top.il").write_bytes(rtlil.encode())
        failure, _ = run_in(folder, "yosys", ["-q", "-p", script])
        if failure:
            raise CheckError(f"Yosys could not write the top level ({failure}); try another version of Yosys")
        return (folder / "top.v").read_text(encoding="utf-8")


def build(
    core: ExportedCore, verilog: str, board: Board, transfers: int, progress: Callable[[str], None]
) -> Bitstream:
    """Raises InputError as soon as the core is known not to fit, and CheckError if it misses the board's clock."""
    estimate = estimated_needs(core)
    check_room(core, board, estimate, "by estimate")
    project = prepare(core, board, transfers)
    router, packer = project.route[0], project.pack[0]
    find_tool(packer), find_tool(router)  # if one is missing, say so before the long steps
    if not multipliers_suit(core, board):
        mapped = synthesize(verilog, core.name, target=board.target, multipliers_only=True, progress=progress)
        check_room(core, board, {"multipliers": mapped.multipliers}, "by Yosys")

    source = f"{verilog}\n{project.verilog}"
    synthesis = synthesize(source, project.top, target=board.target, netlist=True, progress=progress)
    assert synthesis.netlist is not None
    _check_multipliers(synthesis.netlist)
    used = {name: getattr(synthesis, name) for name in estimate}
    check_room(core, board, used, "by Yosys")

    progress(f"routing for the {board.name}{first_call_note(router)}")
    with tempfile.TemporaryDirectory(prefix="vldpd-") as scratch:
        folder = Path(scratch)
        for name, text in {**project.files, f"{project.top}.json": synthesis.netlist}.items():
            (folder / name).write_bytes(text.encode())
        timing = [f"--freq={project.clock_mhz}", "--timing-allow-fail", "--report=report.json"]
        failure, log = run_in(folder, router, [*(a for a in project.route[1:] if a != "--quiet"), *timing])
        if placed := re.search(r"(?:ICESTORM_LC|TRELLIS_COMB): +(\d+)/", log):
            used["luts"] = int(placed[1])
            check_room(core, board, used, "by nextpnr")
        if failure:
            raise CheckError(f"nextpnr could not route the design ({failure}); lower the budget")
        reached_mhz = _reached_mhz(folder / "report.json")
        if reached_mhz < project.clock_mhz:
            raise CheckError(
                f"the design reaches {reached_mhz:.1f} MHz, but the {board.name} runs at {project.clock_mhz:g} MHz; "
                "lower the budget or the word lengths"
            )
        failure, _ = run_in(folder, packer, project.pack[1:])
        product = folder / next(each for each in project.pack if each.endswith((".bit", ".bin")))
        if failure:
            raise CheckError(f"{project.pack[0]} could not write the bitstream ({failure})")
        return Bitstream(product.read_bytes(), product.suffix, used, project.clock_mhz, reached_mhz, log)


def _check_multipliers(netlist: str) -> None:
    """Yosys gives no warning of the fault that `keep` on the products avoids, so look for its trace."""
    for module in json.loads(netlist)["modules"].values():
        for cell in module.get("cells", {}).values():
            if cell["type"] == "SB_MAC16" and "x" in cell["connections"]["A"] + cell["connections"]["B"]:
                raise CheckError(
                    "Yosys left the input of a multiplier undriven; try another version of Yosys"
                )


def _reached_mhz(report: Path) -> float:
    clocks = json.loads(report.read_text(encoding="utf-8"))["fmax"]
    return min(clock["achieved"] for clock in clocks.values())

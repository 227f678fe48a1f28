"""Synthesis with Yosys, for cell counts. They are estimates: nothing is placed or routed."""

import json
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from vldpd.fpga.targets import TARGETS, find_target
from vldpd.fpga.tools import find_tool, first_call_note, run_in
from vldpd.hdl.names import check_core_name
from vldpd.model.errors import CheckError

# A core that was made for another family lacks the `keep` that hdl/verilog.py gives an iCE40's products.
_KEEP_PRODUCTS = "setattr -set keep 1 t:$mul %co2:+[Y] w:* %i"

RESOURCE_NAMES = {
    "multipliers": "multipliers",
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "block_memories": "block memories",
}


@dataclass(frozen=True)
class Synthesis:
    """How many cells of each type a core takes. `netlist` is Yosys's JSON, if it was asked for."""

    cells: Mapping[str, int]
    target: str = "ecp5"
    tool: str = "Yosys"
    netlist: str | None = field(default=None, repr=False)

    def _count(self, units: Mapping[str, int]) -> int:
        return sum(
            each * count
            for pattern, each in units.items()
            for cell, count in self.cells.items()
            if re.fullmatch(pattern, cell)
        )

    @property
    def multipliers(self) -> int:
        return self.cells.get(TARGETS[self.target].multiplier, 0)

    @property
    def luts(self) -> int:
        """LUT sites, including those taken by carry chains and distributed RAM."""
        return self._count(TARGETS[self.target].luts)

    @property
    def flip_flops(self) -> int:
        return self._count(TARGETS[self.target].flip_flops)

    @property
    def block_memories(self) -> int:
        """Block RAMs, in units of 18 kbit, or of 4 kbit on iCE40."""
        return self._count(TARGETS[self.target].block_memories)


def synthesize(
    verilog: str,
    name: str = "vldpd_core",
    *,
    target: str = "ecp5",
    multipliers_only: bool = False,
    netlist: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Synthesis:
    """Synthesize the module `name` of the text `verilog`.

    `multipliers_only` stops once they are mapped, which is much quicker and leaves the other counts at 0.
    `netlist` keeps what `routing.route` needs.
    """
    check_core_name(name)
    family = find_target(target)
    find_tool("yosys")
    if progress:
        progress(f"synthesizing for {family.title} with Yosys{first_call_note('yosys')}")
    # The last step, `check`, spends most of its time on naming cells, which only a netlist's reader needs.
    stop = family.after_multipliers if multipliers_only else "check"
    script = [
        "read_verilog core.v",
        *([_KEEP_PRODUCTS] if target == "ice40" else []),
        f"{family.script} -top {name} -run :{stop}",
        "tee -q -o cells.json stat -json",
        *(["blackbox =A:whitebox", "write_json netlist.json"] if netlist else []),
    ]
    with tempfile.TemporaryDirectory(prefix="vldpd-") as scratch:
        folder = Path(scratch)
        (folder / "core.v").write_bytes(verilog.encode())
        failure, _ = run_in(folder, "yosys", ["-q", "-p", "; ".join(script)])
        if failure:
            raise CheckError(f"Yosys could not synthesize {name} ({failure}); export the Verilog again")
        statistics = json.loads((folder / "cells.json").read_text(encoding="utf-8"))
        kept = (folder / "netlist.json").read_text(encoding="utf-8") if netlist else None
    tool = " ".join(statistics["creator"].split()[:2])
    cells = statistics["design"]["num_cells_by_type"]
    cells.pop("$scopeinfo", None)  # what is left of each module's name
    return Synthesis(cells, target, tool, kept)

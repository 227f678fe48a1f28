"""Place and route with nextpnr, for the clock that a core reaches. It is the tool's estimate, from one seed."""

import json
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vldpd.fpga.synthesis import RESOURCE_NAMES, Synthesis
from vldpd.fpga.targets import TARGETS
from vldpd.fpga.tools import find_tool, first_call_note, run_in
from vldpd.model.errors import CheckError, InputError
from vldpd.model.programs import UnavailableError

_Json = dict[str, Any]
_WANTED_MHZ = 250  # beyond reach, so that the tool never stops trying
# At its default weights the heap placer leaves some multipliers far from their registers.
# The exponent must tell their paths from those through two adders, which are 0.7 times as long.
_HEAP_OPTIONS = ("--placer-heap-timingweight", "60", "--placer-heap-critexp", "10")


@dataclass(frozen=True)
class Routing:
    """`critical_path` names the cells at both ends of the slowest path between registers."""

    device: str
    placer: str
    seed: int
    clock_mhz: float
    critical_path: tuple[str, str]


def obstacle(synthesis: Synthesis) -> str | None:
    """Why these cells cannot be routed, or None if they can be tried."""
    target = TARGETS[synthesis.target]
    if target.device is None:
        return f"vldpd has no router for {target.title}"
    for resource, has in target.device.capacity.items():
        if (needs := getattr(synthesis, resource)) > has:
            return f"it needs {needs} {RESOURCE_NAMES[resource]}, and the {target.device.title} has {has}"
    try:
        find_tool(target.device.tool)
    except InputError as error:
        return str(error)
    return None


def route(
    synthesis: Synthesis,
    *,
    seed: int = 1,
    placer: str = "heap",
    progress: Callable[[str], None] | None = None,
) -> Routing:
    """Route what `synthesize(..., netlist=True)` gave. Paths to and from its ports are not timed."""
    target = TARGETS[synthesis.target]
    device = target.device
    if device is None or synthesis.netlist is None or obstacle(synthesis):
        raise InputError(f"cannot route this core: {obstacle(synthesis) or 'its netlist was not kept'}")
    if progress:
        progress(f"routing on the {device.title}, which takes minutes{first_call_note(device.tool)}")
    options = [*device.options, "--placer", placer, *(_HEAP_OPTIONS if placer == "heap" else ())]
    options += ["--seed", str(seed), f"--freq={_WANTED_MHZ}", "--timing-allow-fail"]
    design = _off_the_pins(synthesis.netlist)
    if device.places_twice and placer == "heap" and (synthesis.multipliers or synthesis.block_memories):
        placed = _nextpnr(device.tool, design, [*options, "--no-route", "--write"])
        _fix_sites(design, placed, "|".join([target.multiplier, *target.block_memories]))
    report = _nextpnr(device.tool, design, [*options, "--report"])
    paths = [each["path"] for each in report["critical_paths"] if "<async>" not in (each["from"], each["to"])]
    if not (report["fmax"] and paths):
        raise CheckError("nextpnr found no path between registers; export the Verilog again")
    slowest = max(paths, key=lambda path: sum(step["delay"] for step in path))
    start, end = (re.sub(r"^\$flatten\\", "", step["to"]["cell"]) for step in (slowest[0], slowest[-1]))
    clock_mhz = min(clock["achieved"] for clock in report["fmax"].values())
    return Routing(device.title, placer, seed, round(clock_mhz, 2), (start, end))


def _nextpnr(tool: str, design: _Json, options: list[str]) -> _Json:
    """The file that the last of the options writes."""
    with tempfile.TemporaryDirectory(prefix="vldpd-") as scratch:
        folder = Path(scratch)
        (folder / "netlist.json").write_bytes(json.dumps(design).encode())
        try:
            failure, _ = run_in(folder, tool, ["--json", "netlist.json", *options, "result.json"])
        except UnavailableError as error:  # as a CheckError, it leaves the caller the counts from synthesis
            raise CheckError(str(error)) from None
        if failure:
            raise CheckError(
                f"nextpnr could not route the core ({failure}); try another --placer, or --no-route"
            )
        result: _Json = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    return result


def _tops(design: _Json) -> list[_Json]:
    return [module for module in design["modules"].values() if "top" in module["attributes"]]


def _fix_sites(design: _Json, placed: _Json, cell_types: str) -> None:
    """Hold each cell whose type matches the pattern at the site that it has in `placed`.

    The heap placer moves a multiplier or a block RAM to a free site only after it has placed the registers around it,
    and that site can be in another row. With those cells held, a second placement draws the registers to them.
    """
    cells = {name: cell for module in _tops(design) for name, cell in module["cells"].items()}
    for module in placed["modules"].values():
        for name, cell in module["cells"].items():
            if name in cells and re.fullmatch(cell_types, cells[name]["type"]):
                cells[name]["attributes"]["BEL"] = cell["attributes"]["NEXTPNR_BEL"]


def _off_the_pins(netlist: str) -> _Json:
    """The netlist with no port but its clock, since a core has more port bits than a small part has pins."""
    design: _Json = json.loads(netlist)
    for module in _tops(design):
        module["ports"] = {name: port for name, port in module["ports"].items() if name == "aclk"}
    return design

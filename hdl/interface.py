"""What a Verilog file says of its own top module, so that the file decides and not the settings."""

import re
from dataclasses import dataclass

from vldpd.hdl.core import rail_bits
from vldpd.hdl.lanes import LANES
from vldpd.hdl.options import CoreOptions
from vldpd.model.plan import Plan


@dataclass(frozen=True)
class Interface:
    name: str = "vldpd_core"
    options: CoreOptions = CoreOptions()


def is_export(verilog: str) -> bool:
    """Whether the text starts as `to_verilog` starts it. A core's testbench does not."""
    return bool(re.match(r"// \w+: a digital predistorter,", verilog))


def stated_digest(verilog: str) -> str | None:
    """The SHA-256 of the plan that an export's header names."""
    found = re.search(r"^// Plan SHA-256 +([0-9a-f]{64})", verilog, re.MULTILINE)
    return found[1] if found else None


def read_interface(verilog: str, plan: Plan, name: str | None = None) -> Interface:
    """Of the module `name`, or else of the outermost one with an `s_axis_tdata`.

    What cannot be read keeps its default, and the tool that compiles the file then says what is wrong.
    """
    code = re.sub(r"//.*|/\*[\s\S]*?\*/", " ", verilog)
    modules = dict(re.findall(r"\bmodule\s+(\w+)([\s\S]*?)\bendmodule\b", code))
    widths = {
        module: int(found[1]) + 1
        for module, text in modules.items()
        if (found := re.search(r"\binput\s+(?:\w+\s*)?\[(\d{1,9}):0\]\s*s_axis_tdata\b", text))
    }
    if name is None:
        outermost = (top for top in widths if not re.search(rf"\b{top}\s+\w+\s*\(", code))
        name = next(outermost, Interface.name)
    if name not in widths:
        return Interface(name)
    lanes = widths[name] // (2 * rail_bits(plan.input_bits))
    ports = modules[name].partition(";")[0]
    spacing = re.search(r"^// Spacing +(\d{1,2}) clocks", verilog, re.MULTILINE)
    clock = re.search(r"^// Clock +(\d+\.\d+) MHz( by default)?", verilog, re.MULTILINE)
    # A file that states no clock is of an earlier release, which gave every operation all its registers.
    clock_mhz = float(clock[1]) if clock else plan.graph.family.top_mhz
    options = CoreOptions(
        lanes if lanes in LANES else 1,
        "m_axis_tready" in ports,
        int(spacing[1]) if spacing else 1,
        None if clock and clock[2] else clock_mhz,
        "feedback_tvalid" in ports,
        not re.search(r"^// Loaded set +survives a reset", verilog, re.MULTILINE),
    )
    return Interface(name, options)

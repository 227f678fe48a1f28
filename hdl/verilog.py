"""Exports a core as one self-contained Verilog-2005 file."""

from vldpd.hdl import comments
from vldpd.hdl.core import AxiCore
from vldpd.hdl.names import WRAPPER_ENDINGS, check_core_name
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.writer import Annotations, write_verilog
from vldpd.model.plan import Plan

# The style warnings of Verilator's -Wall that do not apply, each with its reason. None is about a width.
_WAIVERS = {
    "DECLFILENAME": "one file holds all the modules",
    "PROCASSINIT": "registers have power-up values, as FPGAs allow",
    "UNUSEDSIGNAL": "rounding drops low bits, and padding is ignored",
    "SYMRSVDWORD": "a signal may be named like a C++ keyword",
    "VARHIDDEN": "a signal may be named like an instance above it",
}


def to_verilog(
    plan: Plan,
    name: str = "vldpd_core",
    lanes: int = 1,
    *,
    tready: bool = True,
    clocks_per_sample: int = 1,
    clock_mhz: float | None = None,
    tracking: bool = False,
    restore_on_reset: bool = True,
) -> str:
    """The Verilog of a core whose top module is `name`. Every other module's name starts with `name`.

    The core takes `lanes` samples in each clock. With `tready=False` it has no back-pressure, and no such ports.
    With `clocks_per_sample` it takes them at most that often, and shares its multipliers. It has only the pipeline
    registers that `clock_mhz` needs, or else the family's default clock. `tracking` adds a capture buffer to a
    loadable core. With `restore_on_reset=False`, loaded coefficients survive a reset.
    """
    check_core_name(name, tracking=tracking)
    options = CoreOptions(lanes, tready, clocks_per_sample, clock_mhz, tracking, restore_on_reset)
    core = AxiCore(plan, options)
    annotations = Annotations(
        ports=comments.port_notes(plan, options),
        part=comments.part,
        kept_operators=_kept_operators(plan, options),
        other_modules=tuple(name + ending for ending in WRAPPER_ENDINGS),
    )
    body = write_verilog(core, name, annotations)
    waivers = "".join(f"/* verilator lint_off {rule} */  // {reason}\n" for rule, reason in _WAIVERS.items())
    return (
        f"{comments.header(plan, name, options, core.latency)}\n`timescale 1ns / 1ps\n"
        f"/* verilator lint_save */\n{waivers}\n{body}\n/* verilator lint_restore */\n"
    )


def _kept_operators(plan: Plan, options: CoreOptions) -> frozenset[str]:
    kept = set()
    # `synth_ice40 -dsp` (seen in Yosys 0.71) can move a register between two multipliers into both, and then
    # gives a wrong netlist with no warning.
    if plan.graph.family.keep_products:
        kept |= {"*"}
    # Yosys would turn adders in series into a tree of full adders, which takes twice the LUTs.
    if not options.clocking.keeps_all(plan.graph.family):
        kept |= {"+", "-"}
    return frozenset(kept)

"""Compiles a core for cocotb with Icarus Verilog."""

import re
from pathlib import Path

from vldpd.model.programs import UnavailableError, on_path, override, run_tool
from vldpd.sim.cocotb_runner import SOURCE_FILE, compile_error, require_cocotb


def _programs() -> tuple[str, str]:
    """The compiler and the simulator. They must be of one version, so a `vvp` beside `iverilog` comes first."""
    iverilog = override("iverilog") or on_path("iverilog")
    vvp = iverilog and (on_path(str(Path(iverilog).with_stem("vvp"))) or on_path("vvp"))
    if not (iverilog and vvp):
        raise UnavailableError("iverilog or vvp is not on PATH; install Icarus Verilog")
    return iverilog, vvp


def label() -> str:
    """The simulator's name and version. Raises UnavailableError if it cannot run here."""
    _, vvp = _programs()
    require_cocotb()
    version = re.search(r"version (\S+)", run_tool([vvp, "-V"], Path())[1])
    return f"Icarus Verilog {version[1]}" if version else "Icarus Verilog"


def build(folder: Path, name: str) -> list[str | Path]:
    """The command that simulates the source in `folder`."""
    from cocotb_tools import config

    iverilog, vvp = _programs()
    compiled, log = run_tool([iverilog, "-g2012", "-s", name, "-o", "core.vvp", SOURCE_FILE], folder)
    if not compiled:
        raise compile_error(log)
    return [vvp, "-n", "-m", config.lib_entry("vpi", "icarus"), "core.vvp", "-none"]

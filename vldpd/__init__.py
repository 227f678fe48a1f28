"""Fixed-point digital predistorters for FPGAs. `__all__` is the public surface; see docs/python.md."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vldpd.api import Design, design, design_from_capture, load_design
    from vldpd.hdl.core import Core
    from vldpd.hdl.verilog import to_verilog
    from vldpd.instruments.connection import connect
    from vldpd.model.amplifiers.behavioural import amplifier
    from vldpd.model.amplifiers.receiver import Receiver
    from vldpd.model.amplifiers.transmitter import Kernel, Transmitter
    from vldpd.model.errors import CheckError, InputError, VldpdWarning
    from vldpd.model.plan import CoefficientImage, Plan, load_coefficients, load_plan
    from vldpd.model.signals.stimulus import ofdm
    from vldpd.studies.study import Study, load_study
    from vldpd.studies.sweeping import sweep

__all__ = [
    "CheckError",
    "CoefficientImage",
    "Core",
    "Design",
    "InputError",
    "Kernel",
    "Plan",
    "Receiver",
    "Study",
    "Transmitter",
    "VldpdWarning",
    "amplifier",
    "connect",
    "design",
    "design_from_capture",
    "load_coefficients",
    "load_design",
    "load_plan",
    "load_study",
    "ofdm",
    "sweep",
    "to_verilog",
]

# In a checkout, model/, hdl/, sim/ and fpga/ lie beside this folder, which holds links to them. Git on Windows may
# write those links as plain files.
if (Path(__file__).parent / "model").is_file():
    __path__.append(str(Path(__file__).parents[1]))

# Searched in this order on first use, so that reading a plan loads neither SciPy nor Amaranth.
_HOMES = (
    "model.errors",
    "model.plan",
    "model.amplifiers.transmitter",
    "model.amplifiers.behavioural",
    "model.amplifiers.receiver",
    "model.signals.stimulus",
    "instruments.connection",
    "api",
    "hdl.core",
    "hdl.verilog",
    "studies.study",
    "studies.sweeping",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"vldpd.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'vldpd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

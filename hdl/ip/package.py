"""The files that go with a core. Each starts with the core's name, so that cores can share a folder."""

from dataclasses import replace

from amaranth.lib.wiring import In
from jinja2 import Environment, PackageLoader, StrictUndefined

from vldpd.hdl import register_map
from vldpd.hdl.core import AxiCore
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.hdl.ip.vectors import other_coefficients
from vldpd.model.arrays import Integers
from vldpd.model.plan.timing import Clocking

ASSUMED_CLOCK_HZ = 100e6

# What follows the core's name: its template. Each sees the values that `package_files` gives.
_TEMPLATES = {
    "_tb.v": "testbench.v.jinja",
    ".core": "fusesoc.core.jinja",
    ".xdc": "clock.sdc.jinja",
    ".sdc": "clock.sdc.jinja",
    ".lpf": "clock.lpf.jinja",
}
_LOADABLE_TEMPLATES = {
    ".rdl": "registers.rdl.jinja",
    ".h": "registers.h.jinja",
    "_crossing.v": "crossing.v.jinja",
    "_crossing.xdc": "crossing.xdc.jinja",
    "_crossing.sdc": "crossing.sdc.jinja",
}
_ONE_LANE_TEMPLATES = {"_ad936x.v": "ad936x.v.jinja", "_ad936x.tcl": "ad936x.tcl.jinja"}
OPTIONAL_ENDINGS = (*_LOADABLE_TEMPLATES, "_loaded.hex", "_coefficients.json", *_ONE_LANE_TEMPLATES)


def template_environment(package: str) -> Environment:
    return Environment(
        loader=PackageLoader(package, "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def package_files(core: ExportedCore, codes: Integers, sample_rate_hz: float | None) -> dict[str, str]:
    """By file name. The testbench plays the input words `codes`; the constraints ask for the sample rate."""
    plan, (samples, words) = core.plan, core.transfers(codes)
    bus_inputs, bus_outputs = register_map.bus_ports(plan)
    environment, options = template_environment(__package__), core.options
    needed_hz = sample_rate_hz and sample_rate_hz * core.spacing / core.lanes
    # A clock that only follows from the sample rate may lie above it, and the constraints then ask for the rate.
    family, unclocked = plan.graph.family, Clocking(core.spacing)
    given_mhz = (
        options.clock_mhz
        if options.clocking != unclocked.at_rate(sample_rate_hz, core.lanes, family)
        else None
    )
    assumed_hz = min(ASSUMED_CLOCK_HZ, 1e6 * unclocked.mhz(family))
    values = {
        "core": core,
        "name": core.name,
        "plan": plan,
        "bus_inputs": bus_inputs,
        "bus_outputs": bus_outputs,
        "ports": [(name, port.flow == In, port.shape) for name, port in AxiCore.ports(plan, options).items()],
        "transfers": len(samples),
        "clock_hz": 1e6 * given_mhz if given_mhz else needed_hz or assumed_hz,
        "clock_given": bool(given_mhz),
        "clock_assumed": not sample_rate_hz,
    }
    files = {
        "_samples.hex": _hexadecimal(samples, core.input_width),
        "_words.hex": _hexadecimal(words, core.output_width),
    }
    if plan.reloadable:
        image = other_coefficients(plan)
        loaded = replace(core, plan=plan.loaded(image))
        files["_loaded.hex"] = _hexadecimal(loaded.transfers(codes)[1], core.output_width)
        files["_coefficients.json"] = plan.coefficients.to_json()
        values |= {
            "layout": register_map,
            "registers": register_map.registers(plan, options.tracking),
            "constants": register_map.constants(plan),
            "address_top": register_map.address_bits(plan) - 1,
            "loaded": image,
            "saturations": loaded.plan.saturations(codes),
        }
    templates = _TEMPLATES | (_LOADABLE_TEMPLATES if plan.reloadable else {})
    templates |= _ONE_LANE_TEMPLATES if core.lanes == 1 else {}
    files |= {ending: environment.get_template(each).render(values) for ending, each in templates.items()}
    return {core.name + ending: text for ending, text in files.items()}


def _hexadecimal(transfers: list[int], width: int) -> str:
    return "".join(f"{each:0{width // 4}x}\n" for each in transfers)

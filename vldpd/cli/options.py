"""Flags that set keys of the design file."""

import argparse
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from vldpd.model.errors import InputError

if TYPE_CHECKING:
    from vldpd.records.settings import Settings

Commands: TypeAlias = "argparse._SubParsersAction[Any]"

AMPLIFIERS = "rapp, saleh, doherty, wiener-hammerstein or traps"


def _list(text: str) -> Any:
    """TOML values with commas between them. The brackets around them all are optional."""
    values = parse_value(f"[{text}]")
    if not isinstance(values, list):
        raise argparse.ArgumentTypeError(f"expected numbers with commas between them, not {text!r}")
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _names(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]


# key: (type, metavar, help)
_FLAGS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "dataset": (str, "FOLDER", "an OpenDPD data set"),
    "pa_input": (str, "FILE", "what went into the amplifier; FILE:NAME picks one variable of several"),
    "pa_output": (str, "FILE", "what came out of the amplifier"),
    "amplifier": (str, "NAME", f"a simulated amplifier to capture: {AMPLIFIERS}"),
    "snr_db": (float, "DB", "how far the simulated receiver's noise is below the signal (default: 50)"),
    "format": (str, "NAME", "the format of files whose extension does not tell, such as int16 or float32"),
    "sample_rate": (float, "HZ", "of the waveforms"),
    "bandwidth": (float, "HZ", "the signal's bandwidth, for EVM and ACLR (default: the sample rate)"),
    "standard": (str, "NAME", "a channel's bandwidth, spacing and mask, such as nr-100, lte-20 or wifi6-80"),
    "channel_spacing": (float, "HZ", "take ACLR as 3GPP does, at one and two of these from the carrier"),
    "carrier_offset": (float, "HZ", "the carrier's place in the baseband (default: found from the stimulus)"),
    "mask": (
        _list,
        "CORNERS",
        "a relative spectral mask, as [HZ,DBR],[HZ,DBR],... from the carrier outwards",
    ),
    "band_weights": (
        _list,
        "A,B,C",
        "of the fit's error in, beside and beyond the band (default: 1,1.25,0.5)",
    ),
    "full_scale": (float, "VALUE", "the DAC's full-scale word in the stimulus's units, such as 32768"),
    "feedback_rate": (float, "HZ", "the PA output's own sample rate (default: its file's, or the input's)"),
    "feedback_bandwidth": (float, "HZ", "the whole width that the receiver passes (default: found)"),
    "receiver_faults": (_names, "dc,image", "faults that are the receiver's, to take out of the capture"),
    "transmitter_faults": (_names, "skew,spur", "faults that are the transmitter's, to leave in the capture"),
    "gain": (float, "G", "the wanted linear voltage gain (default: the one that keeps the output power)"),
    "peak": (float, "P", "the largest magnitude that the amplifier may be given"),
    "captures": (int, "N", "the most captures of a live bench (default: until a round gains nothing)"),
    "power_limit_db": (float, "DB", "the most mean drive of a live bench, over the stimulus's (default: 1)"),
    "structure": (
        str,
        "NAME",
        "basis functions: paper (V+L), volterra, mp (memory polynomial), gmp, table or auto",
    ),
    "multipliers": (int, "N", "budget of hardware multipliers (default: 150)"),
    "luts": (int, "N", "budget of LUTs (default: 80 for each product, and at least 4000)"),
    "memories": (int, "N", "budget of block RAMs (default: no limit)"),
    "flip_flops": (int, "N", "budget of flip-flops (default: those of a part with --luts LUTs)"),
    "clocks_per_sample": (int, "N", "share each multiplier among this many products, up to 64 (default: 1)"),
    "clock_mhz": (
        float,
        "MHZ",
        "the clock to pipeline for (default: what the sample rate needs, or 125 on an ecp5)",
    ),
    "tracking": (bool, "", "add a capture buffer to the core, and an estimator in C to its bundle"),
    "restore_on_reset": (bool, "", "whether reset restores the designed coefficients (default: yes)"),
    "target": (str, "FAMILY", "ecp5, ice40, xc7 or xcup (default: the folder's, or ecp5)"),
    "reloadable": (bool, "", "whether coefficients can be loaded over AXI4-Lite (default: they are frozen)"),
    "evm_db": (float, "DB", "find the cheapest core with this EVM or better, such as -42"),
    "aclr_db": (float, "DB", "find the cheapest core with this ACLR or better, such as -50"),
    "most_power": (
        bool,
        "",
        "with --evm and --aclr: choose the PAPR and the drive for the most output power",
    ),
    "papr_db": (float, "DB", "cut the signal's peaks to this PAPR ahead of the predistorter, such as 7.5"),
    "lanes": (int, "N", "samples per clock: 1, 2, 4 or 8 (default: 1)"),
    "tready": (bool, "", "whether the streams have back-pressure (default: yes)"),
    "name": (str, "NAME", "the name of the Verilog module and file (default: vldpd_core)"),
    "simulator": (str, "NAME", "verilator, icarus or amaranth (default: the best one found)"),
}
AMPLIFIER = ("dataset", "pa_input", "pa_output", "format", "sample_rate", "bandwidth", "gain", "peak")
BANDS = ("standard", "channel_spacing", "carrier_offset", "mask", "band_weights")
RECEIVER = ("feedback_rate", "feedback_bandwidth", "receiver_faults", "transmitter_faults")
CLOCKING = ("clocks_per_sample", "clock_mhz")
BUDGET = ("multipliers", "luts", "memories", "flip_flops", "target", "reloadable", *CLOCKING)
CORE = ("name", "lanes", "tready", "tracking", "restore_on_reset")


def add_flags(parser: argparse.ArgumentParser, *keys: str) -> None:
    for key in keys:
        kind, metavar, text = _FLAGS[key]
        flag = f"--{key.removesuffix('_db').replace('_', '-')}"
        if kind is bool:
            parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            parser.add_argument(flag, dest=key, type=kind, metavar=metavar, help=text)


def whole_number(low: int, high: int) -> Callable[[str], int]:
    """A flag's type, which also takes 1e6."""

    def parse(text: str) -> int:
        with suppress(ValueError):
            if (value := float(text)).is_integer() and low <= value <= high:
                return int(value)
        raise argparse.ArgumentTypeError(f"expected a whole number from {low} to {high}, not {text!r}")

    return parse


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="any key of the design file")


def add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a design")


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def assignments(flag: str, texts: list[str]) -> dict[str, Any]:
    """The values of a flag that takes KEY=VALUE."""
    values = {}
    for assignment in texts:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"{flag} {assignment} has no value; write it as {flag} KEY=VALUE")
        values[key.strip()] = parse_value(text)
    return values


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keys that the command line sets."""
    values = assignments("--set", getattr(arguments, "set", None) or [])
    if calibration := getattr(arguments, "calibration", None):
        values["calibration"] = calibration
    if also := getattr(arguments, "also", None):
        values["more_inputs"], values["more_outputs"] = zip(*also, strict=True)
    return values | {key: value for key in _FLAGS if (value := getattr(arguments, key, None)) is not None}


def add_design_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", type=Path, default=Path("out"), metavar="DIR", help="default: out")
    add_capture_arguments(parser)
    add_flags(parser, "full_scale", "papr_db", "structure", *BUDGET)


def add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", nargs="?", type=Path, metavar="DESIGN.toml", help="a design file")
    add_flags(parser, *AMPLIFIER, *BANDS, *RECEIVER, "amplifier", "snr_db")
    parser.add_argument(
        "--calibration", nargs=2, metavar=("INPUT", "OUTPUT"), help="a capture with the amplifier bypassed"
    )
    parser.add_argument(
        "--also",
        nargs=2,
        action="append",
        metavar=("INPUT", "OUTPUT"),
        help="another capture of the same amplifier, at another power or of another signal",
    )
    add_set(parser)


def design_settings(arguments: argparse.Namespace) -> "Settings":
    """The design file, overridden by the flags."""
    from vldpd.model.remarks import Remarks
    from vldpd.records.settings import Settings, load_settings

    settings, values = load_settings(arguments.design) if arguments.design else Settings(), given(arguments)
    if settings.history.rounds and values.keys() & {"dataset", "pa_input", "pa_output", "amplifier"}:
        Remarks().warn(f"{arguments.design}: its rounds of `refine` are of another capture, and are left out")
        settings = settings.updated(rounds=None)
    settings = settings.updated(**values)
    settings.check_amplifier_known()
    return settings


def refuse_other_sections(values: dict[str, Any], *sections: str) -> None:
    """For a step that runs alone: a key that it would ignore is an error."""
    from vldpd.records.settings import SECTION_OF

    for key in values:
        if key in SECTION_OF and SECTION_OF[key] not in sections:
            raise InputError(f"this step does not use {key!r}; give it to `vldpd run` or `vldpd fit`")

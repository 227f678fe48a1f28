"""The part of `run` that drives a live bench: instruments, a user's function, or a simulated one."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from vldpd.cli import options
from vldpd.model.errors import InputError

if TYPE_CHECKING:
    from vldpd.model.arrays import Complex
    from vldpd.model.fitting.inverse import Plant
    from vldpd.records.design import DesignRecord
    from vldpd.records.settings import Settings


def add_arguments(parser: ArgumentParser) -> None:
    bench = parser.add_mutually_exclusive_group()
    bench.add_argument(
        "--instruments", type=Path, metavar="LAB.toml", help="run the live loop on these instruments"
    )
    bench.add_argument(
        "--plant", metavar="MODULE:FUNCTION", help="or on your own function, from array to array"
    )
    parser.add_argument("--stimulus", metavar="FILE", help="the waveform that a live bench loops")
    options.add_flags(parser, "captures", "power_limit_db")
    parser.add_argument(
        "--store", type=Path, metavar="DIR", help="for each capture (default: the output's captures/)"
    )


def named_plant(name: str) -> "Plant":
    """The function that --plant names, which may lie in the working folder."""
    sys.path.append(str(Path.cwd()))
    try:
        plant: Plant = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"--plant {name}: {error}; name a function, such as my_bench:amplifier") from None
    return plant


def is_asked(arguments: Namespace, settings: "Settings") -> bool:
    """Only the command line can ask for instruments or a function, so that running a design file never does."""
    if arguments.instruments or arguments.plant:
        if settings.names_amplifier or settings.history.rounds:
            raise InputError("both a live bench and another amplifier are given; keep one of the two")
        if not arguments.stimulus:
            raise InputError(
                "a live bench needs a waveform; give --stimulus FILE, such as `vldpd stimulus` writes"
            )
        return True
    simulated = bool(settings.bench.amplifier and settings.live.captures)
    if arguments.stimulus or ((arguments.captures or arguments.store) and not simulated):
        raise InputError(
            "--stimulus, --captures and --store are for a live bench; give --instruments or --plant"
        )
    return simulated


def _stimulus(name: str, settings: "Settings") -> tuple["Complex", "Settings"]:
    from vldpd.model.captures import read_waveform
    from vldpd.model.captures.words import signed_words
    from vldpd.model.remarks import Remarks

    waveform, remarks = read_waveform(name, format=settings.amplifier.format), Remarks()
    remarks.note(*waveform.notes)
    remarks.warn(*waveform.warnings)
    if found := signed_words(waveform.samples):
        remarks.note(f"{name}: {found[1]}")
    rate = settings.amplifier.sample_rate or waveform.sample_rate
    return found[0] if found else waveform.samples, settings.updated(sample_rate=rate)


def design(arguments: Namespace, settings: "Settings") -> "DesignRecord":
    from vldpd.inputs.from_bench import simulated_bench
    from vldpd.instruments.connection import connect
    from vldpd.live.loop import design_on_plant

    store = arguments.store or arguments.output / "captures"
    if name := settings.bench.amplifier:
        return design_on_plant(*simulated_bench(name, settings), store, simulated=True)
    x, settings = _stimulus(arguments.stimulus, settings)
    bench = (
        connect(arguments.instruments) if arguments.instruments else nullcontext(named_plant(arguments.plant))
    )
    with bench as plant:
        return design_on_plant(plant, x, settings, store)

"""`track`."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from vldpd.cli import options
from vldpd.cli.live import named_plant
from vldpd.model.errors import InputError, naming

if TYPE_CHECKING:
    from vldpd.model.fitting.inverse import Plant
    from vldpd.records.design import DesignRecord

_PAGE, _IMAGE = "tracking.html", "tracked.json"


def register(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "track", help="run the Verilog in DIR and its tracker against a drifting amplifier"
    )
    options.add_folder(parser)
    plant = parser.add_mutually_exclusive_group()
    plant.add_argument(
        "--amplifier", metavar="NAME", help=f"{options.AMPLIFIERS} (default: the design's, or its PA model)"
    )
    plant.add_argument(
        "--plant", metavar="MODULE:FUNCTION", help="your own Python function, from array to array"
    )
    parser.add_argument("--stimulus", metavar="FILE", help="default: the one that the design was scored on")
    parser.add_argument(
        "--updates", type=options.whole_number(1, 100_000), default=16, metavar="N", help="default: 16"
    )
    parser.add_argument(
        "--drift",
        type=float,
        default=0.6,
        metavar="DB",
        help="how much harder it is driven by the end (default: 0.6)",
    )
    parser.add_argument("--snr", type=float, default=45.0, metavar="DB", help="of the feedback (default: 45)")
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--playing", type=Path, metavar="IMAGE", help="the set to start from (default: the designed one)"
    )
    start.add_argument("--bypassed", action="store_true", help="start without predistortion")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: the design's own folder")
    options.add_flags(parser, "format")
    parser.set_defaults(command=track)


def _plant(arguments: Namespace, design: "DesignRecord") -> tuple["Plant", str]:
    """With what it is, in words."""
    from vldpd.model.amplifiers.behavioural import amplifier

    if arguments.plant:
        return named_plant(arguments.plant), f"the supplied plant {arguments.plant}"
    if name := arguments.amplifier or design.settings.bench.amplifier:
        return amplifier(name), f"the simulated amplifier {name!r}"
    if design.pa.plant:
        return design.pa.plant, "the paper's simulated transmitter"
    if design.pa.model:
        return (
            design.pa.model.apply,
            "the design's own model of the measured amplifier, which flatters the core",
        )
    raise InputError(
        "the design's amplifier was a Python function; name it with --plant, or give --amplifier"
    )


def track(arguments: Namespace) -> None:
    from vldpd.api import load_design
    from vldpd.inputs.drive import LimitedPlant
    from vldpd.model.captures import read_waveform
    from vldpd.model.plan import load_coefficients
    from vldpd.model.remarks import Remarks
    from vldpd.outputs.bundle import read_core
    from vldpd.outputs.ownership import check_room, write_into
    from vldpd.outputs.report.tracking import history_text, tracking_page
    from vldpd.outputs.tracking import follow_drift

    output, design = arguments.output or arguments.folder, load_design(arguments.folder)
    with naming(arguments.folder):
        design.plan.require_reloadable()
    if not abs(arguments.drift) <= 20:
        raise InputError(f"--drift cannot be {arguments.drift:g}; give it in dB, from -20 to 20")
    inputs = list(filter(None, (arguments.stimulus, arguments.playing)))
    check_room(output, (_PAGE, _IMAGE), inputs)
    core, verilog = read_core(arguments.folder)
    plant, source = _plant(arguments, design)
    x = design.pa.trial.x
    if arguments.stimulus:
        waveform, remarks = read_waveform(arguments.stimulus, format=arguments.format), Remarks()
        remarks.note(*waveform.notes)
        remarks.warn(*waveform.warnings)
        x = waveform.samples
    if arguments.plant:
        plant = limited = LimitedPlant(plant, x, design.settings.updated(captures=None))
        limited.gain_asked = 10 ** (arguments.drift / 20)
    playing = load_coefficients(arguments.playing) if arguments.playing else None
    start = playing, arguments.bypassed, verilog if core.options.tracking else None
    history = follow_drift(design, plant, x, arguments.updates, arguments.drift, arguments.snr, *start)
    files = {_PAGE: tracking_page(core.name, source, history), _IMAGE: history[-1].update.image.to_json()}
    write_into(output, files, inputs)
    print(
        f"Figures: {source}.\n\n{history_text(history)}\n\nWrote {output / _PAGE}, and the last set as {_IMAGE}."
    )

"""`apply`."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from vldpd.cli import options
from vldpd.model.errors import InputError, naming

if TYPE_CHECKING:
    from vldpd.records.settings import Settings


def register(commands: options.Commands) -> None:
    parser = commands.add_parser("apply", help="predistort a waveform with the bit-true model")
    parser.add_argument("plan", type=Path, metavar="DIR", help="the folder of a design, or a plan.json")
    parser.add_argument("input", metavar="FILE", help="the waveform; FILE:NAME picks one variable of several")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="in any format")
    parser.add_argument(
        "--loop",
        action="store_true",
        help="write one period of the steady state, for a generator that loops it",
    )
    parser.add_argument(
        "--stimulus-output",
        type=Path,
        metavar="FILE",
        help="also write the waveform itself, at the same level",
    )
    parser.add_argument(
        "--coefficients", type=Path, metavar="IMAGE", help="for a loadable core, from `refit`"
    )
    options.add_flags(parser, "format", "sample_rate")
    parser.set_defaults(command=apply)


def _settings(plan: Path) -> "Settings":
    """Those of the design, if its folder tells."""
    from vldpd.outputs.folder import folder_settings
    from vldpd.records.settings import Settings

    with suppress(InputError):
        return folder_settings(plan if plan.is_dir() else plan.parent)
    return Settings()


def apply(arguments: Namespace) -> None:
    from vldpd.inputs.from_capture import other_rate_warning
    from vldpd.model.captures import read_waveform
    from vldpd.model.captures.words import signed_words
    from vldpd.model.form.levels import scale_fault
    from vldpd.model.plan import load_coefficients, load_plan
    from vldpd.model.remarks import Remarks
    from vldpd.outputs.levels import write_at_one_level
    from vldpd.outputs.ownership import check_output_file

    plan = load_plan(arguments.plan)
    if arguments.coefficients:
        image = load_coefficients(arguments.coefficients)
        with naming(arguments.coefficients):
            plan = plan.loaded(image)
    waveform = read_waveform(arguments.input, format=arguments.format)
    settings, remarks, x = _settings(arguments.plan), Remarks(), waveform.samples
    outputs = [arguments.output, *filter(None, [arguments.stimulus_output])]
    if len({each.resolve() for each in outputs}) < len(outputs):
        raise InputError("--stimulus-output names the output itself; give it a file of its own")
    for each in outputs:
        check_output_file(each, [arguments.input, *settings.paths()])
    if found := signed_words(x):
        x = found[0]
        remarks.note(f"{arguments.input}: {found[1]}")
    fault, rate = scale_fault(x, plan.full_scale), arguments.sample_rate or waveform.sample_rate
    remarks.warn(
        *waveform.warnings,
        fault and f"{arguments.input}: {fault}",
        other_rate_warning(arguments.input, rate, settings),
    )
    remarks.note(*waveform.notes)
    waveforms = dict(zip(outputs, (plan.apply(x, loop=arguments.loop), x), strict=False))
    write_at_one_level(x, waveforms, rate or settings.amplifier.sample_rate, arguments.format)
    print(f"Wrote {len(x)} predistorted samples to {arguments.output}.")

"""`verilog`, `verify` and `synth`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from vldpd.cli import options
from vldpd.model.errors import InputError, naming

if TYPE_CHECKING:
    from vldpd.records.settings import Settings


def register(commands: options.Commands) -> None:
    parser = commands.add_parser("verilog", help="turn DIR/plan.json into Verilog")
    options.add_folder(parser)
    options.add_flags(parser, *options.CORE, *options.CLOCKING)
    parser.set_defaults(command=verilog)

    parser = commands.add_parser("verify", help="simulate the Verilog in DIR against the plan there")
    options.add_folder(parser)
    options.add_flags(parser, "simulator", "name")
    parser.add_argument(
        "--samples",
        type=options.whole_number(1, 10**12),
        metavar="N",
        help="samples of signal and of noise, besides the fixed test patterns (default: 2048)",
    )
    parser.add_argument(
        "--commits",
        type=options.whole_number(1, 10**9),
        metavar="N",
        help="random coefficient sets to load into a loadable core while it runs (default: 16)",
    )
    _add_seed(parser, "of the stimuli", 0)
    parser.set_defaults(command=verify)

    parser = commands.add_parser("synth", help="synthesize and route the Verilog in DIR, into its report")
    options.add_folder(parser)
    options.add_flags(parser, "target", "name")
    parser.add_argument("--no-route", action="store_true", help="only count the cells, which is much quicker")
    parser.add_argument(
        "--placer", choices=("heap", "static"), default="heap", help="nextpnr's (default: heap)"
    )
    _add_seed(parser, "of the placement", 1)
    parser.set_defaults(command=synth)


def _add_seed(parser: ArgumentParser, text: str, default: int) -> None:
    kind = options.whole_number(0, 2**31 - 1)
    parser.add_argument(
        "--seed", type=kind, default=default, metavar="N", help=f"{text} (default: {default})"
    )


def verilog(arguments: Namespace) -> None:
    from vldpd.model.form.compensator import load_model
    from vldpd.model.plan import load_plan
    from vldpd.outputs.bundle import hardware_files, warn_of_leftovers
    from vldpd.outputs.folder import MODEL, SETTINGS, folder_settings, load_record, stored_signal
    from vldpd.outputs.hardware import verilog_name
    from vldpd.outputs.ownership import is_foreign, write_into
    from vldpd.outputs.report.page import REPORT_JSON, REPORT_PAGE
    from vldpd.outputs.report.update import updated_report

    folder = arguments.folder
    settings = folder_settings(folder).updated(**options.given(arguments))
    plan = load_plan(folder)
    model = load_model(folder / MODEL) if settings.core.tracking and plan.reloadable else None
    design = load_record(folder) if model and stored_signal(folder) is not None else None
    files = hardware_files(plan, settings, model, design)
    if (folder / REPORT_JSON).exists() or (folder / REPORT_PAGE).exists():
        files |= updated_report(folder, plan, files[verilog_name(settings)])[1]
    if not is_foreign(folder / SETTINGS):  # the Verilog's own header records its flags too
        files[SETTINGS] = settings.to_toml(folder)
    write_into(folder, files)
    warn_of_leftovers(folder, settings, files)
    print(f"Wrote {folder / verilog_name(settings)}. Next: `vldpd verify`.")


def _core_file(arguments: Namespace, settings: "Settings") -> Path:
    from vldpd.outputs.hardware import find_verilog, verilog_name

    folder = arguments.folder
    return folder / verilog_name(settings) if arguments.name else find_verilog(folder, settings)


def verify(arguments: Namespace) -> None:
    from vldpd.model.plan import load_plan
    from vldpd.outputs.folder import folder_settings, stored_signal
    from vldpd.outputs.hardware import verify_file
    from vldpd.sim.verify import COMMITS, SAMPLES

    folder = arguments.folder
    settings = folder_settings(folder).updated(**options.given(arguments))
    plan, path = load_plan(folder), _core_file(arguments, settings)
    if arguments.commits:
        with naming(folder):
            plan.require_reloadable()
    samples, commits = arguments.samples or SAMPLES, arguments.commits or COMMITS
    result = verify_file(plan, path, settings, stored_signal(folder), samples, arguments.seed, commits)
    across = f" across {result.commits} commits" * plan.reloadable
    print(f"{result.words} words compared by {result.simulator}{across}, none differs.")


def synth(arguments: Namespace) -> None:
    from vldpd.model.plan import load_plan
    from vldpd.outputs.folder import folder_settings
    from vldpd.outputs.hardware import current_verilog, measure
    from vldpd.outputs.ownership import check_room, write_into
    from vldpd.outputs.report.page import REPORT_JSON, REPORT_PAGE
    from vldpd.outputs.report.update import updated_report

    folder = arguments.folder
    settings = folder_settings(folder).updated(**options.given(arguments))
    plan, path = load_plan(folder), _core_file(arguments, settings)
    text, target = current_verilog(path, plan), settings.budget.target
    check_room(folder, (REPORT_JSON, REPORT_PAGE))
    measurement, failure = measure(
        plan, text, target, route=not arguments.no_route, seed=arguments.seed, placer=arguments.placer
    )
    if current_verilog(path, load_plan(folder)) != text:
        raise InputError(f"{path}: it changed while the tools ran; run `vldpd synth` again")
    core, files = updated_report(folder, plan, text, measurement)
    write_into(folder, files)
    print(core.to_text())
    print(f"\nWrote these figures into {folder / REPORT_PAGE} and report.json.")
    if failure:
        raise failure

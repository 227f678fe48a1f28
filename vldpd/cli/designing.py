"""`run`, `fit`, `refine` and `quantize`."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from vldpd.cli import live, options
from vldpd.model.errors import CheckError

if TYPE_CHECKING:
    from vldpd.records.design import DesignRecord
    from vldpd.records.settings import Settings


def register(commands: options.Commands) -> None:
    parser = commands.add_parser("run", help="the whole flow: fit, quantize, Verilog, verify, report")
    options.add_design_arguments(parser)
    options.add_flags(parser, "evm_db", "aclr_db", "most_power", *options.CORE, "simulator")
    live.add_arguments(parser)
    parser.add_argument("--no-verify", action="store_true", help="skip the simulation")
    parser.set_defaults(command=run)

    parser = commands.add_parser("fit", help="fit and select a compensator, into DIR/model.json")
    options.add_design_arguments(parser)
    parser.set_defaults(command=fit)

    parser = commands.add_parser("refine", help="improve a design from a capture taken while it played")
    options.add_folder(parser)
    parser.add_argument(
        "--stimulus", "--pa-input", required=True, metavar="FILE", help="the waveform given to `vldpd apply`"
    )
    parser.add_argument(
        "--pa-output",
        dest="capture",
        required=True,
        metavar="FILE",
        help="the amplifier's output while the predistorted waveform played",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: the design's own folder")
    parser.add_argument(
        "--drifted", action="store_true", help="the amplifier has changed since earlier captures"
    )
    options.add_flags(parser, "format", *options.RECEIVER, *options.BUDGET, "simulator")
    options.add_set(parser)
    parser.add_argument("--no-verify", action="store_true", help="skip the simulation")
    parser.set_defaults(command=refine)

    parser = commands.add_parser("quantize", help="turn DIR/model.json into DIR/plan.json")
    options.add_folder(parser)
    options.add_flags(parser, *options.BUDGET)
    options.add_set(parser)
    parser.set_defaults(command=quantize)


def _check_targets(design: "DesignRecord") -> None:
    if design.shortfall:
        raise CheckError(f"target missed: {design.shortfall}")


def _settings(arguments: Namespace, *, whole: bool) -> "Settings":
    from vldpd.hdl.names import check_core_name
    from vldpd.outputs.bundle import check_design_room

    settings = options.design_settings(arguments)
    if whole:
        check_core_name(settings.core.name, tracking=settings.core_options.tracking)
    check_design_room(arguments.output, settings, whole=whole)
    return settings


def _designed(settings: "Settings") -> "DesignRecord":
    from vldpd.designing.replay import replay
    from vldpd.outputs.history import load_rounds

    return replay(settings, load_rounds(settings))


def run(arguments: Namespace) -> None:
    from vldpd.inputs.from_bench import true_score
    from vldpd.outputs.bundle import write_bundle

    asked = _settings(arguments, whole=True)
    design = live.design(arguments, asked) if live.is_asked(arguments, asked) else _designed(asked)
    settings, inputs = design.settings, list(filter(None, [arguments.stimulus]))
    summary = write_bundle(design, arguments.output, verify=not arguments.no_verify, inputs=inputs)
    print(summary.to_text())
    if name := asked.bench.amplifier:
        true = true_score(name, settings, design.plan)
        aclr = "" if true.aclr_db is None else f", ACLR {true.aclr_db:.1f} dBc"
        print(f"\nOn the simulated amplifier itself, with a fresh signal: EVM {true.evm_db:.1f} dB{aclr}.")
    print(f"\nWrote {arguments.output / settings.core.name}.v, with plan.json and report.html beside it.")
    _check_targets(design)


def fit(arguments: Namespace) -> None:
    from vldpd.outputs.bundle import write_fit
    from vldpd.outputs.folder import MODEL

    design = _designed(_settings(arguments, whole=False))
    write_fit(design, arguments.output, {})
    print(f"Figures: {design.pa.basis}.")
    print(
        f"EVM {design.bare.score.evm_db:.2f} dB without DPD, {design.floating.score.evm_db:.2f} dB in floating "
        f"point with {len(design.model.coefficients)} coefficients. Wrote {arguments.output / MODEL}."
    )
    _check_targets(design)


def refine(arguments: Namespace) -> None:
    from vldpd.api import load_design
    from vldpd.inputs.from_capture import read_round_files
    from vldpd.model.errors import naming
    from vldpd.outputs.bundle import check_design_room, write_bundle

    output, values = arguments.output or arguments.folder, options.given(arguments)
    file_format = values.pop("format", None)
    design = load_design(arguments.folder)
    inputs = (arguments.stimulus, arguments.capture)
    check_design_room(output, design.settings, *inputs)
    x, y, declared = read_round_files(*inputs, file_format, design.settings)
    with naming(f"{arguments.stimulus} and {arguments.capture}"):
        design = design.refine(x, y, drifted=arguments.drifted, **declared | values)
    print(write_bundle(design, output, verify=not arguments.no_verify, inputs=inputs).to_text())
    print(f"\nWrote {output}. For another round, `vldpd apply --loop` it and capture again.")
    _check_targets(design)


def quantize(arguments: Namespace) -> None:
    from vldpd.designing.scoring import scored
    from vldpd.designing.verdict import remark_on
    from vldpd.model.sizing.budget import plan_within
    from vldpd.outputs.folder import PLAN, SETTINGS, load_fit
    from vldpd.outputs.ownership import write_into
    from vldpd.outputs.report.summary import summarize

    values = options.given(arguments)
    options.refuse_other_sections(values, "words", "budget")
    settings, pa, model, _ = load_fit(arguments.folder)
    settings = settings.updated(**values)
    plan = plan_within(model, settings.words, settings.clocked_budget, pa.training.x)
    design = scored(pa, settings, model, plan)
    remark_on(design)
    summary = summarize(design)
    write_into(arguments.folder, {PLAN: plan.to_json(), SETTINGS: settings.to_toml(arguments.folder)})
    print(summary.to_text())
    print(f"\nWrote {arguments.folder / PLAN}. Next: `vldpd verilog`.")

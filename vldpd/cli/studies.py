"""`sweep` and `pick`."""

import re
from argparse import Namespace
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from vldpd.cli import options
from vldpd.model.errors import CheckError, InputError

_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}\.\.{_NUMBER}(?::{_NUMBER})?")
_POINTS = "point numbers with commas, or knee, best, pareto or all"


def register(commands: options.Commands) -> None:
    parser = commands.add_parser("sweep", help="a tradeoff study: many designs, as a table and a page")
    options.add_design_arguments(parser)
    options.add_flags(parser, *options.CORE, "simulator")
    parser.add_argument(
        "--vary",
        action="append",
        metavar="KEY=VALUES",
        help="such as tap_bits=8..16:2 or structure=mp,gmp; KEY+KEY moves two together "
        "(default: each word length, the narrowing and the budgets, one at a time)",
    )
    parser.add_argument("--each", action="store_true", help="one key at a time, not every combination")
    parser.add_argument("--synth", default=(), metavar="POINTS", help=f"synthesize these: {_POINTS}")
    parser.add_argument("--verify", default=(), metavar="POINTS", help="simulate these points' Verilog")
    parser.add_argument("--noise", default="knee", metavar="POINTS", help="noise budgets (default: knee)")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster instead")
    parser.set_defaults(command=sweep)

    parser = commands.add_parser("pick", help="write all that `run` writes, for one point of a study")
    parser.add_argument("study", type=Path, metavar="STUDY", help="the folder that `sweep` wrote")
    parser.add_argument(
        "point",
        metavar="POINT",
        help="its number, best (lowest EVM) or knee (fewest LUTs within 1 dB of that)",
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("out"), metavar="DIR", help="default: out")
    options.add_flags(parser, "simulator")
    parser.add_argument("--no-verify", action="store_true", help="skip the simulation")
    parser.set_defaults(command=pick)


def _expanded(text: str) -> list[Any]:
    """One value, or those of FIRST..LAST:STEP. Decimal steps end on LAST, where binary ones might miss it."""
    from vldpd.studies.grid import MAX_POINTS

    if not (match := _RANGE.fullmatch(text)):
        return [None if text.strip() == "default" else options.parse_value(text.strip())]
    first, last, step = map(Decimal, match.groups("1"))
    if step <= 0 or not 0 <= (last - first) / step < MAX_POINTS:
        raise InputError(f"the range {text} is empty or too long; write FIRST..LAST:STEP, rising")
    if match[3] is None and (first % 1 or last % 1):
        raise InputError(f"the range {text} is not of whole numbers; add a step, as in 0.5..1:0.1")
    kind = int if all(each.strip("+-").isdecimal() for each in match.groups("1")) else float
    return [kind(first + k * step) for k in range(int((last - first) / step) + 1)]


def parse_axes(texts: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for text in texts:
        axis, _, values = (part.strip() for part in text.partition("="))
        if axis in axes:
            raise InputError(f"{axis} is varied twice; give all its values at once")
        if isinstance(whole := options.parse_value(f"[{values}]"), list) and whole:
            axes[axis] = whole  # TOML values, which may hold commas themselves
        elif all(map(str.strip, values.split(","))):
            axes[axis] = [value for item in values.split(",") for value in _expanded(item)]
        else:
            raise InputError(f"--vary {text} lacks a value; write it as KEY=A,B,C or KEY=FIRST..LAST:STEP")
    return axes


def sweep(arguments: Namespace) -> None:
    from vldpd.studies.grid import make_grid
    from vldpd.studies.sources import Named
    from vldpd.studies.study import PAGE, TABLE
    from vldpd.studies.sweeping import run_study, write_study

    vary = parse_axes(arguments.vary) if arguments.vary else None
    study = run_study(
        make_grid(options.design_settings(arguments), vary, each=arguments.each),
        Named(),
        arguments.output,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        synthesize=arguments.synth,
        verify=arguments.verify,
        noise=arguments.noise,
    )
    write_study(study)
    print(f"Figures: {'; or '.join(study.record.basis)}. LUTs are estimates.\n\n{study}")
    print(f"\nWrote {arguments.output / PAGE}, with {TABLE} beside it. Next: `vldpd pick`.")
    for row in study:
        if row["error"] and row["evm_db"] is not None:
            raise CheckError(f"point {row['point']} failed its {row['error']}")


def pick(arguments: Namespace) -> None:
    from vldpd.model.files import check_folder
    from vldpd.outputs.bundle import write_bundle
    from vldpd.studies.study import load_study

    check_folder(arguments.output)
    design = load_study(arguments.study).design(arguments.point)
    design = replace(design, settings=design.settings.updated(**options.given(arguments)))
    print(write_bundle(design, arguments.output, verify=not arguments.no_verify).to_text())
    print(
        f"\nWrote {arguments.output / design.settings.core.name}.v, with plan.json and report.html beside it."
    )

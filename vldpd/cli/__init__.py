"""The command line. Each module of this package adds its commands with `register`, and only parses and prints."""

import argparse
import io
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import NoReturn

from vldpd.cli import (
    bench,
    boards,
    designing,
    hardware,
    inspection,
    paper,
    refit,
    studies,
    tracking,
    waveforms,
)
from vldpd.cli.encoding import SPELL_OUT
from vldpd.model.errors import InputError, VldpdError, VldpdWarning
from vldpd.model.files import described

_MODULES = (designing, refit, tracking, inspection, waveforms, bench, hardware, boards, studies, paper)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="vldpd", description="Fixed-point digital predistorters for FPGAs.")
    parser.add_argument("--version", action="version", version=f"vldpd {version('vldpd')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _MODULES:
        module.register(commands)
    for command in commands.choices.values():
        command.allow_abbrev = False  # an abbreviation would break once a later flag shares it
        command._negative_number_matcher = re.compile(r"-\.?\d")  # or -12e6 is taken for a flag
        command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    return parser


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        print(f"[{record.created - self._start:5.1f} s] {record.getMessage()}", file=sys.stderr)


@contextmanager
def _telling(quiet: bool) -> Iterator[None]:
    """Progress and warnings go to standard error, one line each."""
    log, handler = logging.getLogger("vldpd"), _Progress()
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", VldpdWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            yield
    finally:
        log.removeHandler(handler)


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status: 0 if done, 1 if a check failed or a target was missed, 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    try:
        arguments = build_parser().parse_args(argv)
        with _telling(arguments.quiet):
            arguments.command(arguments)
    except (VldpdError, OSError) as error:
        print(f"vldpd: {described(error) if isinstance(error, OSError) else error}", file=sys.stderr)
        return 2 if isinstance(error, InputError | OSError) else 1
    except MemoryError:
        print(
            "vldpd: out of memory; use fewer samples or workers, or raise the memory limit", file=sys.stderr
        )
        return 2
    except KeyboardInterrupt:
        print("vldpd: interrupted", file=sys.stderr)
        return 130
    return 0

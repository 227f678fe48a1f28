"""A finished study: its table, its files, and the way from a row to a design."""

import csv
import io
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import msgspec

from vldpd.api import Design
from vldpd.designing.largest import frontier_below
from vldpd.designing.scoring import scored
from vldpd.model.analysis.metrics import decibels
from vldpd.model.errors import InputError, suggestion
from vldpd.model.files import PathLike, format_document, read_document
from vldpd.model.fitting.inverse import Plant
from vldpd.records.settings import SECTION_OF
from vldpd.studies import steps
from vldpd.studies.choice import Row, chosen, size, succeeded
from vldpd.studies.grid import keys_of
from vldpd.studies.store import Store

VERSION = 3  # the rows of version 2 lack `part_luts`, and those of version 1 `source` and the ranges too
RECORD, TABLE, PAGE = "study.json", "study.csv", "study.html"
# column: heading
FIGURES = {
    "evm_db": "EVM, dB",
    "aclr_db": "ACLR, dB",
    "nmse_db": "NMSE, dB",
    "no_dpd_evm_db": "EVM without DPD, dB",
    "floating_evm_db": "EVM in floating point, dB",
    "loss_db": "loss, dB",
    "saturations": "saturations",
    "coefficients": "coefficients",
    "multipliers": "multipliers",
    "multiplications": "multiplications",
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "block_memories": "block memories",
    "latency_clocks": "latency, clocks",
    "delay_samples": "delay, samples",
    "source": "the figures are",
    "evm_best_db": "EVM at best, dB",
    "evm_worst_db": "EVM at worst, dB",
    "aclr_best_db": "ACLR at best, dB",
    "aclr_worst_db": "ACLR at worst, dB",
    "part_luts": "LUTs of the part",
}
CHECKS = {
    "synth_multipliers": "synthesized multipliers",
    "synth_luts": "synthesized LUTs",
    "synth_flip_flops": "synthesized flip-flops",
    "synth_block_memories": "synthesized block memories",
    "verified_words": "words verified",
    "simulator": "simulator",
}
_BRIEF = (
    "evm_db",
    "aclr_db",
    "source",
    "loss_db",
    "multipliers",
    "luts",
    "flip_flops",
    "block_memories",
    "synth_luts",
    "verified_words",
)
_REQUIRED = ("evm_db", "aclr_db", "multipliers", "luts")
_BRIEF_ROWS, _BRIEF_KEYS = 20, 5
_Key = Annotated[str, msgspec.Meta(pattern=r"^[a-z]+-[0-9a-f]{32}\Z")]


def column_of(key: str) -> str:
    """A setting's column. One that shares its name with a figure has its section in front."""
    return f"{SECTION_OF[key]}.{key}" if key in FIGURES else key


def shown(value: Any) -> str:
    """A setting as a design file spells it."""
    return value if isinstance(value, str) else "default" if value is None else json.dumps(value)


def described(row: Row, columns: list[str]) -> str:
    return ", ".join(f"{name} = {shown(row[name])}" for name in columns)


def cell(row: Row, column: str) -> str:
    value = row[column]
    if column in FIGURES or column in CHECKS or column == "error":
        return "" if value is None else f"{value:z.2f}" if isinstance(value, float) else str(value)
    return shown(value)


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe in front."""
    if isinstance(value, bool | list):
        return json.dumps(value)
    if isinstance(value, str) and (value[:1].isspace() or value.startswith(("=", "+", "-", "@"))):
        return f"'{value}"
    return value


@dataclass(frozen=True)
class NoiseBudget:
    """The error that each source of rounding adds at the core's output, against the signal. Largest first."""

    point: int
    sources: list[tuple[str, float]]

    @property
    def total_db(self) -> float:
        return decibels(sum(10 ** (level / 10) for _, level in self.sources), 1)


@dataclass(frozen=True)
class Record:
    """The contents of study.json. `work` names the three archives of each point that has them."""

    axes: list[str]
    basis: list[str]
    bands: list[str]
    warnings: list[str]
    settings: str
    rows: list[dict[str, Any]]
    work: list[tuple[_Key, _Key, _Key] | None]
    noise: list[NoiseBudget]

    def to_json(self) -> str:
        return format_document("study", VERSION, msgspec.to_builtins(self))

    @property
    def varied(self) -> list[str]:
        """The columns of the varied keys."""
        return [column_of(key) for axis in self.axes for key in keys_of(axis)]

    @property
    def conditions(self) -> list[str]:
        """The varied columns that change the amplifier or signal. Points are compared only where these agree."""
        keys = (key for axis in self.axes for key in keys_of(axis))
        return [
            column_of(k)
            for k in keys
            if SECTION_OF.get(k) in ("amplifier", "transmitter", "stimulus", "bench")
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A table with one row for each point. `study[3]` is a row, and `study["evm_db"]` a column."""

    record: Record
    folder: Path
    plants: dict[str, Plant | None] = field(default_factory=dict)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return self.record.rows

    @property
    def columns(self) -> list[str]:
        return list(self.rows[0])

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __getitem__(self, index: int | slice | str) -> Any:
        if not isinstance(index, str):
            return self.rows[index]
        if index not in self.columns:
            raise KeyError(f"no column {index!r}; {suggestion(index, self.columns)}")
        return [row[index] for row in self.rows]

    def __repr__(self) -> str:
        """The Pareto front, thinned if it is long, and every point that was checked."""
        good = sorted(succeeded(self.rows), key=size)
        front = [row["point"] for row in good if row["pareto"]]
        kept = {*front[:: -(-len(front) // _BRIEF_ROWS) or 1], *chosen(self.rows, "knee,best")}
        rows = [row for row in good if row["point"] in kept or any(row.get(name) for name in CHECKS)]
        figures = [name for name in _BRIEF if any(row.get(name) is not None for row in rows)]
        varied = self.record.varied
        columns = ["point", *(varied if len(varied) <= _BRIEF_KEYS else ()), *figures]
        table = [columns, *([cell(row, name) for name in columns] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.rjust, line, widths)) for line in table]
        if len(varied) > _BRIEF_KEYS:
            changes = (described(row, [k for k in varied if row[k] != self.rows[0][k]]) for row in rows)
            lines = list(map("{}  {}".format, lines, ["unlike point 0", *changes]))
        summary = f"{len(self)} points: {len(front)} on the Pareto front, {len(self) - len(good)} failed."
        return "\n".join(
            [*map(str.rstrip, lines), "", f"{summary} The knee is point {chosen(self.rows, 'knee')[0]}."]
        )

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        columns = self.columns
        writer.writerows([columns, *([_csv_cell(row[name]) for name in columns] for row in self.rows)])
        return text.getvalue()

    def design(self, point: int | str) -> Design:
        """The design of one point, given by its number, "knee" or "best". It has the plan that was scored."""
        numbers = chosen(self.rows, point)
        if len(numbers) != 1:
            raise InputError(f"{point!r} means {len(numbers)} points; give one number, knee or best")
        keys = self.record.work[numbers[0]]
        if keys is None:
            raise InputError(f"point {numbers[0]} failed ({self.rows[numbers[0]]['error']}); pick another")
        posed, fitted, quantized = map(Store(self.folder).require, keys)
        settings, model, plan = steps.read_point(quantized.piece)
        settings, pa = steps.read_characterization(posed.piece, settings, self.plants.get(keys[0]))
        if pa.kind == "plant" and pa.plant is None:
            raise InputError(
                f"{self.folder}: its amplifier was a Python function; call .design() on what vldpd.sweep returned"
            )
        smaller = frontier_below(pa, settings, steps.read_ladder(fitted.piece), quantized.result["rung"])
        return Design._of(scored(pa, settings, model, plan, smaller))


def _check_rows(record: Record) -> None:
    if len(record.work) != len(record.rows) or any(
        k not in SECTION_OF for a in record.axes for k in keys_of(a)
    ):
        raise ValueError("its axes, rows and work do not match")
    for number, row in enumerate(record.rows):
        if row.get("point") != number or not {"pareto", "error", *record.varied, *_REQUIRED} <= row.keys():
            raise ValueError(f"row {number} is out of place or incomplete")
        if row.keys() != record.rows[0].keys():
            raise ValueError(f"row {number} has other columns than the first")
        if row["evm_db"] is not None:
            msgspec.convert([row["evm_db"], row["luts"], *size(row)], list[float])
    if not succeeded(record.rows):
        raise ValueError("it has no point with figures")


def load_study(folder: PathLike) -> Study:
    """The study that `vldpd sweep` left in a folder."""
    path = Path(folder) / RECORD
    if not path.exists():
        raise InputError(f"{folder}: holds no finished study; run `vldpd sweep` into it first")
    document = read_document(path, "study", VERSION)
    try:
        record = msgspec.convert(document, Record)
        _check_rows(record)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}; run the sweep again") from None
    return Study(record, Path(folder).absolute())

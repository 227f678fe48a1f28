"""The CSV exports of Vivado's ILA and of Quartus's Signal Tap: a row of probes, then a row for each clock.

The ILA's second row gives each probe's radix, except in older versions. Signal Tap lists its buses first, each
with its bits and its radix, and prints X in rows that hold no sample.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from vldpd.model.captures.buses import (
    RANGE,
    Bus,
    Listing,
    Packing,
    choose_buses,
    find_radix,
    split_packing,
    valid_flag,
)
from vldpd.model.captures.cells import Row, open_text, split_rows
from vldpd.model.captures.waveform import Wanted, Waveform
from vldpd.model.errors import InputError

# The column that counts the clocks. It is the first, unless a spreadsheet has moved it.
_CLOCK = r'[ "\ufeff]*(?:Sample in Buffer|time unit: *\w+)[ "]*'
_HEADER = re.compile(rf"\s*{_CLOCK}([,;\t|])|.*([,;\t]){_CLOCK}(?:\2|\s*$)", re.IGNORECASE)
_WINDOW, _GAP = "sample in window", "gap"
_OWN_COLUMNS = (_WINDOW, "trigger", _GAP)
_RADICES = {"hex": 16, "binary": 2, "octal": 8, "signed": 10, "dec": 10}  # by a part of their names
_BIT = re.compile(r"(.+)\[(\d+)\]")


@dataclass(frozen=True)
class Export:
    """`line` is that of the row of probes."""

    path: Path
    line: int
    delimiter: str

    def rows(self) -> Iterator[Row]:
        with open_text(self.path) as stream:
            yield from split_rows(stream, self.delimiter)


def find_export(path: Path, head: Sequence[str]) -> Export | None:
    found = ((number, match) for number, line in enumerate(head, 1) if (match := _HEADER.match(line)))
    return next((Export(path, number, match[1] or match[2]) for number, match in found), None)


def read_export(export: Export, name: str | None, wanted: Wanted) -> Waveform:
    path, (name, packing) = export.path, split_packing(name)
    rows = ((line, [cell.strip() for cell in cells]) for line, cells in export.rows())
    titles = []
    while (row := next(rows))[0] < export.line:
        titles.append(row[1])
    probes, second = row[1], next(rows, (0, [""]))[1]
    groups = {cells[0].removesuffix("=").strip(): cells[1:] for cells in titles if cells[0].endswith("=")}
    radices = second if len(second) == len(probes) and _is_radices(second, _clock(probes)) else None
    buses = _buses(probes, radices or [groups.get(each, [""])[-1] for each in probes], groups)
    chosen = choose_buses(path, buses, name, wanted)
    for k, bus in enumerate(chosen):
        if radices and not bus.radix:
            raise InputError(
                f"{path}: its radix {radices[bus.columns[0]][:20]} is no number; "
                "set the probes to HEX, and export again"
            )
        words = (bus.text(cells) for _, cells in _clocks(export, probes) if cells)
        chosen[k] = replace(bus, radix=bus.radix or find_radix(words, bus.bits))
    if not packing and not wanted.rail and [each.bits for each in chosen] == [32]:
        packing = Packing("qi")  # as on an AXI4-Stream
    waveform = Listing(path, chosen, packing, valid_flag(buses, chosen[0])).read(_clocks(export, probes))
    read = " and ".join(f"{each.name} in radix {each.radix}" for each in chosen)
    return replace(waveform, notes=(f"{path}: read {read}", *waveform.notes))


def _clock(probes: Sequence[str]) -> int:
    return next((k for k, probe in enumerate(probes) if re.fullmatch(_CLOCK, probe, re.IGNORECASE)), 0)


def _is_radices(cells: Sequence[str], clock: int) -> bool:
    return clock < len(cells) and cells[clock].strip().upper().endswith("UNSIGNED")


def _buses(probes: Sequence[str], radices: Sequence[str], groups: dict[str, list[str]]) -> list[Bus]:
    """Every probe but the analyser's own. Single bits of one name make a bus, unless that is listed too."""
    buses, clock = [], _clock(probes)
    bits: dict[str, dict[int, int]] = defaultdict(dict)
    for column, (probe, stated) in enumerate(zip(probes, radices, strict=True)):
        if column == clock or probe.lower() in _OWN_COLUMNS:
            continue
        ends = RANGE.search(probe)
        width = abs(int(ends[1]) - int(ends[2])) + 1 if ends else len(groups.get(probe, "__")) - 1
        if width == 1 and (bit := _BIT.fullmatch(probe)):
            bits[bit[1]][int(bit[2])] = column
        else:
            radix = next((value for part, value in _RADICES.items() if part in stated.lower()), None)
            buses.append(Bus(probe, (column,), width, radix))
    listed = {each.bare for each in buses}
    for name, columns in bits.items():
        order = range(max(columns), max(columns) - len(columns), -1)
        if name not in listed and columns.keys() == set(order):
            buses.append(
                Bus(f"{name}[{order[0]}..{order[-1]}]", tuple(map(columns.__getitem__, order)), len(order), 2)
            )
    return buses


def _clocks(export: Export, probes: Sequence[str]) -> Iterator[Row]:
    """The rows of samples, with an empty one where a window starts or samples are missing."""
    own = {probe.lower(): k for k, probe in enumerate(probes) if k < 4 or probe != _GAP}  # else a user's
    window, gap, clock = own.get(_WINDOW), own.get(_GAP), _clock(probes)
    text = None
    for line, cells in export.rows():
        if line <= export.line or _is_radices(cells, clock):
            continue
        if not cells[0].strip()[:1].isdigit() and len(cells) < len(probes):
            text = text or line  # closing text, unless samples follow
            continue
        if text or len(cells) != len(probes):
            raise InputError(f"{export.path}: line {text or line} does not suit its probes; export it again")
        missing = gap is not None and cells[gap].strip() == "1"
        if missing or (window is not None and cells[window].strip() == "0"):
            yield line, []
        if not missing:
            yield line, cells

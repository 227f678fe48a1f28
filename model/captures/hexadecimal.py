"""Text files of hexadecimal or binary words, as Verilog's $writememh and $fwrite write them, or a ROM's .coe."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from vldpd.model.captures import labels
from vldpd.model.captures.axes import rises_evenly
from vldpd.model.captures.buses import Bus, Listing, Packing, choose_buses, split_packing
from vldpd.model.captures.cells import HEAD_LINES, Row, open_text, short_lines
from vldpd.model.captures.waveform import Wanted, Waveform
from vldpd.model.errors import InputError

_IGNORED = re.compile(
    r"(//|#|--|%).*|^\s*@[0-9a-f]+|^\s*\w+_vector\s*=", re.IGNORECASE
)  # comments and addresses
_CELL = re.compile(r"""[^\s,;:|"\ufeff\x1a]+""")
_PREFIX = re.compile(r"(?<!\w)(0x|\d*'h)(?=[0-9a-f])", re.IGNORECASE)
_WORD = re.compile(r"[0-9a-f]+|[0-9a-fxz]*x[0-9a-fxz]*|z+", re.IGNORECASE)
_DECIMAL = re.compile(r"\d+(e\d\d?)?|[0-9a-fxz]*[xz].*", re.IGNORECASE)  # or unknown: no sign of a radix
_LETTERED = 0.05  # of the words. More than damage would explain, and even 8-bit words have letters in 60%.
_MOST = 0.9  # of the rows: all but titles and damage
_WIDEST_RAIL = 20  # bits; a wider word, alone in its row, holds both rails


@dataclass(frozen=True)
class WordFile:
    """`digits` are those of each column's words. `padded` columns print them all, leading zeros too."""

    path: Path
    radix: int
    digits: tuple[int, ...]
    padded: tuple[bool, ...]
    axes: tuple[bool, ...]

    def suits(self, cells: Sequence[str]) -> bool:
        return len(cells) == len(self.digits) and all(
            _WORD.fullmatch(cell) and (len(cell) == digits or not padded)
            for cell, digits, padded in zip(cells, self.digits, self.padded, strict=True)
        )


def _cells(line: str) -> list[str]:
    cells = _CELL.findall(_PREFIX.sub("", _IGNORED.sub("", line)))
    return [cell.replace("_", "") if _WORD.fullmatch(cell.replace("_", "")) else cell for cell in cells]


def find_word_file(path: Path) -> WordFile | None:
    """The layout, if the file holds such words. Silence does not tell, since zero is the same in any radix."""
    with open_text(path) as stream:
        lines = list(itertools.islice((s for s in short_lines(stream) if s.strip("0,; \t\n")), HEAD_LINES))
    rows = [cells for line in lines if (cells := _cells(line))]
    words = [cells for cells in rows if all(map(_WORD.fullmatch, cells))]
    if len(words) < max(_MOST * len(rows) - 8, len(rows) / 2, 1) or lines[-1].startswith(":"):  # Intel's HEX
        return None
    width = Counter(map(len, words)).most_common(1)[0][0]
    columns = list(zip(*(cells for cells in words if len(cells) == width), strict=True))
    last, digits, padded = columns[-1], [], []
    for column in columns:
        length, count = Counter(map(len, column)).most_common(1)[0]
        zeros = length > 1 and any(len(cell) == length and cell[0] == "0" for cell in column)
        padded.append(zeros and count >= _MOST * len(column))
        digits.append(length if padded[-1] else max(map(len, column[len(column) > 8 :])))
    lettered = max(sum(not _DECIMAL.fullmatch(cell) for cell in column) for column in columns)
    if padded[-1] and digits[-1] >= 8 and not "".join(last[1:]).lower().strip("01xz"):
        radix = 2
    elif lettered > max(1, _LETTERED * len(last)) or _PREFIX.search(_IGNORED.sub("", lines[len(lines) // 2])):
        radix = 16
    else:
        return None
    axes = [width > 1 and _counts(column) for column in columns]
    return WordFile(path, radix, tuple(digits), tuple(padded), tuple(axes))


def _counts(column: Sequence[str]) -> bool:
    """Whether it is an address or a time, in either radix. Rows of silence may be missing from it."""
    known = [cell for cell in column if not re.search("[xzXZ]", cell)]
    radix = 10 if all(map(str.isdecimal, known)) else 16
    values = [float(int(cell[:20], radix)) for cell in known]
    return rises_evenly(values) or (len(values) > 16 and all(a < b for a, b in itertools.pairwise(values)))


def read_words(file: WordFile, name: str | None, wanted: Wanted) -> Waveform:
    path, (name, packing) = file.path, split_packing(name)
    header, digit_bits = _header(file), file.radix.bit_length() - 1
    buses = [
        Bus(
            header[k],
            (k,),
            1 if file.axes[k] or labels.is_axis(header[k]) else digit_bits * digits,
            file.radix,
        )
        for k, digits in enumerate(file.digits)
    ]
    chosen = choose_buses(path, buses, name, wanted)
    warnings: tuple[str, ...] = ()
    if not packing and not wanted.rail and len(chosen) == 1 and _WIDEST_RAIL < chosen[0].bits < 64:
        packing, spec = Packing("iq"), f"{path}:{name}" if name else path
        warnings = (
            f"{path}: does not say which half of a packed word is I, so the high half was taken; pass {spec}:iq "
            f"to confirm it, or {spec}:qi if I is the low half, as on an AXI4-Stream",
        )
    return replace(Listing(path, chosen, packing).read(_rows(file)), warnings=warnings)


def _header(file: WordFile) -> list[str]:
    """The names in the row above the words, or else the columns' numbers."""
    names: list[str] = []
    with open_text(file.path) as stream:
        for line in itertools.takewhile(lambda line: not file.suits(_cells(line)), short_lines(stream)):
            line = re.sub(r"\[\d+:\d+\]", "", line).strip("#/% \t\n")
            names = (
                re.split(r"\s*[,;|\t]\s*" if re.search("[,;|\t]", line) else " +", line) if line else names
            )
    names = [each.strip('"\ufeff') for each in names if each]
    return (
        names
        if len(set(names)) == len(names) == len(file.digits)
        else [str(k + 1) for k in range(len(file.digits))]
    )


def _rows(file: WordFile) -> Iterator[Row]:
    """Titles and closing text are passed over. Anything else that is not a row of words is an error."""
    started, fault = False, None
    with open_text(file.path) as stream:
        for number, line in enumerate(stream, 1):
            if not file.suits(cells := line.split()) and not file.suits(cells := _cells(line)):
                if started and cells:
                    fault = fault or number
                    if re.match(r"[0-9a-f]{0,3}\d|[0-9a-f]+$", cells[0], re.IGNORECASE):
                        break
            elif fault:
                break
            else:
                started = True
                yield number, cells
        else:
            return
    raise InputError(
        f"{file.path}: line {fault} is not like the words above it; correct it, or export it again"
    )

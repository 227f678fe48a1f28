"""Splitting a text file into cells, and a cell into a number, however the file spells them."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from vldpd.model.captures.waveform import MAX_SAMPLES, check_size
from vldpd.model.errors import InputError

Row = tuple[int, list[str]]  # line number, cells

HEAD_LINES = 2000  # the layout is judged on these
LONG_LINE = 1 << 16  # characters

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ";\t|, "
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", "*": None, "\ufeff": None})
_SPELLINGS |= {code: chr(code - 0xFEE0) for code in range(0xFF0B, 0xFF1A)}  # full-width signs and digits
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def _head(path: Path) -> tuple[str, str]:
    """The encoding, and the file's first characters."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8-sig")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding == "utf-8-sig" and abs(even - odd) > (len(head) - even - odd) / 2:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    return encoding, head.decode(encoding, "replace")


def is_plain_text(path: Path) -> bool:
    """Whether the file starts with lines of ASCII, as raw samples never do."""
    head = _head(path)[1]
    return head.count("\n") > 8 and bool(re.fullmatch(r"[ -~\t\r\n]*", head))


def check_text(path: Path) -> None:
    """Refuse a binary file, and text in which a crash or a failed copy left zeros or erased flash."""
    head = _head(path)[1]
    if re.search("[\0-\x08]", head) and not re.match(
        r"[^\0-\x08\n]*\n[^\0-\x08]*\d[^\0-\x08]*\0+[^\0-\x08]*$", head
    ):
        if not head.strip("\0"):
            raise InputError(
                f"{path}: starts with NUL bytes, not with text; copy it again, or name its --format"
            )
        raise InputError(
            f"{path}: is neither text nor a format that vldpd knows; export it as CSV, or if it holds I and Q "
            "in turns with no header, name their type, such as --format int16"
        )
    lines = 1
    with open_text(path) as stream:
        while block := stream.read(1 << 20):
            if len(block) < 1 << 20:
                block = block.removesuffix("\n\0")  # the end of a C string
            if found := [at for filler in ("\0", "\ufffd" * 256) if (at := block.find(filler)) >= 0]:
                line = lines + block.count("\n", 0, min(found))
                what = "NUL bytes" if block[min(found)] == "\0" else "bytes that are not text"
                raise InputError(
                    f"{path}: line {line} holds {what} in place of samples, as when writing was cut short; "
                    "copy or export it again, or delete that part"
                )
            lines += block.count("\n")
    # Counting lines is far quicker than parsing up to the limit.
    check_size(path, samples=lines - HEAD_LINES if lines <= MAX_SAMPLES + HEAD_LINES else lines)


def open_text(path: Path) -> TextIO:
    """Open the file as text. Undecodable bytes are tolerated: they can occur in titles, but not in numbers."""
    return path.open(encoding=_head(path)[0], errors="replace")


def _pieces(stream: TextIO) -> Iterator[str]:
    """The next line, a piece at a time."""
    while piece := stream.readline(LONG_LINE):
        yield piece
        if piece.endswith("\n"):
            return


def short_lines(stream: TextIO) -> Iterator[str]:
    """The lines, each cut to LONG_LINE, since one may hold a whole waveform."""
    while line := stream.readline(LONG_LINE):
        if not line.endswith("\n"):
            deque(_pieces(stream), maxlen=0)
        yield line


def cells_of_line(path: Path, number: int, delimiter: str) -> Iterator[str]:
    """The cells of one line, however long, without its empty last cells."""
    with open_text(path) as stream:
        deque(itertools.islice(short_lines(stream), number - 1), maxlen=0)
        text = ""
        for piece in _pieces(stream):
            text += piece.replace("\t", " ") if delimiter == " " else piece
            # Cut after a cell that is neither empty nor inside quotes.
            end = len(text[: max(text.rfind(delimiter), 0)].rstrip(f"{delimiter} "))
            end = text.rfind(delimiter, 0, text.rfind('"', 0, end)) if text.count('"', 0, end) % 2 else end
            if end > 0:
                yield from (cell for _, cells in split_rows([text[:end]], delimiter) for cell in cells)
                text = text[text.index(delimiter, end) + 1 :]
            elif len(text) > LONG_LINE:
                raise ValueError(f"line {number} has no numbers")
        yield from (cell for _, cells in split_rows([text], delimiter) for cell in cells)


def parse_number(cell: str, decimal: str | None = None) -> complex | float | None:
    """A cell's value, or None. `decimal` is the file's decimal mark; None takes either."""
    text = cell.translate(_SPELLINGS).strip()
    if re.fullmatch(r"\([\d.,]+\)", text):  # a spreadsheet's negative number
        text = "-" + text[1:-1]
    text = text.strip("()[]'\"").strip()
    grouped = _GROUPED.fullmatch(text)
    plain = grouped and grouped[1] in (decimal or ".,") and not (grouped[2] or grouped[3])
    if grouped and not plain and grouped[1] != decimal:
        text = text.replace(grouped[1], "")
    if text.endswith(",") or "_" in text or not text.strip("+-ijIJ"):
        return None
    if decimal != ".":
        text = text.replace(",", ".")
    with contextlib.suppress(ValueError):
        return float(text)
    with contextlib.suppress(ValueError):
        text = re.sub(r"\s*([-+])\s*", r"\1", text).replace("+-", "-")
        return complex(re.sub(r"\s*[iIJj]$", "j", re.sub(r"(?<=[-+])[ij]([\d.].*)", r"\1j", text)))
    return None


def holds_sample(cells: Sequence[str]) -> bool:
    """Whether a row has two numbers, or a complex one."""
    values = (parse_number(cell) for cell in cells[:16])
    return sum(2 if isinstance(value, complex) else value is not None for value in values) >= 2


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, without their empty last cells. A space stands for any white space."""
    split: Iterable[list[str]]
    if delimiter == " ":
        split = (line.split() for line in lines)
    else:
        # One line at a time, so that a title's stray quote cannot swallow the rows after it.
        split = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
            for line in lines
        )
    for number, cells in enumerate(split, 1):
        while cells and not cells[-1].strip().strip("\x1a"):
            cells.pop()
        if cells:
            yield number, cells


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter that leaves the fewest cells that are not numbers, in the last of `lines`."""
    sample = [line[:2000] for line in itertools.islice(filter(str.strip, reversed(lines)), 40)]

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [cells[:8] for _, cells in split_rows(sample, delimiter) if holds_sample(cells)]
        numeric = [parse_number(cell) is not None for cells in rows for cell in cells if cell.strip()]
        return len(rows), -numeric.count(False), numeric.count(True)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    most = max(rows for rows, _, _ in merits.values())
    usable = [delimiter for delimiter in _DELIMITERS if merits[delimiter][0] > most / 2]
    return max(usable, key=lambda delimiter: merits[delimiter][1:], default=None)


def find_decimal_mark(path: Path, cells: Sequence[str], delimiter: str) -> str:
    """The decimal mark that `cells` use. Marks that could all be thousands separators are refused."""
    marked = [cell.strip() for cell in cells if "," in cell or "." in cell]
    for cell in marked:
        grouped = _GROUPED.fullmatch(cell)
        if grouped and grouped[2] and not grouped[3]:  # a mark that repeats is no decimal mark
            return "," if grouped[1] == "." else "."
        if not grouped or grouped[3]:
            return "," if cell.rfind(",") > cell.rfind(".") else "."
    whole = any(re.fullmatch(r"\s*-?[1-9]\d{1,2}\s*", cell) for cell in cells)
    if marked and ("," in marked[0] or (delimiter == ";" and whole)):
        raise InputError(
            f"{path}: {marked[0]!r} may hold a decimal mark or a thousands separator; "
            "export it with decimal points and no thousands separators"
        )
    return "."

"""Waveforms as CSV and other text: finding the table, its header and its I and Q columns."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures import labels
from vldpd.model.captures.axes import one_rail_error, rises_evenly, uneven_warning, without_axis
from vldpd.model.captures.cells import (
    HEAD_LINES,
    Row,
    cells_of_line,
    find_decimal_mark,
    find_delimiter,
    holds_sample,
    open_text,
    parse_number,
    short_lines,
    split_rows,
)
from vldpd.model.captures.waveform import Wanted, Waveform, blocks, from_components, joined
from vldpd.model.errors import InputError

CHUNK_ROWS = 20_000
WIDEST_TABLE = 16  # a few lines with more cells than this are row vectors
_COMMA_NUMBER = re.compile(r'"?([-+]?\d{1,20})(,\d+([eE][-+]?\d+)?)?"?')


@dataclass(frozen=True)
class _Layout:
    """Where the samples lie: `columns` is (I, Q) or one complex column, of rows `width` cells wide."""

    path: Path
    width: int
    columns: tuple[int, ...]
    decimal: str


def read_table(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    """The waveform in a text file. `name` picks columns by header or by number from 1, as in 'I_out,Q_out'."""
    with open_text(path) as stream:
        lines = list(itertools.islice(short_lines(stream), HEAD_LINES))
    with open_text(path) as stream:
        if mark := _one_column(lines, wanted):
            if not wanted.real:
                raise InputError(
                    f"{path}: has one real column, but a waveform needs both I and Q; give it two columns or "
                    "one of a+bj, or pass two such files as I_FILE,Q_FILE"
                )
            return _read_column(path, stream, mark)
        if (delimiter := find_delimiter(lines)) is None:
            cure = "one column, or a time and one" if wanted.rail else "two columns, I and Q, or one of a+bj"
            raise InputError(f"{path}: has no rows of samples; give it {cure}")
        rows = split_rows(stream, delimiter)
        if vectors := _row_vectors(path, lines, delimiter, wanted):
            rows = _transposed(path, vectors, delimiter)
            if len(vectors) == 1 and not _holds_complex(vectors[0][1]):
                return _read_column(
                    path, (cells[0] for _, cells in rows), "," if "," in vectors[0][1][1] else "."
                )
        head = list(itertools.islice(rows, HEAD_LINES))
        first, width = _find_table(head)
        body = [cells for _, cells in head[first:] if len(cells) == width and holds_sample(cells)]
        while first and _is_damaged_sample(head[first - 1][1], body[0]):
            first -= 1
        title = head[first] if _is_numeric_title(body) and head[first][1] is body[0] else None
        first, body = first + bool(title), body[bool(title) :]
        header = _find_header(path, head[: first - bool(title)], width)
        columns = _named_columns(path, header, name) if name else _find_columns(path, header, body, wanted)
        decimal = find_decimal_mark(path, [cells[k] for cells in body for k in columns], delimiter)
        layout = _Layout(path, width, columns, decimal)
        samples, last, footer = _read_rows(layout, itertools.chain(head[first:], rows))

    notes = [f"{path}: took line {title[0]} for a title, since it is far from any sample"] if title else []
    real = len(columns) == 1 and not any(isinstance(parse_number(row[columns[0]]), complex) for row in body)
    if real and not wanted.real:
        raise InputError(f"{path}: column {name} is real; pass both I and Q, as {path}:I,Q")
    if width > len(columns) and not name:
        used = " and ".join(header[k] or str(k + 1) for k in columns)
        notes.append(f"{path}: read column{'s' * (len(columns) - 1)} {used} of its {width} columns")
    if footer:
        notes.append(f"{path}: ignored the text after the last sample, from line {footer}")
    rate = _stated_rate(path, head[:first], decimal) or _rate_from_times(
        header, head[first:], last, len(samples)
    )
    times = (
        [parse_number(cells[k], "," if "," in cells[k] else ".") for cells in body]
        for k in range(width)
        if k not in columns and labels.is_time(header[k])
    )
    warnings = uneven_warning(path, np.array(next((each for each in times if None not in each), [])))
    waveform = Waveform(samples, rate, tuple(notes), warnings, real=real)
    if len(columns) == 2 and not name and not labels.iq_pairs(header):
        return without_axis(path, waveform, wanted, f"pass {path}:{columns[0] + 1},{columns[1] + 1}")
    return waveform


def _one_column(lines: Sequence[str], wanted: Wanted) -> str | None:
    """The decimal mark, if each line is one real number. Only in a rail can '1,5' not be I and Q."""
    last = [line for line in lines if line.strip()][-40:]
    last = [line.strip().rstrip(",;") for line in last[len(last) // 2 :]]
    numbers = [line for line in last if isinstance(parse_number(line, "."), float)]
    if last and len(numbers) > 0.8 * len(last) and not any("," in line for line in numbers):
        return "."
    split = [each for line in lines if (each := _COMMA_NUMBER.fullmatch(line.strip()))]
    wholes = [int(each[1]) for each in split]
    counts = len(set(wholes)) > 1 and wholes == sorted(wholes)
    if wanted.rail and len(split) > 0.8 * sum(map(bool, map(str.strip, lines))) and not counts:
        return ","
    return None


def _read_column(path: Path, lines: Iterable[str], decimal: str) -> Waveform:
    """One real number a line, after any titles."""
    cells = (line.strip().rstrip(",;\x1a") for line in lines)
    rows = ((number, [cell]) for number, cell in enumerate(cells, 1) if cell)
    titles: list[Row] = []
    for row in rows:
        if isinstance(parse_number(row[1][0], decimal), float):
            samples, _, footer = _read_rows(_Layout(path, 1, (0,), decimal), itertools.chain([row], rows))
            notes = (f"{path}: ignored the text after the last sample, from line {footer}",) * bool(footer)
            return Waveform(samples, _stated_rate(path, titles, decimal), notes, real=True)
        titles.append((row[0], re.split("[,;\t]", row[1][0])))
    raise ValueError("no rows of samples")


def _is_numeric_title(body: Sequence[list[str]]) -> bool:
    """Whether the first row is whole numbers, such as a count and a rate, that dwarf all the rows after it."""
    if len(body) < 20 or not all(re.fullmatch(r"\s*\d+(\.0*)?([eE]\+?\d+)?\s*", cell) for cell in body[0]):
        return False
    largest = max(abs(parse_number(cell) or 0) for cells in body[1:] for cell in cells)
    return (
        bool(largest) and max(map(float, body[0])) > 100 * largest and len({cells[0] for cells in body}) > 8
    )


def format_table(columns: dict[str, Real], delimiter: str = ",") -> bytes:
    """With the fewest digits that read back exactly, under the columns' names if there are several."""
    chunks = [delimiter.join(columns).encode() + b"\n"] * (len(columns) > 1)
    for part in blocks(max(map(len, columns.values()))):
        rows = zip(*(map(repr, each[part].tolist()) for each in columns.values()), strict=True)
        chunks.append("\n".join(map(delimiter.join, rows)).encode() + b"\n")
    return b"".join(chunks)


def _holds_complex(cells: Sequence[str]) -> bool:
    return any(isinstance(parse_number(cell), complex) for cell in cells[:HEAD_LINES])


def _row_vectors(path: Path, lines: Sequence[str], delimiter: str, wanted: Wanted) -> list[Row]:
    """The start of each row vector, if the file holds those and not columns."""
    if len(lines) == HEAD_LINES:
        return []
    data = [row for row in split_rows(lines, delimiter) if holds_sample(row[1])]
    width = max((len(cells) for _, cells in data), default=0)
    one_complex_row = len(data) == 1 and all(isinstance(parse_number(c), complex) for c in data[0][1][-2:])
    if not (width > max(WIDEST_TABLE, len(data)) or (one_complex_row and width > 1)):
        return []
    vectors = [row for row in data if len(row[1]) > width // 2 or len(row[1]) > HEAD_LINES]
    if len(vectors) == 1 and not wanted.rail and not _holds_complex(vectors[0][1]):
        raise InputError(
            f"{path}: is one row of real numbers; give it two rows, I and Q, or one of a+bj, "
            "or pass two such files as I_FILE,Q_FILE"
        )
    return vectors


def _transposed(path: Path, vectors: Sequence[Row], delimiter: str) -> Iterator[Row]:
    for cells in itertools.zip_longest(*(cells_of_line(path, line, delimiter) for line, _ in vectors)):
        if None in cells:
            raise InputError(f"{path}: its rows differ in length; give I and Q the same number of values")
        yield vectors[0][0], list(cells)


def _find_table(head: Sequence[Row]) -> tuple[int, int]:
    """The first row of samples, and the table's width."""
    data = [k for k, (_, cells) in enumerate(head) if holds_sample(cells) and not _is_comment(cells)]
    if not data:
        raise ValueError("no rows of samples")
    width = Counter(len(head[k][1]) for k in data).most_common(1)[0][0]
    first = data[0]
    # A title row may hold numbers too. It is known by its words, or by a header that follows it.
    for k, (_, cells) in enumerate(head[: data[min(len(data) - 1, 8)]]):
        if k > first and labels.iq_pairs(cells) and cells not in (row[1] for row in head[:first]):
            first = next(later for later in data if later > k)
    numeric = [parse_number(cell) is not None for cell in head[data[len(data) // 2]][1]]
    for k in data[data.index(first) :]:
        if not numeric[0] or parse_number(head[k][1][0]) is not None or not head[k][1][0].strip():
            first = k
            break
    # pandas heads unnamed columns 0, 1.
    names = [cell.strip() for cell in head[first][1]]
    if names in (["", "0", "1"], ["0", "1"]) and all("." in head[k][1][-1] for k in data[1:9]) and data[1:]:
        first = data[data.index(first) + 1]
    return first, width


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].lstrip().startswith(("# ", "%", "//", "!")) or cells[0].strip() == "#"


def _is_damaged_sample(cells: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether the row above the table is a sample that lacks a value, which must not pass as a title."""
    numbers = [cell for cell in cells if parse_number(cell) is not None]
    others = [cell for cell in cells if parse_number(cell) is None]
    unnamed = bool(numbers) and [cell.strip() for cell in numbers] == [str(k) for k in range(len(numbers))]
    if unnamed and len(numbers) > 1:
        return False
    return len(numbers) == len(sample) - 1 > 0 and all(
        _is_missing(cell) or re.search(r"\d[.,]\d", cell) for cell in others
    )


def _is_missing(cell: str) -> bool:
    marks = ("na", "null", "none", "value", "div0", "ref", "num")
    return cell.strip() in ("", "-", "?") or "".join(labels.words(cell)) in marks


def _find_header(path: Path, titles: Sequence[Row], width: int) -> list[str]:
    """A name for each column, empty where the file gives none."""
    rows = [[cell.strip().lstrip("#%!/\ufeff").strip(" '\"") for cell in cells] for _, cells in titles[-3:]]
    rows = [cells[1:] if len(cells) == width + 1 and not cells[0] else cells for cells in reversed(rows)]
    for cells in rows:
        if labels.iq_pairs(cells):
            if len(cells) == width:
                return cells
            if len(cells) == width - 1:  # R and pandas leave the index unnamed
                return ["", *cells]
            if len(cells) > width and not any(max(pair) >= width for pair in labels.iq_pairs(cells)):
                return cells[:width]
            if len(cells) > 1 and width == 2 * len(cells):
                raise InputError(
                    f"{path}: has {len(cells)} column names but {width} values a row, as when commas are both "
                    "delimiter and decimal mark; export it with decimal points or with semicolons"
                )
    return rows[0] if rows and len(rows[0]) == width else [""] * width


def _named_columns(path: Path, header: Sequence[str], name: str) -> tuple[int, ...]:
    folded = [label.casefold() for label in header]
    numbers = [str(k + 1) for k in range(len(header))]
    columns = []
    for part in (part.strip() for part in name.split(",")):
        if part and folded.count(part.casefold()) == 1:
            columns.append(folded.index(part.casefold()))
        elif part in numbers:
            columns.append(int(part) - 1)
        else:
            choices = [label for label in header if label and header.count(label) == 1] or numbers
            raise InputError(f"{path}: has no single column {part!r}; choose from {', '.join(choices)}")
    if len(columns) > 2 or len(set(columns)) < len(columns):
        raise InputError(f"{path}: {name!r} is not two different columns; pass I and Q, as {path}:1,2")
    return tuple(columns)


def _find_columns(
    path: Path, header: Sequence[str], body: Sequence[list[str]], wanted: Wanted
) -> tuple[int, ...]:
    """The columns that hold the samples, if only one reading is possible."""
    if len(pairs := labels.iq_pairs(header)) == 1 and not _holds_complex(body[0]):
        return pairs[0]
    values = {k: [parse_number(cells[k]) for cells in body[:200]] for k in range(len(header))}
    numeric = {
        k: [v for v in vs if v is not None] for k, vs in values.items() if vs.count(None) <= len(vs) / 2
    }
    choices: list[tuple[int, ...]] = [*pairs]
    choices += [(k,) for k, vs in numeric.items() if any(isinstance(v, complex) for v in vs)]
    if not choices:
        rest = [k for k in numeric if not labels.is_axis(header[k])]
        if len(rest) > 2:
            rest = [k for k in rest if not (rises_evenly(numeric[k]) and _never_falls(body, k))]
        if len(rest) == 2 and any(labels.is_polar(header[k]) for k in rest):
            raise InputError(
                f"{path}: columns {header[rest[0]]!r} and {header[rest[1]]!r} look like magnitude and phase; "
                f"export I and Q, or pass {path}:{rest[0] + 1},{rest[1] + 1} if that is what they are"
            )
        if wanted.real and len(rest) == 1:
            return (rest[0],)
        if len(rest) < 2:
            raise one_rail_error(path, f"pass {path}:1,2")
        choices = [tuple(rest[k : k + 2]) for k in range(len(rest) % 2, len(rest), 2)]
        if len(rest) == 3:
            choices.insert(0, tuple(rest[:2]))
    if len(choices) == 2 and wanted.side is not None and not set(choices[0]) & set(choices[1]):
        outputs_first = "out" in labels.words(header[choices[0][0]])
        return choices[wanted.side ^ outputs_first]
    if len(choices) > 1:
        names = [
            label if label and header.count(label) == 1 else str(k + 1) for k, label in enumerate(header)
        ]
        specs = [f"{path}:{','.join(names[k] for k in choice)}" for choice in choices[:4]]
        raise InputError(
            f"{path}: more than one choice of columns could be I and Q; pass {' or '.join(specs)}"
        )
    return choices[0]


def _never_falls(body: Sequence[list[str]], column: int) -> bool:
    """An oversampled rail may rise for hundreds of rows."""
    values = [value for cells in body if isinstance(value := parse_number(cells[column]), float)]
    return values == sorted(values)


def _read_rows(layout: _Layout, rows: Iterator[Row]) -> tuple[Complex, list[str], int]:
    """All samples, the last row that holds one, and the line at which any text after it starts."""
    last: list[str] = []
    text: Row | None = None

    def converted(chunk: Sequence[Row]) -> Complex:
        nonlocal last, text
        if not text and (samples := _convert_plain(layout, chunk)) is not None:
            last = chunk[-1][1]
            return samples
        values = []
        for line, cells in chunk:
            if _is_comment(cells):
                continue
            if _is_text(cells):
                text = text or (line, cells)
                continue
            if text:
                raise _bad_row(layout, text, "is not a sample")
            values.append(_convert_row(layout, (line, cells)))
            last = cells
        return np.array(values, dtype=np.complex128)

    samples = joined(layout.path, map(converted, iter(lambda: list(itertools.islice(rows, CHUNK_ROWS)), [])))
    return samples, last, text[0] if text else 0


def _is_text(cells: Sequence[str]) -> bool:
    """Whether a row is words, such as 'End of data' or 'Total,3.1,0.2', and not a damaged sample."""
    first = labels.words(cells[0])
    if first[:1] in (["total"], ["sum"], ["mean"], ["average"], ["count"]):
        return True
    return not all(map(_is_missing, cells)) and all(parse_number(cell) is None for cell in cells)


def _convert_plain(layout: _Layout, chunk: Sequence[Row]) -> Complex | None:
    """The quick way, for rows that Python's own number syntax covers. None if any row needs a closer look."""
    if any(len(cells) != layout.width for _, cells in chunk) or _is_text(chunk[-1][1]):
        return None
    columns = ["\t".join([cells[k] for _, cells in chunk]) for k in layout.columns]
    if any("_" in column or (layout.decimal == "," and "." in column) for column in columns):
        return None
    texts = [column.replace(layout.decimal, ".") for column in columns]
    try:
        if len(texts) == 1:
            cells = texts[0].replace("i", "j").replace(" + ", "+").replace(" - ", "-").split("\t")
            if "(" in texts[0] and any("j" not in cell for cell in cells):  # a spreadsheet's negative number
                return None
            samples = np.array(list(map(complex, cells)))
        else:
            samples = from_components(*(list(map(float, text.split("\t"))) for text in texts))
    except ValueError:
        return None
    return samples if len(samples) == len(chunk) and np.isfinite(samples).all() else None


def _convert_row(layout: _Layout, row: Row) -> complex:
    cells = row[1]
    if len(cells) > layout.width and parse_number(cells[layout.width]) is not None:
        raise _bad_row(layout, row, f"has {len(cells)} values where other rows have {layout.width}")
    if max(layout.columns) >= len(cells):
        raise _bad_row(layout, row, f"has {len(cells)} of the {layout.width} values that other rows have")
    values = []
    for k in layout.columns:
        value = parse_number(cells[k], layout.decimal)
        if value is None or (isinstance(value, complex) and len(layout.columns) == 2):
            raise _bad_row(
                layout, row, f"has {cells[k].strip()[:30]!r} in place of a number in column {k + 1}"
            )
        if not np.isfinite(value):
            raise _bad_row(layout, row, "holds a NaN or infinite value")
        values.append(value)
    return complex(*values)


def _bad_row(layout: _Layout, row: Row, fault: str) -> InputError:
    return InputError(f"{layout.path}: line {row[0]} {fault}; correct it, or export the capture again")


def _stated_rate(path: Path, titles: Sequence[Row], decimal: str) -> float | None:
    """The rate in a title row such as 'XDelta,1e-9' or 'Sample rate (MHz),800'."""
    pairs = ((cells[0].strip(), parse_number(cells[1], decimal)) for _, cells in titles if len(cells) == 2)
    scalars = {key: value for key, value in pairs if isinstance(value, float)}
    labels.check_time_domain(path, scalars)
    return next(filter(None, (labels.stated_rate(*each) for each in scalars.items())), None)


def _rate_from_times(header: Sequence[str], rows: Sequence[Row], last: list[str], count: int) -> float | None:
    """The rate that a time column gives, if its header states a unit. The first rows may lack their time."""

    def seconds(cells: Sequence[str], column: int, unit: float) -> float | None:
        value = parse_number(cells[column], "," if "," in cells[column] else ".") if cells[column:] else None
        return value * unit if isinstance(value, float) else None

    for column, unit in enumerate(map(labels.time_unit, header)):
        starts = (
            [seconds(cells, column, unit) for _, cells in rows[:8] if not _is_comment(cells)] if unit else []
        )
        skipped = next((k for k, each in enumerate(starts) if each is not None), None)
        if (
            unit
            and skipped is not None
            and (span := (seconds(last, column, unit) or 0) - (starts[skipped] or 0)) > 0
        ):
            return float(f"{(count - 1 - skipped) / span:.9g}")
    return None

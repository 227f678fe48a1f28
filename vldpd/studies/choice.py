"""A study's Pareto front, and the selection of points by number or by name."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from vldpd.model.errors import InputError

Row = Mapping[str, Any]
Points = int | str | Iterable[int | str]
NAMES = ("knee", "best", "pareto", "all")
OBJECTIVES = ("evm_db", "aclr_db", "multipliers", "part_luts")
KNEE_DB = 1.0


def size(row: Row) -> tuple[int, int]:
    """LUTs of the part, and then multipliers. Studies before version 3 counted only the core's own LUTs."""
    return row.get("part_luts", row["luts"]), row["multipliers"]


def front(rows: Sequence[Row], columns: Sequence[str] = OBJECTIVES) -> list[Row]:
    """The Pareto front: the rows that no other row equals or beats in every column.

    Of equal rows the first is kept. Figures are compared to 0.01 dB, as they are printed.
    """
    costs = np.array([[round(row[name] or 0, 2) for name in columns] for row in rows], float)
    kept: list[int] = []
    for k in sorted(range(len(rows)), key=lambda k: tuple(costs[k])):
        if not (costs[kept] <= costs[k]).all(axis=1).any():
            kept.append(k)
    return [rows[k] for k in kept]


def grouped(rows: Iterable[Row], columns: Sequence[str]) -> list[list[Row]]:
    """Rows that agree in `columns`."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row[name] for name in columns]), []).append(row)
    return list(groups.values())


def succeeded(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row["evm_db"] is not None]


def parse_points(points: Points, count: int) -> list[int | str]:
    """Numbers and `NAMES`, from one, a list, or text with commas."""
    if isinstance(points, str):
        points = [each.strip() for each in points.split(",")]
    result: list[int | str] = []
    for each in points if isinstance(points, Iterable) else [points]:
        if isinstance(each, str) and each.isdecimal() and len(each) < 10:
            each = int(each)
        if isinstance(each, Integral) and not isinstance(each, bool) and 0 <= int(each) < count:
            result.append(int(each))
        elif isinstance(each, str) and each in NAMES:
            result.append(each)
        else:
            raise InputError(
                f"there is no point {each!r}; give 0 to {count - 1}, or one of {', '.join(NAMES)}"
            )
    return result


def chosen(rows: Sequence[Row], points: Points) -> list[int]:
    """The numbers of the points that `points` selects. A name never selects a point that failed.

    "best" has the lowest EVM, and "knee" the smallest `size` within `KNEE_DB` of it.
    """
    good = succeeded(rows)
    best = min(good, key=lambda row: row["evm_db"])
    near = [row for row in good if row["evm_db"] <= best["evm_db"] + KNEE_DB]
    named = {
        "knee": [min(near, key=lambda row: (*size(row), row["evm_db"]))],
        "best": [best],
        "pareto": [row for row in good if row["pareto"]],
        "all": good,
    }
    wanted = parse_points(points, len(rows))
    return sorted(
        {n for k in wanted for n in ([r["point"] for r in named[k]] if isinstance(k, str) else [k])}
    )

"""The plots of a study's page, as plotly figures."""

from html import escape
from typing import Any

from plotly import graph_objects as go

from vldpd.studies.choice import Row, front, grouped, succeeded
from vldpd.studies.grid import keys_of
from vldpd.studies.study import CHECKS, FIGURES, NoiseBudget, Record, cell, column_of, described, shown

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # Okabe and Ito's
_BLUE, _RED, _GREEN, _PINK, *_, _GREY = _COLOURS
_AXIS = {"gridcolor": "#eee", "linecolor": "#888", "zeroline": False, "automargin": True}
_NOISE_BARS = 16


def _figure(traces: list[Any], x: dict[str, Any], y: dict[str, Any], height: int, **layout: Any) -> go.Figure:
    common = {
        "template": "none",
        "height": height,
        "font": {"family": "system-ui, sans-serif", "size": 13},
        "margin": {"l": 60, "r": 20, "t": 40, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "align": "left", "font": {"color": "#222"}},
    }
    return go.Figure(traces, common | {"xaxis": _AXIS | x, "yaxis": _AXIS | y} | layout)


def _text(value: str) -> str:
    """Escape a label, since Plotly interprets HTML tags in it."""
    return escape(value, quote=False)


def _trace(record: Record, rows: list[Row], x: list[Any], column: str, **style: Any) -> go.Scatter:
    """A scatter trace that shows each point's settings and figures on hover."""

    def details(row: Row) -> str:
        lines = [described(row, [name]) for name in record.varied]
        lines += [
            f"{text}: {cell(row, k)}" for k, text in (FIGURES | CHECKS).items() if row.get(k) is not None
        ]
        return "<br>".join([f"<b>point {row['point']}</b>", *map(_text, lines)])

    y = [row[column] for row in rows]
    return go.Scatter(x=x, y=y, hovertext=[details(row) for row in rows], hoverinfo="text", **style)


def pareto(record: Record, cost: str, error: str) -> go.Figure:
    """Every point, and a staircase through the best at each cost."""
    traces = []
    rows = [row for row in succeeded(record.rows) if row[error] is not None]
    for k, rivals in enumerate(grouped(rows, record.conditions)):
        best, colour = front(rivals, (cost, error)), _COLOURS[k % len(_COLOURS)]
        numbers = {row["point"] for row in best}
        rest = [row for row in rivals if row["point"] not in numbers]
        faint = {"color": colour, "opacity": 0.3, "size": 6}
        name = _text(described(rivals[0], record.conditions)) or "Pareto front"
        styles: list[tuple[list[Row], dict[str, Any]]] = [
            (rest, {"mode": "markers", "marker": faint, "showlegend": False}),
            (
                best,
                {"mode": "lines+markers", "line": {"color": colour, "shape": "hv"}, "marker": {"size": 8}},
            ),
        ]
        for part, style in styles:
            costs = [row[cost] for row in part]
            traces.append(_trace(record, part, costs, error, name=name, legendgroup=name, **style))
    return _figure(traces, {"title": FIGURES[cost]}, {"title": FIGURES[error]}, 440)


def slice_along(record: Record, axis: str) -> tuple[list[Row], list[str]]:
    """The longest series of points that differ only on `axis`, and the columns that it holds constant.

    Among series of equal length, the one with the best result is taken.
    """
    own = [column_of(key) for key in keys_of(axis)]
    held = [name for name in record.varied if name not in own]
    # The centre of a study of each key alone may give the keys of one axis different values.
    rows = [row for row in succeeded(record.rows) if all(row[name] == row[own[0]] for name in own)]
    lines = grouped(rows, held) or [[]]
    return max(lines, key=lambda line: (len(line), -min((row["evm_db"] for row in line), default=0))), held


def against(record: Record, axis: str, rows: list[Row]) -> go.Figure:
    """The error against one setting, and the LUTs and flip-flops that it takes."""
    column = column_of(keys_of(axis)[0])
    numeric = all(type(row[column]) in (int, float) for row in rows)
    rows = sorted(rows, key=lambda row: row[column]) if numeric else rows
    x = [row[column] if numeric else _text(shown(row[column])) for row in rows]
    mode = "lines+markers" if numeric else "markers"
    curves: list[tuple[str, str, dict[str, Any]]] = [
        ("evm_db", "EVM", {"mode": mode, "line": {"color": _BLUE}, "marker": {"size": 8}}),
        ("floating_evm_db", "in floating point", {"mode": mode, "line": {"color": _GREY, "dash": "dot"}}),
        ("aclr_db", "ACLR", {"mode": mode, "line": {"color": _RED}, "marker": {"symbol": "square"}}),
    ]
    traces = [
        _trace(record, rows, x, name, name=label, **style)
        for name, label, style in curves
        if any(row[name] is not None for row in rows)
    ]
    traces[1].marker = {"symbol": "circle-open", "size": 5 if numeric else 14}
    for name, colour in (("luts", _GREEN), ("flip_flops", _PINK)):
        traces.append(
            _trace(record, rows, x, name, name=FIGURES[name], mode=mode, yaxis="y2", line_color=colour)
        )
    ticks = {"tickvals": x} if numeric and len(x) <= 12 else {}
    x_axis = {"title": _text(axis), "type": "linear" if numeric else "category", "anchor": "y2", **ticks}
    below = _AXIS | {"title": "count", "domain": [0, 0.25], "nticks": 4}
    return _figure(traces, x_axis, {"title": "dB", "domain": [0.33, 1]}, 380, yaxis2=below)


def noise_bars(budget: NoiseBudget) -> go.Figure:
    sources = budget.sources[:_NOISE_BARS]
    names, levels = [_text(name) for name, _ in sources], [level for _, level in sources]
    floor = 10 * (min(levels) // 10) - 10
    bars = go.Bar(
        y=names,
        x=[level - floor for level in levels],
        base=floor,
        orientation="h",
        marker_color=_BLUE,
        text=[f"{level:.1f} dB" for level in levels],
        hoverinfo="y+text",
    )
    x_axis = {"title": "error at the core's output, dB against the signal"}
    return _figure([bars], x_axis, {"autorange": "reversed", "type": "category"}, 110 + 24 * len(names))

"""study.html: one file that needs no network."""

import tomllib
from itertools import count, product

import jinja2
from markupsafe import Markup
from plotly import graph_objects as go
from plotly.offline import get_plotlyjs

from vldpd.studies import plots
from vldpd.studies.choice import KNEE_DB, Row, chosen, size, succeeded
from vldpd.studies.study import CHECKS, FIGURES, Record, cell, described

_CONFIG = {"responsive": True, "displaylogo": False, "modeBarButtons": [["toImage", "resetScale2d"]]}
_PORTS = ("input_bits", "output_bits")
_FRONT_COLUMNS = (
    *("evm_db", "evm_worst_db", "aclr_db", "aclr_worst_db", "source"),
    *("loss_db", "saturations", "multipliers", "luts", "flip_flops", "block_memories", "latency_clocks"),
)


def _table(record: Record, rows: list[Row], figures: tuple[str, ...]) -> list[list[str]]:
    """With a heading row, and without the columns that are empty."""
    used = [name for name in figures if any(row.get(name) is not None for row in rows)]
    columns = ["point", *record.varied, *used]
    headings = [(FIGURES | CHECKS).get(name, name) for name in columns]
    return [headings, *([cell(row, name) for name in columns] for row in rows)]


def render_page(record: Record) -> str:
    numbers = count()

    def embedded(figure: go.Figure) -> Markup:
        name = f"plot{next(numbers)}"
        return Markup(figure.to_html(_CONFIG, include_plotlyjs=False, full_html=False, div_id=name))

    words = tomllib.loads(record.settings)["words"]
    good = succeeded(record.rows)
    errors = ["evm_db", *(["aclr_db"] if any(row["aclr_db"] is not None for row in good) else [])]
    fronts = [embedded(plots.pareto(record, x, y)) for y, x in product(errors, ("part_luts", "multipliers"))]
    slices = []
    for axis in record.axes:
        rows, held = plots.slice_along(record, axis)
        if len(rows) > 1:
            slices.append((axis, described(rows[0], held), embedded(plots.against(record, axis, rows))))
    budgets = [
        (each, described(record.rows[each.point], record.varied), embedded(plots.noise_bars(each)))
        for each in record.noise
        if each.sources
    ]
    best = sorted((row for row in good if row["pareto"]), key=size)
    checked = [row for row in good if any(row.get(name) is not None for name in CHECKS)]
    loader = jinja2.ChoiceLoader(
        [jinja2.PackageLoader(f"vldpd.{name}", ".") for name in ("studies", "outputs.report")]
    )
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template("study.html.jinja").render(
        record=record,
        plotly=Markup(get_plotlyjs()),
        knee=record.rows[chosen(record.rows, "knee")[0]],
        knee_db=KNEE_DB,
        fronts=fronts,
        slices=slices,
        ceilings=words["narrowing_db"] > 0
        and any(k.endswith("_bits") and k not in _PORTS for k in record.varied),
        budgets=budgets,
        best=_table(record, best, _FRONT_COLUMNS),
        checked=_table(record, checked, ("multipliers", "luts", "flip_flops", "block_memories", *CHECKS)),
        failed=_table(record, [row for row in record.rows if row["error"]], ("error",)),
    )

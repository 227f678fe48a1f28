"""report.html: one file that needs no network."""

from vldpd.model.plan import Plan
from vldpd.model.plan import operations as op
from vldpd.model.quantizer.tables import gain_tables, outside_tables
from vldpd.outputs.report import plots
from vldpd.outputs.report.figures import data_url, png, render
from vldpd.outputs.report.summary import Summary
from vldpd.records.design import DesignRecord

REPORT_JSON, REPORT_PAGE = "report.json", "report.html"


def _span(values: list[int]) -> str:
    return str(values[0]) if min(values) == max(values) else f"{min(values)} to {max(values)}"


def _word_table(plan: Plan) -> list[list[str]]:
    rows = [["module", "operation", "nodes", "bits", "fraction bits"]]
    for role in dict.fromkeys(node.role for node in plan.graph.nodes):
        for name, kind in op.OPERATIONS.items():
            words = [n.format for n in plan.graph.nodes if n.role == role and type(n.operation) is kind]
            if words:
                spans = (_span([getattr(word, key) for word in words]) for key in ("width", "fraction"))
                rows.append([role, name, str(len(words)), *spans])
    return rows


def _term_table(design: DesignRecord) -> list[list[str]]:
    parts = {(each.term, each.part): f"{each.value:.5g}" for each in outside_tables(design.model)}
    terms = sorted({t for t, _ in parts}, key=lambda t: (t.branch, t.carrier, t.carrier_delay, t.feature))
    rows = [[str(t), t.branch, parts.get((t, "re"), ""), parts.get((t, "im"), "")] for t in terms]
    tables = [[str(each), each.group.branch, "table", "table"] for each in gain_tables(design.model)]
    return [["term", "branch", "real", "imaginary"], *tables, *rows]


def render_page(design: DesignRecord, summary: Summary) -> str:
    wanted, outputs = plots.wanted_output(design), plots.outputs_of(design)
    figures = {
        "Spectrum": plots.spectrum(wanted, outputs, design.settings.amplifier),
        "Against drive level": plots.against_drive(design),
        "CCDF": plots.ccdf(design),
        "Constellation": plots.constellation(design),
        "AM/AM and AM/PM": plots.conversion(wanted, outputs),
        "Gain tables": plots.table_contents(design),
        "Error against multipliers": plots.frontier(summary),
        "Branch responses": plots.branch_responses(design),
    }
    words = vars(design.settings.words)
    return render(
        "report.html.jinja",
        name=design.settings.core.name,
        summary=summary,
        captured=summary.measured and data_url(png(plots.captured_spectra(design))),
        images={title: data_url(png(figure)) for title, figure in figures.items() if figure},
        word_settings=[["setting", "value"], *([key, str(value)] for key, value in words.items())],
        words=_word_table(design.plan),
        terms=_term_table(design),
        settings=design.settings.to_toml(),
    )


def report_files(design: DesignRecord, summary: Summary) -> dict[str, str]:
    return {REPORT_JSON: summary.to_json(), REPORT_PAGE: render_page(design, summary)}

"""Brings a folder's report up to date with its plan and Verilog, so that it shows no figure of an earlier core."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from vldpd.designing.scoring import scored
from vldpd.fpga.measurement import Measurement, verilog_digest
from vldpd.hdl.interface import read_interface
from vldpd.model.errors import InputError
from vldpd.model.files import format_document, read_document, read_text
from vldpd.model.plan import Plan
from vldpd.outputs.folder import load_fit
from vldpd.outputs.report.core import CoreSummary, summarize_core
from vldpd.outputs.report.figures import render
from vldpd.outputs.report.page import REPORT_JSON, REPORT_PAGE, report_files
from vldpd.outputs.report.summary import VERSION, summarize

_SECTION = re.compile(r'<section id="core">.*?</section>', re.DOTALL)
_SAME_CORE = ("lanes", "tready", "latency_clocks", "clocks_per_sample", "clock_mhz", "restore_on_reset")


def _stored(folder: Path, plan: Plan) -> tuple[dict[str, Any], str, CoreSummary] | None:
    """The report in the folder, if it is whole and of this plan."""
    try:
        document, page = (
            read_document(folder / REPORT_JSON, "report", VERSION),
            read_text(folder / REPORT_PAGE),
        )
        core = msgspec.convert(document, CoreSummary)
    except (ValueError, msgspec.ValidationError):
        return None
    section = _SECTION.search(page)
    current = section and plan.digest in section[0] and core.plan_sha256 == plan.digest
    return (document, page, core) if current else None


def _afresh(folder: Path, plan: Plan, name: str, core: CoreSummary) -> tuple[dict[str, Any], str]:
    try:
        settings, pa, model, _ = load_fit(folder)
    except InputError:
        return {}, render("core_page.html.jinja", name=name, summary=core)
    design = scored(pa, settings, model, plan)
    summary = summarize(design)
    return summary.to_document(), report_files(design, summary)[REPORT_PAGE]


def updated_report(
    folder: Path, plan: Plan, verilog: str, *new: Measurement
) -> tuple[CoreSummary, dict[str, str]]:
    """The report's files for a folder that holds, or is about to hold, `plan` and `verilog`.

    A report of this plan keeps its scores, which may have come from a plant that is no longer at hand.
    """
    interface = read_interface(verilog, plan)
    core = summarize_core(plan, interface.options)
    earlier = core
    if stored := _stored(folder, plan):
        document, page, earlier = stored
    else:
        document, page = _afresh(folder, plan, interface.name, core)
    # A report with no clock is of a core with every register, which the latency tells from any other.
    if all(getattr(earlier, key) in (getattr(core, key), None) for key in _SAME_CORE):
        core = replace(core, verification=earlier.verification)
    digest = verilog_digest(verilog)
    by_target = {each.target: each for each in (*earlier.synthesis, *new) if each.verilog_sha256 == digest}
    core = replace(core, synthesis=[by_target[target] for target in sorted(by_target)])
    version = VERSION if "fixed_point_range" in document or "fixed_point" not in document else 1
    section = render("core.html.jinja", summary=core)
    return core, {
        REPORT_JSON: format_document("report", version, document | msgspec.to_builtins(core)),
        REPORT_PAGE: _SECTION.sub(lambda _: section, page, count=1),
    }

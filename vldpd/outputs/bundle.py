"""Everything that a run writes. Nothing in the folder changes until all of it is ready and checked."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from vldpd.fpga.tracker.design_signal import DesignSignal
from vldpd.fpga.tracker.package import FOLDER, tracker_files
from vldpd.hdl.interface import stated_digest
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.hdl.ip.package import OPTIONAL_ENDINGS, package_files
from vldpd.hdl.ip.vectors import stimulus_codes
from vldpd.model.errors import InputError
from vldpd.model.files import PathLike, read_text, write_files
from vldpd.model.form.compensator import Compensator
from vldpd.model.plan import Plan, load_plan
from vldpd.model.remarks import Remarks, log
from vldpd.outputs.folder import PLAN, fit_files, fit_names, folder_settings
from vldpd.outputs.hardware import core_verilog, verify_file, verilog_name
from vldpd.outputs.history import history_files
from vldpd.outputs.ownership import check_room, is_foreign, write_into
from vldpd.outputs.report.summary import Summary, summarize
from vldpd.outputs.tracking import design_signal
from vldpd.records.design import DesignRecord
from vldpd.records.settings import Settings
from vldpd.sim.stimuli import memory_span

# Both are samples beyond the plan's longest delay, and enough to fill the output queue.
_TESTBENCH_TRANSFERS = 512
_BOARD_TRANSFERS = 4096
_REPORTS = ("report.json", "report.html")


def check_design_room(folder: Path, settings: Settings, *inputs: PathLike, whole: bool = True) -> None:
    """Refuse at once a folder in which a fit, or the `whole` design, would replace what it must not."""
    names = fit_names(captured=settings.names_amplifier)
    if whole:
        names += [PLAN, verilog_name(settings), *_REPORTS]
    check_room(folder, names, [*settings.paths(), *inputs])


def write_fit(
    design: DesignRecord, folder: Path, others: Mapping[str, str | bytes], inputs: Iterable[PathLike] = ()
) -> None:
    """The fit with its history, and `others` beside it."""
    files = {**fit_files(design), **history_files(design, folder), **others}
    write_into(folder, files, [*design.settings.paths(), *inputs])


def hardware_files(
    plan: Plan, settings: Settings, model: Compensator | None = None, design: DesignRecord | None = None
) -> dict[str, str]:
    """What `vldpd verilog` writes: the core, and the files that take it into another project.

    Only tracking needs the `model`. It is tuned to the signal of the `design`, if that is at hand.
    """
    verilog = core_verilog(plan, settings)
    core = ExportedCore.of(verilog, plan, settings.core.name)
    codes = stimulus_codes(core, memory_span(plan) + _TESTBENCH_TRANSFERS * core.lanes)
    files = {verilog_name(settings): verilog, **package_files(core, codes, settings.amplifier.sample_rate)}
    if not (model and core.options.tracking):
        return files
    width, limit = settings.amplifier.bands().main, model.levels.limit
    signal = design_signal(design) if design else DesignSignal.assumed(width, limit)
    return files | tracker_files(core, model, settings.words, signal)


def warn_of_leftovers(folder: Path, settings: Settings, hardware: Mapping[str, str]) -> None:
    """An earlier core of this name may have had files that this one has not, such as a wrapper for one lane."""
    core = settings.core.name
    names = [*(core + ending for ending in OPTIONAL_ENDINGS), f"{FOLDER}/{core}_description.c"]
    if left := [
        n for n in names if n not in hardware and (folder / n).is_file() and not is_foreign(folder / n)
    ]:
        Remarks().warn(
            f"{folder} still holds an earlier core's {', '.join(left)}; do not use them with this one"
        )


def read_core(folder: Path) -> tuple[ExportedCore, str]:
    """The core in a folder, and its Verilog, which must be an export of the plan beside it."""
    settings, plan = folder_settings(folder), load_plan(folder)
    path = folder / verilog_name(settings)
    verilog = read_text(path) if path.exists() else ""
    if stated_digest(verilog) != plan.digest:
        fault = f"not an export of the {PLAN} beside it" if path.exists() else "no such file"
        raise InputError(f"{path}: {fault}; run `vldpd verilog` on the folder")
    return ExportedCore.of(verilog, plan, settings.core.name), verilog


def board_transfers(core: ExportedCore) -> int:
    """The length of a board's self-test, and by default of the test over its link."""
    return memory_span(core.plan) // core.lanes + _BOARD_TRANSFERS


def write_bundle(
    design: DesignRecord, folder: Path, *, verify: bool, inputs: Iterable[PathLike] = ()
) -> Summary:
    from vldpd.outputs.report.page import render_page

    hardware = hardware_files(design.plan, design.settings, design.model, design)
    verification = None
    if verify:
        with tempfile.TemporaryDirectory() as scratch:
            write_files({Path(scratch) / name: text for name, text in hardware.items()})
            verilog = Path(scratch) / verilog_name(design.settings)
            verification = verify_file(design.plan, verilog, design.settings, design.pa.trial.x)
    log.info("writing the report")
    summary = summarize(design, verification)
    reports = dict(zip(_REPORTS, (summary.to_json(), render_page(design, summary)), strict=True))
    write_fit(design, folder, {PLAN: design.plan.to_json(), **hardware, **reports}, inputs)
    warn_of_leftovers(folder, design.settings, hardware)
    return summary

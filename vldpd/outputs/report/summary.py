"""A design's figures: the contents of report.json, and the table that the command line prints."""

from dataclasses import dataclass
from typing import Any

import msgspec

from vldpd.model.analysis.metrics import Score
from vldpd.model.analysis.repeats import BenchFigures
from vldpd.model.files import format_document
from vldpd.outputs.report.conditions import describe_bands, rate_warning
from vldpd.outputs.report.core import CoreSummary, summarize_core
from vldpd.outputs.report.reduction import ReductionSummary, power_facts, summarize_reduction
from vldpd.outputs.report.rounds import RoundRow, RoundsSummary, summarize_rounds
from vldpd.outputs.stated import REPORT_VERSION, StatedRange
from vldpd.records.design import DesignRecord, FrontierPoint, PowerSearch
from vldpd.sim.verify import Verification

VERSION = REPORT_VERSION
COLUMNS = {
    "evm_db": "EVM",
    "nmse_db": "NMSE",
    "aclr_lower_db": "ACLR low",
    "aclr_upper_db": "ACLR high",
    "papr_db": "PAPR in",
    "power_change_db": "power out",
}
ANALYSER_COLUMNS = {
    "evm_percent": "EVM, %",
    "evm_equalized_percent": "equalized",
    "aclr2_lower_db": "ACLR2 low",
    "aclr2_upper_db": "ACLR2 high",
    "mask_margin_db": "mask margin",
}
_UNRANGED = ("papr_db", "power_change_db")
_DERIVED = ("aclr_db", "aclr2_db", "evm_percent", "evm_equalized_percent")


def _spelt_out(value: Any) -> Any:
    """In plain types, with the figures that a `Score` derives."""
    if isinstance(value, Score):
        return vars(value) | {key: getattr(value, key) for key in _DERIVED}
    if isinstance(value, list | tuple):
        return [_spelt_out(each) for each in value]
    if isinstance(value, StatedRange | RoundsSummary | RoundRow | BenchFigures):
        return {key: _spelt_out(each) for key, each in vars(value).items()}
    return msgspec.to_builtins(value)


@dataclass(frozen=True, kw_only=True)
class Summary(CoreSummary):
    basis: str
    predicted: bool
    amplifier_model_nmse_db: float | None
    bands: str
    no_dpd: Score
    floating_point: Score
    fixed_point: Score
    no_dpd_range: StatedRange
    floating_point_range: StatedRange
    fixed_point_range: StatedRange
    coefficients: int
    frontier: list[FrontierPoint]
    notes: list[str]
    warnings: list[str]
    drive_db: float
    reduction: ReductionSummary | None
    most_power: PowerSearch | None
    simulated: bool
    measured: RoundsSummary | None

    @property
    def chain_facts(self) -> dict[str, str]:
        facts = {"drive": f"{self.drive_db:+.2f} dB, which the core adds"} if self.drive_db else {}
        facts |= self.reduction.facts if self.reduction else {}
        return facts | (power_facts(self.most_power) if self.most_power else {})

    def to_document(self) -> dict[str, Any]:
        return {key: _spelt_out(value) for key, value in vars(self).items()}

    def to_json(self) -> str:
        return format_document("report", VERSION, self.to_document())

    def _table(self, corner: str, columns: dict[str, str]) -> list[list[str]]:
        """With a heading row, and without the columns that do not apply."""
        keys = [key for key in columns if getattr(self.no_dpd, key) is not None]

        def row(name: str, score: Score, source: str, blank: tuple[str, ...] = ()) -> list[str]:
            values = (None if key in blank else getattr(score, key) for key in keys)
            return [name, *("" if each is None else f"{each:z.2f}" for each in values), source]

        observed = "simulated" if self.simulated else "measured"
        rows, ends = [[corner, *(columns[key] for key in keys), ""]], self.fixed_point_range
        for name, score, known in (
            ("no DPD", self.no_dpd, self.no_dpd_range),
            ("floating point", self.floating_point, self.floating_point_range),
            ("fixed point", self.fixed_point, ends),
        ):
            rows.append(row(name, score, observed if known.measured else "predicted"))
        if ends.best and ends.worst:
            rows += [row("  at best", ends.best, "", _UNRANGED), row("  at worst", ends.worst, "", _UNRANGED)]
        return rows

    @property
    def score_tables(self) -> list[list[list[str]]]:
        return [self._table("dB", COLUMNS), self._table("", ANALYSER_COLUMNS)]

    def to_text(self) -> str:
        lines = [self.measured.to_text(), ""] if self.measured else []
        lines += [f"Figures: {self.basis}.", f"Bands: {self.bands}.", ""]
        for table in self.score_tables:
            for name, *cells, source in table:
                lines.append(f"{name:<15}{''.join(each.rjust(12) for each in cells)}  {source}".rstrip())
            lines.append("")
        lines += (f"{name:<19}{value}" for name, value in self.chain_facts.items())
        return "\n".join([*lines, f"coefficients kept  {self.coefficients}", super().to_text()])


def _basis(design: DesignRecord) -> str:
    basis = design.pa.basis
    if design.simulated:
        basis = basis.replace("the measured amp", "the simulated amp").replace(
            "supplied plant", "supplied, simulated plant"
        )
    if design.fixed.measured and design.pa.predicted:
        return f"the fixed-point core's are from its captures, but for its power; the others with DPD are {basis}"
    return basis


def summarize(design: DesignRecord, verification: Verification | None = None) -> Summary:
    pa, plan, options = design.pa, design.plan, design.settings.core_options
    pa.remarks.warn(rate_warning(design.settings))
    return Summary(
        **vars(summarize_core(plan, options, verification)),
        basis=_basis(design),
        predicted=not design.fixed.measured,
        amplifier_model_nmse_db=pa.model_error_db,
        bands=describe_bands(design.settings.amplifier, pa.trial.x[pa.trial.rows], pa.seen),
        no_dpd=design.bare.score,
        floating_point=design.floating.score,
        fixed_point=design.fixed.score,
        no_dpd_range=StatedRange.of(design.bare),
        floating_point_range=StatedRange.of(design.floating),
        fixed_point_range=StatedRange.of(design.fixed),
        coefficients=len(design.model.coefficients),
        frontier=[
            *design.frontier,
            FrontierPoint(
                options.clocking.multipliers(plan.multipliers), plan.multiplications, design.fixed.score
            ),
        ],
        notes=pa.remarks.notes,
        warnings=pa.remarks.warnings,
        drive_db=design.settings.amplifier.drive_db,
        reduction=summarize_reduction(design),
        most_power=design.power,
        simulated=design.simulated,
        measured=summarize_rounds(design),
    )

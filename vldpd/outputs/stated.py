"""The figures that a folder states for its plan. A loaded design gives these, however it would be scored today."""

from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from vldpd.model.analysis.metrics import Score
from vldpd.model.files import read_document
from vldpd.records.design import DesignRecord, Outcome

REPORT_JSON, REPORT_VERSION = "report.json", 3


@dataclass(frozen=True)
class StatedRange:
    measured: bool
    best: Score | None
    worst: Score | None

    @classmethod
    def of(cls, outcome: Outcome) -> "StatedRange":
        return cls(outcome.measured, outcome.best, outcome.worst)


@dataclass(frozen=True)
class StatedFigures:
    """Under the names that they have in a report. Version 1 of that had no ranges."""

    plan_sha256: str
    no_dpd: Score
    floating_point: Score
    fixed_point: Score
    no_dpd_range: StatedRange | None = None
    floating_point_range: StatedRange | None = None
    fixed_point_range: StatedRange | None = None

    @classmethod
    def of(cls, design: DesignRecord) -> "StatedFigures":
        bare, floating, fixed = outcomes = design.bare, design.floating, design.fixed
        return cls(
            design.plan.digest, bare.score, floating.score, fixed.score, *map(StatedRange.of, outcomes)
        )


def reported_figures(folder: Path) -> StatedFigures | None:
    """None if there is no report with figures. A design is whole without one."""
    try:
        return msgspec.convert(read_document(folder / REPORT_JSON, "report", REPORT_VERSION), StatedFigures)
    except ValueError:
        return None


def with_stated_figures(design: DesignRecord, *found: StatedFigures | None) -> DesignRecord:
    """With the first of these that is of its plan."""
    stated = next((each for each in found if each and each.plan_sha256 == design.plan.digest), None)
    if stated is None:
        return design

    def restored(outcome: Outcome, score: Score, ends: StatedRange | None) -> Outcome:
        return replace(outcome, score=score, **(vars(ends) if ends else {}))

    return replace(
        design,
        bare=restored(design.bare, stated.no_dpd, stated.no_dpd_range),
        floating=restored(design.floating, stated.floating_point, stated.floating_point_range),
        fixed=restored(design.fixed, stated.fixed_point, stated.fixed_point_range),
    )

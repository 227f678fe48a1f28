"""What the bench gave in each round, with which the console and the report begin."""

from dataclasses import dataclass

from vldpd.designing.measured import against_targets, judged_core, may_pass, stated
from vldpd.model.analysis.repeats import BenchFigures
from vldpd.records.design import DesignRecord

_COLUMNS = {"evm_db": "EVM, dB", "aclr_lower_db": "ACLR low", "aclr_upper_db": "ACLR high"}


@dataclass(frozen=True)
class RoundRow:
    """`multipliers` is None without DPD. `final` marks the core that the design now holds."""

    multipliers: int | None
    final: bool
    figures: BenchFigures


@dataclass(frozen=True)
class RoundsSummary:
    """`passes` and `verdict` are None without a target."""

    title: str
    rounds: list[RoundRow]
    passes: bool | None
    verdict: str | None

    @property
    def table(self) -> list[list[str]]:
        keys = [key for key in _COLUMNS if any(stated(each.figures, key) for each in self.rounds)]
        rows = [["round", "core", "captures", *(_COLUMNS[key] for key in keys), "noise", ""]]
        for number, each in enumerate(self.rounds, self.rounds[0].multipliers is not None):
            core = "no DPD" if each.multipliers is None else f"{each.multipliers} multipliers"
            count, figures = each.figures.captures, (stated(each.figures, key) for key in keys)
            noise = "taken out" if count > 1 else "included"
            rows.append([str(number), core, str(count), *figures, noise, "this core" * each.final])
        return rows

    @property
    def remarks(self) -> list[str]:
        texts = []
        if any("<" in cell for row in self.table for cell in row):
            texts.append(
                "A figure after < is too far under the receiver's noise to resolve: the truth lies below it."
            )
        if self.rounds[-1].figures.captures == 1:
            texts.append(
                "Two captures of one core and stimulus take the receiver's noise out of its figures."
            )
        if not any(each.final for each in self.rounds):
            texts.append("The new core has not played yet, so its figures are predictions.")
        return texts

    def to_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        rows = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in self.table)
        return "\n".join(
            [f"{self.title}:", "", *rows, "", *filter(None, [self.verdict]), *self.remarks]
        ).rstrip()


def _verdict(design: DesignRecord) -> tuple[bool | None, str | None]:
    wanted, core = design.settings.specification, judged_core(design)
    if not wanted:
        return None, None
    passes, words = against_targets(core.figures, wanted)
    which = "this core" if core.plan_digest == design.plan.digest else "the core that played last"
    hidden = ", though the receiver's noise may hide a pass" * (not passes and may_pass(core.figures, wanted))
    return passes, f"{'PASS' if passes else 'FAIL'}: {which} has {words}{hidden}."


def summarize_rounds(design: DesignRecord) -> RoundsSummary | None:
    if not (cores := design.history.measured):
        return None
    own = judged_core(design)
    rows = [
        RoundRow(
            None if each.plan_digest is None else each.multipliers,
            each is own and own.plan_digest == design.plan.digest,
            each.figures,
        )
        for each in cores
    ]
    title = "Captured from a simulated amplifier" if design.simulated else "Measured in the captures"
    return RoundsSummary(title, rows, *_verdict(design))

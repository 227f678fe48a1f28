"""What the bench gave for each core that played, and a design whose figures are those."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from vldpd.designing.refine import wrong_capture
from vldpd.designing.rounds import BenchRound, read_round
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.frames import steady_stretches
from vldpd.model.analysis.metrics import decibels, score
from vldpd.model.analysis.repeats import BenchFigures, bench_figures, levelled
from vldpd.model.analysis.spectrum import power_spectrum
from vldpd.model.arrays import Complex
from vldpd.model.errors import VldpdWarning
from vldpd.model.fitting.pairs import inner
from vldpd.records.design import DesignRecord, Outcome
from vldpd.records.history import History, MeasuredCore, PastRound
from vldpd.records.settings import Specification

_BINS_IN_BAND, _MOST_BINS = 96, 4096  # of a stored spectrum
_FLOOR_DB = -150.0
_LIMIT = "; the limit is "  # in a shortfall, before its cause


def _spectrum_db(x: Complex, y: Complex, bands: Bands) -> tuple[float, ...]:
    frequency, density = power_spectrum(
        y, min(int(_BINS_IN_BAND / bands.main), _MOST_BINS), steady_stretches(x)
    )
    inside = density[bands.wanted(frequency)]
    level = float(inside.mean() if len(inside) else density.max())
    return tuple(round(max(decibels(each, level), _FLOOR_DB), 1) for each in density.tolist())


def _without_dpd(design: DesignRecord) -> MeasuredCore:
    x, y = design.pa.trial.x[design.pa.trial.rows], design.bare.output
    figures = design.bare.score
    spectrum = _spectrum_db(x, y, design.settings.amplifier.bands())
    return MeasuredCore(None, 0, BenchFigures(1, figures, figures, figures), spectrum)


def is_mostly_noise(taken: BenchRound) -> bool:
    return bool(10 ** (taken.score.nmse_db / 10) < 2 * taken.noise)


def is_of_another_core(design: DesignRecord, taken: BenchRound, drifted: bool = False) -> bool:
    """A capture whose error is mostly noise can look as bad as without DPD, and still be of this design."""
    return not is_mostly_noise(taken) and wrong_capture(design, taken, drifted) is not None


def _aligned(taken: BenchRound) -> tuple[int, Complex]:
    rows = inner(0, len(taken.y))
    return taken.kept.start + rows.start, levelled(taken.x, taken.y, rows)[rows]


def _shared(taken: BenchRound, aligned: Sequence[tuple[int, Complex]]) -> tuple[BenchRound, list[Complex]]:
    """The last round and the captures, on the samples that all share. One that would halve those is left out."""
    start, stop, used = aligned[-1][0], aligned[-1][0] + len(aligned[-1][1]), []
    for at, y in reversed(aligned):
        if 2 * (min(stop, at + len(y)) - max(start, at)) > len(aligned[-1][1]):
            start, stop = max(start, at), min(stop, at + len(y))
            used.append((at, y))
    part = slice(start - taken.kept.start, stop - taken.kept.start)
    cut = replace(taken, kept=slice(start, stop), x=taken.x[part], played=taken.played[part], y=taken.y[part])
    return cut, [y[start - at : stop - at] for at, y in used]


def unlearnt(history: History) -> int:
    """How many of the last core's latest captures no `refine` has had."""
    trailing = takewhile(lambda each: not each.learnt, reversed(history.rounds))
    return min(len(list(trailing)), len(history.aligned))


def averaged(design: DesignRecord, taken: BenchRound) -> BenchRound:
    """The design's last round, `taken`, as one quieter capture: the mean of those that no `refine` has had."""
    if (count := unlearnt(design.history)) < 2:
        return taken
    taken, captures = _shared(taken, design.history.aligned[-count:])
    y, bands = np.mean(captures, axis=0), replace(design.settings.amplifier.bands(), seen=taken.seen)
    return replace(taken, y=y, score=score(taken.stimulus[taken.kept], taken.played, y, bands))


def _measured(
    design: DesignRecord, taken: BenchRound, aligned: Sequence[tuple[int, Complex]]
) -> MeasuredCore:
    taken, captures = _shared(taken, aligned)
    x, played = taken.stimulus[taken.kept], taken.played
    bands = replace(design.settings.amplifier.bands(), seen=taken.seen)
    return MeasuredCore(
        design.plan.digest,
        design.settings.core_options.clocking.multipliers(design.plan.multipliers),
        bench_figures(x, played, captures, bands),
        _spectrum_db(x, np.mean(captures, axis=0), bands),
    )


def _earlier(design: DesignRecord, history: History, past: PastRound) -> list[tuple[int, Complex]]:
    """The captures just before, of the same core and stimulus on the same amplifier."""
    last = history.measured[-1] if history.measured else None
    if past.drifted or last is None or last.plan_digest != past.plan.digest:
        return []
    rounds = history.rounds[-last.figures.captures :]
    if not all(each.plan == past.plan and np.array_equal(each.stimulus, past.stimulus) for each in rounds):
        return []
    if history.aligned:
        return list(history.aligned)
    distinct = {each.pa_output.tobytes(): each for each in rounds}.values()
    with warnings.catch_warnings(action="ignore", category=VldpdWarning):
        taken = [read_round(design, each.stimulus, each.pa_output, each.looped) for each in distinct]
    return [_aligned(each) for each in taken]


def with_round(design: DesignRecord, history: History, past: PastRound, taken: BenchRound | None) -> History:
    """With a round in which `design` played. A capture of another design is not `taken`, and has no figures."""
    measured, rounds = history.measured, (*history.rounds, past)
    # One capture that is given twice has one noise, which would pass for the core's error.
    if taken is None or any(np.array_equal(each.pa_output, past.pa_output) for each in history.rounds):
        return replace(history, rounds=rounds)
    if not measured and design.bare.measured:
        measured = (_without_dpd(design),)
    aligned = (*_earlier(design, history, past), _aligned(taken))
    measured = (*(measured[:-1] if aligned[1:] else measured), _measured(design, taken, aligned))
    return replace(history, rounds=rounds, measured=measured, aligned=aligned)


def judged_core(design: DesignRecord) -> MeasuredCore:
    """The design's own core if that has played, and else the last that did."""
    cores = design.history.measured
    return next((each for each in reversed(cores) if each.plan_digest == design.plan.digest), cores[-1])


def stated(figures: BenchFigures, key: str) -> str:
    """A figure to a tenth of a decibel, with "<" before a bound. `aclr_db` is the worse side."""
    if (value := getattr(figures.score, key)) is None:
        return ""
    if key == "aclr_db":
        key = "aclr_lower_db" if value == figures.score.aclr_lower_db else "aclr_upper_db"
    return f"{'<' * (key in figures.bounds)}{value:z.1f}"


def against_targets(figures: BenchFigures, wanted: Specification) -> tuple[bool, str]:
    """Whether the figures meet the targets, and each beside its target in words."""
    targets = {"evm_db": ("EVM", wanted.evm_db), "aclr_db": ("ACLR", wanted.aclr_db)}
    given = {key: each for key, each in targets.items() if each[1] is not None}
    words = " and ".join(
        f"{name} {stated(figures, key) or 'out of view'}{' dB' * bool(stated(figures, key))} for a target of {goal:g}"
        for key, (name, goal) in given.items()
    )
    return len(wanted.pairs(figures.score)) == len(given) and wanted.margin_db(figures.score) >= 0, words


def may_pass(figures: BenchFigures, wanted: Specification) -> bool:
    """Whether the targets might be met, but for the receiver's noise."""
    return bool(wanted.pairs(figures.best)) and wanted.margin_db(figures.best) >= 0


def as_measured(design: DesignRecord) -> DesignRecord:
    """With the bench's figures in place of predictions, if its own core was measured, and not only learnt from.

    A receiver's gain may change, so the output power stays the model's.
    """
    history, wanted = design.history, design.settings.specification
    if not history.measured or (core := judged_core(design)).plan_digest != design.plan.digest:
        return design
    figures, power_db = core.figures, design.fixed.score.power_change_db
    if figures.captures == 1 and history.rounds[-1].learnt:
        return design
    found, best, worst = (
        replace(each, power_change_db=power_db) for each in (figures.score, figures.best, figures.worst)
    )
    design = replace(design, fixed=Outcome(design.fixed.output, found, best, worst))
    if not wanted:
        return design
    passes, words = against_targets(figures, wanted)
    cause = design.shortfall and design.shortfall.partition(_LIMIT)[2]
    if may_pass(figures, wanted):
        cause = "capture noise, which may hide a pass; take longer or quieter captures"
    remarks = design.pa.remarks
    remarks = replace(remarks, warnings=[each for each in remarks.warnings if _LIMIT not in each])
    shortfall = None if passes else f"the bench gave {words}" + f"{_LIMIT}{cause}" * bool(cause)
    return replace(design, shortfall=shortfall, pa=replace(design.pa, remarks=remarks))

"""Whether a finished core does any good, and if not, why."""

import numpy as np

from vldpd.designing.scoring import outcome
from vldpd.model.analysis.metrics import Score, decibels, energy, nmse_db, percent
from vldpd.model.sizing.reduction import clipping_error, rare_papr_db
from vldpd.records.design import DesignRecord

_CLEARLY_DB = 1.0
_CLEAN_DB = -60.0  # no core is blamed for an error below this
_PAPR_SLACK_DB = 0.5
# The EVM of crest factor reduction over that of clipping. It is 4 to 6 dB for one carrier, and 8 for two with a gap.
_COSTLY_DB, _SLIGHT_DB = 10.0, -34.0  # and an EVM of 2%, under which a few peaks decide that ratio
_HIDDEN_DB = 6.0  # of an error that a figure leaves out, over that figure
_SHORT_PORT = 10  # bits


def _changes_db(before: Score, after: Score) -> list[float]:
    """In EVM and ACLR. Negative is better."""
    pairs = ((before.evm_db, after.evm_db), (before.aclr_db, after.aclr_db))
    return [max(b, _CLEAN_DB) - max(a, _CLEAN_DB) for a, b in pairs if a is not None and b is not None]


def _cause(design: DesignRecord, bare: Score) -> str:
    pa, settings = design.pa, design.settings
    peak, largest = settings.amplifier.peak, float(np.abs(pa.trial.x).max())
    if peak is not None and peak < largest:
        return (
            f"peak = {peak:g} clips the stimulus, whose magnitude reaches {largest:.3g}; give the peak in the "
            "stimulus's units, or scale the stimulus down"
        )
    if max(_changes_db(design.floating.score, design.fixed.score)) > _CLEARLY_DB:
        ports = {"input_bits": settings.words.input_bits, "output_bits": settings.words.output_bits}
        short = " and ".join(f"{key} = {bits}" for key, bits in ports.items() if bits < _SHORT_PORT)
        return f"its rounding noise is too strong; raise {short or 'the word lengths'}"
    if (
        pa.uncertainty is not None
        and pa.uncertainty.power("unexplained") > 10 ** (max(bare.nmse_db, _CLEAN_DB) / 10) / 2
    ):
        return (
            "most of the capture's distortion does not follow from the input, so no predistorter can remove it; "
            "look for faults of the receiver, and for other signals in the amplifier"
        )
    if max(bare.evm_db, bare.aclr_db or -np.inf) < _CLEAN_DB + 10:
        return (
            "the amplifier shows no distortion worth correcting; check that the feedback is the amplifier's "
            "output and not its drive, and that it is driven as hard as it will be used"
        )
    if settings.budget.load(design.plan) > 0.7 or not design.plan.multipliers:
        return "the budget is too small for any correction; allow more multipliers and LUTs"
    return (
        "the amplifier is too saturated, or the structure does not suit it; lower the drive, or try another"
    )


def _harm(design: DesignRecord) -> str | None:
    pa = design.pa
    # A capture's noise is in the measured figures and not in the predicted ones, so like is compared with like.
    bare = outcome(pa, design.settings, pa.trial.x).score if pa.model else design.bare.score
    if pa.levels.peak is not None and pa.model:
        bare = min(bare, design.bare.score, key=lambda each: each.nmse_db)
    if pa.levels.reduction is not None:  # which adds to the EVM on purpose
        alone, wanted = outcome(pa, design.settings, pa.reduced_trial), pa.reduced_trial[pa.trial.rows]
        bare, before = alone.score, nmse_db(wanted, alone.output)
        useful = before < _CLEAN_DB + 10 or nmse_db(wanted, design.fixed.output) < before - _CLEARLY_DB
        if useful and max(_changes_db(bare, design.fixed.score)) < _CLEARLY_DB:
            return None  # the amplifier is linear, or the reduction's own error hides what the predistorter gains
    changes = _changes_db(bare, design.fixed.score)
    if min(changes) < -_CLEARLY_DB and max(changes) < 3 * _CLEARLY_DB:
        return None
    verdict = "does harm" if max(changes) > _CLEARLY_DB else "gains nothing"
    figures = ", ".join(
        f"{name} from {before:.1f} to {after:.1f} dB"
        for name, before, after in (
            ("EVM", bare.evm_db, design.fixed.score.evm_db),
            ("ACLR", bare.aclr_db, design.fixed.score.aclr_db),
        )
        if before is not None and after is not None
    )
    return f"the core {verdict} ({figures}): {_cause(design, bare)}"


def _silence(design: DesignRecord) -> str | None:
    idle = design.plan.apply(np.zeros(2 * design.plan.delay + 64))
    level, x = abs(idle[len(idle) // 2]) ** 2, design.pa.trial.x
    if not level:
        return None
    return (
        f"for silence the core emits a carrier at {decibels(level, energy(x) / len(x)):.0f} dBc, "
        "which cancels the leakage that the amplifier showed"
    )


def _missed_peaks(design: DesignRecord) -> str | None:
    wanted, plan, x = design.settings.amplifier.papr_db, design.plan, design.pa.trial.x
    if wanted is None or (found := rare_papr_db(plan.reduced(x))) < wanted + _PAPR_SLACK_DB:
        return None
    return (
        f"crest factor reduction reaches a PAPR of only {found:.1f} dB, and misses {plan.missed_peaks(plan.encode(x))} "
        "peaks of the stimulus; allow more multipliers, or ask for a higher PAPR"
    )


def _costly_reduction(design: DesignRecord) -> str | None:
    wanted, x = design.settings.amplifier.papr_db, design.pa.trial.x
    if wanted is None:
        return None
    reduced = design.plan.reduced(x)
    reached_db = min(wanted, rare_papr_db(reduced))
    cost_db, least_db = nmse_db(x, reduced), decibels(clipping_error(x, reached_db), 1)
    if cost_db < max(least_db + _COSTLY_DB, _SLIGHT_DB):
        return None
    return (
        f"crest factor reduction costs an EVM of {percent(cost_db):.1f}%, where clipping to a PAPR of "
        f"{reached_db:.2g} dB would cost {percent(least_db):.1f}%: its pulses suit neither this signal's spectrum nor "
        "how often it peaks; ask for a higher PAPR, allow more multipliers, or lower a narrow signal's sample rate"
    )


def _few_peaks(design: DesignRecord) -> str | None:
    """Crest factor reduction is sized on a long signal. A short stimulus may show neither its gain nor its cost."""
    wanted, reduction, x = design.settings.amplifier.papr_db, design.pa.levels.reduction, design.pa.trial.x
    if wanted is None or reduction is None:
        return None
    reached_db = rare_papr_db(design.plan.reduced(x))
    cost_db, least_db = decibels(reduction.error, 1), decibels(clipping_error(x, min(wanted, reached_db)), 1)
    stated_db = design.fixed.score.nmse_db  # far too good, if the held-out samples have no peak
    if cost_db < max(min(least_db + _COSTLY_DB, stated_db + _HIDDEN_DB), _SLIGHT_DB):
        return None
    lowered_db = rare_papr_db(x) - reached_db
    return (
        f"crest factor reduction lowers the stimulus's PAPR by {lowered_db:z.2f} dB, and on a long signal like it "
        f"costs an EVM of {percent(cost_db):.1f}%; the stimulus has too few peaks for the figures to show that "
        "trade, so design on a longer one, or if it is played in a loop, ask for a higher PAPR"
    )


def remark_on(design: DesignRecord) -> None:
    """Warn if the core gains nothing or does harm, and note what it emits for silence."""
    if not design.settings.specification:  # the cheapest core for a loose target may rightly do nothing
        design.pa.remarks.warn(_harm(design))
    design.pa.remarks.warn(_missed_peaks(design), _costly_reduction(design) or _few_peaks(design))
    design.pa.remarks.note(*filter(None, [_silence(design)]))

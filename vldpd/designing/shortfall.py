"""Why a specification cannot be met."""

from dataclasses import replace

import numpy as np

from vldpd.designing.ladder import fit_ladder
from vldpd.designing.scoring import outcome
from vldpd.model.analysis.bands import WHOLE
from vldpd.model.analysis.metrics import Score, score
from vldpd.model.errors import InputError
from vldpd.model.estimation.predict import CAUSES, Cause
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord
from vldpd.records.settings import Settings

_GENEROUS = 300  # multipliers
_PEAKS = 0.03  # of the samples: an error that lies mostly in these is saturation
_SECOND = "a second capture, taken while this core plays and given to `refine`"
DOUBTS: dict[Cause, str] = {
    "noise": "capture noise; take a longer or quieter capture, or `refine` with a second one",
    "unexplained": f"distortion that the PA model cannot explain; check the receiver, or take {_SECOND}",
    "overdrive": f"drive beyond the capture's peak; lower the drive, or settle it with {_SECOND}",
    "out of band": f"the amplifier's response outside the band, which was never excited; settle it with {_SECOND}",
}


def check_specification(pa: Characterization, settings: Settings) -> None:
    whole = outcome(replace(pa, seen=WHOLE), settings, None)
    if settings.specification.aclr_db is not None and whole.score.aclr_db is None:
        raise InputError(
            "an ACLR target needs an adjacent channel in view; give a bandwidth below the sample rate, "
            "or for the transmitter a stimulus with samples_per_symbol of 4 or more"
        )


def is_unseen(pa: Characterization, settings: Settings) -> bool:
    """Whether there is a target for a band that the receiver never saw."""
    return settings.specification.aclr_db is not None and outcome(pa, settings, None).score.aclr_db is None


def _largest_doubt(pa: Characterization, settings: Settings) -> Cause | None:
    """Which of the errors that a PA model leaves out counts most against the targets."""
    if pa.uncertainty is None:
        return None
    uncertainty, x, bands = pa.uncertainty, pa.trial.x[pa.trial.rows], settings.amplifier.bands()

    def margin(cause: Cause) -> float:
        return settings.specification.margin_db(
            score(x, x, x + uncertainty.ends[1] * uncertainty.waveform(x, cause), bands)
        )

    return min(CAUSES, key=margin)


def doubtful(pa: Characterization, settings: Settings) -> Cause | None:
    """The cause, if the capture could not vouch for the targets even with a perfect predistorter."""
    if pa.uncertainty is None:
        return None
    x = pa.trial.x[pa.trial.rows]
    perfect = score(x, x, x + pa.uncertainty.ends[1] * pa.uncertainty.waveform(x), settings.amplifier.bands())
    return _largest_doubt(pa, settings) if settings.specification.margin_db(perfect) < 0 else None


def _saturates(pa: Characterization, settings: Settings) -> bool | None:
    """None if the ideal input meets the targets. Otherwise, whether saturation rather than noise stops it."""
    data = pa.training
    plant = pa.plant or (pa.model and pa.model.apply)
    if not plant or settings.fit.fit_target != "inverse":
        return None
    x, u, y = (each[data.rows] for each in (data.x, data.y, plant(data.y)))
    if settings.specification.margin_db(score(x, u, y, settings.amplifier.bands())) >= 0:
        return None
    if pa.plant and not pa.noisy:
        return True
    error = np.abs(y - x)[np.argsort(-np.abs(x))] ** 2
    return bool(error[: max(int(_PEAKS * len(x)), 1)].sum() > error.sum() / 3)


def _limit(design: DesignRecord) -> str:
    pa, settings = design.pa, design.settings
    wanted, budget = settings.specification, settings.budget
    x = pa.trial.x[pa.trial.rows]

    def passes(figures: Score) -> bool:
        return wanted.margin_db(figures) >= 0

    if not passes(score(x, x, x, settings.amplifier.bands())):
        return "the stimulus, whose own leakage is above the target; filter it, or correct the bandwidth"
    saturates = _saturates(pa, settings)
    if saturates:
        return "saturation at the signal's peaks; lower the drive or the gain, or raise the peak"
    if saturates is not None and pa.noisy:
        return DOUBTS["noise"]
    cause = _largest_doubt(pa, settings)
    trusting = outcome(replace(pa, uncertainty=None), settings, design.plan.apply(pa.trial.x))
    if cause and (doubtful(pa, settings) or passes(trusting.cautious)):
        return DOUBTS[cause]
    if passes(design.floating.cautious):
        return "word length; allow longer words, those at the ports included"
    generous = replace(
        budget,
        multipliers=max(_GENEROUS, 2 * budget.multipliers),
        luts=None,
        multiplications=None,
        flip_flops=None,
        clocks_per_sample=1,
    )
    ladder = fit_ladder(pa, replace(settings, budget=generous))
    if passes(outcome(pa, settings, ladder.rung(ladder.size - 1).apply(pa.reduced_trial)).cautious):
        return "the budget; allow more multipliers and LUTs"
    if passes(design.fixed.score):
        return "the few peaks in the signal, which make the figures uncertain; give a longer stimulus"
    return "the structure, at any budget; try another, a higher degree, or more memory or taps"


def with_shortfall(design: DesignRecord) -> DesignRecord:
    """The design, with a warning and a `shortfall` unless the whole range of its figures meets its targets."""
    wanted, got, worst = design.settings.specification, design.fixed.score, design.fixed.cautious
    if is_unseen(design.pa, design.settings):
        reason = (
            "ACLR cannot be shown to pass; the limit is a receiver too narrow to see the adjacent channels"
        )
        design.pa.remarks.warn(reason)
        return replace(design, shortfall=reason)
    if not wanted or wanted.margin_db(worst) >= 0:
        return design
    figures = " and ".join(
        f"{name} {value:.1f} dB, at worst {end:.1f}, for a target of {goal:g}"
        for name, value, end, goal in (
            ("EVM", got.evm_db, worst.evm_db, wanted.evm_db),
            ("ACLR", got.aclr_db, worst.aclr_db, wanted.aclr_db),
        )
        if goal is not None
    )
    verb = "cannot be shown to pass: it has" if wanted.margin_db(got) >= 0 else "has"
    shortfall = f"the best design found {verb} {figures}; the limit is {_limit(design)}"
    design.pa.remarks.warn(shortfall)
    return replace(design, shortfall=shortfall)

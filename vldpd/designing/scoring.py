"""Scoring a compensator and its plan on the held-out samples, each figure with its range."""

from dataclasses import replace

import numpy as np
from scipy import signal

from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import Score, energy, score
from vldpd.model.arrays import Complex, loudest
from vldpd.model.estimation.predict import CAUSES
from vldpd.model.fitting.inverse import linear_gain
from vldpd.model.fitting.pairs import inner, unexcited
from vldpd.model.form.compensator import Compensator
from vldpd.model.plan import Plan
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord, FrontierPoint, Outcome
from vldpd.records.settings import Settings

_BLOCKS = 16
# From a capture, the core learns the amplitudes that it is scored on. On simulated transmitters, its own error
# for another signal of that PAPR was within 3 dB.
_OTHER_SIGNAL = 10 ** (3 / 20)
_CUT_SPREAD = 1.04  # of the error of crest factor reduction, for a signal whose power is known to 0.05 dB
_HIGHER_PEAK_DB = 1.0  # about one record of a noise-like signal in four has a peak this far above another's
_DRIVES_DB, _SWEEP_SAMPLES = (-20, -15, -10, -6, -3, -1, 0, 1), 1 << 14


def _spread(x: Complex, error: Complex) -> float:
    """The factor by which the error's amplitude may differ on another stretch of the signal: two standard errors.

    Most of the error outside the band comes from a few peaks, so that part varies more, and sets the factor.
    """
    outside = np.fft.ifft(np.fft.fft(error * signal.windows.tukey(len(x), 0.05)) * unexcited(x))
    shares = np.array([energy(block) for block in np.array_split(x, _BLOCKS)]) / energy(x)
    spread = 0.0
    for part in (each for each in (error, outside) if energy(each) > 1e-4 * energy(error)):
        blocks = np.array([energy(block) for block in np.array_split(part, _BLOCKS)]) / energy(part)
        spread = max(spread, float(np.linalg.norm(blocks - shares)))
    return float(np.sqrt(1 + 2 * spread))


def seen_bands(pa: Characterization, settings: Settings) -> Bands:
    """Those that figures are taken in."""
    return replace(settings.amplifier.bands(), seen=pa.seen)


def steady_cut(pa: Characterization) -> Complex:
    """The error of crest factor reduction, if the trial is like the long signal that it was sized on, and else 0.

    The held-out samples have only a few peaks, so that error is counted at its mean over the long signal.
    """
    x, reduction = pa.trial.x, pa.levels.reduction
    cut = pa.reduced_trial - x
    alike = (
        reduction
        and cut[pa.trial.rows].any()
        and 1 / 4 < energy(cut) / (reduction.error * energy(x) or 1) < 4
    )
    return cut if alike else np.zeros_like(x)


def outcome(pa: Characterization, settings: Settings, played: Complex | None) -> Outcome:
    """For a predistorted trial stimulus, or None for no DPD."""
    trial, bands = pa.trial, seen_bands(pa, settings)
    measured = pa.bare_measured if played is None else not pa.predicted
    w, output = (trial.x, trial.y) if played is None else (played, pa.respond(played))
    x, error = trial.x, output - trial.x
    cut = np.zeros_like(x) if played is None else steady_cut(pa)
    error -= cut
    missed = np.zeros_like(x) if measured or pa.uncertainty is None else pa.uncertainty.waveform(x)

    def figures(rows: range, own: float, doubt: float, cutting: float) -> Score:
        if pa.levels.reduction and cut[rows].any():
            cutting *= float(np.sqrt(pa.levels.reduction.error * energy(x[rows]) / energy(cut[rows])))
        return score(x[rows], w[rows], (x + cutting * cut + own * error + doubt * missed)[rows], bands)

    least, most = pa.uncertainty.ends if pa.uncertainty else (1, 1)
    rows = wider = trial.rows
    if pa.kind == "plant":  # the held-out rows are few, and may lack the peaks that the others have
        whole = range(pa.training.rows.start, rows.stop)
        wider = max(rows, whole, key=lambda each: energy(error[each]) / energy(x[each]))
    other = 1 if measured or pa.uncertainty is None else _OTHER_SIGNAL
    best = figures(rows, 1 / max(_spread(x[rows], error[rows]), other), least, 1 / _CUT_SPREAD)
    worst = figures(wider, max(_spread(x[wider], error[wider]), other), most, _CUT_SPREAD)
    return Outcome((output + missed)[rows], figures(rows, 1, 1, 1), best, worst, measured)


def scored(
    pa: Characterization,
    settings: Settings,
    model: Compensator,
    plan: Plan,
    smaller: tuple[FrontierPoint, ...] = (),
) -> DesignRecord:
    x = pa.trial.x
    bare, floating, fixed = (
        outcome(pa, settings, w) for w in (None, model.apply(pa.reduced_trial), plan.apply(x))
    )
    return DesignRecord(settings, pa, model, plan, bare, floating, fixed, smaller)


def higher_peak_note(design: DesignRecord) -> str | None:
    """What one peak above the stimulus's highest would cost, in each record of its length."""
    pa, bands = design.pa, seen_bands(design.pa, design.settings)
    if pa.model is None or pa.uncertainty is None or pa.levels.reduction:
        return None
    x, rows = pa.trial.x, pa.trial.rows
    distance = (np.arange(len(x)) - rows[int(np.argmax(np.abs(x[rows])))]) * bands.main / 2
    raised = x * 10 ** (_HIGHER_PEAK_DB / 20 * np.exp(-(distance**4)))
    played = design.plan.apply(raised)
    y = x + pa.respond(played) - raised + pa.uncertainty.waveform(x)
    found = score(x[rows], played[rows], y[rows], bands)
    aclr = "" if found.aclr_db is None else f" and ACLR {found.aclr_db:.1f} dB"
    return (
        f"the figures are for a signal with the stimulus's own peaks; one peak {_HIGHER_PEAK_DB:g} dB higher in each "
        f"{len(rows):,} samples would give EVM {found.evm_db:.1f}{aclr or ' dB'}; if your signal has such peaks, "
        "design on a stimulus that has them, or cut them with papr_db"
    )


def drive_sweep(design: DesignRecord) -> list[tuple[float, Score, Score]]:
    """Each drive in dB, with the figures without DPD and with the core, after the best single gain.

    It is empty for a plant that a user supplied, which may be an instrument.
    """
    pa, bands = design.pa, seen_bands(design.pa, design.settings)
    if pa.kind == "plant":
        return []
    signal_part, points = loudest(pa.trial.x, _SWEEP_SAMPLES), []
    rows = inner(0, len(signal_part))
    for drive_db in _DRIVES_DB:
        x = signal_part * 10 ** (drive_db / 20)
        scores = []
        for w in (x, design.plan.apply(x)):
            inside = pa.model and np.abs(w).max() <= pa.model.peak
            causes = [each for each in CAUSES if each != "overdrive" or not inside]
            missed = pa.uncertainty.waveform(x, *causes) if pa.uncertainty else 0
            y = (pa.respond(w) + missed)[rows]
            scores.append(score(x[rows], w[rows], y / (linear_gain(x[rows], y) or 1), bands))
        points.append((float(drive_db), scores[0], scores[1]))
    return points

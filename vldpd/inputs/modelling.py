"""From aligned records of an amplifier to its characterization, through a PA model."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy import signal

from vldpd.inputs.reduction import find_reduction
from vldpd.inputs.scale import find_levels, with_reduction
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import decibels, nmse_db
from vldpd.model.arrays import Complex, loudest
from vldpd.model.captures.receiver_faults import Calibration
from vldpd.model.estimation.advice import noise_warning, saturation_warning
from vldpd.model.estimation.fit import PaFit, fit_amplifier
from vldpd.model.estimation.pa_model import PaModel
from vldpd.model.estimation.predict import find_uncertainty
from vldpd.model.fitting.advice import narrow_stimulus_warning
from vldpd.model.fitting.guards import find_back_off, leakage
from vldpd.model.fitting.pairs import Pair, inner, loudest_part, reversed_in_time, split
from vldpd.model.form.levels import limit_magnitude
from vldpd.model.quantizer.peak_cancellation import reduced
from vldpd.model.remarks import Remarks
from vldpd.records.characterization import Characterization
from vldpd.records.settings import Settings

MODEL_SAMPLES = 1 << 20  # past this a PA model gains nothing that a receiver's own distortion would not hide
TRAINING_SAMPLES, TRIAL_SAMPLES = 1 << 17, 1 << 16  # of a stimulus; the model's answers hold no noise


def settled(pair: Pair, model: PaModel) -> Pair:
    """After as much of its own end as the model's slow memory, and a core's, needs to reach its steady state.

    That is for a test set. A core is trained from rest, or it would lean on terms that take very long to settle.
    """
    lead = model.settling_samples
    x, y = (np.pad(each, (lead, 0), "wrap") for each in (pair.x, pair.y))
    return replace(pair, x=x, y=y, rows=range(lead + pair.rows.start, lead + pair.rows.stop))


def through_model(
    fit: PaFit,
    record: Pair,
    ideal: Pair,
    trial: Pair,
    gain: complex,
    settings: Settings,
    remarks: Remarks,
    at_least: float = 0,
) -> Characterization:
    """For the PA model `fit`, whose newest capture is `record`, with its `ideal` input for some stimulus."""
    model, bands, peak = fit.model, settings.amplifier.bands(), settings.amplifier.peak
    x, u = ideal.x[ideal.rows], ideal.y[ideal.rows]
    uncertainty = find_uncertainty(fit, ideal)
    remarks.warn(
        saturation_warning(model, x, peak),
        narrow_stimulus_warning(record.x, bands),
        noise_warning(model, x, fit.noise, uncertainty.power("noise")),
    )
    if (driven := np.abs(u).max()) > 1.1 * model.peak:
        remarks.note(
            f"the ideal input peaks at {driven:.3g}, and the capture's input at {model.peak:.3g}: "
            "the amplifier's curve past that is extrapolated, until `refine` measures it"
        )
    return Characterization(
        "capture",
        gain,
        find_levels(x, u, settings, remarks, at_least),
        ideal,
        trial,
        remarks,
        model=model,
        model_error_db=decibels(fit.held_out_error, 1),
        uncertainty=uncertainty,
        seen=record.seen,
        back_off=tuple(find_back_off(model.apply, x, bands, model.ceiling(peak))),
        leaks=bool(leakage(model.apply, loudest(x, 4096), fit.held_out_error / record.count)),
    )


def _fit_all(records: list[Pair], bands: Bands) -> PaFit:
    """In the scale of the first. The one with the highest peak goes first, since it shows the whole curve.

    Each capture has a receiver's own gain, and its mean gain depends on its power too. Only the model tells them apart.
    """
    model, fits = None, {}
    for k in sorted(range(len(records)), key=lambda k: -np.abs(records[k].x).max()):
        fits[k] = fit_amplifier(records[k], bands, model, retimed=True)
        model = fits[k].model
    assert model is not None
    return replace(fits[0], model=replace(model, gain=fits[0].model.gain))


def characterize_records(
    records: list[Pair],
    gain: complex,
    settings: Settings,
    remarks: Remarks,
    test: Pair | None = None,
    calibration: Calibration | None = None,
) -> Characterization:
    """The records' outputs are divided by `gain` already. The first one is the signal to design for.

    The figures are for the `test` record. Without one, the predistorter learns the stimulus reversed in time
    and is scored on the stimulus itself, so that the fit and the score both meet the highest peak.
    """
    target, bands, peak = settings.fit.fit_target, settings.amplifier.bands(), settings.amplifier.peak
    first = records[0]
    rows, held_out = split(first.x)
    if test is None and target != "inverse":  # these targets are the capture's own samples
        records, test = [replace(first, rows=rows), *records[1:]], replace(first, rows=held_out)
    if len(records) > 1 and target != "inverse":
        remarks.warn(f'with fit_target = "{target}" only the first capture is fitted; leave it at "inverse"')
        records = records[:1]
    x, count = first.x if len(records) == 1 else _all_stimuli(records), MODEL_SAMPLES // len(records)
    if any(len(each.x) > count for each in records):
        remarks.note(f"modelled the amplifier on the {count:,} samples around the highest peak")
    records = [loudest_part(each, count) for each in records]
    fit, record, before = _fit_all(records, bands), records[0], deepcopy(remarks)

    def posed(settings: Settings, remarks: Remarks) -> Characterization:
        share, reduction = 1 / settings.amplifier.drive, find_reduction(x, settings)
        driven, lowered = fit.scaled(share), replace(record, y=share * record.y)
        original = loudest(reversed_in_time(x) if test is None else x, TRAINING_SAMPLES)
        wanted = reduced(original, reduction)
        ideal = Pair(wanted, driven.model.ideal_input(wanted, peak, bands), inner(0, len(wanted)))
        trial = test or loudest_part(first, TRIAL_SAMPLES)
        trial = settled(replace(trial, y=share * trial.y), fit.model)
        pa = through_model(driven, lowered, ideal, trial, gain / share, settings, remarks)
        pa = replace(
            pa, levels=with_reduction(pa.levels, reduction, x, settings), again=again, calibration=calibration
        )
        if test is not None:
            guess = fit.model.looped(test.x)
            pa = replace(pa, model_error_db=nmse_db(test.completed(guess)[test.rows], guess[test.rows]))
        if target == "inverse":
            return pa
        if target == "first_order":
            training = replace(lowered, y=limit_magnitude(2 * record.x - lowered.y, peak))
        else:
            training = replace(record, x=lowered.y, y=record.x)
        levels = find_levels(record.x[record.rows], training.y[record.rows], settings, remarks)
        return replace(pa, training=training, levels=levels, noisy=True, back_off=())

    def again(other: Settings) -> Characterization:
        return posed(other, deepcopy(before))

    return posed(settings, remarks)


def _all_stimuli(records: list[Pair]) -> Complex:
    """Every record's stimulus, each faded in and out so that its ends add nothing outside its band."""
    parts = [loudest(each.x, TRAINING_SAMPLES // len(records)) for each in records]
    return np.concatenate(
        [each * signal.windows.tukey(len(each), min(256 / len(each), 0.25)) for each in parts]
    )

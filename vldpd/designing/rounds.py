"""A capture taken while a core played: what it measured, and what it shows of the amplifier."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from vldpd.inputs.from_capture import reference_gain
from vldpd.inputs.modelling import MODEL_SAMPLES, TRAINING_SAMPLES, TRIAL_SAMPLES, through_model
from vldpd.inputs.receiver import conditioned
from vldpd.inputs.scale import with_reduction
from vldpd.model.analysis.bands import Band
from vldpd.model.analysis.metrics import Score, energy, noise_floor, score
from vldpd.model.arrays import Complex, around_peak, as_waveform, loudest
from vldpd.model.captures.words import signed_words
from vldpd.model.errors import InputError
from vldpd.model.fitting.doubt import SELECTION
from vldpd.model.fitting.inverse import corrected_input, true_inverse
from vldpd.model.fitting.pa_model import fit_amplifier
from vldpd.model.fitting.pairs import Pair, inner, reversed_in_time, split
from vldpd.model.form.levels import scale_fault
from vldpd.model.plan import Plan
from vldpd.model.remarks import Remarks
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord
from vldpd.records.settings import Settings

# Of the capture's noise. If the PA model leaves more distortion than this, the capture itself is the better guide.
_WORTH_KEEPING = 0.03


@dataclass(frozen=True, eq=False)
class BenchRound:
    """The amplifier's answer `y`, over `gain`, while a core turned the part `kept` of `stimulus` into `played`.

    `x` is the output that was wanted: that part, after any crest factor reduction.
    """

    stimulus: Complex
    kept: slice
    x: Complex
    played: Complex
    y: Complex
    gain: complex
    score: Score
    remarks: Remarks
    seen: Band

    def output_of(self, plan: Plan) -> Complex:
        """What another core would have played."""
        return plan.apply(self.stimulus)[self.kept]

    @property
    def noise(self) -> float:
        """The capture's white noise, as a share of the signal's power."""
        return (
            noise_floor(Pair(self.x, self.y, range(len(self.x)), seen=self.seen).residual(self.x))
            * len(self.y)
            / energy(self.x)
        )


def with_receiver(design: DesignRecord, settings: Settings) -> DesignRecord:
    """For a capture through the receiver of these settings. Its passband stays as it was found, unless they give it."""
    return replace(design, settings=replace(design.settings, receiver=settings.receiver))


def read_round(design: DesignRecord, stimulus: ArrayLike, pa_output: ArrayLike) -> BenchRound:
    plan, amplifier, remarks = design.plan, design.settings.amplifier, Remarks()
    x = as_waveform(stimulus, "the stimulus")
    x = found[0] if (found := signed_words(x)) else x
    if x.any() and (fault := scale_fault(x, plan.full_scale)):
        raise InputError(f"the stimulus: {fault}")
    wanted = plan.reduced(x)
    capture = conditioned(
        (wanted, pa_output),
        design.settings,
        design.pa.calibration,
        remarks,
        linearized=True,
        passband=design.pa.seen,
    )
    split(capture.pa_input)  # refuses a stimulus that is nearly all silence
    gain = reference_gain(capture.gain / amplifier.drive, amplifier, remarks) * amplifier.drive
    part = around_peak(capture.pa_input, MODEL_SAMPLES)
    kept = slice(capture.start + part.start, capture.start + part.stop)
    played, y = plan.apply(x)[kept], capture.pa_output[part] / gain
    rows = inner(0, len(y))
    measured = score(x[kept][rows], played[rows], y[rows], replace(amplifier.bands(), seen=capture.passband))
    aclr = "" if measured.aclr_db is None else f", ACLR {measured.aclr_db:.1f} dB"
    remarks.note(
        f"measured the design that played, with the capture's noise: EVM {measured.evm_db:.1f} dB{aclr}"
    )
    return BenchRound(x, kept, wanted[kept], played, y, gain, measured, remarks, capture.passband)


@dataclass(frozen=True, eq=False)
class Lesson:
    """What a round shows. `pa.training` holds the ideal input for the samples `part` of the round.

    `played` is what the old core made of them, and `noise` the ideal input's error, over the signal's power.
    """

    pa: Characterization
    part: slice
    played: Complex
    noise: float

    def improves(self, new: Complex) -> bool:
        """Whether a core that plays `new` in the round is nearer the ideal input, by more than noise could feign."""
        data = self.pa.training
        before, after = (energy((each - data.y)[data.rows]) for each in (self.played, new[self.part]))
        return before - after > 0.5 * self.noise * energy(data.x[data.rows])


def learn(design: DesignRecord, taken: BenchRound) -> Lesson:
    """The ideal input as this capture shows it. The full scale stays, so the user's gains around the core do."""
    settings, part = design.settings, around_peak(taken.x, TRAINING_SAMPLES)
    record = Pair(taken.played, taken.y, inner(0, len(taken.y)), seen=taken.seen)
    fit = fit_amplifier(record, taken.x, settings.amplifier.bands())
    model, ceiling = fit.model.apply, fit.model.ceiling(settings.amplifier.peak)
    x, played, y = taken.x[part], taken.played[part], record.completed(model(taken.played))[part]
    ideal = Pair(x, true_inverse(model, x, ceiling, start=played).ideal, inner(0, len(x)))
    other = reversed_in_time(loudest(taken.stimulus[taken.kept][part], TRIAL_SAMPLES))
    trial = Pair(other, model(other), inner(0, len(other)))
    pa = through_model(
        fit, record, ideal, trial, taken.gain, settings, taken.remarks, design.pa.levels.full_scale
    )
    assert pa.doubts is not None

    noise, u = 1.5 * pa.doubts.power("noise") / SELECTION, ideal.y
    noisy = pa.doubts.power("unexplained") > _WORTH_KEEPING * taken.noise
    if noisy:
        u = corrected_input(model, x, played, y, ceiling)
    # The core that played and this capture are two independent estimates. Each is weighted as in a Wiener filter.
    # The capture itself says how much of the step is real: a model of few terms has an error of its own.
    step, power = (model(u) - model(played))[ideal.rows], energy(x[ideal.rows])
    shown = np.vdot(step, (x - y)[ideal.rows]).real - noise * power
    trust = float(np.clip(shown / energy(step), 0, 1)) if step.any() else 1.0
    ideal = replace(ideal, y=played + trust * (u - played))
    pa = replace(
        pa,
        levels=with_reduction(
            pa.levels, design.pa.levels.reduction, taken.stimulus, settings, design.pa.levels.full_scale
        ),
        calibration=design.pa.calibration,
        training=ideal,
        default_structure=design.pa.default_structure,
        noisy=noisy,
        doubt=0.0 if noisy else pa.doubt,
        doubts=pa.doubts.scaled("noise", max(2 * trust - 1, 0.25)),
        bare_measured=False,
    )
    return Lesson(pa, part, played, noise)

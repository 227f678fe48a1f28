"""A capture taken while a core played, and what it measured."""

from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from vldpd.inputs.from_capture import reference_gain
from vldpd.inputs.modelling import MODEL_SAMPLES
from vldpd.inputs.receiver import conditioned
from vldpd.model.analysis.bands import Band
from vldpd.model.analysis.metrics import Score, energy, noise_floor, score
from vldpd.model.arrays import Complex, around_peak, as_waveform
from vldpd.model.captures.words import signed_words
from vldpd.model.errors import InputError
from vldpd.model.fitting.pairs import Pair, inner, split
from vldpd.model.form.levels import scale_fault
from vldpd.model.plan import Plan
from vldpd.model.remarks import Remarks
from vldpd.records.design import DesignRecord
from vldpd.records.settings import Settings


@dataclass(frozen=True, eq=False)
class BenchRound:
    """The amplifier's answer `y`, over `gain`, while a core turned the part `kept` of `stimulus` into `played`.

    `x` is the output that was wanted: that part, after any crest factor reduction. If `looped`, the core's
    output was that of the steady state.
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
    looped: bool = False

    def output_of(self, plan: Plan) -> Complex:
        """What another core would have played."""
        return plan.apply(self.stimulus, loop=self.looped)[self.kept]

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


def _looks_looped(design: DesignRecord, x: Complex, kept: slice, y: Complex) -> bool:
    """Whether the capture is nearer to what the steady state would give, than to what a start from reset would."""
    plan, model = design.plan, design.pa.model
    from_reset, looped = plan.apply(x), plan.apply(x, loop=True)
    lacking = (looped - from_reset if model is None else model.apply(looped) - model.apply(from_reset))[kept]
    error = (y - plan.reduced(x, loop=True)[kept])[rows := inner(0, len(y))]
    return energy(error) < energy(error + lacking[rows])


def read_round(
    design: DesignRecord, stimulus: ArrayLike, pa_output: ArrayLike, looped: bool | None = None
) -> BenchRound:
    """`looped` says whether `apply` made the played waveform as a loop. With None, the capture decides."""
    plan, amplifier, remarks = design.plan, design.settings.amplifier, Remarks()
    x = as_waveform(stimulus, "the stimulus")
    x = found[0] if (found := signed_words(x)) else x
    if x.any() and (fault := scale_fault(x, plan.full_scale)):
        raise InputError(f"the stimulus: {fault}")
    wanted = plan.reduced(x, loop=bool(looped))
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
    y = capture.pa_output[part] / gain
    if looped is None and (looped := len(x) <= MODEL_SAMPLES and _looks_looped(design, x, kept, y)):
        wanted = plan.reduced(x, loop=True)
    played = plan.apply(x, loop=bool(looped))[kept]
    rows = inner(0, len(y))
    measured = score(x[kept][rows], played[rows], y[rows], replace(amplifier.bands(), seen=capture.passband))
    aclr = "" if measured.aclr_db is None else f", ACLR {measured.aclr_db:.1f} dB"
    remarks.note(
        f"measured the design that played, with the capture's noise: EVM {measured.evm_db:.1f} dB{aclr}"
    )
    return BenchRound(
        x, kept, wanted[kept], played, y, gain, measured, remarks, capture.passband, bool(looped)
    )

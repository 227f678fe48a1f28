"""The data that fitting and scoring need of an amplifier, whether it was simulated, called or captured."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from vldpd.model.analysis.bands import WHOLE, Band
from vldpd.model.arrays import Complex
from vldpd.model.captures.receiver_faults import Calibration
from vldpd.model.estimation.earlier import EarlierModel
from vldpd.model.estimation.pa_model import PaModel
from vldpd.model.estimation.predict import Uncertainty
from vldpd.model.fitting.guards import BackOff
from vldpd.model.fitting.inverse import Plant
from vldpd.model.fitting.pairs import Pair
from vldpd.model.form.levels import Levels, limit_magnitude
from vldpd.model.quantizer.peak_cancellation import reduced
from vldpd.model.remarks import Remarks
from vldpd.records.settings import Settings


@dataclass(frozen=True, eq=False)
class Characterization:
    """Training and test data for one amplifier.

    Amplifier outputs are divided by `gain` throughout, so the wanted output is the stimulus itself.
    `training` pairs an input of the predistorter with its ideal output. `trial` is the held-out data: a
    stimulus and the amplifier's output without DPD, on rows that no fit sees.

    `plant` is the amplifier as a callable. A capture has a PA `model` instead, whose NMSE on held-out samples
    is `model_error_db`, and `uncertainty`, the errors that a prediction through that model leaves out. `noisy` says
    that the ideal output holds measurement noise.

    `back_off` holds ideal inputs at lower drive. `leaks` says that the amplifier emits a carrier for silence.
    `bare_measured` is false where `trial.y` comes from the model, as after a capture with predistortion. The
    receiver passed the band `seen`, and its `calibration` serves later captures too.

    With crest factor reduction, `training` is of the reduced signal, and `trial` of the original. `again`
    characterizes the same amplifier for another PAPR and drive; it is not stored.
    """

    kind: Literal["transmitter", "plant", "capture"]
    gain: complex
    levels: Levels
    training: Pair
    trial: Pair
    remarks: Remarks
    plant: Plant | None = None
    model: PaModel | EarlierModel | None = None
    model_error_db: float | None = None
    default_structure: Literal["paper", "auto"] = "auto"
    noisy: bool = False
    uncertainty: Uncertainty | None = None
    back_off: tuple[BackOff, ...] = ()
    leaks: bool = True
    bare_measured: bool = True
    seen: Band = WHOLE
    calibration: Calibration | None = None
    again: "Callable[[Settings], Characterization] | None" = None

    @cached_property
    def reduced_trial(self) -> Complex:
        """What the floating-point compensator is given."""
        return reduced(self.trial.x, self.levels.reduction)

    @property
    def target_error(self) -> float:
        """The share of the signal's power by which an ideal output that is derived from the model may be wrong."""
        return self.uncertainty.total if self.uncertainty and not self.noisy else 0.0

    @property
    def predicted(self) -> bool:
        return self.plant is None

    @property
    def basis(self) -> str:
        """How the figures were obtained, in words for the report."""
        if self.kind == "transmitter":
            return "simulated plant (the paper's transmitter), on a sequence that the fit never saw"
        if self.plant is not None:
            return "the supplied plant, on samples that the fit never saw"
        if self.model is None:
            return (
                "predictions from the distance to the plant's ideal input, on samples that the fit never saw"
            )
        allowance = (
            "with an allowance for what that model misses" if self.uncertainty else "which flatter the core"
        )
        return (
            f"predictions through a model of the measured amplifier, {allowance}, on samples that the "
            f"predistorter's fit never saw; the model's own NMSE is {self.model_error_db:.1f} dB"
        )

    def respond(self, played: Complex) -> Complex:
        """The amplifier's output for a predistorted `trial.x`, without the `uncertainty`."""
        played = limit_magnitude(played, self.levels.peak and self.levels.peak * self.levels.full_scale)
        if self.plant is not None:
            return self.plant(played)
        if self.model is not None:
            return self.model.apply(played)
        # A design loaded from a folder has lost its callable. Its trial is the training record, whose ideal
        # input is known, so the output error is taken to be the distance from that input.
        return self.training.x + played - self.training.y

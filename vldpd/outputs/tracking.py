"""Following an amplifier with a design's exported Verilog and its tracker in C."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import ArrayLike

from vldpd.fpga.tracker.design_signal import DesignSignal
from vldpd.fpga.tracker.package import tracker_files
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.model.amplifiers.receiver import Receiver
from vldpd.model.analysis.metrics import Score, score
from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.captures import find_delay
from vldpd.model.errors import InputError
from vldpd.model.fitting.inverse import Plant, linear_gain
from vldpd.model.fitting.pairs import MIN_SAMPLES, inner
from vldpd.model.form.levels import largest_rail, scale_fault
from vldpd.model.plan import CoefficientImage
from vldpd.model.remarks import Remarks, log
from vldpd.outputs.hardware import core_verilog
from vldpd.records.design import DesignRecord
from vldpd.sim.radio import Update, running_radio

_JUMPS, _DELAY = 3, 20.3  # of a simulated drift; and the samples by which its feedback is late
_PAST_RANGE = "the amplifier is driven past the range of the core's registers"
# The reasons that only the user can mend, as `vldpd_reason_text` gives them.
_CURES = {
    "frequency offset": "the feedback has a frequency offset; lock the receiver to the transmitter's oscillator",
    "I and Q swapped": "the feedback has I and Q swapped, or one of them negated; swap them back",
    "overdriven": f"{_PAST_RANGE} or into saturation, or else the receiver compresses; "
    "lower the drive, or the receiver's gain",
    "does not fit": f"{_PAST_RANGE}; lower the drive, or build the core again with more headroom",
}
Stimuli = ArrayLike | Callable[[int], ArrayLike]  # one for all updates, or a function of the update's number


@dataclass(frozen=True, eq=False)
class TrackedRound:
    """The core turned `stimulus` into `played`, and the feedback of that led to `update`."""

    stimulus: Complex
    played: Complex
    update: Update


def design_signal(design: DesignRecord) -> DesignSignal:
    trial, full_scale = design.pa.trial, design.plan.full_scale
    x = design.plan.reduced(trial.x) / full_scale
    return DesignSignal.of(x).with_result(x[trial.rows], design.fixed.output)


def _stimulus(design: DesignRecord, stimuli: Stimuli, number: int) -> Complex:
    x = as_waveform(stimuli(number) if callable(stimuli) else stimuli, "the stimulus")
    if len(x) < MIN_SAMPLES:
        raise InputError(
            f"the stimulus has {len(x)} samples; give at least {MIN_SAMPLES}, and 8,192 for a good fit"
        )
    # A quiet spell is an ordinary case, so only a scale that is far off is taken for a mistake.
    size = largest_rail(x) / design.plan.full_scale
    if size > 2 or 0 < size < 2**-10:
        raise InputError(f"the stimulus: {scale_fault(x, design.plan.full_scale)}")
    return x


def track(
    design: DesignRecord,
    feedback: Plant,
    stimuli: Stimuli,
    updates: int,
    playing: CoefficientImage | None = None,
    bypassed: bool = False,
    verilog: str | None = None,
) -> Iterator[TrackedRound]:
    """Without `verilog`, the design is exported with a capture buffer."""
    plan, settings = design.plan, design.settings.updated(tracking=True)
    plan.require_reloadable()
    if not callable(feedback):
        raise InputError(
            "feedback is not callable; pass a function from the core's output to the receiver's samples"
        )
    if isinstance(updates, bool) or not isinstance(updates, Integral) or updates < 0:
        raise InputError(f"updates cannot be {updates!r}; give a whole number, such as 8")
    if playing is not None:
        plan.check_image(playing)
    x = _stimulus(design, stimuli, 0)
    verilog = verilog or core_verilog(plan, settings)
    core = ExportedCore.of(verilog, plan, settings.core.name)
    files = tracker_files(core, design.model, settings.words, design_signal(design))
    library = {
        PurePosixPath(path).name: text for path, text in files.items() if not path.endswith("_linux.c")
    }
    said: Counter[str] = Counter()
    with running_radio(core, verilog, library, log.info) as radio:
        radio.start(playing, bypassed, len(x))
        for number in range(updates):
            x = _stimulus(design, stimuli, number) if number else x
            played = radio.play(x)
            y = as_waveform(feedback(played.copy()), "the feedback")
            if len(y) != len(x):
                raise InputError(f"the feedback has {len(y)} samples for {len(x)}; return one for each")
            update = radio.update(x, y)
            log.info(f"update {number + 1}: {update.reason}")
            if update.reason in _CURES and not said[update.reason]:
                Remarks().warn(
                    f"at update {number + 1} the tracker says {update.reason!r}, and holds its set: "
                    + _CURES[update.reason]
                )
            said[update.reason] += 1
            yield TrackedRound(x, played, update)
    if said and not said.keys() & {"updated", "settled", *_CURES}:
        Remarks().warn(
            f"the tracker could use none of the captures, and mostly said {said.most_common(1)[0][0]!r}; "
            "check the feedback, and play a signal like the design's"
        )


@dataclass(frozen=True)
class Moment:
    """The amplifier's figures without DPD, with the designed set and with the tracked one, and what came of that."""

    drift_db: float
    bare: Score
    designed: Score
    tracked: Score
    update: Update

    @property
    def scores(self) -> tuple[Score, Score, Score]:
        return self.bare, self.designed, self.tracked


def follow_drift(
    design: DesignRecord,
    plant: Plant,
    x: Complex,
    updates: int,
    drift_db: float,
    snr_db: float,
    playing: CoefficientImage | None,
    bypassed: bool,
    verilog: str | None,
) -> list[Moment]:
    """The plant is driven harder in `_JUMPS` steps, and its feedback has noise and a fractional delay."""
    receiver, bands, rows = (
        Receiver(snr_db=snr_db, delay=_DELAY),
        design.settings.amplifier.bands(),
        inner(0, len(x)),
    )
    drifts = [drift_db * (number * (_JUMPS + 1) // updates) / _JUMPS for number in range(updates)]
    history: list[Moment] = []

    def answer(w: Complex) -> Complex:
        return as_waveform(plant(w * 10 ** (drifts[len(history)] / 20)), "the plant's output")

    def figures(w: Complex) -> Score:
        y = answer(w)
        y = np.roll(y, -find_delay(x, y))[rows]
        return score(x[rows], w[rows], y / (linear_gain(x[rows], y) or 1), bands)

    if not callable(plant) or not x.any():
        raise InputError("the plant is not a function, or the stimulus is all zeros; check both")
    designed = design.plan.apply(x)
    for each in track(design, lambda w: receiver(answer(w)), x, updates, playing, bypassed, verilog):
        history.append(
            Moment(drifts[len(history)], figures(x), figures(designed), figures(each.played), each.update)
        )
    return history

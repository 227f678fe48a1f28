"""The public `Design` class, and the functions that create or load one."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from vldpd.designing.build import build_design
from vldpd.designing.refit import refit
from vldpd.designing.replay import kept_copy, refine_on_record
from vldpd.inputs.drive import limited_feedback
from vldpd.inputs.from_capture import as_captures, characterize_captures
from vldpd.inputs.receiver import calibration_arrays
from vldpd.keywords import CoreKeywords, Keywords, ReceiverKeywords
from vldpd.live.loop import design_on_plant
from vldpd.model.errors import InputError
from vldpd.model.files import PathLike
from vldpd.model.fitting.inverse import Plant
from vldpd.model.plan import CoefficientImage
from vldpd.outputs.folder import load_record
from vldpd.outputs.history import with_history
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord
from vldpd.records.history import History
from vldpd.records.settings import Settings


class Design(DesignRecord):
    """A designed predistorter. `plan` is its fixed-point datapath and bit-true model.

    `bare`, `floating` and `fixed` hold the amplifier's output and its EVM, ACLR and NMSE: without DPD, with
    the floating-point compensator, and with the fixed-point core.
    """

    @classmethod
    def _of(cls, record: DesignRecord) -> "Design":
        return cls(**vars(record))

    @property
    def problem(self) -> Characterization:
        """The name that `pa` had in the first release."""
        return self.pa

    def __repr__(self) -> str:
        before, after = self.bare.score.evm_db, self.fixed.score.evm_db
        return f"<Design: EVM {before:.1f} to {after:.1f} dB with {self.plan.multipliers} multipliers>"

    def refine(
        self,
        stimulus: ArrayLike,
        pa_output: ArrayLike,
        *,
        drifted: bool = False,
        **settings: Unpack[CoreKeywords],
    ) -> "Design":
        """One round of iterative learning, from `pa_output`, captured while `plan.apply(stimulus)` played.

        If the capture is worse than the previous round's, this warns and returns the better design. Pass
        `drifted` when the amplifier has changed, so that the capture is not compared with earlier ones. Other
        keywords change the structure, word lengths or budget.
        """
        return Design._of(refine_on_record(self, stimulus, pa_output, drifted, dict(settings)))

    def refit(
        self,
        stimulus: ArrayLike,
        pa_output: ArrayLike,
        *,
        playing: CoefficientImage | None = None,
        bypassed: bool = False,
        **receiver: Unpack[ReceiverKeywords],
    ) -> CoefficientImage:
        """New coefficients for this loadable core, from `pa_output`, captured while `stimulus` went into it.

        `playing` is the image that was in force, if not the designed one. Pass `bypassed` for a capture without
        predistortion. Other keywords describe the receiver, if it has changed. The design itself does not change.
        """
        return refit(self, stimulus, pa_output, playing, bypassed, dict(receiver)).image

    def track(
        self,
        feedback: Plant,
        stimulus: ArrayLike | Callable[[int], ArrayLike],
        updates: int = 8,
        *,
        playing: CoefficientImage | None = None,
        bypassed: bool = False,
    ) -> list[CoefficientImage]:
        """Run this loadable core's Verilog with its tracker in C, and give the image in force after each update.

        For each update `stimulus` is played through the core, and `feedback` is called once with the core's output.
        It returns as many samples, at any gain, phase and delay. `stimulus` may also be a function of the update's
        number, from 0. The core starts with its designed coefficients, or with `playing`, or `bypassed`.
        The design's limits on the drive hold for `feedback`.
        """
        from vldpd.outputs.tracking import track

        if callable(feedback):
            feedback, stimulus = limited_feedback(feedback, stimulus, self.pa.trial.x, self.settings)
        return [each.update.image for each in track(self, feedback, stimulus, updates, playing, bypassed)]

    def write(self, folder: PathLike, *, verify: bool = False) -> None:
        """Write what `vldpd run` writes. With `verify`, simulate the Verilog first, as it does."""
        from vldpd.outputs.bundle import write_bundle  # Amaranth and matplotlib are slow to load

        write_bundle(self, Path(folder), verify=verify)


def _settings(given: Keywords) -> Settings:
    keywords: dict[str, Any] = dict(given)
    if keywords.get("calibration") is not None:
        raise InputError("a calibration is for captures; correct the plant's output in the plant itself")
    gain = keywords.get("gain")
    if isinstance(gain, complex | np.complexfloating):
        keywords = keywords | {"gain": abs(gain), "gain_degrees": math.degrees(cmath.phase(gain))}
    settings = Settings().updated(**keywords)
    if settings.paths():
        raise InputError("file names are for the command line and design files; pass arrays here")
    if settings.bench.amplifier:
        raise InputError("a named amplifier is for the command line; pass vldpd.amplifier(name) as the plant")
    return settings


def design(
    plant: Plant, stimulus: ArrayLike, *, store: PathLike | None = None, **settings: Unpack[Keywords]
) -> Design:
    """Design a predistorter for `plant`, a callable that is always given as many samples as `stimulus` has.

    A plant that repeats itself exactly is a model. It is called some tens of times, and the last 15% of the
    samples are kept from the fit and scored on. Any other is a live bench, as every plant is if `captures`
    bounds the calls. Its drive is limited, each capture goes into the folder `store` as it arrives, and the last
    ones measure the core; see docs/bench.md. The other keywords are the keys of a design file, such as
    `sample_rate`, `bandwidth`, `structure`, `multipliers`, `gain` and `peak`.
    """
    return Design._of(
        design_on_plant(plant, stimulus, _settings(settings), None if store is None else Path(store))
    )


def design_from_capture(pa_input: ArrayLike, pa_output: ArrayLike, **settings: Unpack[Keywords]) -> Design:
    """Design a predistorter from what went into an amplifier and what came out. Keywords as for `design`.

    Two lists give several captures, at other powers or of other signals. The first sets the gain.
    """
    captures = as_captures(pa_input, pa_output)
    bypassed = calibration_arrays(settings.pop("calibration", None))
    chosen, pa = characterize_captures(captures, _settings(settings), bypassed=bypassed)
    kept = [(kept_copy(x), kept_copy(y)) for x, y in filter(None, (*captures, bypassed))]
    history = History(tuple(kept[: len(captures)]), calibration=kept[-1] if bypassed else None)
    return Design._of(replace(build_design(pa, chosen), history=history))


def load_design(folder: PathLike) -> Design:
    """The design that `vldpd run` or `Design.write` left in a folder."""
    return Design._of(with_history(load_record(Path(folder)), Path(folder)))

"""Taking captures from a live plant: each is counted, stored, aligned and checked, and a bad one is taken again."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from vldpd.designing.measured import is_of_another_core
from vldpd.designing.rounds import BenchRound, read_round
from vldpd.inputs.drive import LimitedPlant
from vldpd.inputs.receiver import conditioned, find_calibration
from vldpd.instruments.connection import Instruments
from vldpd.live.checks import BenchChecks, Quality
from vldpd.live.journal import Journal
from vldpd.model.arrays import Complex, Matrix
from vldpd.model.errors import InputError
from vldpd.model.remarks import Remarks, log
from vldpd.records.design import DesignRecord
from vldpd.records.history import PastRound
from vldpd.records.settings import Settings

_TRIES = 3  # for one waveform: a fault that outlasts them will not go by itself
_Taken = TypeVar("_Taken")


class Session:
    """The plant is called `most` times at most, the calls that found it to be live included."""

    def __init__(self, plant: LimitedPlant, x: Complex, journal: Journal, most: int) -> None:
        self._plant, self._journal, self._most = plant, journal, most
        log.info(f"storing each capture in {journal.open()}")
        self._calls = len(plant.first_captures)
        stored = [(journal.store_bare(u, y), y, np.array_equal(u, x)) for u, y in plant.first_captures]
        # The later of two is used, since a buffer that was stale from before the run spoils the first.
        self._waiting = [(path, y) for path, y, of_stimulus in stored if of_stimulus][-1:]
        self._checks = BenchChecks(varies=bool(self._waiting) or isinstance(plant.inner, Instruments))
        self.remarks, self.faults = Remarks(), list[str]()

    @property
    def remaining(self) -> int:
        return self._most - self._calls

    @property
    def is_exact(self) -> bool:
        """Whether the plant has turned out to be a model without noise."""
        return self._checks.ever_repeated and not self._checks.varies

    def _call(self, played: Complex, what: str) -> Matrix:
        self._calls += 1
        log.info(f"capture {self._calls}, of {self._most} at most: {what}")
        return self._plant(played)

    def _tried(self, attempt: Callable[[], _Taken | str]) -> _Taken | None:
        """What `attempt` gives, unless that is a fault.

        None if the `faults` last, the calls run out, or a model repeats itself.
        """
        self.faults, repeats = [], 0
        while (self.remaining > 0 or self._waiting) and repeats < 2:
            if not isinstance(result := attempt(), str):
                return result
            if self._checks.repeated and not self.faults:
                repeats += 1
                continue
            self.faults.append(result)
            self.remarks.warn(f"left out capture {self._calls}: {result}")
            if len(self.faults) == _TRIES:
                break
        return None

    def bare(self, x: Complex, settings: Settings) -> tuple[Matrix, complex]:
        """The amplifier's output for x, and its gain."""
        calibration = find_calibration(settings, None, Remarks())

        def attempt() -> tuple[Path, Matrix, complex] | str:
            if self._waiting:
                path, answer = self._waiting.pop()
            else:
                path = self._journal.store_bare(x, answer := self._call(x, "no DPD"))
            if fault := self._checks.of_samples(x, answer):
                return fault
            try:
                taken = conditioned((x, answer), settings, calibration, Remarks())
            except InputError as error:
                return str(error)
            quality = Quality.of(taken.pa_input, taken.pa_output, taken.passband)
            if fault := self._checks.of_bare(answer, quality):
                return fault
            self._checks.accept(quality, linearized=False)
            self.remarks.warn(*taken.warnings)
            return path, answer, taken.gain

        if (found := self._tried(attempt)) is None:
            raise InputError(
                f"the bench gave no usable capture: {self.faults[0]}; if the plant's output is zero or unrelated "
                "to its input, check that the amplifier is on"
            )
        self._journal.accept_bare(found[0])
        return found[1:]

    def play(self, design: DesignRecord, x: Complex) -> tuple[PastRound, BenchRound] | None:
        """A capture of the design's bit-true core, which loops x."""
        played = design.plan.apply(x, loop=True)

        def attempt() -> tuple[PastRound, BenchRound] | str:
            answer = self._call(played, f"a core of {design.plan.multipliers} multipliers")
            past = PastRound(design.settings, design.plan, x, answer, False, learnt=False, looped=True)
            self._journal.store_round(past)
            if fault := self._checks.of_samples(played, answer):
                return fault
            try:
                taken = read_round(design, x, answer, looped=True)
            except InputError as error:
                return str(error)
            quality = Quality.of(taken.x, taken.y * taken.gain, taken.seen)
            predicted = 10 ** (design.fixed.cautious.nmse_db / 10)
            other_core = is_of_another_core(design, taken)
            if fault := self._checks.of_round(answer, quality, predicted, other_core=other_core):
                return fault
            self.remarks.note(*filter(None, [self._checks.accept(quality, linearized=True)]))
            self.remarks.warn(*taken.remarks.warnings)
            return past, taken

        found = self._tried(attempt)
        if len(self.faults) == _TRIES:
            raise InputError(f"stopped after {_TRIES} bad captures in a row: {self.faults[0]}")
        return found

"""The limit on what a plant is given. Every call of a user's plant goes through `LimitedPlant`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vldpd.instruments.connection import Instruments
from vldpd.model.amplifiers.transmitter import Transmitter
from vldpd.model.analysis.metrics import decibels, energy
from vldpd.model.arrays import Complex, Matrix, as_waveform
from vldpd.model.errors import InputError
from vldpd.model.fitting.inverse import Plant
from vldpd.model.form.levels import limit_magnitude
from vldpd.model.remarks import Remarks
from vldpd.records.settings import Settings

# Over the stimulus. A predistorter for an amplifier whose peaks lie below saturation needs less than either.
PEAK_LIMIT_DB, POWER_LIMIT_DB = 3.0, 1.0
POWER_MARGIN_DB = 0.1  # that a first core leaves under the limit, for the rounds after it
# Over those, for a model: the search for its ideal input goes 6 dB past what its linear response asks for.
_MODEL_ROOM_DB = 9.0
HIGHEST_SEARCHED_DB = 12.0  # the drive up to which the most power is looked for


@dataclass(frozen=True)
class DriveLimit:
    """The largest magnitude and mean power, in the stimulus's units."""

    peak: float
    power: float

    def excess_db(self, u: Complex) -> float:
        """Of the mean power of u."""
        return decibels(energy(u) / len(u), self.power)

    def holds(self, u: Complex) -> bool:
        return bool(np.abs(u).max() <= self.peak and self.excess_db(u) <= 0)

    def applied(self, u: Complex) -> Complex:
        """u with its peaks clipped, and then scaled down as far as its mean power needs."""
        u = limit_magnitude(u, self.peak)
        return u * (1 - 1e-12) * 10 ** (-excess / 20) if (excess := self.excess_db(u)) > 0 else u


def live_limit(x: Complex, settings: Settings) -> DriveLimit:
    """For the stimulus x. A `drive_db` above 0 raises both limits, unless they are stated."""
    raised_db, power_db = max(settings.amplifier.drive_db, 0), settings.live.power_limit_db
    return DriveLimit(
        settings.amplifier.peak or float(np.abs(x).max()) * 10 ** ((PEAK_LIMIT_DB + raised_db) / 20),
        energy(x) / len(x) * 10 ** ((POWER_LIMIT_DB + raised_db if power_db is None else power_db) / 10),
    )


class LimitedPlant:
    """A plant that is never given more than its limit, whatever asks.

    That is the live `limit`, unless the plant has been shown to be a model, which no drive can harm.
    `first_captures` are the calls that found that out, each as what played and what came back.
    """

    def __init__(self, plant: Callable[[Complex], ArrayLike], x: Complex, settings: Settings) -> None:
        if not callable(plant):
            raise InputError(
                "the plant is not callable; pass a function, or use design_from_capture for arrays"
            )
        self._live: bool | None = None
        if isinstance(plant, LimitedPlant):
            self._live, plant = plant._live, plant.inner
        elif settings.live.captures or isinstance(plant, Instruments | Transmitter):
            self._live = bool(settings.live.captures) or isinstance(plant, Instruments)
        self.inner: Callable[[Complex], ArrayLike] = plant
        self._settings, self._remarks = settings, Remarks()
        self.follow(x)
        self.first_captures: list[tuple[Complex, Matrix]] = []
        self.gain_asked = 1.0  # the wanted gain over a model's own, which raises its limit

    def follow(self, x: Complex, least: DriveLimit | None = None) -> None:
        """Take x as the stimulus. What instruments allow can only lower the limit."""
        own, least = live_limit(x, self._settings), least or DriveLimit(0, 0)
        peak, power = (
            self.inner.most_drive(x) if isinstance(self.inner, Instruments) else (math.inf, math.inf)
        )
        self._x = x
        self.limit = DriveLimit(min(peak, max(own.peak, least.peak)), min(power, max(own.power, least.power)))

    @property
    def is_live(self) -> bool:
        """Whether it fails to repeat itself exactly. No call that finds this out is above the stimulus."""
        if self._live is None:
            self._live = not self._repeats()
        return self._live

    def _repeats(self) -> bool:
        def as_at_first(u: Complex) -> bool:
            self.first_captures.append((u, answer := self._answer(self.limit.applied(u))))
            return np.array_equal(answer, self.first_captures[0][1], equal_nan=True)

        # A stale buffer repeats itself too. A model also follows a change of its input, and comes back.
        x = self._x
        return as_at_first(x) and as_at_first(x) and not as_at_first(x / 2) and as_at_first(x)

    def _model_limit(self) -> DriveLimit:
        settings = self._settings
        room_db = _MODEL_ROOM_DB + HIGHEST_SEARCHED_DB * settings.specification.most_power
        room = 10 ** (room_db / 20) * max(self.gain_asked, 1)
        return DriveLimit(
            settings.amplifier.peak or room * self.limit.peak,
            self.limit.power * (room**2 if settings.live.power_limit_db is None else 1),
        )

    def _answer(self, u: Complex) -> Matrix:
        """A copy, since the plant may reuse its buffer. Real samples stay real."""
        answer = self.inner(u.copy())
        try:
            return np.array(answer, np.complex128 if np.iscomplexobj(answer) else np.float64)
        except (TypeError, ValueError):
            raise InputError(
                "the plant's output is not an array of numbers; return complex samples"
            ) from None

    def __call__(self, u: Complex) -> Matrix:
        if not math.isfinite(energy(u)):
            raise InputError("the waveform for the plant is not finite, and was not played; check its scale")
        limit = self.limit if self.limit.holds(u) or self.is_live else self._model_limit()
        if self._live and limit.excess_db(u) > 0:
            self._remarks.warn(
                "a waveform was scaled down to the live plant's limit; power_limit_db raises that"
            )
        return self._answer(limit.applied(u))


def limited_feedback(
    feedback: Plant,
    stimuli: ArrayLike | Callable[[int], ArrayLike],
    designed_for: Complex,
    settings: Settings,
) -> tuple[Plant, Callable[[int], ArrayLike]]:
    """For a tracker, whose stimulus may change with each update. A quiet one keeps the limit of `designed_for`."""
    limited = LimitedPlant(feedback, designed_for, settings.updated(captures=None))
    least = limited.limit

    def stimulus(number: int) -> Complex:
        x = as_waveform(stimuli(number) if callable(stimuli) else stimuli, "the stimulus")
        if len(x):
            limited.follow(x, least)
        return x

    return limited, stimulus

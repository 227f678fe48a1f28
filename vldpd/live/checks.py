"""What can go wrong on a bench between one capture and the next, and that no capture shows alone."""

import hashlib
from dataclasses import dataclass

import numpy as np

from vldpd.model.analysis.bands import Band, Bands
from vldpd.model.analysis.metrics import decibels, energy, noise_floor
from vldpd.model.arrays import Complex, Matrix
from vldpd.model.captures.diagnosis import clipping_warning
from vldpd.model.fitting.pairs import inner

STALE = "the capture is an earlier one again, sample for sample; check the receiver's trigger, and flush its buffers"
_LEVEL_STEP_DB = 3.0  # a change of level that is worth a word
_NOISIEST = 0.1  # of the signal's power: an amplifier's distortion is weaker than that
_NOISE_RISE = 10.0  # a capture this much noisier than the last adds a tenth as much
_WORSE = 4.0  # 6 dB: far more than one capture's error differs from another's by chance
_UNLIKE = 1.26  # 1 dB: more than two captures of one waveform differ by
_LITTLE_GAINED = 0.1  # of the error without DPD


@dataclass(frozen=True)
class Quality:
    """A capture's level, and its whole error and its white noise as shares of the signal's power."""

    level_db: float
    error: float
    noise: float

    @classmethod
    def of(cls, wanted: Complex, received: Complex, seen: Band) -> "Quality":
        x, y = (each[inner(0, len(wanted))] for each in (wanted, received))
        gain = complex(np.vdot(x, y) / energy(x))
        error = y / gain - x
        floor = noise_floor(error, Bands(seen=seen).passes) * len(x)
        return cls(decibels(abs(gain) ** 2, 1), energy(error) / energy(x), floor / energy(x))


class BenchChecks:
    """Each check gives a capture's fault with its cure, or None. It `varies` once a waveform has had two answers."""

    def __init__(self, varies: bool) -> None:
        self.varies = varies
        self.repeated = False  # the last capture is what a model would give: the same for the same waveform
        self.ever_repeated = False
        self._waveforms: dict[bytes, bytes] = {}  # by the hash of each capture, that of what played
        self._accepted: list[Quality] = []
        self._linearized: Quality | None = None
        self._doubted: Quality | None = None

    def of_samples(self, played: Complex, answer: Matrix) -> str | None:
        waveform, capture = (hashlib.sha256(each.tobytes()).digest() for each in (played, answer))
        self.repeated = self._waveforms.get(capture) == waveform and not self.varies
        self.ever_repeated |= self.repeated
        if capture in self._waveforms:
            return STALE
        self.varies |= waveform in self._waveforms.values()
        self._waveforms[capture] = waveform
        return None

    def of_bare(self, answer: Matrix, now: Quality) -> str | None:
        if clipped := clipping_warning(answer.ravel() + 0j):
            return clipped
        last = self._accepted[-1] if self._accepted else now
        if now.level_db < last.level_db - _LEVEL_STEP_DB and now.noise > _NOISE_RISE * last.noise:
            return (
                f"the signal fell by {last.level_db - now.level_db:.0f} dB, towards the receiver's noise; check "
                "for a loose cable or a changed attenuator"
            )
        if now.noise > _NOISIEST:
            return (
                f"the signal is only {decibels(1, now.noise):z.0f} dB above the noise; check for a loose cable, "
                "and that the amplifier is on"
            )
        return None

    def of_round(self, answer: Matrix, now: Quality, predicted: float, *, other_core: bool) -> str | None:
        """`predicted` is the most error that the core should leave. A bad capture that a second confirms is true."""
        if fault := self.of_bare(answer, now):
            return fault
        doubted, self._doubted = self._doubted, None
        expected = self._linearized.error if self._linearized else _WORSE * predicted
        if not other_core and now.error <= _WORSE * (expected + now.noise):
            return None
        rise_db, error_db = now.level_db - self._accepted[-1].level_db, decibels(now.error, 1)
        if rise_db > _LEVEL_STEP_DB and now.error > _LITTLE_GAINED * self._accepted[0].error:
            return (
                f"the signal rose by {rise_db:.0f} dB and its error to {error_db:.0f} dB, so the receiver is "
                "overloaded; restore the attenuation"
            )
        if other_core and now.error > _UNLIKE * self._accepted[0].error:
            return (
                f"the capture's error of {error_db:.0f} dB is above that without DPD; check for an overloaded "
                "receiver or interference, and that the amplifier has not changed"
            )
        if other_core:
            return (
                "the capture is not of the core that was sent, but like no DPD or an earlier core; check for a "
                "stale buffer or an overloaded receiver, that the source loads each waveform, and that the "
                "amplifier has not changed"
            )
        if doubted and 1 / 2 < now.error / doubted.error < 2:
            return None
        self._doubted = now
        return (
            f"the capture's error of {error_db:.0f} dB is far above what this core should leave; check for an "
            "overloaded receiver, a loose cable or interference"
        )

    def accept(self, now: Quality, *, linearized: bool) -> str | None:
        """A note, if the level has changed."""
        step_db = now.level_db - self._accepted[-1].level_db if self._accepted else 0
        self._accepted.append(now)
        if not linearized:
            return None
        self._linearized = now
        changed = abs(step_db) > _LEVEL_STEP_DB
        return f"took a change of {step_db:+.1f} dB in the level as the receiver's" if changed else None

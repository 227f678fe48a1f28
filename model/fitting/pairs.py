"""An input with its output, and which of their samples are fitted on and which scored on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, signal

from vldpd.model.analysis.activity import active_stretches
from vldpd.model.analysis.bands import WHOLE, Band
from vldpd.model.analysis.metrics import noise_floor
from vldpd.model.arrays import Complex, Real, around_peak
from vldpd.model.errors import InputError

MIN_SAMPLES = 256
HELD_OUT_SHARE = 0.15  # of a lone record, at its end
_TAIL = 64  # samples around a burst that are fitted with it
_SKIRT = 0.01  # of the band that a receiver saw
_EDGE = 32  # samples at a record's ends, whose neighbours are unknown
_EMPTY = 1e-3  # of the mean power density: a band with less than this has not been excited


@dataclass(frozen=True, eq=False)
class Pair:
    """An input and an output of which only `rows` count. The rest is context.

    The output is known only in the band `seen`.
    """

    x: Complex
    y: Complex
    rows: range
    seen: Band = WHOLE

    def passes(self, frequency: Real) -> Real:
        """1 well inside the band `seen`, and 0 outside it."""
        if self.seen == WHOLE:
            return np.ones(len(frequency))
        inside = np.minimum(frequency - self.seen[0], self.seen[1] - frequency)
        return np.asarray(np.clip(inside / (_SKIRT * (self.seen[1] - self.seen[0])), 0, 1))

    def completed(self, guess: Complex) -> Complex:
        """The output, with a model's `guess` where the receiver saw nothing."""
        if self.seen == WHOLE:
            return self.y
        passed: Complex = fft.ifft(fft.fft(self.y - guess) * self.passes(fft.fftfreq(len(guess))))
        return guess + passed

    def residual(self, guess: Complex) -> Complex:
        """The output less `guess`. What was not seen is filled with noise, so that the floor stays level."""
        error = self.completed(guess) - guess
        if self.seen == WHOLE:
            return error
        floor = noise_floor(error[self.rows], lambda frequency: self.passes(frequency) == 1)
        noise = np.exp(2j * np.pi * np.random.default_rng(0).random(len(error))) * np.sqrt(floor)
        unseen: Complex = fft.ifft(
            noise * np.sqrt(1 - self.passes(fft.fftfreq(len(error))) ** 2), norm="ortho"
        )
        return error + unseen

    @cached_property
    def stretches(self) -> tuple[range, ...]:
        """The rows without silence."""
        kept = np.zeros(len(self.x), bool)
        for burst in active_stretches(self.x):
            kept[max(burst.start - _TAIL, 0) : burst.stop + _TAIL] = True
        edges = self.rows.start + np.flatnonzero(np.diff(kept[self.rows], prepend=False, append=False))
        return tuple(map(range, edges[::2].tolist(), edges[1::2].tolist()))

    @property
    def count(self) -> int:
        """Of the samples in `stretches`."""
        return sum(map(len, self.stretches))


def inner(start: int, stop: int) -> range:
    """The samples from start to stop without their edges."""
    edge = min(_EDGE, (stop - start) // 16)
    return range(start + edge, stop - edge)


def split(x: Complex) -> tuple[range, range]:
    """The rows of a lone record to fit on, and those to score on. Silence counts towards neither share."""
    if len(x) < MIN_SAMPLES:
        raise InputError(f"{len(x)} samples are too few to fit and score on; give at least {MIN_SAMPLES}")
    active = np.concatenate([np.empty(0, int), *active_stretches(x)])
    if len(active) < MIN_SAMPLES:
        found = f"is silent but for {len(active)} samples" if len(active) else "is all zeros"
        raise InputError(
            f"the stimulus {found}; pass at least {MIN_SAMPLES} samples of the signal to be sent"
        )
    cut = int(active[len(active) - int(HELD_OUT_SHARE * len(active))])
    return inner(0, cut), inner(cut, int(active[-1]) + 1)


def loudest_part(record: Pair, count: int) -> Pair:
    """At most `count` samples of the record, around the highest peak of its input."""
    if len(record.x) <= count:
        return record
    part = around_peak(record.x, count)
    return replace(record, x=record.x[part], y=record.y[part], rows=inner(0, count))


def unexcited(x: Complex) -> Real:
    """For each bin of x's transform: near 1 where x has no power, and near 0 where it has."""
    power = np.abs(np.fft.fft(x * signal.windows.hann(len(x)))) ** 2
    power = np.maximum(ndimage.uniform_filter1d(power, max(len(x) // 256, 8), mode="wrap"), 0)
    return 1 / (1 + power / (_EMPTY * power.mean()))


def reversed_in_time(x: Complex) -> Complex:
    """Another signal with the same spectrum and the same amplitudes, whose samples follow in another order."""
    return x[::-1].conj()

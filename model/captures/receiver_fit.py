"""One robust fit of the receiver's faults, beside a small model of the amplifier.

Each round undoes the faults that are known, aligns the capture, and fits

    capture = model(x) + Σ size · term

with a term each for DC, image, skew and drift, and without the corrupt samples. The sizes that are
significant are a Gauss-Newton step. The residual then shows what has no term yet: corrupt samples, spurs, steps
of the gain, and phase wander. A clean capture takes one round, and is not changed.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from vldpd.model.analysis.metrics import energy
from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.corruption import find_corrupt
from vldpd.model.captures.delay import advance, derivative, derotate
from vldpd.model.captures.gain_steps import find_steps, stepped_gain
from vldpd.model.captures.receiver_faults import Calibration, Fault, Faults, Left
from vldpd.model.captures.reference import FAINTEST, Estimate, Reference, Rows, Term, block_sums
from vldpd.model.captures.skew import advance_rails
from vldpd.model.captures.spurs import MOST_SPURS, Spur, find_spurs
from vldpd.model.captures.timing import CHUNK, MARGIN, Timing, measure_timing
from vldpd.model.captures.wander import phase_wander

_ROUNDS, _WANDER_ROUNDS, _PATIENT_ROUNDS = 12, 3, 6
_SETTLED = 0.01  # of the residual's power: a round that changes the capture by less is the last
_COHERENT = 0.7
_LEAKS: tuple[Fault, Fault] = ("dc", "image")
_TURNS = 1.5  # of the phase between the oscillators over a capture, which tell whose a DC or an image is
_SPUR_SHARE = 0.01  # of the residual's power, under which a spur changes no fit
_TONE_BINS = 48
_EDGE = 2 * MARGIN  # samples at each end, where the residual holds what the model cannot know
_DECIDED = 4.0  # standard errors between the residuals of two explanations


@dataclass(frozen=True)
class Known:
    """Of a capture, before the fit. The stimulus fills the share `occupied` of the sample rate."""

    occupied: float
    receivers: Collection[Fault]
    transmitters: Collection[Fault]
    calibration: Calibration | None
    resampled: bool
    drifted: bool  # whether a rough estimate of a drift was taken out


@dataclass(frozen=True, eq=False)
class Cleaned:
    """`capture` is without the `faults`, and has a model's values at the places `corrupt`."""

    capture: Complex
    timing: Timing
    faults: Faults
    left: Left
    corrupt: Rows
    skew_is_receivers: bool = True  # else the capture cannot tell


def _is_tones(x: Complex) -> bool:
    """Then whatever a model misses repeats, and beats with any blocks as a slow phase would."""
    power = np.sort(np.abs(np.fft.fft(x * signal.windows.hann(len(x)))) ** 2)
    return bool(power[-_TONE_BINS:].sum() > 0.99 * power.sum())


class _Fit:
    """Faults are always removed from the capture as it came, so that the corrections do not pile up.

    `_expected` and `_residual` are the model's output and what no term explains, in the capture's own time and phase.
    """

    def __init__(
        self, played: Complex, capture: Complex, timing: Timing, known: Known, unskews: bool
    ) -> None:
        self._x, self._raw = played / np.abs(played).max(), capture
        self._known, self._unskews = known, unskews
        self._block, self._scale = max(round(8 / known.occupied), 32), np.abs(capture).max()
        self._wander_rounds = 0 if _is_tones(self._x) else _WANDER_ROUNDS
        self._capture, self._timing, self._faults = capture, timing, Faults()
        self._corrupt, self._repairs = np.empty(0, np.intp), np.empty(0, np.complex128)
        self._reference = Reference(self._x, self._corrupt)
        self._tried_whole_skew = False
        self.transmitters_skew = 0.0  # what the first skew that was seen would be, ahead of the amplifier

        self._fit()
        if known.calibration:
            self._apply(self._calibrated(known.calibration))
        self._iterate()

    def _iterate(self) -> None:
        settled = False
        for number in range(_ROUNDS):
            if self._is_wild and self._faults.wander is None and (wandering := self._tracked(self._faults)):
                self._apply(wandering)
                continue
            repaired, improved = self._find_corrupt(), self._improved()
            still, faults = improved is None and not len(self._corrupt), improved or self._faults
            done = (still or settled) and not repaired and faults.counts == self._faults.counts
            # Wander is the loosest explanation, so it waits until the other faults have settled.
            sought = done or number >= _PATIENT_ROUNDS or faults.wander is not None
            wandering = self._tracked(faults) if sought else None
            if done and not wandering:
                break
            before = self._capture
            self._apply(wandering or faults)
            settled = energy(self._capture - before) < _SETTLED * energy(self._residual[_EDGE:-_EDGE])

    @property
    def result(self) -> Cleaned:
        dc, image = (self._sure(each) * (not self._removes(each)) for each in _LEAKS)
        return Cleaned(self._capture, self._timing, self._faults, Left(dc, image), self._corrupt)

    @property
    def block_errors(self) -> Real:
        inner = self._residual[_EDGE:-_EDGE]
        return block_sums(np.abs(inner) ** 2, -(-len(inner) // 32))

    @property
    def turning(self) -> bool:
        return abs(self._timing.frequency) * len(self._x) > _TURNS and self._timing.frequency_score > 5

    def _sure(self, name: str) -> complex:
        return self._found[name].size * self._found[name].is_sure()

    def _removes(self, fault: Fault) -> bool:
        return self.turning or fault in self._known.receivers

    def _calibrated(self, calibration: Calibration) -> Faults:
        """A receiver's DC may stay as it is, or follow the level as its gain is switched. The capture tells which."""
        dc, rms = complex(*calibration.dc), float(np.std(self._raw))
        dc = min(dc, dc * rms / calibration.rms, key=lambda each: abs(each - self._found["dc"].size))
        return Faults(dc=dc, image=complex(*calibration.image))

    def _repaired(self) -> Complex:
        if not len(self._corrupt):
            return self._raw
        repaired = self._raw.copy()
        repaired[self._corrupt] = self._repairs
        return repaired

    def _apply(self, faults: Faults) -> None:
        delay, frequency = self._timing.delay - (faults.skew - self._faults.skew) / 2, self._timing.frequency
        self._faults = faults
        self._capture = faults.undone(self._repaired(), self._known.calibration, frequency)
        self._timing = measure_timing(self._x, self._capture / self._scale, delay, frequency)
        self._fit()

    def _terms(self, s: Complex) -> dict[str, Term]:
        """In the input's time and phase, where the amplifier's output is about s."""
        frequency, delay, middle = self._timing.frequency, self._timing.delay, len(s) / 2
        slope = derivative(np.pad(s, MARGIN, "wrap"))[MARGIN:-MARGIN]
        turn = derotate(np.exp(-2j * np.pi * frequency * delay) / self._faults.slow_gain(len(s)), frequency)
        mirror = turn / turn.conj()
        terms: dict[str, Term] = {
            "dc": lambda n: turn[n],
            "image": lambda n: s[n].conj() * mirror[n],
            # I(t + τ/2) + j · Q(t − τ/2) ≈ z + τ/2 · conj(dz/dt)
            "skew": lambda n: (slope[n] + 2j * np.pi * frequency * s[n]).conj() * mirror[n] / 2,
            "drift": lambda n: (middle - n) * slope[n],
            "ramp": lambda n: (n - middle) * s[n],  # of gain and phase, so that neither passes for a drift
        }
        if self.turning:
            terms |= {"own dc": lambda n: np.ones(len(n), np.complex128), "own image": lambda n: s[n].conj()}
        return terms

    def _fit(self) -> None:
        frequency, delay = self._timing.frequency, self._timing.delay
        y = advance(derotate(self._capture, frequency), delay)
        expected = self._reference.expected(y)
        terms = self._terms(expected)
        self._found = self._reference.estimates(y, terms)
        if sure := [name for name, each in self._found.items() if each.is_sure() and name != "ramp"]:
            for rows in np.array_split(np.arange(len(y)), 1 + len(y) // CHUNK):
                y[rows] -= sum(self._found[name].size * terms[name](rows) for name in sure)
            expected = self._reference.expected(y)
        self._gain = complex(np.vdot(self._x, expected))
        self._expected, self._residual = (
            derotate(advance(each, -delay), -frequency) for each in (expected, y - expected)
        )

    def _find_corrupt(self) -> bool:
        """Whether the corrupt samples are, but for a few, other than they were thought to be."""
        faults, shift = self._faults, round(self._timing.delay)
        envelope = np.roll(np.abs(self._x), shift) * np.abs(faults.slow_gain(len(self._x)))
        before, repaired = self._corrupt, self._repaired()
        predicted = repaired - faults.suffered(self._residual)
        self._corrupt, self._repairs = find_corrupt(
            self._raw, repaired, predicted, envelope, self._block, self._known.resampled
        )
        if len(np.setxor1d(before, self._corrupt)) <= len(before) / 8:
            return False
        self._reference = Reference(self._x, self._corrupt - shift)
        return True

    def _skew(self, found: Estimate) -> float:
        skew = self._faults.skew
        if found.matters(found.size) and not self.transmitters_skew:
            self.transmitters_skew = (found.size * self._gain.conjugate() / self._gain).real
        if not (self._unskews and (found.is_sure if skew else found.matters)(found.size.real)):
            return skew
        skew += found.size.real
        if round(skew) and abs(skew - round(skew)) < 0.05 and not self._tried_whole_skew:
            self._tried_whole_skew = True  # a whole number of words needs no interpolation
            return float(round(skew))
        return skew

    def _spurs(self) -> tuple[Spur, ...]:
        if "spur" in self._known.transmitters:
            return ()
        count, offset = len(self._x), self._timing.frequency
        residual = self._residual * self._faults.slow_gain(count)
        faintest = (
            max(FAINTEST * energy(self._expected), _SPUR_SHARE * energy(residual[_EDGE:-_EDGE])) / count
        )
        spurs = [spur.refined(residual) for spur in self._faults.spurs]
        # Either DC has its own term. Interpolating a signal that fills the band rings at half the sample rate.
        taken = [0, offset, *(spur.frequency for spur in spurs)] + [offset + 0.5] * (
            self._known.occupied > 0.8
        )
        spurs += find_spurs(residual, self._expected, faintest, taken)
        return tuple(spur for spur in spurs if abs(spur.amplitude) ** 2 > faintest / 2)[:MOST_SPURS]

    @property
    def _is_wild(self) -> bool:
        """Whether the phase wanders so far that the model is spoilt."""
        return energy(self._expected) < _COHERENT * energy(self._expected + self._residual)

    def _tracked(self, faults: Faults) -> Faults | None:
        """With more wander, if there is any beside their steps."""
        if not self._wander_rounds:
            return None
        expected, y, count = self._expected, self._expected + self._residual, len(self._x)
        if self._is_wild:
            expected = derotate(advance(self._x, -self._timing.delay), -self._timing.frequency)
            expected = expected * np.sqrt(energy(y) / energy(expected))
        y *= stepped_gain(self._faults.steps, count) / stepped_gain(faults.steps, count)
        more = phase_wander(
            np.pad(expected[MARGIN:-MARGIN], MARGIN), y, self._block, faults.wander is not None
        )
        if more is None:
            return None
        self._wander_rounds -= 1
        return replace(faults, wander=more if faults.wander is None else faults.wander + more)

    def _improved(self) -> Faults | None:
        """The faults after one step, but for the wander. None if they stay as they are."""
        old, found = self._faults, self._found
        dc, image = (self._sure(each) * self._removes(each) for each in _LEAKS)
        drift, drifting = found["drift"].size.real, old.drift or self._known.drifted
        drift *= found["drift"].is_sure(drift) if drifting else found["drift"].matters(drift / 2**0.5)
        stepped = (self._expected + self._residual) * stepped_gain(old.steps, len(self._x))
        new = Faults(
            skew=self._skew(found["skew"]),
            spurs=self._spurs(),
            dc=old.dc + dc,
            image=old.image + image,
            drift=old.drift + drift,
            steps=find_steps(self._expected, stepped, self._known.occupied),
            wander=old.wander,
        )
        same = (new.skew, new.spurs, new.steps) == (old.skew, old.spurs, old.steps)
        return None if same and not (dc or image or drift) else new


def fit_receiver(played: Complex, capture: Complex, timing: Timing, known: Known, has_rails: bool) -> Cleaned:
    """`capture` follows `played` at the delay and frequency of `timing`. Only one that `has_rails` can be skewed.

    A transmitter's skew passes through the amplifier's nonlinearity and turns with the phase of its gain, and a
    receiver's does neither. So each is fitted, and the capture tells if one leaves clearly less.
    """
    named = "skew" in known.transmitters
    ours = _Fit(played, capture, timing, known, unskews=has_rails and not named)
    result, skew, errors = ours.result, ours.transmitters_skew, ours.block_errors
    if not skew or ours.turning or "skew" in known.receivers:
        return result
    del ours
    theirs = _Fit(advance_rails(played, skew / 2, -skew / 2), capture, timing, known, unskews=False)
    gains = errors - theirs.block_errors
    score = gains.sum() / max(float(np.linalg.norm(gains - gains.mean())), 1e-300)
    if named or score > _DECIDED:
        return replace(theirs.result, left=replace(theirs.result.left, skew=skew))
    return replace(result, skew_is_receivers=bool(score < -_DECIDED))

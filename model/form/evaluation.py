"""Terms evaluated in floating point."""

from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from scipy import signal

from vldpd.model.arrays import Complex, Matrix, Real
from vldpd.model.form.terms import (
    KNOTS,
    SLOW_PERIOD,
    SQUARE_PARTS,
    Carrier,
    Factor,
    Feature,
    Term,
    newest,
    recipe,
)

BLOCK = 8192


def stretch(x: Complex, start: int, stop: int) -> Complex:
    """x[start:stop], with zeros where that passes an end."""
    inside = x[max(start, 0) : max(stop, 0)]
    before = min(max(-start, 0), stop - start)
    return np.pad(inside, (before, stop - start - before - len(inside)))


def _rolled(wave: Matrix, delay: int) -> Matrix:
    """As `np.roll`, which takes several times as long on a short wave."""
    split = -delay % len(wave) if len(wave) else 0
    return np.concatenate((wave[split:], wave[:split]))


@lru_cache(maxsize=8)
def reach(terms: tuple[Term, ...]) -> int:
    """The farthest that any term reads from n, either way, before its branch."""
    return max((abs(delay) for term in terms for delay in term.delays), default=0)


def _followed(powers: Real, factor: Factor) -> Real:
    """The slow envelope from 0, and after each of `powers`."""
    fall, rise = SLOW_PERIOD / factor.span, SLOW_PERIOD / (factor.attack or SLOW_PERIOD)
    if rise == fall:
        return signal.lfilter([fall], [1, fall - 1], np.concatenate([[0], powers]))
    states = accumulate(powers.tolist(), lambda s, p: s + (p - s) * (rise if p > s else fall), initial=0.0)
    return np.fromiter(states, float, len(powers) + 1)


class Windows:
    """Evaluators for stretches of one record, which is zero beyond its ends."""

    def __init__(self, x: Complex, full_scale: float, limit: float) -> None:
        self._x, self._full_scale, self._limit = x, full_scale, limit
        self._states: dict[Factor, Real] = {}

    def evaluator(self, start: int, stop: int) -> "Evaluator":
        return Evaluator(stretch(self._x, start, stop) / self._full_scale, self._limit, self, start)

    @cached_property
    def _powers(self) -> dict[str, Real]:
        whole = self._x[: len(self._x) - len(self._x) % SLOW_PERIOD]
        powers = (np.minimum(np.abs(whole) / self._full_scale, self._limit) ** 2).reshape(-1, SLOW_PERIOD)
        return {"slow": powers.mean(1), "held": powers.max(1)}

    def slow(self, factor: Factor, start: int, stop: int) -> Real:
        if factor not in self._states:
            self._states[factor] = _followed(self._powers[factor.kind], factor)
        return self._states[factor].take((np.arange(start, stop) + 1) // SLOW_PERIOD, mode="clip")


class Evaluator:
    """Features and carriers over one stretch of x, each computed once.

    Delays wrap around, so the stretch needs a margin of `reach` at both ends. Features see the rails and
    the envelope held to `limit`: past it the correction stops growing, and no polynomial runs away.
    """

    def __init__(self, x: Complex, limit: float, record: Windows | None = None, start: int = 0) -> None:
        """If x is the stretch of a longer `record` from `start`, slow envelopes remember what came before it."""
        self._x, self._limit = x, limit
        self._record, self._start = record or Windows(x, 1.0, limit), start
        self._known: dict[Feature, Real] = {(): np.ones(len(x))}

    def feature(self, factors: Feature) -> Real:
        if not factors:
            return self._known[()]
        base, delay = newest(factors)
        if base not in self._known:
            self._known[base] = self._compute(base)
        return _rolled(self._known[base], delay) if delay else self._known[base]

    def _compute(self, base: Feature) -> Real:
        how = recipe(base)
        if how.step == "rail":
            return np.clip(self._x.real if base[0].kind == "i" else self._x.imag, -self._limit, self._limit)
        if how.step == "slow":
            return self._record.slow(base[0], self._start, self._start + len(self._x))
        if how.step == "midway":
            inner, outer = np.roll(self._x, 1) + np.roll(self._x, 2), self._x + np.roll(self._x, 3)
            return np.minimum(np.abs(9 * inner - outer) / 16, self._limit)
        a, *others = map(self.feature, how.operands)
        match how.step:
            case "product":
                return a * others[0]
            case "sum":
                return a + others[0]
            case "difference":
                return a - others[0]
            case "power":
                return np.minimum(a + others[0], self._limit**2)
            case "mean":
                return (a + others[0]) / 2
            case "peak":
                return np.maximum(a, others[0])
            case "held":
                return np.maximum(a, self._record.slow(base[0], self._start, self._start + len(a)))
            case "root":
                return np.sqrt(a)
            case "ramp":
                return np.maximum(a / self._limit - base[0].span / KNOTS, 0)

    def carry(self, carrier: Carrier, delay: int, gain: Real | Complex) -> Complex:
        """carrier[n − delay] · gain[n]."""
        if carrier == "1":
            return gain  # type: ignore[return-value]  # real terms stay real, which halves the work
        wave = self._x
        if carrier in ("x2", "conj2"):
            wave = self.feature(SQUARE_PARTS[0]) + 2j * self.feature(SQUARE_PARTS[1])
        term = _rolled(wave.conj() if carrier.startswith("conj") else wave, delay).astype(complex, copy=False)
        term *= gain
        return term

    def term(self, term: Term) -> Complex:
        return self.carry(term.carrier, term.carrier_delay, self.feature(term.feature))

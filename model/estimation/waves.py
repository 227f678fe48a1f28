"""The signals that the PA model's basis functions are made of, each known by a name such as "x*shape 2".

A name is a product of factors. A factor is a kind, its numbers, and a closing ' for the complex conjugate. Stored
models hold these names, so a kind never changes its meaning. The input x is over its captured peak, and r = |x|.

    x, 1, phase, power    x, 1, x / r and r²
    change d              x, d samples ago, less x now
    level                 r
    knee k, limiter s p   static curves of r: a bend at k, and Rapp's limiter of saturation s and smoothness p
    shape j               the j-th smooth function of r that is 0 at 0
    curve                 f(x), the output of a first estimate of the static curve
    along, across         ∂f/∂x and ∂f/∂x*, which say how f answers a small change of its input
    aliases               what f(x) would lack of a real amplifier, whose distortion does not alias
    supply                how f answers a change of its saturation level, up to a multiple of f
    mean t                r² through one pole of t samples
    trap t a              q / (1 + q), as traps are finite in number; q is that mean, but rising within a samples
    i d, q d              a rail, d samples ago
    expected              a first estimate of this capture's output
    wander k, start t     k half cycles over the capture; a decay over t samples from its start, less its mean
"""

from functools import cache, cached_property
from itertools import accumulate

import numpy as np
from scipy import signal

from vldpd.model.arrays import Complex, Matrix, Real
from vldpd.model.form.branches import curvature, slope
from vldpd.model.form.evaluation import stretch

LEVELS = np.linspace(0, 2, 2049)  # of r; straight lines between these err by under −100 dB
STATIC = ("knee", "limiter", "level")
SLOW = ("mean", "trap")
# The level over which a knee's slope rises and dies away again, so that a curve flattens past the data as
# amplifiers do. On textbook curves, any width from 0.2 to 0.5 extrapolates within 1 dB of the best.
_KNEE_WIDTH = 0.25
_SHAPE_END = 1.3  # the level past which memory stops growing: about the most that a predistorter drives
_TRAP_STEP = 8  # samples, as in the core
_SETTLING = 4  # time constants of earlier input that a slow state is run over
FILTER_TAPS = 15  # of the paper's jΩ and Ω², as in "slope|i 0*q 1"
_FILTERS = {"slope": slope(FILTER_TAPS), "curvature": curvature(FILTER_TAPS)}
_HALFWAY = np.sinc(np.arange(24) - 11.5) * signal.windows.kaiser(24, 9)  # interpolates between two samples


@cache
def table(name: str) -> Real:
    """A function of r alone, at `LEVELS`."""
    kind, *words = name.split()
    numbers = [float(each) for each in words]
    match kind, numbers:
        case "level", []:
            return LEVELS
        case "knee", [level]:
            past = np.maximum(LEVELS - level, 0) / _KNEE_WIDTH
            return 2 * _KNEE_WIDTH**2 * (1 - (1 + past) * np.exp(-past))
        case "limiter", [saturation, smoothness]:
            return LEVELS / (1 + (LEVELS / saturation) ** (2 * smoothness)) ** (0.5 / smoothness)
        case "shape", [order]:  # the principal components of a random walk in r
            return np.sin((order - 0.5) * np.pi * np.minimum(LEVELS / _SHAPE_END, 1))
    raise ValueError(f"{name!r} is no function of the level")


class Waves:
    """Over the samples `span` of the record x, which is zero beyond its ends or else `looped`."""

    def __init__(
        self,
        x: Complex,
        span: range,
        curve: Complex,
        expected: Complex | None = None,
        *,
        looped: bool = False,
    ) -> None:
        self._record, self._span, self._curve = x, span, curve
        self._expected, self._looped = expected, looped
        self._known: dict[str, Matrix] = {"x": self._part(x), "1": np.ones(len(span))}

    def _part(self, record: Complex, lead: int = 0) -> Complex:
        start, stop = self._span.start - lead, self._span.stop
        return (
            record.take(np.arange(start, stop), mode="wrap") if self._looped else stretch(record, start, stop)
        )

    @cached_property
    def _places(self) -> tuple[Matrix, Real]:
        place = np.abs(self["x"]) / LEVELS[1]
        index = np.minimum(place, len(LEVELS) - 2).astype(np.intp)
        return index, place - index

    def looked_up(self, values: Matrix) -> Matrix:
        """A table over `LEVELS`, at each sample's level. Its last segment goes on."""
        index, fraction = self._places
        return values[index] + fraction * np.diff(values)[index]

    def __getitem__(self, name: str) -> Matrix:
        if name not in self._known:
            self._known[name] = self._compute(name)
        return self._known[name]

    def _compute(self, name: str) -> Matrix:
        if "|" in name:
            branch, rest = name.split("|", 1)
            return _FILTERS[branch].filter(self[rest])
        if "*" in name:
            first, rest = name.split("*", 1)
            return self[first] * self[rest]
        if name.endswith("'"):
            return self[name[:-1]].conj()
        kind, *words = name.split()
        x, curve = self["x"], self._curve
        match kind:
            case "phase":
                return x / np.maximum(np.abs(x), 1e-300)
            case "change":
                return np.roll(x, int(words[0])) - x
            case "power":
                return x.real**2 + x.imag**2
            case "curve":
                return self["phase"] * self.looked_up(curve)
            case "along" | "across":
                radial = np.gradient(curve, LEVELS)
                tangential = np.concatenate([radial[:1], curve[1:] / LEVELS[1:]])
                if kind == "along":
                    return self.looked_up((radial + tangential) / 2)
                return self["phase*phase"] * self.looked_up((radial - tangential) / 2)
            case "aliases":  # at twice the rate, the samples in between give half of the output
                between = Waves(np.convolve(x, _HALFWAY, "full")[len(_HALFWAY) // 2 :], range(len(x)), curve)
                back = np.convolve(between["curve"], _HALFWAY, "full")[len(_HALFWAY) // 2 - 1 :]
                return (back[: len(x)] - self["curve"]) / 2
            case "supply":
                return self["across*x'"]
            case "mean":
                return self._state(int(words[0]))
            case "trap":
                charge = self._state(*map(int, words))
                return charge / (1 + charge)
            case "i" | "q":
                return np.roll(x.real if kind == "i" else x.imag, int(words[0]))
            case "expected" if self._expected is not None:
                return self._part(self._expected)
            case "wander":
                times = np.arange(self._span.start, self._span.stop) + 0.5
                return np.cos(np.pi * int(words[0]) * times / len(self._record))
            case "start":
                times = np.maximum(np.arange(self._span.start, self._span.stop), 0) / int(words[0])
                length = len(self._record) / int(words[0])
                return np.exp(-times) + np.expm1(-length) / length
        return self.looked_up(table(name))

    def _state(self, release: int, attack: int | None = None) -> Real:
        """An `attack` of 0 holds each peak at once."""
        lead = _SETTLING * release
        power = np.abs(self._part(self._record, lead)) ** 2
        first = float(power[:lead].mean())
        if attack is None:
            return signal.lfilter([1 / release], [1, 1 / release - 1], power, zi=[first])[0][lead:]
        if attack == 0:
            decay = np.arange(len(power)) / release
            return np.exp(np.maximum.accumulate(np.log(power + 1e-300) + decay) - decay)[lead:]
        means = power[: len(power) - len(power) % _TRAP_STEP].reshape(-1, _TRAP_STEP).mean(1).tolist()
        fall, rise = _TRAP_STEP / release, _TRAP_STEP / attack
        steps = accumulate(means, lambda s, p: s + (p - s) * (rise if p > s else fall), initial=first)
        states = np.fromiter(steps, float)
        return np.interp(np.arange(lead, len(power)), np.arange(len(states)) * _TRAP_STEP - 1, states)

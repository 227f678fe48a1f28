"""The PA model's basis functions, and what is believed of their weights before any capture.

Most memory in an amplifier is a small filter before, after or around its static curve f. To first order that gives
terms in f and its derivatives, which take one weight for each delay. General terms beside them, as in a generalized
memory polynomial, take up the rest.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from vldpd.model.arrays import Complex, Matrix
from vldpd.model.estimation.posterior import Prior
from vldpd.model.estimation.waves import LEVELS, SLOW, STATIC, Waves, table
from vldpd.model.form.structures import BIAS_SAMPLES, spread

# A lumped circuit's taps fall fast. Simulated transmitters' inverses gain until the variance falls as about this
# power of the delay. An echo's tap escapes that by its own group.
_TAP_DECAY = 6
_LONGEST_ECHO = 48  # about ten times the bandwidth's reciprocal
_KNEES = np.concatenate([np.arange(48) / 48, np.arange(16, 32) / 16])  # finer than the core's finest table
_SATURATIONS = np.geomspace(0.15, 2.4, 12)
_TIME_CONSTANTS = (64, 128, 256, 512, 1024, 2048, 4096)
# Time constants that a capture must span. A slower state hardly moves in it, so nothing checks its rise from rest.
_SPANNED = 8
_WANDER_CYCLES = 32  # half cycles, so about as fast as the slower of those states in a usual capture
# Bounds on a weight's standard deviation. Memory of over −20 dB in one term would be a fault, not an amplifier.
_LARGEST_STATIC, _LARGEST_MEMORY = 10.0, 0.1


class Function(NamedTuple):
    """factor[n] · (source[n − delay] − source[n]), or with no delay factor[n] · source[n]. `waves` has the names.

    Its weight's prior variance is `variance`, times one scale for its `family` and one for its `group`.
    """

    factor: str
    source: str
    delay: int = 0
    family: str = ""
    group: str = ""
    variance: float = 1.0

    @property
    def is_static(self) -> bool:
        return self.factor == "phase" and self.source.split()[0] in STATIC

    @property
    def is_slow(self) -> bool:
        return self.source.split()[0] in SLOW and int(self.source.split()[1]) >= _TIME_CONSTANTS[0]

    @property
    def is_cross(self) -> bool:
        return self.factor.startswith("change")

    @property
    def is_receivers(self) -> bool:
        """Whether it belongs to one capture, and not to the amplifier."""
        return self.factor == "expected"


Basis = tuple[Function, ...]


def _static() -> Iterator[Function]:
    """Limiters continue a curve past the data as amplifiers go on. Knees add any shape, as sharp as it needs."""
    yield Function("phase", "level", 0, "gain", "gain")
    for saturation, smoothness in product(_SATURATIONS, (1, 2, 4)):
        name = f"limiter {saturation:.3f} {smoothness}"
        yield Function("phase", name, 0, "limiters", name)
    for level, width in zip(_KNEES, np.gradient(_KNEES), strict=True):
        yield Function(
            "phase", f"knee {level:.4f}", 0, "knees", f"knees {int(24 * level)}", width / _KNEES[1]
        )


def _taps(
    factor: str, source: str, delays: Iterable[int], stride: float, group: str, decay: float = _TAP_DECAY
) -> Iterator[Function]:
    """One family. Those that name the same `group` share a scale at each delay."""
    for k in filter(None, delays):
        yield Function(
            factor,
            source,
            spread([k], stride)[0],
            f"{group} {factor} {source}",
            f"{group} {k}",
            abs(k) ** -decay,
        )


def _linear(reach: int, stride: float) -> Iterator[Function]:
    yield from _taps("1", "x", range(-4, 5), stride, "linear")
    yield from _taps("1", "x", range(5, reach + 1), stride, "ripple", 2)
    yield from _taps("1", "x", range(-reach // 2, -4), stride, "precursor", 2)


def _around_curve(stride: float) -> Iterator[Function]:
    yield Function("1", "aliases", 0, "aliases", "aliases")
    yield from _taps("1", "curve", range(-8, 13), stride, "output match")
    for factor, mark in (("along", ""), ("across", "'")):
        yield from _taps(factor, f"x{mark}", range(-2, 7), stride, "input match")
        yield from _taps(factor, f"curve{mark}", range(-2, 13), stride, "feedback", 1)
    for factor in ("curve", "supply"):
        yield from _taps(factor, "power", range(-2, BIAS_SAMPLES + 1), stride, "bias", 1)
        yield from (Function(factor, f"mean {t}", 0, f"bias {factor}", f"bias mean {t}") for t in (16, 32))


def _general(stride: float) -> Iterator[Function]:
    for order in range(1, 5):
        shape, smooth = f"shape {order}", order <= 2
        near = range(-2, 9) if smooth else range(-2, 4)
        yield from _taps("1", f"x*{shape}", range(-2, 12) if smooth else near, stride, "after")
        yield from _taps(shape, "x", near, stride, "before")
        yield from _taps(f"phase*phase*{shape}", "x'", near, stride, "mirrored")
        yield from _taps("x", shape, near, stride, "envelope")
    for own, other in product((1, 2), repeat=2):
        yield from _taps(f"x*shape {own}", f"shape {other}", range(-2, 4), stride, "envelope")


def _cross(stride: float) -> Iterator[Function]:
    """The signal at one delay, times its envelope at another. `_general` has those where either is 0, or both agree.

    The delays are those that the core's own terms have.
    """
    for late, offset, order in product(range(1, 5), range(-3, 4), (1, 2)):
        if offset and late + offset:
            carried, delay = spread([late, late + offset], stride)
            family, group = f"cross {order}", f"cross {late} {offset}"
            yield Function(
                f"change {carried}", f"shape {order}", delay, family, group, (late * offset) ** -2.0
            )


def _slow(samples: int) -> Iterator[Function]:
    """Bias and heat follow the mean power. Traps fill faster than they empty."""
    resolved = [t for t in _TIME_CONSTANTS if _SPANNED * t <= samples]
    states = [f"mean {t}" for t in resolved]
    states += [f"trap {t} {a}" for t, a in product(resolved, (0, 8, 32, 128)) if 8 * a <= t]
    for state, factor in product(states, ("curve", "supply")):
        yield Function(factor, state, 0, f"{state.split()[0]} {factor}", state)


def _asymmetric(stride: float) -> Iterator[Function]:
    """Carrier leakage, I/Q imbalance, and the harmonics of the phase that a digital transmitter makes."""
    yield Function("1", "1", 0, "leakage", "leakage")
    yield Function("1", "x'", 0, "image", "image")
    yield from _taps("1", "x'", range(-2, 3), stride, "image")
    harmonics = ("x'", "1", "x*phase", "x'*phase'", "x*phase*phase", "x'*phase'*phase'")
    for harmonic, order in product(harmonics, (1, 2, 3)):
        yield Function(f"shape {order}", harmonic, 0, harmonic, f"{harmonic} {order}", order**-2.0)


def receiver_functions(*, joining: bool) -> Basis:
    """A capture's own slow gain and phase, and how it began. One that is `joining` others has a steady gain too."""
    wander = [
        Function("expected", f"wander {k}", 0, "wander", f"wander {k.bit_length()}", k**-2.0)
        for k in range(1, _WANDER_CYCLES + 1)
    ]
    start = [Function("expected", f"start {t}", 0, "start", f"start {t}") for t in _TIME_CONSTANTS[::2]]
    return (*wander, *start, *[Function("expected", "1", 0, "expected", "expected")] * joining)


def curve_basis(stride: float) -> Basis:
    """Enough for a first estimate of the static curve."""
    after = (
        each for order in (1, 2) for each in _taps("1", f"x*shape {order}", range(-2, 3), stride, "after")
    )
    return (*_static(), *_linear(8, stride), *after)


def amplifier_basis(stride: float, samples: int) -> Basis:
    """For captures of which the longest has this many `samples`."""
    memory = (*_linear(_LONGEST_ECHO, stride), *_around_curve(stride), *_general(stride), *_cross(stride))
    return (*_static(), *memory, *_slow(samples), *_asymmetric(stride))


def modulator_basis() -> Basis:
    """The paper's V+L, for distortion that arises between a modulator's rails and its carrier."""
    rails = [f"{rail} {delay}" for delay in (0, 1) for rail in "iq"]
    monomials = [
        "*".join(each) for order in (1, 2, 3) for each in combinations_with_replacement(rails, order)
    ]
    names = product(("", "slope|", "curvature|"), monomials)
    return tuple(Function("1", branch + each, 0, f"rails {branch}", branch + each) for branch, each in names)


def prior_of(basis: Basis) -> Prior:
    families, groups = (
        np.unique(each, return_inverse=True)[1]
        for each in ([f.family for f in basis], [f.group for f in basis])
    )
    static = np.array([each.is_static for each in basis])
    bounds = (
        np.where(static | [each.source == "aliases" for each in basis], _LARGEST_STATIC, _LARGEST_MEMORY) ** 2
    )
    return Prior(families, groups, np.array([each.variance for each in basis]), bounds, static)


def reach(basis: Basis) -> int:
    """The samples that any function reads on either side, its filters' included."""
    return max(abs(each.delay) for each in basis) + 24


def columns(basis: Basis, waves: Waves, margin: int) -> Matrix:
    """One function to a row, without `margin` samples at each end."""
    count = len(waves["x"]) - 2 * margin
    matrix = np.empty((len(basis), count), np.complex128)
    for row, each in zip(matrix, basis, strict=True):
        source = waves[each.source]
        values = source[margin:][:count]
        values = source[margin - each.delay :][:count] - values if each.delay else values
        np.multiply(values, waves[each.factor][margin:][:count], out=row)
    return matrix


def static_curve(basis: Basis, weights: Complex) -> Complex:
    """The output for a steady input at each of `LEVELS`."""
    parts = (
        weight * table(each.source) for each, weight in zip(basis, weights, strict=True) if each.is_static
    )
    return sum(parts, np.zeros(len(LEVELS), np.complex128))


class WeightedSum:
    """weights @ columns, several times as fast: the delays of one source form one FIR filter."""

    def __init__(self, basis: Basis, weights: Sequence[complex] | Complex) -> None:
        self._curve = static_curve(basis, np.asarray(weights))
        self._taps: dict[str, dict[str, dict[int, complex]]] = {}
        for each, weight in zip(basis, weights, strict=True):
            if not each.is_static:
                taps = self._taps.setdefault(each.factor, {}).setdefault(each.source, {0: 0j})
                taps[each.delay] = taps.get(each.delay, 0) + weight
                taps[0] -= weight if each.delay else 0

    def __call__(self, waves: Waves, margin: int) -> Complex:
        count = len(waves["x"]) - 2 * margin
        total = (waves["phase"] * waves.looked_up(self._curve))[margin:][:count]
        for factor, sources in self._taps.items():
            filtered = np.zeros(count, np.complex128)
            for source, taps in sources.items():
                wave = np.asarray(waves[source], np.complex128)
                for delay, weight in taps.items():
                    filtered = blas.zaxpy(wave[margin - delay :][:count], filtered, a=weight)
            total += filtered * waves[factor][margin:][:count]
        return total

"""Compensator structures. Each is only a pool of candidate terms for the one fitter and selector."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from typing import Annotated, Literal

from msgspec import Meta

from vldpd.model.errors import InputError
from vldpd.model.form.branches import DIRECT, Branch, curvature, slope
from vldpd.model.form.terms import KNOTS, Factor, Feature, Term, delayed, envelope, feature, ramp, slow

MAX_TERMS = 6000  # the normal equations grow with the square of this
Taps = Annotated[int, Meta(ge=0, le=65535)]
Depth = Annotated[int, Meta(ge=0, le=256)]


@dataclass(frozen=True)
class Structure:
    """Which terms may be chosen. None means the structure's own default."""

    structure: Literal["paper", "volterra", "mp", "gmp", "table", "auto"] | None = None
    degree: Annotated[int, Meta(ge=1, le=15)] | None = None
    memory: Depth | None = None
    lookahead: Depth | None = None
    even_orders: bool = True
    slope_taps: Taps | None = None
    curvature_taps: Taps = 15
    slope_tail: Literal["blocks", "exact"] = "blocks"

    def __post_init__(self) -> None:
        for key, length in (("slope_taps", self.slope_taps), ("curvature_taps", self.curvature_taps)):
            if length and (length % 2 == 0 or length < 3):
                raise InputError(f"{key} is {length}; give an odd number from 3, or 0 for no such branch")


@dataclass(frozen=True)
class Pool:
    terms: tuple[Term, ...]
    branches: tuple[Branch, ...] = (DIRECT,)


# degree, memory, lookahead
_DEFAULTS = {
    "paper": (3, 1, 0),
    "volterra": (5, 2, 0),
    "mp": (7, 4, 0),
    "gmp": (7, 4, 1),
    "table": (1, 4, 2),
    "auto": (7, 4, 2),
}
_OVERSAMPLING = 5  # the default delays suit this many samples for each 1 / bandwidth, and spread out past it
# Segments of a gain table. The one at n alone holds the static curve, knees and all; the rest are small and smooth.
_FINE, _MEDIUM, _COARSE = 32, 16, 4
BIAS_SAMPLES = 32  # that a bias network rings for: about six times the bandwidth's reciprocal
_SLOW_SPANS = (64, 256, 1024, 4096)
# Release and attack: at least eight times apart, and at most 512 times.
_TRAPS = [(1 << r, 1 << a) for r, a in product(range(8, 15), range(3, 9)) if 3 <= r - a <= 9]
SLOPE_LENGTHS = (7, 15, 63, 255, 1023)  # what a fit tries when slope_taps is not given


def monomials(degree: int, delays: range) -> list[Feature]:
    """Every product of at most `degree` factors i[n − d] and q[n − d]."""
    rails = [Factor(delay, kind) for delay in delays for kind in "iq"]
    _check_size(math.comb(len(rails) + degree, degree))
    return [each for order in range(degree + 1) for each in combinations_with_replacement(rails, order)]


def _check_size(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(f"the structure has {count} terms, past {MAX_TERMS}; lower the degree or the memory")


def _through_branches(features: list[Feature], branches: tuple[Branch, ...]) -> list[Term]:
    return [Term(each, branch=branch.name) for branch in branches for each in features]


def _polynomial(orders: list[int], delays: Sequence[int], offsets: Sequence[int]) -> list[Term]:
    """x[n − a] · |x[n − a − offset]|^order."""
    return [Term(envelope(k, a + offset), "x", a) for a, k, offset in product(delays, orders, offsets)]


def gain_table(
    carrier_delay: int, delay: int, segments: int, branch: str = "direct", of: str = "mag"
) -> list[Term]:
    """x[n − carrier_delay] · T(|x[n − delay]|), with T a parabola plus straight segments, and T(0) = 0."""
    knots = range(0, KNOTS, KNOTS // segments)
    features = [ramp(0, 2, delay, of), *(ramp(knot, 1, delay, of) for knot in knots)]
    return [Term(each, "x", carrier_delay, branch) for each in features]


def spread(delays: Sequence[int], stride: float) -> list[int]:
    """The neighbours of n stay, and the farther delays move out."""
    return [d if abs(d) <= 1 else round(d * stride) for d in delays]


def _tables(delays: Sequence[int], offsets: Sequence[int]) -> list[Term]:
    def segments(a: int, offset: int) -> int:
        return _COARSE if offset or abs(a) > 1 else _MEDIUM if a else _FINE

    return [term for a, b in product(delays, offsets) for term in gain_table(a, a + b, segments(a, b))]


def _midway_tables() -> list[Term]:
    """Of the envelope half a sample after n, and half a sample before.

    An amplifier bends the waveform between the samples too. With a sharp knee, tables of the samples alone alias.
    """
    return [term for delay in (-2, -1) for term in gain_table(0, delay, _FINE, of="mid")]


def _bias_memory(stride: float) -> list[Term]:
    """A filter on the power, whose taps are means of a few samples. Its output sets the gain."""
    span = 2 << int(math.log2(stride))
    lags = range(span + 1, round(BIAS_SAMPLES * stride), span)
    return [Term(feature(Factor(lag, "mean", span), *envelope(k)), "x") for lag in lags for k in (0, 2, 4)]


def _dynamics(stride: float) -> list[Feature]:
    """How the envelope and the phase are moving, alone and scaled by the envelope."""
    lags = spread((1, 2, 3, 5), stride)
    plain: list[Feature] = [(Factor(0, kind, lag),) for kind in ("dot", "cross") for lag in lags]
    plain += [feature(*envelope(1), *envelope(1, lag)) for lag in lags[:3]]
    plain += [(Factor(0, "mean", span),) for span in (4, 16, 64)]
    return [feature(*each, *envelope(order)) for each in plain for order in (0, 1, 2)]


def _slow_memory() -> list[Term]:
    """For bias and heat, which follow the mean power, and for traps, which fill faster than they empty."""
    states = [*map(slow, _SLOW_SPANS), *(slow(*each) for each in _TRAPS)]
    states += [(Factor(0, "held", 1 << bits),) for bits in range(6, 13)]
    return [Term(feature(*state, *other), "x") for state in states for other in ((), envelope(2), state)]


def _measured_amplifier_terms(orders: list[int], delays: range, stride: float, moving: range) -> list[Term]:
    terms = _polynomial(orders, spread(delays, stride), spread(range(-3, 4), stride))
    terms += _polynomial([0], spread(range(delays.start - 18, delays.stop + 25), stride), [0])
    terms += _polynomial(orders[:4], spread(range(delays.start, delays.stop + 15), stride), [0])
    near = spread([a for a in delays if a in moving], stride)
    terms += [Term(delayed(f, a + b), "x", a) for a in near for b in (-1, 0, 1) for f in _dynamics(stride)]
    # Terms without phase symmetry: leakage, I/Q imbalance and even-order products.
    for a, k in product(near, orders[:5]):
        terms += [Term(envelope(k, a), carrier, a) for carrier in ("conj", "x2", "conj2")]
        terms.append(Term(envelope(k, a)))
    return terms + _bias_memory(stride) + _slow_memory()


def delay_stride(oversampling: float) -> float:
    return min(max(oversampling / _OVERSAMPLING, 1), 8)


def build_pool(spec: Structure, oversampling: float = 1.0, *, loadable: bool = False) -> Pool:
    """`oversampling` is the sample rate over the signal's bandwidth.

    In a `loadable` core only tables are free of multipliers, so it is offered more of them.
    """
    name = spec.structure or "auto"
    given = (spec.degree, spec.memory, spec.lookahead)
    degree, memory, lookahead = (d if g is None else g for g, d in zip(given, _DEFAULTS[name], strict=True))
    delays = range(-lookahead, memory + 1)
    stride = delay_stride(oversampling) if spec.memory is None and spec.lookahead is None else 1.0
    orders = list(range(0, degree, 1 if spec.even_orders else 2))  # of |x|: one below the term's order
    slope_taps = SLOPE_LENGTHS[-1] if spec.slope_taps is None else spec.slope_taps
    branches: tuple[Branch, ...] = (DIRECT,)
    if name in ("paper", "auto"):
        branches += (slope(slope_taps, blocks=spec.slope_tail == "blocks"),) if slope_taps else ()
        branches += (curvature(spec.curvature_taps),) if spec.curvature_taps else ()
    if name in ("paper", "volterra"):
        terms = _through_branches(monomials(degree, delays), branches)
    elif name in ("mp", "gmp"):
        terms = _polynomial(orders, delays, range(1) if name == "mp" else range(-2, 3))
    elif name == "table":
        terms = _polynomial([0], spread(range(delays.start - 4, delays.stop + 6), stride), [0])
        terms += _tables(spread(delays, stride), spread(range(-3, 4), stride))
    else:
        terms = _measured_amplifier_terms(orders, delays, stride, range(-1, 4))
        if degree > 1:
            more = 2 * (loadable and spec.memory is None)
            carried, offsets = range(delays.start, delays.stop + more), range(-2 - more, 3 + more)
            terms += _tables(spread(carried, stride), spread(offsets, stride))
            terms += [term for each in branches[1:] for term in gain_table(0, 0, _MEDIUM, each.name)]
            terms += [] if loadable else _midway_tables()
        terms += _through_branches(monomials(min(degree, 3), range(min(memory, 1) + 1)), branches)
    unique = tuple(dict.fromkeys(terms))
    _check_size(len(unique))
    return Pool(unique, branches)


def branch_probe(spec: Structure, slope_taps: int) -> Pool:
    """The part of the pool that uses the FIR branches, to compare lengths of jΩ on."""
    paper = spec if spec.structure == "paper" else replace(spec, degree=None, memory=None, lookahead=None)
    return build_pool(replace(paper, structure="paper", slope_taps=slope_taps))

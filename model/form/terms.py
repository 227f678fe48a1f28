"""The terms of a compensator: carrier[n − a] · feature[n], where the feature is a product of real factors.

`recipe` is the one definition of how a feature is made from smaller ones. The floating-point model, the
selector's prices and the quantizer all follow it, so they agree on what is shared.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import Literal, NamedTuple

Carrier = Literal["1", "x", "conj", "x2", "conj2"]  # 1, x, conj(x), x², conj(x)²
Part = Literal["re", "im"]
PARTS: tuple[Part, Part] = ("re", "im")


KNOTS = 64  # a ramp starts at one of these even steps from 0 to the envelope's limit
SLOW_PERIOD = 8  # samples between the updates of a slow envelope: once a clock at the most lanes
RAMP_OF = {"mag": "ramp", "mid": "midramp"}  # the envelopes that address gain tables, and their ramps
_ENVELOPE_OF = {ramp: envelope for envelope, ramp in RAMP_OF.items()}


class Factor(NamedTuple):
    """A real signal, `delay` samples ago. A negative delay looks ahead.

    i, q: the rails. pow: |x|². mag: |x|. dif: i² − q². dot, cross: the real and imaginary part of
    x[n]·conj(x[n − span]). mean: the mean of the last `span` values of |x|², span a power of two.

    ramp: max(|x| / limit − span / KNOTS, 0). Sums of ramps and their powers are splines, the contents of gain tables.

    mid: |x| midway between n − 1 and n − 2, by cubic interpolation of x. midramp: a ramp of that.

    slow: a one-pole mean of |x|², which falls with a time constant of `span` samples and rises with one of `attack`.
    Every SLOW_PERIOD samples it moves towards their mean, by SLOW_PERIOD over the time constant of the distance.

    peak: the largest of the last `span` values of |x|², span a power of two. held: the highest recent |x|². It rises at
    once, and falls as `slow` does, but towards the largest of each SLOW_PERIOD samples.
    """

    delay: int
    kind: str
    span: int = 0
    attack: int = 0

    @property
    def label(self) -> str:
        """Without the delay."""
        number = self.span if self.span or self.kind in _ENVELOPE_OF else ""
        return f"{self.kind}{number}" + (
            f"up{self.attack}" if self.attack != self.span and self.attack else ""
        )

    @property
    def history(self) -> int:
        """How many earlier samples it reads directly."""
        if self.kind in ("dot", "cross", "mean", "peak"):
            return self.span
        return {"slow": SLOW_PERIOD, "held": SLOW_PERIOD, "mid": 3, "midramp": 3}.get(self.kind, 0)

    def __str__(self) -> str:
        return f"{self.label}[{f'n{-self.delay:+d}' if self.delay else 'n'}]"


Feature = tuple[Factor, ...]  # sorted; the empty product is 1
_FACTOR = re.compile(r"([a-z]+)(0|[1-9]\d{0,4})?(?:up([1-9]\d{0,4}))?\[n([+-]\d{1,4})?\]")


def feature(*factors: Factor) -> Feature:
    return tuple(sorted(factors))


def delayed(factors: Iterable[Factor], samples: int) -> Feature:
    return tuple(factor._replace(delay=factor.delay + samples) for factor in factors)


@cache
def newest(factors: Feature) -> tuple[Feature, int]:
    """The feature moved so that its newest factor is at n, and the delay that moves it back."""
    return delayed(factors, -factors[0].delay), factors[0].delay


def envelope(order: int, delay: int = 0) -> Feature:
    """|x[n − delay]|^order."""
    return (Factor(delay, "mag"),) * (order % 2) + (Factor(delay, "pow"),) * (order // 2)


def format_feature(factors: Feature) -> str:
    return " ".join(map(str, factors)) or "1"


def ramp(knot: int, power: int = 1, delay: int = 0, of: str = "mag") -> Feature:
    return (Factor(delay, RAMP_OF[of], knot),) * power


def slow(span: int, attack: int | None = None) -> Feature:
    return (Factor(0, "slow", span, attack or span),)


def _is_known(factor: Factor) -> bool:
    _, kind, span, attack = factor
    if kind == "slow":
        return all(each.bit_count() == 1 for each in (span, attack)) and SLOW_PERIOD <= attack <= span
    fitting = {
        **dict.fromkeys(("i", "q", "pow", "mag", "dif"), span == 0),
        **dict.fromkeys(("dot", "cross"), 0 < span < 10000),
        **dict.fromkeys(("mean", "peak"), span.bit_count() == 1 and 1 < span < 10000),
        "held": span.bit_count() == 1 and span >= SLOW_PERIOD,
        **dict.fromkeys(_ENVELOPE_OF, span < KNOTS),
    }
    return fitting.get(kind, False) and not attack


def parse_feature(text: str) -> Feature:
    factors = []
    for word in [] if text == "1" else text.split(" "):
        kind, span, attack, delay = match.groups("0") if (match := _FACTOR.fullmatch(word)) else ("", *"000")
        factors.append(Factor(-int(delay), kind, int(span), int(attack) or int(span) * (kind == "slow")))
        if not _is_known(factors[-1]):
            raise ValueError(f"{word!r} is not a factor such as i[n-1] or pow[n]")
    return feature(*factors)


@dataclass(frozen=True)
class Recipe:
    """One step that makes a feature from its `operands`. Only a product takes a multiplier."""

    step: Literal[
        "rail",
        "product",
        "sum",
        "difference",
        "power",
        "mean",
        "peak",
        "root",
        "midway",
        "ramp",
        "slow",
        "held",
    ]
    operands: tuple[Feature, ...] = ()


I, Q = Factor(0, "i"), Factor(0, "q")  # noqa: E741


@cache
def recipe(factors: Feature) -> Recipe:
    """How to make a feature whose newest factor is at n."""
    if len(factors) > 1:
        instants = [tuple(group) for _, group in groupby(factors, key=lambda factor: factor.delay)]
        # Splitting between instants lets every delayed copy of a one-instant product share it.
        cut = len(factors) - len(instants[-1]) if len(instants) > 1 else 1
        return Recipe("product", (factors[:cut], factors[cut:]))
    _, kind, span, _ = factors[0]
    old_i, old_q = delayed((I, Q), span)
    match kind:
        case "pow":
            return Recipe("power", ((I, I), (Q, Q)))
        case "dif":
            return Recipe("difference", ((I, I), (Q, Q)))
        case "mag":
            return Recipe("root", (envelope(2),))
        case "dot":
            return Recipe("sum", ((I, old_i), (Q, old_q)))
        case "cross":
            return Recipe("difference", ((Q, old_i), (I, old_q)))
        case "mean" | "peak":
            half = envelope(2) if span == 2 else (Factor(0, kind, span // 2),)
            return Recipe("mean" if kind == "mean" else "peak", (half, delayed(half, span // 2)))
        case "mid":
            return Recipe("midway", ((I,), (Q,)))
        case "ramp" | "midramp":
            return Recipe("ramp", ((Factor(0, _ENVELOPE_OF[kind]),),))
        case "slow":
            return Recipe("slow", ((Factor(0, "mean", SLOW_PERIOD),),))
        case "held":
            return Recipe("held", ((Factor(0, "peak", SLOW_PERIOD),),))
    return Recipe("rail")


@cache
def ingredients(factors: Feature) -> frozenset[Feature]:
    """Every feature that must be computed to have this one, itself included, each moved to n."""
    if not factors:
        return frozenset()
    base, _ = newest(factors)
    return frozenset({base}).union(*map(ingredients, recipe(base).operands))


# x² is dif + 2j·i·q
SQUARE_PARTS: tuple[Feature, Feature] = ((Factor(0, "dif"),), (I, Q))


@dataclass(frozen=True, order=True)
class Term:
    """carrier[n − carrier_delay] · feature[n], through the FIR branch of that name."""

    feature: Feature = ()
    carrier: Carrier = "1"
    carrier_delay: int = 0
    branch: str = "direct"

    @property
    def table_envelope(self) -> Factor | None:
        """If the term is part of a gain table: the envelope that addresses it."""
        places = {(factor.kind, factor.delay) for factor in self.feature}
        kind, delay = places.pop() if len(places) == 1 else ("", 0)
        return Factor(delay, _ENVELOPE_OF[kind]) if kind in _ENVELOPE_OF else None

    @property
    def table_delay(self) -> int | None:
        """The delay of that envelope."""
        return self.table_envelope.delay if self.table_envelope else None

    @property
    def is_slow(self) -> bool:
        return any(factor.kind in ("slow", "held") for factor in self.feature)

    @property
    def delays(self) -> list[int]:
        """The newest and the oldest input sample that each of its factors reads."""
        ends = [factor.delay + back for factor in self.feature for back in (0, factor.history)]
        return [*ends, self.carrier_delay]

    def __str__(self) -> str:
        x = str(Factor(self.carrier_delay, "x"))
        carrier = {"1": "", "x": x, "conj": f"conj({x})", "x2": f"{x}²", "conj2": f"conj({x})²"}[self.carrier]
        return " ".join([carrier, *map(str, self.feature)]).strip() or "1"

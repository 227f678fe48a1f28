"""The basis functions: each product of input samples is computed once, and its delayed copies share it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from vldpd.model.errors import InputError
from vldpd.model.form.terms import (
    PARTS,
    SLOW_PERIOD,
    SQUARE_PARTS,
    Carrier,
    Factor,
    Feature,
    I,
    Q,
    Term,
    delayed,
    newest,
    recipe,
)
from vldpd.model.plan import Node
from vldpd.model.plan import operations as op
from vldpd.model.quantizer.arithmetic import BIASED, Arithmetic
from vldpd.model.quantizer.narrowing import Site
from vldpd.model.quantizer.output_stage import Rails
from vldpd.model.quantizer.tables import Addressing
from vldpd.model.quantizer.words import binary_point, bound, clamp

_SQUARES = ("x2", "conj2")
_ROOT_LUTS = 25.0  # one more digit of a square root is one more subtractor and multiplexer
_ROOT_BITS = 6
_POWER_GUARD_BITS = 2  # of i² and q², below the finest step of a table's address
_MIDWAY_GUARD_BITS = 3  # of the interpolated rails: a step of theirs moves the address by about one
_ROOT_GUARD_BITS = 2  # past the input's, so that a root rounds well below the input's own noise


def feature_name(factors: Feature) -> str:
    """`i_q_d1` for i[n]·q[n−1]."""
    return "_".join(f.label + (f"_d{f.delay}" if f.delay else "") for f in factors)


def shared_delay(terms: Sequence[Term], lookahead: int) -> int:
    """The samples by which every feature and every x² of these terms is delayed, at the least."""
    delays = [factor.delay for term in terms for factor in term.feature]
    delays += [term.carrier_delay for term in terms if term.carrier in _SQUARES]
    return lookahead + min(delays, default=0)


class Features:
    """Builds features from I and Q delayed by `wait` samples, so that no feature needs that delay of its own.

    With no `limit` nothing is clamped, which suits a core with tables alone: their address saturates.
    """

    def __init__(self, arithmetic: Arithmetic, inputs: Rails, limit: float | None, wait: int) -> None:
        self._arithmetic, self._builder, self._words = arithmetic, arithmetic.builder, arithmetic.words
        self._inputs, self._limit, self._wait = inputs, limit or 2.0, wait
        self._exact: dict[Feature, Node] = {}
        self._short: dict[tuple[Feature, bool], Node] = {}

    @contextmanager
    def role(self) -> Iterator[None]:
        outer, self._builder.role = self._builder.role, "monomials"
        yield
        self._builder.role = outer

    def word(self, factors: Feature) -> Node:
        return self._word(delayed(factors, -self._wait))

    def table_code(self, addressing: Addressing, delay: int, *, midway: bool) -> Node:
        """The code of the envelope, at the samples or `midway` between them, `delay` samples after the input."""
        builder, code, name = self._builder, addressing.code, "midway" if midway else "table"
        point = code.point * (1 + addressing.root)
        with self.role():
            kept = point + _POWER_GUARD_BITS
            squares = (self._midway_square(a, code.bits) if midway else self._whole((a, a)) for a in (I, Q))
            level = builder.total(
                f"{name}_power", [builder.round(f"{a.name}_top", a, kept, "floor") for a in squares]
            )
            if addressing.root:
                level = builder.round(f"{name}_radicand", level, point, "floor")
                level = builder.node(f"{name}_magnitude", op.SquareRoot(code.point), level)
            return builder.delay(builder.node(f"{name}_code", code, level), delay - self._wait)

    def _midway_square(self, rail: Factor, code_bits: int) -> Node:
        """Of (9·inner − outer) / 16, where inner is the sum of the two nearest samples, and outer of the next two."""
        builder, name = self._builder, f"midway_{rail.kind}"
        fraction = min(code_bits + _MIDWAY_GUARD_BITS, self._words.monomial_bits - 2)
        short = builder.round(f"{name}_short", self._inputs["iq".index(rail.kind)], fraction, "floor")
        first, second, third, last = (builder.delay(short, self._wait + k) for k in range(4))
        inner = builder.total(f"{name}_inner", [second, third])
        bend = builder.node(
            f"{name}_eighth", op.Shift(-3), builder.total(f"{name}_bend", [inner], [first, last])
        )
        twice = builder.total(
            f"{name}_twice", [inner, builder.round(f"{name}_bent", bend, fraction, "floor")]
        )
        value = builder.round(name, builder.node(f"{name}_half", op.Shift(-1), twice), fraction, "floor")
        return builder.multiply(f"{name}_squared", value, value)

    def delayed_carrier(self, carrier: Carrier, rail: Node, samples: int) -> Node:
        """A rail of `carrier`, or a sum of both, as it is `samples` after the input."""
        with self.role():
            return self._builder.delay(rail, samples - self._wait * (carrier in _SQUARES))

    def _word(self, factors: Feature, *, wide: bool = False) -> Node:
        """A monomial word, or if `wide`, one that only an adder or a root will read."""
        base, delay = newest(factors)
        with self.role():
            if (base, wide) not in self._short:
                name, exact, shorten = feature_name(base), self._whole(base), self._arithmetic.shorten
                self._short[base, wide] = (
                    shorten(f"{name}_wide", exact, None, 1.0)
                    if wide
                    else shorten(name, exact, self._words.monomial_bits)
                )
            return self._builder.delay(self._short[base, wide], delay)

    def _whole(self, base: Feature) -> Node:
        if base not in self._exact:
            self._exact[base] = self._compute(base)
        return self._exact[base]

    def _compute(self, base: Feature) -> Node:
        builder, how, name = self._builder, recipe(base), f"{feature_name(base)}_exact"
        if how.step == "rail":
            # Not on the carriers' line: they are needed many clocks later, and would wait in flip-flops.
            held = clamp(builder, f"{base[0].kind}_held", self._inputs["iq".index(base[0].kind)], self._limit)
            return builder.delay(held, self._wait)
        if how.step == "product":
            return builder.multiply(name, *map(self._word, how.operands))
        # A root magnifies the rounding of small powers, so sums and roots take their operands wide.
        operands = [
            self._word(each, wide=how.step not in ("mean", "peak", "slow", "held")) for each in how.operands
        ]
        match how.step:
            case "sum":
                return builder.node(name, op.Add(), *operands)
            case "difference":
                return builder.node(name, op.Subtract(), *operands)
            case "power":
                return clamp(builder, "pow_held", builder.node(name, op.Add(), *operands), self._limit**2)
            case "mean":
                return builder.node(name, op.Shift(-1), builder.node(f"{name}_twice", op.Add(), *operands))
            case "root":
                return self._root(name, operands[0])
            case "peak":
                return self._larger(name, *operands)
            case "slow":
                return self._followed(name, operands[0], base[0].attack, base[0].span)
            case "held":
                state = self._followed(f"{name}_state", operands[0], SLOW_PERIOD, base[0].span)
                state = builder.round(f"{name}_top", state, operands[0].format.fraction, "floor")
                return self._larger(name, operands[0], state)
        raise InputError(f"the model's feature {name} cannot be built in hardware; fit the model again")

    def _followed(self, name: str, power: Node, attack: int, release: int) -> Node:
        rise, fall = ((each // SLOW_PERIOD).bit_length() - 1 for each in (attack, release))
        follower = op.Follower(rise, fall, SLOW_PERIOD, phase=(self._wait - 1) % SLOW_PERIOD)
        return self._builder.node(name, follower, power)

    def _larger(self, name: str, a: Node, b: Node) -> Node:
        lead = self._builder.node(f"{name}_lead", op.Subtract(), a, b)
        behind = self._builder.node(f"{name}_behind", op.Outside(0, max(lead.format.high, 0)), lead)
        return self._builder.node(name, op.Select(), behind, b, a)

    def _root(self, name: str, power: Node) -> Node:
        size = math.sqrt(bound(power))
        bits = min(self._words.monomial_bits, self._words.input_bits + _ROOT_GUARD_BITS)
        point = binary_point(size, bits)
        if (narrowed := self._arithmetic.narrowed(name, point)) is not None:
            point = max(narrowed, binary_point(size, min(bits, _ROOT_BITS)))
        radicand = self._builder.round("radicand", power, 2 * point, "floor")
        root = self._builder.node(name, op.SquareRoot(point), radicand)
        self._arithmetic.sites[name] = Site(root.name, BIASED, _ROOT_LUTS)
        return root

    def carrier(self, carrier: Carrier) -> Rails:
        """The rails of x or x², not yet conjugated, short enough that their sum fits a multiplier."""
        with self.role():
            if carrier not in _SQUARES:
                sums = dict(zip(("carrier_i", "carrier_q"), self._inputs, strict=True))
            else:
                real, half = (self._word(each, wide=True) for each in SQUARE_PARTS)
                imag = self._builder.node("twice_i_q", op.Shift(1), half)
                sums = {f"x2_{part}": rail for part, rail in zip(PARTS, (real, imag), strict=True)}
            a, b = self._arithmetic.factors(sums)
        return a, b

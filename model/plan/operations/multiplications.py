"""Exact products, which are built from partial products that each fit one multiplier."""

import math
from dataclasses import dataclass

from vldpd.model.plan.formats import FLAG, Format
from vldpd.model.plan.node import (
    Evaluation,
    Implementation,
    Node,
    NodeContext,
    NoiseRule,
    Operation,
)
from vldpd.model.plan.operations.rules import linear
from vldpd.model.plan.operations.sources import Constant
from vldpd.model.plan.products import (
    PartialProduct,
    Slice,
    constant_terms,
    multiplier_registers,
    product_terms,
    square_terms,
)
from vldpd.model.plan.resources import (
    LUT_NS,
    MULTIPLIER_NS,
    Fabric,
    adder_luts,
    adder_ns,
)


def _whole(node: Node) -> Slice:
    return Slice(node.name, 0, node.format.width, True)


def _multiplication(at: NodeContext, terms: list[PartialProduct]) -> Implementation:
    """Partial products between their registers, then a tree of adders with one clock for each level."""
    before, after = multiplier_registers(terms, at.family)
    adder, levels = adder_ns(at.width), (len(terms) - 1).bit_length()
    steps = (
        *[LUT_NS] * before,
        MULTIPLIER_NS if before else LUT_NS + adder,
        *[LUT_NS] * after,
        *[adder] * levels,
    )
    luts = sum(adder_luts(at.width - shift) for shift in sorted(term.shift for term in terms)[1:])
    luts += 2 * at.width * sum(not term.takes_multiplier for term in terms)
    return Implementation(steps, Fabric(luts), terms)


@dataclass(frozen=True)
class Multiply(Operation):
    """a · b, exact."""

    key, arity, stateful = "multiply", 2, False

    def result(self, *operands: Format) -> Format:
        a, b = operands
        corners = [p * q for p in (a.low, a.high) for q in (b.low, b.high)]
        return Format(min(corners), max(corners), a.fraction + b.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a, b: a * b, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        a, b = sorted(at.operands, key=lambda each: isinstance(each.operation, Constant))
        if isinstance(b.operation, Constant):
            return _multiplication(at, constant_terms(_whole(a), b.operation.value, at.family))
        if a is b:
            return _multiplication(at, square_terms(_whole(a), at.family))
        if b.format == FLAG:
            return _multiplication(at, [PartialProduct(_whole(a), _whole(b), 0)])
        return _multiplication(at, product_terms(_whole(a), _whole(b), at.family))

    def noise(self, at: NodeContext) -> NoiseRule:
        a, b = at.node.operands
        return NoiseRule(lambda g, values: [g * values[b], g * values[a]], unrounded=None, reads=(a, b))


@dataclass(frozen=True)
class Square(Operation):
    """a · a, exact and never negative."""

    key, arity, stateful = "square", 1, False

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        return Format(0, max(a.low**2, a.high**2), 2 * a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: a * a, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        (a,) = at.operands
        if isinstance(a.operation, Constant):
            return _multiplication(at, constant_terms(_whole(a), a.operation.value, at.family))
        return _multiplication(at, square_terms(_whole(a), at.family))

    def noise(self, at: NodeContext) -> NoiseRule:
        (a,) = at.node.operands
        return NoiseRule(lambda g, values: [2 * g * values[a]], unrounded=None, reads=(a,))


@dataclass(frozen=True)
class Scale(Operation):
    """a · value · 2^−point, exact: a multiplication by a constant.

    With `shift_add` the hardware gives the same words from adders, and takes no multiplier.
    """

    key, arity, stateful = "scale", 1, False
    value: int
    point: int
    shift_add: bool = False

    def result(self, *operands: Format) -> Format:
        return Multiply().result(*operands, Format(self.value, self.value, self.point))

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: a * self.value, max(at.widest, self.value.bit_length() + 1))

    def implementation(self, at: NodeContext) -> Implementation:
        """On multipliers. With `shift_add`, `simplified` replaces the node by adders before it is priced."""
        return _multiplication(at, constant_terms(_whole(at.operands[0]), self.value, at.family))

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [g * math.ldexp(self.value, -self.point)])

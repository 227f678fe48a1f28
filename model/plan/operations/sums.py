"""Exact sums, differences and shifts."""

from dataclasses import dataclass

import numpy as np

from vldpd.model.plan.formats import Format
from vldpd.model.plan.node import (
    Evaluation,
    Implementation,
    NodeContext,
    NoiseRule,
    Operation,
)
from vldpd.model.plan.operations.rules import WIRES, linear, one_clock
from vldpd.model.plan.resources import (
    adder_luts,
)


def _aligned(at: NodeContext, combine: np.ufunc) -> Evaluation:
    """`combine` of both operands, after shifting them to the result's binary point."""
    p, q = (at.node.format.fraction - each.fraction for each in at.formats)
    bits = max(at.width, at.formats[0].width + p, at.formats[1].width + q)
    return Evaluation(lambda _, a, b: combine(a << p if p else a, b << q if q else b), bits)


def _sum_luts(at: NodeContext, bypassed: int) -> int:
    if not at.family.cells.bare_carry:
        return adder_luts(at.width - bypassed)
    varying = all(each.low < each.high for each in at.formats)
    return max(at.width - bypassed - 1, 0) // (1 if varying else 2)  # a constant's ones take inverters


@dataclass(frozen=True)
class Add(Operation):
    """a + b, exact, at the finer of their binary points."""

    key, arity, stateful = "add", 2, False

    def result(self, *operands: Format) -> Format:
        a, b = (each.aligned(max(f.fraction for f in operands)) for each in operands)
        return Format(a.low + b.low, a.high + b.high, a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return _aligned(at, np.add)

    def implementation(self, at: NodeContext) -> Implementation:
        a, b = at.formats  # low bits that only one operand has bypass the adder
        return one_clock(at, _sum_luts(at, abs(a.fraction - b.fraction)))

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [g, g])


@dataclass(frozen=True)
class Subtract(Operation):
    """a − b, exact, at the finer of their binary points."""

    key, arity, stateful = "subtract", 2, False

    def result(self, *operands: Format) -> Format:
        a, b = operands
        return Add().result(a, Negate().result(b))

    def evaluation(self, at: NodeContext) -> Evaluation:
        return _aligned(at, np.subtract)

    def implementation(self, at: NodeContext) -> Implementation:
        a, b = at.formats  # low bits that only a has bypass the adder
        return one_clock(at, _sum_luts(at, max(a.fraction - b.fraction, 0)))

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [g, -g])


@dataclass(frozen=True)
class Negate(Operation):
    """−a."""

    key, arity, stateful = "negate", 1, False

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        return Format(-a.high, -a.low, a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: -a, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, adder_luts(at.width))

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [-g])


@dataclass(frozen=True)
class Shift(Operation):
    """a · 2^bits. Only the binary point moves."""

    key, arity, stateful = "shift", 1, False
    bits: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        return Format(a.low, a.high, a.fraction - self.bits)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: a, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        return WIRES

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [g * 2.0**self.bits])

"""Operations with no operands: the input, constants, and what the bus of a loadable core sets."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vldpd.model.plan.formats import FLAG, Format
from vldpd.model.plan.node import (
    Evaluation,
    Implementation,
    Node,
    NodeContext,
    NoiseRule,
    Operation,
    SampleBlock,
    integer_type,
)
from vldpd.model.plan.operations.rules import WIRES, linear, one_clock, require
from vldpd.model.plan.resources import (
    LUT_NS,
)


def _steady(at: NodeContext, value: Callable[[SampleBlock], int]) -> Evaluation:
    """A value that does not change within a block."""
    return Evaluation(lambda block: np.full(block.samples, value(block), integer_type(at.width)), at.width)


def loadable_word(term: str, bits: int, point: int, values: Sequence[int]) -> Format:
    require(2 <= bits <= 32, "a loadable coefficient has 2 to 32 bits")
    # It is quoted in C and SystemRDL, so nothing may pass that could end a comment or a string.
    require(bool(re.fullmatch(r"[a-z0-9 ()\[\]:^+-]{1,2000}", term)), "its term is not a plain formula")
    word = Format.signed(bits, point)
    require(word.low <= min(values) and max(values) <= word.high, f"its value does not fit {bits} bits")
    return word


class _Source(Operation):
    """An operation with no operands."""

    arity, stateful = 0, False

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda _: [])


@dataclass(frozen=True)
class Input(_Source):
    """The input's I or Q component, in [−1, 1)."""

    key = "input"
    bits: int

    def result(self, *operands: Format) -> Format:
        require(2 <= self.bits <= 64, "an input has 2 to 64 bits")
        return Format.signed(self.bits, self.bits - 1)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda block: next(block.inputs), at.width)

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, 0, LUT_NS, fixed=1)


@dataclass(frozen=True)
class Constant(_Source):
    """value · 2^−point."""

    key = "constant"
    value: int
    point: int

    def result(self, *operands: Format) -> Format:
        return Format(self.value, self.value, self.point)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return _steady(at, lambda _: self.value)

    def implementation(self, at: NodeContext) -> Implementation:
        return WIRES


@dataclass(frozen=True)
class Loadable(_Source):
    """The current content of coefficient register `index`, times 2^−point. After reset it is `value`.

    Any word of `bits` bits can be loaded. `term` says which coefficient of the compensator this is.
    """

    key = "loadable"
    index: int
    term: str
    bits: int
    point: int
    value: int

    def result(self, *operands: Format) -> Format:
        return loadable_word(self.term, self.bits, self.point, [self.value])

    def evaluation(self, at: NodeContext) -> Evaluation:
        return _steady(at, lambda block: block.coefficients[self.index])

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, 0, LUT_NS, fixed=1)  # the bus and its read-back are counted in bank.py


@dataclass(frozen=True)
class Enabled(_Source):
    """1, or 0 while the core is bypassed."""

    key = "enabled"

    def result(self, *operands: Format) -> Format:
        return FLAG

    def evaluation(self, at: NodeContext) -> Evaluation:
        return _steady(at, lambda block: not block.bypassed)

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(at, 0, LUT_NS, fixed=1)


def stored_bits(node: Node) -> int:
    """The flip-flops that hold one sample of a node."""
    return 0 if isinstance(node.operation, Constant) else node.format.width

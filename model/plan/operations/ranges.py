"""Operations that shorten a word, test its range, or choose between words."""

from dataclasses import dataclass

import numpy as np

from vldpd.model.arrays import Real
from vldpd.model.plan.formats import FLAG, Format, Rounding, round_off
from vldpd.model.plan.node import (
    Evaluation,
    Implementation,
    NodeContext,
    NodeValues,
    NoiseRule,
    Operation,
    integer_type,
)
from vldpd.model.plan.operations.rules import NO_GAIN, WIRES, linear, one_clock, require, within_range
from vldpd.model.plan.operations.sources import stored_bits
from vldpd.model.plan.resources import (
    LUT_NS,
    adder_luts,
    adder_ns,
)


@dataclass(frozen=True)
class Round(Operation):
    """a with its lowest `bits` bits rounded off."""

    key, arity, stateful = "round", 1, False
    bits: int
    mode: Rounding

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(1 <= self.bits <= 1024, "rounding drops 1 to 1024 bits")
        low, high = (round_off(end, self.bits, self.mode) for end in (a.low, a.high))
        return Format(low, high, a.fraction - self.bits)

    def evaluation(self, at: NodeContext) -> Evaluation:
        bits = max(at.widest, self.bits + 2, at.formats[0].width + self.mode.startswith("half"))
        return Evaluation(lambda _, a: round_off(a, self.bits, self.mode), bits)

    def implementation(self, at: NodeContext) -> Implementation:
        if self.mode == "floor":
            return WIRES
        adds, cells = self.mode != "to_odd", at.family.cells
        luts = -(-self.bits // (cells.lut_inputs - 1)) + adder_luts(at.width) * (
            adds and not cells.bare_carry
        )
        return one_clock(at, luts, 2 * LUT_NS + adder_ns(at.width) * adds)

    def noise(self, at: NodeContext) -> NoiseRule:
        return NoiseRule(lambda g, _: [g], unrounded=lambda values: values[at.node.operands[0]])


@dataclass(frozen=True)
class Saturate(Operation):
    """a, with its integer clipped to [low, high]."""

    key, arity, stateful = "saturate", 1, False
    low: int
    high: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(self.low <= self.high, "low is above high")
        low, high = (min(max(end, self.low), self.high) for end in (a.low, a.high))
        return Format(low, high, a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        word = at.node.format
        low, high = (np.array(end, integer_type(at.widest)) for end in (word.low, word.high))
        return Evaluation(lambda _, a: a.clip(low, high), at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        (a,), word = at.formats, at.node.format
        if word == Format.signed(at.width, a.fraction):  # the top bits show overflow, with no comparator
            return one_clock(at, at.width + 1, 2.5 * LUT_NS)
        comparator = a.width // 3 if at.family.cells.bare_carry else a.width - 3
        return one_clock(
            at,
            at.width + comparator * ((a.low < word.low) + (a.high > word.high)),
            1.5 * LUT_NS + adder_ns(a.width),
        )

    def noise(self, at: NodeContext) -> NoiseRule:
        a, held = at.node.operands[0], at.node.name
        return NoiseRule(lambda g, values: [g * (values[held] == values[a])], unrounded=None, reads=(a, held))


@dataclass(frozen=True)
class Outside(Operation):
    """1 where a's integer is outside [low, high], and else 0."""

    key, arity, stateful = "outside", 1, False
    low: int
    high: int

    def result(self, *operands: Format) -> Format:
        require(self.low <= self.high, "low is above high")
        return FLAG

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: (a < self.low) | (a > self.high), at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        return one_clock(
            at, 0, LUT_NS + adder_ns(at.widest)
        )  # its comparator is counted with the saturation counter, in bank.py

    def noise(self, at: NodeContext) -> NoiseRule:
        return NO_GAIN  # a flag is not part of the signal


@dataclass(frozen=True)
class Select(Operation):
    """b where the flag a is 1, and else the third operand, which has b's binary point."""

    key, arity, stateful = "select", 3, False

    def result(self, *operands: Format) -> Format:
        flag, b, c = operands
        require(0 <= flag.low <= flag.high <= 1, "its first operand is not a flag")
        require(b.fraction == c.fraction, "its choices have different binary points")
        return Format(min(b.low, c.low), max(b.high, c.high), b.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, flag, b, c: np.asarray(np.where(flag != 0, b, c)), at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        varying = [stored_bits(each) > 0 for each in at.operands[1:]]
        if not any(varying):
            return WIRES  # each bit is a constant, or the flag
        return one_clock(at, at.width * all(varying), 1.5 * LUT_NS)  # a constant is the register's reset

    def noise(self, at: NodeContext) -> NoiseRule:
        flag = at.node.operands[0]

        def gradients(g: Real, values: NodeValues) -> list[Real]:
            return [np.zeros_like(g), g * (values[flag] != 0), g * (values[flag] == 0)]

        return NoiseRule(gradients, unrounded=None, reads=(flag,))


@dataclass(frozen=True)
class LowBits(Operation):
    """The lowest `bits` bits of a, as a word of their own that is `signed` or not."""

    key, arity, stateful = "low_bits", 1, False
    bits: int
    signed: bool

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(1 <= self.bits <= 1024, "it keeps 1 to 1024 bits")
        low = -(self.signed << self.bits - 1)
        return Format(low, low + (1 << self.bits) - 1, a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        half, mask = self.signed << self.bits - 1, (1 << self.bits) - 1
        return Evaluation(lambda _, a: ((a & mask) ^ half) - half, max(at.widest, self.bits + 1))

    def implementation(self, at: NodeContext) -> Implementation:
        return WIRES

    def noise(self, at: NodeContext) -> NoiseRule:
        return NO_GAIN  # the bits above these carry the slope


@dataclass(frozen=True)
class Narrow(Operation):
    """a, known to lie in [low, high] although intervals cannot show it, as 4·x − x does in 3·x's range.

    It is made only while a plan is unfolded into lanes or folded, so it is not in the file format.
    """

    key, arity, stateful = None, 1, False
    low: int
    high: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        return Format(self.low, self.high, a.fraction)

    def evaluation(self, at: NodeContext) -> Evaluation:
        return Evaluation(lambda _, a: within_range(at.node, a), at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        return WIRES

    def noise(self, at: NodeContext) -> NoiseRule:
        return linear(lambda g: [g])

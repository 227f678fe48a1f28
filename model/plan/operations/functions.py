"""Nonlinear functions of one word: the square root, tables, and a table's address."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vldpd.model.arrays import Integers, Real
from vldpd.model.plan.formats import Format
from vldpd.model.plan.node import (
    Evaluation,
    Implementation,
    NodeContext,
    NodeValues,
    NoiseRule,
    Operation,
    SampleBlock,
    integer_type,
)
from vldpd.model.plan.operations.rules import require
from vldpd.model.plan.operations.sources import Loadable, loadable_word
from vldpd.model.plan.resources import (
    BLOCK_READ_NS,
    LUT_NS,
    Fabric,
    adder_ns,
    block_count,
    rom_fabric,
)


def _table_noise(at: NodeContext, entries: Sequence[int]) -> NoiseRule:
    """An error in the address moves the result along the slope of the entries."""
    (a,), point = at.node.operands, at.formats[0].fraction

    def gradients(g: Real, values: NodeValues) -> list[Real]:
        slopes = np.gradient(np.array([*entries, entries[-1]], float))
        here = slopes[np.ldexp(values[a], point).astype(np.intp)]
        return [g * np.ldexp(here, point - at.node.format.fraction)]

    return NoiseRule(gradients, unrounded=None, reads=(a,))


@dataclass(frozen=True)
class SquareRoot(Operation):
    """√a, rounded down to `point` bits after the binary point."""

    key, arity, stateful = "square_root", 1, False
    point: int

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(a.low >= 0, "the operand of a square root can be negative")
        require(0 <= 2 * self.point - a.fraction <= 1024, "a root needs at least half its operand's fraction")
        radicand = a.aligned(2 * self.point)
        return Format(math.isqrt(radicand.low), math.isqrt(radicand.high), self.point)

    def evaluation(self, at: NodeContext) -> Evaluation:
        shift = 2 * self.point - at.formats[0].fraction
        radicand = at.formats[0].aligned(2 * self.point).width
        bits = max(at.widest, radicand if radicand <= 52 else 65)  # a double's root is exact up to 52 bits
        root = np.frompyfunc(math.isqrt, 1, 1) if integer_type(bits).hasobject else np.sqrt
        return Evaluation(lambda _, a: root(a << shift), bits)

    def implementation(self, at: NodeContext) -> Implementation:
        """One subtractor, one multiplexer and one clock for each bit of the root."""
        steps = tuple(1.5 * LUT_NS + adder_ns(digit) for digit in range(at.width - 1))
        return Implementation(steps, Fabric(at.width * (at.width + 3), 2 * at.width**2), ())

    def noise(self, at: NodeContext) -> NoiseRule:
        a, root = at.node.operands[0], at.node.name
        return NoiseRule(
            lambda g, values: [g / (2 * values[root] + 2.0**-self.point)],
            unrounded=lambda values: np.sqrt(values[a]),
            reads=(root,),
        )


@dataclass(frozen=True)
class Table(Operation):
    """entries[a's integer] · 2^−point. If `distributed` it is built from LUTs, however large it is."""

    key, arity, stateful = "table", 1, False
    entries: tuple[int, ...]
    point: int
    distributed: bool = False

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(a.low >= 0 and a.high < len(self.entries), "the index can fall outside the table")
        return Format(min(self.entries), max(self.entries), self.point)

    def evaluation(self, at: NodeContext) -> Evaluation:
        table = np.array(self.entries, integer_type(at.widest))
        return Evaluation(lambda _, a: table.take(a.astype(np.intp)), at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        # Reading a block RAM takes most of a clock, so the route from it gets a second one.
        memory = rom_fabric(at.formats[0].high + 1, at.width, at.family.cells, distributed=self.distributed)
        logic = (
            0 if memory.block_memories else at.formats[0].width / 2 * LUT_NS
        )  # on either side of the register
        return Implementation(
            (logic or LUT_NS, logic or BLOCK_READ_NS), memory + Fabric(0, at.width), (), fixed=1
        )

    def noise(self, at: NodeContext) -> NoiseRule:
        return _table_noise(at, self.entries)


@dataclass(frozen=True)
class LoadableTable(Operation):
    """The current content of coefficient register `index` + a's integer, times 2^−point.

    After reset those registers hold `entries`. The rest is as for `Loadable`.
    """

    key, arity, stateful = "loadable_table", 1, False
    index: int
    term: str
    bits: int
    point: int
    entries: tuple[int, ...]

    @property
    def words(self) -> list[Loadable]:
        """Each entry as a register."""
        return [
            Loadable(at, self.term, self.bits, self.point, e) for at, e in enumerate(self.entries, self.index)
        ]

    def result(self, *operands: Format) -> Format:
        (a,), size = operands, len(self.entries)
        require(size.bit_count() == 1 and 2 <= size <= 4096, "its size is a power of two from 2 to 4096")
        require(a.low >= 0 and a.high < size, "the index can fall outside the table")
        return loadable_word(self.term, self.bits, self.point, self.entries)

    def evaluation(self, at: NodeContext) -> Evaluation:
        def kernel(block: SampleBlock, a: Integers) -> Integers:
            entries = block.coefficients[self.index : self.index + len(self.entries)]
            return np.array(entries, np.int32).take(a.astype(np.intp))

        return Evaluation(kernel, at.widest)

    def implementation(self, at: NodeContext) -> Implementation:
        """A large table's banks may be separate memories, behind a multiplexer. bank.py counts them."""
        read_ns = BLOCK_READ_NS + LUT_NS * (block_count(3 * len(self.entries), at.width, at.family.cells) > 1)
        return Implementation((LUT_NS, read_ns), Fabric(0, at.width), (), fixed=1)

    def noise(self, at: NodeContext) -> NoiseRule:
        return _table_noise(at, self.entries)


@dataclass(frozen=True)
class Compand(Operation):
    """A table's address: a floating-point code of `bits` bits for u = ⌊a · 2^point⌋, held at all ones.

    Below 2^(mantissa + 1) the code is u. Each octave above that takes the next 2^mantissa codes.
    """

    key, arity, stateful = "compand", 1, False
    point: int
    mantissa: int
    bits: int

    @property
    def octaves(self) -> int:
        """The values of the code's exponent."""
        return 1 << self.bits - self.mantissa

    @property
    def span(self) -> int:
        """The bits of the largest u that has a code of its own."""
        return self.mantissa + self.octaves - 1

    def expanded(self, codes: Real) -> Real:
        """The a at which each code starts, with straight lines between."""
        shifts = np.maximum(codes // 2.0**self.mantissa - 1, 0)
        return (codes - shifts * 2.0**self.mantissa) * 2.0 ** (shifts - self.point)

    def _shifts(self, u: Integers | Real) -> Integers:
        return np.maximum(np.frexp(u)[1] - self.mantissa - 1, 0)

    def result(self, *operands: Format) -> Format:
        (a,) = operands
        require(a.low >= 0, "the operand of a companded address can be negative")
        require(1 <= self.mantissa <= 24, "a mantissa has 1 to 24 bits")
        require(0 <= self.bits - self.mantissa <= 4, "an exponent has 0 to 4 bits")
        require(abs(self.point - a.fraction) <= 1024, "its point is over 1024 bits from its operand's")
        return Format(0, (1 << self.bits) - 1, 0)

    def evaluation(self, at: NodeContext) -> Evaluation:
        up = self.point - at.formats[0].fraction

        def kernel(_: SampleBlock, a: Integers) -> Integers:
            u = np.minimum(a << up if up > 0 else a >> -up, (1 << self.span) - 1).astype(np.int64)
            shifts = self._shifts(u)
            return (shifts << self.mantissa) + (u >> shifts)

        return Evaluation(kernel, max(at.formats[0].width + max(up, 0), self.span + 1, -up + 1))

    def implementation(self, at: NodeContext) -> Implementation:
        """One clock to find the leading one, and one to shift."""
        luts = self.bits + self.octaves + self.mantissa * (self.octaves * 5 // 8)
        return Implementation(
            (2.5 * LUT_NS, 3.5 * LUT_NS), Fabric(luts, self.span + 2 * self.bits - self.mantissa), ()
        )

    def noise(self, at: NodeContext) -> NoiseRule:
        (a,) = at.node.operands

        def line(values: NodeValues) -> tuple[Real, Real]:
            """The code before it is rounded down, and its slope."""
            u = np.ldexp(values[a], self.point)
            held = np.minimum(u, 2.0**self.span - 0.5)
            shifts = self._shifts(held)
            return (shifts << self.mantissa) + held / 2.0**shifts, (u == held) * 2.0 ** (self.point - shifts)

        return NoiseRule(lambda g, values: [g * line(values)[1]], lambda values: line(values)[0], reads=(a,))

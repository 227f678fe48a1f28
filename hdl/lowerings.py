"""The lowerings: for each operation of a plan, the function that builds it in Amaranth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from amaranth.hdl import Cat, Const, Mux, Signal, Value, signed, unsigned

from vldpd.hdl import arithmetic
from vldpd.hdl.attributes import NOT_KEPT
from vldpd.hdl.folding import Multipliers
from vldpd.hdl.loading import Loading
from vldpd.hdl.section import Section, factor_attributes
from vldpd.model.plan import Format, Graph, Node
from vldpd.model.plan import operations as op
from vldpd.model.plan.pipeline.registers import NodeRegisters
from vldpd.model.plan.products import multiplier_registers

AtStage = Callable[[int], Value]  # a value that does not travel with a sample, as a given stage sees it


@dataclass(frozen=True)
class Cell:
    """What a lowering builds one node from. It takes its operands at the stage `start`.

    registers: which of the registers that the operation declares are kept.
    closing: in a folded core, high in the one clock in which the last of those may change.
    section: the module to build in.
    valid: high while a sample is at `start`. State that spans samples may change only then.
    word: (a node's name, a stage) → that node's value for the sample at that stage.
    lend: (a node's name, a stage, a register) → None, which says that this register holds that value.
    ports: the core's inputs, by the name of their node.
    loading: the coefficient registers and the bypass, if the core is loadable.
    multipliers: the shared ones, if it is folded.
    """

    graph: Graph
    node: Node
    start: int
    registers: NodeRegisters
    closing: Value | None
    section: Section
    valid: Signal
    word: Callable[[str, int], Value]
    lend: Callable[[str, int, Value], None]
    ports: Mapping[str, Value]
    loading: Loading | None
    multipliers: Multipliers | None

    @property
    def operands(self) -> list[Value]:
        return [self.word(name, self.start) for name in self.node.operands]

    @property
    def formats(self) -> list[Format]:
        """Of the operands."""
        return self.graph.context(self.node).formats

    def step(self, index: int, name: str, value: Value) -> Value:
        """`value` after the node's register of that index, if that is kept."""
        return self.section.register(name, value) if self.registers.kept[index] else value

    def result(self, value: Value) -> Value:
        """`value` under the node's name and width: in the node's last register, or else on a wire."""
        name, width = self.node.name, self.node.format.width
        if self.registers.kept and self.registers.kept[-1]:
            return self.section.register(name, value, width, self.closing)
        return self.section.wire(name, value, width, NOT_KEPT if self.registers.packed else None)


def _input(_: op.Input, cell: Cell) -> Value:
    return cell.result(cell.ports[cell.node.name])


def _constant(constant: op.Constant, cell: Cell) -> AtStage:
    return lambda _: Const(constant.value, signed(cell.node.format.width))


def _loaded(source: op.Loadable | op.Enabled, cell: Cell) -> AtStage:
    loading = cell.loading
    assert loading, "a graph with such a node is loadable"
    return lambda stage: loading.word(source, stage)


def _delay(delay: op.Delay, cell: Cell) -> Value:
    taps = cell.section.delay(cell.node.name, cell.operands[0], delay.samples, cell.valid)
    if cell.registers.lends:
        cell.lend(cell.node.operands[0], cell.start + 1, taps[0])
    return taps[-1]


def _sum(operation: op.Add | op.Subtract, cell: Cell) -> Value:
    a, b = cell.operands
    shift = cell.formats[0].fraction - cell.formats[1].fraction
    if cell.registers.packed:  # whole words, as the DSP48 adds them
        return cell.result(a.shift_left(max(-shift, 0)) + b.shift_left(max(shift, 0)))
    return cell.result(arithmetic.aligned_sum(a, b, shift, subtract=isinstance(operation, op.Subtract)))


def _negate(_: op.Negate, cell: Cell) -> Value:
    return cell.result(-cell.operands[0])


def _same_integer(_: op.Shift | op.Narrow, cell: Cell) -> Value:
    return cell.result(cell.operands[0])


def _product(_: op.Multiply | op.Square | op.Scale, cell: Cell) -> Value:
    """Partial products, summed in a tree with a register before each adder."""
    graph, node = cell.graph, cell.node
    terms = sorted(graph.implementation(node).products, key=lambda term: term.shift)
    if cell.multipliers and cell.registers.shared:
        return cell.result(cell.multipliers.product(node, cell.operands).shift_left(terms[0].shift))
    before, after = multiplier_registers(terms, graph.family)
    steps, early = count(before), before and cell.registers.kept[0]
    words = {}
    for name in dict.fromkeys(node.operands):
        # A coefficient's own register can stand at the multiplier.
        standing = isinstance(graph[name].operation, op.Constant | op.Loadable)
        words[name] = cell.word(name, cell.start + early * standing)
        if early and not standing:
            words[name] = cell.section.register(
                f"{node.name}_factor", words[name], attrs=factor_attributes(graph.family)
            )
    level = [(arithmetic.partial_product(term, words), term.shift) for term in terms]
    for step in islice(steps, after):
        level = [(cell.step(step, f"{node.name}_product", value), shift) for value, shift in level]
    while len(level) > 1:
        step = next(steps)
        level = [(cell.step(step, f"{node.name}_partial", value), shift) for value, shift in level]
        pairs = zip(level[::2], level[1::2], strict=False)
        sums = [(arithmetic.aligned_sum(a, b, high - low), low) for (a, low), (b, high) in pairs]
        level = sums + level[2 * len(sums) :]
    value, shift = level[0]
    return cell.result(value.shift_left(shift))


def _round(rounding: op.Round, cell: Cell) -> Value:
    return cell.result(arithmetic.rounded(cell.operands[0], rounding.bits, rounding.mode))


def _saturate(_: op.Saturate, cell: Cell) -> Value:
    return cell.result(arithmetic.saturated(cell.operands[0], cell.formats[0], cell.node.format))


def _outside(limits: op.Outside, cell: Cell) -> Value:
    return cell.result(Cat(arithmetic.outside(cell.operands[0], limits.low, limits.high), 0))


def _select(_: op.Select, cell: Cell) -> Value:
    flag, b, c = cell.operands
    return cell.result(Mux(flag[0], b, c))


def _square_root(operation: op.SquareRoot, cell: Cell) -> Value:
    """One bit of the root in each step, the highest first."""
    name, digits = cell.node.name, len(cell.registers.kept)
    radicand = cell.operands[0].shift_left(2 * operation.point - cell.formats[0].fraction)
    unread = arithmetic.extended(radicand, 2 * digits)[: 2 * digits]
    remainder, root = arithmetic.root_step(Cat(), Cat(), unread[-2:])
    for digit in range(1, digits):
        hold = cell.section.register if cell.registers.kept[digit - 1] else cell.section.wire
        unread = hold(f"{name}_radicand{digit}", unread[:-2])
        remainder, root = hold(f"{name}_remainder{digit}", remainder), hold(f"{name}_root{digit}", root)
        remainder, root = arithmetic.root_step(remainder, root, unread[-2:])
    return cell.result(root)


def _table(table: op.Table, cell: Cell) -> Value:
    node, entries = cell.node, table.entries[: cell.formats[0].high + 1]
    name, width = f"{node.name}_entry", node.format.width
    return cell.result(cell.section.table(name, cell.operands[0], entries, width, table.distributed))


def _loadable_table(table: op.LoadableTable, cell: Cell) -> Value:
    assert cell.loading, "a graph with such a node is loadable"
    return cell.result(cell.loading.entry(table, cell.node.name, cell.operands[0], cell.start))


def _compand(code: op.Compand, cell: Cell) -> Value:
    name, hold = cell.node.name, cell.section.register if cell.registers.kept[0] else cell.section.wire
    u = cell.operands[0].shift_left(code.point - cell.formats[0].fraction)
    u = arithmetic.extended(u, code.span + 2)
    leading = arithmetic.bit_length(u[code.mantissa : code.span])
    beyond = hold(f"{name}_beyond", u[code.span : -1].any())
    u = hold(f"{name}_linear", u[: code.span])
    if code.octaves > 1:
        exponent = hold(f"{name}_exponent", leading)
        shifted = [u[max(at - 1, 0) :][: code.mantissa] for at in range(code.octaves)]
        u = Cat(arithmetic.picked(exponent, shifted), exponent)
    return cell.result(u | beyond.replicate(code.bits))


def _low_bits(kept: op.LowBits, cell: Cell) -> Value:
    bits = arithmetic.extended(cell.operands[0], kept.bits)[: kept.bits]
    return cell.result(bits.as_signed() if kept.signed else bits)


def _follower(follower: op.Follower, cell: Cell) -> Value:
    name, section, m = cell.node.name, cell.section, cell.section.module
    state = section.state(name, signed(cell.node.format.width))
    due = section.every(name, follower.period, follower.phase, cell.valid)
    distance = (cell.operands[0].shift_left(follower.fall) - state).shift_right(follower.rise)
    if cell.registers.clocks > 1:
        distance, moving = (
            section.register(f"{name}_distance", distance),
            section.state(f"{name}_due", unsigned(1)),
        )
        m.d.sync += moving.eq(due)
        due = moving
    with m.If(due):
        slower = distance.shift_right(follower.fall - follower.rise)
        m.d.sync += state.eq(state + Mux(distance[-1], slower, distance))
    return state


def _running_sum(total: op.RunningSum, cell: Cell) -> Value:
    node = cell.node
    return cell.section.running_sum(node.name, cell.operands[0], total.sign, node.format.width, cell.valid)


def _hold(_: op.Hold, cell: Cell) -> Value:
    (flag, word), m = cell.operands, cell.section.module
    state = cell.section.state(cell.node.name, signed(cell.node.format.width))
    with m.If(cell.valid & flag[0]):
        m.d.sync += state.eq(word)
    return state


def _timer(timer: op.Timer, cell: Cell) -> Value:
    m, flags = cell.section.module, arithmetic.extended(cell.operands[0], timer.stride)
    state = cell.section.state(cell.node.name, signed(cell.node.format.width))
    left = state[:-1]
    following: Value = Mux(left > timer.stride, left - timer.stride, 0)
    for lane in reversed(range(timer.stride)):
        following = Mux(flags[lane] & (left <= lane + 1), timer.length - timer.stride + lane + 1, following)
    with m.If(cell.valid):
        m.d.sync += state.eq(following[: len(left)])
    return state


LOWERINGS: dict[type[op.Operation], Callable[[Any, Cell], Value | AtStage]] = {
    op.Input: _input,
    op.Constant: _constant,
    op.Loadable: _loaded,
    op.Enabled: _loaded,
    op.Delay: _delay,
    op.Add: _sum,
    op.Subtract: _sum,
    op.Negate: _negate,
    op.Shift: _same_integer,
    op.Multiply: _product,
    op.Square: _product,
    op.Scale: _product,
    op.Round: _round,
    op.Saturate: _saturate,
    op.Outside: _outside,
    op.SquareRoot: _square_root,
    op.Table: _table,
    op.LoadableTable: _loadable_table,
    op.Select: _select,
    op.Compand: _compand,
    op.LowBits: _low_bits,
    op.Follower: _follower,
    op.RunningSum: _running_sum,
    op.Hold: _hold,
    op.Timer: _timer,
    op.Narrow: _same_integer,
}

"""Multiplications by constants as shifts and adds, shared among the constants of one signal."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from vldpd.model.plan import operations as op
from vldpd.model.plan.formats import Format
from vldpd.model.plan.graph import Graph, Node


def signed_digits(value: int) -> int:
    """The number of nonzero canonical signed digits of `value`."""
    return (abs(value) ^ 3 * abs(value)).bit_count()


def fundamental(value: int) -> tuple[int, int, int]:
    """(sign, odd, shift) with value = sign · odd · 2^shift and odd ≡ 1 (mod 4).

    The lowest digit of such an odd number is +1, so the operand's lowest bits need no adder.
    """
    shift = (value & -value).bit_length() - 1
    odd = value >> shift
    return (1, odd, shift) if odd % 4 == 1 else (-1, -odd, shift)


class Step(NamedTuple):
    """One adder: value = low + sign · high · 2^shift, where all three are fundamentals."""

    value: int
    low: int
    sign: int
    high: int
    shift: int


def _last_steps(value: int, known: set[int]) -> Iterator[Step]:
    """The adders that give `value` from a known multiple and one other, or from one multiple used twice."""
    for shift in range(2, value.bit_length() + 1):
        for sign in (1, -1):
            for high in known:
                yield Step(value, value - sign * (high << shift), sign, high, shift)
            factor, rest = divmod(value, 1 + (sign << shift))
            if not rest:
                yield Step(value, factor, sign, factor, shift)
    for low in known:
        yield Step(value, low, *fundamental(value - low))


@lru_cache(maxsize=1 << 14)
def adder_steps(values: frozenset[int]) -> tuple[Step, ...]:
    """Adders that make all these fundamentals from 1. The simplest go first, for the others to build on."""
    known, steps = {1}, []

    def price(step: Step) -> tuple[int, int, Step]:
        missing = {step.low, step.high} - known
        # An adder is as long as its shifted operand.
        return sum(signed_digits(each) - 1 for each in missing), step.high.bit_length(), step

    def build(value: int) -> None:
        if value not in known:
            step = min(_last_steps(value, known), key=price)
            build(step.low)
            build(step.high)
            if value not in known:
                known.add(value)
                steps.append(step)

    for value in sorted(values, key=lambda each: (signed_digits(each), abs(each), each)):
        build(value)
    return tuple(steps)


def _marked(node: Node) -> op.Scale | None:
    scale = node.operation
    return scale if isinstance(scale, op.Scale) and scale.shift_add and scale.value else None


def expanded(graph: Graph) -> Graph:
    """`graph` with adders for each `scale` that is marked `shift_add`. The words stay the same."""
    wanted: dict[str, set[int]] = {}
    for node in graph.nodes:
        if scale := _marked(node):
            wanted.setdefault(node.operands[0], set()).add(fundamental(scale.value)[1])
    nodes: list[Node] = []
    names = {node.name for node in graph.nodes}
    multiples: dict[str, dict[int, Node]] = {}

    def add(wanted_name: str, role: str, operation: op.Operation, word: Format, *operands: Node) -> Node:
        name = next(
            name for k in count(1) if (name := f"{wanted_name}_{k}" if k > 1 else wanted_name) not in names
        )
        names.add(name)
        nodes.append(Node(name, role, operation, tuple(each.name for each in operands), word))
        return nodes[-1]

    for node in graph.nodes:
        if not (scale := _marked(node)):
            nodes.append(node)
            continue
        a = graph[node.operands[0]]
        if a.name not in multiples:
            made = multiples[a.name] = {1: a}
            for value, low, sign, high, shift in adder_steps(frozenset(wanted[a.name])):
                name, moved = f"{a.name}_times_{'minus_' * (value < 0)}{abs(value)}", op.Shift(shift)
                upper = add(f"{name}_upper", node.role, moved, moved.result(made[high].format), made[high])
                # Intervals would take the two operands for unrelated, and give the sum a bit too many.
                word = op.Scale(value, 0).result(a.format)
                made[value] = add(
                    name, node.role, op.Add() if sign > 0 else op.Subtract(), word, made[low], upper
                )
        sign, odd, shift = fundamental(scale.value)
        result = multiples[a.name][odd]
        if sign < 0:
            result = add(
                f"{node.name}_negated", node.role, op.Negate(), op.Negate().result(result.format), result
            )
        moved = op.Shift(shift - scale.point)
        if shift:  # a shift only moves the binary point; adding 0 appends the low zero bits
            result = add(f"{node.name}_odd", node.role, moved, moved.result(result.format), result)
            word = Format(0, 0, node.format.fraction)
            zero = add("zero", node.role, op.Constant(0, word.fraction), word)
            nodes.append(replace(node, operation=op.Add(), operands=(result.name, zero.name)))
        else:
            nodes.append(replace(node, operation=moved, operands=(result.name,)))
    return replace(graph, nodes=tuple(nodes))

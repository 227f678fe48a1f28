"""An integer dataflow graph, and a builder that keeps one valid and free of duplicate nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from vldpd.model.plan import operations as op
from vldpd.model.plan.families import DEFAULT_FAMILY, FpgaFamily
from vldpd.model.plan.formats import Rounding
from vldpd.model.plan.node import Implementation, Node, NodeContext, Operation


@dataclass(frozen=True)
class Graph:
    """Nodes in an order where each follows its operands.

    `family` is the FPGA family that it is built for. A pass keeps it by returning `replace(graph, nodes=...)`.
    """

    nodes: tuple[Node, ...]
    outputs: tuple[str, ...]
    family: FpgaFamily = DEFAULT_FAMILY

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Caches are keyed by graphs. It is of integers alone, and so the same in every process."""
        return hash(tuple(node.format for node in self.nodes))

    @property
    def multiplier(self) -> tuple[int, int]:
        """The input widths of the family's signed multiplier, the wider first."""
        return self.family.multiplier

    @cached_property
    def _by_name(self) -> dict[str, Node]:
        return {node.name: node for node in self.nodes}

    def __getitem__(self, name: str) -> Node:
        return self._by_name[name]

    @property
    def inputs(self) -> tuple[Node, ...]:
        return tuple(node for node in self.nodes if isinstance(node.operation, op.Input))

    @cached_property
    def loadable_tables(self) -> tuple[op.LoadableTable, ...]:
        found = {node.operation for node in self.nodes if isinstance(node.operation, op.LoadableTable)}
        return tuple(sorted(found, key=lambda each: (each.index, each.term)))

    @cached_property
    def registers(self) -> tuple[op.Loadable, ...]:
        """The loadable words that are not in tables."""
        found = {node.operation for node in self.nodes if isinstance(node.operation, op.Loadable)}
        return tuple(sorted(found, key=lambda each: (each.index, each.term)))

    @cached_property
    def loadables(self) -> tuple[op.Loadable, ...]:
        """Every loadable word in the order of an image: the registers, then the tables' entries."""
        return (*self.registers, *(word for table in self.loadable_tables for word in table.words))

    @cached_property
    def reloadable(self) -> bool:
        return any(isinstance(n.operation, op.Loadable | op.LoadableTable | op.Enabled) for n in self.nodes)

    def operands(self, node: Node) -> list[Node]:
        return [self[name] for name in node.operands]

    def context(self, node: Node) -> NodeContext:
        return NodeContext(node, self.operands(node), self.family)

    @cached_property
    def _implementations(self) -> dict[str, Implementation]:
        return {}

    def implementation(self, node: Node) -> Implementation:
        """Of one of this graph's nodes."""
        if node.name not in self._implementations:
            self._implementations[node.name] = node.operation.implementation(self.context(node))
        return self._implementations[node.name]


class Builder:
    """Makes a graph node by node. Asking twice for one operation on the same operands gives the same node.

    New nodes take the current `role`. A number is appended to a name that is already taken.
    """

    def __init__(self, family: FpgaFamily = DEFAULT_FAMILY) -> None:
        self.family = family
        self.role = "input"
        self._nodes: dict[str, Node] = {}
        self._known: dict[tuple[Operation, tuple[str, ...]], Node] = {}

    def node(self, name: str, operation: Operation, *operands: Node) -> Node:
        names = tuple(each.name for each in operands)
        key = (operation, tuple(sorted(names)) if isinstance(operation, op.Add | op.Multiply) else names)
        if key in self._known:
            return self._known[key]
        unique, count = name, 1
        while unique in self._nodes:
            count += 1
            unique = f"{name}_{count}"
        node = self._nodes[unique] = Node.of(unique, self.role, operation, operands)
        if not isinstance(operation, op.Input):
            self._known[key] = node
        return node

    def delay(self, a: Node, samples: int) -> Node:
        if samples == 0:
            return a
        if isinstance(a.operation, op.Delay):
            samples += a.operation.samples
            a = self._nodes[a.operands[0]]
        return self.node(f"{a.name}_z{samples}", op.Delay(samples), a)

    def multiply(self, name: str, a: Node, b: Node) -> Node:
        return self.node(name, op.Square(), a) if a == b else self.node(name, op.Multiply(), a, b)

    def scale(self, name: str, a: Node, value: int, point: int, *, shift_add: bool = False) -> Node:
        """a · value · 2^−point for value ≠ 0, with no multiplication where that is ± a power of two."""
        zeros = (value & -value).bit_length() - 1
        value, point = value >> zeros, point - zeros
        if abs(value) != 1:
            return self.node(name, op.Scale(value, point, shift_add), a)
        if value < 0:
            a = self.node(f"{name}_negated", op.Negate(), a)
        return self.node(name, op.Shift(-point), a) if point else a

    def round(self, name: str, a: Node, fraction: int, mode: Rounding) -> Node:
        """a with at most `fraction` bits after the binary point."""
        dropped = a.format.fraction - fraction
        return self.node(name, op.Round(dropped, mode), a) if dropped > 0 else a

    def saturate(self, name: str, a: Node, low: int, high: int) -> Node:
        if low <= a.format.low and a.format.high <= high:
            return a
        return self.node(name, op.Saturate(low, high), a)

    def total(self, name: str, plus: Sequence[Node], minus: Sequence[Node] = ()) -> Node:
        """Σ plus − Σ minus as a balanced tree. Words of like size meet first, to keep adders short."""
        level = sorted(
            [(a, 1) for a in plus] + [(a, -1) for a in minus],
            key=lambda entry: entry[0].format.width - entry[0].format.fraction,
        )
        if not level:
            return self.node("zero", op.Constant(0, 0))
        while len(level) > 1:
            label = name if len(level) == 2 else f"{name}_part"
            merged = []
            for (a, sign_a), (b, sign_b) in zip(level[::2], level[1::2], strict=False):
                if sign_a == sign_b:
                    merged.append((self.node(label, op.Add(), a, b), sign_a))
                else:
                    merged.append((self.node(label, op.Subtract(), *((a, b) if sign_a > 0 else (b, a))), 1))
            level = merged + level[2 * len(merged) :]
        result, sign = level[0]
        return result if sign > 0 else self.node(f"{name}_negated", op.Negate(), result)

    def finish(self, outputs: Sequence[Node]) -> Graph:
        """The inputs, and the nodes that `outputs` depend on."""
        live = {node.name for node in outputs}
        for node in reversed(self._nodes.values()):
            if node.name in live or isinstance(node.operation, op.Input):
                live.update((node.name, *node.operands))
        nodes = tuple(node for node in self._nodes.values() if node.name in live)
        return Graph(nodes, tuple(node.name for node in outputs), self.family)

"""Rewriting a graph into the form that is scheduled. Its output does not change."""

from dataclasses import replace
from itertools import count

from vldpd.model.plan import operations as op
from vldpd.model.plan.graph import Graph, Node
from vldpd.model.plan.products import Slice


def chain_delays(graph: Graph) -> Graph:
    """`graph` with the delays of each signal as one line, each tap fed by the one before."""
    taps: dict[str, list[tuple[int, Node]]] = {}
    for node in graph.nodes:
        if isinstance(node.operation, op.Delay):
            taps.setdefault(node.operands[0], []).append((node.operation.samples, node))
    nodes = []
    pending = [node for node in reversed(graph.nodes) if not isinstance(node.operation, op.Delay)]
    while pending:
        source = pending.pop()
        nodes.append(source)
        line, reached = [source], 0
        for samples, tap in sorted(taps.get(source.name, []), key=lambda entry: entry[0]):
            segment = op.Delay(samples - reached) if samples > reached else op.Shift(0)
            line.append(replace(tap, operation=segment, operands=(line[-1].name,)))
            reached = samples
        pending += reversed(line[1:])
    return replace(graph, nodes=tuple(nodes))


def _in_parts(graph: Graph, node: Node, taken: set[str]) -> list[Node]:
    nodes: list[Node] = []

    def part(operation: op.Operation, *operands: Node) -> Node:
        taken.add(name := next(each for k in count() if (each := f"{node.name}_part{k}") not in taken))
        word = operation.result(*(each.format for each in operands))
        nodes.append(Node(name, node.role, operation, tuple(each.name for each in operands), word))
        return nodes[-1]

    def factor(piece: Slice) -> Node:
        word = graph[piece.node]
        word = part(op.Round(piece.offset, "floor"), word) if piece.offset else word
        return word if piece.signed else part(op.LowBits(piece.width, signed=False), word)

    level = []
    for term in graph.implementation(node).products:
        if isinstance(term.b, int):
            product = part(op.Scale(term.b, 0), factor(term.a))
        else:
            product = part(op.Multiply(), factor(term.a), factor(term.b))
        level.append(part(op.Shift(product.format.fraction - node.format.fraction + term.shift), product))
    while len(level) > 1:
        sums = [part(op.Add(), a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
        level = sums + level[2 * len(sums) :]
    total = level[0]
    if total.format.fraction < node.format.fraction:  # an even constant
        total = part(op.Add(), total, part(op.Constant(0, node.format.fraction)))
    return [
        *nodes,
        replace(node, operation=op.Narrow(node.format.low, node.format.high), operands=(total.name,)),
    ]


def split_products(graph: Graph) -> Graph:
    """`graph` with each wide multiplication as a sum of nodes that take at most one multiplier each."""
    taken, nodes = {node.name for node in graph.nodes}, []
    for node in graph.nodes:
        nodes += _in_parts(graph, node, taken) if len(graph.implementation(node).products) > 1 else [node]
    return replace(graph, nodes=tuple(nodes))

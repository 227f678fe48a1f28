"""Constant folding, sharing of equal products and removal of unused nodes. The output does not change."""

from dataclasses import replace
from functools import lru_cache
from itertools import count

from vldpd.model.plan import operations as op
from vldpd.model.plan.formats import Format
from vldpd.model.plan.graph import Graph, Node
from vldpd.model.plan.shift_add import expanded


def table_pairs(graph: Graph) -> list[tuple[Node, ...]]:
    """The fixed tables, two by two where they can share a memory, as the parts of a complex gain do."""
    alike: dict[tuple[object, ...], list[Node]] = {}
    for node in graph.nodes:
        if isinstance(node.operation, op.Table) and node.format.low < node.format.high:
            alike.setdefault((node.operands, node.role, node.operation.distributed), []).append(node)
    return [tuple(nodes[at : at + 2]) for nodes in alike.values() for at in range(0, len(nodes), 2)]


def _packed(graph: Graph) -> Graph:
    """Each pair of tables as one, whose entries hold the first's bits below the second's."""
    replaced: dict[str, list[Node]] = {}
    taken = {node.name for node in graph.nodes}
    for low, high in (pair for pair in table_pairs(graph) if len(pair) == 2):
        a, b, bits = low.operation, high.operation, low.format.width
        assert isinstance(a, op.Table) and isinstance(b, op.Table)
        entries = tuple(p % (1 << bits) + (q << bits) for p, q in zip(a.entries, b.entries, strict=False))
        name = next(name for k in count() if (name := f"{low.name}_pair{k or ''}") not in taken)
        taken.add(name)
        word = Format(min(entries), max(entries), a.point)
        both = replace(low, name=name, operation=replace(a, entries=entries), format=word)
        replaced[low.name] = [both, replace(low, operation=op.LowBits(bits, signed=True), operands=(name,))]
        replaced[high.name] = [replace(high, operation=op.Round(bits, "floor"), operands=(name,))]
    return replace(graph, nodes=tuple(new for node in graph.nodes for new in replaced.get(node.name, [node])))


@lru_cache(maxsize=16)
def simplified(graph: Graph) -> Graph:
    """`graph` with one-valued nodes as constants, equal integer products shared, and unused nodes dropped.

    Constants that are marked for it become shifts and adds, and tables with one address share a memory.
    Every node that stays keeps its name and format.
    """
    nodes: dict[str, Node] = {}
    origin: dict[str, str] = {}  # the first node with the same integer, wherever its binary point is
    products: dict[tuple[int, tuple[str, ...]], Node] = {}
    for node in graph.nodes:
        word = node.format
        if word.low == word.high:
            node = replace(node, operation=op.Constant(word.low, word.fraction), operands=())
        elif isinstance(node.operation, op.Multiply | op.Square | op.Scale):
            value = node.operation.value if isinstance(node.operation, op.Scale) else 1
            factors = node.operands * 2 if isinstance(node.operation, op.Square) else node.operands
            first = products.setdefault((value, tuple(sorted(origin[name] for name in factors))), node)
            if first is not node and first.format.width == word.width:
                shift = op.Shift(first.format.fraction - word.fraction)
                node = replace(node, operation=shift, operands=(first.name,))
        origin[node.name] = origin[node.operands[0]] if isinstance(node.operation, op.Shift) else node.name
        nodes[node.name] = node

    live = {*graph.outputs, *(node.name for node in graph.inputs)}
    for node in reversed(nodes.values()):
        if node.name in live:
            live.update(node.operands)
    return expanded(
        _packed(replace(graph, nodes=tuple(node for node in nodes.values() if node.name in live)))
    )

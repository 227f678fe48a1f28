"""The adders that a DSP48 has room for: one before its multiplier, and one after it."""

from collections import Counter
from typing import NamedTuple

from vldpd.model.plan import operations as op
from vldpd.model.plan.graph import Graph, Node

ACCUMULATOR_BITS = 48  # of a DSP48's adder, and of the cascade to the next


class PackedAdders(NamedTuple):
    """By the adder's name: `before` holds the product that it feeds, and `after` the product that it adds to."""

    before: dict[str, str]
    after: dict[str, str]


def _is_one_multiplier(graph: Graph, node: Node) -> bool:
    terms = graph.implementation(node).products
    return len(terms) == 1 and terms[0].takes_multiplier and not terms[0].shift


def packed_adders(graph: Graph) -> PackedAdders:
    """Those that Yosys moves into a DSP48, which gives out neither the sum before its multiplier nor the product.

    It takes only additions, a product only at the sum's own binary point, and a sum only as the wider factor.
    """
    packed = PackedAdders({}, {})
    if not graph.family.cells.packs_products:
        return packed
    readers = Counter([*graph.outputs, *(name for node in graph.nodes for name in node.operands)])
    for node in graph.nodes:
        own = [each for each in graph.operands(node) if readers[each.name] == 1]
        if isinstance(node.operation, op.Add) and node.format.width <= ACCUMULATOR_BITS:
            for each in own:
                if _is_one_multiplier(graph, each) and each.format.fraction == node.format.fraction:
                    packed.after[node.name] = each.name
        elif isinstance(node.operation, op.Multiply) and _is_one_multiplier(graph, node):
            narrow, wide = sorted(graph.operands(node), key=lambda each: each.format.width)
            if (
                wide in own
                and wide.format.width > narrow.format.width
                and isinstance(wide.operation, op.Add)
                and wide.name not in packed.after
                and len({each.format.fraction for each in graph.operands(wide)}) == 1
            ):
                packed.before[wide.name] = node.name
    return packed

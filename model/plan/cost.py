"""A graph's multiplications and hardware multipliers, counted without a synthesis tool."""

from collections.abc import Sequence
from functools import lru_cache

from vldpd.model.plan import operations as op
from vldpd.model.plan.graph import Graph
from vldpd.model.plan.node import Node
from vldpd.model.plan.products import PartialProduct
from vldpd.model.plan.simplify import simplified


def partial_products(graph: Graph, node: Node) -> Sequence[PartialProduct]:
    """Terms that fit one multiplier each and sum to `node`'s integer. Empty, unless it is a multiplication."""
    return graph.implementation(node).products


def multiplications(graph: Graph) -> int:
    """Real multiplications per sample. A product with the bypass flag is a switch, and is not counted."""
    products = (
        node for node in graph.nodes if isinstance(node.operation, op.Multiply | op.Square | op.Scale)
    )
    return sum(
        not any(isinstance(a.operation, op.Enabled) for a in graph.operands(node)) for node in products
    )


@lru_cache(maxsize=32)
def multipliers(graph: Graph) -> int:
    """Of the graph's family. Synthesis finds fewer only where it proves a signal constant or duplicated."""
    graph = simplified(graph)
    return sum(term.takes_multiplier for node in graph.nodes for term in partial_products(graph, node))

"""How often a plan's words are clipped."""

import numpy as np

from vldpd.model.arrays import Complex, Integers
from vldpd.model.plan import Format, Node, Plan
from vldpd.model.plan import operations as op
from vldpd.model.plan.interpreter import Interpreter
from vldpd.model.plan.plan import REDUCTION_ROLE


def _loses_signal(node: Node) -> bool:
    """Whether clipping at this node is a fixed-point overflow.

    Some clamps are not: those on the basis functions' inputs and in crest factor reduction, which the
    floating-point model has too, and the one that holds the limiter's table index at 0 for small signals.
    """
    return (
        isinstance(node.operation, op.Saturate)
        and node.role not in ("monomials", REDUCTION_ROLE)
        and node.name != "gain_index"
    )


def count_saturations(plan: Plan, x: Complex, rows: range) -> int:
    """The words clipped at the input, in a sum or at the output while `rows` of x pass through."""
    x = x[rows]
    codes = plan.encode(x)
    wanted = np.stack([x.real, x.imag], axis=1) / plan.full_scale * 2.0 ** (plan.input_bits - 1)
    count = np.count_nonzero(np.rint(wanted) != codes)
    limits: dict[str, list[Format]] = {}
    for node in filter(_loses_signal, plan.graph.nodes):
        limits.setdefault(node.operands[0], []).append(node.format)

    def watch(node: Node, words: Integers) -> None:
        nonlocal count
        for limit in limits.get(node.name, ()):
            count += np.count_nonzero((words < limit.low) | (words > limit.high))

    Interpreter(plan.graph).run(np.pad(codes, ((0, plan.delay), (0, 0))), watch)
    return int(count)

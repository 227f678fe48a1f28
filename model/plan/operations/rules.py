"""The parts of a declaration that operations of several kinds share."""

from collections.abc import Callable

import numpy as np

from vldpd.model.arrays import Integers, Real
from vldpd.model.errors import InputError
from vldpd.model.plan.node import (
    Implementation,
    Node,
    NodeContext,
    NoiseRule,
)
from vldpd.model.plan.resources import (
    Fabric,
    adder_ns,
)

WIRES = Implementation((), Fabric(), ())


NO_GAIN = NoiseRule(lambda g, _: [np.zeros_like(g)], unrounded=None)


def require(condition: bool, message: str) -> None:
    if not condition:
        raise ValueError(message)


def within_range(node: Node, words: Integers) -> Integers:
    """The check for a node whose range is stated, and not derived from its operands."""
    if words.min() < node.format.low or words.max() > node.format.high:
        raise InputError(f"the plan's node {node.name!r} left its stated range; quantize again")
    return words


def one_clock(at: NodeContext, luts: int, delay_ns: float | None = None, fixed: int = 0) -> Implementation:
    """Logic, by default as slow as an adder, followed by one register."""
    return Implementation((delay_ns or adder_ns(at.width),), Fabric(luts, at.width), (), fixed)


def linear(transposed: Callable[[Real], list[Real]]) -> NoiseRule:
    """The rule of an exact linear operation, given its transpose."""
    return NoiseRule(lambda g, _: transposed(g), unrounded=None)

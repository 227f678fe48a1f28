"""A node of a plan's graph, and what every operation must declare."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from vldpd.model.arrays import Integers, Real
from vldpd.model.plan.families import FpgaFamily
from vldpd.model.plan.formats import Format
from vldpd.model.plan.products import PartialProduct
from vldpd.model.plan.resources import Fabric

# Names become Verilog identifiers, so nothing else may pass.
_IDENTIFIER = re.compile(r"[a-z][a-z0-9_]{0,199}")
MAX_WIDTH = 1024
NodeValues = Mapping[str, Real]  # the real numbers that nodes take at each sample, by the node's name


@cache
def integer_type(bits: int) -> np.dtype[Any]:
    """The fastest NumPy type that holds `bits` bits. Past 64 it is Python's integer, which is slow but exact."""
    return np.dtype(np.int32 if bits <= 32 else np.int64 if bits <= 64 else object)


class SampleBlock(NamedTuple):
    """What reaches the bit-true model from outside during `samples` consecutive samples."""

    samples: int
    inputs: Iterator[Integers]  # one array for each input node, in the graph's order
    coefficients: Sequence[int]
    bypassed: bool


class Evaluation(NamedTuple):
    """How the bit-true model computes a node.

    kernel: (block, *operands) → the node's integers, which the caller casts to an integer type. It is called on
        consecutive blocks and may keep state.
    bits: the widest intermediate value. The operands arrive in `integer_type(bits)`.
    lag: the samples by which the first operand is delayed before the kernel sees it.
    """

    kernel: Callable[..., Integers]
    bits: int
    lag: int = 0


class Implementation(NamedTuple):
    """What a node takes in hardware.

    steps_ns: the delay of the logic before each of its registers, on an ECP5. The last holds the result.
    fabric: its LUTs, flip-flops and block RAMs, with all those registers. A product's registers are left out.
    products: its partial products, from which hardware multipliers are counted.
    fixed: how many of the first registers are needed at any clock, such as a memory's or a state.
    """

    steps_ns: tuple[float, ...]
    fabric: Fabric
    products: Sequence[PartialProduct]
    fixed: int = 0

    @property
    def clocks(self) -> int:
        """From its operands to its result, when it is fully pipelined."""
        return len(self.steps_ns)


class NoiseRule(NamedTuple):
    """How a node passes on small errors, and whether it adds its own.

    gradients: (∂output/∂node, values) → ∂output/∂operand for each operand, sample by sample.
    unrounded: values → the node's value before its own rounding, or None if it does not round.
    reads: the nodes whose values `gradients` needs. `unrounded` may read any operand.
    """

    gradients: Callable[[Real, NodeValues], list[Real]]
    unrounded: Callable[[NodeValues], Real] | None
    reads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Operation:
    """One kind of node. Its dataclass fields are its keys in `plan.json`.

    No member has a default: a subclass that lacks one raises TypeError where it is defined. Only a shared base
    class, whose name starts with an underscore, may be incomplete. This is no ABC, whose `isinstance` is far slower.
    """

    key: ClassVar[str | None]  # its `op` in plan.json, or None if it is never stored
    arity: ClassVar[int]  # the number of operands
    stateful: ClassVar[bool]  # whether its result depends on earlier samples

    def __init_subclass__(cls) -> None:
        missing = [name for name in Operation.__annotations__ if not hasattr(cls, name)]
        abstract = {
            name: each for name, each in vars(Operation).items() if hasattr(each, "__isabstractmethod__")
        }
        missing += [name for name in sorted(abstract) if getattr(cls, name) is abstract[name]]
        if missing and not cls.__name__.startswith("_"):
            raise TypeError(
                f"the operation {cls.__name__} must declare {', '.join(missing)}; see model/plan/operations"
            )

    @abstractmethod
    def result(self, *operands: Format) -> Format:
        """The format that holds every possible result. Raises ValueError if the operands are not allowed.

        This rule is part of the file format: a stored plan is checked against it.
        """

    @abstractmethod
    def evaluation(self, at: "NodeContext") -> Evaluation:
        """The bit-true model, in its state after reset."""

    @abstractmethod
    def implementation(self, at: "NodeContext") -> Implementation:
        """Its latency and its cost."""

    @abstractmethod
    def noise(self, at: "NodeContext") -> NoiseRule:
        """Its small-signal gain and its rounding error."""


@dataclass(frozen=True)
class Node:
    """One fixed-point signal. `role` names the part of the predistorter, and the Verilog module, it is in."""

    name: str
    role: str
    operation: Operation
    operands: tuple[str, ...]
    format: Format

    @classmethod
    def of(cls, name: str, role: str, operation: Operation, operands: Sequence["Node"]) -> "Node":
        """The node with its format derived. Raises ValueError if it breaks a rule."""
        for text in (name, role):
            if not _IDENTIFIER.fullmatch(text):
                raise ValueError(f"{text!r} is not a name of lower-case letters, digits and underscores")
        if len(operands) != operation.arity:
            raise ValueError(f"it takes {operation.arity} operands, not {len(operands)}")
        result = operation.result(*(each.format for each in operands))
        if max(result.width, abs(result.fraction)) > MAX_WIDTH:
            raise ValueError(f"its width or binary point passes {MAX_WIDTH} bits")
        return cls(name, role, operation, tuple(each.name for each in operands), result)


class NodeContext(NamedTuple):
    """A node with its operands and the FPGA family that it is built for."""

    node: Node
    operands: Sequence[Node]
    family: FpgaFamily

    @property
    def width(self) -> int:
        return self.node.format.width

    @property
    def formats(self) -> list[Format]:
        """Of the operands."""
        return [each.format for each in self.operands]

    @property
    def widest(self) -> int:
        """The largest width among the node and its operands."""
        return max(each.format.width for each in (self.node, *self.operands))

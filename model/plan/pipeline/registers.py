"""Which of a node's own registers a clock needs, and which nodes are too far apart to share a clock period."""

import math
from dataclasses import dataclass, replace

from vldpd.model.plan import operations as op
from vldpd.model.plan.graph import Graph, Node
from vldpd.model.plan.pipeline.packing import packed_adders
from vldpd.model.plan.resources import LUT_NS, REGISTER_NS, is_long_delay, line_pieces
from vldpd.model.plan.timing import Clocking

_USED_SHARE = 0.93  # of the period; placement varies


@dataclass(frozen=True)
class NodeRegisters:
    """`kept` has a flag for each step of the node's implementation.

    `entry_ns` is the logic before the first register that is kept, or all of it, and `exit_ns` that after the last.
    A `shared` node is a product that takes turns on a multiplier.
    A delay that `lends` starts with a register, which also carries its operand to the next stage: it takes the word
    as its sample passes, and no later sample can replace it within one clock.
    A `packed` node is an adder inside a DSP48.
    """

    kept: tuple[bool, ...]
    entry_ns: float
    exit_ns: float
    shared: bool = False
    lends: bool = False
    packed: bool = False

    @property
    def clocks(self) -> int:
        return sum(self.kept)

    @property
    def ends_in_logic(self) -> bool:
        return bool(self.kept) and not self.kept[-1]


def logic_ns(graph: Graph, clocking: Clocking) -> float:
    """The logic that fits between two registers, in an ECP5's nanoseconds."""
    if clocking.keeps_all(graph.family):
        return math.inf  # no two operations share a period
    return _USED_SHARE * 1000 / clocking.mhz(graph.family) / graph.family.cells.slowness - REGISTER_NS


def _lends(graph: Graph, node: Node, clocking: Clocking) -> bool:
    delay, cells = node.operation, graph.family.cells
    if not isinstance(delay, op.Delay) or clocking.folded or is_long_delay(delay.samples, cells):
        return False
    return line_pieces(delay.samples, node.format.width, cells)[0] == 1


def _node_registers(graph: Graph, node: Node, clocking: Clocking) -> NodeRegisters:
    built, room = graph.implementation(node), logic_ns(graph, clocking)
    steps = built.steps_ns
    if clocking.folded and any(term.takes_multiplier for term in built.products):
        choosing = LUT_NS * (1 + math.log(clocking.clocks_per_sample, 3))
        return NodeRegisters((True,) * len(steps), choosing, 0, shared=True)
    if not steps:
        return NodeRegisters((), LUT_NS * node.operation.stateful, 0, lends=_lends(graph, node, clocking))
    kept, stretches = [], [0.0]
    for k, (step, following) in enumerate(zip(steps, (*steps[1:], -math.inf), strict=True)):
        stretches[-1] += step
        kept.append(room == math.inf or k < built.fixed or stretches[-1] + following > room)
        stretches += [0.0] * kept[-1]
    return NodeRegisters(tuple(kept), stretches[0], stretches[-1])


def graph_registers(graph: Graph, clocking: Clocking) -> dict[str, NodeRegisters]:
    """For each node."""
    registers = {node.name: _node_registers(graph, node, clocking) for node in graph.nodes}
    if clocking.folded:  # the multipliers are shared, and the adders are not
        return registers
    before, after = packed_adders(graph)
    for adder in before:
        if not registers[adder].clocks:
            registers[adder] = replace(registers[adder], packed=True)
    for adder, product in after.items():  # the DSP48's last register moves behind its adder
        registers[adder] = replace(registers[adder], kept=(True,), exit_ns=0, packed=True)
        own = registers[product]
        registers[product] = replace(
            own, kept=(*own.kept[:-1], False), exit_ns=own.exit_ns * (not own.kept[-2])
        )
    return registers


def least_gaps(
    graph: Graph, registers: dict[str, NodeRegisters], room_ns: float
) -> dict[str, dict[str, int]]:
    """For each node, the fewest clocks by which its result follows that of each earlier node that matters.

    Those are its operands, and the nodes from which a path through it would not settle within `room_ns`.
    """
    gaps: dict[str, dict[str, int]] = {}
    paths: dict[str, dict[str, float]] = {}  # to a node's result, from each node that may share its clock
    for node in graph.nodes:
        own, reaching = registers[node.name], dict[str, float]()
        gaps[node.name] = dict.fromkeys(node.operands, own.clocks)
        for start, delay in (each for name in node.operands for each in paths[name].items()):
            reaching[start] = max(reaching.get(start, 0), delay + own.entry_ns)
        late = {start for start, delay in reaching.items() if delay > room_ns and own.entry_ns}
        gaps[node.name] |= {start: own.clocks + 1 for start in reaching if start in late}
        through = not (own.clocks or node.operation.stateful)
        paths[node.name] = {
            start: delay for start, delay in reaching.items() if through and start not in late
        }
        if own.exit_ns:
            paths[node.name][node.name] = own.exit_ns
    return gaps

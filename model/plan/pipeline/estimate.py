"""The LUTs, flip-flops and block RAMs of a one-lane core, estimated without a synthesis tool.

The count follows the very schedule that the hardware is built from. Each operation declares its own logic, and this
module adds the registers, the delay lines and the output queue. benchmarks/estimate.py compares it with Yosys.
"""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from vldpd.model.plan import operations as op
from vldpd.model.plan.bank import register_fabric
from vldpd.model.plan.cost import multipliers
from vldpd.model.plan.graph import Graph, Node
from vldpd.model.plan.pipeline.sharing import SharedMultiplier, shared_multipliers
from vldpd.model.plan.pipeline.stages import Pipeline, lane_pipeline
from vldpd.model.plan.resources import (
    SHORTEST_SHIFT,
    Fabric,
    is_long_delay,
    line_pieces,
    piece_luts,
    ram_fabric,
)
from vldpd.model.plan.timing import Clocking

# Yosys's mapping varies. With this margin, a core that fills its budget still fits after synthesis.
_SPARE_SHARE, _SPARE = 0.03, Fabric(28, 8)
_CHOICE_LUTS = 0.75  # LUT4 for each bit of each signal that a multiplexer chooses among
_PACING = Fabric(30, 12)  # the phases, and the wait for a sample's turn


class Needs(NamedTuple):
    multipliers: int
    luts: int
    flip_flops: int
    block_memories: int


def _bits(node: Node, unused: int) -> int:
    """What synthesis leaves of a word whose lowest bits are `unused`. A sign that is always 0 goes too."""
    return max(op.stored_bits(node) - unused - (node.format.low >= 0), 0)


def _unused_of_operand(node: Node, operand: Node, unused: int) -> int:
    """The operand's low bits that the node can do without, if as many of its own are `unused`."""
    match node.operation:
        case op.Round(bits, "floor"):
            return unused + bits
        case op.Shift() | op.Narrow() | op.Delay() | op.LowBits():
            return unused
    return 0


class _Count:
    """Walks the graph from its outputs, so that it knows which bits of each word anything reads."""

    def __init__(self, pipeline: Pipeline) -> None:
        graph = self._graph = pipeline.graph
        self._pipeline, self._cells = pipeline, graph.family.cells
        self._counters: set[tuple[str, int | None, int]] = set()
        self._lent: set[tuple[str, int]] = set()
        self._read_by_logic = {(name, pipeline.copy_at(name, pipeline.depth)) for name in graph.outputs}
        # For each node and each register of its chain that is read, how many low bits are not.
        self._unused = {name: {pipeline.copy_at(name, pipeline.depth): 0} for name in graph.outputs}
        self.total = Fabric()
        for node in reversed(graph.nodes):
            if not isinstance(node.operation, op.Constant | op.Loadable):
                self._add(node)

    def _add(self, node: Node) -> None:
        pipeline, graph = self._pipeline, self._graph
        unused = min(self._unused.get(node.name, {}).values(), default=node.format.width)
        stage = pipeline.reads_at(node)
        in_dsp = (
            self._cells.packs_products
            and not pipeline.clocking.folded
            and (
                pipeline.registers[node.name].packed
                or any(term.takes_multiplier for term in graph.implementation(node).products)
            )
        )
        for operand in graph.operands(node):
            reads, copy = self._unused.setdefault(operand.name, {}), pipeline.copy_at(operand.name, stage)
            own = _unused_of_operand(node, operand, unused)
            reads[copy] = min(reads.get(copy, own), own)
            if not in_dsp:
                self._read_by_logic.add((operand.name, copy))
            if pipeline.registers[node.name].lends:
                self._lent.add((operand.name, copy + 1))
        if isinstance(node.operation, op.Delay):
            self._delay(node, node.operation.samples, _bits(node, unused))
        elif pipeline.registers[node.name].kept:
            self._operation(node, _bits(node, unused))
        self._copies(node)

    def _operation(self, node: Node, bits: int) -> None:
        built, own = self._graph.implementation(node), self._pipeline.registers[node.name]
        *inner, last = own.kept
        if own.shared:
            self.total += Fabric(0, bits)
            return
        if own.packed and (last or self._pipeline.taps[node.name] == [0]):
            return
        if any(term.takes_multiplier for term in built.products):
            flip_flops = self._product_registers(node, bits)
        else:
            within = max(
                built.fabric.flip_flops - node.format.width, bits * len(inner) * bool(built.products)
            )
            flip_flops = bits * last + within * sum(inner) // max(len(inner), 1)
        self.total += replace(built.fabric, flip_flops=flip_flops)
        if isinstance(node.operation, op.Select) and not (last or built.fabric.luts):
            self.total += Fabric(bits)  # it has no register whose reset could give the constant

    def _product_registers(self, node: Node, bits: int) -> int:
        terms, own = self._graph.implementation(node).products, self._pipeline.registers[node.name]
        packed = self._cells.packs_products
        factors = {each.name: each for each in self._graph.operands(node)}.values()
        carried = (each for each in factors if not isinstance(each.operation, op.Loadable))
        before = sum(_bits(each, 0) for each in carried) * (own.kept[0] and not packed)
        if len(terms) == 1:
            return before + (not packed) * bits * sum(own.kept[1:])
        parts = sum(term.a.width + getattr(term.b, "width", 16) for term in terms)
        return before + (not packed) * parts * sum(own.kept[1:3]) + bits * sum(own.kept[3:])

    def _delay(self, node: Node, samples: int, bits: int) -> None:
        stage = self._pipeline.reads_at(node)
        if is_long_delay(samples, self._cells):  # the last sample is held in a register
            self.total += ram_fabric(samples - 1, bits, self._cells) + Fabric(0, bits)
            self._counter(node, stage, samples - 1, addresses=2)
        else:
            self._line(node, samples, bits, stage)

    def _copies(self, node: Node) -> None:
        reads = self._unused.get(node.name, {})
        lent = [copy for copy in range(1, max(reads, default=0) + 1) if (node.name, copy) in self._lent]
        for near, far in pairwise(sorted({0, *reads, *lent})):
            if far in lent:
                continue
            # A DSP48 has a spare register at each input, and one at its output.
            length = far - near - (far == max(reads) and (node.name, far) not in self._read_by_logic)
            length = max(length - (near == 0 and self._in_multiplier(node)), 0)
            bits = _bits(node, min(low for copy, low in reads.items() if copy >= far))
            if self._cells.shift_register and length >= SHORTEST_SHIFT:  # with no reset, the last goes in too
                self.total += Fabric(bits * ceil(length / self._cells.shift_register))
            else:
                self._line(node, length, bits, None)

    def _in_multiplier(self, node: Node) -> bool:
        """Whether the register after the node is a DSP48's own."""
        registers = self._pipeline.registers
        while node.operands and not (registers[node.name].kept or node.operation.stateful):
            node = self._graph[node.operands[0]]
        terms = self._graph.implementation(node).products
        whole = [term.takes_multiplier for term in terms] == [True]
        return self._cells.packs_products and whole and registers[node.name].ends_in_logic

    def _line(self, node: Node, length: int, bits: int, stage: int | None) -> None:
        """`stage` is that of a delay, which counts samples. Copies count clocks."""
        for piece in line_pieces(length, node.format.width, self._cells):
            self.total += Fabric(piece_luts(bits, self._cells) * (piece > 1), bits)
            if piece > 1:
                self._counter(node, stage, piece - 1, addresses=1)

    def _counter(self, node: Node, stage: int | None, depth: int, addresses: int) -> None:
        if (key := (node.role, stage, depth)) not in self._counters:
            self._counters.add(key)
            bits = addresses * (depth - 1).bit_length()
            self.total += Fabric(2 * bits, bits + (stage is not None))


def _multiplexers(pipeline: Pipeline, unit: SharedMultiplier) -> Fabric:
    cells, sides = pipeline.graph.family.cells, [unit.sources(side) for side in range(2)]
    bits = sum(each.width for side in sides if len(side) > 1 for each in side if isinstance(each.word, str))
    widths = sum(max(each.width for each in side) for side in sides)
    return Fabric(round(_CHOICE_LUTS * cells.selection * bits), 0 if cells.packs_products else 2 * widths)


def _stream(pipeline: Pipeline, tready: bool) -> Fabric:
    """The valid and last flags of each stage, a folded core's pacing, and a queue for every sample in flight."""
    graph, clocking = pipeline.graph, pipeline.clocking
    beat = 1 + sum(graph[name].format.width for name in graph.outputs[:2])
    total = Fabric(0, 2 * pipeline.latency)
    if clocking.folded:
        waiting = sum(node.format.width for node in graph.inputs)
        total += _PACING + Fabric(0, clocking.clocks_per_sample + pipeline.depth + beat + waiting)
    if tready:
        places = 3 + pipeline.latency // clocking.clocks_per_sample
        queue = ram_fabric(places, beat, graph.family.cells)
        total += replace(queue, flip_flops=beat) + Fabric(11 * places.bit_length(), 4 * places.bit_length())
    return total


@lru_cache(maxsize=32)
def _datapath(graph: Graph, clocking: Clocking) -> Fabric:
    pipeline = lane_pipeline(graph, clocking)
    units = shared_multipliers(pipeline) if clocking.folded else []
    return sum((_multiplexers(pipeline, unit) for unit in units), _Count(pipeline).total)


def lane_needs(
    graph: Graph, clocking: Clocking = Clocking(), *, tready: bool = True, restore_on_reset: bool = True
) -> Needs:
    """What one lane of the core of a plan's graph takes."""
    total = _datapath(graph, clocking) + _stream(lane_pipeline(graph, clocking), tready)
    total += Fabric(ceil(_SPARE_SHARE * total.luts), ceil(_SPARE_SHARE * total.flip_flops)) + _SPARE
    total += register_fabric(graph, restore_on_reset)
    return Needs(clocking.multipliers(multipliers(graph)), total.luts, total.flip_flops, total.block_memories)

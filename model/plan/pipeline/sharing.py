"""Which multiplier of a folded core takes each product, chosen to keep the multiplexers before it small."""

from dataclasses import dataclass, field
from itertools import combinations, product
from typing import NamedTuple

from vldpd.model.plan.node import Node
from vldpd.model.plan.pipeline.stages import Pipeline
from vldpd.model.plan.products import Slice


class Source(NamedTuple):
    """A factor: one register of the chain after the node `word`, or else the constant `word`."""

    word: str | int
    copy: int
    width: int


class Turn(NamedTuple):
    node: Node
    factors: tuple[Source, Source]  # the one for the multiplier's wider input first


@dataclass
class SharedMultiplier:
    turns: dict[int, Turn] = field(default_factory=dict)  # by the phase in which the factors are taken

    def sources(self, side: int) -> set[Source]:
        return {turn.factors[side] for turn in self.turns.values()}

    @property
    def luts(self) -> int:
        """About what its two multiplexers take: for each bit, one LUT4 for every two signals."""
        total = 0
        for sources in map(self.sources, range(2)):
            signals = sum(isinstance(each.word, str) for each in sources)
            if len(sources) > 1:
                total += max(each.width for each in sources) * -(-signals // 2)
        return total

    def taking(self, phase: int, turn: Turn | None, narrow_bits: int) -> "SharedMultiplier":
        """With this turn in that phase, its factors whichever way round is cheaper."""
        others = {at: each for at, each in self.turns.items() if at != phase}
        if turn is None:
            return SharedMultiplier(others)
        orders = (pair for pair in (turn.factors, turn.factors[::-1]) if pair[1].width <= narrow_bits)
        choices = (SharedMultiplier(others | {phase: Turn(turn.node, pair)}) for pair in orders)
        return min(choices, key=lambda each: each.luts)

    def added_bits(self, side: int, source: Source) -> float:
        """What another factor adds to one multiplexer. Constants go best with constants, and like widths with like."""
        present = self.sources(side)
        if source in present:
            return 0
        constants = [isinstance(each.word, int) for each in (source, *present)]
        unlike = abs(max((each.width for each in present), default=source.width) - source.width)
        return 1 if all(constants) else source.width * (1 + any(constants) / 2) + unlike / 2


def _factors(pipeline: Pipeline, node: Node) -> tuple[Source, Source]:
    def source(piece: Slice | int) -> Source:
        if isinstance(piece, int):
            return Source(piece, 0, (piece if piece >= 0 else ~piece).bit_length() + 1)
        return Source(piece.node, pipeline.copy_at(piece.node, pipeline.start(node)), piece.width)

    (term,) = pipeline.graph.implementation(node).products
    return source(term.a), source(term.b)


def shared_multipliers(pipeline: Pipeline) -> list[SharedMultiplier]:
    graph, clocking = pipeline.graph, pipeline.clocking
    products = [
        Turn(node, _factors(pipeline, node)) for node in graph.nodes if pipeline.registers[node.name].shared
    ]
    units = [SharedMultiplier() for _ in range(clocking.multipliers(len(products)))]
    for node, (a, b) in sorted(products, key=lambda turn: -sum(each.width for each in turn.factors)):
        phase = pipeline.start(node) % clocking.clocks_per_sample
        orders = [pair for pair in ((a, b), (b, a)) if pair[1].width <= graph.multiplier[1]]
        unit, pair = min(
            product((each for each in units if phase not in each.turns), orders),
            key=lambda choice: sum(choice[0].added_bits(*each) for each in enumerate(choice[1])),
        )
        unit.turns[phase] = Turn(node, pair)
    return units


def exchanged(units: list[SharedMultiplier], narrow_bits: int) -> list[SharedMultiplier]:
    """After swapping products of one phase between multipliers, for as long as that saves LUTs."""
    units, improved = list(units), True
    while improved:
        improved = False
        for j, k in combinations(range(len(units)), 2):
            for phase in sorted({*units[j].turns, *units[k].turns}):
                a, b = units[j], units[k]
                c = a.taking(phase, b.turns.get(phase), narrow_bits)
                d = b.taking(phase, a.turns.get(phase), narrow_bits)
                if c.turns and d.turns and c.luts + d.luts < a.luts + b.luts:
                    units[j], units[k], improved = c, d, True
    return units

"""Pipelining: the clock at which each node's result is ready, counted from the start of its sample.

In a folded core a sample starts only in every Nth clock. Each register then holds its word for N clocks, and stage s
always falls in phase s mod N, so products in different phases can share a multiplier (modulo scheduling).
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from vldpd.model.plan import operations as op
from vldpd.model.plan.graph import Graph, Node
from vldpd.model.plan.pipeline.registers import NodeRegisters, graph_registers, least_gaps, logic_ns
from vldpd.model.plan.pipeline.rewriting import chain_delays, split_products
from vldpd.model.plan.simplify import simplified
from vldpd.model.plan.timing import Clocking


@dataclass(frozen=True)
class Pipeline:
    """A graph in which the word of node n is ready at `stages[n]`, and the outputs are read at `depth`."""

    graph: Graph
    clocking: Clocking
    registers: Mapping[str, NodeRegisters]
    stages: Mapping[str, int]
    depth: int

    @property
    def latency(self) -> int:
        """Clocks from a sample to its word. A folded core waits for its phase, and holds the word in a register."""
        return self.depth + self.clocking.folded * (self.clocking.clocks_per_sample + 1)

    def start(self, node: Node) -> int:
        return self.stages[node.name] - self.registers[node.name].clocks

    def reads_at(self, node: Node) -> int:
        """The stage at which the node takes its operands."""
        return self.start(node) + _reading_lag(node, self.clocking)

    @cached_property
    def held_until(self) -> dict[str, int]:
        """The last stage at which each node's own signal still holds its word. Later stages read copies."""
        until: dict[str, int] = {}
        period = self.clocking.clocks_per_sample
        for node in self.graph.nodes:
            stage, own = self.stages[node.name], self.registers[node.name]
            ends = [stage if own.ends_in_logic else stage + period - 1]
            if not (own.kept or node.operation.stateful):
                moving = (a for a in self.graph.operands(node) if not isinstance(a.operation, op.Constant))
                ends += [stage + (until[a.name] - stage) % period for a in moving]
            until[node.name] = min(ends)
        return until

    def copy_at(self, name: str, stage: int) -> int:
        """Which register of the chain after a node holds its word at `stage`. 0 is the node itself."""
        return max(-((self.held_until[name] - stage) // self.clocking.clocks_per_sample), 0)

    @cached_property
    def taps(self) -> dict[str, list[int]]:
        """For each node, the registers of its chain that are read, in order. 0 is the node itself."""
        read: dict[str, set[int]] = {node.name: {0} for node in self.graph.nodes}
        for name in self.graph.outputs:
            read[name].add(self.copy_at(name, self.depth))
        for node in self.graph.nodes:
            for name in node.operands:
                copy = self.copy_at(name, self.reads_at(node))
                read[name] |= {copy, copy + self.registers[node.name].lends}
        return {name: sorted(copies) for name, copies in read.items()}


def _reading_lag(node: Node, clocking: Clocking) -> int:
    """A delay line moves on in the last clock of its sample, so that its taps stand until then."""
    return (clocking.clocks_per_sample - 1) * isinstance(node.operation, op.Delay)


class _Scheduler:
    def __init__(self, graph: Graph, clocking: Clocking) -> None:
        self._graph, self._clocking = graph, clocking
        self.registers = graph_registers(graph, clocking)
        self._gaps = least_gaps(graph, self.registers, logic_ns(graph, clocking))
        self.shared = [name for name, each in self.registers.items() if each.shared]

    def _earliest(self, name: str, stages: Mapping[str, int]) -> int:
        after = (stages[other] + gap for other, gap in self._gaps[name].items())
        return max(after, default=self.registers[name].clocks)

    def soonest(self) -> dict[str, int]:
        stages: dict[str, int] = {}
        for name in self.registers:
            stages[name] = self._earliest(name, stages)
        return stages

    def taking_turns(self, wanted: Mapping[str, int]) -> dict[str, int]:
        """`wanted`, with each product put off until a phase that has a multiplier free."""
        period, stages, used = self._clocking.clocks_per_sample, dict[str, int](), Counter[int]()
        for name in sorted(wanted, key=wanted.__getitem__):
            stages[name], own = max(wanted[name], self._earliest(name, stages)), self.registers[name]
            if own.shared:
                while used[(stages[name] - own.clocks) % period] == self._clocking.multipliers(
                    len(self.shared)
                ):
                    stages[name] += 1
                used[(stages[name] - own.clocks) % period] += 1
        return stages

    def cheapest(self, depth: int, pinned: Mapping[str, int]) -> dict[str, int]:
        """The stages up to `depth` with the fewest flip-flops spent on carrying words.

        Minimize Σ width · (last − ready), where a word is needed from stage `ready` to stage `last`. Every
        constraint bounds a difference of two stages, so the linear program has integer solutions. Among the best
        ones, one is earliest for every node at once; asking for it makes the result the same in any solver.
        """
        from scipy.optimize import linprog  # slow to load, and the bit-true model does without
        from scipy.sparse import coo_array

        graph, period, count = self._graph, self._clocking.clocks_per_sample, len(self._graph.nodes)
        ready = {node.name: index for index, node in enumerate(graph.nodes)}
        last = {name: count + index for name, index in ready.items()}
        held = {name: (period - 1) * (not each.ends_in_logic) for name, each in self.registers.items()}
        bounds = [(0, depth)] * count + [(0, depth + period)] * count
        price = np.ones(2 * count)
        rules = []  # (p, q, limit): stage p − stage q ≤ limit
        for node in graph.nodes:
            name, taken = node.name, self.registers[node.name].clocks
            rules.append((ready[name], last[name], 0))
            rules += [(ready[other], ready[name], -gap) for other, gap in self._gaps[name].items()]
            lag = _reading_lag(node, self._clocking) + self.registers[name].lends
            rules += [(ready[name], last[operand], taken + held[operand] - lag) for operand in node.operands]
            if name in pinned:
                bounds[ready[name]] = (pinned[name], pinned[name])
            if name in graph.outputs:
                bounds[last[name]] = (max(depth - held[name], 0), depth + period)
            if not isinstance(node.operation, op.Constant):
                weight = node.format.width * (2 * count * (depth + period) + 1)  # outweighs all earliness
                price[last[name]] += weight
                price[ready[name]] -= weight

        table = np.array(rules)
        rows = np.repeat(np.arange(len(table)), 2)
        matrix = coo_array((np.tile([1.0, -1.0], len(table)), (rows, table[:, :2].ravel())))
        solution = linprog(price, A_ub=matrix, b_ub=table[:, 2], bounds=bounds, method="highs-ds")
        if not solution.success:
            raise RuntimeError(f"no pipeline schedule: {solution.message}")
        return {name: round(solution.x[index]) for name, index in ready.items()}


def lay_out(graph: Graph, clocking: Clocking) -> Pipeline:
    """The shortest pipeline of a simplified graph, with the fewest flip-flops spent on aligning operands."""
    graph = chain_delays(split_products(graph) if clocking.folded else graph)
    scheduler = _Scheduler(graph, clocking)
    stages = scheduler.soonest()
    pinned = {node.name: stages[node.name] for node in graph.inputs}
    stages = scheduler.cheapest(depth := max(stages.values()), pinned)
    if scheduler.shared:
        stages = scheduler.taking_turns(stages)
        depth = max(depth, *stages.values())
        stages = scheduler.cheapest(depth, pinned | {name: stages[name] for name in scheduler.shared})
    # Every output comes from a register.
    unregistered = not (clocking.keeps_all(graph.family) or clocking.folded)
    return Pipeline(graph, clocking, scheduler.registers, stages, depth + unregistered)


@lru_cache(maxsize=32)
def lane_pipeline(graph: Graph, clocking: Clocking) -> Pipeline:
    """Of a plan's graph on one lane, which both the estimate and the hardware ask for."""
    return lay_out(simplified(graph), clocking)

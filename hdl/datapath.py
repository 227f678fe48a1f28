"""A plan's graph as a free-running pipeline, with one module for each role."""

from itertools import chain, pairwise
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from vldpd.hdl.arithmetic import extended
from vldpd.hdl.capture import SAMPLE_BITS
from vldpd.hdl.folding import Launcher, Multipliers, Phases
from vldpd.hdl.lanes import lane_name
from vldpd.hdl.loading import Loading
from vldpd.hdl.lowerings import LOWERINGS, AtStage, Cell
from vldpd.hdl.names import Namespace
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.pipeline import schedule
from vldpd.hdl.registers import control_signature
from vldpd.hdl.section import Section, factor_attributes
from vldpd.model.plan import Plan
from vldpd.model.plan.pipeline.stages import Pipeline
from vldpd.model.plan.products import multiplier_registers

ROLE_PREFIX = "u_"  # of instances: `input` and `output` are roles, and keywords too


def sample_layout(bits: int, lanes: int = 1) -> data.StructLayout:
    """One beat. With several lanes `i` and `q` are arrays, with the earliest sample at index 0."""
    rail = signed(bits) if lanes == 1 else data.ArrayLayout(signed(bits), lanes)
    return data.StructLayout({"i": rail, "q": rail, "last": 1})


def rails(beat: data.View) -> list[Value]:
    """The words of a `sample_layout`: I and Q of the earliest sample, then of the next."""
    if isinstance(beat.i, Value):
        return [beat.i, beat.q]
    return [rail[lane] for lane in range(len(beat.i)) for rail in (beat.i, beat.q)]


def stream_ports(plan: Plan, lanes: int, *, tready: bool) -> dict[str, wiring.Member]:
    return {
        "samples": In(stream.Signature(sample_layout(plan.input_bits, lanes), always_ready=not tready)),
        "words": Out(stream.Signature(sample_layout(plan.output_bits, lanes), always_ready=not tready)),
    }


class Datapath(wiring.Component):
    """The predistorter with no back-pressure: each valid sample leaves `latency` clocks after it came.

    Ports: `samples` in and `words` out, streams of `sample_layout` that are always ready. A loadable core also
    has `control`, for its registers. `missed` counts the peaks that crest factor reduction missed in a transfer.
    With tracking, `signal` is what enters the predistorter, after that reduction.
    """

    def __init__(self, plan: Plan, options: CoreOptions = CoreOptions()) -> None:
        self._plan, self._options, lanes = plan, options, options.lanes
        self._pipeline = schedule(plan.graph, lanes, options.clocking)
        self.latency = self._pipeline.latency
        # A commit may wait for a sample that came before it, and then for its own turn.
        self.commit_clocks = self.latency + 2 * (options.clocks_per_sample - 1)
        members = stream_ports(plan, lanes, tready=False)
        if plan.reloadable:
            members["control"] = In(control_signature(plan, lanes))
        if plan.reduces_peaks:
            members["missed"] = Out(range(lanes + 1))
        if options.tracking:
            members |= {"signal": Out(SAMPLE_BITS * lanes), "signal_valid": Out(1)}
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan, graph, depth = self._plan, self._pipeline.graph, self._pipeline.depth
        period, accepted = self._options.clocks_per_sample, self.samples.valid
        instances = [ROLE_PREFIX + node.role for node in graph.nodes]
        names = Namespace("clk", "rst", "loading", "multipliers", *instances)

        def line(first: Signal, name: str, length: int, reset_less: bool = False) -> list[Signal]:
            later = (Signal(name=names.claim(f"{name}{k + 1}"), reset_less=reset_less) for k in range(length))
            signals = [first, *later]
            m.d.sync += [after.eq(before) for before, after in pairwise(signals)]
            return signals

        restores = self._options.restore_on_reset
        inputs, phases = rails(self.samples.payload), None
        changes = (self.control.commit, self.control.enabled) if plan.reloadable else None
        if period == 1:
            valid = line(accepted, "valid_s", depth)
            leaving = valid[-1]
        else:
            launcher = Launcher(m, names, phases := Phases(m, names, period), accepted, inputs)
            inputs, valid = list(launcher.rails), line(launcher.valid, "valid_s", depth + period - 1)
            changes = changes and launcher.controls(self.control, restores)
            leaving = line(accepted, "accepted_", self.latency)[-1]
        last = line(self.samples.payload.last, "last_s", self.latency, reset_less=True)[-1]

        ports = {node.name: rail for node, rail in zip(graph.inputs, inputs, strict=True)}
        loading = Loading(self.control, *changes, names, graph, restores) if changes else None
        lowering = _Lowering(self._pipeline, names, valid, ports, loading, phases)
        outputs = [lowering.word(name, depth) for name in graph.outputs]
        if phases:
            outputs = [phases.held("leaving_word", word, phases.at(depth)) for word in outputs]
        i, q, *flags = (outputs[k :: len(plan.graph.outputs)] for k in range(len(plan.graph.outputs)))
        counts = [Mux(leaving, sum(word.any() for word in lanes), 0) for lanes in flags]
        if loading:
            m.submodules.loading = loading.module
            m.d.comb += self.control.entering.eq(accepted)
            m.d.sync += self.control.saturated.eq(counts[0])
        if plan.reduces_peaks:
            m.d.sync += self.missed.eq(counts[-1])
        if self._options.tracking:
            self._tap(m, lowering, valid)
        for word, rail in zip(chain(*zip(i, q, strict=True)), rails(self.words.payload), strict=True):
            m.d.comb += rail.eq(word)
        m.d.comb += [self.words.payload.last.eq(last), self.words.valid.eq(leaving)]
        for role, section in lowering.sections.items():
            m.submodules[ROLE_PREFIX + role] = section.module
        if lowering.multipliers:
            m.submodules.multipliers = lowering.multipliers.finish()
        return m

    def _tap(self, m: Module, lowering: "_Lowering", valid: list[Signal]) -> None:
        """The top 16 bits of each rail."""
        lanes, bits = self._options.lanes, self._plan.input_bits
        names = [
            lane_name(name, lane, lanes) for lane in range(lanes) for name in self._plan.predistorter_inputs
        ]
        stage = max(self._pipeline.stages[name] for name in names)
        words = (
            extended(lowering.word(name, stage), bits).shift_left(SAMPLE_BITS // 2 - bits) for name in names
        )
        m.d.sync += [self.signal.eq(Cat(words)), self.signal_valid.eq(valid[stage])]


class _Lowering:
    """Builds every node in its role's section, and the registers that carry its word to later stages."""

    def __init__(
        self,
        pipeline: Pipeline,
        names: Namespace,
        valid: list[Signal],
        ports: dict[str, Value],
        loading: Loading | None,
        phases: Phases | None,
    ) -> None:
        self._pipeline, self._phases, graph = pipeline, phases, pipeline.graph
        self.sections = {
            role: Section(names, graph.family.cells) for role in dict.fromkeys(n.role for n in graph.nodes)
        }
        shares = any(each.shared for each in pipeline.registers.values())
        self.multipliers = Multipliers(pipeline, names, phases) if phases and shares else None
        self._copies: dict[str, dict[int, Value]] = {}
        self._standing: dict[str, AtStage] = {}
        self._factors = {
            (self._origin(name), pipeline.start(node) + 1)
            for node in graph.nodes
            if any(multiplier_registers(graph.implementation(node).products, graph.family))
            and pipeline.registers[node.name].kept[0]
            and not phases
            for name in node.operands
        }
        for node in graph.nodes:
            start, own, closing = (
                pipeline.reads_at(node),
                pipeline.registers[node.name],
                self._at(pipeline.stages[node.name] - 1),
            )
            section = self.sections[node.role]
            cell = Cell(
                graph,
                node,
                start,
                own,
                closing,
                section,
                valid[start],
                self.word,
                self._lend,
                ports,
                loading,
                self.multipliers,
            )
            built = LOWERINGS[type(node.operation)](node.operation, cell)
            if isinstance(built, Value):
                self._copies[node.name] = {0: built}
            else:
                self._standing[node.name] = built

    def _at(self, stage: int) -> Signal | None:
        return self._phases.at(stage) if self._phases else None

    def word(self, name: str, stage: int) -> Value:
        """A node's word for the sample that is at `stage`."""
        if name in self._standing:
            return self._standing[name](stage)
        pipeline, copies = self._pipeline, self._copies[name]
        section, wanted = self.sections[pipeline.graph[name].role], pipeline.copy_at(name, stage)
        # Only the registers that something reads need be flip-flops.
        for tap in sorted({wanted, *(each for each in pipeline.taps[name] if each < wanted)} - {*copies}):
            near = max(each for each in copies if each < tap)
            last = pipeline.held_until[name] + (tap - 1) * pipeline.clocking.clocks_per_sample
            twin = (self._origin(name), last + 1) in self._factors
            attrs = factor_attributes(pipeline.graph.family) if twin else {}
            copies[tap] = section.carried(
                f"{name}_s{last + 1}", copies[near], tap - near, self._at(last), attrs
            )
        return copies[wanted]

    def _lend(self, name: str, stage: int, register: Value) -> None:
        if name in self._copies:
            self._copies[name].setdefault(self._pipeline.copy_at(name, stage), register)

    def _origin(self, name: str) -> str:
        """The node whose register this one's bits are wired to."""
        graph, registers = self._pipeline.graph, self._pipeline.registers
        node = graph[name]
        while node.operands and not node.operation.stateful and not registers[node.name].kept:
            node = graph[node.operands[0]]
        return node.name

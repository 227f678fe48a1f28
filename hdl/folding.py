"""What a folded core adds to its datapath: the phases, the wait for a sample's turn, and the shared multipliers."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring

from vldpd.hdl.arithmetic import extended, picked
from vldpd.hdl.attributes import KEEP
from vldpd.hdl.names import Namespace
from vldpd.hdl.section import Section, factor_attributes
from vldpd.model.plan import Node
from vldpd.model.plan.pipeline.sharing import exchanged, shared_multipliers
from vldpd.model.plan.pipeline.stages import Pipeline


class Phases:
    """A count of clocks modulo `period`. Samples start in phase 0, so stage s always falls in phase s mod `period`."""

    def __init__(self, m: Module, names: Namespace, period: int) -> None:
        self._m, self._names = m, names
        self.number = Signal(range(period), name=names.claim("phase"))
        self._strobes = [Signal(name=names.claim(f"phase{k}"), init=k == 0) for k in range(period)]
        m.d.sync += self.number.eq(Mux(self.at(-1), 0, self.number + 1))
        m.d.sync += [self.at(k).eq(self.at(k - 1)) for k in range(period)]

    def at(self, stage: int) -> Signal:
        return self._strobes[stage % len(self._strobes)]

    def held(self, name: str, value: Value, enable: Value, init: int | None = None) -> Signal:
        """With an `init`, reset restores that."""
        register = Signal(
            value.shape(), name=self._names.claim(name), init=init or 0, reset_less=init is None
        )
        with self._m.If(enable):
            self._m.d.sync += register.eq(value)
        return register


class Launcher:
    """Holds each sample that is `accepted` until the next phase 0, in which `valid` is high and `rails` hold it."""

    def __init__(
        self, m: Module, names: Namespace, phases: Phases, accepted: Value, rails: Sequence[Value]
    ) -> None:
        self._m, self._names, self._phases, self._accepted = m, names, phases, accepted
        self.rails = [phases.held("waiting_sample", rail, accepted) for rail in rails]
        self._waiting = Signal(name=names.claim("waiting"))
        self.valid = Signal(name=names.claim("valid_s0"))
        m.d.sync += self._waiting.eq(accepted | self._waiting & ~phases.at(0))
        m.d.comb += self.valid.eq(self._waiting & phases.at(0))

    def controls(self, control: wiring.PureInterface, restore_on_reset: bool) -> tuple[Signal, Signal]:
        """The commit and the bypass, moved to the start of the first sample that was accepted under them."""
        m, phases, claim = self._m, self._phases, self._names.claim
        due, commit, enabled = (
            Signal(name=claim("commit_due"), reset_less=not restore_on_reset),
            Signal(name=claim("commit_s0")),
            Signal(init=1),
        )
        enabled.name = claim("enabled_s0")
        fresh = phases.held("waiting_after_commit", due, self._accepted, 0)
        m.d.comb += commit.eq(due & phases.at(-1) & (fresh | ~self._waiting))
        with m.If(control.commit):
            m.d.sync += due.eq(1)
        with m.Elif(commit):
            m.d.sync += due.eq(0)
        waiting = phases.held("waiting_enabled", control.enabled, self._accepted, 1)
        m.d.comb += enabled.eq(
            Mux(phases.at(0), waiting, phases.held("started_enabled", waiting, phases.at(0), 1))
        )
        return commit, enabled


class Multipliers:
    """Each takes other factors in every phase. `product` connects one turn, and `finish` builds the multiplexers."""

    def __init__(self, pipeline: Pipeline, names: Namespace, phases: Phases) -> None:
        self.section = Section(names, pipeline.graph.family.cells)
        self._pipeline, self._phases = pipeline, phases
        self._units = exchanged(shared_multipliers(pipeline), pipeline.graph.multiplier[1])
        self._unit_of = {
            turn.node.name: k for k, unit in enumerate(self._units) for turn in unit.turns.values()
        }
        self._factors: list[list[Signal]] = []
        self._products: list[Value] = []
        self._words: dict[tuple[str, str], Value] = {}
        for number, unit in enumerate(self._units):
            widths = (max(each.width for each in unit.sources(side)) for side in range(2))
            a, b = (
                Signal(
                    signed(width),
                    name=names.claim(f"multiplier{number}_{side}_factor"),
                    reset_less=True,
                    attrs=factor_attributes(pipeline.graph.family),
                )
                for side, width in zip("ab", widths, strict=True)
            )
            hold = self.section.register if pipeline.graph.family.product_register else self.section.wire
            self._factors.append([a, b])
            self._products.append(hold(f"multiplier{number}_product", a * b))

    def product(self, node: Node, operands: Sequence[Value]) -> Value:
        """In the clock before the node's result is ready."""
        self._words |= {(node.name, name): word for name, word in zip(node.operands, operands, strict=True)}
        return self._products[self._unit_of[node.name]]

    def _one_of_four(self, factor: Signal, words: Sequence[Value | None]) -> Value | None:
        """In two LUT4 for each bit, where synthesis would take three or four.

        The first chooses among the first two words, or else passes the phase's lowest bit on to the second.
        """
        phase, signals = self._phases.number, [each for each in words if each is not None]
        distinct = {id(each) for each in signals if not isinstance(each, Const)}
        if len(distinct) < 4 or self._pipeline.graph.family.cells.lut_inputs > 4:
            return picked(phase[:2], words) if signals else None
        a, b, c, d = (extended(each, len(factor)) for each in signals)
        first = Mux(phase[1], phase[0].replicate(len(a)), Mux(phase[0], b, a).as_unsigned())
        half = self.section.wire(f"{factor.name}_half", first, attrs=KEEP)
        return Mux(phase[1], half & d.as_unsigned() | ~half & c.as_unsigned(), half).as_signed()

    def finish(self) -> Module:
        for unit, factors in zip(self._units, self._factors, strict=True):
            for side, factor in enumerate(factors):
                words: list[Value | None] = [None] * self._pipeline.clocking.clocks_per_sample
                for phase, (node, sources) in unit.turns.items():
                    word = sources[side].word
                    words[phase] = (
                        Const(word, signed(sources[side].width))
                        if isinstance(word, int)
                        else self._words[node.name, word]
                    )
                fours = [self._one_of_four(factor, words[at : at + 4]) for at in range(0, len(words), 4)]
                self.section.module.d.sync += factor.eq(picked(self._phases.number[2:], fours))
        return self.section.module


def pace(m: Module, accepted: Value, period: int) -> Value:
    """High if a sample in the next clock would come at least `period` clocks after the last one `accepted`."""
    if period == 1:
        return Const(1)
    rest = Signal(range(period - 1), name="rest")
    m.d.sync += rest.eq(Mux(accepted, period - 2, rest - rest.any()))
    return ~Cat(accepted, rest).any()

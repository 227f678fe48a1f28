"""A loadable core's coefficients and bypass, as each stage of the datapath must see them."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from vldpd.hdl.attributes import NO_COLLISIONS, initialized
from vldpd.hdl.names import Namespace
from vldpd.hdl.table_bank import DESIGNED_BANK
from vldpd.model.plan import Graph
from vldpd.model.plan import operations as op


class Loading:
    """The pipeline never stops, so a change that is delayed by s clocks meets the same sample at stage s."""

    def __init__(
        self, control: wiring.PureInterface, commit: Signal, enabled: Signal, names: Namespace, graph: Graph
    ) -> None:
        """`commit` and `enabled` are as stage 0 must see them."""
        self.module = Module()
        self._control, self._names = control, names
        self._lines: dict[str, list[Signal]] = {"commit": [commit], "enabled": [enabled]}
        self._active: dict[tuple[int, int], Signal] = {}
        self._banks: dict[int, Signal] = {}
        self._numbers = {each.index: number for number, each in enumerate(graph.loadable_tables)}
        self._written: dict[int, Signal] = {}

    def _delayed(self, name: str, stage: int) -> Signal:
        line = self._lines[name]
        for later in range(len(line), stage + 1):
            line.append(Signal(name=self._names.claim(f"{name}_s{later}"), init=line[0].init))
            self.module.d.sync += line[-1].eq(line[-2])
        return line[stage]

    def word(self, source: op.Loadable | op.Enabled, stage: int) -> Value:
        """For the sample that is at `stage`."""
        if isinstance(source, op.Enabled):
            return Cat(self._delayed("enabled", stage), 0).as_signed()
        if (key := (source.index, stage)) not in self._active:
            name = self._names.claim(f"coefficient{source.index}_s{stage}")
            self._active[key] = Signal(signed(source.bits), name=name, init=source.value)
            commit = self._delayed("commit", stage)
            with self.module.If(commit):
                self.module.d.sync += self._active[key].eq(getattr(self._control, f"shadow{source.index}"))
        return self._active[key]

    def _bank(self, stage: int) -> Signal:
        if stage not in self._banks:
            self._banks[stage] = Signal(2, name=self._names.claim(f"bank_s{stage}"), init=DESIGNED_BANK)
            commit = self._delayed("commit", stage)
            with self.module.If(commit):
                self.module.d.sync += self._banks[stage].eq(self._control.shadow_bank)
        return self._banks[stage]

    def entry(self, table: op.LoadableTable, name: str, index: Value, stage: int) -> Value:
        """A clock after `stage`. Each lane has a memory of its own, and the bus reads the first."""
        m, control, size = self.module, self._control, len(table.entries)
        contents = [0] * (DESIGNED_BANK * size) + list(table.entries)
        attrs = {**NO_COLLISIONS, **initialized(range(DESIGNED_BANK * size, len(contents)))}
        memory = Memory(shape=signed(table.bits), depth=table.memory_words, init=contents, attrs=attrs)
        m.submodules[self._names.claim(f"{name}_banks")] = memory
        write, read = memory.write_port(), memory.read_port()
        if table.index not in self._written:
            back = memory.read_port()
            self._written[table.index] = Signal(signed(table.bits), name=self._names.claim(f"{name}_written"))
            m.d.comb += [
                back.addr.eq(control.table_address),
                getattr(control, f"entry{table.index}").eq(back.data),
                self._written[table.index].eq(Mux(control.copying, back.data, control.table_word)),
            ]
        place = Signal(range(size), name=self._names.claim(f"{name}_index"))
        read.data.name = self._names.claim(f"{name}_entry")
        m.d.comb += [
            write.addr.eq(control.table_address),
            write.data.eq(self._written[table.index]),
            write.en.eq(control.table_writes[self._numbers[table.index]]),
            place.eq(index),
            read.addr.eq(Cat(place, self._bank(stage))),
        ]
        return read.data

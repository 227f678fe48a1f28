"""A loadable core's coefficients and bypass, as each stage of the datapath must see them."""

from collections import Counter

from amaranth.hdl import Cat, Module, Signal, Value, signed
from amaranth.lib import wiring

from vldpd.hdl.names import Namespace
from vldpd.hdl.table_bank import DESIGNED_BANK
from vldpd.hdl.table_memories import TableMemories
from vldpd.model.plan import Graph
from vldpd.model.plan import operations as op
from vldpd.model.plan.bank import table_layout


class Loading:
    """The pipeline never stops, so a change that is delayed by s clocks meets the same sample at stage s.

    Without `restore_on_reset`, a commit travels on through a reset, so no stage is left with the old set.
    """

    def __init__(
        self,
        control: wiring.PureInterface,
        commit: Signal,
        enabled: Signal,
        names: Namespace,
        graph: Graph,
        restore_on_reset: bool,
    ) -> None:
        """`commit` and `enabled` are as stage 0 must see them."""
        self.module = Module()
        self._control, self._names = control, names
        self._lines: dict[str, list[Signal]] = {"commit": [commit], "enabled": [enabled]}
        self._active: dict[tuple[int, int], Signal] = {}
        self._banks: dict[int, Signal] = {}
        self._lasting = not restore_on_reset
        readers = Counter(node.operation for node in graph.nodes)
        self._tables = {
            table.index: TableMemories(
                self.module,
                names,
                control,
                table,
                table_layout(table, readers[table], graph.family.cells, restore_on_reset),
                control.table_writes[number],
                graph.family.cells,
            )
            for number, table in enumerate(graph.loadable_tables)
        }

    def _delayed(self, name: str, stage: int) -> Signal:
        line = self._lines[name]
        for later in range(len(line), stage + 1):
            label, lasting = self._names.claim(f"{name}_s{later}"), self._lasting and name == "commit"
            line.append(Signal(name=label, init=line[0].init, reset_less=lasting))
            self.module.d.sync += line[-1].eq(line[-2])
        return line[stage]

    def word(self, source: op.Loadable | op.Enabled, stage: int) -> Value:
        """For the sample that is at `stage`."""
        if isinstance(source, op.Enabled):
            return Cat(self._delayed("enabled", stage), 0).as_signed()
        if (key := (source.index, stage)) not in self._active:
            name = self._names.claim(f"coefficient{source.index}_s{stage}")
            self._active[key] = Signal(
                signed(source.bits), name=name, init=source.value, reset_less=self._lasting
            )
            commit = self._delayed("commit", stage)
            with self.module.If(commit):
                self.module.d.sync += self._active[key].eq(getattr(self._control, f"shadow{source.index}"))
        return self._active[key]

    def _bank(self, stage: int) -> Signal:
        if stage not in self._banks:
            name = self._names.claim(f"bank_s{stage}")
            self._banks[stage] = (
                Signal(name=name, init=1, reset_less=True)
                if self._lasting
                else Signal(2, name=name, init=DESIGNED_BANK)
            )
            commit = self._delayed("commit", stage)
            with self.module.If(commit):
                self.module.d.sync += self._banks[stage].eq(self._control.shadow_bank)
        return self._banks[stage]

    def entry(self, table: op.LoadableTable, name: str, index: Value, stage: int) -> Value:
        """A clock after `stage`."""
        return self._tables[table.index].entry(name, index, self._bank(stage), self._bank(stage + 1))

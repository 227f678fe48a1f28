"""The bus's side of a core's loadable tables.

Banks 0 and 1 of each table take turns as the one in force and the shadow. With `restore_on_reset`, a third holds the
designed entries and is never written, which lets one clock of reset restore them.
"""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from vldpd.hdl.arithmetic import picked
from vldpd.model.plan import Graph

DESIGNED_BANK = 2


def table_members(graph: Graph) -> dict[str, wiring.Member]:
    """What the tables add to `control_signature`. All of them share one address, and one word to write."""
    if not (tables := graph.loadable_tables):
        return {}
    word = signed(tables[0].bits)
    return {
        "shadow_bank": Out(1),
        "table_address": Out(len(tables[0].entries).bit_length() + 1),
        "table_word": Out(word),
        "table_writes": Out(len(tables)),
        "copying": Out(1),
        "restoring": Out(1),
        **{f"entry{each.index}": In(word) for each in tables},
    }


def copy_clocks(graph: Graph) -> int:
    """For which the bus waits after a reset or a commit, while the shadow is filled with the entries in force."""
    return 2 * max((len(each.entries) for each in graph.loadable_tables), default=0)


class TableBank:
    """A word's `place` counts from the first entry of the first table."""

    def __init__(self, graph: Graph, control: wiring.PureInterface, restore_on_reset: bool) -> None:
        self._restores = restore_on_reset
        self._tables, self._control = graph.loadable_tables, control
        self._bits = len(self._tables[0].entries).bit_length() - 1
        self.count = len(self._tables) << self._bits

    def build(self, m: Module, swap: Value, writing: Value, write_place: Value, read_place: Value) -> None:
        """`swap` is high once no sample reads the old bank. A place is read in any clock with no other work."""
        control, lasting = self._control, not self._restores
        step = Signal(self._bits + 1, name="copy_step", reset_less=lasting)  # read an entry, then write it
        copying = Signal(name="copying", init=self._restores, reset_less=lasting)
        source = Signal(2, name="copy_source", init=DESIGNED_BANK * self._restores, reset_less=lasting)
        shadow_bank = Signal(name="shadow_bank", reset_less=lasting)
        with m.If(copying):
            m.d.sync += [step.eq(step + 1), copying.eq(~step.all())]
        with m.If(swap):
            m.d.sync += [copying.eq(1), source.eq(shadow_bank), shadow_bank.eq(~shadow_bank)]
        m.d.comb += [
            control.copying.eq(copying),
            control.restoring.eq(source == DESIGNED_BANK),
            control.shadow_bank.eq(shadow_bank),
        ]
        entry = Mux(control.copying, step[1:], Mux(writing, write_place, read_place)[: self._bits])
        bank = Mux(control.copying & ~step[0], source, control.shadow_bank)
        chosen = (writing & (write_place[self._bits :] == number) for number in range(len(self._tables)))
        m.d.comb += [
            control.table_address.eq(Cat(entry, bank)),
            control.table_writes.eq(Cat(step[0] | each for each in chosen)),
        ]

    def entry(self, place: Value) -> Value:
        """A clock after `place` was read."""
        entries = [getattr(self._control, f"entry{each.index}") for each in self._tables]
        return picked(place[self._bits :][: (len(entries) - 1).bit_length()], entries)

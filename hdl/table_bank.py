"""The bus's side of a core's loadable tables.

Each table's memory has three banks. Two take turns as the one in force and the shadow. The third holds the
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
        "copying": Out(1, init=1),
        **{f"entry{each.index}": In(word) for each in tables},
    }


def copy_clocks(graph: Graph) -> int:
    """For which the bus waits after a reset or a commit, while the shadow is filled with the entries in force."""
    return 2 * max((len(each.entries) for each in graph.loadable_tables), default=0)


class TableBank:
    """A word's `place` counts from the first entry of the first table."""

    def __init__(self, graph: Graph, control: wiring.PureInterface) -> None:
        self._tables, self._control = graph.loadable_tables, control
        self._bits = len(self._tables[0].entries).bit_length() - 1
        self.count = len(self._tables) << self._bits

    def build(self, m: Module, swap: Value, writing: Value, write_place: Value, read_place: Value) -> None:
        """`swap` is high once no sample reads the old bank. A place is read in any clock with no other work."""
        control = self._control
        step = Signal(self._bits + 1, name="copy_step")  # read an entry, then write it
        source = Signal(2, name="copy_source", init=DESIGNED_BANK)
        with m.If(control.copying):
            m.d.sync += [step.eq(step + 1), control.copying.eq(~step.all())]
        with m.If(swap):
            m.d.sync += [
                control.copying.eq(1),
                source.eq(control.shadow_bank),
                control.shadow_bank.eq(~control.shadow_bank),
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

"""The memories of one loadable table, for all the lanes that read it. `TableLayout` says how they are arranged."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from vldpd.hdl.attributes import IN_BLOCKS, NO_COLLISIONS, initialized
from vldpd.hdl.names import Namespace
from vldpd.hdl.table_bank import DESIGNED_BANK
from vldpd.model.plan import operations as op
from vldpd.model.plan.bank import TableLayout
from vldpd.model.plan.families import Cells
from vldpd.model.plan.resources import rom_fabric


class TableMemories:
    """`writing` is high when the bus writes this table. Every memory that holds the shadow bank takes that word."""

    def __init__(
        self,
        m: Module,
        names: Namespace,
        control: wiring.PureInterface,
        table: op.LoadableTable,
        layout: TableLayout,
        writing: Value,
        cells: Cells,
    ) -> None:
        self._m, self._names, self._control, self._cells = m, names, control, cells
        self._table, self._layout, self._writing = table, layout, writing
        self._place_bits = len(table.entries).bit_length() - 1
        self._written = Signal(signed(table.bits), name=names.claim(f"table{table.index}_written"))
        self._readers = 0
        self._free_rom: Memory | None = None
        self._free_banks: list[Memory] = []

    def entry(self, name: str, index: Value, bank: Value, bank_before: Value) -> Value:
        """The entry at `index` of `bank`, a clock later. `bank_before` is what `bank` was a clock ago."""
        place = Signal(self._place_bits, name=self._names.claim(f"{name}_index"))
        self._m.d.comb += place.eq(index)
        if self._layout.banks > 1:
            memory = self._writable(f"{name}_banks", self._bus_address, self._writing)
            word = self._read(memory, f"{name}_entry", Cat(place, bank))
            if not self._readers:
                self._serve_bus(memory)
        else:
            word = Mux(bank_before[0], *reversed(self._both_banks(name, place, bank)))
            if not self._readers:
                self._serve_bus(self._writable(f"{name}_readback", self._bus_address, self._writing))
        self._readers += 1
        return Mux(bank_before[1], self._designed(name, place), word) if self._layout.rom else word

    @property
    def _bus_address(self) -> Value:
        return self._control.table_address

    def _both_banks(self, name: str, place: Value, bank: Value) -> list[Value]:
        """The first of two lanes lends its port of the shadow bank to the bus."""
        if banks := self._free_banks:
            self._free_banks = []
            return [self._read(each, f"{name}_entry{number}", place) for number, each in enumerate(banks)]
        words = []
        for number in range(2):
            address = Signal(len(place), name=self._names.claim(f"{name}_address{number}"))
            self._m.d.comb += address.eq(Mux(bank == number, place, self._bus_address[: len(place)]))
            shadowed = self._writing & (self._control.shadow_bank == number)
            self._free_banks.append(self._writable(f"{name}_bank{number}", address, shadowed))
            words.append(self._read(self._free_banks[-1], f"{name}_entry{number}", address))
        return words

    def _serve_bus(self, memory: Memory) -> None:
        """The bus reads `memory`, and a copy writes back what it has read, or the designed entry."""
        control, name = self._control, f"table{self._table.index}"
        copied = back = self._read(memory, f"{name}_back", self._bus_address)
        if self._layout.rom:
            copied = Mux(control.restoring, self._designed(name, self._bus_address), back)
        self._m.d.comb += [
            getattr(control, f"entry{self._table.index}").eq(back),
            self._written.eq(Mux(control.copying, copied, control.table_word)),
        ]

    def _designed(self, name: str, place: Value) -> Value:
        rom, self._free_rom = self._free_rom, None
        if rom is None:
            entries, bits = self._table.entries, self._table.bits
            # Where few bits of the entries vary, Yosys would build the ROM from LUTs, once for each reader.
            attrs = IN_BLOCKS if rom_fabric(len(entries), bits, self._cells).block_memories else {}
            rom = self._free_rom = Memory(shape=signed(bits), depth=len(entries), init=entries, attrs=attrs)
            self._m.submodules[self._names.claim(f"{name}_rom")] = rom
        return self._read(rom, f"{name}_designed", place)

    def _writable(self, name: str, address: Value, writing: Value) -> Memory:
        """A bank that reset does not refill holds the designed entries from power-up."""
        entries, banks = self._table.entries, self._layout.banks
        depth, first = banks * len(entries), 0
        if self._layout.rom or banks > DESIGNED_BANK:
            first = min(DESIGNED_BANK * len(entries), depth)
        memory = Memory(
            shape=signed(self._table.bits),
            depth=depth,
            init=[0] * first + list(entries * banks)[first:],
            attrs={**NO_COLLISIONS, **initialized(range(first, depth))},
        )
        self._m.submodules[self._names.claim(name)] = memory
        port = memory.write_port()
        self._m.d.comb += [port.addr.eq(address), port.data.eq(self._written), port.en.eq(writing)]
        return memory

    def _read(self, memory: Memory, name: str, address: Value) -> Value:
        """The address is cut to the memory's own."""
        port = memory.read_port()
        port.data.name = self._names.claim(name)
        self._m.d.comb += port.addr.eq(address)
        return port.data

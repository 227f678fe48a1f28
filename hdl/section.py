"""One role's module, and the registers and memories that it is built from."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from amaranth.hdl import Module, Mux, Shape, Signal, Value, signed
from amaranth.lib.memory import Memory, ReadPort, WritePort

from vldpd.hdl.attributes import IN_LUTS, KEEP, NO_COLLISIONS, Attributes, initialized
from vldpd.hdl.names import Namespace
from vldpd.model.plan.families import Cells, FpgaFamily
from vldpd.model.plan.resources import is_long_delay, line_pieces


def factor_attributes(family: FpgaFamily) -> Attributes:
    """Of a multiplier's input register, and of any other with the same word, which Yosys would merge with it."""
    return KEEP if family.keep_factor_registers else {}


class Section:
    """Pipeline registers never stall. Only state that spans samples waits for a sample, and has a reset."""

    def __init__(self, names: Namespace, cells: Cells) -> None:
        self.module = Module()
        self._names, self._cells = names, cells
        self._counters: dict[tuple[str, int], Signal] = {}
        self._filled: dict[tuple[str, int], Signal] = {}
        self._rings: dict[tuple[str, int], tuple[Signal, Signal, Signal]] = {}

    def wire(
        self, name: str, value: Value, width: int | None = None, attrs: Attributes | None = None
    ) -> Signal:
        """`value` under a name: in its own shape, or as a signed word of `width` bits."""
        wire = Signal(
            value.shape() if width is None else signed(width), name=self._names.claim(name), attrs=attrs
        )
        self.module.d.comb += wire.eq(value)
        return wire

    def register(
        self,
        name: str,
        value: Value,
        width: int | None = None,
        enable: Value | None = None,
        attrs: Attributes | None = None,
    ) -> Signal:
        """The same a clock later. With an `enable`, it keeps its word while that is low."""
        shape = value.shape() if width is None else signed(width)
        register = Signal(shape, name=self._names.claim(name), reset_less=True, attrs=attrs)
        with self._while(enable):
            self.module.d.sync += register.eq(value)
        return register

    def _while(self, enable: Value | None) -> AbstractContextManager[None]:
        return nullcontext() if enable is None else self.module.If(enable)

    def running_sum(self, name: str, a: Value, sign: int, width: int, valid: Signal) -> Signal:
        total = Signal(signed(width), name=self._names.claim(name))
        with self.module.If(valid):
            self.module.d.sync += total.eq(a + total if sign > 0 else a - total)
        return total

    def every(self, name: str, period: int, phase: int, valid: Signal) -> Value:
        """High for each sample n with n mod `period` = `phase`. The period is a power of two."""
        if period == 1:
            return valid
        count = Signal(range(period), name=self._names.claim(f"{name}_count"))
        with self.module.If(valid):
            self.module.d.sync += count.eq(count + 1)
        return valid & (count == phase)

    def state(self, name: str, shape: Shape) -> Signal:
        """A register that reset clears, for the caller to drive."""
        return Signal(shape, name=self._names.claim(name))

    def table(self, name: str, index: Value, entries: Sequence[int], width: int, distributed: bool) -> Signal:
        """entries[index] a clock later."""
        depth = 1 << max(1, (len(entries) - 1).bit_length())
        rom = Memory(shape=signed(width), depth=depth, init=entries, attrs=IN_LUTS if distributed else {})
        self.module.submodules[self._names.claim(f"{name}_rom")] = rom
        port = rom.read_port()
        self._name_port(port, f"{name}_read")
        self.module.d.comb += port.addr.eq(index)
        return self.wire(name, port.data, width)

    def carried(self, name: str, a: Value, clocks: int, enable: Signal | None, attrs: Attributes) -> Value:
        """`a` after that many more registers, of which only the last can be read. It has the name and `attrs`."""
        for piece in line_pieces(clocks, len(a), self._cells):
            clocks -= piece
            label = f"{name}_less{clocks}" if clocks else name
            a = self._in_luts(label, a, piece - 1, enable) if piece > 1 else a
            a = self.register(label, a, enable=enable, attrs=None if clocks else attrs)
        return a

    def delay(self, name: str, a: Value, samples: int, valid: Signal) -> list[Signal]:
        """The registers of a line. The last holds what `a` was `samples` valid clocks ago, or 0 if reset came since.

        A line ends in a register, so that no path leads from memory into arithmetic.
        """
        if is_long_delay(samples, self._cells):
            return [self._tap(name, *self._memory_delay(name, a, samples - 1, valid), valid)]
        taps = []
        for piece in line_pieces(samples, len(a), self._cells):
            samples -= piece
            label, filled = f"{name}_less{samples}" if samples else name, None
            if piece > 1:
                a, filled = self._in_luts(label, a, piece - 1, valid), self._is_filled(piece - 1, valid)
            taps.append(a := self._tap(label, a, filled, valid))
        return taps

    def _tap(self, name: str, a: Value, filled: Signal | None, valid: Signal) -> Signal:
        """Reset cannot clear a memory, so the register after one stays in reset until that is `filled`."""
        m, tap = self.module, Signal(signed(len(a)), name=self._names.claim(name))
        with m.If(valid):
            m.d.sync += tap.eq(a)
        if filled is not None:
            with m.If(~filled):
                m.d.sync += tap.eq(0)
        return tap

    def _in_luts(self, name: str, a: Value, length: int, enable: Signal | None) -> Value:
        """As after `length` registers with no reset, in the form that the family's LUTs can hold."""
        if self._cells.shift_register:
            for step in range(1, length + 1):
                a = self.register(f"{name}_shift{step}", a, enable=enable)
            return a
        address = self._counter(length, enable)
        ram = Memory(shape=signed(len(a)), depth=1 << len(address), init=[])
        self.module.submodules[self._names.claim(f"{name}_ring")] = ram
        write, read = ram.write_port(), ram.read_port(domain="comb")
        read.data.name = self._names.claim(f"{name}_oldest")
        self.module.d.comb += [
            write.addr.eq(address),
            write.data.eq(a),
            write.en.eq(1 if enable is None else enable),
            read.addr.eq(address),
        ]
        return read.data

    def _counter(self, length: int, enable: Signal | None) -> Signal:
        """The clocks with `enable` since reset, modulo `length`."""
        if (key := ("" if enable is None else enable.name, length)) not in self._counters:
            count = self._counters[key] = Signal(range(length), name=self._names.claim(f"count{length}"))
            with self._while(enable):
                self.module.d.sync += count.eq(Mux(count == length - 1, 0, count + 1))
        return self._counters[key]

    def _is_filled(self, length: int, valid: Signal) -> Signal:
        """Whether `length` samples have passed since reset."""
        if (key := (valid.name, length)) not in self._filled:
            self._filled[key] = Signal(name=self._names.claim(f"filled{length}"))
            last = self._counter(length, valid) == length - 1
            with self.module.If(valid & last):
                self.module.d.sync += self._filled[key].eq(1)
        return self._filled[key]

    def _memory_delay(self, name: str, a: Value, samples: int, valid: Signal) -> tuple[Value, Signal]:
        write_address, read_address, filled = self._ring(samples, valid)
        ram = Memory(
            shape=signed(len(a)), depth=samples, init=[], attrs={**NO_COLLISIONS, **initialized(range(0))}
        )
        self.module.submodules[self._names.claim(f"{name}_delay_ram")] = ram
        write, read = ram.write_port(), ram.read_port()
        self._name_port(write, f"{name}_write")
        self._name_port(read, f"{name}_read")
        self.module.d.comb += [
            write.addr.eq(write_address),
            write.data.eq(a),
            write.en.eq(valid),
            read.addr.eq(read_address),
            read.en.eq(valid),
        ]
        return read.data, filled

    def _ring(self, depth: int, valid: Signal) -> tuple[Signal, Signal, Signal]:
        """A write address, a read address one ahead of it, and whether every word is written since reset."""
        key = (valid.name, depth)
        if key not in self._rings:
            m, claim = self.module, self._names.claim
            write = Signal(range(depth), name=claim(f"ring{depth}_write"))
            read = Signal(range(depth), name=claim(f"ring{depth}_read"), init=1)
            filled = Signal(name=claim(f"ring{depth}_filled"))
            with m.If(valid):
                m.d.sync += [
                    write.eq(read),
                    read.eq(Mux(read == depth - 1, 0, read + 1)),
                    filled.eq(filled | (read == 0)),
                ]
            self._rings[key] = write, read, filled
        return self._rings[key]

    def _name_port(self, port: ReadPort | WritePort, name: str) -> None:
        for part in ("addr", "data", "en"):
            getattr(port, part).name = self._names.claim(f"{name}_{part}")

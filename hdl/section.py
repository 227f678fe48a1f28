"""One role's module, and the registers and memories that it is built from."""

from collections.abc import Sequence
from contextlib import nullcontext

from amaranth.hdl import Module, Mux, Shape, Signal, Value, signed
from amaranth.lib.memory import Memory, ReadPort, WritePort

from vldpd.hdl.attributes import IN_LUTS, KEEP, NO_COLLISIONS, Attributes, initialized
from vldpd.hdl.names import Namespace
from vldpd.model.plan.families import FpgaFamily
from vldpd.model.plan.resources import RAM_SAMPLES


def factor_attributes(family: FpgaFamily) -> Attributes:
    """Of a multiplier's input register, and of any other with the same word, which Yosys would merge with it."""
    return KEEP if family.keep_factor_registers else {}


class Section:
    """Pipeline registers never stall. Only state that spans samples waits for a sample, and has a reset."""

    def __init__(self, names: Namespace) -> None:
        self.module = Module()
        self._names = names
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
        with nullcontext() if enable is None else self.module.If(enable):
            self.module.d.sync += register.eq(value)
        return register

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

    def delay(self, name: str, a: Value, samples: int, valid: Signal) -> Value:
        """What `a` was `samples` valid clocks ago, or 0 if reset came since."""
        if samples >= RAM_SAMPLES:
            # The last sample stays a register, so that no path leads from memory into arithmetic.
            a, samples = self._memory_delay(name, a, samples - 1, valid), 1
        for remaining in reversed(range(samples)):
            label = f"{name}_less{remaining}" if remaining else name
            tap = Signal(signed(len(a)), name=self._names.claim(label))
            with self.module.If(valid):
                self.module.d.sync += tap.eq(a)
            a = tap
        return a

    def _memory_delay(self, name: str, a: Value, samples: int, valid: Signal) -> Value:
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
        return Mux(filled, read.data, 0)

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

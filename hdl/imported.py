# amaranth: UnusedElaboratable=no
# (A file may be refused when its design is half built.)
"""A Verilog file as an Amaranth design, so that it can be simulated on a machine with no Verilog simulator."""

import operator
import random
import re
from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any, Literal

from amaranth.hdl import Cat, ClockDomain, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory

from vldpd.hdl.netlist import Bit, Bits, Edge, Gate, MemoryArray, NetModule, constant_value, read_netlist
from vldpd.hdl.yosys import netlist_json
from vldpd.model.errors import CheckError

Fill = Literal["random", "zeros", "ones"]  # what a simulator that has no X takes in its place

_UNARY: dict[str, Callable[[Value], Value]] = {
    **{"-": operator.neg, "~": operator.invert},
    **{"&": Value.all, "|": Value.any, "^": Value.xor},
}
_BINARY: dict[str, Callable[[Value, Value], Value]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.floordiv, "%": operator.mod},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor},
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le},
    **{">": operator.gt, ">=": operator.ge},
    "<<": lambda a, b: Mux(b < len(a), a << b[: len(a).bit_length()], 0),
    ">>": lambda a, b: a.as_unsigned() >> b,
    ">>>": operator.rshift,
}


class ImportedVerilog(wiring.Component):
    """The module `name` of a Verilog file, with the same ports, among which must be those in `required`.

    Every register must run on the rising edge of `aclk`.
    """

    _MustUse__silence = True  # a refused file gives an error, and needs no warning of an unused design too

    def __init__(
        self, source: bytes, name: str, required: Mapping[str, wiring.Member], fill: Fill = "random"
    ) -> None:
        rng = random.Random(0)
        digits = {"random": "01", "zeros": "0", "ones": "1"}[fill]

        def unknown() -> str:
            return rng.choice(digits)

        modules = read_netlist(_without_x(netlist_json(source, "verilog"), unknown))
        if name not in modules:
            raise CheckError(f"it has no module {name}")
        members = {
            port.name: (wiring.In if port.direction == "input" else wiring.Out)(len(port.bits))
            for port in modules[name].ports
        }
        for port, member in {"aclk": wiring.In(1), **required}.items():
            if members.get(port) != member:
                raise CheckError(f"it has no {member.shape}-bit port {port}")
        super().__init__(members)
        pins = {port: getattr(self, port) for port in members}
        self._module = _Instance(modules, (name,), pins, {"aclk"}, unknown).module
        self._module.domains.sync = domain = ClockDomain(local=True, reset_less=True)
        self._module.d.comb += domain.clk.eq(pins["aclk"])

    def elaborate(self, platform: Any) -> Module:
        return self._module


def _without_x(document: dict[str, Any], unknown: Callable[[], str]) -> dict[str, Any]:
    """Yosys's netlist with `unknown()` for each X and Z in a constant, a power-up value or a memory."""

    def filled(digits: str) -> str:
        return re.sub("[xz]", lambda _: unknown(), digits)

    for module in document["modules"].values():
        words = [port["bits"] for port in module["ports"].values()]
        for cell in module["cells"].values():
            words += cell["connections"].values()
            if cell["type"] == "$mem_v2":
                cell["parameters"]["INIT"] = filled(cell["parameters"]["INIT"])
        for word in words:
            word[:] = (unknown() if bit in ("x", "z") else bit for bit in word)
        for attributes in (net["attributes"] for net in module["netnames"].values()):
            if re.search("[01]", attributes.get("init", "")):
                attributes["init"] = filled(attributes["init"])
    return document


class _Instance:
    """One use of the module `path[-1]`. `pins` are the signals on its ports, and `clocks` those with the clock."""

    def __init__(
        self,
        modules: dict[str, NetModule],
        path: tuple[str, ...],
        pins: dict[str, Signal],
        clocks: set[str],
        unknown: Callable[[], str],
    ) -> None:
        self.module = m = Module()
        self._unknown = unknown
        source = modules[path[-1]]
        if source.black_boxes:
            raise CheckError(f"it uses the module {source.black_boxes[0].module}, and does not define it")
        self._places: dict[Bit, tuple[Signal, int]] = {}
        self._clocks = {Edge(port.bits[0]) for port in source.ports if port.name in clocks}
        for port in source.ports:
            if port.direction == "input":
                self._place(port.bits, pins[port.name])
        results = [self._signal(gate.output) for gate in source.gates]
        states = [
            self._signal(each.output, each.init or self._unknown_word(len(each.output)))
            for each in source.registers
        ]
        for memory in source.memories:
            for read in memory.reads:
                self._signal(read.data)

        inputs = []
        for each in source.submodules:
            if each.module in path:
                raise CheckError(f"its module {each.module} contains itself")
            ports = modules[each.module].ports
            inner = {port.name: Signal(len(port.bits)) for port in ports}
            for port in ports:
                bits = each.connections.get(port.name, ())
                if port.direction == "input":
                    inputs.append((inner[port.name], bits))
                else:
                    self._place(bits[: len(port.bits)], inner[port.name])
            clocked = {
                pin for pin, bits in each.connections.items() if bits and Edge(bits[0]) in self._clocks
            }
            m.submodules += _Instance(modules, (*path, each.module), inner, clocked, unknown).module

        outputs = [(pins[port.name], port.bits) for port in source.ports if port.direction != "input"]
        m.d.comb += [signal.eq(self._word(bits)) for signal, bits in inputs + outputs]
        for signal, gate in zip(results, source.gates, strict=True):
            m.d.comb += signal.eq(self._result(gate))
        for signal, register in zip(states, source.registers, strict=True):
            self._check_clock(None if register.reset else register.clock)
            m.d.sync += signal.eq(self._word(register.data))
        for memory in source.memories:
            self._memory(memory)

    def _unknown_word(self, width: int) -> Bits:
        return tuple(self._unknown() for _ in range(width))

    def _place(self, bits: Bits, signal: Signal) -> None:
        self._places.update({bit: (signal, index) for index, bit in enumerate(bits) if isinstance(bit, int)})

    def _signal(self, bits: Bits, init: Bits | None = None) -> Signal:
        signal = Signal(len(bits), init=constant_value(init or ()))
        self._place(bits, signal)
        return signal

    def _word(self, bits: Bits) -> Value:
        def run(item: tuple[int, Bit]) -> tuple[int, int] | None:
            """Equal for neighbours that are neighbours in one signal too."""
            place = self._places.get(item[1])
            return (id(place[0]), place[1] - item[0]) if place else None

        parts: list[Value] = []
        for key, group in groupby(enumerate(bits), run):
            members = [bit for _, bit in group]
            if key:
                signal, low = self._places[members[0]]
                parts.append(signal[low : low + len(members)])
            else:
                parts.append(
                    Const(sum(1 << at for at, bit in enumerate(members) if bit == "1"), len(members))
                )
        return Cat(parts)

    def _result(self, gate: Gate) -> Value:
        words = [self._word(each) for each in gate.operands]
        if gate.operator == "?":
            return Mux(*words)
        if gate.signed:
            shift = gate.operator in ("<<", ">>", ">>>")
            words = [word if shift and at else word.as_signed() for at, word in enumerate(words)]
        return _UNARY[gate.operator](*words) if len(words) == 1 else _BINARY[gate.operator](*words)

    def _check_clock(self, edge: Edge | None) -> None:
        if edge not in self._clocks:
            raise CheckError(
                "Amaranth can only simulate a file with one clock and no asynchronous reset; use Verilator or Icarus"
            )

    def _memory(self, source: MemoryArray) -> None:
        m = self.module
        spare = (1 << (len(source.words) - 1).bit_length()) - len(source.words)  # addresses that read X
        words = [*source.words, *(self._unknown_word(source.width) for _ in range(spare))]
        memory = Memory(shape=source.width, depth=len(words), init=map(constant_value, words))
        m.submodules += memory
        for write in source.writes:
            self._check_clock(write.clock)
            port = memory.write_port(granularity=1)
            m.d.comb += [port.addr.eq(self._word(write.address)), port.data.eq(self._word(write.data))]
            inside = self._word(write.address) < len(source.words)
            m.d.comb += port.en.eq(Mux(inside, self._word(write.enables), 0))
        for read in source.reads:  # from Verilog, each is asynchronous, with any register as a separate cell
            reader = memory.read_port(domain="comb")
            m.d.comb += [reader.addr.eq(self._word(read.address)), self._word(read.data).eq(reader.data)]

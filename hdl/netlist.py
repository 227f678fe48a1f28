"""A design as gates, flip-flops and memories on numbered bits, read from Yosys's JSON.

Yosys extends and truncates the operands of a cell implicitly. Here that is made explicit, so that the code
which writes or simulates a netlist needs no rules for widths.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from vldpd.hdl.attributes import Attributes
from vldpd.model.errors import CheckError

Bit = int | str  # the number of a net, or the constant "0" or "1"
Bits = tuple[Bit, ...]  # the least significant first

# Yosys's cell types, and the Verilog operator of each.
_WORDWISE = {"$add": "+", "$sub": "-", "$neg": "-", "$and": "&", "$or": "|", "$xor": "^", "$not": "~"}
_COMPARISONS = {"$eq": "==", "$ne": "!=", "$lt": "<", "$le": "<=", "$gt": ">", "$ge": ">="}
_REDUCTIONS = {"$reduce_and": "&", "$reduce_or": "|", "$reduce_bool": "|", "$reduce_xor": "^"}
_SHIFTS = {"$shl": "<<", "$sshl": "<<", "$shr": ">>", "$sshr": ">>>", "$shift": ">>"}
_DIVISIONS = {"$div": "/", "$divfloor": "/", "$mod": "%", "$modfloor": "%"}
# The attributes that Amaranth and Yosys add for their own use.
_BOOKKEEPING = re.compile(r"init|src|hdlname|unused_bits|enum_.*|.*\W.*")


@dataclass(frozen=True)
class Net:
    """A named word. `direction` is "input" or "output" for a port, and empty otherwise."""

    name: str
    bits: Bits
    signed: bool = False
    direction: str = ""


@dataclass(frozen=True)
class Gate:
    """output = a Verilog operator applied to the operands. "?" takes a select, the word for 1 and the word for 0.

    Operands are as wide as the output, except for factors, selects, shift amounts and the operands of a
    comparison or reduction. `signed` tells how the operands are read.
    """

    operator: str
    operands: tuple[Bits, ...]
    output: Bits
    signed: bool = False


@dataclass(frozen=True)
class Edge:
    bit: Bit
    rising: bool = True


@dataclass(frozen=True)
class FlipFlops:
    """One register. `reset` is asynchronous: a synchronous reset is a multiplexer before `data`."""

    clock: Edge
    data: Bits
    output: Bits
    init: Bits | None
    reset: Edge | None = None
    reset_value: Bits = ()


@dataclass(frozen=True)
class MemoryWrite:
    clock: Edge
    address: Bits
    data: Bits
    enables: Bits  # one for each bit of the data


@dataclass(frozen=True)
class MemoryRead:
    """Asynchronous if it has no clock. It sees what the ports in `transparent` write in the same clock."""

    clock: Edge | None
    address: Bits
    data: Bits
    enable: Bit
    transparent: tuple[MemoryWrite, ...]


@dataclass(frozen=True)
class MemoryArray:
    name: str
    width: int
    words: tuple[Bits, ...]  # the contents at power-up
    writes: tuple[MemoryWrite, ...]
    reads: tuple[MemoryRead, ...]
    attributes: Attributes


@dataclass(frozen=True)
class Submodule:
    name: str
    module: str
    connections: dict[str, Bits]


@dataclass(frozen=True)
class BlackBox:
    """An instance of a module that the design does not define. Its pins have no known direction.

    A parameter is a number's bits, or a string.
    """

    name: str
    module: str
    parameters: dict[str, Bits | str]
    connections: dict[str, Bits]


@dataclass
class NetModule:
    """`nets` has every name that the source gave, so one word may have several. Each bit has their attributes."""

    ports: list[Net] = field(default_factory=list)
    nets: list[Net] = field(default_factory=list)
    gates: list[Gate] = field(default_factory=list)
    registers: list[FlipFlops] = field(default_factory=list)
    memories: list[MemoryArray] = field(default_factory=list)
    submodules: list[Submodule] = field(default_factory=list)
    black_boxes: list[BlackBox] = field(default_factory=list)
    attributes: dict[Bit, Attributes] = field(default_factory=dict)


def read_netlist(document: dict[str, Any]) -> dict[str, NetModule]:
    """The modules by name. Undefined bits become 0."""
    modules = document["modules"]
    return {name: _ModuleReader(each, set(modules)).module for name, each in modules.items()}


def constant_value(bits: Bits) -> int | None:
    """The unsigned value of `bits`, or None unless all are constant."""
    if any(isinstance(bit, int) for bit in bits):
        return None
    return sum(1 << index for index, bit in enumerate(bits) if bit == "1")


def _resized(bits: Bits, width: int, signed: bool = False) -> Bits:
    return (bits + (bits[-1] if signed and bits else "0",) * width)[:width]


def _constant(digits: str) -> Bits:
    return tuple("1" if digit == "1" else "0" for digit in reversed(digits))


def _parameter(value: str) -> Bits | str:
    """Yosys writes a number in binary, and puts a space after a string that would read as one."""
    if re.fullmatch("[01xz]+", value):
        return _constant(value)
    return value[:-1] if re.fullmatch("[01xz]* +", value) else value


def _attributes(source: dict[str, Any]) -> Attributes:
    values = {
        key: _parameter(text) for key, text in source["attributes"].items() if not _BOOKKEEPING.fullmatch(key)
    }
    return {
        key: value if isinstance(value, str) else constant_value(value) or 0 for key, value in values.items()
    }


def _split(bits: Bits, parts: int) -> list[Bits]:
    width = len(bits) // max(parts, 1)
    return [bits[index * width : (index + 1) * width] for index in range(parts)]


def _source_order(name: str) -> list[str]:
    """Amaranth numbers its cells in the order in which the design made them."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


class _ModuleReader:
    def __init__(self, source: dict[str, Any], modules: set[str]) -> None:
        self.module = NetModule()
        self._fresh: Iterator[int] = count(-1, -1)  # Yosys's own numbers are positive
        self._same: dict[Bit, Bit] = {"x": "0", "z": "0"}
        cells = [(name, source["cells"][name]) for name in sorted(source["cells"], key=_source_order)]
        cells = [(name, cell) for name, cell in cells if not self._is_wiring(cell)]
        cells = list(self._without_copies(cells))

        self._init: dict[Bit, Bit] = {}
        for name, net in source["netnames"].items():
            if "1" in (init := net["attributes"].get("init", "")) or "0" in init:
                self._init.update(zip(net["bits"], _constant(init), strict=True))
            if net["bits"] and not net["hide_name"]:
                self.module.nets.append(Net(name, self._bits(net["bits"]), bool(net.get("signed"))))
            if attributes := _attributes(net):
                for bit in (each for each in self._bits(net["bits"]) if isinstance(each, int)):
                    self.module.attributes[bit] = {**self.module.attributes.get(bit, {}), **attributes}
        self.module.ports = [
            Net(name, self._bits(port["bits"]), bool(port.get("signed")), port["direction"])
            for name, port in source["ports"].items()
            if port["bits"]
        ]
        for name, cell in cells:
            kind, parameters = cell["type"], cell["parameters"]
            pins = {pin: self._bits(bits) for pin, bits in cell["connections"].items()}
            if kind in modules:
                self.module.submodules.append(Submodule(name, kind, pins))
            elif not kind.startswith("$"):
                values = {key: _parameter(value) for key, value in parameters.items()}
                self.module.black_boxes.append(BlackBox(name, kind, values, pins))
            elif kind in ("$dff", "$adff"):
                self._register(pins, parameters)
            elif kind == "$mem_v2":
                self._memory(name, pins, parameters, _attributes(cell))
            else:
                self._gate(
                    kind, pins, "1" in parameters.get("A_SIGNED", ""), "1" in parameters.get("B_SIGNED", "")
                )

    def _is_wiring(self, cell: dict[str, Any]) -> bool:
        """Whether the cell only passes a word on. If so, its output becomes another name of that word."""
        pins = {pin: tuple(bits) for pin, bits in cell["connections"].items()}
        if cell["type"] == "$pos":
            word = _resized(pins["A"], len(pins["Y"]), "1" in cell["parameters"]["A_SIGNED"])
        elif cell["type"] == "$mux" and {"x"} in (set(pins["A"]), set(pins["B"])):
            word = pins["B"] if set(pins["A"]) == {"x"} else pins["A"]  # the other case never matters
        else:
            return False
        self._same.update(zip(pins["Y"], word, strict=True))
        return True

    def _without_copies(self, cells: list[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
        """Amaranth repeats an expression for each use. Keep one of each adder and multiplier.

        Synthesis would merge the copies too, but not once each has been cut to the bits that its reader needs.
        """
        first: dict[str, list[Bit]] = {}
        equal: dict[Bit, Bit] = {}
        for name, cell in cells:
            pins = cell["connections"]
            if cell["type"].startswith("$") and "Y" in pins:
                inputs = [[equal.get(bit, bit) for bit in self._bits(pins.get(pin, []))] for pin in "ABS"]
                output = first.setdefault(repr((cell["type"], cell["parameters"], inputs)), pins["Y"])
                equal.update(zip(pins["Y"], output, strict=True))
                if output != pins["Y"] and cell["type"] in ("$add", "$sub", "$neg", "$mul"):
                    self._same.update(zip(pins["Y"], output, strict=True))
                    continue
            yield name, cell

    def _bits(self, bits: list[Bit]) -> Bits:
        def origin(bit: Bit) -> Bit:
            while bit in self._same:
                bit = self._same[bit]
            return bit

        return tuple(map(origin, bits))

    def _new(self, width: int) -> Bits:
        return tuple(next(self._fresh) for _ in range(width))

    def _add(self, operator: str, operands: tuple[Bits, ...], output: Bits, signed: bool = False) -> Bits:
        self.module.gates.append(Gate(operator, operands, output, signed))
        return output

    def _truth(self, word: Bits) -> Bits:
        return word if len(word) == 1 else self._add("|", (word,), self._new(1))

    def _gate(self, kind: str, pins: dict[str, Bits], a_signed: bool, b_signed: bool) -> None:
        y = pins.get("Y", ())
        operands = tuple(pins[pin] or ("0",) for pin in "AB" if pin in pins)
        signed = a_signed and (b_signed or len(operands) == 1)
        widest = max(map(len, operands), default=0)

        def resized(width: int) -> tuple[Bits, ...]:
            return tuple(_resized(each, width, signed) for each in operands)

        def flag(operator: str, *words: Bits) -> None:
            self._add(operator, words, y[:1], signed)
            if y[1:]:
                self._add("~", (("1",) * len(y[1:]),), y[1:])

        if kind in _WORDWISE:
            self._add(_WORDWISE[kind], resized(len(y)), y, signed)
        elif kind == "$mul":
            self._add("*", tuple(each[: len(y)] for each in operands), y, signed)
        elif kind in ("$mux", "$pmux"):
            word = pins["A"]
            cases = list(zip(pins["S"], _split(pins["B"], len(pins["S"])), strict=True))
            for index, (select, case) in enumerate(cases, 1):
                word = self._add(
                    "?", ((select,), case, word), y if index == len(cases) else self._new(len(y))
                )
        elif kind in _COMPARISONS:
            flag(_COMPARISONS[kind], *resized(widest))
        elif kind in _REDUCTIONS:
            flag(_REDUCTIONS[kind], *operands)
        elif kind == "$logic_not" and widest == 1:
            flag("~", *operands)
        elif kind == "$logic_not":
            flag("==", *operands, ("0",) * widest)
        elif kind in ("$logic_and", "$logic_or"):
            flag("&" if kind == "$logic_and" else "|", *map(self._truth, operands))
        elif kind in _SHIFTS and not b_signed:
            y += self._new(len(operands[0]) - len(y))
            self._add(_SHIFTS[kind], (_resized(operands[0], len(y), a_signed), operands[1]), y, a_signed)
        elif kind in _DIVISIONS and not signed:
            y += self._new(widest - len(y))
            self._add(_DIVISIONS[kind], resized(len(y)), y)
        else:
            raise CheckError(
                f"the design has a {'signed ' * signed}{kind} cell, which vldpd can neither write nor simulate"
            )

    def _register(self, pins: dict[str, Bits], parameters: dict[str, str]) -> None:
        output = pins["Q"]
        init = tuple(self._init.get(bit, "0") for bit in output) if output[0] in self._init else None
        clock = Edge(pins["CLK"][0], "1" in parameters["CLK_POLARITY"])
        reset = Edge(pins["ARST"][0], "1" in parameters["ARST_POLARITY"]) if "ARST" in pins else None
        value = _constant(parameters.get("ARST_VALUE", ""))
        self.module.registers.append(FlipFlops(clock, pins["D"], output, init, reset, value))

    def _memory(
        self, name: str, pins: dict[str, Bits], parameters: dict[str, str], attributes: Attributes
    ) -> None:
        def ports(side: str, *wires: str) -> Iterator[tuple[Any, ...]]:
            number = int(parameters[f"{side}_PORTS"], 2)
            clocked, rising = (_constant(parameters[f"{side}_CLK_{each}"]) for each in ("ENABLE", "POLARITY"))
            clocks = [
                Edge(bit, rising[index] == "1") if clocked[index] == "1" else None
                for index, bit in enumerate(pins[f"{side}_CLK"])
            ]
            return zip(clocks, *(_split(pins[f"{side}_{wire}"], number) for wire in wires), strict=True)

        writes = tuple(MemoryWrite(*port) for port in ports("WR", "ADDR", "DATA", "EN"))
        mask = _constant(parameters["RD_TRANSPARENCY_MASK"])
        reads = []
        for index, (clock, address, data, (enable,)) in enumerate(ports("RD", "ADDR", "DATA", "EN")):
            seen = tuple(write for at, write in enumerate(writes) if mask[index * len(writes) + at] == "1")
            reads.append(MemoryRead(clock, address, data, enable, seen))
        size, width = int(parameters["SIZE"], 2), int(parameters["WIDTH"], 2)
        words = _split(_resized(_constant(parameters["INIT"]), size * width), size)
        self.module.memories.append(MemoryArray(name, width, tuple(words), writes, tuple(reads), attributes))

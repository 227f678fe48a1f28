"""Writes an Amaranth design as Verilog-2005 for people to read.

Yosys's own writer gives every operator a numbered wire and every register an `always` block, and leaves widths
to Verilog's implicit rules. This one keeps the design's names, nests expressions, states every extension and
truncation, and gathers the registers of one clock in one block.

The text means the same to every tool that follows IEEE 1364-2005:

- Operands have the width of their result, so the rules that extend them (5.4, 5.5) change no bit. Products and
  arithmetic shifts, where they would, have an assignment of their own.
- An index or a shift count is unsigned and holds no operator. Bits are selected only by constants, and an
  address cannot pass the end of its memory.
- No constant has an X or a Z, every variable is written by one block, and clocked blocks assign with `<=`.
- Every register has a power-up value, except at a memory's read port, where that would cost logic beside a block
  RAM. That register is unknown until the first read, as are the words that `attributes.initialized` leaves out.
"""

import json
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, takewhile

from amaranth.back import rtlil
from amaranth.lib import wiring

from vldpd.hdl.addresses import fill_address_ranges
from vldpd.hdl.attributes import KEEP, Attributes, in_verilog, initialized_addresses
from vldpd.hdl.expressions import Expressions, identifier, literal
from vldpd.hdl.names import Namespace
from vldpd.hdl.netlist import (
    Bits,
    BlackBox,
    Edge,
    FlipFlops,
    MemoryArray,
    MemoryWrite,
    Net,
    NetModule,
    Submodule,
    constant_value,
    read_netlist,
)
from vldpd.hdl.yosys import netlist_json
from vldpd.model.errors import CheckError

_COLUMNS = 116


@dataclass(frozen=True)
class PortNote:
    """The comment after a port of the top module, and the attributes before it."""

    comment: str = ""
    attributes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Annotations:
    """What the Verilog should say beyond the logic.

    ports: notes on the top module's ports, by name.
    part: given the name of a submodule, the ending of its module's name and a comment on that module.
    kept_operators: each wire that is computed with one of these binary operators gets the attribute `keep`.
    other_modules: names that no module may take.
    """

    ports: Mapping[str, PortNote] = field(default_factory=dict)
    part: Callable[[str], tuple[str, str]] = lambda name: (name, "")
    kept_operators: frozenset[str] = frozenset()
    other_modules: tuple[str, ...] = ()


def write_verilog(design: wiring.Component, name: str, annotations: Annotations) -> str:
    """The modules of `design`: first the top one, `name`, with its ports in Amaranth's order, then `name`_*."""
    modules = read_netlist(netlist_json(rtlil.convert(design, name=name, emit_src=False).encode(), "rtlil"))
    fill_address_ranges(modules)
    names = Namespace(name, *annotations.other_modules)

    def written(path: str, title: str, comment: str) -> list[_ModuleWriter]:
        children, below = {}, []
        for each in modules[path].submodules:
            ending, remark = annotations.part(each.name)
            writers = written(each.module, names.claim(f"{name}_{identifier(ending)}"), remark)
            children[each.name] = writers[0]
            below += writers
        return [_ModuleWriter(modules[path], title, comment, children, annotations, top=path == name), *below]

    return "\n".join(each.text for each in written(name, name, ""))


@dataclass(frozen=True)
class _Update:
    """net <= data, as a step of an `always` block."""

    net: Net
    data: Bits
    init: Bits | None


def _declared(kind: str, net: Net) -> str:
    return f"{kind} {'signed ' * net.signed}{f'[{len(net.bits) - 1}:0] ' * (len(net.bits) > 1)}{net.name}"


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" if line else "" for line in lines]


def _listed(items: list[str]) -> list[str]:
    return _indented([f"{item}," for item in items[:-1]] + items[-1:])


def _block(head: str, lines: Sequence[str]) -> list[str]:
    if len(lines) == 1 and not lines[0].startswith("if "):
        return [f"{head} {lines[0]}"]
    return [f"{head} begin", *_indented(lines), "end"]


def _branches(condition: str, then: Sequence[str], otherwise: Sequence[str]) -> list[str]:
    if not otherwise:
        return _block(f"if ({condition})", then)
    if not then:
        return _block(f"if (!{condition})" if condition.isidentifier() else f"if (!({condition}))", otherwise)
    start = [f"if ({condition}) begin", *_indented(then)]
    if otherwise[0].startswith("if ") and all(line.startswith((" ", "end")) for line in otherwise[1:]):
        return [*start, f"end else {otherwise[0]}", *otherwise[1:]]
    return [*start, "end else begin", *_indented(otherwise), "end"]


def _wrapped(line: str) -> str:
    if len(line) <= _COLUMNS or "//" in line or "(*" in line:
        return line
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    return textwrap.fill(
        line, _COLUMNS, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


class _ModuleWriter:
    """`text` is the module. `ports` maps the netlist's name of each port that is kept to its net in the text."""

    def __init__(
        self,
        module: NetModule,
        name: str,
        comment: str,
        children: Mapping[str, "_ModuleWriter"],
        annotations: Annotations,
        *,
        top: bool,
    ) -> None:
        self.name = name
        self._module, self._children, self._annotations = module, children, annotations
        self._names = Namespace(name)
        self._words = Expressions(module, self._read_words(), self._names)
        self._declarations: list[str] = []
        # Of an output that is computed here: "reg" or "wire", its power-up value, and its attributes.
        self._port_kinds: dict[str, tuple[str, str, str]] = {}
        self._assignments: list[str] = []

        self.ports = self._name_ports(top)
        registers = [self._register(each) for each in module.registers]
        arrays = [self._declare_memory(each) for each in module.memories]
        for each in module.submodules:
            self._declare_outputs(each)
        for box in module.black_boxes:
            self._declare_pins(box)

        blocks = self._register_blocks(registers)
        for array, memory in zip(arrays, module.memories, strict=True):
            blocks += self._memory_blocks(array, memory)
        blocks += map(self._instance, module.submodules)
        blocks += map(self._black_box, module.black_boxes)
        for port in self.ports.values():
            if port.direction == "output" and (text := self._text(port.bits, port.name)) != port.name:
                self._assignments.append(f"assign {port.name} = {text};")

        body = [
            line for part in (self._declarations, self._assignments, *blocks) if part for line in ("", *part)
        ]
        lines = [
            *textwrap.wrap(comment, _COLUMNS, initial_indent="// ", subsequent_indent="// "),
            f"module {name} (",
            *_indented(self._port_list(annotations.ports if top else {})),
            ");",
            *_indented(body[1:]),
            "endmodule",
        ]
        self.text = "".join(f"{_wrapped(line)}\n" for line in lines)

    def _connections(self, submodule: Submodule, direction: str) -> list[tuple[Net, Bits]]:
        ports = self._children[submodule.name].ports
        return [(net, submodule.connections[pin]) for pin, net in ports.items() if net.direction == direction]

    def _read_words(self) -> Iterator[Bits]:
        module = self._module
        yield from (port.bits for port in module.ports if port.direction == "output")
        for register in module.registers:
            yield register.data
            yield (
                tuple(edge.bit for edge in (register.clock, register.reset) if edge) * 2
            )  # twice: never nested
        for memory in module.memories:
            # Twice, because a port's words may be written in several statements.
            for write in memory.writes * 2:
                yield (write.clock.bit, *write.address, *write.data, *write.enables)
            for read in memory.reads * 2:
                yield (*read.address, read.enable, read.clock.bit if read.clock else "0")
        for submodule in module.submodules:
            yield from (bits for _, bits in self._connections(submodule, "input"))
        for box in module.black_boxes:
            yield from box.connections.values()

    def _name_ports(self, top: bool) -> dict[str, Net]:
        """Below the top, inputs that nothing reads are left out, and clocks and resets come first."""
        module, words = self._module, self._words
        ports = module.ports
        if not top:
            ports = [each for each in ports if any(words.readers[bit] for bit in each.bits)]
            ports.sort(
                key=lambda port: (
                    port.direction,
                    not port.name.endswith("clk"),
                    not port.name.endswith("rst"),
                )
            )
        named = {each.name: replace(each, name=self._names.claim(identifier(each.name))) for each in ports}
        results = {each.output for each in module.registers}
        results |= {read.data for memory in module.memories for read in memory.reads}
        results |= {bits for each in module.submodules for _, bits in self._connections(each, "output")}
        driven, stored = set(), {bit for each in module.registers for bit in each.data}
        for port in named.values():
            # An output that is a whole result carries that result itself, with no wire between.
            whole = port.bits in results or words.is_result(port.bits)
            if port.direction == "input" or (whole and port.bits not in driven):
                words.place(port)
                driven.add(port.bits)
            # A product may arrive here. Once flattened it can take this name, and Yosys looks for `keep` only on that.
            registered = port.direction == "input" and len(port.bits) > 1 and not stored.isdisjoint(port.bits)
            if registered and not top and "*" in self._annotations.kept_operators:
                self._port_kinds[port.name] = "wire", "", in_verilog(KEEP)
        return named

    def _port_list(self, notes: Mapping[str, PortNote]) -> list[str]:
        heads, marks = {}, {}
        for index, port in enumerate(self.ports.values(), 1):
            kind, init, marks[port.name] = self._port_kinds.get(port.name, ("wire", "", ""))
            heads[port.name] = (
                _declared(f"{port.direction:6} {kind:4}", port) + init + "," * (index < len(self.ports))
            )
        column, lines = max(map(len, heads.values()), default=0), []
        for name, head in heads.items():
            note = notes.get(name, PortNote())
            lines += [f"(* {each} *)" for each in note.attributes] + [marks[name]] * bool(marks[name])
            lines.append(f"{head:{column}}  // {note.comment}" if note.comment else head)
        return lines

    def _attributes(self, bits: Bits) -> dict[str, int | str]:
        return {key: value for bit in bits for key, value in self._module.attributes.get(bit, {}).items()}

    def _declare(
        self, kind: str, net: Net, init: Bits | None = None, attributes: Attributes | None = None
    ) -> None:
        start, marks = f" = {literal(init, net.signed)}" if init else "", in_verilog(attributes or {})
        if net.direction:
            self._port_kinds[net.name] = kind, start, marks
        else:
            self._declarations.append(f"{marks} {_declared(kind, net)}{start};".lstrip())

    def _text(self, bits: Bits, owner: str, signed: bool = False) -> str:
        """An expression. The wires that it needs are declared and assigned on the way."""
        return self._with_wires(self._words.text(bits, owner, signed))

    def _index(self, bits: Bits, owner: str) -> str:
        return self._with_wires(self._words.unsigned(bits, owner))

    def _with_wires(self, text: str) -> str:
        for net, expression, operators in self._words.assignments():
            kept = KEEP if operators & self._annotations.kept_operators else {}
            self._declare("wire", net, attributes={**kept, **self._attributes(net.bits)})
            self._assignments.append(f"assign {net.name} = {expression};")
        return text

    def _always(self, *edges: Edge | None) -> str:
        events = (
            f"{'pos' if each.rising else 'neg'}edge {self._text((each.bit,), 'clock')}"
            for each in edges
            if each
        )
        return f"always @({' or '.join(events)})"

    def _register(self, register: FlipFlops) -> tuple[FlipFlops, Net]:
        net = self._words.named(register.output, "state")
        # Yosys takes `keep` for a flip-flop from its block. On the declaration it would keep only the name.
        attributes = {key: value for key, value in self._attributes(net.bits).items() if key not in KEEP}
        self._declare("reg", net, register.init, attributes)
        return register, net

    def _register_blocks(self, registers: list[tuple[FlipFlops, Net]]) -> list[list[str]]:
        """One block for each clock, and another for the registers on it that synthesis must keep."""
        groups: dict[tuple[Edge, Edge | None, bool], list[tuple[FlipFlops, Net]]] = {}
        for each, net in registers:
            keep = bool(self._attributes(each.output).get("keep"))
            groups.setdefault((each.clock, each.reset, keep), []).append((each, net))
        blocks = []
        for (clock, reset, keep), members in groups.items():
            lines = self._statements([_Update(net, each.data, each.init) for each, net in members])
            if reset:
                values = [f"{net.name} <= {literal(each.reset_value, net.signed)};" for each, net in members]
                lines = _branches("!" * (not reset.rising) + self._text((reset.bit,), "reset"), values, lines)
            mark = ["// Synthesis must not merge these registers with others that hold the same word."]
            blocks.append([*mark, "(* keep *)"] * keep + _block(self._always(clock, reset), lines))
        return blocks

    def _holds(self, update: _Update) -> bool:
        """Whether some path through the multiplexers before a register leaves it unchanged."""
        pending = [update.data]
        while pending:
            if (data := pending.pop()) == update.net.bits:
                return True
            if (gate := self._words.nested(data)) and gate.operator == "?":
                pending += gate.operands[1:]
        return False

    def _resets(self, update: _Update, select: Bits, value: Bits) -> bool:
        """Whether a multiplexer loads the power-up value when an input of the module says so."""
        return value == update.init and any(port.bits == select for port in self._module.ports)

    def _statements(self, updates: list[_Update]) -> list[str]:
        """Resets and enables become `if` statements, each shared by all the registers that it governs."""
        lines = []
        conditions: dict[str, tuple[list[_Update], list[_Update]]] = {}
        for update in updates:
            net, gate = update.net, self._words.nested(update.data)
            if (
                gate
                and gate.operator == "?"
                and (self._resets(update, *gate.operands[:2]) or self._holds(update))
            ):
                select, *cases = gate.operands
                sides = conditions.setdefault(self._text(select, net.name), ([], []))
                for side, data in zip(sides, cases, strict=True):
                    side.append(replace(update, data=data, init=None))
            elif update.data != net.bits:
                lines.append(f"{net.name} <= {self._text(update.data, net.name, net.signed)};")
        for condition, (then, otherwise) in conditions.items():
            lines += _branches(condition, self._statements(then), self._statements(otherwise))
        return lines

    def _declare_memory(self, memory: MemoryArray) -> str:
        array = self._names.claim(identifier(memory.name))
        if len(memory.writes) > 1:
            raise CheckError(
                f"the memory {array} has several write ports, and tools differ on which one wins"
            )
        if marks := in_verilog(memory.attributes):
            self._declarations.append(marks)
        self._declarations.append(f"reg [{memory.width - 1}:0] {array} [0:{len(memory.words) - 1}];")
        for read in memory.reads:
            net = self._words.named(read.data, f"{array}_data")
            self._declare("reg" if read.clock else "wire", net, attributes=self._attributes(net.bits))
        return array

    def _contents(self, array: str, memory: MemoryArray) -> list[str]:
        known = initialized_addresses(memory.attributes, len(memory.words))
        zeros = known[: len(list(takewhile(lambda at: not constant_value(memory.words[at]), known)))]
        listed = known[len(zeros) :] if len(zeros) > 1 else known
        lines = [f"{array}[{at}] = {literal(memory.words[at])};" for at in listed]
        if listed == known:
            return _block("initial", lines) if lines else []
        at, zero = self._names.claim(f"{array}_index"), literal(memory.words[zeros.start])
        loop = f"for ({at} = {zeros.start}; {at} < {zeros.stop}; {at} = {at} + 1) {array}[{at}] = {zero};"
        return [f"integer {at};", *_block("initial", [loop, *lines])]

    def _memory_blocks(self, array: str, memory: MemoryArray) -> list[list[str]]:
        """A memory has blocks of its own, in the form from which synthesis tools infer a RAM."""

        def text(bits: Bits) -> str:
            return self._text(bits, array)

        def stores(write: MemoryWrite, target: str, also: str = "") -> Iterator[str]:
            for enable, group in groupby(range(memory.width), write.enables.__getitem__):
                low, high = min(span := list(group)), max(span)
                part = f"[{high}:{low}]" * (len(span) < memory.width)
                yield f"if ({text((enable,))}{also}) {target}{part} <= {text(write.data[low : high + 1])};"

        clocked: dict[Edge, list[str]] = {}
        for write in memory.writes:
            word = f"{array}[{self._index(write.address, array)}]"
            clocked.setdefault(write.clock, []).extend(stores(write, word))
        for read in memory.reads:
            data, address = text(read.data), self._index(read.address, array)
            if not read.clock:
                self._assignments.append(f"assign {data} = {array}[{address}];")
                continue
            lines = [f"{data} <= {array}[{address}];"]
            for write in read.transparent:
                lines += stores(write, data, f" && {self._index(write.address, array)} == {address}")
            enabled = lines if read.enable == "1" else _block(f"if ({text((read.enable,))})", lines)
            clocked.setdefault(read.clock, []).extend(enabled)
        blocks = [_block(self._always(clock), lines) for clock, lines in clocked.items()]
        return [self._contents(array, memory), *blocks]

    def _declare_outputs(self, submodule: Submodule) -> None:
        for port, bits in self._connections(submodule, "output"):
            self._declare("wire", self._words.named(bits, port.name, port.signed))

    def _instance(self, submodule: Submodule) -> list[str]:
        child = self._children[submodule.name]
        pins = [
            f".{port.name}({self._text(submodule.connections[pin], port.name)})"
            for pin, port in child.ports.items()
        ]
        name = self._names.claim(identifier(submodule.name))
        return [f"{child.name} {name} (", *_listed(pins), ");"]

    def _declare_pins(self, box: BlackBox) -> None:
        """What nothing else drives is the output of a black box."""
        for pin, bits in box.connections.items():
            if outputs := self._words.undriven(bits):
                self._declare("wire", self._words.named(outputs, f"{box.name}_{pin}"))

    def _black_box(self, box: BlackBox) -> list[str]:
        values = [
            f".{key}({json.dumps(value, ensure_ascii=False) if isinstance(value, str) else literal(value)})"
            for key, value in box.parameters.items()
        ]
        pins = [f".{pin}({self._text(bits, identifier(pin))})" for pin, bits in box.connections.items()]
        name = self._names.claim(identifier(box.name))
        head = [f"{box.module} #(", *_listed(values), f") {name} ("] if values else [f"{box.module} {name} ("]
        return [*head, *_listed(pins), ");"]

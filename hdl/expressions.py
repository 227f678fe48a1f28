"""The gates of one module as Verilog expressions, in which every operand has exactly the width that it needs."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from vldpd.hdl.names import Namespace
from vldpd.hdl.netlist import Bit, Bits, Gate, Net, NetModule, constant_value

_NESTING = 4  # operators inside one another, before a part gets a wire of its own
# An unnamed result is named after the signal that it helps to compute, with one of these endings.
_ENDINGS = {"+": "sum", "-": "difference", "*": "full", "?": "choice", "/": "quotient", "%": "remainder"}
# Never nested: the width and sign of the surrounding expression would change their results.
_ALONE = ("*", ">>>")


def identifier(name: str) -> str:
    """Amaranth's name as a plain identifier: `words__payload$70` becomes `words_payload`."""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", re.sub(r"\$\d+", "", name)).strip("_")
    return plain if plain[:1].isalpha() else f"net{plain}"


def literal(bits: Bits, signed: bool = False) -> str:
    value, width = constant_value(bits) or 0, len(bits)
    if width == 1:
        return f"1'b{value}"
    if signed and bits[-1] == "1":
        return f"-{width}'d{(1 << width) - value}"
    return f"{width}'d{value}" if signed or value < 1 << 16 else f"{width}'h{value:x}"


def _trimmed(gate: Gate, width: int) -> Gate:
    """The gate for its lowest `width` bits, if those do not depend on the higher bits of its operands."""
    if gate.operator not in ("+", "-", "*", "&", "|", "^", "~", "?") or len(gate.output) == 1:
        return gate
    return replace(gate, operands=tuple(each[:width] for each in gate.operands), output=gate.output[:width])


class Expressions:
    """Names the words of a module, and writes any list of bits in terms of those names.

    `read` is every word that the module's registers, memories, submodules and outputs read. Gates are cut to
    the bits that these depend on. A gate with no name and one reader is written inside that reader's expression.
    """

    def __init__(self, module: NetModule, read: Iterable[Bits], names: Namespace) -> None:
        self._names, self._marked = names, module.attributes
        self._given: dict[Bits, Net] = {}
        for net in sorted(module.nets, key=lambda net: (identifier(net.name) != net.name, len(net.name))):
            self._given.setdefault(net.bits, net)
        self._places: dict[Bit, tuple[Net, int]] = {}
        self._waiting: list[tuple[Net, Gate, str]] = []
        self._started: set[Bit] = set()
        self._operators: set[str] = set()  # the binary ones in the assignment that is being written

        bits = [bit for word in read for bit in word]
        gates = self._needed(module.gates, bits)
        self._gates = {bit: gate for gate in gates for bit in gate.output}
        self.readers = Counter(bits + [bit for gate in gates for word in gate.operands for bit in word])

    def _needed(self, gates: list[Gate], read: list[Bit]) -> list[Gate]:
        drivers = {
            bit: (number, at) for number, gate in enumerate(gates) for at, bit in enumerate(gate.output)
        }
        needed: dict[int, Gate] = {}
        pending = list(read)
        while pending:
            if (bit := pending.pop()) not in drivers:
                continue
            number, at = drivers[bit]
            if number not in needed or at >= len(needed[number].output):
                gate = gates[number]
                needed[number] = gate if gate.output in self._given else _trimmed(gate, at + 1)
                pending += (bit for word in needed[number].operands for bit in word)
        return list(needed.values())

    def place(self, net: Net) -> None:
        """From now on, write these bits by this name."""
        self._places.update({bit: (net, index) for index, bit in enumerate(net.bits)})

    def named(self, bits: Bits, fallback: str, signed: bool = False) -> Net:
        """The net of a whole word: the port that it already is, or else a new one with its name in the source."""
        if bits[0] not in self._places:
            given = self._given.get(bits, Net(fallback, bits, signed))
            self.place(replace(given, name=self._names.claim(identifier(given.name))))
        return self._places[bits[0]][0]

    def undriven(self, bits: Bits) -> Bits:
        """Those of the bits that have neither a name nor a gate so far."""
        nets = (bit for bit in dict.fromkeys(bits) if isinstance(bit, int))
        return tuple(bit for bit in nets if bit not in self._places and bit not in self._gates)

    def is_result(self, bits: Bits) -> bool:
        """Whether the bits are the whole output of one gate."""
        return bits[0] in self._gates and self._gates[bits[0]].output == bits

    def nested(self, bits: Bits) -> Gate | None:
        """The gate whose whole output is `bits`, if it needs no wire of its own."""
        if not self.is_result(bits) or bits in self._given or bits[0] in self._places:
            return None
        gate = self._gates[bits[0]]
        private = all(self.readers[bit] == 1 and bit not in self._marked for bit in bits)
        return gate if private and gate.operator not in _ALONE else None

    def assignments(self) -> Iterator[tuple[Net, str, set[str]]]:
        """The wires that the text so far has used, operands first, each with its expression and binary operators."""
        found = []
        while self._waiting:
            net, gate, owner = self._waiting.pop()
            self._operators = set()
            found.append((net, self._operation(gate, owner, net.signed, _NESTING), self._operators))
        self._operators = set()
        return reversed(found)

    def text(self, bits: Bits, owner: str, signed: bool = False, depth: int = _NESTING) -> str:
        """`bits` as an expression of that width. New wires are named after `owner`."""
        if not bits:
            return "1'b0"
        parts, at = [], 0
        while at < len(bits):
            width, part = self._part(bits[at:], owner, signed and not at, depth)
            parts.append(part)
            at += width
        return parts[0] if len(parts) == 1 else "{" + ", ".join(reversed(parts)) + "}"

    def operand(self, bits: Bits, owner: str, signed: bool = False, depth: int = _NESTING) -> str:
        """The same, in brackets if an operator beside it could bind more tightly."""
        gate = self.nested(bits) if bits and depth else None
        text = self.text(bits, owner, signed, depth)
        return f"({text})" if gate and gate.operator != "~" else text

    def _part(self, bits: Bits, owner: str, signed: bool, depth: int) -> tuple[int, str]:
        """The longest run at the low end of `bits` that is one constant, expression, slice or repeated bit."""
        first = bits[0]
        if isinstance(first, str):
            width = next((at for at, bit in enumerate(bits) if isinstance(bit, int)), len(bits))
            return width, literal(bits[:width], signed and width == len(bits))
        if gate := self._gates.get(first):
            if depth and self.nested(bits[: len(gate.output)]):
                return len(gate.output), self._operation(gate, owner, signed, depth - 1)
            self._start(gate, owner)
        net, low = self._places[first]
        repeats = next((at for at, bit in enumerate(bits) if bit != first), len(bits))
        run = zip(bits, net.bits[low:], strict=False)
        width = next(
            (at for at, (ours, its) in enumerate(run) if ours != its), min(len(bits), len(net.bits) - low)
        )
        span = f"[{low}]" if width == 1 else f"[{low + width - 1}:{low}]"
        text = net.name + span * (width < len(net.bits))
        return (repeats, f"{{{repeats}{{{text}}}}}") if repeats > 1 else (width, text)

    def _start(self, gate: Gate, owner: str) -> None:
        """Give the gate a wire, and queue its assignment."""
        if gate.output[0] not in self._started:
            self._started.add(gate.output[0])
            flag = len(gate.output) == 1
            ending = "flag" if flag else _ENDINGS.get(gate.operator, "bits")
            net = self.named(gate.output, f"{owner}_{ending}", gate.signed and not flag)
            self._waiting.append((net, gate, net.name if gate.output in self._given else owner))

    def _operation(self, gate: Gate, owner: str, signed: bool, depth: int) -> str:
        operator, words = gate.operator, gate.operands
        signed = signed or gate.signed
        if gate.signed and operator in ("*", "<", "<=", ">", ">="):
            texts = [self._signed(word, owner) for word in words]
        elif gate.signed and operator == ">>>":
            texts = [self._signed(words[0], owner), self.unsigned(words[1], owner)]
        elif operator in ("<<", ">>"):
            texts = [self.operand(words[0], owner, signed, depth), self.unsigned(words[1], owner)]
        elif operator in ("*", "/", "%", "<", "<=", ">", ">=", ">>>"):
            texts = [self.unsigned(word, owner) for word in words]
        else:
            texts = [self.operand(word, owner, signed, depth) for word in words]
        if operator == "?":
            return "{} ? {} : {}".format(*texts)
        if len(texts) == 1:
            return f"{operator}({texts[0]})" if texts[0][0] in "-~" else operator + texts[0]
        self._operators.add(operator)
        return f" {operator} ".join(texts)

    def _is_signed_net(self, bits: Bits) -> bool:
        net, _ = self._places.get(bits[0], (None, 0))
        return net is not None and net.signed and net.bits == bits

    def _signed(self, bits: Bits, owner: str) -> str:
        if bits[-1] == "0" and (value := constant_value(bits)) is not None:
            return f"{len(bits)}'sd{value}"
        text = self.text(bits, owner, True, 0)
        return text if self._is_signed_net(bits) else f"$signed({text})"

    def unsigned(self, bits: Bits, owner: str) -> str:
        """With no operator in it, and unsigned even if the bits have a signed name: what an index must be."""
        text = self.text(bits, owner, False, 0)
        return f"$unsigned({text})" if bits and self._is_signed_net(bits) else text

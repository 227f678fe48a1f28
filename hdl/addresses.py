"""Keeps every address of a memory in range.

Past the end of an array Verilog reads X, Verilator reads some word, and hardware another. So a memory gets a
word for every value of its address, unless induction over the netlist shows that no port ever passes its end.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

from vldpd.hdl.netlist import Bit, Bits, FlipFlops, Gate, MemoryArray, NetModule, constant_value


def fill_address_ranges(modules: Mapping[str, NetModule]) -> None:
    """Pad with zeros each memory whose address could pass its end. Each module has one instance."""
    design = _Flattened(modules)
    for name, module in modules.items():
        for index, memory in enumerate(module.memories):
            addresses = [port.address for port in memory.reads] + [port.address for port in memory.writes]
            depth = len(memory.words)
            if not all(design.stays_below(design.word(name, each), depth, set()) for each in addresses):
                module.memories[index] = _padded(memory, 1 << max(map(len, addresses)))


def _padded(memory: MemoryArray, depth: int) -> MemoryArray:
    zero: Bits = ("0",) * memory.width
    return replace(memory, words=memory.words + (zero,) * (depth - len(memory.words)))


def _significant(word: Bits) -> Bits:
    while word and word[-1] == "0":
        word = word[:-1]
    return word


class _Flattened:
    """The gates and registers of all modules, on bits that are numbered across the design."""

    def __init__(self, modules: Mapping[str, NetModule]) -> None:
        self._same: dict[tuple[str, Bit], tuple[str, Bit]] = {}
        self._numbers: dict[tuple[str, Bit], int] = {}
        self._fresh = count()
        self._drivers: dict[Bit, tuple[str, Gate | FlipFlops, int]] = {}
        for name, module in modules.items():
            for child in module.submodules:
                for port in modules[child.module].ports:
                    for inner, outer in zip(port.bits, child.connections.get(port.name, ()), strict=False):
                        if port.direction == "input":
                            self._same[child.module, inner] = name, outer
                        else:
                            self._same[name, outer] = child.module, inner
        for name, module in modules.items():
            cells: list[Gate | FlipFlops] = [*module.gates, *module.registers]
            for cell in cells:
                self._drivers |= {
                    bit: (name, cell, at) for at, bit in enumerate(self.word(name, cell.output))
                }

    def word(self, module: str, bits: Bits) -> Bits:
        def origin(place: tuple[str, Bit]) -> Bit:
            while isinstance(place[1], int) and place in self._same:
                place = self._same[place]
            return (
                place[1] if isinstance(place[1], str) else self._numbers.setdefault(place, next(self._fresh))
            )

        return tuple(origin((module, bit)) for bit in bits)

    def _source(self, word: Bits) -> tuple[str, Gate | FlipFlops, slice] | None:
        """The one cell of whose output the word is a slice."""
        if word[0] not in self._drivers:
            return None
        module, cell, low = self._drivers[word[0]]
        part = slice(low, low + len(word))
        return (module, cell, part) if self.word(module, cell.output[part]) == word else None

    def stays_below(self, word: Bits, limit: int, assumed: set[tuple[Bits, int]]) -> bool:
        """`assumed` are the claims on registers that held in the clock before."""
        word = _significant(word)
        if 1 << len(word) <= limit or (word, limit) in assumed:
            return True
        if (value := constant_value(word)) is not None:
            return value < limit
        match self._source(word):
            case module, FlipFlops() as register, part if register.init:
                sources = [register.init[part], register.reset_value[part], register.data[part]]
                assumed = assumed | {(word, limit)}
            case module, Gate(operator="?") as choice, part:
                select, then, otherwise = choice.operands
                counter = self._counter(self.word(module, select), self.word(module, otherwise[part]), limit)
                if counter and not self.stays_below(counter, limit, assumed):
                    return False
                sources = [then[part]] if counter else [then[part], otherwise[part]]
            case _:  # as {bank, entry}, where only the high bits matter
                return limit % 2 == 0 and self.stays_below(word[1:], limit // 2, assumed)
        return all(self.stays_below(self.word(module, each), limit, assumed) for each in sources)

    def _operands(self, word: Bits, operator: str) -> list[Bits]:
        match self._source(word):
            case module, Gate(signed=False) as gate, part if gate.operator == operator and not part.start:
                return [_significant(self.word(module, each)) for each in gate.operands]
        return []

    def _counter(self, select: Bits, otherwise: Bits, limit: int) -> Bits:
        """n, if the choice is `n == limit - 1 ? … : n + 1`."""
        match self._operands(select, "=="), self._operands(otherwise, "+"):
            case [tested, last], [raised, ("1",)] if tested == raised and constant_value(last) == limit - 1:
                return tested
        return ()

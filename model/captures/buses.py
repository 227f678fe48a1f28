"""Samples from the words of buses, as logic analysers and HDL simulators print them in some radix."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.captures import labels
from vldpd.model.captures.cells import Row
from vldpd.model.captures.waveform import (
    BLOCK,
    Wanted,
    Waveform,
    blocks,
    from_components,
    joined,
    pick_channel,
)
from vldpd.model.captures.words import Reading, sign_reading
from vldpd.model.errors import InputError

RANGE = re.compile(r"\[(-?\d+)(?::|\.\.)(-?\d+)\]$")  # Vivado's [15:0], or Quartus's [15..0]
_PACKING = re.compile(r"(?:(.*):)?(iq|qi)(\d\d?)?")
_UNKNOWN = re.compile(r"(?!0x)[0-9a-f]*[xzu][0-9a-fxzu]*", re.IGNORECASE)
_SIGNAL_BITS = 6  # a narrower bus is a flag or a state
_WIDEST_RAIL = 32


@dataclass(frozen=True)
class Bus:
    """Its word is the cells of `columns` in a row: one cell, or one for each bit from the highest."""

    name: str
    columns: tuple[int, ...]
    bits: int
    radix: int | None = None

    @property
    def bare(self) -> str:
        return RANGE.sub("", self.name)

    def text(self, cells: Sequence[str]) -> str:
        return "".join([cells[k].strip() for k in self.columns])


@dataclass(frozen=True)
class Packing:
    """I and Q in one word, `order` from its high end. A longer word holds more samples, the earliest lowest."""

    order: str
    rail_bits: int | None = None


def split_packing(name: str | None) -> tuple[str | None, Packing | None]:
    """A NAME without its last ':iq', ':qi' or ':qi16', and what that says."""
    if found := _PACKING.fullmatch(name or ""):
        return found[1], Packing(found[2], int(found[3]) if found[3] else None)
    return name, None


def find_radix(words: Iterable[str], bits: int) -> int:
    """Decimal words are printed with no leading zeros, and the others with as many digits as `bits` need."""
    digits: set[str] = set()
    lengths, padded = set(), False
    for word in words:
        if not _UNKNOWN.fullmatch(word):
            lengths.add(len(word))
            digits.update(word.lower())
            padded |= word.startswith("0")
    if lengths == {bits} and digits <= set("01"):
        return 2
    if digits & set("abcdef") or (padded and lengths == {-(-bits // 4)}):
        return 16
    return 8 if padded and lengths == {-(-bits // 3)} and digits <= set("01234567") else 10


def choose_buses(path: Path, buses: Sequence[Bus], name: str | None, wanted: Wanted) -> list[Bus]:
    """I and Q; or one bus, which holds both, or else real samples."""
    full, bare = [each.name for each in buses], [each.bare for each in buses]
    short = [re.split("[/|]", each)[-1] for each in bare]
    if name:
        spellings = (full, bare, [re.split("[/|]", each)[-1] for each in full], short)
        chosen = []
        for part in map(str.strip, name.split(",")):
            unique = (each for each in spellings if each.count(part) == 1)
            names = next(unique, short if len(set(short)) == len(short) else full)
            chosen.append(buses[pick_channel(path, part, names)])
        if len(chosen) > 2 or len(set(chosen)) < len(chosen):
            raise InputError(f"{path}: {name!r} is not two different buses; pass I and Q")
        return chosen
    wide = [k for k, each in enumerate(buses) if each.bits >= _SIGNAL_BITS]
    choices = [list(pair) for pair in labels.iq_pairs(bare) if set(pair) <= set(wide)]
    if not choices and (len(wide) == 1 or (len(wide) == 2 and buses[wide[0]].bits < 32 and not wanted.rail)):
        choices = [wide]
    if not wide:
        raise InputError(f"{path}: has no bus of {_SIGNAL_BITS} bits or more; capture the words of I and Q")
    if len(choices) != 1:
        options = [",".join(bare[k] for k in each) for each in choices or [[k] for k in wide]]
        raise InputError(
            f"{path}: which buses are I and Q is not clear; pass {path}:NAME, from {' or '.join(options[:16])}"
        )
    return [buses[k] for k in choices[0]]


def valid_flag(buses: Sequence[Bus], data: Bus) -> Bus | None:
    """Of the flags named valid, the one whose name is most like the data's."""
    flags = [each for each in buses if each.bits == 1 and "valid" in each.name.lower()]
    return max(flags, key=lambda each: SequenceMatcher(None, each.name, data.name).ratio(), default=None)


@dataclass
class Listing:
    """Rows of words, one a clock. A row of no cells, or of unknown bits, parts two recordings."""

    path: Path
    buses: Sequence[Bus]
    packing: Packing | None = None
    gate: Bus | None = None
    _clocks: int = 0
    _kept: int = 0
    _signed: bool = False
    _breaks: list[int] = field(default_factory=list)

    def read(self, rows: Iterable[Row]) -> Waveform:
        rails = self._rails()
        words, lanes = self._words(rows), max(len(rails) // 2, 1)
        chunks = iter(lambda: list(itertools.islice(words, BLOCK // lanes)), [])
        samples = joined(self.path, (self._unsigned(chunk, rails) for chunk in chunks))
        notes = []
        if self.gate and self._kept < self._clocks:
            notes.append(
                f"kept the {self._kept:,} of {self._clocks:,} clocks in which {self.gate.name} is high"
            )
        if self.packing:
            half = "high" if self.packing.order == "iq" else "low"
            whole = f"{lanes} samples a word, the earliest lowest" if lanes > 1 else "word"
            notes.append(f"took I from the {half} half of each {'of ' * (lanes > 1)}{whole}")
        sizes = [bits for _, _, bits in rails[:2]]
        readings = [Reading(bits, offset=False) for bits in sizes]
        found = None if self._signed or len(set(sizes)) > 1 else sign_reading(samples)
        if found and found != readings[0]:
            readings = [found] * len(sizes)
            notes.append(str(found))
        for part in blocks(len(samples)):
            for reading, rail in zip(readings, (samples.real, samples.imag), strict=False):
                rail[part] = reading.signed(rail[part])
        breaks = tuple(sorted({lanes * at for at in self._breaks if 0 < at < self._kept}))
        return Waveform(
            samples,
            notes=tuple(f"{self.path}: {each}" for each in notes),
            real=len(rails) == 1,
            breaks=breaks,
        )

    def _rails(self) -> list[tuple[int, int, int]]:
        """For I, Q, the next I and so on: its bus, its lowest bit there, and its width."""
        bits = max(each.bits for each in self.buses)
        if not self.packing and bits <= _WIDEST_RAIL:
            return [(k, 0, each.bits) for k, each in enumerate(self.buses)]
        if len(self.buses) > 1:
            raise InputError(f"{self.path}: I and Q are packed in a word only if one bus is named; name one")
        rail = (self.packing and self.packing.rail_bits) or bits // 2
        if not self.packing or not 1 < rail <= _WIDEST_RAIL or bits % (2 * rail):
            raise InputError(
                f"{self.path}: how I and Q are packed in its words of {bits} bits is not clear; end the name with "
                "their order from the high end and the bits of each, such as :qi16 for I in the lowest 16 bits"
            )
        places = (rail, 0) if self.packing.order == "iq" else (0, rail)
        return [(0, lane + place, rail) for lane in range(0, bits, 2 * rail) for place in places]

    def _words(self, rows: Iterable[Row]) -> Iterator[list[int]]:
        for line, cells in rows:
            self._clocks += bool(cells)
            if cells and self.gate and self.gate.text(cells) == "0":
                continue
            if cells and (words := self._parsed(line, cells)):
                self._kept += 1
                self._signed |= min(words) < 0
                yield words
            elif self._breaks[-1:] != [self._kept]:
                self._breaks.append(self._kept)

    def _parsed(self, line: int, cells: Sequence[str]) -> list[int] | None:
        words = []
        for bus in self.buses:
            text = bus.text(cells)
            try:
                words.append(int(text, bus.radix or 10))
                if words[-1] >> bus.bits not in (0, -1):
                    raise ValueError
            except ValueError:
                if _UNKNOWN.fullmatch(text):
                    return None
                raise InputError(
                    f"{self.path}: line {line} has {text[:30]!r} in place of a word of {bus.bits} bits in radix "
                    f"{bus.radix}; correct it, or export the capture again"
                ) from None
        return words

    @staticmethod
    def _unsigned(chunk: list[list[int]], rails: Sequence[tuple[int, int, int]]) -> Complex:
        table = np.array(
            [[row[k] >> low & (1 << bits) - 1 for row in chunk] for k, low, bits in rails], float
        )
        return from_components(table[::2].T.ravel(), table[1::2].T.ravel() if len(rails) > 1 else 0)

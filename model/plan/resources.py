"""What adders and memories take of the fabric, as Yosys maps them, and how long logic takes to settle."""

from dataclasses import dataclass
from math import ceil

from vldpd.model.plan.families import Cells

RAM_SAMPLES = 16  # from this length a delay is worth a memory, even if that is a block RAM
SHORTEST_SHIFT = 3  # from this length Yosys turns a chain of flip-flops into a LUT
_COUNTER_LUTS = 6  # about what the address of a short ring takes
# On an ECP5 of speed grade 6, each with its routing, from nextpnr's reports.
LUT_NS, MULTIPLIER_NS, BLOCK_READ_NS, REGISTER_NS = 1.3, 5.2, 6.5, 1.8


@dataclass(frozen=True)
class Fabric:
    """A count of LUTs, flip-flops and block RAMs."""

    luts: int = 0
    flip_flops: int = 0
    block_memories: int = 0

    def __add__(self, other: "Fabric") -> "Fabric":
        return Fabric(
            self.luts + other.luts,
            self.flip_flops + other.flip_flops,
            self.block_memories + other.block_memories,
        )


def adder_luts(bits: int) -> int:
    """Carry cells come in pairs."""
    return max(bits + bits % 2, 0)


def adder_ns(bits: int) -> float:
    return 1.9 + 0.035 * bits


def block_count(depth: int, width: int, cells: Cells) -> int:
    return min(ceil(depth / rows) * ceil(width / columns) for rows, columns in cells.block_shapes)


def ram_fabric(depth: int, width: int, cells: Cells) -> Fabric:
    """In block RAM, or in banks of distributed RAM behind a multiplexer, whichever Yosys would choose."""
    blocks = block_count(depth, width, cells)
    if cells.lut_ram is None:
        return Fabric(0, 0, blocks)
    words, bits, luts = cells.lut_ram
    banks = ceil(depth / words)
    used = banks * ceil(width / bits)
    if 4 * used + ((banks - 1) * width + banks) / 2 > cells.block_luts * blocks:
        return Fabric(0, 0, blocks)
    return Fabric(luts * used + width * ceil(cells.selection * banks / 2) * (banks > 1), width)


def _longest_piece(cells: Cells) -> int:
    return 1 + (cells.shift_register or (cells.lut_ram[0] if cells.lut_ram else 0))


def piece_luts(width: int, cells: Cells) -> int:
    """Of a shift register or a distributed RAM that is one cell deep."""
    if cells.shift_register or not cells.lut_ram:
        return width
    _, bits, luts = cells.lut_ram
    return luts * ceil(width / bits)


def line_pieces(length: int, width: int, cells: Cells) -> list[int]:
    """A chain of `length` registers with no tap between, as the lengths of the pieces that it is built from.

    Each piece ends in one flip-flop for each bit. What comes before that lies in LUTs, as a shift register or as
    a ring in distributed RAM, where this saves more flip-flops than it takes LUTs.
    """
    pieces = []
    while length:
        piece = min(length, _longest_piece(cells))
        if cells.shift_register:
            worthwhile = piece > SHORTEST_SHIFT
        else:
            worthwhile = (piece - 1) * width > piece_luts(width, cells) + _COUNTER_LUTS
        pieces.append(piece if worthwhile else 1)
        length -= pieces[-1]
    return pieces


def is_long_delay(samples: int, cells: Cells) -> bool:
    """Whether it is one memory with a registered read port, which Yosys may put in a block RAM."""
    return samples > 2 * _longest_piece(cells) if cells.lut_ram else samples >= RAM_SAMPLES


def rom_fabric(depth: int, width: int, cells: Cells, *, distributed: bool = False) -> Fabric:
    """A fixed table: in LUTs if `distributed`, or else in them or in block RAM, whichever Yosys would choose."""
    luts, blocks = ceil(depth / 2**cells.lut_inputs) * width, block_count(depth, width, cells)
    return (
        Fabric(0, 0, blocks) if luts > cells.block_luts * blocks and not distributed else Fabric(luts, width)
    )

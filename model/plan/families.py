"""The FPGA families, and what the quantizer and the hardware generator must know of each."""

from dataclasses import dataclass, replace
from typing import Literal

FamilyName = Literal["ecp5", "ice40", "xc7", "xcup"]


@dataclass(frozen=True)
class Cells:
    """What the estimates must know of a family's fabric, as Yosys maps to it.

    block_shapes: the words and bits of a block RAM. Yosys takes one in place of more than `block_luts` LUTs.
    lut_ram: the words and bits of one cell of distributed RAM and the LUTs that it fills, if there is any.
    selection: its LUTs for those of an ECP5 in wide multiplexers.
    shift_register: the most flip-flops in a chain that one LUT can stand for, or 0.
    flip_flops_per_lut: what the part has. dual_port: whether both ports of a block RAM can read.
    bare_carry: whether its carry chain takes a LUT only where two signals meet, so none to add a constant.
    packs_products: whether Yosys moves the registers around a multiplier into it.
    slowness: its delays over those of an ECP5 of speed grade 6. Only the Lattice figures are from routing.
    """

    lut_inputs: int = 4
    block_shapes: tuple[tuple[int, int], ...] = (
        (512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1),
    )  # fmt: skip
    block_luts: int = 128
    lut_ram: tuple[int, int, int] | None = (16, 4, 6)
    selection: float = 1.0
    shift_register: int = 0
    flip_flops_per_lut: int = 1
    dual_port: bool = True
    bare_carry: bool = False
    packs_products: bool = False
    slowness: float = 1.0

    def part_luts(self, luts: int, flip_flops: int) -> int:
        """The LUTs of the smallest part that holds both counts."""
        return max(luts, -(-flip_flops // self.flip_flops_per_lut))


_ICE40 = Cells(4, ((256, 16), (512, 8), (1024, 4), (2048, 2)), 64, None, dual_port=False, slowness=3.2)
_XC7 = Cells(
    6,
    lut_ram=(32, 6, 4),
    selection=0.5,
    shift_register=32,
    bare_carry=True,
    flip_flops_per_lut=2,
    packs_products=True,
    slowness=0.7,
)
_XCUP = replace(_XC7, lut_ram=(32, 14, 8), packs_products=False, slowness=0.45)


@dataclass(frozen=True)
class FpgaFamily:
    """What differs between families. None of it changes the output of a given graph.

    multiplier: the input widths of the signed hardware multiplier, the wider first.
    product_register: whether a register follows each multiplier. It gives the long route from the multiplier
        a clock of its own, and a DSP48 has it built in. An iCE40 is too small to have long routes.
    keep_factor_registers: whether the registers at a multiplier's inputs are marked `keep`. Where Yosys does
        not pack them into the multiplier, it would merge them with distant registers of the same value.
    keep_products: whether unregistered products are marked `keep`, which avoids a wrong netlist from Yosys.
    top_mhz: the fastest clock. The ECP5's is a routed core's, and the others are rough limits of the multipliers.
    """

    multiplier: tuple[int, int]
    product_register: bool
    keep_factor_registers: bool
    keep_products: bool
    cells: Cells = Cells()
    top_mhz: float = 140


FAMILIES: dict[FamilyName, FpgaFamily] = {
    "ecp5": FpgaFamily((18, 18), product_register=True, keep_factor_registers=True, keep_products=False),
    "ice40": FpgaFamily(
        (16, 16),
        product_register=False,
        keep_factor_registers=False,
        keep_products=True,
        cells=_ICE40,
        top_mhz=50,
    ),
    "xc7": FpgaFamily(
        (25, 18),
        product_register=True,
        keep_factor_registers=False,
        keep_products=False,
        cells=_XC7,
        top_mhz=460,
    ),
    "xcup": FpgaFamily(
        (27, 18),
        product_register=True,
        keep_factor_registers=False,
        keep_products=False,
        cells=_XCUP,
        top_mhz=640,
    ),
}
DEFAULT_FAMILY = FAMILIES["ecp5"]


def stored_family(multiplier: tuple[int, int]) -> FpgaFamily:
    """The family that the key `multiplier` of a plan file stands for.

    Version 1 of the format has no other record of the family, so a new family with the widths of an existing
    one needs a new key. Widths that no family has give a core with no marks for synthesis.
    """
    generic = FpgaFamily(multiplier, multiplier >= (18, 18), keep_factor_registers=False, keep_products=False)
    return next((family for family in FAMILIES.values() if family.multiplier == multiplier), generic)

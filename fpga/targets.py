"""How Yosys synthesizes for each FPGA family of model/plan/families.py, and how its cells are counted."""

from collections.abc import Mapping
from dataclasses import dataclass

from vldpd.model.errors import InputError, suggestion


@dataclass(frozen=True)
class Device:
    """The part that nextpnr places a core on. `options` select it.

    `places_twice` is for a part whose multipliers and block RAMs lie in distant rows. The first placement only
    chooses their sites.
    """

    title: str
    tool: str
    options: tuple[str, ...]
    capacity: Mapping[str, int]
    places_twice: bool = False


@dataclass(frozen=True)
class Family:
    """`luts`, `flip_flops` and `block_memories` map a pattern of cell types to the count that one such cell adds.

    `after_multipliers` is the step of `script` by which all multipliers are mapped.
    """

    title: str
    script: str
    after_multipliers: str
    multiplier: str
    lut: str
    luts: Mapping[str, int]
    flip_flops: Mapping[str, int]
    block_memories: Mapping[str, int]
    device: Device | None = None


def _xilinx(title: str, family: str, multiplier: str) -> Family:
    return Family(
        title,
        f"synth_xilinx -family {family} -flatten -noiopad -noclkbuf",
        "coarse",
        multiplier,
        "LUT6",
        luts={
            "LUT[1-6]|INV|SRL16E|SRLC32E|RAM(32|64)X1S": 1,
            "RAM(32|64)X1D|RAM128X1S": 2,
            "RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
            "RAM32M16|RAM64M8|RAM256X1D|RAM512X1S|RAM32X16DR8|RAM64X8SW": 8,
        },
        flip_flops={"FD[RSCP]E": 1},
        block_memories={"RAMB18E[12]": 1, "RAMB36E[12]": 2},
    )


TARGETS = {
    "ecp5": Family(
        "ECP5",
        "synth_ecp5",
        "map_ram",
        "MULT18X18D",
        "LUT4",
        luts={"LUT4": 1, "CCU2C": 2, "TRELLIS_DPR16X4": 6},
        flip_flops={"TRELLIS_FF": 1},
        block_memories={"DP16KD|PDPW16KD": 1},
        device=Device(
            "ECP5-85F of speed grade 6",
            "nextpnr-ecp5",
            ("--85k", "--package", "CABGA381", "--speed", "6", "--out-of-context"),
            {"multipliers": 156, "luts": 83640, "flip_flops": 83640, "block_memories": 208},
            places_twice=True,
        ),
    ),
    "ice40": Family(
        "iCE40",
        "synth_ice40 -dsp",
        "map_ram",
        "SB_MAC16",
        "LUT4",
        luts={"SB_LUT4": 1},
        flip_flops={"SB_DFF.*": 1},
        block_memories={"SB_RAM40_4K.*": 1},
        device=Device(
            "iCE40-UP5K",
            "nextpnr-ice40",
            ("--up5k", "--package", "sg48"),
            {"multipliers": 8, "luts": 5280, "flip_flops": 5280, "block_memories": 30},
        ),
    ),
    "xc7": _xilinx("Xilinx 7 series", "xc7", "DSP48E1"),
    "xcup": _xilinx("Xilinx UltraScale+", "xcup", "DSP48E2"),
}


def find_target(name: str) -> Family:
    if name not in TARGETS:
        raise InputError(f"unknown target {name!r}; {suggestion(name, TARGETS)}")
    return TARGETS[name]

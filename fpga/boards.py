"""The boards. A new one is an entry in BOARDS.

Its platform must be for an ECP5 or an iCE40 UltraPlus, with a default clock of 8 MHz or more that is within 2% of
a whole number of MHz, so that the UART can divide it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from vldpd.fpga.targets import TARGETS
from vldpd.model.errors import InputError, suggestion
from vldpd.model.plan.families import FamilyName


@dataclass(frozen=True)
class Board:
    """`platform` names an Amaranth platform with a clock and a `uart`. The LEDs are two of its resources.

    `chip` holds the FPGA's `multipliers`, `luts` and `block_memories`, if it is not the part that `vldpd synth`
    routes on for `target`.
    """

    name: str
    platform: str
    target: FamilyName
    pass_led: tuple[str, int] = ("led", 0)
    fail_led: tuple[str, int] = ("led", 1)
    chip: Mapping[str, int] | None = None

    @property
    def capacity(self) -> Mapping[str, int]:
        device = TARGETS[self.target].device
        assert device is not None, "a board needs a family that nextpnr routes"
        return {"flip_flops": self.chip["luts"], **self.chip} if self.chip else device.capacity

    def new_platform(self) -> Any:
        return resolve_name(self.platform)()


BOARDS = [
    Board("ulx3s-85f", "amaranth_boards.ulx3s:ULX3S_85F_Platform", "ecp5", ("led", 2), ("led", 0)),
    Board("ecp5-5g-evn", "amaranth_boards.ecp5_5g_evn:ECP55GEVNPlatform", "ecp5"),
    Board("icebreaker", "amaranth_boards.icebreaker:ICEBreakerPlatform", "ice40", ("led_g", 0), ("led_r", 0)),
]


def find_board(name: str) -> Board:
    boards = {board.name: board for board in BOARDS}
    if name not in boards:
        raise InputError(f"unknown board {name!r}; {suggestion(name, boards)}")
    return boards[name]

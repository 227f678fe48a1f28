"""The serial protocol between a board and its host, in 8N1 frames.

Every byte from the host is a whole command, so a host that was cut off leaves nothing half read. Unknown bytes
are ignored.

    I             replies with MAGIC and an `Identity`
    R             resets the core
    0x30 to 0x3F  shifts its low four bits into the top of `s_axis_tdata`
    S             sends that to the core, and replies with `m_axis_tdata`, lowest byte first
"""

import struct
from dataclasses import dataclass

from vldpd.hdl.ip.exported import ExportedCore

BAUD = 1_000_000  # divides the usual board clocks, and those of FTDI's bridges
QUEUE_BYTES = 512  # the most that the host may send ahead of the replies

NIBBLE = 0x30  # plus four bits, which enter `tdata` from the top
IDENTIFY, RESET, SEND = b"IRS"

MAGIC = b"vldpd"
VERSION = 1
IDENTITY = struct.Struct("<BB8sB")  # follows MAGIC, with the fields of Identity


@dataclass(frozen=True)
class Identity:
    """`digest` is the start of the plan's SHA-256. `passed` is 1 if the self-test did, and 0 if not."""

    version: int
    lanes: int
    digest: bytes
    passed: int

    @classmethod
    def of(cls, core: ExportedCore) -> "Identity":
        """That of a sound board."""
        return cls(VERSION, core.lanes, bytes.fromhex(core.plan.digest[:16]), 1)

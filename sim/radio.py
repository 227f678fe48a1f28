"""A tracking core's Verilog and the tracker in C, run together through radio.cpp."""

import struct
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from vldpd.hdl import register_map as layout
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.model.arrays import Complex, Integers
from vldpd.model.captures import find_delay
from vldpd.model.errors import CheckError
from vldpd.model.plan import CoefficientImage
from vldpd.sim import verilator
from vldpd.sim.cocotb_runner import SOURCE_FILE, first_error
from vldpd.sim.stimuli import memory_span

_FEEDBACK_PEAK = 0.6 * 32767  # the receiver's gain is set for each capture, as an AGC would
_CABLE = 64  # samples that the loop has beside the core's own delay, so that a plant may also lead
_LONGEST_PLANT_DELAY = 512
_LOG_FILE = "radio.log"


@dataclass(frozen=True)
class Update:
    """What the tracker said of one capture, and the `image` in force after it. `error` is a share of the power."""

    reason: str
    delay: float
    error: float
    image: CoefficientImage


class Radio:
    def __init__(self, core: ExportedCore, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._core, self._process, self._log = core, process, log

    def _send(self, command: bytes, *numbers: int | Integers) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # the next answer says why it ended
            self._process.stdin.write(
                command + b"".join(np.asarray(each).astype("=i4").tobytes() for each in numbers)
            )
            self._process.stdin.flush()

    def _receive(self, size: int) -> bytes:
        assert self._process.stdout is not None
        if len(answer := self._process.stdout.read(size)) < size:
            self._process.wait()
            said = self._log.read_text(encoding="utf-8", errors="replace")
            raise CheckError(f"the simulation ended early ({first_error(said)})")
        return answer

    def start(self, playing: CoefficientImage | None, bypassed: bool, window: int) -> None:
        for index, word in enumerate(playing.words if playing else ()):
            self._send(b"W", layout.coefficient_offset(index), word)
        self._send(b"W", layout.COMMIT.offset, 1)
        self._send(b"W", layout.BYPASS.offset, bypassed)
        self._send(b"S", min(window, (1 << 24) - 1))

    def play(self, x: Complex) -> Complex:
        """The core's output for x, with silence before and after, as `plan.apply` gives it."""
        plan, lanes = self._core.plan, self._core.lanes
        before = lanes * -(-memory_span(plan) // lanes)
        codes = np.pad(plan.encode(x), ((before, plan.delay + -(len(x) + plan.delay) % lanes), (0, 0)))
        self._send(b"P", len(codes), codes)
        words = np.frombuffer(self._receive(8 * len(codes)), "=i4").reshape(-1, 2)
        return plan.decode(words[before + plan.delay :][: len(x)])

    def update(self, x: Complex, y: Complex) -> Update:
        """Play x in a loop, with y as its feedback, until the tracker has used a capture."""
        # By the envelopes, which a frequency offset or swapped rails leave as they are.
        core, late = self._core, find_delay(np.abs(x), np.abs(y))
        cable = core.plan.delay + core.latency * core.lanes // core.spacing + _CABLE
        y = np.roll(y, cable - late * (not -_CABLE // 2 < late < _LONGEST_PLANT_DELAY))
        rails = np.stack([y.real, y.imag], axis=1)
        feedback = np.rint(rails / (np.abs(rails).max() or 1) * _FEEDBACK_PEAK)
        self._send(b"U", len(x), core.plan.encode(x), feedback)
        reason = self._receive(*struct.unpack("=i", self._receive(4))).decode()
        count = len(core.plan.graph.loadables)
        delay, error, bypassed, *words = struct.unpack(f"=ff{count + 1}i", self._receive(4 * count + 12))
        image = replace(core.plan.coefficients, words=tuple(words))
        return Update(reason, delay, error, core.plan.bypassing(image) if bypassed else image)


@contextmanager
def running_radio(
    core: ExportedCore, verilog: str, tracker: Mapping[str, str], progress: Callable[[str], None]
) -> Iterator[Radio]:
    """`tracker` holds the C files by name: the library, and this core's description."""
    with tempfile.TemporaryDirectory(prefix="vldpd-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        for name, text in {SOURCE_FILE: verilog, **tracker}.items():
            (folder / name).write_bytes(text.encode())
        sizes = {
            "LANES": core.lanes,
            "SPACING": core.spacing,
            "TREADY": int(core.tready),
            "IN_BYTES": core.input_width // core.lanes // 16,
            "OUT_BYTES": core.output_width // core.lanes // 16,
            "WORDS": len(core.plan.graph.loadables),
            "LATENCY": core.latency,
            "DESCRIPTION": f"{core.name}_description",
        }
        program = verilator.build_radio(folder, core.name, sizes, list(tracker), progress)
        with (
            (folder / _LOG_FILE).open("wb") as log,
            subprocess.Popen(
                [program], cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log
            ) as process,
        ):
            try:
                yield Radio(core, process, folder / _LOG_FILE)
            finally:
                process.kill()

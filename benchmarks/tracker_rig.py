"""The tracker in C against the bit-true model, with no Verilog: for other processors, sanitizers and its guards."""

import os
import shutil
import subprocess
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
from reference import Wave

import vldpd
from vldpd.fpga.tracker.package import SOURCES, tracker_files
from vldpd.hdl.capture import lead_samples
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.hdl.register_map import CAPTURE_SAMPLES
from vldpd.outputs.tracking import design_signal

STRICT = ("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror")
ARM = ("arm-linux-gnueabihf-gcc", "-mcpu=cortex-a9", "-mfpu=vfpv3", "-static")  # a Zynq's processor


def write_tracker(design: vldpd.Design, folder: Path) -> list[str]:
    """The sources of the library and the description."""
    core = ExportedCore(design.plan)
    for path, text in tracker_files(core, design.model, design.settings.words, design_signal(design)).items():
        (folder / Path(path).name).write_text(text)
    return [*SOURCES, "vldpd_core_description.c"]


def build_rig(design: vldpd.Design, folder: Path, *compiler: str) -> Path:
    shutil.copy(Path(__file__).with_suffix(".c"), folder)
    sources = [*write_tracker(design, folder), "tracker_rig.c"]
    subprocess.run(
        [compiler[0], "-O2", *compiler[1:], *STRICT, *sources, "-o", "rig"], cwd=folder, check=True
    )
    return folder / "rig"


class Rig:
    """`image` is the set in force, and `plan` the bit-true core with it."""

    def __init__(
        self, design: vldpd.Design, command: Sequence[str | Path], image: vldpd.CoefficientImage | None = None
    ) -> None:
        self._loop_delay, self.image = 0, image or design.plan.coefficients
        self.plan = design.plan.loaded(self.image)
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._process.stdin.write(np.array(self.image.words, "<i4").tobytes())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()
        assert self._process.returncode == 0

    def step(self, x: Wave, feedback: Callable[[Wave], Wave], earlier: int = 0, faulty: bool = False) -> str:
        """The reason. The feedback is in the core's units, less 12 dB, and the signal is recorded `earlier`."""
        plan = self.plan
        y = feedback(plan.apply(x))
        rows = np.arange(CAPTURE_SAMPLES) + np.argmax(np.abs(x)) - lead_samples(plan)
        signal = plan.reduced(x).take(rows, mode="wrap")
        pairs = np.stack([signal, y.take(rows + self._loop_delay + earlier, mode="wrap") / 4], axis=1).view(
            float
        )
        words = np.clip(np.rint(pairs / plan.full_scale * 32768), -32768, 32767).astype("<i2")
        self._process.stdin.write(np.array(faulty, "<i4").tobytes() + words.tobytes())
        self._process.stdin.flush()
        reason = self._process.stdout.readline().decode().strip()
        answer = np.frombuffer(self._process.stdout.read(4 * len(self.image.words) + 8), "<i4").tolist()
        bypassed, self._loop_delay, *words = answer
        image = replace(self.image, words=tuple(words))
        image = plan.bypassing(image) if bypassed else image
        if image != self.image:
            self.image, self.plan = image, plan.loaded(image)
        return reason


class InstructionCount:
    """Reads qemu's log of each block that it translates and runs. `total` is ready once the program has ended."""

    def __init__(self, folder: Path) -> None:
        self._path, self.total = folder / "qemu.log", 0
        self.options = ("-d", "in_asm,exec,nochain", "-D", self._path)
        self._reader = threading.Thread(target=self._read)

    def _read(self) -> None:
        sizes: dict[bytes, int] = {}
        size = 0
        with self._path.open("rb") as log:
            for line in log:
                if line.startswith(b"Trace"):
                    block = line.split(b" ", 3)[2]
                    sizes[block], size = size or sizes[block], 0
                    self.total += sizes[block]
                else:
                    size += line.startswith(b"0x")

    def __enter__(self) -> Self:
        os.mkfifo(self._path)
        self._reader.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.join()
        self._path.unlink()

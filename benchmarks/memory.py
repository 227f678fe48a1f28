"""The peak memory of `inspect` and `run` on a capture at the limit of samples, in several formats.

python benchmarks/memory.py    about 8 minutes, and 2 GB of disk

The capture is a simulated amplifier's, with a fractional delay, a frequency offset and noise. Exits 1 past 1.5 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import signal

import vldpd
from vldpd.model.captures import MAX_SAMPLES, write_waveform

MOST_GB = 1.5
EXTENSIONS = ("npy", "cs16", "mat", "sigmf-meta", "csv")


def write_capture(folder: Path, extension: str, samples: int) -> None:
    """In whole counts, as a converter gives them."""
    random, taps = np.random.default_rng(0), signal.firwin(255, 0.18, window=("kaiser", 9))
    x = signal.oaconvolve(random.standard_normal(2 * samples, np.float32).view(np.complex64), taps, "same")
    x /= np.abs(x).max()
    late = np.sinc(np.arange(-64, 65) - 20.3) * np.kaiser(129, 9)
    y = signal.oaconvolve(vldpd.amplifier("wiener-hammerstein")(x), late, "same")
    y = vldpd.Receiver(snr_db=50, frequency_offset=1e-5)(y)
    for name, each in (("x", x), ("y", y)):
        write_waveform(str(folder / f"{name}.{extension}"), np.round(20_000 * each))


def peak_gb(command: list[str], folder: Path) -> float:
    """The resident memory of the command, or of the largest program that it starts."""
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "vldpd", *command], cwd=folder, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((folder / "log").read_text())
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=MAX_SAMPLES)
    parser.add_argument(
        "--formats", nargs="+", choices=EXTENSIONS, default=EXTENSIONS, help="`run` takes the first"
    )
    arguments, peaks = parser.parse_args(), []
    for extension in arguments.formats:
        with tempfile.TemporaryDirectory() as name:
            # In a process of its own, since a child's peak starts at its parent's.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_capture, Path(name), extension, arguments.samples).result()
            files = ["--pa-input", f"x.{extension}", "--pa-output", f"y.{extension}", "--bandwidth", "0.2"]
            for command in ("inspect", "run")[: 1 + (extension == arguments.formats[0])]:
                peaks.append(peak_gb([command, *files], Path(name)))
                print(
                    f"{command:8}{extension:12}{arguments.samples:12,} samples{peaks[-1]:6.2f} GB", flush=True
                )
    sys.exit(max(peaks) > MOST_GB)


if __name__ == "__main__":
    main()

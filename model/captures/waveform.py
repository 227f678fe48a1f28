"""What every reader returns, the size limit that they share, and reading without a second copy."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from vldpd.model.arrays import Complex
from vldpd.model.errors import InputError

MAX_SAMPLES = 20_000_000
MAX_BYTES = 2_000_000_000
BLOCK = 1 << 15  # samples that are converted at a time


@dataclass(frozen=True, eq=False)
class Waveform:
    """Samples in the file's own units, the rate in Hz if the file states one, and what reading assumed.

    `real` says that the file has no Q. `breaks` are the samples at which a new recording begins.
    """

    samples: Complex
    sample_rate: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    real: bool = False
    breaks: tuple[int, ...] = ()

    @property
    def recordings(self) -> list[Complex]:
        return np.split(self.samples, self.breaks)


@dataclass(frozen=True)
class Wanted:
    """What a caller can take: `real` samples, and of an input and an output side by side, the one at `side`.

    `rail` says that the file is one of two, and so holds I alone or Q alone.
    """

    real: bool = False
    side: int | None = None
    rail: bool = False


def check_size(path: Path, *, samples: int = 0, size_bytes: int = 0) -> None:
    """Refuse a size past the limit. Readers call this on what a header declares, before they load it."""
    if samples > MAX_SAMPLES or size_bytes > MAX_BYTES:
        found = f"{samples:,} samples" if samples > MAX_SAMPLES else f"{size_bytes:,} bytes"
        raise InputError(
            f"{path}: holds {found}, past the limit of {MAX_SAMPLES:,} samples or {MAX_BYTES / 1e9:g} GB; "
            "save a shorter stretch (100,000 samples are plenty for a fit)"
        )


def from_components(i: ArrayLike, q: ArrayLike) -> Complex:
    """I + jQ, exactly: the arithmetic would lose the sign of a zero and warn on an infinity."""
    samples = np.array(i, dtype=np.complex128)
    samples.imag = q
    return samples


def blocks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK))


def joined(path: Path, chunks: Iterable[Complex]) -> Complex:
    """One array, which grows in place, within the limit on size."""
    data = bytearray()
    for chunk in chunks:
        data += chunk.tobytes()
        check_size(path, samples=len(data) // chunk.itemsize)
    return np.frombuffer(data, np.complex128)


def read_frames(
    stream: IO[bytes], word: np.dtype[Any], count: int, rails: int = 2, channel: int = 0, channels: int = 1
) -> Complex:
    """`count` samples of one channel. Each frame holds every channel's I, and its Q if there are two `rails`."""
    samples = np.zeros(count, np.complex128)
    step = max(BLOCK // channels, 1)
    for start in range(0, count, step):
        rows = samples[start : start + step].view(np.float64).reshape(-1, 2)
        frames = np.frombuffer(stream.read(len(rows) * channels * rails * word.itemsize), word)
        with np.errstate(invalid="ignore"):
            rows[:, :rails] = frames.reshape(len(rows), channels, rails)[:, channel]
    return samples


def from_polar(samples: Complex) -> None:
    """In place, from a magnitude in the real part and a phase in the imaginary."""
    with np.errstate(invalid="ignore", over="ignore"):
        for part in blocks(len(samples)):
            samples[part] = samples.real[part] * np.exp(1j * samples.imag[part])


def checked_rate(path: Path, stated: Any) -> float | None:
    """From a header's number or text, if it has one."""
    if stated is None:
        return None
    with suppress(ValueError, TypeError):
        if 0 < float(stated) < np.inf:
            return float(stated)
    raise InputError(f"{path}: its sample rate is {str(stated)[:30]!r}; make it a positive number in Hz")


def pick_channel(path: Path, name: str | None, names: Sequence[str]) -> int:
    """The place of a channel that is given by its name, or by its number from 1."""
    if name in names:
        return names.index(name)
    if name and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    if name or len(names) != 1:
        found = f"has no {name!r}" if name else f"has {len(names)} channels"
        raise InputError(f"{path}: {found}; pass {' or '.join(f'{path}:{each}' for each in names[:8])}")
    return 0

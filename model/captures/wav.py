"""WAV files, with I in the left channel and Q in the right, through SciPy."""

import io
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from vldpd.model.arrays import Complex
from vldpd.model.captures import raw
from vldpd.model.captures.waveform import Waveform, check_size, from_components
from vldpd.model.errors import InputError

_FASTEST = (1 << 32) // 4  # the header holds the bytes a second in 32 bits


def read_wav(path: Path) -> Waveform:
    """In counts, or in the file's floats."""
    with path.open("rb") as stream:
        head = stream.read(1 << 16)
    order, at = "big" if head.startswith(b"RIFX") else "little", head.index(b"fmt ")
    frame, bits = (int.from_bytes(head[at + k : at + k + 2], order) for k in (20, 22))  # type: ignore[arg-type]
    check_size(path, samples=(path.stat().st_size - len(head)) // max(frame, 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, data = wavfile.read(io.BytesIO(path.read_bytes()))  # from a path it would not miss a cut end
    if any("EOF" in str(each.message) or "ncomplete" in str(each.message) for each in caught):
        raise InputError(f"{path}: ends before the length that it states; copy the whole file")
    data = data.reshape(len(data), -1) if data.size else np.zeros((0, 2))
    if data.shape[1] > 2:
        raise InputError(f"{path}: has {data.shape[1]} channels; save I and Q alone, as a stereo file")
    real = data.shape[1] == 1
    with np.errstate(invalid="ignore"):
        samples = from_components(data[:, 0], 0 if real else data[:, 1])
    if data.dtype == np.uint8:
        samples -= 128 if real else 128 + 128j
    if data.dtype.kind == "i" and bits == 24:
        samples /= 1 << 8 * data.dtype.itemsize - bits  # SciPy puts them at the top of a longer word
    return Waveform(samples, float(rate) or None, real=real)


def format_wav(path: Path, samples: Complex, sample_rate: float) -> tuple[bytes, tuple[str, ...]]:
    """16-bit PCM."""
    if not 1 <= round(sample_rate) < _FASTEST:
        raise InputError(f"{path}: a WAV file cannot state a rate of {sample_rate:g} Hz; write .wv or .cs16")
    data, notes = raw.format_raw(path, samples, "int16")
    stream = io.BytesIO()
    wavfile.write(stream, round(sample_rate), np.frombuffer(data, "<i2").reshape(-1, 2))
    return stream.getvalue(), notes

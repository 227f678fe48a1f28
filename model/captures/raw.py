"""Headerless little-endian files of interleaved I and Q."""

from pathlib import Path

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.captures.waveform import BLOCK, Waveform, check_size, read_frames
from vldpd.model.errors import InputError

WORDS = {"int16": "<i2", "float32": "<f4"}
FULL_SCALE = 32767
WORST_ROUNDING_DB = -40.0


def read_raw(path: Path, word: str, rails: int = 2) -> Waveform:
    size, sample_bytes = path.stat().st_size, rails * np.dtype(WORDS[word]).itemsize
    check_size(path, samples=size // sample_bytes)
    if size % sample_bytes:
        raise InputError(
            f"{path}: {size} bytes is not a whole number of {sample_bytes}-byte {word} samples; "
            "check --format, and that the file is whole and has no header"
        )
    with path.open("rb") as stream:
        samples = read_frames(stream, np.dtype(WORDS[word]), size // sample_bytes, rails)
    if word == "float32":
        # Other words, read as float32, have exponents all over the range.
        spread = samples[:: 1 + len(samples) // BLOCK]
        sizes = np.abs([spread.real, spread.imag][:rails])
        if np.mean(((sizes > 1e20) & (sizes < np.inf)) | ((sizes > 0) & (sizes < 1e-30))) > 0.1:
            raise InputError(f"{path}: does not hold little-endian float32 values; try --format int16")
    return Waveform(samples, real=rails == 1)


def format_raw(path: Path, samples: Complex, word: str) -> tuple[bytes, tuple[str, ...]]:
    """The file's bytes, and notes on any scaling or rounding. Nothing is ever clipped."""
    values = np.ascontiguousarray(samples).view(np.float64)
    peak = np.abs(values).max()
    notes = []
    if word == "int16" and peak <= 1 and np.any(values % 1):
        values = values * FULL_SCALE
        notes.append(f"{path}: scaled by {FULL_SCALE}, so that 1.0 is int16's full scale")
    rounded = np.rint(values) if word == "int16" else values
    limits = np.iinfo(np.int16) if word == "int16" else np.finfo(np.float32)
    if rounded.min() < float(limits.min) or rounded.max() > float(limits.max):
        raise InputError(f"{path}: the peak of {peak:.6g} would clip in {word}; scale it down, or write .npy")
    words = rounded.astype(WORDS[word])
    if np.any(words != values):
        top = np.abs(values).max()
        error_db = 20 * np.log10(np.linalg.norm((words - values) / top) / np.linalg.norm(values / top))
        if error_db > WORST_ROUNDING_DB:
            raise InputError(
                f"{path}: rounding a peak of {peak:.6g} to {word} would leave an error of {error_db:.0f} dB; "
                "scale it up, or write .npy"
            )
        if word == "int16":
            notes.append(f"{path}: rounded to int16, with an error of {error_db:.0f} dB")
    return words.tobytes(), tuple(notes)

"""Reading and writing a waveform in whichever format its file has."""

import dataclasses
import itertools
import math
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.captures import (
    hexadecimal,
    labels,
    logic_analysers,
    matlab,
    numpy_files,
    raw,
    rohde_schwarz,
    sigmf_files,
    signatures,
    specs,
    tdms,
    text,
    wav,
)
from vldpd.model.captures.axes import is_axis_of
from vldpd.model.captures.cells import HEAD_LINES, check_text, is_plain_text, open_text, short_lines
from vldpd.model.captures.waveform import Wanted, Waveform, blocks, check_size, from_components
from vldpd.model.errors import InputError, suggestion
from vldpd.model.files import FULL, PathLike, write_files

_EXTENSIONS = {
    "csv": (".csv", ".tsv", ".txt"),
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "sigmf": (specs.META, specs.DATA, *sigmf_files.ARCHIVES),
    "int16": (".cs16", ".ci16", ".sc16"),
    "float32": (".cf32", ".fc32", ".cfile"),
    "iq-tar": (".iq.tar",),
    "wv": (".wv",),
    "iqw": (".iqw",),
    "wav": (".wav",),
    "tdms": (".tdms",),
}
FORMATS = tuple(_EXTENSIONS)


def read_waveform(
    spec: PathLike, *, format: str | None = None, real: bool = False, side: int | None = None
) -> Waveform:
    """The waveform in FILE, FILE:NAME or I_FILE,Q_FILE, in the file's own units.

    NAME is a variable, a pair of variables or columns such as 'I_out,Q_out', or a channel. `format` is one of
    `FORMATS`, for a file whose extension does not say. Samples with no Q are refused, unless they may be `real`.
    If the file holds an input and an output side by side, `side` 0 or 1 picks one.
    """
    _check_format(format)
    parts = specs.split_files(spec)
    if len(parts) == 2:
        return _read_rails(parts, format)
    return _read_file(parts[0], format, Wanted(real, side))


def _read_rails(parts: list[str], format: str | None) -> Waveform:
    """I from one file, and Q from the other."""

    def read(part: str) -> Waveform:
        rail = _read_file(part, format, Wanted(real=True, rail=True))
        if not rail.real:
            raise InputError(
                f"{part}: holds both I and Q, not one of them; pass it alone, or name one column"
            )
        return rail

    if specs.locate(parts[0]) == specs.locate(parts[1]):
        raise InputError(f"{parts[0]}: is given as both I and Q; pass two different files")
    i = read(parts[0])
    in_phase = i.samples.real.copy()
    i = dataclasses.replace(i, samples=i.samples[:0].copy())  # frees its empty Q
    q = read(parts[1])
    if len(in_phase) != len(q.samples) or i.breaks != q.breaks:
        raise InputError(
            f"{parts[0]} has {len(in_phase):,} samples and {parts[1]} has {len(q.samples):,}"
            f"{', with other gaps' * (i.breaks != q.breaks)}; pass the I and the Q of one recording"
        )
    if i.sample_rate and q.sample_rate and not math.isclose(i.sample_rate, q.sample_rate, rel_tol=1e-6):
        raise InputError(
            f"{parts[0]} has a rate of {i.sample_rate:g} Hz and {parts[1]} of {q.sample_rate:g}; "
            "pass the I and the Q of one recording"
        )
    for name, rail, other in ((parts[0], in_phase, q.samples.real), (parts[1], q.samples.real, in_phase)):
        if is_axis_of(rail, other):
            raise InputError(f"{name}: only rises, as a time or an index does; pass the files of I and of Q")
    for part in blocks(len(in_phase)):
        q.samples[part] = from_components(in_phase[part], q.samples.real[part])
    warnings = i.warnings + q.warnings
    if labels.iq_pairs([Path(each).name for each in parts]) == [(1, 0)]:
        warnings += (
            f"{parts[0]} is read as I and {parts[1]} as Q, against their names; give I's file first",
        )
    return Waveform(q.samples, i.sample_rate or q.sample_rate, i.notes + q.notes, warnings, breaks=q.breaks)


def _read_file(spec: str, format: str | None, wanted: Wanted) -> Waveform:
    kind = "waveform"
    path = Path(spec)
    try:
        path, name = specs.locate(spec)
        if not path.stat().st_size:
            raise InputError(f"{path}: is empty; export the waveform again")
        check_size(path, size_bytes=path.stat().st_size)
        kind = _format_to_read(path, format)
        waveform = _read(path, name, kind, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries raise a dozen kinds of error on a damaged file
        if isinstance(error, OSError) and error.errno in FULL:  # in unpacking an archive
            raise InputError(
                f"{path}: cannot unpack it in {tempfile.gettempdir()} ({error.strerror}); make room there"
            ) from None
        if isinstance(error, OSError) and error.strerror and "\n" not in error.strerror:
            raise InputError(f"{path}: cannot read ({error.strerror}); check the path") from None
        reason = (str(error).splitlines() or [type(error).__name__])[0][:120]
        raise InputError(f"{path}: not a valid {kind} file ({reason}); export it again") from None
    if not waveform.samples.size:
        raise InputError(f"{path}: holds no samples; export the waveform again")
    if waveform.real and not wanted.real:
        raise InputError(
            f"{path}: holds real samples, which only feedback may be; "
            "export both I and Q, or pass two files as I_FILE,Q_FILE"
        )
    return dataclasses.replace(waveform, samples=as_waveform(waveform.samples, f"{spec}:"))


def write_waveform(
    path: PathLike,
    samples: ArrayLike,
    *,
    sample_rate: float | None = None,
    format: str | None = None,
    rms: float | None = None,
) -> tuple[str, ...]:
    """Write `samples` atomically, and return notes on any scaling or rounding.

    The extension gives the format, or else `format` does. .npz, .mat, SigMF, .wv and WAV also store `sample_rate`.
    A .wv file states `rms` as its level, in place of its own.
    """
    _check_format(format)
    path, x = Path(path), as_waveform(samples, f"the waveform for {path}")
    kind = _format_by_extension(path) or format
    if kind is None:
        raise InputError(
            f"{path}: its extension names no format; use .csv, .npy, .npz, .mat, .sigmf-meta, .cs16, .cf32, "
            ".wv or .wav, or pass --format"
        )
    if not x.size:
        raise InputError(f"{path}: there are no samples to write; pass at least one")
    if sample_rate is not None and not 0 < sample_rate < float("inf"):
        raise InputError(f"{path}: the sample rate is {sample_rate}; pass a positive number in Hz")
    variables: dict[str, Any] = {"iq": x} | ({"sample_rate": float(sample_rate)} if sample_rate else {})
    notes: tuple[str, ...] = ()
    if kind == "sigmf":
        write_files(sigmf_files.format_sigmf(path, x, variables.get("sample_rate")))
        return notes
    if len(rails := [Path(each) for each in specs.split_files(path)]) == 2:
        write_files(_format_rails(rails, x))
        return notes
    if kind == "csv":
        content = text.format_table(
            {"I": x.real, "Q": x.imag}, "\t" if path.suffix.lower() == ".tsv" else ","
        )
    elif kind == "npy":
        content = numpy_files.format_npy(x)
    elif kind == "npz":
        content = numpy_files.format_npz(variables)
    elif kind == "mat":
        content = matlab.format_mat(variables)
    elif kind in ("iq-tar", "iqw", "tdms"):
        raise InputError(f"{path}: that format is only read; write .wv for a Rohde & Schwarz generator")
    elif kind in ("wv", "wav"):
        if not sample_rate:
            raise InputError(f"{path}: that format must state a sample rate; give one with --sample-rate")
        if kind == "wv":
            content, notes = rohde_schwarz.format_wv(path, x, sample_rate, rms)
        else:
            content, notes = wav.format_wav(path, x, sample_rate)
    else:
        content, notes = raw.format_raw(path, x, kind)
    write_files({path: content})
    return notes


def holds_counts(path: PathLike, format: str | None = None) -> bool:
    """Whether `write_waveform` would write 16-bit whole numbers there."""
    return (_format_by_extension(Path(path)) or format) in ("int16", "wv", "wav")


def files_of(spec: PathLike) -> list[Path]:
    """The existing files that a waveform's name stands for, or those of a data set's folder."""
    if os.path.isdir(spec):  # noqa: PTH112, since pathlib raises for two long paths as one
        return [path for path in Path(spec).iterdir() if path.suffix == ".csv" or path.name == "spec.json"]
    pair = (specs.META, specs.DATA)
    files: list[Path] = []
    for part in specs.split_files(spec):
        path = (specs.split_name(part) or [Path(part)])[0]
        files += map(path.with_suffix, pair) if path.suffix in pair else [path]
    return list(filter(os.path.isfile, files))


def _format_rails(paths: list[Path], x: Complex) -> dict[Path, bytes]:
    if paths[0].resolve() == paths[1].resolve() or not all(
        p.suffix.lower() in specs.RAIL_ENDINGS for p in paths
    ):
        raise InputError(
            f"{paths[0]},{paths[1]}: I and Q go to two different text or .npy files; name two such"
        )
    return {
        path: numpy_files.format_npy(rail) if path.suffix.lower() == ".npy" else text.format_table({"": rail})
        for path, rail in zip(paths, (x.real, x.imag), strict=True)
    }


def _check_format(format: str | None) -> None:
    if format is not None and format not in FORMATS:
        raise InputError(f"unknown format {format!r}; {suggestion(format, FORMATS)}")


def _format_by_extension(path: Path) -> str | None:
    return next((kind for kind, endings in _EXTENSIONS.items() if path.name.lower().endswith(endings)), None)


def _format_to_read(path: Path, format: str | None) -> str:
    """The format, from the file's signature, else its extension, else `format`.

    `format` comes last because one --format flag applies to all the files of a command.
    """
    with path.open("rb") as stream:
        head = stream.read(signatures.HEAD_BYTES)
    if signed := signatures.signed_format(head):
        return signed
    named = _format_by_extension(path)
    if named in ("npy", None) and re.match(signatures.ZIP + rb".{26}[^\0]*?\.npy", head, re.DOTALL):
        return "npz"
    # Raw samples without their metadata are still readable, if the user says what they are.
    if format in raw.WORDS and path.suffix == specs.DATA and not path.with_suffix(specs.META).exists():
        named = None
    kind = named or format or "csv"
    if kind in ("csv", "iqw", *raw.WORDS):
        signatures.refuse_foreign(path, head)
    return "csv" if not named and kind in raw.WORDS and is_plain_text(path) else kind


def _read_text(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    check_text(path)
    with open_text(path) as stream:
        head = list(itertools.islice(short_lines(stream), HEAD_LINES))
    if export := logic_analysers.find_export(path, head):
        return logic_analysers.read_export(export, name, wanted)
    if any(rohde_schwarz.CSV_MARK in line for line in head):
        return rohde_schwarz.read_csv(path, name)
    if words := hexadecimal.find_word_file(path):
        return hexadecimal.read_words(words, name, wanted)
    return text.read_table(path, name, wanted)


def _read(path: Path, name: str | None, kind: str, wanted: Wanted) -> Waveform:
    choosing = {
        "csv": _read_text,
        "npy": numpy_files.read_npy,
        "npz": numpy_files.read_npz,
        "mat": matlab.read_mat,
        "tdms": tdms.read_tdms,
    }
    if kind in choosing:
        return choosing[kind](path, name, wanted)
    named = {
        "sigmf": sigmf_files.read_sigmf,
        "iq-tar": rohde_schwarz.read_iq_tar,
        "iqw": rohde_schwarz.read_iqw,
    }
    if kind in named:
        return named[kind](path, name)
    if name:
        raise InputError(f"{path}: holds one unnamed waveform; leave out ':{name}'")
    if kind in raw.WORDS:
        return raw.read_raw(path, kind, 1 if wanted.rail else 2)
    return rohde_schwarz.read_wv(path) if kind == "wv" else wav.read_wav(path)

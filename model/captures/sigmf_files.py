"""SigMF recordings and archives, through the sigmf library."""

import io
import json
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.captures.archives import tar_members, zip_members
from vldpd.model.captures.specs import DATA, META
from vldpd.model.captures.waveform import Waveform, check_size, read_frames
from vldpd.model.errors import InputError
from vldpd.model.files import read_text

ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def read_sigmf(path: Path, name: str | None) -> Waveform:
    """A recording, named by either of its files, or an archive of one. `name` is a channel, from 0."""
    if not path.name.lower().endswith(ARCHIVES):
        return _read_pair(path, path, name)
    with tempfile.TemporaryDirectory(prefix="vldpd-", ignore_cleanup_errors=True) as scratch:
        return _read_pair(_unpacked(path, Path(scratch) / f"recording{META}"), path, name)


def _read_pair(pair: Path, path: Path, name: str | None) -> Waveform:
    """`path` is what the user named."""
    from sigmf.sigmffile import dtype_info

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = _open_pair(pair)
        datatype = recording.get_global_field("core:datatype")
        channels = recording.get_global_field("core:num_channels", 1)
        word = dtype_info(datatype)
        check_size(path, samples=recording.sample_count)
        if (name or channels > 1) and name not in [str(k) for k in range(channels)]:
            raise InputError(
                f"{path}: has {channels} channel(s); pass one of {path}:0 to {path}:{channels - 1}"
            )
        segments = recording.get_captures()
        skipped = 1 if recording.get_global_field("core:dataset") else 0  # the one header that sigmf skips
        if any(segment.get("core:header_bytes") for segment in segments[skipped:]):
            raise InputError(f"{path}: has headers among its samples; convert it to a conforming recording")
        # The library would round 32-bit integers to float32.
        with Path(recording.data_file).open("rb") as stream:
            stream.seek(recording.data_offset)
            layout = recording.sample_count, 1 + word["is_complex"], int(name or 0), channels
            samples = read_frames(stream, word["component_dtype"], *layout)

    notes = [f"{path}: {warning.message}" for warning in caught if warning.category is UserWarning]
    if word["is_unsigned"]:
        middle = 2 ** (8 * word["component_size"] - 1)
        samples -= middle * (1 + 1j * word["is_complex"])
        notes.append(f"{path}: subtracted {middle}, the middle of {datatype}, from I and Q")
    tunings = [(each.get("core:sample_start", 0), each.get("core:frequency")) for each in segments]
    tunings = [each for each in tunings if each[1] is not None]
    first = recording.get_global_field("core:offset", 0)
    retuned = (start - first for (_, before), (start, now) in pairwise(tunings) if now != before)
    breaks = tuple(sorted(at for at in retuned if 0 < at < len(samples)))
    if len(segments) > 1 and not breaks:
        notes.append(f"{path}: joined its {len(segments)} capture segments")
    rate = recording.get_global_field("core:sample_rate")
    if rate is not None and not (type(rate) in (int, float) and 0 < rate < np.inf):
        raise InputError(f"{path}: core:sample_rate is {rate!r}; make it a positive number in Hz")
    return Waveform(
        samples, rate and float(rate), tuple(dict.fromkeys(notes)), real=not word["is_complex"], breaks=breaks
    )


def format_sigmf(path: Path, samples: Complex, sample_rate: float | None) -> dict[Path, bytes]:
    """The files of a recording: cf32_le where that is exact, and cf64_le otherwise."""
    from sigmf import SigMFFile

    with np.errstate(over="ignore"):
        single = samples.astype("<c8")
    datatype, data = (
        ("cf32_le", single) if np.array_equal(single, samples) else ("cf64_le", samples.astype("<c16"))
    )
    info: dict[str, Any] = {"core:datatype": datatype, "core:recorder": "vldpd"}
    if sample_rate:
        info["core:sample_rate"] = sample_rate
    recording = SigMFFile(global_info=info)
    recording.set_data_file(data_buffer=io.BytesIO(data.tobytes()))
    recording.add_capture(0)
    recording.validate()
    contents = {DATA: data.tobytes(), META: recording.dumps().encode() + b"\n"}

    if path.name.lower().endswith(ARCHIVES[1:]):
        raise InputError(f"{path}: compressed SigMF archives are only read; write .sigmf or {META}")
    if path.suffix.lower() != ".sigmf":
        return {_sibling(path, suffix): content for suffix, content in contents.items()}
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w", format=tarfile.PAX_FORMAT) as archive:
        for suffix, content in contents.items():
            member = tarfile.TarInfo(f"{path.stem}/{path.stem}{suffix}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return {path: stream.getvalue()}


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix) if path.suffix in (META, DATA) else path.with_name(path.name + suffix)


def _whole_if_exact(text: str) -> float:
    """JSON Schema counts 1.0 as an integer, and the library does not."""
    return int(float(text)) if float(text).is_integer() else float(text)


def _open_pair(path: Path) -> Any:
    from sigmf import SigMFFile

    meta = _sibling(path, META)
    metadata = json.loads(read_text(meta), parse_float=_whole_if_exact)
    fields = metadata.get("global") if isinstance(metadata, dict) else None
    if not isinstance(fields, dict) or "core:datatype" not in fields:
        raise InputError(f"{meta}: states no core:datatype in its global object; add it, such as cf32_le")
    # The specification puts a non-conforming data set in the same folder as its metadata.
    data = meta.with_name(fields["core:dataset"]) if "core:dataset" in fields else _sibling(path, DATA)
    if not data.is_file() or not data.stat().st_size:
        raise InputError(f"{data}: is missing or empty; put the samples beside {meta.name}")
    metadata = {"captures": [], "annotations": [], **metadata}
    check_size(data, size_bytes=data.stat().st_size)
    return SigMFFile(
        metadata=metadata, data_file=data, skip_checksum="core:sha512" not in fields, autoscale=False
    )


def _unpacked(path: Path, meta: Path) -> Path:
    """The archive's one recording, copied to `meta` and the data file beside it."""
    with ExitStack() as stack:
        openers: dict[str, Callable[[], IO[bytes] | None]]
        if path.suffix.lower() == ".zip":
            packed = stack.enter_context(zipfile.ZipFile(path))
            openers = {each.filename: partial(packed.open, each) for each in zip_members(path, packed)}
        else:
            archive = stack.enter_context(tarfile.open(path))
            openers = {each.name: partial(archive.extractfile, each) for each in tar_members(path, archive)}
        stems = [name.removesuffix(META) for name in openers if name.endswith(META)]
        if len(stems) != 1:
            raise InputError(f"{path}: holds {len(stems)} recordings; unpack it and pass one {META} file")
        for suffix in (META, DATA):
            source = openers.get(stems[0] + suffix, lambda: None)()
            if source is None:
                raise InputError(f"{path}: has no {DATA} file; pack the recording again")
            with source, meta.with_suffix(suffix).open("wb") as target:
                shutil.copyfileobj(source, target)
    return meta

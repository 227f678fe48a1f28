"""Rohde & Schwarz's .iq.tar, .wv, .iqw and CSV files.

The layouts follow their iq-tar specification (1176.7832.02), the tags in their generators' manuals, and the
description of their daiex library.
"""

import itertools
import math
import mmap
import re
import tarfile
from pathlib import Path, PurePosixPath
from typing import IO
from xml.etree import ElementTree

import numpy as np

from vldpd.model.arrays import Complex
from vldpd.model.captures import raw
from vldpd.model.captures.archives import tar_members
from vldpd.model.captures.cells import open_text, parse_number, split_rows
from vldpd.model.captures.waveform import (
    Waveform,
    blocks,
    check_size,
    checked_rate,
    from_polar,
    pick_channel,
    read_frames,
)
from vldpd.model.errors import InputError

CSV_MARK = "DataImportExport_MandatoryData"
_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}
_COMPONENTS = {"complex": 2, "polar": 2, "real": 1}
_XML_BYTES, _HEADER_LINES = 1 << 24, 100_000
_TAG = re.compile(rb"\s*\{([^:{}]{1,80}?)(?:-(\d{1,12}))?:\s*")
_CHECKSUM_START = 0xA50F74FF


def read_iq_tar(path: Path, name: str | None) -> Waveform:
    """In volts. `name` is a channel, from 1."""
    with tarfile.open(path) as archive:
        members = {PurePosixPath(each.name).name: each for each in tar_members(path, archive)}

        def opened(member: str) -> IO[bytes]:
            stream = archive.extractfile(members[member]) if member in members else None
            if stream is None:
                raise InputError(f"{path}: lacks its data file {member[:80]!r}; export it again")
            return stream

        described = [each for each in members if each.lower().endswith(".xml")]
        if len(described) != 1 or members[described[0]].size > _XML_BYTES:
            raise InputError(f"{path}: holds {len(described)} XML files, not one small one; export it again")
        text = opened(described[0]).read()
        if b"<!ENTITY" in text.replace(b"\0", b""):
            raise InputError(f"{path}: its XML defines entities, which iq-tar never does; export it again")
        fields = {
            each.tag.rpartition("}")[2]: (each.text or "").strip() for each in ElementTree.fromstring(text)
        }
        if missing := {"Samples", "Format", "DataType", "DataFilename"} - fields.keys():
            raise InputError(f"{path}: its XML states no {min(missing)}; export it again")
        count, channels = int(fields["Samples"]), int(fields.get("NumberOfChannels", 1))
        check_size(path, samples=count)
        layout, word = fields["Format"], np.dtype(_TYPES[fields["DataType"]])
        stream = opened(data := PurePosixPath(fields["DataFilename"]).name)
        if members[data].size != count * channels * _COMPONENTS[layout] * word.itemsize:
            raise InputError(
                f"{path}: its data file is not the {count} samples that it states; export it again"
            )
        channel = pick_channel(path, name, [str(k + 1) for k in range(min(channels, 4096))])
        samples = read_frames(stream, word, count, _COMPONENTS[layout], channel, channels)
    if layout == "polar":
        from_polar(samples)
    scale = float(fields.get("ScalingFactor") or 1)
    if not 0 < scale < math.inf:
        raise InputError(f"{path}: its ScalingFactor is {scale}; export it again")
    with np.errstate(invalid="ignore", over="ignore"):
        samples *= scale
    return Waveform(samples, checked_rate(path, fields.get("Clock")), real=layout == "real")


def _checksum(data: bytes) -> int:
    return _CHECKSUM_START ^ int(np.bitwise_xor.reduce(np.frombuffer(data, "<u4")))


def read_wv(path: Path) -> Waveform:
    """In counts. The file is a row of tags, {NAME:text} or {NAME-LENGTH:#bytes}."""
    tags: dict[str, bytes] = {}
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        at = 0
        while tag := _TAG.match(content, at):
            key, start = tag[1].decode("ascii", "replace").strip(), tag.end()
            stop = start + int(tag[2]) if tag[2] else content.find(b"}", start)
            del tag  # it holds on to the map
            if stop < 0 or content[stop : stop + 1] != b"}":
                raise InputError(f"{path}: ends inside its tag {key}; copy the whole file")
            check_size(path, samples=(stop - start) // 4)
            tags[key], at = content[start:stop], stop + 1
    kind, _, stated = (
        each.strip() for each in tags.get("TYPE", b"").decode("ascii", "replace").partition(",")
    )
    if "WAVEFORM" not in tags or kind.endswith("MWV"):
        found = "several segments" if kind.endswith("MWV") else "no waveform that is not encrypted"
        raise InputError(f"{path}: holds {found}; export one plain waveform")
    data = tags.pop("WAVEFORM").partition(b"#")[2]
    if len(data) % 4 or int(tags.get("SAMPLES", len(data) // 4)) != len(data) // 4:
        raise InputError(f"{path}: its waveform is not as long as it states; export it again")
    # Writers differ over the sum, and the instruments accept a 0 or any text in its place.
    doubted = stated.isdigit() and int(stated) not in (0, _checksum(data))
    return Waveform(
        np.frombuffer(data, "<i2").astype(np.float64).view(np.complex128),
        checked_rate(path, tags.get("CLOCK")),
        warnings=(f"{path}: its checksum is wrong, so samples may be damaged; copy it again",) * doubted,
    )


def format_wv(
    path: Path, samples: Complex, sample_rate: float, rms: float | None = None
) -> tuple[bytes, tuple[str, ...]]:
    """The level offsets tell the generator how far the rms and the peak lie below full scale.

    It sets its gain by that rms, so files that state one `rms`, in counts, play with one gain.
    """
    data, notes = raw.format_raw(path, samples, "int16")
    power = np.sum(np.frombuffer(data, "<i2").reshape(-1, 2).astype(float) ** 2, axis=1) / raw.FULL_SCALE**2
    mean = (rms / raw.FULL_SCALE) ** 2 if rms else power.mean()
    rms_db, peak_db = (-10 * math.log10(each or 1) for each in (mean, max(power.max(), mean)))
    if peak_db < -1e-3:
        notes += (
            f"{path}: the magnitude passes full scale by {-peak_db:.2f} dB, which a generator may clip",
        )
    head = (
        f"{{TYPE: SMU-WV,{_checksum(data)}}}{{CLOCK:{sample_rate:.12g}}}{{LEVEL OFFS:{rms_db:z.6f},{peak_db:z.6f}}}"
        f"{{SAMPLES:{len(samples)}}}{{WAVEFORM-{len(data) + 1}:#"
    )
    return head.encode() + data + b"}", notes


def read_iqw(path: Path, name: str | None) -> Waveform:
    """Nothing in the file says whether all of I comes first, `iiqq`, or I and Q take turns, `iqiq`."""
    samples = raw.read_raw(path, "float32").samples
    values = samples.view(np.float64)
    with np.errstate(all="ignore"):
        part = values[: 1 << 16] - values[: 1 << 16].mean()
        near, far = (part[:-lag] @ part[lag:] / (part @ part) for lag in (1, 2))
    orders = ["iiqq", "iqiq"]
    # An oversampled rail is like its own next value, which in turns lies two places on.
    order = pick_channel(path, name, orders) if name else int(far > 0.3 and abs(near) < far / 2)
    sure = name or max(near, far) > 0.3
    note = (
        f"{path}: read in the order {orders[order].upper()}"
        + f"; pass {path}:{orders[1 - order]} if not" * (not sure)
    )
    if not order:
        with path.open("rb") as stream, np.errstate(invalid="ignore"):
            for rail, place in itertools.product((samples.real, samples.imag), blocks(len(samples))):
                rail[place] = np.frombuffer(stream.read(4 * len(rail[place])), "<f4")
    return Waveform(samples, notes=(note,))


def read_csv(path: Path, name: str | None) -> Waveform:
    """A header of keys and values, a row of names, and the channels side by side. Short ones leave cells empty."""
    with open_text(path) as stream:
        head = list(itertools.islice(stream, 3))
        delimiter = next((each for each in ";\t" if each in "".join(head[1:])), ",")
        rows = split_rows(itertools.chain(head, stream), delimiter)
        fields = {}
        for _, cells in itertools.islice(rows, _HEADER_LINES):
            if cells[0].strip() == "DataImportExport_EndHeaderSection":
                break
            fields[cells[0].strip()] = cells[1].strip() if cells[1:] else ""
        count = min(int(fields.get("NumberOfChannels", 1)), 4096)
        names = [fields.get(f"Ch{k + 1}_ChannelName", str(k + 1)) for k in range(count)]
        channel, layout = pick_channel(path, name, names), fields.get("Format", "complex")
        length, width = int(fields[f"Ch{channel + 1}_Samples"]), _COMPONENTS[layout]
        check_size(path, samples=length)
        samples = np.full(length, complex(np.nan, np.nan if width == 2 else 0))
        values = samples.view(np.float64).reshape(-1, 2)
        for row, (_, cells) in zip(values, itertools.islice(rows, 1, None), strict=False):
            own = [cell.replace(",", ".") or "nan" for cell in cells[channel * width :][:width]]
            row[: len(own)] = list(map(float, own))
    if np.isnan(values).any():
        raise InputError(f"{path}: holds fewer than the {length} samples that it states; export it again")
    rate = parse_number(fields.get(f"Ch{channel + 1}_Clock[Hz]", ""))
    notes = (f"{path}: converted magnitude and phase to I and Q",) * (layout == "polar")
    if layout == "polar":
        from_polar(samples)
    return Waveform(samples, checked_rate(path, rate), notes, real=layout == "real")

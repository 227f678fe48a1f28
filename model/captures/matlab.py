"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import functools
import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.io

from vldpd.model.arrays import Complex
from vldpd.model.captures import signatures
from vldpd.model.captures.variables import Variable, choose_waveform, is_numeric
from vldpd.model.captures.waveform import Wanted, Waveform, blocks, check_size, from_polar
from vldpd.model.errors import InputError

HEADER_BYTES = 128
COMPRESSED_ELEMENT = 15
_OBJECT_CLASS = 17  # a string, a date, a table, or any other instance of a classdef
_COMPLEX_FLAG = 0x800
_WORDS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_START_BYTES = 1024  # enough of a variable for its class, shape and name
_SMALL_BYTES = 1 << 20


class _Entry(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    size_bytes: int = 0
    load: Callable[[], Complex] | None = None


def read_mat(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    """The waveform in a MAT-file. Its parts are named as in MATLAB: 'capture.iq', 'frames{2}' or 'runs(2).iq'."""
    with path.open("rb") as stream:
        head = stream.read(520)
    # Version 7.3 keeps MATLAB's header in a 512-byte user block. Octave's -hdf5 has none.
    if signatures.HDF5 in (head[:8], head[512:]):
        return _read_hdf5(path, name, wanted)
    if head[126:HEADER_BYTES] in (b"IM", b"MI"):
        entries = list(_entries(path, head[:HEADER_BYTES]))
    else:
        entries = [_Entry(*each) for each in scipy.io.whosmat(path, appendmat=False)]

    def load(key: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[key], appendmat=False)[key]

    variables: dict[str, Variable] = {}
    polar = False
    for key, shape, kind, size_bytes, streamed in entries:
        if kind in ("struct", "cell"):
            if (
                not name or key in re.findall(r"\w+", name) or size_bytes < _SMALL_BYTES
            ):  # it may hold the rate
                variables.update(_parts(key, load(key)))
        elif key != "__function_workspace__" and (kind in ("double", "single") or "int" in kind):
            variables[key] = Variable(shape, streamed or functools.partial(load, key))
        elif (key, kind) == ("Format", "char") and math.prod(shape) < 16:
            polar = load(key).tolist() == ["polar"]
    objects = [each.name for each in entries if each.kind == "object"]
    return _chosen(path, variables, name, wanted, objects, polar)


def _chosen(
    path: Path,
    variables: dict[str, Variable],
    name: str | None,
    wanted: Wanted,
    objects: list[str],
    polar: bool,
) -> Waveform:
    """Rohde & Schwarz's files say in the variable `Format` if their two columns are magnitude and phase."""
    lacking = not name and all(each.size < 2 for each in variables.values())
    if asked := [each for each in objects if lacking or each == re.split(r"\W", name or "")[0]]:
        raise InputError(
            f"{path}: {asked[0]} is a MATLAB object, such as a table, which only MATLAB can read; "
            "save the samples as a plain array"
        )
    waveform = choose_waveform(path, variables, name, wanted)
    if polar:
        from_polar(waveform.samples)
    return waveform


def format_mat(variables: dict[str, Any]) -> bytes:
    """A version 5 file, which every MATLAB and Octave reads. Vectors are columns."""
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, oned_as="column")
    # SciPy's description holds the date, which would make equal waveforms differ.
    return b"MATLAB 5.0 MAT-file, written by vldpd".ljust(116) + stream.getvalue()[116:]


def _entries(path: Path, header: bytes) -> Iterator[_Entry]:
    """A version 5 file's variables. SciPy is shown the start of each alone, since it cannot list past an object."""
    order, total = "<" if header.endswith(b"IM") else ">", 0
    with path.open("rb") as stream:
        stream.seek(HEADER_BYTES)
        while len(start := stream.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", start)
            place, following = stream.tell() - 8, stream.tell() + size
            start += stream.read(min(size, _START_BYTES))
            if kind == COMPRESSED_ELEMENT:
                start = zlib.decompressobj().decompress(start[8:], _START_BYTES)
                _, size = struct.unpack_from(f"{order}II", start)
            check_size(path, size_bytes=(total := total + size))
            if following > path.stat().st_size:
                raise InputError(f"{path}: ends before the length that it states; copy the whole file")
            flags, _, tag, length = struct.unpack_from(f"{order}4I", start, 16)
            if flags & 0xFF == _OBJECT_CLASS:
                # Its name follows its flags. A tag holds up to four bytes itself, with their count in its high half.
                spelt = start[28:][: tag >> 16] if tag >> 16 else start[32:][:length]
                yield _Entry(spelt.decode("latin-1"), (), "object")
            else:
                name, shape, kind = scipy.io.whosmat(io.BytesIO(header + start))[0]
                large = flags & _COMPLEX_FLAG and size > _SMALL_BYTES
                streamed = functools.partial(_stream_complex, path, place, order, shape) if large else None
                yield _Entry(name, shape, kind, size, streamed)
            stream.seek(following)


def _inflating(stream: IO[bytes]) -> Callable[[int], bytes]:
    inflater = zlib.decompressobj()

    def read(count: int) -> bytes:
        data = b""
        while len(data) < count and not inflater.eof:
            packed = inflater.unconsumed_tail or stream.read(1 << 16)
            data += (more := inflater.decompress(packed, count - len(data)))
            if not (packed or more or inflater.eof):
                raise ValueError("a variable is cut short")
        return data

    return read


def _stream_complex(path: Path, place: int, order: str, shape: tuple[int, ...]) -> Complex:
    """A complex array is stored as all its real parts, then its imaginary ones. SciPy would hold both, and the sum."""
    samples, tag = np.empty(math.prod(shape), np.complex128), struct.Struct(f"{order}II")
    with path.open("rb") as stream:
        stream.seek(place)
        read: Callable[[int], bytes] = stream.read
        if tag.unpack(read(8))[0] == COMPRESSED_ELEMENT:
            read = _inflating(stream)
            read(8)
        for _ in ("flags", "shape", "name"):
            kind, size = tag.unpack(read(8))
            read(0 if kind >> 16 else size + -size % 8)
        for rail in (samples.real, samples.imag):
            kind, size = tag.unpack(read(8))
            if size != rail.size * (word := np.dtype(order + _WORDS[kind])).itemsize:
                raise ValueError("a variable does not match its shape")
            for part in blocks(rail.size):
                rail[part] = np.frombuffer(read(rail[part].size * word.itemsize), word, rail[part].size)
            read(-size % 8)
        read(1)  # to the checksum
    return samples.reshape(shape, order="F")


def _parts(key: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The numeric arrays in nested structures and cells. SciPy gives objects and functions as subclasses."""
    if type(value) is not np.ndarray:
        return
    if is_numeric(value.dtype):
        yield key, Variable(value.shape, lambda: value)
    elif value.dtype.hasobject:
        for number, element in enumerate(value.ravel(order="F"), 1):
            if not value.dtype.names:
                yield from _parts(f"{key}{{{number}}}", element)
            for field in value.dtype.names or ():
                yield from _parts(f"{key}{f'({number})' * (value.size > 1)}.{field}", element[field])


def _read_hdf5(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    import h5py

    variables, objects, seen = {}, [], set()

    def visit(key: str, node: Any) -> None:
        if node in seen or node.attrs.get("MATLAB_empty"):  # an empty array stores its dimensions as its data
            return
        seen.add(node)
        kind = node.attrs.get("MATLAB_class")
        if "MATLAB_object_decode" in node.attrs:
            objects.append(key)
        elif isinstance(node, h5py.Group):
            for field in node:  # '#refs#' holds the contents of cells, and '#subsystem#' those of objects
                if not field.startswith("#") and isinstance(node.get(field, getlink=True), h5py.HardLink):
                    visit(f"{key}.{field}" if key else field, node[field])
        elif not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
            return
        elif (
            h5py.check_ref_dtype(node.dtype) is h5py.Reference
        ):  # a cell, or a field of an array of structures
            check_size(path, samples=node.size)
            owner, _, field = key.rpartition(".")
            for number, target in enumerate(np.ravel(node[()]), 1):
                if target:
                    visit(f"{key}{{{number}}}" if kind else f"{owner}({number}).{field}", node.file[target])
        elif is_numeric(node.dtype) and kind not in (b"char", b"logical", "char", "logical"):
            # HDF5 lists MATLAB's dimensions in reverse.
            variables[key] = Variable(node.shape[::-1], lambda: np.asarray(node[()]).T)

    with h5py.File(path, "r") as file:
        visit("", file)
        layout = file.get("Format")
        polar = (
            isinstance(layout, h5py.Dataset)
            and layout.size == 5
            and not (layout.is_virtual or layout.external)
        )
        polar = polar and layout[()].ravel().tolist() == list(b"polar")
        return _chosen(path, variables, name, wanted, objects, polar)

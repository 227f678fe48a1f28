"""NumPy's .npy and .npz files. Headers are checked before any data is read, and nothing is unpickled."""

import functools
import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from vldpd.model.arrays import Complex, Real
from vldpd.model.captures.variables import Variable, choose_waveform, is_numeric
from vldpd.model.captures.waveform import Wanted, Waveform
from vldpd.model.errors import InputError


def read_npy(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    variable = _variable(lambda: path.open("rb"))
    if variable is None:
        raise InputError(f"{path}: holds Python objects or text, not numbers; save a plain complex array")
    if name and name not in ("1", "2", "iqiq"):
        raise InputError(f"{path}: holds one unnamed waveform; leave out ':{name}'")
    return choose_waveform(path, {"": variable}, name, wanted)


def read_npz(path: Path, name: str | None, wanted: Wanted) -> Waveform:
    with zipfile.ZipFile(path) as archive:
        members = {
            member.removesuffix(".npy"): _variable(functools.partial(archive.open, member))
            for member in archive.namelist()
            if member.endswith(".npy")
        }
        if not members:
            raise InputError(f"{path}: is a ZIP archive with no NumPy array; unpack it")
        return choose_waveform(path, {key: found for key, found in members.items() if found}, name, wanted)


def format_npy(samples: Complex | Real) -> bytes:
    stream = io.BytesIO()
    np.save(stream, samples)
    return stream.getvalue()


def format_npz(variables: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.savez(stream, **variables)
    return stream.getvalue()


def _variable(open_stream: Callable[[], IO[bytes]]) -> Variable | None:
    """The array in an .npy stream, or None if it is not numeric."""

    def load() -> NDArray[Any]:
        with open_stream() as stream:
            array = npy.read_array(stream, allow_pickle=False)
            if (rest := stream.read(len(npy.MAGIC_PREFIX))) and rest != npy.MAGIC_PREFIX:
                raise ValueError("its header does not match its length")
            return array

    with open_stream() as stream:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(stream)
    return Variable(shape, load) if is_numeric(dtype) else None

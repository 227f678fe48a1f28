"""Choosing the waveform among a file's named arrays, and making complex samples of it."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vldpd.model.arrays import Complex
from vldpd.model.captures import labels
from vldpd.model.captures.axes import rises_evenly, without_axis
from vldpd.model.captures.waveform import BLOCK, Wanted, Waveform, check_size, from_components
from vldpd.model.errors import InputError, suggestion


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file. It is loaded only once its declared shape has passed the size limit."""

    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    sample_rate: float | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Whether `dtype` holds numbers, or records of them."""
    return all(dtype[name].kind in "iuf" for name in dtype.names) if dtype.names else dtype.kind in "iufc"


def choose_waveform(
    path: Path, variables: Mapping[str, Variable], name: str | None, wanted: Wanted
) -> Waveform:
    """The variable `name`, or the pair 'I,Q'. With no name, the only one that could be a waveform.

    A last ':1' or ':2' picks a column of a complex matrix, and ':iqiq' takes a real vector's values in turns.
    The name of a MATLAB structure or cell stands for the only waveform in it.
    """
    in_turns = False
    if name and name not in variables and (ending := re.fullmatch(r"(?:(.*):)?([12]|iqiq)", name)):
        name, in_turns = ending[1], ending[2] == "iqiq"
        wanted = replace(wanted, real=True) if in_turns else replace(wanted, side=int(ending[2]) - 1)

    def load(key: str) -> NDArray[Any]:
        if key not in variables:
            cure = suggestion(key, variables) if variables else "save the samples as a plain numeric array"
            raise InputError(f"{path}: has no numeric variable {key!r}; {cure}")
        variable = variables[key]
        check_size(path, samples=max((*variable.shape, variable.size // 3)) // (1 + in_turns))
        return variable.load()

    vectors = [key for key, variable in variables.items() if variable.size > 1] or list(variables)
    if name and (inside := [key for key in vectors if key.startswith((f"{name}.", f"{name}{{", f"{name}("))]):
        name, vectors = None, inside
    chosen = name or _only_waveform(path, vectors, load, wanted)
    keys = [chosen] if chosen in variables else [key.strip() for key in chosen.split(",")]
    if len(keys) == 1:
        waveform = _from_array(f"{path}:{chosen}" if chosen else str(path), load(chosen), wanted, in_turns)
    else:
        parts = [load(key).squeeze() for key in keys]
        if len(parts) != 2 or any(p.dtype.kind not in "iuf" or p.shape != (parts[0].size,) for p in parts):
            raise InputError(f"{path}: {chosen} are not two real vectors of one length; pass I and Q")
        waveform = Waveform(from_components(*parts))

    scalars = {
        key.rpartition(".")[2]: float(value.item())
        for key, variable in variables.items()
        if variable.size == 1 and (value := variable.load()).dtype.kind in "iuf"
    }
    labels.check_time_domain(path, scalars)
    # Rohde & Schwarz's files have a clock for each channel.
    own = variables[keys[0]].sample_rate or scalars.get(chosen.removesuffix("Data") + "Clock_Hz")
    rates = {own} if own else {labels.stated_rate(*each) for each in scalars.items()} - {None}
    notes = (f"{path}: read {chosen} of its {len(vectors)} arrays",) if not name and len(vectors) > 1 else ()
    return replace(
        waveform, sample_rate=rates.pop() if len(rates) == 1 else None, notes=notes + waveform.notes
    )


def _from_array(what: str, array: NDArray[Any], wanted: Wanted, in_turns: bool) -> Waveform:
    array = np.atleast_1d(array.squeeze())
    real = array.dtype.kind in "iuf"
    if in_turns:
        if not real or array.ndim != 1 or array.size % 2:
            raise InputError(f"{what}: is not one real vector of an even length; leave out ':iqiq'")
        return Waveform(_to_samples(array.reshape(-1, 2), what))
    if not real and array.ndim == 2 and min(array.shape) == 2:
        if wanted.side is None:
            raise InputError(f"{what}: holds two waveforms side by side; pass {what}:1 or {what}:2")
        array = (array.T if array.shape[1] == 2 else array)[wanted.side].copy()
    if real and array.ndim == 1:
        if not wanted.real:
            raise InputError(
                f"{what}: is a real array of shape {array.shape}; save one complex vector, or I and Q as two "
                f"columns, or pass {what}:iqiq if they take turns"
            )
        return Waveform(from_components(array, 0), real=True)
    waveform = Waveform(_to_samples(array, what))
    if real and min(array.shape) == 2:
        return without_axis(what, waveform, wanted, "save them as one complex vector")
    return waveform


def _only_waveform(
    path: Path, vectors: list[str], load: Callable[[str], NDArray[Any]], wanted: Wanted
) -> str:
    if len(vectors) == 1:
        return vectors[0]
    choices = [f"{vectors[i]},{vectors[q]}" for i, q in labels.iq_pairs(vectors)]

    def holds_both(array: NDArray[Any]) -> bool:
        return array.dtype.kind in "cV" or (array.ndim == 2 and min(array.shape) == 2)

    choices += [key for key in vectors if holds_both(load(key).squeeze())]
    choices = choices or [key for key in vectors if not labels.is_axis(key)] * wanted.real
    if not choices:
        found = f" among {', '.join(vectors[:8])}" if vectors else ""
        raise InputError(
            f"{path}: has no complex waveform{found}; save one, or name two real vectors, as {path}:I,Q"
        )
    if len(choices) > 1:
        specs = " or ".join(f"{path}:{choice}" for choice in choices[:8])
        raise InputError(f"{path}: holds several waveforms; pass {specs}")
    return choices[0]


def _to_samples(array: NDArray[Any], what: str) -> Complex:
    """From a complex vector, I and Q as two rows or columns, or records with both fields. No copy if none is needed."""
    if array.dtype.names and array.ndim == 1:
        fields = array.dtype.names
        pairs = labels.iq_pairs(fields) or ([(0, 1)] if fields in (("r", "i"), ("f0", "f1")) else [])
        if pairs == [(0, 1)] and array.dtype == [(field, float) for field in fields[:2]]:
            return np.require(array, requirements=["C", "W"]).view(np.complex128)
        if len(pairs) == 1:
            return from_components(*(array[fields[k]] for k in pairs[0]))
    elif array.dtype.kind == "c" and array.ndim == 1:
        return np.require(array, np.complex128, ["C", "W"])
    elif array.dtype.kind in "iuf" and array.ndim == 2:
        table = array if array.shape[1] == 2 or array.shape[1] < array.shape[0] != 2 else array.T
        if table.shape[1] == 2 or (table.shape[1] == 3 and rises_evenly(table[:BLOCK, 0])):
            return np.require(table[:, -2:], np.float64, ["C", "W"]).view(np.complex128)[:, 0]
    kind = "real" if array.dtype.kind in "iuf" else array.dtype
    raise InputError(
        f"{what}: is a {kind} array of shape {array.shape}; save one complex vector, or I and Q as two columns"
    )

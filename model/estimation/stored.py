"""A PA model as files: a JSON document for its functions, and named arrays for its numbers and its captures."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from vldpd.model.analysis.bands import WHOLE, Band
from vldpd.model.arrays import Matrix, as_waveform
from vldpd.model.errors import InputError
from vldpd.model.estimation.basis import Function
from vldpd.model.estimation.pa_model import KeptCapture, PaModel
from vldpd.model.estimation.waves import LEVELS
from vldpd.model.files import format_document, read_document
from vldpd.model.fitting.pairs import Pair

VERSION = 1
Positive = Annotated[float, msgspec.Meta(gt=0)]
Name = Annotated[str, msgspec.Meta(pattern=r"^[a-z1](?:[a-z'*|]| \d{1,4}(?:\.\d+)?){0,60}$")]


@dataclass(frozen=True)
class _StoredRecord:
    rows: tuple[int, int]
    seen: Band
    weight: Positive


@dataclass(frozen=True)
class _StoredModel:
    peak: Positive
    gain: tuple[float, float]
    records: tuple[_StoredRecord, ...]
    functions: tuple[tuple[Name, Name, Annotated[int, msgspec.Meta(ge=-4096, le=4096)]], ...]


def stored_pa_model(model: PaModel) -> tuple[str, dict[str, Matrix]]:
    gain, arrays = complex(model.gain), {"weights": model.weights, "draws": model.draws, "curve": model.curve}
    for k, each in enumerate(model.records):
        parts = {"x": each.pair.x, "y": each.pair.y, "residual": each.residual_density}
        arrays |= {f"capture{k}_{name}": values for name, values in parts.items()}
    stored = _StoredModel(
        model.peak,
        (gain.real, gain.imag),
        tuple(
            _StoredRecord((r.pair.rows.start, r.pair.rows.stop), r.pair.seen, r.weight) for r in model.records
        ),
        tuple((each.factor, each.source, each.delay) for each in model.functions),
    )
    document = msgspec.to_builtins(stored, enc_hook=lambda number: number.item())
    return format_document("amplifier", VERSION, document), arrays


def stored_pair(arrays: Mapping[str, Matrix], name: str, rows: tuple[int, int], seen: Band = WHOLE) -> Pair:
    x, y = (as_waveform(arrays[f"{name}_{side}"], name) for side in "xy")
    if not 0 <= rows[0] < rows[1] <= len(x) == len(y):
        raise ValueError(f"the length of {name} is not the one on record")
    return Pair(x, y, range(*rows), seen)


def load_pa_model(path: Path, arrays: Mapping[str, Matrix]) -> PaModel:
    """A fault of the `arrays` is a ValueError or a KeyError, for the caller to name their file."""
    try:
        stored = msgspec.convert(read_document(path, "amplifier", VERSION), _StoredModel)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}; restore it, or run `vldpd fit` again") from None
    weights, curve = (as_waveform(arrays[name], name) for name in ("weights", "curve"))
    draws, count = np.asarray(arrays["draws"], np.complex128), len(stored.functions)
    records = tuple(
        KeptCapture(
            stored_pair(arrays, f"capture{k}", r.rows, r.seen), arrays[f"capture{k}_residual"], r.weight
        )
        for k, r in enumerate(stored.records)
    )
    densities = all(r.residual_density.ndim == 1 and np.all(r.residual_density > 0) for r in records)
    if not (
        densities and len(weights) == count and draws.shape[1:] == (count,) and len(curve) == len(LEVELS)
    ):
        raise ValueError("its PA model is not the one on record")
    functions = tuple(Function(*each) for each in stored.functions)
    model = PaModel(functions, weights, draws, curve, stored.peak, complex(*stored.gain), records)
    try:
        with np.errstate(all="raise", under="ignore"):
            model.apply(np.zeros(1, np.complex128))
    except (ValueError, TypeError, KeyError, IndexError, ArithmeticError) as error:
        raise InputError(
            f"{path}: unknown function ({error}); restore it, or run `vldpd fit` again"
        ) from None
    return model

"""Saving a design to its folder and loading it again, so that each step can run as a separate command."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from vldpd.designing.scoring import scored
from vldpd.inputs.from_plant import rebuilt_transmitter
from vldpd.model.analysis.bands import WHOLE, Band
from vldpd.model.analysis.metrics import Score
from vldpd.model.arrays import Complex, Matrix
from vldpd.model.captures.receiver_faults import Calibration
from vldpd.model.errors import InputError
from vldpd.model.estimation.earlier import EarlierModel, Overdrive
from vldpd.model.estimation.pa_model import PaModel
from vldpd.model.estimation.predict import Uncertainty
from vldpd.model.estimation.stored import load_pa_model, stored_pa_model, stored_pair
from vldpd.model.files import format_document, read_document
from vldpd.model.fitting.guards import BackOff
from vldpd.model.fitting.pairs import Pair
from vldpd.model.form.compensator import Compensator, load_model
from vldpd.model.form.levels import Levels
from vldpd.model.plan import load_plan
from vldpd.model.remarks import Remarks
from vldpd.outputs.stated import StatedFigures, reported_figures, with_stated_figures
from vldpd.records.characterization import Characterization
from vldpd.records.design import DesignRecord, FrontierPoint, Measured, PowerSearch
from vldpd.records.settings import Settings, load_settings

SETTINGS, MODEL, PLAN = "settings.toml", "model.json", "plan.json"
_CHARACTERIZATION, _SIGNALS, _PA_MODEL = "problem.json", "signals.npz", "amplifier.json"
_PREVIOUS = "previous"  # the design before the last `refine`
# Version 1 ended at `previous_score`, and had only the training and trial signals. Version 2 ended at `power`. The
# PA model of both was an `EarlierModel`, whose errors counted with these factors in a figure and in its range.
VERSION = 3
_EARLIER_FACTORS, _EARLIER_ENDS = np.array([[1.7], [1.3], [3.8], [1.0]]), (0.25, 1.8)


@dataclass(frozen=True)
class _StoredBackOff:
    rows: tuple[int, int]
    level: float
    bare_aclr_db: float


@dataclass(frozen=True)
class _StoredCharacterization:
    kind: Literal["transmitter", "plant", "capture"]
    default_structure: Literal["paper", "auto"]
    gain: tuple[float, float]
    levels: Levels
    training_rows: tuple[int, int]
    trial_rows: tuple[int, int]
    stand_in_error_db: float | None  # the PA model's
    remarks: Remarks
    frontier: tuple[FrontierPoint, ...]
    noisy: bool
    previous_score: Score | None
    overdrive: Overdrive | None = None
    has_doubts: bool = False
    back_off: tuple[_StoredBackOff, ...] = ()
    leaks: bool = True
    bare_measured: bool = True
    seen: Band = WHOLE
    calibration: Calibration | None = None
    power: PowerSearch | None = None
    has_posterior: bool = False
    range_ends: tuple[float, float] | None = None
    figures: StatedFigures | None = None


def _stored_rows(stored: _StoredCharacterization) -> dict[str, tuple[int, int]]:
    """By the name that each pair has in the file of signals."""
    back_off = {f"back_off{k}": each.rows for k, each in enumerate(stored.back_off)}
    return {"training": stored.training_rows, "trial": stored.trial_rows, **back_off}


def fit_files(design: DesignRecord) -> dict[str, str | bytes]:
    """What `vldpd fit` writes: all that the later steps need."""
    pa = design.pa
    training, trial = pa.training, pa.trial
    stored = _StoredCharacterization(
        pa.kind,
        pa.default_structure,
        (pa.gain.real, pa.gain.imag),
        pa.levels,
        (training.rows.start, training.rows.stop),
        (trial.rows.start, trial.rows.stop),
        pa.model_error_db,
        pa.remarks,
        design.frontier,
        pa.noisy,
        design.previous.score if design.previous else None,
        pa.model.beyond if isinstance(pa.model, EarlierModel) else None,
        pa.uncertainty is not None,
        tuple(
            _StoredBackOff((b.ideal.rows.start, b.ideal.rows.stop), b.level, b.bare_aclr_db)
            for b in pa.back_off
        ),
        pa.leaks,
        pa.bare_measured,
        pa.seen,
        pa.calibration,
        design.power,
        isinstance(pa.model, PaModel),
        pa.uncertainty.ends if pa.uncertainty else None,
        StatedFigures.of(design),
    )
    signals = io.BytesIO()
    pairs = dict(zip(_stored_rows(stored), (training, trial, *(b.ideal for b in pa.back_off)), strict=True))
    arrays: dict[str, Any] = {
        f"{name}_{side}": getattr(pair, side) for name, pair in pairs.items() for side in "xy"
    }
    if pa.uncertainty:
        arrays["doubts"] = pa.uncertainty.spectra
    files: dict[str, str | bytes] = {
        SETTINGS: design.settings.to_toml(),
        MODEL: design.model.to_json(),
        _CHARACTERIZATION: format_document("problem", VERSION, json.loads(msgspec.json.encode(stored))),
    }
    if isinstance(pa.model, PaModel):
        files[_PA_MODEL], more = stored_pa_model(pa.model)
        arrays |= more
    elif pa.model:
        files[_PA_MODEL] = pa.model.inside.to_json()
    np.savez(signals, **arrays)
    files[_SIGNALS] = signals.getvalue()
    if design.previous:
        earlier = design.previous.design
        for name, content in {**fit_files(earlier), PLAN: earlier.plan.to_json()}.items():
            files[f"{_PREVIOUS}/{name}"] = content
    return files


def fit_names(*, captured: bool) -> list[str]:
    """The files that any fit will write."""
    return [SETTINGS, MODEL, _CHARACTERIZATION, _SIGNALS, *[_PA_MODEL] * captured]


def folder_settings(folder: Path) -> Settings:
    """The defaults, for a folder that holds only a plan."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; give the one that `vldpd run` or `vldpd fit` wrote")
    return load_settings(folder / SETTINGS) if (folder / SETTINGS).exists() else Settings()


@contextmanager
def _signals(folder: Path) -> Iterator[Mapping[str, Matrix]]:
    path = folder / _SIGNALS
    try:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as signals:
            yield signals
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if isinstance(error, InputError) and _PA_MODEL in str(error):
            raise
        raise InputError(f"{path}: cannot read ({error}); restore it, or run `vldpd fit` again") from None


def _pairs(signals: Mapping[str, Matrix], stored: _StoredCharacterization) -> list[Pair]:
    return [stored_pair(signals, name, rows) for name, rows in _stored_rows(stored).items()]


def _uncertainty(signals: Mapping[str, Matrix], stored: _StoredCharacterization) -> Uncertainty | None:
    if not stored.has_doubts:
        return None
    found = Uncertainty(signals["doubts"].astype(float), stored.range_ends or _EARLIER_ENDS)
    return found if stored.range_ends else replace(found, spectra=_EARLIER_FACTORS * found.spectra)


def _read_characterization(folder: Path) -> _StoredCharacterization:
    path = folder / _CHARACTERIZATION
    if not path.exists():
        raise InputError(f"{folder}: holds no fit; run `vldpd fit` or `vldpd run` into it first")
    try:
        return msgspec.convert(read_document(path, "problem", VERSION), _StoredCharacterization)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}; restore it, or run `vldpd fit` again") from None


def stored_signal(folder: Path) -> Complex | None:
    """The stimulus that the design was scored on, if the folder still has it."""
    if not ((folder / _CHARACTERIZATION).exists() and (folder / _SIGNALS).exists()):
        return None
    with _signals(folder) as signals:
        return _pairs(signals, _read_characterization(folder))[1].x


def load_fit(folder: Path) -> tuple[Settings, Characterization, Compensator, tuple[FrontierPoint, ...]]:
    settings, stored = folder_settings(folder), _read_characterization(folder)
    model: PaModel | EarlierModel | None = None
    with _signals(folder) as signals:
        (training, trial, *lower), uncertainty = _pairs(signals, stored), _uncertainty(signals, stored)
        if stored.has_posterior:
            model = load_pa_model(folder / _PA_MODEL, signals)
    if model is None and stored.stand_in_error_db is not None:
        model = EarlierModel(load_model(folder / _PA_MODEL), stored.overdrive)
    pa = Characterization(
        stored.kind,
        complex(*stored.gain),
        stored.levels,
        training,
        trial,
        stored.remarks,
        rebuilt_transmitter(settings) if stored.kind == "transmitter" else None,
        model,
        stored.stand_in_error_db,
        stored.default_structure,
        stored.noisy,
        uncertainty,
        tuple(BackOff(pair, b.level, b.bare_aclr_db) for pair, b in zip(lower, stored.back_off, strict=True)),
        stored.leaks,
        stored.bare_measured,
        stored.seen,
        stored.calibration,
    )
    return settings, pa, load_model(folder / MODEL), stored.frontier


def load_record(folder: Path) -> DesignRecord:
    """The design that `vldpd run` or `Design.write` left in a folder."""
    settings, pa, model, frontier = load_fit(folder)
    stored = _read_characterization(folder)
    design = replace(scored(pa, settings, model, load_plan(folder / PLAN), frontier), power=stored.power)
    design = with_stated_figures(design, stored.figures, reported_figures(folder))
    if (measured := stored.previous_score) and (folder / _PREVIOUS).is_dir():
        return replace(design, previous=Measured(load_record(folder / _PREVIOUS), measured))
    return design

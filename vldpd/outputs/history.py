"""A design's history in its folder, so that settings.toml repeats the run.

rounds/N holds the Nth round of `refine`: the settings and the plan that played, and the capture. rounds/0 holds
the first captures, if they came as arrays. measured.json holds the figures of each core that played.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from vldpd.designing.measured import as_measured
from vldpd.designing.replay import history_of
from vldpd.model.arrays import Matrix
from vldpd.model.captures import read_waveform
from vldpd.model.captures.numpy_files import format_npz
from vldpd.model.errors import InputError
from vldpd.model.files import format_document, read_document
from vldpd.model.plan import load_plan
from vldpd.outputs.folder import PLAN, SETTINGS
from vldpd.records.design import DesignRecord
from vldpd.records.history import History, MeasuredCore, PastRound
from vldpd.records.settings import Provenance, Settings, load_settings

CAPTURE, _SIDES = "capture.npz", ("pa_input", "pa_output")
_FLAGS = {"drifted": False, "learnt": True, "looped": False}  # of a round, with their defaults
_CAPTURE_VERSION = 2  # version 1 had only the first flag
_MEASURED, _MEASURED_VERSION = "measured.json", 1
_CALIBRATION = "rounds/0/calibration.npz"


def _sides(path: Path) -> tuple[str, ...]:
    return tuple(f"{path}:{side}" for side in _SIDES)


def _first(number: int) -> str:
    return f"rounds/0/capture{number + 1 if number else ''}.npz"


def naming_captures(paths: Sequence[Path]) -> dict[str, Any]:
    """The settings that name these files of `capture_file` as a design's first captures."""
    inputs, outputs = zip(*map(_sides, paths), strict=True)
    more = {"more_inputs": tuple(inputs[1:]) or None, "more_outputs": tuple(outputs[1:]) or None}
    return {"pa_input": inputs[0], "pa_output": outputs[0], **more}


def _naming_first(folder: Path, count: int) -> dict[str, Any]:
    return naming_captures([folder / _first(k) for k in range(count)])


def capture_file(x: Matrix, y: Matrix, **flags: bool | None) -> bytes:
    """Its first member marks the file as vldpd's."""
    sides = {name: each.astype(np.complex128) for name, each in zip(_SIDES, (x, y), strict=True)}
    marks = {name: complex(bool(flags.get(name, default))) for name, default in _FLAGS.items()}
    return format_npz({"vldpd_version": _CAPTURE_VERSION, **sides, **marks})


def round_files(taken: PastRound, place: Path) -> dict[str, str | bytes]:
    return {
        SETTINGS: taken.settings.to_toml(place),
        PLAN: taken.plan.to_json(),
        CAPTURE: capture_file(
            taken.stimulus, taken.pa_output, **{name: getattr(taken, name) for name in _FLAGS}
        ),
    }


def _read_capture(path: Path) -> tuple[Matrix, Matrix]:
    x, y = (read_waveform(f"{path}:{side}").samples for side in _SIDES)
    return x, y if y.imag.any() else y.real


def history_files(design: DesignRecord, folder: Path) -> dict[str, str | bytes]:
    """settings.toml for this folder, and the captures that it names there."""
    history, settings = history_of(design), design.settings
    files: dict[str, str | bytes] = {}
    if history.captures:
        files |= {_first(k): capture_file(*each) for k, each in enumerate(history.captures)}
        settings = settings.updated(**_naming_first(folder, len(history.captures)))
    if history.calibration:
        files[_CALIBRATION] = capture_file(*history.calibration)
        settings = settings.updated(calibration=_sides(folder / _CALIBRATION))
    places = [f"rounds/{number + 1}" for number in range(len(history.rounds))]
    for place, taken in zip(places, history.rounds, strict=True):
        files |= {f"{place}/{name}": content for name, content in round_files(taken, folder / place).items()}
    if history.rounds:
        cores = json.loads(msgspec.json.encode(history.measured))
        files[_MEASURED] = format_document("measured", _MEASURED_VERSION, {"cores": cores})
    record = Provenance(
        tuple(str(folder / place) for place in places), history.from_python, history.simulated
    )
    return {**files, SETTINGS: replace(settings, history=record).to_toml(folder)}


def _load_round(place: Path) -> PastRound:
    if not place.is_dir():
        raise InputError(f"{place}: no such folder; restore it, or remove `rounds` from the design file")
    x, y = _read_capture(place / CAPTURE)
    with np.load(place / CAPTURE, allow_pickle=False) as stored:
        drifted, learnt, looped = (bool(stored.get(name, default)) for name, default in _FLAGS.items())
    return PastRound(load_settings(place / SETTINGS), load_plan(place), x, y, drifted, learnt, looped or None)


def load_measured(folder: Path) -> tuple[MeasuredCore, ...]:
    """Earlier releases wrote no such file."""
    if not (path := folder / _MEASURED).exists():
        return ()
    try:
        cores = read_document(path, "measured", _MEASURED_VERSION).get("cores")
        return msgspec.convert(cores, tuple[MeasuredCore, ...])
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {error}; restore it, or remove it") from None


def load_rounds(settings: Settings) -> tuple[PastRound, ...]:
    return tuple(_load_round(Path(place)) for place in settings.history.rounds)


def with_history(design: DesignRecord, folder: Path) -> DesignRecord:
    """A loaded design with its history in memory, so that it can be written to any folder."""
    settings, captures = design.settings, []
    count = 1 + len(settings.amplifier.more_inputs or ())
    if all(getattr(settings.amplifier, key) == name for key, name in _naming_first(folder, count).items()):
        captures = [_read_capture(folder / _first(k)) for k in range(count)]
        settings = settings.updated(**dict.fromkeys(_naming_first(folder, count)))
    calibration = None
    if settings.receiver.calibration == _sides(folder / _CALIBRATION):
        calibration, settings = _read_capture(folder / _CALIBRATION), settings.updated(calibration=None)
    rounds, known = load_rounds(settings), settings.history
    measured = load_measured(folder) if rounds else ()
    history = History(tuple(captures), rounds, known.from_python, calibration, measured, known.simulated)
    return as_measured(replace(design, settings=replace(settings, history=Provenance()), history=history))

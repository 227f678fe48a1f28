"""Where a study's amplifier comes from, and how to tell that it has changed."""

import hashlib
import os
import secrets
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from vldpd.inputs.from_capture import characterize_captures
from vldpd.inputs.from_settings import characterize
from vldpd.inputs.receiver import calibration_arrays
from vldpd.live.loop import characterize_any_plant
from vldpd.model.arrays import Complex, as_waveform
from vldpd.model.captures import files_of
from vldpd.model.errors import InputError
from vldpd.model.fitting.inverse import Plant
from vldpd.records.characterization import Characterization
from vldpd.records.settings import SECTION_OF, Amplifier, Settings
from vldpd.studies.grid import Grid, keys_of

_SIMULATED = {  # what each of these sections of the settings applies to
    "transmitter": "the paper's transmitter",
    "stimulus": "the paper's transmitter and the named amplifiers",
    "bench": "the named amplifiers",
}


def _digest(*signals: Complex) -> list[str]:
    return [hashlib.sha256(each.tobytes()).hexdigest() for each in signals]


def names_files(amplifier: Amplifier) -> bool:
    return any(name is not None for name in (amplifier.dataset, amplifier.pa_input, amplifier.pa_output))


@dataclass(frozen=True)
class Named:
    """The files that the settings name, or else the transmitter."""

    calibrated = None

    def fingerprint(self, settings: Settings) -> list[Any]:
        """A hash of the files, so that a change in any of them is noticed."""
        if absent := [spec for spec in settings.paths() if not files_of(spec)]:
            raise InputError(f"{absent[0]}: no such file or data set; check the path")
        files = sorted(file for spec in settings.paths() for file in files_of(spec))
        found = []
        for file in files:
            with file.open("rb") as stream:
                found.append(hashlib.file_digest(stream, "sha256").hexdigest())
        return found

    def pose(self, settings: Settings) -> tuple[Settings, Characterization]:
        return characterize(settings)


@dataclass(frozen=True, eq=False)
class Arrays:
    pa_input: Complex
    pa_output: Complex
    bypassed: tuple[Complex, Complex] | None = None  # a calibration
    calibrated = None

    def fingerprint(self, settings: Settings) -> list[Any]:
        return _digest(self.pa_input, self.pa_output, *self.bypassed or ()) + Named().fingerprint(settings)

    def pose(self, settings: Settings) -> tuple[Settings, Characterization]:
        return characterize_captures([(self.pa_input, self.pa_output)], settings, bypassed=self.bypassed)


@dataclass(eq=False)
class Live:
    """An amplifier given as a callable. It may have changed since the last run, so stored work is never
    reused.

    Each instance serves one characterization, after which `calibrated` is that characterization's plant.
    """

    plant: Plant
    stimulus: Complex
    calibrated: Plant | None = None
    _nonce: str = field(default_factory=secrets.token_hex)

    def fingerprint(self, settings: Settings) -> list[Any]:
        return [self._nonce]

    def pose(self, settings: Settings) -> tuple[Settings, Characterization]:
        settings, pa = characterize_any_plant(self.plant, self.stimulus, settings)
        self.calibrated = pa.plant
        return settings, pa


Source = Named | Arrays | Live


def find_source(
    plant: Plant | None, stimulus: ArrayLike | None, keywords: dict[str, Any]
) -> tuple[Source, dict[str, Any]]:
    """The amplifier that a Python call means, and the keywords that are settings."""
    keywords = dict(keywords)
    arrays = [
        as_waveform(keywords.pop(key), key)
        for key in ("pa_input", "pa_output")
        if not isinstance(keywords.get(key), str | os.PathLike | None)
    ]
    if len(arrays) == 1:
        raise InputError("a capture needs both pa_input and pa_output; give two arrays, or two files")
    if plant is None and stimulus is None:
        given = keywords.get("calibration")
        if not arrays or given is None or isinstance(given[0], str | os.PathLike):
            return (Arrays(arrays[0], arrays[1]) if arrays else Named()), keywords
        x, y = (
            as_waveform(each, "the calibration")
            for each in calibration_arrays(keywords.pop("calibration")) or ()
        )
        return Arrays(arrays[0], arrays[1], (x, y)), keywords
    if plant is None or stimulus is None or arrays:
        raise InputError("a plant needs a stimulus, and no capture; give plant and stimulus alone")
    return Live(plant, as_waveform(stimulus, "the stimulus")), keywords


def check_used(source: Source, grid: Grid) -> None:
    """Refuse to vary settings that this amplifier ignores: the plot would wrongly suggest that they do not
    matter.
    """
    files = any(names_files(p.settings.amplifier) for p in grid.points if not isinstance(p.settings, str))
    if files and not isinstance(source, Named):
        raise InputError("the amplifier is given both by files and in Python; keep one of the two")
    named = any(p.settings.bench.amplifier for p in grid.points if not isinstance(p.settings, str))
    if named and not isinstance(source, Named):
        raise InputError("the amplifier is given both by name and in Python; keep one of the two")
    unused = list(_SIMULATED) if files or not isinstance(source, Named) else ["transmitter"] * named
    for key in (key for axis in grid.axes for key in keys_of(axis)):
        if SECTION_OF[key] in unused:
            raise InputError(
                f"{key} applies only to {_SIMULATED[SECTION_OF[key]]}; "
                "to drive another amplifier harder, vary drive_db"
            )

"""The folder in which a live run stores each capture as it arrives.

NN/capture.npz is the NNth call, with the plan and the settings that played. settings.toml lists the captures that
passed their checks, as a design's own does, so `vldpd run` repeats the run from it.
"""

import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

from vldpd.model.arrays import Complex, Matrix
from vldpd.model.errors import InputError
from vldpd.model.files import check_folder, write_files
from vldpd.outputs.folder import SETTINGS
from vldpd.outputs.history import CAPTURE, capture_file, naming_captures, round_files
from vldpd.records.history import PastRound
from vldpd.records.settings import Provenance, Settings
from vldpd.sim.cache import cache_folder


class Journal:
    """A new folder run-N in `store`. With no `store` it is in vldpd's cache, and outlives only a run that stops."""

    def __init__(self, store: Path | None) -> None:
        self._store, self._passing = store or cache_folder() / "captures", store is None
        self.folder: Path | None = None
        self._count = 0
        self._first: list[Path] = []
        self._rounds: dict[int, str] = {}
        if store:
            check_folder(store)

    def open(self) -> Path:
        """The run's folder, which is made at first use."""
        for number in count(1):
            if self.folder:
                break
            try:
                (self._store / f"run-{number}").mkdir(parents=True)
                self.folder = self._store / f"run-{number}"
            except OSError as error:
                if not (self._store / f"run-{number}").exists():
                    raise InputError(
                        f"{self._store}: cannot store the captures there ({error.strerror}); give another store"
                    ) from None
        assert self.folder is not None
        return self.folder

    @property
    def _last(self) -> Path:
        return self.open() / f"{self._count:02}"

    def store_bare(self, played: Complex, answer: Matrix) -> Path:
        self._count += 1
        write_files({self._last / CAPTURE: capture_file(played, answer)})
        return self._last / CAPTURE

    def store_round(self, taken: PastRound) -> None:
        self._count += 1
        self._write_round(taken)

    def _write_round(self, taken: PastRound) -> None:
        write_files({self._last / name: content for name, content in round_files(taken, self._last).items()})

    def accept_bare(self, path: Path) -> None:
        self._first.append(path)

    def accept_round(self, taken: PastRound) -> None:
        """The last one stored, now that its use is known."""
        self._write_round(taken)
        self._rounds[self._count] = str(self._last)

    def write_settings(self, settings: Settings, simulated: bool) -> None:
        named = settings.updated(**naming_captures(self._first))
        history = Provenance(tuple(self._rounds.values()), simulated=simulated)
        write_files({self.open() / SETTINGS: replace(named, history=history).to_toml(self.folder)})

    @property
    def whereabouts(self) -> str | None:
        """For the message of a run that stopped."""
        if not self._count:
            return None
        replay = f", and `vldpd run {self.open() / SETTINGS}` designs from them" * bool(self._first)
        return f"the captures so far are in {self.folder}{replay}"

    def finish(self) -> None:
        """The design now holds the captures that it used."""
        if self.folder and (self._passing or not self._count):
            shutil.rmtree(self.folder, ignore_errors=True)

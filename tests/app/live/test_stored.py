"""A lab file and a live run's history, as version 1 of each. The samples in frozen/ are never rewritten."""

import json
import re
import tomllib
from pathlib import Path

import msgspec

from vldpd.instruments.lab import load_lab
from vldpd.outputs.history import load_measured, load_rounds
from vldpd.records.settings import load_settings

FROZEN = Path(__file__).parent / "frozen"


def test_a_lab_file_keeps_every_value():
    stored = tomllib.loads((FROZEN / "lab.toml").read_text())
    assert stored.pop("version") == 1
    assert msgspec.to_builtins(load_lab(FROZEN / "lab.toml")) == stored


def test_the_guides_lab_files_load(tmp_path):
    guide = (Path(__file__).parents[3] / "docs" / "guide-live.md").read_text(encoding="utf-8")
    rooms = []
    for text in re.findall(r"```toml\n(.*?)```", guide, re.DOTALL):
        (tmp_path / "lab.toml").write_text(text)
        rooms.append(load_lab(tmp_path / "lab.toml").power_room_db)
    assert rooms == [1, 1]


def test_measured_figures_and_their_rounds_open_whole():
    cores = load_measured(FROZEN / "history")
    stored = json.loads((FROZEN / "history" / "measured.json").read_text())["cores"]
    assert json.loads(msgspec.json.encode(cores)) == stored
    taken, _ = load_rounds(load_settings(FROZEN / "history" / "settings.toml"))
    assert (taken.drifted, taken.learnt, taken.looped) == (False, False, True)
    assert taken.plan.digest == cores[-1].plan_digest

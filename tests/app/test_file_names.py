"""Awkward names go through every command, and a write that fails says where."""

import os
import shutil
from pathlib import Path

import pytest

from support.amplifiers import band_limited, rapp
from support.commands import succeed, vldpd
from vldpd import load_plan
from vldpd.model.captures import read_waveform, write_waveform
from vldpd.records.settings import load_settings

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X = band_limited(2048, 0)
TINY = ("--structure", "mp", "--set", "memory=1", "--set", "degree=3", "--multipliers", 8)
LATIN = os.fsdecode("café".encode("latin-1"))


def test_two_files_with_names_that_are_not_utf_8(tmp_path, monkeypatch):
    (tmp_path / LATIN).mkdir()
    monkeypatch.chdir(tmp_path / LATIN)
    x, y = (f"data/{LATIN}_{side}_i.txt,data/{LATIN}_{side}_q.txt" for side in "xy")
    write_waveform(x, X)
    write_waveform(y, rapp(X))
    with Path(y.partition(",")[0]).open("a") as file:
        file.write("End of data\n")  # which draws a note that names the file
    succeed("run", "--pa-input", x, "--pa-output", y, *TINY, "--no-verify", "-o", LATIN)
    assert "caf%E9_y_i.txt" in Path(LATIN, "report.html").read_text()
    succeed("apply", LATIN, x, "-o", "u_i.txt,u_q.txt")
    assert (read_waveform("u_i.txt,u_q.txt").samples == load_plan(LATIN).apply(X)).all()

    monkeypatch.chdir(tmp_path)
    shutil.move(LATIN, "moved")
    settings = load_settings(Path("moved", LATIN, "settings.toml"))
    assert (read_waveform(settings.amplifier.pa_input).samples == X).all()


def test_a_design_file_names_two_files_from_its_own_folder(tmp_path):
    write_waveform(tmp_path / "100%AB/i.txt,q.txt", X)
    (tmp_path / "100%AB/i.txt").rename(tmp_path / "100%AB/x.txt")
    (tmp_path / "a.toml").write_text('[amplifier]\npa_input = "100%AB/x.txt,100%AB/q.txt"')
    settings = load_settings(tmp_path / "a.toml")
    assert (read_waveform(settings.amplifier.pa_input).samples == X).all()
    assert '"x.txt,q.txt"' in settings.to_toml(tmp_path / "100%AB")


@pytest.mark.parametrize(
    ("write", "named"),
    [
        (lambda path: path.write_bytes(b"core"), "/dev/full"),
        (lambda path: os.write(os.open(path, os.O_WRONLY), b"core"), "working file"),
    ],
)
def test_a_full_disk_is_named(write, named, monkeypatch):
    monkeypatch.setattr("vldpd.cli.studies.pick", lambda _: write(Path("/dev/full")))
    ran = vldpd("pick", "study", "best")
    assert ran.status == 2 and named in ran.err and "cannot write (No space left on device)" in ran.err

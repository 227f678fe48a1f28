"""A run replaces only what vldpd wrote, and its settings repeat it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, noise_like, rapp

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X = band_limited(2048, 1)
QUICK = ("--structure", "mp", "--multipliers", 3, "--bandwidth", 0.2, "--no-verify")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("signals.npz", x=X, y=rapp(X) + noise_like(X, 55, 0))


def run(*more):
    return commands.vldpd("run", "--pa-input", "signals.npz:x", "--pa-output", "signals.npz:y", *QUICK, *more)


def test_an_input_is_never_replaced():
    before = commands.contents(Path())
    refused = run("-o", ".")
    assert refused.status == 2 and "signals.npz: is an input" in refused.err
    assert commands.contents(Path()) == before


@pytest.mark.parametrize("name", ["model.json", "settings.toml", "report.html", "vldpd_core_tb.v"])
def test_a_strangers_file_is_never_replaced(name):
    Path("out").mkdir()
    Path("out", name).write_text("# mine\n")
    refused = run()
    assert refused.status == 2 and "not a file that vldpd wrote" in refused.err
    assert commands.contents(Path("out")) == {name: b"# mine\n"}


def test_an_edited_file_is_kept_under_another_name():
    assert run().status == 0
    edited = Path("out/vldpd_core.xdc").read_text() + "# mine\n"
    Path("out/vldpd_core.xdc").write_text(edited)
    assert "had been edited" in run().err
    assert Path("out/vldpd_core.edited-1.xdc").read_text() == edited


def test_the_settings_repeat_the_run_after_refine_and_after_a_move(tmp_path, monkeypatch):
    assert run().status == 0
    first = vldpd.load_plan("out")
    np.save("second.npy", rapp(first.apply(X)) + noise_like(X, 55, 1))
    commands.succeed(
        "refine",
        "out",
        "--stimulus",
        "signals.npz:x",
        "--pa-output",
        "second.npy",
        "--multipliers",
        12,
        "--no-verify",
    )
    refined = vldpd.load_plan("out")
    Path("second.npy").unlink()
    Path("moved/elsewhere").mkdir(parents=True)
    for name in ("out", "signals.npz"):
        shutil.move(name, "moved")
    monkeypatch.chdir("moved/elsewhere")
    commands.succeed("run", "../out/settings.toml", "--no-verify", "-o", "again")
    assert vldpd.load_plan("again") == refined != first


def test_too_many_samples_are_refused_at_once():
    refused = commands.vldpd("run", "--set", f"samples={1 << 24}")
    assert refused.status == 2 and "samples cannot be" in refused.err


def test_files_that_only_an_earlier_core_had_are_named():
    assert "earlier core" not in run("--tracking").err
    wide = commands.vldpd("verilog", "out", "--lanes", 2)
    assert "earlier core's vldpd_core_ad936x.v, vldpd_core_ad936x.tcl;" in wide.err
    fixed = run().err
    assert "vldpd_core.h," in fixed and "tracker/vldpd_core_description.c" in fixed and "ad936x" not in fixed

"""A bench's rates, words and faults, through the commands."""

from pathlib import Path

import numpy as np
import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, rapp, timed_error_db
from vldpd.model.captures import read_waveform, write_waveform

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X, FRESH = band_limited(4096, 1), band_limited(4096, 2)
QUICK = {"structure": "mp", "multipliers": 16, "sample_rate": 100e6, "bandwidth": 20e6}
FLAGS = ("--structure", "mp", "--multipliers", 16, "--bandwidth", 20e6, "--no-verify")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def true_error(plan, saturation=1.2):
    return timed_error_db(FRESH, rapp(plan.apply(FRESH), saturation))


def test_rates_come_from_the_files_and_a_calibration_stays_with_the_design():
    receiver = vldpd.Receiver(
        sample_rate=100e6, feedback_rate=125e6, snr_db=55, ripple_db=1, dc_db=-30, delay=7.7
    )

    def capture(name, y):
        write_waveform(name, receiver(y), sample_rate=125e6)

    write_waveform("x.npz", X, sample_rate=100e6)
    capture("y0.npz", X)
    capture("y.npz", rapp(X))
    said = commands.succeed(
        "run",
        "--pa-input",
        "x.npz",
        "--pa-output",
        "y.npz",
        "--calibration",
        "x.npz",
        "y0.npz",
        "--reloadable",
        *FLAGS,
    ).err
    assert (
        "from 1.25 times" in said
        and "1.00 dB of ripple" in said
        and "DC, at -30.0 dBc" in said
        and "warning" not in said
    )
    plan = vldpd.load_plan("out")
    assert true_error(plan) < -48 and not plan.apply(np.zeros(99)).any()

    Path("y0.npz").unlink()
    capture("later.npz", rapp(plan.apply(X), 1.0))
    commands.succeed("refit", "out", "--stimulus", "x.npz", "--pa-output", "later.npz")
    assert true_error(plan.loaded(vldpd.load_coefficients("out/refitted.json")), 1.0) < -45
    commands.succeed(
        "refine", "out", "--stimulus", "x.npz", "--pa-output", "later.npz", "--drifted", "--no-verify"
    )
    assert true_error(vldpd.load_plan("out"), 1.0) < -45 < true_error(plan, 1.0)


def test_a_calibration_in_python_is_written_with_the_design():
    receiver = vldpd.Receiver(snr_db=55, ripple_db=1)
    given = {"calibration": (X, receiver(X)), **QUICK}
    design = vldpd.design_from_capture(X, y := receiver(rapp(X)), **given)
    design.write("out")
    vldpd.load_design("out").write("copy")
    commands.succeed("run", "copy/settings.toml", "--no-verify", "-o", "again")
    study = vldpd.sweep({"input_bits": [16]}, pa_input=X, pa_output=y, folder="study", workers=0, **given)
    assert vldpd.load_plan("again") == design.plan == study.design(0).plan
    assert timed_error_db(FRESH, rapp(design.plan.apply(FRESH))) < -45


def test_no_figure_is_stated_for_a_band_that_was_never_seen():
    with pytest.warns(vldpd.VldpdWarning) as said:
        y = vldpd.Receiver(snr_db=55, bandwidth=0.26)(rapp(X))
        design = vldpd.design_from_capture(X, y, feedback_bandwidth=26e6, aclr_db=-45, **QUICK)
    assert "receiver is narrow" in str(said[0].message) and "too narrow" in design.shortfall
    assert design.bare.score.aclr_db is design.fixed.score.aclr_db is None and true_error(design.plan) < -45


def test_the_core_takes_the_dacs_own_words():
    words, y = np.round(16384 * X), vldpd.Receiver(snr_db=55)(rapp(X))
    assert any(
        "not the format's own" in each
        for each in vldpd.design_from_capture(words, y, **QUICK).pa.remarks.notes
    )
    design = vldpd.design_from_capture(words, y, full_scale=32768, **QUICK)
    codes = np.round(16384 * FRESH).view(float).reshape(-1, 2).astype(int)
    played = np.roll(design.plan.run(codes) @ [1, 1j], -design.plan.delay) / 16384
    assert error_db(FRESH[64:-64], rapp(played)[64:-64]) < -45
    with pytest.warns(vldpd.VldpdWarning, match="needs .* dB of headroom.*scale the stimulus down"):
        vldpd.design_from_capture(words, y, full_scale=np.abs(words.view(float)).max(), **QUICK)
    with pytest.raises(vldpd.InputError, match="full_scale is 1, but"):
        vldpd.design_from_capture(words, y, full_scale=1, **QUICK)

    design.write("out")
    write_waveform("fast.npz", words, sample_rate=200e6)
    assert "only at its own rate" in commands.succeed("apply", "out", "fast.npz", "-o", "a.wav").err
    np.save("x.npy", words)
    assert "warning" not in commands.succeed("apply", "out", "x.npy", "-o", "a.wv").err
    assert read_waveform("a.wv").sample_rate == 100e6


def test_inspect_says_what_a_capture_shows():
    np.save("both.npy", np.c_[X, vldpd.Receiver(snr_db=42, delay=5.25, dc_db=-35, drift_ppm=40)(rapp(X))])
    files = ("--pa-input", "both.npy", "--pa-output", "both.npy", "--bandwidth", 0.2)
    lines = commands.succeed("inspect", *files).out.splitlines()
    facts = {line[:15].strip(): line[15:].split() for line in lines}
    assert float(facts["noise"][0]) == pytest.approx(42, abs=1.5)
    assert float(facts["compression"][0]) == pytest.approx(
        -20 * np.log10(abs(rapp(np.full(9, abs(X).max()))[0]) / abs(X).max()), abs=0.2
    )
    assert float(facts["a perfect DPD"][1]) < float(facts["without DPD"][1]) - 10
    assert any("drift of" in line for line in lines) and any("receiver_faults" in line for line in lines)
    assert Path("inspection.html").read_text().count("<img") == 3 and not Path("out").exists()
    Path("mine.html").write_text("mine")
    assert commands.vldpd("inspect", *files, "-o", "mine.html").status == 2

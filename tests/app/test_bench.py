"""The simulated bench, from the command line."""

import re

import numpy as np
import pytest

import vldpd
from support.amplifiers import error_db
from support.commands import succeed
from support.commands import vldpd as command
from vldpd.model.captures import read_waveform

QUICK = ("--structure", "mp", "--multipliers", "8", "--set", "samples=4096", "--no-verify")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_first_run_needs_no_files_and_tells_the_truth():
    stated = re.search(r"fresh signal: EVM (\S+) dB", succeed("run", "--amplifier", "saleh", *QUICK).out)
    design, x = vldpd.load_design("out"), 0.95 * vldpd.ofdm(4096, seed=9)
    y = vldpd.amplifier("saleh")(design.plan.apply(x))[50:-50]
    true = error_db(design.pa.gain * x[50:-50], y)
    assert true < design.bare.score.evm_db - 10
    assert float(stated[1]) == pytest.approx(true, abs=8)
    assert (design.settings.amplifier.sample_rate, design.settings.amplifier.bandwidth) == (100e6, 20e6)


def test_a_capture_is_the_amplifier_and_the_receiver():
    succeed("stimulus", "--samples", 1000, "--peak", 100, "--sample-rate", 50e6, "-o", "x.npz")
    faults = ("--receiver", "delay=7", "--receiver", "gain_db=20", "--snr", 40)
    succeed("capture", "x.npz", "--amplifier", "doherty", "--drive", -40, *faults, "-o", "y.mat")
    y = read_waveform("y.mat")
    assert y.sample_rate == 50e6
    clean = 1000 * np.roll(vldpd.amplifier("doherty")(vldpd.ofdm(1000)), 7)
    assert error_db(clean, y.samples) == pytest.approx(-40, abs=0.5)

    succeed("capture", "x.npz", "--amplifier", "none", "--receiver", "feedback_rate=75e6", "-o", "y.mat")
    y = read_waveform("y.mat")
    assert (len(y.samples), y.sample_rate) == (1500, 75e6)
    assert "--drive" in succeed("capture", "x.npz", "--amplifier", "rapp", "-o", "y.mat").err


def test_each_waveform_meets_other_noise():
    noises = []
    for seed in (1, 2):
        succeed("stimulus", "--samples", 1000, "--seed", seed, "-o", "x.npy")
        succeed("capture", "x.npy", "--amplifier", "none", "-o", "y.npy")
        noises.append(np.load("y.npy") - np.load("x.npy"))
    assert abs(np.corrcoef(noises)[0, 1]) < 0.1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --amplifier dohrty", "did you mean 'doherty'"),
        ("run --amplifier rapp --pa-input x.npy --pa-output x.npy", "keep one of the two"),
        ("run --snr 40", "--amplifier"),
        ("sweep --amplifier rapp --vary delta=0.01,0.02", "only to the paper's transmitter"),
        ("capture x.npy -o y.npy --amplifier rapp --receiver dcdb=-30", "did you mean 'dc_db'"),
        ("capture x.npy -o y.npy --amplifier rapp --receiver delay=long", "delay cannot be"),
        ("stimulus -o y.npy --peak 0", "peak cannot be"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    np.save("x.npy", vldpd.ofdm(256))
    ran = command(*arguments.split())
    assert ran.status == 2
    assert cause in ran.err

"""Files for a signal generator: one period of the steady state, at the stimulus's level."""

import re
from pathlib import Path

import numpy as np
import pytest

import vldpd
from support.amplifiers import error_db
from support.commands import succeed
from support.commands import vldpd as command
from vldpd.model.captures import read_waveform, write_waveform
from vldpd.model.plan import Builder
from vldpd.model.plan import operations as op

X = vldpd.ofdm(2048)
QUICK = {"sample_rate": 100e6, "bandwidth": 20e6}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plan():
    return vldpd.design(
        vldpd.amplifier("wiener-hammerstein"), X, structure="mp", multipliers=12, **QUICK
    ).plan


def in_counts(plan, full_scale):
    vldpd.Plan(plan.graph, plan.output_bits, plan.full_scale * full_scale, plan.delay).save("plan.json")


def slow_plan():
    """It gives the mean of I over 4,096 samples as I, and Q as it was."""
    builder = Builder()
    i, q = (builder.node(name, op.Input(16)) for name in "iq")
    mean = builder.round("rounded", builder.node("mean", op.Follower(9, 9, 8, 3), i), 15, "floor")
    return vldpd.Plan(builder.finish([mean, q]), 16)


def reducing_plan():
    return vldpd.design(np.copy, X, papr_db=6, multipliers=12, **QUICK).plan


@pytest.mark.parametrize("make", [slow_plan, reducing_plan])
def test_a_looped_period_is_the_steady_state(make):
    plan, x = make(), 0.1 + 0.8 * np.roll(X, -np.argmax(np.abs(X)))  # the seam lies at the peak
    steady = plan.apply(np.tile(x, 50))[-2 * len(x) : -len(x)]
    assert (
        np.abs(plan.apply(x, loop=True) - steady).max() < 1e-4 < 1e-2 < np.abs(plan.apply(x) - steady).max()
    )


def test_a_period_may_be_shorter_than_the_memory(plan):
    assert np.array_equal(plan.apply(X[:2], loop=True), plan.apply(np.tile(X[:2], 200))[200:202])


def rms(x):
    return np.sqrt(np.mean(np.abs(x) ** 2))


def stated_rms(name):

    return 32767 * 10 ** (-float(re.search(rb"LEVEL OFFS:([^,]+)", Path(name).read_bytes())[1]) / 20)


@pytest.mark.parametrize("ending", [".wv", ".cs16", ".wav"])
def test_the_stimulus_and_its_predistortion_share_one_scale(plan, ending):
    plan.save("plan.json")
    for name in ("x.npy", "x" + ending):
        succeed("stimulus", "--samples", len(X), "-o", name)
    succeed("apply", "plan.json", "x.npy", "--loop", "--sample-rate", 100e6, "-o", "p" + ending)
    in_counts(plan, 32767 / 2)
    succeed("apply", "plan.json", "x" + ending, "--loop", "--sample-rate", 100e6, "-o", "q" + ending)
    x, p, q = (read_waveform(each + ending).samples for each in "xpq")
    assert np.abs(x).max() == pytest.approx(32767 / 2, abs=1)
    assert error_db(32767 / 2 * plan.apply(X, loop=True), p) < -75
    assert error_db(p, q) < -65
    if ending == ".wv":
        assert [stated_rms(each) for each in ("x.wv", "p.wv", "q.wv")] == pytest.approx(
            [rms(x)] * 3, rel=1e-4
        )
        assert rms(p) != pytest.approx(rms(x), rel=1e-3)


def test_a_stimulus_without_headroom_is_lowered_with_its_predistortion(plan):
    write_waveform("x.wv", np.round(32766 * X), sample_rate=100e6)
    in_counts(plan, 32766)
    assert "6.02 dB lower" in succeed("apply", "plan.json", "x.wv", "-o", "p.wv").err
    assert (
        "warning" not in succeed("apply", "plan.json", "x.wv", "-o", "p.wv", "--stimulus-output", "s.wv").err
    )
    s, p = (read_waveform(each).samples for each in ("s.wv", "p.wv"))
    assert error_db(32766 / 2 * X, s) < -75 and error_db(32766 / 2 * plan.apply(X), p) < -65
    assert stated_rms("p.wv") == stated_rms("s.wv") == pytest.approx(rms(s), rel=1e-4)
    for name in ("x.wv", "p.wv"):
        assert command("apply", "plan.json", "x.wv", "-o", "p.wv", "--stimulus-output", name).status == 2

"""The exported Verilog and the tracker in C, together."""

import subprocess

import numpy as np
import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, rapp

X, FRESH = band_limited(8192, 1, rms=0.22), band_limited(8192, 2, rms=0.22)
SMALL = {"structure": "table", "multipliers": 11, "memories": 8, "bandwidth": 0.2, "tracking": True}


def drifted(u):
    return rapp(u, 1.05) * np.exp(0.15j * np.abs(u) ** 2)


def true_db(design, image):
    plan = design.plan.loaded(image)
    return error_db(plan.reduced(FRESH), drifted(plan.apply(FRESH)))


@pytest.fixture(scope="module")
def design():
    return vldpd.design(rapp, X, **SMALL)


@pytest.mark.parametrize("bypassed", [False, True])
def test_it_follows_a_drift_and_starts_from_the_bypass(design, bypassed):
    receiver, played = vldpd.Receiver(snr_db=45, delay=-3000.4 if bypassed else 300.7, gain_db=40), []

    def feedback(u):
        played.append(u)
        return receiver(drifted(u))

    images = design.track(feedback, X, updates=6, bypassed=bypassed)
    start = design.plan.bypassing(design.plan.coefficients) if bypassed else design.plan.coefficients
    assert len(images) == len(played) == 6
    assert all(
        np.array_equal(u, design.plan.loaded(i).apply(X))
        for u, i in zip(played, [start, *images], strict=False)
    )
    offline = design.refit(X, vldpd.Receiver(snr_db=45)(drifted(design.plan.apply(X))))
    assert true_db(design, images[-1]) < min(
        true_db(design, start) - 6, max(true_db(design, offline) + 2, -55)
    )
    assert drifted(played[-1]).std() == pytest.approx(drifted(played[0]).std(), rel=0.015)


def test_faults_that_only_the_user_can_mend_are_named(design):
    faults = {
        "frequency offset": lambda u: rapp(u) * np.exp(0.02j * np.arange(len(u))),
        "I and Q swapped": lambda u: 1j * rapp(u).conj(),
        "past the range of the core's registers": lambda u: rapp(2.5 * u),
        "none of the captures": lambda u: FRESH,
    }
    receiver = vldpd.Receiver(snr_db=45, delay=300.7)
    for name, fault in faults.items():
        with pytest.warns(vldpd.VldpdWarning, match=name):
            images = design.track(lambda u, fault=fault: receiver(fault(u)), X, updates=1)
        assert images == [design.plan.coefficients]


def test_with_lanes_folding_and_crest_factor_reduction_on_bursts():
    settings = SMALL | {
        "multipliers": 14,
        "memories": None,
        "lanes": 2,
        "clocks_per_sample": 2,
        "tready": False,
    }
    design, receiver = (
        vldpd.design(rapp, X, **settings, papr_db=7.5, name="radio_dpd"),
        vldpd.Receiver(snr_db=45, delay=20.5),
    )
    bursts = X * np.convolve(np.arange(len(X)) % 2048 < 1100, np.hanning(129) / 64, "same")
    images = design.track(lambda u: receiver(drifted(u)), lambda number: bursts * (number != 1), updates=5)
    assert images[1] == images[0] and images[-1].words[:2] == design.plan.coefficients.words[:2]
    assert true_db(design, images[-1]) < true_db(design, design.plan.coefficients) - 8


def test_the_command_plots_it_and_the_bundle_holds_the_tracker(design, tmp_path, monkeypatch):
    design.write(tmp_path)
    sources = sorted(each.name for each in (tmp_path / "tracker").glob("*.c"))
    subprocess.run(["gcc", "-fsyntax-only", *sources], cwd=tmp_path / "tracker", check=True)
    assert "CAPTURE_FEEDBACK" in (tmp_path / "vldpd_core.h").read_text()
    assert (
        "none differs"
        in commands.succeed("verify", tmp_path, "--simulator", "icarus", "--samples", 64, "--commits", 4).out
    )
    assert "--plant" in commands.vldpd("track", tmp_path).err

    lines = commands.succeed(
        "track", tmp_path, "--plant", "support.amplifiers:rapp", "--updates", 8, "--drift", 1.5
    ).out
    *_, (_, _, bare, designed, tracked, _) = (
        row.split() for row in lines.splitlines() if row.split()[:1] == ["8"]
    )
    assert float(tracked) < float(designed) - 4 < float(bare)
    assert "<img" in (tmp_path / "tracking.html").read_text()
    design.plan.check_image(vldpd.load_coefficients(tmp_path / "tracked.json"))


def test_bad_input_is_named(design):
    with pytest.raises(vldpd.InputError, match="reloadable"):
        vldpd.design(rapp, X, structure="mp", multipliers=5).track(rapp, X)
    for feedback, x, updates, cause in (
        (None, X, 1, "not callable"),
        (rapp, X, -1, "updates cannot be"),
        (rapp, 1000 * X, 1, "full scale"),
        (lambda u: u[:-1], X, 1, "return one for each"),
    ):
        with pytest.raises(vldpd.InputError, match=cause):
            design.track(feedback, x, updates)

import json

import numpy as np
import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, noise_like, rapp
from vldpd.model.captures import read_waveform

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X, FRESH = band_limited(4096, 1), band_limited(8192, 2)
QUICK = {"structure": "gmp", "multipliers": 40, "sample_rate": 100e6, "bandwidth": 20e6}


def amplifier(u):
    """Its response beyond the signal's band is one that a first capture cannot show."""
    beyond = np.clip((np.abs(np.fft.fftfreq(len(u))) - 0.1) / 0.1, 0, 1)
    return np.fft.ifft(np.fft.fft(rapp(u)) * (1 - 0.3j * beyond))


def captured(played, seed, below_db=45):
    """With a receiver's own gain, phase and delay."""
    y = amplifier(played)
    return 300j * np.roll(y + noise_like(y, below_db, seed), 11 * seed)


def true_error(design):
    return error_db(FRESH[64:-64], amplifier(design.plan.apply(FRESH))[64:-64])


@pytest.fixture(scope="module")
def first():
    return vldpd.design_from_capture(X, captured(X, 0), **QUICK)


@pytest.fixture(scope="module")
def second(first):
    return first.refine(X, captured(first.plan.apply(X), 1))


def test_a_second_capture_improves_the_design(first, second):
    assert true_error(first) < error_db(FRESH, amplifier(FRESH)) - 10
    assert true_error(second) < true_error(first) - 6
    assert second.plan.full_scale == first.plan.full_scale
    assert amplifier(second.plan.apply(FRESH)).std() == pytest.approx(amplifier(FRESH).std(), rel=0.012)
    assert "predictions" in second.pa.basis


def test_a_capture_without_predistortion_changes_nothing(first):
    with pytest.warns(vldpd.VldpdWarning, match="as bad as without DPD"):
        assert first.refine(X, captured(X, 2)).plan == first.plan


def test_a_noisy_capture_changes_nothing(second):
    with pytest.warns(vldpd.VldpdWarning, match="no better than the design that played"):
        assert second.refine(X, captured(second.plan.apply(X), 2, below_db=24)).plan == second.plan


def test_a_round_that_measures_worse_is_undone_from_a_folder_too(first, second, tmp_path):
    second.write(tmp_path)
    loaded, changed = vldpd.load_design(tmp_path), rapp(second.plan.apply(X), saturation=1.4)
    with pytest.warns(vldpd.VldpdWarning, match="made things worse"):
        assert loaded.refine(X, changed).plan == first.plan
    followed = loaded.refine(X, changed, drifted=True).plan
    assert error_db(FRESH[64:-64], rapp(followed.apply(FRESH), saturation=1.4)[64:-64]) < -48


def test_a_round_may_change_the_budget_but_not_the_amplifier(second):
    capture = captured(second.plan.apply(X), 2)
    assert second.refine(X, capture, multipliers=7).plan.multipliers <= 7 < second.plan.multipliers
    with pytest.raises(vldpd.InputError, match="cannot change 'gain'"):
        second.refine(X, capture, gain=2)


def test_a_stimulus_of_another_scale_is_refused(first):
    with pytest.raises(vldpd.InputError, match="scale the waveform"):
        first.refine(1000 * X, captured(X, 1))


def test_the_loop_on_the_command_line(first, tmp_path):
    out, stimulus, played, capture = (tmp_path / name for name in ("out", "x.npy", "w.csv", "y.npy"))
    first.write(out)
    np.save(stimulus, X)
    assert commands.vldpd("apply", out, stimulus, "-o", played).status == 0
    before = (out / "plan.json").read_text()

    np.save(capture, FRESH)
    refused = commands.vldpd("refine", out, "--stimulus", stimulus, "--pa-output", capture)
    assert refused.status == 2 and "unrelated" in refused.err
    assert (out / "plan.json").read_text() == before

    np.save(capture, captured(read_waveform(played).samples, 1))
    assert (
        commands.vldpd("refine", out, "--stimulus", stimulus, "--pa-output", capture, "--no-verify").status
        == 0
    )
    assert true_error(vldpd.load_design(out)) < true_error(first) - 6
    assert (out / "previous" / "plan.json").read_text() == before
    assert any("measured" in note for note in json.loads((out / "report.json").read_text())["notes"])

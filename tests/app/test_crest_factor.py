"""Crest factor reduction ahead of the predistorter, and the most power for a specification."""

import json
from dataclasses import replace

import numpy as np
import pytest
from reference import analyse

import vldpd
from support import commands
from support.amplifiers import error_db, noise_like, rapp
from support.checking import check
from vldpd.model.sizing import reduction


def carrier(count, seed, centre=0.0, width=0.2):
    inside = np.abs(np.fft.fftfreq(count) - centre) < width / 2
    x = np.fft.ifft(inside * (np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]))
    return 0.22 * x / x.std()


def papr_db(x):
    return 10 * np.log10(np.quantile(np.abs(x) ** 2, 1 - 1e-4) / x.var())


X, LONG = carrier(8192, 1), carrier(1 << 19, 2)


@pytest.fixture(scope="module")
def alone():
    return vldpd.design(np.copy, X, bandwidth=0.2, papr_db=7.5, multipliers=16)


@pytest.mark.parametrize("centre", [0, 0.2])
def test_it_reaches_its_papr_near_the_least_evm(alone, centre):
    turn = np.exp(2j * np.pi * centre * np.arange(len(LONG)))
    plan = (
        vldpd.design(np.copy, X * turn[: len(X)], bandwidth=0.2, papr_db=7.5, multipliers=30).plan
        if centre
        else alone.plan
    )
    w = plan.apply(LONG * turn) / turn
    assert papr_db(w) < 7.6 and (w - LONG).std() / LONG.std() < 0.03
    assert analyse(LONG, w, 0.2, 0.21).aclr_db < -75 and plan.multipliers <= (30 if centre else 16)
    if not centre:
        assert alone.fixed.best.evm_db < analyse(LONG, w, 0.2, 0.21).evm_db < alone.fixed.worst.evm_db


def test_a_signal_with_no_peaks_passes_unchanged(alone):
    codes = alone.plan.encode(0.5 * X)
    assert np.array_equal(alone.plan.run(codes)[alone.plan.delay :], codes[: -alone.plan.delay])


def test_too_many_peaks_are_counted_and_do_not_splatter(alone):
    x = 1.3 * LONG[:50000]
    w = alone.plan.apply(x)
    assert (
        alone.plan.missed_peaks(alone.plan.encode(x))
        > 20
        > alone.plan.missed_peaks(alone.plan.encode(x / 1.3))
    )
    assert analyse(x, w, 0.2, 0.21).aclr_db < -65 and np.abs(w).max() <= np.abs(x).max()
    with pytest.warns(vldpd.VldpdWarning, match="reaches a PAPR of only"):
        vldpd.design(np.copy, LONG[:32768], bandwidth=0.2, papr_db=5, multipliers=8)
    with pytest.raises(vldpd.InputError, match="smallest that can is multipliers = 4"):
        vldpd.design(np.copy, X, bandwidth=0.2, papr_db=7, multipliers=2)


@pytest.fixture(scope="module")
def loadable():
    settings = {"structure": "table", "multipliers": 30, "memories": 30, "table_size": 64, "reloadable": True}
    return vldpd.design(rapp, X, bandwidth=0.2, papr_db=6.5, **settings)


@pytest.mark.parametrize("options", [{"lanes": 4}, {"clocks_per_sample": 3, "clock_mhz": 60}], ids=str)
def test_the_verilog_gives_the_words_of_the_whole_chain(alone, loadable, options, tmp_path):
    plan = loadable.plan if "clock_mhz" in options else alone.plan
    check(plan, tmp_path, "verilator", signal=plan.encode(1.2 * X), samples=2048, commits=6, **options)
    assert ("missed_peaks" in (tmp_path / "core.v").read_text().partition(");")[0]) != plan.reloadable


def test_the_threshold_and_the_bypass_are_registers_that_refit_leaves(loadable):
    plan, x = loadable.plan, LONG[:100000]
    threshold, _, *rest = plan.coefficients.words
    higher, off = (
        replace(plan.coefficients, words=(*each, *rest))
        for each in ((round(1.12 * threshold), 1), (threshold, 0))
    )
    assert papr_db(plan.loaded(higher).reduced(x)) == pytest.approx(papr_db(plan.reduced(x)) + 1, abs=0.25)
    assert np.array_equal(plan.encode(plan.loaded(off).reduced(x)), plan.encode(x))

    capture = rapp(plan.loaded(higher).apply(X), 1.05)
    image = loadable.refit(X, capture + noise_like(capture, 50, 0), playing=higher)
    before, after = (
        error_db(p.reduced(x), rapp(p.apply(x), 1.05)) for p in map(plan.loaded, (higher, image))
    )
    assert image.words[:2] == higher.words[:2] and after < before - 4


def test_from_a_capture_the_report_splits_the_evm_and_refine_keeps_the_reduction(tmp_path):
    quick = {"structure": "gmp", "multipliers": 36, "bandwidth": 0.2}
    design = vldpd.design_from_capture(X, rapp(X) + noise_like(X, 50, 0), papr_db=7, **quick)
    design.write(tmp_path)
    report, x = json.loads((tmp_path / "report.json").read_text()), LONG[:100000]
    cut, output = design.plan.reduced(x), rapp(design.plan.apply(x))
    assert report["fixed_point"]["evm_db"] == pytest.approx(analyse(x, output, 0.2, 0.21).evm_db, abs=1)
    assert (
        report["reduction"]["rest_evm_db"] < report["reduction"]["evm_db"] - 15
        and error_db(cut, output) < -48
    )
    assert "shares of the EVM" in (tmp_path / "report.html").read_text()

    loaded = vldpd.load_design(tmp_path)
    refined = loaded.refine(X, rapp(loaded.plan.apply(X)) + noise_like(X, 50, 1), multipliers=40)
    assert np.array_equal(refined.plan.reduced(x), cut) and error_db(cut, rapp(refined.plan.apply(x))) < -48


def test_the_most_power_beats_dpd_alone_and_meets_its_targets(tmp_path):
    amplifier, x = vldpd.amplifier("rapp"), LONG[:16384]
    targets = {"evm_db": -29.1, "aclr_db": -50, "most_power": True, "channel_spacing": 0.21}
    design = vldpd.design(amplifier, x, bandwidth=0.2, structure="table", multipliers=24, **targets)
    found, fresh = design.power, LONG[16384:200000]
    assert found.with_reduction_db - 1 > found.with_dpd_alone_db > found.with_neither_db
    output = amplifier(design.plan.apply(fresh))
    truth = analyse(fresh, output, 0.2, 0.21)
    assert truth.aclr_db < -49 and truth.evm_db < -28.6
    assert 20 * np.log10(output.std() / amplifier(fresh).std()) == pytest.approx(
        found.with_reduction_db, abs=0.1
    )
    design.write(tmp_path)
    assert vldpd.load_design(tmp_path).power == found
    with pytest.raises(vldpd.InputError, match="both targets"):
        vldpd.design(amplifier, x, most_power=True)


def test_from_a_capture_it_plays_no_higher_than_the_capture_supports(tmp_path):
    x = X / np.abs(X).max()
    np.save(tmp_path / "x.npy", x), np.save(tmp_path / "y.npy", rapp(x) + noise_like(x, 55, 0))
    files = (
        "--pa-input",
        tmp_path / "x.npy",
        "--pa-output",
        tmp_path / "y.npy",
        "--bandwidth",
        0.2,
        "-o",
        tmp_path / "out",
    )
    targets = (
        "--evm",
        -29,
        "--aclr",
        -48,
        "--most-power",
        "--structure",
        "gmp",
        "--multipliers",
        36,
        "--no-verify",
    )
    assert "with DPD alone" in commands.succeed("run", *files, *targets).out
    played = vldpd.load_plan(tmp_path / "out").apply(x)
    assert np.abs(played).max() < 1.1 and analyse(x, rapp(played), 0.2, 0.21).aclr_db < -47


def test_a_study_varies_the_papr_and_the_drive(tmp_path):
    vary, settings = (
        {"papr_db": [6, 8], "drive_db": [0, 2]},
        {"structure": "mp", "multipliers": 30, "bandwidth": 0.2},
    )
    study = vldpd.sweep(vary, plant=rapp, stimulus=X, folder=tmp_path, workers=0, **settings)
    assert study.rows[0]["evm_db"] > study.rows[2]["evm_db"] + 5
    low, high = (rapp(study.design(k).plan.apply(X)).std() for k in (0, 1))
    assert 20 * np.log10(high / low) == pytest.approx(2, abs=0.1)


def test_a_narrow_signal_is_reduced_or_refused():
    x, quick = carrier(1 << 16, 1, width=1 / 200), {"papr_db": 6, "structure": "table", "multipliers": 16}
    design = vldpd.design(np.copy, x, bandwidth=1.1 / 200, **quick)
    fresh = carrier(1 << 18, 2, width=1 / 200)
    w = design.plan.apply(fresh)
    assert papr_db(w) < 7 < papr_db(fresh) - 1 and (w - fresh).std() / fresh.std() < 0.11
    assert design.pa.remarks.warnings == []
    with pytest.raises(vldpd.InputError, match=r"too narrow .* at most 7\.\d*e\+05 Hz"):
        vldpd.design(np.copy, carrier(1 << 16, 1, width=1 / 800), sample_rate=2.4e6, bandwidth=3e3, **quick)


def test_an_evm_far_past_what_the_papr_should_cost_draws_a_warning(monkeypatch):
    monkeypatch.setattr(reduction, "_FLAT_TOP", 1000)  # so that each peak is cancelled many times
    monkeypatch.setattr(reduction, "_TRIAL_SAMPLES", 1 << 15)
    with pytest.warns(vldpd.VldpdWarning) as said:
        x = carrier(1 << 15, 1, width=1 / 150)
        vldpd.design(np.copy, x, bandwidth=1.1 / 150, papr_db=5, structure="table", multipliers=24)
    assert any("where clipping to a PAPR of 5 dB would cost" in str(each.message) for each in said)


def test_a_stimulus_with_too_few_peaks_for_the_figures_draws_a_warning(monkeypatch):
    monkeypatch.setattr(reduction, "_TRIAL_SAMPLES", 1 << 15)
    x = carrier(8192, 2, width=1 / 60)
    with pytest.warns(vldpd.VldpdWarning, match=r"PAPR by 0\.[012]\d dB, and on a long .* EVM of [234]\.\d%"):
        vldpd.design(np.copy, x, bandwidth=1.1 / 60, papr_db=7.6, structure="table", multipliers=16)


def test_held_out_samples_with_no_peak_draw_that_warning_too(monkeypatch):
    monkeypatch.setattr(reduction, "_TRIAL_SAMPLES", 1 << 15)
    x = carrier(8192, 2) * np.interp(np.arange(8192), [5000, 5500], [1, 0.5])
    with pytest.warns(vldpd.VldpdWarning, match="too few peaks for the figures"):
        design = vldpd.design(np.copy, x, bandwidth=0.22, papr_db=7.5, structure="table", multipliers=16)
    assert design.fixed.score.evm_db < -50


def test_the_full_scale_holds_peaks_that_the_stimulus_lacks(alone):
    assert alone.plan.full_scale >= 5 * X.std() > 1.3 * np.abs(X).max()


def test_reduction_alone_is_not_said_to_gain_nothing(alone):
    x = X + noise_like(X, 45, 0)  # its own ACLR is poor, and a linear amplifier leaves it so
    design = vldpd.design(np.copy, x, bandwidth=0.2, papr_db=7.5, structure="table", multipliers=16)
    assert design.pa.remarks.warnings == alone.pa.remarks.warnings == []

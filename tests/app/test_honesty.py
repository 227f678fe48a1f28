"""What vldpd says when a capture cannot support a figure, or a core does no good."""

import json
import re
import warnings

import numpy as np
import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, noise_like, rapp, timed_error_db
from vldpd.designing.ladder import _pool

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X, FRESH, N = band_limited(4096, 1), band_limited(4096, 2), np.arange(4096)
QUICK = {"structure": "mp", "multipliers": 16, "sample_rate": 100e6, "bandwidth": 20e6}


def noisy(y, below_db=55, seed=0):
    return y + noise_like(y, below_db, seed)


def test_distortion_that_no_model_explains_stays_in_the_figure():
    y = noisy(X * (1 - np.abs(band_limited(4096, 7)) ** 2))
    with pytest.warns(vldpd.VldpdWarning) as said:
        design = vldpd.design_from_capture(X, y, **QUICK)
    assert any("gains nothing" in str(w.message) and "does not follow" in str(w.message) for w in said)
    assert design.bare.score.evm_db - 1 < design.fixed.score.evm_db < design.bare.score.evm_db + 4


@pytest.mark.parametrize(
    ("x", "y", "settings", "cause"),
    [
        (X, rapp(X), {"peak": 0.1}, "does harm.*peak = 0.1 clips"),
        (X, rapp(X), {"input_bits": 4}, "does harm.*input_bits = 4"),
        (X, noisy(2 * X), {}, "gains nothing.*feedback is the amplifier's output"),
        (X, noisy(rapp(X), 15), {}, "too weak or noisy"),
        (X, noisy(rapp(X, 0.45)), {}, r"too saturated.*back off the drive or the gain by \d"),
        (X, noisy(rapp(X, 0.8)), {"peak": 1.05 * np.abs(X).max()}, "too saturated.*or raise peak"),
        (
            *(f(0.6 * np.cos(2 * np.pi * 80 * N / 4096) * np.exp(0.1j * N)) for f in (np.copy, rapp)),
            {},
            "few tones",
        ),
    ],
    ids=["peak", "bits", "clean drive", "noise", "saturation", "limited", "two tones"],
)
def test_a_warning_names_the_cause(x, y, settings, cause):
    with pytest.warns(vldpd.VldpdWarning) as said:
        vldpd.design_from_capture(x, y, **QUICK, **settings)
    assert any(re.search(cause, str(each.message)) for each in said)


def test_a_target_passes_only_if_its_whole_range_does():
    design = vldpd.design_from_capture(X, noisy(rapp(X), 40), **QUICK)
    best, said, worst = (each.aclr_db for each in (design.fixed.best, design.fixed.score, design.fixed.worst))
    assert best < said < worst - 2 and design.bare.measured and not design.fixed.measured
    with pytest.warns(vldpd.VldpdWarning, match="cannot be shown to pass.*(second|longer)"):
        assert vldpd.design_from_capture(X, noisy(rapp(X), 40), aclr_db=said + 1, **QUICK).shortfall
    passing = vldpd.design_from_capture(X, noisy(rapp(X), 40), aclr_db=worst + 3, **QUICK)
    assert passing.shortfall is None and passing.fixed.worst.aclr_db <= worst + 3


@pytest.mark.parametrize("on", [N % 1024 < 500, (N > 100) & (N < 2500)], ids=["bursts", "then silence"])
def test_bursts_give_the_result_of_a_continuous_signal(on):
    x = X * np.convolve(on, np.hanning(65) / 32, "same")
    design = vldpd.design_from_capture(x, noisy(np.roll(rapp(x), 37)), **QUICK)
    assert design.bare.score.evm_db == pytest.approx(error_db(X, rapp(X)), abs=2.5)
    assert design.fixed.score.evm_db < -42 and timed_error_db(FRESH, rapp(design.plan.apply(FRESH))) < -45
    assert not design.plan.apply(np.zeros(200)).any()


def test_the_same_capture_is_not_corrected_twice():
    first = vldpd.design_from_capture(X, noisy(rapp(X)), **QUICK | {"multipliers": 3})
    capture = noisy(rapp(first.plan.apply(X)))
    second = first.refine(X, capture, multipliers=16)
    with pytest.warns(vldpd.VldpdWarning, match="not of this design"):
        assert second.refine(X, capture).plan == second.plan != first.plan


def test_refit_notices_an_image_that_did_not_play():
    core = vldpd.design_from_capture(X, noisy(rapp(X)), reloadable=True, **QUICK | {"structure": "table"})
    capture = noisy(rapp(core.plan.apply(X), 1.0))
    image = core.refit(X, capture)
    before, after = (
        error_db(FRESH, rapp(plan.apply(FRESH), 1.0)) for plan in (core.plan, core.plan.loaded(image))
    )
    assert core.plan.graph.loadable_tables and after < min(before - 8, -48)
    with pytest.warns(vldpd.VldpdWarning, match="not of the coefficients that are said to have played"):
        assert core.refit(X, capture, playing=image) == image


def test_several_captures_are_fitted_together(tmp_path, monkeypatch):
    """The second alone reaches full drive, and has a receiver's gain of its own."""
    inputs = [0.6 * X, band_limited(4096, 3)]
    outputs = [noisy(rapp(inputs[0])), 3j * np.roll(noisy(rapp(inputs[1]), seed=1), 9)]
    alone, both = (
        vldpd.design_from_capture(inputs[0], outputs[0], **QUICK),
        vldpd.design_from_capture(inputs, outputs, **QUICK),
    )
    errors = [timed_error_db(FRESH, rapp(each.plan.apply(FRESH))) for each in (alone, both)]
    assert errors[1] < min(errors[0] - 6, -45)

    monkeypatch.chdir(tmp_path)
    both.write("python")
    commands.succeed("fit", "python/settings.toml", "-o", "again")
    for name, samples in zip(("x0", "x1", "y0", "y1"), inputs + outputs, strict=True):
        np.save(name, samples)
    flags = [each for key, value in QUICK.items() for each in ("--set", f"{key}={value}")]
    commands.succeed(
        "fit", "--pa-input", "x0.npy", "--pa-output", "y0.npy", "--also", "x1.npy", "y1.npy", *flags
    )
    assert len({(tmp_path / name / "model.json").read_text() for name in ("python", "again", "out")}) == 1


def test_the_report_marks_each_figure(tmp_path):
    flags = ("--structure", "mp", "--multipliers", 8, "--set", "samples=4096", "--standard", "wifi5-20")
    ran = commands.succeed(
        "run", "--amplifier", "saleh", *flags, "--target", "ice40", "--no-verify", "-o", tmp_path
    )
    rows = [line for line in ran.out.splitlines() if line.startswith(("no DPD", "fixed point", "  at worst"))]
    assert [row.split()[-1] for row in rows[:2]] == ["simulated", "predicted"] and len(rows) == 6
    assert "mask margin" in ran.out and "set lanes to 2" in ran.err
    report, page = json.loads((tmp_path / "report.json").read_text()), (tmp_path / "report.html").read_text()
    ends = report["fixed_point_range"]
    assert ends["best"]["aclr_db"] < report["fixed_point"]["aclr_db"] < ends["worst"]["aclr_db"]
    assert report["no_dpd_range"]["measured"] and not ends["measured"]
    assert report["fixed_point"]["evm_percent"] == pytest.approx(
        100 * 10 ** (report["fixed_point"]["evm_db"] / 20)
    )
    assert "CCDF" in page and "Against drive level" in page and "Constellation" not in page
    assert (
        "looks like MHz"
        in commands.succeed("run", *commands.SMALL, "--sample-rate", 100, "--no-verify", "-o", tmp_path).err
    )
    assert "Constellation" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("image", [0, 0.01])
def test_terms_without_phase_symmetry_are_searched_only_for_a_transmitter_without_it(image):
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        design = vldpd.design_from_capture(X, noisy(rapp(X + image * X.conj())), **QUICK | {"multipliers": 4})
    pool = _pool(design.pa, design.settings.updated(structure="auto"))
    assert any(term.carrier == "conj" for term in pool.terms) == bool(image)

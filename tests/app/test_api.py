import numpy as np
import pytest

import vldpd
from support.amplifiers import band_limited, error_db, noise_like, rapp

X, FRESH = band_limited(8192, 1), band_limited(8192, 2)
QUICK = {"structure": "gmp", "multipliers": 40, "sample_rate": 100e6, "bandwidth": 20e6}


@pytest.mark.parametrize(("scale", "delay"), [(0.01, 0), (1, 37), (30000, -5)])
def test_a_plant_of_any_scale_gain_and_delay(scale, delay):
    def plant(u):
        return np.roll(rapp(u / scale), delay) * 7j

    design = vldpd.design(plant, scale * X, **QUICK)
    output = np.roll(plant(design.plan.apply(scale * FRESH)), -delay)
    assert error_db(FRESH, output) < min(-48, error_db(FRESH, rapp(FRESH)) - 20)
    assert design.fixed.score.nmse_db == pytest.approx(error_db(FRESH[32:-32], output[32:-32]), abs=6)
    assert output.std() == pytest.approx(plant(scale * FRESH).std(), rel=0.01)
    assert design.plan.multipliers <= 40


def test_gain_and_peak_are_kept():
    given = []

    def plant(u):
        given.append(np.abs(u).max())
        return 10 * rapp(u)

    plan = vldpd.design(plant, X, gain=9.0, peak=0.78, **QUICK).plan
    assert max(given) <= 0.78
    assert np.abs(plan.apply(3 * FRESH)).max() <= 0.78
    assert np.vdot(FRESH, plant(plan.apply(FRESH))) / np.vdot(FRESH, FRESH) == pytest.approx(9, abs=0.02)


def test_the_fit_never_sees_the_scored_samples():
    def spoilt(u):
        y = rapp(u)
        y[-1000:-100] *= 1.05
        return y

    clean, other = (
        vldpd.design(plant, X, gain=0.95, fit_target="first_order", **QUICK) for plant in (rapp, spoilt)
    )
    assert other.plan == clean.plan
    assert other.fixed.score.evm_db > clean.fixed.score.evm_db + 10


def test_a_noisy_plant_is_no_error():
    seeds = iter(range(1000))
    design = vldpd.design(lambda u: rapp(u) + noise_like(u, 35, next(seeds)), X, captures=3, **QUICK)
    assert error_db(FRESH, rapp(design.plan.apply(FRESH))) < -44


def test_a_written_design_loads_again(tmp_path):
    design = vldpd.design(rapp, X, **QUICK)
    design.write(tmp_path)
    assert {"plan.json", "vldpd_core.v", "report.json", "report.html"} <= {p.name for p in tmp_path.iterdir()}
    loaded = vldpd.load_design(tmp_path)
    assert (loaded.plan, loaded.model) == (design.plan, design.model)
    assert loaded.fixed.score.evm_db == pytest.approx(design.fixed.score.evm_db, abs=2)
    assert "predictions" in loaded.pa.basis


@pytest.mark.parametrize(
    ("plant", "stimulus", "keywords", "message"),
    [
        (rapp, X, {"multiplier": 3}, "did you mean 'multipliers'"),
        (X, X, {}, "design_from_capture"),
        (rapp, X[:100], {}, "too few"),
        (rapp, 0 * X, {}, "all zeros"),
        (lambda u: u[1:], X, {}, "8191 samples for 8192"),
        (lambda u: u * np.nan, X, {}, "NaN"),
        (lambda u: 0 * u, X, {}, "zero or unrelated"),
        (lambda u: FRESH, X, {}, "zero or unrelated"),
    ],
)
def test_bad_arguments(plant, stimulus, keywords, message, tmp_path):
    with pytest.raises(vldpd.InputError, match=message):
        vldpd.design(plant, stimulus, store=tmp_path, **keywords)

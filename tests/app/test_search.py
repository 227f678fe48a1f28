import json

import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, noise_like, rapp

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X, FRESH = band_limited(4096, 1), band_limited(8192, 2)
QUICK = {"structure": "gmp", "sample_rate": 100e6, "bandwidth": 20e6}


def test_a_looser_target_buys_a_smaller_core():
    loose, tight = (vldpd.design(rapp, X, evm_db=evm, aclr_db=evm - 3, **QUICK) for evm in (-40, -55))
    for design, evm in ((loose, -40), (tight, -55)):
        assert design.shortfall is None
        assert design.fixed.score.evm_db <= evm and design.fixed.score.aclr_db <= evm - 3
        assert (
            error_db(FRESH[64:-64], rapp(design.plan.apply(FRESH))[64:-64]) < evm + 7
        )  # all bands count here
    assert loose.plan.luts < 0.9 * tight.plan.luts and loose.plan.multipliers <= tight.plan.multipliers


def noisy(u, seeds=iter(range(10**6))):  # noqa: B008
    return rapp(u) + noise_like(u, 35, next(seeds))


@pytest.mark.parametrize(
    ("plant", "settings", "limit"),
    [
        (rapp, {"multipliers": 4, "luts": 900}, "the budget"),
        (rapp, {"input_bits": 8, "output_bits": 8}, "word length"),
        (rapp, {"structure": "mp", "degree": 3, "memory": 1}, "the structure"),
        (rapp, {"gain": 1.0, "peak": 0.55}, "saturation"),
        (noisy, {}, "capture noise"),
        (rapp, {"bandwidth": 10e6, "aclr_db": -40}, "the stimulus"),
    ],
)
def test_a_missed_target_names_its_limit(plant, settings, limit):
    with pytest.warns(vldpd.VldpdWarning):
        design = vldpd.design(plant, X, evm_db=-55, **QUICK | settings)
    assert f"the limit is {limit}" in design.shortfall
    assert design.fixed.score.evm_db < design.bare.score.evm_db + 0.5


def test_a_noisy_capture_cannot_vouch_for_a_deep_target():
    with pytest.warns(vldpd.VldpdWarning, match="the limit is capture noise"):
        vldpd.design_from_capture(X, rapp(X) + noise_like(X, 30, 1), evm_db=-60, **QUICK)


def test_exit_status_tells_whether_the_target_was_met(tmp_path):
    quick = ("run", "--set", "samples=2048", "--set", "slope_taps=15", "--no-verify", "-o", tmp_path)
    commands.succeed(*quick, "--evm", "-40")
    assert -42 < json.loads((tmp_path / "report.json").read_text())["fixed_point"]["evm_db"] <= -40
    found = vldpd.load_plan(tmp_path)
    commands.succeed("quantize", tmp_path)
    assert vldpd.load_plan(tmp_path) == found

    missed = commands.vldpd(*quick, "--evm", "-60")
    assert missed.status == 1 and "the limit is the structure" in missed.err.splitlines()[-1]
    assert json.loads((tmp_path / "report.json").read_text())["fixed_point"]["evm_db"] < -43

    refused = commands.vldpd(*quick, "--aclr", "-50")
    assert refused.status == 2 and "adjacent channel" in refused.err
    assert commands.vldpd(*quick, "--evm", "42").status == 2

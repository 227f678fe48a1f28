from dataclasses import replace

import numpy as np
import pytest

import vldpd
from support import commands
from support.amplifiers import band_limited, error_db, noise_like, rapp
from support.loadable_plans import loadable_plan

pytestmark = pytest.mark.usefixtures("undrawn_plots")
X, FRESH = band_limited(2048, 1), band_limited(8192, 2)
QUICK = {"structure": "gmp", "multipliers": 18, "bandwidth": 0.2, "reloadable": True}


def captured(played, saturation, below_db=50):
    y = rapp(played, saturation)
    return 300j * (y + noise_like(y, below_db, 0))


def true_error(plan, saturation):
    return error_db(FRESH[64:-64], rapp(plan.apply(FRESH), saturation)[64:-64])


@pytest.fixture(scope="module")
def design():
    return vldpd.design(lambda u: rapp(u, 1.7), X, **QUICK)


@pytest.fixture(scope="module")
def folder(design, tmp_path_factory):
    design.write(folder := tmp_path_factory.mktemp("loadable"))
    np.save(folder / "x.npy", X)
    return folder


def refit(folder, capture, *flags):
    np.save(folder / "y.npy", capture)
    return commands.vldpd(
        "refit", folder, "--stimulus", folder / "x.npy", "--pa-output", folder / "y.npy", *flags
    )


def test_the_design_keeps_its_budget_and_its_accuracy(design):
    assert design.plan.reloadable and 14 <= design.plan.multipliers <= 18
    assert design.fixed.score.evm_db < design.floating.score.evm_db + 0.5 < -55


def test_rounds_on_the_command_line_follow_a_drift(design, folder):
    plan, image, before = design.plan, folder / "refitted.json", commands.contents(folder)
    before.pop("y.npy", None)
    for saturation, flags in ((1.35, ["--bypassed"]), (1.15, ["--playing", image])):
        played = X if "--bypassed" in flags else plan.apply(X)
        ran = refit(folder, captured(played, saturation), *flags)
        assert (ran.status, "warning" in ran.err) == (0, False), ran.err
        stale, plan = true_error(plan, saturation), design.plan.loaded(vldpd.load_coefficients(image))
        assert true_error(plan, saturation) < min(stale - 10, -54)
    assert before.items() <= commands.contents(folder).items()
    commands.succeed("apply", folder, folder / "x.npy", "--coefficients", image, "-o", folder / "played.npy")
    assert np.array_equal(np.load(folder / "played.npy"), plan.apply(X))


def test_a_noisy_capture_keeps_what_played(design):
    with pytest.warns(vldpd.VldpdWarning, match="no better than the coefficients that played"):
        assert design.refit(X, captured(design.plan.apply(X), 1.7, 25)) == design.plan.coefficients


def test_a_value_that_does_not_fit_is_refused_with_the_headroom_that_it_needs(design):
    def weak(u):
        return 0.5 * rapp(u, 9)

    trusting = replace(design, settings=design.settings.updated(gain=1))
    with pytest.raises(
        vldpd.InputError, match=r"do not fit this core: number \d+ \(direct: .* headroom = \d+"
    ):
        trusting.refit(X, weak(design.plan.apply(X)))


def test_mistakes_are_refused_before_any_work(design, folder, tmp_path):
    loadable_plan().coefficients.save(tmp_path / "foreign.json")
    before = (folder / "plan.json").read_bytes()
    for flags, message in [
        (["--playing", tmp_path / "foreign.json"], "foreign.json: the image belongs to another core"),
        (["--playing", folder / "plan.json"], "not a vldpd coefficients"),
        (["--playing", tmp_path / "foreign.json", "--bypassed"], "not allowed with"),
        (["-o", folder / "plan.json"], "is not a coefficient image"),
    ]:
        ran = refit(folder, X, *flags)
        assert (ran.status, ran.err.count("\n"), message in ran.err) == (2, 1, True), ran.err
    assert (folder / "plan.json").read_bytes() == before
    with pytest.raises(vldpd.InputError, match="not made from the model beside it"):
        replace(design, plan=loadable_plan()).refit(X, X)


def test_a_frozen_core_cannot_be_refitted_until_it_is_quantized_as_loadable(tmp_path):
    commands.succeed("fit", *commands.SMALL, "-o", tmp_path)
    commands.succeed("quantize", tmp_path)
    np.save(tmp_path / "x.npy", X)
    ran = refit(tmp_path, X)
    assert ran.status == 2 and "--reloadable" in ran.err
    commands.succeed("quantize", tmp_path, "--reloadable", "--multipliers", 100)
    assert vldpd.load_design(tmp_path).plan.reloadable

import json
import shutil

import numpy as np
import pytest

from support.commands import SMALL, contents, succeed, vldpd
from vldpd import CheckError, load_plan
from vldpd.model.signals.stimulus import qam

pytestmark = pytest.mark.usefixtures("undrawn_plots")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    succeed("run", "-o", folder, *SMALL, "--no-verify")
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "my design")


def test_the_steps_alone_give_the_same_files_as_run(finished, tmp_path):
    succeed("fit", "-o", tmp_path, *SMALL)
    succeed("quantize", tmp_path)
    succeed("verilog", tmp_path)
    for name in ("plan.json", "vldpd_core.v"):
        assert contents(tmp_path)[name] == contents(finished)[name]
    assert "none differs" in succeed("verify", tmp_path, "--simulator", "amaranth").out


def test_the_stored_settings_repeat_the_design(finished, tmp_path):
    succeed("run", finished / "settings.toml", "-o", tmp_path, "--no-verify")
    assert contents(tmp_path)["plan.json"] == contents(finished)["plan.json"]


def test_verify_notices_verilog_of_another_plan(folder):
    succeed("quantize", folder, "--set", "coefficient_bits=5")
    ran = vldpd("verify", folder, "--simulator", "amaranth")
    assert ran.status == 1
    assert "vldpd_core.v" in ran.err


def test_apply_writes_the_bit_true_waveform(finished, tmp_path):
    x = qam(500, seed=7)
    np.save(tmp_path / "x.npy", x)
    assert not succeed("apply", finished, tmp_path / "x.npy", "-o", tmp_path / "w.npy", "-q").err
    assert np.array_equal(np.load(tmp_path / "w.npy"), load_plan(finished).apply(x))
    np.save(tmp_path / "x.npy", 30000 * x)
    assert "full scale is 1" in succeed("apply", finished, tmp_path / "x.npy", "-o", tmp_path / "w.npy").err


def test_a_failed_check_leaves_the_earlier_results(folder, monkeypatch):
    def differ(*_, **__):
        raise CheckError("sample 3 differs")

    before = contents(folder)
    monkeypatch.setattr("vldpd.outputs.hardware.verify", differ)
    assert vldpd("run", "-o", folder, *SMALL, "--set", "delta=0.01").status == 1
    assert contents(folder) == before


@pytest.mark.parametrize("rule", ["selection=threshold", "fit_target=first_order", "fit_target=post_inverse"])
def test_each_fit_rule_helps_within_the_budget(tmp_path, rule):
    succeed("run", "-o", tmp_path, *SMALL, "--set", rule, "--no-verify")
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["multipliers"] <= 12
    assert report["fixed_point"]["evm_db"] < report["no_dpd"]["evm_db"] - 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml"], "missing.toml: cannot read"),
        (["run", "--structure", "papr"], "did you mean 'paper'"),
        (["run", "--multipliers", "many"], "vldpd run --help"),
        (["run", "--set", "input_bits"], "KEY=VALUE"),
        (["run", "--name", "module"], "module"),
        (["run", "--pa-input", "x.csv"], "--pa-output"),
        (["run", "--bandwidth", "2e8"], "give both in Hz"),
        (["run", "--set", "delta=0.2", "--set", "samples=1024"], "no inverse"),
        (["run", "--set", "drive=40", "--set", "samples=1024"], "no inverse"),
        (["run", "-o", "plan.json/out"], "not a folder"),
        (["quantize", ".", "--set", "degree=5"], "does not use 'degree'"),
        (["quantize", ".", "--multipliers", "0"], "the smallest that can is"),
        (["verify", "nowhere"], "nowhere: not a folder"),
        (["apply", ".", "missing.csv", "-o", "w.csv"], "missing.csv"),
    ],
)
def test_bad_input_is_one_line_and_changes_nothing(folder, monkeypatch, arguments, message):
    monkeypatch.chdir(folder)
    before = contents(folder)
    ran = vldpd(*arguments, "-q")
    assert ran.status == 2
    assert message in ran.err
    assert ran.err.count("\n") == 1
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["model.json", "problem.json", "signals.npz", "settings.toml"])
def test_a_cut_file_is_named(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:19])
    ran = vldpd("quantize", folder)
    assert (ran.status, name in ran.err) == (2, True)

"""The figures of a study, and the way from a row to a design."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import vldpd
from support.amplifiers import band_limited, rapp
from support.commands import succeed
from support.commands import vldpd as command
from support.studies import TINY, TINY_FLAGS, tiny_sweep, work
from vldpd.designing.build import build_design
from vldpd.inputs.from_settings import characterize
from vldpd.records.settings import Settings
from vldpd.studies import steps
from vldpd.studies.choice import chosen, front
from vldpd.studies.saturation import count_saturations
from vldpd.studies.sources import Named

FROZEN = Path(__file__).parent / "frozen"
CORE = {"structure": "mp", "memory": 1, "degree": 3, "multiplications": 10, "bandwidth": 0.2}


def assert_same(row, design):
    fixed, floating, plan = design.fixed.score, design.floating.score, design.plan
    expected = {
        "evm_db": fixed.evm_db,
        "aclr_db": fixed.aclr_db,
        "nmse_db": fixed.nmse_db,
        "no_dpd_evm_db": design.bare.score.evm_db,
        "loss_db": fixed.evm_db - floating.evm_db,
        "multipliers": plan.multipliers,
        "luts": plan.luts,
        "flip_flops": plan.flip_flops,
        "part_luts": max(plan.luts, plan.flip_flops),
        "block_memories": plan.block_memories,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_every_point_is_the_design_that_run_makes(tmp_path):
    vary = {
        "coefficient_bits": [5],
        "rounding": ["floor"],
        "drive": [0.7],
        "delays": [[0.1, 0.5, 1.2]],
        "fit_target": ["first_order"],
        "selection": ["threshold"],
        "degree": [5],
        "slope_taps": [7],
        "multipliers": [3],
        "shift_add": [False],
        "lanes": [2],
    }
    study = tiny_sweep(vary, each=True, folder=tmp_path, multiplications=12)
    assert len(study) == 12
    assert [len(work(tmp_path, kind)) for kind in ("problem", "fit", "point")] == [4, 9, 12]
    changes = [{}, *({key: values[0]} for key, values in vary.items())]
    for row, change in zip(study, changes, strict=True):
        settings, pa = characterize(Settings().updated(**TINY | {"multiplications": 12} | change))
        assert_same(row, build_design(pa, settings))
    assert study["budget.multipliers"][9] == 3


def test_a_picked_point_is_the_bundle_of_run(tmp_path):
    succeed("sweep", *TINY_FLAGS, "-o", tmp_path, "--vary", "output_bits=7,11", "--workers", 0)
    succeed("pick", tmp_path, 0, "-o", tmp_path / "picked", "--no-verify", "--simulator", "icarus")
    succeed(
        "run",
        *TINY_FLAGS,
        "--set",
        "output_bits=7",
        "-o",
        tmp_path / "run",
        "--no-verify",
        "--simulator",
        "icarus",
    )
    picked, run = ({p.name: p for p in (tmp_path / name).iterdir()} for name in ("picked", "run"))
    assert picked.keys() == run.keys()
    for name in ("plan.json", "settings.toml", "vldpd_core.v"):
        assert picked[name].read_text() == run[name].read_text()
    assert_same(vldpd.load_study(tmp_path)[0], vldpd.load_design(tmp_path / "picked"))


def test_an_output_bit_is_worth_six_decibels_of_noise():
    study = tiny_sweep({"output_bits": [5, 6]}, noise="all", samples_per_symbol=2, bandwidth=1)
    added = [10 * np.log10(10 ** (r["evm_db"] / 10) - 10 ** (r["floating_evm_db"] / 10)) for r in study]
    assert added[0] - added[1] == pytest.approx(6, abs=2)
    assert [budget.total_db for budget in study.record.noise] == pytest.approx(added, abs=2)
    assert all(budget.sources[0][0].startswith("output") for budget in study.record.noise)


def test_a_plant_and_a_capture(tmp_path):
    x = band_limited(1024, 1)
    study = vldpd.sweep(
        {"gain": [0.8, 0.9], "input_bits": [8]}, plant=rapp, stimulus=x, folder=tmp_path, **CORE
    )
    assert_same(study[0], vldpd.design(rapp, x, gain=0.8, input_bits=8, **CORE))
    assert_same(study[0], study.design(0))
    assert study["pareto"] == [True, True]  # different gains do not compete
    assert "was a Python function" in command("pick", tmp_path, 0, "-o", tmp_path / "out").err

    changed = vldpd.sweep({"gain": [0.8]}, plant=lambda u: rapp(u, 2), stimulus=x, folder=tmp_path, **CORE)
    assert changed[0]["no_dpd_evm_db"] != pytest.approx(study[0]["no_dpd_evm_db"], abs=0.1)

    study = vldpd.sweep({"input_bits": [8]}, pa_input=x, pa_output=rapp(x), workers=0, **CORE)
    assert_same(study[0], study.design(0))
    assert study[0]["evm_db"] < study[0]["no_dpd_evm_db"]
    scratch = study.folder
    del study
    assert not scratch.exists()


def test_saturations_are_counted():
    design = tiny_sweep({"input_bits": [12]}).design(0)
    x = design.pa.trial.x.copy()
    assert count_saturations(design.plan, x, range(len(x))) == 0
    x[100] = 3 * design.plan.full_scale * (1 + 1j)
    assert 2 <= count_saturations(design.plan, x, range(len(x))) <= 8
    assert count_saturations(design.plan, x, range(200, len(x))) == 0


def test_failing_points_are_recorded_and_the_rest_go_on(tmp_path):
    vary = {"degree": [3, 15], "modulation": ["qam", "ofdm"], "samples_per_symbol": [1, 2]}
    with pytest.warns(vldpd.VldpdWarning, match="failed"):
        study = tiny_sweep(vary, folder=tmp_path, structure="paper", memory=2)
    assert [row["point"] for row in study if not row["error"]] == [0, 1, 2]
    assert "does not apply to OFDM" in study[3]["error"]
    assert "lower the degree" in study[4]["error"]
    assert study[4]["evm_db"] is None
    assert "point 4 failed" in command("pick", tmp_path, 4, "-o", tmp_path / "out").err

    before = (tmp_path / "study.csv").read_text()
    with pytest.raises(vldpd.InputError, match=r"every point failed.*lower the degree"):
        tiny_sweep({"degree": [15]}, structure="paper", memory=2, folder=tmp_path)
    assert (tmp_path / "study.csv").read_text() == before


def test_a_warning_names_its_points(monkeypatch):
    def pose(source, settings, pose=Named.pose):
        settings, pa = pose(source, settings)
        pa.remarks.warn("it is saturated" if settings.stimulus.drive == 1 else None)
        return settings, pa

    monkeypatch.setattr(Named, "pose", pose)
    with pytest.warns(vldpd.VldpdWarning, match="at point 2 and 1 more, it is saturated"):
        tiny_sweep({"drive": [0.5, 1], "tap_bits": [8, 9]}, noise=())


def test_a_core_that_fails_verification_fails_the_command(tmp_path, monkeypatch):
    def verification(*_):
        raise vldpd.CheckError("word 3 differs")

    monkeypatch.setattr(steps, "verification", verification)
    ran = command(
        "sweep", *TINY_FLAGS, "-o", tmp_path, "--vary", "tap_bits=8,9", "--verify", 1, "--workers", 0
    )
    assert ran.status == 1
    assert vldpd.load_study(tmp_path)["error"] == [None, "verification: word 3 differs"]


def test_the_csv_file_holds_the_table_and_no_formula(tmp_path):
    study = tiny_sweep({"delays": [[0.1, 0.2, 0.3]], "tready": [False]}, folder=tmp_path)
    with (tmp_path / "study.csv").open(newline="") as stream:
        (row,) = csv.DictReader(stream)
    assert list(row) == study.columns
    assert (float(row["evm_db"]), row["delays"], row["tready"]) == (
        study[0]["evm_db"],
        "[0.1, 0.2, 0.3]",
        "false",
    )
    for text in ("=1+1", "+1", "-1", "@A1", "\t=1", " =1", '=",\n=1'):
        study[0]["error"] = text
        assert next(csv.DictReader(study.to_csv().splitlines(keepends=True)))["error"] == f"'{text}"


def test_the_front_against_brute_force():
    costs = np.random.default_rng(0).integers(0, 7, (80, 3)).tolist()
    rows = [dict(zip("abc", cost, strict=True)) for cost in costs]
    beaten = [any(other != cost and all(map(int.__le__, other, cost)) for other in costs) for cost in costs]
    expected = {tuple(cost) for cost, lost in zip(costs, beaten, strict=True) if not lost}
    assert [tuple(row.values()) for row in front(rows, "abc")] == sorted(expected)


def test_the_knee_is_the_smallest_part_and_not_the_fewest_luts():
    sizes = [(400, 900), (600, 600)]
    rows = [
        {"point": k, "evm_db": -50.0, "luts": luts, "part_luts": part, "multipliers": 1, "pareto": True}
        for k, (luts, part) in enumerate(sizes)
    ]
    assert chosen(rows, "knee") == [1]


def test_points_by_name():
    figures = [(-50.0, 900), (-49.2, 500), (-48.0, 100), (None, None)]
    rows = [
        {"point": k, "evm_db": evm, "luts": luts, "multipliers": 1, "pareto": k in (0, 2)}
        for k, (evm, luts) in enumerate(figures)
    ]
    found = [chosen(rows, each) for each in ("best", "knee", "pareto", "all", "2, knee", np.array([3]), ())]
    assert found == [[0], [1], [0, 2], [0, 1, 2], [1, 2], [3], []]


def test_targets_can_be_varied(tmp_path):
    study = tiny_sweep({"evm_db": [-30, -60]}, folder=tmp_path)
    assert study[0]["evm_db"] <= -30
    assert_same(study[0], study.design(0))
    assert "the limit is the structure" in study[1]["error"]


@pytest.mark.parametrize(
    "folder", [FROZEN, FROZEN.parents[2] / "frozen" / "version3" / "study"], ids=["1", "3"]
)
def test_a_frozen_study_still_opens(folder):
    study = vldpd.load_study(folder)
    assert study["output_bits"] == [8]
    assert study.design("knee").fixed.score.evm_db == pytest.approx(study[0]["evm_db"], abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"version": 99},
        {"rows": []},
        {"rows": [{"point": 0}]},
        {"axes": ["nothing"]},
        {"work": [["../problem", "fit", "point"]]},
        {"work": [["problem-" + 32 * "0"] * 3]},
    ],
)
def test_a_damaged_study_is_refused(tmp_path, change):
    path = shutil.copytree(FROZEN, tmp_path / "study") / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    ran = command("pick", path.parent, 0, "-o", tmp_path / "out")
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert str(path.parent) in ran.err

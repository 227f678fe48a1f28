"""Files of a release open whole in every later one. The samples in tests/frozen are never rewritten."""

import json
import shutil
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import vldpd
from support.amplifiers import band_limited, noise_like, rapp
from support.commands import succeed
from vldpd.model.form.compensator import load_model
from vldpd.records.settings import load_settings

pytestmark = pytest.mark.usefixtures("undrawn_plots")
FROZEN = Path(__file__).parents[1] / "frozen"


def test_a_design_file_keeps_every_value():
    stored = tomllib.loads((FROZEN / "design.toml").read_text())
    assert stored.pop("version") == 1
    for key in ("dataset", "pa_input", "pa_output"):
        stored["amplifier"][key] = str(FROZEN / stored["amplifier"][key])
    loaded = tomllib.loads(load_settings(FROZEN / "design.toml").to_toml())
    assert {name: {key: loaded[name][key] for key in keys} for name, keys in stored.items()} == stored


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_design_file_keeps_every_value(version):
    path = FROZEN / f"version{version}" / "folder" / "settings.toml"
    stored, loaded = tomllib.loads(path.read_text()), tomllib.loads(load_settings(path).to_toml())
    assert stored.pop("version") == version
    for key in ("pa_input", "pa_output"):
        stored["amplifier"][key] = str(path.parent / stored["amplifier"][key])
    if "history" in stored:
        stored["history"]["rounds"] = [str(path.parent / each) for each in stored["history"]["rounds"]]
    assert {name: {key: loaded[name][key] for key in keys} for name, keys in stored.items()} == stored


def test_a_model_of_version_3_reads_its_table_between_the_samples():
    """The sample is x[n]·(1 + 0.25·max(m / 0.8 − 0.5, 0)), where m is |x| half a sample later."""

    def wave(time):
        return 0.4 * np.exp(0.2j * time) + 0.3 * np.exp(-0.1j * time)

    n = np.arange(200)
    wanted = wave(n) * (1 + 0.25 * np.maximum(np.abs(wave(n + 0.5)) / 0.8 - 0.5, 0))
    got = load_model(FROZEN / "version3" / "model.json").apply(wave(n))
    assert np.abs(got - wanted)[4:-4].max() < 1e-5


def test_a_study_of_version_2_opens():
    study = vldpd.load_study(FROZEN / "version2" / "study")
    assert study.design("knee").fixed.score.evm_db == pytest.approx(study[0]["evm_db"], abs=1e-6)


@pytest.mark.parametrize("folder", ["folder", "version2/folder", "version3/folder"])
def test_a_folder_gives_the_figures_of_its_report(folder):
    report = json.loads((FROZEN / folder / "report.json").read_text())
    design = vldpd.load_design(FROZEN / folder)
    for name, got in (
        ("no_dpd", design.bare),
        ("floating_point", design.floating),
        ("fixed_point", design.fixed),
    ):
        for figure in ("evm_db", "nmse_db", "aclr_upper_db"):
            assert getattr(got.score, figure) == report[name][figure]
        if ends := report.get(f"{name}_range"):
            assert (got.best.evm_db, got.worst.evm_db) == (ends["best"]["evm_db"], ends["worst"]["evm_db"])
    assert design.plan.digest == report["plan_sha256"]
    assert design.plan.reduces_peaks if "2" in folder else design.previous.design.plan != design.plan


@pytest.mark.parametrize("folder", ["version2/folder", "version3/folder"])
def test_a_stored_capture_is_joined_by_a_new_one_and_written_again(folder, tmp_path):
    design = vldpd.load_design(FROZEN / folder)
    design.write(tmp_path)
    again, x = vldpd.load_design(tmp_path), design.pa.trial.x
    assert again.fixed.score == design.fixed.score
    assert np.array_equal(again.pa.model.apply(x), design.pa.model.apply(x))
    y = design.pa.model.apply(design.plan.apply(x))
    with warnings.catch_warnings(action="ignore", category=vldpd.VldpdWarning):
        refined = again.refine(x, y + noise_like(y, 50, 7))
    assert len(refined.pa.model.records) >= 2


def test_work_goes_on_from_a_folder(tmp_path):
    folder, x = shutil.copytree(FROZEN / "folder", tmp_path / "out"), band_limited(512, 2)
    design = vldpd.load_design(folder)
    refined = design.refine(x, rapp(design.plan.apply(x)), drifted=True)
    assert refined.fixed.score.evm_db < refined.bare.score.evm_db - 6

    succeed("quantize", folder, "--set", "output_bits=14")
    succeed("verilog", folder)
    assert json.loads((folder / "report.json").read_text())["plan_sha256"] == vldpd.load_plan(folder).digest
    assert np.abs(vldpd.load_plan(folder).apply(x) - design.plan.apply(x)).max() < 3e-3

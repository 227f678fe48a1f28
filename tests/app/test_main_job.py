"""The whole flow at its default settings, on the reference case and on both measured amplifiers."""

import json
import re

import numpy as np
import pytest

import vldpd
from support.commands import succeed
from support.data import DATASETS, dataset_folder
from vldpd.fpga.synthesis import synthesize
from vldpd.model.analysis.metrics import nmse_db
from vldpd.model.signals.stimulus import qam
from vldpd.outputs.folder import stored_signal
from vldpd.sim.verify import verify


def run_in_both_simulators(folder, *arguments):
    assert re.search(r"\d{4,} by Verilator.*none differs", succeed("run", "-o", folder, *arguments).out)
    plan = vldpd.load_plan(folder)
    signal = plan.encode(stored_signal(folder))
    assert verify(plan, folder / "vldpd_core.v", signal=signal, simulator="icarus", samples=500).words > 1000
    return json.loads((folder / "report.json").read_text())


def test_reference_case(tmp_path):
    report = run_in_both_simulators(tmp_path)
    assert report["no_dpd"]["evm_db"] == pytest.approx(-29.2, abs=0.2)
    assert report["fixed_point"]["evm_db"] <= min(-57, report["floating_point"]["evm_db"] + 0.3)
    assert not report["predicted"]

    plan, fresh = vldpd.load_plan(tmp_path / "plan.json"), qam(16384, seed=99)
    assert (plan.input_bits, plan.output_bits) == (16, 16)
    assert nmse_db(fresh, vldpd.Transmitter.cubic()(plan.apply(fresh))) <= -56
    assert (tmp_path / "vldpd_core.v").read_text() == vldpd.to_verilog(plan)

    assert (
        synthesize(vldpd.to_verilog(plan), "vldpd_core", multipliers_only=True).multipliers
        == plan.multipliers
    )

    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/png') == 7
    assert not re.search(r"https?:|<script|<link", page)
    assert f"{report['fixed_point']['evm_db']:.2f}" in page


@pytest.mark.parametrize("name", DATASETS)
def test_measured_amplifier(tmp_path, name):
    report = run_in_both_simulators(tmp_path, "--dataset", dataset_folder(name), "--multipliers", 48)
    assert report["predicted"]
    gains = [note.partition("found a gain")[0] for note in report["notes"] if "found a gain" in note]
    assert gains == ["", "test split: "]
    assert report["amplifier_model_nmse_db"] < -33
    assert report["fixed_point"]["evm_db"] < report["no_dpd"]["evm_db"] - 10
    assert np.isclose(report["fixed_point"]["evm_db"], report["floating_point"]["evm_db"], atol=0.3)
    assert abs(report["fixed_point"]["power_change_db"]) < 0.1

    # The core as a post-inverse, from the measured output back to the input, on the test split.
    x, y = (
        np.loadtxt(dataset_folder(name) / f"test_{each}.csv", delimiter=",", skiprows=1) @ [1, 1j]
        for each in ("input", "output")
    )
    undone = vldpd.load_plan(tmp_path).apply(y * np.vdot(x, x) / np.vdot(x, y))
    # By release dea020a: the first from the training split's arrays, and the second with this test's flags.
    released_db = {"DPA_200MHz": -34.67, "APA_200MHz": -38.42}[name]
    assert nmse_db(x[50:-50], undone[50:-50]) < released_db + 0.3

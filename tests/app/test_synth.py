"""`vldpd synth`, and a report that follows the plan and the Verilog."""

import json
import shutil

import pytest

from support.commands import SMALL, contents, succeed, vldpd
from support.random_plans import finish, small_plan, start
from vldpd import CheckError, VldpdWarning, load_plan
from vldpd.fpga.synthesis import Synthesis
from vldpd.outputs.hardware import measure

pytestmark = pytest.mark.usefixtures("undrawn_plots")


def report(folder):
    return json.loads((folder / "report.json").read_text())


def page(folder):
    return (folder / "report.html").read_text()


@pytest.fixture
def quick_tools(monkeypatch):
    """For the tests of bookkeeping: counts that the page cannot hold by chance."""

    def synthesize(verilog, name, *, target, **_):
        return Synthesis({"LUT4": 7654, "LUT6": 4567}, target, "Yosys <x>")

    monkeypatch.setattr("vldpd.outputs.hardware.synthesize", synthesize)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    succeed("run", "-o", folder, *SMALL, "--no-verify")
    return folder


@pytest.fixture
def folder(finished, tmp_path, quick_tools):
    return shutil.copytree(finished, tmp_path / "my design")


@pytest.mark.parametrize(("target", "slowest", "fastest"), [("ecp5", 90, 200), ("ice40", 20, 150)])
def test_a_lone_plan_is_counted_and_routed(target, slowest, fastest, tmp_path):
    builder, i, q = start(8)
    finish(builder, [builder.multiply("product", i, q), q], 8).save(tmp_path / "plan.json")
    succeed("verilog", tmp_path, "--name", "dpd", "--no-tready")
    printed = succeed("synth", tmp_path, "--target", target).out
    (result,) = report(tmp_path)["synthesis"]
    assert (result["target"], result["multipliers"]) == (target, 1)
    assert 10 < result["luts"] < 100 and 40 < result["flip_flops"] < 300
    assert slowest < result["routing"]["clock_mhz"] < fastest
    assert f"{result['routing']['clock_mhz']:.1f} MHz" in printed
    assert f"{result['routing']['clock_mhz']:.1f} MHz" in page(tmp_path)


def test_each_family_is_added_and_the_rest_of_the_report_stays(folder):
    before, plots = report(folder), page(folder).partition("</section>")[2]
    for target in ("xc7", "ecp5", "xc7"):
        succeed("synth", folder, "--target", target, "--no-route")
    results = report(folder)["synthesis"]
    assert [(each["target"], each["luts"]) for each in results] == [("ecp5", 7654), ("xc7", 12221)]
    assert report(folder) | {"synthesis": []} == before
    assert "7654 LUT4" in page(folder) and "Yosys &lt;x&gt;" in page(folder)
    assert page(folder).endswith(plots) and "<img" in plots
    succeed("verilog", folder)
    assert report(folder)["synthesis"] == results


@pytest.mark.parametrize(
    "steps",
    [
        [["verilog", ".", "--lanes", "2"]],
        [["quantize", ".", "--set", "output_bits=12"], ["verilog", "."]],
        [["run", "-o", ".", *SMALL, "--set", "output_bits=12", "--no-verify"]],
    ],
    ids=["lanes", "quantize", "run"],
)
def test_another_core_drops_the_results(steps, folder, monkeypatch):
    monkeypatch.chdir(folder)
    succeed("synth", ".", "--no-route")
    for step in steps:
        succeed(*step)
    assert report(folder)["synthesis"] == []
    assert report(folder)["plan_sha256"] == load_plan(folder).digest
    assert report(folder)["fixed_point"]["evm_db"] < report(folder)["no_dpd"]["evm_db"]
    assert "7654 LUT4" not in page(folder) and load_plan(folder).digest in page(folder)


@pytest.mark.parametrize("name", ["report.json", "report.html"])
def test_a_cut_report_is_written_again(name, folder):
    (folder / name).write_bytes((folder / name).read_bytes()[:200])
    succeed("synth", folder, "--no-route")
    assert "fixed_point" in report(folder)
    assert "7654 LUT4" in page(folder) and "<img" in page(folder)


def test_verilog_of_another_plan_is_refused(folder):
    small_plan().save(folder / "plan.json")
    before = contents(folder)
    ran = vldpd("synth", folder)
    assert (ran.status, contents(folder)) == (2, before)
    assert "run `vldpd verilog` again" in ran.err


def test_a_plan_that_changes_meanwhile_gets_no_results(folder, monkeypatch):
    def synthesize(*_, **__):
        small_plan().save(folder / "plan.json")
        return Synthesis({})

    monkeypatch.setattr("vldpd.outputs.hardware.synthesize", synthesize)
    assert vldpd("synth", folder, "--no-route").status == 2
    assert report(folder)["synthesis"] == []


def test_a_failed_routing_keeps_the_counts(folder, monkeypatch):
    def route(*_, **__):
        raise CheckError("nextpnr could not route the core")

    monkeypatch.setattr("vldpd.fpga.routing.route", route)
    assert vldpd("synth", folder).status == 1
    (result,) = report(folder)["synthesis"]
    assert (result["luts"], result["not_routed"]) == (7654, "nextpnr could not route the core")


def test_a_core_too_large_for_the_part_says_so(monkeypatch):
    monkeypatch.setattr(
        "vldpd.outputs.hardware.synthesize", lambda *_, **__: Synthesis({"SB_MAC16": 9}, "ice40")
    )
    with pytest.warns(VldpdWarning, match="quantize --target ice40"):
        result, _ = measure(small_plan(), "", "ice40")
    assert result.not_routed == "it needs 9 multipliers, and the iCE40-UP5K has 8"


def test_verify_finds_the_core_whatever_the_settings_say(tmp_path):
    small_plan().save(tmp_path / "plan.json")
    succeed("verilog", tmp_path, "--name", "wide", "--lanes", "4", "--no-tready")
    (tmp_path / "settings.toml").unlink()
    assert "none differs" in succeed("verify", tmp_path, "--simulator", "icarus", "--samples", "1e2").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["synth", ".", "--target", "xc8"], "did you mean"),
        (["synth", ".", "--seed", "-1"], "whole number"),
        (["synth", ".", "--name", "absent"], "absent.v: cannot read"),
        (["verify", ".", "--samples", "0.5"], "whole number"),
        (["verilog", ".", "--lanes", "3"], "lanes cannot be 3"),
    ],
)
def test_bad_input(arguments, message, folder, monkeypatch):
    monkeypatch.chdir(folder)
    before = contents(folder)
    ran = vldpd(*arguments, "-q")
    assert (ran.status, ran.err.count("\n"), contents(folder)) == (2, 1, before)
    assert message in ran.err

import re
import subprocess
import sys

import pytest

from support.lint import lint
from support.loadable_plans import loadable_plan
from support.random_plans import random_plan, small_plan
from vldpd.hdl.interface import Interface, read_interface, stated_digest
from vldpd.hdl.names import PORTS
from vldpd.hdl.options import CoreOptions
from vldpd.hdl.pipeline import latency
from vldpd.hdl.register_map import BUS_PORTS
from vldpd.hdl.verilog import to_verilog
from vldpd.model.errors import InputError


def output_of(command, folder):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def test_header_modules_and_ports():
    plan = small_plan()
    text = to_verilog(plan, "dpd")
    header = text[: text.index("`timescale")]
    assert plan.digest in header
    assert f"{latency(plan)} clocks" in header
    assert "I in [15:0], Q in [31:16]" in header
    modules = dict(re.findall(r"^module (\S+) \((.*?)^\);", text, re.MULTILINE | re.DOTALL))
    parts = ("stream", "queue", "datapath", "input", "monomials", "sum_direct", "output")
    assert set(modules) == {"dpd", *(f"dpd_{part}" for part in parts)}
    commented = re.findall(r"^  (?:input |output) wire (?:\S+ )?(\w+),? +// \w", modules["dpd"], re.MULTILINE)
    assert set(commented) == set(PORTS) - set(BUS_PORTS)
    assert "i_cubic" in text
    assert not re.search(r"Yosys|\.py|always @\*|\b_\d+_\b|\\|lint_off WIDTH", text)
    assert text.count("always") <= 2 * len(modules) + len(
        re.findall(r"\] \w+ \[0:", text)
    )  # and one for each memory


def test_the_same_bytes_from_another_process_and_folder(tmp_path):
    plan = random_plan(3)
    plan.save(tmp_path / "plan.json")
    script = (
        "from vldpd.hdl.verilog import to_verilog; from vldpd.model.plan import load_plan; "
        "print(to_verilog(load_plan('.')), end='')"
    )
    assert output_of([sys.executable, "-c", script], tmp_path) == to_verilog(plan)


@pytest.mark.parametrize(
    "name",
    [
        "",
        "9a",
        "a b",
        "a;b",
        "a\n",
        "é",
        "module",
        "logic",
        "aclk",
        "a" * 200,
        None,
        "too_fast",
        "TOP",
        "verilator_x",
    ],
)
def test_bad_names(name):
    with pytest.raises(InputError, match="the core's name"):
        to_verilog(small_plan(), name)


@pytest.mark.parametrize("seed", range(5))
def test_tools_have_nothing_to_say(seed, tmp_path):
    plan = random_plan(seed) if seed < 4 else loadable_plan(3, peak=0.7)
    (tmp_path / "core.v").write_text(to_verilog(plan, lanes=1 + seed % 2, tready=seed % 4 < 2))
    assert lint(tmp_path) == ""
    for level in ([], ["-g2005"], ["-g2012"]):
        assert output_of(["iverilog", "-Wall", *level, "core.v"], tmp_path) == ""


def test_two_cores_share_a_design(tmp_path):
    for name, lanes in (("left", 1), ("right", 2)):
        (tmp_path / f"{name}.v").write_text(to_verilog(small_plan(), name, lanes))
    assert output_of(["iverilog", "left.v", "right.v"], tmp_path) == ""


@pytest.mark.parametrize("tready", [True, False])
def test_each_port_names_its_interface_and_the_file_tells_its_options(tready):
    text = to_verilog(small_plan(), "dpd", 4, tready=tready)
    pattern = r'INFO = "\S+ (\w+) (\w+)" \*\)\n(?:.*PARAMETER.*\n)?  (?:in|out)put +wire (?:\[\S+ )?(\w+)'
    marks = {port: (bus, wire) for bus, wire, port in re.findall(pattern, text)}
    assert set(marks) == {port for port in PORTS if tready or "tready" not in port} - set(BUS_PORTS)
    assert (marks["m_axis_tdata"], marks["aresetn"]) == (("m_axis", "TDATA"), ("aresetn", "RST"))
    assert read_interface(text, small_plan()) == Interface("dpd", CoreOptions(4, tready))
    assert stated_digest(text) == small_plan().digest

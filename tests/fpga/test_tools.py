"""Which Yosys and nextpnr are chosen, and what their failures say."""

import json

import pytest

from support.programs import fake_program, put_on_path
from vldpd import CheckError, InputError, VldpdWarning
from vldpd.fpga import tools
from vldpd.fpga.routing import route
from vldpd.fpga.synthesis import Synthesis, synthesize
from vldpd.fpga.tools import find_tool, run_in

DEBIAN = "Yosys 0.23 (git sha1 7ce5011c24b)"
NEXTPNR = '"nextpnr-ice40" -- Next Generation Place and Route (Version {})'


@pytest.fixture
def native(tmp_path, monkeypatch):
    def install(name, version, script="true"):
        answer = f"if [ \"$1\" = --version ]; then echo '{version}'; exit; fi"
        return str(fake_program(tmp_path / "my tools", name, f"{answer}\n{script}"))

    put_on_path(monkeypatch, tmp_path / "my tools")
    return install


@pytest.mark.parametrize(
    ("version", "from_pip"),
    [(DEBIAN, True), ("Yosys 0.9", True), ("nonsense", True), ("Yosys 0.999+12 (g++ 1.2)", False)],
)
def test_the_newer_yosys_is_chosen(version, from_pip, native):
    native("yosys", version)
    assert find_tool("yosys").from_pip == from_pip


def test_a_native_tool_wins_a_tie(native):
    path = native("yosys", "Yosys {}.{}".format(*tools._from_pip("yosys").version))
    assert find_tool("yosys").command == (path,)


@pytest.mark.parametrize(("version", "from_pip"), [("0.4-1+b1", True), ("nextpnr-0.99-3-gabc", False)])
def test_the_packer_comes_from_where_the_router_does(version, from_pip, native):
    native("nextpnr-ice40", NEXTPNR.format(version))
    native("icepack", "")
    assert find_tool("nextpnr-ice40").from_pip == find_tool("icepack").from_pip == from_pip


def test_an_override_is_obeyed_with_a_warning_if_it_is_old(native, tmp_path, monkeypatch):
    native("old-yosys", DEBIAN, "echo ran")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VLDPD_YOSYS", "my tools/old-yosys")
    with pytest.warns(VldpdWarning, match=r"old-yosys is version 0\.23.*point VLDPD_YOSYS at a newer one"):
        assert run_in(tmp_path / "my tools", "yosys", []) == (None, "ran\n")
    monkeypatch.setenv("VLDPD_YOSYS", "absent")
    with pytest.raises(InputError, match="VLDPD_YOSYS is 'absent', which is not a program"):
        find_tool("yosys")


def test_the_failure_of_an_old_yosys_is_not_blamed_on_the_verilog(native, monkeypatch):
    native("yosys", DEBIAN, "echo 'ERROR: No such command'; exit 1")
    monkeypatch.setattr(tools, "_from_pip", lambda _: None)
    with pytest.raises(InputError, match=r"No such command.*version 0\.23.*pip install"):
        synthesize("module vldpd_core; endmodule")


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo \"throwing an instance of 'std::bad_alloc'\"; echo bye; exit 1", "yosys ran out of memory"),
        ("echo '1: Cannot allocate memory (os error 12)'; exit 1", "yosys ran out of memory"),
        ("kill -9 $$", "yosys was killed"),
        ("echo 'ERROR: No space left on device'; exit 1", "yosys ran out of disk space"),
    ],
)
def test_a_fault_of_the_machine_is_named(script, cause, native):
    native("yosys", "Yosys 0.999", script)
    with pytest.raises(InputError, match=cause):
        synthesize("module vldpd_core; endmodule")


def test_the_second_placement_holds_multipliers_and_rams_where_the_first_put_them(native, tmp_path):
    def netlist(**sites):
        cells = {name: {"type": name, "attributes": sites} for name in ("MULT18X18D", "DP16KD", "LUT4")}
        return json.dumps({"modules": {"core": {"attributes": {"top": 1}, "ports": {}, "cells": cells}}})

    placing = f"echo '{netlist(NEXTPNR_BEL='X4/Y10')}' > result.json"
    routing = f"read -r text < netlist.json; echo \"$text\" > '{tmp_path}/second.json'; exit 1"
    script = f'case "$*" in *--no-route*) {placing};; *) {routing};; esac'
    native("nextpnr-ecp5", NEXTPNR.format("0.99"), script)
    with pytest.raises(CheckError, match="could not route"):
        route(Synthesis({"MULT18X18D": 1}, netlist=netlist()))
    cells = json.loads((tmp_path / "second.json").read_text())["modules"]["core"]["cells"]
    assert [cell["attributes"] for cell in cells.values()] == [{"BEL": "X4/Y10"}] * 2 + [{}]


def test_a_killed_router_is_a_failed_routing(native):
    native("nextpnr-ecp5", NEXTPNR.format("0.99"), "kill -9 $$")
    with pytest.raises(CheckError, match="nextpnr-ecp5 was killed"):
        route(Synthesis({}, netlist='{"modules": {}}'))

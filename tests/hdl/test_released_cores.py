"""tests/frozen/cores holds folders as the first release wrote them, and a faulty core of the second."""

import re
import shutil
from pathlib import Path

import pytest

import vldpd
from support.commands import succeed
from vldpd.cli import main
from vldpd.sim.verify import SIMULATORS, verify

CORES = Path(__file__).parents[1] / "frozen" / "cores"


@pytest.mark.parametrize("simulator", ["icarus", "amaranth"])
@pytest.mark.parametrize("core", ["fixed", "loadable"])
def test_a_released_folder_still_verifies(core, simulator, tmp_path):
    folder = shutil.copytree(CORES / core, tmp_path / "out")
    succeed("verify", folder, "--simulator", simulator, "--samples", "64")
    assert (folder / "vldpd_core.v").read_bytes() == (CORES / core / "vldpd_core.v").read_bytes()


@pytest.mark.parametrize("simulator", ["auto", *SIMULATORS])
def test_a_core_with_a_signed_index_fails(simulator, tmp_path, capsys, monkeypatch):
    folder = shutil.copytree(CORES / "signed_index", tmp_path / "out")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["verify", str(folder), "--simulator", simulator]) == 1
    assert "line 1031: the index of cfr1_i_squared_entry_rom[input_i] is signed" in capsys.readouterr().err


def test_that_core_passes_once_it_is_exported_again(tmp_path):
    folder = shutil.copytree(CORES / "signed_index", tmp_path / "out")
    succeed("verilog", folder, "--clock-mhz", 50)
    assert "_rom[$unsigned(" in (folder / "vldpd_core.v").read_text()
    succeed("verify", folder, "--simulator", "icarus", "--samples", "64")


def test_a_released_core_with_one_wrong_operator_fails(tmp_path):
    text = (CORES / "fixed" / "vldpd_core.v").read_text()
    (tmp_path / "core.v").write_text(text.replace(") * $signed(", ") + $signed(", 1))
    with pytest.raises(vldpd.CheckError, match="but the plan gives"):
        verify(vldpd.load_plan(CORES / "fixed"), tmp_path / "core.v", simulator="amaranth", samples=64)


@pytest.mark.parametrize("core", ["fixed", "loadable"])
def test_the_ports_keep_their_order(core):
    released = re.search(
        r"^module vldpd_core\((.*?)\);", (CORES / core / "vldpd_core.v").read_text(), re.M | re.S
    )
    top = vldpd.to_verilog(vldpd.load_plan(CORES / core)).partition("\n);")[0]
    assert re.findall(r"^  (?:in|out)put .*?(\w+),? +//", top, re.M) == re.findall(r"\w+", released[1])

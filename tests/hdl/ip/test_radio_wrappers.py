"""The clock crossing and the AD936x wrapper of the bundle."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cocotb_tools.runner import get_results, get_runner

from support.altered_cores import export
from support.lint import lint
from support.loadable_plans import loadable_plan
from support.random_plans import small_plan


def test_the_bus_on_a_clock_of_its_own(tmp_path, monkeypatch):
    subprocess.run(["iverilog", "-V"], capture_output=True)  # cocotb would exit if it is missing
    export(tmp_path, loadable_plan())
    monkeypatch.setenv("COCOTB_REWRITE_ASSERTION_FILES", "crossing_cocotb.py")
    runner, where = get_runner("icarus"), {"hdl_toplevel": "vldpd_core_crossing", "build_dir": tmp_path}
    runner.build(sources=[tmp_path / "vldpd_core.v", tmp_path / "vldpd_core_crossing.v"], **where)
    assert get_results(runner.test(test_module="support.crossing_cocotb", **where)) == (10, 0)

    verilog, constraints = ((tmp_path / f"vldpd_core_crossing.{kind}").read_text() for kind in ("v", "xdc"))
    named = re.findall(r"(\w+)_reg\b", constraints)
    assert len(named) == 11 and all(re.search(rf"\breg\b[^;]*\b{name} =", verilog) for name in named)


def through_radio(folder, spacings, codes, has_data, enabled):
    """What the DAC holds after each request, and `too_fast`."""
    lines = ["800000000"] * 2 + ["400000000"] * 2
    for spacing, (i, q), data, on in zip(spacings, codes % 65536, has_data, enabled, strict=True):
        lines += [f"{4 * on + 2 + data:x}{i:04x}{q:04x}"] + [f"{4 * on:x}00000000"] * (spacing - 1)
    lines.append("400000000")
    (folder / "script.hex").write_text("\n".join(lines))
    sources = [
        Path(__file__).with_name("ad936x_model.v"),
        *(p for p in folder.glob("vldpd_core*.v") if "_tb" not in p.name),
    ]
    defines = [f"-DCLOCKS={len(lines)}"] + ["-DLOADABLE"] * (folder / "vldpd_core_crossing.v").exists()
    subprocess.run(
        ["iverilog", "-g2005", *defines, "-s", "radio", "-o", "radio", *sources], cwd=folder, check=True
    )
    said = subprocess.check_output(["vvp", "-n", "radio"], cwd=folder, text=True)
    return np.array([line.split() for line in said.splitlines()], int)


@pytest.mark.parametrize(
    ("plan", "flags", "spacings"),
    [
        (small_plan(), ["--no-tready"], [1]),
        (small_plan(), ["--clocks-per-sample", 4], [4, 4, 5, 11]),
        (loadable_plan(3, input_bits=12, output_bits=12), ["--clocks-per-sample", 2, "--no-tready"], [2]),
        (loadable_plan(3, input_bits=18, output_bits=10), ["--clock-mhz", 61.44], [1, 2, 4]),
    ],
    ids=["every clock", "folded", "12 bits", "odd words"],
)
def test_the_dac_gets_each_word_a_fixed_number_of_requests_later(plan, flags, spacings, tmp_path):
    rng, n = np.random.default_rng(0), np.arange(300)
    codes = rng.integers(-32768, 32768, (len(n), 2)) >> rng.integers(0, 3, (len(n), 1))
    has_data, enabled = (n % 97 > 3) & ~((n > 200) & (n < 270)), (n < 50) | (n > 60)
    seen = through_radio(
        export(tmp_path, plan, *flags), rng.choice(spacings, len(n)), codes, has_data, enabled
    )

    words = plan.run((codes * (has_data & enabled)[:, None] << 16) >> 32 - plan.input_bits) * 2.0 ** (
        12 - plan.output_bits
    )
    wrapper = (tmp_path / "vldpd_core_ad936x.v").read_text()
    lag = int(re.search(r"// Delay +(\d+)", wrapper)[1]) - plan.delay
    wanted = 16 * np.minimum(np.floor(words + 0.5), 2047)
    assert np.array_equal(seen[:, :2], np.pad(wanted, ((lag, 0), (0, 0)))[: len(n)])
    assert not seen[:, 2].any() and not seen[265, :2].any()

    parts = [p.read_text() for p in sorted(tmp_path.glob("vldpd_core*.v")) if "_tb" not in p.name]
    (tmp_path / "core.v").write_text("".join(parts))
    assert lint(tmp_path, "-Wno-DECLFILENAME") == ""


@pytest.mark.parametrize("tready", ["--tready", "--no-tready"])
def test_requests_that_come_too_fast_are_flagged_and_muted_until_they_slow_down(tready, tmp_path):
    export(tmp_path, small_plan(), "--clocks-per-sample", 4, tready)
    codes, always = np.random.default_rng(0).integers(-16000, 16000, (150, 2)), [1] * 150
    steady = through_radio(tmp_path, [4] * 150, codes, always, always)
    seen = through_radio(tmp_path, [4] * 50 + [3] * 30 + [4] * 70, codes, always, always)
    assert np.array_equal(seen[:51], steady[:51]) and seen[51:, 2].all()
    assert steady[51:81, :2].all() and not seen[51:81, :2].any()
    assert np.array_equal(seen[-30:, :2], steady[-30:, :2])

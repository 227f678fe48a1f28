import json
import re

import pytest

import vldpd
from support.guides import DOCS, follow


def test_the_guide_leads_to_a_synthesized_and_verified_core(tmp_path):
    printed = follow("studies.md", tmp_path)
    study = vldpd.load_study(tmp_path / "study")
    (knee,) = (row for row in study if row["verified_words"])
    assert f"The knee is point {knee['point']}." in printed[1]
    assert knee["synth_multipliers"] == knee["multipliers"]
    assert knee["synth_luts"] > 100
    assert knee["evm_db"] < knee["no_dpd_evm_db"] - 6
    assert len(list((tmp_path / "study" / "work").glob("fit-*"))) == 3

    report = json.loads((tmp_path / "core" / "report.json").read_text())
    assert report["fixed_point"]["evm_db"] == pytest.approx(knee["evm_db"], abs=1e-9)
    assert (report["multipliers"], report["latency_clocks"]) == (knee["multipliers"], knee["latency_clocks"])
    assert (tmp_path / "core" / "vldpd_core.v").exists()


def test_the_reference_pages_python_example():
    (example,) = re.findall(
        r"```python\n(.*?)```", (DOCS / "studies.md").read_text(encoding="utf-8"), re.DOTALL
    )
    names = {}
    exec(example, names)
    assert names["design"].plan.output_bits in names["study"]["output_bits"]

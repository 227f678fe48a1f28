"""The package has no import circle, its folders keep their layers, and editors can read it."""

import ast
import json
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path
from typing import get_type_hints

from vldpd.keywords import Keywords
from vldpd.records.settings import SECTION_OF

ROOT = Path(__file__).parents[1]
FOLDERS = ("model", "hdl", "sim", "fpga")

# From the bottom up. A part may import itself and those on earlier lines, but not its neighbours on a line.
LAYERS = [
    ["model.errors"],
    ["model.arrays", "model.files", "model.programs", "model.remarks"],
    ["model.plan", "model.signals", "model.analysis"],
    ["model.form", "model.captures"],
    ["model.amplifiers", "model.fitting"],
    ["model.quantizer", "model.theorem", "model.estimation"],
    ["model.sizing", "model.noise", "model.refit"],
    ["hdl"],
    ["sim", "fpga"],
    ["records", "keywords", "instruments"],
    ["inputs"],
    ["designing"],
    ["outputs"],
    ["live"],
    ["api"],
    ["studies", "paper"],
    ["cli"],
    ["__main__"],
]


def sources():
    """The syntax tree of each module, by its name below `vldpd`. The package's own lazy face is left out."""
    paths = {path.relative_to(ROOT): path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    paths |= {path.relative_to(ROOT / "vldpd"): path for path in (ROOT / "vldpd").rglob("*.py")}
    named = {".".join(name.with_suffix("").parts).removesuffix(".__init__"): p for name, p in paths.items()}
    return {name: ast.parse(path.read_bytes()) for name, path in named.items() if name != "__init__"}


def imports():
    """What each module imports of the package, at its top, inside a function or only for its types."""
    trees = sources()

    def targets(node):
        if isinstance(node, ast.Import):
            return [each.name for each in node.names if each.name.partition(".")[0] == "vldpd"]
        if not isinstance(node, ast.ImportFrom) or (node.module or "").partition(".")[0] != "vldpd":
            return []
        inner = (f"{node.module}.{each.name}" for each in node.names)
        return [name if name.removeprefix("vldpd.") in trees else node.module for name in inner]

    return {
        name: {target.removeprefix("vldpd.") for node in ast.walk(tree) for target in targets(node)}
        for name, tree in trees.items()
    }


def place(module):
    """The module's layer and its part there. A module that LAYERS lacks fails the test."""
    (found,) = [
        (level, part)
        for level, parts in enumerate(LAYERS)
        for part in parts
        if f"{module}.".startswith(f"{part}.")
    ]
    return found


def test_no_import_leads_back_to_its_module():
    graph = imports()
    assert len(graph) > 100
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_folders_keep_their_layers():
    upward = [
        (module, target)
        for module, targets in imports().items()
        for target in targets
        if place(target) != place(module) and place(target)[0] >= place(module)[0]
    ]
    assert upward == []


def test_the_mathematics_needs_no_amaranth():
    statements = (
        ast.unparse(node)
        for name, tree in sources().items()
        for node in ast.walk(tree)
        if name.startswith("model") and isinstance(node, ast.Import | ast.ImportFrom)
    )
    assert [each for each in statements if "amaranth" in each] == []


def test_a_class_name_means_one_thing():
    classes = Counter(
        node.name
        for tree in sources().values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_the_keywords_are_the_settings():
    files = {"dataset", "pa_input", "pa_output", "more_inputs", "more_outputs"}
    simulated = {
        key
        for key, section in SECTION_OF.items()
        if section in ("transmitter", "stimulus", "bench", "history")
    }
    assert set(get_type_hints(Keywords)) == set(SECTION_OF) - files - simulated


def test_pyright_resolves_the_package_and_knows_the_keywords(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import vldpd\n"
        "from vldpd.model.noise import noise_budget\n"
        "from vldpd.hdl.verilog import to_verilog\n"
        "design = vldpd.design(lambda u: u, [1j], multipliers=8)\n"
        "noise_budget(design.plan, [1j])\n"
        "to_verilog(design.plan)\n"
        "vldpd.design(lambda u: u, [1j], multipliers='eight')\n"
    )
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable, str(script)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    found = json.loads(result.stdout)["generalDiagnostics"]
    assert [(each["range"]["start"]["line"], each["rule"]) for each in found] == [(6, "reportArgumentType")]

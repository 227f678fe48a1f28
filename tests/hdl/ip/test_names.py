"""No name that a core may have clashes with a name in its bundle."""

import re
import subprocess
from functools import cache

import pytest
from pyslang import Diags, ast, syntax

from support.lint import lint
from support.loadable_plans import SIGNAL, small_model
from support.random_plans import finish, start
from vldpd import InputError, to_verilog
from vldpd.hdl.names import check_core_name
from vldpd.model.plan import operations as op
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths
from vldpd.outputs.bundle import hardware_files
from vldpd.records.settings import Settings

PROBE = "probe"


@cache
def bundle(name):
    model = small_model(2)
    plan = quantize(model, WordLengths(), SIGNAL, reloadable=True)
    return hardware_files(plan, Settings().updated(name=name, tracking=True, reloadable=True), model)


def identifiers(*endings):
    texts = (text for path, text in bundle(PROBE).items() if path.endswith(endings))
    code = re.sub(r'//.*|/\*[\s\S]*?\*/|"[^"\n]*"', " ", "\n".join(texts))
    return set(re.findall(r"(?<![\w$`'])[A-Za-z]\w*", code))


def allowed(name):
    try:
        check_core_name(name, tracking=True)
    except InputError:
        return False
    return True


def risky_names(words):
    """Those with which one of the core's own `words` would become one of the others."""
    endings = {word[len(PROBE) :] for word in words if word.lower().startswith(PROBE)}
    others = {word for word in words if not word.lower().startswith(PROBE)}
    names = {word.removesuffix(end) for word in others for end in endings if word.endswith(end)}
    return sorted(filter(allowed, names))


def test_every_c_file_compiles_with_the_header_of_a_core_of_any_name(tmp_path):
    names = sorted({"vldpd", *(name.lower() for name in risky_names(identifiers(".h")))})
    for name in names:
        for path, text in bundle(name).items():
            (tmp_path / path).parent.mkdir(exist_ok=True)
            (tmp_path / path).write_text(text)
        use = f"int load(void) {{ return {name}_load(0, 0, 0, 0) == {name.upper()}_LOADED ? 0 : VLDPD_WRONG_CORE; }}"
        for compiler in (["gcc", "-std=c99"], ["g++", "-xc++"]):
            for headers in ([name, "vldpd_internal"], ["vldpd_internal", name]):
                (tmp_path / "user.c").write_text("".join(f'#include "{each}.h"\n' for each in headers) + use)
                command = [*compiler, "-fsyntax-only", "-Wall", "-Werror", "-I.", "-Itracker", "user.c"]
                subprocess.run(command, cwd=tmp_path, check=True)
        sources = [path for path in bundle(name) if path.endswith(".c")]
        subprocess.run(["gcc", "-std=c99", "-fsyntax-only", *sources], cwd=tmp_path, check=True)


def test_no_header_has_the_name_of_one_of_the_trackers():
    headers = [re.fullmatch(r"tracker/(\w+)\.h", path) for path in bundle(PROBE)]
    names = [each[1] for each in headers if each and PROBE not in each[1]]
    assert "vldpd_tracker" in names
    for name in (*names, *map(str.upper, names)):
        with pytest.raises(InputError, match="a header of the tracker"):
            bundle(name)


def test_a_core_may_be_named_like_anything_in_its_wrappers():
    files = {path: text for path, text in bundle(PROBE).items() if path.endswith(".v")}
    names = risky_names(identifiers(*(path for path in files if path != f"{PROBE}.v")))
    assert {"dut", "reset", "request", "words"} < set(names)
    for name in names:
        compilation = ast.Compilation()
        compilation.addSyntaxTree(syntax.SyntaxTree.fromText("".join(files.values()).replace(PROBE, name)))
        errors = {each.code for each in compilation.getAllDiagnostics() if each.isError()}
        assert errors <= {Diags.NoImplicitConversion}, name  # slang wants a string for the testbench's $fopen


@pytest.mark.parametrize("name", ["rst", "stream"])
def test_no_module_of_the_core_is_named_like_a_wrapper(name, tmp_path):
    builder, i, q = start()
    for role in ("tb", "crossing", "ad936x"):
        builder.role = role
        i = builder.node(name, op.Add(), i, builder.delay(q, 1))
    text = to_verilog(finish(builder, [i, q], 16), name)
    wrappers = {path.removesuffix(".v").replace(PROBE, name) for path in bundle(PROBE) if path.endswith(".v")}
    assert set(re.findall(r"^module (\w+)", text, re.M)) & wrappers == {name}
    (tmp_path / "core.v").write_text(text)
    assert lint(tmp_path) == ""

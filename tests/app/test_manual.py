"""The manual's examples run, and it lists all that is public."""

import re
from pathlib import Path

import pytest

import vldpd
from support.commands import succeed
from vldpd.cli import build_parser

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)
    assert found
    return found


def test_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("python.md", "python")), {})
    assert (tmp_path / "out" / "vldpd_core.v").exists()


def test_design_file_example(tmp_path):
    (tmp_path / "design.toml").write_text(blocks("design-file.md", "toml")[0])
    succeed(
        "run",
        tmp_path / "design.toml",
        "-o",
        tmp_path,
        "--no-verify",
        "--set",
        "samples=2048",
        "--set",
        "slope_taps=15",
    )
    plan = vldpd.load_plan(tmp_path)
    assert (plan.input_bits, plan.output_bits) == (12, 14)
    assert plan.multipliers <= 32


def test_the_public_surface_is_listed():
    assert [name for name in vldpd.__all__ if f"`{name}" not in (DOCS / "python.md").read_text()] == []
    assert all(getattr(vldpd, name).__name__ == name for name in vldpd.__all__)
    commands = re.findall(r"^    (\S+)", build_parser().format_help(), re.MULTILINE)
    assert "run" in commands
    assert [name for name in commands if f"| `{name}" not in (DOCS / "commands.md").read_text()] == []


def anchors(page):
    """Of the page's headings, as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), target

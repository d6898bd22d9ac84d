"""The manual's examples run, its pages are linked, and the README shows real output."""

import re
import runpy
from pathlib import Path

import pytest

import panelbreaks as pb

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = sorted([*DOCS.glob("*.md"), *DOCS.glob("[!_]*/*.md")])
CELL = r"\{code-cell\}[^\n]*"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(DOCS)))


def blocks(page, language):
    """The fenced blocks of one language, less their options."""
    return re.findall(rf"```{language}\n(?::[^\n]*\n)*(.*?)```", page.read_text("utf-8"), re.S)


@every_page
def test_examples_run(page, tmp_path, monkeypatch):
    """The site's build runs the cells, so they run here only for a plain example's sake."""
    monkeypatch.chdir(tmp_path)
    if blocks(page, "python"):
        names = {"__name__": "example"}
        for code in blocks(page, rf"(?:python|{CELL})"):
            exec(code, names)


@every_page
def test_a_page_with_cells_is_marked_for_execution(page):
    marked = re.match(r"---\n(.+\n)*?file_format: mystnb\n", page.read_text("utf-8"))
    assert bool(marked) == bool(blocks(page, CELL))


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.(?:md|png|svg))", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_is_in_a_table_of_contents():
    listed = {DOCS / "index.md"}
    for page in PAGES:
        for entry in "".join(blocks(page, r"\{toctree\}")).splitlines():
            target = entry.rpartition("<")[2].rstrip(">")  # an entry may be "Title <page>"
            listed |= set(page.parent.glob(f"{target}.md"))
    assert set(PAGES) - listed == set()


def test_every_public_name_has_an_api_page():
    pages = runpy.run_path(str(DOCS / "_ext" / "generated_pages.py"))["api_pages"]()
    for module in (pb, pb.datasets, pb.simulate):
        for name in set(module.__all__) - {"datasets", "simulate"}:
            assert f":: {name}" in pages[f"{module.__name__}.{name}.rst"]
            assert f"~{module.__name__}.{name}\n" in pages["contents.txt"]


def test_the_readme_shows_what_its_example_prints(capsys):
    exec("".join(blocks(ROOT / "README.md", "python")), {})
    excerpts = blocks(ROOT / "README.md", "text")[0].split("...\n")
    assert re.match(".*".join(map(re.escape, excerpts)), capsys.readouterr().out, re.S)

"""The manual's examples run, and the README shows real output."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/*.md")), ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page):
    for code in blocks(page, "python"):
        exec(code, {"__name__": "example"})
    targets = re.findall(r"\]\(([\w./-]+\.md)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_what_its_example_prints(capsys):
    exec(blocks(ROOT / "README.md", "python")[0], {})
    assert capsys.readouterr().out == blocks(ROOT / "README.md", "text")[0]

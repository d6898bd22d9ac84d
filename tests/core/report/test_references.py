"""Every work that the code or the manual cites is in the reference list."""

import re
from pathlib import Path

import pytest

import panelbreaks as pb
from panelbreaks.core.report.citing.paragraph import with_keys
from panelbreaks.core.report.citing.references import citations, cited, works

PACKAGE = Path(pb.__file__).parent
MANUAL = Path(__file__).parents[3] / "docs"
NAME = r"[A-ZÀ-Þ][a-zß-ÿ][\w-]*"
YEAR = r"(?:19[2-9]|20[0-2])\d"
#: One name and a bare year is as often a country and a date, so it counts only inside brackets.
CITATION = re.compile(
    rf"{NAME}(?:'s?)? \({YEAR}(?=[),;])"
    rf"|(?:{NAME} and {NAME}|{NAME} et al\.)(?:'s?)?,? \(?{YEAR}\b"
    rf"|(?<=\(){NAME} {YEAR}(?=[),;])"
)


def unlisted(text):
    # Comments and strings that run over several lines are joined.
    text = re.sub(r'(?:"\s+f?"|\s)+(?:#:? )?', " ", text)
    known = [found.span() for found, _ in citations(text)]
    return [
        found[0]
        for found in CITATION.finditer(text)
        if not any(start <= found.start() and found.end() <= end for start, end in known)
    ]


@pytest.mark.parametrize(("folder", "pattern"), [(PACKAGE, "*.py"), (MANUAL, "*.md")])
def test_every_cited_work_is_listed(folder, pattern):
    missing = {file.name: unlisted(file.read_text("utf-8")) for file in folder.rglob(pattern)}
    assert {name: found for name, found in missing.items() if found} == {}


@pytest.mark.parametrize(
    "text", ["Nobody (1999)", "(Nobody 1999)", "Nobody and Pesaran (2015)", "Pesaran's (1999)"]
)
def test_an_unlisted_work_is_noticed(text):
    assert len(unlisted(f"As in {text}, or Bai and Perron (1998).")) == 1


def test_entries_are_whole_and_can_be_told_apart():
    source = (PACKAGE / "core/report/citing/references.bib").read_text("ascii")
    assert len(works()) == source.count("\n@")
    names = [(name, work.fields["year"]) for work in works() for name in work.cited_as]
    assert len(set(names)) == len(names)
    for work in works():
        assert work.fields["title"]
        assert work.fields.keys() & {"journal", "institution", "howpublished", "publisher"}


def test_a_citation_names_all_its_authors_and_years():
    text = "Chudik and Pesaran's (2015) averages (Bai and Perron 1998, 2003; Lazarus et al. 2018)"
    keys = ["baiperron1998", "baiperron2003", "chudikpesaran2015", "lazarusetal2018"]
    assert [work.key for work in cited(text)] == keys


def test_citations_become_natbib_commands():
    assert with_keys("5% of Pesaran (2006), Pesaran's (2007) test (Nickell 1981)") == (
        r"5\% of \citet{pesaran2006}, \citeauthor{pesaran2007}'s (\citeyear{pesaran2007}) test "
        r"(\citealt{nickell1981})"
    )

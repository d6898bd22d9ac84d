"""``methods()`` and ``bibtex()``: what a result computed, for the text of a paper."""

import sys
from collections.abc import Sequence

from panelbreaks.core.report.citing.references import citations, cited, joined
from panelbreaks.core.report.formats import latex as typesetting
from panelbreaks.core.report.labels import Namer

__all__ = ["Namer", "bibliography", "joined", "paragraph", "with_keys"]

_YEAR = 2026
_SOFTWARE = """@misc{{panelbreaks,
  author = {{{{The panelbreaks developers}}}},
  year = {{{year}}},
  title = {{panelbreaks: specification tests for panel regressions}},
  howpublished = {{Python package, version {version}}},
}}"""


def paragraph(sentences: Sequence[str], *, latex: bool) -> str:
    """The sentences that are not blank, and one that credits this package."""
    text = " ".join(filter(None, sentences))
    software = f"Computations used panelbreaks {_version()}"
    if latex:
        return rf"{with_keys(text)} {software} \citep{{panelbreaks}}."
    return f"{text} {software}."


def bibliography(text: str) -> str:
    """BibTeX entries of the works that a text cites, and of this package."""
    entries = [work.bibtex for work in cited(text)]
    return "\n\n".join([*entries, _SOFTWARE.format(year=_YEAR, version=_version())]) + "\n"


def with_keys(text: str) -> str:
    """Text as LaTeX, with natbib's commands in place of its citations."""
    pieces, done = [], 0
    for found, works in citations(text):
        keys, end = ",".join(work.key for work in works), found.end()
        if not found["bracket"]:
            command = rf"\citealt{{{keys}}}"
        elif text[end : end + 1] == ")" and not found["possessive"]:
            command, end = rf"\citet{{{keys}}}", end + 1
        else:
            authors = rf"\citeauthor{{{works[0].key}}}{found['possessive'] or ''}"
            command = rf"{authors} (\citeyear{{{keys}}}"
        pieces += [typesetting.escape(text[done : found.start()]), command]
        done = end
    return "".join([*pieces, typesetting.escape(text[done:])])


def _version() -> str:
    # The core imports nothing above itself, and the package is loaded before any of its modules.
    return sys.modules["panelbreaks"].__version__

"""The works in ``references.bib``, and where a text cites them.

A citation is written as in a paper: "Pesaran (2006)", "(Bai and Perron 1998, 2003)", "Pesaran's
(2007)", "Lazarus et al. (2018)". No key is needed, so a sentence and its references cannot differ.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

_ENTRY = re.compile(r"^@\w+\{(\w+),$.*?^\}$", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"^  (\w+) = \{(.*)\},$", re.MULTILINE)
_ACCENT = re.compile(r"""\\(['`"^~])(\w)""")
_COMBINING = {"'": "\u0301", "`": "\u0300", '"': "\u0308", "^": "\u0302", "~": "\u0303"}
#: What follows the authors in a citation.
YEARS = r"(?P<possessive>'s?)?,? (?P<bracket>\()?(?P<years>\d{4}(?:, \d{4})*)\b"


@dataclass(frozen=True)
class Work:
    """An entry of the list: its key, its BibTeX, and its fields as plain text."""

    key: str
    bibtex: str
    fields: dict[str, str]

    @property
    def authors(self) -> list[str]:
        """Each author, surname first."""
        return self.fields["author"].split(" and ")

    @property
    def cited_as(self) -> list[str]:
        """The ways in which a text may name the authors."""
        surnames = [author.partition(",")[0] for author in self.authors]
        if len(surnames) < 3:
            return [joined(surnames)]
        return [joined(surnames), f"{surnames[0]} et al."]


def joined(words: list[str]) -> str:
    """Words as a list in a sentence: "a, b and c"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def _plain(latex: str) -> str:
    text = _ACCENT.sub(lambda found: found[2] + _COMBINING[found[1]], latex).replace(r"\O", "Ø")
    return unicodedata.normalize("NFC", re.sub("[{}]", "", text).replace("--", "-"))


@cache
def works() -> list[Work]:
    """The whole list, in its order."""
    text = files(__package__).joinpath("references.bib").read_text("utf-8")
    return [
        Work(entry[1], entry[0], {name: _plain(value) for name, value in _FIELD.findall(entry[0])})
        for entry in _ENTRY.finditer(text)
    ]


def citations(text: str) -> Iterator[tuple[re.Match[str], list[Work]]]:
    """Each place where the text cites works of the list, with those works."""
    known = {(names, work.fields["year"]): work for work in works() for names in work.cited_as}
    authors = "|".join(map(re.escape, dict.fromkeys(names for names, _ in known)))
    for found in re.finditer(rf"\b(?P<authors>{authors}){YEARS}", text):
        wanted = [(found["authors"], year) for year in found["years"].split(", ")]
        if all(each in known for each in wanted):
            yield found, [known[each] for each in wanted]


def cited(text: str) -> list[Work]:
    """The works that the text cites, in the order of the list."""
    keys = {work.key for _, named in citations(text) for work in named}
    return [work for work in works() if work.key in keys]

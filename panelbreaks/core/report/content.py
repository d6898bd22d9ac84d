"""What a summary is made of, before any format is chosen."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from panelbreaks.core.records.notes import CAUTION_MARK

_MARKED_NUMBER = re.compile(r"\(?[-+]?[\d.,]+(?:e[-+]?\d+)?(\)?\**)")
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Table:
    """Cells of text. With a header the values align right; without, they are facts.

    A row with no label belongs to the row above, as standard errors do to coefficients.
    ``footer`` rows follow a rule. ``align`` has an "l" or an "r" for each column.
    """

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    title: str = ""
    footer: Sequence[Sequence[str]] = ()
    align: str = ""

    @property
    def cells(self) -> list[Sequence[str]]:
        """The header, if any, the rows and the footer."""
        return [*([self.header] if self.header else []), *self.rows, *self.footer]

    @property
    def sides(self) -> str:
        """The side to which each column aligns."""
        columns = len(self.cells[0])
        return (self.align or "l").ljust(columns, "r" if self.header else "l")[:columns]

    @property
    def rules(self) -> set[int]:
        """The rows of ``cells`` that have an inner rule above them."""
        count = len(self.cells)
        return {int(bool(self.header)), count - len(self.footer)} - {0, count}

    @property
    def pads(self) -> list[Sequence[int]]:
        """Characters to leave after each cell, so that digits line up beside stars and brackets."""
        columns = []
        for side, cells in zip(self.sides, zip(*self.cells, strict=True), strict=True):
            numbers = [_MARKED_NUMBER.fullmatch(cell) for cell in cells]
            marks = [len(found[1]) if found and side == "r" else 0 for found in numbers]
            if self.header:
                marks[0] = 0
            most = max(marks)
            columns.append([most - count for count in marks])
        return list(zip(*columns, strict=True))


@dataclass(frozen=True)
class Verdict:
    """The answer in plain words, and the cautions that must be read with it.

    ``tone`` colours it in HTML: "bad" for a violation found, "good" for none. Any caution turns
    it amber. A result that has no verdict shows its cautions under a blank ``text``.
    """

    text: str
    tone: Literal["neutral", "good", "bad"] = "neutral"
    cautions: Sequence[str] = ()

    @property
    def lines(self) -> list[str]:
        """The verdict and each caution, as paragraphs."""
        cautions = [CAUTION_MARK + caution for caution in self.cautions]
        return [self.text, *cautions] if self.text else cautions

    def __str__(self) -> str:
        return "\n".join(self.lines)


@dataclass(frozen=True)
class Code:
    """Python to copy. Its lines are never wrapped."""

    text: str

    def __str__(self) -> str:
        return self.text.strip("\n")


class Footnote(str):
    """The paragraph of a note that is no caution, with `NOTE` before it. HTML folds it away."""


#: A plain paragraph that starts like "1. " gets a hanging indent.
Paragraph = str | Verdict | Code
Part = Paragraph | Table
NOTE = "Note: "
STEP = re.compile(r"\d+\. ")


def plain(paragraph: str | Verdict) -> list[str]:
    """A paragraph or a verdict as plain paragraphs."""
    return paragraph.lines if isinstance(paragraph, Verdict) else [paragraph]


def printable(text: str) -> str:
    """Text without the control characters that a document cannot hold."""
    return _CONTROLS.sub("", text)

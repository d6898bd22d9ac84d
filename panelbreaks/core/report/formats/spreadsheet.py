"""A summary as comma-separated values, in which a spreadsheet finds no formula."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import groupby

from panelbreaks.core.report.content import Code, Part, Table, plain, printable

_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*|\.\d+)([eE][-+]?\d+)?%?")


def page(title: str, parts: Sequence[Part]) -> str:
    """The title, each table and each run of paragraphs, with a blank line between them."""
    sections: list[list[Sequence[str]]] = [[[title]]] if title else []
    for tabular, run in groupby(parts, lambda part: isinstance(part, Table)):
        each = [_rows(part) for part in run]
        sections += each if tabular else [[row for rows in each for row in rows]]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for j, rows in enumerate(sections):
        if j:
            writer.writerow([])
        writer.writerows([_inert(cell) for cell in row] for row in rows)
    return out.getvalue()


def _rows(part: Part) -> list[Sequence[str]]:
    if isinstance(part, Table):
        return [*([[part.title]] if part.title else []), *part.cells]
    return [[line] for line in (str(part).splitlines() if isinstance(part, Code) else plain(part))]


def _inert(cell: str) -> str:
    """The cell on one line, after an apostrophe if it is text that starts as a formula does."""
    cell = printable(" ".join(cell.splitlines()))
    bare = cell.strip()
    formula = bare.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(bare)
    return f"'{cell}" if formula else cell

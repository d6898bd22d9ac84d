"""Fitting a table to a page that is measured in characters."""

import textwrap
from dataclasses import replace
from itertools import pairwise

from panelbreaks.core.report.content import Table

#: A longer word is a term, and may be broken.
LONG_WORD = 18
GAP = 2


def _narrowest(table: Table) -> list[int]:
    """The column widths that break no word, unless it is a long term."""
    return [
        min(LONG_WORD, max((len(word) for cell in column for word in cell.split()), default=1))
        + hanging
        for column, hanging in zip(zip(*table.cells, strict=True), _hanging(table), strict=True)
    ]


def _hanging(table: Table) -> list[int]:
    return [max(column) for column in zip(*table.pads, strict=True)]


def natural_widths(table: Table) -> list[int]:
    """The column widths at which nothing wraps."""
    lengths = [
        [len(cell) + pad for cell, pad in zip(row, pads, strict=True)]
        for row, pads in zip(table.cells, table.pads, strict=True)
    ]
    return [max(1, *column) for column in zip(*lengths, strict=True)]


def fitted_widths(table: Table, room: int) -> list[int]:
    """Column widths that fit ``room``, taken from the widest columns that can wrap."""
    widths, least = natural_widths(table), _narrowest(table)
    for _ in range(sum(widths) + GAP * (len(widths) - 1) - room):
        widths[max(range(len(widths)), key=lambda c: (widths[c] > least[c], widths[c]))] -= 1
    return [max(1, width) for width in widths]


def split(table: Table, room: int) -> list[Table]:
    """A table too wide for ``room`` in equal parts, each with the row labels."""
    label, *others = map(min, _narrowest(table), natural_widths(table))
    if not table.header or label + sum(others) + GAP * len(others) <= room:
        return [table]
    count = -(-len(others) // max(1, (room - label) // (max(others) + GAP)))
    edges, parts = [1 + j * len(others) // count for j in range(count + 1)], []
    for start, stop in pairwise(edges):
        header, sides, *rows = (
            [row[0], *row[start:stop]]
            for row in (table.header, table.sides, *table.rows, *table.footer)
        )
        body, footer = rows[: len(table.rows)], rows[len(table.rows) :]
        parts.append(Table(_used(body), header, footer=_used(footer), align="".join(sides)))
    return [replace(parts[0], title=table.title), *parts[1:]]


def _used(rows: list[list[str]]) -> list[list[str]]:
    """Without the rows that only the other parts fill."""
    return [row for row in rows if any(row[1:])]


def heights(table: Table, room: int) -> list[int]:
    """The lines that each row of ``cells`` takes, once its text has wrapped."""
    widths = fitted_widths(table, room)
    return [
        max(1, *(len(textwrap.wrap(cell, width)) for cell, width in zip(row, widths, strict=True)))
        for row in table.cells
    ]


def paged(table: Table, room: int, height: int) -> list[Table]:
    """A table of more than ``height`` lines in parts, each with the header.

    A row stays with the unlabelled ones under it, and the footer stays whole.
    """
    lines = heights(table, room)
    height -= lines.pop(0) if table.header else 0
    starts, used = [0], 0
    stops = [j for j, row in enumerate(table.rows) if j and (row[0] or not table.rows[j - 1][0])]
    # The footer also keeps the last row, so that it is never on a page alone.
    for start, stop in zip([0, *stops], [*stops, len(lines)], strict=True):
        if used and used + sum(lines[start:stop]) > height:
            starts.append(start)
            used = 0
        used += sum(lines[start:stop])
    ends = [*starts[1:], len(table.rows)]
    return [
        replace(
            table,
            rows=table.rows[start:end],
            title=table.title if start == 0 else "",
            footer=table.footer if end == len(table.rows) else (),
        )
        for start, end in zip(starts, ends, strict=True)
    ]

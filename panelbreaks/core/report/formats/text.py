"""A summary as plain text, 80 columns wide."""

import textwrap
from collections.abc import Sequence
from itertools import groupby, zip_longest

from panelbreaks.core.report.content import (
    STEP,
    Code,
    Footnote,
    Paragraph,
    Part,
    Table,
    Verdict,
    plain,
)
from panelbreaks.core.report.formats.widths import GAP, fitted_widths, split

WIDTH = 80


def page(title: str, parts: Sequence[Part]) -> str:
    """The title, then the parts; each run of tables stands between double rules."""
    lines = [line.center(WIDTH) for line in textwrap.wrap(title, WIDTH)]
    if lines and parts and not isinstance(parts[0], Table):
        lines.append("=" * WIDTH)
    for tabular, run in groupby(parts, lambda part: isinstance(part, Table)):
        for j, part in enumerate(run):
            if isinstance(part, Table):
                for k, piece in enumerate(split(part, WIDTH)):
                    lines += [("-" if j or k else "=") * WIDTH, *_table(piece)]
            else:
                lines += _paragraph(part)
        if tabular:
            lines.append("=" * WIDTH)
    return "\n".join(line.rstrip() for line in lines).rstrip()


def _paragraph(paragraph: Paragraph) -> list[str]:
    if isinstance(paragraph, Code):
        return ["", *str(paragraph).splitlines(), ""]
    lines = []
    for j, text in enumerate(plain(paragraph)):
        is_caution = isinstance(paragraph, Verdict) and (j > 0 or not paragraph.text)
        marked = is_caution or isinstance(paragraph, Footnote) or STEP.match(text)
        indent = " " * (text.index(" ") + 1 if marked else 0)
        lines += textwrap.wrap(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)
    return lines


def _table(table: Table) -> list[str]:
    widths, sides = fitted_widths(table, WIDTH), table.sides
    widths[0 if table.header else -1] += max(0, WIDTH - sum(widths) - GAP * (len(widths) - 1))
    lines, cells = textwrap.wrap(table.title, WIDTH), table.cells
    for j, (row, pads) in enumerate(zip(cells, table.pads, strict=True)):
        if table.footer and j in table.rules:
            lines.append("-" * WIDTH)
        columns = map(_cell, row, widths, pads, sides)
        for pieces in zip_longest(*columns, fillvalue=""):
            lines.append((" " * GAP).join(map(str.ljust, pieces, widths)))
    return lines or [""]


def _cell(text: str, width: int, pad: int, side: str) -> list[str]:
    room = max(1, width - pad)
    lines = textwrap.wrap(text, room, break_on_hyphens=False) or [""]
    return [line.rjust(room) for line in lines] if side == "r" else lines

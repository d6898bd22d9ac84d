"""A statsmodels `Summary` that wraps to 80 columns and keeps names as text in HTML and LaTeX."""

import csv
import html
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


@dataclass(frozen=True)
class Table:
    """Cells of text. With a header the values align right; without, they are facts."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    title: str = ""

    @property
    def cells(self) -> list[Sequence[str]]:
        """The header, if any, and the rows."""
        return [self.header, *self.rows] if self.header else list(self.rows)


def number(value: float, digits: int = 4) -> str:
    """A number in at most ten characters."""
    if value == 0 or 10.0 ** -(digits - 1) <= abs(value) < 10.0 ** (8 - digits):
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def probability(value: float | None) -> str:
    """A p-value, which is never shown as zero."""
    return "" if value is None else "<0.0001" if value < 1e-4 else f"{value:.4f}"


class Shown:
    """Lets an object with a ``summary()`` show itself in a terminal and in Jupyter."""

    summary: Callable[..., "Report"]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Report(Summary):
    """Tables and paragraphs as text, HTML, LaTeX or CSV."""

    def __init__(self, title: str, blocks: Sequence[Table], paragraphs: Sequence[str]) -> None:
        super().__init__()
        self.title, self.blocks = title, [block for block in blocks if block.rows]
        self.tables = [
            SimpleTable([list(row) for row in b.rows], list(b.header) or None, title=b.title)
            for b in self.blocks
        ]
        self.extra_txt = "\n".join(paragraphs)

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end."""
        self.extra_txt = "\n".join([*self._paragraphs, *etext])

    @property
    def _paragraphs(self) -> list[str]:
        return self.extra_txt.splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide."""
        lines = [line.center(WIDTH) for line in textwrap.wrap(self.title, WIDTH)]
        for j, block in enumerate(self.blocks):
            lines += [("-" if j else "=") * WIDTH, *textwrap.wrap(block.title, WIDTH)]
            lines += _text_table(block)
        lines.append("=" * WIDTH)
        for paragraph in self._paragraphs:
            indent = " " * 6 * paragraph.startswith("Note: ")
            lines += textwrap.wrap(
                paragraph, WIDTH, subsequent_indent=indent, break_on_hyphens=False
            )
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """An HTML fragment."""
        parts = ['<div style="max-width:52em">', f"<h4>{html.escape(self.title)}</h4>"]
        for block in self.blocks:
            parts.append('<table class="simpletable" style="margin:0 0 0.8em 0">')
            if block.title:
                parts.append(
                    f'<caption style="text-align:left">{html.escape(block.title)}</caption>'
                )
            for j, row in enumerate(block.cells):
                cells = []
                for c, cell in enumerate(row):
                    tag = "th" if c == 0 or (j == 0 and block.header) else "td"
                    side = "right" if c and block.header else "left"
                    style = f"text-align:{side};vertical-align:top;padding:0.1em 0.6em"
                    cells.append(f'<{tag} style="{style}">{html.escape(cell)}</{tag}>')
                parts.append(f"<tr>{''.join(cells)}</tr>")
            parts.append("</table>")
        parts += [f"<p>{html.escape(paragraph)}</p>" for paragraph in self._paragraphs]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """A LaTeX fragment; it needs the booktabs package."""
        parts = [r"\begin{center}\small", rf"\textbf{{{_latex(self.title)}}}\par\smallskip"]
        for block in self.blocks:
            if block.title:
                parts.append(rf"{_latex(block.title)}\par\nopagebreak")
            parts += [rf"\begin{{tabular}}{{{_latex_columns(block)}}}", r"\toprule"]
            for j, row in enumerate(block.cells):
                parts.append(" & ".join(map(_latex, row)) + r" \tabularnewline")
                if j == 0 and block.header:
                    parts.append(r"\midrule")
            parts += [r"\bottomrule", r"\end{tabular}\par\medskip"]
        parts.append(r"\end{center}")
        parts += [rf"{{\small\noindent {_latex(text)}\par}}" for text in self._paragraphs]
        return "\n".join(parts)

    def as_csv(self) -> str:
        """Comma-separated values, with a blank line between tables."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow([self.title])
        for block in self.blocks:
            writer.writerows([[], *([[block.title]] if block.title else []), *block.cells])
        writer.writerows([[], *([text] for text in self._paragraphs)])
        return out.getvalue()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


def _widths(block: Table, room: int) -> list[int]:
    """Column widths that fit ``room``, taken from the widest columns first."""
    widths = [max(1, *map(len, column)) for column in zip(*block.cells, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > room and max(widths) > 1:
        widths[widths.index(max(widths))] -= 1
    return widths


def _text_table(block: Table) -> list[str]:
    columns = len(block.cells[0])
    if columns > 7:  # too many to read side by side
        lines = []
        for start in range(1, columns, 5):
            header, *rows = ([row[0], *row[start : start + 5]] for row in block.cells)
            lines += [*_text_table(Table(rows, header)), ""]
        return lines[:-1]
    widths = _widths(block, WIDTH)
    widths[0 if block.header else -1] += WIDTH - sum(widths) - 2 * (columns - 1)
    lines = []
    for row in block.cells:
        wrapped = [
            textwrap.wrap(cell, width, break_on_hyphens=False) or [""]
            for cell, width in zip(row, widths, strict=True)
        ]
        for pieces in zip_longest(*wrapped, fillvalue=""):
            justified = [
                piece.rjust(width) if c and block.header else piece.ljust(width)
                for c, (piece, width) in enumerate(zip(pieces, widths, strict=True))
            ]
            lines.append("  ".join(justified))
    return lines


def _latex_columns(block: Table) -> str:
    """Plain columns, and paragraph columns for those that would run off the page."""
    room = 74
    specification = ""
    columns = zip(*block.cells, strict=True)
    for c, (width, cells) in enumerate(zip(_widths(block, room), columns, strict=True)):
        if width < max(map(len, cells)):
            specification += rf"p{{{width / room:.2f}\linewidth}}"
        else:
            specification += "r" if c and block.header else "l"
    return f"@{{}}{specification}@{{}}"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)

"""A summary as a LaTeX fragment, which needs the booktabs package."""

import unicodedata
from collections.abc import Iterator, Sequence

from panelbreaks.core.report.content import Code, Part, Table, Verdict, printable
from panelbreaks.core.report.formats.widths import (
    LONG_WORD,
    fitted_widths,
    heights,
    natural_widths,
    paged,
    split,
)

#: Characters in a line of small type on LaTeX's default page.
_WIDTH = 70
#: Lines of small type that a table, and a whole float, may take of that page at 12 points.
_HEIGHT, _FLOAT_HEIGHT = 34, 37
#: The lines of that page at 11 points. A table that fits them with its notes stays one float.
_SINGLE_HEIGHT = 43
_SMALL = r"\small\setlength{\tabcolsep}{4.5pt}"
#: Signs that are common in labels, and that pdfLaTeX sets only in mathematics.
_SIGNS = {
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "\N{PRIME}": "'",
    "\N{N-ARY SUMMATION}": r"\sum",
    "\N{INCREMENT}": r"\Delta",
    **dict(
        zip(
            "≤≥≠≈±∞√→←∈·",
            [
                r"\le",
                r"\ge",
                r"\ne",
                r"\approx",
                r"\pm",
                r"\infty",
                r"\surd",
                r"\to",
                r"\gets",
                r"\in",
                r"\cdot",
            ],
            strict=True,
        )
    ),
    **{chr(0x2080 + digit): f"_{digit}" for digit in range(10)},
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)


def _greek_letter(command: str) -> str:
    case = "CAPITAL" if command.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {command.upper().replace('LAMBDA', 'LAMDA')}")


_ESCAPES = {
    **{sign: f"${command}$" for sign, command in _SIGNS.items()},
    **{_greek_letter(command): f"$\\{command}$" for command in _GREEK.split()},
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
    "\n": " ",
}
_BREAKING = _ESCAPES | {char: _ESCAPES.get(char, char) + r"\allowbreak{}" for char in "(:_"}


def page(title: str, parts: Sequence[Part]) -> str:
    """The title and the tables centred, and the paragraphs flush left. Nothing floats."""
    lines, centred = [], [rf"\textbf{{{escape(title)}}}\par\nopagebreak\smallskip"] if title else []
    for part in [*parts, ""]:
        if isinstance(part, Table):
            centred.append(tabular(part))
            continue
        if centred:
            lines += [r"\begin{center}", _SMALL, *centred, r"\end{center}"]
            centred = []
        lines += [rf"{{\small\noindent{{}}{text}\par}}" for text in _paragraphs(part) if text]
    return "\n".join(lines)


def floats(title: str, parts: Sequence[Part], label: str) -> str:
    """A ``table`` with a caption and a label, continued in others if it is longer than a page."""
    pages: list[list[str]] = [[]]
    blocks, used = list(_blocks(parts)), 0.0
    fits = sum(height for _, height in blocks) <= _SINGLE_HEIGHT
    for text, height in blocks:
        if pages[-1] and used + height > _FLOAT_HEIGHT and not fits:
            pages.append([])
            used = 0
        pages[-1].append(text)
        used += height
    lines = []
    for j, texts in enumerate(pages):
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if j == 0:
            lines += [rf"\caption{{{escape(title)}}}", rf"\label{{{label}}}", r"\smallskip"]
        else:
            lines.append(rf"\tablename~\ref{{{label}}} (continued)\par\smallskip")
        lines += [_SMALL, *texts, r"\end{table}"]
    return "\n".join(lines)


def _blocks(parts: Sequence[Part]) -> Iterator[tuple[str, float]]:
    """What a float cannot break, each with its height in lines of a table."""
    for part in parts:
        if isinstance(part, Table):
            for piece in _pieces(part):
                yield _tabular(piece), sum(heights(piece, _WIDTH)) + 2 + bool(piece.title)
        else:
            for text in filter(None, _paragraphs(part)):
                yield (
                    rf"{{\footnotesize\raggedright{{}}{text}\par}}",
                    1 + len(text) / (1.3 * _WIDTH),
                )


def _paragraphs(part: str | Verdict | Code) -> list[str]:
    if isinstance(part, Code):
        # Not verbatim, which a name could end, and which cannot stand in a macro's argument.
        return [rf"\texttt{{{_code(line)}}}" for line in str(part).splitlines()]
    if isinstance(part, Verdict):
        lines = [escape(line) for line in part.lines]
        return [rf"\textbf{{{lines[0]}}}", *lines[1:]] if part.text else lines
    return [escape(part)]


def _code(line: str) -> str:
    indent = len(line) - len(line.lstrip())
    return r"\mbox{}" + "~" * indent + escape(line.lstrip()).replace("'", r"\textquotesingle{}")


def tabular(whole: Table) -> str:
    """One table, in several parts if it is wider or longer than the page."""
    return "\n".join(map(_tabular, _pieces(whole)))


def _pieces(whole: Table) -> list[Table]:
    return [piece for part in split(whole, _WIDTH) for piece in paged(part, _WIDTH, _HEIGHT)]


def _tabular(table: Table) -> str:
    lines = [rf"{escape(table.title)}\par\nopagebreak"] if table.title else []
    columns, starts = zip(*_columns(table), strict=True)
    lines += [rf"\begin{{tabular}}{{@{{}}{''.join(columns)}@{{}}}}", r"\toprule"]
    rules = table.rules
    for j, (row, pads) in enumerate(zip(table.cells, table.pads, strict=True)):
        if j in rules:
            lines.append(r"\midrule")
        lines.append(" & ".join(map(_cell, starts, row, pads)) + r" \tabularnewline")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}\par\medskip"])


def _cell(start: str, text: str, pad: int) -> str:
    return start + escape(text) + (rf"\hphantom{{{'0' * pad}}}" if pad and text else "")


def _columns(table: Table) -> Iterator[tuple[str, str]]:
    """Each column's type and what starts its cells; those that would run off the page wrap."""
    widths = fitted_widths(table, _WIDTH)
    for side, width, wanted in zip(table.sides, widths, natural_widths(table), strict=True):
        if width < wanted:
            # Without the braces pandoc takes a cell's first digits for an argument.
            start = r"\raggedleft{}" if side == "r" else r"\raggedright{}"
            yield rf"p{{{width / _WIDTH:.2f}\linewidth}}", start
        else:
            yield side, ""


def escape(text: str) -> str:
    """Escaped text, in which a long term can break after a bracket, a colon or an underscore."""
    words = []
    for word in printable(text).split(" "):
        marks = _BREAKING if len(word) > LONG_WORD else _ESCAPES
        words.append("".join(marks.get(c, c) for c in word))
    return " ".join(words)

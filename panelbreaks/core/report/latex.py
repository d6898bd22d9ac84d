"""A summary as a LaTeX fragment, which needs the booktabs package."""

from collections.abc import Iterator, Sequence

from panelbreaks.core.report.content import Code, Part, Table, Verdict
from panelbreaks.core.report.widths import LONG_WORD, fitted_widths, natural_widths, split

#: Characters in a line of small type on LaTeX's default page.
_WIDTH = 70
_ESCAPES = {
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


def page(title: str, parts: Sequence[Part]) -> str:
    """The title and the tables centred, and the paragraphs flush left."""
    lines, centred = [], [rf"\textbf{{{escape(title)}}}\par\smallskip"] if title else []
    for part in [*parts, ""]:
        if isinstance(part, Table):
            centred.append(tabular(part))
            continue
        if centred:
            lines += [r"\begin{center}\small", *centred, r"\end{center}"]
            centred = []
        lines += [rf"{{\small\noindent {text}\par}}" for text in _paragraphs(part) if text]
    return "\n".join(lines)


def _paragraphs(part: str | Verdict | Code) -> list[str]:
    if isinstance(part, Code):
        # Not verbatim, which a name could end, and which cannot stand in a macro's argument.
        return [rf"\texttt{{{_code(line)}}}" for line in str(part).splitlines()]
    if isinstance(part, Verdict):
        return [rf"\textbf{{{escape(part.text)}}}", *map(escape, part.lines[1:])]
    return [escape(part)]


def _code(line: str) -> str:
    indent = len(line) - len(line.lstrip())
    return r"\mbox{}" + "~" * indent + escape(line.lstrip()).replace("'", r"\textquotesingle{}")


def tabular(whole: Table) -> str:
    """One table, in several parts if it is wider than the page."""
    lines = [rf"{escape(whole.title)}\par\nopagebreak"] if whole.title else []
    for table in split(whole, _WIDTH):
        columns, starts = zip(*_columns(table), strict=True)
        lines += [rf"\begin{{tabular}}{{@{{}}{''.join(columns)}@{{}}}}", r"\toprule"]
        for j, (row, pads) in enumerate(zip(table.cells, table.pads, strict=True)):
            lines += [r"\midrule"] * (j in table.rules)
            lines.append(" & ".join(map(_cell, starts, row, pads)) + r" \tabularnewline")
        lines += [r"\bottomrule", r"\end{tabular}\par\medskip"]
    return "\n".join(lines)


def _cell(start: str, text: str, pad: int) -> str:
    return start + escape(text) + (rf"\hphantom{{{'0' * pad}}}" if pad and text else "")


def _columns(table: Table) -> Iterator[tuple[str, str]]:
    """Each column's type and what starts its cells; those that would run off the page wrap."""
    widths = fitted_widths(table, _WIDTH)
    for side, width, wanted in zip(table.sides, widths, natural_widths(table), strict=True):
        if width < wanted:
            start = r"\raggedleft " if side == "r" else r"\raggedright "
            yield rf"p{{{width / _WIDTH:.2f}\linewidth}}", start
        else:
            yield side, ""


def escape(text: str) -> str:
    """Escaped text, in which a long term can break after a bracket, a colon or an underscore."""
    words = []
    for word in text.split(" "):
        marks = "(:_" * (len(word) > LONG_WORD)
        words.append("".join(_ESCAPES.get(c, c) + r"\allowbreak{}" * (c in marks) for c in word))
    return " ".join(words)

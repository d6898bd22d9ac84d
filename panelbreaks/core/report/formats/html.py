"""A summary as an HTML fragment, for notebooks and web pages.

Styles are inline, since Jupyter removes style sheets from an untrusted notebook. Text keeps the
page's colour, and rules and tints are grey or translucent, so one fragment suits light and dark
themes. Where styles are removed too, the tags still give a bold verdict, code and folded notes.
"""

import re
from collections.abc import Sequence
from html import escape

from panelbreaks.core.errors import counted
from panelbreaks.core.report.content import (
    NOTE,
    STEP,
    Code,
    Footnote,
    Part,
    Table,
    Verdict,
    printable,
)

#: MathJax would set the text between two dollar signs as a formula.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
_TONES = {"neutral": "56,132,214", "good": "46,160,90", "bad": "222,82,66", "caution": "224,156,20"}
_OUTER_RULE, _INNER_RULE = "2px solid #888", "1px solid #888"
_TINT = "background-color:rgba(128,128,128,0.14);color:inherit"
#: The width of a star or a closing bracket, in ems.
_MARK = 0.42
_LONGEST_UNBROKEN = 14
_BRACKETS = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_NAME = r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*"
#: Notes double as warnings, so they have no markup; Python in them is known by its shape.
_PYTHON = re.compile(
    rf"""(?<![\w.])(?!(?:AR|MA|I)\(\w\))(                                    # AR(1) is prose
        [a-z_]{{2,}}=(?:'[^']*'|"[^"]*"|\[[^][]*\]|{_BRACKETS}|-?\w+(?:\.\w+)*)  # an option
        | (?:\.?{_NAME}{_BRACKETS})+(?:\.{_NAME})?                               # a call
        | (?<!\S)\.{_NAME}                                                       # an attribute
        | [a-z]\w+(?:_[a-z]\w+)+                                                 # a_long_name
    )""",
    re.VERBOSE,
)


_DOCUMENT = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em }}
h1 {{ font-size: 1.5em; margin-bottom: 0.2em }}
h2 {{ font-size: 1.2em; margin-top: 2em; border-bottom: 1px solid #ccc }}
img {{ max-width: 100% }}
pre, code {{ font-size: 0.9em }}
table {{ font-variant-numeric: tabular-nums }}
</style>
</head>
<body>
{body}
</body>
</html>
"""


def document(title: str, body: str) -> str:
    """A whole page that needs no other file, and may load none."""
    return printable(_DOCUMENT.format(title=escape(title), body=body))


def page(title: str, parts: Sequence[Part]) -> str:
    """The title, the verdict, the other parts in order, and the notes folded at the end."""
    notes = [part for part in parts if isinstance(part, Footnote)]
    shown = [part for part in parts if not isinstance(part, Footnote)]
    shown.sort(key=lambda part: not isinstance(part, Verdict))
    heading = (
        f'<p style="font-size:1.1em;margin:0.4em 0 0.6em 0"><strong>{escape(title)}</strong></p>'
    )
    lines = [
        f'<div class="panelbreaks {_NO_MATH}" style="max-width:52em;line-height:1.4">',
        *([heading] if title else []),
        *map(_part, shown),
        *([_folded(notes)] if notes else []),
        "</div>",
    ]
    return "\n".join(lines)


def _part(part: Part) -> str:
    if isinstance(part, Table):
        return f'<div style="overflow-x:auto;margin:0 0 1em 0">\n{table(part)}\n</div>'
    if isinstance(part, Verdict):
        tone = "caution" if part.cautions else part.tone
        boxes = [_box(tone, f"<strong>{_prose(part.text)}</strong>")] if part.text else []
        boxes += [_box("caution", f"<strong>Caution:</strong> {_prose(c)}") for c in part.cautions]
        return '<div class="verdict" style="margin:0 0 1em 0">{}</div>'.format("\n".join(boxes))
    if isinstance(part, Code):
        style = f"{_TINT};padding:0.6em 0.8em;margin:0 0 0.8em 0;overflow-x:auto;white-space:pre"
        code = '<code style="background-color:transparent;color:inherit;padding:0;border:0">'
        return f'<pre style="{style}">{code}{escape(str(part))}</code></pre>'
    hanging = ";padding-left:1.2em;text-indent:-1.2em" if STEP.match(part) else ""
    return f'<p style="margin:0 0 0.6em 0{hanging}">{_prose(part)}</p>'


def _box(tone: str, content: str) -> str:
    colour = _TONES[tone]
    style = f"border-left:4px solid rgb({colour});background-color:rgba({colour},0.14)"
    return f'<p style="{style};padding:0.5em 0.8em;margin:0 0 0.25em 0">{content}</p>'


def _folded(notes: Sequence[str]) -> str:
    items = "\n".join(f"<li>{_prose(note.removeprefix(NOTE))}</li>" for note in notes)
    label = f'<summary style="cursor:pointer">{counted(len(notes), "note")}</summary>'
    return f'<details>{label}\n<ul style="margin:0.4em 0">\n{items}\n</ul>\n</details>'


def _prose(text: str) -> str:
    """Escaped text, with the Python in it set as code."""
    code = f'<code style="{_TINT};font-size:0.9em;padding:0.05em 0.25em">{{}}</code>'
    pieces = map(escape, _PYTHON.split(text))
    return "".join(code.format(piece) if j % 2 else piece for j, piece in enumerate(pieces))


def table(block: Table) -> str:
    """One table, ruled above and below, under its header and above its footer."""
    style = "border-collapse:collapse;table-layout:auto;width:100%;margin:0;font-size:0.95em"
    lines = [f'<table class="simpletable {_NO_MATH}" style="{style}">']
    if block.title:
        style = "caption-side:top;text-align:left;color:inherit;padding:0 0 0.2em 0.6em"
        lines.append(f'<caption style="{style}"><em>{escape(block.title)}</em></caption>')
    rows, head = _rows(block), int(bool(block.header))
    if head:
        lines += ["<thead>", rows[0], "</thead>"]
    return "\n".join([*lines, "<tbody>", *rows[head:], "</tbody>", "</table>"])


def _rows(block: Table) -> list[str]:
    rows, cells, rules, sides = [], block.cells, block.rules, block.sides
    for j, (row, pads) in enumerate(zip(cells, block.pads, strict=True)):
        heading = j == 0 and bool(block.header)
        above = _OUTER_RULE if j == 0 else _INNER_RULE if j in rules else "0"
        below = _OUTER_RULE if j == len(cells) - 1 else "0"
        top = 0.2 if row[0] or heading else 0
        marked = []
        for c, (cell, side, pad) in enumerate(zip(row, sides, pads, strict=True)):
            tag = "th" if c == 0 or heading else "td"
            style = (
                f"text-align:{'right' if side == 'r' else 'left'};"
                f"vertical-align:{'bottom' if heading else 'top'};"
                f"padding:{top}em {0.6 + _MARK * pad:.3g}em 0.2em 0.6em;"
                f"border-top:{above};border-bottom:{below}"
            )
            if len(cell) <= _LONGEST_UNBROKEN and (" " in cell or "-" in cell[1:]):
                style += ";white-space:nowrap"
            if c == 0 and not heading:
                style += ";font-weight:normal" if block.header else ";width:8em"
            marked.append(f'<{tag} style="{style}">{escape(cell)}</{tag}>')
        rows.append(f'<tr style="background-color:transparent">{"".join(marked)}</tr>')
    return rows

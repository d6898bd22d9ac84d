"""A summary as a Word document, with real tables that are ruled as journals rule them."""

import io
from collections.abc import Sequence
from typing import Any

from panelbreaks.core.report.content import Code, Part, Table, Verdict, plain, printable
from panelbreaks.core.report.extras import need
from panelbreaks.core.report.formats.widths import GAP, fitted_widths, split

#: Characters of 10-point Times on a line of 6.5 inches, and the width of one in points.
_WIDTH, _CHARACTER = 92, 5
_PURPOSE = "Saving a Word document"


def document(title: str, parts: Sequence[Part]) -> bytes:
    """The title as a caption, the tables, and the paragraphs in small type."""
    docx = need("docx", _PURPOSE)
    points = docx.shared.Pt
    file = docx.Document()
    file.core_properties.author = file.core_properties.comments = ""
    file.sections[0].left_margin = file.sections[0].right_margin = points(72)
    normal, caption = file.styles["Normal"], file.styles["Caption"]
    normal.font.name, normal.font.size = "Times New Roman", points(10)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = points(0), 1
    caption.font.size, caption.font.color.rgb = points(11), docx.shared.RGBColor(0, 0, 0)
    caption.paragraph_format.space_after, caption.paragraph_format.keep_with_next = points(4), True
    if title:
        file.add_paragraph(printable(title), "Caption")
    for previous, part in zip([None, *parts], parts, strict=False):
        if isinstance(part, Table):
            for j, piece in enumerate(split(part, _WIDTH)):
                if piece.title or j or previous is not None:  # Word joins tables that touch
                    heading = file.add_paragraph()
                    heading.add_run(printable(piece.title)).italic = True
                    heading.paragraph_format.space_before = points(6)
                    heading.paragraph_format.keep_with_next = True
                _table(docx, file, piece)
        else:
            _paragraphs(file, part, points)
    out = io.BytesIO()
    file.save(out)
    return out.getvalue()


def _paragraphs(file: Any, part: str | Verdict | Code, points: Any) -> None:
    for line in [str(part)] if isinstance(part, Code) else plain(part):
        paragraph = file.add_paragraph()
        paragraph.paragraph_format.space_before = points(4)
        run = paragraph.add_run(printable(line))
        run.font.size, run.bold = points(9), isinstance(part, Verdict) and line == part.text
        if isinstance(part, Code):
            run.font.name = "Courier New"


def _table(docx: Any, file: Any, table: Table) -> None:
    points, cells, rules = docx.shared.Pt, table.cells, table.rules
    padding = GAP + 1  # a word of capitals is wider than its count of characters
    widths = [width + padding for width in fitted_widths(table, _WIDTH - GAP)]
    scale = _CHARACTER * _WIDTH / sum(widths)
    drawn = file.add_table(len(cells), len(widths))
    drawn.autofit = False
    margins = docx.oxml.OxmlElement("w:tblCellMar")
    drawn._tbl.tblPr.insert_element_before(margins, "w:tblLook")
    for side in ("left", "right"):
        _add(docx, margins, side, w="40", type="dxa")  # twentieths of a point
    for column, width in zip(drawn.columns, widths, strict=True):
        column.width = points(scale * width)
    for j, (row, texts, pads) in enumerate(zip(drawn.rows, cells, table.pads, strict=True)):
        if j == 0 and table.header:
            _add(docx, row._tr.get_or_add_trPr(), "tblHeader")  # repeats on each page
        edges = {"top": 8 if j == 0 else 4 if j in rules else 0}
        edges["bottom"] = 8 if j == len(cells) - 1 else 0
        for c, cell in enumerate(row.cells):
            cell.width = points(scale * widths[c])
            _rule(docx, cell, edges)
            paragraph = cell.paragraphs[0]
            paragraph.add_run(printable(texts[c]))
            layout = paragraph.paragraph_format
            layout.space_before = layout.space_after = points(1)
            layout.keep_with_next = j + 1 < len(cells) and not cells[j + 1][0]
            if table.sides[c] == "r":
                layout.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
                layout.right_indent = points(_CHARACTER * pads[c])


def _rule(docx: Any, cell: Any, edges: dict[str, int]) -> None:
    """python-docx has no borders of cells, so they are written as XML, in eighths of a point."""
    if any(edges.values()):
        borders = _add(docx, cell._tc.get_or_add_tcPr(), "tcBorders")
        for edge, size in edges.items():
            if size:
                _add(docx, borders, edge, val="single", sz=str(size), color="000000")


def _add(docx: Any, parent: Any, tag: str, **attributes: str) -> Any:
    named = {docx.oxml.ns.qn(f"w:{name}"): value for name, value in attributes.items()}
    parent.append(element := docx.oxml.OxmlElement(f"w:{tag}", named))
    return element

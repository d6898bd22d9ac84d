"""A summary as a workbook. Numbers are numbers, formatted as they are printed; text is text."""

import io
from collections.abc import Sequence
from typing import Any

from panelbreaks.core.report.content import Code, Part, Table, plain, printable
from panelbreaks.core.report.extras import need
from panelbreaks.core.report.formats.widths import natural_widths
from panelbreaks.core.report.numerals import SHOWN, value_of

_WIDEST, _LINE_HEIGHT = 30, 15


def book(title: str, parts: Sequence[Part]) -> bytes:
    """One sheet: the title, then the parts, with an empty row around each table."""
    workbook = need("openpyxl", "Saving a workbook").Workbook()
    sheet = _Sheet(workbook.active, [part for part in parts if isinstance(part, Table)])
    sheet.line(title, bold=True)
    for part in parts:
        if isinstance(part, Table):
            sheet.table(part)
        else:
            for line in str(part).splitlines() if isinstance(part, Code) else plain(part):
                sheet.line(line)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


class _Sheet:
    """A worksheet that is written from the top down."""

    def __init__(self, sheet: Any, tables: list[Table]) -> None:
        self.styles = need("openpyxl.styles", "Saving a workbook")
        self.sheet, self.row = sheet, 1
        sheet.title, sheet.sheet_view.showGridLines = "Table", False
        sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
        wanted = [natural_widths(table) for table in tables if table.header] or [[16, 70]]
        self.widths = [
            min(_WIDEST, max(10, *(each[c] for each in wanted if c < len(each)))) + 3
            for c in range(max(2, *map(len, wanted)))
            if any(c < len(each) for each in wanted)
        ]
        for c, width in enumerate(self.widths, 1):
            sheet.column_dimensions[sheet.cell(1, c).column_letter].width = width

    def line(self, text: str, column: int = 1, **font: bool) -> None:
        """Text that wraps across the columns from ``column`` to the last."""
        if not text:
            return
        cell = self._text(column, text)
        cell.font = self.styles.Font(name="Calibri", size=11, **font)
        cell.alignment = self.styles.Alignment(wrap_text=True, vertical="top")
        last = max(column, len(self.widths))
        self.sheet.merge_cells(None, self.row, column, self.row, last)
        room = max(10, sum(self.widths[column - 1 :]))
        self.sheet.row_dimensions[self.row].height = _LINE_HEIGHT * (1 + len(text) // room)
        self.row += 1

    def table(self, table: Table) -> None:
        """A table, ruled as it is in print."""
        self.line(table.title, italic=True)
        if not table.header and len(table.sides) == 2:
            for label, fact in table.cells:
                self._text(1, label).alignment = self.styles.Alignment(vertical="top")
                self.line(fact or " ", 2)
        else:
            for j, cells in enumerate(table.cells):
                self._cells(table, j, cells)
        self.row += 1

    def _cells(self, table: Table, j: int, cells: Sequence[str]) -> None:
        rule, heading = self.styles.Side("thin"), j == 0 and bool(table.header)
        border = self.styles.Border(
            top=rule if j == 0 or j in table.rules else None,
            bottom=rule if j == len(table.cells) - 1 else None,
        )
        for c, (text, side) in enumerate(zip(cells, table.sides, strict=True), 1):
            value = None if heading or c == 1 else value_of(text)
            if value is None or not (shown := SHOWN.fullmatch(text)):
                cell = self._text(c, text)
            else:
                cell = self.sheet.cell(self.row, c, value)
                cell.number_format = _format(shown)
            cell.border = border
            cell.alignment = self.styles.Alignment(
                horizontal="right" if side == "r" else "left", vertical="top", wrap_text=True
            )
        self.row += 1

    def _text(self, column: int, text: str) -> Any:
        cell = self.sheet.cell(self.row, column)
        if text:
            cell.value = printable(text)
            # openpyxl takes "=..." for a formula, and Excel would again when the cell is edited.
            cell.data_type, cell.quotePrefix = "s", True
        return cell


def _format(shown: Any) -> str:
    """The number format that shows a value as the text did."""
    if shown["before"] == "<":
        return f'"{shown[0]}"'
    digits = "#,##0" if "," in shown["whole"] else "0"
    if shown["decimals"]:
        digits += "." + "0" * len(shown["decimals"])
    if shown["exponent"]:
        digits += "E+00"
    before, after = (f'"{shown[part]}"' if shown[part] else "" for part in ("before", "after"))
    return f"{before}{digits}{shown['percent']}{after}"

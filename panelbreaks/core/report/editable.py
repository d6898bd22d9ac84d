"""The tables of ``summary().tables``, which users edit as they do statsmodels' own."""

from dataclasses import replace
from typing import Any

import pandas as pd
from statsmodels.iolib.table import Cell, SimpleTable

from panelbreaks.core.report.content import Table
from panelbreaks.core.report.formats import html, latex, spreadsheet, text
from panelbreaks.core.report.formats.writing import write
from panelbreaks.core.report.numerals import frame_of


class EditableTable(SimpleTable):
    """A `SimpleTable` that renders as it does within its summary, with names kept as text.

    Given statsmodels' format options, ``as_text`` lays the table out as statsmodels does.
    """

    def __init__(self, table: Table) -> None:
        super().__init__([list(row) for row in (*table.rows, *table.footer)], title=table.title)
        self.align = table.align
        for row in self[len(table.rows) :]:
            row.datatype = "footer"
        if table.header:
            self.insert_header_row(0, [" ".join(cell.splitlines()) for cell in table.header])

    def as_text(self, **fmt_dict: Any) -> str:
        """Plain text."""
        return super().as_text(**fmt_dict) if fmt_dict else text.page("", [read(self)])

    def as_html(self, **fmt_dict: Any) -> str:
        """An HTML table."""
        return html.table(read(self))

    def as_csv(self, **fmt_dict: Any) -> str:
        """Comma-separated values."""
        return spreadsheet.page("", [read(self)])

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """A LaTeX tabular; it needs the booktabs package."""
        return latex.page("", [read(self)]) if center else latex.tabular(read(self))

    as_latex = as_latex_tabular

    def to_frame(self) -> pd.DataFrame:
        """The table as a DataFrame, with numbers as numbers."""
        return frame_of(read(self))

    def save(self, path: Any, *, label: str | None = None) -> None:
        """Write a .tex, .html, .csv, .xlsx or .docx file, as `Report.save` does."""
        table = read(self)
        write(path, table.title, [replace(table, title="")], label)


def read(table: SimpleTable) -> Table:
    """What a statsmodels table holds now. Short rows are filled, and header rows are joined."""
    width = max([1, *map(len, table)])
    cells = [[*map(_shown, row), *[""] * (width - len(row))] for row in table] or [[""]]
    kinds = [getattr(row, "datatype", "data") for row in table]
    start = next((j for j, kind in enumerate(kinds) if kind != "header"), len(kinds))
    end = kinds.index("footer") if "footer" in kinds else len(cells)
    header = [" ".join(column).strip() for column in zip(*cells[:start], strict=True)]
    title, align = getattr(table, "title", None) or "", getattr(table, "align", "")
    return Table(cells[start:end], header, title, cells[end:], align)


def _shown(cell: Any) -> str:
    """A cell's text; a number follows its table's ``data_fmts``."""
    if isinstance(cell, Cell) and isinstance(cell.data, str):
        return cell.data
    if isinstance(cell, Cell) and isinstance(cell.datatype, int):
        return cell.format(0).strip()
    return str(cell)

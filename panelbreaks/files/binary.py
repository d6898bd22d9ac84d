"""Workbooks, Stata files and Parquet files, through the libraries that read them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from panelbreaks.core.errors import DataError, OptionError, PanelError, listing
from panelbreaks.core.report.extras import need
from panelbreaks.files.cells import is_datum
from panelbreaks.files.layout import Grid, find_table
from panelbreaks.files.sources import check_cells

_NEVER_CALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file, and many kinds of them."""
    try:
        yield
    except (PanelError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"The file cannot be read as {kind}: it is damaged, or has a password ({error})."
        ) from error


class _Xlsx:
    """The sheets of a workbook since Excel 2007."""

    def __init__(self, content: bytes) -> None:
        library = need("openpyxl", "Reading a workbook")
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            stale = any(_NEVER_CALCULATED.search(archive.read(name)) for name in sheets)
        with warnings.catch_warnings():  # of styles and extensions, which hold no data
            warnings.filterwarnings("ignore", module="openpyxl")
            self.values = library.load_workbook(io.BytesIO(content), data_only=True)
            self.formulas = library.load_workbook(io.BytesIO(content)) if stale else None
        self.visible = {s.title: s.sheet_state == "visible" for s in self.values.worksheets}

    def rows(self, name: str) -> list[list[Any]]:
        sheet = self.values[name]
        check_cells(f"Sheet {name!r}", sheet.max_row * sheet.max_column)
        rows = [list(row) for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
        for cells in self.formulas[name].iter_rows() if self.formulas else ():
            for cell in cells:
                saved = sheet[cell.coordinate]
                if cell.data_type == "f" and saved.value is None and saved.data_type == "n":
                    raise DataError(
                        f"Cell {cell.coordinate} of sheet {name!r} holds a formula that was never "
                        "calculated. Open the workbook in a spreadsheet program, and save it."
                    )
        spans = [(r.min_row - 1, r.max_row, r.min_col - 1, r.max_col) for r in sheet.merged_cells]
        return _unmerged(rows, spans)


class _Xls:
    """The sheets of an older workbook, as the World Bank's still are."""

    def __init__(self, content: bytes) -> None:
        self.xlrd = need("xlrd", "Reading an .xls workbook")
        self.book = self.xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
        self.visible = {sheet.name: sheet.visibility == 0 for sheet in self.book.sheets()}

    def rows(self, name: str) -> list[list[Any]]:
        sheet = self.book.sheet_by_name(name)
        rows = [[self._value(cell) for cell in row] for row in sheet.get_rows()]
        return _unmerged(rows, sheet.merged_cells)

    def _value(self, cell: Any) -> Any:
        if cell.ctype == self.xlrd.XL_CELL_DATE:
            return self.xlrd.xldate_as_datetime(cell.value, self.book.datemode)
        if cell.ctype == self.xlrd.XL_CELL_ERROR:
            return self.xlrd.error_text_from_code[cell.value]
        return cell.value


def _unmerged(rows: list[list[Any]], spans: list[tuple[int, int, int, int]]) -> list[list[Any]]:
    """A cell that is merged downwards holds its value in each of its rows."""
    for top, bottom, left, _ in spans:
        for row in rows[top + 1 : bottom]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def read_workbook(
    kind: str, content: bytes, sheet: Any, keys: list[str], notes: list[str]
) -> pd.DataFrame:
    """The cells of the sheet that is named, or else of the only one that could be the panel."""
    with _reading("an Excel workbook"):
        book = _Xlsx(content) if kind == "xlsx" else _Xls(content)
    visible = [name for name, shown in book.visible.items() if shown]
    names = visible if sheet is None else [_named_sheet(sheet, list(book.visible))]
    tables, faults = {}, []
    for name in names:
        said: list[str] = []
        try:
            rows = book.rows(name)
            tables[name] = find_table(Grid(rows, [*range(1, len(rows) + 1)]), keys, said), said
        except DataError as error:
            if len(names) == 1 or "never calculated" in str(error):
                raise
            faults.append(f"{name!r}: {error}")
    if not tables:
        raise DataError(f"No sheet holds a table. {' '.join(faults)}")
    merits = {name: _merit(table, keys) for name, (table, _) in tables.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise DataError(
            f"The sheets {listing(map(repr, best), 10)} could each be the panel. Choose one, as in "
            f"sheet={best[0]!r}."
        )
    table, said = tables[best[0]]
    if len(book.visible) > 1:
        notes.append(f"Read the sheet {best[0]!r}, of {len(book.visible)}.")
    notes += said
    return table


def _named_sheet(sheet: Any, names: list[str]) -> str:
    if isinstance(sheet, int) and not isinstance(sheet, bool) and 0 <= sheet < len(names):
        return names[sheet]
    matching = [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]
    if not matching:
        raise OptionError(
            f"There is no sheet {sheet!r}. The sheets are {listing(map(repr, names), 20)}."
        )
    return matching[0]


def _merit(table: pd.DataFrame, keys: list[str]) -> tuple[bool, int]:
    """Whether a table has columns of numbers, and how many of the keys it has."""
    numeric = table.head(500).map(lambda cell: cell == cell and is_datum(cell)).sum() >= 2
    headers = {name.casefold() for name in table.columns}
    return bool(numeric.sum() >= 2), sum(key.casefold() in headers for key in keys)


def read_stata(content: bytes, entity: list[str], notes: list[str]) -> pd.DataFrame:
    """A Stata file. Numbers with value labels stay numbers, as in Stata, except the entity's."""
    with _reading("a Stata file"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame = reader.read(convert_categoricals=False)
        labels, labelled = reader.variable_labels(), bool(reader.value_labels())
    if labelled:
        notes.append("Numbers with value labels stay numbers; write C(name) for a category.")
        for name in frame.columns.intersection(entity):
            with suppress(ValueError):  # labels that repeat cannot tell the entities apart
                frame[name] = pd.read_stata(io.BytesIO(content), columns=[name])[name].to_numpy()
    for name, values in frame.select_dtypes("datetime").items():
        if values.notna().all() and (values == values.dt.to_period("Y").dt.start_time).all():
            frame[name] = values.dt.year.astype("int64")  # pandas makes dates of the format %ty
    frame.attrs["labels"] = {name: label for name, label in labels.items() if label}
    return frame


def read_parquet(content: bytes) -> pd.DataFrame:
    """A Parquet file, with a named index as columns."""
    library = need("pyarrow.parquet", "Reading a Parquet file")
    with _reading("a Parquet file"):
        file = library.ParquetFile(io.BytesIO(content))
        check_cells("The file", file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame

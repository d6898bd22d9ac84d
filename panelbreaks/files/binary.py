"""Workbooks, Stata files and Parquet files, through the libraries that read them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import pandas as pd

from panelbreaks.core.errors import DataError, OptionError, PanelError, listing
from panelbreaks.core.records.notes import note
from panelbreaks.core.report.extras import need
from panelbreaks.files.cells import is_datum, tidy
from panelbreaks.files.layout import Rows, find_table, headed
from panelbreaks.files.sources import check_cells, check_size
from panelbreaks.files.text import decode_as, guess_encoding

_EMPTY_CELL = re.compile(rb'<c r="[^>]*(?:/>|></c>)')
_EMPTY_ROW = re.compile(rb'<row r="[^>]*(?:/>|></row>)')
_FORMULA = re.compile(rb'<c r="(\w+)"([^>]*)><f[^>]*(?:/>|>[^<]*</f>)(?:<v>([^<]*))?')


@contextmanager
def _reading(kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Each library has errors of its own for a damaged file, and warnings about its styles."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except (PanelError, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = f"it is damaged, or has a password ({error})"
        raise DataError(f"The file cannot be read as {kind}: {cause}.") from error


class _Xlsx:
    """The sheets of a workbook since Excel 2007, without the cells that hold only a style."""

    def __init__(self, file: IO[bytes]) -> None:
        self.library, lean = need("openpyxl", "Reading a workbook"), io.BytesIO()
        with zipfile.ZipFile(file) as old, zipfile.ZipFile(lean, "w") as new:
            for name in old.namelist():
                new.writestr(name, _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", old.read(name))))
            self.stale = bool(re.search(rb'fullCalcOnLoad="[1t]', old.read("xl/workbook.xml")))
        self.reader = self.library.reader.excel.ExcelReader(lean, read_only=True, data_only=True)
        self.reader.read()
        self.visible = {s.title: s.sheet_state == "visible" for s in self.reader.wb.worksheets}
        self.is_1904 = self.reader.wb.epoch.year == 1904

    def cells(self, name: str) -> tuple[dict[int, list[Any]], list[Any]]:
        """The filled rows by number, and the left, top, right and bottom of each merged range."""
        path = next(part.target for s, part in self.reader.parser.find_sheets() if s.name == name)
        xml = self.reader.archive.read(path)
        formulas = _FORMULA.findall(xml) if b"<f" in xml else []
        # XlsxWriter saves 0 for every formula, and asks for a calculation on opening.
        unset = self.stale and all(value in (b"", b"0") for *_, value in formulas)
        for cell, kind, value in formulas:
            if (not value and b't="str"' not in kind) or (value and unset):
                raise DataError(
                    f"Cell {cell.decode()} of sheet {name!r} holds a formula that was never "
                    "calculated. Open the workbook in a spreadsheet program, and save it."
                )
        sheet, rows, size = self.reader.wb[name], {}, 0
        sheet.reset_dimensions()
        for line, row in enumerate(sheet.iter_rows(), 1):
            if row:
                check_cells(f"Sheet {name!r}", size := size + len(row))
                rows[line] = [self._value(cell) for cell in row]
        merged = re.findall(rb'mergeCell ref="(\w+:\w+)"', xml)
        return rows, [self.library.utils.range_boundaries(each.decode()) for each in merged]

    def _value(self, cell: Any) -> Any:
        value = cell.value
        if type(value) is int and re.fullmatch("00+", cell.number_format):  # a code's zeros
            return str(value).zfill(len(cell.number_format))
        return self.library.utils.escape.unescape(value) if isinstance(value, str) else value


class _Xls:
    """The sheets of an older workbook, as the World Bank's still are."""

    def __init__(self, file: IO[bytes]) -> None:
        self.xlrd = need("xlrd", "Reading an .xls workbook")
        options = {"formatting_info": True, "ragged_rows": True, "logfile": io.StringIO()}
        self.book = self.xlrd.open_workbook(file_contents=file.read(), **options)
        self.visible = {sheet.name: sheet.visibility == 0 for sheet in self.book.sheets()}
        self.is_1904 = bool(self.book.datemode)

    def cells(self, name: str) -> tuple[dict[int, list[Any]], list[Any]]:
        sheet = self.book.sheet_by_name(name)
        rows = {j: [*map(self._value, row)] for j, row in enumerate(sheet.get_rows(), 1) if row}
        return rows, [(c + 1, r + 1, right, bottom) for r, bottom, c, right in sheet.merged_cells]

    def _value(self, cell: Any) -> Any:
        if cell.ctype == self.xlrd.XL_CELL_DATE:
            return self.xlrd.xldate_as_datetime(cell.value, self.book.datemode)
        is_error = cell.ctype == self.xlrd.XL_CELL_ERROR
        return self.xlrd.error_text_from_code[cell.value] if is_error else cell.value


def _unmerged(rows: dict[int, list[Any]], spans: list[Any]) -> Rows:
    """A cell that is merged downwards holds its value in each of its rows."""
    for left, top, _, bottom in spans:
        for row in filter(None, map(rows.get, range(top + 1, bottom + 1))):
            if left <= len(rows.get(top, ())):
                row += [None] * (left - len(row))
                row[left - 1] = rows[top][left - 1]
    return [(line, [*map(tidy, row)]) for line, row in rows.items()]


def read_workbook(kind: str, file: IO[bytes], sheet: Any, keys: list[str], notes: list[str]) -> Any:
    """The cells of the sheet that is named, or else of the only one that could be the panel."""
    with _reading("an Excel workbook"):
        book = _Xlsx(file) if kind == "xlsx" else _Xls(file)
        visible = [name for name, shown in book.visible.items() if shown]
        chosen = visible if sheet is None else [_named_sheet(sheet, list(book.visible))]
        sheets = {name: _unmerged(*book.cells(name)) for name in chosen}
    tables, errors = {}, []
    for name, rows in sheets.items():
        said: list[str] = []
        try:
            names, body = find_table(rows, keys, said)
        except DataError as error:
            errors.append(f"{name!r}: {error}" if len(sheets) > 1 else str(error))
            continue
        filled = sorted({j for _, row in body for j, cell in enumerate(row) if cell is not None})
        check_cells(f"Sheet {name!r}", len(body) * len(filled))
        cells = [[row[j] if j < len(row) else None for j in filled] for _, row in body]
        frame = pd.DataFrame(cells, [line for line, _ in body], filled, dtype=object)
        tables[name] = headed(frame, names, said), said
    if not tables:
        raise DataError(" ".join(["No sheet holds a table."] * (len(sheets) != 1) + errors))
    merits = {name: _merit(table, keys) for name, (table, _) in tables.items()}
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise DataError(
            f"The sheets {listing(map(repr, best), 10)} could each be the panel. Choose one, as in "
            f"sheet={best[0]!r}."
        )
    table, said = tables[best[0]]
    if len(book.visible) > 1:
        notes.append(note("sheet", f"Read the sheet {best[0]!r}, of {len(book.visible)}."))
    notes += said
    table.attrs["epoch"] = "1904-01-01" if book.is_1904 else None
    return table


def _named_sheet(sheet: Any, names: list[str]) -> str:
    if isinstance(sheet, int) and not isinstance(sheet, bool) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise OptionError(f"There is no sheet {sheet!r}, only {listing(map(repr, names), 20)}.")


def _merit(table: pd.DataFrame, keys: list[str]) -> tuple[bool, int]:
    """Whether a table has columns of numbers, and how many of the keys it has."""
    numeric = table.head(500).map(lambda cell: cell == cell and is_datum(cell)).sum() >= 2
    return bool(numeric.sum() >= 2), len({name.casefold() for name in table.columns} & set(keys))


def read_stata(file: IO[bytes], entity: list[str], encoding: str | None, notes: list[str]) -> Any:
    """A Stata file. Numbers with value labels stay numbers, as in Stata, except the entity's."""
    content = file.read()
    with _reading("a Stata file") as caught:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            frame = reader.read(convert_categoricals=False)
            labels, labelled = reader.variable_labels(), bool(reader.value_labels())
        for name in [name for name in frame if labelled and name.casefold() in entity]:
            try:
                frame[name] = pd.read_stata(io.BytesIO(content), columns=[name])[name].to_numpy()
            except ValueError:  # labels that repeat cannot tell the entities apart
                continue
    if labelled:
        text = "Numbers with value labels stay numbers; write C(name) for a category."
        notes.append(note("value-labels", text))
    for name, values in frame.select_dtypes("datetime").items():
        if values.notna().all() and (values == values.dt.to_period("Y").dt.start_time).all():
            frame[name] = values.dt.year.astype("int64")  # pandas makes dates of the format %ty
    # Before Stata 14 the text is in its author's code page, which pandas takes for Latin-1.
    is_utf8 = re.match(rb"<stata_dta><header><release>1(1[89]|2)", content)
    if not is_utf8 or any(each.category is UnicodeWarning for each in caught):
        texts = [name for name in frame if frame[name].dtype.kind == "O"]
        cells = [*labels, *labels.values(), *(c for name in texts for c in frame[name].unique())]
        words = [c for c in cells if isinstance(c, str) and "\x7f" < max(c, default="") <= "\xff"]
        raw = {word: word.encode("latin-1") for word in words}
        encoding = encoding or guess_encoding(list(raw.values()), notes)
        right = {word: decode_as(each, encoding, "The file's text") for word, each in raw.items()}
        for name in texts if right else ():
            frame[name] = frame[name].map(lambda cell: right.get(cell, cell))
        frame = frame.rename(columns=right)
        labels = {right.get(name, name): right.get(text, text) for name, text in labels.items()}
    elif encoding is not None and encoding.lower() not in ("utf-8", "utf8"):
        raise OptionError("encoding= applies to files of Stata 13 or earlier; this one is UTF-8.")
    frame.attrs["labels"] = {name: label for name, label in labels.items() if label}
    return frame


def read_parquet(file: IO[bytes]) -> pd.DataFrame:
    """A Parquet file, with a named index as columns, and decimals as floats if none is rounded."""
    library = need("pyarrow.parquet", "Reading a Parquet file")
    with _reading("a Parquet file"):
        size = 0
        for part in _unpacked_sizes(library, file):
            check_size("The file, unpacked,", size := size + part)
        frame = (table := library.read_table(file)).to_pandas()
    for name in [field.name for field in table.schema if hasattr(field.type, "scale")]:
        if name in frame and all(d == type(d)(str(float(d))) for d in frame[name].dropna()):
            frame[name] = frame[name].astype(float)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def _unpacked_sizes(library: Any, file: IO[bytes]) -> Iterator[int]:
    """Bytes in memory, piece by piece. A long text that is stored once counts in each row."""
    compute, about = need("pyarrow.compute", "Reading a Parquet file"), library.read_metadata(file)
    check_cells("The file", about.num_rows * about.num_columns)
    for j, column in enumerate(about.schema):
        chunks = [about.row_group(k).column(j) for k in range(about.num_row_groups)]
        width = column.length or {"BOOLEAN": 1, "INT64": 8, "DOUBLE": 8}.get(
            column.physical_type, 4
        )
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        yield max(stored, width * sum(chunk.num_values for chunk in chunks))
        if column.physical_type == "BYTE_ARRAY":
            is_delta = any("DELTA" in each for chunk in chunks for each in chunk.encodings)
            coded = library.ParquetFile(file, read_dictionary=[] if is_delta else [column.path])
            yield -stored
            for batch in coded.iter_batches(64 if is_delta else 2**16, columns=[column.path]):
                cells = batch[0]
                while cells.type.num_fields:  # a list or a struct
                    cells = inner[0] if isinstance(inner := cells.flatten(), list) else inner
                if hasattr(cells, "indices"):
                    lengths = compute.binary_length(cells.dictionary).take(cells.indices)
                yield (
                    (compute.sum(lengths).as_py() or 0)
                    if hasattr(cells, "indices")
                    else cells.nbytes
                )

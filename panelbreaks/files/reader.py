"""`read_panel`: the steps from a path to a long frame."""

import difflib
import os
import re
from datetime import date
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.base.keywords import checks_keywords
from panelbreaks.core.data.frames import blanks_as_missing
from panelbreaks.core.data.timeaxis import calendar_positions
from panelbreaks.core.errors import (
    DataError,
    OptionError,
    TimeError,
    counted,
    listing,
    quietly,
    spell,
    warn,
)
from panelbreaks.core.records.notes import caution, note
from panelbreaks.files import binary, sources
from panelbreaks.files.cells import MISSING, heading, lookalikes, tidy, without_suffix
from panelbreaks.files.layout import find_table, headed
from panelbreaks.files.numbers import Conventions, convert
from panelbreaks.files.records import Records
from panelbreaks.files.reshape import Shape, split_dimensions, telling_columns, to_long
from panelbreaks.files.text import open_text

#: Rows of statistical offices' downloads that add up other rows.
_AGGREGATE = re.compile(
    r"(zz\w\.)?world|zz[a-k]\.\w+|wld|owid_wrl|total|全国|e[ua][ _-]?\d\d(_\d{4}|oecd)?|g-?(7|20)"
    r"|(european union|euro ?(area|zone)|oecd)\b.*|(high|low|(\w+ )?middle)[ -]income( countries)?",
    re.IGNORECASE,
)


@checks_keywords
def read_panel(
    path: str | os.PathLike[str],
    *,
    entity: str | list[str] | None = None,
    time: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_format: str | None = None,
    na_values: Any = None,
    numbers: str | list[str] | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a panel from a CSV, TSV, Excel, Stata or Parquet file, as people save one.

    It finds the encoding, the separator, the decimal mark and the header. It skips titles and
    footers, reads codes such as ``..`` as missing, and turns periods that run across the columns
    into rows. It prints what it did, and refuses what could be read in two ways.

    Parameters
    ----------
    path : str or path
        The file, of at most 200 MB. It may be in a .zip or .gz archive.
    entity : str or list of str, optional
        The column of entities. Naming it and ``time`` helps to find the header and the sheet, and
        has the keys checked.
    time : str, optional
        The column of periods or, if they run across the columns, its new name ("year").
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 0. By default the only one that could be the
        panel.
    encoding : str, optional
        Of a text file, or a file of Stata 13 or earlier, such as "cp1251".
    decimal : {".", ","}, optional
        Needed only if no number shows it, as 1,234 does not.
    date_format : str, optional
        How ``time`` is written, as in "%d/%m/%y", or "excel" for a spreadsheet's day numbers.
    na_values : str, number or list, optional
        Further codes for a missing value, such as -999.
    numbers : str or list of str, optional
        Columns to read as numbers, though they look like codes or are stored as text.
    quiet : bool
        Print nothing.

    Returns
    -------
    DataFrame
        A row for each entity and period. ``attrs["notes"]`` lists what was done, and
        ``attrs["labels"]`` holds the variables' long names if the file has them, ready to be the
        ``labels`` of a table or a plot.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import panelbreaks as pb
    >>> path = pathlib.Path(tempfile.mkdtemp(), "gdp.csv")
    >>> _ = path.write_text("country;gdp1990;gdp1991\\nChile;4,5;..\\nPeru;2,25;2,5\\n")
    >>> pb.read_panel(path, entity="country", quiet=True)
      country  year   gdp
    0   Chile  1990  4.50
    1   Chile  1991   NaN
    2    Peru  1990  2.25
    3    Peru  1991  2.50
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be the name of a file; got {type(path).__name__}.")
    options.choice("decimal", decimal, [None, ".", ","])
    quiet = options.flag("quiet", quiet)
    shape = Shape([*map(_key, options.as_list(entity))], None if time is None else _key(time))
    codes, numeric = [*map(heading, options.as_list(na_values))], options.as_list(numbers)
    given = Conventions(decimal, codes, numeric, [heading(tidy(k)).casefold() for k in shape.keys])
    if not (path := Path(path).expanduser()).exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.is_dir():
        raise DataError(f"{path} is a folder; name a file in it.")
    notes: list[str] = []
    with path.open("rb") as file:
        table = _read_table(path.name, file, shape, sheet, encoding, given, notes)
    stated, table.attrs = table.attrs, {}
    shape.labels |= stated.get("labels", {})
    table = to_long(_with_names(split_dimensions(table, shape, notes), shape, notes), shape, notes)
    if shape.time is None and date_format is not None:
        raise OptionError("date_format= says how the time is written, so it needs time=.")
    for name in [*shape.keys, *numeric]:
        _require(table, name)
    if shape.time and (date_format is not None or table[shape.time].dtype.kind == "O"):
        table[shape.time] = _read_time(table[shape.time], date_format, stated.get("epoch"), notes)
    frame = convert(table, shape.entity, given, notes)
    size = _check_keys(frame, shape, notes)
    notes.insert(0, note("file-read", f"Read {counted(len(frame), 'row')} from {path.name}{size}."))
    frame.attrs = {"notes": notes, "labels": shape.labels}
    if not quiet:
        print("\n".join(notes))
    return frame


def _key(name: Any) -> str:
    if not isinstance(name, str) or not name.strip():
        raise OptionError(f"entity and time must be the names of columns; got {name!r}.")
    return name


def _read_table(
    name: str, file: IO[bytes], shape: Shape, sheet: Any, encoding: Any, given: Any, notes: Any
) -> pd.DataFrame:
    """The file's cells under their headers."""
    kind, file = sources.unpack(name, file, notes)
    if sheet is not None and kind not in ("xlsx", "xls"):
        raise OptionError(f"sheet= applies to a workbook, and {name} is not one.")
    if encoding is not None and kind not in ("text", "stata"):
        raise OptionError(f"encoding= applies to a text or Stata file, and {name} is neither.")
    if kind == "text":
        file, given.separator = open_text(file, encoding, notes)
        records = Records(file, given.separator)
        names, body = find_table(records.sample(), given.keys, notes)
        return headed(records.table(names, body, given, notes), names, notes)
    if kind in ("xlsx", "xls"):
        return binary.read_workbook(kind, file, sheet, given.keys, notes)
    given.typed, entity = True, given.keys[: len(shape.entity)]
    is_stata = kind == "stata"
    table = (
        binary.read_stata(file, entity, encoding, notes) if is_stata else binary.read_parquet(file)
    )
    table.index = pd.RangeIndex(1, len(table) + 1)
    for column in [column for column, dtype in table.dtypes.items() if dtype.kind == "O"]:
        table[column] = blanks_as_missing(table[column])
    return table


def _with_names(table: pd.DataFrame, shape: Shape, notes: list[str]) -> pd.DataFrame:
    """The table with the keys spelled as the caller has them, which may differ in case."""
    names = [heading(name) for name in table.columns]
    for key in shape.keys:
        alike = [name for name in names if name.casefold() == heading(tidy(key)).casefold()]
        if key not in names and len(alike) == 1:
            notes.append(note("column-renamed", f"Took the column {alike[0]!r} for {key!r}."))
            names[names.index(alike[0])] = key
        if names.count(key) > 1:
            raise DataError(f"The file has several columns called {key!r}; rename or drop one.")
    table.columns = names
    return table


def _require(table: pd.DataFrame, name: str) -> None:
    if name not in table.columns:
        close = difflib.get_close_matches(str(name), list(table.columns), n=1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        held = listing(map(repr, table.columns), 12)
        raise DataError(f"The file has no column {name!r}.{guess} Its columns are {held}.")


def _read_time(values: pd.Series, form: str | None, epoch: str | None, notes: list[str]) -> Any:
    """Periods without their suffix or, given their format, the dates as they were written."""
    codes, distinct = pd.factorize(values)
    if form is None:
        is_plain = all(without_suffix(cell) is cell for cell in distinct.tolist())
        return values if is_plain else values.map(without_suffix)
    text = pd.Series([heading(tidy(cell)) for cell in distinct.to_numpy()], dtype=object)
    if pd.api.types.infer_dtype(distinct) == "floating":  # the number 2000.1 beside 2000.09
        text = text.str.ljust(text.str.len().max(), "0").where(
            text.str.contains(".", regex=False), text
        )
    try:
        if form == "excel":
            days = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
            dates = pd.to_datetime(days, unit="D", origin=epoch or "1899-12-30", errors="coerce")
        else:
            dates = pd.to_datetime(text, format=form, errors="coerce")
    except (ValueError, TypeError, re.error) as error:
        raise OptionError(f"date_format={form!r} cannot be used: {error}") from error
    if unread := [cell for cell in text[dates.isna()] if cell and not MISSING.fullmatch(cell)]:
        raise DataError(
            f"{values.name!r} holds {unread[0]!r}, which does not fit date_format={form!r}."
        )
    if "%y" in form and dates.notna().any():  # the shortest span that has begun by now
        years = np.unique(dates.dropna().dt.year % 100)
        start = years[np.diff(years, prepend=years[-1] - 100).argmax()]
        start += 1900 if start > date.today().year - 2000 else 2000
        dates = dates.map(lambda d: d.replace(start + (d.year - start) % 100), "ignore")
        said = f"The two-digit years are read as {start} to {dates.max().year}."
        notes.append(note("two-digit-years", said))
    return pd.DatetimeIndex(dates).take(codes, fill_value=pd.NaT)


def _check_keys(frame: pd.DataFrame, shape: Shape, notes: list[str]) -> str:
    """Refuse keys that no model could read, and give the panel's size in words."""
    for name, values in frame.items():
        is_entity = name in shape.entity
        if values.dtype.kind != "O" or not (is_entity or _is_category(values)):
            continue
        labels = [label for label in values.unique().tolist() if isinstance(label, str)]
        if alike := [" and ".join(map(repr, each)) for each in lookalikes(labels)]:
            text = f"{name!r} has labels that are nearly the same, and count as different: "
            text += f"{listing(alike)}. If they are one, write it one way."
            made = (caution if is_entity else note)("lookalike-labels", text, column=name)
            notes.append(warn(made) if is_entity else made)
        if is_entity and (totals := list(filter(_AGGREGATE.fullmatch, labels))):
            text = (
                f"{name!r} includes {listing(map(repr, totals), 10)}. Rows that add up other "
                "entities are still in the data; drop them before you fit a model."
            )
            notes.append(caution("aggregates", text, column=name, labels=totals))
    if shape.time is None:
        return ""
    codes, periods = pd.factorize(frame[shape.time])
    positions = _positions(periods, shape.time)
    if not shape.entity:
        return ""
    entities = frame.groupby(shape.entity, sort=False, observed=True).ngroup().to_numpy()
    if not (complete := (entities >= 0) & (codes >= 0)).any():
        raise DataError(f"No row has all of {listing(map(repr, shape.keys))}.")
    cells = (entities * (np.ptp(positions) + 1) + positions[codes])[complete]
    cells.sort()
    if count := int(np.count_nonzero(cells[1:] == cells[:-1])):
        telling = telling_columns(frame[complete], shape.keys, list(frame.columns))
        text = f"The entity and the period are repeated in {counted(count, 'row')}."
        if telling:
            text += f" The rows differ in {listing(map(repr, telling))}: select one value of it, "
            text += "or name it as part of the entity."
        notes.append(caution("repeated-keys", text, columns=telling))
    first, last = spell(periods[positions.argmin()]), spell(periods[positions.argmax()])
    return f": {counted(int(np.nanmax(entities)) + 1, 'entity', 'entities')}, {first} to {last}"


def _is_category(values: pd.Series) -> bool:
    """Whether a column is text that recurs, as a cluster's or a region's name does."""
    start = values.head(1000).dropna().astype(object)
    return pd.api.types.infer_dtype(start) == "string" and 2 * start.nunique() <= len(start)


def _positions(periods: pd.Index, name: str) -> Any:
    """The models' remedies for unreadable dates are pandas calls; here they are an option."""
    try:
        with quietly():  # a model gives these warnings, with its results
            return calendar_positions(periods, name)[0] if len(periods) else None
    except TimeError as error:
        raise DataError(
            f"{error.cause} Say how the dates are written: date_format='%d/%m/%Y', "
            "date_format='%m/%d/%y' or the like, or date_format='excel' for day numbers."
        ) from None

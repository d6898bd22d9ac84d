"""`read_panel`: the steps from a path to a long frame."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.data.keys import read_keys
from panelbreaks.core.data.timeaxis import calendar_positions
from panelbreaks.core.errors import DataError, OptionError, counted, listing, quietly, spell, warn
from panelbreaks.core.records.notes import CAUTION_MARK as CAUTION
from panelbreaks.files import binary, sources
from panelbreaks.files.cells import heading, lookalikes, tidy
from panelbreaks.files.layout import find_table
from panelbreaks.files.numbers import Conventions, convert
from panelbreaks.files.reshape import Shape, to_long
from panelbreaks.files.text import read_text

#: Rows of the World Bank's and others' downloads that add up other rows.
_AGGREGATES = ("World", "WLD", "Euro area", "OECD members", "High income", "Total")


def read_panel(
    path: str | os.PathLike[str],
    *,
    entity: str | list[str] | None = None,
    time: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    na_values: Any = None,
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
        Of a text file, such as "cp1251".
    decimal : {".", ","}, optional
        Needed only if no number shows it, as 1,234 does not.
    date_format : str, optional
        How ``time`` is written, as in "%d/%m/%y", or "excel" for a spreadsheet's day numbers.
    na_values : str, number or list, optional
        Further codes for a missing value, such as -999.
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
    notes: list[str] = []
    table, separator = _read_table(Path(path).expanduser(), shape, sheet, encoding, notes)
    shape.labels |= table.attrs.get("labels", {})
    table = to_long(_with_names(table, shape, notes), shape, notes)
    given = Conventions(decimal, options.as_list(na_values), separator)
    frame = convert(table, shape.entity, given, notes)
    if date_format is not None:
        _read_dates(frame, shape.time, date_format)
    size = _check_keys(frame, shape, notes)
    notes.insert(0, f"Read {counted(len(frame), 'row')} from {Path(path).name}{size}.")
    frame.attrs = {"notes": notes, "labels": shape.labels}
    if not quiet:
        print("\n".join(notes))
    return frame


def _key(name: Any) -> str:
    if not isinstance(name, str) or not name.strip():
        raise OptionError(f"entity and time must be the names of columns; got {name!r}.")
    return name


def _read_table(
    path: Path, shape: Shape, sheet: Any, encoding: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """The file's cells under their headers, and its separator if it is text."""
    kind, content = sources.load(path, notes)
    if sheet is not None and kind not in ("xlsx", "xls"):
        raise OptionError(f"sheet= applies to a workbook, and {path.name} is not one.")
    if encoding is not None and kind != "text":
        raise OptionError(f"encoding= applies to a text file, and {path.name} is not one.")
    keys = [heading(tidy(name)) for name in [*shape.entity, *filter(None, [shape.time])]]
    if kind == "text":
        grid = read_text(content, encoding, notes)
        return find_table(grid, keys, notes), grid.separator
    if kind in ("xlsx", "xls"):
        return binary.read_workbook(kind, content, sheet, keys, notes), ""
    stored = (
        binary.read_stata(content, shape.entity, notes)
        if kind == "stata"
        else binary.read_parquet(content)
    )
    return stored.set_axis(range(1, len(stored) + 1)), ""


def _with_names(table: pd.DataFrame, shape: Shape, notes: list[str]) -> pd.DataFrame:
    """The table with the keys spelled as the caller has them, which may differ in case."""
    names = [heading(name) for name in table.columns]
    for key in [*shape.entity, *filter(None, [shape.time])]:
        alike = [
            j for j, name in enumerate(names) if name.casefold() == heading(tidy(key)).casefold()
        ]
        if key not in names and len(alike) == 1:
            notes.append(f"Took the column {names[alike[0]]!r} for {key!r}.")
            names[alike[0]] = key
        if names.count(key) > 1:
            raise DataError(f"The file has several columns called {key!r}; rename or drop one.")
    return table.set_axis(names, axis=1)


def _read_dates(frame: pd.DataFrame, time: str | None, date_format: str) -> None:
    if time is None:
        raise OptionError("date_format= says how the time is written, so it needs time=.")
    written = _key_column(frame, time, "time")
    try:
        if date_format == "excel":
            days = pd.to_numeric(written, errors="coerce")
            dates = pd.to_datetime(days, unit="D", origin="1899-12-30", errors="coerce")
        else:
            text = written.map(heading, na_action="ignore")
            dates = pd.to_datetime(text, format=date_format, errors="coerce")
    except (ValueError, TypeError, re.error) as error:
        raise OptionError(f"date_format={date_format!r} cannot be used: {error}") from error
    if (unread := dates.isna() & written.notna()).any():
        raise DataError(
            f"{time!r} holds {heading(written[unread].iloc[0])!r}, which does not fit "
            f"date_format={date_format!r}."
        )
    frame[time] = dates


def _key_column(frame: pd.DataFrame, name: str, role: str) -> pd.Series:
    if name not in frame.columns:
        close = difflib.get_close_matches(name, list(frame.columns), n=1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        raise DataError(
            f"The file has no column {name!r} for the {role}.{guess} Its columns are "
            f"{listing(map(repr, frame.columns), 12)}."
        )
    return frame[name]


def _check_keys(frame: pd.DataFrame, shape: Shape, notes: list[str]) -> str:
    """Refuse keys that no model could read, and give the panel's size in words."""
    for name in shape.entity:
        values = _key_column(frame, name, "entity")
        if alike := [" and ".join(map(repr, each)) for each in lookalikes(values.unique())]:
            message = (
                f"{name!r} has labels that are nearly the same, and count as different entities: "
                f"{listing(alike)}. If they are one entity, write it one way."
            )
            notes.append(CAUTION + warn(message))
        if totals := [label for label in _AGGREGATES if (values == label).any()]:
            notes.append(
                f"{CAUTION}{name!r} includes {listing(map(repr, totals))}. Rows that add up other "
                "entities are still in the data; drop them before you fit a model."
            )
    if shape.time is None:
        return ""
    _check_time(_key_column(frame, shape.time, "time"), shape.time)
    if not shape.entity:
        return ""
    with quietly():  # a model gives these warnings, with its results
        keys = read_keys(frame, shape.entity, shape.time, one_series=False)
    first, last = spell(keys.periods[0]), spell(keys.periods[-1])
    return f": {counted(len(keys.entities), 'entity', 'entities')}, {first} to {last}"


def _check_time(values: pd.Series, name: str) -> None:
    """The models' remedies for unreadable dates are pandas calls; here they are an option."""
    if values.notna().any():
        try:
            with quietly():
                calendar_positions(pd.Index(values.dropna().unique()), name)
        except DataError as error:
            cause = re.split(r"(?<=\.) (?=Convert|Use)", str(error))[0]
            raise DataError(
                f"{cause} Say how the dates are written: date_format='%d/%m/%Y', "
                "date_format='%m/%d/%y' or the like, or date_format='excel' for day numbers."
            ) from None

"""Read the caller's frame and its columns without changing them."""

import difflib
import re
from collections.abc import Hashable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.errors import DataError, OptionError, listing

_NUMBER_LIKE = re.compile(
    r"[(<>$€£+\u2212\s-]*[.,]?\d[\d.,'\u2019\s]*(e[+-]?\d+)?[%$€£)*\s-]*", re.I
)
_MISSING_MARK = re.compile(
    r"[.:?\u2013\u2014\u2026\s-]*|#.*|n\.?/?a\.?|nan|null|none|missing", re.I
)
_YEAR_HEADER = re.compile(r"(?:[A-Za-z]+_?)?(?:1[89]|20)\d\d(?!\d)")
_SHEET = "If the data come from a workbook, they may be on a later sheet: set sheet_name. "


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a pandas or polars frame, or of a mapping of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        if any(isinstance(sheet, pd.DataFrame) for sheet in data.values()):
            raise DataError(f"data holds several sheets; pass one of {listing(map(repr, data))}.")
        return pd.DataFrame(data)
    if hasattr(data, "get_columns"):  # polars; its own to_pandas would need pyarrow
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    path = (
        " Read the file first, with read_panel or with pandas."
        if isinstance(data, str | PathLike)
        else ""
    )
    raise DataError(f"data must be a pandas or polars DataFrame; got {type(data).__name__}.{path}")


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def has_column(frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether ``name`` is a column or an index level."""
    return name in frame.columns or name in frame.index.names


def column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The column or index level called ``name``."""
    if name in frame.columns:
        values = frame[name]
        if values.ndim > 1:
            raise DataError(f"The data has several columns called {name!r}; rename or drop one.")
        return values
    if name in frame.index.names:
        return pd.Series(frame.index.get_level_values(name), index=frame.index, name=name)
    raise DataError(f"{role} {name!r} is not a column or an index level. {hint(frame, name)}")


def hint(frame: pd.DataFrame, name: Hashable) -> str:
    """Why a column may be absent: the usual signs of a file that was read wrongly."""
    names = [str(c) for c in frame.columns]
    if any(c.startswith(("ÿþ", "þÿ")) or "\0" in c for c in names):
        return "The file is UTF-16: read it with encoding='utf-16' (Excel's also needs sep='\\t')."
    if str(name).encode().decode("cp1252", "replace") in names:
        return "The file is UTF-8 but was read as something else: use encoding='utf-8'."
    if not names:
        return f"The data have no columns. {_SHEET}".strip()
    if any(str(name) in c and re.search(r"[;\t|,]", c) for c in names):
        return (
            f"The header {names[0]!r} was not split into columns: give pandas the file's "
            "separator, such as sep=';'."
        )
    if len(frame) and (frame.head(10).astype(str) == str(name)).any(axis=None):
        return "It stands in a data row, so the file has a title above its header: use skiprows."
    if sum(bool(_YEAR_HEADER.match(c)) for c in names) >= max(3, len(names) / 2):
        return (
            "The years run across the columns: reshape the data from wide to long, with a row for "
            "each entity and period, as pandas' melt does."
        )
    close = [c for c in names if str(name).casefold() in c.casefold() and len(str(name)) > 2]
    close = close or difflib.get_close_matches(str(name), names, n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    if any(c.startswith(("\ufeff", "ï»¿")) for c in names):
        guess += "The file has a byte-order mark: read it with encoding='utf-8-sig'. "
    if len(names) == 1 or any(c.startswith("Unnamed: 1") for c in names):
        guess += "If the file has a title row or another separator, set skiprows or sep. "
    if not close and (len(frame) < 20 or frame.select_dtypes("number").shape[1] < 2):
        guess += _SHEET
    return f"{guess}The columns are: {listing(map(repr, names), 12)}."


def plain_numbers(values: pd.Series, *, copy: bool = True) -> pd.Series:
    """A numeric column in 64 bits with NaN for missing; any other column as it is.

    Without ``copy`` the result may be the caller's own column, which must then only be read.
    """
    if values.dtype == np.float64 and not copy:
        return values
    kind = values.dtype.kind
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if kind in "iu" and not values.hasnans:
        return values.astype(np.int64)
    numeric_objects = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
    if kind in "iuf" or (kind == "O" and pd.api.types.infer_dtype(values) in numeric_objects):
        return pd.Series(
            values.to_numpy(float, na_value=np.nan, copy=True), index=values.index, copy=False
        )
    return values


def is_text(values: pd.Series) -> bool:
    """Whether a column holds strings or mixed objects (a Categorical does not count)."""
    return values.dtype.kind in "OUS" and not isinstance(values.dtype, pd.CategoricalDtype)


def blanks_as_missing(values: pd.Series) -> pd.Series:
    """Labels in which blank text is missing. The empty string is Stata's missing string."""
    if values.dtype.kind != "O":
        return values
    try:
        codes, labels = pd.factorize(values)
    except TypeError:  # lists, which are no labels
        return values
    blank = [j for j, label in enumerate(labels) if isinstance(label, str) and not label.strip()]
    if blank and isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories(list(labels[blank]))
    return values.mask(np.isin(codes, blank)) if blank else values


class NumbersAsTextError(DataError):
    """A column of numbers was read as text; ``column`` is its name."""

    column: object = None


def refuse_numbers_as_text(values: pd.Series, name: object) -> None:
    """Raise if a text column is really numbers; patsy would make dummies of it."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        _refuse_labelled_numbers(values.dtype.categories, name)
    if not is_text(values):
        return
    cells = [str(cell).strip() for cell in values.dropna().unique()[:5000]]
    filled = [cell for cell in cells if not _MISSING_MARK.fullmatch(cell)]
    if 2 * sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in filled) <= len(filled) and filled:
        return
    text = values.dropna().astype(str)
    unreadable = text[pd.to_numeric(text, errors="coerce").isna()]
    cell = (unreadable if len(unreadable) else text).iloc[0] if len(text) else ""
    error = NumbersAsTextError(
        f"Column {name!r} looks numeric but was read as text: it holds {cell!r}. Read the file "
        "with the right na_values, decimal or thousands, or convert it with pd.to_numeric. If it "
        f"is a category, write C({name})."
    )
    error.column = name
    raise error


def _refuse_labelled_numbers(levels: pd.Index, name: object) -> None:
    """``read_stata`` makes a category of a number that has a few value labels, such as 99."""
    labels = [level for level in levels if isinstance(level, str)] if levels.dtype == object else []
    if labels and 2 * len(labels) < len(levels):
        raise DataError(
            f"Column {name!r} holds numbers with labels such as {labels[0]!r}. Read a Stata file "
            "with convert_categoricals=False, and set codes for missing values to NaN. If it is "
            f"a category, write C({name})."
        )


def subset_rows(frame: pd.DataFrame, subset: Any) -> BoolArray:
    """The rows that ``subset`` keeps: a boolean mask, or index labels as in statsmodels."""
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(subset, slice) or callable(subset):
        keep = np.zeros(len(frame), dtype=bool)
        rows = frame.assign(**{"row number": np.arange(len(frame))}).loc[subset, "row number"]
        keep[rows.to_numpy()] = True
        return keep
    if isinstance(subset, str) or np.ndim(subset) == 0:
        raise OptionError(f"subset must be a boolean mask or index labels; got {subset!r}.")
    values = subset if isinstance(subset, pd.Series) else pd.Series(list(subset))
    if pd.api.types.infer_dtype(values) != "boolean":
        return np.asarray(frame.index.isin(values))
    if isinstance(subset, pd.Series):
        values = align(values, frame.index, "subset")
    if len(values) != len(frame):
        raise OptionError(f"subset has {len(values)} values for {len(frame)} rows.")
    return values.to_numpy(bool, na_value=False)


def align(values: Any, index: pd.Index, name: str) -> Any:
    """A pandas object in the row order of ``index``."""
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise DataError(
        f"The index of {name} does not match the data's. Align the two, or pass an array."
    )

"""Columns of cells as numbers, whatever their decimal mark, grouping and codes for missing."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing, warn
from panelbreaks.core.records.notes import CAUTION_MARK as CAUTION
from panelbreaks.files.cells import MISSING, NUMBER, heading, tidy

_PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_SURELY_DECIMAL = re.compile(r"\.(?!\d{3}\n)\d*[1-9]")
#: Digits with each decimal mark. Groups are of three, or of two and then three as in India.
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<by>[{other}' \u2019])(\d{{2,3}}(?P=by))*\d{{3}})(\{mark}\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
#: Fewer codes count in a column of text, where ND is North Dakota and "none" a category.
_MISSING_TEXT = (".", "..", "...", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>")
_WORDS = {"true": 1, "false": 0, "inf": np.inf, "-inf": -np.inf}
_SENTINELS = (
    -99,
    -999,
    -9999,
    -99999,
    -999999,
    -99.9,
    -99.99,
    -999.9,
    -999.99,
    9999,
    99999,
    999999,
)


@dataclass
class _Column:
    """A column's distinct cells, and for each that is a number, its value by decimal mark."""

    name: str
    codes: Any
    cells: list[Any]
    readings: list[dict[str, float]]
    missing: list[bool]

    @property
    def is_numeric(self) -> bool:
        """Whether most of its cells that are not missing are numbers."""
        counts = np.bincount(self.codes[self.codes >= 0], minlength=len(self.cells))
        present = ~np.array(self.missing, dtype=bool)
        numbers = np.array([bool(each) for each in self.readings], dtype=bool)
        return 2 * counts[numbers & present].sum() >= counts[present].sum() and not self._is_code

    @property
    def _is_code(self) -> bool:
        """Digits that would not survive as a number: 01001, or more of them than a float holds."""
        texts = [cell for cell, gone in zip(self.cells, self.missing, strict=True) if not gone]
        if not all(isinstance(cell, str) and cell.isdigit() for cell in texts):
            return False
        return any(len(cell) > 18 or (len(cell) > 1 and cell[0] == "0") for cell in texts)

    @property
    def marks(self) -> dict[str, str]:
        """Each decimal mark that some cell needs, with such a cell."""
        pairs = zip(self.cells, self.readings, strict=True)
        return {next(iter(each)): cell for cell, each in pairs if len(each) == 1}

    @property
    def ambiguous(self) -> str | None:
        """A cell, such as 1,234, whose value depends on the decimal mark."""
        pairs = zip(self.cells, self.readings, strict=True)
        return next((cell for cell, each in pairs if len(set(each.values())) > 1), None)


def _readings(cell: Any) -> dict[str, float]:
    """A cell's value under each decimal mark with which it is a number."""
    if isinstance(cell, int | float):
        return dict.fromkeys(".,", cell)
    if not isinstance(cell, str):
        return {}
    if _PLAIN.fullmatch(cell) and cell[-4:-3] != ".":
        if "." in cell:
            return {".": float(cell)}
        return dict.fromkeys(".,", int(cell) if cell.isdigit() and len(cell) < 19 else float(cell))
    if cell.lower() in _WORDS:
        return dict.fromkeys(".,", _WORDS[cell.lower()])
    found = NUMBER.fullmatch(cell.removeprefix("'"))
    if found is None:
        return {}
    negative = found["open"] or found["inner"] or found["after"] or found["sign"] not in (None, "+")
    power = int((found["exponent"] or "e0")[1:].replace("\u2212", "-"))
    if found["unit"] == "%":
        power -= 2
    values = {}
    for mark, pattern in _DIGITS.items():
        if (shape := pattern.fullmatch(found["digits"])) and not (
            shape["by"] and found["exponent"]
        ):
            digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".")
            values[mark] = float(f"{'-' if negative else ''}{digits}e{power}")
    return values


def _survey(name: str, values: pd.Series, codes_for_missing: list[Any]) -> _Column:
    codes, distinct = pd.factorize(values.to_numpy(object))
    cells = [tidy(cell) for cell in distinct.tolist()]
    readings = [_readings(cell) for cell in cells]
    texts = {heading(code) for code in codes_for_missing}
    numbers = {each["."] for each in map(_readings, texts) if "." in each}
    missing = [
        cell is None
        or cell in texts
        or not numbers.isdisjoint(each.values())
        or (not each and MISSING.fullmatch(str(cell)) is not None)
        for cell, each in zip(cells, readings, strict=True)
    ]
    return _Column(name, codes, cells, readings, missing)


@dataclass(frozen=True)
class Conventions:
    """What the caller, or the separator, says about how numbers are written."""

    decimal: str | None
    na_values: list[Any]
    separator: str


def convert(
    table: pd.DataFrame, entity: list[str], given: Conventions, notes: list[str]
) -> pd.DataFrame:
    """The table with each column of text as numbers if it is numbers, and else as clean text."""
    plain, surveys = {}, {}
    for j, (name, values) in enumerate(table.items()):
        if values.dtype.name.startswith(("object", "str")):
            if name not in entity and (found := _plain_decimals(values, given)) is not None:
                plain[j] = found
            else:
                surveys[j] = _survey(name, values, given.na_values)
    numeric = {j: c for j, c in surveys.items() if c.name not in entity and c.is_numeric}
    in_file = {mark for column in numeric.values() for mark in column.marks}
    if plain:
        in_file.add(".")
    columns, seen = [], Counter[str]()
    for j, (name, values) in enumerate(table.items()):
        if j in plain:
            values = plain[j]
        elif j in numeric:
            mark = _decimal_mark(numeric[j], in_file, given)
            values = _as_numbers(numeric[j], mark, seen, notes)
        elif j in surveys:
            values = _as_labels(surveys[j], name in entity, given, seen)
        elif name not in entity and values.dtype.kind in "iuf" and given.na_values:
            values = _as_numbers(_survey(name, values, given.na_values), ".", seen, notes)
        columns.append(values.reset_index(drop=True))
        if name not in entity:
            _warn_of_sentinel(name, values, notes)
    if (given.decimal or in_file) in (",", {","}):
        notes.append("The decimal mark is a comma.")
    if seen:
        notes.append(
            f"Read as missing: {listing(f'{c!r} ({n:,})' for c, n in seen.most_common())}."
        )
    return pd.concat(columns, axis=1).set_axis(table.columns, axis=1)


def _plain_decimals(values: pd.Series, given: Conventions) -> pd.Series | None:
    """A column that a program wrote, with decimal points; a quick way past the survey of cells."""
    cells = values.dropna().tolist()
    if given.decimal == "," or given.na_values or set(map(type, cells)) != {str}:
        return None
    text = "\n".join([*cells, ""])
    if _SURELY_DECIMAL.search(text) and all(map(_PLAIN.fullmatch, cells)):
        return pd.Series(values.to_numpy(object, na_value=np.nan).astype(float))
    return None


def _decimal_mark(column: _Column, in_file: set[str], given: Conventions) -> str:
    """The column's own cells decide; failing that, the other columns'."""
    own = column.marks
    if given.decimal is not None:
        return given.decimal
    if len(own) > 1:
        raise DataError(
            f"Column {column.name!r} mixes decimal marks: it holds {own['.']!r} and {own[',']!r}. "
            "Write them one way."
        )
    if len(own or in_file) == 1:
        return next(iter(own or in_file))
    cell = column.ambiguous
    # Where the decimal mark is a comma, the separator is not; so beside commas 1.234 is plain.
    if cell is None or ("." in cell and not in_file and given.separator != ";"):
        return "."
    raise DataError(
        f"Column {column.name!r} holds {cell!r}, in which the mark could be a decimal one or "
        "separate thousands. Say which is the decimal mark: decimal='.' or decimal=','."
    )


def _count_missing(column: _Column, missing: list[bool], seen: Counter[str]) -> None:
    counts = np.bincount(column.codes[column.codes >= 0], minlength=len(column.cells))
    for j in np.flatnonzero(missing):
        if column.cells[j] is not None:
            seen[heading(column.cells[j])] += int(counts[j])


def _as_numbers(column: _Column, mark: str, seen: Counter[str], notes: list[str]) -> pd.Series:
    """A cell that is no number stays text, so that a model which uses the column names it."""
    _count_missing(column, column.missing, seen)
    cells = zip(column.cells, column.readings, column.missing, strict=True)
    values = [np.nan if gone else each.get(mark, cell) for cell, each, gone in cells]
    _note_units(column, notes)
    if odd := [value for value in values if not isinstance(value, int | float)]:
        notes.append(
            f"Column {column.name!r} cannot be used as numbers, since it holds "
            f"{listing(map(repr, map(heading, odd)), 3)}. Mend the file or, if that means a "
            f"missing value, set na_values={heading(odd[0])!r}."
        )
        return pd.Series(np.array([*values, np.nan], dtype=object)[column.codes])
    if (column.codes >= 0).all() and all(abs(v) < 2**63 and v == int(v) for v in values):
        return pd.Series(np.array(values, dtype=np.int64)[column.codes])
    return pd.Series(np.array([*values, np.nan], dtype=float)[column.codes])


def _note_units(column: _Column, notes: list[str]) -> None:
    """Refuse a column whose cells are in different units; say how a percentage is read."""
    examples: dict[str, Any] = {}
    for cell, each, gone in zip(column.cells, column.readings, column.missing, strict=True):
        if any(each.values()) and not gone:
            found = re.search("[%$€£¥₹]", cell) if isinstance(cell, str) else None
            examples.setdefault(found[0] if found else "", cell)
    if len(examples.keys() - {""}) > 1 or examples.keys() == {"", "%"}:
        raise DataError(
            f"Column {column.name!r} mixes units: it holds "
            f"{listing(map(repr, examples.values()))}. Write them one way."
        )
    if "%" in examples:
        notes.append(f"The percentages in {column.name!r} are read as shares: 3% is 0.03.")


def _as_labels(
    column: _Column, is_entity: bool, given: Conventions, seen: Counter[str]
) -> pd.Series:
    """Text or dates. Among two-letter codes NA is Namibia."""
    cells = [cell for cell in column.cells if cell is not None]
    if cells and all(isinstance(cell, date) for cell in cells):
        return pd.Series(
            pd.to_datetime(np.array([*column.cells, None], dtype=object))[column.codes]
        )
    codes = {*_MISSING_TEXT, *map(heading, given.na_values)}
    if all(len(str(cell)) == 2 for cell in cells) and "NA" not in given.na_values:
        codes.remove("NA")
    missing = [not is_entity and heading(cell) in codes for cell in column.cells]
    _count_missing(column, missing, seen)
    labels: list[Any] = [
        None if gone else heading(cell) or None
        for cell, gone in zip(column.cells, missing, strict=True)
    ]
    if all(label and re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels):
        labels = [int(label) for label in labels]
    return pd.Series(np.array([*labels, None], dtype=object)[column.codes]).infer_objects()


def _warn_of_sentinel(name: str, values: pd.Series, notes: list[str]) -> None:
    """A code such as -999, far outside the column's other values, may stand for missing."""
    if values.dtype.kind not in "if":
        return
    for code in set(_SENTINELS) & {values.min(), values.max()}:
        is_code = values == code
        others = values[~is_code].dropna()
        if len(others) and (others / code).max() < 0.5:
            message = (
                f"Column {name!r} holds {code} in {counted(int(is_code.sum()), 'row')}, far from "
                f"its other values. It is read as a number; if it means missing, set "
                f"na_values={code}."
            )
            notes.append(CAUTION + warn(message))

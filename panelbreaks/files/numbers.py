"""Columns of cells as numbers, whatever their decimal mark, grouping and codes for missing."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.errors import DataError, counted, listing, warn
from panelbreaks.core.records.notes import caution, note
from panelbreaks.files.cells import FLAGGED, MISSING, NUMBER, heading, tidy

_PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
#: Digits with each decimal mark. Groups are of three, or of two and then three as in India.
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<by>[{other}' \u2019])(\d{{2,3}}(?P=by))*\d{{3}})(\{mark}\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
#: A leading zero, or letters among digits as in a CUSIP, whose E is no exponent.
_CODE = re.compile(r"0\d[\d.]*|\d{2,}[A-Z][A-Z\d]*\d")
#: Fewer codes count in a column of text, where ND is North Dakota and "none" a category.
_MISSING_TEXT = (".", "..", "...", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>")
_WORDS = {"true": 1, "false": 0, "inf": np.inf, "-inf": -np.inf}
_SENTINELS = [-99, -999, -9999, -99999, -999999, -99.9, -99.99, -999.9, -999.99]
_SENTINELS += [9999, 99999, 999999]


@dataclass
class Conventions:
    """How the cells are written: what the caller says, and what reading has shown so far."""

    decimal: str | None
    na_values: list[str]
    numbers: list[str]
    #: The entity's and the time's columns, in lower case.
    keys: list[str]
    separator: str = ""
    #: Whether the file states each column's type, so that its text is text.
    typed: bool = False
    marks: set[str] = field(default_factory=set)
    missing: Counter[str] = field(default_factory=Counter)


def readings(cell: Any) -> dict[str, float]:
    """A cell's value under each decimal mark with which it is a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", cell) if isinstance(cell, int | float) else {}
    if _PLAIN.fullmatch(cell) and cell[-4:-3] != ".":
        return dict.fromkeys("." if "." in cell else ".,", float(cell))
    if cell.lower() in _WORDS:
        return dict.fromkeys(".,", _WORDS[cell.lower()])
    if (found := NUMBER.fullmatch(cell.removeprefix("'"))) is None:
        return readings(flagged[1]) if (flagged := FLAGGED.fullmatch(cell)) else {}
    negative = found["open"] or found["inner"] or found["after"] or found["sign"] not in (None, "+")
    power = int((found["exponent"] or "e0")[1:].replace("\u2212", "-")) - 2 * (found["unit"] == "%")
    values = {}
    for mark, pattern in _DIGITS.items():
        shape = pattern.fullmatch(found["digits"])
        if shape and not (shape["by"] and found["exponent"]):
            digits = re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".")
            values[mark] = float(f"{'-' if negative else ''}{digits}e{power}")
    return values


class _Column:
    """A column's distinct cells. ``values`` has their readings, unless the column is words."""

    def __init__(self, name: str, column: pd.Series, is_entity: bool, given: Conventions) -> None:
        codes, distinct = pd.factorize(column)
        self.name, self.given, self.codes = name, given, codes.astype(np.int32)
        self.cells = np.array([*map(tidy, distinct.tolist()), None], dtype=object)
        self.counts = np.bincount(codes % len(self.cells), minlength=len(self.cells))
        self.values: dict[str, Any] = {}
        some = self.cells[:: 1 + len(self.cells) // 1000]
        if is_entity or (len(some) > 500 and not any(map(readings, some))):
            return
        found = ((r.get(".", np.nan), r.get(",", np.nan)) for r in map(readings, self.cells))
        point, comma = np.fromiter(found, (float, 2)).T
        words = np.isnan(point) & np.isnan(comma)
        self.missing = pd.Series(self.cells).isin(given.na_values).to_numpy(copy=True)
        self.missing[words] |= np.array(
            [cell is None or bool(MISSING.fullmatch(str(cell))) for cell in self.cells[words]], bool
        )
        present = self.counts * ~self.missing
        if 2 * present[words].sum() <= present.sum() or name in given.numbers:
            self.values = {".": point, ",": comma}

    def marks(self) -> dict[str, str]:
        """Each decimal mark that some cell needs, with such a cell."""
        lacks = {mark: np.isnan(values) | self.missing for mark, values in self.values.items()}
        needs = {a: self.cells[~lacks[a] & lacks[b]] for a, b in zip(".,", ",.", strict=True)}
        return {mark: cells[0] for mark, cells in needs.items() if len(cells)}

    def code(self, entities: pd.DataFrame, notes: list[str]) -> str | None:
        """Cells which show that the column is codes, and which numbers would not keep."""
        texts = [cell for cell in self.cells[~self.missing] if isinstance(cell, str)]
        if marked := next(filter(_CODE.fullmatch, texts), None):
            return repr(marked)
        if all(map(str.isdigit, texts)) and len(longest := max(texts, key=len, default="")) > 18:
            return repr(longest)
        mark = "," if set(self.marks()) == {","} else "."
        cells = pd.Series(self.cells, self.values[mark])[~self.missing].astype(str)
        cells = cells[cells.index.duplicated(False) & (abs(cells.index) > 0)].drop_duplicates()
        cells = cells[cells.str.fullmatch(rf"[\d{mark}]+")]
        if not len(merged := cells[cells.index.duplicated(False)].sort_index()):
            return None
        pair = f"{merged.iloc[0]!r} and {merged.iloc[1]!r}"
        # Codes recur, as measurements seldom do. 1 and 1.0 are codes if each entity keeps to one.
        is_code = 2 * (~self.missing).sum() <= self.counts[~self.missing].sum()
        if (merged.index % 1 == 0).all():
            pairs = entities.assign(**{" ": self.codes}).drop_duplicates()
            is_code &= len(pairs) == len(entities.drop_duplicates())
            is_code |= merged.index[-1] >= 2**53
        if not is_code:
            text = f"In {self.name!r}, {pair} are read as one number."
            notes.append(note("spellings-merged", text, column=self.name))
        return pair if is_code else None

    def _decimal_mark(self) -> str:
        """The column's own cells decide; failing that, the other columns'."""
        own, given = self.marks(), self.given
        if len(own) > 1 and given.decimal is None:
            raise DataError(
                f"Column {self.name!r} mixes decimal marks: it holds {own['.']!r} and "
                f"{own[',']!r}. Write them one way."
            )
        if given.decimal or len(own or given.marks) == 1:
            return given.decimal or min(own or given.marks)
        point, comma = self.values.values()
        cell = next(iter(self.cells[((point < comma) | (point > comma)) & ~self.missing]), None)
        # Where the decimal mark is a comma, the separator is not; so beside commas 1.234 is plain.
        if cell is None or ("." in cell and not given.marks and given.separator != ";"):
            return "."
        raise DataError(
            f"Column {self.name!r} holds {cell!r}, in which the mark could be a decimal one or "
            "separate thousands. Say which is the decimal mark: decimal='.' or decimal=','."
        )

    def _count(self, missing: Any) -> None:
        for j in np.flatnonzero(missing & pd.notna(self.cells)):
            self.given.missing[heading(self.cells[j])] += int(self.counts[j])

    def numbers(self, notes: list[str]) -> pd.Series:
        """A cell that is no number stays text, so that a model which uses the column names it."""
        values = self.values[mark := self._decimal_mark()]
        missing = self.missing | np.isin(values, _missing_numbers(self.given, mark))
        values[missing] = np.nan
        self._count(missing)
        self._note_units(self.cells[abs(values) > 0], notes)
        known = values[~missing]
        are_whole = ((abs(known) < 2**63) & (known == np.floor(known))).all()
        if (odd := np.isnan(values) & ~missing).any():
            shown = [repr(heading(cell)) for cell in self.cells[odd][:50]]
            remedy = f" or, if that means a missing value, set na_values={shown[0]}"
            text = (
                f"Column {self.name!r} cannot be used as numbers, since it holds "
                f"{listing(shown, 3)}. Correct the file{'' if shown[0][1].isdigit() else remedy}."
            )
            notes.append(note("not-numbers", text, column=self.name))
            values = np.where(odd, self.cells, values.astype(object))
        elif are_whole and not self.counts[missing].any():
            values = np.nan_to_num(values).astype(np.int64)
            for j in np.flatnonzero(values >= 2**53):  # more digits than a float holds
                values[j] = int(self.cells[j]) if str(self.cells[j]).isdigit() else values[j]
        return pd.Series(values[self.codes])

    def _note_units(self, cells: Any, notes: list[str]) -> None:
        """Refuse cells in different units; say how a percentage or a flag is read."""
        units, flagged = dict[str, Any](), []
        for cell in cells:
            found = re.search("[%$€£¥₹]", cell) if isinstance(cell, str) else None
            units.setdefault(found[0] if found else "", cell)
            if isinstance(cell, str) and not cell[-1].isdigit() and FLAGGED.fullmatch(cell):
                flagged.append(repr(cell))
        if len(units.keys() - {""}) > 1 or units.keys() == {"", "%"}:
            held = listing(map(repr, units.values()))
            raise DataError(f"Column {self.name!r} mixes units: it holds {held}. Use one.")
        if "%" in units:
            text = f"The percentages in {self.name!r} are read as shares: 3% is 0.03."
            notes.append(note("percentages", text, column=self.name))
        if flagged:
            text = (
                f"In {self.name!r}, the numbers are read without their flags: {listing(flagged)}."
            )
            notes.append(note("flags", text, column=self.name))

    def labels(self, is_entity: bool) -> pd.Series:
        """Text or dates. Among two-letter codes NA is Namibia."""
        if pd.api.types.infer_dtype(self.cells) in ("date", "datetime"):
            return pd.Series(pd.to_datetime(self.cells)[self.codes])
        labels = pd.Series([heading(cell) or None for cell in self.cells], dtype=object)
        codes = set(_MISSING_TEXT) - ({"NA"} if (labels.dropna().map(len) == 2).all() else set())
        self._count(
            missing := np.array(labels.isin([] if is_entity else [*codes, *self.given.na_values]))
        )
        labels[missing] = None
        if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels.dropna()):
            labels = pd.Series([label and int(label) for label in labels], dtype=object)
        labels = labels if self.counts[-1] else labels[:-1]
        return labels.infer_objects().take(self.codes).reset_index(drop=True)


def _missing_numbers(given: Conventions, mark: str) -> list[float]:
    return [each.get(mark, each.get(".", np.nan)) for each in map(readings, given.na_values)]


def convert(table: Any, entity: list[str], given: Conventions, notes: list[str]) -> pd.DataFrame:
    """The table with each column of cells as numbers if nothing is lost, and else as labels."""
    table.index = pd.RangeIndex(len(table))
    columns = dict(enumerate(values for _, values in table.items()))
    surveys = {
        j: _Column(values.name, values, values.name in entity, given)
        for j, values in columns.items()
        if values.dtype.kind == "O" and (values.name in given.numbers or not given.typed)
    }
    for column in surveys.values():
        is_open = column.values and column.name not in given.numbers
        if is_open and (cells := column.code(table.filter(entity), notes)):
            text = f"Column {column.name!r} stays text, since it holds codes such as {cells}. If "
            text += f"they are numbers, set numbers={column.name!r}."
            notes.append(note("codes-kept", text, column=column.name))
            column.values = {}
        given.marks |= set(column.marks() if column.values else ())
    for j, name in enumerate(table.columns):
        if j in surveys:
            column = surveys.pop(j)
            columns[j] = column.numbers(notes) if column.values else column.labels(name in entity)
        elif name not in entity:
            columns[j] = _without_missing_codes(columns[j], given)
        if name not in entity:
            _warn_of_sentinel(name, columns[j], notes)
    if (given.decimal or given.marks) in (",", {","}):
        notes.append(note("decimal-comma", "The decimal mark is a comma."))
    if given.missing:
        seen = listing(f"{code!r} ({count:,})" for code, count in given.missing.most_common())
        notes.append(note("missing-codes", f"Read as missing: {seen}.", codes=dict(given.missing)))
    frame = pd.DataFrame(columns, copy=False)
    frame.columns = table.columns
    return frame


def _without_missing_codes(values: pd.Series, given: Conventions) -> pd.Series:
    """A column that has its type. Codes are compared in its own precision."""
    for code, number in zip(given.na_values, _missing_numbers(given, "."), strict=True):
        if values.dtype.kind in "iuf":
            found = values == (values.dtype.type(number) if values.dtype.kind == "f" else number)
        else:
            found = values.astype(str) == code
        if count := int(found.sum()):
            given.missing[code] += count
            values = values.mask(found.fillna(False))
    return values


def _warn_of_sentinel(name: str, values: pd.Series, notes: list[str]) -> None:
    """A code such as -999, far outside the column's other values, may stand for missing."""
    if values.dtype.kind not in "if" or not values.count():
        return
    ends = float(values.min()), float(values.max())
    for code, end in ((c, e) for c in _SENTINELS for e in ends if abs(e / c - 1) < 1e-7):
        others = values[values != end].dropna()
        if len(others) and (others / float(code)).max() < 0.5:
            text = (
                f"Column {name!r} holds {code} in {counted(values.count() - len(others), 'row')}, "
                "far from its other values. It is read as a number; if it means missing, set "
                f"na_values={code}."
            )
            notes.append(warn(caution("missing-code", text, column=name, value=code)))

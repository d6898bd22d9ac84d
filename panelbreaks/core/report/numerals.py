"""Numbers as a table shows them, and tables as numbers again."""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from panelbreaks.core.report.content import Table

#: A number in a cell, with what may stand around it: brackets, a bound's sign, stars.
SHOWN = re.compile(
    r"(?P<before>[(<]?)(?P<number>[-+]?(?P<whole>0|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,14})"
    r"(?:\.(?P<decimals>\d+))?(?P<exponent>e[-+]\d+)?)(?P<percent>%?)(?P<after>\)?\**)"
)


class Numeral(str):
    """The text of a number, which keeps the number at full precision."""

    value: float

    def __new__(cls, text: str, value: float = np.nan) -> Self:
        numeral = super().__new__(cls, text)
        numeral.value = float(value)
        return numeral


def number(value: float, digits: int = 4) -> str:
    """A number in at most ten characters."""
    if value == 0 or 10.0 ** -(digits - 1) <= abs(value) < 10.0 ** (8 - digits):
        return Numeral(f"{value:.{digits}f}", value)
    return Numeral(f"{value:.2e}", value)


def fixed(value: float | None, digits: int) -> str:
    """A number whose size is known, such as a statistic or a share; blank if there is none."""
    return "" if value is None or np.isnan(value) else Numeral(f"{value:z.{digits}f}", value)


def probability(value: float | None, digits: int = 4) -> str:
    """A p-value, which is never shown as zero."""
    if value is None:
        return ""
    least = 10.0**-digits
    return Numeral(f"<{least:.{digits}f}" if value < least else f"{value:.{digits}f}", value)


def value_of(cell: str) -> float | int | None:
    """The number that a cell shows, if it shows one."""
    if isinstance(cell, Numeral):
        return cell.value
    found = SHOWN.fullmatch(cell)
    if found is None or found["before"] == "<":
        return None
    digits = found["number"].replace(",", "")
    if found["percent"]:
        return float(digits) / 100
    return float(digits) if found["decimals"] or found["exponent"] else int(digits)


def frame_of(table: Table) -> pd.DataFrame:
    """A table's values under its header and by its row labels, which both stay text."""
    labels: list[str] = []
    rows = [*table.rows, *table.footer]
    for label, *cells in rows:
        is_error = not label and bool(labels) and any(cell.startswith("(") for cell in cells)
        labels.append(f"{labels[-1]} (s.e.)" if is_error else str(label))
    header = table.header or ["", "value", *(f"value {j}" for j in range(2, len(rows[0])))]
    values = [[_entry(cell) for cell in row[1:]] for row in rows]
    index = pd.Index(labels, name=header[0] or None)
    return pd.DataFrame(values, index, list(header[1 : len(table.sides)]), object).infer_objects()


def _entry(cell: str) -> float | str:
    value = value_of(cell)
    return value if value is not None else str(cell) or np.nan


def stacked(tables: Sequence[Table]) -> pd.DataFrame:
    """Several tables under each other, with a level of the index that names each."""
    names = [table.title or f"table {j}" for j, table in enumerate(tables, 1)]
    return pd.concat([frame_of(table) for table in tables], keys=names, names=["table", "row"])

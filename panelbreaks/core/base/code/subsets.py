"""A condition on the columns of a frame that picks a sample's rows."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray
from panelbreaks.core.base.code.text import Expression, source

#: More labels or row numbers than these make a call too long to read.
MOST_LABELS, _MOST_ROWS = 60, 200
#: A column other than a key must explain this many rows, or it does so by chance.
_FEWEST_EXPLAINED = 5


@dataclass(frozen=True)
class Condition:
    """Source for a test of each row, and its value."""

    text: str
    holds: BoolArray


def subset_of(
    columns: Mapping[str, pd.Series], keys: list[str], wanted: BoolArray, usable: BoolArray
) -> list[str] | None:
    """Conditions that together leave ``wanted`` of the ``usable`` rows; None if none are short.

    ``columns`` holds each column under its source, and ``keys`` those of the time and the entity.
    """
    extra, found = usable & ~wanted, []
    if not extra.any():
        return []
    order = dict.fromkeys([*keys, *columns])
    offers = [
        (code in keys, c)
        for code in order
        for c in conditions(code, columns[code], wanted, code == keys[0])
    ]
    while extra.any():
        gains = [_gain(condition, extra, is_key) for is_key, condition in offers]
        if not any(gains):
            break
        best = max(range(len(offers)), key=lambda j: (gains[j], -len(offers[j][1].text) // 40))
        found.append(offers[best][1].text)
        extra = extra & offers[best][1].holds
    if extra.sum() > _MOST_ROWS:
        return None
    if extra.any():
        found.append(f"~np.isin(np.arange(len(data)), {source(np.flatnonzero(extra).tolist())})")
    return found


def _gain(condition: Condition, extra: BoolArray, is_key: bool) -> int:
    """The unwanted rows that a condition removes, if they are enough to believe it."""
    count = int(np.count_nonzero(extra & ~condition.holds))
    certain = is_key or condition.text.endswith(".notna()")
    return count if certain or count >= max(_FEWEST_EXPLAINED, extra.sum() / 4) else 0


def conditions(
    code: str, values: pd.Series, wanted: BoolArray, is_time: bool
) -> Iterator[Condition]:
    """The tightest tests of one column that every wanted row passes."""
    present = values.notna().to_numpy()
    if not present[wanted].all():
        return
    yield Condition(f"{code}.notna()", present)
    code, values = comparable(code, values)
    inside, every = values[wanted].unique().tolist(), values[present].unique().tolist()
    if len(inside) == len(every):
        return
    if len(inside) > 1 and (is_time or values.dtype.kind in "iuf"):
        low, high = min(inside), max(inside)
        span = values.between(low, high).to_numpy(bool, na_value=False)
        if values.dtype.kind in "iuf" and high == max(every):
            yield Condition(f"({code} >= {source(low)})", span)
        elif values.dtype.kind in "iuf" and low == min(every):
            yield Condition(f"({code} <= {source(high)})", span)
        else:
            yield Condition(f"{code}.between({source(low)}, {source(high)})", span)
    listed = values.isin(inside).to_numpy()
    if len(inside) == 1:
        yield Condition(f"({code} == {source(inside[0])})", listed)
    elif len(inside) <= min(MOST_LABELS, len(every) / 2):
        yield Condition(f"{code}.isin({source(sorted(inside))})", listed)
    elif len(every) - len(inside) <= MOST_LABELS:
        others = sorted(set(every) - set(inside))
        yield Condition(f"~{code}.isin({source(others)})", listed | ~present)


def comparable(code: str, values: pd.Series) -> tuple[str, pd.Series]:
    """A column whose values have literals: dates and other objects are compared as text."""
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if not categorical and (values.dtype.kind in "biuf" or values.dtype == "string"):
        return code, values
    if not categorical and pd.api.types.infer_dtype(values, skipna=False) == "string":
        return code, values
    return f"{code}.astype(str)", values.astype(str)


def extent(codes: list[str], labels: list[pd.Index]) -> list[str]:
    """Conditions for the periods and the entities of a sample, whatever else the frame holds."""
    found = []
    for j, (code, index) in enumerate(zip(codes, labels, strict=True)):
        code, values = comparable(code, index.to_series())
        low, high = values.min(), values.max()
        whole = values.dtype.kind in "iu" and high - low + 1 == len(values)
        if whole or (j == 0 and values.is_monotonic_increasing):
            found.append(f"{code}.between({source(low)}, {source(high)})")
        elif len(values) <= MOST_LABELS:
            found.append(f"{code}.isin({source(values.tolist())})")
    return found


def joined(found: list[str], *, pandas: bool) -> Expression:
    """The conditions as the option ``subset``. A function of the frame sees it as pandas."""
    text = "\n    & ".join(found)
    if len(found) == 1 and text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    return Expression(text if pandas else f"lambda data: {text}")


def column_source(frame: pd.DataFrame | None, name: Hashable) -> str:
    """Source for a column, or for a level of the index."""
    if frame is not None and name not in frame.columns and name in frame.index.names:
        return level_source(name)
    return f"data[{source(name)}]"


def level_source(level: Any) -> str:
    """Source for a level of the index, by name or by number, as a Series."""
    return f"data.index.get_level_values({source(level)}).to_series(data.index)"

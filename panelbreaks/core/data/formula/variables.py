"""The values of one factor of a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data import frames
from panelbreaks.core.errors import DataError


@dataclass
class Variable:
    """One factor of a formula on every row, and why it is missing where it is."""

    name: str
    values: Any
    missing: BoolArray
    missing_in_data: BoolArray
    made_missing: BoolArray

    @property
    def is_numeric(self) -> bool:
        """False for a categorical factor."""
        return isinstance(self.values, np.ndarray)

    @property
    def labels(self) -> pd.Series:
        """The level of a categorical factor in each row."""
        return self.values.data if is_boxed(self.values) else self.values

    def numbers(self) -> FloatArray:
        """The values of a variable that has to be one numeric column."""
        values = self.values
        if self.is_numeric and values.size == len(values):
            return values.reshape(-1)
        if isinstance(values, pd.Series):
            if pd.api.types.infer_dtype(values) == "boolean":
                return values.to_numpy(float, na_value=np.nan)
            frames.refuse_numbers_as_text(values, self.name)
        labelled = isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
        message = f"{self.name!r} must be one numeric column; convert or encode it first."
        if labelled:
            message += " For Stata's value labels, read the file with convert_categoricals=False."
        raise DataError(message)


def is_boxed(values: Any) -> bool:
    """Whether ``values`` is what patsy's ``C()`` returns."""
    return type(values).__name__ == "_CategoricalBox"


def as_variable(name: str, values: Any, index: pd.Index) -> Variable:
    """Classify the values of a factor as numeric or categorical, and find the missing ones."""
    box = values if is_boxed(values) else None
    raw = values if box is None else box.data
    if isinstance(raw, pd.Series | pd.DataFrame):
        raw = frames.align(raw, index, name)
    if np.ndim(raw) == 0 or len(raw) != len(index):
        raise DataError(f"The term {name!r} must have one value for each of {len(index)} rows.")
    if np.ndim(raw) == 2:
        values = np.asarray(raw, dtype=float)
        missing = np.isnan(values).any(axis=1)
    else:
        series = frames.plain_numbers(
            raw if isinstance(raw, pd.Series) else pd.Series(raw), copy=False
        )
        series = frames.blanks_as_missing(series)
        missing = series.isna().to_numpy()
        if box is not None:
            values = patsy.builtins.C(series, box.contrast, box.levels)
        elif series.dtype.kind in "if":
            values = series.to_numpy(float)
        elif series.dtype.kind in "Mmc":
            raise DataError(f"The term {name!r} holds {series.dtype} values; make it a number.")
        else:
            values = series
    return Variable(name, values, missing, missing, np.zeros(len(index), dtype=bool))

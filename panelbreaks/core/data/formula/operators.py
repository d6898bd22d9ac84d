"""Lags, differences and stateful transforms: the functions that need more than their own row."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.formula.design import check_width
from panelbreaks.core.data.formula.unknown import Tracked
from panelbreaks.core.data.formula.variables import is_boxed
from panelbreaks.core.data.keys import Keys
from panelbreaks.core.errors import DataError, LimitError, OptionError
from panelbreaks.core.options import whole_number

#: Each difference can double the rounding error, so after 52 no digit of a float is left.
MOST_DIFFERENCES = 50
_FIRST = Tracked(1)


class Reading:
    """The columns that one factor reads, and why its values are missing where they are."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.used: dict[str, pd.Series] = {}
        self.missing, self.lagged_away, self.made_missing = (
            np.zeros(len(frame), dtype=bool) for _ in range(3)
        )

    def column(self, name: str) -> pd.Series:
        """A column or an index level."""
        if name not in self.used:
            self.used[name] = frames.plain_numbers(frames.column(self.frame, name, "The column"))
            self.missing |= frames.blanks_as_missing(self.used[name]).isna().to_numpy()
        return self.used[name]

    def account_for(self, missing: BoolArray) -> None:
        """Record the missing values that neither the data nor a lag explains."""
        self.made_missing |= missing & ~self.missing & ~self.lagged_away


class TimeOperators:
    """``L`` and ``D`` for one factor."""

    def __init__(self, keys: Keys, reading: Reading) -> None:
        self.keys, self.reading = keys, reading

    def lag(self, x: Tracked, k: Tracked = _FIRST) -> Any:
        """``x`` of the same entity, ``k`` periods earlier; a negative ``k`` is a lead."""
        if isinstance(k.value, bool) or not isinstance(k.value, Integral):
            raise OptionError(f"The order in L(x, k) must be a whole number; got {k.value!r}.")
        if is_boxed(box := x.value):
            lagged = self.lag(Tracked(box.data, x.hidden), k)
            return patsy.builtins.C(lagged, box.contrast, box.levels)
        return self._shifted(self._column(x), int(k.value))

    def difference(self, x: Tracked, k: Tracked = _FIRST) -> pd.Series:
        """The ``k``-th difference of ``x`` within an entity."""
        order = whole_number("The order in D(x, k)", k.value)
        if order > MOST_DIFFERENCES:
            raise LimitError(
                f"The order in D(x, k) is limited to {MOST_DIFFERENCES}; got {order:,}. It counts "
                "repeated differences: for the change over k periods write I(x - L(x, k))."
            )
        values = self._column(x)
        for _ in range(order):
            lagged = self._shifted(values, 1)
            # inf - inf would hide a log of zero as a missing value.
            values = (values - lagged).mask(np.isinf(lagged), np.inf)
        return values

    def _column(self, x: Tracked) -> pd.Series:
        index, values = self.reading.frame.index, x.value
        if np.ndim(values) != 1 or len(values) != len(index):
            raise DataError(
                "L and D take one column with a value for every row, as in L(x, 2). List each "
                "lag as its own term, and lag before a spline: bs(L(x), df=4)."
            )
        if isinstance(values, pd.Series):
            values = frames.align(values, index, "a lagged term")
        values = pd.Series(values, index=index)
        if values.dtype.kind in "iub":
            values = values.astype(float)
        return values if x.hidden is None else values.mask(x.hidden)

    def _shifted(self, values: pd.Series, steps: int) -> pd.Series:
        self.reading.account_for(values.isna().to_numpy())
        source = self.keys.earlier_rows(steps)
        lagged = pd.Series(values.array.take(source, allow_fill=True), index=values.index)
        self.reading.lagged_away |= lagged.isna().to_numpy()
        return lagged


def is_stateful(function: Any) -> bool:
    """Whether a function is a transform of patsy's or formulaic's that learns from its data."""
    of_formulaic = getattr(function, "__is_stateful_transform__", False) is True
    return of_formulaic or hasattr(function, "__patsy_stateful_transform__")


def _learner(function: Any) -> Any:
    """An object that learns and transforms as patsy's do, and keeps its state in attributes."""
    if hasattr(function, "__patsy_stateful_transform__"):
        return function.__patsy_stateful_transform__()

    class Learner:
        def memorize_chunk(self, *args: Any, **keywords: Any) -> None:
            self.state: dict[str, Any] = {}
            function(*args, **keywords, _state=self.state)

        def memorize_finish(self) -> None:
            """formulaic learns in one step."""

        def transform(self, *args: Any, **keywords: Any) -> Any:
            values = function(*args, **keywords, _state=self.state)
            return np.column_stack(list(values.values())) if isinstance(values, dict) else values

    return Learner()


def transform(
    function: Any,
    args: list[Any],
    keywords: dict[str, Any],
    known: BoolArray,
    source: BoolArray | dict[str, Any],
) -> tuple[FloatArray, dict[str, Any]]:
    """A stateful transform on the ``known`` rows (NaN on the others), and its state.

    ``source`` is the rows to learn from, or the state that was learnt before.
    """

    def on(rows: BoolArray) -> list[Any]:
        return [np.asarray(a)[rows] if np.shape(a)[:1] == rows.shape else a for a in args]

    for size in (keywords.get("df"), *args[1:2]):
        if isinstance(size, Integral):
            check_width(f"{function.__name__}()", int(size), len(known))
    infinite = np.zeros(len(known), dtype=bool)
    if np.shape(args[0]) == known.shape and np.asarray(args[0]).dtype.kind == "f":
        infinite = np.isinf(np.asarray(args[0]))
    known = known & ~infinite
    learner = _learner(function)
    if isinstance(source, dict):
        learner.__dict__ = dict(source)
    elif (source & known).any():
        learner.memorize_chunk(*on(source & known), **keywords)
        learner.memorize_finish()
    else:
        known = source & known
    if isinstance(learner, patsy.splines.BS) and known.any():  # it refuses to extrapolate
        x, knots = np.asarray(args[0], dtype=float).ravel(), learner._all_knots
        known = known & (x >= knots.min()) & (x <= knots.max())
    values = np.asarray(learner.transform(*on(known), **keywords) if known.any() else [], float)
    out = np.full((len(known), *values.shape[1:]), np.nan)
    out[known], out[infinite] = values, np.inf
    return out, vars(learner)

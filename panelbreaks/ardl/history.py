"""The levels that lags are taken from, and the columns of the error-correction form."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.prediction import NewRows, new_column, new_rows

#: The lags in levels of the outcome and of each regressor: (p, q1, ..., qk).
Orders = tuple[int, ...]


def differences(orders: Orders) -> list[tuple[int, int]]:
    """The variable and the lag of each short-run term. The outcome's own difference is not one."""
    return [(j, lag) for j, order in enumerate(orders) for lag in range(order) if j or lag]


def column_names(variables: list[str], orders: Orders) -> list[str]:
    """The names of `History.columns`, as a formula spells them.

    The ``variables`` beyond those with an order are terms of the short run only.
    """
    names = [f"D({variables[0]})", f"L({variables[0]})", *variables[1 : len(orders)]]
    for j, lag in differences(orders):
        change = f"D({variables[j]})"
        names.append({0: change, 1: f"L({change})"}.get(lag, f"L({change}, {lag})"))
    return [*names, *variables[len(orders) :]]


def column_rounding(panel: Panel, variables: list[str], orders: Orders) -> dict[str, FloatArray]:
    """The mean square (N,) that rounding alone could give each of `column_names`."""
    levels, short = np.split(panel.rounding_of(variables), [len(orders)])
    changes = [2 * levels[j] for j, _ in differences(orders)]
    squares = [2 * levels[0], *levels, *changes, *short]
    return dict(zip(column_names(variables, orders), squares, strict=True))


@dataclass(frozen=True)
class History:
    """The outcome, regressors and short-run terms wherever the data have them.

    Attributes
    ----------
    levels : (variables, N, P + 1)
        NaN where there is no value. The last column is empty, for a time that no row has.
    entities, times : (N,), (P,)
    """

    levels: FloatArray
    entities: pd.Index
    times: pd.Index

    @classmethod
    def of_sample(cls, panel: Panel, short_run: Sequence[str]) -> Self:
        """The levels in a panel's own cells."""
        values = [panel.y, *panel.x, *(panel.extra[name] for name in short_run)]
        levels = np.where(panel.mask, values, np.nan)
        empty = np.full((*levels.shape[:2], 1), np.nan)
        return cls(np.concatenate([levels, empty], axis=2), panel.entities, pd.Index(panel.times))

    @classmethod
    def of_frame(
        cls, panel: Panel, short_run: Sequence[str], data: Any, entity: Any, time: Any
    ) -> tuple[Self, NewRows]:
        """The levels of a panel's variables and entities in all rows of a frame, and those rows."""
        read = [
            new_rows(_only(panel, name), data, entity=entity, time=time)
            for name in [panel.outcome, *panel.names]
        ]
        rows = read[0]
        known = (rows.entity >= 0) & np.isfinite(rows.times)
        times, period = np.unique(rows.times[known], return_inverse=True)
        values = [
            *(each.x[:, 0] for each in read),
            *(new_column(panel, n, rows) for n in short_run),
        ]
        levels = np.full((len(values), panel.shape[0], len(times) + 1), np.nan)
        levels[:, rows.entity[known], period] = [each[known] for each in values]
        return cls(levels, panel.entities, pd.Index(times)), rows

    def columns(self, orders: Orders, entity: IntArray, times: Any) -> FloatArray:
        """The outcome's change, its lag, the regressors, and then the short-run terms.

        ``entity`` holds positions in ``entities``, and broadcasts with ``times``.
        """
        periods = [self.times.get_indexer(times - lag) for lag in range(max(orders) + 1)]
        at = [self.levels[:, entity, period] for period in periods]
        changes = [at[lag][j] - at[lag + 1][j] for j, lag in differences(orders)]
        levels, short = np.split(at[0], [len(orders)])
        return np.array([levels[0] - at[1][0], at[1][0], *levels[1:], *changes, *short])

    def on_grid(self, orders: Orders, panel: Panel) -> FloatArray:
        """`columns` (m, N, T) in the cells of a panel; NaN where a lag is missing."""
        entity = self.entities.get_indexer(panel.entities)[:, None]
        return np.where(panel.mask, self.columns(orders, entity, panel.times), np.nan)


def _only(panel: Panel, name: str) -> Panel:
    """A panel whose one regressor is this variable, so that no other can make a row missing.

    A column of a categorical term or an interaction keeps the other terms, which set its coding.
    """
    design = panel.design
    if design is not None and name == panel.outcome:
        name = f"1.0 * ({panel.column(name).number})"  # an outcome may be a truth value
        design = replace(design, terms=[(name,)])
    elif design is not None and (name,) in design.terms:
        design = replace(design, terms=[(name,)])
    twin = copy(panel)  # replace() would ask for the observations, which a result may have dropped
    vars(twin).update(names=[name], design=design)
    return twin

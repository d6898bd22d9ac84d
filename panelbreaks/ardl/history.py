"""The levels that lags are taken from, and the columns of the error-correction form."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.prediction import NewRows, new_rows

#: The lags in levels of the outcome and of each regressor: (p, q1, ..., qk).
Orders = tuple[int, ...]


def differences(orders: Orders) -> list[tuple[int, int]]:
    """The variable and the lag of each short-run term. The outcome's own difference is not one."""
    return [(j, lag) for j, order in enumerate(orders) for lag in range(order) if j or lag]


def column_names(variables: list[str], orders: Orders) -> list[str]:
    """The names of `History.columns`, as a formula spells them."""
    names = [f"D({variables[0]})", f"L({variables[0]})", *variables[1:]]
    for j, lag in differences(orders):
        change = f"D({variables[j]})"
        names.append({0: change, 1: f"L({change})"}.get(lag, f"L({change}, {lag})"))
    return names


def column_rounding(panel: Panel, orders: Orders) -> dict[str, FloatArray]:
    """The mean square (N,) that rounding alone could give each of `column_names`."""
    variables = [panel.outcome, *panel.names]
    levels = panel.rounding_of(variables)
    changes = [2 * levels[j] for j, _ in differences(orders)]
    return dict(
        zip(column_names(variables, orders), [2 * levels[0], *levels, *changes], strict=True)
    )


@dataclass(frozen=True)
class History:
    """The outcome and the regressors wherever the data have them, in the sample or not.

    Attributes
    ----------
    levels : (1 + k, N, P + 1)
        NaN where there is no value. The last column is empty, for a time that no row has.
    entities, times : (N,), (P,)
    """

    levels: FloatArray
    entities: pd.Index
    times: pd.Index

    @classmethod
    def of_sample(cls, panel: Panel) -> Self:
        """The levels in a panel's own cells."""
        levels = np.where(panel.mask, [panel.y, *panel.x], np.nan)
        empty = np.full((*levels.shape[:2], 1), np.nan)
        return cls(np.concatenate([levels, empty], axis=2), panel.entities, pd.Index(panel.times))

    @classmethod
    def of_frame(cls, panel: Panel, data: Any, entity: Any, time: Any) -> tuple[Self, NewRows]:
        """The levels of a panel's variables and entities in all rows of a frame, and those rows."""
        read = [
            new_rows(_only(panel, name), data, entity=entity, time=time)
            for name in [panel.outcome, *panel.names]
        ]
        rows = read[0]
        known = (rows.entity >= 0) & np.isfinite(rows.times)
        times, period = np.unique(rows.times[known], return_inverse=True)
        levels = np.full((len(read), panel.shape[0], len(times) + 1), np.nan)
        levels[:, rows.entity[known], period] = [each.x[known, 0] for each in read]
        return cls(levels, panel.entities, pd.Index(times)), rows

    def columns(self, orders: Orders, entity: IntArray, times: Any) -> FloatArray:
        """The outcome's change, its lag, the regressors, and then the short-run terms.

        ``entity`` holds positions in ``entities``, and broadcasts with ``times``.
        """
        periods = [self.times.get_indexer(times - lag) for lag in range(max(orders) + 1)]
        at = [self.levels[:, entity, period] for period in periods]
        changes = [at[lag][j] - at[lag + 1][j] for j, lag in differences(orders)]
        return np.array([at[0][0] - at[1][0], at[1][0], *at[0][1:], *changes])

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

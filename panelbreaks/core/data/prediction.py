"""The regressors of a fit, on new rows."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.formula import (
    Design,
    Evaluator,
    Memory,
    Variable,
    as_variable,
    design_columns,
)
from panelbreaks.core.data.keys import Keys, keys_on_calendar
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, counted, listing, outside_frame, warn


@dataclass(frozen=True)
class NewRows:
    """New data as a fit sees it.

    Attributes
    ----------
    x : (rows, k)
        The columns ``panel.names``; a row is NaN where it lacks a value.
    entity, period : (rows,)
        Positions on the panel's grid, or -1 for an entity or a period that it does not have.
    frame : DataFrame
        The new data.
    times : (rows,)
        Calendar positions on the scale of ``panel.times``, also for unseen periods; NaN if the
        row has no period.
    keys : Keys or None
        Those of the new data, by which its lags are taken. None if it has no rows.
    """

    x: FloatArray
    entity: IntArray
    period: IntArray
    frame: pd.DataFrame
    times: FloatArray
    keys: Keys | None = None

    @property
    def index(self) -> pd.Index:
        """That of the new data."""
        return self.frame.index


def new_rows(panel: Panel, data: Any, *, entity: Any = None, time: Any = None) -> NewRows:
    """Apply the formula of ``panel`` to ``data``, with what it learnt in the fit.

    Lags come from ``data`` itself. The keys are found under the names that they had in the fit,
    unless ``entity`` and ``time`` are given.
    """
    frame = frames.as_frame(data)
    if not len(frame):
        nobody = np.zeros(0, dtype=np.intp)
        return NewRows(np.zeros((0, len(panel.names))), nobody, nobody, frame, np.zeros(0))
    design = panel.design
    calendar = (
        (panel.periods, panel.times) if design is None else (design.periods, design.positions)
    )
    entity = _named(frame, list(panel.entities.names)) if entity is None else entity
    if time is None and _named(frame, [panel.periods.name]):
        time = panel.periods.name
    if entity is None and panel.shape[0] == 1 and frame.index.nlevels == 1:
        entity, time = panel.entities.repeat(len(frame)), frame.index if time is None else time
    keys, times = keys_on_calendar(frame, entity, time, *calendar)
    if design is None:
        x = _by_name(panel, panel.names, frame, keys)
    else:
        x = _by_formula(panel.names, design, frame, keys)
    seen = np.append(panel.entities.get_indexer(keys.entities), -1)
    period = pd.Index(panel.times.astype(float)).get_indexer(times)
    return NewRows(x, seen[keys.entity], period, frame, times, keys)


def new_column(panel: Panel, name: str, rows: NewRows) -> FloatArray:
    """A term that need not be a regressor, on the new rows; NaN where it is missing."""
    return (
        np.zeros(0) if rows.keys is None else _by_name(panel, [name], rows.frame, rows.keys)[:, 0]
    )


def unknown_because(rows: NewRows, panel: Panel) -> str:
    """The likely reason why no new row has a prediction."""
    for what, places, labels in (
        ("entities", rows.entity, panel.entities),
        ("periods", rows.period, panel.periods),
    ):
        if (places < 0).all():
            return (
                f"the fit has seen none of these {what}. Its own are such as "
                f"{listing(map(repr, labels[:2].tolist()))}; check that the type is the same."
            )
    return "each row lacks a regressor, a lag, or a level that the fit has seen."


def _named(frame: pd.DataFrame, names: list[Any]) -> list[Any] | None:
    present = all(name is not None and frames.has_column(frame, name) for name in names)
    return names if present else None


def _callers_names() -> Mapping[str, Any]:
    caller = outside_frame(sys._getframe())[0]
    return {} if caller is None else ChainMap(caller.f_locals, caller.f_globals)


def _by_name(panel: Panel, terms: list[str], frame: pd.DataFrame, keys: Keys) -> FloatArray:
    """Terms that each are a column, or have a spelling, as in a model without a design."""
    columns = {str(name): name for name in frame.columns}
    names = {name: value for name, value in _callers_names().items() if callable(value)}
    memory = Memory() if panel.design is None else panel.design.memory
    evaluate = Evaluator(frame, keys, names | memory.recall(names), memory)
    x = np.empty((len(frame), len(terms)))
    for j, name in enumerate(terms):
        if name in columns:
            variable = as_variable(name, frame[columns[name]], frame.index)
        else:
            variable = evaluate(panel.column(name).number)
        x[:, j] = np.where(variable.missing, np.nan, variable.numbers())
    return np.where(np.isfinite(x).all(axis=1, keepdims=True), x, np.nan)


def _by_formula(names: list[str], design: Design, frame: pd.DataFrame, keys: Keys) -> FloatArray:
    evaluate = Evaluator(frame, keys, design.memory.recall(_callers_names()), design.memory)
    codes = dict.fromkeys(code for term in design.terms for code in term)
    variables = {code: evaluate(code) for code in codes}
    use = np.ones(len(frame), dtype=bool)
    for code, variable in variables.items():
        use &= _usable(variable, design.levels.get(code))
    x = np.full((len(frame), len(names)), np.nan)
    if use.any():
        columns = design_columns(replace(design), variables, use)
        for j, name in enumerate(names):
            x[use, j] = columns[name][use]
    return x


def _usable(variable: Variable, levels: list[Any] | None) -> BoolArray:
    """The rows in which a factor has a value that the fit can use; warns of unexpected others."""
    name = variable.name
    if levels is not None:
        if variable.is_numeric:
            variable.values = pd.Series(variable.values)
        codes, labels = pd.factorize(variable.labels)
        new = np.array([label not in levels for label in labels] + [False])
        bad = new[codes] & ~variable.missing
        cause = f"has a level that the fit has not seen ({listing(labels[new[:-1]])})"
    elif variable.is_numeric:
        bad = np.isinf(variable.values).reshape(len(variable.values), -1).any(axis=1)
        bad |= variable.made_missing & variable.missing
        cause = "is not a finite number, as with the log of zero or a spline outside its range,"
    else:
        raise DataError(f"The term {name!r} was a number in the fit, but is not in the new data.")
    if bad.any():
        warn(f"{name} {cause} in {counted(int(bad.sum()), 'row')}; the prediction there is NaN.")
    return ~variable.missing & ~bad

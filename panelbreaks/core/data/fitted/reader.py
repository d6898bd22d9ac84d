"""Lay another package's fit out on the panel's grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.dummies import Grouping, dummy_columns, groupings
from panelbreaks.core.data.fitted.matching import find_rows
from panelbreaks.core.data.fitted.peers import PeerFit, read_peer
from panelbreaks.core.data.formula import Column, as_variable
from panelbreaks.core.data.keys import Keys, key_columns, keys_from_columns
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.rows import Rows
from panelbreaks.core.errors import DataError, OptionError
from panelbreaks.core.options import as_list


@dataclass(frozen=True)
class Fitted:
    """A fitted regression on its own rows.

    Attributes
    ----------
    panel : Panel
        Its outcome and regressors, without the constant and without entity or period dummies.
    resid : (N, T)
        Its own residuals.
    entity_effects, time_effects : bool
        Whether it has them, absorbed or as dummies.
    formula : str
        The outcome and the terms of ``panel``, as the fit names them.
    notes : list of str
        Cautions beyond ``panel.notes``.
    other_effects : list of str
        Absorbed groups that vary within entities and are not periods, such as industry by year.
    obstacle : str
        Empty for plain least squares; otherwise it completes "this fit ...", as "has weights".
    frame : DataFrame or None
        The frame in which the keys were found.
    """

    panel: Panel
    resid: FloatArray
    entity_effects: bool
    time_effects: bool
    formula: str
    notes: list[str]
    other_effects: list[str]
    obstacle: str
    frame: pd.DataFrame | None


def read_fitted(result: Any, data: Any = None, entity: Any = None, time: Any = None) -> Fitted:
    """The rows, columns and residuals that ``result`` holds; its formula is not run again.

    ``data`` is needed only to find the keys, if neither the fit's frame nor its index has them.
    """
    fit = read_peer(result)
    notes: list[str] = []
    keys, frame = _keys(fit, None if data is None else frames.as_frame(data), entity, time, notes)
    rows = Rows(keys, fit.labels, np.ones(len(fit.y), dtype=bool))
    outcome = as_variable(fit.outcome, fit.y, fit.labels)
    rows.drop_missing([outcome], "drop")
    groups = groupings(keys, rows.use)
    columns = {n: v for n, v in fit.columns.items() if v[0] == 0 or (v != v[0]).any()}
    intercept = len(columns) < len(fit.columns)
    dummies = dummy_columns(groups, columns)
    aside = {name for names in dummies.values() for name in names}
    columns = {name: values for name, values in columns.items() if name not in aside}
    other = _sort_absorbed(fit, groups, dummies, notes)
    intercept = intercept or bool(dummies) or bool(fit.absorbed)
    panel = rows.panel(
        outcome,
        columns,
        {},
        intercept,
        {n: Column.of_data(n) for n in [fit.outcome, *columns]},
        dummies=dummies,
    )
    return Fitted(
        panel=panel,
        resid=np.where(panel.mask, fit.resid[panel.rows], 0.0),
        entity_effects="entity" in dummies,
        time_effects="time" in dummies,
        formula=panel.formula,
        notes=notes,
        other_effects=other,
        obstacle=fit.obstacle,
        frame=frame,
    )


def _keys(
    fit: PeerFit, data: pd.DataFrame | None, entity: Any, time: Any, notes: list[str]
) -> tuple[Keys, pd.DataFrame | None]:
    """The keys of the fit's rows: from its index, else from ``data``, else from its own frame."""
    sources = [frame for frame in (data, fit.frame) if frame is not None]
    failure: Exception | None = None
    by_label = [key for key in (entity, time) if isinstance(key, pd.Series)]
    if not (sources and by_label):
        try:
            columns = key_columns(pd.DataFrame(index=fit.labels), entity, time)
        except DataError as error:
            failure = None if sources else _no_frame(entity, time, error)
        else:
            return keys_from_columns(*columns), next(iter(sources), None)
    for frame in sources:
        try:
            parts, times = key_columns(frame, entity, time)
            rows = find_rows(fit, frame, notes)
        except DataError as error:
            failure = failure or error
        else:
            return keys_from_columns([part.iloc[rows] for part in parts], times.iloc[rows]), frame
    assert failure is not None
    raise failure


def _no_frame(entity: Any, time: Any, error: DataError) -> Exception:
    if not any(isinstance(key, str) for key in (time, *as_list(entity)[:1])):
        return error
    return OptionError(
        f"This fit has no frame in which to find {entity!r} and {time!r}; pass it as data=.... "
        "A statsmodels fit of unweighted least squares with a formula brings its own."
    )


def _sort_absorbed(
    fit: PeerFit, groups: dict[str, Grouping], dummies: dict[str, list[str]], notes: list[str]
) -> list[str]:
    """Add the absorbed groups that are keys to ``dummies``; return the others."""
    rest = {}
    for name, labels in fit.absorbed.items():
        codes = pd.factorize(np.asarray(labels))[0]
        role = next((r for r, grouping in groups.items() if grouping.is_relabelled_by(codes)), "")
        if role:
            dummies.setdefault(role, []).append(name)
        else:
            rest[name] = codes
    other = []
    for name, codes in rest.items():
        within = {role for role, grouping in groups.items() if grouping.determines(codes)}
        if within == {"entity"} and "entity" not in dummies:
            notes.append(f"The fit has effects for {name}, a group of entities.")
        elif not within & set(dummies):
            other.append(name)
            # Effects by industry and year hold those by year, and so on.
            finer = Grouping(codes, np.ones(len(codes), dtype=bool))
            for role, grouping in groups.items():
                if finer.determines(grouping.peers):
                    dummies.setdefault(role, []).append(name)
    return other

"""Lay another package's fit out on the panel's grid, with everything that defines it."""

from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.dummies import base_level_note, base_levels
from panelbreaks.core.data.fitted import spellings as spell
from panelbreaks.core.data.fitted.matching import find_keys, find_rows, on_own_rows
from panelbreaks.core.data.fitted.of_linearmodels import read_linearmodels
from panelbreaks.core.data.fitted.of_pyfixest import read_pyfixest
from panelbreaks.core.data.fitted.of_statsmodels import read_statsmodels
from panelbreaks.core.data.fitted.record import PeerFit, ReportedSlopes
from panelbreaks.core.data.fitted.refusals import known_layout, refusal
from panelbreaks.core.data.fitted.spellings import FrameReader
from panelbreaks.core.data.fitted.structure import Structure, read_structure
from panelbreaks.core.data.formula import Column, as_variable
from panelbreaks.core.data.formula.syntax import EFFECTS
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.rows import Rows
from panelbreaks.core.errors import DataError, OptionError, listing
from panelbreaks.core.records.notes import note


@dataclass(frozen=True)
class Fitted:
    """A fitted regression on its own rows, which ``panel.rows`` numbers.

    Attributes
    ----------
    panel : Panel
        Its outcome and regressors, without the constant and the columns that are effects or
        trends; and its weights, further effects and clusters.
    resid : (N, T)
        Its own residuals, not multiplied by any weight.
    effects : {"twoway", "entity", "time", "none"}
        Which keys have effects, absorbed or as dummies.
    entity_trends : int
        The degree of each entity's own trend.
    slopes : ReportedSlopes or None
        What it reports for ``panel.names``; None if it is not least squares.
    frame, places : DataFrame, (rows,); or None
        The first of ``data`` and the fit's own frame that has its rows, and their numbers there.
    peer : PeerFit
        All that was read of it.
    """

    panel: Panel
    resid: FloatArray
    effects: str
    entity_trends: int
    slopes: ReportedSlopes | None
    frame: pd.DataFrame | None
    places: IntArray | None
    peer: PeerFit

    def on_own_rows(self, values: Any) -> Any:
        """Values for the rows that the fit was given, on those that it used."""
        return on_own_rows(self.peer, values)


def read_fitted(
    result: Any,
    data: Any = None,
    entity: Any = None,
    time: Any = None,
    *,
    names: Mapping[str, Any] | None = None,
    any_estimator: bool = False,
) -> Fitted:
    """The regression that ``result`` holds. Its values are its own, whatever the data say now.

    ``data`` is needed only to find the keys, if neither the fit's frame nor its index has them.
    ``names`` are the caller's variables. A fit that is not least squares is refused at once,
    unless ``any_estimator`` says that its residuals are all that is wanted.
    """
    fit = _read_peer(result)
    given = [] if data is None else [frames.as_frame(data)]
    if fit.frame is not None and not any(fit.frame is frame for frame in given):
        given.append(fit.frame)
    variables: Any = ChainMap(fit.context, names or {})  # type: ignore[arg-type]
    readers = [FrameReader(frame, variables) for frame in given]
    if fit.obstacle and not any_estimator:
        raise refusal(fit)
    notes: list[str] = []
    keys = find_keys(fit, readers, entity, time, notes)
    rows = Rows(keys, fit.index, np.ones(len(fit.y), dtype=bool))
    outcome = as_variable(fit.outcome, fit.y, fit.index)
    rows.drop_missing([outcome], "drop")
    structure = read_structure(fit, keys)
    if fit.absorbed_slopes and not any_estimator:
        fit.obstacle = "absorbs slopes by group, other than each entity's own trend"
        raise refusal(fit)
    if structure.replaced:
        text = f"Absorbed effects or trends stand in for {listing(structure.replaced, 4)}."
        notes.append(note("dummies-absorbed", text))
    has_effects = bool(structure.keyed or structure.absorbed)
    if (has_effects or structure.constant) and not any_estimator:
        _drop_base_levels(fit, structure, notes)
    reader, places = _locate(fit, readers)
    spellings = _spellings(fit, structure.columns | fit.instruments, reader, places)
    rows.remarks += notes
    constant = structure.constant or has_effects
    endogenous = tuple(name for name in fit.endogenous if name in structure.columns)
    panel = rows.panel(
        outcome,
        structure.columns,
        {},
        constant,
        spellings,
        instruments=fit.instruments if endogenous else {},
        endogenous=endogenous,
        dummies=structure.keyed,
    )
    auxiliary = spell.auxiliary_columns(fit, structure.absorbed, keys, reader, places)
    panel = panel.with_auxiliary(auxiliary)
    return Fitted(
        panel=panel,
        resid=np.where(panel.mask, fit.resid[panel.rows], 0.0),
        effects=EFFECTS["entity" in structure.keyed, "time" in structure.keyed],
        entity_trends=structure.entity_trends,
        slopes=fit.slopes and _reported(fit.slopes, panel),
        frame=None if reader is None else reader.frame,
        places=None if reader is None else places,
        peer=fit,
    )


def _read_peer(result: Any) -> PeerFit:
    packages = {kind.__module__.partition(".")[0] for kind in type(result).__mro__}
    with known_layout(result):
        if "pyfixest" in packages:
            return read_pyfixest(result)
        if "linearmodels" in packages and hasattr(type(result), "resids"):
            return read_linearmodels(result)
        if "statsmodels" in packages and hasattr(getattr(result, "model", None), "data"):
            return read_statsmodels(result)
    advice = " Call its fit() first." if hasattr(result, "fit") else ""
    raise OptionError(
        "Give a formula, or a fitted result of statsmodels, linearmodels or pyfixest; got "
        f"{type(result).__name__}.{advice}"
    )


def _locate(fit: PeerFit, readers: list[FrameReader]) -> tuple[FrameReader | None, IntArray]:
    """The first frame that has the fit's rows, and their numbers in it."""
    for reader in readers:
        with suppress(DataError):
            return reader, find_rows(fit, reader, [])
    return None, np.arange(len(fit.y))


def _spellings(
    fit: PeerFit, columns: dict[str, FloatArray], reader: FrameReader | None, rows: IntArray
) -> dict[str, Column]:
    """By value where the frame gives the column; else as it was typed; else as a header."""
    every = columns | {fit.outcome: fit.y}
    found = {name: Column.of_data(name) for name in every} | spell.typed_spellings(fit)
    if reader is not None:
        now = None if fit.typed_outcome is None else reader.number(fit.typed_outcome)
        holds = now is not None and spell.same_column(fit.y, now[rows])
        found |= spell.spellings_by_value(columns if holds else every, fit.terms, reader, rows)
    return {name: found[name] for name in every}


def _drop_base_levels(fit: PeerFit, structure: Structure, notes: list[str]) -> None:
    """Beside a constant, measure a full set of dummies from its first level."""
    for base, shares in base_levels(structure.columns):
        del structure.columns[base]
        notes.append(base_level_note(base))
        if fit.slopes is not None and base in fit.slopes.params.index:
            names = list(fit.slopes.params.index)
            change = np.eye(len(names))
            change[:, names.index(base)] -= [shares.get(name, 0.0) for name in names]
            params, cov = change @ fit.slopes.params, change @ fit.slopes.cov.to_numpy() @ change.T
            fit.slopes = ReportedSlopes.of(names, params, cov, fit.slopes.kind, fit.slopes.df)


def _reported(slopes: ReportedSlopes, panel: Panel) -> ReportedSlopes:
    kept = [name for name in panel.names if name in slopes.params.index]
    kind = slopes.kind
    if panel.auxiliary.clusters:
        kind += f" by {' and '.join(each.name for each in panel.auxiliary.clusters)}"
    return replace(slopes, params=slopes.params[kept], cov=slopes.cov.loc[kept, kept], kind=kind)

"""The threshold variable, and what a reader should know about the thresholds that were found."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.linalg import half_solve, pooled_gram
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.formula import as_variable
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted
from panelbreaks.core.records.notes import Note, caution, note
from panelbreaks.threshold.search import ThresholdSearch

#: Up to this many distinct values, a threshold only says between which two the slopes change.
_FEW_VALUES = 10
_HIGHEST_DEGREE = 3
#: The share of the rows, on each side of a threshold, that show the errors' variance there.
_NEARBY = 0.05


def read_threshold(panel: Panel, given: Any, missing: str) -> tuple[Panel, str, FloatArray]:
    """The sample that has the threshold variable, its name, and its value in the caller's rows."""
    if given is None:
        raise OptionError(
            "ThresholdRegression needs threshold=, the variable that sets the regime."
        )
    if isinstance(given, str):
        return panel, *_named(panel, given)
    if not isinstance(given, pd.Series) and np.size(given) != len(panel.index):
        raise OptionError(
            f"threshold must name one term, or hold a value for each of the {len(panel.index):,} "
            f"rows; its shape is {np.shape(given)}."
        )
    name = str(getattr(given, "name", None) or "threshold")
    values = as_variable(name, given, panel.index).numbers().copy()
    cells = values[panel.rows]
    if np.isinf(cells[panel.mask]).any():
        raise DataError(f"The threshold variable {name} is infinite in some rows; correct them.")
    if missing == "raise" and (count := int(np.isnan(cells[panel.mask]).sum())):
        raise DataError(
            f"{name} is missing in {counted(count, 'row')} and missing='raise'. Fill them in, or "
            "pass missing='drop'."
        )
    return panel.keep_cells(~np.isnan(cells), f"with missing values in {name}"), name, values


def _named(panel: Panel, term: str) -> tuple[str, FloatArray]:
    """A term's own spelling, and its value in the caller's rows. Arrays know their time by name."""
    columns = panel.extra | dict(zip(panel.names, panel.x, strict=True)) | {panel.outcome: panel.y}
    if term not in columns and term == panel.periods.name:
        times = as_variable(term, panel.periods.to_series(), panel.periods).numbers()
        columns[term] = np.broadcast_to(times, panel.shape)
    name, *others = (list(columns)[j] for j in panel.find("threshold", term, list(columns)))
    if others:
        raise OptionError(f"threshold must be one numeric term; {term!r} has several columns.")
    values = np.full(len(panel.index), np.nan)
    values[panel.rows[panel.mask]] = columns[name][panel.mask]
    return name, values


def check_threshold(panel: Panel, name: str, q: FloatArray) -> None:
    """Raise if the threshold variable is constant, or puts the rows in the outcome's order."""
    q, y = q[panel.mask], panel.y[panel.mask]
    if q.min() == q.max():
        raise DataError(f"The threshold variable {name} is constant, so it cannot split the rows.")
    steps = np.diff(q[np.argsort(y)])
    if (steps >= 0).all() or (steps <= 0).all():
        raise DataError(
            f"The threshold variable {name} is the outcome {panel.outcome}, or follows its order. "
            "Regimes would then be chosen by the error, and their slopes would be biased. Use its "
            "lag, or PanelQuantiles for slopes at low and high outcomes."
        )


def variable_notes(panel: Panel, name: str, q: FloatArray, n_values: int) -> list[Note]:
    """What few values of the threshold variable mean, and what a lagged outcome does."""
    notes = []
    if n_values <= _FEW_VALUES:
        text = (
            f"{name} takes only {n_values} values. A threshold is the least value of the upper "
            "regime, and any number between it and the value below fits the same. Steps cannot be "
            "told from a smooth curve."
        )
        notes.append(note("few-threshold-values", text, values=n_values))
    if outcome_lags(panel) or outcome_lags(replace(panel, x=q[None], names=[name])):
        text = (
            "A lagged outcome is a regressor or the threshold variable. With entity effects the "
            "slopes then have a bias of order 1/T (Nickell 1981), which can pass for a threshold "
            "in a short panel; the bootstrap does not reproduce it."
        )
        notes.append(caution("threshold-with-lagged-outcome", text))
    return notes


def smooth_notes(search: ThresholdSearch, splits: IntArray, name: str, n_values: int) -> list[Note]:
    """A caution if slopes that are a polynomial in the threshold variable, or in its rank, have
    a BIC as low as that of the thresholds."""
    if not len(splits) or n_values <= _FEW_VALUES:
        return []
    sums, n, ordered = search.sums, search.df, search.ordered
    k, resid = len(sums.x), sums.resid(search.regression.y)
    ranks = np.searchsorted(ordered, search.q) / len(ordered) - 0.5
    fits = []
    for level in ((search.q - ordered.mean()) / ordered.std(), ranks):
        columns = np.empty((_HIGHEST_DEGREE * k, *level.shape))
        for j, column in enumerate(columns):
            column[...] = sums.resid(sums.x[j % k] * level ** (1 + j // k))
        gains = np.square(
            half_solve(pooled_gram(columns), np.tensordot(columns, resid, 2)[:, None])
        )
        left = (search.total - gains.cumsum()[k - 1 :: k]).clip(1e-16 * search.total)
        fits.append(n * np.log(left) + k * np.arange(1, _HIGHEST_DEGREE + 1) * np.log(n))
    gap = np.min(fits) - n * np.log(search.ssr(splits)) - len(splits) * (k + 1) * np.log(n)
    if gap > 0:
        return []
    text = (
        f"A smooth curve fits as well: slopes that change gradually with {name} have a BIC that is "
        f"{-gap:.1f} lower. So the data show no jump. Consider "
        f"interactions with {name}."
    )
    return [caution("smooth-curve-fits", text, bic_difference=float(gap))]


def variance_ratios(search: ThresholdSearch, splits: IntArray) -> FloatArray:
    """The scale of each threshold's likelihood ratio, which is one under ideal errors.

    It is the variance of the sum of the errors times the jump, in the rows near the threshold,
    over its ideal value (Hansen 2000). The largest is taken of those by row, by unit and by period.
    """
    if not len(splits):
        return np.zeros(0)
    sums, ordered, panel = search.sums, search.ordered, search.regression.panel
    resid, ratios = sums.resid(search.without_shifts(splits)), []
    reach = int(np.ceil(_NEARBY * len(ordered)))
    for split, slopes in zip(splits, search.shift_slopes(splits), strict=True):
        place = np.searchsorted(ordered, search.grid[split])
        low, high = ordered.take([place - reach, place + reach - 1], mode="clip")
        jump = sums.resid(np.tensordot(slopes, sums.x, 1) * (search.q >= low) * (search.q <= high))
        scores = jump * resid
        ways = scores, panel.units.sums(scores.sum(axis=1)), scores.sum(axis=0)
        ideal = np.vdot(jump, jump) * search.ssr(splits) / search.df
        ratios.append(max(np.vdot(way, way) for way in ways) / ideal if ideal else 1.0)
    return np.maximum(ratios, 1e-12)

"""Why an "auto" error is larger than the one clustered by entity, and what to do about it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.covariance.auto import AutoErrors
from panelbreaks.core.covariance.neighbours import period_means
from panelbreaks.core.errors import listing, spell
from panelbreaks.core.records.notes import Note, caution, note

#: The ratios of standard errors from which a note reports neighbours; their one series, or
#: concentrated leverage; and common shocks.
_SLIGHTLY, _CLEARLY, _MUCH = 1.05, 1.5, 2.0
#: Among fewer units than this, one often has most of the variance by chance.
_FEWEST_TO_NAME_ONE = 10
_MOST_UNITS_NAMED = 3


def error_notes(
    linear: Linear,
    errors: AutoErrors,
    params: pd.Series,
    is_slope: BoolArray,
    units: pd.Index,
    influences: Callable[[], FloatArray],
) -> list[Note]:
    """The notes on the errors of ``params``.

    ``units`` labels the entities, or their clusters. ``influences`` gives the estimates less those
    without each unit, and is called only if a unit is named.
    """
    if errors.changes is None:
        return []
    names, notes = params.index, []
    total, regional = _ratio(errors.sampling, errors.own), _ratio(errors.regional, errors.own)
    if terms := list(names[is_slope & _rests_on_one_series(linear, regional > _CLEARLY)]):
        text = (
            f"The slope of {listing(terms)} is identified mainly by one series that the entities "
            "share. If it and the outcome are both persistent, the interval may be too short: "
            "compare the model in differences."
        )
        notes.append(caution("one-series", text, terms=terms))
    if (alike := is_slope & (regional > _SLIGHTLY)).any():
        text = (
            "Some entities share both the regressors and the errors, as neighbours do. That "
            f"raised the error of {listing(names[alike])} by {_by(regional[alike])}. If you "
            "know which entities belong together, pass those groups as cluster=."
        )
        notes.append(note("neighbours", text, terms=list(names[alike])))
    if (shocked := is_slope & (total > _MUCH * regional)).any():
        text = (
            f"Shocks that entities share make the error of {listing(names[shocked])} "
            f"{_times(total[shocked])} that for independent entities."
        )
        if linear.omitted is not None:
            text += " The model has no time effects: effects='twoway' or csa=True takes them out."
        notes.append(note("common-shocks", text, terms=list(names[shocked])))
    by_placebos = np.zeros(len(names), dtype=bool)
    if errors.placebos is not None:
        by_placebos |= errors.placebos.treated.any(axis=0)
        nouns = linear.units.nouns
        text = (
            f"The error of {listing(names[by_placebos])} comes from placebos on the untreated "
            f"{nouns[1]}. It holds if a treated {nouns[0]} is no more volatile than they are. "
            "Clustered errors are far too small here."
        )
        notes.append(note("placebo-errors", text, terms=list(names[by_placebos])))
    return [*notes, *_unit_notes(linear, errors, params, ~by_placebos, units, influences)]


def _ratio(wider: FloatArray, narrower: FloatArray) -> FloatArray:
    return np.sqrt(divide(np.diag(wider).clip(0), np.diag(narrower)))


def _times(ratios: FloatArray) -> str:
    return f"{'up to ' if len(ratios) > 1 else ''}{ratios.max():.1f} times"


def _by(ratios: FloatArray) -> str:
    return f"{'up to ' if len(ratios) > 1 else ''}{ratios.max() - 1:.0%}"


def _rests_on_one_series(linear: Linear, alike: BoolArray) -> BoolArray:
    """Which coefficients (p,) have most of their weights in one path over time.

    That is the entities' common path or, where the errors follow the same entities, any path that
    each has on its own scale.
    """
    weights, found = linear.weights, np.zeros(len(alike), dtype=bool)
    if linear.omitted is not None:
        means, mass = period_means(weights, linear.omitted.scale)
        found = np.square(means) @ mass > np.array([np.vdot(each, each) for each in weights]) / 2
    for j in np.flatnonzero(alike & ~found):
        tall = weights[j] if weights.shape[1] > weights.shape[2] else weights[j].T
        squares = np.linalg.eigvalsh(tall.T @ tall)
        found[j] = squares[-1] > squares.sum() / 2
    return found


def _unit_notes(
    linear: Linear,
    errors: AutoErrors,
    params: pd.Series,
    by_jackknife: BoolArray,
    units: pd.Index,
    influences: Callable[[], FloatArray],
) -> list[Note]:
    """The units that give some slope most of its variance, and the slopes that rest on a few."""
    changes, (one, several), names = errors.changes, linear.units.nouns, params.index
    assert changes is not None
    if len(changes) < _FEWEST_TO_NAME_ONE:
        return []
    squares, largest = np.square(changes), np.abs(changes).argmax(axis=0)
    driven = by_jackknife & (squares.max(axis=0) > squares.sum(axis=0) / 2)
    notes, shifts = [], influences() if driven.any() else changes
    for unit in list(dict.fromkeys(largest[driven].tolist()))[:_MOST_UNITS_NAMED]:
        first, *_ = terms = np.flatnonzero(driven & (largest == unit))
        without = float(params.iloc[first] - shifts[unit, first])
        text = (
            f"One {one}, {spell(units[unit])}, contributes most of the variance of "
            f"{listing(names[terms])}. Without it the slope of {names[first]} is "
            f"about {without:.3g}, in place of {params.iloc[first]:.3g}."
        )
        values = {"unit": units[unit], "terms": list(names[terms]), "without": without}
        notes.append(note("influential-unit", text, **values))
    ratio = _ratio(errors.own, linear.clustered)
    if (few := by_jackknife & (ratio > _CLEARLY)).any():
        text = (
            f"A few {several} carry the slope of {listing(names[few])}. The usual clustered "
            f"error is then too small, and this one is {_times(ratio[few])} as large."
        )
        notes.append(note("concentrated-leverage", text, terms=list(names[few])))
    return notes

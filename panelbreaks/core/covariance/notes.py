"""Why an "auto" error is larger than the one clustered by entity, and what to do about it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.covariance.auto import AutoErrors
from panelbreaks.core.covariance.neighbours import period_means
from panelbreaks.core.errors import listing, spell

#: The ratios of standard errors from which a note reports neighbours, their one series, and any
#: other cause.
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
) -> list[str]:
    """The notes on the errors of ``params``.

    ``units`` labels the entities, or their clusters. ``influences`` gives the estimates less those
    without each unit, and is called only if a unit is named.
    """
    if errors.changes is None:
        return []
    names = params.index
    total, regional = _ratio(errors.sampling, errors.own), _ratio(errors.regional, errors.own)
    alike = is_slope & (regional > _SLIGHTLY)
    one_series = is_slope & _rests_on_one_series(linear, regional > _CLEARLY)
    notes = []
    if one_series.any():
        notes.append(
            f"The slope of {listing(names[one_series])} rests mostly on one series, which the "
            "entities follow in step. If it and the outcome are both persistent, the interval may "
            "be too short: compare the model in differences."
        )
    if alike.any():
        notes.append(
            "Some entities share both the regressors and the errors, as neighbours do. That "
            f"widened the interval of {listing(names[alike])} by {_by(regional[alike])}. If you "
            "know which entities belong together, pass those groups as cluster=."
        )
    if (shocked := is_slope & (total > _MUCH * regional)).any():
        remedy = ""
        if linear.omitted is not None:
            remedy = " The model has no time effects: effects='twoway' or csa=True takes them out."
        notes.append(
            f"Shocks that entities share make the error of {listing(names[shocked])} "
            f"{_times(total[shocked])} that for independent entities.{remedy}"
        )
    kind = ("entity", "entities") if errors.by_entity else ("cluster", "clusters")
    return [*notes, *_unit_notes(errors, params, units, kind, influences)]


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
    errors: AutoErrors,
    params: pd.Series,
    units: pd.Index,
    kind: tuple[str, str],
    influences: Callable[[], FloatArray],
) -> list[str]:
    """The units that are most of some slope's error, and the slopes that rest on a few."""
    changes = errors.changes
    assert changes is not None
    if len(changes) < _FEWEST_TO_NAME_ONE:
        return []
    squares, ratio = np.square(changes), _ratio(errors.own, errors.clustered)
    largest, driven = squares.argmax(axis=0), squares.max(axis=0) > squares.sum(axis=0) / 2
    notes, shifts = [], influences() if driven.any() else changes
    for unit in list(dict.fromkeys(largest[driven].tolist()))[:_MOST_UNITS_NAMED]:
        first, *_ = terms = np.flatnonzero(driven & (largest == unit))
        without = params.iloc[first] - shifts[unit, first]
        notes.append(
            f"One {kind[0]}, {spell(units[unit])}, is most of the sampling error of "
            f"{listing(params.index[terms])}. Without it the slope of {params.index[first]} is "
            f"about {without:.3g}, in place of {params.iloc[first]:.3g}."
        )
    if (few := ratio > _MUCH).any():
        notes.append(
            f"A few {kind[1]} carry the slope of {listing(params.index[few])}. The usual clustered "
            f"error is then too small, and this one is {_times(ratio[few])} as large."
        )
    return notes

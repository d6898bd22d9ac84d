"""What `PanelBreakTest` requires of its options and its sample."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from panelbreaks.breaks.statistic import BreakStatistic
from panelbreaks.core import options
from panelbreaks.core.algebra.effects import period_gram
from panelbreaks.core.algebra.linalg import COLLINEAR, redundant
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, listing, spell
from panelbreaks.core.inference.resampler import is_short
from panelbreaks.core.records.notes import note

Weight = Callable[[FloatArray], FloatArray]
#: The ``variance`` that each ``cov_type`` stands for.
_VARIANCES = {
    "auto": "auto",
    "cluster": "entity",
    "cluster-time": "cluster",
    "bootstrap": "bootstrap",
}


def variance(panel: Panel, k: int, given: str, cov_type: str | None, bootstrap: str | None) -> str:
    """The covariance in the statistic of ``k`` slopes, with "auto" resolved.

    Clustered by period, a few periods bound the statistic below its critical value.
    """
    if cov_type is not None:
        spelled = _VARIANCES[options.choice("cov_type", cov_type, list(_VARIANCES))]
        given = options.either("variance", given, "cov_type", spelled, "auto")
    options.choice("variance", given, ["auto", "cluster", "entity", "bootstrap"])
    if given == "auto":
        published = bootstrap in ("efron", "wild", "sieve")
        given = "entity" if is_short(panel) and not published else "cluster"
    purpose = f"PanelBreakTest with {counted(k, 'regressor')} and variance={given!r}"
    panel.require(purpose, **{"units" if given == "entity" else "periods": k + 2})
    return given


def known_date(panel: Panel, given: Any, searched: bool) -> int | None:
    """The grid column of a known date. ``searched`` says that options of a search were given."""
    if given is None:
        return None
    columns = panel.locate("break_date", options.as_list(given))
    if len(columns) != 1:
        raise OptionError(
            f"PanelBreakTest takes one break_date; got {len(columns)}. MultipleBreaks takes "
            "several."
        )
    if columns[0] == panel.shape[1] - 1:
        raise OptionError(
            "break_date is the last period of the old regime, and so before "
            f"{spell(panel.periods[-1])}."
        )
    if searched:
        raise OptionError(
            "trim, weight and functional shape the search for a date, so they have no meaning "
            "beside break_date. Drop them, or the date."
        )
    return columns[0]


def restriction(names: list[str], coefficients: Any, *, controls: bool) -> tuple[FloatArray, str]:
    """The paper's H for the slopes ``names``, and what it tests in words."""
    if coefficients is None:
        return np.eye(
            len(names)
        ), f"the slopes of {listing(names, 8)}" if controls else "the slopes"
    listed = options.as_list(coefficients)
    if listed and all(isinstance(term, str) for term in listed):
        chosen = options.find_terms("coefficients", listed, names)
        terms = listing(np.array(names)[chosen], 8)
        return np.eye(len(names))[chosen], f"the slopes of {terms}"
    matrix = np.atleast_2d(np.asarray(coefficients))
    valid = matrix.dtype.kind in "iuf" and matrix.shape[1:] == (len(names),)
    if not valid or not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < len(matrix):
        raise OptionError(
            "coefficients must name terms, or be a matrix of full row rank with a column for "
            f"each of: {listing(names, 12)}."
        )
    return matrix.astype(float), "the tested combinations of slopes"


def statistic(
    panel: Panel,
    x: FloatArray,
    method: str,
    functional: str,
    restriction: FloatArray,
    trim: float,
    squared_weight: Weight | None,
    varying: list[int],
    known: int | None = None,
) -> BreakStatistic:
    """The variant of the statistic that the options ask for."""
    counts = np.square(panel.scaled(1.0 * panel.mask)).sum(axis=0)
    restriction = restriction @ np.eye(len(x))[varying]
    margin = int(len(counts) * trim + 1e-9)
    dates = np.arange(margin, len(counts) - margin - 1) if known is None else np.array([known])
    if not len(dates):
        raise OptionError(f"trim={trim} leaves no candidate date among {len(counts)} periods.")
    elapsed = (counts.cumsum() / counts.sum())[dates]
    if squared_weight is not None:
        weights = squared_weight(elapsed)
    else:
        weights = elapsed * (1 - elapsed) if trim or known is not None else np.ones(len(dates))
    return BreakStatistic(
        period_gram(x), counts, method, functional, restriction, dates, weights, varying
    )


def thin_periods(panel: Panel, statistic: BreakStatistic) -> list[str]:
    """A note on the periods whose own slopes are not identified."""
    gram, names = statistic.varying_gram, np.array(panel.names)[statistic.varying]
    variation = np.diagonal(gram, axis1=1, axis2=2)
    lost = redundant(gram) | (variation <= COLLINEAR**2 * variation.sum(axis=0))
    if statistic.method == "cusum":  # the Hausman test is defined on the demeaned regressors
        lost |= ~np.any(panel.x[statistic.varying], axis=1).T
    thin = lost.any(axis=1)
    if not thin.any():
        return []
    problem = (
        f"The slopes cannot be estimated period by period in "
        f"{listing(panel.periods[thin])}: too few entities, or no variation in "
        f"{listing(names[lost.any(axis=0)])}."
    )
    if statistic.method == "hausman":
        raise DataError(f"{problem} Use method='cusum', or leave those periods out.")
    return [
        note(
            "thin-periods",
            f"{problem} Those slopes are NaN in params_by_period; the test is not affected.",
        )
    ]


def check_covariance(
    panel: Panel, statistic: BreakStatistic, scores: FloatArray, resid: FloatArray, variance: str
) -> None:
    """A regressor that lives in one period has no score that could drift."""
    scores = scores @ statistic.partialling.T
    meat = scores.T @ scores
    expected = np.diag(statistic.varying_gram.sum(axis=0)) * np.square(resid).mean()
    lost = redundant(meat) & (variance != "entity") | (np.diag(meat) < 1e-16 * expected)
    if lost.any():
        names = np.array(panel.names)[statistic.varying]
        raise DataError(
            f"{listing(names[lost])} varies in too few periods for its "
            "slope to be compared over time. Drop the term."
        )


def squared(weight: Callable[[Any], Any] | None) -> Weight | None:
    """The square of the caller's weight, as a checked function of an array."""
    return None if weight is None else partial(_squared_weight, weight)


def _squared_weight(weight: Callable[[Any], Any], times: FloatArray) -> FloatArray:
    if not callable(weight):
        raise OptionError(f"weight must be a function of tau, or None; got {weight!r}.")
    values = np.array([weight(time) for time in times], dtype=float)
    if values.shape != times.shape or not (np.isfinite(values) & (values > 0)).all():
        raise OptionError("weight(tau) must be one positive, finite number for each tau in (0, 1).")
    return np.square(values)

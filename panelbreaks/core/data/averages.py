"""Cross-section averages, which stand in for unobserved common factors (Pesaran 2006)."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, IntArray, divide
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.timeaxis import unit_steps
from panelbreaks.core.errors import OptionError, listing


def named_terms(csa: Any) -> list[str]:
    """The terms that ``csa`` lists, which a formula must evaluate even if it omits them."""
    return [] if isinstance(csa, bool | np.bool_) else [str(term) for term in options.as_list(csa)]


def averaged_terms(panel: Panel, csa: Any, *, with_outcome: bool) -> list[str]:
    """The terms that ``csa`` asks for; True is the regressors and instruments, but no lag of y."""
    if isinstance(csa, bool | np.bool_) and csa:
        lagged = [j for j, lag in outcome_lags(panel).items() if lag.is_plain]
        regressors = [name for j, name in enumerate(panel.names) if j not in lagged]
        regressors += panel.instruments
        return [panel.outcome, *regressors] if with_outcome else regressors
    names = [panel.outcome, *panel.names, *panel.instruments, *panel.extra]
    return list(dict.fromkeys(names[j] for j in options.find_terms("csa", named_terms(csa), names)))


def _of_sample(panel: Panel, names: list[str]) -> tuple[IntArray, list[FloatArray]]:
    """The sample's times, and each term's average at them."""
    columns = panel.columns
    weights = panel.mask if panel.scale is None else np.square(panel.scale)
    totals = [(columns[name] * weights).sum(axis=0) for name in names]
    return panel.times, [divide(total, weights.sum(axis=0)) for total in totals]


def _of_every_row(panel: Panel, names: list[str]) -> tuple[IntArray, list[FloatArray]]:
    """The data's times, and each term's average over all rows that have it; NaN where none has."""
    columns, dated = panel.every_row or {}, panel.row_times >= 0
    if lacking := [name for name in names if name not in columns]:
        raise OptionError(
            f"csa_sample='all' needs {listing(lacking)} as a number outside the sample too. "
            "Build the model with from_formula, and write a product as I(a * b)."
        )
    times, period = np.unique(panel.row_times[dated], return_inverse=True)
    weights = (
        np.ones(len(dated)) if panel.auxiliary.weights is None else panel.auxiliary.weights.values
    )
    averages = []
    for name in names:
        values = columns[name][dated]
        used = np.where(np.isfinite(values) & (weights[dated] > 0), weights[dated], 0.0)
        total, mass = np.bincount(period, np.nan_to_num(values) * used), np.bincount(period, used)
        averages.append(np.where(mass > 0, divide(total, mass), np.nan))
    return times, averages


def average_lags(
    panel: Panel, csa: Any, csa_lags: Any, *, with_outcome: bool = True
) -> dict[str, int]:
    """The terms to average, with the number of lags of each."""
    names = averaged_terms(panel, csa, with_outcome=with_outcome)
    if isinstance(csa_lags, dict):
        lags = dict.fromkeys(names, 0)
        for term, count in csa_lags.items():
            for j in options.find_terms("csa_lags", [term], names):
                lags[names[j]] = options.whole_number(f"csa_lags[{term!r}]", count)
        return lags
    if isinstance(csa_lags, str) and csa_lags == "auto":
        count = int(np.cbrt(panel.shape[1]) + 1e-9)
    else:
        count = options.whole_number("csa_lags (an int, a dict by term or 'auto')", csa_lags)
    if count and not names:
        raise OptionError("csa_lags needs csa: say which terms to average, or pass csa=True.")
    return dict.fromkeys(names, count)


def with_averages(
    panel: Panel, lags: dict[str, int], sample: str = "estimation"
) -> tuple[Panel, dict[int, FloatArray]]:
    """The sample that has every lagged average, and those averages by calendar time."""
    if not lags:
        return panel, {}
    times, averages = (_of_every_row if sample == "all" else _of_sample)(panel, list(lags))
    positions, columns = unit_steps(times), []
    for average, count in zip(averages, lags.values(), strict=True):
        for lag in range(count + 1):
            source = np.searchsorted(positions, positions - lag)
            columns.append(np.where(positions[source] == positions - lag, average[source], np.nan))
    by_time = dict(zip(times.tolist(), np.array(columns).T, strict=True))
    complete: Any = np.isfinite(average_series(panel, by_time)).all(axis=0)
    lighter = replace(panel, extra={}, every_row=None)
    return lighter.keep_cells(complete, "lost to lags of the averages"), by_time


def average_series(panel: Panel, by_time: dict[int, FloatArray]) -> list[FloatArray]:
    """The averages of `with_averages`, each as a series (T,) on the panel's grid."""
    return list(np.array([by_time[t] for t in panel.times.tolist()]).T) if by_time else []


def describe_averages(lags: dict[str, int]) -> list[tuple[str, str]]:
    """The averaged terms and their lags, as a line for the head of a summary, if there are any."""
    terms = [f"{term} (lags: {count})" if count else term for term, count in lags.items()]
    return [("Averages", ", ".join(terms))] if terms else []

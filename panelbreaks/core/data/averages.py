"""Cross-section averages, which stand in for unobserved common factors (Pesaran 2006)."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, divide
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError


def named_terms(csa: Any) -> list[str]:
    """The terms that ``csa`` lists, which a formula must evaluate even if it omits them."""
    return [] if isinstance(csa, bool | np.bool_) else [str(term) for term in options.as_list(csa)]


def period_averages(panel: Panel, csa: Any, *, with_outcome: bool) -> dict[str, FloatArray]:
    """The averages (T,) that ``csa`` asks for; True is every regressor but the lagged outcome."""
    names = [panel.outcome, *panel.names, *panel.extra]
    columns = [panel.y, *panel.x, *panel.extra.values()]
    if isinstance(csa, bool | np.bool_) and csa:
        lagged = [j for j, lag in outcome_lags(panel).items() if lag.is_plain]
        regressors = [j + 1 for j in range(len(panel.x)) if j not in lagged]
        chosen = [0, *regressors] if with_outcome else regressors
    else:
        chosen = options.find_terms("csa", named_terms(csa), names)
    counts = panel.mask.sum(axis=0)
    return {names[j]: divide(columns[j].sum(axis=0), counts) for j in chosen}


def average_lags(
    panel: Panel, csa: Any, csa_lags: Any, *, with_outcome: bool = True
) -> dict[str, int]:
    """The terms to average, with the number of lags of each."""
    names = list(period_averages(panel, csa, with_outcome=with_outcome))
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


def with_averages(panel: Panel, lags: dict[str, int]) -> tuple[Panel, dict[int, FloatArray]]:
    """The sample that has every lagged average, and those averages by calendar time."""
    if not lags:
        return panel, {}
    columns, complete = [], np.ones(panel.shape[1], dtype=bool)
    for name, average in period_averages(panel, list(lags), with_outcome=True).items():
        for lag in range(lags[name] + 1):
            source = np.searchsorted(panel.positions, panel.positions - lag)
            complete &= panel.positions[source] == panel.positions - lag
            columns.append(average[source])
    by_time = dict(zip(panel.times.tolist(), np.array(columns).T, strict=True))
    return replace(panel, extra={}).keep_cells(complete, "lost to lags of the averages"), by_time


def average_series(panel: Panel, by_time: dict[int, FloatArray]) -> list[FloatArray]:
    """The averages of `with_averages`, each as a series (T,) on the panel's grid."""
    return list(np.array([by_time[t] for t in panel.times.tolist()]).T) if by_time else []


def describe_averages(lags: dict[str, int]) -> list[tuple[str, str]]:
    """The averaged terms and their lags, as a line for the head of a summary, if there are any."""
    terms = [f"{term} (lags: {count})" if count else term for term, count in lags.items()]
    return [("Averages", ", ".join(terms))] if terms else []

"""The dates at which the focus's slopes clearly change, whatever the user's seed."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from panelbreaks.core.algebra.effects import period_scores
from panelbreaks.core.algebra.linalg import quadratic
from panelbreaks.core.algebra.partition import SplitSearch
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.regression.regression import Regression
from panelbreaks.diagnosis.battery import Battery
from panelbreaks.diagnosis.candidate import Candidate, fitted
from panelbreaks.diagnosis.estimates import contrasts, pvalue_of

#: The shortest regime, as a share of the periods.
_TRIM = 0.15
_MOST_BREAKS = 5
#: The bootstrap's replications, and its share of alpha: that of the question of change.
_REPS, _BOOTSTRAP_SHARE = 199, 0.25
#: The search has at most this many dates, and this many dates times slopes.
_MOST_DATES, _MOST_COLUMNS = 200, 2000
#: However many dates there are, the search is worth about this many independent tests: that
#: gives the 5% value of Andrews (1993) for one slope.
_MOST_TRIES = 17
#: A polynomial of a higher order follows a step as well as regimes do.
_MOST_DEGREE = 4


class _DateSearch(SplitSearch):
    """Steps in some slopes, each from a grid column in ``places`` on."""

    def __init__(self, regression: Regression, x: FloatArray, places: IntArray, least: int) -> None:
        effects = regression.effects
        net = effects.changed(controls=regression.x, dummies=effects.dummies)
        spans = net.block_gram(x, np.r_[0, places])
        self.gram = spans[::-1, :, ::-1].cumsum(axis=0).cumsum(axis=2)[::-1, :, ::-1][1:, :, 1:]
        resid = net.remove(regression.y)
        self.scores = period_scores(x, resid)[::-1].cumsum(axis=0)[::-1][None, places]
        self.variance = np.vdot(resid, resid) / max(regression.df_resid, 1)
        each = np.arange(len(places))
        super().__init__(self.gram[each, :, each], places, least)

    def rows(self, splits: IntArray) -> FloatArray:
        return self.gram[splits]


def with_clear_breaks(model: Candidate, alpha: float) -> Candidate | None:
    """The model by regime, with as many least-squares dates as are each significant; or None.

    A date counts if a clustered t test of the slopes on its two sides says so, after allowing for
    the search, and the bootstrap test of one more break agrees. With instruments the dates are the
    reduced form's.
    """
    reduced = model.reduced
    regression = reduced.model.regression()
    panel, periods = regression.panel, regression.panel.shape[1]
    names = [name for name in reduced.columns if model.timed or name not in reduced.dummies]
    least = max(int(_TRIM * periods), 1)
    if not names or periods < 3 or model.groups is not None:
        return None
    count = min(_MOST_DATES, max(_MOST_COLUMNS // len(names), 10))
    places = np.unique(np.linspace(least, periods - least, count).round().astype(int))
    for cut in regression.terms.cuts:
        places = places[np.abs(places - cut) >= least]
    if not len(places):
        return None
    x = panel.scaled(panel.x[[panel.names.index(name) for name in names]])
    search = _DateSearch(regression, x, places, least)
    level = alpha / min(len(places), _MOST_TRIES)
    splits, gain, found = np.zeros((1, 0), dtype=np.intp), 0.0, None
    for _ in range(_MOST_BREAKS):
        place, total = search.best_addition(search.scores, splits)
        # The classical test spares the fit: where it finds nothing, a robust one rarely would.
        if not total[0] - gain > search.variance * stats.chi2.isf(level, len(names)):
            break
        splits = search.sweep(search.scores, np.c_[splits, place])
        gain = float(search.gain(search.scores, splits)[0])
        dates = [panel.label(column - 1) for column in places[splits[0]]]
        broken = fitted(lambda dates=dates: model.with_breaks(dates))  # type: ignore[misc]
        if broken is None or not _every_date_counts(broken, dates, level):
            break
        if not _bootstrap_agrees(found or model, _BOOTSTRAP_SHARE * alpha):
            break
        found = broken
    return found


def _bootstrap_agrees(model: Candidate, alpha: float) -> bool:
    """The seed is fixed, so that no check depends on the user's."""
    inference = {
        "bootstrap": "auto",
        "reps": max(_REPS, round(2 / alpha)),
        "rng": 0,
        "progress": False,
    }
    battery = Battery(inference, "auto", set(), {}, lambda step: None)
    test = battery.slopes("slope_break", (fitted(lambda: model.within) or model).reduced)
    return isinstance(test, str) or test.pvalue <= alpha


def _every_date_counts(broken: Candidate, dates: list[Any], level: float) -> bool:
    # The default errors would count a drift within the regimes as noise.
    fit = broken.result
    if not fit.is_mean_group:
        fit = fit.get_robustcov_results("CRV1")
    steps: dict[int | None, list[float]] = {}
    for (term, _, last, before), (other, _, _, after) in pairwise(contrasts(broken)):
        if term == other:
            steps.setdefault(last, []).append(pvalue_of(fit, after - before))
    panel = broken.panel
    tests = [steps.get(int(panel.times[panel.periods.get_loc(date)]), [1.0]) for date in dates]
    return all(min(pvalues) * len(pvalues) <= level for pvalues in tests)


def drifts(model: Candidate, dates: tuple[Any, ...]) -> bool:
    """Whether slopes that are polynomials in time fit better, by BIC, than breaks at ``dates``."""
    regression, degree = model.model.regression(), min(len(dates) + 1, _MOST_DEGREE)
    panel = regression.panel
    smooth = ~np.isin(panel.names, [*model.held, *model.dummies])
    if panel.shape[1] < 3 * (degree + 1) or not smooth.any():
        return False
    x, effects = panel.scaled(panel.x[smooth]), regression.effects
    time, y = 2 * panel.positions / panel.positions[-1] - 1, effects.remove(regression.y).ravel()

    def criterion(shapes: list[Any]) -> float:
        added = [effects.remove_each(x * shape) for shape in shapes]
        columns = np.concatenate([regression.net_x, *added]).reshape(-1, len(y))
        left = y @ y - quadratic(columns @ columns.T, columns @ y)
        return panel.nobs * np.log(left) + len(columns) * np.log(panel.nobs)

    steps = [np.arange(panel.shape[1]) > panel.periods.get_loc(date) for date in dates]
    curves = (criterion([time**p for p in range(1, d + 1)]) for d in {1, degree})
    return bool(min(curves) < criterion(steps))

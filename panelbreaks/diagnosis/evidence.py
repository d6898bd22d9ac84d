"""Small regressions that settle a choice for which the package has no test of its own."""

from dataclasses import replace

import numpy as np
from scipy import stats

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.shifts import pooled_resid
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.lags import lag_structure
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import PanelError
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.regression.results import PanelRegressionResults

#: A polynomial of a higher order follows a step as well as regimes do.
_MOST_DEGREE = 4


def _pvalue(fit: PanelRegressionResults, terms: list[str]) -> float:
    """The Wald test that these slopes are zero."""
    slopes, errors = fit.params[terms].to_numpy(), fit.bse[terms].to_numpy()
    correlation = fit.cov_params().loc[terms, terms].to_numpy() / np.outer(errors, errors)
    ratios = slopes / errors
    return float(stats.chi2.sf(ratios @ np.linalg.pinv(correlation) @ ratios, len(terms)))


def needs_entity_effects(own: Candidate, level: float) -> bool:
    """Mundlak's (1978) test: whether the entities' means of the regressors explain the outcome."""
    panel = own.panel
    moving = series.select(panel, ~series.absorbed_by(panel, "twoway"))
    means = moving.x - Effects(panel.mask).remove_each(moving.x)
    names = [f"mean of {name}" for name in moving.names]
    wider = replace(panel, x=np.concatenate([panel.x, means]), names=[*panel.names, *names])
    try:
        fit = Candidate(replace(wider, intercept=True), own.effects).fit()
    except PanelError:
        return True
    return not names or _pvalue(fit, names) <= level


def settles(candidate: Candidate, level: float) -> bool:
    """Whether the outcome's own lags are clearly short of a unit root, net of their 1/T bias."""
    found = lag_structure(candidate.panel)
    plain = replace(candidate, break_dates=(), groups=None, method="pooled", jackknife=True)
    try:
        fit = plain.fit()
    except PanelError:
        return True
    weights = np.array([found.own.get(j, 0.0) for j in range(len(fit.params))])
    speed = found.outcome_gain - fit.params.to_numpy() @ weights
    return bool(speed > stats.norm.isf(level) * np.sqrt(weights @ fit.cov_params() @ weights))


def wandering(panel: Panel) -> BoolArray:
    """The regressors that may have a unit root: not dummies, nor lags or changes of another."""
    heads = np.isin(np.arange(len(panel.x)), list(lag_structure(panel).families))
    heads &= ~series.dummies(panel)
    heads[heads] = [not series.plainly_reverts(panel, x) for x in panel.x[heads]]
    return heads


def errors_in_levels(candidate: Candidate) -> FloatArray:
    """The outcome less the pooled slopes' part, with the effects and the common shocks left in."""
    regression = candidate.model._regression()
    return regression.y - np.tensordot(candidate.pooled.params, regression.x, 1)


def leads_and_lags(candidate: Candidate, level: float) -> tuple[list[int], list[int]]:
    """The wandering regressors, and the orders at which their changes explain the errors.

    Any such order biases a regression in cointegrated levels by 1/T, which in a panel is many
    standard errors (Kao and Chiang 2000). The orders run from one lead to T^(1/3) lags.
    """
    panel = candidate.panel
    columns = np.flatnonzero(wandering(panel)).tolist()
    if not columns:
        return columns, []
    orders = range(-1, int(np.cbrt(series.length(panel)) + 1e-9) + 1)
    try:
        wider = series.with_changes(panel, columns, orders)
        fit = replace(candidate, panel=wider, break_dates=(), groups=None, method="pooled").fit()
    except PanelError:
        return columns, []
    added = np.reshape(wider.names[len(panel.names) :], (len(orders), -1)).tolist()
    pvalues = np.array([_pvalue(fit, terms) for terms in added])
    if pvalues.min() > level / len(orders):
        return columns, []
    matter = np.array(orders)[pvalues <= level]
    return columns, list(range(min(matter.min(), 0), max(matter.max(), 0) + 1))


def drifts(panel: Panel, dates: tuple[object, ...]) -> bool:
    """Whether slopes that are polynomials in time fit better, by BIC, than breaks at ``dates``."""
    degree = min(len(dates) + 1, _MOST_DEGREE)
    if panel.shape[1] < 3 * (degree + 1):
        return False
    time, effects = 2 * panel.positions / panel.positions[-1] - 1, Effects(panel.mask, time=True)
    x = panel.x[~series.dummies(panel) & ~series.absorbed_by(panel, "twoway")]
    if not len(x):
        return False
    steps = [np.arange(panel.shape[1]) > panel.periods.get_loc(date) for date in dates]

    def criterion(shapes: list[FloatArray]) -> float:
        columns = np.concatenate([panel.x, *(x * shape for shape in shapes)])
        resid = pooled_resid(effects, columns, panel.y)
        return panel.nobs * np.log(np.vdot(resid, resid)) + len(columns) * np.log(panel.nobs)

    curves = (criterion([time**p for p in range(1, d + 1)]) for d in {1, degree})
    return bool(min(curves) < criterion([1.0 * step for step in steps]))

"""The order of the tests. Each runs on the model that mends what the earlier ones found."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from panelbreaks.core.algebra.linalg import quadratic
from panelbreaks.core.errors import PanelError
from panelbreaks.core.inference.exogeneity import feedback_pvalue
from panelbreaks.core.regression import derived
from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.battery import LONG, Battery, Outcome
from panelbreaks.diagnosis.candidate import Candidate

CHANGE = ("slope_break", "multiple_breaks", "smooth_change")
#: Four questions can raise a false alarm by rejecting: common shocks, feedback, unequal slopes and
#: change. Each gets a quarter of alpha, and so does each test that can pass a spurious regression.
_SHARES = 4
#: A polynomial of a higher order follows a step as well as regimes do.
_MOST_DEGREE = 4


@dataclass
class Evidence:
    """What the tests found.

    Attributes
    ----------
    model : Candidate
        The regression with every finding so far mended.
    outcomes, levels, ran_on : dict
        Each test's result or the cause of its failure, the level at which it was judged, and how
        its model differs from the user's.
    roots : str
        What the unit root tests came to: "stationary", "reverts", "dynamic", "cointegrated",
        "spurious" or "unknown".
    t_tests : dict
        The p-values of the tests for "feedback" and for a policy's "growth", where they apply.
    orders : list of int
        The leads and lags of the regressors' changes that explain cointegrated errors.
    remains : bool
        Whether the residuals still share shocks, after all the mends that there are for them.
    dates : tuple
        The best dates for breaks; ``gradual`` says that they stand for a drift.
    """

    model: Candidate
    alpha: float
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    levels: dict[str, float] = field(default_factory=dict)
    ran_on: dict[str, tuple[str, ...]] = field(default_factory=dict)
    roots: str = "unknown"
    t_tests: dict[str, float] = field(default_factory=dict)
    orders: list[int] = field(default_factory=list)
    remains: bool = False
    dates: tuple[Any, ...] = ()
    gradual: bool = False

    def rejects(self, name: str) -> bool:
        """Whether a test ran and rejected its null at its share of alpha."""
        return self.pvalue(name) <= self.levels.get(name, 0.0)

    def suggests(self, name: str) -> bool:
        """Whether a test rejects at alpha itself, which is reason enough to run a check."""
        return self.pvalue(name) <= self.alpha

    def is_near(self, name: str, level: float) -> bool:
        """Whether a bootstrap p-value is within two of its simulation errors of a level."""
        reps = getattr(self.outcomes.get(name), "reps", 0)
        return bool(reps and abs(self.pvalue(name) - level) <= 2 * np.sqrt(level / reps))

    def pvalue(self, name: str) -> float:
        """A test's p-value; NaN if it did not run."""
        if name in self.t_tests:
            return self.t_tests[name]
        return getattr(self.outcomes.get(name), "pvalue", np.nan)

    def can_reject(self, name: str) -> bool:
        """Whether a test ran, on enough data and replications to reject at all."""
        outcome = self.outcomes.get(name, "")
        if isinstance(outcome, str) or not getattr(outcome, "has_power", True):
            return False
        return not outcome.reps or self.levels[name] * (outcome.reps + 1) >= 1

    def has_feedback(self, *, strict: bool = True) -> bool:
        """Whether feedback gives a bias of order 1/T. If the errors wander, it is larger."""
        found = self.rejects("feedback") if strict else self.suggests("feedback")
        return found and self.roots != "spurious"

    @property
    def changes(self) -> bool:
        """Whether any test finds that the slopes change for all entities together."""
        return any(map(self.rejects, CHANGE))


class Steps:
    """Takes a regression through the tests, with ``alpha`` the chance of any false finding."""

    def __init__(self, battery: Battery, alpha: float) -> None:
        self.battery, self.alpha, self.share = battery, alpha, alpha / _SHARES

    def follow(self, own: Candidate) -> Evidence:
        """Every step in order.

        A break leaves residuals that move together and wander, and makes slopes look unequal. So
        where there is one, those earlier findings stand only if they do beside its regimes.
        """
        if not own.has_entity_effects:
            own = mended(partial(own.with_effects, "entity")) or own
        first = self._across_entities(own, None)
        self._over_time(first)
        earlier = [first.rejects(name) for name in ("dependence", "feedback", "heterogeneity")]
        broken = mended(lambda: own.with_breaks(first.dates)) if first.changes else None
        if broken is None or not (any(earlier) or first.roots == "spurious"):
            return first
        again = self._across_entities(broken, first.outcomes["unit_root"])
        for name in (
            set(first.outcomes) - set(again.outcomes) - {"cointegration", "residual_unit_root"}
        ):
            again.outcomes[name], again.levels[name] = first.outcomes[name], first.levels[name]
            again.ran_on[name] = first.ran_on[name]
        if "growth" in first.t_tests:
            again.t_tests["growth"], again.levels["growth"] = first.pvalue("growth"), self.share
            again.ran_on["growth"] = first.ran_on["growth"]
        return replace(again, dates=first.dates, gradual=first.gradual)

    def _judge(
        self, found: Evidence, name: str, outcome: Outcome, model: Candidate | None, parts: int = 1
    ) -> bool:
        """Record a test. A bootstrap p-value is at least 1 / (reps + 1), so the level is too."""
        level = self.share / parts
        if not isinstance(outcome, str) and outcome.reps:
            level = min(max(level, 1 / (outcome.reps + 1)), self.alpha)
        found.outcomes[name], found.levels[name] = outcome, level * (1 + 1e-9)
        found.ran_on[name] = () if model is None else model.mends
        return found.rejects(name)

    def _across_entities(self, start: Candidate, unit_root: Outcome | None) -> Evidence:
        """Common shocks, unit roots, feedback and unequal slopes."""
        found = Evidence(start, self.alpha)
        self._common_shocks(found)
        model = found.model
        found.roots = self._unit_roots(found, unit_root or self.battery.unit_root(model))
        if found.roots == "cointegrated" and not model.jackknife:
            found.orders = _leads_and_lags(model, self.alpha)
        self._feedback(found)
        self._growth(found, start)
        # Differences would make a lagged outcome endogenous, and leave a law its first year alone.
        if found.roots == "spurious" and not model.dynamic and not model.adoption:
            found.model = mended(model.in_differences) or model
        elif found.orders:
            found.model = mended(lambda: model.with_leads_and_lags(found.orders)) or model
        outcome = self.battery.slopes("heterogeneity", found.model)
        self._judge(found, "heterogeneity", outcome, found.model)
        return found

    def _common_shocks(self, found: Evidence) -> None:
        """Time effects if they are enough, and else averages."""
        start = found.model
        found.remains = self._judge(found, "dependence", self.battery.dependence(start), start)
        if start.specification.csa:
            return
        remedies = [start.with_averages]
        if not start.timed:
            remedies.insert(0, lambda: start.with_effects("time"))
        for remedy in remedies:
            richer = mended(remedy) if found.remains else None
            if richer is not None and richer.focus == start.focus:
                # The finding stands either way, so going on to averages is no further false alarm.
                level = self.share if richer.specification.csa else self.alpha
                left = getattr(self.battery.dependence(richer), "pvalue", 1.0)
                found.model, found.remains = richer, left <= level

    def _unit_roots(self, found: Evidence, outcome: Outcome) -> str:
        """Whether the regression in levels relates stationary errors, and why."""
        model, battery = found.model, self.battery
        if self._judge(found, "unit_root", outcome, None):
            return "stationary"
        if not found.can_reject("unit_root"):
            return "unknown"
        if model.dynamic:
            return "dynamic" if _settles(model, self.share) else "spurious"
        if series.length(model.panel) >= LONG and (moving := series.wandering(model.panel)).any():
            outcome = battery.cointegration(model, moving)
            if self._judge(found, "cointegration", outcome, None):
                return "cointegrated"
        pooled = replace(model, method="pooled") if model.method == "mean-group" else model
        panel, regression = pooled.model.panel, pooled.model.regression()
        errors = panel.unscaled(regression.y - np.tensordot(pooled.result.params, regression.x, 1))
        outcome = battery.residual_unit_root(model, errors)
        if self._judge(found, "residual_unit_root", outcome, model):
            return "cointegrated"
        return "reverts" if series.plainly_reverts(panel, errors) else "spurious"

    def _feedback(self, found: Evidence) -> None:
        """Whether the focus answers to earlier errors. For an adopted dummy, its leads ask that."""
        model = found.model
        if model.dynamic or model.adoption:
            return
        regression = model.model.regression()
        columns = [j for j, name in enumerate(regression.names) if name in model.focus]
        self._record(found, "feedback", feedback_pvalue(regression, columns), model)

    def _growth(self, found: Evidence, start: Candidate) -> None:
        """Whether a staggered policy's effect changes with the time since adoption.

        It has the share of alpha that feedback would have. Averages would take up the growth.
        """
        model = mended(start.with_exposure) if start.is_staggered else None
        if model is not None:
            (term,) = model.focus
            self._record(found, "growth", float(model.result.pvalues[term]), model)

    def _record(self, found: Evidence, name: str, pvalue: float | None, model: Candidate) -> None:
        if pvalue is not None:
            found.t_tests[name], found.levels[name] = pvalue, self.share
            found.ran_on[name] = model.mends

    def _over_time(self, found: Evidence) -> None:
        """Breaks or drift: one question, whose share of alpha its tests divide.

        Time effects keep a common shock from passing for a change in the slopes.
        """
        model = found.model
        if not model.timed and not model.specification.csa:
            timed = mended(lambda: found.model.with_effects("time"))
            dummies = derived.selected(model.panel, series.dummies(model.panel)).names
            if timed is not None and set(model.focus) <= {*timed.focus, *dummies}:
                model = timed
        inference = self.battery.inference
        floor = 1 / (inference["reps"] + 1) if inference["bootstrap"] else 0.0
        settings: dict[str, dict[str, Any]] = {
            "multiple_breaks": {"alpha": min(max(self.share, floor), self.alpha)},
            "smooth_change": {"test": "slopes"},
            "entity_breaks": {"alpha": self.alpha},
        }
        outcomes = {
            n: self.battery.slopes(n, model, **settings.get(n, {}))
            for n in (*CHANGE, "entity_breaks")
        }
        ran = sum(not isinstance(outcome, str) for outcome in outcomes.values())
        for name, outcome in outcomes.items():
            self._judge(found, name, outcome, model, max(ran, 1))
        if any(found.suggests(name) or found.is_near(name, self.alpha) for name in CHANGE):
            dates = _dates(outcomes)
            found.gradual = not dates or _drifts(model, dates)
            found.dates = tuple(date for date in dates if date not in model.break_dates)


def mend_all(found: Evidence) -> Candidate:
    """The model that mends every finding that this sample can mend."""
    model = found.model
    if found.roots == "spurious" and model.adoption:
        model = mended(model.in_differences) or model
    start = model
    if found.changes and model.groups is None:
        model = mended(lambda: start.with_breaks(found.dates)) or model
    if found.rejects("heterogeneity") and model.method != "mean-group":
        model = mended(model.by_mean_group) or model
    if model.dynamic and not model.corrected:
        return mended(model.with_lag_corrected) or model
    if found.has_feedback() and not model.corrected:
        return mended(model.with_jackknife) or model
    return model


def mended(remedy: Callable[[], Candidate]) -> Candidate | None:
    """The model that a remedy gives, if the sample can fit it."""
    try:
        candidate = remedy()
    except PanelError:
        return None
    return candidate if candidate.can_be_fitted() else None


def _dates(outcomes: dict[str, Any]) -> tuple[Any, ...]:
    """The dates that the sequential tests chose, or else the best single one."""
    dating, single = outcomes["multiple_breaks"], outcomes["slope_break"]
    if not isinstance(dating, str):
        return tuple(dating.break_dates or dating.fit_by_breaks["dates"].iloc[1])
    return () if isinstance(single, str) else (single.break_date,)


def _settles(model: Candidate, level: float) -> bool:
    """Whether the outcome's own lags are clearly short of a unit root, net of their 1/T bias."""
    plain = replace(model, break_dates=(), groups=None, method="pooled", jackknife=False)
    corrected = mended(plain.with_lag_corrected)
    if corrected is None:
        return True
    speed, error = corrected.speed()
    return bool(speed > stats.norm.isf(level) * error)


def _leads_and_lags(model: Candidate, level: float) -> list[int]:
    """The orders at which the changes of the wandering regressors explain the errors.

    Any such order biases a regression in cointegrated levels by 1/T, which in a panel is many
    standard errors (Kao and Chiang 2000). The orders run from one lead to T^(1/3) lags.
    """
    panel, orders = model.panel, range(-1, series.lag_count(model.panel) + 1)
    if series.length(panel) < LONG or not series.wandering(panel).any():
        return []
    plain = replace(model, break_dates=(), groups=None, method="pooled")
    wider = mended(lambda: replace(plain.with_leads_and_lags(orders), jackknife=False))
    if wider is None:
        return []
    added = np.reshape(wider.panel.names[len(panel.names) :], (len(orders), -1)).tolist()
    pvalues = np.array([_wald_pvalue(wider.result, terms) for terms in added])
    if pvalues.min() > level / len(orders):
        return []
    matter = np.array(orders)[pvalues <= level]
    return list(range(min(matter.min(), 0), max(matter.max(), 0) + 1))


def _wald_pvalue(fit: Any, terms: list[str]) -> float:
    errors = fit.bse[terms].to_numpy()
    correlation = fit.cov_params().loc[terms, terms].to_numpy() / np.outer(errors, errors)
    ratios = fit.params[terms].to_numpy() / errors
    return float(stats.chi2.sf(ratios @ np.linalg.pinv(correlation) @ ratios, len(terms)))


def _drifts(model: Candidate, dates: tuple[Any, ...]) -> bool:
    """Whether slopes that are polynomials in time fit better, by BIC, than breaks at ``dates``."""
    regression, degree = model.model.regression(), min(len(dates) + 1, _MOST_DEGREE)
    panel = regression.panel
    smooth = ~np.isin(panel.names, model.held) & ~series.dummies(panel)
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

"""The order of the tests. Each runs on the model that corrects what the earlier ones found."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from panelbreaks.diagnosis import series
from panelbreaks.diagnosis.battery import Battery, Outcome
from panelbreaks.diagnosis.breakdates import drifts
from panelbreaks.diagnosis.candidate import BY_REGIME, Candidate, Change, fitted
from panelbreaks.diagnosis.signs import Signs, with_squares

CHANGE = ("slope_break", "multiple_breaks", "smooth_change")
OF_SLOPES = ("heterogeneity", *CHANGE, "entity_breaks")


@dataclass
class Evidence:
    """What the tests found.

    Attributes
    ----------
    model : Candidate
        The regression with every finding so far corrected.
    outcomes, levels, ran_on : dict
        Each test's result or the cause of its failure, the level at which it was judged, and how
        its model differs from the user's.
    roots : str
        What the unit root tests came to: "stationary", "reverts", "dynamic", "cointegrated",
        "spurious" or "unknown".
    t_tests : dict
        The p-values of the tests that add a term to the regression, where they apply.
    dates : tuple
        The best dates for breaks; ``gradual`` says that they stand for a drift.
    first_stage : Evidence or None
        With instruments the tests of slopes are of the reduced form, and this has those of the
        first stage of the regressor ``stage``.
    """

    signs: Signs
    model: Candidate
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    levels: dict[str, float] = field(default_factory=dict)
    ran_on: dict[str, tuple[Change, ...]] = field(default_factory=dict)
    roots: str = "unknown"
    t_tests: dict[str, float] = field(default_factory=dict)
    dates: tuple[Any, ...] = ()
    gradual: bool = False
    first_stage: "Evidence | None" = None
    stage: str | None = None

    def tested(self, model: Candidate) -> Candidate:
        """The least-squares regression whose slopes are tested for a model."""
        if self.stage is None:
            return model.reduced
        return model.on_instruments(_instrumented(model))

    def rejects(self, name: str) -> bool:
        """Whether a test ran and rejected its null at its share of alpha."""
        return self.pvalue(name) <= self.levels.get(name, 0.0)

    def suggests(self, name: str) -> bool:
        """Whether a test rejects at alpha itself."""
        return self.pvalue(name) <= self.signs.alpha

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

    @property
    def changes(self) -> bool:
        """Whether any test finds that the slopes change for all entities together."""
        return any(map(self.rejects, CHANGE))

    def judge(self, name: str, outcome: Outcome, model: Candidate | None, parts: int = 1) -> bool:
        """Record a test. A bootstrap p-value is at least 1 / (reps + 1), so the level is too."""
        level = self.signs.level / parts
        if not isinstance(outcome, str) and outcome.reps:
            level = min(max(level, 1 / (outcome.reps + 1)), self.signs.alpha)
        self.outcomes[name], self.levels[name] = outcome, level * (1 + 1e-9)
        self.ran_on[name] = () if model is None else model.changes
        return self.rejects(name)


def run_tests(signs: Signs, battery: Battery) -> Evidence:
    """Common shocks, unit roots, added terms, slope heterogeneity, and change over time."""
    found = Evidence(signs, signs.model)
    found.judge("dependence", battery.dependence(signs), signs.start)
    found.roots = _unit_roots(found, battery)
    for name in "feedback", "growth", "curvature", "attrition":
        if (test := getattr(signs, name)) is not None:
            found.t_tests[name], found.levels[name] = test.pvalue, signs.level
            found.ran_on[name] = test.changes
    model = found.model
    if found.rejects("curvature"):
        _correct(found, lambda: with_squares(model))
    # Differences would make a lagged outcome endogenous, and leave a law its first year alone.
    if found.roots == "spurious" and not model.dynamic and model.policy is None:
        _correct(found, found.model.in_differences)
    elif signs.orders:
        _correct(found, lambda: found.model.with_leads_and_lags(signs.orders))
    if found.model.panel.endogenous:
        found.first_stage = Evidence(signs, found.model, stage=_instrumented(found.model))
    for each in filter(None, [found, found.first_stage]):
        outcome = battery.slopes("heterogeneity", each.tested(each.model))
        each.judge("heterogeneity", outcome, each.model)
        each.model = _without_found_breaks(each.model, signs.own)
        _over_time(each, battery)
    return found


def _instrumented(model: Candidate) -> str:
    """The first instrumented regressor in the focus, or else in the model."""
    return min(model.panel.endogenous, key=lambda name: name not in model.columns)


def _correct(found: Evidence, remedy: Callable[[], Candidate]) -> None:
    found.model = fitted(remedy) or found.model


def _unit_roots(found: Evidence, battery: Battery) -> str:
    """Whether the regression in levels relates stationary errors, and why."""
    model, signs = found.model, found.signs
    if found.judge("unit_root", battery.unit_root(model), None):
        return "stationary"
    if not found.can_reject("unit_root"):
        return "unknown"
    if model.dynamic:
        return "dynamic" if signs.settles else "spurious"
    is_long = series.length(model.panel) >= series.LONG
    if is_long and (moving := series.persistent(model.panel)).any():
        outcome = battery.cointegration(model, moving)
        if found.judge("cointegration", outcome, None):
            return "cointegrated"
    if found.judge("residual_unit_root", battery.residual_unit_root(model, signs.errors), model):
        return "cointegrated"
    return "reverts" if series.plainly_reverts(model.model.panel, signs.errors) else "spurious"


def _without_found_breaks(model: Candidate, own: Candidate) -> Candidate:
    """The model with the user's own regimes alone, for the tests of change to find the others."""
    if BY_REGIME not in model.changes:
        return model
    kept = set(model.columns) - set(own.specification.fixed)
    fixed = [name for name in model.specification.fixed if name not in kept]
    return replace(
        model,
        specification=replace(model.specification, fixed=fixed),
        break_dates=tuple(date for date in model.break_dates if date in own.break_dates),
        changes=tuple(change for change in model.changes if change != BY_REGIME),
    )


def _over_time(found: Evidence, battery: Battery) -> None:
    """Breaks or drift: one question, whose share of alpha its tests divide.

    Time effects keep a common shock from passing for a change in the slopes.
    """
    model, signs = found.model, found.signs
    if not model.timed and not model.specification.csa:
        timed = fitted(lambda: found.model.with_time)
        if timed is not None and set(model.columns) <= {*timed.columns, *model.dummies}:
            model = timed
    model, inference = found.tested(model), battery.inference
    floor = 1 / (inference["reps"] + 1) if inference["bootstrap"] else 0.0
    settings: dict[str, dict[str, Any]] = {
        "multiple_breaks": {"alpha": min(max(signs.level, floor), signs.alpha)},
        "smooth_change": {"test": "slopes"},
        "entity_breaks": {"alpha": signs.alpha},
    }
    outcomes = {
        name: battery.slopes(name, model, **settings.get(name, {})) for name in OF_SLOPES[1:]
    }
    ran = sum(not isinstance(outcome, str) for outcome in outcomes.values())
    for name, outcome in outcomes.items():
        found.judge(name, outcome, model, max(ran, 1))
    if found.changes:
        dates = _dates(outcomes)
        found.gradual = not dates or drifts(model, dates)
        found.dates = tuple(date for date in dates if date not in model.break_dates)


def _dates(outcomes: dict[str, Any]) -> tuple[Any, ...]:
    """The dates that the sequential tests chose, or else the best single one."""
    dating, single = outcomes["multiple_breaks"], outcomes["slope_break"]
    if not isinstance(dating, str):
        return tuple(dating.break_dates or dating.fit_by_breaks["dates"].iloc[1])
    return () if isinstance(single, str) else (single.break_date,)


def correct_all(found: Evidence) -> Candidate:
    """The model that corrects every finding that this sample can correct."""
    found = replace(found)
    if found.roots == "spurious" and found.model.policy is not None:
        _correct(found, found.model.in_differences)
    if found.changes and found.model.groups is None:
        _correct(found, lambda: found.model.with_breaks(found.dates))
    if found.rejects("heterogeneity") and found.model.method != "mean-group":
        _correct(found, lambda: found.model.by_mean_group)
    if found.model.dynamic and not found.model.corrected:
        _correct(found, lambda: found.model.with_lag_corrected)
    elif found.signs.has_feedback and not found.model.corrected:
        _correct(found, found.model.with_jackknife)
    return found.model

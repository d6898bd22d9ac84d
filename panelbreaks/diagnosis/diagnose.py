"""`diagnose`: its options, and the user's regression."""

from functools import partial
from typing import Any, Literal

import patsy

from panelbreaks.core import options as checked
from panelbreaks.core.base.keywords import checks_keywords
from panelbreaks.core.errors import OptionError, warn
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.reuse import reusing
from panelbreaks.diagnosis.battery import TESTS, Battery, read_options, read_skip
from panelbreaks.diagnosis.checks import CHECKS
from panelbreaks.diagnosis.checks.users import read_checks
from panelbreaks.diagnosis.own import Call
from panelbreaks.diagnosis.results import Diagnosis
from panelbreaks.diagnosis.steps import OF_SLOPES


@checks_keywords
def diagnose(
    formula: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: Missing = "drop",
    focus: Any = None,
    effects: Literal["entity", "twoway", "time", "none"] | None = None,
    absorb: Any = None,
    entity_trends: int | None = None,
    weights: Any = None,
    cluster: Any = None,
    csa: Any = None,
    csa_lags: Any = None,
    csa_sample: Literal["estimation", "all"] | None = None,
    break_dates: Any = None,
    fixed: Any = None,
    trend: Literal["auto", "c", "ct", "ctt"] = "auto",
    alpha: float = 0.05,
    checks: dict[str, Any] | None = None,
    skip: Any = None,
    options: dict[str, dict[str, Any]] | None = None,
    bootstrap: Literal["auto"] | None = "auto",
    reps: int = 999,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: Progress = "auto",
) -> Diagnosis:
    """Say whether a panel regression's coefficient survives, and which model to report.

    Parameters
    ----------
    formula : str or fitted result
        A formula, or a least-squares or 2SLS result of `PanelRegression`, statsmodels, linearmodels
        or pyfixest. A result brings its rows, weights, effects, clusters and standard errors.
    data : DataFrame, optional
        Needed with a formula.
    entity, time, subset, missing
        As in `PanelRegression.from_formula`.
    focus : str or list of str, optional
        The terms that the study is about, or sums of them such as ``"(e1 + e2) / 2"``. By default
        every regressor, or for an event study the mean effect after the event. The checks compare
        their estimates, and the tests of slopes hold the other terms as controls.
    effects, absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample, fixed, break_dates
        Your own specification, as in `PanelRegression`. By default it is that of the result, or
        entity effects and whatever else the formula states, after a bar or as dummies.
    trend : {"auto", "c", "ct", "ctt"}
        The outcome's deterministic terms in the unit root and cointegration tests. "auto" is "ct"
        for an outcome that trends in a long panel, and else "c".
    alpha : float
        The level of the intervals, and the chance that any check matters falsely.
    checks : dict, optional
        Your own checks. Each name has a formula, a fitted result, or a dict of the options that
        change, ``subset``, ``formula`` and ``method`` among them.
    skip : list of str, optional
        Tests to leave out: "dependence", "unit_root", "cointegration", "residual_unit_root",
        "heterogeneity", "slope_break", "multiple_breaks", "smooth_change" or "entity_breaks".
        The checks and the verdict stay the same.
    options : dict, optional
        For any of those names, options of its model or of its ``fit``, as in
        ``{"multiple_breaks": {"trim": 0.1}}``.
    bootstrap : {"auto", None}
    reps, rng, n_jobs, progress
        As in `PanelBreakTest.fit`. Every test gets the same seed.

    Returns
    -------
    Diagnosis

    Notes
    -----
    Each check fits the regression again with one change, and is judged as a replication is. The
    checks do not depend on ``rng``. A test or a check that the sample cannot support is reported,
    not raised.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.regression_panel(40, 40, k=1, breaks={0.5: 0.5}, rng=0)
    >>> report = pb.diagnose("y ~ x1", data, entity="entity", time="time", rng=0)
    >>> report.matters
    ['by regime, 1 to 20', 'by regime, 21 to 40']
    """
    checked.choice("trend", trend, ["auto", "c", "ct", "ctt"])
    checked.choice("bootstrap", bootstrap, ["auto", None])
    alpha = checked.number("alpha", alpha, 0, 1)
    engine = Engine(reps, rng, n_jobs, progress)
    inference = {"bootstrap": bootstrap, "reps": reps, "rng": engine.seed, "n_jobs": n_jobs}
    skip = read_skip(skip)
    chosen = read_options(options, skip)
    asked = {
        "effects": effects,
        "absorb": absorb,
        "entity_trends": entity_trends,
        "weights": weights,
        "cluster": cluster,
        "csa": csa,
        "csa_lags": csa_lags,
        "csa_sample": csa_sample,
        "fixed": fixed,
        "break_dates": break_dates,
    }
    given = {name: value for name, value in asked.items() if value is not None}
    if not isinstance(formula, str):
        if subset is not None:
            raise OptionError("subset applies only to a formula; a fitted result has its own rows.")
        if checked.choice("missing", missing, ["drop", "raise"]) == "raise":
            warn("missing='raise' has no effect on a fitted result, which has chosen its rows.")
    environment = patsy.EvalEnvironment.capture(2)
    call = Call(formula, data, entity, time, missing, subset, given, environment)
    with reusing():
        study = call.study()
        own = study.candidate(focus)
        every = [*CHECKS, *read_checks(checks, call, study, own)]
        tests = [*TESTS, *(OF_SLOPES if own.panel.endogenous else ())]
        steps = len(every) + 1 + sum(name not in skip for name in tests)
        with engine.bar(steps, "Diagnosis") as bar:
            bar.mininterval = bar.miniters = 0  # the steps are few, and each is shown
            announce = partial(_announce, bar)
            battery = Battery(inference | {"progress": False}, trend, skip, chosen, announce)
            return Diagnosis.of(study, own, every, battery, alpha)


def _announce(bar: Any, step: str) -> None:
    bar.set_description(f"Diagnosis, {step}", refresh=False)
    bar.update()

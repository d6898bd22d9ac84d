"""`diagnose`: its options, and the user's regression."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelbreaks.core import options as checked
from panelbreaks.core.base.code import Origin
from panelbreaks.core.base.fitted import UsersFit, read_fit
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.data.averages import named_terms
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, listing, warn
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.diagnosis.battery import Battery, read_options, read_skip
from panelbreaks.diagnosis.own import own_regression
from panelbreaks.diagnosis.results import Diagnosis
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults


def diagnose(
    formula: Any,
    data: Any = None,
    *,
    entity: Any = None,
    time: Any = None,
    subset: Any = None,
    missing: str = "drop",
    focus: Any = None,
    effects: str | None = None,
    absorb: Any = None,
    entity_trends: int | None = None,
    weights: Any = None,
    cluster: Any = None,
    csa: Any = None,
    csa_lags: Any = None,
    csa_sample: str | None = None,
    break_dates: Any = None,
    fixed: Any = None,
    trend: str = "auto",
    alpha: float = 0.05,
    skip: Any = None,
    options: dict[str, dict[str, Any]] | None = None,
    bootstrap: str | None = "auto",
    reps: int = 999,
    rng: Seed = None,
    n_jobs: int | None = 1,
    progress: bool | str = "auto",
) -> Diagnosis:
    """Say whether a panel regression's coefficient survives, and which model to report.

    Parameters
    ----------
    formula : str or fitted result
        A formula, or a least-squares result of `PanelRegression`, statsmodels, linearmodels or
        pyfixest. A result brings its rows, weights, effects, trends, clusters and standard errors.
    data : DataFrame, optional
        Needed with a formula.
    entity, time, subset, missing
        As in `PanelRegression.from_formula`.
    focus : str or list of str, optional
        The terms that the study is about; by default every regressor. The checks compare their
        estimates, and the tests of slopes hold the other terms as controls.
    effects, absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample, fixed, break_dates
        Your own specification, as in `PanelRegression`. By default it is that of the result, or
        entity effects and whatever else the formula states, after a bar or as dummies.
    trend : {"auto", "c", "ct", "ctt"}
        The outcome's deterministic terms in the unit root and cointegration tests. "auto" is "ct"
        for an outcome that trends in a long panel, and else "c".
    alpha : float
        The chance that any check matters falsely, and that of any false finding by the tests.
    skip : list of str, optional
        Tests to leave out: "dependence", "unit_root", "cointegration", "residual_unit_root",
        "heterogeneity", "slope_break", "multiple_breaks", "smooth_change" or "entity_breaks".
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
    Each check fits the regression again with one fault mended, and compares the two estimates by
    their paired scores. The tests say which faults there are, and so which checks to run. A test or
    a check that the sample cannot support is reported, not raised.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.regression_panel(40, 40, breaks={0.5: 0.5}, rng=0)
    >>> report = pb.diagnose("y ~ x1 + x2", data, entity="entity", time="time", focus="x1", rng=0)
    >>> report.matters
    ['by regime, 1 to 20', 'by regime, 21 to 40']
    """
    checked.choice("trend", trend, ["auto", "c", "ct", "ctt"])
    checked.choice("bootstrap", bootstrap, ["auto", None])
    alpha = checked.number("alpha", alpha, 0, 1)
    engine = Engine(reps, rng, n_jobs, progress)
    seed, progress = engine.seed, engine.progress  # one seed and one clock for every test
    inference = {"reps": reps, "rng": seed, "n_jobs": n_jobs, "progress": progress}
    skip = read_skip(skip)
    battery = Battery(
        inference | {"bootstrap": bootstrap}, trend, skip, read_options(options, skip)
    )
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
    env = patsy.EvalEnvironment.capture(1)
    if isinstance(formula, str):
        sample = {"entity": entity, "time": time, "missing": missing, "eval_env": env}
        model = PanelRegression.from_formula(formula, data, subset, **sample, **given)
        own = own_regression(model, focus)
        return Diagnosis._of(own, None, Origin(data, env.namespace), battery, alpha)
    if subset is not None:
        raise OptionError("subset applies only to a formula; a fitted result has its own rows.")
    if checked.choice("missing", missing, ["drop", "raise"]) == "raise":
        warn("missing='raise' has no effect on a fitted result, which has chosen its rows.")
    fit = read_fit(formula, data, entity, time, env.namespace).changed(named_terms(csa), **given)
    source = getattr(formula, "source", formula)
    estimator: dict[str, Any] = {}
    if getattr(source, "is_mean_group", False):
        estimator = {"method": "mean-group"}
    if isinstance(source, PanelRegressionResults):
        estimator = {
            name: getattr(source, name, None) for name in ("method", "jackknife", "treatment")
        }
    own = own_regression(_model_of(fit), focus, fit.options.get("groups"), **estimator)
    # With other options it is no longer the fit whose standard errors the result reports.
    return Diagnosis._of(own, None if given else fit.slopes, fit.origin, battery, alpha)


def _model_of(fit: UsersFit) -> PanelRegression:
    """The fit's regression. Entity effects that change with the regime are absorbed effects."""
    panel, options = fit.panel, dict(fit.options)
    keys = [*panel.entities.names, panel.periods.name]
    terms = [term for each in (panel.dummies or {}).values() for term in each if term not in keys]
    if terms and not any("stand in for" in remark for remark in panel.remarks):
        note = f"The effects stand in for {listing(terms, 8)}."
        panel = replace(panel, remarks=(*panel.remarks, note))
    if options["effects"] == "regime":
        if options.get("csa") or options.get("entity_trends"):
            raise OptionError(
                "diagnose cannot fit loadings or trends that change with the regime, as "
                "effects='regime' makes them do. PanelRegression has no such model to recommend."
            )
        options["effects"] = "entity"
        if dates := options.get("break_dates"):
            options["absorb"] = [_entity_by_regime(panel, dates)]
    return PanelRegression(panel, None, **options)


def _entity_by_regime(panel: Panel, dates: list[Any]) -> Factor:
    entity, period = panel.mask.nonzero()
    regime = np.searchsorted(panel.locate("break_dates", dates), period)
    labels = pd.Series(np.nan, range(len(panel.index)))
    labels.iloc[panel.rows[panel.mask]] = entity * (len(dates) + 1) + regime
    return Factor.of([labels], "entity by regime")

"""The options and steps of `PanelBreakTest`."""

from collections.abc import Callable
from typing import Any, Literal, Unpack

import numpy as np

from panelbreaks.breaks import checks
from panelbreaks.breaks.bootstrap import SCHEMES, ScoreResampler
from panelbreaks.breaks.results import PanelBreakResults
from panelbreaks.core import options
from panelbreaks.core.algebra.effects import period_scores
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import OptionError
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.exogeneity import feedback_note
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.distributions.chisquared import Chi2
from panelbreaks.distributions.functionals import functional_law


class PanelBreakTest(RegressionModel):
    """Test for a break in the slopes (Hidalgo and Schafgans 2017), at an unknown or a known date.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"twoway", "time", "entity"}
        The fixed effects to remove.
    absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        As in `PanelRegression`.
    fixed : list of str, optional
        Controls, whose slopes are taken not to break.
    break_date, break_dates : label, optional
        A known date, which can also be given to `fit`.

    Notes
    -----
    The test allows any dependence between entities and lagged outcomes among the regressors.
    Below 12 periods the entity becomes the unit of inference, and 3 periods are enough.

    References
    ----------
    Hidalgo, J. and Schafgans, M. (2017). Inference and testing breaks in large dynamic panels
    with strong cross sectional dependence. Journal of Econometrics 196.

    Examples
    --------
    >>> import numpy as np
    >>> import panelbreaks as pb
    >>> res = pb.PanelBreakTest.from_formula(
    ...     "D(np.log(rgdpna)) ~ L(D(np.log(rgdpna))) + D(np.log(emp)) + D(np.log(rkna))"
    ...     " + D(np.log(hc))",
    ...     pb.datasets.load_growth(), entity="isocode", time="year",
    ... ).fit(rng=0)
    >>> round(res.statistic, 4), res.break_date
    (4.1435, 1975)
    """

    allowed_effects = ("twoway", "time", "entity")
    _known_date: Any = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: Literal["twoway", "time", "entity"] = "twoway",
        break_date: Any = None,
        break_dates: Any = None,
        **shared: Unpack[SharedOptions],
    ) -> None:
        self._known_date = options.either("break_date", break_date, "break_dates", break_dates)
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        self._require_regressors(panel)
        if not self.varying:
            raise OptionError("fixed names every regressor, which leaves no slope to test.")
        panel.require("PanelBreakTest", entities=2, periods=3)
        panel = self._trimmed(panel, self.n_entity_terms + 1, "PanelBreakTest")
        panel.require("PanelBreakTest", periods=3)
        self.attach(panel)

    def fit(
        self,
        method: Literal["cusum", "hausman"] = "cusum",
        *,
        break_date: Any = None,
        break_dates: Any = None,
        trim: float = 0.0,
        weight: Callable[[Any], Any] | None = None,
        functional: Literal["sup", "mean", "exp"] = "sup",
        coefficients: Any = None,
        variance: Literal["auto", "cluster", "entity", "bootstrap"] = "auto",
        cov_type: Literal["auto", "cluster", "cluster-time", "bootstrap"] | None = None,
        bootstrap: Literal["auto", "panel-sieve", "entity", "efron", "wild", "sieve"]
        | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> PanelBreakResults:
        """Run the test.

        Parameters
        ----------
        method : {"cusum", "hausman"}
            Cumulate the residual scores, or the period-by-period slopes.
        break_date, break_dates : label, optional
            A known last period of the old regime, under either name. The test is then Chow's
            (1960), in its score form.
        trim : float
            The share of periods at each end that cannot be the date. Above zero, the path is
            also standardised by ``tau (1 - tau)``.
        weight : callable, optional
            The paper's ``w(tau)``, in place of the default; the path is divided by its square.
        functional : {"sup", "mean", "exp"}
            How the path becomes one number.
        coefficients : list of str, or matrix, optional
            The slopes to test, or the paper's H matrix. By default, all.
        variance : {"auto", "cluster", "entity", "bootstrap"}
            The covariance in the statistic: the paper's, clustered by period; clustered by
            entity or ``cluster``; or that of bootstrap estimates. "auto" is "entity" below 12
            periods, unless the bootstrap is "efron", "wild" or "sieve", and else "cluster".
        cov_type : {"auto", "cluster", "cluster-time", "bootstrap"}, optional
            ``variance`` in the spelling of the other models, where "cluster" is by entity or
            ``cluster``, and "cluster-time" is the paper's.
        bootstrap : {"auto", "panel-sieve", "entity", "efron", "wild", "sieve", None}
            "auto" is "entity" below 12 periods, else "panel-sieve".
        reps : int
            Bootstrap replications.
        rng : int, SeedSequence or Generator, optional
            Without one, a seed is drawn and kept in ``res.seed``.
        n_jobs : int
            joblib workers. The result does not depend on it.
        progress : bool or "auto"
            "auto" shows a bar only on long work.

        Returns
        -------
        PanelBreakResults
        """
        panel, engine = self.panel, Engine(reps, rng, n_jobs, progress)
        options.choice("method", method, ["cusum", "hausman"])
        options.choice("functional", functional, ["sup", "mean", "exp"])
        trim = options.number("trim", trim, 0, 0.5, allow_low=True)
        plan = Plan.of(panel, options.choice("bootstrap", bootstrap, SCHEMES))
        varying = [panel.names.index(name) for name in self.varying]
        covariance = checks.variance(panel, len(varying), variance, cov_type, bootstrap)
        weight = checks.squared(weight)
        given = options.either("break_date", break_date, "break_dates", break_dates)
        searched = bool(trim) or weight is not None or functional != "sup"
        known = checks.known_date(panel, self._known_date if given is None else given, searched)
        restriction, tested = checks.restriction(
            self.varying, coefficients, controls=bool(self.fixed)
        )

        regression = self.regression()
        regression.check_regressors()
        x, y = regression.net_x, regression.effects.remove(regression.y)
        statistic = checks.statistic(
            panel, x, method, functional, restriction, trim, weight, varying, known
        )
        params = statistic.slopes(period_scores(x, y)[None])[0]
        resid = y - np.tensordot(params, x, 1)
        regression.check_residuals(resid)
        scores = period_scores(x, resid)[None]
        notes = checks.thin_periods(panel, statistic)
        checks.check_covariance(panel, statistic, scores[0], resid, covariance)

        fixed_cov = (
            statistic.entity_covariance(x, resid, panel.units.cluster_codes)
            if covariance == "entity"
            else None
        )
        date = statistic.dates[statistic.path(scores, fixed_cov).argmax()]
        resampler = ScoreResampler(plan, engine, statistic, regression, resid, int(date))
        if covariance == "bootstrap":
            fixed_cov = resampler.slope_covariance()
        resampler.cov = fixed_cov

        q = len(restriction)
        result = PanelBreakResults(
            self,
            statistic,
            statistic.path(scores, fixed_cov)[0],
            functional_law(q, functional, trim, weight) if known is None else Chi2(q),
            resampler.run(),
            notes + resampler.notes(robust=covariance == "entity"),
            params=params,
            cov=fixed_cov,
            resid=resid,
            df_resid=regression.df_resid,
            tested=tested,
            trim=trim,
            variance=covariance,
            is_known=known is not None,
        )
        if plan.chosen:
            result.notes += feedback_note(regression, result.pvalue)
        return result

"""The options and steps of `SmoothChangeTest`."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import LimitError, OptionError
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.exogeneity import feedback_pvalue
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.regression.drift import absorbs_the_mean
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.smooth import checks
from panelbreaks.smooth.bootstrap import SCHEMES, DistanceResampler
from panelbreaks.smooth.inference import PathEstimates, estimates
from panelbreaks.smooth.regressors import Regressors
from panelbreaks.smooth.results import SmoothChangeResults
from panelbreaks.smooth.statistic import BandwidthSearch, Intercept, SmoothFit
from panelbreaks.smooth.windows import FEWEST_PERIODS, KERNELS, Kernel, Windows

_MOST_PERIODS = 5000
#: The level of the test for feedback.
FEEDBACK_LEVEL = 0.05


class SmoothChangeTest(RegressionModel):
    """Test whether the coefficients drift over time (Chen and Huang), and estimate their paths.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    effects : {"entity", "twoway"}
        The fixed effects to remove.
    absorb, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        As in `PanelRegression`.
    fixed : list of str, optional
        Controls, whose slopes are taken not to drift.

    Notes
    -----
    The model has entity effects that sum to zero and a common intercept. The test compares
    local linear estimates with constant ones, so it finds abrupt breaks too. Time effects, or the
    outcome's average, absorb any path of the intercept; then only the slopes are tested.

    References
    ----------
    Chen, B. and Huang, L. Nonparametric testing for smooth structural changes in panel data
    models.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> data = pb.simulate.chen_huang(30, 30, change="smooth", rng=0)
    >>> model = pb.SmoothChangeTest.from_formula("y ~ x1", data, entity="entity", time="time")
    >>> res = model.fit(rng=0)
    >>> res.pvalue < 0.05, res.params_by_period.columns.tolist()
    (True, ['Intercept', 'x1'])
    """

    allowed_effects = ("entity", "twoway")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: Literal["entity", "twoway"] = "entity",
        **shared: Unpack[SharedOptions],
    ) -> None:
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        self._require_regressors(panel)
        if not self.varying:
            raise OptionError("fixed names every regressor, which leaves no slope to test.")
        panel.require("SmoothChangeTest", entities=2, periods=FEWEST_PERIODS + 2)
        panel = self._trimmed(panel, self.n_entity_terms + 1, "SmoothChangeTest")
        panel.require("SmoothChangeTest", entities=2, periods=FEWEST_PERIODS + 2)
        if panel.shape[1] > _MOST_PERIODS:
            raise LimitError(
                f"SmoothChangeTest is limited to {_MOST_PERIODS:,} periods; the sample has "
                f"{panel.shape[1]:,}. Aggregate over time."
            )
        self.attach(panel)

    def fit(
        self,
        test: Literal["all", "slopes"] = "all",
        *,
        kernel: Literal["uniform", "epanechnikov", "quartic"] = "uniform",
        bandwidth: float | Literal["cv"] | None = None,
        feedback: bool | Literal["auto"] = "auto",
        bootstrap: Literal["auto", "panel-sieve", "entity", "iid", "period", "wild", "sieve"]
        | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> SmoothChangeResults:
        """Run the test.

        Parameters
        ----------
        test : {"all", "slopes"}
            The paper's H, for the intercept and the slopes, or its H1, for the slopes alone
            beside a smooth common trend. Where the effects absorb the intercept, both give H1.
        kernel : {"uniform", "epanechnikov", "quartic"}
        bandwidth : float or "cv", optional
            Half the window, as a share of the sample; by default ``(N T) ** -0.2``. With "cv",
            the sample and each bootstrap replication choose it by cross-validation.
        feedback : bool or "auto"
            Whether to allow for regressors that are not strictly exogenous, which the paper's
            estimator mistakes for drift. True corrects the paths and the statistic. "auto" keeps
            the paper's, but with ``bootstrap="auto"`` it tests for feedback and, if there is some,
            takes the p-value of the corrected test.
        bootstrap : {"auto", "panel-sieve", "entity", "iid", "period", "wild", "sieve", None}
            "iid" is the paper's. "auto" is "entity" below 12 periods, else "panel-sieve".
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        SmoothChangeResults
        """
        panel, engine = self.panel, Engine(reps, rng, n_jobs, progress)
        options.choice("test", test, ["all", "slopes"])
        shape = KERNELS[options.choice("kernel", kernel, list(KERNELS))]
        plan = Plan.of(panel, options.choice("bootstrap", bootstrap, SCHEMES))
        feedback = checks.feedback(feedback)
        checks.scheme(panel, bootstrap)
        bandwidths, notes = checks.bandwidths(panel, bandwidth, shape)

        regression = self.regression()
        regression.check_regressors()
        leads = feedback_pvalue(regression) if feedback == "auto" and plan.chosen else None
        corrected = "p-value" if leads is not None and leads <= FEEDBACK_LEVEL else None
        search = self._search(regression, bandwidths, shape, test)
        if feedback is True:
            search, corrected = search.on(search.data.with_feedback(regression)), "paths"
        fit, found = self._estimate(regression, search)
        statistic, tested = fit.statistic.item(), found
        if corrected == "p-value":
            search = search.on(search.data.with_feedback(regression))
            fit, tested = self._estimate(regression, search)

        resampler = DistanceResampler(plan, engine, regression, search, fit, tested)
        # The draws stand as far from the reported statistic as from the one that was tested.
        shift = statistic - fit.statistic.item()
        del fit  # its residuals are as large as the panel
        draws = resampler.draws() + shift if plan.scheme else None
        return SmoothChangeResults(
            self,
            statistic,
            resampler.run(draws),
            notes + found.notes + resampler.notes(),
            found,
            intercept=search.intercept,
            df_resid=regression.df_resid,
            kernel=kernel,
            cross_validated=bandwidth == "cv",
            corrected=corrected,
            feedback_pvalue=leads,
        )

    def _estimate(
        self, regression: Regression, search: BandwidthSearch
    ) -> tuple[SmoothFit, PathEstimates]:
        """The sample's test and its estimates, at the bandwidth that the search chooses."""
        slopes, null_resid = search.data.null_fit(regression.y[..., None])
        regression.check_residuals(null_resid)
        chosen = search.tests[search.choose(null_resid).item()]
        blank, notes = checks.unidentified(self.panel, self.varying, chosen)
        fit = chosen(null_resid)
        found = estimates(regression, chosen, slopes[0, :, 0], null_resid, fit)
        found.paths[:, 1:][blank] = found.path_errors[:, 1:][blank] = np.nan
        regression.check_residuals(found.resid)
        return fit, replace(found, notes=notes)

    @property
    def _varying_columns(self) -> list[int]:
        return [self.panel.names.index(name) for name in self.varying]

    def _search(
        self, regression: Regression, bandwidths: list[float], kernel: Kernel, test: str
    ) -> BandwidthSearch:
        """The test at each bandwidth."""
        intercept: Intercept = "constant" if test == "all" else "trend"
        if absorbs_the_mean(regression, self.csa):
            intercept = "absorbed"
        make = partial(Windows, regression.effects, self.panel.positions)
        return BandwidthSearch(
            Regressors.of(regression, self._varying_columns),
            [make(h, kernel) for h in bandwidths],
            [make(h, kernel, leave_out=True) for h in bandwidths if len(bandwidths) > 1],
            intercept,
        )

"""The options and steps of `MultipleBreaks`."""

from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.arrays import IntArray
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.errors import LimitError, OptionError
from panelbreaks.core.inference.bootstrap import Engine, Seed
from panelbreaks.core.inference.exogeneity import feedback_note
from panelbreaks.core.options import Missing, Progress
from panelbreaks.core.regression.specification import SharedOptions, Specification
from panelbreaks.core.regression.terms import Terms
from panelbreaks.dating import checks, selection
from panelbreaks.dating.bootstrap import BreakResampler
from panelbreaks.dating.design import BreakDesign
from panelbreaks.dating.results import MultipleBreaksResults
from panelbreaks.dating.statistic import BreakStatistics

#: The largest number of periods times breaking regressors; a table of its square is held.
MOST_COLUMNS = 12_000


class MultipleBreaks(RegressionModel):
    """Count, date and test common breaks in a regression (Bai and Perron 1998, 2003).

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. One series needs no ``entity``, and its time is by
        default its index.
    missing : {"drop", "raise"}
    effects : {"entity", "regime", "twoway", "none"}
        Entity effects that stay constant; entity effects (or one series' constant) that break
        too; constant entity effects and time effects; or only the formula's intercept.
    fixed : list of str, optional
        Terms that do not break.
    csa : bool or list of str, optional
        Terms on whose cross-section averages each entity has its own loading. True is every
        regressor that is not a lagged outcome.
    absorb, entity_trends, weights, cluster, csa_lags, csa_sample
        As in `PanelRegression`.

    References
    ----------
    Bai, J. and Perron, P. (1998). Estimating and testing linear models with multiple structural
    changes. Econometrica 66.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import panelbreaks as pb
    >>> nile = sm.datasets.nile.load_pandas().data
    >>> model = pb.MultipleBreaks.from_formula("volume ~ 1", nile, time="year", effects="regime")
    >>> model.fit(rng=0).break_dates
    (1898,)
    """

    _one_series = True
    allowed_effects = ("entity", "regime", "twoway", "none")
    _known_dates: Any = None
    _averages_outcome = False

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        entity: Any = None,
        time: Any = None,
        missing: Missing = "drop",
        effects: Literal["entity", "regime", "twoway", "none"] = "entity",
        break_dates: Any = None,
        break_date: Any = None,
        **shared: Unpack[SharedOptions],
    ) -> None:
        self._known_dates = options.either("break_dates", break_dates, "break_date", break_date)
        asked = Specification(effects, **shared)
        panel = self._specify(endog, exog, entity, time, missing, asked)
        panel.require("MultipleBreaks", periods=3)
        panel = self._trimmed(panel, 1 + self.specification.has("entity"), "MultipleBreaks", 1)
        if self.specification.has("time") or self.absorb or self.csa:
            panel.require("A model with time effects or averages", entities=2)
        self.attach(panel)
        if not self.varying and not self.effects_break:
            raise OptionError(
                "Nothing in this model can break: it needs a regressor that is not in fixed, or "
                "effects='regime' for breaks in the mean."
            )
        if panel.shape[1] * max(len(self.varying), 1) > MOST_COLUMNS:
            raise LimitError(
                f"Periods times breaking regressors is limited to {MOST_COLUMNS:,}; here it is "
                f"{panel.shape[1]:,} x {len(self.varying)}. Aggregate over time, or list terms "
                "in fixed."
            )

    @property
    def _has_constant(self) -> bool:
        return super()._has_constant or (self.effects == "regime" and self.panel.shape[0] == 1)

    @property
    def effects_break(self) -> bool:
        return self.effects == "regime" and not self._has_constant

    def fit(
        self,
        breaks: int | None = None,
        *,
        break_dates: Any = None,
        break_date: Any = None,
        max_breaks: int = 5,
        trim: float = 0.15,
        cov_type: Literal["nonrobust", "HC", "HAC", "cluster", "driscoll-kraay"] | None = None,
        bandwidth: int | None = None,
        alpha: float = 0.05,
        compat: Literal["xtbreak"] | None = None,
        bootstrap: Literal["auto", "panel-sieve", "entity", "wild", "sieve"] | None = "auto",
        reps: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: Progress = "auto",
    ) -> MultipleBreaksResults:
        """Date and test the breaks.

        Parameters
        ----------
        breaks : int, optional
            How many breaks to date. By default, sequential tests choose.
        break_dates, break_date : label or list of labels, optional
            Known dates, each the last period of the old regime. The constructor takes them too.
        max_breaks : int
            The most breaks to consider; fewer if ``trim`` leaves no room.
        trim : float
            The shortest regime, as a share of the periods.
        cov_type : {"nonrobust", "HC", "HAC", "cluster", "driscoll-kraay"}, optional
            For the tests, the standard errors and the date intervals. Clusters are ``cluster``, or
            else entities. Left out, the statistics are "nonrobust", and the errors and intervals
            "auto".
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay"; by default ``4 (T / 100) ** (2 / 9)``.
        alpha : float
            The level of the sequential tests and of WDmax's weights.
        compat : {None, "xtbreak"}
            Compute the tests F(s+1|s) as the Stata program does, to match its numbers.
        bootstrap : {"auto", "panel-sieve", "entity", "wild", "sieve", None}
            For the headline test and each sequential step. "auto" is "entity" below 12 periods,
            else "panel-sieve".
        reps, rng, n_jobs, progress
            As in `PanelBreakTest.fit`.

        Returns
        -------
        MultipleBreaksResults
        """
        panel, engine = self.panel, Engine(reps, rng, n_jobs, progress)
        trim, alpha = options.number("trim", trim, 0, 0.5), options.number("alpha", alpha, 0, 1)
        breaks = None if breaks is None else options.whole_number("breaks", breaks)
        covariance = checks.covariance(
            self, "nonrobust" if cov_type is None else cov_type, bandwidth
        )
        options.choice("compat", compat, [None, "xtbreak"])
        plan = checks.plan(self, bootstrap, covariance.robust)
        dates = options.either("break_dates", break_dates, "break_date", break_date)
        dates = self._known_dates if dates is None else dates
        known = None if dates is None else checks.known_cuts(self, dates, breaks)

        checks.check_count(self, breaks, max_breaks, trim)
        least = checks.shortest_regime(self, trim, covariance) if known is None else 1
        cuts = np.arange(least, panel.shape[1] - least + 1) if known is None else known
        statistics = BreakStatistics(self._design(cuts), least, covariance)
        y = statistics.design.regression.y
        outcome = statistics.on(y)
        statistics.design.regression.check_residuals(outcome.y)

        if known is None:
            most, notes = checks.most_breaks(self, breaks or 0, max_breaks, trim, least, outcome)
            partitions, q = outcome.least_squares(most), statistics.restrictions
            tests = selection.unknown_dates_tests(outcome, partitions, q, trim, alpha)
            if compat is None:
                tests |= selection.sequential_tests(outcome, partitions, q, trim)
            else:
                tests |= selection.xtbreak_tests(statistics, y, partitions, trim)
                notes.append(selection.XTBREAK_NOTE)
            headline, count = f"supF({breaks})" if breaks else "UDmax", breaks
        else:
            checks.check_known(self, known, outcome)
            partitions, tests = [known[:0], known], selection.known_dates_test(outcome, known)
            headline, count, notes = "F", 1, []

        resampler = BreakResampler(plan, engine, statistics, outcome, partitions)
        pvalue = tests[headline].pvalue(resampler)
        if plan.chosen and self.varying:
            notes += feedback_note(statistics.design.regression, pvalue)
        how = "known" if known is not None else "sequential" if count is None else "given"
        count = selection.count_breaks(tests, alpha, resampler) if count is None else count
        fit = statistics.design.fit(y, partitions[count])
        checks.check_regimes(self, fit)

        at_limit = how == "sequential" and count == len(partitions) - 1
        notes += resampler.notes(robust=covariance.kind not in ("nonrobust", "HC"))
        notes += checks.power_note(self, resampler, count)
        return MultipleBreaksResults(
            self,
            tests,
            headline,
            resampler.run(tests[headline].draws),
            notes + checks.cautions(self, plan, covariance.robust, count, at_limit),
            fit=fit,
            covariance=covariance,
            partitions=[(cuts, *outcome.ssr(cuts)) for cuts in partitions],
            how=how,
            trim=trim,
            cov_given=cov_type is not None,
        )

    def grid_terms(self) -> Terms:
        varying = [self._regressor_names.index(term) for term in self.varying]
        return replace(super().grid_terms(), varying=varying, effects_break=self.effects_break)

    def _design(self, cuts: IntArray) -> BreakDesign:
        regression, k = self.regression(), len(self.varying)
        regression.check_regressors()
        return BreakDesign(regression, regression.x[:k], regression.x[k:], self.effects_break, cuts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "specification" not in state and state["_averages"]:  # formats 1 and 2 kept them by term
            rows = np.array(list(state["_averages"].values())).T
            state["_averages"] = dict(zip(state["_panel"].times.tolist(), rows, strict=True))
        super().__setstate__(state)

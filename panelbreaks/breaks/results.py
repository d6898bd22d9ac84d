"""Labels, summary and plot of `PanelBreakTest`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.breaks.statistic import BreakStatistic
from panelbreaks.core.algebra.effects import period_gram, period_scores
from panelbreaks.core.algebra.estimators import identified
from panelbreaks.core.algebra.linalg import COLLINEAR, inverse
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.covariance import auto_covariance, t_factor
from panelbreaks.core.errors import spell
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.methods import Namer, held_sentence, regression_words, sign_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PanelBreakResults(CoefficientResults, PanelTestResults):
    """The result of `PanelBreakTest`. ``params`` are the fixed-effects slopes.

    Attributes
    ----------
    break_date : label
        The known date, or where the path peaks: the last period of the old regime.
    path : Series
        The statistic at each candidate date.
    params_by_period, bse_by_period : DataFrame
        The slopes of each period alone, and their standard errors. Both are NaN where a period
        cannot identify a slope.
    params_mean_group, bse_mean_group : Series
        The mean of those slopes, and its standard error.
    """

    _title = "Test for a break in the slopes (Hidalgo and Schafgans 2017)"
    short_title = "Slope break"
    _follow_cov_type = ("bse_by_period", "bse_mean_group")
    _is_known = False

    def __init__(
        self,
        model: Any,
        statistic: BreakStatistic,
        path: FloatArray,
        law: Law,
        bootstrap: Bootstrap | None,
        notes: list[str],
        *,
        params: FloatArray,
        cov: FloatArray | None,
        resid: FloatArray,
        df_resid: int,
        tested: str,
        trim: float,
        variance: str,
        is_known: bool,
    ) -> None:
        self._is_known = is_known
        self.method, self.functional = statistic.method, statistic.functional
        self.trim, self.variance = trim, variance
        name = f"{self.functional} {'CUSUM' if self.method == 'cusum' else 'Hausman'}"
        if is_known:
            name = "Chow" if self.method == "cusum" else "Hausman"
        super().__init__(model, name, statistic.reduce(path[None])[0], law, bootstrap, notes)
        panel = self.panel
        known = {"bootstrap": cov} if variance == "bootstrap" and cov is not None else {}
        self._set_coefficients(
            panel.names, params, resid, df_resid, next(iter(known), "auto"), known
        )
        self.null_hypothesis = f"{tested[0].upper()}{tested[1:]} are the same in every period."
        self.alternative_hypothesis = "They change at some unknown date."
        self.path = pd.Series(path, index=panel.periods[statistic.dates], name=name)
        self.break_date = panel.label(statistic.dates[path.argmax()])
        if is_known:
            self.alternative_hypothesis = f"They change after {spell(self.break_date)}."

    @property
    def break_dates(self) -> tuple[Any, ...]:
        """``break_date`` as a tuple, as the other results have their dates."""
        return (self.break_date,)

    def _from_format_1(self) -> None:
        self._adopt("cluster-time" if self.variance == "cluster" else "bootstrap")

    def _by_period(self) -> Regression:
        """The regression on the slopes that may break, with the controls among its effects."""
        controls = [self.panel.names.index(name) for name in self.model.fixed]
        return self.regression().changed(controls=controls)

    def _period_regressions(self) -> tuple[FloatArray, FloatArray, BoolArray]:
        """The net regressors, each period's inverse Gram matrix, and the slopes (T, k) it has.

        Removing entity means gives a law some variation in the years before anyone has it, so a
        slope must also be identified by the period's raw regressors.
        """
        regression = self._by_period()
        gram = period_gram(x := regression.net_x)
        solved = inverse(gram)
        variation = einsum("tkk->tk", gram)
        known = identified(gram, solved) & (variation > COLLINEAR**2 * variation.sum(axis=0))
        size = einsum("knt,knt->tk", regression.x, regression.x)
        if not regression.effects.time:
            return x, solved, known & (size > 0)
        by_period = regression.changed(entity=False, trend=0, averages=(), absorbed=(), time=True)
        raw = period_gram(by_period.effects.changed(controls=None).remove_each(regression.x))
        varies = einsum("tkk->tk", raw) > COLLINEAR**2 * size
        raw *= varies[:, None] & varies[..., None]
        return x, solved, known & identified(raw, inverse(raw))

    @cached_property
    def params_by_period(self) -> pd.DataFrame:
        """The slopes of each period alone; NaN where a period cannot identify one."""
        x, solved, known = self._period_regressions()
        pooled = self.params[self.model.varying]
        slopes = pooled.to_numpy() + einsum("tab,tb->ta", solved, period_scores(x, self._errors))
        return pd.DataFrame(np.where(known, slopes, np.nan), self.panel.periods, pooled.index)

    @cached_property
    def params_mean_group(self) -> pd.Series:
        """The mean of ``params_by_period``."""
        return self.params_by_period.mean()

    @cached_property
    def bse_by_period(self) -> pd.DataFrame:
        """The standard errors of ``params_by_period``.

        A named covariance is scaled from the whole sample to each period, as the null allows.
        "auto" takes the larger of that, clustered by period, and the period's own HC3 error.
        """
        panel, auto = self.panel, self.cov_type == "auto"
        counts = panel.mask.sum(axis=0)[:, None]
        if not auto:
            errors = self.bse[self.model.varying].to_numpy()
            return self.params_by_period * 0 + np.sqrt(panel.nobs / counts) * errors
        x, solved, _ = self._period_regressions()
        scores = period_scores(x, self._errors)
        pooled = np.square(scores @ inverse(period_gram(x).sum(axis=0))).sum(axis=0)
        weights = einsum("tab,bnt->ant", solved, x)
        resid = self._errors - einsum("knt,tk->nt", weights, scores)
        resid = divide(resid, 1 - 1e-8 - einsum("knt,knt->nt", weights, x))
        own = period_scores(np.square(weights), np.square(resid))
        spare = (counts - len(x) - self.terms.time).clip(1)
        if panel.units.are_clusters:
            by_cluster = panel.units.sums(np.moveaxis(weights * resid, 0, 2))
            own = np.maximum(own, np.square(by_cluster).sum(axis=0))
            spare = spare.clip(max=panel.units.count - 1)
        errors = np.maximum(np.sqrt(own) * t_factor(spare), np.sqrt(panel.nobs / counts * pooled))
        return self.params_by_period * 0 + errors

    @cached_property
    def bse_mean_group(self) -> pd.Series:
        """The standard error of ``params_mean_group``; from the periods' spread unless "auto"."""
        spread = self.params_by_period.sem()
        if self.cov_type != "auto" or spread.isna().any():
            return spread
        regression = self._by_period()
        x, solved, known = self._period_regressions()
        weights = einsum("tab,bnt->ant", solved * (known / known.sum(axis=0))[..., None], x)
        weights = regression.effects.remove_each(weights)
        gaps = self.params_mean_group - self.params[spread.index]
        resid = self._errors - np.tensordot(gaps.to_numpy(), x, 1)
        cov = auto_covariance(regression.linear(weights, x, resid), neighbours=self._neighbours)
        return pd.Series(np.sqrt(np.diag(cov)), spread.index)

    def _settle(self) -> None:
        super()._settle()
        self.params_mean_group  # noqa: B018

    def reported_dates(self) -> tuple[Any, ...]:
        return self.break_dates

    def _facts(self) -> list[tuple[str, str]]:
        if self._is_known:
            return self._date_facts("Known date")
        return [
            ("Options", f"trim {self.trim:g}"),
            *self._date_facts("Break date"),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        return [self._coefficient_table("Fixed-effects slopes", alpha)]

    def _finding(self, rejected: bool) -> str:
        if self._is_known:
            date = spell(self.break_date)
            if rejected:
                return f"The slopes up to {date} differ from the later ones."
            return f"There is no evidence of a break after {date}."
        if rejected:
            return f"The slopes change over time; the evidence peaks at {spell(self.break_date)}."
        return "There is no evidence of a break, so the date means little."

    def _method(self, name: Namer) -> list[str]:
        kind = "CUSUM" if self.method == "cusum" else "Hausman-type"
        path = {"sup": "largest value", "mean": "mean", "exp": "exponential mean"}[self.functional]
        trimmed = (
            f", leaving out {100 * self.trim:g}% of the periods at each end" if self.trim else ""
        )
        unit = "cluster" if self.panel.cluster_counts else "entity"
        departures = {
            "entity": f"Its covariance is clustered by {unit}, and not by period as theirs is.",
            "bootstrap": "Its covariance is that of the bootstrap estimates.",
        }
        if self._is_known:
            return [
                f"We test for a break after {spell(self.break_date)} in "
                f"{regression_words(self, name)}, by the {kind} statistic of Hidalgo and Schafgans "
                "(2017) at that date alone, which makes it a form of the test of Chow (1960).",
                held_sentence(self, name, "in every period"),
                departures.get(self.variance, ""),
            ]
        return [
            f"We test for a break at an unknown date in {regression_words(self, name)}, by the "
            f"{kind} test of Hidalgo and Schafgans (2017).",
            held_sentence(self, name, "in every period"),
            f"The statistic is the {path} of its path over the candidate dates{trimmed}.",
            departures.get(self.variance, ""),
        ]

    def _draws(self) -> str:
        return sign_draws(self)

    def _outcome(self, name: Namer) -> list[str]:
        date = f"The path peaks at {spell(self.break_date)}, the last period of the old regime."
        return [date] if self.rejects and not self._is_known else []

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the path with its critical line, and the slopes of each period.

        The date is marked if the test rejects at 5%.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One Axes gets the path; further ones get the slopes.
        labels : dict, optional
            New names for terms, entities or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        panel = self.panel
        names = list(self.params_by_period.dropna(axis=1, how="all"))
        figure, axes = plotting.axes(ax, len(names), lead=True, labels=labels)
        where = pd.Series(panel.positions, index=panel.periods)
        critical = self.critical_values["5%"] if self.functional == "sup" else None
        plotting.path(axes[0], where[self.path.index], self.path, "statistic by date", critical)
        plotting.title(axes[0], f"{self.statistic_name}: {plotting.stated(self.pvalue)}")
        for each, name in zip(axes[1:], names, strict=False):
            slopes, errors = self.params_by_period[name], self.bse_by_period[name]
            plotting.band(each, where, slopes.to_numpy(), errors.to_numpy(), "slope by period")
            each.axhline(self.params[name], color=plotting.REFERENCE, label="fixed-effects slope")
            each.set_xlim(-0.5, where.iloc[-1] + 0.5)  # also where a slope starts late
            plotting.title(each, name)
        for each in axes[: len(names) + 1]:
            if self.rejects:
                label, style = f"break date: {spell(self.break_date)}", {"linestyle": ":"}
                each.axvline(where[self.break_date], color=plotting.ALERT, label=label, **style)
            plotting.time_ticks(each.xaxis, panel.periods, panel.positions)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

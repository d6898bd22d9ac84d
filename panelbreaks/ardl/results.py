"""Labels, summary and prediction of `PanelARDL`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.ardl import checks
from panelbreaks.ardl.estimators import ESTIMATORS, PooledMeanGroup
from panelbreaks.ardl.hausman import HausmanResults
from panelbreaks.ardl.history import History
from panelbreaks.ardl.inference import Inference
from panelbreaks.ardl.plots import plot_entities
from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.covariance.adjusted import ADJUSTED
from panelbreaks.core.covariance.named import bartlett_lags
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.predictor import Predictor
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Report, Table, number
from panelbreaks.core.results.estimates import EstimateResults
from panelbreaks.core.results.methods import Namer, joined, regression_words
from panelbreaks.core.results.saving import refuse_without_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {
    "pmg": (
        "the pooled mean group of Pesaran, Shin and Smith (1999), in which the entities share the "
        "long-run slopes and have their own speeds, short-run slopes and error variances"
    ),
    "mean-group": "the mean of the entities' own long-run slopes (Pesaran and Smith 1995)",
    "pooled": "dynamic fixed effects, in which the entities share all slopes and their speed",
}


class PanelARDLResults(EstimateResults):
    """The result of `PanelARDL`. ``params`` are the long-run slopes.

    Attributes
    ----------
    method : {"pmg", "mean-group", "pooled"}
    lags : dict
        The order of each variable, the outcome first.
    adjustment, adjustment_bse : float
        The coefficient on the gap from the long run, which is negative if the gap closes; its
        mean if the entities have their own.
    short_run, short_run_bse : Series
        The same for the coefficients on the changes, named like ``D(x)`` and ``L(D(y))``.
    adjustment_by_entity : Series
    short_run_by_entity : DataFrame
        With "pooled", every entity has the same values.
    params_by_entity : DataFrame
        The long-run slopes of each entity's own regression, which the mean group averages; NaN
        where it cannot identify one.
    bias, bias_share : Series
        The bias of ``params`` as half panels estimate it, and the share of such an estimate that
        the "auto" errors allow for. It is below one only for a pooled mean group without feedback.
    llf : float
        The Gaussian log likelihood.
    converged : bool
        Whether the pooled mean group reached a maximum. The other methods need no search.
    compat : str or None
    """

    _follow_cov_type = ("_dynamics_cov",)
    _time_effects: FloatArray | None = None

    def __init__(
        self,
        model: Any,
        inference: Inference,
        method: str,
        most_lags: int | None,
        compat: str | None,
        cov_type: str,
        bandwidth: int | None,
    ) -> None:
        fit, panel = inference.fit, model.panel
        terms = model.column_names[1:]
        omitted = [term for j, term in enumerate(terms) if j not in model.used_columns]
        notes = checks.model_notes(panel, omitted, model.csa_lags)
        self.converged = True
        if isinstance(fit, PooledMeanGroup):
            self.converged = bool(fit.peaks.converged[0])
            notes += checks.search_notes(fit)
        super().__init__(model, notes + checks.adjustment_notes(inference, panel.entities))
        self.method, self.compat, self.llf = method, compat, fit.llf
        self.is_mean_group, self._most_lags = method == "mean-group", most_lags
        self.lags = dict(zip(model.variables, model.orders, strict=True))
        self._set_coefficients(panel.names, fit.slopes, fit.dynamics.resid, inference.df_resid)
        self.bias = pd.Series(inference.biases[0], panel.names)
        self.bias_share = pd.Series(inference.bias_shares, panel.names)
        self.params_by_entity = pd.DataFrame(fit.own_slopes, panel.entities, panel.names)
        short, by_entity = fit.given_slopes.names[1:], fit.dynamics_by_entity
        self.adjustment = float(fit.dynamics.params[0])
        self.adjustment_by_entity = pd.Series(by_entity[:, 0], panel.entities, name="adjustment")
        self.short_run = pd.Series(fit.dynamics.params[1:], short)
        self.short_run_by_entity = pd.DataFrame(by_entity[:, 1:], panel.entities, short)
        self._time_effects = model.time_effects()
        self._use(cov_type, bandwidth)
        self.__dict__["_fresh"] = inference  # spares the covariances a second fit
        try:
            self._settle()
        finally:
            del self.__dict__["_fresh"]

    def _from_format_3(self) -> None:
        super()._from_format_3()
        self.bias_share = pd.Series(1.0, self.bias.index)

    @property
    def estimator(self) -> str:  # type: ignore[override]
        title = ESTIMATORS[self.method].title
        return f"{title}, CS-ARDL" if self.model.csa else title

    @property
    def _title(self) -> str:  # type: ignore[override]
        return f"Long-run slopes ({self.estimator})"

    def _inference(self) -> Inference:
        if self._resid is None:
            refuse_without_data()
        return vars(self).get("_fresh") or self.model.estimate(self.method, self._neighbours)

    def _cov_types(self) -> list[str]:
        kinds = [kind for kind in super()._cov_types() if kind not in ADJUSTED]
        return kinds if self.is_mean_group else [k for k in kinds if k != "nonparametric"]

    @property
    def _bartlett_lags(self) -> int:
        return bartlett_lags(self.cov_type, self._lags, self.n_periods)

    def _covariance(self) -> CovarianceEstimate:
        inference = self._inference()
        if self.cov_type == "auto":
            return inference.auto
        return CovarianceEstimate(inference.covariance(self.cov_type, self._bartlett_lags))

    @cached_property
    def _dynamics_cov(self) -> FloatArray:
        return self._inference().dynamics_covariance(self.cov_type, self._bartlett_lags)

    @property
    def cov_description(self) -> str:
        if self.cov_type == "auto":
            shocks = "common or regional shocks" if self._neighbours else "common shocks"
            return f"robust to {shocks} and heteroskedasticity, and widened for the bias"
        if self.cov_type == "nonrobust" and self.method == "pmg":
            return "from the likelihood's information matrix"
        return super().cov_description

    @property
    def _dynamics_bse(self) -> FloatArray:
        variances = np.diag(self._dynamics_cov)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def adjustment_bse(self) -> float:
        """The standard error of ``adjustment``."""
        return float(self._dynamics_bse[0])

    @property
    def short_run_bse(self) -> pd.Series:
        """The standard errors of ``short_run``."""
        return pd.Series(self._dynamics_bse[1:], self.short_run.index)

    def hausman(self) -> HausmanResults:
        """Test whether these long-run slopes differ from the mean group's.

        On a mean-group result it tests the pooled mean group. Both are fitted with this result's
        lags, on the entities that the mean group can use. The covariance allows for bias and
        common shocks, unless this result has the published standard errors: then it is the
        textbook one, or Stata's with ``compat="xtpmg"``.

        Returns
        -------
        HausmanResults
        """
        if self._resid is None:
            refuse_without_data()
        model, variance = self.model, "paired"
        if self.method == "pooled":
            model = model.with_orders(model.orders, by_entity=True)
        if self.cov_type in ("nonrobust", "nonparametric"):
            variance = self.compat or "classical"
        method = "pooled" if self.method == "pooled" else "pmg"
        return HausmanResults(model, method, variance, self._neighbours)

    def _own_regressors(self) -> list[FloatArray]:
        """The columns on which each entity has its own slope, for `cd_test`."""
        if self.method == "pooled":
            return []
        fit = self._inference().fit
        return list((fit.regression if self.is_mean_group else fit.given_slopes).panel.x)

    def _explained(self) -> FloatArray:
        """The lagged outcome, and the change that the gap and the short-run terms bring."""
        fit = self._inference().fit
        coefficients = np.nan_to_num(fit.dynamics_by_entity)
        return fit.regression.x[0] + einsum("np,pnt->nt", coefficients, fit.given_slopes.x)

    def _fitted_terms(self) -> Predictor:
        if self._predictor is None:
            regression = self.model.error_correction()
            common = None
            if self.method == "pooled":
                levels = self.adjustment * np.r_[1, -self.params]
                common = np.r_[levels, self.short_run]
            fitted = regression.panel.y - self.panel.unscaled(self._errors)
            self._predictor = Predictor(regression, common, fitted)
        return self._predictor

    def predict(
        self, exog: Any = None, transform: bool = True, *, entity: Any = None, time: Any = None
    ) -> pd.Series:
        """The fitted values, or each row's outcome as predicted one period ahead.

        Parameters
        ----------
        exog : DataFrame, optional
            Rows with the entity, the time, the regressors and the earlier outcomes. The
            prediction is NaN where a lag is missing, or the fit has not seen the entity.
        transform : bool
            Only True: the lags need each row's entity and period, not a design matrix.
        entity, time : str or array, optional
            The keys of the new rows, if they are not named as in the fit.
        """
        if exog is None or not options.flag("transform", transform):
            return super().predict(exog, transform)
        history, rows = History.of_frame(self.panel, self.model.short_run, exog, entity, time)
        columns = history.columns(self.model.orders, rows.entity, rows.times)[1:]
        shared = np.zeros((1 + len(self.model.used_columns), 1))
        if self._time_effects is not None:
            shared = np.where(rows.period >= 0, self._time_effects[:, rows.period], np.nan)
        net = columns[self.model.used_columns] - shared[1:]
        change = shared[0] + self._fitted_terms()(replace(rows, x=net.T))
        return pd.Series(np.where(rows.entity >= 0, columns[0] + change, np.nan), rows.index)

    @property
    def _orders_words(self) -> str:
        return checks.describe_orders(self.model.orders)

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        lags = self._orders_words
        if self._most_lags is not None:
            lags += f", chosen by corrected AIC from at most {self._most_lags}"
        facts = [Fact("Lags", lags, self._orders_words)]
        if count := self._averaged_count():
            facts.append(Fact("Mean over", f"{count} of {self.n_entities:,} entities"))
        adjustment = Fact("Adjustment", "", f"{self.adjustment:.3f} ({self.adjustment_bse:.3f})")
        return [*facts, adjustment, Fact("Log likelihood", f"{self.llf:.3f}", f"{self.llf:.1f}")]

    def _averaged_count(self) -> str:
        counts = self.params_by_entity.count()
        if not self.is_mean_group or (counts == self.n_entities).all():
            return ""
        return " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))

    def short_run_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The adjustment and the short-run coefficients, in the columns of `summary_frame`."""
        alpha = options.number("alpha", alpha, 0, 1)
        coef, errors = np.r_[self.adjustment, self.short_run], self._dynamics_bse
        reach = stats.norm.isf(alpha / 2) * errors
        columns = {
            "coef": coef,
            "std_err": errors,
            "statistic": coef / errors,
            "pvalue": 2 * stats.norm.sf(np.abs(coef / errors)),
            "lower": coef - reach,
            "upper": coef + reach,
        }
        return pd.DataFrame(columns, pd.Index(["adjustment", *self.short_run.index], name="term"))

    def summary(self, alpha: float = 0.05) -> Report:
        """The long-run and the short-run estimates, with intervals at level ``alpha``."""
        rows = [
            [str(term), number(coef), number(error), f"{p:.3f}", number(low), number(high)]
            for term, (coef, error, _, p, low, high) in self.short_run_frame(alpha).iterrows()
        ]
        header = ["", "coef", "std err", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        title = "Short run" if self.method == "pooled" else "Short run, means over the entities"
        tables = [
            Table(self._head()),
            self._coefficient_table("Long run", alpha),
            Table(rows, header, title),
        ]
        notes = list(self.notes)
        if self.cov_type != "auto":
            text = (
                "These standard errors ignore the bias of a short panel, and their intervals "
                "often miss. The default, cov_type='auto', allows for it."
            )
            notes.append(note("errors-ignore-bias", text))
        return Report(self._title, tables, notes=notes)

    def _method(self, name: Namer) -> Sequence[str]:
        lags = f"The model is an {self._orders_words} in error-correction form"
        if self._most_lags is not None:
            lags += (
                f", whose orders, at most {self._most_lags}, minimise the sum of the entities' "
                "corrected AIC (Hurvich and Tsai 1989)"
            )
        sentences = [
            f"We estimate the long-run slopes in {regression_words(self, name)}, by "
            f"{_METHODS[self.method]}.",
            f"{lags}.",
        ]
        if short := joined([name(term) for term in self.model.short_run]):
            sentences.append(f"The short run also holds {short}.")
        if self._time_effects is not None:
            sentences.append("The time effects are removed from each variable beforehand.")
        return sentences

    def _outcome(self, name: Namer) -> list[str]:
        sentences = []
        if self.cov_type == "auto":
            sentences.append(
                "We estimate that bias from the earlier and later part of each entity's series "
                "(Dhaene and Jochmans 2015), and add its square to the variance; the slopes "
                "themselves are not corrected. This allowance is the library's own."
            )
            if (share := self.bias_share.max()) < 1:
                sentences.append(
                    "As the regressors show little response to earlier errors, the estimate "
                    f"overstates the bias, and we allow for at most {share:.0%} of it."
                )
        mean = "" if self.method == "pooled" else "mean "
        speed = f"{self.adjustment:.3f} (standard error {self.adjustment_bse:.3f})"
        return [*sentences, f"The {mean}coefficient of adjustment is {speed}."]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw each long-run slope among the entities' own, and then their speeds of adjustment.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
        labels : dict, optional
            New names for terms or entities, such as ``{"log_ck": "Capital"}``.
        """
        return plot_entities(self, ax, labels)

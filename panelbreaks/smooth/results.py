"""Labels, summary and plot of `SmoothChangeTest`."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.covariance.named import Linear
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.records.description import ModelDescription
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.methods import (
    Namer,
    held_sentence,
    regression_words,
    sign_draws,
    stated,
)
from panelbreaks.distributions.normal import Normal
from panelbreaks.smooth import bands
from panelbreaks.smooth.inference import PathEstimates
from panelbreaks.smooth.regressors import Regressors
from panelbreaks.smooth.statistic import Intercept
from panelbreaks.smooth.windows import KERNELS, Windows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SmoothChangeResults(CoefficientResults, PanelTestResults):
    """The result of `SmoothChangeTest`.

    ``params`` are the null model's: the LSDV intercept and slopes for ``test="all"``, and the
    profile slopes for ``test="slopes"``. Where the effects absorb the intercept, they are the
    regression's own slopes for both.

    Attributes
    ----------
    params_by_period, bse_by_period : DataFrame
        The local linear paths and their pointwise standard errors: of ``Intercept``, unless it is
        absorbed, and of the terms that are not ``fixed``.
    test : {"all", "slopes"}
        What was tested.
    bandwidth : float
    feedback_pvalue : float or None
        Of the test for feedback, if ``feedback="auto"`` ran it.
    corrected : {None, "p-value", "paths"}
        What allows for feedback: nothing, the p-value, or the paths and the statistic too.
    """

    _title = "Test for smooth change in the coefficients (Chen and Huang)"
    short_title = "Smooth change"
    _follow_cov_type = ("bse_by_period",)
    _cross_validated = False
    corrected: str | None = None
    feedback_pvalue: float | None = None

    def __init__(
        self,
        model: Any,
        statistic: float,
        bootstrap: Bootstrap | None,
        notes: list[str],
        found: PathEstimates,
        *,
        intercept: Intercept,
        df_resid: int,
        kernel: str,
        cross_validated: bool,
        corrected: str | None,
        feedback_pvalue: float | None,
    ) -> None:
        test = "all" if intercept == "constant" else "slopes"
        name = "H" if test == "all" else "H1"
        super().__init__(model, name, statistic, Normal("upper"), bootstrap, notes)
        panel = self.panel
        self._set_coefficients(found.names, found.params, found.resid, df_resid)
        self.test, self.kernel, self.bandwidth = test, kernel, found.bandwidth
        self._cross_validated = cross_validated
        self.corrected, self.feedback_pvalue = corrected, feedback_pvalue
        self.null_hypothesis = "The intercept and the slopes are constant over time."
        self.alternative_hypothesis = "They change, smoothly or abruptly."
        oversized = "The normal approximation rejects a true null far too often (20-30% at N=T=20)"
        if bootstrap is None:
            self.notes.append(caution("asymptotic-p-value", f"{oversized}: run the bootstrap."))
        else:
            text = f"{oversized}; rely on the bootstrap p-value."
            self.notes.append(note("normal-approximation", text))
        if test == "slopes":
            self.null_hypothesis = "The slopes are constant; the intercept may follow a trend."
            self.alternative_hypothesis = "The slopes change, smoothly or abruptly."
        if intercept == "trend":
            self.notes.append(
                note(
                    "depends-on-origin",
                    "H1 depends on the regressors' origin: adding a constant changes it.",
                )
            )
        if corrected == "p-value":
            self.notes.append(
                note(
                    "feedback-corrected",
                    "A regressor seems not to be strictly exogenous (test of the leads: "
                    f"{stated(feedback_pvalue or 0.0)}), which biases {name} and the paths. The "
                    "p-value is that of the corrected test, and the critical values are moved to "
                    "match. For the corrected paths, use feedback=True.",
                    pvalue=feedback_pvalue,
                )
            )
        columns = ["Intercept", *model.varying]
        paths, errors = (
            pd.DataFrame(each, panel.periods, columns) for each in (found.paths, found.path_errors)
        )
        if intercept == "absorbed":
            self.null_hypothesis = "The slopes are constant over time."
            self.notes.append(
                note(
                    "intercept-absorbed",
                    "The effects absorb any path of the intercept, so only the slopes are tested.",
                )
            )
            paths, errors = paths.iloc[:, 1:], errors.iloc[:, 1:]
        self.params_by_period, self._plain_bse_by_period = paths, errors

    def _from_format_1(self) -> None:
        self._adopt("cluster-time")
        self._plain_bse_by_period = self.bse_by_period

    @property
    def _profiled(self) -> bool:
        """Whether the null model has a smooth common trend besides the regression's terms."""
        return self.test == "slopes" and "Intercept" in self.params_by_period

    @property
    def terms(self) -> Terms:
        """For predictions; a smooth trend is a value for each period."""
        terms = self.model.grid_terms()
        return replace(terms, time=True) if self._profiled else terms

    @property
    def _common_slopes(self) -> FloatArray:
        return self.params.to_numpy()[-len(self.panel.names) :]

    def _windows(self, regression: Regression) -> Windows:
        positions = self.panel.positions
        return Windows(regression.effects, positions, self.bandwidth, KERNELS[self.kernel])

    def linear(self) -> Linear:
        regression = self.model.regression()
        if self._profiled:
            return bands.profile(regression, self._windows(regression), self._errors)
        slopes = regression.least_squares(self._errors)
        if self.test == "slopes":
            return slopes
        return bands.with_intercept(regression, self._windows(regression), slopes)

    def _covariance(self) -> CovarianceEstimate | FloatArray:
        if self.cov_type == "auto" and self.test == "all":
            regression = self.model.regression()
            slopes = regression.least_squares(self._errors)
            return bands.lsdv_covariance(
                regression, self._windows(regression), slopes, self._neighbours
            )
        return super()._covariance()

    def _bands(self) -> bands.Bands:
        regression = self.model.regression()
        data = Regressors.of(regression, self.model._varying_columns)
        if self.corrected == "paths":
            data = data.with_feedback(regression)
        return bands.Bands(regression, data, self._windows(regression))

    @cached_property
    def bse_by_period(self) -> pd.DataFrame:
        """Pointwise standard errors of the paths: "auto", or else the paper's, which do not allow
        for serial correlation."""
        paths, columns = self.params_by_period, ["Intercept", *self.model.varying]
        variance = np.square(self._plain_bse_by_period.reindex(columns=columns).to_numpy())
        found, k = self._bands(), len(self.panel.names)
        filled = paths.fillna(self.params).reindex(columns=columns, fill_value=0.0)
        resid = found.resid(self._common_slopes, filled.to_numpy())
        if self.cov_type == "auto":
            variance = found.variance(resid, variance)
        cov = self.coefficients.covariance.widened()[-k:, -k:]
        variance = (variance + found.through_fixed(cov)) * found.widening(resid)
        errors = pd.DataFrame(np.sqrt(variance), paths.index, columns)
        return errors[paths.columns].where(paths.notna())

    def _facts(self) -> list[tuple[str, str]]:
        reach = self.bandwidth * (self.panel.positions[-1] + 1)
        window = (
            f"{self.kernel} kernel, bandwidth {self.bandwidth:.3f} ({reach:.1f} periods each side)"
        )
        return [("Window", window)]

    def _tables(self, alpha: float) -> list[Table]:
        estimator = "Profile" if self._profiled else "LSDV"
        title = f"{estimator} estimates under the null"
        rows = [
            [name, *map(number, (path.iloc[0], path.iloc[-1], path.min(), path.max()))]
            for name, path in self.params_by_period.items()
        ]
        paths = Table(rows, ["", "first", "last", "lowest", "highest"], "Coefficient paths")
        return [self._coefficient_table(title, alpha), paths]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "There is no evidence of drift."
        if self.test == "all":
            return "The coefficients change over time; test='slopes' tells if it is only the trend."
        beyond = ", beyond a common trend" if self._profiled else ""
        return f"The slopes change over time{beyond}; plot() shows how."

    @property
    def description(self) -> ModelDescription:
        """The model as it was asked for. In ``terms`` the smooth trend stands as time effects."""
        return replace(super().description, effects=self.model.grid_terms().key_effects)

    def _method(self, name: Namer) -> list[str]:
        tested = "the intercept and the slopes" if self.test == "all" else "the slopes"
        trend = ", which allows a smooth common trend" if self._profiled else ""
        sentences = [
            f"We test for smooth change in {tested} of {regression_words(self, name)}, by the "
            f"{self.statistic_name} test of Chen and Huang (2018){trend}.",
            held_sentence(self, name, "in every period"),
            "It compares constant coefficients with local linear ones, estimated with the "
            f"{self.kernel.replace('epan', 'Epan')} kernel and a bandwidth of {self.bandwidth:.3f} "
            f"of the sample{', chosen by cross-validation' if self._cross_validated else ''}.",
        ]
        if self.corrected == "p-value":
            sentences.append(
                "A test of the regressors' leads (Wooldridge 2010) finds that they are not "
                f"strictly exogenous ({stated(self.feedback_pvalue or 0.0)})."
            )
        if self.corrected:
            what = (
                "p-value rests" if self.corrected == "p-value" else "paths and the statistic rest"
            )
            sentences.append(
                f"Unlike theirs, our {what} on local estimates whose entity effects are fitted "
                "over the whole sample, and from which we remove the bias due to feedback from "
                "errors to later regressors."
            )
        return sentences

    def _draws(self) -> str:
        own = {
            "iid": "Each replication resamples the local residuals one by one.",
            "period": "Each replication resamples whole periods of the local residuals.",
        }
        return own.get(self.bootstrap or "") or sign_draws(self)

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw each coefficient's path with its pointwise 95% band, and the constant estimate.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One for each regressor and then the intercept; a single Axes gets the first.
        labels : dict, optional
            New names for terms or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        panel = self.panel
        names = sorted(self.params_by_period, key=lambda name: name == "Intercept")
        figure, axes = plotting.axes(ax, len(names), labels=labels)
        for each, name in zip(axes, names, strict=False):
            path, errors = self.params_by_period[name], self.bse_by_period[name]
            plotting.band(
                each, panel.positions, path.to_numpy(), errors.to_numpy(), "local estimate"
            )
            if name in self.params:
                style = {"color": plotting.ALERT, "linestyle": "--"}
                each.axhline(self.params[name], label="constant estimate", **style)
            plotting.title(each, name)
            plotting.time_ticks(each.xaxis, panel.periods, panel.positions)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

"""Labels, summary and plot of `PanelQuantiles`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.covariance import CovarianceEstimate
from panelbreaks.core.errors import OptionError
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import find_note, note
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.estimates import by_part
from panelbreaks.core.results.methods import (
    Namer,
    errors_sentence,
    held_sentence,
    regression_words,
    sign_draws,
)
from panelbreaks.quantiles.moments import LocationScale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COV_TYPES = ["auto", "HC", "HAC", "cluster", "cluster-time", "twoway", "driscoll-kraay"]


class PanelQuantilesResults(CoefficientResults, PanelTestResults):
    """The result of `PanelQuantiles`.

    ``statistic`` is the Wald test that no regressor moves the scale, so that the slopes are equal
    at all quantiles. ``params`` holds each quantile's slopes, named like ``x:q25``. ``resid``,
    ``fittedvalues`` and ``predict`` are those of the location, which is the conditional mean.

    Attributes
    ----------
    params_by_quantile, bse_by_quantile : DataFrame
        A row for each quantile, and a column for each term.
    location, scale, bse_location, bse_scale : Series
        The slopes of the mean and of the mean absolute deviation, and their standard errors.
    error_quantiles : Series
        The quantiles of the standardised residuals. A slope is ``location`` plus one of them times
        ``scale``.
    attenuation : Series
        The estimated share by which the uncorrected ``scale`` is too small.
    n_nonpositive_scale : int
        The rows whose fitted scale is zero or below.
    """

    _title = "Quantile regression by moments (Machado and Santos Silva 2019)"
    short_title = "Quantile slopes"
    estimator = "Quantiles by moments"
    null_hypothesis = "The slopes are the same at all quantiles."
    alternative_hypothesis = "Some regressor moves the scale of the outcome."
    _fewest_periods = 3

    def __init__(
        self,
        model: Any,
        fit: LocationScale,
        statistic: float,
        law: Law,
        bootstrap: Bootstrap | None,
        notes: list[str],
        correct_bias: bool,
        covariance: tuple[str, int | None],
    ) -> None:
        super().__init__(model, "Wald", statistic, law, bootstrap, notes)
        terms, levels = fit.regression.names, pd.Index(fit.levels, name="quantile")
        self.correct_bias, self.n_nonpositive_scale = correct_bias, fit.n_nonpositive
        self.attenuation = pd.Series(fit.attenuation(), model.varying)
        self.location = pd.Series(fit.location.params, terms, name="location")
        self.scale = pd.Series(fit.scale_slopes * self._stretch, model.varying, name="scale")
        self.error_quantiles = pd.Series(fit.quantiles, levels)
        self.params_by_quantile = pd.DataFrame(fit.slopes(self._stretch), levels, terms)
        names = [term + suffix for suffix in self.part_suffixes for term in terms]
        slopes = self.params_by_quantile.to_numpy().ravel()
        self._set_coefficients(names, slopes, fit.location.resid, fit.location.df)
        self._use(*covariance)
        self.__dict__["_fresh"] = fit  # spares the covariance a second fit
        try:
            self.coefficients  # noqa: B018
        finally:
            del self.__dict__["_fresh"]

    @property
    def _stretch(self) -> FloatArray:
        return 1 / (1 - self.attenuation.to_numpy() * self.correct_bias)

    @property
    def part_suffixes(self) -> dict[str, str]:
        """What follows a term in the names of ``params``, and that quantile in words."""
        levels = self.error_quantiles.index
        return {f":q{100 * level:.7g}": f"quantile {level:.7g}" for level in levels}

    def table_parts(self) -> dict[str, dict[str, str]]:
        """A column of `regression_table` for each quantile."""
        return {words: {} for words in self.part_suffixes.values()}

    def _moments(self) -> LocationScale:
        levels = self.error_quantiles.index.to_numpy()
        return vars(self).get("_fresh") or LocationScale(self.regression(), len(self.scale), levels)

    def linear(self) -> Linear:
        """Not available: the slopes at a quantile are not weights on one error."""
        raise OptionError("This needs a linear estimator, which quantile slopes are not.")

    def _cov_types(self) -> list[str]:
        return _COV_TYPES

    def _covariance(self) -> CovarianceEstimate:
        """That of ``params``; also sets the errors of the location and of the scale."""
        fit, p, k = self._moments(), len(self.location), len(self.scale)
        stale = [find_note(self.notes, code) for code in ("scale-bias", "common-shocks")]
        self.notes = [each for each in self.notes if each not in stale]
        if self.cov_type == "auto":
            joint = fit.auto_covariance(self._neighbours)
        else:
            joint = self._covariance_of(fit.influences())
        self.bse_location = pd.Series(joint.errors[:p], self.location.index)
        self.bse_scale = pd.Series(joint.errors[p : p + k] * self._stretch, self.scale.index)
        found = joint.transformed(fit.gradient(self._stretch))
        if self.cov_type != "auto":
            return found
        location = fit.linears[0]
        own = location.units.sums(location.scores.sum(axis=2).T)
        if (np.diag(joint.matrix)[:p] > _SHOCKED * np.square(own).sum(axis=0)).any():
            text = (
                "Shocks that entities share make these errors much larger than clustered ones. The "
                "intervals are then conservative: they miss less often than their level says."
            )
            self.notes.append(note("common-shocks", text))
        corrected = fit.slopes(1 / (1 - self.attenuation.to_numpy())).ravel()
        bias = self.params.to_numpy() - corrected
        if (np.square(bias) > np.diag(found.matrix)).any():
            text = (
                "The panel is short for its width: most of some interval allows for the bias by "
                "which entity effects pull the quantiles' slopes together. Use correct_bias=True."
            )
            self.notes.append(note("scale-bias", text))
        return found.plus(np.outer(bias, bias))

    @property
    def bse_by_quantile(self) -> pd.DataFrame:
        """The standard errors of ``params_by_quantile``."""
        return by_part(self.bse, self.error_quantiles.index, list(self.location.index))

    @property
    def fitted_quantiles(self) -> pd.DataFrame:
        """Each row's fitted quantiles of the outcome, on the caller's index, with the uncorrected
        scale; None after `remove_data`."""
        if self._resid is None:
            return None
        scale, mean = self.panel.unscaled(self._moments().fitted_scale), self._fitted
        fitted = {
            tau: self.panel.to_rows(mean + q * scale) for tau, q in self.error_quantiles.items()
        }
        return pd.DataFrame(fitted).rename_axis(columns="quantile")

    @property
    def _common_slopes(self) -> FloatArray:
        return self.location.to_numpy()

    def _term_of_each(self) -> list[str]:
        terms = [self.panel.column(name).term for name in self.location.index]
        return terms * len(self.error_quantiles)

    def _facts(self) -> list[Fact]:
        corrected = "yes" if self.correct_bias else ""
        return [Fact("Bias-corrected", corrected, corrected)]

    def _tables(self, alpha: float) -> list[Table]:
        columns = self.location, self.bse_location, self.scale, self.bse_scale
        rows = [
            [term, *(number(each[term]) if term in each else "" for each in columns)]
            for term in self.location.index
        ]
        header = ["", "location", "std err", "scale", "std err"]
        return [Table(rows, header), self._coefficient_table("Slopes by quantile", alpha)]

    def _finding(self, rejected: bool) -> str:
        if rejected:
            return "The slopes differ between low and high outcomes."
        return "There is no evidence that the slopes differ from those of the mean."

    def _method(self, name: Namer) -> list[str]:
        return [
            f"We estimate the quantiles of {regression_words(self, name)}, by the method of "
            "moments of Machado and Santos Silva (2019).",
            held_sentence(self, name, "at every quantile"),
            "The scale slopes are corrected for their bias of order 1/T, by a formula that is the "
            "package's own." * self.correct_bias,
            "The test is a Wald test that no regressor moves the scale.",
        ]

    def _draws(self) -> str:
        return (
            f"{sign_draws(self)} It is applied to the absolute residuals, in a scheme that is the "
            "package's own."
        )

    def _outcome(self, name: Namer) -> list[str]:
        allows = self.cov_type == "auto" and not self.correct_bias and self.attenuation.any()
        bias = (
            "They also allow for the scale slopes' bias of order 1/T, by the package's own formula."
        )
        return [errors_sentence(self, name), bias if allows else ""]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw each slope over the quantiles, with its pointwise 95% band.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One for each term; the first terms are drawn.
        labels : dict, optional
            New names for terms, such as ``{"log_ck": "Capital"}``.
        """
        terms = [term for term in self.scale.index if term in self.panel.names]
        figure, axes = plotting.axes(ax, len(terms), labels=labels)
        levels, limits = self.error_quantiles.index, self.conf_int()
        reach = by_part((limits[1] - limits[0]) / 2, levels, list(self.location.index))
        for each, term in zip(axes, terms, strict=False):
            slopes = self.params_by_quantile[term].to_numpy()
            plotting.band(each, levels, slopes, reach[term].to_numpy() / 1.96, "slope by quantile")
            each.errorbar(
                levels, slopes, reach[term], fmt="o", color=plotting.ESTIMATE, lw=0.6, ms=3
            )
            each.axhline(self.location[term], color=plotting.REFERENCE, ls="--", label="mean slope")
            each.set(xlabel="quantile", xlim=(0, 1))
            plotting.title(each, term)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure


#: The default variance is this many times the clustered one where entities share shocks.
_SHOCKED = 4.0

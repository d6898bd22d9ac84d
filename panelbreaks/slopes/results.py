"""Labels, summary and plot of `SlopeHeterogeneity`."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import EntityFits
from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.covariance import CovarianceEstimate, entity_errors
from panelbreaks.core.covariance.named import Linear, pooled_spread_covariance
from panelbreaks.core.errors import listing
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.methods import (
    Namer,
    held_sentence,
    joined,
    regression_words,
    sign_draws,
)
from panelbreaks.distributions.normal import Normal
from panelbreaks.slopes.hac import Hac
from panelbreaks.slopes.meangroup import MeanGroupResults
from panelbreaks.slopes.statistic import Dispersion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 200
_KERNELS = {"qs": "quadratic spectral", "bartlett": "Bartlett", "truncated": "truncated"}


class SlopeHeterogeneityResults(CoefficientResults, PanelTestResults):
    """The result of `SlopeHeterogeneity`. ``params`` are the weighted pooled slopes.

    The asymptotic p-values are two-sided, as in Stata; the bootstrap's is upper-tailed.

    Attributes
    ----------
    statistic_adj, pvalue_adj : float
        The small-sample adjusted delta and its asymptotic p-value. Its bootstrap p-value is
        the same as delta's.
    bandwidth : float or None
        The mean HAC bandwidth over entities.
    whitening : float or None
        The autocorrelation by which ``whiten=True`` quasi-differenced the regression. ``statistic``
        and ``contributions`` come from that regression, all coefficients from the model as written.
    params_by_entity, bse_by_entity : DataFrame
        Each entity's own tested slopes, and their standard errors; NaN where it has none.
    contributions : Series
        Each entity's distance d_i from the pooled slopes: about chi-squared with one degree
        of freedom per tested slope, under the null and the test's assumptions.
    """

    _title = "Test for slope heterogeneity (Pesaran and Yamagata 2008)"
    short_title = "Slope heterogeneity"
    estimator = "Weighted pooled"
    _follow_cov_type = ("bse_by_entity",)
    #: Each entity's HAC covariance of its scores, by which the HAC test weights it.
    _long_run: FloatArray | None = None
    whitening: float | None = None
    #: Whether the HAC steps were Stata's. Formats 1 and 2 did not record it.
    _compat = False

    def __init__(
        self,
        model: Any,
        observed: Dispersion,
        bootstrap: Bootstrap | None,
        notes: list[str],
        *,
        adjustment: float,
        hac: Hac | None,
        params: FloatArray,
        resid: FloatArray,
        df_resid: int,
        entity_params: FloatArray,
        entity_cov: FloatArray,
        cov_given: bool = True,
        whitening: float | None = None,
    ) -> None:
        name, law = "delta" if hac is None else "HAC delta", Normal("both")
        name = name if whitening is None else f"whitened {name}"
        self.whitening = whitening
        super().__init__(model, name, observed.delta[0], law, bootstrap, notes)
        entities = self.panel.entities
        names = [self.panel.names[j] for j in model._tested]
        kind = "nonrobust" if hac is None else "HAC"
        known = {kind: inverse(observed.precision[0])}
        self._set_coefficients(names, params, resid, df_resid, kind if cov_given else "auto", known)
        which = f" of {listing(names, 8)}" if model.partial else ""
        self.null_hypothesis = f"The slopes{which} are the same for every entity."
        self.alternative_hypothesis = "They differ for some entities."
        self.statistic_adj = self.statistic * adjustment
        self.pvalue_adj = law.pvalue(self.statistic_adj)
        self.kernel = None if hac is None else hac.kernel
        self.prewhiten = hac is not None and hac.prewhiten
        self._compat = hac is not None and hac.compat
        long_run = observed.long_run
        self.bandwidth = None if long_run is None else float(long_run.bandwidth.mean())
        self._long_run = None if long_run is None else long_run.cov[0]
        if self.regression().effects.shared:  # demeaning by period would give the controls a slope
            has_slope = self.regression().entity_fits().identified
            entity_params = np.where(has_slope, entity_params, np.nan)
        self.params_by_entity = pd.DataFrame(entity_params, entities, names)
        errors = np.sqrt(einsum("nkk->nk", entity_cov).clip(0)) + 0 * entity_params
        self._plain_bse_by_entity = pd.DataFrame(errors, entities, names)
        self.contributions = pd.Series(observed.distances[0], entities, name="contribution")

    def _from_format_1(self) -> None:
        self._adopt(self.cov_type)
        self._plain_bse_by_entity = self.bse_by_entity

    @property
    def terms(self) -> Terms:
        return replace(
            self.model.grid_terms(), own=self.model._partialled, controls=self.model._controls
        )

    def _cov_types(self) -> list[str]:
        if self.kernel is not None and self._long_run is None:  # format 1 has no HAC weights
            return ["HAC"]
        return [*super()._cov_types(), "nonparametric"]

    def _weighted(self) -> tuple[Linear, FloatArray]:
        """The weighted estimator with its weights taken as known, and how they pass on the error
        (p, p) of the fixed-effects slopes, from whose residuals they come."""
        panel, regression = self.panel, self.regression()
        plain = regression.least_squares(self._errors)
        x, each = plain.x, plain.x.swapaxes(0, 1)
        first = self._errors - np.tensordot(np.tensordot(plain.weights, self._errors, 2), x, 1)
        if self._long_run is None:
            squares = einsum("nt,nt->n", first, first)
            precision = divide(panel.mask.sum(axis=1) - regression.effects.entity_rank, squares)
            z = x * precision[:, None]
            scores = einsum("pnt,nt->pn", x, first)
            passed = 2 * (scores * divide(precision, squares)) @ scores.T
        else:
            z = (each @ each.swapaxes(1, 2) @ inverse(self._long_run) @ each).swapaxes(0, 1)
            passed = np.zeros((len(x), len(x)))
        bread = inverse(np.tensordot(z, x, ((1, 2), (1, 2))))
        weights = np.tensordot(bread, regression.effects.remove_each(z), 1)
        passed = bread @ passed
        if self.cov_type == "auto":
            weights += np.tensordot(passed, plain.weights, 1)
            weights = np.tensordot(np.linalg.inv(np.eye(len(x)) + passed), weights, 1)
        return replace(plain, weights=weights, lost_controls=bool(self.dropped_entities)), passed

    def linear(self) -> Linear:
        return self._weighted()[0]

    def _covariance(self) -> CovarianceEstimate | FloatArray:
        if self.cov_type == "nonparametric":
            return pooled_spread_covariance(self.linear(), self.params_by_entity.to_numpy())
        if self.cov_type != "auto":
            return super()._covariance()
        linear, passed = self._weighted()
        gain = np.eye(len(passed)) + passed
        return self._covariance_of(linear).transformed(gain)

    @cached_property
    def bse_by_entity(self) -> pd.DataFrame:
        """The standard errors of ``params_by_entity``: "auto", or else the test's own kind."""
        if self.cov_type != "auto":
            return self._plain_bse_by_entity
        panel, regression = self.panel, self.regression()
        x, outcome = regression.net_x, self._errors
        fits = EntityFits(regression.effects.entity_terms(), x)
        errors = entity_errors(fits, fits.resid(outcome, fits.slopes(outcome)), panel.positions)
        return self.params_by_entity * 0 + errors

    def mean_group(self) -> MeanGroupResults:
        """The mean of the entities' slopes, for every regressor; with ``csa``, CCE-MG."""
        return MeanGroupResults(self.model)

    def _facts(self) -> list[tuple[str, str]]:
        model = self.model
        partialled = ["constant", *model.partial] if self.terms.entity else list(model.partial)
        facts = [("Partialled", ", ".join(partialled) or "nothing")]
        if self.bandwidth is not None:
            settings = f"{self.kernel} kernel, mean bandwidth {self.bandwidth:.3g}"
            facts.append(("HAC", f"{settings}, prewhitened" if self.prewhiten else settings))
        adjusted = f"{number(self.statistic_adj)}, asymptotic p {probability(self.pvalue_adj)}"
        shares = self.contributions.nlargest(5) / self.contributions.sum()
        drivers = ", ".join(f"{entity} ({share:.0%})" for entity, share in shares.items())
        return [
            *facts,
            ("Adj. delta", adjusted),
            ("Largest shares", f"of the dispersion behind delta: {drivers}"),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        return [self._coefficient_table("Weighted pooled slopes, valid under the null", alpha)]

    def _finding(self, rejected: bool) -> str:
        if rejected and self.statistic < 0 and self.bootstrap is None:
            return (
                "But delta is negative: the slopes are closer than chance would make them, "
                "which is no evidence that they differ."
            )
        if rejected:
            return "The slopes differ across entities: see mean_group() and params_by_entity."
        return "There is no evidence against pooling the entities."

    def _method(self, name: Namer) -> list[str]:
        model, source = self.model, "the delta test of Pesaran and Yamagata (2008)"
        if self.kernel is not None:
            source = "the HAC delta test of Blomquist and Westerlund (2013)"
        sentences = [
            f"We test whether the entities share their slopes in {regression_words(self, name)}, "
            f"by {source}, with the conventions of Bersvendsen and Ditzen (2021).",
            held_sentence(self, name, "for every entity"),
        ]
        if model.partial:
            own = joined([name(term) for term in model.partial])
            sentences.append(f"Each entity has its own, untested, coefficient on {own}.")
        if self.kernel is not None:
            sentences.append(self._hac_sentence())
        if self.whitening is not None:
            sentences.append(
                "The regression is first quasi-differenced by the errors' autocorrelation, "
                f"{self.whitening:.2f}."
            )
        return sentences

    def _hac_sentence(self) -> str:
        kernel = _KERNELS[str(self.kernel)]
        prewhitened = ", after prewhitening (Andrews and Monahan 1992)" if self.prewhiten else ""
        copied = ", and copy the steps of Stata's xthst" if self._compat else ""
        return (
            f"The long-run covariances use the {kernel} kernel with a mean bandwidth of "
            f"{self.bandwidth:.3g}{prewhitened}{copied}."
        )

    def _draws(self) -> str:
        if not self.bootstrap_info.swaps_residuals:
            return sign_draws(self)
        return f"{sign_draws(self)} Swapping the entities' real residuals among them corrects it."

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the entities' slopes in order, with 95% intervals, against the pooled slope.

        Outlying entities are named.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One for each tested regressor; a single Axes gets the first.
        labels : dict, optional
            New names for terms, entities or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        figure, axes = plotting.axes(ax, len(self.params), labels=labels)
        for each, name in zip(axes, self.params.index, strict=False):
            slopes = self.params_by_entity[name].dropna().sort_values()
            ranks = np.arange(1, len(slopes) + 1)
            # An even sample of a large panel, with the five at each end that may be named.
            shown = np.linspace(0, len(slopes) - 1, _MOST_PLOTTED).astype(int)
            shown = np.unique(np.r_[shown, ranks[:5] - 1, ranks[-5:] - 1])
            reach = 1.96 * self.bse_by_entity[name].loc[slopes.index[shown]]
            style = {"color": plotting.ESTIMATE, "linestyle": "", "marker": ".", "elinewidth": 0.5}
            label = "entity slope, 95% interval"
            each.errorbar(ranks[shown], slopes.iloc[shown], reach, label=label, **style)
            each.axhline(self.params[name], color=plotting.ALERT, label="pooled slope")
            plotting.rank_ticks(each.xaxis, ranks, slopes.index)
            each.set(xlabel="entities, ranked by slope", ylabel="coefficient")
            plotting.name_outliers(each, ranks, slopes, slopes.index)
            plotting.title(each, name)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

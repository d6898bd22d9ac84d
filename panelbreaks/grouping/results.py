"""Labels and summary of `SlopeGroups`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.linalg import pooled_gram
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.covariance import FEWEST_CLUSTERS, CovarianceEstimate
from panelbreaks.core.covariance.named import Linear
from panelbreaks.core.errors import counted, listing
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.fits import fit_pooled, with_controls
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.methods import Namer, errors_sentence, joined, regression_words
from panelbreaks.grouping import plots
from panelbreaks.grouping.classo import ClassifierLasso
from panelbreaks.grouping.grouped import GroupPredictor, grouped_regression, grouped_terms
from panelbreaks.grouping.uncertainty import Regrouping

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHAT = {"slopes": "slopes", "time": "time effects", "both": "slopes and time effects"}


@dataclass(frozen=True)
class Findings:
    """What a result keeps of the search and the tests. ``labels`` (N,) count from zero."""

    labels: IntArray
    regrouping: Regrouping | None
    distinct: bool | None
    tests: pd.DataFrame
    #: That of one group against more.
    test: tuple[float, Law, Bootstrap | None]
    notes: list[str]


class SlopeGroupsResults(CoefficientResults, PanelTestResults):
    """The result of `SlopeGroups`. ``pvalue`` is for one group against more.

    ``params`` lists the slopes of each group in turn, named like ``x:group[1]``, and then those
    that all share. Only ``cov_type="auto"``, after a bootstrap, allows for the grouping.

    Attributes
    ----------
    n_groups : int
    labels : Series
        Each entity's group, from 1 for the largest. `PanelRegression` takes it as ``groups``.
    certainty : Series
        The share of draws in which each entity keeps its group; NaN without a bootstrap.
    distinct : bool or None
        False if the groups are only a summary of the differences. None with one group, or without
        a bootstrap.
    params_by_group, bse_by_group : DataFrame
        A row for each group. With ``vary="time"`` the rows are all alike.
    params_by_entity : DataFrame
        Each entity's own slopes; NaN where it cannot identify one. None with ``vary="time"``.
    time_effects : DataFrame or None
        With grouped time effects, a column for each group; centred if there are entity effects.
    ssr : float
        The least sum of squared residuals with these groups, weighted if the fit is.
    tests : DataFrame
        For each number of groups that was fitted: ``ssr``, the information ``criterion``, and the
        ``statistic`` and ``pvalue`` of its test against one more.
    method : {"kmeans", "classo"}
    jackknife : bool
    """

    _title = "Latent groups of entities"
    short_title = "Latent groups"
    _split_by = "group"
    _predictor: GroupPredictor | None

    def __init__(
        self,
        model: Any,
        found: Findings,
        notes: list[str],
        classo: ClassifierLasso | None,
        *,
        jackknife: bool,
        alpha: float,
        given: bool,
    ) -> None:
        super().__init__(model, "SSR gain", *found.test, found.notes + notes)
        self.method = "classo" if classo else "kmeans"
        self.jackknife, self.alpha = jackknife, alpha
        self._given, self._classo, self._codes = given, classo, found.labels
        self.n_groups, self.tests = int(found.labels.max()) + 1, found.tests
        self.distinct, entities = found.distinct, self.panel.entities
        self.labels = pd.Series(found.labels + 1, entities, name="group")
        self._added = None if found.regrouping is None else found.regrouping.added
        certainty: Any = 1.0 if self.n_groups == 1 else np.nan
        certainty = certainty if found.regrouping is None else found.regrouping.certainty
        self.certainty = pd.Series(certainty, entities, name="certainty")
        self.null_hypothesis = f"All entities have the same {_WHAT[model.vary]}."
        self.alternative_hypothesis = "There are two or more groups, each with its own."
        self._terms_kept = grouped_terms(
            model.grid_terms(), found.labels, model._grouped, model._timed
        )
        self.params_by_entity = self._own_slopes() if model._grouped else None
        self._estimate()
        if self.bootstrap is None and self.n_groups > 1:
            self.notes.append(
                caution(
                    "groups-taken-as-known",
                    "Without a bootstrap the standard errors take the groups as known, and are too "
                    "small unless the groups are far apart. Use bootstrap='auto'.",
                )
            )

    def _own_slopes(self) -> pd.DataFrame:
        regression = with_controls(self.model.regression(), self.model.fixed)
        fits = regression.entity_fits()
        slopes = np.where(fits.identified, fits.slopes(fits.outcome(regression.y)), np.nan)
        return pd.DataFrame(slopes, self.panel.entities, self.model.varying)

    def _estimate(self) -> None:
        regression = self.regression()
        names, split = regression.names, len(self.terms.varying)
        for j in range(split * self.n_groups):
            names[j] += f":group[{j // split + 1}]"
        fit = fit_pooled(regression, names, self.jackknife)
        plain = regression.fit(names) if self.jackknife else fit
        self.ssr = float(np.vdot(plain.resid, plain.resid))
        self.notes += fit.notes
        self._set_coefficients(names, fit.params, fit.resid, fit.df)

    @property
    def terms(self) -> Terms:
        return self._terms_kept

    def regression(self) -> Regression:
        return grouped_regression(self.model.regression(), self.terms, self._codes)

    def linear(self) -> Linear:
        return fit_pooled(self.regression(), list(self.params.index), self.jackknife).linear()

    def _covariance(self) -> CovarianceEstimate:
        cov = self._covariance_of(linear := self.linear())
        if self.cov_type != "auto":
            return cov
        if self._added is not None:
            cov = cov.plus(self._added)
        return cov.plus(np.diag((self._least_variances(linear) - np.diag(cov.matrix)).clip(0)))

    def _least_variances(self, linear: Linear) -> FloatArray:
        """For the slopes of a small group, those that the whole sample's error variance gives.

        A group of a few entities can fit exactly, and its own residuals then say nothing.
        """
        least = np.zeros(len(self.params))
        small = np.repeat(np.bincount(self._codes) < FEWEST_CLUSTERS, len(self.terms.varying))
        if small.any():
            pooled = np.diag(pooled_gram(linear.weights)) * self.ssr / self.df_resid
            least[: len(small)] = pooled[: len(small)] * small
        return least

    @property
    def cov_description(self) -> str:
        words = super().cov_description
        if self.n_groups == 1:
            return words
        if self.cov_type == "auto" and self._added is not None:
            return f"{words}, and widened for the estimated groups"
        return f"{words}, with the groups taken as known"

    @property
    def estimator(self) -> str:  # type: ignore[override]
        return "C-Lasso groups" if self._classo else "K-means groups"

    def _groups_of(self, data: Any, rows: Any) -> IntArray | None:
        if self.n_groups == 1:
            return None
        return np.where(rows.entity < 0, -1, self._codes[rows.entity])

    def _fitted_terms(self) -> GroupPredictor:
        if self._predictor is None:
            slopes = self.params.to_numpy()
            self._predictor = GroupPredictor(self.regression(), slopes, self._fitted, self.n_groups)
        return self._predictor

    @property
    def _groups(self) -> pd.Index:
        return pd.RangeIndex(1, self.n_groups + 1, name="group")

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        terms = self.model.varying
        if self.terms.varying:
            rows = values.to_numpy()[: self.n_groups * len(terms)].reshape(self.n_groups, -1)
        else:
            rows = np.tile(values[terms], (self.n_groups, 1))
        return pd.DataFrame(rows, self._groups, terms)

    @property
    def params_by_group(self) -> pd.DataFrame:
        """The slopes, a row for each group."""
        return self._by_group(self.params)

    @property
    def bse_by_group(self) -> pd.DataFrame:
        """The standard errors of ``params_by_group``."""
        return self._by_group(self.bse)

    @property
    def half_widths_by_group(self) -> pd.DataFrame:
        """How far the 95% interval of each of ``params_by_group`` reaches either way."""
        return self._by_group(self.conf_int()[1] - self.params)

    @property
    def time_effects(self) -> pd.DataFrame:
        """The groups' time effects, a column for each; None unless they differ by group."""
        if not self.model._timed:
            return None
        fitted = self._fitted_terms()
        effects: FloatArray = fitted.by_period[None] if fitted.by_group is None else fitted.by_group
        table = pd.DataFrame(effects.T, self.panel.periods, self._groups)
        return table - table.mean() if self.terms.entity else table

    @property
    def _how_many(self) -> str:
        if self._given:
            return "as given"
        if self.bootstrap is None:
            return "by the information criterion"
        return f"by tests at the {100 * self.alpha:g}% level"

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        method = f"C-Lasso, penalty {self._classo.penalty:g}" if self._classo else "k-means"
        if self.jackknife:
            method += ", half-panel jackknife"
        sizes = ", ".join(f"{size:,}" for size in np.bincount(self._codes))
        return [
            ("Options", method),
            Fact("Groups", f"{self.n_groups}, {self._how_many}", str(self.n_groups)),
            Fact("Group sizes", "", sizes),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        counts = [
            [counted(count, "group"), number(ssr), number(criterion)]
            + (["", ""] if np.isnan(pvalue) else [number(statistic), probability(pvalue)])
            for count, ssr, criterion, statistic, pvalue in self.tests.itertuples()
        ]
        header = ["", "SSR", "criterion", "gain of one more", "p-value"]
        tables = [Table(counts, header, "The number of groups")]
        if self.n_groups > 1:
            members = []
            for group, sure in self.certainty.groupby(self.labels):
                mean = f", mean certainty {sure.mean():.0%}" if sure.count() else ""
                size = counted(len(sure), "entity", "entities")
                members.append((f"Group {group}", f"{size}{mean}: {listing(sure.index, 8)}"))
            tables.append(Table(members))
        return [*tables, self._coefficient_table("Slopes", alpha)]

    def _finding(self, rejected: bool) -> str:
        what = _WHAT[self.model.vary]
        if self.n_groups == 1:
            if rejected:
                return f"The {what} differ between entities, though one group is fitted."
            return "There is no evidence of groups."
        if not rejected:
            return f"There is no evidence of groups, so the {self.n_groups} fitted may be noise."
        if self.distinct:
            return f"The {what} differ, and the entities fall into {self.n_groups} groups."
        return f"The {what} differ between entities; {self.n_groups} groups are fitted."

    def _method(self, name: Namer) -> list[str]:
        if self._classo:
            how = (
                "the classifier-Lasso of Su, Shi and Phillips (2016), with a penalty of "
                f"{self._classo.penalty:g} times T to the power -1/3, and refit each group"
            )
        elif self.model._timed:
            how = "least squares (Bonhomme and Manresa 2015)"
        else:
            how = "k-means on the regression's fit (Lin and Ng 2012)"
        sentences = [
            f"We divide the entities into groups that have their own {_WHAT[self.model.vary]}, in "
            f"{regression_words(self, name)}, by {how}.",
            "We test a number of groups by the fall in the sum of squared residuals that one more "
            "group gives, with the groups found by k-means.",
        ]
        if self.jackknife:
            sentences.append(
                "The slopes are corrected by the half-panel jackknife (Dhaene and Jochmans 2015)."
            )
        return sentences

    def _draws(self) -> str:
        signs = "each entity and period" if self.bootstrap == "entity" else "each period"
        return (
            "Each replication gives the innovations of an autoregression of the residuals a random "
            f"sign for {signs}, and groups the entities again."
        )

    def _outcome(self, name: Namer) -> list[str]:
        sizes = joined([f"{size:,}" for size in np.bincount(self._codes)])
        groups = (
            "one group" if self.n_groups == 1 else f"{self.n_groups} groups, of {sizes} entities"
        )
        if self._given:
            sentences = [f"We fit {groups}."]
        elif self.bootstrap is None:
            sentences = [
                f"The information criterion of Su, Shi and Phillips (2016) gives {groups}."
            ]
        else:
            sentences = [f"Tests in sequence at the {100 * self.alpha:g}% level give {groups}."]
        if self.distinct is False:
            sentences.append("They summarise the differences, and need not be distinct types.")
        return [*sentences, errors_sentence(self)]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the entities' own slopes by group, and any grouped time effects.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            They get the time effects, if there are any, and then the slopes of each term.
        labels : dict, optional
            New names for terms, entities or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        return plots.groups(self, ax, labels)

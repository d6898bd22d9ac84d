"""Labels, summary and plot of `ThresholdRegression`."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.data.prediction import NewRows, new_column
from panelbreaks.core.errors import counted
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import bootstrap_pvalue
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.estimates import by_part
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import (
    Namer,
    errors_sentence,
    held_sentence,
    joined,
    regression_words,
    sign_draws,
)
from panelbreaks.distributions.supf import OneMoreBreak
from panelbreaks.threshold.search import ThresholdSearch, critical_ratio

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class ThresholdTest:
    """The F test of one more threshold, and its limit law: that of one more break, which holds
    if the errors are ideal and the regressors' moments do not depend on the threshold variable."""

    statistic: float
    per_slope: OneMoreBreak
    draws: FloatArray | None = None

    @classmethod
    def of(cls, search: ThresholdSearch, null: IntArray, trim: float) -> Self:
        """The test on the sample, given the thresholds in ``null``."""
        statistic = search.statistic(null, search.ssr(null), search.scores)[0]
        return cls(float(statistic), OneMoreBreak(search.own.shape[1], trim, len(null)))

    def pvalue(self, statistic: float) -> float:
        """The asymptotic p-value."""
        return self.per_slope.pvalue(statistic / self.per_slope.q)

    def critical_value(self, level: float) -> float:
        """The asymptotic critical value."""
        return self.per_slope.critical_value(level) * self.per_slope.q


class ThresholdResults(CoefficientResults, PanelTestResults):
    """The result of `ThresholdRegression`.

    ``statistic`` and ``pvalue`` are for no threshold against one. ``params`` holds each regime's
    slopes, named like ``x:regime1``, and then the fixed terms'. Their errors take the thresholds
    as known.

    Attributes
    ----------
    thresholds : tuple of float
        In rising order. Each is the least value of the regime above it.
    n_thresholds : int
    likelihood_ratio : DataFrame
        For each threshold, a column of the ratio at each candidate value, with the others held.
    params_by_regime, bse_by_regime : DataFrame
        The slopes that switch. Regimes are numbered from 1, upwards in the threshold variable.
    nobs_by_regime : Series
    ssr : float
    """

    _title = "Threshold regression (Hansen 1999)"
    short_title = "Threshold"
    estimator = "Threshold"

    def __init__(
        self,
        model: Any,
        search: ThresholdSearch,
        splits: IntArray,
        tests: list[ThresholdTest],
        bootstrap: Bootstrap | None,
        notes: list[str],
        *,
        scales: FloatArray,
        trim: float,
        alpha: float | None,
    ) -> None:
        super().__init__(model, "F(1|0)", tests[0].statistic, tests[0], bootstrap, notes)
        self.null_hypothesis = f"The slopes are the same at every value of {model.threshold}."
        self.alternative_hypothesis = "They change at an unknown threshold."
        self.thresholds, self.n_thresholds = tuple(search.grid[splits].tolist()), len(splits)
        self.trim, self._alpha, self._tests, self._scales = trim, alpha, tests, scales
        self.compat, self.ssr = None if search.kept is None else "hansen", search.ssr(splits)

        numbers = pd.RangeIndex(1, len(splits) + 1, name="threshold")
        candidates = pd.Index(search.grid, name=model.threshold)
        self.likelihood_ratio = pd.DataFrame(search.ratios(splits).T, candidates, numbers)
        gains = search.additions(search.scores, splits[None, :0])[1][0]
        #: The ratio of a single threshold, which the plot shows if there is none.
        ratio = (gains.max() - gains) * search.df / max(search.total - gains.max(), self.ssr * 1e-9)
        self._first_ratio = pd.DataFrame(np.where(np.isinf(gains), np.nan, ratio), candidates)
        # A candidate stands for all that lies above the one before it, and below the next.
        below_next = np.r_[np.searchsorted(search.ordered, search.grid[1:]), 0] - 1
        self._spans = np.c_[np.r_[search.ordered[0], search.grid[:-1]], search.ordered[below_next]]

        regimes = pd.RangeIndex(1, len(splits) + 2, name="regime")
        names = [f"{term}:regime{j}" for j in regimes for term in model.varying]
        names = (names if len(splits) else model.varying) + model.fixed
        found = self._estimate(names)
        self._set_coefficients(names, found.params, found.resid, found.df)
        self.params_by_regime = by_part(self.params, regimes, model.varying)
        counts = np.bincount(self._regime_of(search.q[self.panel.mask]))
        self.nobs_by_regime = pd.Series(counts, regimes, name="nobs")
        self._note_open_sets()

    def _regime_of(self, values: FloatArray) -> IntArray:
        return np.searchsorted(self.thresholds, values, side="right")

    @property
    def terms(self) -> Terms:
        """The terms, without each cell's regime, which `regression` adds."""
        return replace(self.model.grid_terms(), n_groups=self.n_thresholds + 1)

    def regression(self) -> Regression:
        groups = self._regime_of(self.model.threshold_values)
        return Regression(self.panel, replace(self.terms, groups=groups))

    def _estimate(self, names: list[str]) -> Estimate:
        regression = self.regression()
        if self.compat is None:
            return regression.fit(names)
        kept = regression.net_x.copy()
        kept[..., -1] = 0.0
        return regression.solve(regression.effects.remove_each(pooled_weights(kept)))

    def linear(self) -> Linear:
        return self._estimate(list(self.params.index)).linear() if self.compat else super().linear()

    @property
    def _is_least_squares(self) -> bool:
        return self.compat is None

    def _groups_of(self, data: Any, rows: NewRows) -> IntArray:
        values = new_column(self.panel, self.model.threshold, rows)
        return np.where(np.isnan(values), -1, self._regime_of(values))

    @property
    def bse_by_regime(self) -> pd.DataFrame:
        """The standard errors of ``params_by_regime``."""
        return by_part(self.bse, self.params_by_regime.index, self.model.varying)

    @property
    def regimes(self) -> pd.Series:
        """Each row's regime, on the caller's index; None after `remove_data`."""
        if self._resid is None:
            return None
        codes = self._regime_of(self.model.threshold_values) + 1
        return self.panel.to_rows(1.0 * codes, "regime").astype(int)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """F(s+1|s) for each number of thresholds, with its p-values. ``pvalue_bootstrap`` is NaN
        for the tests that no decision needed."""
        rows = {
            f"F({s + 1}|{s})": (
                test.statistic,
                test.pvalue(test.statistic),
                np.nan if test.draws is None else bootstrap_pvalue(test.statistic, test.draws),
            )
            for s, test in enumerate(self._tests)
        }
        columns = ["statistic", "pvalue_asymptotic", "pvalue_bootstrap"]
        return pd.DataFrame(rows.values(), list(rows), columns)

    def _settle(self) -> None:
        super()._settle()
        self.tests  # noqa: B018

    def threshold_conf_int(self, alpha: float = 0.05, *, robust: bool = True) -> pd.DataFrame:
        """``lower`` and ``upper`` for each threshold: the ends of the set of values that the
        likelihood ratio does not reject.

        Parameters
        ----------
        alpha : float
        robust : bool
            Scale the ratio by the errors' variance near the threshold (Hansen 2000), and include
            the values between the candidates. False gives the set of Hansen (1999).
        """
        limit = critical_ratio(options.number("alpha", alpha, 0, 1))
        ratios, robust = self.likelihood_ratio, options.flag("robust", robust)
        spans = self._spans if robust else np.c_[ratios.index, ratios.index]
        inside = ratios.to_numpy() < limit * (self._scales if robust else 1)
        ends = [(spans[each, 0].min(), spans[each, 1].max()) for each in inside.T]
        return pd.DataFrame(ends, ratios.columns, ["lower", "upper"], dtype=float)

    def _note_open_sets(self) -> None:
        for (j, ratios), scale in zip(self.likelihood_ratio.items(), self._scales, strict=True):
            ends = ratios.dropna().iloc[[0, -1]]
            if len(ratios) > ratios.count() > 1 and (ends < critical_ratio(0.05) * scale).any():
                text = (
                    f"The 95% set of threshold {j} reaches the end of the values that trim allows, "
                    "so the threshold may lie beyond it."
                )
                self.notes.append(note("open-threshold-set", text, threshold=j))

    def facts(self, name: Namer = str) -> list[Fact]:
        variable = column_label(self.panel, self.model.threshold, name)
        values = ", ".join(map(number, self.thresholds)) or "none"
        chosen = "given" if self._alpha is None else f"by tests at {100 * self._alpha:g}%"
        compat = "; as in Hansen's program" if self.compat else ""
        return [
            *super().facts(name),
            Fact("Threshold variable", variable, variable),
            Fact(
                "Thresholds", f"{self.n_thresholds}, {chosen}; trim {self.trim:g}{compat}", values
            ),
        ]

    def table_parts(self) -> dict[str, dict[str, str]]:
        """A column of `regression_table` for each regime, with its own rows."""
        counts = self.nobs_by_regime.items() if self.thresholds else ()
        return {f"regime {j}": {"Observations in regime": f"{count:,}"} for j, count in counts}

    def _tables(self, alpha: float) -> list[Table]:
        column = "pvalue_asymptotic" if self.bootstrap is None else "pvalue_bootstrap"
        rows = [
            [name, number(test["statistic"]), probability(test[column])]
            for name, test in self.tests.dropna(subset=column).iterrows()
        ]
        tables = [Table(rows, ["", "statistic", "p-value"], "One more threshold")] * (len(rows) > 1)
        if self.thresholds:
            limits, counts = self.threshold_conf_int(alpha).to_numpy(), self.nobs_by_regime
            rows = [
                [
                    str(j),
                    *map(number, [value, *limits[j - 1]]),
                    f"{counts[j]:,}",
                    f"{counts[j + 1]:,}",
                ]
                for j, value in enumerate(self.thresholds, 1)
            ]
            header = ["", "estimate", "lower", "upper", "rows below", "rows above"]
            tables.append(Table(rows, header, f"Thresholds, with {100 - 100 * alpha:g}% sets"))
        return [*tables, self._coefficient_table("Slopes", alpha)]

    def _finding(self, rejected: bool) -> str:
        variable, values = self.model.threshold, joined([number(v) for v in self.thresholds])
        if not rejected:
            weak = ", so the regimes mean little" if self.thresholds else ""
            return f"There is no evidence of a threshold in {variable}{weak}."
        return f"The slopes change with {variable}" + (f", at {values}." if values else ".")

    def _method(self, name: Namer) -> list[str]:
        variable = column_label(self.panel, self.model.threshold, name)
        return [
            f"We test for thresholds in {variable} (Hansen 1999), in "
            f"{regression_words(self, name)}.",
            held_sentence(self, name, "in every regime"),
            f"Each regime holds at least {100 * self.trim:g}% of the "
            + ("distinct values." if self.compat else "observations."),
            "As in Hansen's program, each entity's last demeaned row is dropped."
            * bool(self.compat),
        ]

    def _draws(self) -> str:
        if self.bootstrap == "hansen":
            return "Each replication resamples whole entities' residuals, as Hansen (1999) does."
        return f"{sign_draws(self)} This scheme is the package's own, and not Hansen's."

    def _outcome(self, name: Namer) -> list[str]:
        count = counted(self.n_thresholds, "threshold")
        chosen = f"We impose {count}"
        if self._alpha is not None:
            chosen = f"Sequential tests at the {100 * self._alpha:g}% level find {count}"
        if not self.thresholds:
            return [f"{chosen}.", errors_sentence(self, name)]
        sets = [
            f"{number(value)} (95% set {number(low)} to {number(high)})"
            for value, (low, high) in zip(
                self.thresholds, self.threshold_conf_int().to_numpy(), strict=True
            )
        ]
        return [
            f"{chosen}, at {joined(sets)}.",
            "The sets invert the likelihood ratio, scaled for heteroskedasticity as in Hansen "
            "(2000) and, by the package's own extension, for clustering.",
            errors_sentence(self, name),
        ]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the likelihood ratio over the threshold variable, and the slopes by regime.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One Axes gets the ratio; further ones get the slopes.
        labels : dict, optional
            New names for terms, such as ``{"L(debt)": "Debt"}``.
        """
        terms = self.model.varying
        figure, axes = plotting.axes(ax, len(terms), lead=True, labels=labels)
        curves = self._first_ratio if not self.thresholds else self.likelihood_ratio / self._scales
        for (j, curve), dashes in zip(curves.items(), cycle(["-", "-.", (0, (1, 1))])):
            label = f"threshold {j}" if self.n_thresholds > 1 else "likelihood ratio"
            marker = "o" if curve.count() < 25 else None
            axes[0].plot(
                curve, color=plotting.ESTIMATE, linestyle=dashes, marker=marker, label=label
            )
        style = {"color": plotting.ALERT, "linestyle": "--", "label": "limit of the 95% set"}
        axes[0].axhline(critical_ratio(0.05), **style)
        axes[0].set_ylabel("likelihood ratio")
        plotting.title(axes[0], f"{self.statistic_name}: {plotting.stated(self.pvalue)}")
        searched = curves.dropna(how="all").index
        margin = 0.05 * (searched[-1] - searched[0]) or searched[0] - self._spans[0, 0]
        edges = np.repeat([searched[0] - margin, *self.thresholds, searched[-1] + margin], 2)[1:-1]
        limits = self.conf_int()
        reach = by_part((limits[1] - limits[0]) / 2, self.params_by_regime.index, terms)
        for each, term in zip(axes[1:], terms, strict=False):
            slopes, errors = self.params_by_regime[term].repeat(2), reach[term].repeat(2) / 1.96
            plotting.band(each, edges, slopes.to_numpy(), errors.to_numpy(), "slope")
            plotting.title(each, term)
        for each in axes[: len(terms) + 1]:
            each.set_xlabel(plotting.named(each, self.model.threshold))
            each.set_xlim(edges[0], edges[-1])
            for value in self.thresholds:
                each.axvline(value, color=plotting.REFERENCE, linewidth=0.8, label="estimate")
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

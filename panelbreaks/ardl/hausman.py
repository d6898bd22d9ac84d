"""Hausman's test of a restricted estimator against the mean group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.ardl.checks import describe_orders
from panelbreaks.ardl.inference import classical_covariance, paired_covariance
from panelbreaks.core.algebra.linalg import quadratic, redundant
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import DataError
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import Note, caution
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.methods import Namer, regression_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Hotelling:
    """The law of a Wald statistic of ``k`` means over ``n`` entities; chi-squared without ``n``."""

    k: int
    n: int | None = None

    @property
    def _law(self) -> Any:
        if self.n is None:
            return stats.chi2(self.k)
        return stats.f(self.k, self.n - self.k, scale=self.k * (self.n - 1) / (self.n - self.k))

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this large."""
        return float(self._law.sf(statistic))

    def critical_value(self, level: float) -> float:
        """The statistic whose p-value is ``level``."""
        return float(self._law.isf(level))


def _classical(gap: FloatArray, cov: FloatArray) -> float:
    """``gap' inv(cov) gap`` for a matrix that need not be positive definite."""
    scale = np.sqrt(np.abs(np.diag(cov)))
    return float(gap / scale @ np.linalg.pinv(cov / np.outer(scale, scale)) @ (gap / scale))


class HausmanResults(PanelTestResults):
    """The result of `PanelARDLResults.hausman`.

    Attributes
    ----------
    df : int
        The number of long-run slopes.
    estimates : DataFrame
        Each slope under both estimators, their difference, and its standard error.
    variance : {"paired", "classical", "xtpmg"}
        How the covariance of the difference was found.
    statistic_classical : float
        The textbook statistic, whatever ``variance`` is.
    """

    _title = "Hausman test against the mean group"
    short_title = "Hausman"
    _unit = "entity"

    def __init__(self, model: Any, method: str, variance: str, neighbours: bool) -> None:
        group, other = model.estimate("mean-group", neighbours), model.estimate(method)
        gap, n = group.fit.slopes - other.fit.slopes, model.panel.units.count
        self.method, self.variance, self.df = method, variance, len(gap)
        self._restricted, self._unit = other.fit.title, model.panel.units.nouns[0]
        self.statistic_classical = _classical(gap, classical_covariance(group, other, False))
        if variance == "paired":
            if n <= self.df:
                raise DataError(
                    f"The Hausman test needs more {model.panel.units.nouns[1]} than the {self.df} "
                    f"long-run slopes; the sample has {n}. Use fewer regressors."
                )
            cov = paired_covariance(group, other)
            statistic, law = float(quadratic(cov, gap)), Hotelling(self.df, n)
        else:
            cov = classical_covariance(group, other, variance == "xtpmg")
            statistic, law = _classical(gap, cov), Hotelling(self.df)
        super().__init__(model, "H", statistic, law, None, self._cautions(cov))
        variances = np.diag(cov)
        columns = {
            "mean-group": group.fit.slopes,
            method: other.fit.slopes,
            "difference": gap,
            "std_err": np.sqrt(np.where(variances > 0, variances, np.nan)),
        }
        self.estimates = pd.DataFrame(columns, pd.Index(self.panel.names, name="term"))
        shared = "long-run slopes" if method == "pmg" else "speed, long-run and short-run slopes"
        self.null_hypothesis = f"All entities have the same {shared}."
        self.alternative_hypothesis = "They differ, and pooling them biases the long-run slopes."

    @property
    def terms(self) -> Terms:
        return self.model.grid_terms()

    def _cautions(self, cov: FloatArray) -> list[Note]:
        if self.variance == "paired":
            return []
        text = (
            "This statistic ignores the estimators' bias and common shocks, and rejects too "
            "often. The default fit's hausman() allows for both."
        )
        notes = [caution("hausman-ignores-bias", text, against="rejection")]
        if self.variance == "xtpmg" and self.method == "pooled":
            text = (
                "Stata compares a standard deviation with a variance here, so this statistic "
                "changes with the outcome's units. Use compat=None."
            )
            notes = [caution("hausman-depends-on-units", text)]
        if redundant(cov).any():
            text = (
                "The difference of the two covariances is not positive definite, so the statistic "
                "has no chi-squared law. Use cov_type='auto'."
            )
            notes.append(caution("not-positive-definite", text))
        return notes

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        words = {
            "paired": f"paired by {self._unit}, with allowances for bias and common shocks",
            "classical": "the difference of the published covariances, at one error variance",
            "xtpmg": "that of Stata's hausman, sigmamore",
        }
        facts: list[tuple[str, str] | Fact] = [
            Fact(
                "Compared",
                f"{self._restricted}, {describe_orders(self.model.orders)}",
                self._restricted,
            ),
            ("Covariance", words[self.variance]),
        ]
        if self.variance != "classical":
            facts.append(("Textbook H", number(self.statistic_classical)))
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        rows = [[str(term), *map(number, row)] for term, row in self.estimates.iterrows()]
        header = ["", "mean group", self.method, "difference", "std err"]
        return [Table(rows, header, "Long-run slopes")]

    def _finding(self, rejected: bool) -> str:
        if rejected:
            return "The two estimates differ significantly: report the mean group."
        return (
            "The two estimates do not differ significantly. The mean group is imprecise, so this "
            "is weak evidence that the entities are alike."
        )

    def _method(self, name: Namer) -> Sequence[str]:
        covariance = {
            "paired": (
                f"The covariance of the difference is paired by {self._unit}, and allows for "
                "common shocks and for the mean group's bias, which we estimate from half panels "
                "(Dhaene and Jochmans 2015); the statistic is referred to Hotelling's distribution."
            ),
            "classical": "We subtract their covariances, at one error variance.",
            "xtpmg": "The two covariances are scaled as by Stata's hausman with sigmamore.",
        }
        return [
            f"We compare the {self._restricted.lower()} and mean-group estimates of the long-run "
            f"slopes in {regression_words(self, name)}, by the test of Hausman (1978).",
            f"The model is an {describe_orders(self.model.orders)}.",
            covariance[self.variance],
        ]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the difference of each slope with its 95% interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : dict, optional
            New names for terms, such as ``{"log_ck": "Capital"}``.
        """
        figure, (axes, *_) = plotting.axes(ax, 1, labels=labels)
        shown, rows = self.estimates, np.arange(self.df)
        if ax is None:
            figure.set_size_inches(7, min(1.9 + 0.35 * self.df, 30))
        axes.axvline(0, color=plotting.REFERENCE, linewidth=0.8)
        style = {"color": plotting.ESTIMATE, "fmt": "o", "label": "difference, 95% interval"}
        axes.errorbar(shown["difference"], rows, xerr=1.96 * shown["std_err"], **style)
        plotting.term_ticks(axes.yaxis, rows, shown.index)
        label = f"mean group less {self._restricted.lower()}"
        axes.set(xlabel=label, ylabel="term", ylim=(self.df - 0.5, -0.5))
        outcome = plotting.named(axes, self.panel.outcome)
        plotting.title(axes, f"{outcome}: Hausman test, {plotting.stated(self.pvalue)}")
        plotting.legend(figure, [axes], own_figure=ax is None)
        return figure

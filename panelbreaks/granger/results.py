"""Labels, summary and plot of `GrangerTest`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.errors import NotAvailableError, counted, listing
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.records.description import Fact
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.methods import Namer, joined
from panelbreaks.distributions.normal import Normal
from panelbreaks.granger.statistic import WaldLaw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = {
    "sieve": (
        "A regressor follows a bias-corrected autoregression on its own past and the outcome's "
        "past and present, and all its innovations in a run of periods get one random sign."
    ),
    "permutation": "A regressor's whole paths are permuted among the entities.",
    "sieve+permutation": (
        "The paths of regressors that seldom change are permuted among the entities. The others "
        "follow bias-corrected autoregressions, whose innovations get one sign per run of periods."
    ),
}


class LagChoice(NamedTuple):
    """The tested and the untested lags, and the most that BIC tried, if it chose."""

    lags: int
    extra: int
    most: int | None


class GrangerResults(PanelTestResults):
    """The result of `GrangerTest`. ``statistic`` is Z-tilde or, by "jks", the pooled Wald.

    Attributes
    ----------
    by_entity : DataFrame
        Each entity's Wald ``statistic``, its residual ``df``, and the ``pvalue`` of its F test,
        which assumes stationary series. NaN where an entity of the pooled test has none.
    wbar, zbar : float
        The mean of those statistics, and Dumitrescu and Hurlin's standardisation for long panels.
    lags, extra_lags : int
    method : str

    With ``method="jks"`` it also has ``params``, the pooled slopes on the lags, with ``bse``,
    ``conf_int`` and the other methods of results with slopes.
    """

    _title = "Granger non-causality test (Dumitrescu and Hurlin 2012)"
    short_title = "Granger"
    rejection_is_violation = False
    _name, method = "Z-tilde", "dumitrescu-hurlin"

    def __init__(
        self,
        model: Any,
        statistic: float,
        wald: FloatArray,
        df: IntArray,
        choice: LagChoice,
        bootstrap: Bootstrap | None,
        notes: Sequence[str],
    ) -> None:
        self.lags, self.extra_lags, self._most_lags = choice
        panel = model.panel
        self._tested = q = len(panel.names) * self.lags
        super().__init__(model, self._name, statistic, self._limit(), bootstrap, notes)
        columns = {"statistic": wald, "df": df, "pvalue": stats.f.sf(wald / q, q, df)}
        self.by_entity = pd.DataFrame(columns, panel.entities)
        self.wbar = float(self.by_entity["statistic"].mean())
        self.zbar = float(np.sqrt(np.isfinite(wald).sum() / (2 * q)) * (self.wbar - q))
        self.null_hypothesis = (
            f"The past of {listing(panel.names)} does not Granger-cause {panel.outcome} in any "
            "entity."
        )
        self.alternative_hypothesis = "It does in some entities."

    def _limit(self) -> Law:
        """Both tails, as in plm and Stata's xtgcause."""
        return Normal("both")

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        lags = str(self.lags)
        if self._most_lags is not None:
            lags += f", by BIC from 1 to {self._most_lags}"
        if self.extra_lags:
            lags += f", and {self.extra_lags} more that the test leaves out"
        facts = [Fact("Lags", lags, str(self.lags))]
        if self.model.csa:
            facts.append(
                Fact("Averages", f"{listing(self.model.csa, 12)}, each with the same lags")
            )
        return facts

    def _tables(self, alpha: float) -> list[Table]:
        row = ["published", number(self.wbar), number(self.zbar)]
        row.append(probability(Normal("both").pvalue(self.zbar)))
        return [Table([row], ["Long panels", "W-bar", "Z-bar", "asymptotic p"])]

    def _finding(self, rejected: bool) -> str:
        causes, outcome = listing(self.panel.names), self.panel.outcome
        if rejected:
            return (
                f"The past of {causes} Granger-causes {outcome}, in some entities at least. That "
                "shows precedence, which an omitted cause of both would also give."
            )
        return f"There is no evidence that the past of {causes} Granger-causes {outcome}."

    def _test_words(self) -> str:
        return "the mean of the entities' Wald statistics (Dumitrescu and Hurlin 2012)"

    def _method(self, name: Namer) -> list[str]:
        causes = joined([name(term) for term in self.panel.names])
        terms = f"a constant and {counted(self.lags, 'lag')} of every variable"
        if self._most_lags is not None:
            terms += f", chosen by BIC from at most {self._most_lags}"
        sentences = [
            f"We test for Granger causality from {causes} to {name(self.panel.outcome)} by "
            f"{self._test_words()}.",
            f"Each entity's regression has {terms}.",
        ]
        if self.extra_lags:
            more = counted(self.extra_lags, "further lag")
            sentences.append(f"We fit {more} without testing (Toda and Yamamoto 1995).")
        if self.model.csa:
            averaged = joined([name(term) for term in self.model.csa])
            sentences.append(
                f"The present and lagged cross-section averages of {averaged} stand in for common "
                "factors (Chudik and Pesaran 2015)."
            )
        return sentences

    def _draws(self) -> str:
        return f"Each replication keeps the outcome as observed. {_DRAWS[str(self.bootstrap)]}"

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the entities' Wald statistics in order, their mean, and where they would lie.

        The reference is the chi-squared law, which holds for stationary series.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : dict, optional
            New names for terms or entities, such as ``{"log_ck": "Capital"}``.
        """
        figure, axes = plotting.axes(ax, 1, labels=labels)
        each, ranked = axes[0], self.by_entity["statistic"].dropna().sort_values()
        ranks = np.arange(1, len(ranked) + 1)
        expected = stats.chi2.ppf((ranks - 0.5) / max(len(ranks), 1), self._tested)
        each.plot(ranks, ranked, "o", color=plotting.ESTIMATE, markersize=4, label="entities")
        each.plot(ranks, expected, "--", color=plotting.ALERT, label="no causality, if stationary")
        each.axhline(self.wbar, color=plotting.REFERENCE, label="W-bar, their mean")
        each.set(xlabel="entities, ranked", ylabel="Wald statistic")
        causes = listing([plotting.named(each, term) for term in self.panel.names])
        heading = f"From {causes} to {plotting.named(each, self.panel.outcome)}"
        plotting.title(
            each, f"{heading}: {self.statistic_name}, {plotting.stated(self.pvalue)}", 70
        )
        if len(ranks):
            plotting.rank_ticks(each.xaxis, ranks, ranked.index)
            plotting.name_outliers(each, ranks, ranked, ranked.index)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure


class PooledGrangerResults(GrangerResults, CoefficientResults):
    """The result of ``GrangerTest.fit("jks")``, which has the jackknifed slopes on the lags."""

    _title = "Granger non-causality test (Juodis, Karavias and Sarafidis 2021)"
    _name, method = "Wald", "jks"
    estimator = "Half-panel jackknife"

    def _limit(self) -> Law:
        return WaldLaw(self._tested)

    def _set_slopes(self, slopes: FloatArray, cov: FloatArray, resid: FloatArray, df: int) -> None:
        """``resid`` is on the calendar, and NaN in the rows that lack a lag."""
        names = [
            f"L({name})" if j == 1 else f"L({name}, {j})"
            for name in self.panel.names
            for j in range(1, self.lags + 1)
        ]
        resid = self.panel.off_calendar(resid)
        self._set_coefficients(names, slopes, resid, df, "cluster", {"cluster": cov})

    @property
    def terms(self) -> Terms:
        return Terms(entity=True, time=False)

    def _cov_types(self) -> list[str]:
        return ["cluster"]

    @property
    def resid(self) -> pd.Series:
        """Residuals of the rows that have every lag; None after `remove_data`."""
        return None if self._resid is None else self.panel.to_rows(self._resid).dropna()

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome less ``resid``."""
        return None if self._resid is None else self.panel.to_rows(self._fitted).dropna()

    def predict(self, exog: Any = None, transform: bool = True, **keys: Any) -> pd.Series:
        """The fitted values. New rows are refused, as each entity's own slopes are not kept."""
        if exog is not None or keys or not transform:
            self._explained()
        return self.panel.to_rows(self._fitted).dropna()

    def _explained(self) -> FloatArray:
        raise NotAvailableError(
            "The Granger test does not keep each entity's constant and slopes on its own past. To "
            "predict, fit the lags with PanelRegression."
        )

    def _fitted_terms(self) -> Any:
        return None

    def _term_of_each(self) -> list[str]:
        return [name for name in self.panel.names for _ in range(self.lags)]

    def _tables(self, alpha: float) -> list[Table]:
        return [self._coefficient_table("Pooled slopes", alpha)]

    def _test_words(self) -> str:
        return (
            "the pooled Wald test of Juodis, Karavias and Sarafidis (2021), with the half-panel "
            "jackknife and a variance clustered by entity"
        )

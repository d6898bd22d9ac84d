"""What the results of the tests for unit roots and cointegration in long panels share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.correction import Orders
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import counted
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import LEVELS, Law, bootstrap_pvalue
from panelbreaks.core.inference.walks import LEAST_WALK_SHARE, WalkBootstrap
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.methods import Namer, joined, stated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The number of deterministic terms, and their name.
TRENDS = {"c": (1, "a constant"), "ct": (2, "a constant and a trend"), "n": (0, "no constant")}
#: What a stationary series returns to.
CENTRES = {"n": "zero", "c": "their means", "ct": "their linear trends"}
_ASSUMES = {
    "cycle": (
        "a random walk plus a slow cycle and outliers, in which the walk gives at least "
        f"{LEAST_WALK_SHARE:.0%} of the variance of the changes"
    ),
    "sieve": "a random walk whose changes have short serial correlation only",
}


class NamedLaw(NamedTuple):
    """A statistic that is reported, its published law, and whether large values reject."""

    name: str
    law: Law
    upper: bool = False


@dataclass(frozen=True)
class Measured:
    """What a `Statistic` gave on the sample and in the bootstrap.

    ``laws`` are those of its last statistics, so the mean t ratio need not be among them.
    """

    laws: Sequence[NamedLaw]
    values: FloatArray
    tvalues: FloatArray
    drawn: WalkBootstrap | None

    def value(self, row: int) -> float:
        """The statistic that has the law ``laws[row]``, with its published sign."""
        return float(self._signed(self.values, row))

    def pvalue(self, row: int, scheme: str) -> float:
        """Its bootstrap p-value under one null model."""
        assert self.drawn is not None
        place = row - len(self.laws)
        return bootstrap_pvalue(-self.values[place], -self.drawn.draws[scheme][place])

    def record(self, row: int) -> Bootstrap | None:
        """Its bootstrap, as a result keeps it."""
        if (drawn := self.drawn) is None:
            return None
        draws = self._signed(drawn.draws[drawn.scheme], row)
        return Bootstrap(drawn.scheme, drawn.info, draws, drawn.seed)

    def frame(self) -> pd.DataFrame:
        """Every statistic, with its asymptotic p-value and critical values, and bootstrap one."""
        rows = {}
        for row, (name, law, _) in enumerate(self.laws):
            drawn = np.nan if self.drawn is None else self.pvalue(row, self.drawn.scheme)
            critical = [law.critical_value(level) for level in LEVELS.values()]
            rows[name] = [self.value(row), law.pvalue(self.value(row)), *critical, drawn]
        columns = ["statistic", "pvalue", *LEVELS, "pvalue_bootstrap"]
        return pd.DataFrame(list(rows.values()), list(rows), columns)

    def _signed(self, values: FloatArray, row: int) -> Any:
        return values[row - len(self.laws)] * (-1 if self.laws[row].upper else 1)


class WalkResults(PanelTestResults):
    """The result of a test whose null is a random walk.

    Attributes
    ----------
    pvalue_cycle, pvalue_sieve : float or None
        The bootstrap p-value if the walk may have a slow cycle and outliers, and if its changes
        have short serial correlation only. ``pvalue`` is the one that ``bootstrap`` names. Past
        200 entities the other is approximate. Both are None without a bootstrap.
    statistics_by_entity : Series
        Each entity's t ratio on its lagged level.
    """

    _direction = -1
    rejection_is_violation = False
    #: What the p-value assumes when no bootstrap is run.
    _without_bootstrap: ClassVar[str]
    #: The place of ``statistic`` among those that are reported.
    _headline: ClassVar[int] = 0

    def __init__(self, model: Any, measured: Measured, notes: Sequence[str] = ()) -> None:
        headline = self._headline
        name, law, _ = measured.laws[headline]
        value, record = measured.value(headline), measured.record(headline)
        super().__init__(model, name, value, law, record, notes)
        self.statistics_by_entity = self._by_entity(measured.tvalues, "t")
        self.pvalue_cycle: float | None = None
        self.pvalue_sieve: float | None = None
        self._both_exact = measured.drawn is None or measured.drawn.both_exact
        if measured.drawn is None:
            remark = caution if self.rejects else note
            self.notes.append(remark("asymptotic-assumptions", self._without_bootstrap))
        else:
            self.pvalue_cycle = measured.pvalue(headline, "cycle")
            self.pvalue_sieve = measured.pvalue(headline, "sieve")
            self._compare_nulls(self.pvalue_cycle, self.pvalue_sieve)
        if model.formula and not self.panel.intercept and model.trend != "n":
            text = (
                "The formula has no intercept, but the regressions have one, since trend sets the "
                "deterministic terms. To leave it out, refit with trend='n'."
            )
            self.notes.append(note("intercept-from-trend", text))

    def _from_format_3(self) -> None:
        super()._from_format_3()
        self.pvalue_cycle = self.pvalue if self.bootstrap == "cycle" else None
        self.pvalue_sieve = self.pvalue if self.bootstrap == "sieve" else None
        self._both_exact = True

    def _compare_nulls(self, cycle: float, sieve: float) -> None:
        """Say so if the null models give different verdicts."""
        if (cycle <= 0.05) == (sieve <= 0.05):
            return
        if sieve <= 0.05:
            finding = (
                "bootstrap='sieve' rejects, and 'cycle' does not. The data revert, but no more "
                "than a random walk with a slow cycle or outliers can. Rely on the sieve only if "
                "you can rule both out."
            )
        else:
            finding = "bootstrap='cycle' rejects, and 'sieve' does not. Take the evidence as weak."
        # Whoever names the sieve has ruled out a cycle.
        remark = caution if self.bootstrap == "cycle" else note
        text = f"At the 5% level the verdict depends on the null model: {finding}"
        self.notes.append(remark("null-models-disagree", text, cycle=cycle, sieve=sieve))

    def _by_null(self) -> dict[str, float]:
        """The p-values that are known. A result that was saved before 0.4.0 has only its own."""
        both = {"cycle": self.pvalue_cycle, "sieve": self.pvalue_sieve}
        return {scheme: pvalue for scheme, pvalue in both.items() if pvalue is not None}

    def _is_approximate(self, scheme: str) -> bool:
        return scheme != self.bootstrap and not self._both_exact

    def facts(self, name: Namer = str) -> list[Fact]:
        """The rows that describe the model, in the summary and in the tables."""
        both = [Fact(f"p-value, {key}", "", probability(p)) for key, p in self._by_null().items()]
        return [*super().facts(name), *both]

    def _tables(self, alpha: float) -> list[Table]:
        rows = []
        for scheme, pvalue in self._by_null().items():
            about = "about " if self._is_approximate(scheme) else ""
            used = " (used for the verdict)" if scheme == self.bootstrap else ""
            text = f"{about}{probability(pvalue)}{used} if the null is {_ASSUMES[scheme]}"
            rows.append((f"p-value, {scheme}", text))
        return [Table(rows)] if rows else []

    def _draws(self) -> str:
        kept = "drifts and responses to the regressors" if self.panel.names else "drifts"
        sentence = (
            f"Each replication keeps the entities' {kept}, gives all innovations of a period one "
            "random sign, and sums the recoloured changes to levels."
        )
        if self.bootstrap == "sieve":
            return f"{sentence} The null is {_ASSUMES['sieve']}."
        return (
            f"{sentence} The null is {_ASSUMES['cycle']}, fitted by the debiased Whittle "
            "likelihood (Sykulski et al. 2019). This null model is the library's own, and is not "
            "that of the published test."
        )

    def _outcome(self, name: Namer) -> list[str]:
        return [
            f"If the null is instead {_ASSUMES[scheme]} (scheme '{scheme}'), {stated(pvalue)}"
            f"{', approximately' if self._is_approximate(scheme) else ''}."
            for scheme, pvalue in self._by_null().items()
            if scheme != self.bootstrap
        ]

    def _by_entity(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values[:, 0], self.panel.entities, name=name)

    def _plotted_lines(self) -> tuple[str, float, str]:
        """The label of the mean t ratio, and the value and label of what it is compared with."""
        return f"{self.statistic_name}, their mean", self.critical_values["5%"], "5% critical value"

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the entities' t ratios in order, their mean, and what to compare it with.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        labels : dict, optional
            New names for the series or the entities, such as ``{"log_ck": "Capital"}``.
        """
        figure, axes = plotting.axes(ax, 1, labels=labels)
        each, name = axes[0], self.statistic_name
        ranked = self.statistics_by_entity.sort_values()
        ranks = np.arange(1, len(ranked) + 1)
        each.plot(ranks, ranked, "o", color=plotting.ESTIMATE, markersize=4, label="entities")
        mean_label, yardstick, label = self._plotted_lines()
        each.axhline(ranked.mean(), color=plotting.REFERENCE, label=mean_label)
        if np.isfinite(yardstick):
            each.axhline(yardstick, color=plotting.ALERT, linestyle="--", label=label)
        each.set(xlabel="entities, ranked", ylabel="t ratio of the lagged level")
        outcome = plotting.named(each, self.panel.outcome)
        plotting.title(each, f"{outcome}: {name}, {plotting.stated(self.pvalue)}", 70)
        plotting.rank_ticks(each.xaxis, ranks, ranked.index)
        plotting.name_outliers(each, ranks, ranked, ranked.index)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure


class TabulatedResults(WalkResults):
    """The result of a test that has several statistics.

    Attributes
    ----------
    tests : DataFrame
        Each statistic, its asymptotic p-value and critical values, and ``pvalue_bootstrap`` (NaN
        without a bootstrap).
    """

    def __init__(self, model: Any, measured: Measured, notes: Sequence[str] = ()) -> None:
        super().__init__(model, measured, notes)
        self.tests = measured.frame()
        drawn = measured.drawn
        self._null_mean = np.nan if drawn is None else float(drawn.draws[drawn.scheme][0].mean())

    def _tables(self, alpha: float) -> list[Table]:
        if len(self.tests) == 1:
            return super()._tables(alpha)
        header = ["All tests", "statistic", "asymptotic p", "5% crit.", "bootstrap p"]
        shown = self.tests[["statistic", "pvalue", "5%", "pvalue_bootstrap"]]
        rows = [
            [name, number(value), probability(p), number(critical), probability(drawn)]
            for name, value, p, critical, drawn in shown.itertuples()
        ]
        width = -1 if self.bootstrap is None else len(header)
        table = Table([row[:width] for row in rows], header[:width])
        return [*super()._tables(alpha), table]

    def _outcome(self, name: Namer) -> list[str]:
        column = "pvalue" if self.bootstrap is None else "pvalue_bootstrap"
        rows = self.tests.drop(self.statistic_name)[["statistic", column]].itertuples()
        others = [f"{key} = {value:.3f} ({stated(p)})" for key, value, p in rows]
        if not others:
            return super()._outcome(name)
        lead = "statistic is" if len(others) == 1 else "statistics are"
        return [f"The other {lead} {joined(others)}.", *super()._outcome(name)]

    def _plotted_lines(self) -> tuple[str, float, str]:
        return "their mean", self._null_mean, "its mean under the null"


def order_words(noun: str, tried: range, orders: Orders) -> str:
    """The lags or leads ``tried``, for `methods`."""
    if len(tried) == 1:
        return counted(tried[0], noun)
    return f"{tried[0]} to {tried[-1]} {noun}s, chosen for each entity by {_criterion(orders)}"


def order_fact(label: str, tried: range, orders: Orders, chosen: pd.Series) -> tuple[str, str]:
    """The same for the summary, with the mean of the ``chosen`` ones."""
    if len(tried) == 1:
        return label, str(tried[0])
    span = f"{tried[0]} to {tried[-1]}"
    return label, f"{span} by entity ({_criterion(orders)}), mean {chosen.mean():.2f}"


def _criterion(orders: Orders) -> str:
    return "BIC" if orders.automatic else "AIC"

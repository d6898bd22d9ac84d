"""Labels and summary of `CointegrationTest`."""

from typing import Any

from panelbreaks.cointegration.statistic import ErrorCorrection
from panelbreaks.core.algebra.correction import Estimates
from panelbreaks.core.errors import listing
from panelbreaks.core.records.notes import note
from panelbreaks.core.report.summary import number
from panelbreaks.core.results.longrun import (
    TRENDS,
    Measured,
    TabulatedResults,
    WalkResults,
    order_fact,
    order_words,
)
from panelbreaks.core.results.methods import Namer, joined

_DYNAMIC_OLS = "y ~ x + L(D(x), -2) + L(D(x), -1) + D(x) + L(D(x)) + L(D(x), 2)"
NO_EVIDENCE = "There is no evidence of cointegration, so a regression in levels may be spurious."


def next_steps(trend: str) -> str:
    """What a rejection means, and how to estimate the relation."""
    trends = ", with entity_trends=1" if trend == "ct" else ""
    return (
        "That is cointegration if the variables have unit roots; a stationary outcome also "
        f"rejects. Estimate the relation with PanelARDL on the same formula{trends}, or by "
        f"dynamic OLS, which is PanelRegression on '{_DYNAMIC_OLS}'. The intervals of a "
        "plain regression in levels can miss badly."
    )


class CointegrationResults(TabulatedResults):
    """The result of `CointegrationTest`. ``statistic`` is Gt, and small values reject.

    Attributes
    ----------
    tests : DataFrame
        Gt, Ga, Pt and Pa: each statistic, its asymptotic p-value and critical values, and
        ``pvalue_bootstrap`` (NaN without a bootstrap).
    pvalue_cycle, pvalue_sieve : float or None
        The bootstrap p-value of Gt under each null model; None without a bootstrap.
    adjustment_by_entity : Series
        The coefficient on the outcome's lagged level: -0.2 closes a fifth of the gap a period.
    statistics_by_entity : Series
        Its t ratio.
    lags_by_entity, leads_by_entity : Series
    bandwidth : int
    """

    _title = "Panel cointegration tests (Westerlund 2007)"
    short_title = "Cointegration"
    _without_bootstrap = (
        "Without the bootstrap, the p-values assume independent entities. Common shocks make "
        "them too small."
    )
    null_hypothesis = "There is no cointegration: no entity corrects toward a long-run relation."
    alternative_hypothesis = "The outcome and the regressors are cointegrated in some entities."

    def __init__(
        self, model: Any, statistic: ErrorCorrection, measured: Measured, fit: Estimates
    ) -> None:
        super().__init__(model, measured)
        self.bandwidth = statistic.bandwidth
        self._orders = orders = statistic.orders
        self.adjustment_by_entity = self._by_entity(fit.adjustment, "adjustment")
        self.lags_by_entity = self._by_entity(fit.lags, "lags")
        self.leads_by_entity = self._by_entity(fit.leads, "leads")
        if not orders.automatic and len(orders.lags) * len(orders.leads) > 1:
            text = (
                "As in Stata's xtwest, AIC compares regressions on different rows, so the orders "
                "depend on the units of the outcome. With lags='auto' they do not."
            )
            self.notes.append(note("orders-depend-on-units", text))

    def _plotted_lines(self) -> tuple[str, float, str]:
        return WalkResults._plotted_lines(self)  # Gt is the mean t ratio

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Regressors", listing(self.panel.names, 12)),
            ("Options", f"{TRENDS[self.model.trend][1]}, bandwidth {self.bandwidth}"),
            order_fact("Lags", self._orders.lags, self._orders, self.lags_by_entity),
            order_fact("Leads", self._orders.leads, self._orders, self.leads_by_entity),
            ("Adjustment", f"median {number(self.adjustment_by_entity.median())} a period"),
        ]

    def _method(self, name: Namer) -> list[str]:
        panel, orders = self.panel, self._orders
        return [
            f"We test whether {name(panel.outcome)} is cointegrated with "
            f"{joined([name(term) for term in panel.names])} by the error-correction tests of "
            "Westerlund (2007), with the small-sample factors of Persyn and Westerlund (2008).",
            f"Each entity's regression has {TRENDS[self.model.trend][1]}; "
            f"{order_words('lag', orders.lags, orders)}; and "
            f"{order_words('lead', orders.leads, orders)}.",
            f"Long-run variances have Bartlett weights with bandwidth {self.bandwidth}.",
        ]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return NO_EVIDENCE
        found = "The outcome returns to a long-run relation, in some entities at least."
        return f"{found} {next_steps(self.model.trend)}"

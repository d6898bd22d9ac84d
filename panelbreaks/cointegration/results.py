"""Labels and summary of `CointegrationTest`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.cointegration.statistic import NAMES, ErrorCorrection
from panelbreaks.core.algebra.correction import Estimates
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.base.longrun import TRENDS, MeanRatioResults, WalkBootstrap
from panelbreaks.core.errors import listing
from panelbreaks.core.inference.pvalues import LEVELS, Law, bootstrap_pvalue
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.methods import Namer, joined, stated

_DYNAMIC_OLS = "y ~ x + L(D(x), -2) + L(D(x), -1) + D(x) + L(D(x)) + L(D(x), 2)"


class CointegrationResults(MeanRatioResults):
    """The result of `CointegrationTest`. ``statistic`` is Gt, and small values reject.

    Attributes
    ----------
    tests : DataFrame
        Gt, Ga, Pt and Pa: each statistic, its asymptotic p-value and critical values, and
        ``pvalue_bootstrap`` (NaN without a bootstrap).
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
        self,
        model: Any,
        statistic: ErrorCorrection,
        values: FloatArray,
        fit: Estimates,
        laws: Sequence[Law],
        drawn: WalkBootstrap | None,
    ) -> None:
        pvalues = [np.nan] * len(NAMES)
        if drawn is not None:
            pvalues = list(map(bootstrap_pvalue, -values, -drawn.draws))
        super().__init__(model, NAMES[0], values[0], laws[0], drawn.record if drawn else None, [])
        self._compare_nulls(drawn)
        columns = {
            "statistic": values,
            "pvalue": [law.pvalue(value) for law, value in zip(laws, values, strict=True)],
            **{key: [law.critical_value(level) for law in laws] for key, level in LEVELS.items()},
            "pvalue_bootstrap": pvalues,
        }
        self.tests = pd.DataFrame(columns, index=NAMES)
        self.bandwidth = statistic.bandwidth
        self._set_entities(fit.tvalues, fit, statistic.orders)
        self.adjustment_by_entity = self._by_entity(fit.adjustment, "adjustment")
        self.leads_by_entity = self._by_entity(fit.leads, "leads")
        orders = self._orders
        if not orders.automatic and len(orders.lags) * len(orders.leads) > 1:
            self.notes.append(
                "As in Stata's xtwest, AIC compares regressions on different rows, so the orders "
                "depend on the units of the outcome. With lags='auto' they do not."
            )

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Regressors", listing(self.panel.names, 12)),
            ("Options", f"{TRENDS[self.model.trend][1]}, bandwidth {self.bandwidth}"),
            self._order_fact("Lags", self._orders.lags, self.lags_by_entity),
            self._order_fact("Leads", self._orders.leads, self.leads_by_entity),
            ("Adjustment", f"median {number(self.adjustment_by_entity.median())} a period"),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        header = ["All tests", "statistic", "asymptotic p", "5% crit.", "bootstrap p"]
        shown = self.tests[["statistic", "pvalue", "5%", "pvalue_bootstrap"]]
        rows = [
            [name, number(value), probability(p), number(critical), probability(drawn)]
            for name, value, p, critical, drawn in shown.itertuples()
        ]
        width = -1 if self.bootstrap is None else len(header)
        return [Table([row[:width] for row in rows], header[:width])]

    def _method(self, name: Namer) -> list[str]:
        panel, orders = self.panel, self._orders
        return [
            f"We test whether {name(panel.outcome)} is cointegrated with "
            f"{joined([name(term) for term in panel.names])} by the error-correction tests of "
            "Westerlund (2007), with the small-sample factors of Persyn and Westerlund (2008).",
            f"Each entity's regression has {TRENDS[self.model.trend][1]}; "
            f"{self._order_words('lag', orders.lags)}; and "
            f"{self._order_words('lead', orders.leads)}.",
            f"Long-run variances have Bartlett weights with bandwidth {self.bandwidth}.",
        ]

    def _outcome(self, name: Namer) -> list[str]:
        pvalues = self.tests["pvalue" if self.bootstrap is None else "pvalue_bootstrap"]
        others = [
            f"{key} = {self.tests['statistic'][key]:.3f} ({stated(pvalues[key])})"
            for key in NAMES[1:]
        ]
        return [f"The other statistics are {joined(others)}."]

    def _finding(self, rejected: bool) -> str:
        if rejected:
            trends = ", with entity_trends=1" if self.model.trend == "ct" else ""
            return (
                "The outcome returns to a long-run relation, in some entities at least. That is "
                "cointegration if the variables have unit roots; a stationary outcome also "
                f"rejects. Estimate the relation with PanelARDL on the same formula{trends}, or by "
                f"dynamic OLS, which is PanelRegression on '{_DYNAMIC_OLS}'. The intervals of a "
                "plain regression in levels can miss badly."
            )
        return "There is no evidence of cointegration, so a regression in levels may be spurious."

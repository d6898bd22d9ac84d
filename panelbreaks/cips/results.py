"""Labels and summary of `CIPSTest`."""

from typing import Any

from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.core.algebra.correction import Estimates
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.inference.walks import WalkBootstrap
from panelbreaks.core.records.notes import Note, caution
from panelbreaks.core.results.longrun import (
    CENTRES,
    TRENDS,
    Measured,
    NamedLaw,
    WalkResults,
    order_fact,
    order_words,
)
from panelbreaks.core.results.methods import Namer

#: The law of CIPS has its median above this, so it need not be simulated to place a lower value.
_BELOW_ANY_MEDIAN = -3.5


class CIPSResults(WalkResults):
    """The result of `CIPSTest`. Small statistics reject.

    Attributes
    ----------
    pvalue_cycle, pvalue_sieve : float or None
        The bootstrap p-value under each null model; None without a bootstrap.
    statistics_by_entity : Series
        Each entity's t ratio (CADF), clipped if ``truncate``. ``statistic`` is their mean.
    lags_by_entity : Series
        The lagged differences in each entity's regression.
    truncate : bool
    """

    _title = "CIPS panel unit root test (Pesaran 2007)"
    short_title = "CIPS"
    _without_bootstrap = (
        "Without the bootstrap, the p-value assumes constant variances, at most one common "
        "factor, and lags that remove all serial correlation."
    )
    null_hypothesis = "Every entity has a unit root."

    def __init__(
        self,
        model: Any,
        statistic: MeanRatio,
        fit: Estimates,
        law: Law,
        drawn: WalkBootstrap | None,
        notes: list[Note],
    ) -> None:
        tvalues, self.truncate = statistic.bounded(fit.tvalues), statistic.truncate
        laws = [NamedLaw("CIPS*" if self.truncate else "CIPS", law)]
        super().__init__(model, Measured(laws, tvalues.mean(axis=0), tvalues, drawn), notes)
        if self.rejects and self.statistic > _BELOW_ANY_MEDIAN and self.pvalue_asymptotic > 0.5:
            text = (
                "The statistic is above that of most plain random walks. The bootstrap rejects "
                "only because it expects a still higher one from changes as persistent as these, "
                "and one long swing that entities share can cause that. Take the evidence as weak."
            )
            self.notes.append(caution("above-plain-walks", text))
        self.alternative_hypothesis = f"Some entities are stationary about {CENTRES[model.trend]}."
        self._orders, self.lags_by_entity = statistic.orders, self._by_entity(fit.lags, "lags")

    def _facts(self) -> list[tuple[str, str]]:
        terms = TRENDS[self.model.trend][1]
        return [
            ("Options", f"{terms}, truncated t ratios" if self.truncate else terms),
            order_fact("Lags", self._orders.lags, self._orders, self.lags_by_entity),
        ]

    def _method(self, name: Namer) -> list[str]:
        sentences = [
            f"We test {name(self.panel.outcome)} for a unit root by the CIPS test of Pesaran "
            "(2007), the mean t ratio of Dickey-Fuller regressions that also hold the "
            "cross-section mean.",
            f"Each entity's regression has {TRENDS[self.model.trend][1]}, and "
            f"{order_words('lag', self._orders.lags, self._orders)}.",
        ]
        if self.bootstrap is not None:
            sentences.append(
                "The bootstrap holds the mean, and each entity's response to it, fixed."
            )
        if self.truncate:
            sentences.append("The t ratios are truncated at that paper's bounds.")
        if not self.panel.balanced:
            sentences.append("The mean is summed from mean changes, so entry does not move it.")
        return sentences

    def _finding(self, rejected: bool) -> str:
        if rejected:
            return (
                "The series is stationary, for some entities at least, once its cross-section "
                "mean is allowed for."
            )
        return "The data are consistent with a unit root, which does not prove one."

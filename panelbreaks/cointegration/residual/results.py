"""Labels and summary of the residual tests of `CointegrationTest`."""

from typing import Any, ClassVar

from panelbreaks.cointegration.results import NO_EVIDENCE, next_steps
from panelbreaks.core.errors import counted, listing
from panelbreaks.core.results.longrun import TRENDS, Measured, TabulatedResults
from panelbreaks.core.results.methods import Namer, joined


class ResidualCointegrationResults(TabulatedResults):
    """The result of `CointegrationTest` by the methods "pedroni", "kao" and "variance-ratio".

    ``statistic`` is the group PP t, Kao's ADF t, or the group ratio. Small values reject.

    Attributes
    ----------
    tests : DataFrame
        Each standardised statistic, its published p-value and critical values, and
        ``pvalue_bootstrap`` (NaN without a bootstrap). Pedroni's panel v rejects when large.
    pvalue_cycle, pvalue_sieve : float or None
        The bootstrap p-value of ``statistic`` under each null model; None without a bootstrap.
    statistics_by_entity : Series
        The Dickey-Fuller t ratio of each entity's residuals, without lags.
    lags, bandwidth : int or None
        None for the variance ratio, which has neither.
    """

    _without_bootstrap = (
        "Without the bootstrap, the p-values are the published ones, for very long panels of "
        "independent entities. They can be far too small even with ideal errors."
    )
    null_hypothesis = "There is no cointegration: every entity's residuals have a unit root."
    alternative_hypothesis = "The outcome and the regressors are cointegrated in some entities."
    #: The test's source, for `methods`.
    _source: ClassVar[str]

    def __init__(
        self, model: Any, measured: Measured, lags: int | None, bandwidth: int | None
    ) -> None:
        super().__init__(model, measured)
        self.lags, self.bandwidth = lags, bandwidth

    def _facts(self) -> list[tuple[str, str]]:
        terms = TRENDS[self.model.trend][1]
        if self.lags is not None:
            terms += f", {counted(self.lags, 'ADF lag')}, bandwidth {self.bandwidth}"
        return [("Regressors", listing(self.panel.names, 12)), ("Options", terms)]

    def _method(self, name: Namer) -> list[str]:
        sentences = [
            f"We test whether {name(self.panel.outcome)} is cointegrated with "
            f"{joined([name(term) for term in self.panel.names])} by {self._source}.",
            f"Each entity has {TRENDS[self.model.trend][1]}.",
        ]
        if self.lags is not None:
            sentences.append(
                f"The ADF regressions have {counted(self.lags, 'lag')}, and long-run variances "
                f"have Bartlett weights with bandwidth {self.bandwidth}."
            )
        return sentences

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return NO_EVIDENCE
        found = "The residuals are stationary, in some entities at least."
        return f"{found} {next_steps(self.model.trend)}"


class PedroniResults(ResidualCointegrationResults):
    """The result of `CointegrationTest` with ``method="pedroni"``."""

    _title = "Panel cointegration tests (Pedroni 1999, 2004)"
    short_title = "Pedroni"
    _source = "the tests of Pedroni (1999, 2004), on the residuals of each entity's own regression"


class KaoResults(ResidualCointegrationResults):
    """The result of `CointegrationTest` with ``method="kao"``."""

    _title = "Panel cointegration tests (Kao 1999)"
    short_title = "Kao"
    alternative_hypothesis = "All entities are cointegrated, with the same slopes."
    _source = "the tests of Kao (1999), on the residuals of one regression with common slopes"


class VarianceRatioResults(ResidualCointegrationResults):
    """The result of `CointegrationTest` with ``method="variance-ratio"``."""

    _title = "Variance ratio tests of cointegration (Westerlund 2005)"
    short_title = "Variance ratio"
    _source = (
        "the variance ratios of Westerlund (2005), on the residuals of each entity's own regression"
    )

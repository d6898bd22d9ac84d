"""Labels and summary of `UnitRootTest`."""

from typing import Any, ClassVar

from panelbreaks.core.algebra.correction import Estimates
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import Note
from panelbreaks.core.results.longrun import (
    CENTRES,
    TRENDS,
    Measured,
    TabulatedResults,
    order_fact,
    order_words,
)
from panelbreaks.core.results.methods import Namer


class UnitRootResults(TabulatedResults):
    """The result of `UnitRootTest`.

    ``statistic`` is W for IPS and the adjusted t for LLC, which reject when small, and P for
    Fisher, which rejects when large.

    Attributes
    ----------
    tests : DataFrame
        Each statistic of the method, its published p-value and critical values, and
        ``pvalue_bootstrap`` (NaN without a bootstrap).
    pvalue_cycle, pvalue_sieve : float or None
        The bootstrap p-value under each null model; None without a bootstrap.
    statistics_by_entity : Series
        Each entity's ADF t ratio.
    lags_by_entity : Series
        The lagged differences in each entity's regression.
    """

    _without_bootstrap = (
        "Without the bootstrap, the p-value assumes independent entities, and lags that remove all "
        "serial correlation. Common shocks or measurement error make it far too small."
    )
    null_hypothesis = "Every entity has a unit root."
    _alternative: ClassVar[str] = "Some entities are stationary about {}."
    #: The test's source and its statistic, for `methods`.
    _source: ClassVar[str]

    def __init__(
        self, model: Any, statistic: Any, measured: Measured, fit: Estimates, notes: list[Note]
    ) -> None:
        super().__init__(model, measured, notes)
        self.alternative_hypothesis = self._alternative.format(CENTRES[model.trend])
        self._orders, self.lags_by_entity = statistic.orders, self._by_entity(fit.lags, "lags")

    def _facts(self) -> list[tuple[str, str] | Fact]:
        demeaned = "removed" if self.model.demean else ""
        return [
            ("Options", TRENDS[self.model.trend][1]),
            Fact("Period means", demeaned, demeaned),
            order_fact("Lags", self._orders.lags, self._orders, self.lags_by_entity),
        ]

    def _method(self, name: Namer) -> list[str]:
        net = ", less its cross-section mean," if self.model.demean else ""
        return [
            f"We test {name(self.panel.outcome)}{net} for a unit root by {self._source}.",
            f"Each entity's Dickey-Fuller regression has {TRENDS[self.model.trend][1]}, and "
            f"{order_words('lag', self._orders.lags, self._orders)}.",
        ]

    def _finding(self, rejected: bool) -> str:
        if not rejected:
            return "The data are consistent with a unit root, which does not prove one."
        net = ", once its cross-section mean is removed" if self.model.demean else ""
        return f"The series is stationary, for some entities at least{net}."


class IPSResults(UnitRootResults):
    """The result of `UnitRootTest` with ``method="ips"``."""

    _title = "IPS panel unit root test (Im, Pesaran and Shin 2003)"
    short_title = "IPS"
    _headline = 1
    _source = (
        "the test of Im, Pesaran and Shin (2003), whose W standardises the mean t ratio; its "
        "moments are simulated for the sample's own lengths and lags"
    )


class LLCResults(UnitRootResults):
    """The result of `UnitRootTest` with ``method="llc"``. It also has the ``bandwidth``."""

    _title = "LLC panel unit root test (Levin, Lin and Chu 2002)"
    short_title = "LLC"
    _without_bootstrap = (
        "Without the bootstrap, the p-value is the published one, which can be far too small even "
        "for independent random walks."
    )
    _alternative = "All entities are stationary about {}, with one root."
    _source = "the adjusted t ratio of Levin, Lin and Chu (2002), which pools the entities"

    def __init__(self, model: Any, statistic: Any, *rest: Any) -> None:
        super().__init__(model, statistic, *rest)
        self.bandwidth = statistic.bandwidth

    def _facts(self) -> list[tuple[str, str] | Fact]:
        return [*super()._facts(), ("Bandwidth", str(self.bandwidth))]

    def _method(self, name: Namer) -> list[str]:
        kernel = f"Long-run variances have Bartlett weights with bandwidth {self.bandwidth}."
        return [*super()._method(name), kernel]


class FisherResults(UnitRootResults):
    """The result of `UnitRootTest` with ``method="fisher"``."""

    _title = "Fisher-type panel unit root tests (Choi 2001)"
    short_title = "Fisher"
    _direction = 1
    _source = (
        "the tests of Maddala and Wu (1999) and Choi (2001), which combine the entities' p-values "
        "(MacKinnon 1994)"
    )

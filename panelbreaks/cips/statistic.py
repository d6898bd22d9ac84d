"""Pesaran's (2007) CIPS: the mean t ratio of ADF regressions augmented by the panel's mean."""

from collections.abc import Callable
from dataclasses import dataclass

from panelbreaks.core.algebra.correction import (
    CorrectionDesign,
    Levels,
    Orders,
    Outcomes,
)
from panelbreaks.core.arrays import FloatArray

#: Pesaran's bounds on one t ratio, by the number of deterministic terms.
_BOUNDS = {0: (-6.12, 4.16), 1: (-6.19, 2.61), 2: (-6.42, 1.70)}


@dataclass(frozen=True)
class MeanRatio:
    """CIPS, or with ``truncate`` CIPS*, as a `Statistic`."""

    orders: Orders
    truncate: bool

    def bounded(self, tvalues: FloatArray) -> FloatArray:
        """The t ratios as they enter the mean."""
        return tvalues.clip(*_BOUNDS[self.orders.deterministic]) if self.truncate else tvalues

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to t ratios (1, N, B)."""
        design, lags = CorrectionDesign(levels, self.orders), self.orders.lags[-1]
        return lambda y: self.bounded(design.fit(Outcomes(y, lags))[0].tvalues)[None]

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean is the statistic."""
        return means

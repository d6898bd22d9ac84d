"""Pesaran's (2007) CIPS: the mean t ratio of ADF regressions augmented by the panel's mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelbreaks.core.algebra.correction import (
    CorrectionDesign,
    Levels,
    Orders,
    Outcomes,
    usable_rows,
)
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.inference.walks import spread_steps

#: Pesaran's bounds on one t ratio, by the number of deterministic terms.
_BOUNDS = {0: (-6.12, 4.16), 1: (-6.19, 2.61), 2: (-6.42, 1.70)}


def mean_level(y: FloatArray, mask: BoolArray, rounding: float = 0.0) -> FloatArray:
    """The cross-section mean (T,), summed from mean differences so that entry does not move it.

    Where no entity has a difference, the changes across the gap take its place. A mean that
    moves no more than the values' ``rounding`` (a mean square) can move it is zero.
    """
    steps, rows = spread_steps(y, mask), usable_rows(mask, 0, 0)
    used = np.where(rows.any(axis=0), rows, steps != 0)
    mean = divide((steps * used).sum(axis=0), used.sum(axis=0))
    noise = 2 * rounding * divide(1.0, used.sum(axis=0)).sum() + (1e-12 * np.abs(steps).max()) ** 2
    if mean @ mean <= noise:  # period means were already removed
        return np.zeros_like(mean)
    return y[mask[:, 0], 0].mean() + mean.cumsum()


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

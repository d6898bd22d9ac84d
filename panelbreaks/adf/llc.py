"""The test of Levin, Lin and Chu (2002): one pooled root, and its adjusted t ratio."""

from collections.abc import Callable
from functools import partial

import numpy as np

from panelbreaks.core.algebra.bartlett import long_run_variance
from panelbreaks.core.algebra.correction import (
    CorrectionDesign,
    Levels,
    Orders,
    Outcomes,
    detrending_basis,
    net_of,
    usable_rows,
)
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.results.longrun import NamedLaw
from panelbreaks.distributions.normal import Normal

#: The paper's Table 2: the rows of a regression, and by the number of deterministic terms the
#: adjustments of the mean and the standard deviation. Its limits stand at 500, as in R's plm.
_ROWS = (25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 250, 500)
_MEANS = 1e-3 * np.array(
    [
        [4, 3, 2, 2, 1, 1, 1, 0, 0, 0, 0, 0, 0],
        [-554, -546, -541, -537, -533, -531, -527, -524, -521, -520, -518, -509, -500],
        [-703, -674, -653, -637, -624, -614, -598, -587, -578, -571, -566, -533, -500],
    ]
)
_DEVIATIONS = 1e-3 * np.array(
    [
        [1049, 1035, 1027, 1021, 1017, 1014, 1011, 1008, 1007, 1006, 1005, 1001, 1000],
        [919, 889, 867, 850, 837, 826, 810, 798, 789, 782, 776, 742, 707],
        [1003, 949, 906, 871, 842, 818, 780, 751, 728, 710, 695, 603, 500],
    ]
)


class LevinLinChu:
    """The mean t ratio and the adjusted t, as a `Statistic`."""

    laws = (NamedLaw("t*", Normal("lower")),)

    def __init__(self, orders: Orders, mask: BoolArray) -> None:
        self.orders, self.n_entities = orders, len(mask)
        self.bandwidth = int(3.21 * np.cbrt(mask.sum() / len(mask)))

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to the terms (6, N, B) that `combine` takes."""
        rows = usable_rows(levels.mask, 0, 0)
        basis = detrending_basis(rows, self.orders.deterministic)
        return partial(self._terms, CorrectionDesign(levels, self.orders), basis, rows)

    def _terms(
        self, design: CorrectionDesign, basis: FloatArray, rows: BoolArray, y: FloatArray
    ) -> FloatArray:
        outcomes = Outcomes(y, self.orders.lags[-1])
        fit = design.fit(outcomes)[0]
        count = fit.df + self.orders.width(0, fit.lags, 0)
        precision = divide(count, fit.ssr)
        steps = net_of(outcomes.columns[1], basis, rows)
        long_run = long_run_variance(steps, rows.sum(axis=1, keepdims=True), self.bandwidth)
        levels = fit.variation * precision
        cross = fit.adjustment * levels
        changes = count + fit.adjustment * cross
        return np.stack([fit.tvalues, levels, cross, changes, count, np.sqrt(long_run * precision)])

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean t ratio and the adjusted t."""
        mean_t, levels, cross, changes, count, ratio = means
        variance = (changes - cross**2 / levels) / count
        error = np.sqrt(variance / (self.n_entities * levels))
        mean = np.interp(count, _ROWS, _MEANS[self.orders.deterministic])
        deviation = np.interp(count, _ROWS, _DEVIATIONS[self.orders.deterministic])
        bias = self.n_entities * count * ratio * error * mean / variance
        return np.stack([mean_t, (cross / levels / error - bias) / deviation])

"""The test of Im, Pesaran and Shin (2003): the mean ADF t ratio, standardised."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import stats

from panelbreaks.core.algebra.correction import CorrectionDesign, Levels, Orders, Outcomes
from panelbreaks.core.arrays import CACHE_CELLS, BoolArray, FloatArray, chunks
from panelbreaks.core.results.longrun import NamedLaw
from panelbreaks.distributions.exact import OneTail
from panelbreaks.distributions.normal import Normal

#: The moments rest on this many cells, and on at least this many walks for each entity. Their
#: noise moves W by sqrt(N / walks): by 0.02 at N = 20 and T = 25, and never by more than a quarter.
_CELLS, _WALKS_EACH = 1_000_000, 16
#: The patterns of empty cells that stand for an unbalanced panel.
_PATTERNS = 64


class ImPesaranShin:
    """The mean t ratio and W, as a `Statistic`."""

    def __init__(self, orders: Orders, mask: BoolArray) -> None:
        self.orders, patterns = orders, _patterns(mask)
        walks = max(_CELLS // mask.shape[1], _WALKS_EACH * len(mask), 2 * _PATTERNS)
        self.mean, variance = _moments(orders, patterns.tobytes(), len(patterns), walks)
        self.deviation = np.sqrt(variance / len(mask))

    @property
    def laws(self) -> list[NamedLaw]:
        """The published laws."""
        of_mean = OneTail(stats.norm(self.mean, self.deviation), "lower")
        return [NamedLaw("t-bar", of_mean), NamedLaw("W", Normal("lower"))]

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to t ratios (1, N, B)."""
        return t_ratios(levels, self.orders)

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean t ratio and W."""
        return np.concatenate([means, (means - self.mean) / self.deviation])


def t_ratios(levels: Levels, orders: Orders) -> Callable[[FloatArray], FloatArray]:
    """The map from outcomes (N, T, B) to their ADF t ratios (1, N, B)."""
    design = CorrectionDesign(levels, orders)
    return lambda y: design.fit(Outcomes(y, orders.lags[-1]))[0].tvalues[None]


def _patterns(mask: BoolArray) -> BoolArray:
    """The entities' cells, or those at evenly spaced ranks of their length."""
    if (mask == mask[0]).all():
        return mask[:1]
    order = np.lexsort((*np.packbits(mask, axis=1).T, mask.sum(axis=1)))
    count = min(len(mask), _PATTERNS)
    return mask[order[(2 * np.arange(count) + 1) * len(mask) // (2 * count)]]


@lru_cache(maxsize=32)
def _moments(orders: Orders, cells: bytes, count: int, walks: int) -> tuple[float, float]:
    """The mean and variance of an entity's t ratio, for Gaussian random walks on these cells."""
    mask, rng = np.frombuffer(cells, dtype=bool).reshape(count, -1), np.random.default_rng(0)
    measure = t_ratios(Levels(0.0 * mask, np.empty((0, *mask.shape)), mask), orders)
    sizes = [part.stop - part.start for part in chunks(walks // count, mask.size, 2 * CACHE_CELLS)]
    found = [measure(rng.standard_normal((*mask.shape, size)).cumsum(axis=1))[0] for size in sizes]
    ratios = np.concatenate(found, axis=1)
    return float(ratios.mean()), float(ratios.var(axis=1, ddof=1).mean())

"""The law of CIPS for Gaussian random walks, simulated as Pesaran's tables were.

Unlike the tables, it has the sample's own numbers of entities and periods, empty cells, lags and
truncation.
"""

from functools import cached_property, lru_cache

import numpy as np

from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.core.algebra.correction import Levels
from panelbreaks.core.arrays import BoolArray, FloatArray, chunks
from panelbreaks.distributions.simulated import Simulated

#: The least panels, and the walks in each. Short panels are cheap and get more, up to this many
#: periods in all. A 5% critical value then has a simulation error of 0.01 to 0.02.
_PANELS, _WALKS, _PERIODS = 1000, 24, 50_000
#: Pesaran's tables stop here too: the law no longer moves.
_MOST_PERIODS = 200
#: The patterns of empty cells that stand for an unbalanced panel.
_PATTERNS = 4


class CIPSLaw:
    """The lower-tailed law of the statistic on a panel with the cells ``mask``."""

    def __init__(self, statistic: MeanRatio, mask: BoolArray) -> None:
        self._statistic, self._n, self._patterns = statistic, len(mask), _patterns(mask)

    @cached_property
    def _mirrored(self) -> Simulated:
        patterns = self._patterns
        return Simulated(-_draws(self._statistic, self._n, patterns.tobytes(), len(patterns)))

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at most this large."""
        return self._mirrored.pvalue(-statistic)

    def critical_value(self, level: float) -> float:
        """The lower ``level`` point."""
        return -self._mirrored.critical_value(level)


def _patterns(mask: BoolArray) -> BoolArray:
    """Rows of the mask at evenly spaced ranks of their length, whatever the entities' order."""
    if (mask == mask[0]).all():
        chosen = mask[:1]
    else:
        order = np.lexsort((*np.packbits(mask, axis=1).T, mask.sum(axis=1)))
        chosen = mask[order[(2 * np.arange(_PATTERNS) + 1) * len(mask) // (2 * _PATTERNS)]]
    if chosen.shape[1] <= _MOST_PERIODS:
        return chosen
    # Each pattern's fullest stretch.
    windows = np.lib.stride_tricks.sliding_window_view(chosen, _MOST_PERIODS, axis=1)
    pairs = (windows[..., 1:] & windows[..., :-1]).sum(axis=2)
    return windows[np.arange(len(chosen)), pairs.argmax(axis=1)]


@lru_cache(maxsize=32)
def _draws(statistic: MeanRatio, n: int, cells: bytes, count: int) -> FloatArray:
    """Draws of the mean of ``n`` t ratios, from panels in which only a few are computed."""
    patterns = np.frombuffer(cells, dtype=bool).reshape(count, -1)
    periods, rng = patterns.shape[1], np.random.default_rng(0)
    each = max(2, min(n, _WALKS) // count)
    found = []
    for part in chunks(max(_PANELS, _PERIODS // periods), periods * each * count, 2**17):
        size = part.stop - part.start
        walks = rng.standard_normal((size, count, periods, each)).cumsum(axis=2)
        rest = rng.standard_normal((size, periods)).cumsum(axis=1)
        total = walks.sum(axis=(1, 3)) + rest * np.sqrt(max(n - each * count, 0))
        y, x = walks.reshape(-1, periods, each), np.repeat(total, count, axis=0)[None]
        measure = statistic.prepare(Levels(y[..., 0], x, np.tile(patterns, (size, 1))))
        found.append(measure(y).reshape(size, count, each))
    ratios = np.concatenate(found)
    # Given the mean walk the ratios are independent: that part of the variance falls as 1 / n.
    means, own = ratios.mean(axis=(1, 2)), ratios.var(axis=2, ddof=1).mean()
    common = max(means.var() - own / (each * count), 0.0)
    return means.mean() + (means - means.mean()) * np.sqrt((common + own / n) / means.var())

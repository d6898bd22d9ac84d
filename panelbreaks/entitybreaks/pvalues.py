"""The p-values of the entities, and the limit law of their mean statistic."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import interpolate, special
from statsmodels.stats.multitest import multipletests

from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide
from panelbreaks.distributions.bridge import SupBridge

#: A tie up to rounding counts as an exceedance.
_TIE = 1e-9


def step_down(statistics: FloatArray, draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each entity's p-value, and its adjustment by Romano and Wolf's (2005) step-down method.

    The cube root of a statistic is nearly normal. It is studentised by its own ``draws`` (n, reps)
    together with itself, so that all of them stay exchangeable under the null.
    """
    n, reps = draws.shape
    own, centre, spread = np.empty((3, n))
    for part in chunks(n, reps):
        roots = np.cbrt(np.c_[statistics[part], draws[part]])
        own[part] = (roots >= roots[:, :1] - _TIE).mean(axis=1)
        centre[part], spread[part] = roots.mean(axis=1), roots.std(axis=1)
    unit = divide(1.0, spread)
    scores = (np.cbrt(statistics) - centre) * unit
    order, adjusted, largest = np.argsort(scores), np.empty(n), np.full(reps, -np.inf)
    for i in order:
        np.maximum(largest, (np.cbrt(draws[i]) - centre[i]) * unit[i], out=largest)
        adjusted[i] = (1 + np.count_nonzero(largest >= scores[i] - _TIE)) / (1 + reps)
    adjusted[order[::-1]] = np.maximum.accumulate(adjusted[order[::-1]])
    return own, np.maximum(adjusted, own)


def holm(statistics: FloatArray, slopes: IntArray, trim: float) -> tuple[FloatArray, FloatArray]:
    """Each entity's p-value in the limit, given how many ``slopes`` it tests, and Holm's."""
    own = np.empty(len(statistics))
    for k in np.unique(slopes).tolist():
        own[slopes == k] = np.exp(_log_tail(k, trim)(np.sqrt(statistics[slopes == k]))).clip(max=1)
    return own, multipletests(own, method="holm")[1]


@lru_cache(maxsize=64)
def _log_tail(k: int, trim: float) -> interpolate.PPoly:
    """The log p-value of sup-F as a function of its root. The last knots are far in the tail."""
    far = special.chdtri(k, 1e-9)
    wald = np.r_[np.square(np.linspace(0, np.sqrt(far), 22)), far * np.array([1.5, 2.5, 5, 10])]
    logs = np.log([max(SupBridge(k, trim).pvalue(each), 1e-300) for each in wald])
    # A flat last piece, which is what goes on beyond the knots.
    roots = np.sqrt(np.r_[wald, 11 * far, 12 * far] / k)
    return interpolate.PchipInterpolator(roots, np.r_[logs, logs[-1], logs[-1]])


@dataclass(frozen=True)
class MeanLaw:
    """The gamma law with the two moments of a mean of independent sup-F statistics."""

    shape: float
    scale: float

    @classmethod
    def of(cls, slopes: IntArray, trim: float) -> Self:
        """The law for entities that test these numbers of ``slopes``."""
        mean = variance = 0.0
        for k, count in zip(*np.unique(slopes, return_counts=True), strict=True):
            tail = _log_tail(int(k), trim)
            roots, step = np.linspace(0, tail.x[-3], 2000, retstep=True)
            mass = np.exp(tail(roots)) * 2 * roots * step
            first, second = mass.sum(), 2 * mass @ np.square(roots)
            mean += count * first / len(slopes)
            variance += count * (second - first**2) / len(slopes) ** 2
        return cls(mean**2 / variance, variance / mean)

    def pvalue(self, statistic: float) -> float:
        """The upper-tail probability."""
        return float(special.gammaincc(self.shape, statistic / self.scale))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return float(special.gammainccinv(self.shape, level) * self.scale)

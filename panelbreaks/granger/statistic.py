"""The two statistics: a mean of the entities' Wald statistics, and a pooled Wald statistic."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from panelbreaks.core.algebra.linalg import inverse, quadratic, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, einsum
from panelbreaks.granger.regressions import Histories, LagRegressions, complete_rows

#: An F statistic on fewer denominator degrees of freedom has no variance.
LEAST_WALD_DF = 5


class GrangerStatistic(Protocol):
    """A statistic that is a function of sums over entities."""

    def sums(self, entities: slice, x: FloatArray) -> list[FloatArray]:
        """These entities' share of each sum, for their regressors (k, entities, T, B)."""

    def combine(self, sums: list[FloatArray]) -> FloatArray:
        """The statistics (B,) from the sums over all entities."""


def standardised(total: FloatArray, df: IntArray, q: int) -> FloatArray:
    """Z-tilde: a sum of Wald statistics, scaled by the exact moments of q F(q, df)."""
    mean = q * df / (df - 2.0)
    variance = 2 * mean**2 * (q + df - 2) / (q * (df - 4))
    return (total - mean.sum()) / np.sqrt(variance.sum())


class MeanWald:
    """Dumitrescu and Hurlin's (2012) Z-tilde."""

    def __init__(self, series: Histories, whole: LagRegressions) -> None:
        self.whole, self.q = whole, len(series.x) * whole.lags

    def sums(self, entities: slice, x: FloatArray) -> list[FloatArray]:
        """The sum (B,) of these entities' Wald statistics."""
        part = self.whole[entities]
        return [part.moments(x).wald(part.df).sum(axis=0)]

    def combine(self, sums: list[FloatArray]) -> FloatArray:
        """Z-tilde (B,)."""
        return standardised(sums[0], self.whole.df, self.q)


def halves(mask: BoolArray) -> tuple[BoolArray, BoolArray]:
    """Each entity's earlier and later observations; an odd one goes to the later."""
    early = mask & (mask.cumsum(axis=1) <= mask.sum(axis=1, keepdims=True) // 2)
    return early, mask & ~early


class PooledWald:
    """The Wald statistic of Juodis, Karavias and Sarafidis (2021), as Stata's xtgrangert has it.

    The pooled slopes get the half-panel jackknife, with halves that share no lags. Their variance
    is clustered by entity, from the residuals of the uncorrected slopes.
    """

    def __init__(self, series: Histories, whole: LagRegressions) -> None:
        lags, depth = whole.lags, whole.depth
        self.whole = whole
        self._halves = [
            LagRegressions(series, complete_rows(half, depth), lags, depth - lags)
            for half in halves(series.mask)
        ]
        q, count = len(series.x) * lags, np.count_nonzero(series.mask)
        self.df = int(whole.df.sum()) + q * (len(whole.df) - 1)
        spent = np.count_nonzero(complete_rows(series.mask, depth)) - self.df
        self._factor = count / (count - spent)

    def sums(self, entities: slice, x: FloatArray) -> list[FloatArray]:
        """The moments of the whole and of each half, and last those of the entities' scores."""
        parts = [each[entities].moments(x) for each in (self.whole, *self._halves)]
        sums = [each.sum(axis=0) for part in parts for each in (part.gram, part.cross)]
        # A score is [gram, cross] @ (-slopes, 1), and the slopes are not known yet.
        both = np.concatenate([parts[0].gram, parts[0].cross[..., None]], axis=3)
        flat = both.reshape(*both.shape[:2], -1).swapaxes(0, 1)
        return [*sums, flat.swapaxes(1, 2) @ flat]

    def estimates(self, sums: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
        """The jackknifed slopes (B, q), and their covariances (B, q, q)."""
        plain, early, late = (solve(sums[j], sums[j + 1]) for j in (0, 2, 4))
        count, q = plain.shape
        weights, bread = np.c_[-plain, np.ones(count)], inverse(sums[0])
        products = sums[6].reshape(count, q, q + 1, q, q + 1)
        meat = einsum("biajc,ba,bc->bij", products, weights, weights)
        return 2 * plain - (early + late) / 2, self._factor * bread @ meat @ bread

    def combine(self, sums: list[FloatArray]) -> FloatArray:
        """The Wald statistics (B,)."""
        slopes, cov = self.estimates(sums)
        return quadratic(cov, slopes)


@dataclass(frozen=True)
class WaldLaw:
    """The chi-squared law with ``df`` degrees of freedom."""

    df: int

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this large."""
        return float(special.chdtrc(self.df, statistic))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return float(special.chdtri(self.df, level))

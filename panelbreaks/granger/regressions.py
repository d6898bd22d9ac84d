"""Each entity's regression of y on its own past and on the past of x, for many x at once.

The columns made of y are factored once, since the bootstrap redraws only x.
"""

import copy
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from panelbreaks.core.algebra.correction import lagged, usable_rows
from panelbreaks.core.algebra.linalg import COLLINEAR, half_solve, orthonormal_rows, quadratic
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum


@dataclass(frozen=True)
class Histories:
    """Series on the calendar, less each entity's mean.

    ``y`` and ``mask`` are (N, T), ``x`` is (k, N, T), and ``averages`` is (terms, T).
    """

    y: FloatArray
    x: FloatArray
    mask: BoolArray
    averages: FloatArray


@dataclass(frozen=True)
class Moments:
    """Cross-products of the q tested lags and of y, net of all the other columns.

    ``gram`` is (N, B, q, q), ``cross`` is (N, B, q), and y's own ``total`` is (N, B).
    """

    gram: FloatArray
    cross: FloatArray
    total: FloatArray

    @property
    def ssr(self) -> FloatArray:
        """What each entity's own slopes leave unexplained."""
        return self.total - quadratic(self.gram, self.cross)

    def wald(self, df: IntArray) -> FloatArray:
        """Each entity's Wald statistic (N, B), which is q times its F."""
        ssr = self.ssr
        return divide((self.total - ssr) * df[:, None], ssr)


def untested_width(series: Histories, lags: int, extra: int) -> int:
    """How many of an entity's coefficients are not tested."""
    depth = lags + extra
    return 1 + depth + len(series.x) * extra + len(series.averages) * (depth + 1)


def complete_rows(mask: BoolArray, depth: int) -> BoolArray:
    """The periods whose ``depth`` predecessors are observed too."""
    return usable_rows(mask, depth - 1, 0)


class LagRegressions:
    """The regressions with ``lags`` tested and ``extra`` untested lags, on the cells ``rows``.

    Attributes
    ----------
    df : (N,)
        Each entity's residual degrees of freedom.
    """

    def __init__(self, series: Histories, rows: BoolArray, lags: int, extra: int) -> None:
        self.lags, self.depth = lags, lags + extra
        own = [lagged(series.y, j) for j in range(1, self.depth + 1)]
        shared = [each for j in range(self.depth + 1) for each in lagged(series.averages, j)]
        columns = np.stack(np.broadcast_arrays(np.ones(rows.shape), *own, *shared), axis=1)
        self._rows = rows[:, self.depth :]
        basis = orthonormal_rows(columns[..., self.depth :] * self._rows[:, None])
        net = _net_of(basis, series.y[:, self.depth :] * self._rows)
        self._against = np.concatenate([basis, net[:, None]], axis=1)
        rank = basis.any(axis=2).sum(axis=1)
        self.df = rows.sum(axis=1) - rank - len(series.x) * self.depth

    def __getitem__(self, entities: slice) -> "LagRegressions":
        part = copy.copy(self)
        part._rows, part._against = self._rows[entities], self._against[entities]
        part.df = self.df[entities]
        return part

    def _columns(self, x: FloatArray) -> list[FloatArray]:
        """The lags (N, rows, B) of regressors (k, N, T, B): the untested ones, then the tested."""
        groups = range(self.lags + 1, self.depth + 1), range(1, self.lags + 1)
        return [each[:, self.depth - j : -j] for group in groups for each in x for j in group]

    def moments(self, x: FloatArray) -> Moments:
        """The cross-products for regressors (k, N, T, B)."""
        columns = self._columns(x)
        if not self._rows.all():
            columns = [each * self._rows[..., None] for each in columns]
        parts, size = [self._against @ each for each in columns], len(columns)
        sums = np.empty((size + 1, size + 1, x.shape[1], x.shape[3]))
        sums[size, size] = np.square(self._against[:, -1]).sum(axis=1, keepdims=True)
        varies = np.ones(sums.shape[1:], dtype=bool)
        for i, j in combinations_with_replacement(range(size), 2):
            raw = einsum("ntb,ntb->nb", columns[i], columns[j])
            explained = einsum("nmb,nmb->nb", parts[i][:, :-1], parts[j][:, :-1])
            sums[i, j] = sums[j, i] = raw - explained
            if i == j:
                sums[i, size] = sums[size, i] = parts[i][:, -1]
                varies[i] = sums[i, i] > COLLINEAR * raw
        if not varies.all():
            sums *= varies & varies[:, None]
        net, extra = np.moveaxis(sums, (0, 1), (2, 3)), len(x) * (self.depth - self.lags)
        if extra:
            taken = half_solve(net[..., :extra, :extra], net[..., :extra, extra:])
            net = net[..., extra:, extra:] - einsum("nbei,nbej->nbij", taken, taken)
        return Moments(net[..., :-1, :-1], net[..., :-1, -1], net[..., -1, -1])

    def residuals(self, x: FloatArray, slopes: FloatArray) -> FloatArray:
        """The residuals (N, T) if all entities have these slopes (q,); NaN off the rows."""
        columns = np.stack(self._columns(x), axis=1) * self._rows[:, None]
        untested = np.concatenate([self._against[:, :-1], columns[:, : -len(slopes)]], axis=1)
        left = self._against[:, -1] - slopes @ columns[:, -len(slopes) :]
        resid = np.where(self._rows, _net_of(orthonormal_rows(untested), left), np.nan)
        return np.pad(resid, ((0, 0), (self.depth, 0)), constant_values=np.nan)


def _net_of(basis: FloatArray, values: FloatArray) -> FloatArray:
    return values - einsum("nm,nmt->nt", einsum("nmt,nt->nm", basis, values), basis)


def schwarz_lags(series: Histories, most: int, extra: int) -> int:
    """The lags, from 1 to ``most``, with the least sum of the entities' BIC on the same rows."""
    rows = complete_rows(series.mask, most + extra)
    fits = [LagRegressions(series, rows, lags, extra) for lags in range(1, most + 1)]
    ssr = np.array([fit.moments(series.x[..., None]).ssr[:, 0] for fit in fits])
    used = (fits[-1].df > 0) & (ssr > COLLINEAR * np.square(series.y).sum(axis=1)).all(axis=0)
    counts = rows.sum(axis=1)[used]
    widths = counts - np.array([fit.df[used] for fit in fits])
    return int((np.log(ssr[:, used]) @ counts + widths @ np.log(counts)).argmin()) + 1

"""Each entity's error-correction regression, for many outcomes at once.

    dy_t = deterministic terms + a y_(t-1) + b'x_(t-1) + sum_(j=1..p) c_j dy_(t-j)
           + sum_(j=-q..p) d_j'dx_(t-j) + e_t

This is Westerlund's (2007) regression and, with the cross-section mean as x and no leads,
Pesaran's (2007). With no x it is the augmented Dickey-Fuller regression. The columns made of x are
factored once. An outcome then costs a few matrix products and the elimination of its own
p + 1 columns.
"""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from panelbreaks.core.algebra.linalg import COLLINEAR, inverse_root, on_basis
from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    divide,
    einsum,
)

#: A t ratio on fewer degrees of freedom has no variance, so one entity could decide a mean.
LEAST_DF = 3

#: Cross-products (N, B) of an outcome's columns, by pairs (i, j) with i <= j.
Triangle = dict[tuple[int, int], FloatArray]


def lagged(values: Any, lag: int) -> Any:
    """``values`` (..., T) of ``lag`` periods earlier (later, if negative); zero off the grid."""
    out, kept = np.zeros_like(values), max(values.shape[-1] - abs(lag), 0)
    if lag >= 0:
        out[..., lag:] = values[..., :kept]
    else:
        out[..., :kept] = values[..., -lag:]
    return out


def usable_rows(mask: BoolArray, lags: int, leads: int) -> BoolArray:
    """The periods that have a difference, its ``lags`` lags and its ``leads`` leads."""
    return np.logical_and.reduce([lagged(mask, j) for j in range(-leads, lags + 2)])


def deterministic_terms(mask: BoolArray, count: int) -> FloatArray:
    """The first ``count`` of a constant and a trend: (count, N, T)."""
    time = np.arange(mask.shape[1]) - mask.argmax(axis=1)[:, None]
    return np.stack([np.ones(mask.shape), time])[:count]


def orthonormalise(columns: FloatArray, rows: BoolArray) -> tuple[FloatArray, FloatArray]:
    """A basis (N, m, T) of ``columns`` on ``rows`` (N, T), and the mix (N, m, m) that makes it."""
    used = columns * rows[:, None]
    mix = inverse_root(used @ columns.swapaxes(1, 2))
    return mix @ used, mix


def net_of(values: FloatArray, basis: FloatArray, rows: BoolArray) -> FloatArray:
    """``values`` (N, T, B) on ``rows`` (N, T), less their fit on an orthonormal basis (N, m, T)."""
    left = values - on_basis(basis, basis @ values) if basis.size else values.copy()
    left[~rows] = 0.0
    return left


def detrending_basis(rows: BoolArray, count: int) -> FloatArray:
    """The `deterministic_terms`, as a basis for `net_of`."""
    return orthonormalise(deterministic_terms(rows, count).swapaxes(0, 1), rows)[0]


@dataclass(frozen=True)
class Levels:
    """Series on the calendar: ``y`` and ``mask`` (N, T), and ``x`` (k, N, T).

    Regressors that all entities share are (k, 1, T).
    """

    y: FloatArray
    x: FloatArray
    mask: BoolArray

    def __getitem__(self, entities: Any) -> "Levels":
        x = self.x if self.x.shape[1] == 1 else self.x[:, entities]
        return Levels(self.y[entities], x, self.mask[entities])

    def during(self, span: slice) -> "Levels":
        """The series over some periods."""
        return Levels(self.y[:, span], self.x[..., span], self.mask[:, span])

    def pieces(self) -> list["Levels"]:
        """The entities, in groups that fit the cache."""
        return [self[part] for part in chunks(len(self.y), self.y.shape[1], CACHE_CELLS // 2)]


@dataclass(frozen=True)
class Orders:
    """The regressions to choose from: 0, 1 or 2 deterministic terms, and ranges of orders.

    With ``automatic``, Schwarz's criterion compares them on the same rows. Otherwise Akaike's
    compares each on its own rows, as Stata's xtwest does.
    """

    deterministic: int
    lags: range
    leads: range = range(1)
    automatic: bool = False

    def width(self, k: int, lags: Any, leads: Any) -> Any:
        """The number of coefficients with ``k`` regressors."""
        return self.deterministic + 1 + k + lags + k * (lags + leads + 1)

    def allowed(self, mask: BoolArray, k: int, lags: int, leads: int) -> BoolArray:
        """Which entities have the rows for these orders.

        Past its smallest model, the automatic search keeps half the rows as degrees of freedom:
        information criteria overfit without bound as these run out.
        """
        width = self.width(k, lags, leads)
        spare = usable_rows(mask, lags, leads).sum(axis=1) - width
        optional = self.automatic and (lags, leads) != (self.lags[0], self.leads[0])
        return spare >= max(LEAST_DF, width * optional)


@dataclass(frozen=True)
class Estimates:
    """The regressions of N entities for B outcomes. Arrays are (N, B) unless stated."""

    lags: IntArray
    leads: IntArray
    df: IntArray
    #: The coefficient on y_(t-1), and that column's sum of squares net of all the others.
    adjustment: FloatArray
    variation: FloatArray
    ssr: FloatArray
    #: The coefficients (., N, B) on the lags of dy, and on the deterministic terms and x_(t-1).
    #: Only a `CorrectionDesign` with ``coefficients`` fills them.
    on_lags: FloatArray
    on_levels: FloatArray

    @property
    def tvalues(self) -> FloatArray:
        """The t ratios of ``adjustment``."""
        return self.adjustment * np.sqrt(divide(self.variation * self.df, self.ssr))

    def unless(self, where: BoolArray, other: "Estimates") -> "Estimates":
        """These regressions, but the other ones in the cells ``where``."""
        return Estimates(**{k: np.where(where, vars(other)[k], v) for k, v in vars(self).items()})


class Outcomes:
    """Levels (N, T, B), as the columns y_(t-1), dy_t, dy_(t-1), ... of their regressions."""

    def __init__(self, y: FloatArray, lags: int) -> None:
        n, periods, count = y.shape
        level, steps = np.empty(y.shape), np.empty((n, periods + lags, count))
        level[:, 0], level[:, 1:], steps[:, : lags + 1] = 0.0, y[:, :-1], 0.0
        np.subtract(y[:, 1:], y[:, :-1], out=steps[:, lags + 1 :])
        self.columns = [level, *(steps[:, lags - j : lags - j + periods] for j in range(lags + 1))]

    def grams(self, rows: FloatArray) -> list[Triangle]:
        """The columns' cross-products on each of S sets of ``rows`` (N, S, T)."""
        size, sets = len(self.columns), rows.shape[1]
        sums = {(0, b): _sums(rows, self.columns[0], self.columns[b]) for b in range(size)}
        # Lags of dy that are equally far apart have the same products, on shifted rows.
        shifted = np.concatenate([lagged(rows, -j) for j in range(size - 1)], axis=1)
        for b in range(1, size):
            stacked = _sums(shifted[:, : (size - b) * sets], self.columns[1], self.columns[b])
            for j in range(size - b):
                sums[1 + j, b + j] = stacked[:, j * sets : (j + 1) * sets]
        return [{pair: each[:, s] for pair, each in sums.items()} for s in range(sets)]


def _sums(rows: FloatArray, a: FloatArray, b: FloatArray) -> FloatArray:
    """The sums (N, S, B) of ``a * b`` over each set of ``rows``.

    In a balanced panel the sets differ only at the ends, so the run between is summed once.
    """
    common = np.flatnonzero(rows.all(axis=(0, 1)))
    if not len(common) or np.ptp(common) >= len(common):
        return rows @ (a * b)
    start, stop = common[0], common[-1] + 1
    sums = rows[..., :start] @ (a[:, :start] * b[:, :start])
    if stop < rows.shape[2]:
        sums += rows[..., stop:] @ (a[:, stop:] * b[:, stop:])
    sums += einsum("ntb,ntb->nb", a[:, start:stop], b[:, start:stop])[:, None]
    return sums


class CorrectionDesign:
    """The regressions of some entities, ready for any outcomes on the same cells."""

    def __init__(self, levels: Levels, orders: Orders, *, coefficients: bool = False) -> None:
        mask, x = levels.mask, levels.x
        if x.shape[1] == 1 and (mask == mask[:1]).all():
            mask = mask[:1]
        self.orders, self.mask, self._k = orders, mask, len(x)
        self._coefficients = coefficients
        x = np.broadcast_to(x, (len(x), *mask.shape))
        terms = deterministic_terms(mask, orders.deterministic)
        self._steps = x - lagged(x, 1)
        #: (N, ., T): the deterministic terms and x_(t-1)
        self.level_columns = np.concatenate([terms, lagged(x, 1)]).swapaxes(0, 1).copy()
        self._candidates = list(product(orders.lags, orders.leads))
        self._allowed = [orders.allowed(mask, self._k, *each) for each in self._candidates]
        #: Each regression to run: its lags, leads and rows. The candidates come first.
        runs = [(p, q, usable_rows(mask, p, q)) for p, q in self._candidates]
        self._judges = {q: self._judge(runs, q) for q in orders.leads if orders.automatic}
        bases, self._mixes = zip(
            *(orthonormalise(self._fixed(p, q), rows) for p, q, rows in runs), strict=True
        )
        self._lags, self._bases = [p for p, _, _ in runs], np.concatenate(bases, axis=1)
        self._edges = np.cumsum([0, *(basis.shape[1] for basis in bases)])
        self._rows = np.stack([rows for _, _, rows in runs], axis=1).astype(float)
        self._counts = np.count_nonzero(self._rows, axis=2).T[..., None]

    def _fixed(self, lags: int, leads: int) -> FloatArray:
        """The columns that do not depend on the outcome; fewer lags are the first of them."""
        steps = [lagged(self._steps, j).swapaxes(0, 1) for j in range(-leads, lags + 1)]
        return np.concatenate([self.level_columns, *steps], axis=1)

    def _judge(self, runs: list[tuple[int, int, BoolArray]], leads: int) -> int:
        """The run, added if need be, on the rows that all an entity's candidates share."""
        pairs = zip(runs, self._allowed, strict=False)
        shared = np.logical_and.reduce([rows | ~fits[:, None] for (_, _, rows), fits in pairs])
        longest = self._candidates.index((self.orders.lags[-1], leads))
        if np.array_equal(shared, runs[longest][2]):
            return longest
        runs.append((self.orders.lags[-1], leads, shared))
        return len(runs) - 1

    def fit(self, outcomes: Outcomes) -> tuple[Estimates, dict[tuple[int, int], Estimates]]:
        """The regressions that the criterion chooses, and all of them by (lags, leads)."""
        grams, fits = outcomes.grams(self._rows), {}
        scores: dict[tuple[int, int], FloatArray] = {}
        for run, (parts, gram) in enumerate(zip(self._coordinates(outcomes), grams, strict=True)):
            net: Triangle = {pair: gram[pair] - each for pair, each in _products(parts).items()}
            if run < len(self._candidates):
                fits[self._candidates[run]] = self._estimate(run, net, gram, parts)
            for leads in (q for q, judge in self._judges.items() if judge == run):
                scores |= self._schwarz(run, leads, net, gram, parts)
        chosen = fits[self._candidates[0]]
        lowest: FloatArray = np.array(np.inf)
        for run, (orders, fit) in enumerate(fits.items() if len(fits) > 1 else ()):
            score = scores[orders] if scores else self._akaike(run, fit.ssr)
            score = np.where(self._allowed[run][:, None], score, np.inf)
            chosen = chosen.unless(score < lowest, fit) if run else fit
            lowest = np.minimum(score, lowest)
        return chosen, fits

    def _coordinates(self, outcomes: Outcomes) -> list[list[FloatArray]]:
        """For each run, its columns (N, m, B) on its basis.

        The runs are in the order of their lags, so one product serves all that have a column.
        """
        found: list[list[FloatArray]] = [[] for _ in self._lags]
        for j, column in enumerate(outcomes.columns):
            first = bisect_left(self._lags, j - 1)
            edges = self._edges[first:]
            parts = np.split(self._bases[:, edges[0] :] @ column, edges[1:-1] - edges[0], axis=1)
            for run, part in zip(found[first:], parts, strict=True):
                run.append(part)
        return found

    def _schwarz(
        self, run: int, leads: int, net: Triangle, gram: Triangle, parts: list[FloatArray]
    ) -> dict[tuple[int, int], FloatArray]:
        """The criterion on a run's rows, as the longest lag is taken out again and again."""
        scores, n = {}, self._counts[run]
        for lags in reversed(self.orders.lags):
            width = self.orders.width(self._k, lags, leads)
            ssr = _eliminate(net, gram, lags)[0][-1][-1]
            scores[lags, leads] = _misfit(ssr, n) + width * np.log(np.maximum(n, 1))
            stop = width - lags - 1
            last = [part[:, stop - self._k : stop] for part in parts[: lags + 1]]
            net = {pair: net[pair] + each for pair, each in _products(last).items()}
        return scores

    def _akaike(self, run: int, ssr: FloatArray) -> FloatArray:
        """Minus twice the Gaussian log likelihood, plus twice the number of coefficients."""
        n, width = self._counts[run], self.orders.width(self._k, *self._candidates[run])
        return _misfit(ssr, n) + n * (1 + np.log(2 * np.pi)) + 2 * width

    def _estimate(
        self, run: int, net: Triangle, gram: Triangle, parts: list[FloatArray]
    ) -> Estimates:
        (lags, leads), mix = self._candidates[run], self._mixes[run]
        upper, inverses = _eliminate(net, gram, lags)
        adjustment, ssr = upper[lags][-1] * inverses[lags], upper[-1][-1]
        on_lags = on_levels = np.zeros((0, *ssr.shape))
        if self._coefficients:
            on_lags = np.zeros((self.orders.lags[-1], *ssr.shape))
            left = parts[1] - adjustment[:, None] * parts[0]
            for j in reversed(range(lags)):
                later = sum(upper[j][b] * on_lags[b] for b in range(j + 1, lags))
                on_lags[j] = inverses[j] * (upper[j][-1] - upper[j][lags] * adjustment - later)
                left -= on_lags[j][:, None] * parts[2 + j]
            on_levels = mix[:, :, : self.level_columns.shape[1]].swapaxes(1, 2) @ left
            on_levels = on_levels.swapaxes(0, 1)
        rank = np.count_nonzero(np.diagonal(mix, axis1=1, axis2=2), axis=1)[:, None]
        return Estimates(
            lags=np.full(ssr.shape, lags),
            leads=np.full(ssr.shape, leads),
            df=self._counts[run] - rank - sum(each > 0 for each in inverses),
            adjustment=adjustment,
            variation=upper[lags][lags] * (inverses[lags] > 0),
            ssr=ssr * (ssr > COLLINEAR * gram[1, 1]),
            on_lags=on_lags,
            on_levels=on_levels,
        )


def _products(parts: list[FloatArray]) -> Triangle:
    """The cross-products of columns that have the coordinates ``parts`` (N, m, B)."""
    pairs = combinations_with_replacement(range(len(parts)), 2)
    return {(i, j): einsum("nmb,nmb->nb", parts[i], parts[j]) for i, j in pairs}


def _misfit(ssr: FloatArray, n: IntArray) -> FloatArray:
    return np.log(np.maximum(ssr / np.maximum(n, 1), np.finfo(float).tiny)) * n


def _eliminate(
    net: Triangle, gram: Triangle, lags: int
) -> tuple[list[list[FloatArray]], list[FloatArray]]:
    """Gaussian elimination in ``net``, the cross-products ``gram`` less what x explains.

    The order is the lags of dy, then y_(t-1), then dy. Returns the upper triangle, whose last
    element is the sum of squared residuals, and the inverse pivots (zero if collinear).
    """
    order = [*range(2, lags + 2), 0, 1]
    upper = [[net[min(i, j), max(i, j)] for j in order] for i in order]
    inverses: list[FloatArray] = []
    for a, column in enumerate(order[:-1]):
        pivot = upper[a][a]
        inverses.append(1 / np.where(pivot > COLLINEAR * gram[column, column], pivot, np.inf))
        for b in range(a + 1, len(order)):
            factor = upper[a][b] * inverses[a]
            for c in range(b, len(order)):
                upper[b][c] = upper[b][c] - factor * upper[a][c]
    return upper, inverses

"""The least-squares thresholds, from sums over the rows in the order of the threshold variable.

A candidate ``g`` has the shift columns ``x 1[q < g]``. They are never built for all candidates: the
rows between two candidates form a bin, and every cross-product is a running sum over the bins.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import inverse_root, on_basis, pooled_gram
from panelbreaks.core.algebra.partition import SplitSearch, improve
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, chunks, divide, einsum
from panelbreaks.core.regression.regression import Regression

#: Hansen's grid has this many quantiles of the distinct values.
GRID = 400
#: A shift has no slope of its own if this share of its squared length is all that is left of it.
_UNIDENTIFIED = 1e-9
#: How many further candidates go between a sharp threshold's two neighbours.
_FINER = 50


def critical_ratio(alpha: float) -> float:
    """The upper ``alpha`` point of the likelihood ratio at the true threshold: 7.35 at 5%."""
    return float(-2 * np.log1p(-np.sqrt(1 - alpha)))


def grid_of(distinct: FloatArray) -> FloatArray:
    """The candidates among sorted distinct values: all but the least, or `GRID` quantiles."""
    if len(distinct) <= 2 * GRID:
        return distinct[1:]
    return distinct[np.arange(1, GRID) * len(distinct) // GRID - 1]


class ShiftSums:
    """The products (reps, candidates, k) of every candidate's shift columns with residuals.

    It is a `LinearFunction` of errors, from which it removes the model without thresholds.
    With ``kept`` (N, T), only those cells count once the entities' means are out.
    """

    def __init__(
        self, regression: Regression, k: int, q: FloatArray, grid: FloatArray, kept: Any = None
    ) -> None:
        self.effects: Effects = regression.effects
        self.x, self.kept, self.count = regression.x[:k], kept, len(grid)
        self.bins = np.searchsorted(grid, q, side="right").astype(np.int32)
        net = regression.net_x if kept is None else regression.net_x * kept
        #: An orthonormal basis of the regressors, and its products (p, candidates, k).
        self.base = np.tensordot(inverse_root(pooled_gram(net)), net, 1)
        self._back = self.base if kept is None else self.effects.remove_each(self.base)
        self.with_base = np.array([self.of(column) for column in self._back])

    def _running(self, values: FloatArray, bins: Any) -> FloatArray:
        return np.bincount(bins.ravel(), values.ravel(), self.count + 1)[:-1].cumsum()

    def of(self, values: FloatArray) -> FloatArray:
        """The products (candidates, k) with ``values`` (N, T), as they are."""
        return np.stack([self._running(column * values, self.bins) for column in self.x], axis=1)

    def resid(self, values: FloatArray) -> FloatArray:
        """The residuals, (N, T) or (N, T, reps), of the model without thresholds."""
        net = self.effects.remove(values)
        if self.kept is not None:
            net = (net.T * self.kept.T).T
        return net - np.tensordot(self.base, np.tensordot(self.base, net, 2), (0, 0))

    def scores(self, values: FloatArray) -> FloatArray:
        """The products (candidates, k) with the residuals of ``values`` (N, T)."""
        resid = self.resid(values)
        return self.of(resid if self.kept is None else self.effects.remove(resid))

    def shifts(self, candidate: int) -> FloatArray:
        """A candidate's columns (k, N, T)."""
        return self.x * (self.bins <= candidate)

    def _by_bin(self, rows: Any) -> Any:
        """Some entities' regressors, split by bin: sparse, (bins k, cells)."""
        k, bins = len(self.x), self.bins[rows].reshape(-1, 1)
        places = (bins * k + np.arange(k, dtype=np.int32)).ravel()
        starts = np.arange(0, len(places) + 1, k, dtype=np.int32)
        values = np.moveaxis(self.x[:, rows], 0, 2).ravel()
        return sparse.csc_array((values, places, starts), ((self.count + 1) * k, len(bins)))

    def _accumulated(self, by_bin: FloatArray) -> FloatArray:
        return by_bin.reshape(self.count + 1, len(self.x), -1)[:-1].cumsum(axis=0)

    @cached_property
    def _with_dummies(self) -> FloatArray:
        """The products (candidates, k, levels) with the shared effects, net of the entity terms."""
        dummies, basis = self.effects.dummies, self.effects.basis
        assert dummies is not None
        (n, own, periods), total = basis.shape, 0.0
        for rows in chunks(n, periods * max(own, len(self.x)), 2**17):
            split, terms = self._by_bin(rows), basis[rows]
            total += (split @ dummies.matrix(rows)).toarray()
            for j in range(own):
                cells = np.arange(split.shape[1] + 1)
                term = sparse.csr_array((terms[:, j].ravel(), cells[:-1] // periods, cells))
                overlap = (split @ term) @ dummies.with_terms(rows)[j::own]
                total -= overlap.toarray() if sparse.issparse(overlap) else overlap
        return self._accumulated(np.asarray(total))

    def grams(self) -> tuple[FloatArray, FloatArray]:
        """Each candidate's Gram matrix (candidates, k, k), as it is and net of the null model."""
        raw = np.stack([self.of(column) for column in self.x], axis=1)
        own = raw - einsum("pca,pcb->cab", self.with_base, self.with_base)
        basis, (k, n, periods) = self.effects.basis, self.x.shape
        if self.kept is not None:  # a dropped row takes its square from the Gram matrix
            dropped = self.effects.remove(1.0 * (self.effects.mask & ~self.kept))
            basis = np.concatenate([basis, dropped[:, None]], axis=1)
        for rows in chunks(n, k * periods * max(basis.shape[1], 1), 2**18):
            # Each row in turn adds to its entity's loadings, and so to their squares.
            order = np.argsort(self.bins[rows], axis=1)
            bins = np.take_along_axis(self.bins[rows], order, 1)
            steps = self.x[:, None, rows] * basis[rows].swapaxes(0, 1)
            steps = np.take_along_axis(steps, order[None, None], 3)
            midway = steps.cumsum(axis=3) - steps / 2
            for a in range(k):
                for b in range(k):
                    added = self._running((steps[a] * midway[b]).sum(axis=0), bins)
                    own[:, a, b] -= added
                    own[:, b, a] -= added
        if dummies := self.effects.dummies:
            for part in chunks(self.count, k * dummies.size):
                products = self._with_dummies[part]
                solved = dummies.solve(products.reshape(-1, dummies.size).T).T
                own[part] -= products @ solved.reshape(products.shape).swapaxes(1, 2)
        return raw, own

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        """The share of the entities in ``rows``, from their errors (rows, T, reps)."""
        basis, dummies = self.effects.basis[rows], self.effects.dummies
        net = errors - on_basis(basis, basis @ errors) if basis.shape[1] else errors
        if self.kept is not None:
            net = net * self.kept[rows, :, None]
            net -= on_basis(basis, basis @ net)
        flat, back = (-1, net.shape[2]), self._back[:, rows].reshape(len(self._back), -1)
        parts = [self._by_bin(rows) @ net.reshape(flat), back @ errors.reshape(flat)]
        return np.concatenate([*parts, *([dummies.sums(net, rows)] if dummies else [])])

    def finish(self, sums: FloatArray) -> FloatArray:
        """The products, from the sum of every entity's share."""
        width = (self.count + 1) * len(self.x)
        by_bin, of_base, of_dummies = np.split(sums, [width, width + len(self.base)])
        scores = self._accumulated(by_bin) - np.tensordot(self.with_base, of_base, (0, 0))
        if dummies := self.effects.dummies:
            scores -= np.tensordot(self._with_dummies, dummies.solve(of_dummies), 1)
        return scores.transpose(2, 0, 1)


class ThresholdSearch(SplitSearch):
    """Searches the ``grid`` for regimes that each have a share ``trim`` of the rows.

    The first ``k`` regressors switch with ``q`` (N, T). With ``kept``, as in Hansen's program, the
    shares are of the distinct values.

    Attributes
    ----------
    total : float
        The sum of squares without thresholds.
    df : int
        The rows less the effects, by which a sum of squares is divided: Hansen's N(T - 1).
    """

    def __init__(
        self,
        regression: Regression,
        k: int,
        q: FloatArray,
        grid: FloatArray,
        trim: float,
        kept: BoolArray | None = None,
    ) -> None:
        self.regression, self.q, self.kept = regression, q, kept
        values = q[regression.mask]
        self.ordered = np.sort(values) if kept is None else np.unique(values)
        self.grid, places = grid, np.searchsorted(self.ordered, grid)
        self.size = len(self.ordered)
        if kept is not None and self.size > 2 * GRID:
            places, self.size = np.arange(1, GRID), GRID
        self.df = regression.df_resid + len(regression.x)
        self.sums = ShiftSums(regression, k, q, grid, kept)
        raw, own = self.sums.grams()
        self._lengths = einsum("caa->ca", raw)
        self._rows: dict[int, FloatArray] = {}
        super().__init__(own, places, max(int(np.ceil(trim * self.size - 1e-9)), 1))
        resid = self.sums.resid(regression.y)
        self.total = float(np.vdot(resid, resid))
        self.scores = self.sums.scores(regression.y)[None]

    def rows(self, splits: IntArray) -> FloatArray:
        for each in set(splits.ravel().tolist()) - set(self._rows):
            self._rows[each] = np.array([self.sums.scores(z) for z in self.sums.shifts(each)])
        return np.array([[self._rows[each] for each in row] for row in splits.tolist()])

    def barred(self, splits: IntArray, own: FloatArray) -> BoolArray:
        """Also the candidates near either end, and those that leave a regime without a slope."""
        outer = np.minimum(self.places, self.size - self.places) < self.least
        pivots = einsum("bcaa->bca", inverse_root(own))
        lost = divide(1.0, np.square(pivots)) <= _UNIDENTIFIED * self._lengths
        return super().barred(splits, own) | outer | lost.any(axis=2)

    def partitions(self, most: int) -> list[IntArray]:
        """The positions of 0, 1, ... thresholds, up to ``most`` or as many as have room.

        Each is added to those before, and then all are refined in turn, as Hansen does.
        """
        found = [np.zeros(0, dtype=np.intp)]
        while len(found) <= most:
            extra, gain = self.best_addition(self.scores, found[-1][None])
            if not np.isfinite(gain[0]):
                break
            start = np.sort(np.r_[found[-1], extra])[None]
            tried = improve(start, partial(self.sweep, self.scores))
            found.append(tried[self.gain(self.scores, tried).argmax()])
        return found

    def statistic(self, null: IntArray, total: Any, scores: FloatArray) -> FloatArray:
        """F (reps,) for one more threshold beside ``null``, whose sum of squares is ``total``."""
        gain = self.additions(scores, null[None])[1].max(axis=1)
        return self.df * gain / np.maximum(total - gain, 1e-16 * total)

    def ssr(self, splits: IntArray) -> float:
        """The sum of squared residuals at these thresholds."""
        gain = self.gain(self.scores, splits[None])[0] if len(splits) else 0.0
        return max(self.total - float(gain), 1e-16 * self.total)

    def ratios(self, splits: IntArray) -> FloatArray:
        """The likelihood ratio (thresholds, candidates) of moving each threshold while the others
        stay; NaN where it cannot go, or would pass another."""
        ratios = np.full((len(splits), len(self.grid)), np.nan)
        edges = [-1, *splits, len(self.grid)]
        for j, split in enumerate(splits):
            gains = self.additions(self.scores, np.delete(splits, j)[None])[1][0]
            between = slice(edges[j] + 1, edges[j + 2])
            ratios[j, between] = (
                self.df * (gains[split] - gains[between]).clip(0) / self.ssr(splits)
            )
        ratios[np.isinf(ratios)] = np.nan
        return ratios

    def finer_grid(self, splits: IntArray) -> FloatArray:
        """The grid, with more values around each threshold that a neighbour fits far worse.

        Otherwise the rows between the estimate and the threshold would be in the wrong regime.
        """
        edges, added = np.r_[self.ordered[0], self.grid, np.inf], []
        for split, ratios in zip(splits, self.ratios(splits), strict=True):
            if np.nanmax(ratios[max(split - 1, 0) : split + 2]) > critical_ratio(0.001):
                start, stop = np.searchsorted(self.ordered, edges[[split, split + 2]])
                added += list(self.ordered[start : stop : max((stop - start) // _FINER, 1)])
        grid = np.union1d(self.grid, added)
        return grid[grid > self.ordered[0]]

    def shift_slopes(self, splits: IntArray) -> FloatArray:
        """How far the slopes (thresholds, k) below each threshold exceed those above it."""
        root = inverse_root(self.gram_at(splits[None])[0])
        return (root.T @ root @ self.scores[0, splits].ravel()).reshape(len(splits), -1)

    def without_shifts(self, splits: IntArray) -> FloatArray:
        """The outcome (N, T) less what these thresholds add to it."""
        y = self.regression.y
        for split, slopes in zip(
            splits, self.shift_slopes(splits) if len(splits) else (), strict=True
        ):
            y = y - np.tensordot(slopes, self.sums.x, 1) * (self.sums.bins <= split)
        return y

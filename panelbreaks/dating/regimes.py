"""F statistics for many outcomes at once, when each entity's own terms break too."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import period_gram
from panelbreaks.core.algebra.linalg import COLLINEAR, inverse_root, quadratic, solve
from panelbreaks.core.algebra.partition import best_partitions, segment_starts
from panelbreaks.core.arrays import CACHE_CELLS, FloatArray, IntArray, chunks, divide, einsum
from panelbreaks.dating.design import BreakDesign, Tested

_MOST_NODES_BY_GRAM = 100
_MOST_KEPT_CELLS = 2**23


class RegimeBatch:
    """Each segment's sum of squares, on a design whose columns ``moving`` are redrawn.

    Columns are counted through the breaking terms and then the fixed ones.
    """

    def __init__(self, design: BreakDesign, least: int, moving: list[int]) -> None:
        self.design, self.least = design, least
        self.nodes = np.r_[0, design.cuts, design.mask.shape[1]]
        self._counts = segment_starts(self.nodes, least)
        self._first = self._counts.cumsum() - self._counts
        columns, k = design.effects.remove_each(np.r_[design.x, design.fixed]), len(design.x)
        self._moving = moving
        #: The columns that are taken out in each replication: breaking lags, then fixed terms.
        self._late = {j: columns[j] for j in range(len(columns)) if j in moving or j >= k}
        static = np.delete(columns, list(self._late), axis=0)
        self._static = np.ascontiguousarray(static.transpose(2, 0, 1))
        #: Each entity's terms (T, N, m), scaled so that a constant on a full series is one.
        self.terms = design.effects.basis.transpose(2, 0, 1) * np.sqrt(design.mask.shape[1])
        self._uniform = design.own_columns == 1 and bool(np.abs(self.terms - 1).max() < 1e-12)
        self._sums = self._running(self._static.swapaxes(1, 2)[:, :, None] * self.terms[..., None])
        self._grams = self._running(self.terms[..., None] * self.terms[:, :, None])
        self._kept: dict[int, tuple[FloatArray, FloatArray]] = {}
        pooled, cells = self._running(period_gram(static)), self._running(1.0 * design.mask.T)
        # The ridge keeps a regressor that is constant in a segment from fitting rounding error.
        pooled *= 1 + 1e-12 * np.eye(len(static))
        self._roots, df = [], []
        for stop, count in enumerate(self._counts):
            sums = self._between(stop, count)[1]
            self._roots.append(
                inverse_root(pooled[stop] - pooled[:count] - sums @ sums.swapaxes(1, 2))
            )
            df.append((cells[stop] - cells[:count] - design.own_columns).clip(0).sum(axis=1) - k)
        self._df = np.concatenate(df)

    def _running(self, by_period: FloatArray) -> FloatArray:
        out = np.zeros((len(self.nodes), *by_period.shape[1:]))
        for j, (start, stop) in enumerate(zip(self.nodes, self.nodes[1:], strict=False)):
            np.add(out[j], by_period[start:stop].sum(axis=0), out=out[j + 1])
        return out

    def _running_loadings(self, column: FloatArray) -> FloatArray:
        """The running products (nodes, N, m, reps) of the entities' terms with a column."""
        if self._uniform:
            return self._running(column)[:, :, None]
        return self._running(self.terms[..., None] * column[:, :, None])

    def _between(self, stop: int, count: int) -> tuple[FloatArray, FloatArray]:
        """What makes each entity's terms orthonormal in the segments (count, N, m, m), and the
        static columns' products with the result (count, k, N m)."""
        if stop in self._kept:
            return self._kept[stop]
        roots = inverse_root(self._grams[stop] - self._grams[:count])
        sums = _whitened(roots, self._sums[stop] - self._sums[:count])
        found = roots, np.ascontiguousarray(sums.swapaxes(1, 2))
        if self._counts.sum() * (self._grams[0].size + self._sums[0].size) <= _MOST_KEPT_CELLS:
            self._kept[stop] = found
        return found

    def _entity_parts(
        self, sums: list[FloatArray], pairs: list[tuple[int, int]]
    ) -> Iterator[tuple[Any, Any, FloatArray, list[FloatArray], list[FloatArray]]]:
        """What the entities' terms take from the cross-products, some segments at a time.

        ``sums`` (nodes, N, m, reps) are running sums. Yields the segments' first and last nodes,
        their roots, each column's products with the static columns, and those of the ``pairs``.
        """
        nodes = len(self.nodes)
        if not self._uniform or nodes > _MOST_NODES_BY_GRAM:
            for stop, count in enumerate(self._counts[1:], 1):
                roots, static = self._between(stop, count)
                for starts in chunks(count, sums[-1][0].size, 2 * CACHE_CELLS):
                    own = [_whitened(roots[starts], each[stop] - each[starts]) for each in sums]
                    products = [einsum("snb,snb->sb", own[a], own[b]) for a, b in pairs]
                    crosses: list[FloatArray] = [static[starts] @ each for each in own]
                    yield starts, stop, self._roots[stop][starts], crosses, products
            return
        # All entities have one length, so four cells of a Gram matrix give a segment's product.
        stops = np.repeat(np.arange(nodes), self._counts)
        starts = np.arange(len(stops)) - self._first[stops]
        lengths = self.nodes[stops] - self.nodes[starts]

        def segments(gram: FloatArray) -> FloatArray:
            out = gram[stops, stops] + gram[starts, starts] - gram[starts, stops]
            return ((out - gram[stops, starts]).T / lengths).T

        sums, (_, n, _, k) = [each[:, :, 0] for each in sums], self._sums.shape
        flat = self._sums[:, :, 0].swapaxes(1, 2).reshape(-1, n)
        crosses = [segments((flat @ c).reshape(nodes, nodes, k, c.shape[2])) for c in sums]
        left = [np.ascontiguousarray(each.transpose(2, 0, 1)) for each in sums]
        right = [np.ascontiguousarray(each.swapaxes(1, 2)) for each in left]
        products = [segments(np.moveaxis(left[a] @ right[b], 0, 2)) for a, b in pairs]
        yield starts, stops, np.concatenate(self._roots), crosses, products

    def _costs(self, columns: list[FloatArray]) -> FloatArray:
        """Each segment's cross-products of the fixed terms and the outcome, net of what breaks.

        ``columns`` (T, N, reps or 1) end with those. The result is (segments, pairs, reps).
        """
        pairs = [(a, b) for a in range(len(columns)) for b in range(a, len(columns))]
        sums = [self._running_loadings(column) for column in columns]
        with_static = [self._running(self._static @ column) for column in columns]
        products = [self._running(einsum("tnb,tnb->tb", columns[a], columns[b])) for a, b in pairs]
        breaking, costs = len(columns) - 1 - len(self.design.fixed), []
        for starts, stops, roots, static, own in self._entity_parts(sums, pairs):
            white = [
                roots @ (cross[stops] - cross[starts] - taken)
                for cross, taken in zip(with_static, static, strict=True)
            ]
            raw = {p: each[stops] - each[starts] for p, each in zip(pairs, products, strict=True)}
            net = {
                (a, b): raw[a, b] - taken - einsum("skb,skb->sb", white[a], white[b])
                for (a, b), taken in zip(pairs, own, strict=True)
            }
            for j in range(breaking):
                pivot = divide(1.0, net[j, j] * (net[j, j] > COLLINEAR * raw[j, j]))
                for a, b in pairs[pairs.index((j + 1, j + 1)) :]:
                    net[a, b] = net[a, b] - net[j, a] * net[j, b] * pivot
            left = (net[a, b] for a, b in pairs if a >= breaking)
            costs.append(np.stack(np.broadcast_arrays(*left), axis=1))
        return np.concatenate(costs)

    def _moments(self, totals: FloatArray) -> FloatArray:
        """Cross-products (..., pairs) as matrices."""
        size = len(self.design.fixed) + 1
        (a, b), out = np.triu_indices(size), np.empty((*totals.shape[:-1], size, size))
        out[..., a, b] = out[..., b, a] = totals
        return out

    def _ssr(self, totals: FloatArray) -> FloatArray:
        moments = self._moments(totals)
        return moments[..., -1, -1] - quadratic(moments[..., :-1, :-1], moments[..., :-1, -1])

    def _totals(self, costs: FloatArray, dates: IntArray) -> FloatArray:
        """The cross-products (reps, pairs) with breaks at ``dates`` (reps or 1, s)."""
        return costs[self._segments(dates), :, np.arange(costs.shape[2])[:, None]].sum(axis=1)

    def _programme(self, costs: FloatArray, dates: IntArray, most: int) -> list[IntArray]:
        """The best 0 to ``most`` dates while the fixed terms keep their estimates at ``dates``."""
        moments = self._moments(self._totals(costs, dates))
        mix = np.c_[-solve(moments[:, :-1, :-1], moments[:, :-1, -1]), np.ones(len(moments))].T
        a, b = np.triu_indices(len(mix))
        gains = einsum("spb,pb->sb", costs, -mix[a] * mix[b] * (1 + (a != b))[:, None])

        def gain(stop: int, count: int) -> FloatArray:
            return gains[self._first[stop] : self._first[stop] + count]

        return [nodes - 1 for nodes in best_partitions(self.nodes, self.least, most, gain)[1]]

    def _with_one_more(self, costs: FloatArray, base: IntArray) -> IntArray:
        cuts = self.design.cuts
        free = np.flatnonzero((np.abs(cuts[:, None] - cuts[base]) >= self.least).all(axis=1))
        longer = np.sort(np.c_[np.repeat(base, len(free), axis=0), free], axis=1)
        totals = costs[self._segments(longer)].sum(axis=1).swapaxes(1, 2)
        return longer[self._ssr(totals).argmin(axis=0)]

    def _segments(self, dates: IntArray) -> IntArray:
        edges = np.pad(dates + 1, ((0, 0), (1, 1)), constant_values=(0, len(self.nodes) - 1))
        return self._first[edges[:, 1:]] + edges[:, :-1]

    def cuts(self, errors: FloatArray, null: IntArray, tested: Tested) -> list[IntArray]:
        """The cuts (reps, s) of each alternative, for outcomes ``errors`` (N, T, reps)."""
        sets = self._alternatives(self._costs([errors.swapaxes(0, 1)]), null, tested)
        return [self.design.cuts[dates].repeat(errors.shape[2] // len(dates), 0) for dates in sets]

    def _alternatives(self, costs: FloatArray, null: IntArray, tested: Tested) -> list[IntArray]:
        base = np.searchsorted(self.design.cuts, null)[None]
        if tested is None:
            return [self._with_one_more(costs, base)]
        if not isinstance(tested, range):
            return [np.searchsorted(self.design.cuts, tested)[None]]
        found = self._programme(costs, base, tested[-1])
        if len(self.design.fixed):
            # One break is exact, and more get one step of Bai and Perron's iteration.
            found[1] = self._with_one_more(costs, base)
            for s in (s for s in tested if s > 1):
                found[s] = self._programme(costs, found[s], s)[s]
        return [found[s] for s in tested]

    def fits(
        self,
        errors: FloatArray,
        changes: FloatArray | tuple[()],
        null: IntArray,
        tested: Tested,
    ) -> list[tuple[FloatArray, FloatArray]]:
        """The sums of squares and degrees of freedom (reps,) of the null, then each alternative.

        ``errors`` (N, T, reps) are the outcomes, ``changes`` move the redrawn columns, and the
        rest is as in `BreakStatistics.replicate`.
        """
        columns = {j: column[..., None] for j, column in self._late.items()}
        for j, change in zip(self._moving, changes, strict=True):
            columns[j] = columns[j] + change
        costs = self._costs([column.swapaxes(0, 1) for column in [*columns.values(), errors]])
        base, fixed = np.searchsorted(self.design.cuts, null)[None], len(self.design.fixed)
        return [
            (self._ssr(self._totals(costs, d)), self._df[self._segments(d)].sum(axis=1) - fixed)
            for d in [base, *self._alternatives(costs, null, tested)]
        ]


def _whitened(roots: FloatArray, sums: FloatArray) -> FloatArray:
    """``roots`` (count, N, m, m) times ``sums`` (count, N, m, c), as (count, N m, c)."""
    count, n, m, columns = sums.shape
    white = np.multiply(sums, roots, out=sums) if m == 1 else roots @ sums
    return white.reshape(count, n * m, columns)

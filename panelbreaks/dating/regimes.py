"""F statistics for many outcomes at once, when each entity's constant breaks too."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import period_gram
from panelbreaks.core.algebra.linalg import COLLINEAR, inverse_root, quadratic, solve
from panelbreaks.core.algebra.partition import best_partitions, segment_starts
from panelbreaks.core.arrays import FloatArray, IntArray, divide, einsum
from panelbreaks.dating.design import BreakDesign

_MOST_NODES_BY_GRAM = 100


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
        #: Each entity's one term (T, N), which is constant up to the root of any weights.
        self._term = 1.0 * design.effects.scale.T
        self._uniform = bool((self._term == 1).all())
        self._sums = self._running(self._static * self._term[:, None])
        self._lengths, cells = (
            self._running(np.square(self._term)),
            self._running(1.0 * design.mask.T),
        )
        pooled = self._running(period_gram(static))
        # The ridge keeps a regressor that is constant in a segment from fitting rounding error.
        pooled *= 1 + 1e-12 * np.eye(len(static))
        self._roots, df = [], []
        for stop, count in enumerate(self._counts):
            weights, sums = self._between(stop, count)
            gram = pooled[stop] - pooled[:count] - sums @ sums.swapaxes(1, 2)
            self._roots.append(inverse_root(gram))
            lengths = cells[stop] - cells[:count]
            df.append(lengths.sum(axis=1) - np.count_nonzero(weights, axis=1) - k)
        self._df = np.concatenate(df)

    def _running(self, by_period: FloatArray) -> FloatArray:
        out = np.zeros((len(self.nodes), *by_period.shape[1:]))
        for j, (start, stop) in enumerate(zip(self.nodes, self.nodes[1:], strict=False)):
            np.add(out[j], by_period[start:stop].sum(axis=0), out=out[j + 1])
        return out

    def _between(self, stop: int, count: int) -> tuple[FloatArray, FloatArray]:
        """One over the root of each entity's length in the segments, and its sums times that."""
        weights = divide(1.0, np.sqrt(self._lengths[stop] - self._lengths[:count]))
        return weights, (self._sums[stop] - self._sums[:count]) * weights[:, None]

    def _entity_parts(
        self, sums: list[FloatArray], pairs: list[tuple[int, int]]
    ) -> Iterator[tuple[Any, Any, FloatArray, list[FloatArray], list[FloatArray]]]:
        """What the entities' means take from the segments' cross-products, some segments at a time.

        ``sums`` (nodes, N, reps) are running sums. Yields the segments' first and last nodes, their
        roots, each column's products with the static columns, and the products of the ``pairs``.
        """
        nodes = len(self.nodes)
        if not self._uniform or nodes > _MOST_NODES_BY_GRAM:
            for stop, count in enumerate(self._counts[1:], 1):
                weights, static = self._between(stop, count)
                own = [each[stop] - each[:count] for each in sums]
                for each in own:
                    each *= weights[..., None]
                products = [einsum("snb,snb->sb", own[a], own[b]) for a, b in pairs]
                yield slice(count), stop, self._roots[stop], [static @ c for c in own], products
            return
        # All entities have one length, so four cells of a Gram matrix give a segment's product.
        stops = np.repeat(np.arange(nodes), self._counts)
        starts = np.arange(len(stops)) - self._first[stops]
        lengths = self.nodes[stops] - self.nodes[starts]

        def segments(gram: FloatArray) -> FloatArray:
            out = gram[stops, stops] + gram[starts, starts] - gram[starts, stops]
            return ((out - gram[stops, starts]).T / lengths).T

        flat, k = self._sums.reshape(-1, self._sums.shape[2]), self._sums.shape[1]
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
        sums = [self._running(c if self._uniform else c * self._term[..., None]) for c in columns]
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

    def fits(
        self,
        errors: FloatArray,
        changes: FloatArray | tuple[()],
        null: IntArray,
        tested: IntArray | range | None,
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
        if isinstance(tested, range):
            found = self._programme(costs, base, tested[-1])
            if fixed:  # one break is exact, and more get one step of Bai and Perron's iteration
                found[1] = self._with_one_more(costs, base)
                for s in (s for s in tested if s > 1):
                    found[s] = self._programme(costs, found[s], s)[s]
            sets = [found[s] for s in tested]
        elif tested is None:
            sets = [self._with_one_more(costs, base)]
        else:
            sets = [np.searchsorted(self.design.cuts, tested)[None]]
        return [
            (self._ssr(self._totals(costs, d)), self._df[self._segments(d)].sum(axis=1) - fixed)
            for d in [base, *sets]
        ]

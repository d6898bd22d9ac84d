"""Least-squares dates when each entity's effects break too, so a segment's cost grows with N."""

from itertools import pairwise

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, chunks
from panelbreaks.core.effects import period_gram
from panelbreaks.core.linalg import half_solve, quadratic
from panelbreaks.core.partition import best_partitions, partition_nodes, segment_starts
from panelbreaks.dating.regression import Design

_MOST_ROUNDS = 20


class SegmentSearch:
    """The dynamic programme over segments that each have their own slopes and effects."""

    def __init__(self, design: Design, least: int, y: FloatArray) -> None:
        self.design, self.least, self.y = design, least, y
        self._exact: list[FloatArray] = []
        self.nodes = partition_nodes(design.mask.shape[1], least)
        self._counts = segment_starts(self.nodes, least)
        self._x = design.effects.remove_each(design.x)

    def _running(self, by_period: FloatArray) -> FloatArray:
        return np.r_[0 * by_period[:1], by_period.cumsum(axis=0)][self.nodes]

    def costs(self, y: FloatArray) -> list[FloatArray]:
        """For each node, the sum of squares of every admissible segment that stops there."""
        design = self.design
        columns = np.r_[self._x, design.effects.remove(y)[None]]
        size, own = len(columns), design.own.T
        pooled = self._running(period_gram(columns))
        # The ridge keeps a regressor that is constant in a segment from fitting rounding error.
        pooled[:, range(size - 1), range(size - 1)] *= 1 + 1e-12
        moments = [pooled[stop] - pooled[:count] for stop, count in enumerate(self._counts)]
        for part in chunks(len(y), len(self.nodes) * size * own.shape[1], 2**18):
            present = design.mask[part].T[..., None] * own[:, None]
            gram = self._running(present[..., None] * own[:, None, None])
            cross = self._running(present[..., None] * columns[:, part].T[:, :, None])
            for stop, count in enumerate(self._counts[1:], 1):
                white = half_solve(gram[stop] - gram[:count], cross[stop] - cross[:count])
                white = np.ascontiguousarray(white).reshape(count, -1, size)
                moments[stop] -= white.swapaxes(1, 2) @ white
        return [m[:, -1, -1] - quadratic(m[:, :-1, :-1], m[:, :-1, -1]) for m in moments]

    def _programme(self, costs: list[FloatArray], most: int) -> list[IntArray]:
        _, found = best_partitions(self.nodes, self.least, most, lambda b, _: -costs[b][:, None])
        return [self.nodes[path[0]] for path in found]

    def _costs_given(self, cuts: IntArray) -> list[FloatArray]:
        """Segment costs with any fixed terms held at their estimates for ``cuts``."""
        fixed = self.design.fixed
        if len(fixed):
            slopes = self.design.fit(self.y, cuts).params[-len(fixed) :]
            return self.costs(self.y - np.tensordot(slopes, fixed, 1))
        self._exact = self._exact or self.costs(self.y)
        return self._exact

    def ssr(self, cuts: IntArray) -> tuple[float, int]:
        """The sum of squares with breaks at ``cuts``, and its degrees of freedom."""
        design = self.design
        if not self._exact:
            fit = design.fit(self.y, cuts)
            return fit.ssr, fit.df
        edges = np.searchsorted(self.nodes, [0, *cuts, self.nodes[-1]])
        lengths = np.add.reduceat(design.mask, np.r_[0, cuts], axis=1, dtype=int)
        df = np.maximum(lengths - len(design.own), 0).sum() - (len(cuts) + 1) * len(design.x)
        return float(sum(self._exact[b][a] for a, b in pairwise(edges))), int(df)

    def least_squares(self, most: int) -> list[IntArray]:
        """The cuts for 0 to ``most`` breaks; with fixed terms, Bai and Perron's iteration.

        Every fit met on the way, at any number of breaks, starts the programme again for all.
        """
        found = self._programme(self._costs_given(self.nodes[:0]), most)
        if not len(self.design.fixed):
            return found
        ssr = [self.ssr(cuts)[0] for cuts in found]
        waiting = [*found[1:], np.arange(1, most + 1) * self.nodes[-1] // (most + 1)]
        tried: set[tuple[int, ...]] = set()
        while waiting and len(tried) < _MOST_ROUNDS * most:
            if tuple(start := waiting.pop()) in tried:
                continue
            tried.add(tuple(start))
            for s, cuts in enumerate(self._programme(self._costs_given(start), most)):
                if (cuts != found[s]).any() and (new := self.ssr(cuts)[0]) < ssr[s]:
                    found[s], ssr[s] = cuts, new
                    waiting.append(cuts)
        return found

    def best_addition(self, cuts: IntArray) -> IntArray | None:
        """``cuts`` and the best further cut, or None if no regime has room for one."""
        costs = self._costs_given(cuts)
        edges = np.searchsorted(self.nodes, [0, *cuts, self.nodes[-1]])
        splits = [
            (costs[j][a] + costs[b][j] - costs[b][a], self.nodes[j])
            for a, b in pairwise(edges)
            for j in range(a + 1, b)
            if a < self._counts[j] and j < self._counts[b]
        ]
        return np.sort(np.r_[cuts, min(splits)[1]]) if splits else None

"""Least-squares dates when each entity's effects break too, so a segment's cost grows with N.

Dates are positions in ``design.cuts``, as in the search with constant effects.
"""

from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.effects import period_gram
from panelbreaks.core.algebra.linalg import half_solve, quadratic, solve
from panelbreaks.core.algebra.partition import best_partitions, improve, segment_starts
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum
from panelbreaks.dating.design import BreakDesign
from panelbreaks.dating.search import starting_sets


class SegmentSearch:
    """The dynamic programme over segments that each have their own slopes and effects."""

    def __init__(self, design: BreakDesign, least: int, y: FloatArray) -> None:
        self.design, self.least, self.y = design, least, y
        self.nodes = np.r_[0, design.cuts, design.mask.shape[1]]
        self._counts = segment_starts(self.nodes, least)
        self._first = self._counts.cumsum() - self._counts

    def _running(self, by_period: FloatArray) -> FloatArray:
        return np.r_[0 * by_period[:1], by_period.cumsum(axis=0)][self.nodes]

    @cached_property
    def _moments(self) -> FloatArray:
        """Each segment's cross-products of the fixed terms and y, net of all that breaks."""
        design, k = self.design, len(self.design.x)
        columns = design.effects.remove_each(np.r_[design.x, design.fixed, self.y[None]])
        size = len(columns)
        pooled = self._running(period_gram(columns))
        # The ridge keeps a regressor that is constant in a segment from fitting rounding error.
        pooled[:, range(size - 1), range(size - 1)] *= 1 + 1e-12
        moments = [pooled[stop] - pooled[:count] for stop, count in enumerate(self._counts)]
        for part in chunks(len(self.y), len(self.nodes) * size * design.own_columns, 2**18):
            present = design.effects.basis[part].transpose(2, 0, 1)
            gram = self._running(present[..., None] * present[:, :, None])
            cross = self._running(present[..., None] * columns[:, part].T[:, :, None])
            for stop, count in enumerate(self._counts[1:], 1):
                white = half_solve(gram[stop] - gram[:count], cross[stop] - cross[:count])
                white = np.ascontiguousarray(white).reshape(count, -1, size)
                moments[stop] -= white.swapaxes(1, 2) @ white
        every = np.concatenate(moments)
        del moments
        out = every[:, k:, k:].copy()
        for part in chunks(len(every), size**2, 2**18):
            white = half_solve(every[part, :k, :k], every[part, :k, k:])
            out[part] -= einsum("ska,skb->sab", white, white)
        return out

    def _totals(self, dates: IntArray) -> FloatArray:
        edges = np.pad(dates + 1, ((0, 0), (1, 1)), constant_values=(0, len(self.nodes) - 1))
        return self._moments[self._first[edges[:, 1:]] + edges[:, :-1]].sum(axis=1)

    def cost(self, dates: IntArray) -> FloatArray:
        """The exact sum of squares of each set of ``dates`` (sets, s)."""
        totals = self._totals(dates)
        return totals[:, -1, -1] - quadratic(totals[:, :-1, :-1], totals[:, :-1, -1])

    def ssr(self, cuts: IntArray) -> tuple[float, int]:
        """The sum of squares with breaks at ``cuts``, and its degrees of freedom."""
        design = self.design
        lengths = np.add.reduceat(design.mask, np.r_[0, cuts], axis=1, dtype=int)
        slopes = (len(cuts) + 1) * len(design.x) + len(design.fixed)
        df = np.maximum(lengths - design.own_columns, 0).sum() - slopes
        return self.cost(np.searchsorted(design.cuts, cuts)[None]).item(), int(df)

    def _programme(self, dates: IntArray, most: int) -> list[IntArray]:
        """The best 0 to ``most`` dates while the fixed terms keep their estimates at ``dates``."""
        totals = self._totals(dates)
        mix = np.c_[-solve(totals[:, :-1, :-1], totals[:, :-1, -1]), np.ones(len(dates))]
        weights = -(mix[:, :, None] * mix[:, None]).reshape(len(dates), -1).T
        table = self._moments.reshape(len(self._moments), -1)

        def gain(stop: int, count: int) -> FloatArray:
            return table[self._first[stop] : self._first[stop] + count] @ weights

        return [nodes - 1 for nodes in best_partitions(self.nodes, self.least, most, gain)[1]]

    def best_addition(self, dates: IntArray) -> IntArray | None:
        """``dates`` and the best further date, or None if no regime has room for one."""
        cuts = self.design.cuts
        free = np.flatnonzero((np.abs(cuts[:, None] - cuts[dates]) >= self.least).all(axis=1))
        sets = np.sort(np.c_[np.tile(dates, (len(free), 1)), free], axis=1)
        return sets[self.cost(sets).argmin()] if len(free) else None

    def _step(self, sets: IntArray) -> IntArray:
        """Bai and Perron's step for every set, and each date's exact best move in the best one."""
        s, best = sets.shape[1], sets[self.cost(sets).argmin()]
        moves = [self.best_addition(np.delete(best, j)) for j in range(s)]
        return np.array([*self._programme(sets, s)[s], *moves])

    def least_squares(self, most: int) -> list[IntArray]:
        """The least-squares 0 to ``most`` dates; without fixed terms, one programme is exact."""
        found = [dates[0] for dates in self._programme(np.zeros((1, 0), dtype=np.intp), most)]
        for s in range(1, most + 1 if len(self.design.fixed) else 0):
            tried, complete = starting_sets(len(self.design.cuts), self.least, s)
            if not complete:
                tried = improve(np.r_[found[s][None], tried], self._step)
            found[s] = tried[self.cost(tried).argmin()]
        return found

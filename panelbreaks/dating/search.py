"""Least-squares dates when the effects do not break. Nothing here grows with N.

Dates are positions in ``shifts.cuts``. Scores (batch, cuts, k) summarise an outcome, and a set
of dates *gains* the fall in the sum of squares from the model without breaks.
"""

import math
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from panelbreaks.core.algebra.effects import period_gram
from panelbreaks.core.algebra.linalg import inverse_root, solve
from panelbreaks.core.algebra.partition import (
    SplitSearch,
    best_partitions,
    improve,
    partition_nodes,
    segment_starts,
)
from panelbreaks.core.algebra.shifts import SlopeShifts
from panelbreaks.core.arrays import FloatArray, IntArray, einsum

#: Sets of dates are tried one by one up to this many.
MOST_ENUMERATED = 5000
_RANDOM_STARTS = 24
#: On a longer sample, a replication starts its search for several dates from every few periods.
_FINEST_GRID = 120
_MOST_PERIODS_PROGRAMMED = 1000


def starting_sets(count: int, least: int, breaks: int) -> tuple[IntArray, bool]:
    """Every admissible set among ``count`` dates and True or, if too many, a few and False."""
    spare, spread = count - (breaks - 1) * (least - 1), (least - 1) * np.arange(breaks)
    if breaks == 1 or math.comb(spare, breaks) <= MOST_ENUMERATED:
        return np.array(list(combinations(range(spare), breaks))) + spread, True
    draws = np.random.default_rng(breaks).random((_RANDOM_STARTS, spare))
    return np.sort(draws.argsort(axis=1)[:, :breaks]) + spread, False


def _gains(running: FloatArray, roots: list[FloatArray], stop: int, count: int) -> FloatArray:
    """What their own slopes gain (count, batch) in the segments that end at node ``stop``."""
    change = running[stop] - running[:count]
    white = roots[stop] * change if change.shape[1] == 1 else roots[stop] @ change
    return einsum("akb,akb->ab", white, white)


class ShiftSearch(SplitSearch):
    """Searches over regimes of at least ``least`` periods."""

    def __init__(self, shifts: SlopeShifts, least: int) -> None:
        super().__init__(einsum("cacb->cab", shifts.gram), np.arange(len(shifts.cuts)), least)
        self.shifts = shifts
        self.nodes = np.r_[0, shifts.cuts, shifts.x.shape[2]]
        k = len(shifts.x)
        self._running = np.r_[np.zeros((1, k, k)), period_gram(shifts.x).cumsum(axis=0)][self.nodes]
        #: With nothing held constant across regimes, the dynamic programme alone is exact.
        self.separable = shifts.effects.rank == 0 and len(shifts.base) == k

    @cached_property
    def _roots(self) -> list[FloatArray]:
        counts = segment_starts(self.nodes, self.least)
        return [inverse_root(self._running[b] - self._running[:n]) for b, n in enumerate(counts)]

    def rows(self, splits: IntArray) -> FloatArray:
        return self.shifts.gram[splits]

    def gram_at(self, splits: IntArray) -> FloatArray:
        return self.shifts.gram_at(splits)

    def programme(
        self, scores: FloatArray, most: int, total: FloatArray | None = None
    ) -> list[IntArray]:
        """The best 0 to ``most`` dates while the effects and fixed terms keep their values.

        ``total`` (batch, k) is the score of the whole sample, zero for no-break residuals.
        """
        running = np.pad(scores.transpose(1, 2, 0), ((1, 1), (0, 0), (0, 0)))
        if total is not None:
            running[-1] = total.T
        gain = partial(_gains, running, self._roots)
        return [nodes - 1 for nodes in best_partitions(self.nodes, self.least, most, gain)[1]]

    def _iterated(
        self, scores: FloatArray, most: int, total: FloatArray | None = None
    ) -> list[IntArray]:
        """The sample's programme. Where exact moves of single dates follow it, a very long sample
        takes the coarse one."""
        if self.separable or self.nodes[-1] <= _MOST_PERIODS_PROGRAMMED:
            return self.programme(scores, most, total)
        return self._starts(scores, most, total)

    def _reestimate(self, scores: FloatArray, dates: IntArray) -> IntArray:
        """Bai and Perron's step: refit the effects and fixed terms, then run the programme."""
        gram, (batch, s) = self.shifts.gram, dates.shape
        changes = solve(self.shifts.gram_at(dates), scores[0, dates].reshape(batch, -1))
        changes = changes.reshape(batch, s, -1)
        overlap = self._running[np.minimum(np.arange(1, len(self.nodes)), dates[..., None] + 1)]
        running = einsum("bscxy,bsy->bcx", overlap, changes)
        running[:, :-1] += scores - einsum("bsycx,bsy->bcx", gram[dates], changes)
        return self._iterated(running[:, :-1], s, running[:, -1])[s]

    def least_squares(self, scores: FloatArray, most: int) -> list[IntArray]:
        """The least-squares 0 to ``most`` dates of one outcome, with scores (1, cuts, k)."""
        found = [dates[0] for dates in self._iterated(scores, most)]
        for s in range(1, 0 if self.separable else most + 1):
            tried, complete = starting_sets(len(self.shifts.cuts), self.least, s)
            if not complete:
                starts = [found[s][None], tried]
                extra, gain = self.best_addition(scores, found[s - 1][None])
                if np.isfinite(gain[0]):
                    starts.append(np.sort(np.r_[found[s - 1], extra])[None])
                tried = improve(np.concatenate(starts), partial(self._step, scores))
                if self.nodes[-1] > _MOST_PERIODS_PROGRAMMED:  # from the coarse grid to exact dates
                    best = tried[self.gain(scores, tried).argsort()[-_RANDOM_STARTS:]]
                    tried = improve(best, partial(self.sweep, scores))
            found[s] = tried[self.gain(scores, tried).argmax()]
        return found

    @cached_property
    def _coarse(self) -> tuple[int, int, IntArray, list[FloatArray]]:
        """A stride, and the shortest regime, the nodes and the roots on every stride-th period."""
        periods = int(self.nodes[-1])
        stride = max(1, min(periods // _FINEST_GRID, self.least // 8))
        least = -(-self.least // stride)
        nodes = partition_nodes(periods // stride, least)
        running = self._running[np.r_[0, nodes[1:-1] * stride - self.least + 1, -1]]
        counts = segment_starts(nodes, least)
        roots = [inverse_root(running[b] - running[:n]) for b, n in enumerate(counts)]
        return stride, least, nodes, roots

    def _starts(
        self, scores: FloatArray, most: int, total: FloatArray | None = None
    ) -> list[IntArray]:
        """`programme`, on a coarser grid if the sample is long."""
        if self.nodes[-1] < 2 * _FINEST_GRID or self._coarse[2][-1] < (most + 1) * self._coarse[1]:
            return self.programme(scores, most, total)
        stride, least, nodes, roots = self._coarse
        dates = nodes[1:-1] * stride - self.least
        running = np.pad(scores[:, dates].transpose(1, 2, 0), ((1, 1), (0, 0), (0, 0)))
        if total is not None:
            running[-1] = total.T
        found = best_partitions(nodes, least, most, partial(_gains, running, roots))[1]
        return [dates[each - 1] for each in found]

    def alternatives(
        self, scores: FloatArray, null: IntArray, tested: IntArray | range | None
    ) -> list[IntArray]:
        """The dates (reps, s) of each alternative; see `BreakStatistics.replicate`."""
        base = np.searchsorted(self.shifts.cuts, null)[None]
        if tested is None:
            extra = self.best_addition(scores, base)[0]
            return [np.sort(np.c_[np.repeat(base, len(scores), axis=0), extra], axis=1)]
        if not isinstance(tested, range):
            return [np.tile(np.searchsorted(self.shifts.cuts, tested), (len(scores), 1))]
        found = self._starts(scores, tested[-1]) if tested[-1] > 1 else []
        sets = [
            self.best_addition(scores, base)[0][:, None] if s == 1 else found[s] for s in tested
        ]
        if self.separable and self.nodes[-1] < 2 * _FINEST_GRID:
            return sets
        # In the sample the dates are exact; one sweep closes most of the gap.
        return [self.sweep(scores, d) if 1 < d.shape[1] <= tested[0] + 1 else d for d in sets]

    def _step(self, scores: FloatArray, dates: IntArray) -> IntArray:
        return self._reestimate(scores, self.sweep(scores, dates))

"""Searches for the least-squares splits of an ordered sample: break dates, or thresholds.

The dynamic programme is that of Bai and Perron (2003).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from panelbreaks.core.algebra.linalg import half_solve, inverse_root, quadratic
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, chunks

_MOST_ROUNDS = 20


def partition_nodes(periods: int, least: int) -> IntArray:
    """Where a segment of at least ``least`` periods can start or stop."""
    return np.r_[0, least : periods - least + 1, periods]


def segment_starts(nodes: IntArray, least: int) -> IntArray:
    """For each node, how many of the first nodes can start a segment that stops there."""
    return np.searchsorted(nodes, nodes - least, side="right")


def best_partitions(
    nodes: IntArray, least: int, most: int, gain: Callable[[int, int], Any], *, trace: bool = True
) -> tuple[Any, list[IntArray]]:
    """The largest total gain with 0 to ``most`` cuts, for a batch of problems at once.

    ``gain(stop, count)`` gives the gains (count, batch) of the segments that run from each of
    the first ``count`` nodes to node ``stop``. Returns the totals (most + 1, batch) and, if
    ``trace``, for each number of cuts the indices (batch, cuts) of their nodes.
    """
    counts, last = segment_starts(nodes, least), len(nodes) - 1
    whole = gain(last, counts[last])
    batch = whole.shape[1]
    best = np.full((most + 1, len(nodes), batch), -np.inf, dtype=whole.dtype)
    previous = np.zeros(best.shape if trace else 0, dtype=np.intp)
    for stop in range(1, len(nodes)):
        gains = whole if stop == last else gain(stop, counts[stop])
        best[0, stop] = gains[0]
        for cuts in range(1, min(most + (stop == last), nodes[stop] // least)):
            first = (cuts - 1) * least + 1
            totals = best[cuts - 1, first : len(gains)] + gains[first:]
            best[cuts, stop] = totals.max(axis=0)
            if trace:
                previous[cuts, stop] = first + totals.argmax(axis=0)
    found = []
    for cuts in range(most + 1 if trace else 0):
        path = np.full((batch, cuts + 1), last)
        for j in range(cuts, 0, -1):
            path[:, j - 1] = previous[j, path[:, j], np.arange(batch)]
        found.append(path[:, :-1])
    return best[:, last], found


def improve(splits: IntArray, step: Callable[[IntArray], IntArray]) -> IntArray:
    """Every set met while ``step``, which never worsens a set, still finds new ones."""
    seen: set[tuple[int, ...]] = set(map(tuple, splits))
    for _ in range(_MOST_ROUNDS):
        if not (moved := set(map(tuple, step(splits))) - seen):
            break
        seen |= moved
        splits = np.array(sorted(moved))
    return np.array(sorted(seen))


class SplitSearch:
    """Adds and moves splits one at a time. A subclass supplies the cross-products.

    Each candidate split has k shift columns, which are net of the model without splits. Their
    products with an outcome are its scores (batch, candidates, k), and a set of splits *gains* the
    fall in the sum of squares.

    Attributes
    ----------
    own : (candidates, k, k)
        The Gram matrix of each candidate's columns.
    places : (candidates,)
        Where each candidate lies in the order. Two splits are at least ``least`` apart.
    """

    def __init__(self, own: FloatArray, places: IntArray, least: int) -> None:
        self.own, self.places, self.least = own, places, least

    def rows(self, splits: IntArray) -> FloatArray:
        """The products (batch, s, k, candidates, k) of sets (batch, s) with every candidate."""
        raise NotImplementedError

    def gram_at(self, splits: IntArray) -> FloatArray:
        """The Gram matrices (batch, s k, s k) of sets (batch, s)."""
        picked = np.take_along_axis(self.rows(splits), splits[:, None, None, :, None], axis=3)
        return picked.reshape(len(splits), *[splits.shape[1] * self.own.shape[1]] * 2)

    def barred(self, splits: IntArray, own: FloatArray) -> BoolArray:
        """The candidates (batch, candidates) that cannot join each set, beside which their Gram
        matrices are ``own``."""
        return (np.abs(self.places - self.places[splits][..., None]) < self.least).any(axis=1)

    def gain(self, scores: FloatArray, splits: IntArray) -> FloatArray:
        """The exact gain of each set of ``splits`` (batch, s); one outcome serves for all."""
        picked = np.take_along_axis(scores, splits[..., None], axis=1).reshape(len(splits), -1)
        parts = chunks(len(splits), picked.shape[1] ** 2, 2**18)
        return np.concatenate([quadratic(self.gram_at(splits[p]), picked[p]) for p in parts])

    def additions(self, scores: FloatArray, splits: IntArray) -> tuple[FloatArray, FloatArray]:
        """The gain (batch, 1) of each set (batch, s), and what each candidate would add to it
        (batch, candidates); -inf where it is `barred`.

        One set may serve for all outcomes, or one outcome for all sets.
        """
        (count, k, _), own, before = self.own.shape, self.own[None], np.zeros((1, 1))
        if size := splits.shape[1] * k:
            root = inverse_root(self.gram_at(splits))
            cross = root @ self.rows(splits).reshape(len(splits), size, -1)
            picked = np.take_along_axis(scores, splits[..., None], axis=1)
            white = picked.reshape(len(picked), 1, size) @ root.swapaxes(1, 2)
            scores = scores - (white @ cross).reshape(-1, count, k)
            cross = cross.reshape(len(splits), size, count, k).swapaxes(1, 2)
            own = own * (1 + 1e-13 * np.eye(k)) - cross.swapaxes(2, 3) @ cross
            before = np.square(white).sum(axis=2)
        if len(own) == 1:
            gains = np.square(half_solve(own[0], scores.transpose(1, 2, 0))).sum(axis=1).T
        else:
            gains = quadratic(own, scores)
        return before, np.where(self.barred(splits, own), -np.inf, gains)

    def best_addition(self, scores: FloatArray, splits: IntArray) -> tuple[IntArray, FloatArray]:
        """The best further split for each set, and the gain with it; -inf if there is no room."""
        gains = np.add(*self.additions(scores, splits))
        return gains.argmax(axis=1), gains.max(axis=1)

    def sweep(self, scores: FloatArray, splits: IntArray) -> IntArray:
        """Move each split in turn to its exact best place, given the others."""
        splits = splits.copy()
        for j in range(splits.shape[1]):
            splits[:, j] = self.best_addition(scores, np.delete(splits, j, axis=1))[0]
        return np.sort(splits, axis=1)

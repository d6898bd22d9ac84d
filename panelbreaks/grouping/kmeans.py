"""Least squares by group, from each entity's cross-products, for many groupings at once.

Arrays lead with two axes: B outcomes, and S groupings of each. Costs leave out the outcome's own
sum of squares, which no grouping changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    divide,
    einsum,
)

#: An average entity's Gram matrix is the identity. This much keeps an empty group solvable.
_RIDGE = 1e-10
#: A slope is not identified when this share of its regressor's variation is all that is left.
_SINGULAR = 1e-9
#: A step that gains less than this share of the cost is the last.
_SETTLED = 1e-10


@dataclass(frozen=True)
class PeriodProducts:
    """The products of each entity's period dummies: the part of a problem with time effects.

    Attributes
    ----------
    squares : (N, T)
        With themselves.
    terms : (m, N, T)
        With the orthonormal basis of the entity's own terms.
    x, y : (N, P, T), (B, N, T)
        With the regressors and the outcomes, which are net of those terms.
    """

    squares: FloatArray
    terms: FloatArray
    x: FloatArray
    y: FloatArray


class Centres(NamedTuple):
    """Each group's ``slopes`` (B, S, G, P), and its time ``effects`` (B, S, G, T) or None."""

    slopes: FloatArray
    effects: FloatArray | None


class Assignment(NamedTuple):
    """The ``labels`` (B, S, N), their ``centres``, the ``costs`` (B, S, G, N) of every entity in
    every group, and the ``total`` (B, S) of those in their own."""

    labels: IntArray
    centres: Centres
    costs: FloatArray
    total: FloatArray


@dataclass(frozen=True)
class Problem:
    """The entities' regressions on P columns, of which the first ``varying`` have slopes by group.

    Attributes
    ----------
    gram, moments : (N, P, P), (B, N, P)
    periods : PeriodProducts or None
        Given if each group has time effects of its own.
    weights : (B, N) or None
        How much each entity counts.
    """

    gram: FloatArray
    moments: FloatArray
    varying: int
    periods: PeriodProducts | None = None
    weights: FloatArray | None = None

    @cached_property
    def _flat_gram(self) -> FloatArray:
        return self.gram.reshape(len(self.gram), -1)

    @property
    def work(self) -> int:
        """Roughly, the array elements that one step goes through for each group."""
        n, columns = self.gram.shape[:2]
        periods = 0 if self.periods is None else self.periods.squares.shape[1]
        return n * (1 + columns**2 // 16 + periods * (columns + 3) // 32) + columns**2 + periods

    def in_parts(self, groups: int) -> Iterator["Problem"]:
        """As many outcomes at a time as fit the cache, if each is given this many ``groups``."""
        for part in chunks(len(self.moments), groups * self.work, 4 * CACHE_CELLS):
            periods = self.periods and replace(self.periods, y=self.periods.y[part])
            weights = None if self.weights is None else self.weights[part]
            yield replace(self, moments=self.moments[part], periods=periods, weights=weights)

    def plus(self, other: "Problem") -> "Problem":
        """The problem of the sums of the outcomes, of which ``other`` has one or as many."""
        periods = self.periods
        if periods is not None and other.periods is not None:
            periods = replace(periods, y=periods.y + other.periods.y)
        return replace(self, moments=self.moments + other.moments, periods=periods)

    def weighted(self, weights: FloatArray) -> "Problem":
        """The problem of its one outcome under each row of ``weights`` (B, N)."""

        def repeated(values: FloatArray) -> FloatArray:
            return np.broadcast_to(values, (len(weights), *values.shape[1:]))

        periods = self.periods and replace(self.periods, y=repeated(self.periods.y))
        return replace(self, moments=repeated(self.moments), periods=periods, weights=weights)

    def members(self, labels: IntArray, count: int) -> FloatArray:
        """Each entity's weight (B, S, G, N) in each of ``count`` groups."""
        members = 1.0 * (labels[:, :, None] == np.arange(count)[:, None])
        return members if self.weights is None else members * self.weights[:, None, None]

    def _grams(self, members: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The groups' Gram matrices net of their time effects; by period, their weights
        (B, S, G, T) and their mean regressors (B, S, G, P, T)."""
        gram = _times(members, self._flat_gram).reshape(*members.shape[:3], *self.gram.shape[1:])
        if self.periods is None:
            return gram, np.empty(0), np.empty(0)
        x, mass = self.periods.x, _times(members, self.periods.squares)
        sums = _times(members, x.reshape(len(x), -1)).reshape(*members.shape[:3], *x.shape[1:])
        means = sums * divide(1.0, mass)[..., None, :]
        return gram - means @ sums.swapaxes(-1, -2), mass, means

    def fit(self, members: FloatArray, before: Centres | None = None) -> Centres:
        """Least squares for each grouping.

        Time effects and the entities' own terms are solved in turn, from the centres ``before``.
        On a balanced panel the first turn is exact.
        """
        (gram, mass, means), moments = self._grams(members), _times(members, self.moments)
        if self.periods is None:
            return Centres(_solve(gram, moments, self.varying), None)
        sums = _times(members, self.periods.y)
        if before is not None and before.effects is not None:
            for term in self.periods.terms:
                sums += _times(members * _times(before.effects, term.T), term)
        slopes = _solve(gram, moments - einsum("...pt,...t->...p", means, sums), self.varying)
        return Centres(slopes, divide(sums, mass) - einsum("...pt,...p->...t", means, slopes))

    def costs(self, centres: Centres) -> FloatArray:
        """Each entity's sum of squares (B, S, G, N) at each group's centre."""
        slopes, effects = centres
        costs = _times(_outer(slopes, slopes), self._flat_gram.T)
        costs += _times(-2 * slopes, self.moments.swapaxes(1, 2))
        if (periods := self.periods) is not None and effects is not None:
            costs += _times(np.square(effects), periods.squares.T)
            costs += _times(-2 * effects, periods.y.swapaxes(1, 2))
            costs += _times(_outer(2 * slopes, effects), periods.x.reshape(len(periods.x), -1).T)
            for term in periods.terms:
                costs -= np.square(_times(effects, term.T))
        return costs

    def settle(self, labels: IntArray, count: int, steps: int, *, move: bool = True) -> Assignment:
        """Fit the groups and ``move`` each entity to its best one, at most ``steps`` times."""
        centres, before = None, np.inf
        for step in range(steps + 1):
            members = self.members(labels, count)
            centres = self.fit(members, centres)
            costs = self.costs(centres)
            total = einsum("bsgn,bsgn->bs", members, costs)
            if step == steps or (before - total <= _SETTLED * np.abs(total)).all():
                break
            moved, before = nearest(costs) if move else labels, total
            if self.periods is None and (moved == labels).all():
                break
            labels = moved
        return Assignment(labels, centres, costs, total)  # type: ignore[arg-type]

    def identified(self, labels: IntArray, count: int) -> BoolArray:
        """Which groupings (B, S) have no empty group, and pin every slope down."""
        members, p = self.members(labels, count), self.varying
        gram, sizes = self._grams(members)[0], members.sum(axis=3)
        least = np.linalg.eigvalsh(gram[..., :p, :p]).min(axis=-1, initial=np.inf)
        common = _profiled(gram, np.zeros(gram.shape[:-1]), p)[1][..., 1:]
        shared = np.linalg.eigvalsh(common).min(axis=-1, initial=np.inf)
        return ((least > _SINGULAR * sizes) & (sizes > 0)).all(axis=2) & (shared > _SINGULAR)

    def scores(self, found: Assignment) -> FloatArray:
        """The products (B, N, d) of each entity's residuals and the d columns that differ by
        group, in the first grouping of each outcome."""
        outcome, labels = np.arange(len(found.labels))[:, None], found.labels[:, 0]
        slopes = found.centres.slopes[outcome, 0, labels]
        scores = self.moments - einsum("npq,bnq->bnp", self.gram, slopes)
        if (periods := self.periods) is None or found.centres.effects is None:
            return scores[..., : self.varying]
        effects = found.centres.effects[outcome, 0, labels]
        scores -= einsum("npt,bnt->bnp", periods.x, effects)
        by_period = (
            periods.y - einsum("npt,bnp->bnt", periods.x, slopes) - periods.squares * effects
        )
        for term in periods.terms:
            by_period += einsum("nt,bnt->bn", term, effects)[..., None] * term
        return np.concatenate([scores[..., : self.varying], by_period], axis=2)


def nearest(costs: FloatArray) -> IntArray:
    """The group (B, S, N) of least cost. This is quicker than ``argmin`` on a short middle axis."""
    least, labels = costs[:, :, 0].copy(), np.zeros(costs[:, :, 0].shape, dtype=np.intp)
    for group in range(1, costs.shape[2]):
        np.maximum(labels, group * (costs[:, :, group] < least), out=labels)
        np.minimum(least, costs[:, :, group], out=least)
    return labels


def _times(left: FloatArray, right: FloatArray) -> FloatArray:
    """(B, S, G, a) times one matrix (a, c), or one for each outcome, in few large products."""
    if right.ndim == 3 and len(right) > 1:
        product = left.reshape(len(left), -1, left.shape[3]) @ right
    else:
        product = left.reshape(-1, left.shape[3]) @ right.reshape(right.shape[-2:])
    return product.reshape(*left.shape[:3], -1)


def _outer(first: FloatArray, second: FloatArray) -> FloatArray:
    return (first[..., None] * second[..., None, :]).reshape(*first.shape[:3], -1)


def _profiled(gram: FloatArray, moments: FloatArray, p: int) -> tuple[FloatArray, FloatArray]:
    """The groups' regressions of the outcome and the q common columns on their own ``p``
    (B, S, G, p, 1 + q), and the common columns' products (B, S, q, 1 + q) with what is left."""
    sides = np.concatenate([moments[..., None], gram[..., p:]], axis=-1)
    own = np.linalg.solve(gram[..., :p, :p] + _RIDGE * np.eye(p), sides[..., :p, :])
    return own, (sides[..., p:, :] - gram[..., p:, :p] @ own).sum(axis=2)


def _solve(gram: FloatArray, moments: FloatArray, p: int) -> FloatArray:
    """Each group's slopes (B, S, G, P): its own first ``p``, and then the common ones."""
    own, left = _profiled(gram, moments, p)
    if p == gram.shape[-1]:
        return own[..., 0]
    common = np.linalg.solve(left[..., 1:] + _RIDGE * np.eye(left.shape[-2]), left[..., :1])
    common = np.repeat(common[:, :, None], gram.shape[2], axis=2)
    return np.concatenate([own[..., :1] - own[..., 1:] @ common, common], axis=-2)[..., 0]

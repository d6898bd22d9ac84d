"""Errors drawn by handing each entity's whole path of residuals to another entity.

A path keeps all its dynamics, trends and outliers, so no model of them is needed. What a swap
loses is any tie between an entity's errors and its own regressors, such as a scale that they
share. A model of the errors keeps those ties, so `transfer` lets it say how much they matter.
"""

import numpy as np

from panelbreaks.core.algebra.spells import spell_ends
from panelbreaks.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    data_order,
    divide,
    spread_sample,
)

#: An entity keeps its own path once in this many swaps, which costs that share of a signal.
_SMALLEST_GROUP = 20
#: The pairs within a cluster are measured on at most this many of its entities.
_MOST_COMPARED = 200


class Swaps:
    """Swaps among entities that enter and leave at about the same time.

    A path keeps its scale and its share of any common part: fitted to its new entity's scale, a
    trending one is no longer exchangeable. Each entity keeps its empty cells, and a donor's are
    filled from its other periods. It also keeps any ``spread`` (N, T) that its weights give it.
    """

    def __init__(
        self, resid: FloatArray, mask: BoolArray, spread: FloatArray | None = None
    ) -> None:
        self.mask, self.spread = mask, spread
        self.source = None if mask.all() else _stand_ins(mask)
        self.paths = self._filled(resid[..., None])[..., 0]
        order = data_order(resid)
        group = _span_groups(mask)[order]
        self.groups = [order[group == each] for each in range(group.max() + 1)]

    def donors(self, rng: np.random.Generator, count: int) -> IntArray:
        """Whose path each entity gets: (N, count)."""
        donors = np.empty((len(self.mask), count), dtype=np.intp)
        for members in self.groups:
            donors[members] = rng.permuted(np.tile(members, (count, 1)), axis=1).T
        return donors

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """``count`` panels (N, T, count) of the swapped residuals (N, T)."""
        return self._dealt(self.paths.take(self.donors(rng, count), axis=0))

    def of(self, resid: FloatArray, rng: np.random.Generator) -> FloatArray:
        """One swap of each of the panels ``resid`` (N, T, reps), which resemble the real ones."""
        _, periods, count = resid.shape
        donors, paths = (
            self.donors(rng, count),
            self._filled(resid).swapaxes(1, 2).reshape(-1, periods),
        )
        return self._dealt(paths.take(donors * count + np.arange(count), axis=0))

    def _filled(self, resid: FloatArray) -> FloatArray:
        if self.spread is not None:
            resid = resid / self.spread[..., None]
        if self.source is None:
            return resid
        return resid.reshape(-1, resid.shape[2]).take(self.source, axis=0)

    def _dealt(self, paths: FloatArray) -> FloatArray:
        if self.spread is not None:
            paths *= self.spread[:, None]
        if not self.mask.all():
            paths *= self.mask[:, None]
        return paths.swapaxes(1, 2)

    def likeness(self, basis: FloatArray) -> float:
        """How far partners share a direction of their orthonormal columns (N, k, T): 0 to 1.

        At one, as with a regressor that is common to all, a swap changes nothing along it.
        """
        total = 0.0
        for members in self.groups:
            rows = basis[members].reshape(-1, basis.shape[2])
            gram = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
            seen = self.mask[members].mean(axis=0)
            total += np.linalg.eigvalsh(gram)[-1] * seen.sum() / (seen @ seen)
        return min(total / len(basis), 1.0)


def _stand_ins(mask: BoolArray) -> IntArray:
    """The flat cell (N, T) that lends each cell its value, so that a smooth path stays smooth.

    A hole repeats the last observation, and beyond its ends a path is mirrored.
    """
    n, periods = mask.shape
    first, end = (edge[:, None] for edge in spell_ends(mask))
    turn = (np.arange(periods) - first) % (2 * (end - first))
    mirrored = first + np.minimum(turn, 2 * (end - first) - 1 - turn)
    latest = np.maximum.accumulate(mask * np.arange(periods), axis=1)
    return np.take_along_axis(latest, mirrored, axis=1) + periods * np.arange(n)[:, None]


def _span_groups(mask: BoolArray) -> IntArray:
    """Numbers (N,) that join entities with the same first and last period, then with near ones."""
    first, end = spell_ends(mask)
    keys = (first + end) * mask.shape[1] + first
    _, span, counts = np.unique(keys, return_inverse=True, return_counts=True)
    groups, group, size, left = [], 0, 0, len(mask)
    for count in counts:
        if min(size, left) >= _SMALLEST_GROUP:
            group, size = group + 1, 0
        groups.append(group)
        size, left = size + count, left - count
    return np.array(groups)[span]


def transfer(
    centre: float, spread: float, modelled: FloatArray, swapped: FloatArray
) -> tuple[float, float]:
    """A statistic's mean and standard deviation with the real errors in place, not swapped.

    ``centre`` and ``spread`` are those over swaps of the real errors. ``modelled`` and ``swapped``
    are draws from a model, before and after a swap. What the model gets wrong about the dynamics
    moves both alike, and so cancels.
    """
    ratio = modelled.std() / swapped.std() if swapped.std() > 0 else 1.0
    # Ties seldom narrow the spread, so a ratio below one is partly noise. Taking its root is a
    # compromise between size and power, calibrated on placebos on the Penn World Table.
    return centre + float(modelled.mean() - swapped.mean()), spread * float(max(ratio, ratio**0.5))


def cluster_ties(basis: FloatArray, paths: FloatArray, clusters: IntArray) -> float:
    """The factor by which a swap narrows delta's spread, as it parts the entities of a cluster.

    Two entities' distances are correlated by about the product of the squared correlations of
    their regressors, whose orthonormal ``basis`` is (N, k, T), and of their ``paths`` (N, T).
    After a swap the second is that of any two entities.
    """
    (n, k, periods), paths = basis.shape, divide(paths, np.linalg.norm(paths, axis=1)[:, None])
    any_two = (np.square(paths.T @ paths).sum() - n) / (n * (n - 1))
    real = swapped = float(n)
    for members in np.split(np.argsort(clusters), np.cumsum(np.bincount(clusters))[:-1]):
        if len(members) < 2:
            continue
        some = members[spread_sample(basis[members, 0] * paths[members], _MOST_COMPARED)]
        rows, size = basis[some].reshape(-1, periods), len(some)
        alike = np.square(rows @ rows.T).reshape(size, k, size, k).sum(axis=(1, 3)) / k
        np.fill_diagonal(alike, 0.0)
        alike *= len(members) * (len(members) - 1) / (size * (size - 1))
        real += np.vdot(alike, np.square(paths[some] @ paths[some].T))
        swapped += alike.sum() * any_two
    return float(np.sqrt(real / swapped))

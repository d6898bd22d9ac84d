"""The units that the user takes to be independent, on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from panelbreaks.core.algebra.linalg import pooled_gram
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, sums_by

#: Entities count as staying in their clusters if this share of the cells is in their usual one.
_LEAST_STAYING = 0.75


@dataclass(frozen=True, eq=False)
class Units:
    """What is taken to be independent: clusters that hold entities whole, or else the entities.

    Attributes
    ----------
    cluster_codes : (N,) or None
        Each entity's cluster; None if each entity is a unit of its own.
    """

    n_entities: int
    cluster_codes: IntArray | None

    @classmethod
    def of(cls, n_entities: int, clusters: "Clusters | None") -> "Units":
        """The units of a sample that has these clusters, if any."""
        return cls(n_entities, None if clusters is None else clusters.units)

    @property
    def are_clusters(self) -> bool:
        """Whether some unit holds several entities."""
        return self.cluster_codes is not None

    @property
    def codes(self) -> IntArray:
        """Each entity's unit (N,), from zero."""
        return np.arange(self.n_entities) if self.cluster_codes is None else self.cluster_codes

    @property
    def count(self) -> int:
        """The number of units."""
        return self.n_entities if self.cluster_codes is None else int(self.cluster_codes.max()) + 1

    @property
    def nouns(self) -> tuple[str, str]:
        """What a message calls one unit, and several."""
        return ("cluster", "clusters") if self.are_clusters else ("entity", "entities")

    def sums(self, values: FloatArray) -> FloatArray:
        """The entities' ``values`` (N, ...), summed within each unit."""
        return values if self.cluster_codes is None else sums_by(self.cluster_codes, values)


@dataclass(frozen=True, eq=False)
class Clusters:
    """One or two ways of clustering, each as codes (N, T) from zero.

    A way that groups whole entities, or whole periods, is one column or row that is broadcast.

    Attributes
    ----------
    units : (N,) or None
        Each entity's cluster in the coarsest way that holds entities whole, or else its usual
        one in a way where few move. None if there is no such way, or if each entity is a cluster
        of its own.
    crossing : tuple of int
        The ways that cut across those units.
    """

    ways: tuple[IntArray, ...]
    units: IntArray | None
    crossing: tuple[int, ...]

    @classmethod
    def of(cls, ways: Sequence[IntArray], mask: BoolArray) -> "Clusters | None":
        """The clusters of a sample; None if there are none but the entities."""
        first = [codes[np.arange(len(mask)), mask.argmax(axis=1)] for codes in ways]
        whole = [j for j, codes in enumerate(ways) if ((codes == first[j][:, None]) | ~mask).all()]
        ways = [
            np.broadcast_to(first[j][:, None], mask.shape)
            if j in whole
            else _by_period(codes, mask)
            for j, codes in enumerate(ways)
        ]
        coarsest = min(whole, key=lambda j: first[j].max(), default=None)
        crossing = tuple(j for j in range(len(ways)) if j != coarsest)
        if coarsest is not None and first[coarsest].max() + 1 < len(mask):
            return cls(tuple(ways), first[coarsest], crossing)
        usual = (_usual(ways[j], mask) for j in crossing)
        units = next((each for each in usual if each is not None), None)
        return cls(tuple(ways), units, crossing) if crossing else None

    def during(self, periods: slice) -> "Clusters":
        """The clusters of some periods."""
        return replace(self, ways=tuple(codes[:, periods] for codes in self.ways))

    def meat(self, scores: FloatArray) -> FloatArray:
        """The covariance of the sum of ``scores`` (p, N, T); with two ways, that of Cameron,
        Gelbach and Miller (2011)."""
        total = sum(clustered(scores, codes) for codes in self.ways)
        if len(self.ways) == 2:
            total = total - clustered(scores, *self.ways)
        return np.asarray(total)


def _by_period(codes: IntArray, mask: BoolArray) -> IntArray:
    """The codes as one broadcast row, if each period lies in one cluster; else as they are."""
    row = codes[mask.argmax(axis=0), np.arange(mask.shape[1])]
    return np.broadcast_to(row, mask.shape) if ((codes == row) | ~mask).all() else codes


def _usual(codes: IntArray, mask: BoolArray) -> IntArray | None:
    """Each entity's most frequent cluster (N,), if those hold most cells and several entities."""
    if not codes.strides[1]:  # each entity has one cluster
        labels, usual = np.unique(codes[:, 0], return_inverse=True)
        return usual if 1 < len(labels) < len(mask) else None
    if (
        not codes.strides[0]
        and np.bincount(codes[0]).max() * len(mask) < _LEAST_STAYING * mask.sum()
    ):
        return None  # no cluster has enough periods
    counts = sparse.csr_array((np.ones(mask.sum()), (mask.nonzero()[0], codes[mask])))
    if counts.max(axis=1).sum() < _LEAST_STAYING * mask.sum():
        return None
    labels, usual = np.unique(counts.argmax(axis=1), return_inverse=True)
    return usual.ravel() if 1 < len(labels) < len(mask) else None


def clustered(scores: FloatArray, *ways: IntArray) -> FloatArray:
    """The sum of the squares (p, p) of the summed ``scores`` (p, N, T) of each set of cells that
    share a code in all ``ways``. Those broadcast to (N, T)."""
    ways = tuple(np.broadcast_to(codes, scores.shape[1:]) for codes in ways)
    if any(all(codes.strides) for codes in ways):
        codes = reduce(crossed, ways).ravel()
        sums = np.array([np.bincount(codes, column.ravel()) for column in scores])
        return sums @ sums.T
    # Each way groups whole entities or whole periods, so the sums are along the grid's axes.
    scores = _sum_rows(scores, [codes[:, 0] for codes in ways if not codes.strides[1]])
    of_periods = [codes[0] for codes in ways if not codes.strides[0]]
    return pooled_gram(_sum_rows(scores.swapaxes(1, 2), of_periods).swapaxes(1, 2))


def _sum_rows(scores: FloatArray, ways: list[IntArray]) -> FloatArray:
    """The sums of the rows of ``scores`` (p, rows, columns) that share a code in all ``ways``."""
    if not ways:
        return scores.sum(axis=1, keepdims=True)
    codes = reduce(crossed, ways)
    if np.bincount(codes).max() == 1:
        return scores
    return np.array([sums_by(codes, each) for each in scores])


def crossed(first: IntArray, second: IntArray) -> IntArray:
    """A code for each pair of codes that occurs."""
    pairs = first * (second.max() + 1) + second
    # A hash table that starts small is several times quicker where few pairs occur.
    return pd.factorize(pairs.ravel(), size_hint=int(first.max()) + 1)[0].reshape(pairs.shape)

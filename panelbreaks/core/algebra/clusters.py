"""The units that the user takes to be independent, on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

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
            total = total - clustered(scores, crossed(*self.ways))
        return np.asarray(total)


def _usual(codes: IntArray, mask: BoolArray) -> IntArray | None:
    """Each entity's most frequent cluster (N,), if those hold most cells and several entities."""
    counts = sparse.csr_array((np.ones(mask.sum()), (mask.nonzero()[0], codes[mask])))
    if counts.max(axis=1).sum() < _LEAST_STAYING * mask.sum():
        return None
    labels, usual = np.unique(counts.argmax(axis=1), return_inverse=True)
    return usual.ravel() if 1 < len(labels) < len(mask) else None


def clustered(scores: FloatArray, codes: IntArray) -> FloatArray:
    """The sum over clusters ``codes`` (N, T) of the squares (p, p) of their summed ``scores``."""
    sums = sums_by(codes.ravel(), scores.reshape(len(scores), -1).T)
    return sums.T @ sums


def crossed(first: IntArray, second: IntArray) -> IntArray:
    """A code for each pair of codes that occurs."""
    pairs = first * (second.max() + 1) + second
    return np.unique(pairs, return_inverse=True)[1].reshape(pairs.shape)

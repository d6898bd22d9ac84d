"""The units that the user takes to be independent, on the grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, sums_by


@dataclass(frozen=True, eq=False)
class Clusters:
    """One or two ways of clustering, each as codes (N, T) from zero.

    Attributes
    ----------
    units : (N,) or None
        Each entity's cluster in the coarsest way that holds entities whole. None if there is no
        such way, or if each entity is a cluster of its own.
    crossing : tuple of int
        The other ways, which cut across those units.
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
        return cls(tuple(ways), None, crossing) if crossing else None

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


def clustered(scores: FloatArray, codes: IntArray) -> FloatArray:
    """The sum over clusters ``codes`` (N, T) of the squares (p, p) of their summed ``scores``."""
    sums = sums_by(codes.ravel(), scores.reshape(len(scores), -1).T)
    return sums.T @ sums


def crossed(first: IntArray, second: IntArray) -> IntArray:
    """A code for each pair of codes that occurs."""
    pairs = first * (second.max() + 1) + second
    return np.unique(pairs, return_inverse=True)[1].reshape(pairs.shape)

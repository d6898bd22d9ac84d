"""The effects of a panel whose values are listed by observation, and not laid out on the grid.

A bootstrap passes over the sample hundreds of times. In a large panel each pass is quicker with
matrices that are built once, for so few entities each that their values stay in the cache.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from panelbreaks.core.algebra.dummies import compressed
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import on_basis
from panelbreaks.core.arrays import BoolArray, FloatArray

_OBSERVATIONS_AT_ONCE = 2**13


class OwnColumns:
    """Some entities' own ``columns`` (n, m, T), for values (observations, reps) in a ``mask``."""

    def __init__(self, columns: FloatArray, mask: BoolArray) -> None:
        n, m, _ = columns.shape
        self._dense = columns if mask.all() else None
        if self._dense is None:
            entity, period = mask.nonzero()
            places = (entity[:, None] * m + np.arange(m)).ravel().astype(np.int32)
            starts = np.arange(len(entity) + 1, dtype=np.int32) * m
            entries = columns[entity, :, period].ravel(), places, starts
            self._spread = sparse.csr_array(entries, (len(entity), n * m))
            self._sums = self._spread.T.tocsr()

    def products(self, values: FloatArray) -> FloatArray:
        """The products (n m, reps) of each entity's columns with its values."""
        if self._dense is None:
            return self._sums @ values
        reps = values.shape[1]
        return (self._dense @ values.reshape(len(self._dense), -1, reps)).reshape(-1, reps)

    def fitted(self, loadings: FloatArray) -> FloatArray:
        """The values that have these ``loadings`` (n m, reps) on the columns."""
        if self._dense is None:
            return self._spread @ loadings
        reps = loadings.shape[1]
        return on_basis(self._dense, loadings.reshape(*self._dense.shape[:2], reps)).reshape(
            -1, reps
        )


class PackedEffects:
    """`Effects` for values (observations, reps), which are in the grid's order.

    Attributes
    ----------
    entity, period : (observations,)
    parts : list of slice
        The observations of each run of entities.
    basis : list of OwnColumns
        The entity terms of each part.
    """

    def __init__(self, effects: Effects) -> None:
        self.entity, self.period = effects.mask.nonzero()
        starts = np.unique(np.searchsorted(self.entity, self.entity[::_OBSERVATIONS_AT_ONCE]))
        self.parts = [slice(*ends) for ends in pairwise([*starts.tolist(), len(self.entity)])]
        edges = pairwise([0, *self.entity[starts[1:]], len(effects.mask)])
        self._mask, self._entities = effects.mask, [slice(*ends) for ends in edges]
        self.basis = self.by_entity(effects.basis)
        self._controls = effects.net_controls[:, self.entity, self.period]
        self._dummies = effects.dummies
        if self._dummies:
            levels = self._dummies.matrix()[np.flatnonzero(effects.mask)]
            self._levels, self._sums = [levels[part] for part in self.parts], levels.T
            overlaps = [compressed(self._dummies.with_terms(rows)) for rows in self._entities]
            self._overlap = sparse.vstack(overlaps, format="csr").T

    def by_entity(self, columns: FloatArray) -> list[OwnColumns]:
        """Each part of the entities' own ``columns`` (N, m, T)."""
        return [OwnColumns(columns[rows], self._mask[rows]) for rows in self._entities]

    def without_shared(self, values: FloatArray) -> Iterator[FloatArray]:
        """Take the shared effects and the controls from ``values`` in place, and give each part in
        turn. What the entities' own terms leave of those are the residuals."""
        pieces, slopes = [values[part] for part in self.parts], self._controls @ values
        if self._dummies:
            loadings = np.concatenate(list(map(OwnColumns.products, self.basis, pieces)))
            coefficients = self._dummies.solve(self._sums @ values - self._overlap @ loadings)
        for j, piece in enumerate(pieces):
            if self._dummies:
                piece -= self._levels[j] @ coefficients
            if len(slopes):
                piece -= self._controls[:, self.parts[j]].T @ slopes
            yield piece

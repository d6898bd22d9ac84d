"""The effects of a panel whose values are listed by observation, and not laid out on the grid.

A bootstrap passes over the sample hundreds of times. Where most of the grid is empty, or the
effects are crossed, sparse matrices that are built once make each pass much quicker.
"""

from typing import Any

import numpy as np
from scipy import sparse

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import FloatArray


class PackedEffects:
    """`Effects.remove` for values (observations, reps), which are in the grid's order."""

    def __init__(self, effects: Effects) -> None:
        self.entity, self.period = effects.mask.nonzero()
        self.cells, self._dummies = np.flatnonzero(effects.mask), effects.dummies
        self._basis = self.by_entity(effects.basis)
        self._spread = self._basis.T.tocsr()
        self._levels: Any = self._dummies and self._dummies.matrix()[self.cells]
        self._controls = effects.net_controls[:, self.entity, self.period]

    def by_entity(self, columns: FloatArray) -> Any:
        """The sparse matrix (N m, observations) of each entity's own ``columns`` (N, m, T)."""
        (n, m, _), count = columns.shape, len(self.cells)
        places = (self.entity[:, None] * m + np.arange(m)).ravel()
        entries = columns[self.entity, :, self.period].ravel(), places, np.arange(count + 1) * m
        return sparse.csc_array(entries, (n * m, count)).tocsr()

    def _within(self, values: FloatArray) -> FloatArray:
        fitted = self._spread @ (self._basis @ values)
        return np.subtract(values, fitted, out=fitted)

    def remove(self, values: FloatArray) -> FloatArray:
        """The residuals of ``values``."""
        out = self._within(values)
        if self._dummies:
            out -= self._within(self._levels @ self._dummies.solve(self._levels.T @ out))
        if len(self._controls):
            out -= self._controls.T @ (self._controls @ out)
        return out

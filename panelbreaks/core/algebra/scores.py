"""Each period's products of some columns with residuals, summed over a few entities at a time."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum


class SparseCells:
    """Panels of values as a sparse matrix (N T, reps), and their products with dense columns."""

    def __init__(self, values: Any, periods: int) -> None:
        self._cells = np.flatnonzero(np.diff(values.indptr))
        self.entity, self.period = np.divmod(self._cells, periods)
        #: A row for each cell that has any value.
        self.values = values[self._cells]

    def by_period(self, columns: FloatArray) -> FloatArray:
        """Each period's products (T p, reps) with ``columns`` (T, p, N)."""
        return self._sums(columns[self.period, :, self.entity], self.period, len(columns))

    def by_entity(self, columns: FloatArray) -> FloatArray:
        """Each entity's products (N, m, reps) with ``columns`` (N, m, T)."""
        sums = self._sums(columns[self.entity, :, self.period], self.entity, len(columns))
        return sums.reshape(*columns.shape[:2], self.values.shape[1])

    def by_level(self, dummies: Any, rows: slice, loadings: FloatArray) -> FloatArray:
        """The products (levels, reps) with ``dummies``, net of entity terms with ``loadings``."""
        products = (dummies.matrix(rows)[self._cells].T.tocsr() @ self.values).toarray()
        return products - dummies.with_terms(rows).T @ loadings.reshape(-1, loadings.shape[2])

    def _sums(self, columns: FloatArray, codes: IntArray, count: int) -> FloatArray:
        cells, k = columns.shape
        places = (codes[:, None] * k + np.arange(k)).ravel()
        entries = columns.ravel(), places, np.arange(cells + 1) * k
        return (sparse.csc_array(entries, (count * k, cells)).tocsr() @ self.values).toarray()


class PeriodScores:
    """``sum_i z_it u_it`` (reps, T, p) of columns (p, N, T), where u is net of the ``effects``.

    The effects must have no controls.
    """

    takes_sparse = True

    def __init__(self, z: FloatArray, effects: Effects) -> None:
        self.effects, self._columns = effects, z
        self._z = np.empty((z.shape[2], len(z), z.shape[1]))
        for part in chunks(z.shape[1], z[:, 0].size, 2**15):
            self._z[..., part] = z[:, part].transpose(2, 0, 1)

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        """The share of the entities in ``rows``, from their errors (rows, T, reps).

        It lists their scores (T p), and then the sums from which the shared effects follow.
        """
        z, basis, dummies = self._z[..., rows], self.effects.basis[rows], self.effects.dummies
        loadings = basis @ errors
        sums = (z @ errors.swapaxes(0, 1)).reshape(-1, errors.shape[2])
        for j, term in enumerate(basis.swapaxes(0, 1)):
            sums -= (z * term.T[:, None]).reshape(-1, len(term)) @ loadings[:, j]
        if dummies is None:
            return sums
        taken = dummies.with_terms(rows).T @ loadings.reshape(-1, errors.shape[2])
        return np.concatenate([sums, dummies.sums(errors, rows) - taken])

    def local_sparse(self, rows: slice, errors: Any) -> FloatArray:
        """`local`, for errors that are a sparse matrix (rows T, reps)."""
        z, basis, dummies = self._z[..., rows], self.effects.basis[rows], self.effects.dummies
        cells = SparseCells(errors, len(z))
        scores, loadings = cells.by_period(z), cells.by_entity(basis)
        for j, term in enumerate(basis.swapaxes(0, 1)):
            scores -= (z * term.T[:, None]).reshape(-1, len(term)) @ loadings[:, j]
        if dummies is None:
            return scores
        return np.concatenate([scores, cells.by_level(dummies, rows, loadings)])

    @cached_property
    def _with_dummies(self) -> FloatArray:
        """The scores (T p, levels) of each dummy, net of the entity terms."""
        return self.effects.with_dummies(self._columns, np.arange(len(self._z))).T

    @cached_property
    def _totals(self) -> FloatArray:
        """Each period's sums (T, p) of the columns, times the root weights."""
        return einsum("tpn,nt->tp", self._z, self.effects.scale)

    def finish(self, sums: FloatArray) -> FloatArray:
        """The scores, from the sum of every entity's share."""
        (periods, width, _), dummies = self._z.shape, self.effects.dummies
        scores = sums[: periods * width].reshape(periods, width, sums.shape[1])
        if dummies is not None:
            coefficients = dummies.solve(sums[periods * width :])
            if dummies.are_means:
                scores = scores - self._totals[..., None] * coefficients[:, None]
            else:
                scores = scores - (self._with_dummies @ coefficients).reshape(scores.shape)
        return scores.transpose(2, 0, 1)

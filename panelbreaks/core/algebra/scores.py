"""Each period's products of some columns with residuals, summed over a few entities at a time."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum


class PeriodScores:
    """``sum_i z_it u_it`` (reps, T, p) of columns (p, N, T), where u is net of the ``effects``.

    The effects must have no controls.
    """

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
        (periods, _, n), terms = z.shape, basis.shape[1]
        cells = np.flatnonzero(np.diff(errors.indptr))
        (entity, period), seen = np.divmod(cells, periods), errors[cells]

        def sums(values: FloatArray, codes: IntArray, count: int) -> FloatArray:
            """The errors times each column of ``values`` (cells, k), summed by code: (count k,)."""
            k = values.shape[1]
            places = (codes[:, None] * k + np.arange(k)).ravel()
            starts = np.arange(len(cells) + 1) * k
            by_code = sparse.csc_array((values.ravel(), places, starts), (count * k, len(cells)))
            return (by_code.tocsr() @ seen).toarray()

        loadings = sums(basis[entity, :, period], entity, n)
        scores = sums(z[period, :, entity], period, periods)
        for j in range(terms):
            scores -= (z * basis[:, j].T[:, None]).reshape(-1, n) @ loadings[j::terms]
        if dummies is None:
            return scores
        by_level = (dummies.matrix(rows)[cells].T.tocsr() @ seen).toarray()
        return np.concatenate([scores, by_level - dummies.with_terms(rows).T @ loadings])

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

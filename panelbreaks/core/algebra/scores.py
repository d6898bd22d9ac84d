"""Each period's products of some columns with residuals, summed over a few entities at a time."""

from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.band import Band, subtract_loadings
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum


class PeriodScores:
    """``sum_i z_it u_it`` (reps, T, p) of columns (p, N, T), where u is net of the ``effects``.

    The effects must have no controls.
    """

    takes_bands = True

    def __init__(self, z: FloatArray, effects: Effects) -> None:
        self.effects, self._columns = effects, z

    @cached_property
    def _by_period(self) -> FloatArray:
        """The columns as (T, p, N)."""
        z = self._columns
        out = np.empty((z.shape[2], len(z), z.shape[1]))
        for part in chunks(z.shape[1], z[:, 0].size, 2**15):
            out[..., part] = z[:, part].transpose(2, 0, 1)
        return out

    @property
    def share_size(self) -> int:
        """The length of a share."""
        dummies = self.effects.dummies
        return self._columns[:, 0].size + (dummies.size if dummies else 0)

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        """The share of the entities in ``rows``, from their errors (rows, T, reps).

        It lists their scores (T p), and then the sums from which the shared effects follow.
        """
        basis, dummies = self.effects.basis[rows], self.effects.dummies
        if isinstance(rows, slice):  # such a call comes again for each batch of errors
            z = self._by_period[..., rows]
        else:
            z = np.ascontiguousarray(self._columns[:, rows].transpose(2, 0, 1))
        loadings = basis @ errors
        sums = (z @ errors.swapaxes(0, 1)).reshape(-1, errors.shape[2])
        for j, term in enumerate(basis.swapaxes(0, 1)):
            sums -= (z * term.T[:, None]).reshape(-1, len(term)) @ loadings[:, j]
        if dummies is None:
            return sums
        taken = dummies.with_terms(rows).T @ loadings.reshape(-1, errors.shape[2])
        return np.concatenate([sums, dummies.sums(errors, rows) - taken])

    def add_band(self, table: FloatArray, band: Band) -> None:
        """Add the share of a ``band`` of errors to a ``table`` (share, T)."""
        z, basis = band.cut(self._columns), band.cut(self.effects.basis.swapaxes(0, 1))
        scores, shared = np.split(table, [self._columns[:, 0].size])
        scores, loadings = scores.reshape(-1, z.shape[1], table.shape[1]), band.by_entity(basis)
        band.add_by_period(scores, z)
        for j, own in enumerate(loadings):
            subtract_loadings(scores[band.span, :, band.span], z * basis[:, j, None], own)
        if self.effects.dummies:
            self.effects.dummies.add_band(shared, band, loadings)

    @cached_property
    def _with_dummies(self) -> FloatArray:
        """The scores (T p, levels) of each dummy, net of the entity terms."""
        return self.effects.with_dummies(self._columns, np.arange(self._columns.shape[2])).T

    @cached_property
    def _totals(self) -> FloatArray:
        """Each period's sums (T, p) of the columns, times the root weights."""
        return einsum("pnt,nt->tp", self._columns, self.effects.scale)

    def finish(self, sums: FloatArray) -> FloatArray:
        """The scores, from the sum of every entity's share."""
        (width, _, periods), dummies = self._columns.shape, self.effects.dummies
        scores = sums[: periods * width].reshape(periods, width, sums.shape[1])
        if dummies is not None:
            coefficients = dummies.solve(sums[periods * width :])
            if dummies.are_means:
                scores = scores - self._totals[..., None] * coefficients[:, None]
            else:
                scores = scores - (self._with_dummies @ coefficients).reshape(scores.shape)
        return scores.transpose(2, 0, 1)

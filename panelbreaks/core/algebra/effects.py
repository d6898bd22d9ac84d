"""Exact removal of entity-level terms and time effects, on balanced and unbalanced panels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from panelbreaks.core.algebra.linalg import (
    COLLINEAR,
    inverse,
    orthonormal_rows,
    pooled_gram,
    redundant,
)
from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    divide,
    einsum,
)
from panelbreaks.core.errors import DataError, LimitError, listing

MAX_TIME_EFFECTS = 10_000


class Effects:
    """The residual maker of entity constants, entity-specific loadings and time effects.

    Parameters
    ----------
    mask : (N, T)
    entity, time : bool
        Whether each entity, and each period, has its own constant.
    columns : sequence of arrays that broadcast to (N, T)
        Further columns on which each entity has its own coefficient.
    """

    def __init__(
        self,
        mask: BoolArray,
        *,
        entity: bool = True,
        time: bool = False,
        columns: Sequence[FloatArray] = (),
    ) -> None:
        self.mask, self.time = mask, time
        own = [np.ones(1), *columns] if entity else list(columns)
        stacked = np.empty((mask.shape[0], len(own), mask.shape[1]))
        for j, column in enumerate(own):
            np.multiply(column, mask, out=stacked[:, j])
        #: (N, m, T), orthonormal within each entity
        self.basis = orthonormal_rows(stacked) if own else stacked
        #: Whether the time effects are plain period means.
        self.is_simple = not own or (entity and len(own) == 1 and bool(mask.all()))
        if time and mask.shape[1] > MAX_TIME_EFFECTS:
            raise LimitError(
                f"Time effects are limited to {MAX_TIME_EFFECTS:,} periods; the sample has "
                f"{mask.shape[1]:,}. Use effects='entity', or aggregate over time."
            )

    @classmethod
    def of_basis(cls, mask: BoolArray, basis: FloatArray, *, time: bool) -> "Effects":
        """The effects of entity terms (N, m, T) that are already orthonormal."""
        effects = cls(mask, entity=False, time=time)
        effects.basis = basis
        constant = basis.shape[1] == 1 and mask.all() and np.ptp(basis) < 1e-14
        effects.is_simple = bool(constant) or not basis.shape[1]
        return effects

    def with_time(self, time: bool = True) -> "Effects":
        """The same entity terms, with time effects or without."""
        return self.of_basis(self.mask, self.basis, time=time)

    def among(self, some: IntArray | slice) -> "Effects":
        """The effects of some entities."""
        return self.of_basis(self.mask[some], self.basis[some], time=self.time)

    def time_effects(self, values: FloatArray) -> FloatArray:
        """The estimated time effects (T,) of ``values`` (N, T)."""
        within = self._within(values[..., None], slice(None))[..., 0]
        return self.time_inverse @ within.sum(axis=0)

    def without_time_effects(self, weights: FloatArray) -> FloatArray:
        """An estimator's ``weights`` (p, N, T), changed so that time effects do not move it."""
        dummies = self.mask[..., None] * (self.time_inverse @ weights.sum(axis=1).T)
        return weights - np.moveaxis(self._within(dummies, slice(None)), 2, 0)

    @cached_property
    def entity_rank(self) -> IntArray:
        """How many of its own coefficients each entity uses up."""
        return np.count_nonzero(self.basis.any(axis=2), axis=1)

    @cached_property
    def overlap(self) -> FloatArray:
        """The part (T, T) of the period dummies' Gram matrix that entity terms explain."""
        flat = self.basis.reshape(-1, self.mask.shape[1])
        return flat.T @ flat

    @cached_property
    def _time_inverse(self) -> tuple[FloatArray, int]:
        """The inverse Gram matrix of the period dummies, net of entity terms, and its rank."""
        counts = self.mask.sum(axis=0)
        if self.is_simple:
            return np.diag(divide(1.0, counts)), np.count_nonzero(counts) - self.basis.shape[1]
        values, vectors = linalg.eigh(np.diag(counts) - self.overlap)
        kept = values > 1e-10 * counts.max()
        return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, int(kept.sum())

    @property
    def time_inverse(self) -> FloatArray:
        """The inverse Gram matrix (T, T) of the period dummies, net of entity terms."""
        return self._time_inverse[0]

    @property
    def rank(self) -> int:
        """The number of parameters that the effects absorb."""
        return int(self.entity_rank.sum()) + (self._time_inverse[1] if self.time else 0)

    def _within(self, values: FloatArray, entities: slice) -> FloatArray:
        basis = self.basis[entities]
        if basis.shape[1] == 0:
            return values
        loadings, spread = basis @ values, basis.swapaxes(1, 2)
        fitted = spread * loadings if basis.shape[1] == 1 else spread @ loadings
        return np.subtract(values, fitted, out=fitted)

    def _remove_into(self, out: FloatArray, values: FloatArray) -> None:
        out, values = np.atleast_3d(out, values)
        parts = list(chunks(len(out), out[0].size, CACHE_CELLS))
        for part in parts:
            out[part] = self._within(values[part], part)
        if self.time:
            by_period = self.time_inverse @ out.sum(axis=0)
            for part in parts:
                dummies = self.mask[part, :, None] * by_period
                out[part] -= dummies if self.is_simple else self._within(dummies, part)

    def remove(self, values: FloatArray) -> FloatArray:
        """Residuals of ``values``, (N, T) or (N, T, reps), which must be zero in empty cells."""
        out = np.empty(values.shape)
        self._remove_into(out, values)
        return out

    def remove_each(self, columns: FloatArray) -> FloatArray:
        """Residuals of each of ``columns`` (k, N, T)."""
        out = np.empty_like(columns)
        for layer, column in zip(out, columns, strict=True):
            self._remove_into(layer, column)
        return out

    def block_gram(self, x: FloatArray, starts: IntArray) -> FloatArray:
        """The Gram matrix (R, k, R, k) of ``x`` split into R spans of time, net of the effects.

        Equal to removing the effects from all R * k split columns, without building them.
        """
        k, n, periods = x.shape
        spans, own = len(starts), self.basis.shape[1]
        gram = np.zeros((spans * k, spans * k))
        with_dummies = np.zeros((periods, spans * k))
        for part in chunks(n if own else 0, k * own * periods, 2**22):
            basis = self.basis[part]
            loadings = basis[..., None] * x[:, part].transpose(1, 2, 0)[:, None]
            if spans < periods:
                loadings = np.add.reduceat(loadings, starts, axis=2)
            loadings = loadings.reshape(-1, spans * k)
            gram -= loadings.T @ loadings
            if self.time:
                with_dummies -= basis.reshape(-1, periods).T @ loadings
        if self.time:
            span_of = np.searchsorted(starts, np.arange(periods), side="right") - 1
            with_dummies.reshape(periods, spans, k)[np.arange(periods), span_of] += x.sum(axis=1).T
            gram -= with_dummies.T @ self.time_inverse @ with_dummies
        blocks = gram.reshape(spans, k, spans, k)
        blocks[np.arange(spans), :, np.arange(spans)] += np.add.reduceat(period_gram(x), starts)
        return blocks


def period_gram(x: FloatArray) -> FloatArray:
    """``sum_i x_it x_it'`` (T, k, k) of columns (k, N, T)."""
    gram = np.empty((x.shape[2], len(x), len(x)))
    for j, column in enumerate(x):
        gram[:, j, j:] = gram[:, j:, j] = einsum("nt,knt->tk", column, x[j:])
    return gram


def period_scores(x: FloatArray, resid: FloatArray) -> FloatArray:
    """``sum_i x_it u_it`` (T, k) of columns (k, N, T) and residuals (N, T)."""
    return einsum("knt,nt->tk", x, resid)


def absorbed(raw: FloatArray, net: FloatArray) -> BoolArray:
    """Which of the columns ``raw`` (k, N, T) leave nothing in ``net``, their residuals."""
    return einsum("knt,knt->k", net, net) <= COLLINEAR**2 * einsum("knt,knt->k", raw, raw)


def check_regressors(raw: FloatArray, net: FloatArray, names: Sequence[str]) -> FloatArray:
    """The Gram matrix of ``net``, the regressors less the effects; raises if it is singular."""
    gram = pooled_gram(net)
    if (lost := absorbed(raw, net)).any():
        raise DataError(
            f"The effects absorb {listing(np.array(names)[lost])}: no variation is left once "
            "they are removed. Drop the term, or choose other effects."
        )
    for j in np.flatnonzero(redundant(gram)).tolist():
        weights = inverse(gram[:j, :j]) @ gram[:j, j] * np.sqrt(np.diag(gram)[:j] / gram[j, j])
        partners = np.array(names)[:j][np.abs(weights) > 1e-5]
        raise DataError(
            f"The regressor {names[j]} is collinear with {listing(partners)} once the effects "
            "are removed. Drop one of them."
        )
    return gram


def fits_exactly(y: FloatArray, resid: FloatArray) -> bool:
    """Whether the residuals are nothing but rounding error."""
    return bool(np.linalg.norm(resid) <= 1e-13 * np.linalg.norm(y))


def check_residuals(y: FloatArray, resid: FloatArray, outcome: str) -> None:
    """Raise if the null model leaves no error to test."""
    if fits_exactly(y, resid):
        raise DataError(
            f"The outcome {outcome} is constant once the effects and regressors are removed: the "
            "model fits exactly. Check that it is not an identity, and has rows to spare."
        )

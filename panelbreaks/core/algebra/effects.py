"""Exact removal of entity terms and of effects that entities share, with weights or without.

Weighted least squares is least squares on values times the root of their weights, so every array
that goes in or comes out is on that scale.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from panelbreaks.core.algebra.clusters import crossed
from panelbreaks.core.algebra.dummies import CrossedDummies, PeriodDummies
from panelbreaks.core.algebra.linalg import (
    COLLINEAR,
    inverse,
    inverse_root,
    on_basis,
    orthonormal_rows,
    pooled_gram,
    redundant,
    subtract_fit,
)
from panelbreaks.core.algebra.spells import spell_blocks
from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    divide,
    einsum,
    is_nested,
)
from panelbreaks.core.errors import DataError, listing


class Effects:
    """The residual maker of each entity's own terms, and of the terms that entities share.

    Parameters
    ----------
    mask : (N, T)
    entity, time : bool
        Whether each entity, and each period, has its own constant.
    columns : sequence of arrays that broadcast to (N, T)
        Further columns on which each entity has its own coefficient, not yet scaled.
    scale : (N, T), optional
        The root of the weights, zero in empty cells.
    factors : sequence of (N, T) codes
        Further effects, with a constant for each level.

    Attributes
    ----------
    basis : (N, m, T)
        The entity terms, orthonormal within each entity.
    scale : (N, T)
        What a constant is on this scale: the mask, if there are no weights.
    time : bool
        Whether a shock to all entities is absorbed, be it by time effects or by finer ones.
    controls : (f, N, T) or None
        Columns with one coefficient for all; see `changed`.
    """

    def __init__(
        self,
        mask: BoolArray,
        *,
        entity: bool = True,
        time: bool = False,
        columns: Sequence[FloatArray] = (),
        scale: FloatArray | None = None,
        factors: Sequence[IntArray] = (),
    ) -> None:
        self.mask, self.factors = mask, tuple(factors)
        self.scale: Any = mask if scale is None else scale
        self.controls: FloatArray | None = None
        self._timed_factor = any(_within_periods(codes, mask) for codes in factors)
        self.time = time or self._timed_factor
        own = [np.ones(1), *columns] if entity else list(columns)
        stacked = np.empty((mask.shape[0], len(own), mask.shape[1]))
        for j, column in enumerate(own):
            np.multiply(column, self.scale, out=stacked[:, j])
        self.basis = orthonormal_rows(stacked) if own else stacked

    @property
    def is_weighted(self) -> bool:
        """Whether the cells have unequal weights. Without, ``scale`` is the mask."""
        return self.scale.dtype != bool

    def changed(self, **attributes: Any) -> "Effects":
        """These effects with another ``basis``, other ``controls``, or other attributes."""
        twin = object.__new__(Effects)
        kept = {name: value for name, value in vars(self).items() if not hasattr(Effects, name)}
        vars(twin).update(kept | attributes)
        return twin

    def with_time(self) -> "Effects":
        """The same effects, and time effects."""
        return self if self.time else self.changed(time=True)

    def entity_terms(self) -> "Effects":
        """The entities' own terms alone."""
        return self.changed(time=False, factors=(), controls=None, _timed_factor=False)

    def among(self, entities: IntArray | slice, periods: Any = slice(None)) -> "Effects":
        """The effects of some entities. With some ``periods``, the caller replaces the basis."""

        def cut(values: Any) -> Any:
            return values[..., entities, :][..., periods]

        return self.changed(
            mask=cut(self.mask),
            scale=cut(self.scale),
            basis=self.basis[entities],
            factors=tuple(map(cut, self.factors)),
            controls=None if self.controls is None else cut(self.controls),
        )

    @cached_property
    def dummies(self) -> PeriodDummies | CrossedDummies | None:
        """The effects that entities share. Plain time effects come last among crossed ones."""
        if not self.factors:
            return PeriodDummies(self.scale, self.basis) if self.time else None
        return CrossedDummies(self.scale, self.basis, self._all_factors)

    @property
    def _all_factors(self) -> list[IntArray]:
        if not self.time or self._timed_factor:
            return list(self.factors)
        return [*self.factors, np.broadcast_to(np.arange(self.mask.shape[1]), self.mask.shape)]

    @property
    def shared(self) -> bool:
        """Whether one entity's values move another's residuals."""
        return self.time or bool(self.factors) or self.controls is not None

    @cached_property
    def entity_rank(self) -> IntArray:
        """How many of its own coefficients each entity uses up."""
        return np.count_nonzero(self.basis.any(axis=2), axis=1)

    @property
    def rank(self) -> int:
        """The number of parameters that the effects absorb."""
        controls = 0 if self.controls is None else self._net_controls[0].any(axis=1).sum()
        return int(self.entity_rank.sum() + controls) + (self.dummies.rank if self.dummies else 0)

    @cached_property
    def _net_controls(self) -> tuple[FloatArray, FloatArray]:
        """What makes the controls orthonormal once all else is removed, and the result."""
        assert self.controls is not None
        net = self.changed(controls=None, dummies=self.dummies).remove_each(self.controls)
        net[absorbed(self.controls, net)] = 0.0
        root = inverse_root(pooled_gram(net))
        return root, np.tensordot(root, net, 1)

    @property
    def net_controls(self) -> FloatArray:
        """The controls (f, N, T), orthonormal once all else is removed."""
        return np.zeros((0, *self.mask.shape)) if self.controls is None else self._net_controls[1]

    def _within(self, values: FloatArray, entities: slice = slice(None)) -> FloatArray:
        basis = self.basis[entities]
        if basis.shape[1] == 0:
            return values
        fitted = on_basis(basis, basis @ values)
        return np.subtract(values, fitted, out=fitted)

    def _remove_into(self, out: FloatArray, values: FloatArray) -> None:
        """Remove all but the controls."""
        out, values = np.atleast_3d(out, values)
        # Each piece of crossed dummies is a new sparse matrix, so those pieces are larger.
        parts = list(chunks(len(out), out[0].size, CACHE_CELLS * (8 if self.factors else 1)))
        for part in parts:
            piece, basis = out[part], self.basis[part]
            piece[...] = values[part]
            if basis.shape[1]:
                piece -= on_basis(basis, basis @ piece)
        if dummies := self.dummies:
            coefficients = dummies.solve(dummies.sums(out))
            for part in parts:
                fitted = dummies.spread(coefficients, part)
                out[part] -= fitted if dummies.are_means else self._within(fitted, part)

    def remove(self, values: FloatArray) -> FloatArray:
        """Residuals of ``values``, (N, T) or (N, T, reps), which must be zero in empty cells."""
        out = np.empty(values.shape)
        self._remove_into(out, values)
        if self.controls is not None:
            net = self._net_controls[1]
            slopes = np.tensordot(net, out, 2)
            for part in chunks(len(out), out[0].size, CACHE_CELLS):
                out[part] -= np.tensordot(net[:, part], slopes, (0, 0))
        return out

    def remove_each(self, columns: FloatArray) -> FloatArray:
        """Residuals of each of ``columns`` (k, N, T)."""
        out = np.empty_like(columns)
        for layer, column in zip(out, columns, strict=True):
            self._remove_into(layer, column)
        if self.controls is not None:
            net = self._net_controls[1]
            subtract_fit(out, net, np.tensordot(out, net, ((1, 2), (1, 2))))
        return out

    def level_effects(self, values: FloatArray) -> FloatArray:
        """The coefficient of each of the `dummies`, in a regression of ``values`` (N, T)."""
        assert self.dummies is not None
        return self.dummies.solve(self.dummies.sums(self._within(values[..., None])))[:, 0]

    def time_effects(self, values: FloatArray) -> FloatArray:
        """The estimated time effects (T,) of ``values`` (N, T), where no factor stands for them."""
        return self.level_effects(values)[-self.mask.shape[1] :]

    def control_weights(self) -> FloatArray:
        """The weights (f, N, T) that turn an outcome into the coefficients of the controls."""
        root, net = self._net_controls
        return np.tensordot(root.T, net, 1)

    def without_shared(self, values: FloatArray) -> FloatArray:
        """``values`` (N, T) less their estimated controls and shared effects."""
        if self.controls is not None:
            slopes = np.tensordot(self.control_weights(), values, 2)
            values = values - np.tensordot(slopes, self.controls, 1)
        if self.dummies:
            values = values - self.dummies.spread(self.level_effects(values)[:, None])[..., 0]
        return values

    def lever(self, weights: FloatArray) -> FloatArray:
        """The part (p, N, T) of an estimator's ``weights`` by which the shared terms move it.

        The rest gives on an outcome what the whole gives on it `without_shared`.
        """
        lever = np.zeros(weights.shape)
        if dummies := self.dummies:
            fitted = dummies.spread(dummies.solve(dummies.sums(np.moveaxis(weights, 0, 2))))
            lever += np.moveaxis(self._within(fitted), 2, 0)
        if self.controls is not None:
            moved = np.tensordot(weights - lever, self.controls, ((1, 2), (1, 2)))
            lever += np.tensordot(moved, self.control_weights(), 1)
        return lever

    def own_share(self, units: IntArray | None = None) -> FloatArray:
        """Roughly, the share (N, T) of a cell's error variance that the shared effects take out
        because of its own entity, or its own cluster in ``units``.

        An effect that lies within one of them takes nothing that a sign could bring back.
        """
        if not self.factors and units is None and not self.is_weighted:
            return divide(1.0 * self.time, self.mask.sum(axis=0))
        weights, left = np.square(self.scale, dtype=float).ravel(), np.ones(self.mask.size)
        owners = np.arange(len(self.mask)) if units is None else units
        for codes in self._all_factors:
            pairs, codes = crossed(codes, owners[:, None]).ravel(), codes.ravel()
            share = divide(np.bincount(pairs, weights)[pairs], np.bincount(codes, weights)[codes])
            left *= np.where(share > 1 - 1e-9, 1.0, 1 - share)
        return 1 - left.reshape(self.mask.shape)

    def with_dummies(self, x: FloatArray, starts: IntArray) -> FloatArray:
        """The dummies' products (levels, R k) with ``x`` split into R spans of time, net of the
        entity terms."""
        assert self.dummies is not None
        span_of = np.searchsorted(starts, np.arange(x.shape[2]), side="right") - 1
        products = self.dummies.by_span(x, span_of)
        for rows, span, columns, loadings in self._span_loadings(x, starts):
            self.dummies.subtract_terms(products[:, columns], rows, span, loadings)
        return products

    def _span_loadings(
        self, x: FloatArray, starts: IntArray
    ) -> Iterator[tuple[slice | IntArray, slice, slice, FloatArray]]:
        """For each block of like spells: its entities, its periods, the split columns that those
        touch, and the products of the entities' terms with these columns."""
        k, own = len(x), self.basis.shape[1]
        for rows, span in spell_blocks(self.mask, 2**20 // (k * own), 200) if own else ():
            first, last = np.searchsorted(starts, [span.start, span.stop - 1], side="right") - 1
            columns = x[:, rows, span].transpose(1, 2, 0)[:, None]
            loadings = self.basis[rows, :, span][..., None] * columns
            if last - first + 1 < loadings.shape[2]:
                edges = (starts[first : last + 1] - span.start).clip(0)
                loadings = np.add.reduceat(loadings, edges, axis=2)
            loadings = loadings.reshape(len(loadings) * own, -1)
            yield rows, span, slice(first * k, (last + 1) * k), loadings

    def block_gram(self, x: FloatArray, starts: IntArray) -> FloatArray:
        """The Gram matrix (R, k, R, k) of ``x`` split into R spans of time, net of the effects.

        Equal to removing the effects from all R * k split columns, without building them.
        """
        k, spans = len(x), len(starts)
        gram = np.zeros((spans * k, spans * k))
        is_long = self.basis[..., 0].size < spans // 2 and isinstance(self.dummies, PeriodDummies)
        for *_, columns, loadings in self._span_loadings(x, starts):
            _subtract_products(gram[columns, columns], loadings, loadings)
        if is_long:
            self._take_out_periods(gram, x, starts)
        elif self.dummies:
            products = self.with_dummies(x, starts)
            _subtract_products(gram, products, self.dummies.solve(products))
        for control in self.net_controls:
            product = np.add.reduceat(period_scores(x, control), starts).ravel()
            _subtract_products(gram, product[None], product[None])
        blocks = gram.reshape(spans, k, spans, k)
        blocks[np.arange(spans), :, np.arange(spans)] += np.add.reduceat(period_gram(x), starts)
        return blocks

    def _take_out_periods(self, gram: FloatArray, x: FloatArray, starts: IntArray) -> None:
        """The time effects' part of `block_gram`, where the spans far outnumber the entities.

        The dummies' products with the columns are a diagonal less a matrix of low rank.
        """
        dummies, k = self.dummies, len(x)
        assert isinstance(dummies, PeriodDummies)
        solved = dummies.solve(self.with_dummies(x, starts))
        for rows, span, columns, loadings in self._span_loadings(x, starts):
            _subtract_products(
                gram[columns], loadings, -dummies.with_terms(rows, span) @ solved[span]
            )
        sums = dummies.sums(np.moveaxis(x, 0, 2))
        for j, (start, stop) in enumerate(pairwise([*starts, len(sums)])):
            gram[j * k : (j + 1) * k] -= sums[start:stop].T @ solved[start:stop]


def _subtract_products(total: FloatArray, left: FloatArray, right: FloatArray) -> None:
    """``total -= left' right``, without a second matrix of that size."""
    for part in chunks(len(total), total.shape[1], 2**22):
        total[part] -= left[:, part].T @ right


def _within_periods(codes: IntArray, mask: BoolArray) -> bool:
    """Whether each level of a factor occurs in one period only."""
    return is_nested(codes[mask], mask.nonzero()[1])


def period_gram(x: FloatArray) -> FloatArray:
    """``sum_i x_it x_it'`` (T, k, k) of columns (k, N, T)."""
    gram = np.empty((x.shape[2], len(x), len(x)))
    for j, column in enumerate(x):
        gram[:, j, j:] = gram[:, j:, j] = einsum("nt,knt->tk", column, x[j:])
    return gram


def period_scores(x: FloatArray, resid: FloatArray) -> FloatArray:
    """``sum_i x_it u_it`` (T, k) of columns (k, N, T) and residuals (N, T)."""
    return einsum("knt,nt->tk", x, resid)


def absorbed(raw: FloatArray, net: FloatArray, noise: FloatArray | float = 0.0) -> BoolArray:
    """Which of the columns ``raw`` (k, N, T) leave nothing in ``net``, their residuals.

    ``noise`` (k,) is the sum of squares that rounding alone could leave.
    """
    least = COLLINEAR**2 * einsum("knt,knt->k", raw, raw) + noise
    return einsum("knt,knt->k", net, net) <= least


def check_regressors(
    raw: FloatArray, net: FloatArray, names: Sequence[str], noise: FloatArray | float = 0.0
) -> FloatArray:
    """The Gram matrix of ``net``, the regressors less the effects; raises if it is singular."""
    gram = pooled_gram(net)
    if (lost := absorbed(raw, net, noise)).any():
        beyond = "" if absorbed(raw, net)[lost].all() else " beyond rounding error"
        raise DataError(
            f"The effects absorb {listing(np.array(names)[lost])}: no variation{beyond} is left "
            "once they are removed. Drop the term, or choose other effects."
        )
    # Each row of the root combines columns to unit length, which must not be all rounding.
    rounded = np.square(inverse_root(gram)) @ np.broadcast_to(noise, len(gram)) >= 1
    for j in np.flatnonzero(redundant(gram) | rounded).tolist():
        weights = inverse(gram[:j, :j]) @ gram[:j, j] * np.sqrt(np.diag(gram)[:j] / gram[j, j])
        partners = np.array(names)[:j][np.abs(weights) > (1e-2 if rounded[j] else 1e-5)]
        within = ", to within rounding error," if rounded[j] else ""
        raise DataError(
            f"The regressor {names[j]} is collinear with {listing(partners)}{within} once the "
            "effects are removed. Drop one of them."
        )
    return gram


def fits_exactly(y: FloatArray, resid: FloatArray) -> bool:
    """Whether the residuals are nothing but rounding error."""
    return bool(np.linalg.norm(resid) <= 1e-13 * np.linalg.norm(y))


def check_residuals(y: FloatArray, resid: FloatArray, outcome: str, noise: float = 0.0) -> None:
    """Raise if the null model leaves no error to test; ``noise`` is as in `absorbed`."""
    if fits_exactly(y, resid) or np.vdot(resid, resid) <= noise:
        raise DataError(
            f"The outcome {outcome} is constant once the effects and regressors are removed: the "
            "model fits exactly. Check that it is not an identity, and has rows to spare."
        )

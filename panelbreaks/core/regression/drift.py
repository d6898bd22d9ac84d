"""What a regression's effects leave of coefficients that move over time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.band import Band
from panelbreaks.core.algebra.dummies import PeriodDummies
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import inverse, pooled_gram
from panelbreaks.core.algebra.spells import spell_blocks
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum
from panelbreaks.core.regression.regression import Regression

_MOST_TABULATED = 2**24


class EntityLevels:
    """Gives columns that are net of the effects their entities' levels back.

    An entity's constant absorbs its level of a regressor only while the slope stands still. Shared
    effects take their part of that level at any slope. The entity's own trend takes most of what
    a moving slope does with it, so beside trends only the mean of all entities comes back.
    """

    def __init__(self, regression: Regression) -> None:
        terms, self.effects = regression.terms, regression.effects
        self.regression = regression
        #: Whether the entities' constants are the only effects.
        self.restore_all = not (self.effects.shared or terms.trend or terms.averages)
        #: Whether they are the entities' only terms, so that none absorbs part of a drift.
        self.keep_drift = not (terms.trend or terms.averages)

    @cached_property
    def _shared(self) -> Effects:
        regression = self.regression
        absorbed = [factor.name for factor in regression.factors]
        return regression.changed(entity=False, trend=0, averages=(), absorbed=absorbed).effects

    def __call__(self, values: FloatArray, net: FloatArray) -> FloatArray:
        """From ``values`` (N, T, reps), and the same ``net`` of the effects."""
        if self.restore_all:
            return values
        scale = np.asarray(self.effects.scale, dtype=float)
        sums = scale[:, None] @ self._shared.remove(values)
        mass = einsum("nt,nt->n", scale, scale)[:, None, None]
        if self.regression.terms.trend:
            sums, mass = sums.sum(axis=0), mass.sum()
        return net + scale[..., None] * (sums / mass)


class NetOfEffects:
    """Any sum over entities that is linear in a regression's residuals, as one of its errors.

    An entity's own terms come out of its share. The shared effects and the slopes depend on every
    entity, so the share carries their scores too, and they come out last.

    Parameters
    ----------
    function
        The share (..., reps) of some entities, from their residuals (rows, T, reps).
    net : (k, N, T)
        The regressors, net of the ``effects``.
    add_share : optional
        Adds to a table (..., T) the same share of a `Band` of errors, given their loadings
        (m, rows, span) on the entity terms.
    """

    def __init__(
        self,
        function: Callable[[slice | IntArray, FloatArray], FloatArray],
        effects: Effects,
        net: FloatArray,
        add_share: Callable[[FloatArray, Band, FloatArray], None] | None = None,
    ) -> None:
        self.function, self.effects, self.net, self.add_share = function, effects, net, add_share

    def _within(self, rows: slice | IntArray, values: FloatArray) -> FloatArray:
        basis = self.effects.basis[rows]
        loadings, spread = basis @ values, basis.swapaxes(1, 2)
        fitted = spread * loadings if basis.shape[1] == 1 else spread @ loadings
        return np.subtract(values, fitted, out=fitted)

    def _total(self, values: Callable[[slice], FloatArray], reps: int) -> FloatArray:
        """The function of panels that are made some entities at a time."""
        n, periods = self.effects.mask.shape
        parts = chunks(n, periods * reps, max(2**18, 50 * periods * reps))
        return np.asarray(sum(self.function(rows, values(rows)) for rows in parts))

    @cached_property
    def _of_scores(self) -> FloatArray:
        """What the slopes take from the function (..., k) for each unit of their scores."""
        columns = self._total(lambda rows: np.moveaxis(self.net[:, rows], 0, 2), len(self.net))
        return columns @ inverse(pooled_gram(self.net))

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        """The share (features, reps) of the entities in ``rows``, from their errors."""
        # Whole panels lose their shared effects here, which spares `finish` a second pass.
        is_whole = isinstance(rows, slice) and len(errors) == len(self.effects.mask)
        within = self.effects.remove(errors) if is_whole else self._within(rows, errors)
        dummies = self.effects.dummies
        flat = errors.reshape(-1, errors.shape[2])
        scores = self.net[:, rows].reshape(len(self.net), -1) @ flat
        parts = [scores, self.function(rows, within).reshape(-1, errors.shape[2])]
        if dummies and is_whole:
            parts.append(np.zeros((dummies.size, flat.shape[1])))
        elif dummies:
            sums = dummies.sums(within, rows)
            # A cluster's residuals leave only rounding to effects that lie within that cluster.
            parts.append(sums * (np.abs(sums).max() > 1e-12 * np.abs(within).max()))
        return np.concatenate(parts)

    @property
    def share_size(self) -> int:
        """The length of a share."""
        dummies = self.effects.dummies
        return len(self.net) + self._of_scores[..., 0].size + (dummies.size if dummies else 0)

    def _loadings(self, band: Band) -> FloatArray:
        return band.by_entity(band.cut(self.effects.basis.swapaxes(0, 1)))

    def add_band(self, table: FloatArray, band: Band) -> None:
        """Add the share of a ``band`` of errors to a ``table`` (share, T)."""
        assert self.add_share is not None
        (scores, own, shared), loadings = self._parts(table), self._loadings(band)
        band.add_totals(scores, band.cut(self.net))
        self.add_share(own, band, loadings)
        if self.effects.dummies:
            self.effects.dummies.add_band(shared, band, loadings)

    def _parts(self, shares: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The slopes' scores, the function's own share, and the sums of the shared effects."""
        k, shape = len(self.net), self._of_scores.shape[:-1]
        scores, own, shared = np.split(shares, [k, k + self._of_scores[..., 0].size])
        return scores, own.reshape(*shape, shares.shape[1]), shared

    @cached_property
    def _of_periods(self) -> FloatArray | None:
        """The function (..., T) of each period's dummy, if those are the effects and it is
        small."""
        dummies, periods = self.effects.dummies, self.effects.mask.shape[1]
        is_small = self._of_scores[..., 0].size * periods <= _MOST_TABULATED
        if self.add_share is None or not isinstance(dummies, PeriodDummies) or not is_small:
            return None
        table = np.zeros((*self._of_scores.shape[:-1], periods))
        for rows, span in spell_blocks(self.effects.mask, 2**17, 50):
            band = Band(1.0 * self.effects.scale[rows, span].T[None], rows, span)
            self.add_share(table, band, self._loadings(band))
        return table

    def finish(self, sums: FloatArray) -> FloatArray:
        """The function (..., reps) of the residuals, from the sum of every entity's share."""
        scores, own, shared = self._parts(sums)
        reps, dummies = sums.shape[1], self.effects.dummies
        out = own - self._of_scores @ scores
        if not dummies or not shared.any():
            return out
        found = dummies.solve(shared)
        if self._of_periods is not None:
            return out - self._of_periods @ found
        return out - self._total(lambda rows: self._within(rows, dummies.spread(found, rows)), reps)


def period_dummy_gram(effects: Effects) -> FloatArray:
    """The Gram matrix (T, T) of a dummy for each period, net of the effects."""
    scale = np.asarray(effects.scale, dtype=float)
    return effects.block_gram(scale[None], np.arange(scale.shape[1]))[:, 0, :, 0]


def absorbs_the_mean(regression: Regression, averaged: list[str]) -> bool:
    """Whether any path of the intercept is absorbed, by time effects or by the outcome's average,
    given the terms that are ``averaged``."""
    return regression.effects.time or regression.panel.outcome in averaged

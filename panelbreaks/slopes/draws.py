"""Delta under the null: its errors and lags, and its value for a panel of errors.

Delta ignores common slopes, so the errors serve as the outcome.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.linalg import (
    COLLINEAR,
    inverse_root,
    on_basis,
    orthonormal_rows,
    quadratic,
    solve,
)
from panelbreaks.core.arrays import FloatArray, divide, einsum, transposed
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.data.timeaxis import on_calendar
from panelbreaks.core.inference.dynamics import Recursion
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.resampling import Scheme, UncertainSieve
from panelbreaks.slopes.design import DeltaFit, EntityRegressions
from panelbreaks.slopes.hac import Hac
from panelbreaks.slopes.statistic import dispersion, standard_dispersion


@dataclass(frozen=True)
class Deltas:
    """The statistic as a function of the errors.

    Attributes
    ----------
    design
        In a dynamic model its first ``partialled`` columns are lags on which each entity has its
        own slope, and the next ``pooled`` are lags with one slope. Neither kind is tested.
    changes, moving
        In a dynamic model, how the errors move the lag columns, and where those stand in
        ``design.x``.
    """

    design: EntityRegressions
    df: FloatArray
    hac: Hac | None
    changes: Callable[[FloatArray], FloatArray] | None = None
    moving: tuple[int, ...] = ()
    partialled: int = 0
    pooled: int = 0

    @property
    def columns(self) -> int:
        """How many arrays of the panel's size one replication needs."""
        return 1 if self.hac is None and self.changes is None else self.design.x.shape[1] + 1

    def __call__(self, errors: FloatArray, *, net: bool = False) -> FloatArray:
        """Delta for each panel of errors (N, T, reps), which may be ``net`` of the effects."""
        design, effects = self.design, self.design.effects
        if self.hac is None and self.changes is None:
            return self._standard(effects.remove(errors) if effects.shared and not net else errors)
        if self.hac is None and not self.partialled + self.pooled:
            return self._with_tested_lags(errors)
        x = design.x[None]
        y = np.ascontiguousarray(effects.remove(errors).transpose(2, 0, 1))
        if self.changes is not None:
            x = np.repeat(x, len(y), axis=0)
            for j, change in zip(self.moving, self.changes(errors), strict=True):
                x[:, :, j] += effects.remove(change).transpose(2, 0, 1)
        for j in range(self.partialled + self.pooled):
            lag, x = x[:, :, :1], x[:, :, 1:]
            sums = [each @ lag.swapaxes(-1, -2) for each in (lag, x, y[:, :, None])]
            if j >= self.partialled:
                sums = [each.sum(axis=1, keepdims=True) for each in sums]
            x, y = x - divide(sums[1], sums[0]) * lag, y - (divide(sums[2], sums[0]) * lag)[:, :, 0]
        return dispersion(x, y, design.mask, self.df, self.hac).delta

    def _standard(self, errors: FloatArray) -> FloatArray:
        """With a fixed design, each entity's scores and sum of squares are all that is needed."""
        design, k = self.design, self.design.x.shape[1]
        sums = transposed((self._columns @ errors).reshape(len(errors), -1))
        sums = sums.reshape(-1, errors.shape[2], len(errors))
        score, absorbed = sums[:k].transpose(1, 2, 0), sums[k:]
        own = einsum("jkn,kbn->jbn", self._roots, sums[:k])
        squares = einsum("ntb,ntb->nb", errors, errors).T - einsum(
            "mbn,mbn->bn", absorbed, absorbed
        )
        fitted = einsum("kbn,kbn->bn", own, own)
        return standard_dispersion(design.gram[None], score, squares, fitted, self.df).delta

    def _with_tested_lags(self, errors: FloatArray) -> FloatArray:
        """The lags' changes are added to the cross-products, so the design is never copied."""
        assert self.changes is not None
        design, y = self.design, self.design.effects.remove(errors)
        changes = dict(
            zip(self.moving, map(design.effects.remove, self.changes(errors)), strict=True)
        )
        gram = np.repeat(design.gram[None], y.shape[2], axis=0)
        score = np.ascontiguousarray((design.x @ y).transpose(2, 0, 1))
        for j, change in changes.items():
            cross = (design.x @ change).transpose(2, 0, 1)
            gram[:, :, j] += cross
            gram[..., j] += cross
            score[..., j] += einsum("ntb,ntb->bn", change, y)
            for other, partner in changes.items():
                gram[..., j, other] += einsum("ntb,ntb->bn", change, partner)
        squares = einsum("ntb,ntb->bn", y, y)
        return standard_dispersion(gram, score, squares, quadratic(gram, score), self.df).delta

    @cached_property
    def _columns(self) -> FloatArray:
        """Each entity's tested columns, and then its others."""
        return np.concatenate([self.design.x, self.design.effects.basis], axis=1)

    @cached_property
    def _roots(self) -> FloatArray:
        """What makes each entity's tested columns orthonormal: (k, k, N)."""
        return np.ascontiguousarray(np.moveaxis(inverse_root(self.design.gram), 0, 2))


@dataclass(frozen=True)
class DeltaDraw:
    """Draws of delta from a scheme for the errors."""

    deltas: Deltas
    errors: Scheme

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.deltas(self.errors(rng, count))


@dataclass(frozen=True)
class NullLags:
    """Lagged outcomes that follow their estimates under the null, each entity's own if partialled.

    Attributes
    ----------
    design
        The regressions on the partialled lags, the fixed lags, and then the tested columns.
    slopes : (N or 1, columns of the design)
    columns : dict
        The lag of each column of the design that is a lagged outcome.
    averaged
        Whether the model has cross-section averages.
    free : int
        How many of the first columns have a slope for each entity.
    """

    design: EntityRegressions
    slopes: FloatArray
    columns: dict[int, Lag]
    averaged: bool
    free: int = 0

    @classmethod
    def of(
        cls, design: EntityRegressions, params: FloatArray, columns: dict[int, Lag], averaged: bool
    ) -> "NullLags":
        """Given the pooled ``params`` of the design's last columns."""
        free = design.x.shape[1] - len(params)
        if not free:
            return cls(design, params[None], columns, averaged)
        own = design.gram[:, :free]
        moments = einsum("nkt,nt->nk", design.x[:, :free], design.y) - own[..., free:] @ params
        slopes = np.c_[solve(own[..., :free], moments), np.tile(params, (len(own), 1))]
        return cls(design, slopes, columns, averaged, free)

    def changes(self, errors: FloatArray) -> FloatArray:
        """How each lag column (lags, N, T, reps) moves when ``errors`` replace the residuals."""
        positions, resid = self.design.positions, self.design.resid(self.slopes)
        scale = self.design.effects.scale
        recursion = Recursion(
            list(self.columns.values()),
            self.slopes[:, list(self.columns)],
            on_calendar(resid, positions),
            on_calendar(self.design.mask, positions),
            None if scale.dtype == bool else on_calendar(scale, positions),
        )
        shocks = on_calendar(errors.swapaxes(1, 2), positions).swapaxes(1, 2)
        return recursion.changes(np.ascontiguousarray(shocks))[:, :, positions]

    def deltas(self, fit: DeltaFit) -> Deltas:
        """The statistic, with these lags regenerated."""
        untested = self.free, self.design.x.shape[1] - len(fit.params) - self.free
        return Deltas(self.design, fit.df, fit.hac, self.changes, tuple(self.columns), *untested)


@dataclass(frozen=True)
class NullErrors:
    """The error model, and the regression's whole residuals (N, T) at its slopes."""

    model: ErrorModel
    whole: FloatArray

    def scheme(self) -> Scheme:
        """Draws of the errors, in which the autoregression varies by its estimation error."""
        model = self.model
        sieve = UncertainSieve(model.restored, model.mask, model.fit, model.spread)
        if model.lags is not None:
            path = None if model.path is None else model.path * model.effects.scale
            return _Held(sieve, self.whole, model.lags.basis, model.lags.dual, path)
        return _Held(sieve, self.whole - model.own)


@dataclass(frozen=True)
class _Held:
    """Redraws the entities' own errors, and adds a ``held`` part (N, T).

    Given a ``basis`` (N, m, T) and its ``dual``, only the part of ``held`` on the basis is kept,
    in place of the draw's, along with a common ``path`` (N, T).
    """

    own: UncertainSieve
    held: FloatArray
    basis: FloatArray | None = None
    dual: FloatArray | None = None
    path: FloatArray | None = None

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        errors, held = self.own(rng, count), self.held[..., None]
        if self.basis is None or self.dual is None:
            return np.add(errors, held, out=errors)
        if self.path is not None:
            errors += self.path[..., None]
        errors += on_basis(self.basis, self.dual @ held - self.dual @ errors)
        return errors


def null_errors(fit: DeltaFit, lags: NullLags | None) -> tuple[NullErrors, Deltas]:
    """The errors under the null, and delta as a function of them."""
    design = fit.design if lags is None else lags.design
    y, x = design.y, design.x.swapaxes(0, 1)
    terms = design.effects, design.positions
    if lags is None:
        model = ErrorModel(y, x, *terms, clean=(fit.own_resid, design.own_basis()))
        deltas = Deltas(design, fit.df, fit.hac)
    elif free := lags.free:
        # The error model regenerates only lags whose slopes the entities share.
        y, x = design.resid(lags.slopes), x[free:]
        model, deltas = ErrorModel(y, x, *terms), lags.deltas(fit)
    else:
        model = ErrorModel(y, x, *terms, lag_columns=lags.columns)
        if shared := _common_series(model, design, lags):
            loaded = np.array(shared) * design.effects.scale[:, None]
            basis = orthonormal_rows(np.concatenate([design.effects.basis, loaded], axis=1))
            effects = design.effects.changed(basis=basis)
            model = ErrorModel(y, x, effects, design.positions, lag_columns=lags.columns)
        assert model.lags is not None
        deltas = replace(lags.deltas(fit), changes=model.lags.changes)
    return NullErrors(model, y - np.tensordot(model.params, x, 1)), deltas


def _common_series(
    model: ErrorModel, design: EntityRegressions, lags: NullLags
) -> list[FloatArray]:
    """Series (T,) on which each entity keeps its loading in every draw of a dynamic model.

    A common shock feeds every lagged outcome, so flipping its unequal part alone would cut a tie
    that the data have. And the outcome's average stands for the shock only with its own lag: what
    a model without that lag leaves behind is correlated with the lagged outcome.
    """
    series = [] if model.path is None else [model.path]
    for j in lags.columns if lags.averaged else ():
        mean = design.x[:, j].sum(axis=0) / design.mask.sum(axis=0)
        if np.abs(mean).max() > np.sqrt(COLLINEAR) * np.abs(design.x[:, j]).max():
            series.append(mean)
    spare = (design.mask.sum(axis=1) - design.effects.entity_rank).mean() - design.x.shape[1]
    return series if spare >= len(series) + 2 else []

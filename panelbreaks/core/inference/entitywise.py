"""Draws of an error model for some entities at a time.

A statistic of each entity's own regression then needs no panel of errors for each replication:
every part of the panel reads the same stream, and so gets the same signs.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import FloatArray, IntArray, divide, einsum
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.data.timeaxis import on_calendar
from panelbreaks.core.inference.dynamics import Recursion
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.resampling import UncertainSieve, sign_groups, signs
from panelbreaks.core.regression.regression import Regression

_MOST_LEVERAGE = 0.95


def error_model(regression: Regression, outcome: FloatArray, *, dynamic: bool) -> ErrorModel:
    """The model of what the ``regression``'s effects leave of an ``outcome`` (N, T).

    Those effects may hold each entity's own slopes. In a ``dynamic`` model the errors are white
    noise unless they clearly are not, since the lags' bias alone makes a weak autoregression.
    """
    effects, panel = regression.effects, regression.panel
    # The model draws along the basis, whose signs must not follow those of the regressors.
    irregular = np.cos(np.arange(panel.shape[1]) ** 2.0)
    basis = effects.basis * np.copysign(1, effects.basis @ irregular)[..., None]
    arrays = outcome, np.empty((0, *panel.shape)), effects.changed(basis=basis), panel.positions
    model = ErrorModel(*arrays, clusters=panel.units.cluster_codes)
    if dynamic and not model.fit.is_clear(dynamic=True, length=panel.nobs / panel.shape[0]):
        model.fit = replace(model.fit, partial=model.fit.partial[:, :0])
    return model


def _unshrunk(effects: Effects) -> FloatArray:
    """A factor (N, T) on the errors of the cells with over twice their entity's mean leverage.

    An outlier there is mostly fitted, so the excess is put back as HC2 puts back all of it.
    """
    leverage = einsum("nmt,nmt->nt", effects.basis, effects.basis).clip(max=_MOST_LEVERAGE)
    usual = 2 * leverage.sum(axis=1, keepdims=True) / effects.mask.sum(axis=1, keepdims=True)
    return np.sqrt((1 - np.minimum(leverage, usual)) / (1 - leverage))


class EntityErrors:
    """The errors of a ``model``. Any common part is held.

    The innovations get one sign per period. If the entities are ``independent``, each of them, or
    each cluster, gets its own.
    """

    def __init__(self, model: ErrorModel, independent: bool = False) -> None:
        self.mask = model.mask
        errors = model.restored * _unshrunk(model.effects)
        self._sieve = UncertainSieve(errors, model.mask, model.fit, model.spread)
        self._held = None if model.path is None else model.path * model.effects.scale
        self._owners = sign_groups(model.resid, model.clusters) if independent else None

    def in_single_precision(self) -> "EntityErrors":
        """The same draws as float32, with each entity's in a unit that cannot overflow."""
        twin, sieve = copy(self), copy(self._sieve)
        unit = divide(1.0, np.abs(sieve.innovations).max(axis=1, keepdims=True))
        twin._sieve, sieve.innovations = sieve, (sieve.innovations * unit).astype(np.float32)
        twin._held = None if self._held is None else (self._held * unit).astype(np.float32)
        return twin

    def __call__(
        self,
        rows: slice | IntArray,
        rng: np.random.Generator,
        count: int,
        span: slice = slice(None),
    ) -> FloatArray:
        """The errors (n, span, count) of the entities in ``rows``, who have no other periods."""
        if self._owners is None:
            errors = self._sieve(rng, count, (rows, span))
        else:
            periods, repeated = self.mask.shape[1], np.arange(len(self.mask))[rows].repeat(count)
            flips = signs(rng, (self._owners.max() + 1) * count, periods)
            flips = flips.reshape(-1, count, periods)[self._owners[rows], :, span]
            sieve = self._sieve.of(repeated, span)
            sieve.innovations = sieve.innovations * flips.reshape(len(repeated), -1)
            errors = sieve.colour(np.ones((1, sieve.units))).reshape(flips.shape).swapaxes(1, 2)
        if self._held is not None:
            errors += self._held[rows, span, None]
        return errors


class EntityLags:
    """Regenerates the ``lags`` of the outcome, by column, with each entity's own slopes.

    ``slopes`` (N, columns) are those of all the columns, and ``resid`` (N, T) their residuals.
    """

    def __init__(
        self, panel: Panel, lags: Mapping[int, Lag], slopes: FloatArray, resid: FloatArray
    ) -> None:
        self._columns, self._positions = list(lags), panel.positions
        self._recursion = Recursion(
            list(lags.values()),
            slopes[:, self._columns],
            panel.on_calendar(resid),
            panel.on_calendar(panel.mask),
            None if panel.scale is None else panel.on_calendar(panel.scale),
        )

    def changes(self, rows: slice, errors: FloatArray, columns: list[int]) -> FloatArray:
        """How some ``columns`` move (n, reps, columns, T) when ``errors`` (n, T, reps) replace
        the residuals of the entities in ``rows``."""
        whole = vars(self._recursion)
        some: dict[str, Any] = {k: v[rows] for k, v in whole.items() if isinstance(v, np.ndarray)}
        shocks = on_calendar(errors.swapaxes(1, 2), self._positions).swapaxes(1, 2)
        changes = replace(self._recursion, **some).changes(np.ascontiguousarray(shocks))
        out = np.zeros((len(errors), errors.shape[2], len(columns), errors.shape[1]))
        for column, change in zip(self._columns, changes, strict=True):
            if column in columns:
                out[:, :, columns.index(column)] = change[:, self._positions].swapaxes(1, 2)
        return out

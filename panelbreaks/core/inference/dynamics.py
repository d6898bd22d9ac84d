"""Models with a lagged outcome among the regressors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import inverse, on_basis, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum
from panelbreaks.core.data.lags import Lag


@dataclass(frozen=True)
class Recursion:
    """Regenerates the lagged outcome from bootstrap errors, on the calendar grid.

    Attributes
    ----------
    lags : list of Lag
    slopes : (N or 1, len(lags))
        The null model's coefficients on the lags.
    null_resid : (N, T)
    scale : (N, T) or None
        The root of the weights, on whose scale the errors and the changes are.
    """

    lags: list[Lag]
    slopes: FloatArray
    null_resid: FloatArray
    mask: BoolArray
    scale: FloatArray | None = None

    def changes(self, errors: FloatArray) -> FloatArray:
        """How each lag column (lags, N, T, reps) moves when ``errors`` replace the residuals.

        Values from before the sample, or from an empty cell, stay as observed.
        """
        variable: FloatArray = errors - self.null_resid[..., None]
        if self.scale is not None:
            variable = divide(variable, self.scale[..., None])
        feedback = -_stable(_polynomial(self.lags, self.slopes))
        orders = np.flatnonzero(feedback[:, 1:].any(axis=0)) + 1
        for t in range(variable.shape[1]):
            for lag in orders[orders <= t]:
                weight = feedback[:, lag] * self.mask[:, t]
                variable[:, t] += weight[:, None] * variable[:, t - lag]
        out = np.zeros((len(self.lags), *errors.shape))
        for moved, column in zip(out, self.lags, strict=True):
            for lag in np.flatnonzero(column.weights):
                weight = column.weights[lag] * self.mask[:, lag:, None]
                moved[:, lag:] += variable[:, :-lag] * weight
        return out if self.scale is None else out * self.scale[..., None]


def _polynomial(lags: Sequence[Lag], slopes: FloatArray) -> FloatArray:
    """The filter (N, order + 1) that turns the outcome's variable into its shocks."""
    outcome = lags[0].outcome
    out = np.zeros((len(slopes), max(len(outcome), *(len(lag.weights) for lag in lags))))
    out[:, : len(outcome)] = outcome
    for lag, slope in zip(lags, slopes.T, strict=True):
        out[:, : len(lag.weights)] -= np.outer(slope, lag.weights)
    return out


def _largest_root(polynomial: FloatArray) -> FloatArray:
    """The modulus that would make a recursion explode, if it is above one."""
    companion = np.tile(np.eye(polynomial.shape[1] - 1, k=-1), (len(polynomial), 1, 1))
    companion[:, 0] = -polynomial[:, 1:]
    return np.abs(np.linalg.eigvals(companion)).max(axis=1)


def _stable(polynomial: FloatArray) -> FloatArray:
    """The same filters, damped where they would explode."""
    damping = np.maximum(1.0, _largest_root(polynomial))
    return polynomial / np.power.outer(damping, np.arange(polynomial.shape[1]))


def impulse_responses(lags: Sequence[Lag], slopes: FloatArray, span: int) -> FloatArray:
    """How each lag column answers a shock (lags, span), given their common ``slopes``."""
    polynomial, impulse = _stable(_polynomial(lags, slopes[None]))[0], np.eye(1, span)[0]
    return np.array([signal.lfilter(lag.weights, polynomial, impulse) for lag in lags])


def lag_bias(
    gram: FloatArray,
    params: FloatArray,
    lags: dict[int, Lag],
    resid: FloatArray,
    basis: FloatArray,
    positions: IntArray,
    scale: FloatArray | None = None,
) -> FloatArray:
    """The bias (k,) of least squares with lagged outcomes and entity terms (Nickell 1981).

    With P an entity's projection on its ``basis`` and psi the impulse response, the score of lag l
    has the mean ``-sum_ts P_ts psi_(t-s-l) var(u_s)``. The corrected slopes are those at which
    the observed score equals that mean; the variances may differ from cell to cell. With weights,
    whose root is ``scale``, a shock of period s enters period t times ``scale_t / scale_s``.
    """
    variance = divide(np.square(resid), 1 - 1e-9 - np.square(basis).sum(axis=1))
    if scale is not None:
        basis, variance = basis * scale[:, None], divide(variance, np.square(scale))
    flat = basis.reshape(-1, len(positions))
    overlap = flat.T @ (basis * variance[:, None]).reshape(flat.shape)
    distance = positions[:, None] - positions
    span = int(positions[-1]) + 1
    by_distance = np.bincount(distance[distance > 0], overlap[distance > 0], span)
    columns, orders = list(lags), list(lags.values())
    bread, bias = inverse(gram)[:, columns], np.zeros(len(params))
    for _ in range(50):
        slopes = (params - bias)[columns]
        # Least squares fits better than the corrected slopes do, by bias' gram bias.
        inflation = 1 + bias @ gram @ bias / max(float(np.vdot(resid, resid)), 1e-300)
        mean = -impulse_responses(orders, slopes, span) @ by_distance
        bias, before = bread @ mean * inflation, bias
        if _largest_root(_polynomial(orders, (params - bias)[None, columns]))[0] > 1:
            return before if before.any() else bias / 2
        if np.abs(bias - before)[columns].max() < 1e-4:
            break
    return bias


@dataclass(frozen=True)
class Lags:
    """Regenerates lagged outcomes that have common slopes, on the sample's own grid.

    A change carries on through empty cells, as the outcome itself does. Each entity keeps its
    estimated effects, so they are taken out of the errors: the test is conditional on them.

    Attributes
    ----------
    columns : dict
        The lag of each regressor that is a lagged outcome.
    slopes : (len(columns),)
    resid : (N, T)
        Residuals at those slopes, with any common part.
    basis, dual : (N, m, T)
        The entity terms, and the weights that estimate their coefficients.
    scale : (N, T) or None
        As in `Recursion`.
    """

    columns: dict[int, Lag]
    slopes: FloatArray
    resid: FloatArray
    mask: BoolArray
    positions: IntArray
    basis: FloatArray
    dual: FloatArray
    scale: FloatArray | None = None

    @cached_property
    def _responses(self) -> FloatArray:
        """How each lag column responds (lags, T, T) to the shock of each period."""
        span = int(self.positions[-1]) + 1
        responses = impulse_responses(list(self.columns.values()), self.slopes, span)
        return responses[:, (self.positions[:, None] - self.positions).clip(0)]

    def changes(self, errors: FloatArray) -> FloatArray:
        """How each lag column (lags, N, T, reps) moves when ``errors`` replace the residuals."""
        shocks = errors - self.resid[..., None]
        if self.basis.shape[1]:
            shocks -= on_basis(self.basis, self.dual @ shocks)
        if self.scale is not None:
            shocks *= divide(1.0, self.scale)[..., None]
        if shocks.shape[2] == 1:  # one product serves all entities
            out = (shocks[..., 0] @ self._responses.swapaxes(1, 2))[..., None]
        else:
            out = self._responses[:, None] @ shocks
        if self.scale is not None:
            out *= self.scale[..., None]
        elif not self.mask.all():
            out *= self.mask[..., None]
        return out

    def refit(
        self, errors: FloatArray, effects: Effects, x: FloatArray
    ) -> tuple[FloatArray, FloatArray, list[FloatArray]]:
        """The null regression in each regenerated panel, given ``x`` net of the ``effects``.

        Returns its residuals (N, T, reps), the `changes`, and those net of the effects.
        """
        changes, reps = self.changes(errors), errors.shape[2]
        net, resid = [effects.remove(change) for change in changes], effects.remove(errors)
        flat = x.reshape(len(x), -1)
        gram = np.tile(flat @ flat.T, (reps, 1, 1))
        score = resid.reshape(-1, reps).T @ flat.T
        for j, change in zip(self.columns, net, strict=True):
            cross = change.reshape(-1, reps).T @ flat.T
            gram[:, j] += cross
            gram[:, :, j] += cross
            score[:, j] += einsum("ntb,ntb->b", change, resid)
            for other, partner in zip(self.columns, net, strict=True):
                gram[:, j, other] += einsum("ntb,ntb->b", change, partner)
        slopes = solve(gram, score)
        resid -= (flat.T @ slopes.T).reshape(resid.shape)
        for j, change in zip(self.columns, net, strict=True):
            resid -= change * slopes[:, j]
        return resid, changes, net

    def period_scores(
        self, x: FloatArray, mix: FloatArray, changes: Iterable[FloatArray], resid: FloatArray
    ) -> FloatArray:
        """``sum_i x_it u_it`` (reps, T, p) of regenerated ``x``, a ``mix`` of the regressors."""
        if resid.shape[2] == 1:  # a large panel, which is best read in its own order
            scores = einsum("knt,nt->kt", x, resid[..., 0]).T[None]
        else:
            scores = (x.transpose(2, 0, 1) @ resid.swapaxes(0, 1)).transpose(2, 0, 1)
        for j, change in zip(self.columns, changes, strict=True):
            scores += einsum("ntb,ntb->tb", change, resid).T[..., None] * mix[:, j]
        return scores

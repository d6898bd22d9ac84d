"""How one entity's errors relate over time: an AR(1) whose variance may change by period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from panelbreaks.core.algebra.linalg import orthonormal_rows
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum

_RHO_BOUNDS = (-0.9, 0.995)
_ROUNDS = 2
_SCALE_STEPS = 3
_NEUTRAL_RHO = 0.3
#: In so few periods, falling variance mimics a high rho and fitting them by turns stalls. With
#: so many entities that distorts the test, and the scales need no shrinking.
_FEW_PERIODS, _MANY_ENTITIES = 8, 100


@dataclass(frozen=True)
class Window:
    """Residuals (N, T) over some periods, with the ``basis`` (N, m, T) removed from each entity."""

    resid: FloatArray
    mask: BoolArray
    basis: FloatArray
    positions: IntArray

    @cached_property
    def df(self) -> IntArray:
        """The degrees of freedom that each entity has left."""
        return self.mask.sum(axis=1) - np.count_nonzero(self.basis.any(axis=2), axis=1)

    @cached_property
    def previous(self) -> IntArray:
        """Each cell's last observed period before it, or -1."""
        seen = np.maximum.accumulate(np.where(self.mask, np.arange(self.mask.shape[1]), -1), axis=1)
        return np.column_stack([np.full(len(seen), -1), seen[:, :-1]])


@dataclass(frozen=True)
class Dynamics:
    """An AR(1) in which ``scale`` (T,) multiplies the shocks, or else the whole series."""

    rho: float
    scale: FloatArray
    of_shocks: bool

    def filter(self, window: Window) -> tuple[FloatArray, FloatArray]:
        """The weights (N, T) on a value and on the one before it that give white noise."""
        before, times = window.previous, window.positions
        decay = self.rho ** np.abs(times[:, None] - times)
        carried = np.where(before >= 0, decay[np.arange(len(times)), before], 0.0)
        own = window.mask / np.sqrt(1 - carried**2) / self.scale
        if not self.of_shocks:
            carried *= self.scale / self.scale[before]
        return own, -own * carried

    def whiten(self, window: Window) -> tuple[FloatArray, FloatArray, float]:
        """White residuals, the orthonormal basis that they are net of, and the deviance.

        The deviance is -2 times the restricted log likelihood, with each entity's own variance.
        """
        own, earlier = self.filter(window)
        stacked = np.concatenate([window.resid[:, None], window.basis], axis=1)
        lagged = np.take_along_axis(stacked, window.previous[:, None], axis=2)
        stacked = stacked * own[:, None] + lagged * earlier[:, None]
        basis = orthonormal_rows(stacked[:, 1:])
        white = net_of(basis, stacked[:, 0])
        lengths = np.abs(einsum("nmt,nmt->nm", basis, stacked[:, 1:]))
        deviance = window.df @ np.log(einsum("nt,nt->n", white, white))
        deviance += 2 * (np.log(lengths[lengths > 0]).sum() - np.log(own[window.mask]).sum())
        return white, basis, float(deviance)

    def envelope(self, positions: IntArray) -> FloatArray:
        """What multiplies ``rho ** lag`` in the covariance (T, T) of two periods."""
        if not self.of_shocks:
            return np.outer(self.scale, self.scale)
        kept, variances = self.rho ** (2 * np.diff(positions)), self.scale**2
        for t, share in enumerate(kept):
            variances[t + 1] += share * (variances[t] - variances[t + 1])
        order = np.arange(len(positions))
        return variances[np.minimum.outer(order, order)]

    def series(self, shocks: FloatArray, positions: IntArray) -> FloatArray:
        """The series (..., T) of this process that has the standard ``shocks``."""
        carried = np.append(0.0, self.rho ** np.diff(positions))
        values = shocks * np.sqrt(1 - carried**2) * (self.scale if self.of_shocks else 1.0)
        for t in range(1, len(positions)):
            values[..., t] += carried[t] * values[..., t - 1]
        return values if self.of_shocks else values * self.scale


def net_of(basis: FloatArray, values: FloatArray) -> FloatArray:
    """``values`` (N, T) less their projection on each entity's orthonormal ``basis`` (N, m, T)."""
    return values - einsum("nm,nmt->nt", einsum("nmt,nt->nm", basis, values), basis)


def standardised(white: FloatArray, df: IntArray) -> FloatArray:
    """White residuals with a variance of one in each entity."""
    return white * np.sqrt(divide(df * 1.0, einsum("nt,nt->n", white, white)))[:, None]


def fit_dynamics(window: Window) -> Dynamics:
    """The likelier of the two kinds of changing variance, each fitted by turns with ``rho``."""
    start = _with_best_rho(Dynamics(0.0, np.ones(window.mask.shape[1]), True), window)
    fits = []
    for of_shocks in (True, False):
        dynamics = replace(start, of_shocks=of_shocks)
        for _ in range(_ROUNDS):
            for _ in range(_SCALE_STEPS):
                dynamics = _rescaled(dynamics, window)
            if np.ptp(dynamics.scale) == 0:
                return start
            dynamics = _with_best_rho(dynamics, window)
        count, periods = window.mask.shape
        joint = periods <= _FEW_PERIODS and count >= _MANY_ENTITIES
        fits.append(_fitted_jointly(dynamics, window) if joint else dynamics)
    return min(fits, key=lambda dynamics: dynamics.whiten(window)[2])


def _fitted_jointly(start: Dynamics, window: Window) -> Dynamics:
    def at(point: FloatArray) -> Dynamics:
        return replace(start, rho=float(point[0]), scale=np.exp(np.append(point[1:], 0.0)))

    # From a high rho the first period's variance, which the constant absorbs, is never found.
    start = replace(start, rho=_NEUTRAL_RHO)
    for _ in range(_SCALE_STEPS):
        start = _rescaled(start, window)
    logs = np.log(start.scale[:-1] / start.scale[-1]).clip(-4, 4)
    best = minimize(
        lambda point: at(point).whiten(window)[2] / len(window.mask),
        np.append(start.rho, logs),
        method="L-BFGS-B",
        bounds=[_RHO_BOUNDS] + [(-5, 5)] * len(logs),
        options={"gtol": 2e-3, "ftol": 1e-12, "maxiter": 40, "eps": 1e-6},
    )
    return at(best.x)


def _with_best_rho(dynamics: Dynamics, window: Window) -> Dynamics:
    def deviance(angle: float) -> float:
        return replace(dynamics, rho=np.tanh(angle)).whiten(window)[2]

    bounds = np.arctanh(_RHO_BOUNDS)
    best = minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 0.01})
    return replace(dynamics, rho=float(np.tanh(best.x)))


def _rescaled(dynamics: Dynamics, window: Window) -> Dynamics:
    """Match each period's variance, shrunk to a constant as far as chance explains the spread."""
    white, basis, _ = dynamics.whiten(window)
    df = (window.mask - np.square(basis).sum(axis=1)).sum(axis=0).clip(0)
    squares = np.square(standardised(white, window.df)).sum(axis=0)
    # One degree of freedom at the present scale keeps an almost empty period finite.
    logs = np.log((squares + 1) / (df + 1)) + 2 * np.log(dynamics.scale)
    noise = 2 / (df + 1)
    logs -= np.average(logs, weights=1 / noise)
    # Two standard errors of the mean square are put down to chance.
    chance = 1 + 2 * np.sqrt(2 / len(logs))
    signal = max(0.0, np.mean(logs**2 / noise) - chance) / np.mean(1 / noise)
    return replace(dynamics, scale=np.exp(logs * signal / (signal + noise) / 2))

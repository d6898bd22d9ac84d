"""Kao's (1999) statistics, on the residuals of one within regression, as Stata computes them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from panelbreaks.cointegration.residual.regressions import (
    adf_columns,
    centred,
    cross_products,
    partial_out,
    t_ratio,
)
from panelbreaks.core.algebra.bartlett import long_run_variance, smoothed
from panelbreaks.core.algebra.correction import Levels, usable_rows
from panelbreaks.core.algebra.linalg import quadratic, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.results.longrun import NamedLaw
from panelbreaks.distributions.normal import Normal


class PooledSlopes:
    """The within slopes and then the outcome's pooled AR(1) slope, as a `Statistic`."""

    def __init__(self, n_regressors: int) -> None:
        self._k = n_regressors

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to the cross-products of both regressions."""
        x, rows = _within(levels)
        gram = _as_terms(x.swapaxes(1, 2) @ x)

        def terms(y: FloatArray) -> FloatArray:
            earlier = y[:, :-1] * rows[..., None]
            own = [einsum("ntb,ntb->nb", earlier, each) for each in (y[:, 1:], earlier)]
            cross = (x.swapaxes(1, 2) @ y[:, 1:]).swapaxes(0, 1)
            return np.concatenate([own, cross, gram.repeat(y.shape[2], axis=2)])

        return terms

    def combine(self, means: FloatArray) -> FloatArray:
        """The slopes (k + 1, B)."""
        cross, gram = means[2 : 2 + self._k], means[2 + self._k :, 0].reshape(self._k, self._k)
        return np.vstack([solve(gram, cross.T).T, means[0] / means[1]])


class Kao:
    """The mean t ratio and the five statistics, as a `Statistic` in two steps."""

    laws = tuple(
        NamedLaw(name, Normal("lower")) for name in ("ADF t", "DF t*", "DF rho*", "DF t", "DF rho")
    )

    def __init__(self, levels: Levels, lags: int, bandwidth: int) -> None:
        self.lags, self.bandwidth = lags, bandwidth
        self._k, self._n = levels.x.shape[:2]
        self.first_step = PooledSlopes(self._k)
        earlier = levels.x[..., :-1] * usable_rows(levels.mask, 0, 0)[:, 1:]
        sums = [einsum("knt,knt->k", earlier, each) for each in (levels.x[..., 1:], earlier)]
        self._roots = divide(*sums)[:, None, None]

    def prepare(self, levels: Levels) -> Callable[[FloatArray, FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) and their `PooledSlopes` to the terms of `combine`."""
        x, rows = _within(levels)
        unexplained = levels.x[..., 1:] - self._roots * levels.x[..., :-1]
        shocks = centred(unexplained.transpose(1, 2, 0), rows)
        count = rows.sum(axis=1)[:, None, None]
        # For the variances and the long-run variances: the weights on y's shocks, and x's own part.
        weights = [smoothed(shocks.swapaxes(1, 2), m) / count for m in (0, self.bandwidth)]
        return partial(self._terms, x, rows, [(each, _as_terms(each @ shocks)) for each in weights])

    def _terms(
        self,
        x: FloatArray,
        rows: BoolArray,
        of_x: list[tuple[FloatArray, FloatArray]],
        y: FloatArray,
        slopes: FloatArray,
    ) -> FloatArray:
        resid = centred(y[:, 1:], rows) - x @ slopes[:-1]
        columns, used = adf_columns(resid, rows, 0)
        plain, augmented = (
            cross_products(columns),
            cross_products(adf_columns(resid, rows, self.lags)[0]),
        )
        n = used.sum(axis=1, keepdims=True) * np.ones(y.shape[2])
        own = [t_ratio(plain, n - 1), n, partial_out(augmented, self.lags)[0, 0]]
        terms = [np.stack(own), *plain, *augmented]
        shocks = centred(y[:, 1:] - slopes[-1] * y[:, :-1], rows)
        for bandwidth, (weights, gram) in zip((0, self.bandwidth), of_x, strict=True):
            variance = long_run_variance(shocks, rows.sum(axis=1, keepdims=True), bandwidth)
            cross = (weights @ shocks).swapaxes(0, 1)
            terms += [variance[None], cross, gram.repeat(y.shape[2], axis=2)]
        return np.concatenate(terms)

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean t ratio, and the statistics in the order of `laws`."""
        size, root = self.lags + 2, np.sqrt(self._n)
        (mean_t, n, variation), plain, augmented, variances = np.split(means, [3, 7, 7 + size**2])
        plain, net = (
            plain.reshape(2, 2, -1),
            partial_out(augmented.reshape(size, size, -1), self.lags),
        )
        rho, t = n * plain[0, 1] / plain[0, 0], t_ratio(plain, self._n * n)
        # Stata partials the lags out of the lagged level entity by entity.
        adf = t_ratio(net, self._n * n) * np.sqrt(variation / net[0, 0])
        short, long = map(self._given_x, np.split(variances, 2))
        ratio = short / long
        shift, spread = root * np.sqrt(1.5 * ratio), np.sqrt(0.5 / ratio + 0.3 * ratio)
        return np.stack(
            [
                mean_t,
                (adf + shift) / spread,
                (t + shift) / spread,
                root * (rho + 3 * ratio) / np.sqrt(3 + 7.2 * ratio**2),
                np.sqrt(1.25) * t + root * np.sqrt(1.875),
                root * (rho + 3) / np.sqrt(10.2),
            ]
        )

    def _given_x(self, means: FloatArray) -> FloatArray:
        """The variance (B,) of y's shocks given x's, from its own, their covariances and theirs."""
        cross, gram = means[1 : 1 + self._k], means[1 + self._k :, 0].reshape(self._k, self._k)
        return means[0] - quadratic(gram, cross.T)


def _within(levels: Levels) -> tuple[FloatArray, BoolArray]:
    """The centred regressors (N, T - 1, k) and their rows, which are those that have a lag."""
    rows = usable_rows(levels.mask, 0, 0)[:, 1:]
    return centred(levels.x[..., 1:].transpose(1, 2, 0), rows), rows


def _as_terms(gram: FloatArray) -> FloatArray:
    """Matrices (N, k, k) that no outcome changes, as terms (k * k, N, 1)."""
    return gram.reshape(len(gram), -1).T[..., None]

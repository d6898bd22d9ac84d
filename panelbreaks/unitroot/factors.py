"""Common factors in the differences, ``u_it = loading_i f_t + e_it``.

A factor adds a multiple of ``f f'`` to the entities' second moments, as a drift does with a
constant for f. So it is estimated here, and then removed from the forms as one more drift term.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import SupportsFloat

import numpy as np
from scipy import linalg, stats
from scipy.sparse.linalg import LinearOperator, cg, eigsh

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import orthonormal_rows
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum
from panelbreaks.unitroot.statistic import Differences, pair_counts

MOST_FACTORS = 2
#: The level of the test for a mean difference that changes over time.
_LEVEL = 0.01
#: How far a factor's t-ratio must exceed the largest that noise gives (the edge of the
#: Marchenko-Pastur law). Noise then passes for a factor in about one sample of twenty.
_MARGIN = 0.8
#: Two periods are compared only if this many entities have both.
_LEAST_PAIRS = 10
_SWEEPS, _MOST_STEPS = 40, 200
#: With more periods than this, leading eigenvectors are found by iteration.
_MOST_PERIODS_FACTORED = 300


@dataclass(frozen=True)
class Factors:
    """The factors that a test removes.

    Attributes
    ----------
    data : Differences
        Demeaned if the cross-section average is one of the factors.
    paths : (r, T)
    averaged : bool
        Whether the first path is the cross-section average.
    covariance : (T, T)
        What the factors add to the second moments of ``data``.
    linearised : (N, T)
        Differences whose forms vary as the statistic does, given that the paths are estimates.
    leave_one : dict
        What `FactorSearch.left_over` has found, by the longest lag that it left aside.
    """

    data: Differences
    paths: FloatArray
    averaged: bool
    covariance: FloatArray
    linearised: FloatArray
    leave_one: dict[int, bool] = field(default_factory=dict, init=False)

    @classmethod
    def none(cls, data: Differences) -> "Factors":
        """No factors."""
        periods = data.u.shape[1]
        return cls(data, np.zeros((0, periods)), False, np.zeros((periods, periods)), data.u)

    def by_entity(self, form: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Each entity's part in the sum of a form that is zero on the paths."""
        plain = form(self.data.u)
        if not len(self.paths):
            return plain
        linearised = form(self.linearised)
        return linearised + (plain - linearised).mean(axis=0)


@dataclass(frozen=True)
class FactorSearch:
    """Finds factors from the moments that serial correlation up to lag ``order`` leaves at zero.

    Attributes
    ----------
    raw : Differences
    demean : bool
        Whether to demean even if the average is no factor.
    drifts : (m, T)
        The terms on which each entity has its own drift.
    used : (T,)
        False for a period that may hold a jump in level.
    """

    raw: Differences
    demean: bool
    drifts: FloatArray
    used: BoolArray
    order: int

    @cached_property
    def _mask(self) -> BoolArray:
        return self.raw.mask & self.used

    @cached_property
    def _counts(self) -> FloatArray:
        return pair_counts(self._mask)

    @cached_property
    def _lags(self) -> IntArray:
        time = np.arange(len(self.used))
        return np.abs(time[:, None] - time)

    @cached_property
    def _distant(self) -> BoolArray:
        return (self._lags > max(self.order, 1)) & (self._counts >= _LEAST_PAIRS)

    def _moments(self, u: FloatArray) -> FloatArray:
        u = u * self.used
        return divide(u.T @ u, self._counts)

    def _net(self, u: FloatArray, paths: FloatArray) -> FloatArray:
        """Each entity's residuals from its own regression on ``paths``."""
        return Effects(self._mask, entity=False, columns=list(paths)).remove(u * self.used)

    @cached_property
    def average_moves(self) -> bool:
        """Whether the mean difference departs from the drifts by more than its noise."""
        net = self._net(self.raw.u, self.drifts)
        squares = np.square(net).sum(axis=0)
        df = np.count_nonzero(squares) - len(self.drifts)
        total = divide(np.square(net.sum(axis=0)), squares).sum()
        return bool(df > 0 and total > stats.chi2.isf(_LEVEL, df))

    def without_factors(self) -> Factors:
        """The differences as the paper tests them."""
        return Factors.none(self.raw.demeaned() if self.demean else self.raw)

    def find(self, most: int, *, average: bool) -> Factors:
        """Up to ``most`` factors: the cross-section average if asked, and any that stand out."""
        if not most:
            return self.without_factors()
        found = self._fit(average, 0)
        while len(found.paths) < most and self.left_over(found):
            found = self._fit(average, len(found.paths) - average + 1)
        return found

    def _fit(self, average: bool, n_components: int) -> Factors:
        data = self.raw.demeaned() if average or self.demean else self.raw
        means = (self.raw.mean() * self.used)[None][: int(average)]
        means = means @ _annihilator(self.drifts)
        components = self._components(data.u, np.r_[self.drifts, means], n_components)
        covariance, linearised = components.T @ components, data.u
        if n_components:
            linearised = self._net(data.u, components)
        if average:
            variance, shift = self._error_of_average(
                linearised, means[0] @ _annihilator(components)
            )
            covariance += variance * means.T @ means
            linearised = (linearised - shift) * data.mask
        return Factors(data, np.r_[means, components], average, covariance, linearised)

    def _components(self, u: FloatArray, known: FloatArray, count: int) -> FloatArray:
        """Paths (count, T) that fit the distant moments, besides the ``known`` ones.

        This is iterated principal factors: the other moments are filled in from the fit.
        """
        paths = np.zeros((0, len(self.used)))
        if count:
            filled = moments = self._moments(u)
            basis = _orthonormal(known)
            for _ in range(_SWEEPS):
                net = _off_paths(filled, basis)
                values, vectors = _leading(net, count)
                paths = (vectors * np.sqrt(values.clip(0))).T
                filled = np.where(self._distant, moments, filled - net + paths.T @ paths)
        return paths

    def _error_of_average(self, u: FloatArray, path: FloatArray) -> tuple[float, FloatArray]:
        """The variance c of the loadings on the average, and a shift s of the differences.

        The average is off by the mean error d, which moves the mean form by ``-2 s'F d``. Here s
        is c times the path, plus the covariance of the loadings with the drifts.
        """
        net = self._net(u, self.drifts)
        products = np.outer(path, path) * self._distant
        variance = _ratio(np.vdot(products, self._moments(net)), np.vdot(products, products))
        loadings = divide(net @ path, self._mask @ path**2)
        with_drifts = divide(loadings @ (u * self.used - net), self._mask.sum(axis=0))
        return max(variance, 0.0), max(variance, 0.0) * path + with_drifts

    def within_regimes(self, factors: Factors) -> Factors:
        """The same without the jumps, and with each regime's drifts among the paths."""
        if self.used.all():
            return factors
        return replace(
            factors,
            data=factors.data._replace(u=factors.data.u * self.used, mask=self._mask),
            paths=np.r_[factors.paths, self.drifts],
            linearised=factors.linearised * self.used,
        )

    def between_neighbours(self, factors: Factors, order: IntArray) -> float:
        """A t-ratio for correlation between entities that are next to each other in ``order``."""
        net = self._net(factors.data.u, np.r_[self.drifts, factors.paths])[order]
        products = einsum("nt,nt->n", net[1:], net[:-1])
        return _ratio(products.sum(), np.linalg.norm(products))

    @cached_property
    def _cells_by_lag(self) -> FloatArray:
        return _sums_by_lag(1.0 * self._distant)

    def _unexplained(self, moments: FloatArray, known: FloatArray) -> FloatArray:
        """The distant moments less what the orthonormal ``known`` paths and stationary
        autocovariances explain."""
        distant, lags = self._distant, self._lags

        def about_lag_means(values: FloatArray) -> FloatArray:
            values = values * distant
            values -= linalg.toeplitz(divide(_sums_by_lag(values), self._cells_by_lag))
            return np.multiply(values, distant, out=values)

        def along_paths(flat: FloatArray) -> FloatArray:
            values = flat.reshape(lags.shape)
            net = _off_paths(about_lag_means(values), known)
            return (values - about_lag_means(net)).ravel()

        # What both projections leave alone is the null space of along_paths.
        moments = about_lag_means(moments)
        if not len(known):
            return moments
        target = along_paths(moments.ravel())
        operator = LinearOperator((lags.size, lags.size), along_paths, dtype=float)
        tolerance = 1e-9 * np.linalg.norm(moments)
        explained = cg(operator, target, atol=tolerance, maxiter=_MOST_STEPS)[0]
        return moments - explained.reshape(lags.shape)

    def room(self, factors: Factors) -> float:
        """The moments for each period that are free to show another factor."""
        periods, known = self.used.sum(), len(self.drifts) + len(factors.paths)
        lags = np.count_nonzero(self._cells_by_lag)
        taken = lags + known * periods - known * (known - 1) / 2
        return float(max(self._distant.sum() - 2 * taken, 0) / periods)

    def left_over(self, factors: Factors) -> bool:
        """Whether the moments show a further factor; False if there is no `room` to tell."""
        reach = max(self.order, 1)
        if reach not in factors.leave_one:
            factors.leave_one[reach] = self._left_over(factors)
        return factors.leave_one[reach]

    def _left_over(self, factors: Factors) -> bool:
        if not (room := self.room(factors)):
            return False
        u = factors.data.u
        known = _orthonormal(np.r_[self.drifts, factors.paths])
        moments = self._moments(u)
        left = self._unexplained(moments, known)
        path = _leading(left, 1)[1][:, 0]
        weights = self._unexplained(np.outer(path, path), known)
        # The variance is that of normal errors, times what unequal entities and tails add to it.
        scaled = divide(weights, np.sqrt(self._counts)) @ (moments - left)
        net = self._net(u, np.r_[self.drifts, factors.paths])
        second = self._moments(net)
        normal = np.outer(np.diag(second), np.diag(second)) + 2 * second**2
        excess = _ratio(self._moments(net**2)[self._distant].sum(), normal[self._distant].sum())
        error = np.sqrt(2 * max(excess, 1) * abs(np.vdot(scaled, scaled.T)))
        by_chance = np.sqrt(2 * room + 1) * (1 + np.sqrt(room / self._counts.max()) / 2)
        return bool(np.vdot(weights, moments) > error * (by_chance + _MARGIN))


def _sums_by_lag(matrix: FloatArray) -> FloatArray:
    """The sums (T,) of a matrix's entries at each distance from its diagonal."""
    periods = len(matrix)
    # Read with one column more, a matrix that is padded with zeros has its diagonals as columns.
    padded = np.zeros((periods + 1, 2 * periods))
    np.add(matrix, matrix.T, out=padded[:periods, :periods])
    sums = (
        padded.ravel()[: periods * (2 * periods + 1)].reshape(periods, -1)[:, :periods].sum(axis=0)
    )
    sums[0] /= 2
    return sums


def _leading(matrix: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The ``count`` largest eigenvalues, in rising order, and their vectors (T, count)."""
    size = len(matrix)
    if size > _MOST_PERIODS_FACTORED and matrix.any():
        start = np.random.default_rng(0).standard_normal(size)
        return eigsh(matrix, count, which="LA", v0=start, tol=1e-10)
    return linalg.eigh(matrix, subset_by_index=[size - count, size - 1])


def _off_paths(moments: FloatArray, basis: FloatArray) -> FloatArray:
    """What orthonormal paths leave of both the rows and the columns of some ``moments``."""
    net = moments - basis.T @ (basis @ moments)
    net -= (net @ basis.T) @ basis
    return net


def _orthonormal(paths: FloatArray) -> FloatArray:
    return orthonormal_rows(paths[None])[0] if len(paths) else paths


def _annihilator(paths: FloatArray) -> FloatArray:
    basis = _orthonormal(paths)
    return np.eye(paths.shape[1]) - basis.T @ basis


def _ratio(top: SupportsFloat, bottom: SupportsFloat) -> float:
    return float(top) / float(bottom) if float(bottom) > 0 else 0.0

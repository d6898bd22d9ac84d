"""The profile and local linear dummy variable estimators of Chen and Huang.

Both are applied to the residuals of the null regression, so they give changes from its slopes.
Arrays are laid out as in `regressors`.
"""

from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.band import Band, subtract_loadings
from panelbreaks.core.algebra.linalg import inverse, redundant, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, einsum
from panelbreaks.smooth.regressors import Regressors
from panelbreaks.smooth.windows import Windows, smooth


class Profile:
    """The profile estimator (8) (Proposition 3), which allows a smooth common trend.

    Its instruments are the regressors less a part for each period, which follows from their
    cross-products (designs, k, k) and their sums by period (designs, T, k), net of the effects.
    """

    def __init__(self, gram: FloatArray, by_period: FloatArray, windows: Windows) -> None:
        self.period_part = smooth(windows.trend_metric, by_period).swapaxes(1, 2)
        self.bread = inverse(gram - self.period_part @ by_period)

    def __call__(self, sums: FloatArray) -> FloatArray:
        """The slopes (designs, k, reps), from the residuals' sums by period (designs, T, reps)."""
        return -self.bread @ (self.period_part @ sums)


class LocalSystem:
    """The local linear dummy variable estimator (Proposition 1), factored once for a design.

    In each window the regressors are ``x``, ``z x`` and the time offset ``z``. Removing each
    entity's kernel-weighted mean concentrates out its effect; as the effects sum to zero, the
    intercept is the mean of the entities' own levels.

    Parameters
    ----------
    moments : (designs, T, k + 1, k + 1)
        Each period's cross-products of the regressors and, last, a constant.
    between, levels : (designs, T, 2 k + 1, 2 k + 1), (designs, T, 1, 2 k + 1)
        What the entities' weighted means take from a window's cross-products, and their sum.
    lost : (T, 2 k)
        The columns to leave out of each window, besides those that do not vary there.
    """

    def __init__(
        self,
        windows: Windows,
        moments: FloatArray,
        between: FloatArray,
        levels: FloatArray,
        lost: BoolArray,
    ) -> None:
        self.windows, self.moments, k = windows, moments, moments.shape[2] - 1
        self.gram = gram = np.empty(between.shape)
        gram[..., :k, :k] = smooth(windows.weights, moments)[..., :k, :k]
        gram[..., :k, k:] = smooth(windows.tilted, moments)[..., :k, :]
        gram[..., k:, :k] = gram[..., :k, k:].swapaxes(2, 3)
        gram[..., k:, k:] = windows.second_moments(moments)
        least = 1e-13 * einsum("dtpp->dtp", gram) + 1e-17 * windows.counts[:, None]
        gram -= between
        #: Where a column has no variation within entities: (designs, T, 2 k + 1)
        self.flat = einsum("dtpp->dtp", gram) <= least
        self.flat[..., :-1] |= lost
        if self.flat.any():
            gram *= ~(self.flat[..., None] | self.flat[..., None, :])
        self.mean_regressors = levels / windows.entities[:, None, None]

    @cached_property
    def _inverse(self) -> FloatArray:
        return inverse(self.gram)

    def solve(self, products: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The intercepts (designs, T, 1, reps) and slopes (designs, T, k, reps)."""
        windows, k = self.windows, self.moments.shape[2] - 1
        own, between, level = np.split(products, [k + 1, -1], axis=2)
        moments = [windows.means(own[:, :, :k]), windows.tilted_means(own)]
        scores = np.concatenate(moments, axis=2) - between
        if scores.shape[3] == 1:
            coefficients = solve(self.gram, scores[..., 0])[..., None]
        else:
            coefficients = self._inverse @ scores
        level = level / windows.entities[:, None, None] - self.mean_regressors @ coefficients
        return level, coefficients[:, :, :k]


class LocalLinear(LocalSystem):
    """The same estimator, on the regressors themselves."""

    def __init__(self, x: FloatArray, windows: Windows, lost: BoolArray) -> None:
        self.x, self.lost = x, lost
        designs, periods, k, n = x.shape
        weighed = windows.weigh(x.swapaxes(2, 3)).swapaxes(2, 3)
        #: Each entity's weighted sums over the root of its weight, and a last row that gives the
        #: sum of the entities' levels: (designs, T, 2 k + 2, N)
        self.sums = np.empty((designs, periods, 2 * k + 2, n))
        self.sums[:, :, :k], self.sums[:, :, k:-2] = (
            windows.means(weighed),
            windows.tilted_means(weighed),
        )
        self.sums[:, :, -2] = windows.tilted_means(np.square(windows.scale, dtype=float)[None])
        self.sums[:, :, -1] = windows.sizes
        self.sums *= windows.root_mass_inverse[:, None]

        moments = _moments(x, windows)
        self.between = between = self.sums @ self.sums.swapaxes(2, 3)
        super().__init__(windows, moments, between[..., :-1, :-1], between[..., -1:, :-1], lost)

    def products(self, y: FloatArray, rows: slice | IntArray = slice(None)) -> FloatArray:
        """All that the estimates need of the outcomes of the entities in ``rows``.

        Along the third axis of (designs, T, 3 k + 3, reps): each period's sums of x y and of y,
        then each window's products of the entities' sums, and its sum of their levels.
        """
        windows, k = self.windows, self.x.shape[2]
        out, weighed = np.empty((*y.shape[:2], 3 * k + 3, y.shape[3])), windows.weigh(y, rows)
        np.matmul(self.x[..., rows], y, out=out[:, :, :k])
        np.matmul(np.ones((1, y.shape[2])), weighed, out=out[:, :, k : k + 1])
        means = self.sums[..., rows] * windows.root_mass_inverse[:, None, rows]
        np.matmul(means, windows.means(weighed), out=out[:, :, k + 1 :])
        return out

    def add_products(self, table: FloatArray, band: Band, loadings: FloatArray) -> None:
        """Add to a ``table`` (T, 3 k + 3, T) the `products` of a ``band`` of outcomes, less their
        entity terms, on which they have these ``loadings`` (m, rows, span)."""
        windows, rows, span = self.windows, band.rows, band.span
        near, scale = windows.touching(span), 1.0 * windows.scale[span, rows]
        by_period, by_window = np.split(table, [self.x.shape[2] + 1], axis=1)
        columns = np.concatenate([self.x[0][span, :, rows], scale[:, None]], axis=1)
        means = self.sums[0][near, :, rows] * windows.root_mass_inverse[near, rows][:, None]
        band.add_by_period(by_period, columns)
        windows.add_means(by_window, means, band.times(scale))
        terms = band.cut(windows.effects.basis.swapaxes(0, 1)).swapaxes(0, 1)
        for term, own in zip(terms, loadings, strict=True):
            smoothed = windows.weights[near, span] @ (term * scale)
            subtract_loadings(by_period[span, :, span], columns * term[:, None], own)
            subtract_loadings(by_window[near, :, span], means * smoothed[:, None], own)

    def __call__(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.solve(self.products(y))

    def smoothed(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The estimates for outcomes that have no errors, and so no bias to take out."""
        return self(y)

    @cached_property
    def lacking(self) -> BoolArray:
        """The columns (T, 2 k + 1) that each window of the first design cannot identify."""
        return (self.flat | redundant(self.gram))[0]

    def fitted(self, level: FloatArray, slopes: FloatArray) -> FloatArray:
        """The coefficient paths applied to each observation; zero in empty cells."""
        columns = self.x.swapaxes(2, 3)
        out = columns * slopes if self.x.shape[2] == 1 else columns @ slopes
        out += self.windows.spread(level)
        return out

    def window_means(self) -> FloatArray:
        """The means (T, 2 k + 1, N) that each window takes out of each entity's columns."""
        return self.sums[0, :, :-1] * self.windows.root_mass_inverse[:, None]

    def level_shares(self) -> FloatArray:
        """The weight (T, N) of each entity's kernel-weighted sum in a window's mean level."""
        windows = self.windows
        return np.square(windows.root_mass_inverse) * windows.sizes / windows.entities[:, None]

    def local_deviations(self) -> FloatArray:
        """Each regressor less its entity's kernel-weighted mean at that period."""
        means = self.sums[:, :, : self.x.shape[2]] * self.windows.root_mass_inverse[:, None]
        means *= self.windows.scale[:, None]
        np.subtract(self.x, means, out=means)
        means[np.abs(means) < 1e-12] = 0.0  # rounding error, where a regressor is constant
        return means


class CorrectedLinear(LocalLinear):
    """The local linear estimator that allows for feedback.

    Entity constants in a window bias the slopes by one over its length. Here they are fitted only
    over the whole sample, each window has one constant, and the bias that remains is estimated
    and taken out of the scores.
    """

    def __init__(self, data: Regressors, windows: Windows, lost: BoolArray) -> None:
        assert data.bias is not None
        self.x, self.lost, self._bias = data.x, lost, data.bias
        unit = np.r_[data.unit, 1.0][:, None]
        self._correction = data.bias.weights[:, [*data.varying, -1]] / unit
        moments, self._mass = _moments(data.x, windows), windows.weights @ windows.counts
        totals = moments[0, :, -1]
        sums = np.c_[windows.weights @ totals[:, :-1], windows.tilted @ totals][..., None]
        self._means = sums / self._mass[:, None, None]
        across = self._means.swapaxes(1, 2)[None]
        levels = across * windows.entities[:, None, None]
        LocalSystem.__init__(self, windows, moments, sums @ across, levels, lost)

    def products(self, y: FloatArray, rows: slice | IntArray = slice(None)) -> FloatArray:
        """As in `LocalLinear`, with all entities as one."""
        own = self._period_sums(y, rows)
        own -= self._correction @ self._bias.moments(rows, y[0].swapaxes(0, 1))
        return self._pooled(own)

    def smoothed(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As in `LocalLinear`."""
        return self.solve(self._pooled(self._period_sums(y, slice(None))))

    def _period_sums(self, y: FloatArray, rows: slice | IntArray) -> FloatArray:
        totals = np.ones((1, y.shape[2])) @ self.windows.weigh(y, rows)
        return np.concatenate([self.x[..., rows] @ y, totals], axis=2)

    def _pooled(self, own: FloatArray) -> FloatArray:
        windows = self.windows
        total = windows.means(own[:, :, -1:])
        level = total * (windows.entities / self._mass)[:, None, None]
        return np.concatenate([own, self._means * total, level], axis=2)

    def window_means(self) -> FloatArray:
        """The same for every entity: (T, 2 k + 1, 1)."""
        return self._means

    def level_shares(self) -> FloatArray:
        """The same for every entity: (T, 1)."""
        return 1 / self._mass[:, None]

    def local_deviations(self) -> FloatArray:
        """Each regressor less the window's mean."""
        return self.x - self._means[:, : self.x.shape[2]] * self.windows.scale[:, None]


def local_estimator(data: Regressors, windows: Windows) -> LocalLinear:
    """The estimator on ``data``. Removing the effects can make a law seem to vary before anyone
    adopts it, so what a window can identify is judged on the columns as they came."""
    lost = np.zeros((len(windows.counts), 2 * len(data.varying)), dtype=bool)
    if data.raw is not None:
        lost = redundant(LocalLinear(data.raw, windows, lost).gram)[0, :, :-1]
    if data.bias is not None:
        return CorrectedLinear(data, windows, lost)
    return LocalLinear(data.x, windows, lost)


def _moments(x: FloatArray, windows: Windows) -> FloatArray:
    """Each period's cross-products (designs, T, k + 1, k + 1) of ``x`` and a constant."""
    designs, periods, k, _ = x.shape
    moments = np.empty((designs, periods, k + 1, k + 1))
    moments[..., :k, :k] = x @ x.swapaxes(2, 3)
    moments[..., k, :k] = moments[..., :k, k] = windows.weigh(x.swapaxes(2, 3)).sum(axis=2)
    moments[..., k, k] = windows.counts
    return moments

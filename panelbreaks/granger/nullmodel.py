"""The null model of the Granger tests: the outcome stays, and the regressors are drawn again.

If x does not cause y, then what is new in x, given its own past and the outcome's past and
present, is independent of the outcome's whole path. So the draws need no model of the outcome,
whose unit roots, breaks and common shocks stay as they are.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from panelbreaks.core.algebra.correction import lagged
from panelbreaks.core.algebra.linalg import on_basis, orthonormal_rows, solve
from panelbreaks.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    divide,
    einsum,
    spread_sample,
)
from panelbreaks.core.inference.resampling import signs
from panelbreaks.core.inference.walks import shrink
from panelbreaks.granger.regressions import Histories, complete_rows
from panelbreaks.granger.statistic import GrangerStatistic

#: From this many periods an entity, the autoregression has at least two lags.
_PERIODS_FOR_TWO_LAGS = 20
#: The simulation that removes the autoregression's bias: last rounds, draws, the most cells.
_ROUNDS, _BIAS_DRAWS, _BIAS_CELLS = 3, 16, 10_000
#: A sign lasts about this many periods, or fewer if that leaves fewer than this many signs.
_RUN, _LEAST_RUNS = 5, 12
#: The cells times draws of the entities that are worked on at once.
_BLOCK_CELLS = 2**18


def lasting_signs(rng: np.random.Generator, count: int, periods: int) -> FloatArray:
    """Signs (count, periods) that stay the same within each run of periods.

    A run keeps the serial dependence that a pooled autoregression leaves in its innovations. The
    runs are the same in every draw: cuts that move make the test conservative.
    """
    runs = min(periods, max(_LEAST_RUNS, periods // _RUN))
    return signs(rng, count, runs)[:, np.arange(periods) * runs // periods]


def moves_in_steps(x: FloatArray, mask: BoolArray) -> bool:
    """Whether most of a regressor's changes are zero, as those of a law or a tax rate are."""
    return bool((x == lagged(x, 1))[complete_rows(mask, 1)].mean() > 0.5)


@dataclass(frozen=True)
class RedrawnRegressor:
    """A regressor and its ``innovations`` (N, T), and its slopes ``ar`` (N, order) on its lags."""

    x: FloatArray
    innovations: FloatArray
    ar: FloatArray

    def draw(self, entities: slice | IntArray, weights: FloatArray) -> FloatArray:
        """Paths (entities, T, B) whose innovations have the period signs ``weights`` (B, T).

        All else in the regressor's equation is fixed, so only the change is coloured.
        """
        change = self.innovations[entities].T[..., None] * (weights.T - 1)[:, None]
        ar = self.ar[entities].T[..., None]
        for t in range(1, len(change)):
            for j, slope in enumerate(ar[:t], 1):
                change[t] += slope * change[t - j]
        return np.add(change.swapaxes(0, 1), self.x[entities, :, None], order="C")


class _Equation:
    """The pooled regression of x on its lags and on the outcome's present and past.

    Both are net of ``basis`` (N, m, T): each entity's constant and its loadings on any averages.
    """

    def __init__(self, y: FloatArray, basis: FloatArray, rows: BoolArray, order: int) -> None:
        self.basis, self.order, self.rows = basis, order, rows[:, None, order:] * 1.0
        y = _units(self.net(y[..., None])[..., 0], rows)[0]
        self._of_y = np.stack([lagged(y, j)[:, order:] for j in range(order + 1)], axis=1)

    def __getitem__(self, entities: IntArray) -> "_Equation":
        part = copy(self)
        part.basis, part.rows = self.basis[entities], self.rows[entities]
        part._of_y = self._of_y[entities]
        return part

    def net(self, values: FloatArray) -> FloatArray:
        """Paths (N, T, B) less what the basis explains."""
        return values - on_basis(self.basis, self.basis @ values)

    def columns(self, x: FloatArray) -> FloatArray:
        """For paths (N, T, B), the columns (B, m + 1, N, rows), the last of which is x itself."""
        net, periods = np.moveaxis(self.net(x), 2, 0), x.shape[1]
        own = [net[..., self.order - j : periods - j] for j in (*range(1, self.order + 1), 0)]
        of_y = [np.broadcast_to(each, own[0].shape) for each in self._of_y.swapaxes(0, 1)]
        return np.stack([*own[:-1], *of_y, own[-1]], axis=1) * self.rows[:, 0]

    def means(self, columns: FloatArray) -> FloatArray:
        """Each entity's means (B, m + 1, N) of the columns."""
        return divide(columns.sum(axis=3), self.rows.sum(axis=(1, 2)))

    def slopes(self, columns: FloatArray) -> FloatArray:
        """The within estimates (B, m)."""
        flat, means = columns.reshape(*columns.shape[:2], -1), self.means(columns)
        totals = means * self.rows.sum(axis=(1, 2))
        gram = flat @ flat.swapaxes(1, 2) - totals @ means.swapaxes(1, 2)
        return solve(gram[:, :-1, :-1], gram[:, :-1, -1])

    def departures(self, columns: FloatArray, slopes: FloatArray) -> FloatArray:
        """How far each entity's own slope (B, N) on the first lag lies above their mean."""
        first = (columns[:, 0] - self.means(columns[:, :1])[:, 0, :, None]) * self.rows[:, 0]
        resid = einsum("bm,bmnt->bnt", np.c_[-slopes, np.ones(len(slopes))], columns)
        own = divide((first * resid).sum(axis=2), np.square(first).sum(axis=2))
        return own - own.mean(axis=1, keepdims=True)


def _units(values: FloatArray, rows: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Series (N, T) in units of the spread of their changes, and those units (N, 1)."""
    steps, counts = (values - lagged(values, 1)) * rows, rows.sum(axis=1, keepdims=True)
    squares = divide(np.square(steps).sum(axis=1, keepdims=True), counts)
    spread = squares - divide(steps.sum(axis=1, keepdims=True), counts) ** 2
    unit = np.sqrt(np.maximum(spread, 1e-6 * squares))  # a straight line has no spread
    return divide(values, unit), unit


class _Fit:
    """The equation of a regressor: pooled ``slopes``, and each entity's ``offsets`` and ``drifts``.

    An offset is added to the slope on the first lag.
    """

    def __init__(self, x: FloatArray, equation: _Equation) -> None:
        self.x, self.equation, self.order = x, equation, equation.order
        self.columns = equation.columns(x[..., None])
        self.slopes = self.least_squares = equation.slopes(self.columns)[0]
        self.offsets: FloatArray = np.zeros(len(x))
        self.drifts: FloatArray = np.zeros(len(x))

    def _contrasts(self) -> FloatArray:
        """Each entity's weights (N, m + 1) that turn the columns into residuals."""
        slopes = np.tile(self.slopes, (len(self.x), 1))
        slopes[:, 0] += self.offsets
        slopes[:, : self.order] = _not_explosive(slopes[:, : self.order])
        return np.c_[-slopes, np.ones(len(slopes))]

    def null_model(self) -> RedrawnRegressor:
        """The regressor's null model at the present values."""
        contrasts = self._contrasts()
        resid = einsum("nm,mnt->nt", contrasts, self.columns[0])
        resid -= self.drifts[:, None] * self.equation.rows[:, 0]
        innovations = np.pad(resid, ((0, 0), (self.order, 0)))
        return RedrawnRegressor(self.x, innovations, -contrasts[:, : self.order])

    def improve(self, some: IntArray, weights: FloatArray, *, offsets: bool) -> None:
        """Estimate again on draws of ``some`` entities, and remove the bias and noise found."""
        whole, sample = self.equation, self.equation[some]
        drawn = sample.columns(self.null_model().draw(some, weights))
        again = sample.slopes(drawn)
        noise = einsum("nm,bmn->nb", self._contrasts()[some], sample.means(drawn))
        noise -= self.drifts[some, None]
        if offsets:
            seen = whole.departures(self.columns, self.least_squares[None])[0]
            self.offsets = _shrunk(seen, sample.departures(drawn, again).T)
        slopes = self.slopes + self.least_squares - again.mean(axis=0)
        self.slopes = np.r_[_not_explosive(slopes[None, : self.order])[0], slopes[self.order :]]
        drifts = einsum("nm,mn->n", self._contrasts(), whole.means(self.columns)[0])
        self.drifts = _shrunk(drifts, noise)


def _shrunk(estimates: FloatArray, noise: FloatArray) -> FloatArray:
    """Estimates (N,) with no more mean and spread than stands out from ``noise`` (., draws)."""
    return shrink(estimates[:, None], noise[:, None])[0][:, 0]


def fit_regressor(x: FloatArray, series: Histories, depth: int) -> RedrawnRegressor:
    """The null model of one regressor, without the bias of least squares or noise in its drifts.

    A test that averages N entities magnifies a bias of order 1 / T by sqrt(N). So the slopes are
    moved until draws from them give the estimates that the data gave.
    """
    mask, periods = series.mask, x.shape[1]
    order = max(depth, 2 if mask.sum(axis=1).mean() >= _PERIODS_FOR_TWO_LAGS else 1)
    rows, shared = complete_rows(mask, order), np.r_[np.ones((1, periods)), series.averages]
    equation = _Equation(series.y, orthonormal_rows(shared * mask[:, None]), rows, order)
    own, unit = _units(equation.net(x[..., None])[..., 0], rows)
    fit, some = _Fit(own, equation), spread_sample(series.y, max(_BIAS_CELLS // periods, 20))
    weights = lasting_signs(np.random.default_rng(0), _BIAS_DRAWS, periods)
    fit.improve(some, weights, offsets=False)
    # Runs would carry the entities' differences into the draws, where they would pass for noise.
    fit.improve(some, signs(np.random.default_rng(0), _BIAS_DRAWS, periods), offsets=True)
    for _ in range(_ROUNDS):
        fit.improve(some, weights, offsets=False)
    null_model = fit.null_model()
    return RedrawnRegressor(x, null_model.innovations * unit, null_model.ar)


def _not_explosive(ar: FloatArray) -> FloatArray:
    """Autoregressions (N, order), scaled so that no root passes one."""
    distinct, which = np.unique(ar, axis=0, return_inverse=True)
    companion = np.tile(np.eye(ar.shape[1], k=-1), (len(distinct), 1, 1))
    companion[:, 0] = distinct
    largest = np.abs(np.linalg.eigvals(companion)).max(axis=1, initial=1.0)
    return ar / largest[which.ravel(), None] ** np.arange(1, ar.shape[1] + 1)


def _filled(x: FloatArray, mask: BoolArray) -> FloatArray:
    """Paths whose empty cells hold the last value before them, or else the entity's first."""
    last = np.maximum.accumulate(mask * np.arange(mask.shape[1]), axis=1)
    return np.take_along_axis(x, np.maximum(last, mask.argmax(axis=1)[:, None]), axis=1)


class GrangerDraws:
    """Draws of a statistic. The regressors marked ``permuted`` are dealt out to other entities."""

    def __init__(
        self, statistic: GrangerStatistic, series: Histories, depth: int, permuted: list[bool]
    ) -> None:
        self.statistic, self.shape = statistic, series.mask.shape
        self.sources = [
            _filled(x, series.mask) if moved else fit_regressor(x, series, depth)
            for x, moved in zip(series.x, permuted, strict=True)
        ]
        # Entities are ranked by their data, so that their labels change no draw.
        self._ranked = np.lexsort([np.square(each).sum(axis=1) for each in (*series.x, series.y)])
        self._permutes = any(permuted)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        n, periods = self.shape
        weights, donors = lasting_signs(rng, count, periods), np.empty((n, count), dtype=int)
        if self._permutes:
            donors[self._ranked] = rng.permuted(np.tile(self._ranked, (count, 1)), axis=1).T
        shares = []
        for part in chunks(n, periods * count, max(_BLOCK_CELLS, 8 * periods * count)):
            x = [
                each.draw(part, weights)
                if isinstance(each, RedrawnRegressor)
                else each[donors[part]].swapaxes(1, 2)
                for each in self.sources
            ]
            shares.append(self.statistic.sums(part, x[0][None] if len(x) == 1 else np.stack(x)))
        return self.statistic.combine([np.sum(each, axis=0) for each in zip(*shares, strict=True)])

"""The three estimators of ``D(y) = phi (L(y) - theta'x) + short-run terms + own terms + e``.

Each takes the regression of ``D(y)`` on ``L(y)``, the k regressors and the short-run terms, in
that order. For its covariances each is linearised, in ``theta`` and in the other coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from panelbreaks.ardl.likelihood import Likelihood, Peaks
from panelbreaks.core.algebra.estimators import Linear, MeanGroup
from panelbreaks.core.algebra.linalg import inverse, pooled_gram, redundant, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum, spread_sample
from panelbreaks.core.regression.fits import fit_mean_group
from panelbreaks.core.regression.regression import Estimate, Regression

#: An entity's regression is exact when it leaves less than this share of the outcome's change.
EXACT = 1e-12
#: The likelihood is compared at the own slopes of this many entities, and the best few are starts.
_CANDIDATES, _BEST_CANDIDATES = 50, 6


def long_run(coefficients: FloatArray, k: int) -> FloatArray:
    """The slopes (..., k) that the coefficients on ``L(y)`` and the regressors imply."""
    return -coefficients[..., 1 : k + 1] / coefficients[..., :1]


def total_weights(regression: Regression) -> FloatArray:
    """The sum (N,) of each entity's weights; without any, the number of its observations."""
    return np.square(1.0 * regression.effects.scale).sum(axis=1)


def exactly_fitted(regression: Regression) -> BoolArray:
    """The entities whose outcome is constant, or leaves no error in their own regression."""
    fits = regression.entity_fits()
    change = fits.outcome(regression.y)
    resid = fits.resid(change, fits.slopes(change))
    left, total, raw = (einsum("nt,nt->n", each, each) for each in (resid, change, regression.y))
    return (left <= EXACT * total) | (total <= EXACT * raw) | ~fits.identified[:, 0]


@dataclass(frozen=True, eq=False)
class LongRunFit:
    """A fit of the error-correction form with ``k`` long-run slopes."""

    regression: Regression
    k: int
    title: ClassVar[str]
    #: Whether each entity has its own speed, short-run coefficients and variance.
    by_entity: ClassVar[bool] = True

    @property
    def slopes(self) -> FloatArray:
        """The long-run slopes (k,)."""
        raise NotImplementedError

    @property
    def linear(self) -> Linear:
        """The error of ``slopes`` as weights on the regression's errors."""
        raise NotImplementedError

    def shifts(self, windows: Sequence[Regression]) -> FloatArray:
        """How far ``slopes`` move when each entity's series is replaced by its windows.

        A row (k,) for each measure of it; the first is the estimator's own.
        """
        raise NotImplementedError

    @cached_property
    def _own(self) -> MeanGroup:
        return MeanGroup([self.regression.entity_fits()], self.regression.y)

    @cached_property
    def own_slopes(self) -> FloatArray:
        """Each entity's own long-run slopes (N, k); NaN where it cannot identify one."""
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = long_run(self._own.slopes_by_fit[0], self.k)
        return np.where(np.isfinite(slopes), slopes, np.nan)

    @property
    def _gap_slopes(self) -> FloatArray:
        """The slopes (N or 1, k) that define each entity's gap from its long run."""
        return self.slopes[None]

    @cached_property
    def given_slopes(self) -> Regression:
        """The regression of ``D(y)`` on the gap ``L(y) - theta'x`` and the short-run terms."""
        x, names, k = self.regression.panel.x, self.regression.names, self.k
        gap = x[0] - (x[1 : k + 1] * self._gap_slopes.T[..., None]).sum(axis=0)
        columns = np.concatenate([gap[None], x[k + 1 :]])
        panel = replace(self.regression.panel, x=columns, names=[names[0], *names[k + 1 :]])
        return replace(self.regression, panel=panel)

    @cached_property
    def dynamics(self) -> Estimate:
        """The speed and the short-run coefficients, their means if they differ by entity."""
        fit = fit_mean_group if self.by_entity else Regression.fit
        return fit(self.given_slopes, self.given_slopes.names)

    @cached_property
    def dynamics_by_entity(self) -> FloatArray:
        """Each entity's speed and short-run coefficients (N, 1 + m)."""
        if self.dynamics.by_entity is None:
            return np.tile(self.dynamics.params, (len(self.regression.y), 1))
        return self.dynamics.by_entity[0]

    def dynamics_shift(self, windows: Sequence[Regression]) -> FloatArray:
        """As the first of `shifts`, for the mean speed and short-run coefficients."""
        parts = [replace(self.given_slopes, part=window.part) for window in windows]
        if not self.by_entity:
            return _pooled_shift(parts, self.dynamics.resid)
        return self._mean_shift([_own_coefficients(part) for part in parts])

    def _mean_shift(self, in_windows: Sequence[FloatArray]) -> FloatArray:
        """The mean change (p,) of the entities' dynamics, over the windows that identify them."""
        sizes = self.regression.entity_sizes
        changes = np.array(in_windows) - self.dynamics_by_entity
        weights = np.isfinite(changes) * (1.0 if sizes is None else sizes[:, None])
        return divide(np.nansum(changes * weights, axis=(0, 1)), weights.sum(axis=(0, 1)))

    @cached_property
    def speeds(self) -> FloatArray:
        """Each entity's ``phi`` (N,)."""
        return np.nan_to_num(self.dynamics_by_entity[:, 0])

    @cached_property
    def response(self) -> FloatArray:
        """The derivative (k, N, T) of the fitted change by the long-run slopes."""
        return -self.speeds[:, None] * self.regression.x[1 : self.k + 1]

    @cached_property
    def variances(self) -> FloatArray:
        """The maximum likelihood variance (N,) of each entity's error."""
        resid, counts = self.dynamics.resid, total_weights(self.regression)
        squares = einsum("nt,nt->n", resid, resid)
        return (
            squares / counts
            if self.by_entity
            else np.full(len(resid), squares.sum() / counts.sum())
        )

    @property
    def llf(self) -> float:
        """The Gaussian log likelihood."""
        counts = total_weights(self.regression)
        return float(-counts @ np.log(2 * np.pi * np.e * self.variances) / 2)

    def _in_slopes(self, y: FloatArray) -> Regression:
        """The regression of ``y`` on `response`, net of the terms of the dynamics."""
        others, regressors = self.given_slopes, self.regression.names[1 : self.k + 1]
        names, panel = [*regressors, *others.names], self.regression.panel
        rounding = [
            *panel.rounding_of(regressors) * self.speeds**2,
            *panel.rounding_of(others.names),
        ]
        panel = replace(
            panel,
            y=panel.unscaled(y),
            x=panel.unscaled(np.concatenate([self.response, others.x])),
            names=names,
            rounding=dict(zip(names, rounding, strict=True)),
        )
        role = "own" if self.by_entity else "controls"
        return replace(self.regression, panel=panel).changed(**{role: range(self.k, len(names))})


class PooledMeanGroup(LongRunFit):
    """Common long-run slopes, by maximum likelihood (Pesaran, Shin and Smith 1999)."""

    title = "Pooled mean group"

    def _levels(self, regression: Regression) -> tuple[FloatArray, FloatArray]:
        """The change (N, T) and the levels (N, 1 + k, T), net of each entity's other terms."""
        fits = regression.changed(own=range(self.k + 1, len(regression.x))).entity_fits()
        return fits.outcome(regression.y), fits.x

    @cached_property
    def _whole(self) -> tuple[FloatArray, FloatArray]:
        return self._levels(self.regression)

    @cached_property
    def peaks(self) -> Peaks:
        """The maxima that searches from several starts reach."""
        change, levels = self._whole
        likelihood = Likelihood(change, levels, total_weights(self.regression))
        gram = einsum("nat,nbt->ab", levels, levels)
        pooled = _at_one_speed(change, levels, einsum("nt,nt->n", change, change))
        static = solve(gram[1:, 1:], gram[1:, 0])
        own = np.where(np.isnan(self.own_slopes), pooled, self.own_slopes)
        candidates = own[spread_sample(change, _CANDIDATES)]
        best = candidates[np.argsort(-likelihood(candidates))[:_BEST_CANDIDATES]]
        centres = [pooled, static, np.median(own, axis=0), own.mean(axis=0)]
        return likelihood.maximise(np.concatenate([centres, best]))

    @property
    def slopes(self) -> FloatArray:
        return self.peaks.slopes[0]

    @cached_property
    def _net(self) -> Regression:
        return self._in_slopes(self.regression.y)

    @cached_property
    def information(self) -> FloatArray:
        """The expected information (k, k) of the slopes, with the dynamics concentrated out."""
        return pooled_gram(self._net.net_x / np.sqrt(self.variances)[:, None])

    @property
    def model_covariance(self) -> FloatArray:
        """The covariance if each entity's errors have one variance over their weights."""
        sizes, bread = self.regression.entity_sizes, inverse(self.information)
        if sizes is None:
            return bread
        net = self._net.net_x * np.sqrt(sizes / self.variances)[:, None]
        return bread @ pooled_gram(net) @ bread

    def _curvature(self) -> FloatArray:
        """The observed information. In a short panel it is well below the expected one.

        A slope that moves draws each entity's speed and variance after it, which flattens the
        likelihood.
        """
        resid, variances = self.dynamics.resid, self.variances
        levels = self._whole[1]
        x = levels[:, 1:]
        gap = levels[:, 0] - einsum("nkt,k->nt", x, self.slopes)
        precision = divide(1.0, einsum("nt,nt->n", gap, gap) * variances)
        with_resid = einsum("nkt,nt->nk", x, resid)
        with_gap = einsum("nkt,nt->nk", x, gap) * self.speeds[:, None]
        scores = with_resid * (self.speeds / variances)[:, None]
        moved = with_gap - with_resid
        through_speeds = (moved.T * precision) @ moved - (with_gap.T * precision) @ with_gap
        through_variances = 2 * (scores.T / total_weights(self.regression)) @ scores
        curvature = self.information - through_speeds - through_variances
        return self.information if redundant(curvature).any() else curvature

    @cached_property
    def linear(self) -> Linear:
        net, curvature = self._net.net_x, self._curvature()
        weights = np.tensordot(inverse(curvature), net / self.variances[:, None], 1)
        x = np.tensordot(curvature @ inverse(self.information), net, 1)
        return self._net.linear(weights, x, self.dynamics.resid)

    def shifts(self, windows: Sequence[Regression]) -> FloatArray:
        """The second measure is the shift of a fit with one speed for all entities.

        The first alone is noisy, and tends to be small just when the slopes are far off.
        """
        change, levels = map(np.concatenate, zip(*map(self._levels, windows), strict=True))
        counts = np.concatenate([total_weights(window) for window in windows])
        kept = ~np.concatenate([exactly_fitted(window) for window in windows])
        variances = np.tile(self.variances, len(windows))[kept]
        change, levels = change[kept], levels[kept]
        levels[:, 0] -= einsum("nkt,k->nt", levels[:, 1:], self.slopes)
        free = ~redundant(einsum("nat,nbt->ab", levels, levels))
        shifts, moving = np.zeros((2, self.k)), free[1:]
        if free[0] and moving.any():
            likelihood = Likelihood(change, levels[:, free], counts[kept])
            shifts[0, moving] = likelihood.maximise(shifts[:1, moving]).slopes[0]
            whole = _at_one_speed(*self._whole, self.variances) - self.slopes
            shifts[1, moving] = _at_one_speed(change, levels[:, free], variances) - whole[moving]
        return shifts


class MeanOfEntities(LongRunFit):
    """The mean of the entities' own long-run slopes (Pesaran and Smith 1995)."""

    title = "Mean group"

    @cached_property
    def _gap_slopes(self) -> FloatArray:
        fits = self._own.fits[0]
        return long_run(fits.slopes(fits.outcome(self.regression.y)), self.k)

    @cached_property
    def _estimate(self) -> Estimate:
        fitted = (self.response * self._gap_slopes.T[..., None]).sum(axis=0)
        regression = self._in_slopes(fitted + self.dynamics.resid)
        return fit_mean_group(regression, regression.names)

    @property
    def slopes(self) -> FloatArray:
        return self._estimate.params

    @cached_property
    def linear(self) -> Linear:
        return self._estimate.linear()

    def shifts(self, windows: Sequence[Regression]) -> FloatArray:
        """Ratios on half a series have no mean, so this is the shift of their trimmed mean."""
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.concatenate([long_run(_own_coefficients(w), self.k) for w in windows])
        whole = np.tile(self.own_slopes, (len(windows), 1))
        both = np.isfinite(slopes) & np.isfinite(whole)
        moved = [_trimmed(slopes[at, j]) - _trimmed(whole[at, j]) for j, at in enumerate(both.T)]
        return np.array([moved])

    def dynamics_shift(self, windows: Sequence[Regression]) -> FloatArray:
        others = [0, *range(self.k + 1, len(self.regression.x))]
        found = [_own_coefficients(window)[:, others] for window in windows]
        return self._mean_shift(found)


class Pooled(LongRunFit):
    """One speed and one set of coefficients for all entities: dynamic fixed effects."""

    title = "Dynamic fixed effects"
    by_entity = False

    @cached_property
    def _estimate(self) -> Estimate:
        return self.regression.fit()

    @property
    def slopes(self) -> FloatArray:
        return long_run(self._estimate.params, self.k)

    @cached_property
    def linear(self) -> Linear:
        return self._in_slopes(self.regression.y).least_squares(self._estimate.resid)

    def shifts(self, windows: Sequence[Regression]) -> FloatArray:
        moved = self._estimate.params + _pooled_shift(windows, self._estimate.resid)
        return long_run(moved[None], self.k) - self.slopes


ESTIMATORS: dict[str, type[LongRunFit]] = {
    "pmg": PooledMeanGroup,
    "mean-group": MeanOfEntities,
    "pooled": Pooled,
}


def _at_one_speed(change: FloatArray, levels: FloatArray, variances: FloatArray) -> FloatArray:
    """The long-run slopes of weighted least squares, if the entities also share their speed."""
    weighted = levels / variances[:, None, None]
    gram, cross = einsum("nat,nbt->ab", weighted, levels), einsum("nat,nt->a", weighted, change)
    return long_run(solve(gram, cross), len(gram) - 1)


def _own_coefficients(regression: Regression) -> FloatArray:
    return MeanGroup([regression.entity_fits()], regression.y).slopes_by_fit[0]


def _pooled_shift(windows: Sequence[Regression], resid: FloatArray) -> FloatArray:
    """The change of pooled coefficients, whose residuals are ``resid``; zero if unidentified."""
    fits = [window.entity_fits() for window in windows]
    gram = np.sum([each.gram.sum(axis=0) for each in fits], axis=0)
    return solve(gram, np.sum([einsum("npt,nt->p", each.x, resid) for each in fits], axis=0))


def _trimmed(values: FloatArray) -> float:
    """The mean of the middle half, or zero if there are no values."""
    quarter = len(values) // 4
    return float(np.sort(values)[quarter : len(values) - quarter].mean()) if len(values) else 0.0

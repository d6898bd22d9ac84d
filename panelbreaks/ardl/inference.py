"""Covariances that allow for the bias of a short panel, and Hausman's statistics."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelbreaks.ardl.estimators import LongRunFit, MeanOfEntities, PooledMeanGroup
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.covariance import CovarianceEstimate, auto_errors
from panelbreaks.core.covariance.named import named_covariance, spread_covariance
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.regression import Regression

#: An entity, and each of its windows where it is long enough, has this many degrees of freedom.
LEAST_DF = 2
#: Feedback counts not at all below the first t-ratio, and in full above the second.
_FEEDBACK_RAMP = (2.0, 3.0)
#: Without feedback, the slopes' bias goes with this times the squared relative bias of the speed.
#: Calibrated on simulated panels of 20 to 60 periods.
_BIAS_BY_SPEED = 16.0


@dataclass(frozen=True, eq=False)
class Inference:
    """The covariances of an estimator's long-run slopes, and of its dynamics."""

    fit: LongRunFit
    #: Whether "auto" allows for shocks that only some entities share.
    neighbours: bool = True

    @cached_property
    def _windows(self) -> tuple[list[Regression], float]:
        """Each entity's first and last periods, and what turns their shift into the bias.

        They are halves, as in the half-panel jackknife (Dhaene and Jochmans 2015), and overlap
        where a half would be too short for the entity's coefficients. A bias of b / T moves by
        b / L - b / T in a window of L periods.
        """
        regression = self.fit.regression
        mask, width = regression.mask, regression.effects.entity_rank[:, None]
        if self.fit.by_entity:
            width = width + len(regression.x)
        place, counts = mask.cumsum(axis=1), mask.sum(axis=1, keepdims=True)
        first, last = (
            np.minimum(np.maximum(half, width + LEAST_DF), counts - 1)
            for half in (counts // 2, counts - counts // 2)
        )
        parts = mask & (place <= first), mask & (place > counts - last)
        share = (first + last).sum() / (2 * counts.sum())
        return [replace(regression, part=part) for part in parts], share / (1 - share)

    @cached_property
    def biases(self) -> FloatArray:
        """Estimates (measures, k) of the long-run slopes' bias; see `LongRunFit.shifts`."""
        windows, scale = self._windows
        return scale * self.fit.shifts(windows)

    @cached_property
    def dynamics_bias(self) -> FloatArray:
        """The estimated bias of the mean speed and short-run coefficients."""
        windows, scale = self._windows
        return scale * self.fit.dynamics_shift(windows)

    @cached_property
    def feedback(self) -> float:
        """The largest t-ratio of a regressor's change on the error one or two periods before.

        The products are summed by period, so common shocks do not pass for feedback.
        """
        fit, regression = self.fit, self.fit.regression
        panel, errors = regression.panel, fit.dynamics.resid / np.sqrt(fit.variances)[:, None]
        changes = panel.scaled(derived.changes(panel, panel.x[1 : fit.k + 1])[0])
        earlier = np.array([derived.shifted(panel, errors, lag) for lag in (1, 2)])
        sums = einsum("knt,lnt->klt", regression.effects.remove_each(changes), earlier)
        ratios = divide(sums.sum(axis=2), sums.std(axis=2, ddof=1) * np.sqrt(panel.shape[1]))
        return float(np.abs(ratios).max())

    @cached_property
    def bias_shares(self) -> FloatArray:
        """The share (k,) of the half-panel estimate of the bias that "auto" allows for.

        That estimate is right for a bias of order 1/T, as under feedback. Otherwise the pooled mean
        group's bias comes from that of the speeds, and falls faster. Halving the series then
        multiplies it by 2r, where r is a regressor's variation over that within the halves.
        """
        fit = self.fit
        if not isinstance(fit, PooledMeanGroup):
            return np.ones(fit.k)
        whole, *halves = (
            np.square(each.net_x[1 : fit.k + 1]).sum(axis=(1, 2))
            for each in (fit.regression, *self._windows[0])
        )
        overstated = np.maximum(2 * divide(whole, np.sum(halves, axis=0)) - 1, 1)
        in_speed = divide(self.dynamics_bias[0], abs(fit.dynamics.params[0]))
        shares = np.minimum(_BIAS_BY_SPEED * in_speed**2 / overstated, 1)
        return shares + (1 - shares) * np.interp(self.feedback, _FEEDBACK_RAMP, (0, 1))

    def _sampling(self, linear: Linear) -> CovarianceEstimate:
        # As in CCE-MG, the spread of entities' coefficients is valid once averages are in.
        by_period = linear.own_resid is None or not self.fit.regression.terms.averages
        return auto_errors(linear, by_period=by_period, neighbours=self.neighbours).estimate

    def _with_own_variances(self, found: CovarianceEstimate) -> CovarianceEstimate:
        """With the degrees of freedom under each entity's own error variance, not one for all."""
        linear, sizes = self.fit.linear, self.fit.regression.entity_sizes
        scale = np.sqrt(self.fit.variances / (1.0 if sizes is None else sizes))[:, None]
        standardised = replace(
            linear,
            weights=linear.weights * scale,
            x=linear.x / scale,
            resid=linear.resid / scale,
            omitted=None,
        )
        units = auto_errors(standardised, by_period=False).estimate.units
        if found.units is None or units is None:
            return found
        return replace(found, units=replace(units, matrix=found.units.matrix))

    @property
    def df_resid(self) -> int:
        """The degrees of freedom of the slopes: of their mean, or of the regression."""
        fit, regression = self.fit, self.fit.regression
        if isinstance(fit, MeanOfEntities):
            counted = regression.panel.units.sums(1.0 * np.isfinite(fit.own_slopes)) > 0
            return max(int(counted.sum(axis=0).max()) - 1, 1)
        if fit.by_entity:
            return int(regression.mask.sum() - fit.given_slopes.entity_fits().ranks.sum()) - fit.k
        return regression.df_resid

    def spread(self, by_entity: FloatArray) -> FloatArray:
        """The covariance of the mean of the entities' coefficients, from their spread."""
        regression = self.fit.regression
        units = regression.panel.units
        return spread_covariance(by_entity, regression.entity_sizes, units.cluster_codes)

    def _named(self, linear: Linear, cov_type: str, lags: int) -> FloatArray:
        return named_covariance(linear, cov_type, lags, self.df_resid)

    @cached_property
    def auto(self) -> CovarianceEstimate:
        """The default covariance of the long-run slopes."""
        found, biases = self._sampling(self.fit.linear), self.biases * self.bias_shares
        if isinstance(self.fit, PooledMeanGroup):
            found = self._with_own_variances(found)
        # The bias is an estimate too, so it adds no degrees of freedom.
        return found.with_matrix(found.matrix + biases.T @ biases / len(biases))

    def covariance(self, cov_type: str, lags: int = 0) -> FloatArray:
        """The covariance (k, k) of the long-run slopes, for normal 95% intervals."""
        fit = self.fit
        if cov_type == "auto":
            return self.auto.widened()
        if cov_type == "nonparametric":
            return self.spread(fit.own_slopes)
        if cov_type == "nonrobust" and isinstance(fit, PooledMeanGroup):
            return fit.model_covariance
        return self._named(fit.linear, cov_type, lags)

    def dynamics_covariance(self, cov_type: str, lags: int = 0) -> FloatArray:
        """The covariance of the mean speed and short-run coefficients."""
        fit = self.fit
        if fit.by_entity and cov_type != "auto":
            return self.spread(fit.dynamics_by_entity)
        linear = fit.dynamics.linear()
        if cov_type == "auto":
            bias = self.dynamics_bias
            cov = self._sampling(linear).widened() + np.outer(bias, bias)
        else:
            cov = self._named(linear, cov_type, lags)
        if isinstance(fit, MeanOfEntities):  # the spread holds the error of each entity's slopes
            return cov
        gradient = np.tensordot(linear.weights, fit.response, ([1, 2], [1, 2]))
        if cov_type not in ("auto", "nonrobust"):
            weights = linear.weights - np.tensordot(gradient, fit.linear.weights, 1)
            return self._named(replace(linear, weights=weights), cov_type, lags)
        return cov + gradient @ self.covariance(cov_type, lags) @ gradient.T


def paired_covariance(group: Inference, other: Inference) -> FloatArray:
    """The covariance of the mean group's slopes less another estimator's.

    It is clustered, on the differences of the two estimators' scores. To that come the mean group's
    allowances for bias and common shocks, which are the larger by far.
    """
    gaps = group.fit.linear.scores.sum(axis=2) - other.fit.linear.scores.sum(axis=2)
    gaps = group.fit.linear.units.sums(gaps.T)
    allowances = group.auto.widened(group.df_resid) - group.spread(group.fit.own_slopes)
    return gaps.T @ gaps * len(gaps) / (len(gaps) - 1) + allowances


def classical_covariance(group: Inference, other: Inference, as_xtpmg: bool) -> FloatArray:
    """Hausman's (1978) difference of covariances, both at the efficient fit's error variance.

    Stata's ``hausman, sigmamore`` takes what xtpmg stores as ``e(sigma)`` for a standard deviation.
    It is one only for dynamic fixed effects; for the other two it is a variance.
    """
    restricted, free = (
        np.vdot(each.fit.dynamics.resid, each.fit.dynamics.resid) for each in (other, group)
    )
    nobs = group.fit.regression.mask.sum()
    if not as_xtpmg:
        scale = restricted / free
    elif other.fit.by_entity:
        scale = (restricted / free) ** 2
    else:
        scale = restricted / other.df_resid / (free / nobs) ** 2
    return scale * group.covariance("nonparametric") - other.covariance("nonrobust")

"""The location-scale model, its quantile slopes, and their covariance.

With ``y = effects + x b + (effects + x g) u``, the slopes at quantile tau are ``b + q g``, where q
is that quantile of u. Arrays are on the scale of `Regression`: times the root of the weights.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, special

from panelbreaks.core.algebra.estimators import Linear, half_masks, pooled_weights
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.covariance import CovarianceEstimate, estimate_covariance
from panelbreaks.core.regression.regression import Regression

#: A fitted scale this small, beside its mean, is zero but for rounding.
_NO_SCALE = 1e-9
#: The first-order formula for the attenuation is not trusted beyond this.
_MOST_ATTENUATION = 0.6


def weighted_quantiles(values: FloatArray, weights: FloatArray, levels: FloatArray) -> FloatArray:
    """The least of ``values`` at or below which lies each share ``levels`` of the weights."""
    order = np.argsort(values)
    running = weights[order].cumsum()
    places = np.searchsorted(running, levels * running[-1] * (1 - 1e-12))
    return values[order[places]]


def hall_sheather(levels: FloatArray, n: int) -> FloatArray:
    """The bandwidth of Hall and Sheather (1988), in probability, for 95% intervals."""
    z = special.ndtri(levels)
    shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
    return np.cbrt(special.ndtri(0.975) ** 2 * shape / n)


class LocationScale:
    """The moment estimates of a ``regression`` whose first ``k`` columns move the scale.

    Attributes
    ----------
    location : Estimate
    sizes : (N, T)
        The absolute residuals, less what the location's estimation error adds to them.
    scale_slopes : (k,)
    fitted_scale : (N, T)
    quantiles, sparsity : (levels,)
        Of the standardised residuals; the second is one over their density.
    """

    def __init__(self, regression: Regression, k: int, levels: FloatArray) -> None:
        self.regression, self.k, self.levels = regression, k, levels
        self.location, mask = regression.fit(), regression.mask
        resid, net = self.location.resid, regression.net_x[:k]
        self._root_weights = 1.0 * regression.effects.scale
        self._weights = np.square(self._root_weights)
        self._mean_weights = self._root_weights[None] / self._weights.sum()
        self._scale_weights = pooled_weights(net)
        within = regression.effects.remove(np.abs(resid))
        self.scale_slopes = np.tensordot(self._scale_weights, within, 2)
        self.fitted_scale = np.abs(resid) - within + np.tensordot(self.scale_slopes, net, 1)
        self._mean_scale = np.vdot(np.abs(resid), self._root_weights) / self._weights.sum()
        # Rounding must not decide the sign of a residual that is zero.
        above = resid >= -_NO_SCALE * self._mean_scale
        self.sizes = 2 * resid * (above - np.average(above, weights=self._weights))
        self._has_scale = mask & (np.abs(self.fitted_scale) > _NO_SCALE * self._mean_scale)
        self._standardised = resid / np.where(self._has_scale, self.fitted_scale, np.inf)
        reach = hall_sheather(levels, regression.panel.nobs)
        around = np.array([levels - reach, levels, levels + reach]).clip(0, 1)
        low, self.quantiles, high = weighted_quantiles(
            self._standardised[self._has_scale], self._weights[self._has_scale], around
        )
        self.sparsity = (high - low) / (around[2] - around[0])

    @property
    def n_nonpositive(self) -> int:
        """The rows whose fitted scale is zero or below."""
        positive = self._has_scale & (self.fitted_scale > 0)
        return int(np.count_nonzero(self.regression.mask & ~positive))

    def slopes(self, stretch: FloatArray) -> FloatArray:
        """The slopes (levels, p), with the scale slopes times ``stretch`` (k,)."""
        slopes = np.tile(self.location.params, (len(self.levels), 1))
        slopes[:, : self.k] += np.outer(self.quantiles, self.scale_slopes * stretch)
        return slopes

    @cached_property
    def scale_linear(self) -> Linear:
        """The scale slopes as weights on errors."""
        net = self.regression.net_x[: self.k]
        return self.regression.linear(self._scale_weights, net, self.sizes - self.fitted_scale)

    def attenuation(self) -> FloatArray:
        """The share (k,) by which estimating each entity's own terms shrinks the scale slopes.

        To first order it has two parts. The residuals are smaller than the errors, by as much as
        they shrink again when each half of an entity's periods gets its own terms. And those terms
        take the share (terms / periods) of the variation in scale, times the slope's design effect.
        """
        regression, resid, linear = self.regression, self.location.resid, self.scale_linear
        ranks = regression.effects.entity_rank.sum()
        halves = half_masks(regression.mask, [0, regression.mask.shape[1]])
        in_halves = sum(
            np.vdot(
                np.abs(replace(regression, part=half).effects.entity_terms().remove(resid * half)),
                self._root_weights,
            )
            for half in halves
        )
        lost = 1 - in_halves / (self._mean_scale * self._weights.sum())
        scores = linear.weights * resid
        design = divide(
            np.square(scores.sum(axis=2)).sum(axis=1), einsum("knt,knt->k", scores, scores)
        )
        return (lost + design * ranks / regression.panel.nobs).clip(0, _MOST_ATTENUATION)

    def _quantile_linear(self, j: int) -> Linear:
        """A quantile of the standardised residuals as a mean of errors."""
        root, value, panel = self._root_weights, self.quantiles[j], self.regression.panel
        # Ties that differ by rounding alone count as ties.
        below = self._standardised <= value + _NO_SCALE
        errors = (self.levels[j] - below) * self._has_scale * root * self.sparsity[j]
        errors -= (self.location.resid + value * self.scale_linear.resid) / self._mean_scale
        return Linear(self._mean_weights, root[None], errors, panel.mask, clusters=panel.clusters)

    @cached_property
    def linears(self) -> list[Linear]:
        """The location slopes, the scale slopes and each quantile, as weights on errors."""
        quantiles = map(self._quantile_linear, range(len(self.levels)))
        return [self.location.linear(), self.scale_linear, *quantiles]

    def gradient(self, stretch: FloatArray) -> FloatArray:
        """The derivative (levels p, p + k + levels) of `slopes` in the estimates of `linears`."""
        own = np.eye(len(self.location.params))
        of_scale = own[:, : self.k] * stretch
        return np.hstack(
            [
                np.tile(own, (len(self.levels), 1)),
                np.kron(self.quantiles[:, None], of_scale),
                np.kron(np.eye(len(self.levels)), (of_scale @ self.scale_slopes)[:, None]),
            ]
        )

    def influences(self) -> Linear:
        """Each row's part in the error of all estimates of `linears`, for the named covariances."""
        mask, clusters = self.regression.mask, self.regression.panel.clusters
        scores = np.concatenate([linear.weights for linear in self.linears])
        residuals = (linear.resid for linear in self.linears for _ in linear.weights)
        for layer, resid in zip(scores, residuals, strict=True):
            layer *= resid
        return Linear(scores, scores, 1.0 * mask, mask, clusters=clusters)

    def auto_covariance(self, neighbours: bool) -> CovarianceEstimate:
        """The "auto" covariance of the estimates of `linears`.

        Each keeps its own, with its degrees of freedom. The correlations between them are those of
        the influences, taken by unit and by row together.
        """
        blocks = [
            estimate_covariance(linear, neighbours=neighbours and j < 2)
            for j, linear in enumerate(self.linears)
        ]
        influences = self.influences()
        by_unit = influences.units.sums(influences.weights.sum(axis=2).T)
        gram = by_unit.T @ by_unit + pooled_gram(influences.weights)
        edges = np.cumsum([0, *(len(block.matrix) for block in blocks)])
        own = [gram[a:b, a:b] for a, b in pairwise(edges)]
        rescale = linalg.block_diag(
            *(
                block.matrix @ inverse_root(block.matrix).T @ inverse_root(raw)
                for block, raw in zip(blocks, own, strict=True)
            )
        )
        matrix = rescale @ gram @ rescale.T
        noise = np.concatenate([block.df for block in blocks]) ** -0.5
        return CovarianceEstimate(matrix, noise=matrix * np.outer(noise, noise))

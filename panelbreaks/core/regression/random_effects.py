"""Random entity effects, by feasible GLS with the variance components of Swamy and Arora (1972)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.algebra.linalg import inverse, orthonormal_rows, pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.errors import DataError, counted
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.regression import Estimate, Regression


def without_entity_effects(regression: Regression) -> Regression:
    """The pooled regression, in which one intercept or the time effects stand in for them."""
    terms = regression.terms
    return regression.changed(entity=False, constant=not terms.time) if terms.entity else regression


class WithinFit:
    """A pooled regression with entity effects added, less the regressors that they absorb.

    Attributes
    ----------
    kept : (p,)
        Which of the pooled regression's columns have a slope.
    x, weights : (kept, N, T)
        Those columns net of the effects, and what turns an outcome into their slopes.
    """

    def __init__(self, pooled: Regression) -> None:
        regression = pooled.changed(entity=True)
        self.effects, net = regression.effects, regression.net_x
        net[absorbed(regression.x, net, regression.noise().sum(axis=1))] = 0.0
        self.kept: BoolArray = ~redundant(pooled_gram(net))
        self.x = net[self.kept]
        self.df = regression.panel.nobs - self.effects.rank - len(self.x)
        if self.df < 1:
            raise DataError(
                f"The {pooled.panel.nobs:,} observations leave no residual variation within "
                "entities. More periods are needed, or fewer regressors."
            )
        self.weights, self.y = pooled_weights(self.x), self.effects.remove(regression.y)
        self.params = np.tensordot(self.weights, self.y, 2)
        self.resid = self.y - np.tensordot(self.params, self.x, 1)
        regression.check_residuals(self.resid)
        self.variance = float(np.vdot(self.resid, self.resid)) / self.df


@dataclass(frozen=True, kw_only=True)
class RandomEffectsEstimate(Estimate):
    """The estimate, whose ``resid`` holds the entity's effect too, and the fit behind it."""

    gls: "RandomEffects"


class RandomEffects:
    """Least squares on values less theta times their entity's mean. Time effects stay fixed.

    Attributes
    ----------
    effect_variance : float
        That of the entity effects; the idiosyncratic errors' is ``within.variance``.
    theta : (N,)
    x, weights : (p, N, T)
        The transformed regressors, and what turns the transformed outcome into ``params``.
    resid : (N, T)
        The residuals of the transformed regression.
    """

    def __init__(self, pooled: Regression) -> None:
        pooled.check_regressors()
        self.pooled, self.within = pooled, WithinFit(pooled)
        self.lengths = pooled.mask.sum(axis=1)
        self.effect_variance = max(self._effect_variance(), 0.0)
        self.theta = 1 - (1 + self.lengths * self.effect_variance / self.within.variance) ** -0.5
        self.x = np.array([self.transformed(column) for column in pooled.x])
        self.weights = pooled_weights(self.x)
        self.params, self.resid = np.zeros(len(self.x)), self.transformed(pooled.y)
        for _ in range(2):  # the second pass restores the digits that the normal equations lose
            step = np.tensordot(self.weights, self.resid, 2)
            self.params += step
            self.resid -= np.tensordot(step, self.x, 1)

    def means(self, values: FloatArray) -> FloatArray:
        """Each entity's mean (..., N) of ``values`` (..., N, T)."""
        return values.sum(axis=-1) / self.lengths

    def _effect_variance(self) -> float:
        """From the regression of the entities' means, weighted by their lengths as in Baltagi and
        Chang (1994)."""
        pooled, n = self.pooled, len(self.lengths)
        y, columns = pooled.y, list(self.means(pooled.x))
        if pooled.terms.time:
            shares = np.unique(pooled.mask.T / self.lengths, axis=0)
            if len(shares) > n / 2:  # the dummies' means would use up the regression
                y = y - np.tensordot(self.within.params, pooled.x[self.within.kept], 1)
                y, shares = pooled.y - self.within.effects.time_effects(y) * pooled.mask, shares[:0]
            columns = [np.ones(n), *shares, *columns]
        # The mean of a regressor that is centred by entity is rounding error.
        sizes = np.abs(pooled.x).max(axis=(1, 2))
        for column, size in zip(columns[-len(sizes) :], sizes, strict=True):
            column *= np.abs(column).max() > 1e-11 * size
        root = np.sqrt(self.lengths)
        basis = orthonormal_rows((np.array(columns) * root)[None])[0]
        rank = int(np.count_nonzero(basis.any(axis=1)))
        if rank >= n:
            raise DataError(
                f"Random effects need more entities than the {counted(rank, 'coefficient')} of "
                f"the regression of their means; the sample has {n}. Use fixed effects."
            )
        resid = self.means(y) * root
        resid -= basis @ resid @ basis
        leverage = np.square(basis).sum(axis=0)
        return float(
            (resid @ resid - (n - rank) * self.within.variance) / (self.lengths @ (1 - leverage))
        )

    def _quasi_demeaned(self, values: FloatArray) -> FloatArray:
        return values - (self.theta * self.means(values))[:, None] * self.pooled.mask

    @cached_property
    def _dummies_bread(self) -> FloatArray:
        """The inverse Gram matrix (T, T) of the quasi-demeaned period dummies."""
        mask, taken = 1.0 * self.pooled.mask, self.theta * (2 - self.theta) / self.lengths
        return inverse(np.diag(mask.sum(axis=0)) - (mask.T * taken) @ mask)

    def without_time_effects(self, values: FloatArray) -> FloatArray:
        """``values`` (N, T) less their time effects by GLS, if the model has any."""
        if not self.pooled.terms.time:
            return values
        sums = self._quasi_demeaned(self._quasi_demeaned(values)).sum(axis=0)
        return values - self._dummies_bread @ sums * self.pooled.mask

    def transformed(self, values: FloatArray) -> FloatArray:
        """``values`` (N, T) as they enter the regression."""
        return self._quasi_demeaned(self.without_time_effects(values))


def fit_random_effects(pooled: Regression) -> RandomEffectsEstimate:
    """The estimate, given the regression `without_entity_effects`."""
    gls, notes = RandomEffects(pooled), list[str]()
    resid = gls.without_time_effects(pooled.y - np.tensordot(gls.params, pooled.x, 1))
    if not gls.effect_variance:
        text = (
            "The estimated variance of the entity effects is not positive. It is set to zero, so "
            "these are the estimates of pooled OLS."
        )
        notes.append(note("no-effect-variance", text))

    def linear() -> Linear:
        found = pooled.linear(gls.weights, gls.x, gls.resid)
        # The time effects that "auto" compares with have to absorb the transformed intercept.
        scale = (1 - gls.theta)[:, None] * pooled.mask
        return replace(found, omitted=found.omitted and found.omitted.changed(scale=scale))

    return RandomEffectsEstimate(
        gls.params,
        resid,
        gls.within.y,
        pooled.df_resid,
        linear,
        notes=notes,
        gls=gls,
    )

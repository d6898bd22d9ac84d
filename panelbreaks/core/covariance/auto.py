"""The "auto" covariance: clustered by entity, plus what shared shocks visibly add.

Given the common shocks, entities are independent, so an estimate's error has two parts. The
entities' own part is found by leaving each out in turn. The part due to the shocks is the larger
of two estimates: from the scores' sums by period, and, in a model without time effects, from how
far time effects would move the slopes. Shocks that only neighbours share are a third estimate
of that part. Each counts only beyond its own sampling noise.

Few clusters call for t quantiles, with degrees of freedom that differ by part and by slope. They
are folded into the covariance, so that the normal 95% interval is the t interval.

All algebra is in coordinates where the weights are orthonormal, so it commutes with any change of
units or recombination of the regressors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.clusters import clustered, crossed
from panelbreaks.core.algebra.effects import period_scores
from panelbreaks.core.algebra.linalg import inverse_root, pooled_gram
from panelbreaks.core.arrays import CACHE_CELLS, FloatArray, IntArray, chunks, einsum, sums_by
from panelbreaks.core.covariance.axes import larger, of_eigenvalues, t_factor
from panelbreaks.core.covariance.named import Linear
from panelbreaks.core.covariance.neighbours import with_neighbours
from panelbreaks.core.covariance.shift import time_effects_shift

#: With fewer entities than this, and over twice as many periods, time has more to say than they.
FEWEST_CLUSTERS = 6
#: Below this leverage an entity needs no matrix of its own: that is over 500 degrees of freedom.
_LOW_LEVERAGE = 0.002
#: More cosines than this would narrow an interval by under 1%.
_MOST_COSINES = 150
#: The sums by period count beyond this many of their standard errors under independence.
#: Calibrated on random designs and placebos, against the width under independent errors.
_NOISE_MARGIN = 1.5
#: Under feedback each period's scores have a mean, though those means sum to nothing. They add
#: up to this times N / T^3 to the variance of the sums. Calibrated on first-order autoregressions.
_FEEDBACK_PATTERN = 50.0


@dataclass(frozen=True)
class AutoErrors:
    """The covariance, and what it is made of.

    Attributes
    ----------
    cov : (p, p)
    sampling : (p, p)
        ``cov`` without the square of any bias that is left.
    clustered, own, regional : (p, p)
        The usual clustered covariance; the units' own part; and that with what neighbours add.
    changes : (units, p) or None
        How far each unit moves the estimate. None if there are too few to rest on them.
    by_entity : bool
        Whether the units are the entities, and not clusters of them.
    """

    cov: FloatArray
    sampling: FloatArray
    clustered: FloatArray
    own: FloatArray
    regional: FloatArray
    changes: FloatArray | None = None
    by_entity: bool = True


def auto_covariance(
    linear: Linear, *, by_period: bool = True, df: float = np.inf, neighbours: bool = False
) -> FloatArray:
    """The covariance of `auto_errors`."""
    return auto_errors(linear, by_period=by_period, df=df, neighbours=neighbours).cov


def auto_errors(
    linear: Linear, *, by_period: bool = True, df: float = np.inf, neighbours: bool = False
) -> AutoErrors:
    """The covariance, for intervals from the t law with ``df`` degrees of freedom.

    ``by_period=False`` leaves out the part from the scores' sums by period. ``neighbours`` adds
    that of entities which are alike, unless the user's clusters hold the entities.
    """
    frame, bias = _Frame(linear), 0.0 if linear.bias is None else np.outer(linear.bias, linear.bias)
    n, periods = frame.n_units, linear.mask.shape[1]
    if by_period and n < FEWEST_CLUSTERS and periods > 2 * n and np.isinf(df):
        observed, _, widen = frame.period_part()
        cells = frame.root @ pooled_gram(linear.scores) @ frame.root.T
        cov = frame.restore(larger(cells, widen @ observed @ widen))
        return AutoErrors(cov + bias, cov, cov, cov, cov)
    scores = frame.by_unit(einsum("pnt,nt->np", linear.weights, linear.resid)) @ frame.root.T
    own, changes = frame.entity_part(scores, df)
    shared, regional = _shocks_part(frame, scores, own, by_period), own
    if neighbours and frame.units is None and n >= FEWEST_CLUSTERS:
        regional = with_neighbours(linear, frame.root, own, frame.effective_units)
        shared = shared if regional is own else larger(shared, regional - own)
    sampling, usual, own, regional = map(
        frame.restore, (own + shared, scores.T @ scores, own, regional)
    )
    changes, by_entity = changes @ frame.back.T, frame.units is None
    return AutoErrors(sampling + bias, sampling, usual, own, regional, changes, by_entity)


def _shocks_part(
    frame: "_Frame", scores: FloatArray, own: FloatArray, by_period: bool
) -> FloatArray:
    """What common shocks, and the user's clusters that cut across the units, add to ``own``."""
    linear, common = frame.linear, np.zeros_like(own)
    periods = linear.mask.shape[1]
    if by_period and periods > 2:
        observed, noise, widen = frame.period_part()
        margin = of_eigenvalues(
            noise, lambda v: np.sqrt(1 + _NOISE_MARGIN * np.sqrt(2 * len(own) * v))
        )
        expected = margin @ own @ margin
        if linear.feedback:
            expected *= 1 + _FEEDBACK_PATTERN * frame.n_units / periods**3
        common = widen @ (larger(observed, expected) - expected) @ widen
    if linear.omitted is not None:
        shift = time_effects_shift(linear, frame.root, frame.back, scores, own)
        common = larger(common, np.outer(shift, shift))
    if linear.clusters is not None:
        for way in linear.clusters.crossing:
            common = larger(common, frame.crossing_part(linear.clusters.ways[way]))
    return common


class _Frame:
    """A `Linear` in coordinates ``root @ params``, in which its weights are orthonormal."""

    def __init__(self, linear: Linear) -> None:
        self.linear = linear
        gram = pooled_gram(linear.weights)
        self.root = inverse_root(gram)
        self.back = gram @ self.root.T
        self.units = linear.clusters.units if linear.clusters else None
        self.n_units = len(linear.mask) if self.units is None else int(self.units.max()) + 1

    def by_unit(self, values: FloatArray) -> FloatArray:
        """The entities' ``values`` (N, ...), summed within any clusters that hold them whole."""
        return values if self.units is None else sums_by(self.units, values)

    def crossing_part(self, codes: IntArray) -> FloatArray:
        """What clusters that cut across the units add: the products of different units' scores."""
        scores = self.linear.weights * self.linear.resid
        units = np.arange(len(codes)) if self.units is None else self.units
        between = clustered(scores, codes) - clustered(scores, crossed(codes, units[:, None]))
        count = max(int(codes.max()) + 1, 2)  # a short regime may lie within one cluster
        widen = count / (count - 1) * t_factor(count - 1) ** 2
        return of_eigenvalues(self.root @ between @ self.root.T, lambda values: values * widen)

    def restore(self, cov: FloatArray) -> FloatArray:
        """A covariance in the units of the parameters."""
        return self.back @ cov @ self.back.T

    @cached_property
    def _shares(self) -> FloatArray:
        """Each unit's leverage, summed over the coefficients."""
        return self.by_unit(einsum("pnt,pnt->n", self.linear.weights, self.linear.x))

    @property
    def effective_units(self) -> float:
        """How many units of equal leverage would have the same sum of squared leverages."""
        return min(self.n_units, len(self.root) ** 2 / float(self._shares @ self._shares))

    def entity_part(self, scores: FloatArray, df: float) -> tuple[FloatArray, FloatArray]:
        """The leave-one-entity-out covariance (CR3), widened for the effective number of entities;
        and the changes (units, p) behind it.

        That number is one over the sum of squared leverages (Carter, Schnepel and Steigerwald
        2017): about the number of treated entities for a rare policy, and N for a mean group.
        Leaving out a unit that has most of the leverage overstates its part already, so that part
        is not widened.
        """
        (n, p), share = scores.shape, self._shares
        changes, squares = scores / (1 - share.clip(max=0.5)[:, None] / p), np.zeros((p, p))
        dominant = np.zeros_like(changes)
        heavy = np.flatnonzero(share > _LOW_LEVERAGE)
        for part in chunks(len(heavy), p * max(p, self.linear.mask.shape[1])):
            some = heavy[part]
            leverage = self.root @ self._leverage(some) @ self.back
            # The ridge is for an entity that alone identifies a slope, where its score is zero.
            rest = (1 + 1e-9) * np.eye(p) - leverage
            changes[some] = np.linalg.solve(rest, scores[some, :, None])[..., 0]
            squares += (leverage @ leverage).sum(axis=0)
            for unit, own in zip(some[share[some] > 0.5], leverage[share[some] > 0.5], strict=True):
                dominant[unit] = of_eigenvalues(own, lambda v: 1.0 * (v > 0.5)) @ changes[unit]

        def factor(values: FloatArray) -> FloatArray:
            effective = np.maximum(1 / values.clip(1e-9) - 1, 1)
            return np.maximum(t_factor(effective) / t_factor(df), 1)

        widened = (changes - dominant) @ of_eigenvalues(squares, factor) + dominant
        return widened.T @ widened * (n - 1) / n, changes

    def _leverage(self, some: IntArray) -> FloatArray:
        """The products (units, p, p) of some units' weights and regressors."""
        weights, x = self.linear.weights, self.linear.x
        if self.units is None:
            return weights[:, some].swapaxes(0, 1) @ x[:, some].transpose(1, 2, 0)
        total = np.zeros((len(some), len(x), len(x)))
        members = np.flatnonzero(np.isin(self.units, some))
        for part in chunks(len(members), len(x) * max(len(x), x.shape[2]), CACHE_CELLS):
            rows = members[part]
            products = weights[:, rows].swapaxes(0, 1) @ x[:, rows].transpose(1, 2, 0)
            np.add.at(total, np.searchsorted(some, self.units[rows]), products)
        return total

    def period_part(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The long-run covariance of the sums by period; one over its degrees of freedom; and
        the factor that widens it for them.

        This is the equal-weighted cosine estimator (Lazarus, Lewis, Stock and Watson 2018), divided
        by the share of it that fitting the slopes leaves, which is small for a short regime.
        """
        linear = self.linear
        resid = linear.resid if linear.own_resid is None else linear.own_resid
        scores = period_scores(linear.weights, resid) @ self.root.T
        periods, p = scores.shape
        leverage = np.stack([period_scores(linear.weights, column) for column in linear.x], -1)
        leverage = self.root @ leverage @ self.back
        leverage = (leverage + leverage.swapaxes(1, 2)) / 2
        count = _cosine_count(scores)
        order = np.arange(1, count + 1)
        cosines = np.sqrt(2) * np.cos(np.pi * np.outer(order, np.arange(periods) + 0.5) / periods)
        waves, fitted = cosines @ scores, np.tensordot(cosines, leverage, 1)
        fitted = fitted @ fitted
        left = np.tensordot(np.square(cosines).mean(axis=0), leverage, 1) - fitted.mean(axis=0)
        unbias = of_eigenvalues(left, lambda v: v.clip(0.2) ** -0.5)
        noise = (np.eye(p) + np.tensordot(1 - order / count, fitted, 1)) / count
        widen = of_eigenvalues(noise, lambda v: t_factor(np.maximum(1 / v, 2)))
        return unbias @ (waves.T @ waves / count) @ unbias, noise, widen


def _cosine_count(scores: FloatArray) -> int:
    """As many cosines as keep an AR(1)'s mean spectrum within 8% of its value at zero.

    Near zero that spectrum is ``1 / (1 + rho w^2 / (1 - rho)^2)``, and cosine j is at
    ``w = pi j / T``. The autocorrelation is the scores' own, corrected for its bias.
    """
    periods = len(scores)
    rho = np.vdot(scores[1:], scores[:-1]) / max(float(np.vdot(scores, scores)), 1e-300)
    rho = np.clip(rho + (1 + 3 * rho) / periods, 0.1, 0.99)
    count = round(0.17 * periods * (1 - rho) / np.sqrt(rho))
    return min(max(count, 3), periods - 1, _MOST_COSINES)

"""A Moulton factor for entities that share both their regressors and their errors.

If scores are correlated across entities as the product of the weights' and the errors'
correlations, clustering by entity understates the variance by the factor (after Moulton 1990)

    sum_ij (w_i'w_j)(u_i'u_j) / sum_i (w_i'w_i)(u_i'u_i).

The numerator is the squared norm of W'U, whose entries pair each wave of the weights with each
wave of the errors, so nobody has to say who the neighbours are. Pairs of equal frequency are left
out: omitted lags, feedback and slope heterogeneity fill those even when the entities are
independent.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import period_gram
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.algebra.linalg import pooled_gram
from panelbreaks.core.arrays import (
    FloatArray,
    IntArray,
    divide,
    einsum,
    spread_sample,
)
from panelbreaks.core.covariance.axes import larger

#: Fewer periods than this leave no two frequencies.
_FEWEST_PERIODS = 5
#: More frequencies than this would add time but little precision.
_MOST_FREQUENCIES = 12
#: This many entities give an autocorrelation as well as a filter needs.
_MOST_ENTITIES_TO_FILTER = 500
#: A factor starts to count this many standard errors above one, and counts in full at twice that.
#: Calibrated on regional and spatial designs, against the width under independence.
_MARGIN = 1.25
#: With 1 the waves count as in the variance, but the slowest, which counts most, is short of pairs.
#: Calibrated on regional shocks that are more persistent than the entities' own.
_SLOW_EXPONENT = 1.5
#: Under feedback the sample's two ends add up to this times N / T^2 to the factor. An
#: approximation for first-order autoregressions, and checked on them.
_FEEDBACK_ENDS = 4.0


def with_neighbours(
    linear: Linear, root: FloatArray, own: FloatArray, n: float
) -> tuple[FloatArray, FloatArray]:
    """The covariance ``own``, in coordinates ``root @ params``, widened for neighbours; and what
    that adds to the covariance over its degrees of freedom.

    ``n`` is the effective number of entities. The factor is measured twice: on prewhitened series,
    which is the more precise, and with each wave weighted by its share in the variance, which sees
    shared shocks that are more persistent than the rest.
    """
    periods, added = linear.mask.shape[1], np.zeros_like(own)
    if periods < _FEWEST_PERIODS:
        return own, added
    basis, frequency = _waves(periods - 1)
    roots = _autocorrelations(linear, root)
    weights, errors, local = _on_waves(linear, root, [_filtered(basis, rho) for rho in roots])
    if np.vdot(weights, weights) < 1e-16:  # the weights are constant in time, or common to all
        return own, added
    gains = 1 + roots**2 - 2 * roots * np.cos(2 * np.pi * frequency / (periods - 1))[:, None]
    by_wave = period_gram(weights)
    spectra = einsum("nk,nk->k", errors, errors), einsum("kpp->k", by_wave)
    apart, in_variance = frequency[:, None] != frequency, np.outer(*spectra / gains.prod(axis=1))
    products, widened = weights.swapaxes(1, 2) @ errors, own
    floor = 1 + linear.feedback * _FEEDBACK_ENDS * len(errors) / periods**2
    for pairs in (1.0 * apart, apart * in_variance**_SLOW_EXPONENT):
        alone = pooled_gram(weights * np.sqrt(np.square(errors) @ pairs.T))
        axes, factors = _factors(pooled_gram(products * np.sqrt(pairs)), alone)
        # The noise is costly to measure, and most factors fall short even of its lower bound.
        power = einsum("kpr,pr->rk", by_wave @ axes, axes)
        least = divide(
            np.square(power) @ np.square(pairs) @ np.square(spectra[0]),
            np.square(power @ pairs @ spectra[0]),
        )
        if (_beyond_noise(factors / floor, least) == 1).all():
            continue
        noise = _noise(np.tensordot(axes.T, weights, 1), errors, pairs).clip(least)
        share = einsum("pa,pq,qa->a", axes, local, axes) / np.square(axes).sum(axis=0)
        factors = 1 + share.clip(0, 1) * (_beyond_noise(factors / floor, noise) - 1)
        if (factors > 1).any():
            unbiased, more_noise = _fewer_clusters(factors, noise, n)
            stretch = np.eye(len(own)) + (alone @ axes * (np.sqrt(unbiased) - 1)) @ axes.T
            widened = larger(widened, stretch @ own @ stretch.T)
            stretch = (alone @ axes * np.sqrt(unbiased * more_noise)) @ axes.T
            added = larger(added, stretch @ own @ stretch.T)
    return widened, added


def _waves(periods: int) -> tuple[FloatArray, IntArray]:
    """Orthonormal sines and cosines (T, K), and the frequency of each.

    A long sample has all of the lowest frequencies, and ever fewer of the higher ones.
    """
    count = min(periods // 2, _MOST_FREQUENCIES)
    skipped = np.geomspace(1, periods // 2 - count + 1, count).round().astype(int)
    frequency = (np.arange(count) + skipped).repeat(2)
    angles = 2 * np.pi * np.outer(np.arange(periods), frequency) / periods
    basis = np.cos(angles - np.pi / 2 * (np.arange(2 * count) % 2))
    length = np.linalg.norm(basis, axis=0)
    there = length > 0.5  # the highest frequency of an even sample has no sine
    return basis[:, there] / length[there], frequency[there]


def _autocorrelations(linear: Linear, root: FloatArray) -> FloatArray:
    """Those (2,) of the weights and of the errors, each pooled over the entities."""
    resid, some = linear.resid, spread_sample(linear.resid, _MOST_ENTITIES_TO_FILTER)
    series = np.tensordot(root, linear.weights[:, some], 1), resid[some]
    found = np.array([np.vdot(each[..., 1:], each[..., :-1]) for each in series])
    found = divide(found, np.array([np.vdot(each, each) for each in series]))
    return (found + (1 + 4 * found) / resid.shape[1]).clip(0, 1)  # with its bias


def _filtered(basis: FloatArray, rho: float) -> FloatArray:
    """What turns a series (T,) into the waves ``basis`` (T - 1, K) of its quasi-differences."""
    return np.pad(basis, ((1, 0), (0, 0))) - rho * np.pad(basis, ((0, 1), (0, 0)))


def _on_waves(
    linear: Linear, root: FloatArray, bases: list[FloatArray]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The weights (p, N, K) and the errors (N, K) on the waves, and the weights' Gram matrix.

    Each period's means are taken out, since what all entities share is counted elsewhere.
    """
    columns, local = [*linear.weights, linear.resid], np.eye(len(root))
    bases = [bases[0]] * len(root) + [bases[1]]
    waves = np.empty((len(columns), len(linear.resid), bases[0].shape[1]))
    for column, basis, out in zip(columns, bases, waves, strict=True):
        np.matmul(column, basis, out=out)
    if linear.omitted is not None:
        scale = linear.omitted.scale
        means, mass = period_means(columns, scale)
        # Where every cell counts alike, one row stands for all.
        rows = 1.0 * (scale[:1] if scale.dtype == bool and scale.all() else scale)
        for mean, basis, out in zip(means, bases, waves, strict=True):
            out -= rows @ (mean[:, None] * basis)
        common = root @ means[:-1]
        local -= (common * mass) @ common.T
    return np.tensordot(root, waves[:-1], 1), waves[-1], local


def period_means(columns: Iterable[FloatArray], scale: Any) -> tuple[FloatArray, FloatArray]:
    """Each column's (N, T) mean in each period, and the periods' weights, on a ``scale``."""
    if scale.dtype == bool:
        sums, mass = [column.sum(axis=0) for column in columns], scale.sum(axis=0)
    else:
        sums = [einsum("nt,nt->t", column, scale) for column in columns]
        mass = einsum("nt,nt->t", scale, scale)
    return divide(np.array(sums), mass), mass


def _factors(together: FloatArray, alone: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The axes (p, r) on which ``alone`` is the identity and ``together`` is diagonal, and that
    diagonal. Directions that have no weight left are dropped."""
    values, vectors = np.linalg.eigh(alone)
    kept = values > 1e-12 * values[-1]
    axes = vectors[:, kept] / np.sqrt(values[kept])
    factors, turn = np.linalg.eigh(axes.T @ together @ axes)
    return axes @ turn, factors


def _noise(weights: FloatArray, errors: FloatArray, pairs: FloatArray) -> FloatArray:
    """One over the degrees of freedom (r,) of each axis's factor, if the entities are independent.

    Half the numerator's variance is a sum of the waves' squared covariances, which are estimated
    without bias from pairs of different entities.
    """

    def moments(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        gram, squares = values.swapaxes(-1, -2) @ values, np.square(values)
        variances, diagonal = einsum("...kk->...k", gram), np.eye(len(pairs), dtype=bool)
        own = np.where(diagonal, 0.0, squares.swapaxes(-1, -2) @ squares)
        return variances, np.square(gram) - own

    (power, of_weights), (spectrum, of_errors) = moments(weights), moments(errors)
    variance = einsum("rkl,kl->r", of_weights, pairs @ of_errors @ pairs.T)
    return divide(variance, np.square(power @ pairs @ spectrum))


def _beyond_noise(factors: FloatArray, noise: FloatArray) -> FloatArray:
    """What counts of each factor, given one over its degrees of freedom.

    The root of such a chi-square ratio is nearly normal. A factor counts by itself if it stands out
    as the largest of so many would not by chance. The others count together, by their mean.
    """

    def counted(values: FloatArray, noise: FloatArray, head_start: float) -> FloatArray:
        distance = divide(np.sqrt(values.clip(1)) - 1, np.sqrt(noise / 2)) - head_start
        return (distance / _MARGIN - 1).clip(0, 1)

    alone = counted(factors, noise, np.sqrt(2 * len(factors) - 1) - 1)
    rest, found = 1 - alone, 1 + alone * (factors - 1)
    if len(factors) == 1 or not rest.any():
        return found
    mean = np.array([rest @ factors / rest.sum()])
    together = counted(mean, np.array([rest @ noise / rest.sum() ** 2]), 0.0)
    return found + rest * together * (mean - 1)


def _fewer_clusters(
    factors: FloatArray, noise: FloatArray, n: float
) -> tuple[FloatArray, FloatArray]:
    """The factors for ``n / factor`` clusters in place of ``n``, whose scores sum to zero; and
    what having so few adds to one over the degrees of freedom."""
    df = max(n - 1, 2.0)
    whole = (factors / df + noise * (1 - 1 / factors)).clip(max=1 / min(df, 3))
    unbiased = factors * df / (df + 1 - factors).clip(df / 2)
    return unbiased, (whole - 1 / (df * unbiased)).clip(0)

"""The named covariances of a linear estimator, with no small-sample factors (R's HC0 forms)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from panelbreaks.core import options
from panelbreaks.core.algebra.clusters import Clusters
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.algebra.linalg import pooled_gram
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide, einsum, sums_by
from panelbreaks.core.errors import OptionError

#: Each ``cov_type``, and what it allows for in the words of a summary.
COV_TYPES = {
    "auto": "robust to serial correlation, common shocks and heteroskedasticity",
    "nonrobust": "for independent errors of equal variance",
    "HC": "robust to heteroskedasticity only",
    "HAC": "robust to serial correlation within entities (Newey-West)",
    "cluster": "clustered by entity",
    "cluster-time": "clustered by period",
    "twoway": "clustered by entity and by period",
    "driscoll-kraay": "of Driscoll and Kraay",
    "nonparametric": "from the spread of the entities' slopes",
    "CRV1": "clustered by entity (CRV1)",
    "CRV3": "clustered by entity, from the jackknife (CRV3)",
    "HC1": "robust to heteroskedasticity only (HC1)",
    "HC2": "robust to heteroskedasticity only (HC2)",
    "HC3": "robust to heteroskedasticity only (HC3)",
    "PCSE": "panel-corrected (Beck-Katz)",
}
WITH_LAGS = ("HAC", "driscoll-kraay")
#: Up to about here one matrix product forms moving sums faster than running totals do.
_MOST_PERIODS_BY_PRODUCT = 200


def newey_west_lags(periods: Any) -> Any:
    """Newey and West's (1994) rule of thumb, for one length or an array of them."""
    return np.floor(4 * (periods / 100) ** (2 / 9)).astype(int)[()]


def bartlett_lags(cov_type: str, bandwidth: Any, periods: int) -> int:
    """The lags that ``bandwidth`` asks for; by default Newey and West's (1994) rule."""
    if bandwidth is None:
        return int(newey_west_lags(periods))
    if cov_type not in WITH_LAGS:
        raise OptionError("bandwidth applies only to cov_type='HAC' and 'driscoll-kraay'.")
    if options.whole_number("bandwidth", bandwidth) >= periods:
        raise OptionError(f"bandwidth must be less than the {periods} periods.")
    return int(bandwidth)


def describe(
    cov_type: str,
    lags: int | None,
    clusters: Mapping[str, int] | None = None,
    neighbours: bool = False,
) -> str:
    """What the standard errors allow for; ``clusters`` counts those of each named way."""
    words = COV_TYPES.get(cov_type, f"from the {cov_type}")
    if cov_type == "auto" and neighbours:
        words = words.replace("common shocks", "common or regional shocks")
    if clusters:
        ways = " and by ".join(f"{name} ({count:,})" for name, count in clusters.items())
        if cov_type == "auto":
            return f"clustered by {ways}, and {words}"
        if cov_type == "nonparametric":
            return f"{words}, summed within the clusters that hold them"
        words = words.replace("by entity", f"by {ways}")
    return f"{words}, bandwidth {lags}" if cov_type in WITH_LAGS and lags is not None else words


def meat(
    cov_type: str, scores: FloatArray, lags: int, clusters: Clusters | None = None
) -> FloatArray:
    """The covariance (p, p) of the sum of ``scores`` (p, N, T)."""
    if clusters is not None and cov_type == "twoway" and len(clusters.ways) == 1:
        periods = np.broadcast_to(np.arange(scores.shape[2]), scores.shape[1:])
        clusters = replace(clusters, ways=(*clusters.ways, periods))
    if clusters is not None and cov_type in ("cluster", "twoway"):
        return clusters.meat(scores)
    if cov_type == "twoway":
        one_way = meat("cluster", scores, 0) + meat("cluster-time", scores, 0)
        return one_way - meat("HC", scores, 0)
    if cov_type == "cluster":
        scores = scores.sum(axis=2, keepdims=True)
    elif cov_type in ("cluster-time", "driscoll-kraay"):
        scores = scores.sum(axis=1, keepdims=True)
    if cov_type in ("HC", "cluster", "cluster-time"):
        return pooled_gram(scores)
    if cov_type not in WITH_LAGS:
        raise OptionError(f"cov_type={cov_type!r} does not apply to this result.")
    # Bartlett's weights are the overlaps of moving sums.
    width, total = lags + 1, np.zeros((len(scores), len(scores)))
    for part in chunks(scores.shape[1], len(scores) * scores.shape[2]):
        total += pooled_gram(moving_sums(scores[:, part], width))
    return total / width


def moving_sums(values: FloatArray, width: int) -> FloatArray:
    """The sums (..., T + width - 1) of every run of ``width`` periods that touches the sample."""
    periods = values.shape[-1]
    if periods <= _MOST_PERIODS_BY_PRODUCT:
        sums = values.reshape(-1, periods) @ _band(periods, width)
        return sums.reshape(*values.shape[:-1], periods + width - 1)
    running = np.pad(values, ((0, 0), (0, 0), (width, width - 1))).cumsum(axis=2)
    return running[..., width:] - running[..., :-width]


@lru_cache(maxsize=8)
def _band(periods: int, width: int) -> FloatArray:
    offsets = np.arange(periods + width - 1) - np.arange(periods)[:, None]
    return 1.0 * ((offsets >= 0) & (offsets < width))


def named_covariance(linear: Linear, cov_type: str, lags: int, df: int) -> FloatArray:
    """The covariance of any kind that needs only weights and residuals."""
    if cov_type == "nonrobust":
        return pooled_gram(linear.weights) * (np.vdot(linear.resid, linear.resid) / df)
    return meat(cov_type, linear.scores, lags, linear.clusters)


def weighted_mean(slopes: FloatArray, sizes: FloatArray | None) -> FloatArray:
    """The column means of ``slopes`` (N, p), without NaN, and weighted by ``sizes``."""
    return np.nansum(slopes * _shares(slopes, sizes), axis=0)


def _shares(slopes: FloatArray, sizes: FloatArray | None) -> FloatArray:
    shares = np.isfinite(slopes) * (1.0 if sizes is None else sizes[:, None])
    return shares / shares.sum(axis=0)


def spread_covariance(
    slopes: FloatArray, sizes: FloatArray | None = None, units: IntArray | None = None
) -> FloatArray:
    """The covariance of the `weighted_mean`; ``units`` (N,) are clusters of entities."""
    shares: FloatArray = _shares(slopes, sizes)
    gaps: FloatArray = np.nan_to_num(slopes - weighted_mean(slopes, sizes)) * shares
    if units is not None:
        gaps, shares = sums_by(units, gaps), sums_by(units, shares)
    gaps = divide(gaps, np.sqrt((1 - np.square(shares).sum(axis=0)).clip(0)))
    return gaps.T @ gaps


def influence_covariance(linear: Linear, resid: FloatArray) -> FloatArray:
    """The covariance from how far the ``resid`` of each entity, or cluster, move the estimate."""
    influences = linear.units.sums(einsum("pnt,nt->np", linear.weights, resid))
    return influences.T @ influences * len(influences) / (len(influences) - 1)


def pooled_spread_covariance(
    linear: Linear, slopes: FloatArray, sizes: FloatArray | None = None
) -> FloatArray:
    """Pesaran's (2006) covariance (69) of a pooled estimate, from the entities' ``slopes``."""
    gaps = np.nan_to_num(slopes - weighted_mean(slopes, sizes))
    return influence_covariance(linear, einsum("pnt,np->nt", linear.x, gaps))


def ar1_variance(weights: FloatArray, rho: FloatArray | float, positions: IntArray) -> FloatArray:
    """The variance of ``sum_t weights_t u_t`` over the last axis, for a unit-variance AR(1)."""
    series = np.ascontiguousarray(np.moveaxis(weights, -1, 0))
    total, earlier = np.square(series[0]), np.zeros(series.shape[1:])
    for t, step in enumerate(np.diff(positions).tolist(), 1):
        earlier = (earlier + series[t - 1]) * (rho if step == 1 else rho**step)
        total = total + series[t] * (series[t] + 2 * earlier)
    return total

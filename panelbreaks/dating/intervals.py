"""Confidence intervals for the dates (Bai 1997), with each regime's own variance."""

import numpy as np

from panelbreaks.core.algebra.clusters import Clusters
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.covariance import auto_covariance
from panelbreaks.core.covariance.named import Linear, meat
from panelbreaks.dating.covariance import Covariance
from panelbreaks.dating.design import RegimeFit
from panelbreaks.distributions.argmax import error_quantile

#: The squared t ratio up to which the search over dates can make a break out of noise: about the
#: 5% value of supF with one restriction.
_SELECTION = 9.0


def date_moments(fit: RegimeFit, covariance: Covariance) -> FloatArray:
    """The drift and the variance per period, before and after each break: (breaks, 2, 2)."""
    mask, cov_type = fit.design.mask, covariance.kind
    edges = [0, *fit.cuts, mask.shape[1]]
    out = np.empty((len(fit.cuts), 2, 2))
    for j, jump in enumerate(fit.jumps()):
        excess = np.ones(2)
        for side in (0, 1):
            span = slice(edges[j + side], edges[j + side + 1])
            size, resid = jump[:, span], fit.resid[:, span]
            clusters = covariance.clusters and covariance.clusters.during(span)
            drift = np.square(size).sum()
            variance = drift * np.square(resid).sum() / mask[:, span].sum()
            if cov_type == "auto" and variance > 0:
                excess[side] = _auto_variance(size, resid, mask[:, span], clusters) / variance
            elif cov_type not in ("auto", "nonrobust"):
                variance = meat(cov_type, (size * resid)[None], covariance.lags, clusters).item()
            out[j, side] = np.array([drift, variance]) / size.shape[1]
        if cov_type == "auto":  # one regime is short for a long-run variance: each backs the other
            out[j, :, 1] *= np.maximum(excess, max(1, excess.mean()))
            out[j, :, 1] *= _overstatement(fit, out[j], np.diff(edges[j : j + 3]))
    return out


def _auto_variance(
    size: FloatArray, resid: FloatArray, mask: BoolArray, clusters: Clusters | None
) -> float:
    """The variance of half of what misplacing a regime's periods adds to the sum of squares.

    That is the score, plus half of the drift's own variation, which counts when a regressor moves
    for all entities at once. One series without evident autocorrelation keeps Bai's interval.
    """
    by_period, scores = np.square(size).sum(axis=0), (size * resid).sum(axis=0)
    drift, variance = by_period.sum(), scores @ scores
    if len(size) > 1 or scores[1:] @ scores[:-1] > 2 * variance / np.sqrt(len(scores)):
        linear = Linear(size[None] / drift, size[None], resid, mask, clusters=clusters)
        variance = auto_covariance(linear).item() * drift**2
    return float(variance + np.square(by_period - by_period.mean()).sum() / 4)


def _overstatement(fit: RegimeFit, moments: FloatArray, lengths: IntArray) -> float:
    """The estimated break's square over a cautious value of it, which may be nearly zero.

    An interval's length goes with one over the square, and least squares picks the date where the
    break looks largest. That matters for a weak break and fades fast for a strong one.
    """
    drift, variance = moments.T
    if drift.min() <= 0:
        return 1.0
    noise = (_SELECTION * (variance / drift**2 / lengths).sum()) ** 2
    if fit.design.own_breaks:  # each further effect that breaks adds its own noise to the square
        effects = max(fit.design.effects.rank - 1, 0)
        noise += effects * fit.ssr / fit.df * (1 / drift / lengths).sum()
    return 1 / max(1 - noise, 1e-6)


def date_reach(moments: FloatArray, alpha: float) -> FloatArray:
    """How many periods each interval extends before and after its date: (breaks, 2).

    An estimate that strays into the later regime puts the true date before it, so each side
    takes the opposite regime's quantile.
    """
    reach = [
        [error_quantile(alpha / 2, *after, *before), error_quantile(alpha / 2, *before, *after)]
        for before, after in moments
    ]
    return np.ceil(np.reshape(reach, (-1, 2)))

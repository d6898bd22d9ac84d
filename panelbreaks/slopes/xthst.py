"""What Stata's xthst 1.3 and 1.4 compute with Bartlett's kernel or prewhitening.

These steps are not the textbook's, and serve only to compare numbers. Twice the program hands a
matrix that is not symmetric to a routine for symmetric ones. What that routine then does is not
documented; `as_stata_inverts` is the reading that comes closest to logged results.
"""

import numpy as np

from panelbreaks.core.algebra.linalg import COLLINEAR, inverse
from panelbreaks.core.arrays import FloatArray, divide
from panelbreaks.core.covariance.named import newey_west_lags


def as_stata_inverts(matrices: FloatArray) -> FloatArray:
    """The upper triangles (..., k, k) mirrored, and zero in the columns that a sweep drops.

    The sweep takes the column with most of its diagonal left, until none has any.
    """
    k = matrices.shape[-1]
    mirrored = np.triu(matrices) + np.triu(matrices, 1).swapaxes(-1, -2)
    work = mirrored.reshape(-1, k, k).copy()
    each, start = np.arange(len(work)), np.diagonal(work, axis1=1, axis2=2).copy()
    kept = np.zeros(start.shape, dtype=bool)
    for _ in range(k):
        left = divide(np.diagonal(work, axis1=1, axis2=2), start) * ~kept
        best = left.argmax(axis=1)
        usable = left[each, best] > COLLINEAR
        kept[each, best] |= usable
        row = work[each, best] * usable[:, None]
        work -= row[:, :, None] * divide(row, row[each, best][:, None])[:, None]
    return mirrored * (kept[:, :, None] & kept[:, None]).reshape(mirrored.shape)


def prewhitening(now: FloatArray, before: FloatArray, cap: float) -> tuple[FloatArray, FloatArray]:
    """The VAR(1) residuals of scores (..., k, T) and the matrix that recolours them.

    The scores keep their units, and the VAR is rebuilt as U S V where U S V' is meant.
    """
    transition = inverse(before @ before.swapaxes(-1, -2)) @ before @ now.swapaxes(-1, -2)
    left, singular, right = np.linalg.svd(transition)
    transition = left * np.minimum(singular, cap)[..., None, :] @ right.swapaxes(-1, -2)
    recolour = inverse(as_stata_inverts(np.eye(now.shape[-2]) - transition))
    return now - transition.swapaxes(-1, -2) @ before, recolour


def _autocovariance(scores: FloatArray, lag: int) -> FloatArray:
    return scores[..., lag:] @ scores[..., : scores.shape[-1] - lag].swapaxes(-1, -2)


def bartlett_bandwidth(scores: FloatArray, lengths: FloatArray) -> FloatArray:
    """Newey and West's rule on the roots of the positive autocovariances, and at most its pilot."""
    pilot = newey_west_lags(lengths)
    top, bottom = np.zeros((2, *scores.shape[:-1], scores.shape[-2]))
    for lag in range(int(pilot.max()) + 1):
        mean = divide(_autocovariance(scores, lag), (lengths - lag)[:, None, None])
        root = np.sqrt(np.where(mean < 0, np.nan, mean))
        root = np.where((lag <= pilot)[:, None, None], root, 0.0) * (2 if lag else 1)
        top, bottom = top + lag * root, bottom + root
    ratios = np.where(bottom > 0, divide(top, bottom), np.inf).min(axis=(-1, -2))
    return np.minimum(np.floor(1.1447 * np.cbrt(ratios**2 * lengths)), pilot)


def bartlett_sum(scores: FloatArray, bandwidth: FloatArray) -> FloatArray:
    """The kernel sum with Gamma_j - Gamma_j', so that the lags cancel on the diagonal."""
    total = _autocovariance(scores, 0)
    for lag in range(1, min(int(np.ceil(bandwidth.max())) + 1, scores.shape[-1])):
        gamma, weight = _autocovariance(scores, lag), np.maximum(1 - lag / (bandwidth + 1), 0)
        total += weight[..., None, None] * (gamma - gamma.swapaxes(-1, -2))
    return total

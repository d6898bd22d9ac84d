"""Each entity's long-run variances, with Bartlett's weights, for many outcomes at once."""

import numpy as np
from scipy import ndimage

from panelbreaks.core.arrays import FloatArray, IntArray, divide, einsum


def long_run_variance(
    values: FloatArray, count: FloatArray | IntArray, bandwidth: int
) -> FloatArray:
    """Bartlett's estimate (N, B), about zero, from ``count`` values (N, T, B) and zeros."""
    total = einsum("ntb,ntb->nb", values, values)
    for lag in range(1, min(bandwidth + 1, values.shape[1])):
        weight = 2 * (1 - lag / (bandwidth + 1))
        total += weight * einsum("ntb,ntb->nb", values[:, lag:], values[:, :-lag])
    return divide(total, count)


def smoothed(values: FloatArray, bandwidth: int) -> FloatArray:
    """Weighted sums (..., T) whose product with another series sums to a long-run covariance."""
    reach = min(bandwidth, values.shape[-1])
    weights = 1 - np.abs(np.arange(-reach, reach + 1)) / (bandwidth + 1)
    return ndimage.convolve1d(values, weights, mode="constant")

"""Machado and Santos Silva (2019) on dense dummies, with each row's influence written out."""

import numpy as np
from scipy import stats


def fit(y, x, effects, tau, root_weights=1.0):
    """The location, the scale, the slopes at ``tau``, and the rows' influences on those."""
    root = np.broadcast_to(root_weights, y.shape)
    design, k, w = np.c_[x, effects] * root[:, None], x.shape[1], root**2 / (root**2).sum()
    solver = np.linalg.pinv(design, rcond=1e-10)
    location = solver @ (y * root)
    e = y * root - design @ location
    scale = solver @ np.abs(e)
    s = design @ scale
    u = e / s

    def quantile(level):
        """The minimum of the check loss, which lies at one of the values."""
        gaps = u[:, None] - u
        losses = w @ (gaps * (level - (gaps < 0)))
        return u[losses <= losses.min() * (1 + 1e-12)].min()

    q, z = quantile(tau), stats.norm.ppf(tau)
    h = (stats.norm.ppf(0.975) ** 2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / len(y)) ** (
        1 / 3
    )
    density = 2 * h / (quantile(tau + h) - quantile(tau - h))
    v = 2 * e * ((e >= 0) - w @ (e >= 0)) - s
    of_q = w * ((tau - (u <= q)) / density - (e + q * v) / root / (w @ (s / root)))
    influences = solver[:k] * (e + q * v) + np.outer(scale[:k], of_q)
    return location[:k], scale[:k], location[:k] + q * scale[:k], influences

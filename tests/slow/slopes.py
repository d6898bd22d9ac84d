"""The delta tests, one entity at a time (Bersvendsen and Ditzen 2021, section 2)."""

import numpy as np
from numpy.linalg import inv

from slow.common import ols, residuals


def entities(data, tested, partial=(), constant=True):
    """Each entity's periods, tested columns and outcome, net of its other columns."""
    others = np.c_[np.ones((len(data), int(constant))), data[list(partial)].to_numpy()]
    columns = data["time"].to_numpy(), data[list(tested)].to_numpy(), data["y"].to_numpy(), others
    for _, rows in sorted(data.groupby("entity").indices.items()):
        time, x, y, own = (each[rows] for each in columns)
        if own.shape[1]:
            x, y = residuals(own, x), residuals(own, y)
        yield time, x, y


def delta(data, tested, partial=(), constant=True, ar=False, hac=None):
    """Delta, the adjusted delta, the weighted pooled slopes and the mean bandwidth."""
    parts = list(entities(data, tested, partial, constant))
    k1, k2 = 0 if ar else len(partial) + constant, len(tested)
    pooled = ols(np.vstack([x for _, x, _ in parts]), np.concatenate([y for _, _, y in parts]))
    weights, slopes, bandwidths = [], [], []
    for time, x, y in parts:
        resid = y - x @ pooled
        slopes.append(ols(x, y))
        if hac is None:
            weights.append(x.T @ x / (resid @ resid / (len(y) - k1)))
        else:
            precision, bandwidth = long_run(time, x * resid[:, None], **hac)
            weights.append(x.T @ x @ precision @ x.T @ x)
            bandwidths.append(bandwidth)
    pairs = list(zip(weights, slopes, strict=True))
    centre = inv(sum(weights)) @ sum(w @ b for w, b in pairs)
    excess = sum((b - centre) @ w @ (b - centre) - k2 for w, b in pairs) / np.sqrt(len(parts))
    periods = len(data) / len(parts)
    variance = 2 * k2 * (periods - k2 - k1 - 1) / (periods - k1 + 1)
    bandwidth = np.mean(bandwidths) if bandwidths else None
    return excess / np.sqrt(2 * k2), excess / np.sqrt(variance), centre, bandwidth


def weight(kernel, lag, bandwidth):
    if lag == 0 or kernel == "truncated":
        return float(lag <= bandwidth)
    if kernel == "bartlett":
        return max(0.0, 1 - lag / (bandwidth + 1))
    x = lag / bandwidth
    z = 6 * np.pi * x / 5
    return 25 / (12 * np.pi**2 * x**2) * (np.sin(z) / z - np.cos(z))


def lagged(time, v, lag):
    """The pairs of rows that are ``lag`` periods apart: the later, then the earlier."""
    later, earlier = np.nonzero(time[:, None] - time == lag)
    return v[later], v[earlier]


def automatic(kernel, time, v, length, compat):
    if kernel == "truncated":
        return np.floor(4 * (length / 100) ** (1 / 5))
    lags = np.arange(int(4 * (length / 100) ** (2 / 9)) + 1)
    if kernel == "bartlett" and compat:
        with np.errstate(invalid="ignore"):
            roots = np.sqrt(
                [np.dot(a.T, b) / len(a) for a, b in (lagged(time, v, j) for j in lags)]
            )
        ratios = 2 * np.tensordot(lags, roots, 1) / (2 * roots.sum(axis=0) - roots[0])
        return np.nanmin([*np.floor(1.1447 * (ratios**2 * length) ** (1 / 3)).ravel(), lags[-1]])
    if not compat:
        v = v / np.linalg.norm(v, axis=0)
    if kernel == "bartlett":  # Newey and West (1994)
        gamma = np.array([np.vdot(*lagged(time, v, lag)) for lag in lags])
        ratio = 2 * lags @ gamma / (2 * gamma.sum() - gamma[0])
        return np.floor(1.1447 * (ratio**2 * length) ** (1 / 3))
    top = bottom = 0.0
    for column in v.T:  # Andrews (1991), equation (6.4)
        now, before = lagged(time, column, 1)
        rho = now @ before / (before @ before)
        variance = np.mean((now - rho * before) ** 2)
        top += 4 * rho**2 * variance**2 / (1 - rho) ** 8
        bottom += variance**2 / (1 - rho) ** 4
    return 1.3221 * ((top / bottom) ** (2 if compat else 1) * length) ** (1 / 5)


def stata_inverse(matrix):
    """The upper triangle mirrored, and inverted on the columns that a greedy search can keep."""
    matrix, kept = np.triu(matrix) + np.triu(matrix, 1).T, []
    while others := [j for j in range(len(matrix)) if j not in kept and matrix[j, j] > 0]:
        block = matrix[np.ix_(kept, kept)]
        left = [1 - matrix[j, kept] @ inv(block) @ matrix[kept, j] / matrix[j, j] for j in others]
        if max(left) < 1e-11:
            break
        kept.append(others[np.argmax(left)])
    out = np.zeros_like(matrix)
    out[np.ix_(kept, kept)] = inv(matrix[np.ix_(kept, kept)])
    return out


def prewhitened(v, compat):
    """VAR(1) residuals of consecutive observations, and the matrix that recolours them."""
    now, before, identity = v[1:], v[:-1], np.eye(v.shape[1])
    if compat:
        left, singular, right = np.linalg.svd(ols(before, now))
        transition = left @ np.diag(singular.clip(0, 0.97)) @ right.T
        recolour = stata_inverse(identity - transition) * np.sqrt(len(v) / len(now))
        return now - before @ transition, recolour
    scale = np.linalg.norm(v, axis=0)
    left, singular, right = np.linalg.svd(ols(before / scale, now / scale).T)
    transition = np.diag(scale) @ left @ np.diag(singular.clip(0, 0.97)) @ right / scale
    return now - before @ transition.T, inv(identity - transition)


def long_run(time, v, kernel="qs", bandwidth=None, prewhiten=False, compat=None):
    """The inverse of the scores' long-run covariance, and the bandwidth."""
    length, recolour = len(v), np.eye(v.shape[1])
    if prewhiten:
        v, recolour = prewhitened(v, compat)
        time, length = np.arange(len(v)), length - bool(compat)
    cut = bandwidth if compat and kernel == "qs" and bandwidth is not None else np.inf
    if bandwidth is None:
        bandwidth = automatic(kernel, time, v, length, compat)
    lags, cancels = np.abs(time[:, None] - time), compat and kernel == "bartlett"
    signs = np.where(time[:, None] < time, -1, 1) if cancels else 1
    for name, reach in ((kernel, cut), ("bartlett", np.inf)):
        table = np.array([weight(name, j, bandwidth) * (j <= reach) for j in range(lags.max() + 1)])
        cov = v.T @ (table[lags] * signs) @ v
        if cancels or np.linalg.eigvalsh(cov).min() > 0:
            break
    return (stata_inverse if compat else inv)(recolour @ cov @ recolour.T), bandwidth

"""The delta tests, one entity at a time (Bersvendsen and Ditzen 2021, section 2)."""

import numpy as np
from numpy.linalg import inv

from slow.common import ols, residuals


def entities(data, tested, partial=(), constant=True):
    """Each entity's periods, tested columns and outcome, net of its other columns."""
    for _, rows in data.groupby("entity"):
        own = np.c_[np.ones((len(rows), int(constant))), rows[list(partial)].to_numpy()]
        x, y = rows[list(tested)].to_numpy(), rows["y"].to_numpy()
        if own.shape[1]:
            x, y = residuals(own, x), residuals(own, y)
        yield rows["time"].to_numpy(), x, y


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
            cov, bandwidth = long_run(time, (x - x.mean(axis=0)) * resid[:, None], **hac)
            weights.append(x.T @ x @ inv(cov) @ x.T @ x)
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
    if kernel == "bartlett":  # Newey and West (1994)
        lags = np.arange(int(4 * (length / 100) ** (2 / 9)) + 1)
        gamma = np.array([np.dot(*lagged(time, v.sum(axis=1), lag)) for lag in lags])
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


def long_run(time, v, kernel="qs", bandwidth=None, prewhiten=False, compat=None):
    length, recolour = len(v), np.eye(v.shape[1])
    if prewhiten:
        scale = np.linalg.norm(v, axis=0)
        now, before = lagged(time, v, 1)
        left, singular, right = np.linalg.svd(ols(before / scale, now / scale).T)
        transition = np.diag(scale) @ left @ np.diag(singular.clip(0, 0.97)) @ right / scale
        v, time = now - before @ transition.T, lagged(time, time, 1)[0]
        recolour = inv(recolour - transition)
    cut = bandwidth if compat and kernel == "qs" and bandwidth is not None else np.inf
    if bandwidth is None:
        bandwidth = automatic(kernel, time, v, length, compat)
    for name, reach in ((kernel, cut), ("bartlett", np.inf)):
        lags = np.abs(time[:, None] - time)
        table = np.array([weight(name, j, bandwidth) * (j <= reach) for j in range(lags.max() + 1)])
        cov = v.T @ table[lags] @ v
        if np.linalg.eigvalsh(cov).min() > 0:
            break
    return recolour @ cov @ recolour.T, bandwidth

"""Hidalgo and Schafgans (2017), sections 2 to 4, on rows sorted by entity and time."""

import numpy as np
from numpy.linalg import inv

from slow.common import dummies, ols, residuals


def transform(data, effects):
    keys = {"twoway": ["entity", "time"], "time": ["time"], "entity": ["entity"]}[effects]
    columns = dummies(*(data[key] for key in keys))
    x, y = data[["x1", "x2"]].to_numpy(), data["y"].to_numpy()
    return residuals(columns, x), residuals(columns, y), data["time"].to_numpy(), columns


def period_slopes(x, y, time):
    return np.array([ols(x[time == t], y[time == t]) for t in np.unique(time)])


def path(x, y, time, method, trim=0.0, restriction=None, weight=None, v2=None, shares=None):
    """The quadratic form (3.5) by date. Periods count by their ``shares``, or of the rows."""
    periods, size = np.unique(time), len(y)
    shares = np.array([np.mean(time == t) for t in periods]) if shares is None else shares
    resid = y - x @ ols(x, y)
    scores = np.array([x[time == t].T @ resid[time == t] for t in periods])
    sigma = x.T @ x / size
    v1 = sum(np.outer(score, score) for score in scores) / size
    v2 = inv(sigma) @ v1 @ inv(sigma) if v2 is None else v2
    slopes = period_slopes(x, y, time)
    margin, out = int(len(periods) * trim), {}
    for r in range(margin + 1, len(periods) - margin):
        cusum = scores[:r].sum(axis=0) / np.sqrt(size)  # (3.1)
        hausman = np.sqrt(size) * shares[:r] @ (slopes[:r] - shares @ slopes)  # (3.3)
        if restriction is not None:
            process = restriction @ (inv(sigma) @ cusum if method == "cusum" else hausman)
            form = process @ inv(restriction @ v2 @ restriction.T) @ process
        else:
            form = cusum @ inv(v1) @ cusum if method == "cusum" else hausman @ inv(v2) @ hausman
        tau = shares[:r].sum()
        squared = weight(tau) ** 2 if weight else tau * (1 - tau) if trim else 1.0
        out[periods[r - 1]] = form / squared
    return out


def efron_outcome(x, y, time, picks):
    """Steps 1 to 3, on a balanced panel."""
    slopes = period_slopes(x, y, time)
    resid = (y - (x * slopes[time - 1]).sum(axis=1)).reshape(-1, len(picks))
    resid -= resid.mean(axis=1, keepdims=True)
    return x @ slopes.mean(axis=0) + resid[:, picks].ravel()


def wild_outcome(x, y, time, weights):
    """Steps 1' to 3', on a balanced panel."""
    fitted = x @ ols(x, y)
    resid = (y - fitted).reshape(-1, len(weights))
    return fitted + ((resid - resid.mean(axis=1, keepdims=True)) * weights).ravel()

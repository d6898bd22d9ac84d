"""Pesaran, Shin and Smith (1999), with a loop over the entities and dense matrices."""

import numpy as np
from scipy.linalg import block_diag

from slow.common import ols, residuals


def blocks(data, regressors, orders, short_only=()):
    """Each entity's change, lagged outcome, regressors, and short-run terms with a constant."""
    found = []
    for _, rows in data.groupby("entity"):
        rows = rows.set_index("time").reindex(range(data["time"].min(), data["time"].max() + 1))
        short = [rows["y"].diff().shift(lag) for lag in range(1, orders[0])]
        for name, order in zip(regressors, orders[1:], strict=True):
            short += [rows[name].diff().shift(lag) for lag in range(order)]
        short += [rows[name] for name in short_only]
        table = np.column_stack([rows["y"].diff(), rows["y"].shift(), rows[regressors], *short])
        table = table[np.isfinite(table).all(axis=1)]
        k = len(regressors)
        others = np.c_[table[:, 2 + k :], np.ones(len(table))]
        found.append((table[:, 0], table[:, 1], table[:, 2 : 2 + k], others))
    return found


def own_fits(entities, theta):
    """Each entity's design given the long run, its coefficients, and its variance."""
    fits = []
    for change, lag, x, others in entities:
        design = np.c_[lag - x @ theta, others]
        fits.append((design, ols(design, change), np.mean(residuals(design, change) ** 2)))
    return fits


def log_likelihood(entities, theta):
    fits = own_fits(entities, theta)
    return -sum(len(d) * (np.log(2 * np.pi * variance) + 1) for d, _, variance in fits) / 2


def back_substitution(entities, theta):
    """The paper's (9) to (11), iterated."""
    for _ in range(2000):
        gram, moments = 0, 0
        for (change, lag, x, others), (_, b, variance) in zip(
            entities, own_fits(entities, theta), strict=True
        ):
            net = residuals(others, x)
            gram += b[0] ** 2 / variance * net.T @ net
            moments += b[0] / variance * net.T @ (b[0] * lag - change)
        theta, before = np.linalg.solve(gram, moments), theta
        if np.abs(theta - before).max() < 1e-11:
            return theta
    raise AssertionError("no convergence")


def covariance(entities, theta):
    """The long-run block of the inverse of the whole information matrix, the paper's (13)."""
    fits = own_fits(entities, theta)
    common = [-b[0] * e[2] / np.sqrt(v) for e, (_, b, v) in zip(entities, fits, strict=True)]
    jacobian = np.c_[np.vstack(common), block_diag(*(d / np.sqrt(v) for d, _, v in fits))]
    return np.linalg.inv(jacobian.T @ jacobian)[: len(theta), : len(theta)]


def unrestricted(entities):
    """Each entity's own long run (N, k), and the sum of squared residuals."""
    slopes, squares = [], 0.0
    for change, lag, x, others in entities:
        design = np.c_[lag, x, others]
        b = ols(design, change)
        slopes.append(-b[1 : 1 + x.shape[1]] / b[0])
        squares += np.sum(residuals(design, change) ** 2)
    return np.array(slopes), squares


def halves(entities):
    """The earlier and the later half of each entity, as entities of their own."""
    cuts = [len(entity[0]) // 2 for entity in entities]
    return [
        tuple(column[part] for column in entity)
        for entity, cut in zip(entities, cuts, strict=True)
        for part in (slice(cut), slice(cut, None))
    ]


def corrected_aic(entities):
    total = 0.0
    for change, *columns in entities:
        design = np.column_stack(columns)
        n, m = design.shape
        total += n * np.log(np.mean(residuals(design, change) ** 2)) + n * (n + m) / (n - m - 2)
    return total

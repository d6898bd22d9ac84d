"""Chen and Huang's estimators and tests, with dummy matrices and double sums over entities."""

import numpy as np
from numpy.linalg import inv
from scipy.integrate import quad

from slow import regression
from slow.common import dummies, ols, residuals

KERNELS = {
    "uniform": lambda u: 0.5 * (np.abs(u) <= 1 + 1e-9),
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u**2, 0),
    "quartic": lambda u: 15 / 16 * np.maximum(1 - u**2, 0) ** 2,
}


def sum_to_zero(entity):
    columns = dummies(entity)
    return columns[:, 1:] - columns[:, :1]


def weighted(columns, weights):
    """The matrix that maps an outcome to weighted least-squares coefficients."""
    return np.linalg.solve(columns.T * weights @ columns, columns.T * weights)


def fit(data, names, h, kernel, test):
    """The statistic, the null estimates, the paths (T, k + 1) and the local residuals."""
    k, periods = KERNELS[kernel], data["time"].max()
    entity, time = data["entity"].to_numpy(), data["time"].to_numpy()
    x, y = data[names].to_numpy(), data["y"].to_numpy()
    ones_x, d = np.c_[np.ones(len(y)), x], sum_to_zero(entity)
    paths, smoother = [], []
    for t in range(1, periods + 1):
        z = (time - t) / (periods * h)
        near = k(z) > 0
        m = np.c_[ones_x, z[:, None] * ones_x][near]
        theta = weighted(np.c_[m, sum_to_zero(entity[near])], k(z)[near]) @ y[near]  # (3)
        paths.append(theta[: len(names) + 1])
        smoother.append(weighted(np.c_[np.ones(len(y)), z], k(z))[0])  # (6)
    paths = np.array(paths)
    resid = residuals(dummies(entity), y - (ones_x * paths[time - 1]).sum(axis=1))
    if test == "all":
        null = ols(np.c_[ones_x, d], y)[: len(names) + 1]
        gaps = (ones_x * (paths[time - 1] - null)).sum(axis=1)
    else:
        rough = np.eye(len(y)) - np.array(smoother)[time - 1]
        null = ols(residuals(rough @ d, rough @ x), rough @ y)  # (8)
        gaps = (x * (paths[time - 1, 1:] - null)).sum(axis=1)
    first, second = integrals(entity, time, x, resid, k, h, test)
    nu0 = quad(lambda u: k(u) ** 2, -1, 1)[0]
    overlap = quad(lambda v: quad(lambda u: k(u) * k(u + v), -1, 1 - v)[0] ** 2, 0, 2)[0]
    statistic = (np.sqrt(h) * gaps @ gaps - nu0 * first / np.sqrt(h)) / np.sqrt(
        4 * second * overlap
    )
    return statistic, null, paths, resid


def integrals(entity, time, x, resid, k, h, test):
    """The integrals over tau in C and S, with kernel weights that sum to one."""
    n, periods = entity.max(), time.max()
    present, grid, e = (
        np.zeros((n, periods)),
        np.zeros((n, periods, x.shape[1])),
        np.zeros((n, periods)),
    )
    present[entity - 1, time - 1], grid[entity - 1, time - 1], e[entity - 1, time - 1] = 1, x, resid
    weights = k((np.arange(periods) - np.arange(periods)[:, None]) / (periods * h))
    weights /= weights.sum(axis=1, keepdims=True)
    centred = np.zeros_like(grid)
    for i, t in zip(*np.nonzero(present), strict=True):
        centred[i, t] = grid[i, t] - weights[t] @ grid[i] / (weights[t] @ present[i])
    first, second = [], []
    for w in weights:
        size = present.sum(axis=0) @ w
        sigma2, sigma_x, sigma_xe = 0.0, 0.0, 0.0
        for i in range(n):
            sigma_x += centred[i].T * w @ centred[i] / size
            for j in range(n):
                sigma2 += w @ (e[i] * e[j]) / size
                sigma_xe += centred[i].T * w @ centred[j] * (w @ (e[i] * e[j])) / size
        psi = inv(sigma_x)
        if test == "slopes":
            mean = w @ grid.sum(axis=0) / size
            psi, sigma2 = psi + psi @ np.outer(mean, mean) @ psi, 0.0
        first.append(sigma2 + np.trace(psi @ sigma_xe))
        second.append(sigma2**2 + np.trace(psi @ sigma_xe @ psi @ sigma_xe))
    return np.mean(first), np.mean(second)


def fit_with(data, names, h, test, fixed=(), **options):
    """The same for any regression, with a uniform kernel: the distance, the null estimates and the
    paths. All the effects are fitted over the whole sample, and each window has entity effects."""
    data, root, columns = regression.nuisance(data, **options)
    entity, time = data["entity"].to_numpy(), data["time"].to_numpy() - data["time"].min()
    columns, periods = columns * root[:, None], time.max() + 1
    x, y = data[names].to_numpy() * root[:, None], data["y"].to_numpy() * root
    net = residuals(columns, x)
    slopes = ols(net, y)
    resid = residuals(columns, y) - net @ slopes

    own = dummies(entity) * root[:, None]
    sizes = np.square(own).sum(axis=0) / (own > 0).sum(axis=0)
    terms = 1 + options.get("entity_trends", 0)
    terms += len(options.get("csa", ())) * (1 + options.get("csa_lags", 0))
    shared = columns[:, terms * own.shape[1] :]
    holders = root[:, None] if options.get("entity_trends") else own
    rest = residuals(shared, x) if shared.size else x
    varying = [j for j, name in enumerate(names) if name not in fixed]
    local = (net + rest - residuals(holders, rest))[:, varying]
    intercept = sizes @ ols(own, y - x @ slopes) / sizes.sum()

    gaps, smoother = [], []
    for t in range(periods):
        z = (time - t) / (periods * h)
        near = np.abs(z) <= 1 + 1e-9
        there = own[near].any(axis=0)
        theta = ols(np.c_[local, z[:, None] * local, z * root, own[:, there]][near], resid[near])
        gaps.append(
            [sizes[there] @ theta[-there.sum() :] / sizes[there].sum(), *theta[: len(varying)]]
        )
        smoother.append(weighted(np.c_[root, z * root], 1.0 * near)[0])
    gaps = np.array(gaps)
    paths = gaps + np.r_[intercept, slopes[varying]]
    if options.get("effects") == "twoway" or "time" in str(options.get("absorb")):
        null, paths, fitted = slopes, paths[:, 1:], (local * gaps[time, 1:]).sum(axis=1)
    elif test == "all":
        null, fitted = np.r_[intercept, slopes], (np.c_[root, local] * gaps[time]).sum(axis=1)
    else:
        rough = np.eye(len(y)) - root[:, None] * np.array(smoother)[time]
        span, sizes, _ = np.linalg.svd(rough @ columns, full_matrices=False)
        null = ols(residuals(span[:, sizes > 1e-9], rough @ x), rough @ y)
        fitted = (local * (paths[time, 1:] - null[varying])).sum(axis=1)
    return fitted @ fitted / np.square(root).mean(), null, paths

"""Latent groups by dense dummies, by trying every grouping, and by reweighted least squares."""

from itertools import product

import numpy as np
from scipy import linalg

from slow.common import dummies, residuals
from slow.regression import nuisance


def fit(data, labels, names, vary="slopes", fixed=(), **options):
    """The slopes, by group and then the common ones, and the sum of squares at given ``labels``."""
    if options.get("effects") == "none":
        rows, root, effects = data, np.ones(len(data)), np.zeros((len(data), 0))
    else:
        rows, root, effects = nuisance(data, **options)
    group = rows["entity"].map(labels)
    split = [] if vary == "time" else [name for name in names if name not in fixed]
    x = [member[:, None] * rows[split].to_numpy() for member in dummies(group).T]
    x = np.hstack([*x, rows[[name for name in names if name not in split]]])
    if vary != "slopes":
        effects = np.c_[effects, dummies(group * 10_000 + rows["time"])]
    net = residuals(effects * root[:, None], np.c_[rows["y"], x] * root[:, None])
    slopes = np.linalg.lstsq(net[:, 1:], net[:, 0], rcond=None)[0]
    return slopes, np.sum((net[:, 0] - net[:, 1:] @ slopes) ** 2) / np.mean(root**2)


def least_ssr(data, count, names, **options):
    """The least sum of squares over all divisions into ``count`` groups."""
    entities = np.unique(data["entity"])
    divisions = [(0, *rest) for rest in product(range(count), repeat=len(entities) - 1)]
    return min(
        fit(data, dict(zip(entities, labels, strict=True)), names, **options)[1]
        for labels in divisions
        if list(dict.fromkeys(labels)) == list(range(count))
    )


def classo_step(gram, own, pull):
    """The centre, and the entities' distances from it, that solve one convex step."""
    n, p = own.shape
    gaps, distances = np.c_[-np.tile(np.eye(p), (n, 1)), np.eye(n * p)], np.ones(n)
    fit = linalg.block_diag(np.zeros((p, p)), *gram)
    for _ in range(1000):  # a ridge, reweighted until it is the penalty
        ridge = gaps.T * np.repeat(pull / (2 * distances.clip(1e-9)), p) @ gaps
        found = np.linalg.solve(fit + ridge, fit @ np.r_[np.zeros(p), own.ravel()])
        distances = np.linalg.norm((gaps @ found).reshape(n, p), axis=1)
    return found[:p], distances

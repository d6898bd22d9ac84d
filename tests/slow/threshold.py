"""Hansen (1999) with every column built, and least squares for each candidate."""

from itertools import pairwise

import numpy as np


def fit(y, x, fixed, q, thresholds, transform):
    """The slopes by regime, then of the ``fixed`` columns, and the sum of squares.

    ``transform`` takes a matrix of the rows' values to one without the effects.
    """
    regime = sum((q >= each for each in thresholds), np.zeros(len(y)))
    split = [x * (regime == j)[:, None] for j in range(len(thresholds) + 1)]
    design, outcome = transform(np.hstack([*split, fixed])), transform(y[:, None])[:, 0]
    slopes = np.linalg.lstsq(design, outcome)[0]
    return slopes, np.square(outcome - design @ slopes).sum()


def profile(y, x, fixed, q, others, least, transform):
    """The sum of squares with each value of q that leaves ``least`` rows in every regime."""
    found = {}
    for value in np.unique(q):
        edges = [-np.inf, *sorted([*others, value]), np.inf]
        if min(((q >= a) & (q < b)).sum() for a, b in pairwise(edges)) >= least:
            found[value] = fit(y, x, fixed, q, edges[1:-1], transform)[1]
    return found

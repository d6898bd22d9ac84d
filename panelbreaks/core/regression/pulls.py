"""Clustered variances of many estimates at once, such as the points of a path."""

from collections.abc import Iterable

import numpy as np

from panelbreaks.core.algebra.clusters import clustered, crossed
from panelbreaks.core.arrays import FloatArray, einsum, sums_by
from panelbreaks.core.data.panel import Panel


def unit_sums(panel: Panel, values: FloatArray) -> FloatArray:
    """The entities' ``values`` (N, ...), summed within any clusters that hold them whole."""
    return values if panel.units is None else sums_by(panel.units, values)


def pull_variance(panel: Panel, pulls: FloatArray, sizes: FloatArray) -> tuple[FloatArray, float]:
    """The variances (...) of estimates to which each entity's residuals add ``pulls`` (N, ...),
    and their degrees of freedom. A unit's leverage is its share of the entities' ``sizes``."""
    shares, pulls = unit_sums(panel, sizes / sizes.sum()), unit_sums(panel, pulls)
    variance = einsum("g...,g...,g->...", pulls, pulls, (1 - shares.clip(max=0.5)) ** -2)
    return variance, max(1 / float(shares @ shares) - 1, 1.0)


def crossing_variance(
    panel: Panel, estimates: Iterable[tuple[slice, FloatArray]]
) -> FloatArray | float:
    """What clusters that cut across the units add to the variances (estimates, p).

    Each of the ``estimates`` comes as some periods and the scores (p, N, periods) of their cells.
    """
    if panel.clusters is None or not panel.clusters.crossing:
        return 0.0
    units = np.arange(panel.shape[0]) if panel.units is None else panel.units
    ways = [panel.clusters.ways[way] for way in panel.clusters.crossing]
    pairs = [(codes, crossed(codes, units[:, None])) for codes in ways]
    found = []
    for span, scores in estimates:
        between = [clustered(scores, a[:, span]) - clustered(scores, b[:, span]) for a, b in pairs]
        found.append(einsum("wpp->wp", np.array(between)).max(axis=0).clip(0))
    return np.array(found)

"""Clustered variances of many estimates at once, such as the points of a path."""

from collections.abc import Iterable

import numpy as np

from panelbreaks.core.algebra.clusters import clustered
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.data.panel import Panel


def influence_variance(
    panel: Panel, influences: FloatArray, sizes: FloatArray
) -> tuple[FloatArray, float]:
    """The variances (...) of estimates to which each entity's residuals add ``influences`` (N,
    ...), and their degrees of freedom. A unit's leverage is its share of the entities'
    ``sizes``."""
    shares, influences = panel.units.sums(sizes / sizes.sum()), panel.units.sums(influences)
    variance = einsum("g...,g...,g->...", influences, influences, (1 - shares.clip(max=0.5)) ** -2)
    return variance, max(1 / float(shares @ shares) - 1, 1.0)


def crossing_variance(
    panel: Panel, estimates: Iterable[tuple[slice, FloatArray]]
) -> FloatArray | float:
    """What clusters that cut across the units add to the variances (estimates, p).

    Each of the ``estimates`` comes as some periods and the scores (p, N, periods) of their cells.
    """
    if panel.clusters is None or not panel.clusters.crossing:
        return 0.0
    units = panel.units.codes[:, None]
    ways = [panel.clusters.ways[way] for way in panel.clusters.crossing]
    found = []
    for span, scores in estimates:
        during = (codes[:, span] for codes in ways)
        between = [clustered(scores, codes) - clustered(scores, codes, units) for codes in during]
        found.append(einsum("wpp->wp", np.array(between)).max(axis=0).clip(0))
    return np.array(found)

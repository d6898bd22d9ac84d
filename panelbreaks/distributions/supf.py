"""Limit laws of Bai and Perron's (1998) tests, for any trim and number of restrictions.

Every statistic is a Wald statistic over its number of restrictions, q per break. supF(1) and
F(s+1|s) are exact; the others rest on seeded draws, made once per process. Those of the default
options are stored, by tools/build_limit_laws.py, which spares a first call half a second.
"""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from panelbreaks.core.algebra.partition import best_partitions, partition_nodes
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.distributions.bridge import SupBridge, invert
from panelbreaks.distributions.simulated import Simulated

_GRID = 120
_DRAWS = 10_000
_BATCH = 1000
_MOST_DIMENSIONS = 16
STORED = Path(__file__).with_name("supf.npy")
STORED_DIMENSIONS, STORED_TRIM, STORED_BREAKS = 8, 0.15, 5


@dataclass(frozen=True)
class FixedF:
    """The F law, times ``scale``, for known dates."""

    restrictions: int
    df: int
    scale: float = 1.0

    def pvalue(self, statistic: float) -> float:
        """The upper-tail probability."""
        return float(special.fdtrc(self.restrictions, self.df, max(statistic, 0.0) / self.scale))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return float(self.scale * special.fdtri(self.restrictions, self.df, 1 - level))


@dataclass(frozen=True)
class OneMoreBreak:
    """F(s+1|s): the largest of s + 1 independent supF(1) statistics."""

    q: int
    trim: float
    breaks: int = 0

    def pvalue(self, statistic: float) -> float:
        """The upper-tail probability."""
        single = SupBridge(self.q, self.trim).pvalue(statistic * self.q)
        return 1.0 if single == 1 else float(-np.expm1((self.breaks + 1) * np.log1p(-single)))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        single = 1 - (1 - level) ** (1 / (self.breaks + 1))
        return SupBridge(self.q, self.trim).critical_value(single) / self.q


def sup_f(q: int, trim: float, breaks: int, most: int) -> OneMoreBreak | Simulated:
    """supF(breaks), from the draws that also serve up to ``most`` breaks."""
    return (
        OneMoreBreak(q, trim) if breaks == 1 else Simulated(sup_f_draws(q, trim, most)[breaks - 1])
    )


@dataclass(frozen=True)
class DoubleMax:
    """The largest of supF(1), supF(2), ... times their ``weights``, of which the first is one.

    The exact law of supF(1) carries most of the probability; draws supply only the chance that
    another statistic exceeds when it does not.
    """

    q: int
    trim: float
    weights: tuple[float, ...]

    def pvalue(self, statistic: float) -> float:
        """The upper-tail probability."""
        first = OneMoreBreak(self.q, self.trim).pvalue(statistic)
        if len(self.weights) == 1:
            return first
        draws = sup_f_draws(self.q, self.trim, len(self.weights))
        largest = (draws * np.array(self.weights)[:, None]).max(axis=0)
        below = draws[0] <= statistic
        return float(first + (1 - first) * (largest[below] > statistic).sum() / max(below.sum(), 1))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return _critical_value(self, level)


@lru_cache(maxsize=256)
def _critical_value(law: DoubleMax, level: float) -> float:
    low = 0.999 * OneMoreBreak(law.q, law.trim).critical_value(level)
    return invert(law.pvalue, level, low, tolerance=1e-4)


@lru_cache(maxsize=32)
def sup_f_draws(q: int, trim: float, most: int) -> FloatArray:
    """Joint draws (most, draws) of supF(1) to supF(most) in continuous time.

    Beyond 16 restrictions, draws for 16 are carried over through the chi-squared quantiles.
    """
    dimensions, breaks = min(q, _MOST_DIMENSIONS), np.arange(1, most + 1)[:, None]
    wald = _wald_draws(dimensions, trim, most)
    if q > dimensions:
        wald = np.array([_carry(row, s * dimensions, s * q) for s, row in enumerate(wald, 1)])
    return wald / (breaks * q)


def _carry(values: FloatArray, df: int, new_df: int) -> FloatArray:
    """Chi-squared values with the same tail probabilities; the map is all but linear in roots."""
    grid = np.linspace(np.sqrt(values.min()), np.sqrt(values.max()), 200)
    mapped = np.sqrt(special.chdtri(new_df, special.chdtrc(df, grid**2)))
    return np.interp(np.sqrt(values), grid, mapped) ** 2


@lru_cache(maxsize=32)
def _wald_draws(dimensions: int, trim: float, most: int) -> FloatArray:
    if dimensions <= STORED_DIMENSIONS and trim == STORED_TRIM and most <= STORED_BREAKS:
        return np.load(STORED)[dimensions - 1, :most].astype(float)
    return simulated_walds(dimensions, trim, most)


def simulated_walds(dimensions: int, trim: float, most: int) -> FloatArray:
    """The suprema (most, draws) of the Wald statistics.

    A supremum on a grid falls short by a multiple of the root of the step. The same paths on a
    grid half as fine measure that multiple, and it is added back.
    """
    least = 2 * max(1, round(_GRID * trim / 2))
    steps = max(2 * round(least / trim / 2), (most + 1) * least)
    rng = np.random.default_rng(0)
    fine, coarse = [], []
    for _ in range(_DRAWS // _BATCH):
        walk = np.zeros((steps + 1, dimensions, _BATCH), dtype=np.float32)
        walk[1:] = rng.standard_normal(walk[1:].shape, dtype=np.float32).cumsum(axis=0)
        fine.append(_grid_suprema(walk, least, most))
        coarse.append(_grid_suprema(walk[::2], least // 2, most) / 2)
    roots = np.sqrt(np.concatenate(fine, axis=1).astype(float).clip(0))
    shortfall = roots - np.sqrt(np.concatenate(coarse, axis=1).clip(0))
    return np.square(roots + shortfall.mean(axis=1, keepdims=True) / (np.sqrt(2) - 1))


def _grid_suprema(walk: Any, least: int, most: int) -> Any:
    nodes = partition_nodes(len(walk) - 1, least)
    values = walk[nodes]

    def gain(stop: int, count: int) -> Any:
        change = values[stop] - values[:count]
        lengths = (nodes[stop] - nodes[:count, None]).astype(np.float32)
        return einsum("aqb,aqb->ab", change, change) / lengths

    totals, _ = best_partitions(nodes, least, most, gain, trace=False)
    return totals[1:] - totals[0]

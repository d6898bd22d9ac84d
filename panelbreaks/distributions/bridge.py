"""Exact laws of the supremum of a squared k-dimensional Brownian bridge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, optimize, special

from panelbreaks.core.arrays import FloatArray

#: Below this p-value rounding error dominates the series, and a tail expansion takes over.
_FAR_TAIL = 1e-9
#: A mode that has decayed by this many powers of e counts as gone.
_GONE = 20.0


def invert(
    pvalue: Callable[[float], float], level: float, low: float, tolerance: float = 1e-7
) -> float:
    """The point above ``low`` where a decreasing ``pvalue`` equals ``level``."""
    high = 1.5 * low + 1
    while pvalue(high) > level:
        low, high = high, 1.5 * high

    def gap(x: float) -> float:  # nearly a straight line, so that few steps find its root
        return np.log(max(pvalue(x), 1e-300) / level)

    return float(optimize.brentq(gap, low, high, xtol=tolerance))


@dataclass(frozen=True)
class SupBridge:
    """sup |BB(t)|^2 if ``trim`` is 0, else sup |BB(t)|^2 / (t (1 - t)) on [trim, 1 - trim]."""

    k: int
    trim: float = 0.0

    def pvalue(self, statistic: float) -> float:
        """The upper-tail probability."""
        if statistic <= 0:
            return 1.0
        p = (
            _killed_process(statistic, self.k, self.trim)
            if self.trim
            else _kiefer(statistic, self.k)
        )
        return float(min(max(p, 0.0), 1.0))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return _critical_value(self, level)


@lru_cache(maxsize=512)
def _critical_value(law: SupBridge, level: float) -> float:
    at_midpoint = special.chdtri(law.k, level) / (1 if law.trim else 4)
    return invert(law.pvalue, level, 0.99 * at_midpoint)


@lru_cache(maxsize=64)
def _bessel_zeros(k: int) -> FloatArray:
    """The zeros of J of order k/2 - 1, bracketed on a grid: they are about pi apart."""
    order = k / 2 - 1
    grid = max(order, 0) + 0.1 + np.arange(300 + 2 * k)
    values = special.jv(order, grid)
    brackets = np.flatnonzero(values[:-1] * values[1:] < 0)
    return np.array(
        [
            optimize.brentq(lambda z: special.jv(order, z), *grid[j : j + 2], xtol=1e-14)
            for j in brackets
        ]
    )


def _kiefer(x: float, k: int) -> float:
    """Kiefer's (1959) series."""
    scale = special.gammaln(k / 2)
    tail = np.exp(
        (k + 1) / 2 * np.log(2) + np.log(np.pi) / 2 - scale + (k - 1) / 2 * np.log(x) - 2 * x
    )
    if tail < _FAR_TAIL and 4 * x > k:
        return float(tail)
    zeros = _bessel_zeros(k)
    terms = (
        (k - 2) * np.log(zeros) - 2 * np.log(np.abs(special.jv(k / 2, zeros))) - zeros**2 / (2 * x)
    )
    return float(1 - np.exp(terms + np.log(4) - scale - k / 2 * np.log(2 * x)).sum())


@lru_cache(maxsize=256)
def _killed_process(x: float, k: int, trim: float) -> float:
    """The chance that a stationary radial Ornstein-Uhlenbeck process reaches sqrt(x).

    That is the trimmed law after a change of time (Estrella 2003). The generator is
    diagonalised on two grids, and Richardson's rule removes the leading error.
    """
    duration = 2 * np.log((1 - trim) / trim)
    outside = float(special.chdtrc(k, x))
    density = np.exp(k / 2 * np.log(x / 2) - x / 2 - special.gammaln(k / 2))
    tail = outside + density * (1 - k / x) * duration
    if x > k and tail < _FAR_TAIL:
        return float(tail)
    if outside > 1 - 1e-12:
        return 1.0
    coarse, fine = (_share_killed(x, k, duration, cells) for cells in (80, 160))
    return outside + (1 - outside) * (4 * fine - coarse) / 3


def _share_killed(x: float, k: int, duration: float, cells: int) -> float:
    faces = np.linspace(max(0.0, min(np.sqrt(k), np.sqrt(x)) - 6), np.sqrt(x), cells + 1)
    step = faces[1] - faces[0]
    points = np.concatenate([faces[1:], faces[1:] - step / 2])
    log_density = (k - 1) * np.log(points) - points**2 / 2
    # The floor keeps products of masses from underflowing, where the process never goes anyway.
    flow, mass = np.exp(np.maximum(log_density - log_density.max(), -300)).reshape(2, cells)
    flow /= 2 * step**2
    leaving = flow + np.r_[0.0, flow[:-1]]
    leaving[-1] += flow[-1]  # the barrier is half a cell away
    generator = leaving / mass, -flow[:-1] / np.sqrt(mass[:-1] * mass[1:])
    # All but the slowest modes are gone by the end.
    slow = {"select": "v", "select_range": (-1.0, _GONE / duration), "check_finite": False}
    rates, modes = linalg.eigh_tridiagonal(*generator, **slow)
    loadings = np.sqrt(mass) @ modes
    fast = np.square(np.sqrt(mass) - modes @ loadings).sum()
    return float((np.square(loadings) @ -np.expm1(-rates * duration) + fast) / mass.sum())

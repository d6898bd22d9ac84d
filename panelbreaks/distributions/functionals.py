"""Laws of the mean, exp and user-weighted functionals of a squared Brownian bridge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import integrate, special

from panelbreaks.core.arrays import FloatArray
from panelbreaks.distributions.bridge import SupBridge, invert
from panelbreaks.distributions.simulated import SIEGMUND, Simulated

_GRID = 200
_DRAWS = 50_000


def functional_law(
    k: int, functional: str, trim: float, squared_weight: Callable[[FloatArray], FloatArray] | None
) -> "SupBridge | ChiSquareSum | Simulated":
    """The law of a functional of |BB(t)|^2 / w(t)^2 on [trim, 1 - trim].

    Without ``squared_weight``, w^2 is 1 if ``trim`` is 0 and t (1 - t) otherwise.
    """
    if functional == "sup" and squared_weight is None:
        return SupBridge(k, trim)
    times = trim + (1 - 2 * trim) * (np.arange(_GRID) + 0.5) / _GRID
    if squared_weight is not None:
        weights = squared_weight(times)
    else:
        weights = times * (1 - times) if trim else np.ones(_GRID)
    return _law_on_grid(k, functional, tuple(times), tuple(weights))


@lru_cache(maxsize=32)
def _law_on_grid(
    k: int, functional: str, grid: tuple[float, ...], squared_weights: tuple[float, ...]
) -> "ChiSquareSum | Simulated":
    times, weights = np.array(grid), np.array(squared_weights)
    if functional == "mean":
        covariance = np.minimum.outer(times, times) - np.outer(times, times)
        scaled = covariance / np.sqrt(np.outer(weights, weights)) / len(times)
        return ChiSquareSum(k, tuple(np.linalg.eigvalsh(scaled)))
    # The squared norm is a Markov chain with noncentral chi-squared steps, for any k.
    rng = np.random.default_rng(0)
    norm, total, now = np.zeros(_DRAWS), np.full(_DRAWS, -np.inf), 0.0
    overshoot = SIEGMUND * np.sqrt(times[1] - times[0])
    for time, weight in zip(times, weights, strict=True):
        decay = (1 - time) / (1 - now)
        variance = (time - now) * decay
        norm = variance * rng.noncentral_chisquare(k, decay**2 * norm / variance)
        now = time
        if functional == "sup":
            total = np.maximum(total, np.square(np.sqrt(norm) + overshoot) / weight)
        else:
            total = np.logaddexp(total, norm / weight / 2)
    return Simulated(total - (np.log(len(times)) if functional == "exp" else 0.0))


@dataclass(frozen=True)
class ChiSquareSum:
    """A weighted sum of independent chi-squared variables with k degrees of freedom each."""

    k: int
    weights: tuple[float, ...]

    def pvalue(self, statistic: float) -> float:
        """Imhof's (1961) inversion of the characteristic function."""
        weights = np.array(self.weights) / max(self.weights)
        x = statistic / max(self.weights)
        # Far out the integrand oscillates too fast; there the largest weight rules the tail.
        far = float(special.chdtrc(self.k, x)) * np.prod(1 - weights[weights < 0.999]) ** (
            -self.k / 2
        )
        if x <= 0 or far < 1e-7:
            return 1.0 if x <= 0 else float(far)

        def integrand(u: float) -> float:
            angle = (self.k * np.arctan(weights * u).sum() - x * u) / 2
            return np.sin(angle) / u * np.exp(-self.k / 4 * np.log1p((weights * u) ** 2).sum())

        area = integrate.quad(integrand, 0, np.inf, limit=2000, epsabs=1e-9, full_output=1)[0]
        return float(np.clip(0.5 + area / np.pi, 0, 1))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return _critical_value(self, level)


@lru_cache(maxsize=96)
def _critical_value(law: ChiSquareSum, level: float) -> float:
    return invert(law.pvalue, level, 0.99 * max(law.weights) * special.chdtri(law.k, level))

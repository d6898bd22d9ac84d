"""The law of a least-squares break date's error (Bai 1997, appendix B)."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from panelbreaks.distributions.bridge import invert


def _too_early(x: float, ratio: float) -> float:
    """The chance that the date is early by more than x, in units of variance / drift^2."""
    c = (1 + 2 * ratio) / (ratio * (1 + ratio))
    root = np.sqrt(x)
    return float(
        -root / np.sqrt(2 * np.pi) * np.exp(-x / 8)
        - c * np.exp(ratio * (1 + ratio) * x / 2 + log_ndtr(-(0.5 + ratio) * root))
        + (c * (1 + 2 * ratio) - 2 + x / 2) * ndtr(-root / 2)
    )


def error_quantile(
    level: float, drift: float, variance: float, other_drift: float, other_variance: float
) -> float:
    """How many periods the estimate strays into one regime, with probability ``level``.

    ``drift`` is what misplacing one of that regime's periods adds to the sum of squares, and
    ``variance`` is that of the score which disturbs it. The others are the opposite regime's.
    """
    if drift <= 0 or other_drift <= 0:
        return np.inf
    if variance <= 0:
        return 0.0
    ratio = variance * other_drift / (drift * max(other_variance, 1e-300))
    ratio = float(np.clip(ratio, 1e-4, 1e4))
    if _too_early(0.0, ratio) <= level:
        return 0.0
    return invert(lambda x: _too_early(x, ratio), level, 0.0) * variance / drift**2

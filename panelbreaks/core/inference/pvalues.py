"""P-values and critical values, from a limit law or from bootstrap draws."""

from collections.abc import Iterable
from itertools import takewhile
from typing import Protocol

import numpy as np

from panelbreaks.core.arrays import FloatArray

LEVELS = {"1%": 0.01, "5%": 0.05, "10%": 0.10}


class Law(Protocol):
    """A statistic's limit distribution under the null."""

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this extreme."""

    def critical_value(self, level: float) -> float:
        """The statistic whose p-value is ``level``."""


def bootstrap_pvalue(statistic: float, draws: FloatArray) -> float:
    """(1 + exceedances) / (1 + reps) in the upper tail; a tie up to rounding exceeds."""
    exceed = np.count_nonzero(draws >= statistic - 1e-10 * abs(statistic))
    return float((1 + exceed) / (1 + len(draws)))


def bootstrap_critical_value(level: float, draws: FloatArray) -> float:
    """The order statistic beyond which the upper-tail p-value is at most ``level``."""
    rank = int(level * (len(draws) + 1) + 1e-9)
    return float(np.sort(draws)[-rank]) if rank else np.inf


def count_rejections(pvalues: Iterable[float], alpha: float) -> int:
    """How many sequential tests reject before the first that does not; later ones are not run."""
    return sum(1 for _ in takewhile(lambda pvalue: pvalue <= alpha, pvalues))

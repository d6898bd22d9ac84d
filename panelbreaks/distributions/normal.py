"""The standard normal law, in one tail or both."""

from dataclasses import dataclass
from typing import Literal

from scipy.special import ndtr, ndtri


@dataclass(frozen=True)
class Normal:
    """N(0, 1), rejecting in the given tail."""

    tail: Literal["lower", "upper", "both"]

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this extreme."""
        if self.tail == "both":
            return float(2 * ndtr(-abs(statistic)))
        return float(ndtr(statistic if self.tail == "lower" else -statistic))

    def critical_value(self, level: float) -> float:
        """The critical value; for both tails, that of the absolute statistic."""
        lower = float(ndtri(level / 2 if self.tail == "both" else level))
        return lower if self.tail == "lower" else -lower

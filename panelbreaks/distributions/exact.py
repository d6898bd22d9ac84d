"""A law that scipy has, in one tail."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class OneTail:
    """A frozen distribution of `scipy.stats`, rejecting in the given tail."""

    distribution: Any
    tail: Literal["lower", "upper"]

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this extreme."""
        law = self.distribution
        return float(law.cdf(statistic) if self.tail == "lower" else law.sf(statistic))

    def critical_value(self, level: float) -> float:
        """The statistic whose p-value is ``level``."""
        law = self.distribution
        return float(law.ppf(level) if self.tail == "lower" else law.isf(level))

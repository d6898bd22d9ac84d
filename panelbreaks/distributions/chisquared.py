"""The chi-squared law."""

from dataclasses import dataclass

from scipy.special import chdtrc, chdtri


@dataclass(frozen=True)
class Chi2:
    """Chi-squared on ``df`` degrees of freedom, rejecting in the upper tail."""

    df: float

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this large."""
        return float(chdtrc(self.df, max(statistic, 0.0)))

    def critical_value(self, level: float) -> float:
        """The value that is exceeded with this probability."""
        return float(chdtri(self.df, level))

"""A law known through seeded draws."""

import numpy as np

from panelbreaks.core.arrays import FloatArray

#: A random walk's maximum falls short of its Brownian limit's by this many step deviations.
SIEGMUND = 0.5826


class Simulated:
    """An upper-tailed law from draws, with an exponential tail beyond the last half percent."""

    def __init__(self, draws: FloatArray) -> None:
        self.draws = np.sort(draws)
        tail = self.draws[-len(draws) // 200 :]
        self._edge, self._edge_mass = float(tail[0]), len(tail) / len(draws)
        self._scale = float(np.mean(tail - tail[0]))

    def pvalue(self, statistic: float) -> float:
        """The upper-tail probability."""
        if statistic > self._edge:
            return float(self._edge_mass * np.exp((self._edge - statistic) / self._scale))
        return float(1 - np.searchsorted(self.draws, statistic) / len(self.draws))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        if level < self._edge_mass:
            return float(self._edge - self._scale * np.log(level / self._edge_mass))
        return float(np.quantile(self.draws, 1 - level))

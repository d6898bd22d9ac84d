"""The CUSUM and Hausman statistics of Hidalgo and Schafgans (2017), section 3.

Both depend on the outcome only through the period scores ``c_t = sum_i x_it y_it``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from panelbreaks.core.algebra.linalg import inverse, inverse_root
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum


@dataclass(frozen=True)
class BreakStatistic:
    """One variant of the statistic on one design. Scores are (reps, T, k) throughout.

    Attributes
    ----------
    period_gram : (T, k, k)
    counts : (T,)
        Entities in each period.
    restriction : (q, k)
        The paper's H.
    dates : (candidates,)
        Grid columns that may end the old regime.
    squared_weights : (candidates,)
        The paper's w^2.
    """

    period_gram: FloatArray
    counts: IntArray
    method: str
    functional: str
    restriction: FloatArray
    dates: IntArray
    squared_weights: FloatArray

    @cached_property
    def bread(self) -> FloatArray:
        """The inverse of the pooled Gram matrix."""
        return inverse(self.period_gram.sum(axis=0))

    @cached_property
    def period_inverse(self) -> FloatArray:
        """The inverse of each period's Gram matrix."""
        return inverse(self.period_gram)

    def slopes(self, scores: FloatArray) -> FloatArray:
        """The fixed-effects estimate (reps, k), equation (2.9)."""
        return scores.sum(axis=1) @ self.bread

    def period_slopes(self, scores: FloatArray) -> FloatArray:
        """The period-by-period estimates (reps, T, k), equation (2.10)."""
        return (scores.swapaxes(0, 1) @ self.period_inverse).swapaxes(0, 1)

    def influence(self, scores: FloatArray) -> FloatArray:
        """Each period's residual score in units of the slopes; their squares sum to V2 / nT."""
        explained = np.tensordot(self.slopes(scores), self.period_gram, (1, 2))
        return (scores - explained) @ self.bread

    def process(self, scores: FloatArray) -> FloatArray:
        """The partial sums (reps, candidates, k), in units of the slopes."""
        if self.method == "cusum":
            return self.influence(scores).cumsum(axis=1)[:, self.dates]
        # Shares of the sample, so that thin periods count less; 1 / T when balanced.
        shares = self.counts / self.counts.sum()
        slopes = self.period_slopes(scores)
        steps = (slopes - (shares @ slopes)[:, None]) * shares[:, None]
        return steps.cumsum(axis=1)[:, self.dates]

    def entity_covariance(self, x: FloatArray, resid: FloatArray) -> FloatArray:
        """A covariance (candidates, k, k) for `path`, from the entities' shares in the process.

        It allows any serial correlation. Division by tau (1 - tau), the variance of a Brownian
        bridge, leaves the path on the scale of the paper's.
        """
        cov = np.zeros((len(self.dates), len(x), len(x)))
        for part in chunks(len(resid), x[:, 0].size):
            shares = self.process((x[:, part] * resid[part]).transpose(1, 2, 0))
            cov += shares.transpose(1, 2, 0) @ shares.swapaxes(0, 1)
        elapsed = (self.counts.cumsum() / self.counts.sum())[self.dates]
        return cov / (elapsed * (1 - elapsed))[:, None, None]

    def path(self, scores: FloatArray, cov: FloatArray | None = None) -> FloatArray:
        """The quadratic form (3.5) at each candidate date: (reps, candidates).

        ``cov``, one matrix or one for each date, replaces the time-clustered covariance of the
        slopes.
        """
        by_date = cov is not None and cov.ndim == 3
        if cov is None:
            influence = self.influence(scores)
            cov = influence.swapaxes(1, 2) @ influence
        root = inverse_root(self.restriction @ cov @ self.restriction.T) @ self.restriction
        process = self.process(scores)
        if by_date:
            process = (process.swapaxes(0, 1) @ root.swapaxes(1, 2)).swapaxes(0, 1)
        else:
            process = process @ root.swapaxes(-1, -2)
        return einsum("btq,btq->bt", process, process) / self.squared_weights

    def reduce(self, path: FloatArray) -> FloatArray:
        """The functional of each path: (reps,)."""
        if self.functional == "exp":
            return logsumexp(path / 2, axis=1) - np.log(path.shape[1])
        return path.max(axis=1) if self.functional == "sup" else path.mean(axis=1)

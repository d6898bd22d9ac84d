"""The CUSUM and Hausman statistics of Hidalgo and Schafgans (2017), section 3.

Both depend on the outcome only through the period scores ``c_t = sum_i x_it y_it``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from panelbreaks.core.algebra.linalg import inverse, inverse_root
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, einsum, sums_by


@dataclass(frozen=True)
class BreakStatistic:
    """One variant of the statistic on one design. Scores are (reps, T, k) throughout.

    Attributes
    ----------
    period_gram : (T, k, k)
    counts : (T,)
        Entities in each period, or their weight.
    restriction : (q, k)
        The paper's H.
    dates : (candidates,)
        Grid columns that may end the old regime.
    squared_weights : (candidates,)
        The paper's w^2.
    varying : list
        The columns whose slopes may break; the others are controls.
    """

    period_gram: FloatArray
    counts: FloatArray
    method: str
    functional: str
    restriction: FloatArray
    dates: IntArray
    squared_weights: FloatArray
    varying: list[int]

    @cached_property
    def bread(self) -> FloatArray:
        """The inverse of the pooled Gram matrix."""
        return inverse(self.period_gram.sum(axis=0))

    @cached_property
    def partialling(self) -> FloatArray:
        """The combinations (varying, k) of the columns that are net of the controls."""
        rows = self.bread[self.varying]
        if len(rows) == len(self.bread):
            return np.eye(len(rows))
        return inverse(rows[:, self.varying]) @ rows

    @cached_property
    def varying_gram(self) -> FloatArray:
        """Each period's Gram matrix of those combinations."""
        return self.partialling @ self.period_gram @ self.partialling.T

    @cached_property
    def _period_inverse(self) -> FloatArray:
        return self.partialling.T @ inverse(self.varying_gram) @ self.partialling

    def slopes(self, scores: FloatArray) -> FloatArray:
        """The fixed-effects estimate (reps, k), equation (2.9)."""
        return scores.sum(axis=1) @ self.bread

    def _residual(self, scores: FloatArray) -> FloatArray:
        return scores - np.tensordot(self.slopes(scores), self.period_gram, (1, 2))

    def period_slopes(self, scores: FloatArray) -> FloatArray:
        """The period-by-period estimates (2.10), less the pooled ones: (reps, T, k)."""
        return (self._residual(scores).swapaxes(0, 1) @ self._period_inverse).swapaxes(0, 1)

    def influence(self, scores: FloatArray) -> FloatArray:
        """Each period's residual score in units of the slopes; their squares sum to V2 / nT."""
        return self._residual(scores) @ self.bread

    def process(self, scores: FloatArray) -> FloatArray:
        """The partial sums (reps, candidates, k), in units of the slopes."""
        if self.method == "cusum":
            return self.influence(scores).cumsum(axis=1)[:, self.dates]
        # Shares of the sample, so that thin periods count less; 1 / T when balanced.
        shares = self.counts / self.counts.sum()
        slopes = self.period_slopes(scores)
        steps = (slopes - (shares @ slopes)[:, None]) * shares[:, None]
        return steps.cumsum(axis=1)[:, self.dates]

    def entity_covariance(
        self, x: FloatArray, resid: FloatArray, clusters: IntArray | None
    ) -> FloatArray:
        """A covariance (candidates, k, k) for `path`, from each entity's or cluster's share.

        It allows any serial correlation. Division by tau (1 - tau), the variance of a Brownian
        bridge, leaves the path on the scale of the paper's.
        """
        cov = np.zeros((len(self.dates), len(x), len(x)))
        parts = chunks(len(resid), x[:, 0].size) if clusters is None else [slice(None)]
        for part in parts:
            scores = (x[:, part] * resid[part]).transpose(1, 2, 0)
            shares = self.process(scores if clusters is None else sums_by(clusters, scores))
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

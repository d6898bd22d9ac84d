"""The restricted wild cluster bootstrap of Cameron, Gelbach and Miller (2008)."""

import numpy as np
from scipy import sparse

from panelbreaks.core.algebra.clusters import crossed
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.algebra.linalg import pooled_gram, quadratic
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.covariance.adjusted import cluster_count, cluster_ways, crv1_factor
from panelbreaks.core.regression.regression import Regression

#: With fewer clusters than this, two signs give too few distinct samples.
_FEWEST_FOR_TWO_SIGNS = 12
_SIX_POINTS = np.outer([-1, 1], np.sqrt([0.5, 1.0, 1.5])).ravel()


class WildCluster:
    """The CRV1 F statistic of ``matrix @ params``, and its draws under the null.

    ``gaps`` (q,) is how far the least-squares estimate is from meeting the restrictions. With two
    ways of clustering, the one with fewer clusters gets the random weights.
    """

    def __init__(
        self, linear: Linear, regression: Regression, matrix: FloatArray, gaps: FloatArray
    ) -> None:
        self._linear, self._effects = linear, regression.effects
        self._weights = np.tensordot(matrix, linear.weights, 1)
        self._factor = crv1_factor(linear, regression) * len(matrix)
        self._resid = linear.resid + np.tensordot(
            np.linalg.solve(pooled_gram(self._weights), gaps), self._weights, 1
        )
        ways = cluster_ways(linear)
        self._codes = min(ways, key=lambda codes: int(codes.max()))
        signed = [(1.0, codes) for codes in ways]
        if len(ways) == 2:
            signed.append((-1.0, crossed(*ways)))
        self._scores = [(sign, self._by_cluster(codes)) for sign, codes in signed]
        self.n_clusters = cluster_count(linear)
        self.has_six_points = self.n_clusters < _FEWEST_FOR_TWO_SIGNS
        self.statistic = float(self._statistics(self._resid[..., None])[0])

    def _by_cluster(self, codes: IntArray) -> sparse.csr_array:
        """What turns residuals (cells, reps) into each cluster's scores (clusters * q, reps)."""
        count = len(self._weights)
        rows = count * codes.ravel() + np.arange(count)[:, None]
        columns = np.tile(np.arange(codes.size), count)
        return sparse.csr_array((self._weights.ravel(), (rows.ravel(), columns)))

    def _statistics(self, errors: FloatArray) -> FloatArray:
        """The statistics (reps,) of samples that meet the restrictions but for these errors."""
        linear, reps = self._linear, errors.shape[2]
        slopes = np.tensordot(linear.weights, errors, 2)
        resid = self._effects.remove(errors) - np.tensordot(linear.x, slopes, (0, 0))
        cov = np.zeros((reps, len(self._weights), len(self._weights)))
        for sign, by_cluster in self._scores:
            scores = (by_cluster @ resid.reshape(-1, reps)).reshape(-1, len(self._weights), reps)
            cov += sign * einsum("gpb,gqb->bpq", scores, scores)
        return quadratic(cov, np.tensordot(self._weights, errors, 2).T) / self._factor

    def draw(self, rng: np.random.Generator, reps: int) -> FloatArray:
        """The statistics of ``reps`` samples."""
        points = _SIX_POINTS if self.has_six_points else np.array([-1.0, 1.0])
        multipliers = rng.choice(points, (int(self._codes.max()) + 1, reps))
        return self._statistics(self._resid[..., None] * multipliers[self._codes])

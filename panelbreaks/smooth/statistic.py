"""H and H1 of Chen and Huang, with their centring and scaling (sections 3 and 4)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.smooth.estimators import Profile, local_estimator
from panelbreaks.smooth.regressors import Regressors
from panelbreaks.smooth.windows import Windows, smooth

#: The intercept under the null: constant (H), a smooth trend (H1), or absorbed by the effects.
Intercept = Literal["constant", "trend", "absorbed"]


@dataclass(frozen=True)
class SmoothFit:
    """The statistic (designs, reps); the paths less the null slopes, and their residuals."""

    statistic: FloatArray
    level: FloatArray
    slopes: FloatArray
    resid: FloatArray
    #: What turns a sum of squared gaps into the statistic: subtract one, divide by the other.
    centre: FloatArray
    scale: FloatArray


class SmoothStatistic:
    """The test at one bandwidth. It takes the null residuals, on which all else is linear."""

    def __init__(self, data: Regressors, windows: Windows, intercept: Intercept) -> None:
        self.data, self.windows, self.intercept = data, windows, intercept
        self.local = local_estimator(data, windows)
        self.profile = Profile(data.gram, data.by_period, windows) if intercept == "trend" else None
        #: H1's weight matrix is uncentred, unless the effects leave the regressors no mean.
        self.origin = np.zeros(len(data.origin)) if intercept == "absorbed" else data.origin
        self._size = windows.weights @ windows.counts

    @cached_property
    def means(self) -> FloatArray:
        """mu_X (designs, T, k)."""
        return smooth(self.windows.weights, self.local.moments[..., -1, :-1]) / self._size[:, None]

    def gaps(
        self, level: FloatArray, slopes: FloatArray, sums: FloatArray, profile: Profile | None
    ) -> tuple[FloatArray, FloatArray]:
        """What the distance measures of the local estimates, given the residuals' period sums."""
        if self.intercept == "constant":
            return level, slopes
        if profile is not None:
            slopes = (
                slopes - (profile(sums)[:, self.data.varying] * self.data.unit[:, None])[:, None]
            )
        return self.origin[None] @ slopes, slopes

    def __call__(self, null_resid: FloatArray) -> SmoothFit:
        windows, products = self.windows, self.local.products(null_resid)
        level, slopes = self.local.solve(products)
        gap = self.local.fitted(level, slopes)
        resid = self.data.remove_effects(null_resid - gap)
        points = windows.integration_points()
        variance, score_cov, weight = self.local_variances(resid, points)
        if self.intercept != "constant":
            sums = products[:, :, slopes.shape[2]]
            gap = self.local.fitted(*self.gaps(level, slopes, sums, self.profile))
            lever = weight @ (self.means[:, points] + self.origin)[..., None]
            weight, variance = weight + lever @ lever.swapaxes(2, 3), 0 * variance
        product = weight @ score_cov.reshape(*weight.shape[:3], -1)
        product = product.reshape(score_cov.shape)
        first = (variance + einsum("dtaar->dtr", product)).mean(axis=1)
        second = (variance**2 + einsum("dtabr,dtbar->dtr", product, product)).mean(axis=1)
        root = np.sqrt(windows.bandwidth)
        distance = root * einsum("dtnr,dtnr->dr", gap, gap)
        # Periods in a gap add nothing to the distance, so nothing to its mean or variance.
        filled = len(windows.counts) * windows.bandwidth / windows.reach
        centre = filled * windows.kernel.roughness * first / root
        scale = np.sqrt(np.maximum(4 * filled * windows.kernel.overlap * second, 1e-200))
        return SmoothFit(
            (distance - centre) / scale, level, slopes, resid, centre / root, scale / root
        )

    def local_variances(
        self, resid: FloatArray, points: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """sigma^2 (designs, points, reps), Sigma_Xe (designs, points, k, k, reps), and the
        inverse of Sigma_X (designs, points, k, k).

        The paper's double sum over entities is ``sum_ts k_t k_s g_ts g_ts'`` with
        ``g_ts = sum_i x_it e_is``, which is needed only where t and s share a window.
        """
        weights, size = self.windows.weights, self._size[points]
        at_points = weights if len(points) == len(weights) else weights[points]
        designs, _, n, reps = resid.shape
        deviations = self.local.local_deviations()
        k, spread = deviations.shape[2], deviations @ deviations.swapaxes(2, 3)
        precision = inverse(smooth(at_points, spread) / size[:, None, None])
        sums = self.windows.weigh(resid).sum(axis=2)
        variance = smooth(at_points, np.square(sums)) / size[:, None]
        blocks = []
        for run, span in self.windows.blocks(points):
            width, near = span.stop - span.start, weights[run, span]
            errors = resid[:, span].swapaxes(1, 2).reshape(designs, n, -1)
            cross = [deviations[:, span, a] @ errors for a in range(k)]
            block = np.empty((designs, len(run), k, k, reps))
            for a, b in zip(*np.triu_indices(k), strict=True):
                half = (near @ (cross[a] * cross[b])).reshape(designs, len(run), width, reps)
                block[:, :, a, b] = block[:, :, b, a] = (near[:, None] @ half)[:, :, 0]
            blocks.append(block)
        return variance, np.concatenate(blocks, axis=1) / size[:, None, None, None], precision

    def path_covariance(self, resid: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Proposition 1 for one sample: the variance (T,) of the level at ``means``, and the
        covariance (T, k, k) of the slopes.

        The smoother's own squared weights replace nu_0 / (N T h), which understates the
        variance near the ends of the sample about fourfold.
        """
        smoother = self.windows.smoother
        variance, score_cov, precision = self.local_variances(resid, np.arange(len(smoother)))
        kept = 1 - 2 * smoother.diagonal() + einsum("ts,ts->t", smoother, smoother)
        noise = einsum("ts,ts,s->t", smoother, smoother, 1 / self.windows.counts)
        slopes = precision[0] @ score_cov[0, ..., 0] @ precision[0]
        level = variance[0, :, 0] / (self.windows.weights @ kept)
        return noise * level, noise[:, None, None] * slopes


class BandwidthSearch:
    """The test at the bandwidth that predicts each period best from the others.

    Every outcome, so every bootstrap replication too, chooses its own bandwidth.
    """

    def __init__(
        self,
        data: Regressors,
        windows: list[Windows],
        left_out: list[Windows],
        intercept: Intercept,
    ) -> None:
        self.data, self.intercept = data, intercept
        self.tests = [SmoothStatistic(data, each, intercept) for each in windows]
        self.predictors = [local_estimator(data, each) for each in left_out]

    def on(self, data: Regressors) -> "BandwidthSearch":
        """The same search on other regressors."""
        windows = [[each.windows for each in fits] for fits in (self.tests, self.predictors)]
        return BandwidthSearch(data, windows[0], windows[1], self.intercept)

    def choose(self, null_resid: FloatArray) -> IntArray:
        """Which of ``tests`` to use: (designs, reps)."""
        if not self.predictors:
            return np.zeros((len(null_resid), null_resid.shape[3]), dtype=np.intp)
        losses = []
        for predictor in self.predictors:
            error = null_resid - predictor.fitted(*predictor(null_resid))
            losses.append(np.square(predictor.windows.demean(error)).sum(axis=(1, 2)))
        return np.argmin(losses, axis=0)

    def __call__(self, y: FloatArray) -> FloatArray:
        """The statistic of each outcome (N, T, designs * reps)."""
        null_resid = self.data.null_fit(y)[1]
        chosen = self.choose(null_resid)
        out = np.empty(chosen.shape)
        for j in np.unique(chosen):
            reps = (chosen == j).any(axis=0)
            some = null_resid if reps.all() else np.compress(reps, null_resid, axis=3)
            out[chosen == j] = self.tests[j](some).statistic[chosen[:, reps] == j]
        return out.ravel()

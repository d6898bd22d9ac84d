"""One sample's estimates in the caller's units: the null model, and the paths with their errors."""

from dataclasses import dataclass, field

import numpy as np

from panelbreaks.core.arrays import FloatArray, einsum, transposed
from panelbreaks.core.regression.regression import Regression
from panelbreaks.smooth.statistic import SmoothFit, SmoothStatistic
from panelbreaks.smooth.unshrink import Unshrinking
from panelbreaks.smooth.windows import Windows


@dataclass(frozen=True)
class PathEstimates:
    """The null model's coefficients, residuals and trend (N, T); the paths (T, k + 1)."""

    names: list[str]
    params: FloatArray
    resid: FloatArray
    trend: FloatArray
    paths: FloatArray
    path_errors: FloatArray
    bandwidth: float
    notes: list[str] = field(default_factory=list)


def estimates(
    regression: Regression,
    test: SmoothStatistic,
    slopes: FloatArray,
    null_resid: FloatArray,
    fit: SmoothFit,
) -> PathEstimates:
    """Propositions 1 to 3, with the paper's standard errors of the paths.

    ``slopes`` and ``null_resid`` are those of the ``regression``.
    """
    data, level = test.data, transposed(test.windows.level_weights)
    intercept = np.vdot(level, regression.y) - np.tensordot(regression.x, level, 2) @ slopes
    local = fit.slopes[0, ..., 0]
    gaps = np.c_[fit.level[0, :, 0, 0] - local @ data.origin, local / data.unit]
    paths = Unshrinking(regression, data, test.local)(gaps) + np.r_[intercept, slopes[data.varying]]
    level_variance, slope_cov = test.path_covariance(fit.resid)
    lever = test.means[0] + data.origin
    level_variance = level_variance + einsum("ta,tab,tb->t", lever, slope_cov, lever)
    variances = np.c_[level_variance, einsum("taa->ta", slope_cov) / np.square(data.unit)]

    names, resid = regression.names, transposed(null_resid[0, ..., 0])
    trend: FloatArray = np.zeros((1, 1))
    if test.profile is not None:
        change = test.profile(test.windows.weigh(null_resid).sum(axis=2))[0, :, 0]
        slopes = slopes + change
        resid, trend = _detrend(resid - np.tensordot(change, data.net[0], 1), test.windows)
    if test.intercept == "constant":
        names, slopes = ["Intercept", *names], np.r_[intercept, slopes]
    errors = np.sqrt(variances.clip(0))
    return PathEstimates(names, slopes, resid, trend, paths, errors, test.windows.bandwidth)


def _detrend(net: FloatArray, windows: Windows) -> tuple[FloatArray, FloatArray]:
    """Residuals and trend of (7), from an outcome (N, T) net of its slopes and the effects."""
    scale = windows.effects.scale
    shift = scale * (windows.trend_metric @ einsum("nt,nt->t", net, scale))
    values = net + shift - windows.effects.remove(shift)
    trend = scale * (windows.smoother @ (einsum("nt,nt->t", values, scale) / windows.counts))
    return values - trend, trend

"""One sample's estimates in the caller's units: the null model, and the paths with their errors."""

from dataclasses import dataclass

import numpy as np

from panelbreaks.core.arrays import FloatArray, einsum, transposed
from panelbreaks.core.data.panel import Panel
from panelbreaks.smooth.estimators import demean, explained
from panelbreaks.smooth.statistic import BandwidthSearch, SmoothFit, SmoothStatistic


@dataclass(frozen=True)
class Standardised:
    """Regressors (1, T, k, N) as ``original / scale - origin``, which keeps the algebra stable."""

    x: FloatArray
    origin: FloatArray
    scale: FloatArray

    @classmethod
    def of(cls, panel: Panel) -> "Standardised":
        """Centre and scale a panel's regressors."""
        mean = panel.x.sum(axis=(1, 2)) / panel.nobs
        k, n, periods = panel.x.shape
        x = transposed(panel.x.reshape(k * n, periods)).reshape(periods, k, n)
        x -= mean[:, None]
        x *= transposed(panel.mask)[:, None]
        scale = np.sqrt(einsum("tkn,tkn->k", x, x) / panel.nobs)
        x /= scale[:, None]
        return cls(x[None], mean / scale, scale)


@dataclass(frozen=True)
class PathEstimates:
    """The null model's coefficients, residuals (N, T) and trend (T, N); the paths (T, k + 1)."""

    names: list[str]
    params: FloatArray
    resid: FloatArray
    trend: FloatArray
    paths: FloatArray
    path_errors: FloatArray


def estimates(
    panel: Panel,
    data: Standardised,
    search: BandwidthSearch,
    test: SmoothStatistic,
    null_resid: FloatArray,
    fit: SmoothFit,
) -> PathEstimates:
    """Propositions 1 to 3, with the paper's standard errors of the paths."""
    mask, k = search.mask, len(data.scale)
    lengths = mask.sum(axis=0)
    slopes = search.lsdv(demean(transposed(panel.y)[None, ..., None], mask[..., None]))[0, 0, :, 0]
    mean_x = (data.x[0].sum(axis=0) / lengths).mean(axis=1) + data.origin
    intercept = (panel.y.sum(axis=1) / lengths).mean() - mean_x @ slopes

    local = fit.slopes[0, ..., 0]
    paths = np.c_[intercept + fit.level[0, :, 0, 0] - local @ data.origin, slopes + local]
    level_variance, slope_cov = test.path_covariance(fit.resid)
    lever = test.means[0] + data.origin
    level_variance = level_variance + einsum("ta,tab,tb->t", lever, slope_cov, lever)
    errors = np.sqrt(np.c_[level_variance, einsum("taa->ta", slope_cov)].clip(0))
    units = np.r_[1.0, data.scale]

    resid = null_resid
    trend: FloatArray = np.zeros(mask.shape)
    if test.profile is not None:
        change = test.profile(null_resid)
        slopes = slopes + change[0, 0, :, 0]
        resid, trend = _detrend(
            demean(null_resid - explained(data.x, change), mask[..., None]), test
        )
    kept = slice(-k, None) if test.profile is not None else slice(None)
    return PathEstimates(
        names=["Intercept", *panel.names][kept],
        params=(np.r_[intercept, slopes] / units)[kept],
        resid=transposed(resid[0, ..., 0]),
        trend=trend,
        paths=paths / units,
        path_errors=errors / units,
    )


def _detrend(within: FloatArray, test: SmoothStatistic) -> tuple[FloatArray, FloatArray]:
    """Residuals and trend of (7), from an outcome net of its slopes and entity means."""
    windows, mask = test.windows, test.windows.mask
    values = within[0, ..., 0]
    effect = windows.trend_metric @ values.sum(axis=1)
    values = values + mask * (effect @ mask / mask.sum(axis=0))
    trend = (windows.smoother @ (values.sum(axis=1) / windows.counts))[:, None] * mask
    return (values - trend)[None, ..., None], trend

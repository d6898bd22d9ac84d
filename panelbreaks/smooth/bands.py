"""The "auto" standard errors of the constant estimates and of the paths."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import FloatArray, IntArray, divide, einsum, transposed
from panelbreaks.core.covariance import (
    FEWEST_CLUSTERS,
    CovarianceEstimate,
    estimate_covariance,
    t_factor,
)
from panelbreaks.core.covariance.named import Linear, ar1_variance
from panelbreaks.core.regression.influence import crossing_variance, influence_variance
from panelbreaks.core.regression.regression import Regression
from panelbreaks.smooth.estimators import local_estimator
from panelbreaks.smooth.regressors import Regressors
from panelbreaks.smooth.unshrink import Unshrinking
from panelbreaks.smooth.windows import Windows

#: Beyond this, a common shock cannot be told from the drift that the paths are meant to show.
_MOST_PERSISTENCE = 0.9
#: Standard errors added to the shock's autocorrelation, since a band widens fast with it.
#: Calibrated for 95% coverage under AR(0) to AR(0.8) common shocks, at T from 20 to 60.
_CAUTION = 1.0
#: The rows of the residual maker that are enough to find what smoothing does to a shock.
_MOST_ROWS = 60


def profile(regression: Regression, windows: Windows, resid: FloatArray) -> Linear:
    """The profile estimator (8), whose instruments are the regressors less their smooth trend."""
    x = regression.net_x
    scale = regression.effects.scale
    trend = einsum("knt,nt->kt", x, scale) @ windows.trend_metric.T
    z = x - regression.effects.remove_each(trend[:, None] * scale)
    weights = np.tensordot(inverse(np.tensordot(z, x, ((1, 2), (1, 2)))), z, 1)
    return regression.linear(weights, x, resid)


def with_intercept(regression: Regression, windows: Windows, slopes: Linear) -> Linear:
    """LSDV with its intercept first, for the named covariances."""
    level = transposed(windows.level_weights)
    intercept = level - np.tensordot(np.tensordot(regression.x, level, 2), slopes.weights, 1)
    weights = np.concatenate([intercept[None], slopes.weights])
    x = np.concatenate([regression.effects.scale[None], regression.x])
    return replace(slopes, weights=weights, x=x, omitted=None)


def lsdv_covariance(
    regression: Regression, windows: Windows, slopes: Linear, neighbours: bool
) -> CovarianceEstimate:
    """The covariance of the intercept and the slopes.

    Each entity's residuals sum to zero, so only the series of period means can tell the level's
    error. It is taken as independent of the slopes'.
    """
    level = transposed(windows.level_weights)
    means = np.tensordot(regression.x, level, 2)
    shares = (level * regression.effects.scale).sum(axis=0)[None]
    series = (level * slopes.resid).sum(axis=0) / shares
    ones, first = np.ones(shares.shape), np.eye(len(means) + 1)[:, :1]
    of_level = estimate_covariance(Linear(shares[None], ones[None], series, ones > 0))
    of_slopes = estimate_covariance(slopes, neighbours=neighbours)
    of_level = of_level.transformed(first)
    found = of_slopes.transformed(np.r_[-means[None], np.eye(len(means))])
    return found.plus(of_level.matrix, float(of_level.df[0]))


class Bands:
    """The pointwise variances (T, k + 1) of the intercept's path and the slopes'."""

    def __init__(self, regression: Regression, data: Regressors, windows: Windows) -> None:
        self.regression, self.data, self.windows = regression, data, windows
        self.local = local = local_estimator(data, windows)
        k = len(data.varying)
        lever = local.mean_regressors[0, :, 0] + np.r_[data.origin, np.zeros(k + 1)]
        bread = inverse(local.gram[0])
        #: A path weighs each cell by ``rows`` times the window's columns, plus its entity's offset.
        self._rows = np.concatenate(
            [-lever[:, None] @ bread, bread[:, :k] / data.unit[:, None]], axis=1
        )
        offset = -self._rows @ local.window_means()
        offset[:, 0] += local.level_shares()
        self._offset = np.broadcast_to(offset, (*offset.shape[:2], len(windows.sizes)))

    def resid(self, slopes: FloatArray, paths: FloatArray) -> FloatArray:
        """The residuals (N, T) of ``paths``, given constant ``slopes`` of all the regressors."""
        regression, varying = self.regression, self.data.varying
        fitted = np.tensordot(slopes, regression.x, 1) + paths[:, 0] * regression.effects.scale
        fitted += einsum("knt,tk->nt", regression.x[varying], paths[:, 1:] - slopes[varying])
        return regression.effects.remove(regression.y - fitted)

    def widening(self, resid: FloatArray) -> FloatArray:
        """The factor by which `Unshrinking` raises the variances."""
        before = self.influences(resid)
        after = Unshrinking(self.regression, self.data, self.local)(before)
        ratio = divide(einsum("tpn,tpn->tp", after, after), einsum("tpn,tpn->tp", before, before))
        return np.where(ratio > 0, ratio, 1.0)

    def through_fixed(self, cov: FloatArray) -> FloatArray:
        """What the errors in the fixed slopes add, given the covariance of all the slopes."""
        regression = self.regression
        fixed = [j for j in range(len(cov)) if j not in self.data.varying]
        moves = np.zeros((*self._rows.shape[:2], len(fixed)))
        for a, j in enumerate(fixed):
            moves[..., a] = self.influences(regression.net_x[j]).sum(axis=2)
            moves[:, 0, a] += np.vdot(self.windows.level_weights.T, regression.x[j])
        return einsum("tpa,tpa->tp", moves @ cov[np.ix_(fixed, fixed)], moves)

    def variance(self, resid: FloatArray, plain: FloatArray) -> FloatArray:
        """Clustered by entity or by the user's clusters, plus an AR(1) common shock.

        With too few clusters, the paper's variances ``plain`` are widened for the residuals'
        autocorrelation instead.
        """
        panel, windows, data = self.regression.panel, self.windows, self.data
        counts, scale, response = windows.counts, windows.effects.scale, self._response()
        means = (self.local.moments[0, :, -1, :-1] / counts[:, None] + data.origin) * data.unit
        left = np.eye(len(counts)) - response[:, 0] - einsum("ta,tas->ts", means, response[:, 1:])
        series = einsum("nt,nt->t", resid, scale) / counts
        rho, variance = _shock(series[None], left, panel.positions)
        total = variance * ar1_variance(response, rho, panel.positions)
        if panel.units.count < FEWEST_CLUSTERS:
            rho, _ = _shock(resid, left, panel.positions)
            return np.maximum(plain * (1 + rho) / (1 - rho), total)
        independent = np.square(panel.units.sums((resid - scale * series) * scale) / counts).sum()
        common = max(0.0, 1 - independent / max(series @ series, 1e-300))
        own, df = influence_variance(
            panel, np.moveaxis(self.influences(resid), 2, 0), windows.sizes
        )
        crossing = crossing_variance(panel, (self._scores(t, resid) for t in range(len(counts))))
        return np.maximum(own * t_factor(df) ** 2 + np.maximum(common * total, crossing), total)

    def influences(self, values: FloatArray) -> FloatArray:
        """What each entity's ``values`` (N, T) add to the paths: (T, k + 1, N)."""
        windows, rows, k = self.windows, self._rows, len(self.data.unit)
        products = self.data.x * transposed(values)[:, None]
        weighed = transposed(values) * windows.scale
        influences = self._offset * (windows.weights @ weighed)[:, None]
        influences += rows[..., :k] @ windows.means(products)[0]
        influences += rows[..., k:-1] @ windows.tilted_means(products)[0]
        influences += rows[..., -1:] * (windows.tilted @ weighed)[:, None]
        return influences

    def _scores(self, t: int, resid: FloatArray) -> tuple[slice, FloatArray]:
        """A window's periods, and what each of its cells adds to the paths (k + 1, N, periods)."""
        windows = self.windows
        near = np.flatnonzero(windows.weights[t])
        span = slice(near[0], near[-1] + 1)
        x, scale = self.data.x[0, span], windows.scale[span, None]
        z = windows.offsets(slice(t, t + 1))[0, span, None, None]
        cells = self._rows[t] @ np.concatenate([x, z * x, z * scale], 1) + self._offset[t] * scale
        return span, cells.transpose(1, 2, 0) * (windows.weights[t, span] * resid[:, span])

    def _response(self) -> FloatArray:
        """How each path responds (T, k + 1, T) to a shock that all entities share in one period."""
        windows, rows, k = self.windows, self._rows, len(self.data.unit)
        totals = self.local.moments[0, :, -1].T
        response = (
            self._offset @ np.square(windows.scale.T, dtype=float) + rows[..., :k] @ totals[:k]
        )
        return (
            response * windows.weights[:, None] + rows[..., k:] @ totals * windows.tilted[:, None]
        )


def _shock(series: FloatArray, left: FloatArray, positions: IntArray) -> tuple[float, float]:
    """The AR(1) coefficient and variance of shocks (rows, T) of which ``left`` made ``series``.

    Smoothing takes out the slow part of a shock, so the coefficient is the one under which the
    residuals would be as rough as they are.
    """
    periods = len(positions)
    some = np.arange(1, periods, -(-periods // _MOST_ROWS))
    rows = np.stack([left[some], left[some] - left[some - 1]])
    observed = np.square(series[:, 1:]).mean()
    if observed == 0:
        return 0.0, 0.0
    # The Durbin-Watson ratio is 2 (1 - r), and r has a standard error of about T^(-1/2).
    roughness = np.square(np.diff(series)).mean() / observed - 2 * _CAUTION / np.sqrt(series.size)

    def expected(rho: float) -> FloatArray:
        return ar1_variance(rows, rho, positions).mean(axis=1)

    def gap(rho: float) -> float:
        level, change = expected(rho)
        return change - roughness * level

    rho = 0.0 if gap(0.0) <= 0 else _MOST_PERSISTENCE
    if rho and gap(rho) < 0:
        rho = brentq(gap, 0.0, rho, xtol=1e-9)
    return rho, observed / expected(rho)[0]

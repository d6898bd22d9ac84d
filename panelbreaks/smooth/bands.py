"""The "auto" standard errors of the constant estimates and of the paths."""

import numpy as np
from scipy.optimize import brentq

from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import FloatArray, IntArray, einsum, transposed
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.inference.covariance import Linear, ar1_variance
from panelbreaks.core.inference.robust import FEWEST_CLUSTERS, auto_covariance, t_factor
from panelbreaks.core.regression.regression import Regression
from panelbreaks.smooth.estimators import LocalLinear
from panelbreaks.smooth.inference import Standardised
from panelbreaks.smooth.windows import Windows, smooth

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
    trend = x.sum(axis=1) @ windows.trend_metric.T
    z = x - regression.effects.remove_each(trend[:, None] * regression.mask)
    weights = np.tensordot(inverse(np.tensordot(z, x, ((1, 2), (1, 2)))), z, 1)
    return regression.linear(weights, x, resid)


def _level(panel: Panel) -> tuple[FloatArray, FloatArray]:
    """The weights (N, T) of the mean of the entities' means, and that mean of each regressor."""
    weights = panel.mask / (panel.mask.sum(axis=1, keepdims=True) * panel.shape[0])
    return weights, np.tensordot(panel.x, weights, 2)


def with_intercept(panel: Panel, slopes: Linear) -> Linear:
    """LSDV with its intercept first, for the named covariances."""
    level, means = _level(panel)
    intercept = level - np.tensordot(means, slopes.weights, 1)
    weights = np.concatenate([intercept[None], slopes.weights])
    return Linear(weights, np.concatenate([panel.mask[None], panel.x]), slopes.resid, panel.mask)


def lsdv_covariance(panel: Panel, slopes: Linear) -> FloatArray:
    """The covariance of the intercept and the slopes.

    Each entity's residuals sum to zero, so only the series of period means can tell the level's
    error. It is taken as independent of the slopes'.
    """
    level, means = _level(panel)
    shares = level.sum(axis=0)[None]
    series = (level * slopes.resid).sum(axis=0) / shares
    cov = np.zeros((len(means) + 1,) * 2)
    ones = np.ones(shares.shape)
    cov[:1, :1] = auto_covariance(Linear(shares[None], ones[None], series, ones > 0))
    cov[1:, 1:] = auto_covariance(slopes)
    to_params = np.eye(len(cov))
    to_params[0, 1:] = -means
    return to_params @ cov @ to_params.T


def path_errors(
    regression: Regression, windows: Windows, paths: FloatArray, plain: FloatArray
) -> FloatArray:
    """Pointwise standard errors (T, k + 1): clustered by entity, plus an AR(1) common shock.

    With too few entities to cluster, the paper's errors ``plain`` are widened for the residuals'
    autocorrelation instead.
    """
    panel = regression.panel
    n, counts = panel.shape[0], windows.counts
    fitted = (paths[:, 0] + einsum("knt,tk->nt", panel.x, paths[:, 1:])) * panel.mask
    resid = regression.effects.remove(panel.y - fitted)
    own, response = _responses(panel, windows, transposed(resid))
    means = np.c_[np.ones(len(counts)), panel.x.sum(axis=1).T / counts[:, None]]
    left = np.eye(len(counts)) - einsum("ta,tas->ts", means, response)
    series = resid.sum(axis=0) / counts
    rho, variance = _shock(series[None], left, panel.positions)
    total = variance * ar1_variance(response, rho, panel.positions)
    if n < FEWEST_CLUSTERS:
        rho, _ = _shock(resid, left, panel.positions)
        return np.sqrt(np.maximum(np.square(plain) * (1 + rho) / (1 - rho), total))
    independent = (np.square(resid - series).sum(axis=0, where=panel.mask) / counts**2).sum()
    common = max(0.0, 1 - independent / max(series @ series, 1e-300))
    own = own * (n / (n - 1) * t_factor(n - 1)) ** 2
    return np.sqrt(np.maximum(own + common * total, total))


def _responses(panel: Panel, windows: Windows, resid: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The paths' variance (T, k + 1), clustered by entity, given residuals (T, N); and how each
    path responds (T, k + 1, T) to a shock that all entities share in one period."""
    data = Standardised.of(panel)
    local, k = LocalLinear(data.x, windows), len(data.scale)
    x, root = data.x[0], windows.root_mass_inverse
    means = local.sums[0] * root[:, None]
    share = np.square(root) / windows.entities[:, None]
    lever = means.sum(axis=2) / windows.entities[:, None] + np.r_[data.origin, np.zeros(k + 1)]
    bread = inverse(local.gram[0])
    rows = np.concatenate([-lever[:, None] @ bread, bread[:, :k] / data.scale[:, None]], axis=1)
    offset = -rows @ means
    offset[:, 0] += share

    products = x * resid[:, None]
    scores = offset * (windows.weights @ resid)[:, None]
    scores += rows[..., :k] @ smooth(windows.weights, products[None])[0]
    scores += rows[..., k:-1] @ smooth(windows.tilted, products[None])[0]
    scores += rows[..., -1:] * (windows.tilted @ resid)[:, None]

    totals = np.r_[x.sum(axis=2).T, windows.counts[None]]
    response = (offset @ windows.mask.T + rows[..., :k] @ totals[:k]) * windows.weights[:, None]
    response += rows[..., k:] @ totals * windows.tilted[:, None]
    return einsum("tan,tan->ta", scores, scores), response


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

"""The "auto" errors of the paths, against refits and dense matrices."""

import numpy as np
import pytest
from helpers import build, wide
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz
from scipy.optimize import brentq

import panelbreaks as pb
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.smooth import checks
from panelbreaks.smooth.statistic import SmoothStatistic
from panelbreaks.smooth.windows import KERNELS, Windows

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
PERIODS = 20


def fit(data, test="all"):
    return build(pb.SmoothChangeTest, data, "y ~ x1").fit(test, bandwidth=0.3, bootstrap=None)


def autoregression(series, left):
    """The AR(1) whose smoothed residuals are as rough as ``series``, less a standard error."""

    def cov(rho):
        return left @ toeplitz(rho ** np.arange(PERIODS)) @ left.T

    def level(rho):
        return np.diag(cov(rho))[1:].mean()

    def roughness(rho):
        return np.diag(np.diff(np.diff(cov(rho)), axis=0)).mean() / level(rho)

    observed = np.mean(series[..., 1:] ** 2)
    target = np.mean(np.diff(series) ** 2) / observed - 2 / series.size**0.5
    rho = 0.9 if roughness(0.9) > target else brentq(lambda r: roughness(r) - target, 0.0, 0.9)
    return rho, observed / level(rho)


@pytest.mark.parametrize("n", [4, 8])
def test_a_band_is_clustered_by_entity_plus_a_common_autoregression(n):
    data = pb.simulate.regression_panel(n, PERIODS, k=1, ar=0.5, factor=0.6, rng=4)
    data = data.assign(x1=3 * data["x1"] + 2)
    res, x, y = fit(data), wide(data, "x1"), wide(data, "y")

    def response(change):
        moved = fit(data.assign(y=(y + change).ravel()))
        return (moved.params_by_period - res.params_by_period).to_numpy()

    paths = res.params_by_period.to_numpy()
    resid = y - paths[:, 0] - x * paths[:, 1]
    resid -= resid.mean(axis=1, keepdims=True)
    shocks = np.stack([response(unit) for unit in np.eye(PERIODS)], axis=2)
    left = np.eye(PERIODS) - shocks[:, 0] - x.mean(axis=0)[:, None] * shocks[:, 1]
    means = resid.mean(axis=0)
    rho, variance = autoregression(means, left)
    total = variance * ((shocks @ toeplitz(rho ** np.arange(PERIODS))) * shocks).sum(axis=2)
    if n == 4:
        rho = autoregression(resid, left)[0]
        plain = res.get_robustcov_results("nonrobust").bse_by_period
        expected = plain**2 * (1 + rho) / (1 - rho)
    else:
        own = sum(response(resid * unit[:, None]) ** 2 for unit in np.eye(n))
        own *= (n / (n - 1) * stats.t.ppf(0.975, n - 1) / stats.norm.ppf(0.975)) ** 2
        expected = own + total * (1 - resid.var(axis=0).sum() / n / (means @ means))
    assert_allclose(res.bse_by_period**2, np.maximum(expected, total), rtol=1e-5)


@pytest.mark.parametrize("test", ["all", "slopes"])
def test_the_weights_behind_the_clustered_errors_give_the_estimates(any_data, test):
    res = fit(any_data, test)
    clustered = res.get_robustcov_results("cluster").bse
    changes = []
    for entity in any_data["entity"].unique():
        moved = any_data["y"] + res.resid * (any_data["entity"] == entity)
        changes.append(fit(any_data.assign(y=moved), test).params - res.params)
    assert_allclose(clustered, np.linalg.norm(changes, axis=0), rtol=1e-6)


def test_the_intercepts_error_follows_the_regressors_origin(any_data):
    res, shifted = fit(any_data), fit(any_data.assign(x1=any_data["x1"] + 3))
    assert shifted.bse["Intercept"] == pytest.approx(res.t_test("Intercept - 3 * x1").sd.item())


@pytest.mark.parametrize("test", ["all", "slopes"])
def test_the_papers_bands_follow_the_regressors_units(any_data, test):
    plain, scaled = (
        fit(any_data.assign(x1=any_data["x1"] * unit), test).get_robustcov_results("nonrobust")
        for unit in (1, 50)
    )
    assert_allclose(scaled.bse_by_period * [1, 50], plain.bse_by_period)


def test_cross_validation_leaves_each_window_three_periods_beside_its_own():
    data = pb.simulate.regression_panel(400, 10, k=1, rng=0)
    panel = build(pb.SmoothChangeTest, data, "y ~ x1").panel
    found, _ = checks.bandwidths(panel, "cv", KERNELS["uniform"])
    assert found == pytest.approx([0.3, 2 * 4000**-0.2, 3 * 4000**-0.2])


def test_the_clustered_part_of_a_band_is_each_entitys_pull_on_an_unbalanced_panel():
    data = pb.simulate.regression_panel(6, PERIODS, k=1, missing=0.15, rng=1)
    res = fit(data)
    resid = np.nan_to_num(wide(data.assign(u=res.resid), "u"))
    own = np.square(res._bands().influences(resid)).sum(axis=2)
    pulls = [
        fit(data.assign(y=data["y"] + res.resid * (data["entity"] == each))).params_by_period
        - res.params_by_period
        for each in range(1, 7)
    ]
    assert_allclose(own[:, 1], np.square(pulls).sum(axis=0)[:, 1])


def test_the_papers_band_is_the_local_linear_variance_at_the_local_residuals():
    data = pb.simulate.regression_panel(7, PERIODS, k=1, rng=0)
    found, y = fit(data)._bands(), wide(data, "y")
    windows, scale = found.windows, 2.5
    test = SmoothStatistic(found.data, windows, "constant")
    resid = np.random.default_rng(0).standard_normal(y.shape)
    level, slopes = test.path_covariance(scale * resid.T[None, ..., None])
    kept = np.square(np.eye(PERIODS) - windows.smoother).sum(axis=1)
    variance = windows.weights @ np.square(scale * resid.mean(axis=0)) / (windows.weights @ kept)
    assert_allclose(level, np.square(windows.smoother).sum(axis=1) * variance)
    assert_allclose(slopes, scale**2 * test.path_covariance(resid.T[None, ..., None])[1])


def test_the_centre_and_the_variance_count_only_the_periods_that_are_there():
    data = pb.simulate.regression_panel(7, PERIODS, k=1, rng=0)
    columns, y, fits = fit(data)._bands().data, wide(data, "y").T[None, ..., None].copy(), []
    for step in (1, 3):  # the same windows, on a calendar that is a third full
        positions = step * np.arange(PERIODS)
        bandwidth = 4.5 * step / (positions[-1] + 1)
        windows = Windows(columns.effects, positions, bandwidth, KERNELS["uniform"])
        fits.append(SmoothStatistic(columns, windows, "constant")(y))
    ratio = (PERIODS / 4.5) / (PERIODS / 13.5)
    assert fits[0].centre / fits[1].centre == pytest.approx(ratio)
    assert (fits[0].scale / fits[1].scale) ** 2 == pytest.approx(ratio)


def test_running_sums_give_the_means_of_long_windows_across_a_gap():
    positions = np.r_[:90, 100:190]
    windows = Windows(Effects(np.ones((1, 180), dtype=bool)), positions, 0.2, KERNELS["uniform"])
    values = np.random.default_rng(0).standard_normal((1, 180, 300))
    near = np.abs(positions[:, None] - positions) <= 38
    assert_allclose(windows.means(values)[0], [values[0, row].mean(axis=0) for row in near])

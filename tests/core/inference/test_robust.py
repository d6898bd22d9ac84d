"""The "auto" standard errors: against their definitions, and in small seeded simulations."""

import numpy as np
import pytest
from helpers import build
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz

import panelbreaks as pb
from panelbreaks.core.covariance import auto_errors
from panelbreaks.core.covariance.named import ar1_variance, bartlett_lags, meat
from panelbreaks.simulate.processes import long_frame, stationary


def shocked(rng, n=20, periods=24, slope=0.0):
    """AR(0.5) errors with a common shock; the regressor has its own, and a mean of one."""

    def series():
        shocks = rng.standard_normal((n + 1, periods + 20))
        return stationary(shocks[1:] + shocks[0], 0.5)[:, 20:]

    x = 1 + series()
    return long_frame({"y": slope * x + series(), "x1": x}, rng, 0)


def test_the_entities_part_is_the_jackknife(any_data):
    res = build(pb.PanelRegression, any_data, "y ~ x1").fit()
    without = [
        build(pb.PanelRegression, any_data[any_data["entity"] != e], "y ~ x1").fit().params.item()
        for e in any_data["entity"].unique()
    ]
    error = np.sqrt(11 / 12 * np.square(np.array(without) - res.params.item()).sum())
    own = auto_errors(res.linear()).own
    assert np.sqrt(own.item()) == pytest.approx(error)


def test_a_cce_mean_group_keeps_its_usual_errors_with_a_t_quantile(any_data):
    res = build(pb.PanelRegression, any_data, csa=True).fit("mean-group")
    errors = res.params_by_entity.sem()
    assert_allclose(res.bse, errors, rtol=1e-7)
    assert_allclose(res.conf_int()[1], res.params + stats.t.ppf(0.975, 11) * errors, rtol=1e-7)


def test_recombining_the_regressors_recombines_the_covariance():
    data = pb.simulate.regression_panel(15, 20, factor=1.0, ar=0.5, missing=0.1, rng=0)
    res = build(pb.PanelRegression, data).fit()
    mixed = build(pb.PanelRegression, data, "y ~ I(x1 + x2) + x2").fit()
    assert mixed.bse.iloc[1] == pytest.approx(res.t_test("x2 - x1").sd.item(), rel=1e-6)


@pytest.mark.parametrize("method", ["pooled", "mean-group"])
def test_the_interval_reaches_the_slope_that_time_effects_would_give(method):
    rng = np.random.default_rng(0)
    x = (rng.standard_normal((40, 20)) + 0.4).cumsum(axis=1)
    data = long_frame({"y": np.arange(20) + rng.standard_normal((40, 20)), "x1": x}, rng, 0)
    res = build(pb.PanelRegression, data, "y ~ x1").fit(method)
    assert res.bse.item() == pytest.approx(res.params.item(), rel=0.15)


def test_the_variance_of_a_weighted_autoregression_follows_the_calendar():
    weights, positions = np.array([0.3, -1.0, 2.0, 0.5]), np.array([0, 1, 4, 6])
    cov = toeplitz(0.7 ** np.arange(7))[np.ix_(positions, positions)]
    assert ar1_variance(weights, 0.7, positions) == pytest.approx(weights @ cov @ weights)


@pytest.mark.parametrize("periods", [9, 250])
def test_hac_gives_each_lag_its_bartlett_weight(periods):
    scores = np.random.default_rng(0).standard_normal((2, 3, periods))
    kernel = toeplitz((1 - np.arange(periods) / 4).clip(0))
    assert_allclose(meat("HAC", scores, 3), np.tensordot(scores @ kernel, scores, ((1, 2), (1, 2))))


def test_intervals_cover_under_common_shocks_and_are_not_wasteful_without():
    rng, missed, widths = np.random.default_rng(0), [], []
    for _ in range(60):
        res = build(pb.PanelRegression, shocked(rng), "y ~ x1").fit()
        missed.append(
            [r.pvalues.item() < 0.05 for r in (res, res.get_robustcov_results("cluster"))]
        )
    for _ in range(20):
        res = build(pb.PanelRegression, pb.simulate.regression_panel(50, 50, rng=rng)).fit()
        widths.append(res.bse / res.get_robustcov_results("nonrobust").bse)
    auto, clustered = np.mean(missed, axis=0)
    assert auto <= 0.1 < 0.3 < clustered
    assert 0.95 < np.mean(widths) < 1.15


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
def test_bands_cover_and_are_not_wasteful():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(30):
        data, row = shocked(rng), []
        for model, part in [
            (pb.SmoothChangeTest, "period"),
            (pb.PanelBreakTest, "period"),
            (pb.SlopeHeterogeneity, "entity"),
        ]:
            res = build(model, data, "y ~ x1").fit(bootstrap=None)
            found = getattr(res, f"params_by_{part}") / getattr(res, f"bse_by_{part}")
            row += np.square(found).mean().tolist()
        ratios.append(row)
    spread = np.sqrt(np.mean(ratios, axis=0))
    assert ((spread > 0.55) & (spread < 1.2)).all(), spread


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
def test_date_intervals_cover_under_a_common_shock():
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        data = shocked(rng, periods=30, slope=0.8 * (np.arange(30) >= 15))
        res = build(pb.MultipleBreaks, data, "y ~ x1").fit(1, max_breaks=1, bootstrap=None)
        limits = [r.break_conf_int().iloc[0] for r in (res, res.get_robustcov_results("nonrobust"))]
        covered.append([each["lower"] <= 15 <= each["upper"] for each in limits])
    auto, nonrobust = np.mean(covered, axis=0)
    assert nonrobust < 0.8 < 0.9 <= auto


def test_the_bands_know_how_the_paths_respond_to_a_common_shock(data):
    before = build(pb.SmoothChangeTest, data).fit(bootstrap=None)
    shaken = data.assign(y=data["y"] + (data["time"] == 7))
    after = build(pb.SmoothChangeTest, shaken).fit(bootstrap=None)
    response = before._bands()._response()
    assert_allclose(response[..., 6], after.params_by_period - before.params_by_period, atol=1e-10)


def test_an_entity_that_enters_late_does_not_move_the_smooth_intercept(data):
    data = data[(data["entity"] > 3) | (data["time"] > 12)]
    effect = 50.0 * (data["entity"] <= 3)
    plain, raised = (
        build(pb.SmoothChangeTest, data.assign(y=data["y"] + c * effect)).fit(bootstrap=None)
        for c in (0, 1)
    )
    moved = (raised.params_by_period - plain.params_by_period)["Intercept"]
    assert_allclose(moved, effect.groupby(data["entity"]).first().mean())


@pytest.mark.parametrize(("periods", "lags"), [(27, 2), (28, 3), (99, 3), (100, 4), (273, 5)])
def test_the_default_lags_step_where_newey_and_wests_rule_does(periods, lags):
    assert bartlett_lags("HAC", None, periods) == lags

"""Each check finds its misspecification, and refit() corrects that one alone."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from diagnosis.panels import diagnosed, holds, noise, row, words, world
from helpers import KEYS
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note


def test_a_clean_panel_keeps_the_users_model():
    x, u = noise(2)
    data = world(y=x + u, x=x)
    report = diagnosed("y ~ x", data)
    assert report.problems == report.findings == report.matters == []
    assert report.verdict == "stands"
    assert words(report).partition("= ")[2].startswith("The estimate of x stands at")
    within = smf.ols("y ~ x + C(entity)", data).fit()
    assert report.refit().params["x"] == pytest.approx(within.params["x"])
    assert report.checks["check"].tolist()[:2] == ["yours", "robust errors"]
    assert_allclose(
        report.checks["shift"], report.checks["estimate"] - within.params["x"], atol=1e-12
    )


@pytest.mark.parametrize(
    ("check", "options"),
    [
        ("time effects", {"effects": "twoway"}),
        ("averages", {"csa": True}),
        ("entity trends", {"entity_trends": 1}),
    ],
)
def test_a_check_is_the_regression_with_that_option(check, options):
    x, u, z = noise(3)
    data = world(y=x + z + u, x=x, z=z).assign(w=lambda d: 1 + d["entity"] % 3)
    report = diagnosed("y ~ x + z", data, (), focus="x", weights="w")
    fit = pb.PanelRegression.from_formula("y ~ x + z", data, **KEYS, weights="w", **options).fit()
    assert_allclose(
        row(report, check)[["estimate", "std_err"]].tolist(), [fit.params["x"], fit.bse["x"]]
    )
    assert set(report.checks["term"]) == {"x"}


@pytest.mark.parametrize(("n", "periods"), [(50, 30), (300, 3)])
def test_a_difference_in_differences_gets_its_time_effects(n, periods):
    time = np.arange(periods)
    law = 1.0 * (time >= periods // 2) * (np.arange(n) < 0.6 * n)[:, None]
    data = world(y=law + 4 * time / periods + noise(1, n, periods)[0], law=law)
    report = diagnosed("y ~ law", data, ())
    assert "time effects" in report.matters
    assert report.refit().model.effects == "twoway"
    assert holds(report.refit(), "law", 1)
    assert diagnosed("y ~ law | entity + time", data, ()).matters == []


def factor_world():
    x, u, draws = noise(3)
    loadings, slopes = 1 + 0.7 * draws[:, :1], 1 + 0.3 * draws[:, 1:2]
    x += loadings * draws[0]
    return world(y=slopes * x + loadings * draws[0] + u, x=x), slopes.mean()


def test_a_factor_tied_to_the_regressor_gets_averages_and_no_more():
    data, slope = factor_world()
    report = diagnosed("y ~ x", data, ["heterogeneity"], effects="twoway")
    assert (report.verdict, report.matters[0]) == ("moves", "averages")
    assert report.findings == ["common shocks", "unequal slopes"]
    assert report.heterogeneity.model.csa == report.refit().model.csa == ["y", "x"]
    assert (report.refit().method, report.refit("all").method) == ("pooled", "mean-group")
    assert holds(report.refit(), "x", slope)
    assert "SlopeGroups" in words(report)


@pytest.mark.parametrize("seed", range(5))  # one takes the mean group; CD misses another
def test_more_factors_than_averages_leave_no_model_to_trust(seed):
    rng = np.random.default_rng(seed)
    factors, loadings = rng.normal(size=(3, 40)), rng.normal(1, 1, (30, 3))
    x = (loadings + rng.normal(0, 0.5, (30, 3))) @ factors + rng.normal(size=(30, 40))
    data = world(y=x + loadings @ factors + rng.normal(size=(30, 40)), x=x)
    report = diagnosed("y ~ x", data, ())
    assert report.verdict == "cannot be trusted"
    assert "Interactive effects are needed" in words(report)


def national_price(seed, later_slope=1):
    x, u, draws = np.random.default_rng(seed).standard_normal((3, 40, 30))
    price, slope = np.tile(draws[0], (40, 1)), np.where(np.arange(30) < 15, 1, later_slope)
    y = slope * price + 0.5 * x + (1 + draws[:, 1:2]) * draws[2] / 2 + u
    return world(y=y, x=x, price=price)


@pytest.mark.parametrize(("later_slope", "dates"), [(1, ()), (4, (15,))])
def test_a_national_price_gets_regimes_only_if_the_bootstrap_finds_them(later_slope, dates):
    report = diagnosed("y ~ x + price", national_price(43, later_slope), (), focus="price")
    assert report.refit().break_dates == dates
    assert report.verdict == ("moves" if dates else "less certain")


def test_averages_do_not_absorb_a_national_price():
    report = diagnosed("y ~ x + price", national_price(1), ())
    assert report.findings == ["common shocks"]
    assert holds(report.refit(), "price", 1)
    assert holds(report.refit("all"), "price", 1)


def test_independent_walks_stay_in_levels_beside_time_effects():
    y, x = (0.3 + noise(2)).cumsum(axis=2)
    report = diagnosed("y ~ x", world(y=y, x=x), ["unit_root"], effects="twoway")
    assert (report.findings, report.matters) == (["a unit root"], [])
    assert "not ruled out" in words(report)
    assert list(report.refit().params.index) == ["x"]
    assert holds(report.refit("all"), "D(x)", 0)


def test_differences_estimate_the_lasting_effect():
    steps, u = noise(2)
    x = steps.cumsum(axis=1)
    y = lfilter([0.2, 0.5, 0.3], [1], x) + u.cumsum(axis=1)
    report = diagnosed("y ~ x", world(y=y, x=x), (), effects="twoway")
    assert row(report, "differences")["estimate"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("endogenous", [0.0, 0.8])
def test_cointegrated_levels_stay_and_get_controls_if_they_need_them(endogenous):
    steps, u = noise(2, periods=40)
    x = steps.cumsum(axis=1)
    data = world(y=x + endogenous * steps + u, x=x)
    report = diagnosed("y ~ x", data, ())
    assert ("dynamic OLS" in report.matters) == bool(endogenous)
    assert holds(report.refit(), "x", 1)


@pytest.mark.parametrize(
    ("n", "periods", "check"), [(40, 30, "jackknife"), (300, 7, "bias-corrected")]
)
def test_a_lagged_outcome_is_corrected(n, periods, check):
    x, u = noise(2, n, periods + 20)
    y = lfilter([1], [1, -0.6], 0.4 * x + u)
    report = diagnosed("y ~ L(y) + x", world(y=y[:, 20:], x=x[:, 20:]), ())
    assert check in report.matters
    assert not report.refit().model.entity_trends
    assert holds(report.refit(), "L(y)", 0.6)


def test_feedback_gets_the_jackknife():
    e, u = noise(2, 100, 50)
    x = lfilter([1], [1, -0.8], e - 0.7 * np.roll(u, 1, axis=1))
    report = diagnosed("y ~ x", world(y=u[:, 20:], x=x[:, 20:]), ())
    assert report.findings == ["feedback"]
    assert "jackknife" in report.matters
    assert not report.refit().model.entity_trends
    assert holds(report.refit(), "x", 0)


def test_the_bias_of_feedback_is_not_taken_for_regimes_or_for_factors():
    u, e = np.random.default_rng(51).normal(size=(2, 300, 62))  # a draw with both false alarms
    x = lfilter([1], [1, -0.8], e - 0.7 * np.roll(u, 1, axis=1))
    report = diagnosed("y ~ x", world(y=u[:, 50:], x=x[:, 50:]), ())
    assert "averages, corrected" in report.matters
    assert not report.checks["check"].str.contains("principal components").any()
    assert not report.refit().break_dates
    assert holds(report.refit(), "x", 0)


def staggered(trend=0.0, growth=0.1):
    start = np.r_[np.linspace(6, 25, 32).round(), [np.inf] * 8][:, None]
    since = (np.arange(30) - start + 1).clip(0)
    y = growth * since + trend * np.arange(30) * np.isfinite(start) + noise(1)[0] / 2
    return world(y=y, x=1.0 * (since > 0)), growth * since[since > 0].mean()


def test_a_growing_effect_of_staggered_adoption_is_imputed():
    data, effect = staggered()
    report = diagnosed("y ~ x | entity + time", data, ())
    assert "imputation" in report.matters
    assert "leads" not in report.matters
    assert (report.refit().method, report.refit().model.entity_trends) == ("imputation", 0)
    assert holds(report.refit(), "x", effect)
    assert pb.diagnose(report.refit(), data, skip="unit_root", bootstrap=None).matters == []


@pytest.mark.parametrize("growth", [0, 0.02])
def test_the_growth_of_an_effect_is_tested_by_the_time_since_adoption(growth):
    data = staggered(growth=growth)[0]
    data["since"] = (data.groupby("entity")["x"].cumsum() - 1).clip(lower=0)
    fit = pb.PanelRegression.from_formula("y ~ x + since | entity + time", data, **KEYS).fit()
    report = diagnosed("y ~ x | entity + time", data, ())
    assert report._rows["growth"].pvalue == pytest.approx(fit.pvalues["since"])
    assert any("staggered adoption" in each for each in report.findings) == bool(growth)


def test_adopters_on_their_own_trend_show_in_the_leads_and_get_trends():
    report = diagnosed("y ~ x | entity + time", staggered(0.15, 0)[0], ())
    assert "leads" in report.matters
    assert holds(report.refit(), "x", 0)


def test_adopters_that_move_before_they_adopt_cannot_be_trusted():
    data = staggered(growth=0)[0]
    soon = data.groupby("entity")["x"].shift(-3).fillna(data["x"])
    report = diagnosed("y ~ x | entity + time", data.assign(y=data["y"] + 2 * soon), ())
    assert report.verdict == "cannot be trusted"
    assert "better comparison group" in report.headline


def test_one_entity_with_its_own_slope_is_named_and_left_out():
    x, u = noise(2)
    x[6] *= 10
    report = diagnosed("y ~ x", world(y=x + u + x * (np.arange(40) == 6)[:, None], x=x), ())
    assert report.matters == ["without entity 7"]
    assert report.influence.index[0] == 7
    assert report.influence["share"].iloc[0] > 0.6
    assert holds(report.refit(), "x", 1)


@pytest.mark.parametrize(
    "options",
    [
        {"effects": "twoway", "weights": "w"},
        {"absorb": "region^time", "entity_trends": 1, "cluster": "state"},
        {"effects": "time"},
    ],
)
def test_influence_is_the_fit_without_each_unit(options):
    x, u, z = noise(3, 12, 9)
    data = world(y=x + u, x=x, z=z).drop(index=[3, 50, 51])
    data = data.assign(w=np.exp(data["z"]), region=data["entity"] % 2, state=data["entity"] // 2)
    found = diagnosed("y ~ x + z", data, (), focus="x", **options).influence
    key = data[options.get("cluster", "entity")]
    for unit, estimate in found["estimate"].items():
        model = pb.PanelRegression.from_formula("y ~ x + z", data[key != unit], **KEYS, **options)
        assert estimate == pytest.approx(model.fit().params["x"], rel=1e-6)
    assert found["shift"].abs().is_monotonic_decreasing
    assert found["share"].sum() == pytest.approx(1)


def test_a_law_in_one_entity_has_no_estimate_without_it():
    law = 1.0 * (np.arange(30) > 15) * (np.arange(40) == 0)[:, None]
    report = diagnosed("y ~ x | entity + time", world(y=law + noise(1)[0], x=law), ())
    assert np.isnan(report.influence.loc[1, "estimate"])
    assert "x has no estimate without entity 1" in words(report)


def test_slopes_that_go_with_the_variation_get_the_mean_group():
    x, u = noise(2)
    slopes = np.linspace(0, 2, 40)[:, None]
    x *= 0.5 + slopes
    report = diagnosed("y ~ x", world(y=slopes * x + u, x=x), ())
    assert report.matters == ["mean group", "trimmed mean group"]
    assert holds(report.refit(), "x", 1)


def test_a_mean_group_of_few_entities_is_no_check():
    x, u, draws = noise(3)
    x[9:] = 0
    report = diagnosed("y ~ x", world(y=draws[:, :1] * x + u, x=x), ())
    assert report.refit().method == "pooled"
    assert report.not_checked["mean group"].startswith("most entities have no slope")


def test_without_a_focus_the_headline_is_about_the_term_in_doubt():
    x, z, u, a, b = noise(5)
    trend = a[:, :1] * np.linspace(-1, 1, 30)
    data = world(y=x + trend + u, x=x, a=a, b=b, z=z + trend)
    report = diagnosed("y ~ x + a + b + z", data, ())
    assert report.headline.startswith("Of the 4 estimates, z moves; x stands; ")
    assert "The estimate of z moves" in report.headline
    assert [each.code for each in report.cautions] == ["no-focus"]


def test_a_shift_that_neighbours_could_give_has_a_caution_until_they_are_clustered():
    region = np.arange(60) // 6  # the regressor has no effect, and no check should matter
    paths = lfilter([1], [1, -0.8], np.random.default_rng(13).normal(size=(2, 70, 30)))
    x, y = paths[:, :60] + 2 * paths[:, 60 + region]
    data = world(y=y, x=x, region=region[:, None] + 0 * x)
    report = diagnosed("y ~ x | entity + time", data, ())
    assert report.matters
    assert find_note(report.cautions, "neighbours-could-explain")
    assert not diagnosed("y ~ x | entity + time", data, (), cluster="region").matters


def test_a_confounder_that_averages_remove_is_not_put_down_to_neighbours():
    x, u, other = noise(3)
    shock = (1 + other[:, :1]) * other[0]
    report = diagnosed("y ~ x | entity + time", world(y=shock + u, x=shock + x), ())
    assert "averages" in report.matters
    assert "take the entities as independent" not in words(report)


def test_the_long_run_is_offered_only_if_the_outcome_settles():
    x, u = noise(2)
    for root in (0.5, 1.0):
        data = world(y=lfilter([1], [1, -root], x + u), x=x)
        text = words(diagnosed("y ~ L(y) + x", data, ()))
        assert ("its lags give no long run" in text) == (root == 1)
        assert ("see refit().long_run()" in text) == (root < 1)


def test_feedback_beside_wandering_errors_is_said_to_have_no_check():
    u, e = noise(2, 60, 30)
    data = world(
        y=u.cumsum(axis=1), x=e - np.roll(u.cumsum(axis=1), 1, axis=1) / 20 - np.roll(u, 1, axis=1)
    )
    report = diagnosed("y ~ x", data, ())
    assert "jackknife" not in report.checks["check"].tolist()
    assert report.not_checked["jackknife"] == "it needs errors without a unit root"

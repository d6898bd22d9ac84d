"""`SmoothChangeTest` on the user's own regression."""

import numpy as np
import pytest
from helpers import build, first_stream
from numpy.testing import assert_allclose
from scipy import stats
from slow import regression
from slow import smooth as slow

import panelbreaks as pb
from panelbreaks.core.inference.resampling import signs
from panelbreaks.smooth.statistic import SmoothStatistic

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
OPTIONS = regression.OPTIONS | {
    "twoway": {"effects": "twoway"},
    "untimed": {"absorb": "shift", "entity_trends": 1, "weights": "w"},
    "fixed": {"fixed": ["x1"], "weights": "w"},
}
either_test = pytest.mark.parametrize("test", ["all", "slopes"])


@pytest.fixture(scope="module")
def data():
    return regression.structured(12, 12)


def fit(data, options, test="all", formula="y ~ x1 + x2", **settings):
    model = build(pb.SmoothChangeTest, data, formula, **options)
    return model.fit(test, **{"bandwidth": 0.35, "bootstrap": None} | settings)


@either_test
@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_equals_dense_dummies(data, name, test, monkeypatch):
    call, fits = SmoothStatistic.__call__, {}
    monkeypatch.setattr(SmoothStatistic, "__call__", lambda *a: fits.setdefault(0, call(*a)))
    res = fit(data, OPTIONS[name], test)
    distance, null, paths = slow.fit_with(data, ["x1", "x2"], 0.35, test, **OPTIONS[name])
    assert_allclose(res.params, null, rtol=1e-7)
    if not {"entity_trends", "csa"} & set(OPTIONS[name]):
        assert_allclose(res.params_by_period, paths, rtol=1e-6)
    assert_allclose(res.statistic * fits[0].scale + fits[0].centre, distance, rtol=1e-6)
    assert_allclose(res.predict(data).dropna(), res.fittedvalues, atol=1e-7)


@pytest.mark.parametrize("name", OPTIONS)
def test_the_default_null_is_the_users_regression(data, name):
    res, own = fit(data, OPTIONS[name]), build(pb.PanelRegression, data, **OPTIONS[name]).fit()
    assert_allclose(res.params[["x1", "x2"]], own.params)
    assert_allclose(res.bse[["x1", "x2"]], own.bse)
    clustered = res.get_robustcov_results("cluster").bse[["x1", "x2"]]
    assert_allclose(clustered, own.get_robustcov_results("cluster").bse)


@either_test
def test_a_whole_weight_is_that_many_copies_of_the_entity(test):
    data = regression.structured(12, 12, missing=0)
    data["w"] = 1 + data["entity"] % 2
    copies = data.loc[data.index.repeat(data["w"])]
    copies["entity"] = copies["entity"] + 100 * copies.groupby(level=0).cumcount()
    weighted, copied = fit(data, {"weights": "w"}, test), fit(copies, {}, test)
    assert_allclose(weighted.params_by_period, copied.params_by_period)
    assert weighted.statistic == pytest.approx(copied.statistic)


@pytest.mark.parametrize("options", [{"effects": "twoway"}, {"absorb": "region^time"}], ids=str)
def test_linear_paths_are_recovered_exactly_beside_time_effects(options):
    data = regression.structured(12, 12, missing=0)
    tau = (data["time"] - 2000) / 11
    exact = data.assign(y=(1 + 3 * tau) * data["x1"] - tau * data["x2"] + np.sin(data["time"]))
    line = np.linspace(0, 1, 12)
    assert_allclose(fit(exact, options).params_by_period, np.c_[1 + 3 * line, -line], atol=1e-9)


@pytest.mark.parametrize("feedback", [False, True])
@pytest.mark.parametrize("name", ["trends", "averages", "untimed", "all"])
def test_linear_paths_are_recovered_exactly_beside_trends_and_averages(data, name, feedback):
    tau = (data["time"] - 2000) / 11
    exact = data.assign(y=4 + (1 + 3 * tau) * data["x1"] - tau * data["x2"])
    paths = fit(exact, OPTIONS[name], feedback=feedback).params_by_period
    line = (paths.index - 2000) / 11
    assert_allclose(paths[["x1", "x2"]], np.c_[1 + 3 * line, -line], atol=1e-7)
    assert_allclose(paths.get("Intercept", 4), 4, atol=1e-7)


@pytest.mark.parametrize("options", [{"effects": "twoway"}, {"csa": True}], ids=str)
def test_an_absorbed_intercept_is_not_tested_and_the_result_says_so(data, options):
    res, moved = fit(data, options), fit(data.assign(x1=data["x1"] + 50), options, "slopes")
    assert (res.test, res.statistic_name) == ("slopes", "H1")
    assert list(res.params_by_period) == list(res.bse_by_period) == ["x1", "x2"]
    assert any("only the slopes are tested" in note for note in res.notes)
    assert moved.statistic == pytest.approx(res.statistic)


@pytest.mark.parametrize("name", ["twoway", "trends", "all"])
def test_a_law_has_no_slope_before_anyone_adopts_it_whatever_the_effects(name):
    data = regression.structured(24, 24)
    data["law"] = 1.0 * (data["time"] > 2011 + data["entity"] % 14)
    res = fit(data, OPTIONS[name], formula="y ~ x1 + law", bandwidth=0.2)
    assert res.params_by_period["law"].isna().sum() == 8
    assert (res.params_by_period / res.bse_by_period)["law"].abs().max() < 3


@either_test
@pytest.mark.parametrize("name", ["all", "untimed", "fixed"])
def test_wild_draws_are_refits(data, name, test):
    res = fit(data, OPTIONS[name], test, bootstrap="wild", reps=2, rng=5)
    flips = signs(first_stream(5), 2, 12)[:, data["time"] - 2000]
    stars = [data.assign(y=res.fittedvalues + res.resid * each) for each in flips]
    refits = [fit(star, OPTIONS[name], test).statistic for star in stars]
    assert_allclose(res.bootstrap_distribution, refits, rtol=1e-6)


def test_bands_sum_the_pulls_of_each_cluster(data):
    options = {"weights": "w", "effects": "twoway"}
    alone, res = fit(data, options), fit(data, options | {"cluster": "state"})
    found = res._bands()
    resid = found.resid(res.params.to_numpy(), np.c_[np.zeros(12), res.params_by_period])
    pulls = found.influences(resid)[:, 1:].reshape(12, 2, 6, 2).sum(axis=3)
    shares = data.groupby(["state", "entity"])["w"].mean().groupby("state").sum()
    shares = (shares / shares.sum()).to_numpy()
    t = stats.t.ppf(0.975, 1 / (shares @ shares) - 1) / stats.norm.ppf(0.975)
    assert_allclose(res.bse_by_period, t * np.linalg.norm(pulls / (1 - shares), axis=2))
    assert_allclose(found._scores(5, resid)[1].sum(axis=2), found.influences(resid)[5], atol=1e-12)
    crossed = fit(data, options | {"cluster": ["entity", "time"]}).bse_by_period
    assert (crossed >= alone.bse_by_period - 1e-12).all(axis=None)
    assert (crossed > 1.01 * alone.bse_by_period).any(axis=None)


@pytest.mark.parametrize(
    ("options", "settings", "message"),
    [
        ({"cluster": "state"}, {"bootstrap": "iid"}, "cannot follow cluster"),
        ({"cluster": "time"}, {"bootstrap": "iid"}, "cannot follow cluster"),
        ({"fixed": ["x1", "x2"]}, {}, "no slope to test"),
        ({"effects": "time"}, {}, "twoway"),
    ],
)
def test_what_cannot_be_followed_is_refused(data, options, settings, message):
    with pytest.raises(pb.OptionError, match=message):
        fit(data, options, **settings)

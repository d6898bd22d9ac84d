"""Short-run terms, weights, clusters and time effects in `PanelARDL`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS
from numpy.testing import assert_allclose
from slow import ardl as slow

import panelbreaks as pb
from panelbreaks.simulate.adjustment import adjusting_panel

every_method = pytest.mark.parametrize("method", ["pmg", "mean-group", "pooled"])


@pytest.fixture
def data():
    data, rng = adjusting_panel(12, 30, 1, k=2, speeds=(0.4, 0.8)), np.random.default_rng(0)
    return data.assign(w=rng.uniform(0.3, 3, len(data)), region=data["entity"] % 6)


def build(formula, data, **options):
    return pb.PanelARDL.from_formula(formula, data, **KEYS, **options)


def test_a_short_run_term_is_one_more_of_each_entitys_own(data):
    data["step"] = data.groupby("entity")["x2"].diff()
    entities = slow.blocks(data, ["x1"], (1, 1), ["step"])
    theta = slow.back_substitution(entities, np.ones(1))
    indexed = data.fillna(0).set_index(["entity", "time"])
    for model in (
        build("y ~ x1", data, short_run="D(x2)"),
        build("y ~ x1 + D(x2)", data, short_run=["D( x2 )"]),
        pb.PanelARDL(indexed["y"], indexed[["x1", "step"]], short_run="step"),
    ):
        res = model.fit(compat="xtpmg")
        assert_allclose(res.params, theta, rtol=1e-7)
        assert_allclose(res.cov_params(), slow.covariance(entities, theta), rtol=1e-6)
        assert list(res.short_run.index) == ["D(x1)", *model.short_run]


def test_a_short_run_term_may_be_categorical_and_is_not_averaged(data):
    data["season"] = data["time"] % 3
    res = build("y ~ x1 + C(season)", data, short_run="C(season)", csa=True).fit(lags="auto")
    assert (list(res.params.index), res.model.csa) == (["x1"], ["y", "x1"])
    assert_allclose(res.predict(data).dropna(), res.fittedvalues)
    assert "The short run also holds" in res.methods()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1", {"short_run": "x1"}, "at least one regressor"),
        ("y ~ x1", {"short_run": "nothing"}, "nothing"),
        ("y ~ x1", {"short_run": "L(y)"}, "short_run does not repeat"),
        ("y ~ x1 + I(time**2)", {"effects": "twoway"}, r"time \*\* 2"),
        ("y ~ x1 | entity + region^time", {}, "absorb"),
    ],
)
def test_a_mistake_is_named(data, formula, options, message):
    with pytest.raises(pb.PanelError, match=message):
        build(formula, data, **options).fit()


@every_method
def test_an_entitys_weight_counts_as_copies_of_it(data, method):
    twice = data[data["entity"] <= 4]
    copied = build("y ~ x1 + x2", pd.concat([data, twice.assign(entity=-twice["entity"])]))
    weighted = build("y ~ x1 + x2", data, weights=np.where(data["entity"] <= 4, 14.0, 7.0))
    res, expected = weighted.fit(method), copied.fit(method)
    assert_allclose(res.params, expected.params, rtol=1e-7)
    assert_allclose(res.short_run_frame()["coef"], expected.short_run_frame()["coef"], rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "kind", "options"),
    [
        ("mean-group", "nonparametric", {"weights": "w", "cluster": "region"}),
        ("pooled", "cluster", {"weights": "w", "cluster": "region", "effects": "twoway"}),
        ("pooled", "nonrobust", {"effects": "twoway"}),
    ],
)
def test_the_options_are_those_of_a_regression_in_levels(data, method, kind, options):
    data = data.sample(frac=0.95, random_state=0)
    res = build("y ~ x1", data, short_run="x2", **options).fit(method, cov_type=kind)
    formula = "y ~ L(y) + x1 + L(x1) + x2"
    levels = pb.PanelRegression.from_formula(formula, data, **KEYS, **options)
    fit = levels.fit(method, cov_type=kind)
    assert_allclose(res.params["x1"], fit.long_run().params["x1"], rtol=1e-7)
    assert_allclose(res.bse["x1"], fit.long_run().bse["x1"], rtol=1e-6)
    assert_allclose(res.short_run_bse["x2"], fit.bse["x2"], rtol=1e-6)
    assert_allclose(res.resid, fit.resid, atol=1e-8)


@every_method
def test_time_effects_demean_each_variable_by_period(data, method):
    names = ["y", "x1", "x2"]
    demeaned = data.assign(**(data[names] - data.groupby("time")[names].transform("mean")))
    res = build("y ~ x1 + x2 | entity + time", data).fit(method)
    assert_allclose(res.params, build("y ~ x1 + x2", demeaned).fit(method).params, rtol=1e-7)


@every_method
def test_copies_within_a_cluster_do_not_narrow_the_errors(data, method):
    copies = pd.concat(data.assign(entity=data["entity"] + 12 * j) for j in range(3))
    clustered = build("y ~ x1", copies.assign(state=copies["entity"] % 12), cluster="state")
    kind = "nonparametric" if method == "mean-group" else "cluster"
    res, expected = (m.fit(method, cov_type=kind) for m in (clustered, build("y ~ x1", data)))
    assert_allclose([*res.bse, res.adjustment_bse], [*expected.bse, expected.adjustment_bse])
    assert (
        clustered.fit(method).hausman().critical_values
        == expected.get_robustcov_results("auto").hausman().critical_values
    )


@every_method
def test_all_the_options_predict_and_are_saved(data, method):
    options = {"weights": "w", "cluster": "region", "effects": "twoway", "short_run": "D(x2)"}
    res = build("y ~ x1", data.sample(frac=0.95, random_state=0), **options).fit(method)
    fitted, light = res.fittedvalues, pickle.loads(pickle.dumps(res))
    assert np.isfinite([pb.cd_test(res).statistic, *res.estimated_effects.iloc[:, 0]]).all()
    light.remove_data()
    assert_allclose(light.predict(data)[fitted.index], fitted)
    assert light.predict(data.assign(time=data["time"] + 100)).isna().all()
    assert str(light.summary()) == str(res.summary())


def test_lagged_averages_cite_dynamic_cce(data):
    dynamic = pb.PanelRegression.from_formula("y ~ L(y) + x1", data, **KEYS, csa=True, csa_lags=1)
    for model in (dynamic, build("y ~ x1", data, csa=True)):
        assert "chudikpesaran2015" in model.fit().bibtex()

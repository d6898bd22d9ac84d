"""The sample, options, cautions and results of `PanelARDL`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import panelbreaks as pb
from panelbreaks.ardl import likelihood
from panelbreaks.simulate.adjustment import adjusting_panel

every_method = pytest.mark.parametrize("method", ["pmg", "mean-group", "pooled"])


@pytest.fixture
def data():
    return adjusting_panel(12, 30, 1, k=2, speeds=(0.4, 0.8))


def build(formula, data, **options):
    return pb.PanelARDL.from_formula(formula, data, **KEYS, **options)


def model_of(data, **options):
    return build("y ~ x1 + x2", data, **options)


def assert_same(res, expected):
    assert res.nobs == expected.nobs
    assert_allclose(res.params, expected.params, rtol=1e-7)
    assert_allclose(res.bse, expected.bse, rtol=1e-6)


def noted(res, words):
    return any(words in note for note in res.notes)


def test_lags_see_the_rows_outside_the_subset(data):
    expected = model_of(data[data["time"] >= 3]).fit(lags=2)
    data.loc[data["time"] == 0, "x1"] = np.inf
    outside = data["x2"].to_numpy()  # noqa: F841 - the formula reads it
    model = pb.PanelARDL.from_formula("y ~ center(x1) + outside", data, data["time"] >= 5, **KEYS)
    assert_same(model.fit(lags=2), expected)


def test_a_missing_regressor_does_not_hide_the_outcomes_lag(data):
    data.loc[data["time"] == 0, "x1"] = np.nan
    assert model_of(data).fit(lags=(2, 1, 1)).nobs == 12 * 28
    assert model_of(data).fit(lags={"x1": 0}).nobs == 12 * 29


def test_arrays_and_categories_give_the_formulas_result(data):
    data["late"] = np.where(data["time"] > 8 + data["entity"], "yes", "no")
    expected = build("y ~ C(late) + x1", data, subset=data["time"] > 0).fit()
    x = np.c_[data["late"] == "yes", data["x1"]]
    keys = {key: data[key].to_numpy() for key in KEYS}
    assert_same(pb.PanelARDL(data["y"].to_numpy(), x, **keys).fit(), expected)


@every_method
def test_units_and_labels_do_not_matter(data, method):
    changed = data.assign(y=data["y"] * 1e6 + 1e9, x1=data["x1"] * 1e-8, entity=-data["entity"])
    res, expected = (model_of(d).fit(method, lags="auto") for d in (changed[::-1], data))
    assert_allclose(res.tvalues, expected.tvalues, rtol=1e-6)
    assert_allclose(res.hausman().statistic, expected.hausman().statistic, rtol=1e-6)


@every_method
def test_a_regressor_that_some_entities_lack(data, method):
    data["law"] = 1.0 * (data["entity"] <= 8) * (data["time"] >= 15)
    res = build("y ~ x1 + x2 + law", data).fit(method)
    assert np.isfinite([*res.bse, *res.short_run_bse, res.hausman().pvalue]).all()
    assert res.params_by_entity.count().tolist() == [12, 12, 8]


@every_method
def test_a_trend_has_no_short_run_term(data, method):
    res = build("y ~ x1 + x2 + time", data).fit(method)
    assert list(res.short_run.index) == ["D(x1)", "D(x2)"]
    assert noted(res, "leaves out D(time)")
    assert_allclose(res.predict(data).dropna(), res.fittedvalues)


def test_a_long_run_for_each_group(data):
    data["odd"] = data["entity"] % 2
    res = build("y ~ x1 + x1:odd", data).fit()
    apart = [build("y ~ x1", part).fit().params.item() for _, part in data.groupby("odd")]
    assert_allclose(res.params.cumsum(), apart)


def test_an_outcome_may_be_a_truth_value(data):
    data["above"] = 1.0 * (data["y"] > data["x1"] + data["x2"])
    typed, ready = (
        build(f"{outcome} ~ x1", data, subset=data["time"] > 2).fit()
        for outcome in ("I(y > x1 + x2)", "above")
    )
    assert_same(typed, ready)


def test_short_entities_leave_only_the_methods_that_need_their_own_slopes(data):
    model = model_of(data[(data["entity"] != 4) | (data["time"] < 6)])
    pooled = model.fit("pooled")
    assert pooled.dropped_entities == []
    for needs_more in (model.fit, pooled.hausman):
        with pytest.warns(pb.PanelWarning, match="Dropped 1 entity with fewer than 8 periods: 4"):
            assert needs_more().dropped_entities == [4]


def test_an_entity_that_fits_exactly_is_dropped(data):
    pegged = data.assign(y=data["y"].mask(data["entity"] == 2, 1.0))
    with pytest.warns(pb.PanelWarning, match="constant or fitted exactly: 2"):
        assert_same(model_of(pegged).fit(), model_of(data[data["entity"] != 2]).fit())


@every_method
def test_the_shortest_sample_has_an_answer(data, method):
    res = model_of(data[data["time"] <= 8]).fit(method, lags="auto")
    assert np.isfinite([*res.bse, res.adjustment_bse]).all()
    assert noted(res, "With about 8 periods")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {}, "at least one regressor"),
        ("y ~ L(y) + x1", {}, r"L\(y\) is a lag of the outcome"),
        ("y ~ x1 + L(x1)", {}, r"term L\(x1\) is collinear.*long-run relation"),
        ("y ~ x1 | time", {}, "cannot have"),
        ("y ~ x1", {"lags": 0}, "at least 1"),
        ("y ~ x1", {"lags": "aic"}, "'auto'"),
        ("y ~ x1", {"lags": (0, 1)}, "order of y"),
        ("y ~ x1", {"lags": (1, 1, 1)}, "one order for each of y, x1"),
        ("y ~ x1", {"lags": {"z": 1}}, "'z'"),
        ("y ~ x1", {"lags": 12}, "26 coefficients per entity needs at least 28 periods"),
        ("y ~ x1", {"lags": 10**9}, "Use fewer lags"),
        ("y ~ x1", {"compat": "xtpmg", "cov_type": "HC"}, "one of the two"),
        ("y ~ x1", {"cov_type": "nonparametric"}, "does not apply"),
    ],
)
def test_a_mistake_is_named(data, formula, options, message):
    with pytest.raises(pb.PanelError, match=message):
        build(formula, data).fit(**options)


def test_a_differenced_outcome_and_averages_without_lags_are_noted(data):
    assert noted(build("D(y) ~ x1", data).fit(), "differences it again")
    assert noted(model_of(data, csa=True, csa_lags=0).fit(), "Pass csa_lags=1")
    assert model_of(data).fit().notes == ["Dropped 12 of 360 rows: lost to lags and differences."]


def test_entities_that_do_not_adjust_are_named(data):
    explosive = data["y"].mask(data["entity"] == 7, data["y"] + 1.3 ** data["time"])
    assert noted(model_of(data.assign(y=explosive)).fit(), "not adjust in 1 entity of 12: 7.")
    with pytest.warns(pb.PanelWarning, match="does not adjust"):
        model_of(data.assign(y=data["y"] + 1.3 ** data["time"])).fit("pooled")


def test_a_panel_without_a_long_run_gets_a_caution():
    res = model_of(adjusting_panel(30, 40, 0, k=2, speeds=(0, 1e-9))).fit()
    assert "Caution: The speed of adjustment" in str(res.summary())


def test_a_search_that_does_not_converge_warns(data, monkeypatch):
    monkeypatch.setattr(likelihood, "MOST_ITERATIONS", 1)
    with pytest.warns(pb.PanelWarning, match="did not converge"):
        assert not model_of(data).fit().converged


def test_two_equally_good_long_runs_get_a_caution(data):
    mirrored = data.assign(entity=data["entity"] + 12, x1=-data["x1"], x2=-data["x2"])
    assert noted(model_of(pd.concat([data, mirrored])).fit(), "second maximum")


@every_method
def test_prediction_is_one_period_ahead(data, method):
    res = model_of(data[data["time"] < 29]).fit(method)
    predicted = res.predict(data.assign(y=data["y"].mask(data["time"] == 29)))
    assert_allclose(predicted[res.fittedvalues.index], res.fittedvalues)
    assert predicted.isna().equals(data["time"] == 0)
    moved = res.predict(data.assign(x1=data["x1"] + (data["time"] == 29))) - predicted
    impact = res.short_run_by_entity["D(x1)"] - res.adjustment_by_entity * (
        res.params_by_entity["x1"] if method == "mean-group" else res.params["x1"]
    )
    assert_allclose(moved[data["time"] == 29], impact)
    assert res.predict(data.assign(entity=data["entity"] + 100)).isna().all()


@every_method
def test_a_result_survives_saving_and_the_loss_of_its_data(data, method):
    res = model_of(data, csa=True, csa_lags=1).fit(method)
    light = pickle.loads(pickle.dumps(res))
    assert light.hausman().pvalue == res.hausman().pvalue
    light.remove_data()
    light = pickle.loads(pickle.dumps(light))
    assert light.model._history is None
    assert (str(light.summary()), light.methods()) == (str(res.summary()), res.methods())
    assert_allclose(light.predict(data), res.predict(data))
    with pytest.raises(pb.PanelError, match="remove_data"):
        light.hausman()


def test_another_covariance_also_changes_the_short_runs(data):
    model = model_of(data)
    res, published = model.fit(), model.fit(compat="xtpmg")
    twin = res.get_robustcov_results("nonrobust")
    assert_allclose(twin.short_run_frame(), published.short_run_frame())
    assert res.adjustment_bse > twin.adjustment_bse
    assert res.hausman().statistic_classical == twin.hausman().statistic


def test_entities_that_are_alike_widen_the_errors(data):
    copies = pd.concat(data.assign(entity=data["entity"] + 12 * j) for j in range(4))
    res = model_of(copies).fit()
    assert (res.bse > res.get_robustcov_results(neighbours=False).bse).any()


def test_a_static_fit_gives_the_long_run_relation_but_not_the_reverse(data):
    static = pb.PanelRegression.from_formula("y ~ x1 + x2", data, **KEYS).fit()
    res = pb.PanelARDL.from_fit(static).fit()
    assert_same(res, model_of(data).fit())
    with pytest.raises(pb.OptionError, match="holds no regression"):
        pb.PanelRegression.from_fit(res)
    weighted = pb.PanelRegression.from_formula("y ~ x1", data, **KEYS, weights="entity").fit()
    expected = build("y ~ x1", data, weights="entity").fit()
    assert_same(pb.PanelARDL.from_fit(weighted).fit(), expected)


def test_a_long_run_written_with_a_lag_is_noted(data):
    assert noted(build("y ~ L(x1) + x2", data).fit(), "The long run has L(x1), so")
    assert not noted(build("L(y) ~ L(x1)", data).fit(), "The long run has")


def test_tables_plots_and_methods(data):
    model = model_of(data)
    fits = [model.fit(method) for method in ("pmg", "mean-group", "pooled")]
    table = str(pb.regression_table(fits))
    assert "Adjustment" in table and f"{fits[0].params['x1']:.3f}" in table
    assert "x2" in str(summary_col(fits))
    test = fits[0].hausman()
    assert f"{test.statistic:.3f}" in str(pb.summary_table([test, fits[2].hausman()]))
    titles = [ax.get_title() for ax in fits[0].plot(labels={"x1": "Income"}).axes]
    assert titles == ["Income", "x2", "Adjustment of y"]
    assert "Hausman" in test.plot().axes[0].get_title()
    assert "pesaranshinsmith1999" in fits[0].bibtex() and "hausman1978" in test.bibtex()

"""The options that every regression model shares: their spellings, their rows and their errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import REGRESSIONS, assert_same, baseline, build, fit, on_each, run
from numpy.testing import assert_allclose
from slow import regression as slow

import panelbreaks as pb

every_model = on_each([pb.PanelRegression, *REGRESSIONS])
ALL = slow.OPTIONS["all"]


@pytest.fixture(scope="module")
def data():
    frame = slow.structured()
    return frame.assign(t=(frame["time"] - 2008) / 10, t2=(frame["time"] - 2008) ** 2 / 100)


def regress(data, formula="y ~ x1 + x2", **options):
    return run(pb.PanelRegression, data, formula, **options)


@every_model
@pytest.mark.parametrize(
    "options", [{"weights": "same"}, {"cluster": "entity"}, {"cluster": "name"}]
)
def test_constant_weights_and_a_cluster_for_each_entity_change_nothing(data, model, options):
    data = data.assign(same=3.5, name=(100 - data["entity"]).astype(str) + "a")
    result, plain = run(model, data, **options), baseline(model, data)
    assert_same(result, plain, 1e-12)
    assert_allclose(result.bse, plain.bse, rtol=1e-12)


@every_model
def test_the_order_of_rows_the_labels_and_the_units_of_weights_do_not_matter(data, model):
    other = data.assign(entity=50 - data["entity"], state=-data["state"], w=1e6 * data["w"])
    assert_same(
        run(model, other.sample(frac=1, random_state=0), **ALL), baseline(model, data, **ALL), 1e-6
    )


@every_model
def test_arrays_and_a_specification_give_the_formulas_model(data, model):
    expected = baseline(model, data, **ALL)
    values = {"weights": data["w"].to_numpy(), "cluster": data["state"].iloc[::-1]}
    values["absorb"] = data["region"] + data["time"].astype(str)
    keys = {"entity": data["entity"], "time": data["time"]}
    built = model(data["y"], data[["x1", "x2"]], **keys, **ALL | values)
    assert_same(fit(built), expected, 1e-6)
    assert_same(fit(model(built.panel, None, **built.specification.keywords())), expected, 1e-6)


@every_model
def test_a_result_names_its_options_and_survives_saving(data, model):
    result = run(model, data, **ALL)
    text = " ".join(result.summary().as_text().split())
    assert all(words in text for words in ("region by time", "Weights w", "state (12)", "linear"))
    light = pickle.loads(pickle.dumps(result))
    light.remove_data()
    assert light.summary().as_text() == result.summary().as_text()
    assert_allclose(light.predict(data), result.fittedvalues, atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("| entity + region^time", {"absorb": "region^time"}),
        ("| entity + Q('region'):time", {"absorb": [("region", "time")]}),
        ("+ C(region):C(time)", {"absorb": "region^time"}),
        ("+ C(entity) + region * C(time)", {"absorb": ["region ^ time"]}),
        ("| entity + time + shift", {"absorb": ["time", "shift"]}),
        ("| entity[time]", {"entity_trends": 1}),
        ("| entity[t, t2] + time", {"entity_trends": 2, "effects": "twoway"}),
        ("+ C(entity):time", {"entity_trends": 1}),
        ("+ C(entity) * t + C(entity):I(t**2)", {"entity_trends": 2}),
    ],
)
def test_a_formula_states_what_the_options_do(data, terms, options):
    stated, given = regress(data, f"y ~ x1 + x2 {terms}"), regress(data, **options)
    assert_allclose(stated.params, given.params)
    assert_allclose(stated.bse, given.bse)
    assert stated.model.specification == given.model.specification


def test_interactions_that_are_not_effects_keep_their_coefficients(data):
    assert len(regress(data, "y ~ x1 + C(entity):x2").params) == 25
    assert len(regress(data, "y ~ x1 + C(entity):t2").params) == 25
    assert len(regress(data, "y ~ x1 + C(entity):t", fixed="C(entity):t").params) == 25


def test_a_trend_is_extrapolated_and_an_unseen_level_is_not(data):
    exact = data.assign(y=data["x1"] + data["entity"] * data["t"] + 1e-7 * data["x2"])
    res = regress(exact[exact["time"] < 2014], "y ~ x1", entity_trends=1)
    assert_allclose(res.predict(exact), exact["y"], atol=1e-5)
    late = regress(data[data["time"] < 2014], absorb="region^time").predict(data)
    assert (late.isna() == (data["time"] >= 2014)).all()


def test_rows_without_a_weight_or_a_label_are_counted(data):
    holed = data.assign(
        w=data["w"].mask(data.index < 3, 0.0), x1=data["x1"].mask(data.index < 3, np.inf)
    )
    holed.loc[[5, 6], "w"], holed.loc[30, "state"] = np.nan, np.nan
    holed.loc[40, "region"] = "moon"
    res = regress(holed, **ALL)
    assert_allclose(res.params, regress(data.drop([0, 1, 2, 5, 6, 30, 40]), **ALL).params)
    for cause in (
        "3 with a weight of zero",
        "2 with missing values in w",
        "1 alone in their level",
    ):
        assert cause in res.notes[0]
    with pytest.raises(pb.DataError, match="state is missing in 1 row"):
        regress(holed, **ALL, missing="raise")


def test_averages_over_all_rows_see_those_outside_the_sample(data):
    subset = (data["entity"] > 5) & (data["time"] > 2002)
    res = regress(data, subset=subset, csa=["x1"], csa_lags=1, csa_sample="all", weights="w")
    rows, root, columns = slow.nuisance(data, csa=["x1"], csa_lags=1, weights="w")
    design = (np.c_[rows[["x1", "x2"]], columns] * root[:, None])[subset[rows.index]]
    outcome = (rows["y"] * root)[subset]
    assert res.nobs == subset.sum()
    assert_allclose(res.params, np.linalg.lstsq(design, outcome, rcond=1e-10)[0][:2])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1", {"weights": "x2"}, "negative"),
        ("y ~ x1", {"weights": "region"}, "must be numbers"),
        ("y ~ x1", {"weights": [1.0, 2.0]}, "a value for each of the"),
        ("y ~ x1", {"absorb": "regoin^time"}, "Did you mean 'region'"),
        ("y ~ x1", {"cluster": ["state", "region", "shift"]}, "one column or two"),
        ("y ~ x1", {"cluster": np.zeros(len(slow.structured()))}, "at least 2 clusters"),
        ("y ~ x1", {"entity_trends": 1, "effects": "time"}, "needs entity effects"),
        ("y ~ x1", {"entity_trends": True}, "whole number"),
        ("y ~ x1", {"csa_sample": "all"}, "needs csa"),
        ("y ~ x1 | entity[t]", {"entity_trends": 2}, "Give one of the two"),
        ("y ~ x1 | entity[x2]", {}, "only time and its powers"),
        ("y ~ x1 + t", {"entity_trends": 1}, "effects absorb t"),
    ],
)
def test_a_bad_option_names_its_cause(data, formula, options, message):
    with pytest.raises(pb.PanelError, match=message):
        regress(data, formula, **options)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (pb.PanelBreakTest, {"constant": False}, "option of SlopeHeterogeneity"),
        (pb.CIPSTest, {"weights": "w"}, "option of .*PanelRegression"),
        (pb.PanelBreakTest, {"trim": 0.1}, "option of fit"),
        (pb.PanelRegression, {"weight": "w"}, "'weights'"),
    ],
)
def test_an_option_that_a_model_lacks_names_the_model_that_has_it(data, model, options, message):
    with pytest.raises(pb.OptionError, match=message):
        build(model, data, **options)
    with pytest.raises(TypeError, match=message):
        model(data["y"], data["x1"], **options)


def test_a_model_without_absorbed_effects_refuses_them_in_a_formula(data):
    with pytest.raises(pb.OptionError, match="CointegrationTest lacks"):
        build(pb.CointegrationTest, data, "y ~ x1 | entity + region^time")


def test_a_test_that_needs_entity_effects_adds_them_and_says_so(data):
    with pytest.warns(pb.PanelWarning, match="needs entity effects, so it adds them"):
        added = run(pb.SlopeHeterogeneity, data, "y ~ x1 | shift + time")
    assert_same(added, run(pb.SlopeHeterogeneity, data, "y ~ x1 | entity + shift + time"))


def test_an_entity_that_moves_counts_in_its_usual_cluster(data):
    moved = data.assign(state=data["state"].mask((data["entity"] == 0) & (data["time"] > 2014), 5))
    units = build(pb.PanelBreakTest, moved, cluster="state").panel.units.cluster_codes
    np.testing.assert_array_equal(pd.factorize(units)[0], np.arange(24) // 2)


@pytest.mark.parametrize(
    ("cluster", "periods", "bootstrap", "note"),
    [
        ("region", 18, "auto", "3 clusters are too few"),
        ("state", 18, "wild", "Only the default bootstrap draws by cluster"),
        ("region^time", 8, "auto", "the p-value does not"),
    ],
)
def test_a_p_value_that_cannot_follow_the_clusters_says_so(data, cluster, periods, bootstrap, note):
    model = build(pb.PanelBreakTest, data[data["time"] < 2000 + periods], cluster=cluster)
    assert note in " ".join(model.fit(bootstrap=bootstrap, reps=9, rng=0).notes)


@every_model
@pytest.mark.parametrize("cluster", ["first", ["entity", "first"]])
def test_one_cluster_is_refused_when_dropped_entities_held_the_others(data, model, cluster):
    first = data["entity"] == data["entity"].min()
    short = data.assign(first=first)[~first | (data.index == first.idxmax())]
    with pytest.warns(pb.PanelWarning), pytest.raises(pb.DataError, match=r"2 clusters.*Dropped"):
        run(model, short, cluster=cluster)

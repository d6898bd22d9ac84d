"""New rows get the columns that the fit would have given them."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from helpers import KEYS, WITH_REGRESSORS, build, on_each
from numpy.testing import assert_allclose, assert_array_equal

import panelbreaks as pb
from panelbreaks.core.data.prediction import new_rows


@pytest.fixture
def data(data):
    return data.assign(kind=np.random.default_rng(0).choice(list("abc"), len(data)))


def panel_of(data, formula, **options):
    return pb.PanelBreakTest.from_formula(formula, data, eval_env=1, **KEYS | options).panel


@on_each(WITH_REGRESSORS)
def test_the_fits_own_rows_give_its_regressors(data, model):
    built = pickle.loads(pickle.dumps(build(model, data, "y ~ center(L(x1)) + kind | entity")))
    rows = new_rows(built.panel, data.drop(columns="y"))
    first = data["time"] == 1
    assert np.isnan(rows.x[first]).all()
    assert_allclose(rows.x[~first], built.exog)
    assert_array_equal(rows.period, data["time"] - 2)
    assert_array_equal(rows.entity, data["entity"] - 1)


def test_transforms_and_categories_are_those_of_the_fit(data):
    terms = "standardize(x1) + bs(x2, df=4) + C(kind, Treatment('b')):x1"
    new = data[(data["kind"] == "c") & (data["x2"].abs() < 1)].assign(x1=lambda d: d["x1"] + 9)
    expected = patsy.build_design_matrices([patsy.dmatrix(terms, data).design_info], new)[0]
    panel = pickle.loads(pickle.dumps(panel_of(data, f"y ~ {terms}")))
    kept = [expected.design_info.column_name_indexes[name] for name in panel.names]
    assert len(kept) == 7  # one level of the interaction is redundant
    assert_allclose(new_rows(panel, new).x, expected[:, kept], atol=1e-12)


def test_an_unseen_level_or_a_value_outside_a_spline_is_nan_with_a_warning(data):
    panel = panel_of(data, "y ~ kind + bs(x1, df=3)")
    for change, message in (({"kind": ["z", "a"]}, r"not seen \(z\)"), ({"x1": [99, 0]}, "range")):
        with pytest.warns(pb.PanelWarning, match=message):
            x = new_rows(panel, data.head(2).assign(**change)).x
        assert np.isnan(x).all(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(
    "label", [lambda t: 5 * t, lambda t: pd.to_datetime((1990 + t).astype(str) + "-12-31")]
)
def test_lags_keep_the_fits_step_in_new_periods(data, label):
    panel = panel_of(data.assign(time=label(data["time"])), "y ~ L(x1, 2)")
    time = pd.Series([24, 26, 28])
    rows = new_rows(panel, pd.DataFrame({"entity": 99, "time": label(time), "x1": [1.0, 2, 3]}))
    assert_array_equal(rows.x[:, 0], [np.nan, 1, 2])
    assert (rows.entity.tolist(), rows.period.tolist()) == ([-1] * 3, [21, -1, -1])
    assert_array_equal(rows.times - panel.times[-1], [0, 2, 4])


def test_the_callers_names_are_those_of_the_fit_and_a_local_function_pickles(data):
    def triple(values):
        return 3 * values

    power = 1
    panel = panel_of(data, "y ~ triple(x1**power)")
    power = 2
    saved = pickle.loads(pickle.dumps(panel))
    for each in (panel, saved):
        assert_allclose(new_rows(each, data.assign(power=power)).x[:, 0], 3 * data["x1"])
    del triple
    assert_allclose(new_rows(panel, data).x[:, 0], 3 * data["x1"])
    with pytest.raises(pb.DataError, match="'triple', which could not be saved"):
        new_rows(saved, data)


def test_the_fits_own_values_never_stand_in_for_a_missing_column(data):
    x1 = weight = data["x2"]  # noqa: F841
    with pytest.raises(pb.DataError, match="'x1', which is neither a column"):
        new_rows(panel_of(data, "y ~ x1"), data.drop(columns="x1"))
    with pytest.raises(pb.DataError, match="Make it a column"):
        new_rows(panel_of(data, "y ~ weight"), data)


def test_a_model_from_arrays_finds_its_columns_by_name(data):
    indexed = data.set_index(["entity", "time"]).rename(columns={"x1": "cost / sales"})
    panel = pb.PanelBreakTest(indexed["y"], indexed[["cost / sales", "x2"]]).panel
    assert_allclose(new_rows(panel, indexed.iloc[::-1, ::-1]).x, data[["x1", "x2"]][::-1])


def test_a_saved_regression_predicts_as_least_squares_with_dummies_does(data):
    def cube(values):
        return values**3

    terms, early = "standardize(x1) + kind * cube(x2)", data["time"] <= 20
    res = pb.PanelRegression.from_formula(f"y ~ {terms} | entity", data, early, **KEYS).fit()
    spelled = f"y ~ {terms.replace('cube(x2)', 'I(x2**3)')} + C(entity)"
    expected = smf.ols(spelled, data, subset=early).fit().predict(data[~early])
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(data[~early]), expected)

"""What every result with slopes answers: covariances, predictions, tests, and life without data."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import FIRMS, MODELS, build, firms, run
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import panelbreaks as pb
from panelbreaks.core.records.notes import caution

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
FORMULA, NONE = "y ~ x1 + L(x2)", {"bootstrap": None}
CASES = {
    "break": (pb.PanelBreakTest, {}, NONE),
    "delta": (pb.SlopeHeterogeneity, {"partial": ["x1"], "csa": ["y"]}, NONE),
    "H": (pb.SmoothChangeTest, {}, NONE),
    "H1": (pb.SmoothChangeTest, {}, NONE | {"test": "slopes"}),
    "dating": (pb.MultipleBreaks, {"fixed": ["x1"]}, NONE | {"breaks": 1, "max_breaks": 1}),
    "regime": (pb.MultipleBreaks, {"effects": "regime"}, NONE | {"break_dates": [12]}),
    "pooled": (pb.PanelRegression, {"effects": "none", "break_dates": 12}, {"jackknife": True}),
    "groups": (pb.PanelRegression, {"groups": "odd"}, {}),
    "mean group": (pb.PanelRegression, {"effects": "twoway"}, {"method": "mean-group"}),
}
every_case = pytest.mark.parametrize("case", CASES)
RELEASED = Path(__file__).parents[2] / "release" / "format1"


@pytest.fixture
def frame():
    data = pb.simulate.regression_panel(12, 24, missing=0.05, rng=2).sample(frac=1, random_state=0)
    return data.assign(odd=data["entity"] % 2)


def fitted(case, data, formula=FORMULA):
    model, options, settings = CASES[case]
    return build(model, data, formula, **options).fit(**settings)


@every_case
def test_predictions_apply_the_formula_and_add_the_effects(frame, case):
    res = fitted(case, frame)
    pd.testing.assert_series_equal(res.predict(), res.fittedvalues)
    predicted = res.predict(frame.drop(columns="y"))
    assert_allclose(predicted.dropna(), res.fittedvalues, atol=1e-8)
    assert predicted.index.equals(frame.index)
    strangers = res.predict(frame.assign(entity=frame["entity"] + 100)).dropna()
    assert len(strangers) == res.nobs * (case == "pooled")
    later = res.predict(frame.assign(time=frame["time"] + 100)).dropna()
    assert len(later) == res.nobs * (case in ("H", "groups"))


def test_predictions_on_new_values_equal_those_of_ols(frame):
    new = frame.assign(x1=frame["x1"] ** 2, time=25 - frame["time"])
    for options, fit, terms in [
        ({"effects": "twoway"}, "pooled", "x1 + C(entity) + C(time)"),
        ({"effects": "twoway"}, "mean-group", "x1:C(entity) + C(entity) + C(time)"),
    ]:
        res = build(pb.PanelRegression, frame, "y ~ x1", **options).fit(fit)
        assert_allclose(res.predict(new), smf.ols(f"y ~ {terms}", frame).fit().predict(new))


def test_no_prediction_uses_a_slope_that_the_entity_lacks(frame):
    frame = frame.assign(law=1.0 * frame["odd"] * (frame["time"] > 12))
    res = build(pb.PanelRegression, frame, "y ~ law").fit("mean-group")
    assert res.predict(frame).notna().all()
    assert res.predict(frame.assign(law=1.0)).notna().equals(frame["odd"] == 1)


@every_case
def test_another_covariance_leaves_the_first_result_alone(frame, case):
    res = fitted(case, frame)
    before, kind = res.summary().as_text(), "nonparametric" if case == "mean group" else "twoway"
    other = res.get_robustcov_results(kind)
    assert (res.cov_type, other.cov_type) == ("auto", kind)
    assert not np.allclose(other.bse, res.bse)
    assert res.summary().as_text() == before
    assert other.get_robustcov_results("auto").summary().as_text() == before
    assert_allclose(res.t_test(np.eye(len(res.params))).pvalue, res.pvalues)
    with pytest.raises(pb.OptionError, match="cov_type must be"):
        res.get_robustcov_results("HC9")


@pytest.mark.parametrize("kind", ["auto", "nonrobust", "HC", "HAC", "cluster", "driscoll-kraay"])
def test_the_tests_share_the_covariances_of_the_regression(frame, kind):
    expected = build(pb.PanelRegression, frame).fit(cov_type=kind).cov_params()
    for res in (
        build(pb.PanelBreakTest, frame, effects="entity").fit(**NONE),
        build(pb.SmoothChangeTest, frame).fit(**NONE),
        build(pb.MultipleBreaks, frame).fit(0, max_breaks=1, **NONE),
    ):
        assert_allclose(res.get_robustcov_results(kind).cov_params().iloc[-2:, -2:], expected)


def test_the_delta_tests_sandwich_is_that_of_weighted_least_squares(frame):
    res = build(pb.SlopeHeterogeneity, frame).fit(**NONE).get_robustcov_results("cluster")
    formula, entity = "y ~ x1 + x2 + C(entity)", frame["entity"]
    squares = (smf.ols(formula, frame).fit().resid ** 2).groupby(entity)
    weights = (squares.transform("size") - 1) / squares.transform("sum")
    wls = smf.wls(formula, frame, weights=weights).fit(
        cov_type="cluster", cov_kwds={"groups": entity, "use_correction": False}
    )
    assert_allclose(res.params, wls.params[["x1", "x2"]])
    assert_allclose(res.bse, wls.bse[["x1", "x2"]])


def test_joint_tests_equal_those_of_ols(frame):
    frame = frame.assign(kind=pd.qcut(frame["x2"], 3, labels=list("abc")))
    res = build(pb.PanelRegression, frame, "y ~ x1 + kind").fit(cov_type="nonrobust")
    ols = smf.ols("y ~ x1 + kind + C(entity)", frame).fit()
    ours, theirs = (each.f_test("x1 = 1, kind[T.b] = 0") for each in (res, ols))
    assert (ours.fvalue, ours.pvalue) == pytest.approx((theirs.fvalue, theirs.pvalue))
    terms = res.wald_test_terms(combine_terms=["x"], extra_constraints=[("one", "x1 = 1")]).table
    assert list(terms.index) == ["kind", "x1", "x", "one"]
    expected = ols.wald_test_terms(scalar=True).table.loc[["kind", "x1"]]
    assert_allclose(terms["statistic"][:2], expected["statistic"] * expected["df_constraint"])
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["kind"]


@every_case
def test_a_result_without_its_data_still_reports_and_predicts(frame, case):
    res, file = fitted(case, frame), io.BytesIO()
    res.save(file, remove_data=True)
    light = pickle.loads(file.getvalue())
    assert light.summary().as_text() == res.summary().as_text()
    assert str(pb.regression_table(light)) == str(pb.regression_table(res, cd=False))
    assert summary_col([light]).as_text() == summary_col([res]).as_text()
    pd.testing.assert_series_equal(light.predict(frame), res.predict(frame))
    assert light.plot().axes
    assert light.resid is light.fittedvalues is light.model.endog is light.model.exog is None
    for values in (frame.loc[res.resid.index, "y"], res.resid):
        assert not any(value.tobytes() in file.getvalue() for value in values.to_numpy()[:20])
    other = "auto" if case == "mean group" else "HC"
    for needs_data in (light.predict, light.model.fit, lambda: light.get_robustcov_results(other)):
        with pytest.raises(pb.PanelError, match="remove_data"):
            needs_data()


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_any_test_can_drop_its_data(data, model):
    res = run(model, data)
    shared, before = res.model, res.summary().as_text()
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).summary().as_text() == before
    assert data["y"].iloc[5:6].to_numpy().tobytes() not in pickle.dumps(res)
    assert len(shared.endog) == len(data)
    with pytest.raises(pb.PanelError, match=r"remove_data|no regression"):
        res.predict()


@pytest.mark.skipif(int(pd.__version__[0]) < 3, reason="pandas opens no later pickles")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("PanelBreakResults", "cluster-time"),
        ("SlopeHeterogeneityResults", "nonrobust"),
        ("MeanGroupResults", "nonparametric"),
        ("SmoothChangeResults", "cluster-time"),
        ("MultipleBreaksResults", "nonrobust"),
    ],
)
def test_a_result_in_format_1_keeps_its_errors_and_gains_the_others(name, kind):
    from release import cases

    old, new = getattr(pb, name).load(RELEASED / f"{name}.pickle"), cases.SAVED[name]()
    assert old.cov_type == kind
    errors = [each for each in cases.public(old) if each.startswith("bse")]
    for ours, theirs in [
        (old, new.get_robustcov_results(kind)),
        (old.get_robustcov_results(), new),
    ]:
        for each in errors:
            assert_allclose(getattr(ours, each), getattr(theirs, each), rtol=1e-7, err_msg=each)
    assert_allclose(old.predict(cases.panel()), new.fittedvalues)
    assert list(summary_col([old]).tables[0].index[: 2 * len(old.params) : 2]) == list(
        old.params.index
    )


@pytest.mark.parametrize("effects", ["twoway", "entity", "time"])
def test_a_law_has_no_slope_in_years_when_nobody_has_it(frame, effects):
    frame = frame.assign(law=1.0 * frame["odd"] * (frame["time"] > 12))
    res = build(pb.PanelBreakTest, frame, "y ~ x1 + law", effects=effects).fit(**NONE)
    for table in (res.params_by_period, res.bse_by_period):
        assert table["law"].notna().tolist() == [False] * 12 + [True] * 12
        assert table["x1"].notna().all()
    assert res.params_mean_group["law"] == pytest.approx(res.params_by_period["law"][12:].mean())
    assert np.isnan(res.plot().axes[2].lines[0].get_ydata()[:12]).all()


def test_a_control_has_no_slope_of_its_own_beside_time_effects(frame):
    frame = frame.assign(law=1.0 * frame["odd"] * (frame["time"] > 6 + frame["entity"]))
    res = build(pb.SlopeHeterogeneity, frame, "y ~ x1 + law", effects="twoway").fit(**NONE)
    for table in (res.params_by_entity, res.bse_by_entity, res.mean_group().params_by_entity):
        assert table["law"].notna().tolist() == (table.index % 2 == 1).tolist()
        assert table["x1"].notna().all()
    assert len(res.plot().axes[1].lines[0].get_ydata()) == 6


@pytest.mark.parametrize("model", [pb.PanelBreakTest, pb.MultipleBreaks])
@pytest.mark.parametrize("change", [0.0, 2.0])
def test_a_date_is_marked_only_if_the_test_rejects(model, change):
    data = pb.simulate.regression_panel(12, 40, breaks={0.5: change}, rng=1)
    res = build(model, data).fit(*[1] * (model is pb.MultipleBreaks), **NONE)
    marked = any(line.get_label().startswith("break") for line in res.plot().axes[0].lines)
    assert marked == (res.pvalue <= 0.05) == (change > 0)


def test_the_entity_plot_names_an_outlier(data):
    data = data.assign(entity=data["entity"].map("firm {}".format))
    data["y"] += 9 * data["x1"] * (data["entity"] == "firm 3")
    figure = build(pb.SlopeHeterogeneity, data).fit(**NONE).plot()
    assert "firm 3" in [text.get_text() for text in figure.axes[0].texts]


def test_a_caution_stands_beside_the_verdict(data):
    res = run(pb.PanelBreakTest, data)
    res.notes += ["A plain note.", caution("mine", "Mind this.")]
    text = res.summary().as_text()
    assert text.index("The null is") < text.index("\nCaution: Mind this.") < text.index("A plain")


@pytest.mark.parametrize("formula", ["y ~ x:bin", "y ~ x + C(g, Poly)"])
def test_a_term_is_tested_whole_whatever_its_levels_are_called(formula):
    data = firms()
    data["bin"] = pd.cut(data["z"], [-9, -0.5, 0.5, 9]).astype(str)
    ours = pb.PanelRegression.from_formula(formula, data, **FIRMS).fit().wald_test_terms()
    theirs = smf.ols(formula, data).fit().wald_test_terms(scalar=True).table.drop("Intercept")
    assert ours.table["df_constraint"].to_dict() == theirs["df_constraint"].to_dict()


def test_a_prediction_that_is_all_nan_says_why():
    data = firms()
    res = pb.PanelRegression.from_formula("y ~ x", data, **FIRMS).fit()
    with pytest.warns(pb.PanelWarning, match="seen none of these entities"):
        assert res.predict(data.astype({"firm": str})).isna().all()

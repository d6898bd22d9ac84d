"""PanelRegression's estimates, against plm and against regressions on dummies."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import KEYS, PWT, build
from numpy.testing import assert_allclose

import panelbreaks as pb

PLM = pd.read_csv(Path(__file__).parents[1] / "data" / "plm_covariances.csv", index_col=[0, 1, 2])
DUMMIES = {"entity": "C(entity)", "twoway": "C(entity) + C(time)", "time": "C(time)", "none": "1"}
X = ["x1", "x2"]
both_methods = pytest.mark.parametrize("method", ["pooled", "mean-group"])


def regression(data, formula="y ~ x1 + x2", **options):
    return build(pb.PanelRegression, data, formula, **options)


def with_law(data, treated=4):
    """A law with an effect of one, in the first entities, at staggered dates."""
    rank = data["entity"].rank(method="dense")
    law = 1.0 * ((rank <= treated) & (data["time"] > 8 + rank))
    return data.assign(law=law, y=data["y"] + law + 0.2 * data["time"])


@pytest.mark.parametrize(("sample", "model"), PLM.index.droplevel(2).unique())
def test_slopes_and_named_covariances_equal_plm(solow, sample, model):
    data = solow.assign(growth=solow.groupby("isocode")["log_rgdpo"].diff()).query("year > 1960")
    if sample == "unbalanced":
        data = data[(data["isocode"].rank(method="dense") * 7 + data["year"] * 3) % 11 > 0]
    options = {"effects": model} if model in DUMMIES else {"csa": "CCE" in model}
    res = pb.PanelRegression.from_formula(
        "growth ~ log_hc + log_ck + log_ngd", data, **PWT, **options
    ).fit("mean-group" if "MG" in model else "pooled")
    for kind, expected in PLM.xs(sample).xs(model).iterrows():
        lags = 3 if kind in ("HAC", "driscoll-kraay") else None
        found = res.params if kind == "params" else res.get_robustcov_results(kind, lags).bse
        if (model, kind) == ("CCEP", "nonparametric"):  # plm divides by the shortest entity's T
            lengths = data.groupby("isocode").size()
            found *= lengths.mean() / lengths.min()
        assert_allclose(found[expected.index], expected, rtol=1e-5, err_msg=kind)


@pytest.mark.parametrize("effects", DUMMIES)
def test_pooled_slopes_equal_ols_with_dummies(any_data, effects):
    res = regression(any_data, effects=effects).fit(cov_type="nonrobust")
    ols = smf.ols(f"y ~ x1 + x2 + {DUMMIES[effects]}", any_data).fit()
    assert list(res.params.index) == ["Intercept"] * (effects == "none") + X
    assert_allclose(res.params, ols.params[res.params.index])
    assert_allclose(res.bse, ols.bse[res.params.index])
    assert_allclose(res.resid, ols.resid, atol=1e-10)
    assert (res.df_resid, res.df_model) == (ols.df_resid, 2)
    within = smf.ols(f"y ~ {DUMMIES[effects]}", any_data).fit().ssr
    assert res.rsquared_within == pytest.approx(1 - ols.ssr / within)


def test_the_two_way_mean_group_is_one_regression_and_keeps_its_controls(any_data):
    data = with_law(any_data, treated=7)
    res = regression(data, "y ~ x1 + law", effects="twoway").fit("mean-group")
    treated = data.loc[data["law"] > 0, "entity"].unique()
    laws = {f"law{j}": data["law"] * (data["entity"] == e) for j, e in enumerate(treated)}
    formula = f"y ~ C(entity) + C(time) + C(entity):x1 + {' + '.join(laws)}"
    ols = smf.ols(formula, data.assign(**laws)).fit()
    assert_allclose(res.params_by_entity["law"].dropna(), ols.params[list(laws)])
    assert_allclose(
        res.params, [ols.params.filter(like=":x1").mean(), ols.params[list(laws)].mean()]
    )
    assert_allclose(res.resid, ols.resid, atol=1e-9)
    assert res.n_entities == 12
    assert "7 of 12 entities for law" in res.summary().tables[0].as_text()
    linear = res.linear()
    assert_allclose(np.tensordot(linear.weights, res.panel.y, 2), res.params)


@pytest.mark.parametrize("csa", [{}, {"csa": True, "csa_lags": 1}])
def test_mean_group_of_the_delta_test_is_the_same(any_data, csa):
    ours = regression(any_data, **csa).fit("mean-group")
    theirs = build(pb.SlopeHeterogeneity, any_data, **csa).fit(bootstrap=None).mean_group()
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame())


@pytest.mark.filterwarnings("ignore:Dropped 8 entities")
def test_a_mean_group_says_in_its_head_whom_it_leaves_out(data):
    delta = build(pb.SlopeHeterogeneity, with_law(data), "y ~ law").fit(bootstrap=None)
    for res in (delta.mean_group(), regression(with_law(data), "y ~ law").fit("mean-group")):
        assert "4 of 12 entities for law" in res.summary().tables[0].as_text()
    assert any("law varies within only 4 entities" in note for note in res.notes)


def test_collinear_regressors_leave_an_entity_without_either_slope(data):
    first = data["entity"] == data["entity"].iloc[0]
    res = regression(data.assign(x2=data["x2"].mask(first, 3 * data["x1"]))).fit("mean-group")
    assert res.params_by_entity.iloc[0].isna().all()
    assert_allclose(res.params, regression(data[~first]).fit("mean-group").params)


@both_methods
@pytest.mark.parametrize("options", [{}, {"effects": "twoway"}, {"csa": True}])
def test_the_jackknife_combines_the_two_halves(method, options):
    data = pb.simulate.regression_panel(10, 25, lag=0.5, rng=0)
    whole, first, second = (
        regression(data, "y ~ L(y) + x1", subset=rows, **options).fit(method).params
        for rows in (None, data["time"] <= 13, data["time"] > 13)
    )
    res = regression(data, "y ~ L(y) + x1", **options).fit(method, jackknife=True)
    assert_allclose(res.params, 2 * whole - (first + second) / 2)
    assert not any("jackknife=True" in note for note in res.notes)


def test_the_jackknife_takes_a_law_that_starts_late():
    data = pb.simulate.regression_panel(12, 17, lag=0.6, rng=0)
    data["law"] = 1.0 * ((data["time"] > 12) & (data["entity"] % 2 == 0))
    model = regression(data, "y ~ L(y) + x1 + x2 + law")
    plain, res = model.fit(), model.fit(jackknife=True)
    data["lag"] = data.groupby("entity")["y"].shift()
    split = smf.ols("y ~ lag + x1 + x2 + law + C(entity):C(time > 9)", data).fit().params[-4:]
    assert_allclose(res.params, 2 * plain.params - split.to_numpy())
    assert any("common slopes" in note for note in res.notes)
    assert any("jackknife=True" in note for note in plain.notes)
    with pytest.raises(pb.DataError, match=r"law is constant.*both halves"):
        model.fit("mean-group", jackknife=True)


@pytest.mark.parametrize("effects", ["entity", "twoway", "none"])
def test_regimes_equal_those_of_multiple_breaks(any_data, effects):
    options = {"effects": effects, "fixed": ["x1"]}
    res = regression(any_data, break_dates=[15, 8], **options).fit()
    dated = build(pb.MultipleBreaks, any_data, **options).fit(break_dates=[8, 15], bootstrap=None)
    assert res.break_dates == (8, 15)
    pd.testing.assert_frame_equal(res.params_by_regime, dated.params_by_regime)
    pd.testing.assert_frame_equal(res.cov_params(), dated.cov_params())
    assert "2: 9 to 15" in res.summary().as_text()


@both_methods
def test_groups_have_the_slopes_of_their_own_samples(any_data, method):
    data = any_data.assign(region=np.where(any_data["entity"] % 2, "north", "south"))
    data = data.sample(frac=1, random_state=0)
    res = regression(data, groups="region").fit(method)
    for region, rows in data.groupby("region"):
        assert_allclose(res.params_by_group.loc[region], regression(rows).fit(method).params)
    assert res.params.index[0] == "x1:region[north]"
    assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.warns(pb.PanelWarning, match="Every prediction is NaN"):
        assert res.predict(data.assign(region="west")).isna().all()
    indexed = data.set_index(["entity", "time"])
    arrays = pb.PanelRegression(indexed["y"], indexed[X], groups=indexed["region"]).fit(method)
    pd.testing.assert_series_equal(arrays.bse, res.bse)


def test_rows_without_a_group_are_counted_or_refused(data):
    data = data.assign(size=(data["entity"] % 2).where(data["time"] > 1))
    assert (
        "12 of 288 rows: with missing values in size"
        in regression(data, groups="size").fit().notes[0]
    )
    with pytest.raises(pb.DataError, match="size is missing in 12 rows"):
        regression(data, groups="size", missing="raise")


@both_methods
def test_the_long_run_is_the_same_in_any_spelling(method):
    data = pb.simulate.regression_panel(10, 30, lag=0.5, missing=0.05, rng=0)
    res = regression(data, "y ~ L(y) + L(y, 2) + x1 + L(x1) + x2").fit(method)
    b = res.params_by_entity if method == "mean-group" else res.params.to_frame().T
    ratios = pd.DataFrame({"x1": b["x1"] + b["L(x1)"], "x2": b["x2"]})
    ratios = ratios.div(1 - b["L(y)"] - b["L(y, 2)"], axis=0)
    found = res.long_run()
    pd.testing.assert_series_equal(found.params, ratios.mean())
    if method == "mean-group":
        assert_allclose(found.get_robustcov_results("nonparametric").bse, ratios.sem())
    for formula in (
        "D(y) ~ L(y) + L(D(y)) + x1 + D(x1) + x2",
        "D(y) ~ L(D(y)) + L(y) + L(x1) + D(x1) + x2",
        "y ~ L(y) + L(D(y)) + x1 + D(x1) + x2",
    ):
        other = regression(data, formula).fit(method).long_run()
        assert_allclose(other.params, found.params, err_msg=formula)
        assert_allclose(other.bse, found.bse, rtol=1e-5, err_msg=formula)


def test_the_pooled_long_run_takes_the_delta_method_in_each_regime():
    data = pb.simulate.regression_panel(10, 30, lag=0.5, rng=0)
    res = regression(data, "y ~ L(y) + x1", break_dates=15, fixed="L(y)").fit()
    found, (first, _, lag) = res.long_run(), res.params
    gradient = np.array([1 / (1 - lag), 0, first / (1 - lag) ** 2])
    assert list(found.params.index) == ["x1:regime1", "x1:regime2"]
    assert found.params.iloc[0] == pytest.approx(first / (1 - lag))
    assert found.bse.iloc[0] ** 2 == pytest.approx(gradient @ res.cov_params() @ gradient)


def test_an_explosive_outcome_has_no_long_run():
    data = pb.simulate.regression_panel(10, 20, lag=1.02, rng=0)
    with pytest.warns(pb.PanelWarning, match="does not settle"):
        regression(data, "y ~ L(y) + x1 + x2").fit().long_run()


@both_methods
def test_units_origins_and_labels_do_not_matter(any_data, method):
    res = regression(any_data).fit(method)
    moved = any_data.assign(
        x1=1e-8 * any_data["x1"],
        x2=1e6 + any_data["x2"],
        entity=any_data["entity"].map("e{}".format),
    )
    other = regression(moved.sample(frac=1, random_state=0)).fit(method)
    assert_allclose(other.tvalues, res.tvalues, rtol=1e-6)
    assert other.f_test("x1, x2").fvalue == pytest.approx(res.f_test("x1, x2").fvalue, rel=1e-6)


def test_the_formula_sees_the_callers_names_and_sets_the_effects(data):
    def doubled(values):
        return 2 * values

    res = pb.PanelRegression.from_formula("y ~ doubled(x1) | entity + time", data, **KEYS).fit()
    assert_allclose(2 * res.params, regression(data, "y ~ x1", effects="twoway").fit().params)


@pytest.mark.parametrize(
    ("formula", "options", "fit", "message"),
    [
        ("y ~ 1", {}, {}, "at least one regressor"),
        ("y ~ x1", {"csa": True, "effects": "time"}, {}, "needs entity effects"),
        ("y ~ x1", {"break_dates": 24}, {}, "before 24"),
        ("y ~ x1", {"break_dates": 9, "fixed": "x1"}, {}, "no slope to differ"),
        ("y ~ x1", {"break_dates": 9, "groups": "entity"}, {}, "not both"),
        ("y ~ x1", {"groups": "region"}, {}, "not a column"),
        ("y ~ x1 + x2", {"groups": "x1"}, {}, "limited to 500"),
        ("y ~ x1 + entity", {}, {}, "absorb entity"),
        ("y ~ x1 + I(entity * time)", {"effects": "twoway"}, {"method": "mean-group"}, "absorb"),
        ("y ~ x1", {}, {"method": "mg"}, "method must be"),
        ("y ~ x1", {}, {"method": "mean-group", "cov_type": "HC"}, "does not apply"),
        ("y ~ x1", {}, {"bandwidth": 2}, "bandwidth applies only"),
        ("y ~ x1", {"csa": True, "csa_lags": 4}, {"jackknife": True}, "jackknife.*needs at least"),
    ],
)
def test_what_cannot_be_fitted_says_why(data, formula, options, fit, message):
    data = data.assign(entity=data["entity"] + 1)
    with pytest.raises(pb.PanelError, match=message):
        regression(data, formula, **options).fit(**fit)


def test_the_plot_shows_each_interval(data):
    res = regression(data, effects="none").fit()
    (axes,) = res.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == X
    drawn = np.array(axes.collections[0].get_segments())[..., 0]
    assert_allclose(drawn, res.conf_int().loc[X])


def test_the_table_has_each_fit_in_a_column(data):
    first = regression(data, effects="twoway").fit(cov_type="cluster")
    second = regression(data, "y ~ x1", break_dates=12).fit("mean-group")
    labels = {"x1": "R&D", "y": "Sales"}
    table = pb.regression_table({"FE": first, "MG": second}, labels=labels, stars=True)
    rows = [list(row) for row in table.blocks[0].cells]
    assert rows[0] == ["", "FE", "MG"]
    assert rows[1:3] == [
        ["R&D", f"{first.params['x1']:.3f}***", ""],
        ["", f"({first.bse['x1']:.3f})", ""],
    ]
    assert rows[5][::2] == ["R&D, regime 1", f"{second.params.iloc[0]:.3f}***"]
    for row in (
        ["Effects", "entity and time", "entity"],
        ["Standard errors", "cluster", "auto"],
        ["Observations", "288", "288"],
    ):
        assert row in rows
    assert "Outcome: Sales." in table.as_text()
    assert r"R\&D" in table.as_latex()
    assert "R&amp;D" in table.as_html()
    tested = build(pb.PanelBreakTest, data).fit(bootstrap=None)
    assert "Outcome: Sales." in pb.summary_table(tested, labels=labels).as_text()
    with pytest.raises(pb.OptionError, match="results with slopes"):
        pb.regression_table([first, pb.cd_test(first)])


def test_terms_with_one_label_share_a_row_unless_one_fit_has_both(data):
    fits = [build(pb.PanelRegression, data, f).fit() for f in ("y ~ x1 + x2", "D(y) ~ D(x1)")]
    table = pb.regression_table(fits, labels=dict.fromkeys(["x1", "x2", "D(x1)"], "Price"))
    rows = [line.split() for line in table.as_text().splitlines() if line.startswith("Price")]
    first, second, changes = (f"{b:.3f}" for fit in fits for b in fit.params)
    assert rows == [["Price", first, changes], ["Price", second]]


@pytest.mark.parametrize(
    ("method", "jackknife", "dates", "least"),
    [
        ("mean-group", False, None, 5),
        ("mean-group", False, [12], 7),
        ("mean-group", True, None, 8),
        ("pooled", True, None, 4),
    ],
)
def test_an_entity_needs_room_for_its_own_coefficients(data, method, jackknife, dates, least):
    """Two periods more than its coefficients, or one more in each half of a jackknife."""
    distance = (data["time"] - 12.3).abs().rank(method="dense")
    kept = distance <= data["entity"].map({1: least - 1, 2: least}).fillna(24)
    with pytest.warns(pb.PanelWarning):
        res = build(pb.PanelRegression, data[kept], break_dates=dates).fit(
            method, jackknife=jackknife
        )
    assert list(res.dropped_entities) == [1]


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_mean_slope_that_time_effects_mimic_is_refused_in_any_units(data, scale):
    law = (data["time"] > 12) * data["entity"] * scale
    with pytest.raises(pb.DataError):
        build(pb.PanelRegression, data.assign(law=law), "y ~ law", effects="twoway").fit(
            "mean-group"
        )
    res = build(pb.PanelRegression, data, f"y ~ I(x1 * {scale})", effects="twoway").fit(
        "mean-group"
    )
    assert res.params.item() * scale == pytest.approx(1, abs=0.3)


def test_a_mean_groups_long_run_has_the_spread_of_its_entities_ratios():
    data = pb.simulate.regression_panel(25, 40, k=1, lag=0.5, factor=1.0, rng=0)
    res = build(pb.PanelRegression, data, "y ~ L(y) + x1").fit("mean-group")
    own = res.params_by_entity
    ratios = own["x1"] / (1 - own["L(y)"])
    plain = res.long_run().get_robustcov_results("nonparametric")
    assert (plain.params.item(), plain.bse.item()) == pytest.approx((ratios.mean(), ratios.sem()))
    lag, slope = res.params
    gradient = np.array([slope / (1 - lag) ** 2, 1 / (1 - lag)])
    added = gradient @ (res.cov_params() - own.cov() / 25) @ gradient
    assert res.long_run().bse.item() ** 2 == pytest.approx(ratios.sem() ** 2 + added)


def test_the_periods_that_lagged_averages_ask_for_are_enough(data):
    def model(periods):
        return build(pb.PanelRegression, data[data["time"] <= periods], csa=["x1"], csa_lags=2)

    with pytest.raises(pb.DataError, match="at least 7 periods"):
        model(6)
    assert model(7).fit().n_periods == 5

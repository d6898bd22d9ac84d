"""Descriptives, and fits side by side: the numbers are the fits' own, and notes explain them."""

import re

import linearmodels
import numpy as np
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import panelbreaks as pb

KEYS = {"entity": "sid", "time": "year"}
FORMULA = "l_homicide ~ post + poverty"
QUICK = {"reps": 19, "rng": 0, "lags": 0}


@pytest.fixture(scope="module")
def castle():
    return pb.datasets.load_castle()


def ours(data, formula=FORMULA, **options):
    return pb.PanelRegression.from_formula(formula, data, **KEYS, **options).fit()


def prose(table):
    return " ".join(table.extra_txt.split())


def test_other_packages_fits_keep_their_own_numbers(castle):
    indexed = castle.set_index(["sid", "year"])
    effects = f"{FORMULA} + EntityEffects + TimeEffects"
    fits = {
        "ours": ours(castle, effects="twoway"),
        "sm": smf.ols(f"{FORMULA} + C(sid) + C(year)", castle).fit(cov_type="HC1"),
        "lm": linearmodels.PanelOLS.from_formula(effects, indexed).fit(cov_type="robust"),
        "pf": pyfixest.feols(f"{FORMULA} | sid + year", castle, vcov={"CRV1": "sid"}),
    }
    frame = pb.regression_table(fits, labels={"post": "Law"}).to_frame()
    errors = fits["ours"].bse, fits["sm"].bse, fits["lm"].std_errors, fits["pf"].se()
    assert list(frame.loc["Law (s.e.)"]) == [each["post"] for each in errors]
    for row in ("Law", "Observations", "Dependence p-value"):
        assert_allclose(frame.loc[row].astype(float), frame.loc[row, "ours"], rtol=1e-5)
    assert_allclose(frame.loc["Within R2"].dropna().astype(float), fits["ours"].rsquared_within)
    assert set(frame.loc["Effects"]) == {"entity and time"}
    assert not frame.index.str.startswith("C(").any()


def test_instrumented_and_array_fits_are_shown_too(castle):
    instrumented = linearmodels.IV2SLS.from_formula(
        "l_homicide ~ 1 + [post ~ poverty]", castle
    ).fit()
    arrays = sm.OLS(castle["l_homicide"].to_numpy(), castle[["post"]].to_numpy()).fit()
    frame = pb.regression_table([instrumented, arrays], labels={"x1": "post"}).to_frame()
    assert list(frame.loc["post"]) == [instrumented.params["post"], arrays.params[0]]


@pytest.mark.parametrize(("effects", "row"), [("entity", "Residual CD"), ("twoway", "Residual LM")])
def test_the_dependence_rows_are_cd_test_of_the_residuals(castle, effects, row):
    res = ours(castle, effects=effects)
    column, test = pb.regression_table(res).to_frame()["(1)"], pb.cd_test(res)
    assert (column[row], column["Dependence p-value"]) == (test.statistic, test.pvalue)
    assert row not in pb.regression_table(res, cd=False).as_text()


def test_the_notes_say_what_auto_and_the_averages_are(castle):
    res = ours(castle, csa=["l_homicide", "poverty"], csa_lags=1)
    table = pb.regression_table(res, labels={"l_homicide": "homicide"})
    assert table.to_frame().loc["Cross-section averages", "(1)"] == 4
    assert "in (1), of homicide and poverty with 1 lag" in prose(table)
    assert '"auto" errors are robust to' in prose(table)


def test_keep_chooses_and_orders_terms_and_counts_the_rest(castle):
    res = ours(castle, f"{FORMULA} + l_police", break_dates=2007, fixed=["poverty", "l_police"])
    frame = pb.regression_table(res, keep=["poverty", "post"], labels={"post": "Law"}).to_frame()
    assert list(frame.index[:7:2]) == ["poverty", "Law, regime 1", "Law, regime 2", "Other terms"]
    assert frame.loc["Other terms", "(1)"] == 1
    with pytest.raises(pb.OptionError, match="'psot'"):
        pb.regression_table(res, keep="psot")


def test_a_name_that_looks_like_a_regime_or_a_group_is_left_alone(castle):
    data = castle.assign(regime1=castle["poverty"], **{"a b": castle["l_police"]})
    interacted = ours(data, 'l_homicide ~ post:regime1 + Q("a b")')
    grouped = ours(
        data.assign(region=data["region"] + "]:[x"), "l_homicide ~ poverty", groups="region"
    )
    table = pb.regression_table(
        [interacted, grouped], labels={"post": "Law", "a b": "Police", "poverty": "Poor"}
    )
    assert {"post:regime1", "Police", "Poor, South]:[x"} <= set(table.to_frame().index)


def test_a_table_of_tests_states_each_null(castle):
    tests = {"CD": pb.cd_test(ours(castle))}
    table = pb.summary_table(tests, stars=True)
    assert "Null of CD: the entities are uncorrelated" in prose(table)
    assert table.to_frame().loc["Value", "CD"] == tests["CD"].statistic


def test_moments_are_those_of_xtsum(castle):
    data = castle.sample(frac=0.8, random_state=0)
    row = pb.describe("np.exp(poverty / 10)", data, **KEYS, tests=False).to_frame().iloc[0]
    x = np.exp(data["poverty"] / 10)
    by_state = x.groupby(data["sid"])
    within = x - by_state.transform("mean") + x.mean()
    assert_allclose(row, [len(x), x.mean(), x.std(), by_state.mean().std(), within.std()])


def test_pretests_are_the_tests_own(solow):
    keys, data = {"entity": "isocode", "time": "year"}, solow[solow["isocode"] < "D"]
    row = pb.describe(["log_ck"], data, **keys, trend="ct", **QUICK).to_frame().loc["log_ck"]
    cd = pb.cd_test("log_ck", data, **keys)
    level = pb.CIPSTest.from_formula("log_ck", data, **keys, trend="ct").fit(**QUICK)
    change = pb.CIPSTest.from_formula("D(log_ck)", data, **keys).fit(**QUICK)
    expected = [value for res in (cd, level, change) for value in (res.statistic, res.pvalue)]
    assert_allclose(row[5:], expected)


def test_a_test_that_cannot_run_is_left_out_with_its_reason(castle):
    data = castle.assign(**{"state size": castle.groupby("sid")["popwt"].transform("mean")})
    table = pb.describe(["state size"], data, **KEYS, **QUICK)
    row = table.to_frame().loc["state size"]
    assert row["Within s.d."] == 0
    assert row[5:].isna().all()
    assert "could not run" in prose(table)


@pytest.mark.parametrize("terms", [[], FORMULA, ["region"], ["absent"], [3.5]])
def test_describe_refuses_what_is_no_variable(castle, terms):
    with pytest.raises(pb.PanelError):
        pb.describe(terms, castle, **KEYS, tests=False)


def test_weights_effects_trends_and_clusters_have_their_rows_and_sentences(castle):
    options = {"weights": "popwt", "cluster": "region", "entity_trends": 1}
    model = pb.PanelRegression.from_formula(
        f"{FORMULA} | sid + region^year", castle, **KEYS, **options
    )
    res, labels = model.fit(), {"popwt": "population", "region": "census region"}
    rows = ["Effects", "Entity trends", "Weights", "Clusters"]
    expected = ["entity and census region by year", "linear", "population", "census region (4)"]
    assert list(pb.regression_table(res, labels=labels).to_frame().loc[rows, "(1)"]) == expected
    text = res.methods(labels)
    assert "weighted by population, and inference is clustered by census region (4 " in text
    table = pb.regression_table(res, cd=False).as_text()
    res.remove_data()
    assert (res.methods(labels), pb.regression_table(res, cd=False).as_text()) == (text, table)


def test_a_label_serves_for_lags_and_differences_unless_they_have_their_own(castle):
    labels = {"poverty": "Poverty", "post": "Law", "D(post)": "New law"}
    res = ours(castle, "l_homicide ~ L(poverty, 2) + L(D(poverty)) + D(post)")
    rows = pb.regression_table(res, labels=labels, cd=False).to_frame().index[:6:2]
    assert list(rows) == ["Poverty (lag 2)", "change in Poverty (lag 1)", "New law"]


def test_long_run_and_grouped_results_share_a_table_and_each_auto_is_explained(data):
    keys = {"entity": "entity", "time": "time"}
    long_run = pb.PanelARDL.from_formula("y ~ x1", data, **keys).fit()
    groups = pb.SlopeGroups.from_formula("y ~ x1", data, **keys).fit(n_groups=2, reps=19, rng=0)
    table = pb.regression_table([long_run, groups], labels={"x1": "Price"}, cd=False)
    frame = table.to_frame()
    assert frame.loc["Price", "(1)"] == long_run.params["x1"]
    assert frame.loc["Price, group 2", "(2)"] == groups.params_by_group.iloc[1, 0]
    assert all(f'"auto" errors in ({j}) are' in prose(table) for j in (1, 2))
    tests = pb.summary_table([long_run.hausman(), groups]).to_frame()
    assert tests.loc["p-value", "(2)"] == groups.pvalue


def test_another_packages_fit_gets_its_entities_and_periods_once_it_is_placed(castle):
    fit = smf.ols(FORMULA, castle[castle["year"] > 2001]).fit()
    text = pb.regression_table([fit], entity="sid", time="year").as_text()
    assert re.search(r"Entities +50\s+Periods +9\s", text)


def test_a_rejection_by_cips_keeps_its_cautions(solow):
    keys = {"entity": "isocode", "time": "year", "reps": 199, "rng": 0}
    text = " ".join(pb.describe(["log_ck", "log_hc"], solow, **keys).as_text().split())
    assert "log_ck: CIPS in levels rejects: The series trends" in text
    assert "log_hc: CIPS in differences rejects: The statistic is above" in text
    assert "rejects:" not in pb.describe("log_rgdpo", solow, **keys).as_text()

"""The tests of a diagnosis, its options and its output."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from diagnosis.panels import QUICK, diagnosed, holds, noise, words, world
from helpers import KEYS, MODELS, run
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")


@pytest.fixture(scope="module")
def broken():
    return pb.simulate.regression_panel(40, 40, breaks={0.5: 0.5}, rng=0)


@pytest.fixture(scope="module")
def report(broken):
    return pb.diagnose("y ~ x1 + x2", broken, **KEYS, rng=0)


def test_a_break_is_one_finding_and_the_refit_has_its_regimes(report, broken):
    assert {"slope_break", "multiple_breaks", "smooth_change"} <= set(report.problems)
    assert report.findings == ["a break"]
    assert report.matters == ["by regime, 1 to 20", "by regime, 21 to 40"]
    early = 1 * (broken["time"] <= 20)
    ols = smf.ols("y ~ (x1 + x2):C(early) + C(entity)", broken.assign(early=early)).fit()
    expected = [[ols.params[f"{x}:C(early)[{j}]"] for x in ("x1", "x2")] for j in (1, 0)]
    assert_allclose(report.refit().params_by_regime, expected)
    assert_allclose(report.refit("all").params_by_regime, expected)
    assert report.summary_frame().loc["smooth_change", "finding"] == "slopes drift"


def test_the_users_regimes_are_in_every_test(report):
    again = pb.diagnose(report.refit(), **QUICK)
    assert (again.findings, again.matters, again.skipped) == ([], [], {})
    assert again.checks["term"].iloc[0] == "x1, 1 to 20"


def test_the_summary_opens_with_the_answer_and_then_the_users_numbers(report):
    summary = report.summary({"x1": "Capital"})
    assert summary.lead[0].text == report.headline.replace("x1", "Capital")
    assert [table.title for table in summary.blocks[:3]] == [
        "Checks of Capital",
        "Checks of x2",
        "Tests",
    ]
    assert summary.blocks[0].rows[0][:2] == ["yours", f"{report.checks['estimate'][0]:.4f}"]
    assert max(map(len, summary.as_text().splitlines())) <= 80
    assert "Checks on these data chose this model" in words(report)


def test_a_saved_diagnosis_keeps_its_answer_without_its_data(report):
    light = pickle.loads(pickle.dumps(report))
    light.remove_data()
    assert words(light) == words(report)
    assert light.methods() == report.methods()
    assert light.checks.equals(report.checks)


def test_the_paragraph_of_methods_names_the_checks(report):
    text = report.methods({"x1": "capital"})
    assert f"the slope of capital is {report.checks['estimate'][0]:.3g} (standard error" in text
    assert "The estimate of capital moves from" in text
    assert "pesaran2006" in report.bibtex()


def test_the_plot_is_a_forest_of_the_checks(report):
    first, _ = report.plot(labels={"x1": "Capital"}).axes
    shown = report.checks.query("term == 'x1'")
    assert first.get_title() == "Capital"
    assert [tick.get_text() for tick in first.get_yticklabels()] == shown["check"].tolist()
    assert len(report.plot("tests").axes) == len(report.results)
    with pytest.raises(pb.OptionError, match="kind must be"):
        report.plot("forest")


def test_the_tests_of_slopes_hold_the_other_terms(broken):
    report = diagnosed("y ~ x1 + x2", broken, ["heterogeneity", "multiple_breaks"], focus="x2")
    assert report.heterogeneity.model.fixed[:1] == report.multiple_breaks.model.fixed == ["x1"]
    assert list(report.refit().params.index) == ["x2:regime1", "x2:regime2", "x1"]
    with pytest.raises(pb.OptionError, match="focus"):
        pb.diagnose("y ~ x1", broken, **QUICK, focus="x2")


def test_a_ramp_is_drift():
    x, u = noise(2, periods=40)
    data = world(y=np.linspace(0, 1, 40) * x + u, x=x)
    report = diagnosed("y ~ x", data, ["multiple_breaks"])
    assert report.findings == ["drift"]
    assert "stages of a smooth path" in words(report)


def test_breaks_at_the_entities_own_dates_are_named():
    x, u, draws = noise(3, periods=40)
    change = np.sign(draws[:, :1]) * (np.arange(40) > 8 + np.arange(40)[:, None] % 24)
    report = diagnosed(
        "y ~ x", world(y=x * (1 + change) + u, x=x), ["entity_breaks", "slope_break"]
    )
    assert report.findings == ["breaks at the entities' own dates"]


def test_a_crisis_dummy_is_an_ordinary_regressor():
    x, u = noise(2)
    crisis = np.tile(1.0 * (np.abs(np.arange(30) - 20) < 2), (40, 1))
    report = diagnosed("y ~ x + crisis", world(y=x - crisis + u, x=x, crisis=crisis))
    assert report.skipped == {}
    assert holds(report.refit(), "crisis", -1)


@pytest.mark.filterwarnings("ignore:The corrected moments have no root")
def test_two_spellings_of_one_regression_get_one_diagnosis():
    y, x = noise(2, 20).cumsum(axis=2)
    levels, corrects = (
        diagnosed(formula, world(y=y, x=x), ["unit_root"])
        for formula in ("y ~ L(y) + x + L(x)", "D(y) ~ L(y) + L(x) + D(x)")
    )
    assert levels.findings == corrects.findings == ["a unit root"]
    assert levels.unit_root.statistic == corrects.unit_root.statistic
    assert_allclose(levels.refit().resid, corrects.refit().resid, atol=1e-8)
    assert levels.refit("all").model.endog_names == "y"


def test_a_winsorised_lag_is_a_lag():
    x, u = noise(2, periods=50)
    data = world(y=lfilter([1], [1, -0.7], 0.3 * x + 0.3 * u)[:, 20:], x=x[:, 20:])
    data["y_lag"] = data.groupby("entity")["y"].shift()
    for name in ("y", "y_lag"):
        data[name] = data[name].clip(*data[name].quantile([0.01, 0.99]))
    assert "jackknife=True" in diagnosed("y ~ y_lag + x", data, ()).code


def test_skip_and_options_reach_the_tests(broken):
    options = {"multiple_breaks": {"trim": 0.3}}
    report = diagnosed("y ~ x1 + x2", broken, ["multiple_breaks"], options=options)
    assert report.skipped["smooth_change"] == "It was left out with skip."
    assert report.multiple_breaks.trim == 0.3
    with pytest.raises(pb.OptionError, match="holds trimm, but takes"):
        pb.diagnose("y ~ x1", broken, **QUICK, options={"multiple_breaks": {"trimm": 0.3}})


def test_a_regressor_common_to_all_entities_is_kept(broken):
    report = diagnosed("y ~ x1 + np.sin(time)", broken, ["slope_break"])
    assert report.slope_break.model.effects == "entity"


@pytest.mark.parametrize("periods", [2, 4])
def test_tests_that_cannot_run_are_listed_with_the_cause(periods):
    data = pb.simulate.regression_panel(60, 4, rng=0).query("time <= @periods")
    report = diagnosed("y ~ x1 + x2", data)
    assert report.heterogeneity is None
    assert f"at least 5 periods; the sample has {periods}" in report.skipped["heterogeneity"]
    assert "could not tell" in words(report)
    assert report.not_checked["averages"].startswith("the entities need")
    assert ("entity trends" in report.not_checked) == (periods == 2)


def test_other_estimators_are_refused(data):
    with pytest.raises(pb.OptionError, match="but this fit is by RLM"):
        pb.diagnose(smf.rlm("y ~ x1", data).fit(), **KEYS)
    with pytest.raises(pb.OptionError, match="pass it as data"):
        pb.diagnose(sm.OLS(data["y"], data["x1"]).fit(), **KEYS)


def test_summary_table_shows_each_result(data):
    results = [run(model, data) for model in MODELS] * 2
    table = pb.summary_table(results, stars=True)
    for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_csv()):
        assert all(f"{res.statistic:.3f}" in text for res in results)
    assert max(map(len, table.as_text().splitlines())) <= 80
    assert "a &amp; b" in pb.summary_table({"a & b": results[0]})._repr_html_()
    with pytest.raises(pb.OptionError, match="regression_table"):
        pb.summary_table([smf.ols("y ~ x1", data).fit()])

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import KEYS, MODELS, run
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")
QUICK = KEYS | {"reps": 99, "rng": 0}


def words(report):
    return " ".join(report.summary().as_text().split())


@pytest.fixture(scope="module")
def broken():
    return pb.simulate.regression_panel(40, 40, breaks={0.5: 0.5}, rng=0)


def test_a_break_is_one_finding_and_the_refit_has_its_regimes(broken):
    report = pb.diagnose("y ~ x1 + x2", broken, **KEYS, rng=0)
    assert {"slope_break", "multiple_breaks", "smooth_change"} <= set(report.problems)
    assert report.findings == ["a break"]
    early = 1 * (broken["time"] <= 20)
    ols = smf.ols("y ~ (x1 + x2):C(early) + C(entity)", broken.assign(early=early)).fit()
    expected = [[ols.params[f"{x}:C(early)[{j}]"] for x in ("x1", "x2")] for j in (1, 0)]
    assert_allclose(report.refit().params_by_regime, expected)
    assert pb.diagnose(report.refit(), **QUICK).findings == []
    assert "Tests on these data chose this model" in words(report)
    assert report.summary_frame().loc["smooth_change", "finding"] == "slopes drift"
    assert len(report.plot().axes) == 6
    assert max(map(len, report.summary().as_text().splitlines())) <= 80
    assert words(pickle.loads(pickle.dumps(report))) == words(report)


def world(**columns):
    return pb.simulate.processes.long_frame(columns, np.random.default_rng(0), 0)


def noise(count, n=40, periods=40):
    return np.random.default_rng(1).standard_normal((count, n, periods))


def diagnosed(formula, data, **options):
    """The diagnosis, once its code has given the same fit as `refit`."""
    report = pb.diagnose(formula, data, **QUICK, **options)
    pasted = eval(report.code, {"pb": pb, "np": np, "data": data})
    assert_allclose(pasted.params, report.refit().params)
    assert_allclose(pasted.bse, report.refit().bse)
    assert len(set(report.notes)) == len(report.notes)
    return report


def holds(fit, term, truth):
    lower, upper = fit.conf_int().loc[term]
    return lower < truth < upper < truth + 0.4


def test_a_clean_panel_keeps_the_users_model():
    x, u = noise(2)
    data = world(y=x + u, x=x)
    report = diagnosed("y ~ x", data)
    assert report.problems == report.findings == []
    assert "No fault was found. The recommended model is your own." in words(report)
    within = smf.ols("y ~ x + C(entity)", data).fit()
    assert report.refit().params["x"] == pytest.approx(within.params["x"])


@pytest.mark.parametrize(("n", "periods"), [(50, 40), (500, 6), (500, 3)])
@pytest.mark.parametrize("effects", [" + C(time)", " | entity + time", ""])
def test_a_difference_in_differences_keeps_or_gets_its_time_effects(effects, n, periods):
    time = np.arange(periods)
    law = 1.0 * (time >= periods // 2) * (np.arange(n) < 0.6 * n)[:, None]
    data = world(y=law + 4 * time / periods + noise(1, n, periods)[0], law=law)
    report = diagnosed("y ~ law" + effects, data)
    assert report.findings == ([] if effects else ["common shocks"])
    assert report.refit().model.effects == "twoway"
    assert holds(report.refit(), "law", 1)


def test_a_factor_with_unequal_slopes_ends_in_a_cce_mean_group():
    x, u, draws = noise(3)
    loadings, slopes = 1 + 0.7 * draws[:, :1], 1 + 0.3 * draws[:, 1:2]
    x += loadings * draws[0]
    report = diagnosed("y ~ x", world(y=slopes * x + loadings * draws[0] + u, x=x))
    assert report.findings == ["common shocks", "unequal slopes"]
    assert report.heterogeneity.model.csa == ["y", "x"]
    assert "a CCE mean group" in words(report)
    assert holds(report.refit(), "x", slopes.mean())
    assert pb.diagnose(report.refit(), **QUICK).findings == []


def test_independent_walks_are_differenced():
    y, x = (0.3 + noise(2)).cumsum(axis=2)
    report = diagnosed("y ~ x", world(y=y, x=x))
    assert report.findings == ["a unit root"]
    assert "changes what is estimated" in words(report)
    assert holds(report.refit(), "D(x)", 0)


@pytest.mark.parametrize("feedback", [0.0, 0.8])
def test_cointegrated_levels_stay_and_get_controls_if_they_need_them(feedback):
    steps, u = noise(2)
    x = steps.cumsum(axis=1)
    report = diagnosed("y ~ x", world(y=x + feedback * steps + u, x=x))
    assert report.findings == []
    assert report.cointegration.pvalue <= 0.01
    assert ("dynamic OLS" in words(report)) == bool(feedback)
    assert holds(report.refit(), "x", 1)


def test_a_lagged_outcome_gets_the_jackknife():
    x, u = noise(2, periods=60)
    y = lfilter([1], [1, -0.6], 0.4 * x + u)
    report = diagnosed("y ~ L(y) + x", world(y=y[:, 20:], x=x[:, 20:]))
    assert report.findings == []
    assert report.refit().jackknife
    assert holds(report.refit().long_run(), "x", 1)


def test_a_ramp_is_drift():
    x, u = noise(2)
    report = diagnosed("y ~ x", world(y=np.linspace(0, 1, 40) * x + u, x=x))
    assert report.findings == ["drift"]
    assert "a smooth path fits better" in words(report)


def test_a_mean_group_says_how_many_entities_have_a_slope():
    x, u, draws = noise(3)
    law = 1.0 * (np.arange(40) > 20) * (np.arange(40) < 9)[:, None]
    report = diagnosed("y ~ x + law", world(y=draws[:, :1] * x + law + u, x=x, law=law))
    assert "of 40, at most 9 for law" in words(report)


def test_a_crisis_dummy_is_an_ordinary_regressor():
    x, u = noise(2)
    crisis = np.tile(1.0 * (np.abs(np.arange(40) - 30) < 2), (40, 1))
    report = diagnosed("y ~ x + crisis", world(y=x - crisis + u, x=x, crisis=crisis))
    assert report.skipped == {}
    assert holds(report.refit(), "crisis", -1)


def test_the_users_regimes_are_in_every_test(broken):
    assert diagnosed("y ~ x1 + x2", broken, break_dates=[20]).findings == []


def test_skip_and_options_reach_the_tests(broken):
    options = {"multiple_breaks": {"trim": 0.3}}
    report = diagnosed("y ~ x1 + x2", broken, skip=["smooth_change"], options=options)
    assert list(report.skipped) == ["smooth_change"]
    assert report.multiple_breaks.trim == 0.3
    with pytest.raises(pb.OptionError, match="holds trimm, but takes"):
        pb.diagnose("y ~ x1", broken, **QUICK, options={"multiple_breaks": {"trimm": 0.3}})


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_fitted_ols_with_dummies_gives_the_same_diagnosis(broken):
    data = broken.assign(size=np.sqrt(broken["entity"]))
    late = data["time"] > 4
    ols = smf.ols("y ~ x1 + x2 + size + C(entity)", data, subset=late).fit()
    report = pb.diagnose(ols, **QUICK)
    expected = pb.diagnose("y ~ x1 + x2", data, subset=late, **QUICK)
    assert report.summary_frame()["pvalue"].equals(expected.summary_frame()["pvalue"])
    assert "stand in for C(entity), size" in words(report)


def test_a_column_that_the_ols_dropped_stays_out(broken):
    ols = smf.ols("y ~ x1 + x2", broken, drop_cols=["x2"]).fit()
    assert pb.diagnose(ols, **QUICK).slope_break.params.index.tolist() == ["x1"]


def test_a_regressor_common_to_all_entities_is_kept(broken):
    report = pb.diagnose("y ~ x1 + np.sin(time)", broken, **QUICK)
    assert report.slope_break.model.effects == "entity"


def test_tests_that_cannot_run_are_listed_with_the_cause():
    report = pb.diagnose("y ~ x1 + x2", pb.simulate.regression_panel(60, 4, rng=0), **QUICK)
    assert report.heterogeneity is None
    assert "at least 5 periods; the sample has 4" in report.skipped["heterogeneity"]
    assert "Could not tell:" in words(report)
    assert "No fault" not in words(report)
    assert "dependence" in report.results


def test_other_estimators_are_refused(data):
    with pytest.raises(pb.OptionError, match="for least squares, but this fit is by RLM"):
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
    with pytest.raises(pb.OptionError, match="summary_col"):
        pb.summary_table([smf.ols("y ~ x1", data).fit()])

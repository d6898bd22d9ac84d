import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import GROWTH, KEYS, PWT, first_stream
from numpy.testing import assert_allclose
from slow import breaks as slow
from slow import sieve
from slow.common import ols, residuals

import panelbreaks as pb
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.core.inference.resampling import signs

EXOGENOUS = ["D(np.log(emp))", "D(np.log(rkna))", "D(np.log(hc))"]
LAGS = ["L(D(np.log(rgdpna)))", "L(D(np.log(rgdpna)), 2)"]
#: The paper's Table 4: the dates at trims 0, 0.05 and 0.10, with one and with two lags.
TABLE_4 = [
    ("cusum", "all", [1975, 1965, 1970], [1995, 1965, 1970]),
    ("hausman", "all", [1995, 2001, 2001], [1995, 1996, 1996]),
    ("hausman", "exogenous", [1995, 1995, 1995], [1995, 1995, 1995]),
    ("hausman", "lags", [1996, 2001, 2001], [1996, 2001, 2001]),
]


def model_of(data, **options):
    return pb.PanelBreakTest.from_formula("y ~ x1 + x2", data, **KEYS, **options)


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize(("method", "tested", "one_lag", "two_lags"), TABLE_4)
def test_table_4_dates(growth, method, tested, one_lag, two_lags, lags):
    formula = "D(np.log(rgdpna)) ~ " + " + ".join(LAGS[:lags] + EXOGENOUS)
    model = pb.PanelBreakTest.from_formula(formula, growth, **PWT)
    terms = {"all": None, "exogenous": EXOGENOUS, "lags": LAGS[:lags]}[tested]
    fits = [model.fit(method, trim=t, coefficients=terms, bootstrap=None) for t in (0, 0.05, 0.1)]
    assert [res.break_date for res in fits] == (one_lag if lags == 1 else two_lags)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("cusum", [4.1435, 25.7479, 24.8510]), ("hausman", [5.7286, 28.9519, 28.9519])],
)
def test_growth_statistics(growth, method, expected):
    model = pb.PanelBreakTest.from_formula(GROWTH, growth, **PWT)
    fits = [model.fit(method, trim=trim, bootstrap=None) for trim in (0, 0.05, 0.1)]
    assert_allclose([res.statistic for res in fits], expected, atol=5e-5)
    assert (fits[0].n_entities, fits[0].n_periods) == (69, 50)
    assert fits[0].critical_values["5%"] == pytest.approx(3.5429, abs=1e-4)


@pytest.mark.parametrize("effects", ["twoway", "time", "entity"])
@pytest.mark.parametrize("method", ["cusum", "hausman"])
@pytest.mark.parametrize("trim", [0.0, 0.15])
def test_path_matches_the_literal_one(any_data, effects, method, trim):
    res = model_of(any_data, effects=effects).fit(method, trim=trim, bootstrap=None)
    expected = slow.path(*slow.transform(any_data, effects)[:3], method, trim)
    assert res.path.index.tolist() == list(expected)
    assert_allclose(res.path, list(expected.values()), rtol=1e-8)
    assert res.break_date == max(expected, key=expected.get)


@pytest.mark.parametrize("method", ["cusum", "hausman"])
@pytest.mark.parametrize(("given", "matrix"), [("x2", [[0, 1]]), ([[1, -1]], [[1, -1]])])
def test_a_subset_is_the_h_matrix(any_data, method, given, matrix):
    res = model_of(any_data).fit(method, coefficients=given, bootstrap=None)
    expected = slow.path(*slow.transform(any_data, "twoway")[:3], method, 0, np.array(matrix))
    assert_allclose(res.path, list(expected.values()), rtol=1e-8)
    assert res.critical_values["5%"] == pytest.approx(1.8444, abs=1e-4)


@pytest.mark.parametrize(
    ("functional", "reduce"),
    [("sup", np.max), ("mean", np.mean), ("exp", lambda v: np.log(np.mean(np.exp(v / 2))))],
)
def test_functionals_and_user_weights(data, functional, reduce):
    def weight(tau):
        return (tau * (1 - tau)) ** 0.25

    res = model_of(data).fit(weight=weight, functional=functional, bootstrap=None)
    expected = slow.path(*slow.transform(data, "twoway")[:3], "cusum", weight=weight)
    assert res.statistic == pytest.approx(reduce(np.array(list(expected.values()))))


@pytest.mark.parametrize("method", ["cusum", "hausman"])
@pytest.mark.parametrize("scheme", ["efron", "wild"])
def test_single_draws_match_the_papers_steps(data, method, scheme):
    res = model_of(data).fit(method, trim=0.1, bootstrap=scheme, reps=3, rng=5)
    x, y, time, _ = slow.transform(data, "twoway")
    if scheme == "efron":
        outcomes = [
            slow.efron_outcome(x, y, time, p) for p in first_stream(5).integers(0, 24, (3, 24))
        ]
    else:
        outcomes = [slow.wild_outcome(x, y, time, w) for w in first_stream(5).normal(size=(3, 24))]
    expected = [max(slow.path(x, star, time, method, 0.1).values()) for star in outcomes]
    assert_allclose(res.bootstrap_distribution, expected, rtol=1e-8)


def test_single_sieve_draws_match_a_dense_recolouring(monkeypatch):
    data = pb.simulate.regression_panel(12, 30, ar=(0.5, 0.3), rng=3)
    fits, fit = [], Plan.fit
    monkeypatch.setattr(Plan, "fit", lambda *given: fits.append(fit(*given)) or fits[0])
    res = model_of(data).fit(bootstrap="sieve", reps=3, rng=5)
    partials = fits[0].partial
    assert partials.shape[1] >= 1
    x, y, time, effects = slow.transform(data, "twoway")
    resid = (y - x @ ols(x, y)).reshape(12, 30)
    stars = [sieve.errors(resid, partials, s).ravel() for s in signs(first_stream(5), 3, 30)]
    expected = [max(slow.path(x, residuals(effects, u), time, "cusum").values()) for u in stars]
    assert_allclose(res.bootstrap_distribution, expected, rtol=1e-7)


def test_bootstrap_variance_is_the_spread_of_bootstrap_slopes(data):
    res = model_of(data).fit("hausman", variance="bootstrap", bootstrap="efron", reps=40, rng=5)
    x, y, time, _ = slow.transform(data, "twoway")
    picks = first_stream(5).integers(0, 24, (40, 24))
    cov = np.cov(np.transpose([ols(x, slow.efron_outcome(x, y, time, p)) for p in picks]), ddof=0)
    assert_allclose(res.cov_params(), cov, rtol=1e-8)
    expected = slow.path(x, y, time, "hausman", v2=cov * len(y))
    assert res.statistic == pytest.approx(max(expected.values()))


@pytest.mark.parametrize(
    ("effects", "terms"),
    [("twoway", "C(entity) + C(time)"), ("time", "C(time)"), ("entity", "C(entity)")],
)
def test_slopes_match_ols_with_dummies(any_data, effects, terms):
    res = model_of(any_data, effects=effects).fit(bootstrap=None)
    res = res.get_robustcov_results("cluster-time")
    expected = smf.ols(f"y ~ x1 + x2 + {terms}", any_data).fit(
        cov_type="cluster", cov_kwds={"groups": any_data["time"], "use_correction": False}
    )
    names = ["x1", "x2"]
    assert_allclose(res.params, expected.params[names], rtol=1e-9)
    assert_allclose(res.cov_params(), expected.cov_params().loc[names, names], rtol=1e-8)
    assert_allclose(res.bse, np.sqrt(np.diag(expected.cov_params().loc[names, names])), rtol=1e-8)
    assert_allclose(res.resid, expected.resid, atol=1e-9)
    assert_allclose(res.fittedvalues, expected.fittedvalues, atol=1e-9)
    assert res.df_resid == expected.df_resid
    assert res.wald_test("x1 = x2").statistic == pytest.approx(
        expected.wald_test("x1 = x2", scalar=True).statistic
    )
    assert res.t_test("x1 = 1").pvalue == pytest.approx(expected.t_test("x1 = 1").pvalue)


def test_period_and_mean_group_slopes(any_data):
    res = model_of(any_data).fit(bootstrap=None)
    expected = slow.period_slopes(*slow.transform(any_data, "twoway")[:3])
    assert_allclose(res.params_by_period, expected, rtol=1e-8)
    assert_allclose(res.params_mean_group, expected.mean(axis=0), rtol=1e-8)


@pytest.mark.parametrize(
    ("design", "found"),
    [
        ({}, "serially uncorrelated"),
        ({"ar": 0.5}, "AR("),
        ({"breaks": {0.4: 1}}, "serially uncorrelated"),
    ],
)
def test_auto_sees_serial_correlation_and_is_not_fooled_by_a_break(design, found):
    res = model_of(pb.simulate.regression_panel(50, 50, rng=0, **design)).fit(reps=19, rng=0)
    text = " ".join(res.summary().as_text().split())
    assert "panel-sieve, 19 replications, seed 0; chosen" in text
    assert f"errors modelled as {found}" in text


def test_the_default_finds_the_papers_break_in_growth(growth):
    """Table 4 has p-values below 0.01 for this test. The break is in the slope of the lag."""
    res = pb.PanelBreakTest.from_formula(GROWTH, growth, **PWT).fit(reps=199, rng=0)
    assert res.pvalue <= 0.03


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_the_entity_variance_is_that_of_the_entities_partial_sums(missing):
    data = pb.simulate.regression_panel(30, 5, missing=missing, rng=3)
    res = model_of(data).fit(reps=19, rng=0)
    assert (res.variance, res.bootstrap) == ("entity", "entity")
    x, y, time, _ = slow.transform(data, "twoway")
    scores, expected = x * (y - x @ ols(x, y))[:, None], []
    for early in (time <= date for date in range(1, 5)):
        share = np.linalg.solve(x.T @ x, x[early].T @ x[early])
        parts = pd.DataFrame(scores * early[:, None] - scores @ share)
        parts = parts.groupby(data["entity"].to_numpy()).sum().to_numpy()
        total, tau = parts.sum(axis=0), early.mean()
        expected.append(total @ np.linalg.solve(parts.T @ parts, total) * tau * (1 - tau))
    assert_allclose(res.path, expected)
    assert model_of(data).fit(bootstrap="wild", reps=19).variance == "cluster"


def test_published_bootstrap_is_flagged_under_serial_correlation():
    data = pb.simulate.regression_panel(50, 50, ar=0.5, rng=0)
    res = model_of(data).fit(bootstrap="efron", reps=19, rng=0)
    assert any("unreliable" in note for note in res.notes)


def test_lagged_outcome_is_found_by_its_values_and_autocorrelation_warns():
    data = pb.simulate.regression_panel(50, 50, ar=0.5, lag=0.4, rng=0)
    data["earlier"] = data.groupby("entity")["y"].shift().astype("float32")
    model = pb.PanelBreakTest.from_formula("y ~ earlier + x1 + x2", data, **KEYS)
    with pytest.warns(pb.PanelWarning, match="inconsistent"):
        model.fit(bootstrap=None)


def test_a_thin_period_stops_only_the_hausman_test(data):
    model = model_of(data[(data["time"] != 7) | (data["entity"] == 1)])
    assert model.fit(bootstrap=None).params_by_period.loc[7].isna().all()
    with pytest.raises(pb.DataError, match="period by period in 7"):
        model.fit("hausman")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "chow"}, "method must be one of"),
        ({"trim": 0.5}, "trim must be"),
        ({"coefficients": ["x9"]}, "x9"),
        ({"coefficients": [[1, 1], [2, 2]]}, "full row rank"),
        ({"weight": lambda tau: tau - 0.5}, "positive"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(pb.OptionError, match=message):
        model_of(data).fit(**options)


@pytest.mark.parametrize("model", [pb.PanelBreakTest, pb.MultipleBreaks])
@pytest.mark.parametrize("answer", [0.0, 0.8])
def test_a_rejection_that_feedback_could_cause_says_so(model, answer):
    data = pb.simulate.regression_panel(60, 20, k=1, breaks={0.5: 0.5}, rng=0)
    error = np.random.default_rng(1).standard_normal(len(data))
    pushed = answer * data.assign(e=error).groupby("entity")["e"].shift(fill_value=0)
    data = data.assign(x1=data["x1"] + pushed, y=data["y"] + pushed + error)
    res = model.from_formula("y ~ x1", data, entity="entity", time="time").fit(reps=99, rng=0)
    assert res.pvalue <= 0.05
    assert any(note.code == "feedback" for note in res.notes) == bool(answer)

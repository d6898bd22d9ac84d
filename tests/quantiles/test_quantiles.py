"""`PanelQuantiles` against its slow twin, and on data whose quantile slopes are known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import KEYS, build
from numpy.testing import assert_allclose
from scipy import signal, stats
from slow import quantiles as slow
from slow import regression as dense

import panelbreaks as pb


def model(data, formula="y ~ x1 + x2", **options):
    return build(pb.PanelQuantiles, data, formula, **options)


def spreading(n=60, periods=30, scale=0.5, root=0.0, factor=0.0, seed=0):
    """The slope of x1 at the quantile tau is 1 + scale * Phi^-1(tau); that of x2 is 1."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((3, n, periods + 20)) + factor * rng.standard_normal(
        (3, 1, periods + 20)
    )
    x1, x2, u = signal.lfilter([np.sqrt((1 - root**2) / (1 + factor**2))], [1, -root], shocks)[
        ..., 20:
    ]
    x1 = 2 * stats.norm.cdf(x1)
    columns = {"y": rng.normal(size=(n, 1)) + x1 + x2 + (1 + scale * x1) * u, "x1": x1, "x2": x2}
    columns |= dict(zip(KEYS, np.indices((n, periods)), strict=True))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize("options", [{}, {"effects": "twoway"}, dense.OPTIONS["all"]], ids=str)
def test_the_estimates_and_clustered_errors_are_the_papers(options):
    data = dense.structured()
    res = model(data, **options).fit((0.7, 0.2), cov_type="cluster", bootstrap=None)
    rows, root, effects = dense.nuisance(data, **options)
    arrays = rows["y"].to_numpy(), rows[["x1", "x2"]].to_numpy(), effects
    location, scale, slopes, influences = zip(
        *(slow.fit(*arrays, tau, root) for tau in (0.2, 0.7)), strict=True
    )
    assert_allclose(res.location, location[0])
    assert_allclose(res.scale, scale[0])
    assert_allclose(res.params_by_quantile, slopes)
    sums = (
        pd.DataFrame(np.vstack(influences).T)
        .groupby(rows[options.get("cluster", "entity")].to_numpy())
        .sum()
    )
    assert_allclose(res.cov_params(), sums.T @ sums, rtol=1e-6)


def test_the_slopes_follow_the_quantiles_and_the_test_finds_it():
    res = model(spreading(200)).fit(reps=99, rng=0)
    true = 1 + 0.5 * stats.norm.ppf(res.params_by_quantile.index)
    assert (np.abs(res.params_by_quantile["x1"] - true) < 2.5 * res.bse_by_quantile["x1"]).all()
    assert res.bse_by_quantile["x1"].max() < 0.1
    assert res.pvalue == 0.01
    assert res.t_test("x1:q90 = x1:q10").pvalue < 1e-6 < res.t_test("x2:q90 = x2:q10").pvalue
    below = res.fitted_quantiles.ge(res.resid + res.fittedvalues, axis=0).mean()
    assert_allclose(below, below.index, atol=0.002)


def test_a_short_panels_bias_is_allowed_for_or_corrected():
    built, true = model(spreading(4000, 12, root=0.4)), 1 + 0.5 * stats.norm.ppf(0.9)
    plain, corrected = (built.fit(0.9, correct_bias=each, bootstrap=None) for each in (False, True))
    assert plain.params["x1:q90"] < true - 0.08
    assert plain.conf_int().loc["x1:q90", 1] > true
    assert "scale-bias" in {each.code for each in plain.notes}
    assert corrected.params["x1:q90"] == pytest.approx(true, abs=0.04)
    assert corrected.bse["x1:q90"] < plain.bse["x1:q90"] / 3


def test_a_common_factor_widens_the_default_errors():
    res = model(spreading(100, scale=0, factor=1)).fit(bootstrap=None)
    clustered = res.get_robustcov_results("cluster")
    assert (res.bse > 2 * clustered.bse).all()
    assert "common-shocks" in {each.code for each in res.notes}
    assert "common-shocks" not in {each.code for each in clustered.notes}


def test_a_fixed_term_has_one_slope_and_leaves_the_test():
    res = model(spreading(), fixed="x1").fit(reps=99, rng=0)
    assert (res.params_by_quantile["x1"] == res.location["x1"]).all()
    assert list(res.scale.index) == ["x2"]
    assert not res.rejects


def test_without_effects_the_intercept_differs_but_is_not_tested():
    data = spreading(scale=0)
    res = model(data, effects="none").fit(reps=99, rng=0)
    assert_allclose(res.location, smf.ols("y ~ x1 + x2", data).fit().params)
    assert res.params_by_quantile["Intercept"].is_monotonic_increasing
    assert not res.rejects
    with pytest.raises(pb.OptionError, match="needs a constant"):
        model(data, "y ~ 0 + x1", effects="none")


def test_rows_without_a_positive_scale_are_counted():
    data = spreading(scale=0)
    data["y"] = (data["y"] - data["x1"] - data["x2"]) * np.exp(1.5 * data["x2"])
    res = model(data).fit(bootstrap=None)
    scale = smf.ols("size ~ x1 + x2 + C(entity)", data.assign(size=res.resid.abs())).fit()
    assert res.n_nonpositive_scale == (scale.fittedvalues <= 0).sum() > 100
    assert [each.code for each in res.cautions] == ["many-nonpositive-scales"]
    assert not model(spreading()).fit(bootstrap=None).notes


def test_a_quantile_beyond_the_data_is_a_caution():
    res = model(spreading()).fit((0.001, 0.5), bootstrap=None)
    assert [each.values for each in res.cautions] == [{"quantiles": [0.001]}]


def test_a_binary_outcome_is_a_caution():
    res = model(spreading(), "I(1.0 * (y > 1)) ~ x1").fit(bootstrap=None)
    assert "discrete-outcome" in {each.code for each in res.cautions}


@pytest.mark.parametrize(
    "options",
    [{"quantiles": (25, 75)}, {"quantiles": ()}, {"quantiles": (0.5, 0.5)}, {"cov_type": "HC3"}],
    ids=str,
)
def test_a_bad_option_is_named(data, options):
    with pytest.raises(pb.OptionError, match=next(iter(options))):
        model(data).fit(**options, bootstrap=None)


def test_another_packages_fit_gives_the_same_model(data):
    theirs = smf.ols("y ~ x1 + x2 + C(entity)", data).fit()
    res = pb.PanelQuantiles.from_fit(theirs, **KEYS).fit(bootstrap=None)
    assert_allclose(res.params, model(data).fit(bootstrap=None).params)


def test_the_table_has_a_column_for_each_quantile_and_regime(data):
    quantiles = model(data).fit((0.25, 0.75), bootstrap=None)
    regimes = build(pb.ThresholdRegression, data, threshold="x2", fixed="x2").fit(1, bootstrap=None)
    table = pb.regression_table({"Q": quantiles, "T": regimes}).to_frame()
    assert list(table) == ["Q quantile 0.25", "Q quantile 0.75", "T regime 1", "T regime 2"]
    shown = [*quantiles.params_by_quantile["x1"], *regimes.params_by_regime["x1"]]
    assert list(table.loc["x1"]) == shown
    assert list(table.loc["x2"])[2:] == [regimes.params["x2"]] * 2

"""Any regression model can be built on a fitted regression."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import FIRMS, REGRESSIONS, firms, on_each
from numpy.testing import assert_allclose

import panelbreaks as pb

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
pytestmark = pytest.mark.filterwarnings(
    "ignore:The design matrix is rank-deficient", "ignore:(?s).*(multicollinearity|singleton)"
)
WHOLE = {"weights": "W", "cluster": "pair", "absorb": "ind^year", "entity_trends": 1}


@pytest.fixture(scope="module")
def frame():
    data = firms().eval("t = year - 2008").eval("pair = firm // 2")
    data["r"] = np.exp(data["x"] + np.sin(data.index))
    return data.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def whole(frame):
    formula = "y ~ x + z + C(firm):t | firm + ind^year"
    return pf.feols(formula, frame, weights="W", vcov={"CRV1": "pair"})


def estimate(model):
    return model.fit() if isinstance(model, pb.PanelRegression) else model.fit(bootstrap=None)


def assert_same(model, expected):
    found, expected = estimate(model), estimate(expected)
    assert found.nobs == expected.nobs
    assert_allclose(found.params, expected.params, rtol=1e-6)
    assert_allclose(found.bse, expected.bse, rtol=1e-6)
    assert getattr(found, "statistic", 0) == pytest.approx(getattr(expected, "statistic", 0))


@on_each([pb.PanelRegression, *REGRESSIONS])
def test_a_fit_brings_its_weights_effects_trends_and_clusters(model, frame, whole):
    expected = model.from_formula("y ~ x + z", frame, **FIRMS, effects="entity", **WHOLE)
    assert_same(model.from_fit(whole, **FIRMS), expected)
    own = pb.PanelRegression.from_formula("y ~ x + z", frame, **FIRMS, **WHOLE).fit()
    assert_same(model.from_fit(own), expected)


def test_the_regression_is_the_fits_own_and_predicts_and_pickles(frame, whole):
    result = pb.PanelRegression.from_fit(whole, **FIRMS).fit()
    assert_allclose(result.params, whole.coef()[["x", "z"]], rtol=1e-6)
    assert_allclose(result.resid, whole.resid(), atol=1e-5)
    assert_allclose(result.predict(frame), result.fittedvalues, atol=1e-6)
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())
    peer = pb.cd_test(whole, **FIRMS)
    assert pb.cd_test(result).statistic == pytest.approx(peer.statistic, abs=1e-3)


def test_a_pooled_fit_stays_pooled(frame):
    for formula in "y ~ x + C(g)", "y ~ 0 + x + C(g)", "y ~ 0 + x":
        fit = smf.wls(formula, frame, weights=frame["W"]).fit()
        result = pb.PanelRegression.from_fit(fit, **FIRMS).fit()
        assert_allclose(result.params[fit.params.index], fit.params)
        assert result.params.size == fit.params.size


def test_a_test_that_needs_entity_effects_adds_them_and_says_so(frame):
    fit = smf.ols("y ~ 0 + x + C(g) + W", frame).fit()
    with pytest.warns(pb.PanelWarning, match="needs entity effects"):
        model = pb.SlopeHeterogeneity.from_fit(fit, **FIRMS)
    assert_same(model, pb.SlopeHeterogeneity.from_formula("y ~ x + C(g)", frame, **FIRMS))
    assert "The entity effects stand in for W." in estimate(model).notes


@pytest.mark.parametrize("as_values", [False, True])
def test_options_name_the_frames_columns_or_hold_its_rows(frame, as_values):
    data = frame.copy()
    data.loc[5, "x"] = np.nan
    named = {"weights": "W", "cluster": "pair", "absorb": "g", "groups": "ind"}
    given = {name: data[column] for name, column in named.items()} if as_values else named
    averages = {"csa": ["y", "L(z)"]}
    expected = pb.PanelRegression.from_formula("y ~ x", data, **FIRMS, **named, **averages)
    indexed = data.dropna().set_index(["firm", "year"])
    for fit in [
        pf.feols("y ~ x | firm", data),
        smf.ols("y ~ x + C(firm)", data).fit(),
        lm.PanelOLS(indexed["y"], indexed[["x"]], entity_effects=True).fit(),
        pb.PanelRegression.from_formula("y ~ x", data.sort_index(), **FIRMS).fit(),
    ]:
        assert_same(pb.PanelRegression.from_fit(fit, data, **FIRMS, **given, **averages), expected)


def test_keys_as_series_serve_the_options_too(frame):
    keys = {role: frame[name] for role, name in FIRMS.items()}
    own = pb.PanelRegression(frame["y"], frame[["x"]], **keys).fit()
    expected = pb.PanelRegression.from_formula("y ~ x", frame, **FIRMS, csa="z", weights="W")
    for fit in own, pf.feols("y ~ x | firm", frame):
        assert_same(pb.PanelRegression.from_fit(fit, frame, **keys, csa="z", weights="W"), expected)


def test_none_removes_the_fits_weights_and_clusters(frame):
    fit = pf.feols("y ~ x | firm", frame, weights="W", vcov={"CRV1": "pair"})
    model = pb.PanelRegression.from_fit(fit, **FIRMS, weights=None, cluster=None)
    assert_same(model, pb.PanelRegression.from_formula("y ~ x", frame, **FIRMS))


def test_our_own_regimes_and_averages_carry_over(frame):
    options = {"csa": True, "csa_lags": 1}
    own = pb.PanelRegression.from_formula("y ~ x", frame, **FIRMS, **options, break_dates=[2007])
    assert_same(pb.PanelRegression.from_fit(own.fit()), own)
    with pytest.warns(pb.PanelWarning, match="without the fit's regimes"):
        test = pb.PanelBreakTest.from_fit(own.fit())
    plain = pb.PanelRegression.from_formula("y ~ x", frame, **FIRMS, **options)
    assert_same(pb.PanelRegression.from_fit(estimate(test)), plain)


def test_what_cannot_be_taken_is_refused(frame):
    indexed = frame.set_index(["firm", "year"])
    for fit, options, message in [
        (lm.RandomEffects(indexed["y"], indexed[["x"]]).fit(), {}, "is by RandomEffects"),
        (pf.fepois("cnt ~ z | firm", frame), {}, "is by fepois"),
        (smf.ols("y ~ x", frame), {}, "Call its fit"),
        (pb.cd_test("y", frame, **FIRMS), {}, "holds no regression"),
        (smf.ols("y ~ x", frame).fit(), {"trim": 0.1}, "has no option 'trim'"),
        (smf.ols("y ~ x", frame).fit(), {"csa": True, "csa_sample": "all"}, "Use from_formula"),
    ]:
        with pytest.raises(pb.OptionError, match=message):
            pb.PanelRegression.from_fit(fit, **FIRMS, **options)


@pytest.mark.parametrize("kind", ["cluster", "cluster-crv3", "cluster-jk"])
def test_every_clustered_kind_of_statsmodels_brings_its_clusters(frame, kind):
    try:
        fit = smf.ols("y ~ x", frame).fit(cov_type=kind, cov_kwds={"groups": frame["pair"]})
    except ValueError:
        pytest.skip("this statsmodels has no cluster jackknife")
    assert pb.PanelRegression.from_fit(fit, **FIRMS).cluster == ["pair"]


def test_a_fit_is_judged_by_its_slopes_and_not_by_its_name(frame):
    constrained = smf.glm("y ~ x + z + C(firm)", frame).fit_constrained("x + z = 1")
    with pytest.raises(pb.OptionError, match=r"but least squares .* gives"):
        pb.PanelRegression.from_fit(constrained, **FIRMS)
    data = frame.assign(first=2008 * (frame["firm"] < 8))
    fit = pf.event_study(data, "y", "firm", "year", "first")
    assert_allclose(pb.PanelRegression.from_fit(fit, **FIRMS).fit().params, fit.coef())


def test_a_missing_attribute_is_an_error_and_not_another_model(frame):
    indexed = frame.set_index(["firm", "year"])
    fit = lm.PooledOLS(indexed["y"], indexed[["x"]]).fit(
        cov_type="clustered", clusters=indexed["pair"]
    )
    fit.cov  # noqa: B018 - it is cached, as after a summary
    del fit._deferred_cov.__self__._clusters
    other = pf.feols("y ~ x | firm", frame)
    del other._has_fixef
    for each, name in (fit, "_clusters"), (other, "_has_fixef"):
        with pytest.raises(pb.OptionError, match=f"cannot be read: .*{name}"):
            pb.PanelRegression.from_fit(each, **FIRMS)

"""2SLS against linearmodels with dense dummies, and its tests against their definitions."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import FIRMS, firms
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note
from panelbreaks.core.regression import derived

iv = pytest.importorskip("linearmodels.iv")
pf = pytest.importorskip("pyfixest")
TWOWAY = "y ~ z | firm + year | x ~ a + b"


@cache
def instrumented(strength=1.0):
    """The slope of x is 1, and x holds the error. a and b are its instruments."""
    data = firms(20, 14)
    a, b, error, noise = np.random.default_rng(1).normal(size=(4, len(data)))
    data = data.assign(a=a + 0.5 * data.z, b=b, pair=data.firm // 2, t=data.year - 2007)
    data["x"] = strength * (a + b) + error + noise + data.firm / 9
    return data.assign(y=data.x + data.z + 2 * error + data.ind).drop(index=[3, 50, 51])


def model(formula=TWOWAY, strength=1.0, **options):
    return pb.PanelRegression.from_formula(formula, instrumented(strength), **FIRMS, **options)


def dense(terms, data=None, kind=iv.IV2SLS, weights=None, **errors):
    data = instrumented() if data is None else data
    return kind.from_formula(f"y ~ {terms}", data, weights=weights).fit(**errors)


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"effects": "none"}, "1"),
        ({"effects": "twoway", "weights": "W", "cluster": "pair"}, "1 + C(firm) + C(year)"),
        ({"entity_trends": 1}, "0 + C(firm) + C(firm):t"),
    ],
)
def test_slopes_and_errors_are_those_of_linearmodels(options, terms):
    data, res = instrumented(), model("y ~ z | x ~ a + b", **options).fit(cov_type="cluster")
    weights = data["W"] if "weights" in options else None
    clusters = data[options.get("cluster", "firm")]
    for ours, errors in [
        (res, {"cov_type": "clustered", "clusters": clusters}),
        (res.get_robustcov_results("HC1"), {"cov_type": "robust", "debiased": True}),
        (res.get_robustcov_results("nonrobust"), {"cov_type": "unadjusted", "debiased": True}),
    ]:
        other = dense(f"{terms} + z + [x ~ a + b]", weights=weights, **errors)
        assert_allclose(ours.params, other.params[ours.params.index], rtol=1e-8)
        assert_allclose(ours.bse, other.std_errors[ours.params.index], rtol=1e-8)
    assert_allclose(res.resid, other.resids, atol=1e-8)
    assert_allclose(res.predict(data), res.fittedvalues, atol=1e-8)


@pytest.mark.parametrize(
    "formula", ["y ~ z | x ~ a + b | firm + year", "y ~ z + [x ~ a + b] | firm + year"]
)
def test_other_packages_spellings(formula):
    assert_allclose(model(formula).fit().params[["x", "z"]], model().fit().params)


def test_regimes_have_their_own_first_stages():
    data = instrumented().eval("late = year > 2006")
    res = model("y ~ z | firm | x ~ a", break_dates=2006, fixed="z").fit(cov_type="HC")
    other = dense("1 + C(firm) + z + [x:C(late) ~ a:C(late)]", data)
    assert_allclose(res.params.iloc[:2], other.params.iloc[-2:])
    assert_allclose(res.bse.iloc[:2], other.std_errors.iloc[-2:])
    assert list(res.first_stage["x:regime2"].params.index) == ["a:regime1", "a:regime2", "z"]


def test_averages_include_the_instruments():
    data = instrumented()
    means = data.groupby("year")[["y", "x", "z", "a"]].transform("mean").add_prefix("m")
    terms = "0 + C(firm) + C(firm):(my + mx + mz + ma) + z + [x ~ a]"
    res = model("y ~ z | x ~ a", csa=True).fit()
    assert res.params["x"] == pytest.approx(dense(terms, data.join(means)).params["x"])
    assert res.first_stage["x"].params["a"] * res.params["x"] == pytest.approx(
        res.reduced_form.params["a"]
    )


def test_the_mean_group_averages_each_entitys_2sls():
    res = model("y ~ z | x ~ a + b", 2.0).fit("mean-group")
    own = [dense("1 + z + [x ~ a + b]", part) for _, part in instrumented(2.0).groupby("firm")]
    assert_allclose(res.params, np.mean([fit.params[["x", "z"]] for fit in own], axis=0))
    assert_allclose(res.resid, pd.concat([fit.resids for fit in own]), atol=1e-9)
    assert_allclose(res.predict(instrumented(2.0)), res.fittedvalues, atol=1e-8)
    assert find_note(res.cautions, "weak-instruments") is None
    assert find_note(model(strength=0.5).fit("mean-group").cautions, "weak-instruments")


def test_the_jackknife_refits_2sls_in_each_half():
    data = instrumented().query("firm > 3")
    fits = [
        pb.PanelRegression.from_formula(TWOWAY, data, rows, **FIRMS)
        for rows in (None, data.year < 2007, data.year >= 2007)
    ]
    whole, early, late = (each.fit().params for each in fits)
    assert_allclose(fits[0].fit(jackknife=True).params, 2 * whole - (early + late) / 2)


def test_the_effective_f_is_its_definition():
    res = model().fit(cov_type="CRV1")
    first = res.first_stage["x"]
    net = np.array([model(f"{name} ~ z | firm + year").fit().resid for name in "ab"])
    gram, slopes = net @ net.T, first.params[["a", "b"]]
    cov = first.cov_params().loc[["a", "b"], ["a", "b"]].to_numpy()
    assert res.effective_f == pytest.approx(slopes @ gram @ slopes / np.trace(cov @ gram))
    assert model().fit().effective_f == pytest.approx(res.effective_f)


def test_hansens_j_is_the_gmm_criterion():
    data, terms = instrumented(), "1 + z + [x ~ a + b]"
    gmm = iv.IVGMM.from_formula(f"y ~ {terms}", data, weight_type="clustered", clusters=data.firm)
    res = model("y ~ z | 0 | x ~ a + b").fit()
    assert res.overidentification.statistic == pytest.approx(gmm.fit().j_stat.stat)
    sargan = res.get_robustcov_results("nonrobust").overidentification
    assert sargan.pvalue == pytest.approx(dense(terms).sargan.pval)
    assert model("y ~ z | x ~ a").fit().overidentification is None
    assert find_note(model("y ~ 1 | x ~ b + a", 2.0).fit().cautions, "instruments-rejected")


@pytest.mark.parametrize("cov_type", ["auto", "CRV1"])
def test_anderson_rubin_inverts_the_test_of_the_instruments(cov_type):
    res = model().fit(cov_type=cov_type)
    test = res.anderson_rubin(0.8)
    other = model("I(y - 0.8 * x) ~ a + b + z | firm + year").fit(cov_type=cov_type)
    assert test.pvalue == pytest.approx(float(other.wald_test("a = 0, b = 0").pvalue))
    ((low, high),) = test.confidence_set
    assert low < res.params["x"] < high
    assert_allclose([res.anderson_rubin(end).pvalue for end in (low, high)], 0.05, rtol=1e-4)


def test_weak_instruments_are_a_caution_with_an_unbounded_set():
    res = model(strength=0.0).fit()
    found = find_note(res.cautions, "weak-instruments")
    assert found.values["confidence_set"][0][0] == -np.inf
    for text in res.summary().as_text(), res.methods(), pb.regression_table([res]).as_text():
        assert "Anderson-Rubin" in "".join(text.split())
    assert len(res.get_robustcov_results("HC1").cautions) == len(res.cautions)
    assert not model().fit().cautions


def test_two_instrumented_terms_that_move_alike_are_weak():
    data = instrumented().assign(x2=lambda d: d.x + np.random.default_rng(2).normal(size=len(d)))
    res = pb.PanelRegression.from_formula("y ~ z | x + x2 ~ a + b", data, **FIRMS).fit()
    assert res.first_stage["x2"].tvalues["a"] > 5 > res.effective_f
    assert res.anderson_rubin({"x": 1, "x2": 0}).pvalue > 0.05 > res.anderson_rubin().pvalue
    with pytest.raises(pb.OptionError, match="one for each of x, x2"):
        res.anderson_rubin([1, 2, 3])


def test_the_set_of_one_slope_among_two_is_a_projection():
    res = model("y ~ z | firm | x ~ a", break_dates=2006, fixed="z").fit(cov_type="CRV1")
    ((_, high),) = res.anderson_rubin().confidence_sets["x:regime1"]
    terms = "a:C(year > 2006) + z | firm"

    def pvalue(other):
        outcome = f"I(y - x * np.where(year > 2006, {other}, {high}))"
        return model(f"{outcome} ~ {terms}").fit(cov_type="CRV1").wald_test(np.eye(3)[:2]).pvalue

    best = minimize_scalar(lambda b: -pvalue(b), bounds=(0, 2), options={"xatol": 1e-3})
    assert -best.fun == pytest.approx(0.05, rel=1e-3)


def test_a_result_is_saved_with_its_first_stage():
    res = model().fit()
    text = res.summary().as_text()
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).summary().as_text() == text
    assert "First stage of x" in text
    with pytest.raises(pb.PanelError, match="remove_data"):
        res.anderson_rubin()


def test_a_derived_sample_keeps_its_instruments():
    panel = derived.differenced(model().panel)
    expected = model("D(y) ~ D(z) | D(x) ~ D(a) + D(b)").fit().params
    assert_allclose(pb.PanelRegression(panel, None).fit().params, expected)
    assert_allclose(model(panel.formula).fit().params, expected)


@pytest.mark.parametrize(
    ("formula", "fit", "message"),
    [
        ("y ~ 1 | x + z ~ a", {}, "too few instruments: x, z need at least 2"),
        ("y ~ z | firm | x ~ W", {}, r"effects absorb W \(an instrument\)"),
        ("y ~ z | firm | x ~ W", {"method": "mean-group"}, r"effects absorb W \(an instrument\)"),
        ("y ~ z | firm | x ~ z", {}, "instrument z is also a control"),
        ("y ~ z | firm | x ~ x", {}, "instrument x is also instrumented"),
        ("y ~ z | firm | x ~ I(2 * z)", {}, r"I\(2 \* z\) \(an instrument\) is collinear with z"),
        ("y ~ z | firm | x ~ 1", {}, "needs a regressor and an instrument"),
        ("y ~ z | firm | x ~ a | z ~ b", {}, "one for instruments"),
        ("y ~ L(y) | x ~ a", {"method": "bias-corrected"}, "instruments. Use fit"),
        ("y ~ z | x ~ a", {"cov_type": "CRV3"}, "does not apply"),
    ],
)
def test_bad_instruments_are_named(formula, fit, message):
    with pytest.raises(pb.PanelError, match=message):
        model(formula).fit(**fit)


def test_a_test_of_slopes_refuses_instruments_with_calls_that_run():
    res = model().fit()
    with pytest.raises(pb.OptionError, match="cannot take instruments") as error:
        pb.SlopeHeterogeneity.from_fit(res)
    calls = str(error.value).replace(".fit()", ".fit(bootstrap=None)").splitlines()[1:]
    tests = [eval(call.strip(), {"pb": pb, "res": res}) for call in calls]
    assert [test.panel.outcome for test in tests] == ["x", "y"]


def test_fits_of_other_packages_bring_their_instruments():
    data = instrumented()
    fixest = pf.feols("y ~ z | firm | x ~ exp(a)", data, weights="W", vcov={"CRV1": "pair"})
    res = pb.PanelRegression.from_fit(fixest, **FIRMS).fit(cov_type="CRV1")
    fixest.IV_Diag()
    assert_allclose(res.params, fixest.coef(), rtol=1e-6)
    assert_allclose(res.bse, fixest.se(), rtol=1e-6)
    assert res.effective_f == pytest.approx(fixest._eff_F)
    assert res.model.formula == "y ~ [x ~ np.exp(a)] + z"
    other = dense("1 + z + [x ~ a + b] + C(firm) + C(year)")
    again = pb.PanelRegression.from_fit(other, data, **FIRMS)
    assert again.effects == "twoway"
    assert_allclose(again.fit().params, other.params[["z", "x"]])
    assert dense("1 + [x ~ a]", kind=iv.IVGMM).params["x"] == pytest.approx(
        pb.PanelRegression.from_fit(dense("1 + [x ~ a]", kind=iv.IVGMM), data, **FIRMS)
        .fit()
        .params["x"]
    )
    with pytest.raises(pb.OptionError, match="is by IVLIML"):
        pb.PanelRegression.from_fit(dense("1 + [x ~ a + b]", kind=iv.IVLIML), data, **FIRMS)

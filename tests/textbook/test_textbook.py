"""The textbook tests and random effects: published values, valid p-values, and refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import KEYS
from numpy.testing import assert_allclose
from slow import textbook as slow

import panelbreaks as pb
from panelbreaks.textbook.heteroskedasticity import _products_of_squares

TESTS = [pb.hausman_test, pb.effects_test, pb.serial_test, pb.heteroskedasticity_test]
every_test = pytest.mark.parametrize("test", TESTS, ids=lambda test: test.__name__)
FORMULA, QUICK = "y ~ x1 + x2", {"reps": 99, "rng": 0}


@pytest.fixture(scope="module")
def fixed():
    """The unbalanced panel of tools/textbook_values.R, which gave plm's values below."""
    row = np.arange(180)
    entity, time = np.divmod(row, 6)
    x1, x2 = np.sin(row**2) + np.cos(entity**2), np.cos(3 * row**2 + 1) + time / 4
    z = np.sin(5 * entity**2)
    y = x1 - x2 + z + np.sin(7 * row**2 + 2) + np.sin(2 * entity**2 + 1)
    data = pd.DataFrame({"entity": entity, "time": time, "y": y, "x1": x1, "x2": x2, "z": z})
    return data[(row % 7 != 3) & (row % 11 != 0)].assign(state=lambda d: d["entity"] // 2)


@pytest.fixture(scope="module")
def long():
    return pb.simulate.regression_panel(16, 20, ar=0.5, missing=0.1, rng=0)


def test_random_effects_are_those_of_plm(fixed):
    model = pb.PanelRegression.from_formula("y ~ x1 + x2 + z", fixed, **KEYS)
    res = model.fit("random-effects", cov_type="nonrobust")
    assert_allclose(res.params, [0.04584433693, 1.02930230240, -0.89340286034, 1.05839440291])
    assert_allclose(res.bse, [0.13762397806, 0.08246203946, 0.07970722964, 0.18816418766])
    clustered = res.get_robustcov_results("cluster").bse
    assert_allclose(clustered, [0.13486892989, 0.06972681405, 0.08348618222, 0.18757447264])
    assert_allclose(
        res.predict(fixed), res.params.iloc[0] + fixed[model.panel.names] @ res.params[1:]
    )
    assert res.description.effects == ("random entity",)
    timed = pb.PanelRegression.from_formula("y ~ x1 + x2 + z + C(time)", fixed, **KEYS)
    assert_allclose(timed.fit("random-effects").params, [1.0393753044, -0.8633621427, 1.0709489997])


@pytest.mark.parametrize(
    ("test", "method", "value", "df"),
    [
        (pb.hausman_test, "classic", 4.888409214, 2),
        (pb.effects_test, "f", 4.652326764, (28, 107)),
        (pb.effects_test, "lm", 44.21448845, 1),
    ],
)
def test_statistics_are_those_of_plm(fixed, test, method, value, df):
    res = test("y ~ x1 + x2 + z", fixed, **KEYS, method=method, bootstrap=None)
    assert (abs(res.statistic), res.df) == (pytest.approx(value), df)


def test_the_robust_form_is_the_auxiliary_regression(fixed):
    """plm gives it a plain intercept, which is the transformed one only in a balanced panel."""
    random = pb.PanelRegression.from_formula(FORMULA, fixed, **KEYS).fit("random-effects")
    values, theta = fixed[["y", "x1", "x2"]], fixed["entity"].map(random.theta)
    means = values.groupby(fixed["entity"]).transform("mean")
    y, *x = (values - means.mul(theta, axis=0)).to_numpy().T

    def wald(intercept):
        fit = sm.OLS(y, np.c_[intercept, *x, (values - means)[["x1", "x2"]]]).fit(
            cov_type="cluster", cov_kwds={"groups": fixed["entity"], "use_correction": False}
        )
        return fit.wald_test(np.eye(5)[3:], scalar=True).statistic

    assert wald(np.ones(len(y))) == pytest.approx(1.558436299)
    assert pb.hausman_test(random, bootstrap=None).statistic == pytest.approx(wald(1 - theta))


def test_sigmamore_scales_both_covariances_by_the_random_effects_variance(fixed):
    model = pb.PanelRegression.from_formula(FORMULA, fixed, **KEYS)
    within, random = (model.fit(m, cov_type="nonrobust") for m in ("pooled", "random-effects"))
    resid = random.resid - fixed["entity"].map(
        random.theta * random.resid.groupby(fixed["entity"]).mean()
    )
    ratio = resid @ resid / random.df_resid / random.variance_components["idiosyncratic"]
    gap = within.params - random.params[1:]
    cov = ratio * within.cov_params() - random.cov_params().iloc[1:, 1:]
    found = pb.hausman_test(random, method="sigmamore", bootstrap=None)
    assert found.statistic == pytest.approx(gap @ np.linalg.solve(cov, gap))


def test_the_other_statistics_are_their_twins(fixed):
    def statistic(test, **options):
        return pytest.approx(test(FORMULA, fixed, **KEYS, bootstrap=None, **options).statistic)

    assert slow.modified_wald(fixed) == statistic(pb.heteroskedasticity_test)
    assert slow.wooldridge(fixed) == statistic(pb.serial_test)
    assert slow.wooldridge(fixed, True) == statistic(pb.serial_test, effects="twoway")
    assert slow.wooldridge(fixed, cluster="state") == statistic(pb.serial_test, cluster="state")


def test_default_errors_of_random_effects_are_near_the_clustered_ones_without_common_shocks(fixed):
    data = fixed.assign(x1=fixed["x1"] + 50)
    res = pb.PanelRegression.from_formula("y ~ x1 + x2 + z", data, **KEYS).fit("random-effects")
    assert (res.bse / res.get_robustcov_results("CRV1").bse).between(0.9, 1.6).all()
    assert not res.cautions


def test_a_trend_is_no_part_of_the_hausman_contrast():
    data = pb.simulate.regression_panel(20, 5, rng=0)
    assert pb.hausman_test("y ~ x1 + I(1.0 * time)", data, **KEYS, bootstrap=None).df == 1


def test_products_of_squares_have_mean_zero_for_skewed_errors_in_five_periods():
    values = np.random.default_rng(0).uniform(size=(100_000, 5)) ** 3
    scores = _products_of_squares(values, np.ones(values.shape, bool))[1]
    assert abs(scores.mean()) < 3 * scores.std() / np.sqrt(len(scores))


@every_test
@pytest.mark.parametrize("sample", ["fixed", "long"])
def test_the_answer_ignores_order_labels_units_and_the_kind_of_fit(test, sample, request):
    data = request.getfixturevalue(sample)
    expected = test(FORMULA, data, **KEYS, **QUICK)
    other = data.assign(entity=-data["entity"], x1=1e6 + data["x1"], x2=1e-8 * data["x2"])
    results = [
        test(FORMULA, other.sample(frac=1, random_state=0), **KEYS, **QUICK),
        test(pb.PanelRegression.from_formula(FORMULA, data, **KEYS).fit(cov_type="HC"), **QUICK),
        test(smf.ols(FORMULA, data).fit(), data, **KEYS, **QUICK),
    ]
    for res in results:
        assert res.statistic == pytest.approx(expected.statistic, rel=1e-6)
        assert_allclose(res.bootstrap_distribution, expected.bootstrap_distribution, 1e-4, 1e-6)


@every_test
def test_a_result_is_shown_and_saved(test, long):
    res = test(FORMULA, long, **KEYS, **QUICK)
    assert res.short_title.split()[0] in pb.summary_table([res]).as_text()
    assert "this library's own" in res.methods()
    assert len(res.plot().axes[0].lines[-1].get_ydata()) == (2 if test is pb.hausman_test else 16)
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    assert str(light) == str(res)


@pytest.mark.parametrize("shape", [(40, 20), (300, 6)])
def test_each_finds_its_alternative_and_says_what_to_do(shape):
    data = pb.simulate.regression_panel(*shape, ar=0.4, rng=1)
    data["y"] += (data["entity"] % 2) * (data["y"] - data["x1"] - data["x2"])
    for test in TESTS:
        res = test(FORMULA, data, **KEYS, **QUICK)
        text = " ".join(str(res).split())
        assert res.rejects
        assert ("Use fixed effects" if test is pb.hausman_test else "nothing need be done") in text


@every_test
@pytest.mark.parametrize("shape", [(20, 20), (100, 6)])
def test_pvalues_hold_where_the_published_ones_fail(test, shape):
    rng, (entity, time) = np.random.default_rng(0), np.indices(shape).reshape(2, -1)
    pvalues = []
    for _ in range(30):
        x, errors = rng.normal(size=(2, *shape)) + rng.normal(size=(2, 1, shape[1]))
        for t in range(1, shape[1]) if test is not pb.serial_test else ():
            errors[:, t] = 0.5 * errors[:, t - 1] + np.sqrt(0.75) * errors[:, t]
        errors += (test is not pb.effects_test) * rng.normal(size=(shape[0], 1))
        x += rng.normal(size=(shape[0], 1))
        data = pd.DataFrame({"entity": entity, "time": time, "x": x.ravel(), "y": errors.ravel()})
        pvalues.append(test("y ~ x", data, **KEYS, reps=49, rng=rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 4
    assert 0.3 < np.mean(pvalues) < 0.7


def test_a_short_panel_with_common_shocks_gets_a_caution_if_it_rejects():
    for factor, expected in (0, []), (1, ["cross-section-dependence"]):
        data = pb.simulate.regression_panel(100, 6, ar=0.5, factor=factor, rng=0)
        assert [
            each.code for each in pb.effects_test(FORMULA, data, **KEYS, **QUICK).cautions
        ] == expected


def test_errors_that_are_random_walks_are_not_called_harmless(long):
    walks = long.assign(y=(long["y"] - long["x1"] - long["x2"]).groupby(long["entity"]).cumsum())
    res = pb.serial_test(FORMULA, walks, **KEYS, **QUICK)
    assert res.rejects
    assert [each.code for each in res.cautions] == ["residuals-near-unit-root"]
    assert "nothing need" not in " ".join(str(res).split())


@every_test
def test_what_a_test_cannot_honour_is_refused(test, fixed):
    refused = [
        (FORMULA, {"weights": np.arange(len(fixed)) + 1.0}, "weights=None"),
        (FORMULA, {"entity_trends": 1}, "entity_trends=0"),
        (FORMULA, {"csa": True}, "csa=None"),
        ("y ~ L(y) + x1", {}, "lagged outcome"),
        ("y ~ 1 | entity | x1 ~ x2", {}, "instruments"),
    ]
    for formula, options, words in refused:
        with pytest.raises(pb.OptionError, match=words):
            test(formula, fixed, **KEYS, **options)
    model = pb.PanelRegression.from_formula("y ~ x1", fixed, **KEYS, break_dates=2)
    with pytest.raises(pb.OptionError, match="one slope for all"):
        test(model.fit(cov_type="HC"))
    with pytest.raises(pb.DataError, match="at least"):
        test(FORMULA, fixed[fixed["entity"] == 1], **KEYS)

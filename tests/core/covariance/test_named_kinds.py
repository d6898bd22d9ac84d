"""The covariances with small-sample corrections, against other programs and against refitting."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import panelbreaks as pb
from panelbreaks.core.covariance import estimate_covariance

KEYS = {"entity": "i", "time": "t"}
pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"i": np.repeat(range(24), 7), "t": np.tile(range(7), 24)})
    frame[["y", "x", "z"]] = rng.standard_normal((len(frame), 3))
    frame["w"], frame["job"] = rng.uniform(0.3, 3, len(frame)), rng.integers(4, size=len(frame))
    return frame.assign(state=frame.i // 3, region=frame.i % 2).sample(frac=0.93, random_state=0)


def fit(data, effects, cov_type, **options):
    formula = f"y ~ x + z | {effects}" if effects else "y ~ x + z"
    options |= {} if effects else {"effects": "none"}
    return pb.PanelRegression.from_formula(formula, data, **KEYS, **options).fit(cov_type=cov_type)


def dummies(data, effects, **options):
    terms = "".join(
        f" + C({term.strip().replace('^', '):C(')})" for term in effects.split("+") if effects
    )
    return smf.wls(f"y ~ x + z{terms}", data, weights=data.w).fit(**options)


@pytest.mark.parametrize(
    ("effects", "cluster", "counted"),
    [
        ("i", "i", 3),
        ("i + t", "state", 9),
        ("i + region^t", "i", 16),
        ("i + t + job", "t", 29),
        ("t", "i", 9),
        ("", "state", 3),
    ],
)
def test_crv1_is_the_formula_of_fixest(data, effects, cluster, counted):
    res = fit(data, effects, "CRV1", weights="w", cluster=cluster)
    kwds = {"groups": data[cluster], "use_correction": False}
    plain = dummies(data, effects, cov_type="cluster", cov_kwds=kwds).bse[res.params.index]
    count, nobs = data[cluster].nunique(), len(data)
    factor = count / (count - 1) * (nobs - 1) / (nobs - counted)
    np.testing.assert_allclose(res.bse, plain * np.sqrt(factor), rtol=1e-8)
    assert (res.df_inference == count - 1).all()
    np.testing.assert_allclose(res.pvalues, 2 * stats.t.sf(res.tvalues.abs(), count - 1))
    joint = res.wald_test("x = 0, z = 0")
    assert (joint.df_num, joint.df_denom) == (2, count - 1)
    np.testing.assert_allclose(res.t_test("x = 0").conf_int()[0], res.conf_int().loc["x"])


@pytest.mark.parametrize(
    ("effects", "cluster"), [("i + t", "i"), ("i + region^t + job", "state"), ("i + t", "job")]
)
def test_crv3_is_refitting_without_each_cluster(data, effects, cluster):
    res = fit(data, effects, "CRV3", weights="w", cluster=cluster)
    levels = data[cluster].unique()
    without = [dummies(data[data[cluster] != each], effects).params[["x", "z"]] for each in levels]
    changes = np.array(without) - res.params.to_numpy()
    expected = changes.T @ changes * (len(levels) - 1) / len(levels)
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-6)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_heteroskedastic_kinds_are_those_of_a_regression_on_dummies(data, kind):
    res = fit(data, "i + t + job", kind, weights="w")
    expected = dummies(data, "i + t + job", cov_type=kind).bse[["x", "z"]]
    np.testing.assert_allclose(res.bse, expected, rtol=1e-8)


def test_pcse_is_that_of_plm_on_grunfeld():
    from statsmodels.datasets import grunfeld

    firms = grunfeld.load_pandas().data.query("firm != 'American Steel'")
    model = pb.PanelRegression.from_formula(
        "invest ~ value + capital", firms, entity="firm", time="year", effects="none"
    )
    errors = model.fit(cov_type="PCSE").bse[["value", "capital"]]
    np.testing.assert_allclose(errors, [0.0072124, 0.0278862], atol=1e-7)


def test_pcse_takes_each_pair_from_the_periods_that_both_have(data):
    res, ols = fit(data, "", "PCSE"), smf.ols("y ~ x + z", data).fit()
    resid = data.assign(u=ols.resid).pivot(index="i", columns="t", values="u")
    pairs = (resid.fillna(0) @ resid.fillna(0).T) / (
        (1.0 * resid.notna()) @ (1.0 * resid.notna()).T
    )
    omega = pairs.loc[data.i, data.i].to_numpy() * np.equal.outer(*[data.t.to_numpy()] * 2)
    weights = np.linalg.pinv(ols.model.exog)
    np.testing.assert_allclose(res.cov_params(), weights @ omega @ weights.T)


def test_the_spellings_of_other_programs_are_read(data):
    res = fit(data, "i + t", {"CRV1": "state"}, cluster="state")
    assert res.cov_type == "CRV1"
    for theirs, ours in {"hetero": "HC1", "iid": "nonrobust", "cluster-jk": "CRV3"}.items():
        assert res.get_robustcov_results(theirs).cov_type == ours
    assert fit(data, "i", {"CRV3": "i"}).cov_type == "CRV3"
    with pytest.raises(pb.OptionError, match="cluster='region'"):
        res.get_robustcov_results({"CRV1": "region"})


def test_the_kinds_that_refit_refuse_other_estimators(data):
    res = fit(data, "i", "auto")
    linear = res.linear()
    other = replace(linear, weights=linear.weights + 0.01 * linear.resid)
    for kind in "CRV3", "HC3":
        with pytest.raises(pb.OptionError, match="only to least squares"):
            estimate_covariance(other, kind, res.regression())


def test_a_name_is_not_a_role(data):
    named = data.rename(columns={"x": "Interceptions"})
    model = pb.PanelRegression.from_formula
    assert model("y ~ Interceptions + z", named, **KEYS).fit().df_model == 2
    res = model("y ~ Interceptions", named, **KEYS, effects="none", break_dates=3).fit()
    assert [role.value for role in res.roles] == ["intercept", "slope"] * 2

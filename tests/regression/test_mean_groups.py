"""FMOLS, AMG and the robust mean group, and what each estimator refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import KEYS
from numpy.testing import assert_allclose
from slow import textbook as slow

import panelbreaks as pb


def walks(n=30, periods=30, endogeneity=0.0, loading=0.0, missing=0.0, seed=0):
    """Two random walks with slopes of one, and a factor that is a random walk too."""
    rng = np.random.default_rng(seed)
    first, second, errors = rng.normal(size=(3, n, periods))
    factor = loading * rng.normal(1, 1, (n, 1)) * rng.normal(size=periods).cumsum()
    x1, x2 = first.cumsum(axis=1), second.cumsum(axis=1)
    entity, time = np.indices((n, periods))
    y = x1 + x2 + errors + endogeneity * first + factor
    columns = {"entity": entity, "time": time, "y": y, "x1": x1, "x2": x2}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data[rng.random(len(data)) >= missing]


def model(data, formula="y ~ x1 + x2", **options):
    return pb.PanelRegression.from_formula(formula, data, **KEYS, **options)


def codes(res):
    return [each.code for each in res.cautions]


def test_fmols_is_its_twin_across_gaps():
    data = walks(8, endogeneity=1, missing=0.1).query("time != 12")
    res, slopes = (
        model(data).fit("fmols", bandwidth=2, cov_type="nonparametric"),
        slow.fmols(data, 2),
    )
    assert_allclose(res.params_by_entity, slopes)
    assert_allclose(res.params, slopes.mean(axis=0))
    assert_allclose(res.bse, slopes.std(axis=0, ddof=1) / np.sqrt(8))
    assert_allclose(res.estimated_effects.groupby(data["entity"]).std(), 0, atol=1e-10)


def test_amg_is_its_twin():
    data = walks(8, loading=1, missing=0.1)
    res, (slopes, process) = model(data).fit("amg"), slow.amg(data)
    assert_allclose(res.params_by_entity, slopes)
    assert_allclose(res.common_process, process)
    assert pb.cd_test(res).method == "robust-lm"


def test_the_robust_mean_is_the_biweight_fit_of_statsmodels():
    data = walks(20)
    data.loc[data["entity"] == 3, "y"] += 9 * data["x1"]
    res = model(data).fit("mean-group", robust=True, cov_type="nonparametric")
    slopes = res.params_by_entity["x1"].to_numpy()
    twin = sm.RLM(slopes, np.ones(20), sm.robust.norms.TukeyBiweight()).fit(
        scale_est=lambda model, resid: sm.robust.mad(resid),
        start_params=[np.median(slopes)],
        conv="coefs",
        tol=1e-12,
    )
    assert res.params["x1"] == pytest.approx(twin.params[0], abs=1e-4)
    assert res.bse["x1"] == pytest.approx(twin.bse[0], rel=0.1)
    assert res.get_robustcov_results().bse["x1"] < 0.05 < model(data).fit("mean-group").bse["x1"]
    assert 3 in next(n for n in res.notes if n.code == "outlying-slopes").values["entities"]
    lagged = model(data, "y ~ x1 + L(x1) + x2").fit("mean-group", robust=True)
    assert lagged.long_run().params["x1"] == pytest.approx(1, abs=0.05)


def test_the_interval_of_fmols_holds_the_bias_that_many_entities_would_expose():
    res = model(walks(300, endogeneity=1)).fit("fmols")
    assert res.conf_int().loc["x1", 0] < 1 < res.conf_int().loc["x1", 1]
    assert res.get_robustcov_results("nonparametric").conf_int().loc["x1", 0] > 1


def test_cautions_come_where_assumptions_fail_and_only_there():
    clean, shared, endogenous = walks(), walks(loading=1), walks(endogeneity=0.5)
    assert codes(model(clean).fit("fmols")) == codes(model(shared).fit("amg")) == []
    assert codes(model(clean, effects="twoway").fit("fmols")) == []
    for effects in "entity", "twoway":
        assert "cross-section-dependence" in codes(model(shared, effects=effects).fit("fmols"))
    assert codes(model(endogenous).fit("amg")) == ["endogenous-regressor"]
    assert "few-periods" in codes(model(walks(periods=12)).fit("fmols"))
    spurious = clean.assign(y=walks(seed=1)["x1"])
    assert "persistent-residuals" in codes(model(spurious).fit("fmols"))


@pytest.mark.parametrize("method", ["random-effects", "fmols", "amg"])
def test_a_result_is_shown_saved_and_predicts(method):
    data = walks(12, missing=0.1)
    res = model(data).fit(method)
    assert_allclose(res.get_robustcov_results().bse, res.bse)
    assert res.estimator in pb.regression_table([res]).to_frame().to_numpy()
    with pytest.raises(pb.OptionError, match="no checks for this estimator"):
        pb.diagnose(res)
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    assert light.methods() == res.methods()
    assert_allclose(light.predict(data), res.fittedvalues, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "settings", "words"),
    [
        ({"weights": "w"}, {"method": "random-effects"}, "weights"),
        ({"entity_trends": 1}, {"method": "random-effects"}, "entity_trends"),
        ({"formula": "y ~ L(y) + x1"}, {"method": "random-effects"}, "lagged outcome"),
        ({"formula": "y ~ 1 | entity | x1 ~ x2"}, {"method": "fmols"}, "instruments"),
        ({"csa": True}, {"method": "fmols"}, "csa"),
        ({"effects": "twoway"}, {"method": "amg"}, "time effects"),
        ({}, {"method": "amg", "jackknife": True}, "jackknife"),
        ({}, {"method": "amg", "bandwidth": 3}, "bandwidth"),
        ({}, {"robust": True}, "robust applies only"),
        ({"weights": "w"}, {"method": "mean-group", "robust": True}, "weights"),
        ({}, {"method": "system-gmm"}, "pydynpd"),
        ({}, {"method": "FGLS"}, "plm"),
        ({}, {"method": "poisson"}, "pyfixest"),
    ],
)
def test_what_an_estimator_cannot_honour_is_refused(options, settings, words):
    with pytest.raises(pb.OptionError, match=words):
        model(walks(6, 12).assign(w=lambda d: 1 + d["entity"]), **options).fit(**settings)

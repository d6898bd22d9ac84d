"""Fits are changed here to hold what those of pyfixest 0.28 to 0.40 do."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import panelbreaks as pb

pf = pytest.importorskip("pyfixest")
KEYS = {"entity": "firm", "time": "year"}


@pytest.fixture
def data():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 3)), columns=["y", "x", "z"])
    return frame.assign(firm=np.arange(240) // 12, year=np.arange(240) % 12)


def test_the_older_name_of_the_specification(data):
    fit = pf.feols("y ~ x + I(z**2) | firm", data)
    fit._model_spec = SimpleNamespace(fml_second_stage=fit._model_spec["second_stage"])
    assert_allclose(pb.PanelRegression.from_fit(fit, **KEYS).fit().params, fit.coef(), rtol=1e-6)


def test_effects_written_after_the_instruments(data):
    fit = pf.feols("y ~ 1 | firm | x ~ z", data)
    fit._fml = "y~x|x~z|firm"
    assert_allclose(pb.PanelRegression.from_fit(fit, **KEYS).fit().params, fit.coef(), rtol=1e-6)


def test_a_logit_whose_residuals_are_not_weighted(data):
    data["high"] = 1 * (data["y"] + data["x"] > 0)
    fit = pf.feglm("high ~ x", data, family="logit")
    fit._u_hat = fit._u_hat_working
    pearson = smf.glm("high ~ x", data, family=sm.families.Binomial()).fit().resid_pearson
    expected = pb.cd_test(pearson, data, **KEYS, method="cd").statistic
    assert pb.cd_test(fit, **KEYS, method="cd").statistic == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("vcov", ["iid", {"CRV1": "firm"}])
def test_an_interval_without_stored_degrees_of_freedom(data, vcov):
    fit = pf.feols("y ~ x", data, vcov=vcov)
    expected = fit.confint().loc["x"]
    del fit._df_t
    report = pb.diagnose(fit, **KEYS, focus="x", reps=19, rng=0, progress=False)
    assert_allclose(report.checks.iloc[0][["lower", "upper"]].tolist(), expected, rtol=1e-6)

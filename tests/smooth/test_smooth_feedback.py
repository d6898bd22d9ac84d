"""A regressor that answers to earlier errors is not drift."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from numpy.testing import assert_allclose
from slow import regression as slow

import panelbreaks as pb
from panelbreaks.core.inference import feedback_bias as bias
from panelbreaks.core.inference.exogeneity import feedback_pvalue

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")


def panel(n, periods, answer=-0.7, delay=1, serial=0.0, late_sd=1.0, drift=0.0, seed=0):
    """The slope of x1 is ``drift`` times a line from -1 to 1."""
    u, x = np.random.default_rng(seed).standard_normal((2, periods + 30, n))
    u[-periods // 2 :] *= late_sd
    for t in range(delay, len(u)):
        u[t] += serial * u[t - 1]
        x[t] += 0.8 * x[t - 1] + answer * u[t - delay]
    y = u[30:] + drift * np.linspace(-1, 1, periods)[:, None] * x[30:]
    time, entity = np.divmod(np.arange(n * periods), n)
    return pd.DataFrame({"entity": entity, "time": time, "y": y.ravel(), "x1": x[30:].ravel()})


def model_of(data, formula="y ~ x1", **options):
    return build(pb.SmoothChangeTest, data, formula, **options)


@pytest.mark.parametrize(
    ("design", "options"),
    [({}, {}), ({"delay": 2}, {"effects": "twoway"}), ({"serial": 0.5}, {}), ({"late_sd": 2}, {}),
     ({}, {"entity_trends": 1})],
    ids=str,
)  # fmt: skip
def test_the_corrected_paths_are_flat_where_the_papers_are_not(design, options):
    model = model_of(panel(6000, 12, **design).sample(frac=0.9, random_state=0), **options)
    fits = [model.fit("slopes", feedback=each, bootstrap=None) for each in (False, True)]
    plain, corrected = ((r.params_by_period["x1"] - r.params["x1"]).abs().max() for r in fits)
    assert corrected < min(0.06, plain / 4)


def test_the_corrected_paths_follow_true_drift():
    res = model_of(panel(2000, 20, drift=0.2)).fit("slopes", feedback=True, bootstrap=None)
    found = res.params_by_period["x1"] - res.params["x1"]
    assert_allclose(found, np.linspace(-0.2, 0.2, 20), atol=0.04)
    assert res.bse_by_period["x1"].between(0.002, 0.03).all()


def test_the_default_keeps_the_papers_statistic_and_takes_the_corrected_pvalue():
    model, call = model_of(panel(80, 20)), {"reps": 99, "rng": 0}
    auto, corrected, plain = (model.fit(feedback=f, **call) for f in ("auto", True, False))
    assert (auto.corrected, corrected.corrected, plain.corrected) == ("p-value", "paths", None)
    assert auto.statistic == plain.statistic
    assert auto.pvalue == corrected.pvalue > 0.05 > plain.pvalue
    assert auto.critical_values["5%"] > auto.statistic
    assert any("feedback=True" in note for note in auto.notes)
    assert model.fit(bootstrap="panel-sieve", **call).pvalue == plain.pvalue
    with pytest.raises(pb.OptionError, match="feedback"):
        model.fit(feedback="yes")


def test_the_correction_ignores_the_regressors_units():
    data = slow.structured()
    moved = data.assign(x1=1e6 * data["x1"] + 1e7, x2=data["x2"] / 1e5, y=data["y"] / 1e3)
    fits = [
        model_of(each, "y ~ x1 + x2", **slow.OPTIONS["all"]).fit(feedback=True, reps=9, rng=0)
        for each in (data, moved)
    ]
    assert fits[0].statistic == pytest.approx(fits[1].statistic)
    assert_allclose(fits[0].bootstrap_distribution, fits[1].bootstrap_distribution, rtol=1e-5)


def test_the_expected_products_are_those_of_dense_residual_makers():
    regression = model_of(slow.structured(5, 9), weights="w", entity_trends=1).regression()
    effects, hats = regression.effects, bias._hats(regression.panel.positions)
    variance, expected = np.random.default_rng(0).random((5, 9)), np.zeros(hats.shape)
    for scale, own in zip(effects.scale, variance, strict=True):
        terms = scale[:, None] * np.c_[np.ones(9), np.arange(9)]
        maker = np.eye(9) - terms @ np.linalg.pinv(terms)
        expected += maker @ (np.tril(hats) * np.outer(scale, scale * own)) @ maker
    assert_allclose(bias._expected_products(hats, effects, variance), expected, atol=1e-10)


def test_the_leads_find_feedback_and_neither_drift_nor_a_lagged_outcome():
    def pvalue(formula="y ~ x1", **design):
        return feedback_pvalue(model_of(panel(100, 20, **design), formula).regression())

    assert max(pvalue(answer=-0.2), pvalue(answer=0.3, delay=3)) < 0.001
    assert pvalue("y ~ L(y)") is None
    null = [pvalue(answer=0, serial=0.5, drift=0.1, seed=seed) for seed in range(40)]
    assert np.mean(np.less(null, 0.05)) <= 0.1
    assert 0.35 < np.mean(null) < 0.7

"""`CointegrationTest` against the westerlund package and its slow twin."""

import re

import numpy as np
import pytest
from helpers import KEYS, PWT, wide
from slow import longrun as slow

import panelbreaks as pb

SHAPES = {"balanced": {}, "holes and late entry": {"holes": 0.04, "late": True}}


def fitted(data, formula="y ~ x1 + x2", trend="c", **settings):
    model = pb.CointegrationTest.from_formula(formula, data, trend=trend, **KEYS)
    return model.fit(**{"bootstrap": None} | settings)


def test_solow_equals_the_westerlund_package(solow):
    model = pb.CointegrationTest.from_formula("log_rgdpo ~ log_ck", solow, trend="ct", **PWT)
    res = model.fit(lags=1, leads=1, bandwidth=3, reps=19, rng=0)
    expected = {"Gt": -2.303121109, "Ga": -7.091621634, "Pt": -21.098109941, "Pa": -7.342883403}
    assert res.tests["statistic"].to_dict() == pytest.approx(expected, abs=1e-8)
    assert list(res.tests) == ["statistic", "pvalue", "1%", "5%", "10%", "pvalue_bootstrap"]
    headline = res.statistic, res.pvalue_asymptotic, res.pvalue
    assert tuple(res.tests.loc["Gt", ["statistic", "pvalue", "pvalue_bootstrap"]]) == headline


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize(
    ("trend", "lags", "leads"),
    [("n", (0, 0), (0, 0)), ("ct", (2, 2), (1, 1)), ("c", (0, 2), (0, 1)), ("c", "auto", (0, 1))],
)
def test_the_four_statistics_equal_the_slow_twin(shape, trend, lags, leads):
    data = slow.walks(5, 60, 1, ar=0.6, **shape)
    res = fitted(data, trend=trend, lags=lags, leads=leads, bandwidth=3)
    tried = [range(low, high + 1) for low, high in ((0, 2) if lags == "auto" else lags, leads)]
    x = np.stack([wide(data, "x1"), wide(data, "x2")])
    expected = slow.westerlund(wide(data, "y"), x, trend, *tried, 3, automatic=lags == "auto")
    np.testing.assert_allclose(res.tests["statistic"], expected, rtol=1e-8)


def test_the_adjustment_is_the_root_less_one():
    res = fitted(slow.walks(10, 600, 0, root=0.7), "y ~ x1")
    assert res.adjustment_by_entity.mean() == pytest.approx(-0.3, abs=0.03)


def test_cointegration_is_told_from_drifting_walks():
    settings = {"formula": "y ~ x1", "bootstrap": "auto", "reps": 99, "rng": 0}
    tied = fitted(slow.walks(50, 40, 0, root=0.7, drift=0.5), **settings)
    apart = fitted(slow.walks(50, 40, 0, drift=0.5), **settings)
    assert (tied.tests[["pvalue", "pvalue_bootstrap"]] <= 0.01).all(axis=None)
    assert apart.pvalue > 0.05


def test_the_normal_laws_have_the_statistics_mean_and_spread():
    tables = [fitted(slow.walks(20, 30, seed), "y ~ x1", lags=0).tests for seed in range(40)]
    deviation = [(t["10%"] - t["5%"]) / (1.6449 - 1.2816) for t in tables]
    scores = [
        (t["statistic"] - t["5%"]) / d - 1.6449 for t, d in zip(tables, deviation, strict=True)
    ]
    assert np.abs(np.mean(scores, axis=0)).max() < 0.5  # three standard errors
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.35)


def test_a_regressor_that_is_constant_in_one_entity_leaves_its_regression():
    data = slow.walks(6, 30, 0)
    data.loc[data["entity"] == 2, "x2"] = 0.1
    both, one = (fitted(data, formula, lags=1) for formula in ("y ~ x1 + x2", "y ~ x1"))
    assert both.statistics_by_entity[2] == pytest.approx(one.statistics_by_entity[2])


def test_statas_search_is_noted():
    data = slow.walks(6, 30, 0)
    noted = [any("units" in n for n in fitted(data, lags=p).notes) for p in ((0, 1), 1, "auto")]
    assert noted == [True, False, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": (2, 1)}, "least, most"),
        ({"lags": (0, 1, 2)}, "least, most"),
        ({"leads": "auto"}, "leads must be"),
        ({"bandwidth": 1.5}, "bandwidth"),
        ({"formula": "y ~ 1"}, "use CIPSTest"),
        ({"formula": "y ~ x1 + time", "trend": "ct"}, "absorb time"),
        ({"formula": "y ~ x1 + u"}, "fits exactly"),
        ({"lags": 4, "leads": 2}, "4 lags, 2 leads and 2 regressors needs at least 32 periods"),
    ],
)
def test_what_cannot_run_says_why(settings, message):
    with pytest.raises(pb.PanelError, match=message):
        fitted(slow.walks(6, 30, 0), **settings)


def test_waves_are_refused_with_a_remedy_that_runs():
    data = slow.walks(6, 60, 0).query("time % 5 in (0, 2)")
    with pytest.raises(pb.DataError, match="number them 1, 2, 3"):
        fitted(data)
    assert fitted(data.assign(time=data["time"].rank(method="dense"))).n_periods == 24


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_the_estimators_that_a_rejection_names_find_the_relation(trend):
    data = slow.walks(20, 40, 0, root=0.3).rename(columns={"x1": "x"})
    res = pb.CointegrationTest.from_formula("y ~ x", data, trend=trend, **KEYS).fit(reps=39, rng=0)
    verdict = " ".join(res.summary().as_text().split())
    options = {"entity_trends": 1} if "entity_trends=1" in verdict else {}
    assert "PanelARDL" in verdict
    assert bool(options) == (trend == "ct")
    ardl = pb.PanelARDL.from_formula("y ~ x", data, **KEYS, **options)
    dynamic = pb.PanelRegression.from_formula(re.findall("'(y ~ .*?)'", verdict)[0], data, **KEYS)
    assert [each.fit().params["x"] for each in (ardl, dynamic)] == pytest.approx([1, 1], abs=0.1)


def test_a_formula_without_an_intercept_is_told_that_trend_decides():
    model = pb.CointegrationTest.from_formula("y ~ 0 + x1", slow.walks(5, 20, 0), **KEYS)
    assert "trend='n'" in " ".join(model.fit(bootstrap=None).notes)

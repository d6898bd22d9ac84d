"""`UnitRootTest` against plm and its slow twin."""

import numpy as np
import pytest
from helpers import KEYS, PWT, wide
from slow import firstgen
from slow import longrun as slow

import panelbreaks as pb
from panelbreaks.core.algebra.correction import Levels, Orders
from panelbreaks.core.inference.walks import walk_nulls
from panelbreaks.core.records.notes import find_note

METHODS = ["ips", "llc", "fisher"]
HOLES = {"holes": 0.03, "late": True}


def fitted(data, method="ips", lags="auto", term="u", bootstrap=None, **options):
    model = pb.UnitRootTest.from_formula(term, data, **KEYS, **options)
    return model.fit(method, lags, bootstrap=bootstrap, reps=39, rng=0)


@pytest.mark.parametrize(
    ("trend", "fisher", "w"),
    [  # purtest of R's plm 2.6-2, with lags = 1, dfcor = TRUE and p.approx = "MacKinnon1994"
        ("n", [33.18831198, 20.809101, 27.38559687, -7.922916943], None),
        ("c", [149.7887972, 2.063947105, 2.051685051, -1.877463405], 1.913411107),
        ("ct", [162.7425921, 1.996010908, 1.908484478, -1.205840427], 1.790596413),
    ],
)
def test_solow_equals_plm(solow, trend, fisher, w):
    model = pb.UnitRootTest.from_formula("log_rgdpo", solow, trend=trend, **PWT)
    np.testing.assert_allclose(
        model.fit("fisher", 1, bootstrap=None).tests["statistic"], fisher, 1e-7
    )
    if w is not None:  # plm has the paper's table, and simulating the moments leaves 0.07 of noise
        assert model.fit("ips", 1, bootstrap=None).statistic == pytest.approx(w, abs=0.15)


@pytest.mark.parametrize(
    ("trend", "lags", "means", "deviations"),
    [  # the paper's Table 2 at 30, 35 and 40 rows
        ("n", 0, [0.003, 0.002, 0.002], [1.035, 1.027, 1.021]),
        ("c", "auto", [-0.546, -0.541, -0.537], [0.889, 0.867, 0.850]),
        ("ct", 2, [-0.674, -0.653, -0.637], [0.949, 0.906, 0.871]),
    ],
)
def test_llc_with_holes_equals_the_slow_twin(trend, lags, means, deviations):
    def adjustments(rows):
        assert 30 < rows < 40
        return [np.interp(rows, [30, 35, 40], each) for each in (means, deviations)]

    data = slow.walks(5, 48, 0, ar=0.5, **HOLES)
    tried = range(4) if lags == "auto" else [lags]
    expected = firstgen.llc(wide(data, "u"), trend, tried, adjustments)
    assert fitted(data, "llc", lags, trend=trend).statistic == pytest.approx(expected, rel=1e-8)


def test_demeaned_entities_have_the_t_ratios_of_their_own_regressions():
    data = slow.walks(5, 30, 0)
    y = wide(data, "u") - wide(data, "u").mean(axis=0)
    expected = [slow.ols(*slow.regression(own, [], "c", 1, 0)).tvalues["level"] for own in y]
    res = fitted(data, "fisher", 1, demean=True)
    np.testing.assert_allclose(res.statistics_by_entity, expected)
    assert "less its cross-section mean" in res.methods()


def test_w_of_short_walks_of_unequal_lengths_is_standard():
    """At N = 2,000, moments that are 0.07 off would move W by 3."""
    data = slow.walks(2000, 14, 0, late=True)
    assert abs(fitted(data, lags=1).statistic) < 2.5


def test_one_entity_far_from_a_unit_root_leaves_fisher_finite():
    data = slow.walks(4, 40, 0)
    first = data["entity"] == 0
    data.loc[first, "u"] = (1e-3 * data["u"] + (-1.0) ** data["time"])[first]
    res = fitted(data, "fisher", 0)
    assert res.statistics_by_entity[0] < -100
    assert np.isfinite(res.tests["statistic"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_common_shock_misleads_the_published_pvalue_alone(method):
    data = slow.walks(40, 30, 0)
    rejected = []
    for seed in range(3):  # a stationary shock that all share, beside a walk that they share too
        shocks = np.random.default_rng(seed).standard_normal((2, 30))
        common = (shocks[0].cumsum() + shocks[1])[data["time"]]
        res = fitted(data.assign(u=0.2 * data["u"] + common), method, 0, bootstrap="auto")
        rejected.append([res.pvalue_asymptotic <= 0.05, res.rejects])
    published, default = np.sum(rejected, axis=0)
    assert default <= 1 < published


def test_stationary_series_are_found_in_every_statistics_own_tail():
    data = slow.walks(20, 30, 0, root=0.5, **HOLES)
    results = [fitted(data, method, bootstrap="auto") for method in METHODS]
    for res in results:
        assert (res.tests[["pvalue", "pvalue_bootstrap"]] <= 0.025).all(axis=None)
        assert res.pvalue == res.pvalue_cycle == res.pvalue_sieve == 0.025
    assert results[2].statistic > results[2].critical_values["5%"] > 0
    table = pb.summary_table(results).to_frame()
    assert list(table.loc["Statistic"]) == ["W", "t*", "P"]
    assert list(table.loc["p-value, sieve"]) == [0.025] * 3


def test_without_regressors_the_null_model_has_the_true_serial_correlation():
    y = wide(slow.walks(100, 40, 0, ar=0.4), "u")
    levels = Levels(y, np.empty((0, 1, 40)), np.ones(y.shape, dtype=bool))
    partial = walk_nulls(levels, Orders(1, range(1)))[1].partial.mean(axis=0)
    np.testing.assert_allclose(partial, 0.4 * np.eye(1, len(partial))[0], atol=0.05)


def test_a_trend_is_a_caution_until_it_is_modelled():
    data = slow.walks(20, 30, 0, drift=0.5)
    found = [
        find_note(fitted(data, "llc", trend=t).cautions, "trend-left-out") for t in ("c", "ct")
    ]
    assert [each is not None for each in found] == [True, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "hadri"}, "'ips', 'llc', 'fisher'"),
        ({"lags": 14}, "14 lags needs at least 34 periods"),
        ({"term": "y ~ x1"}, "no regressors"),
        ({"term": "I(np.sin(time) + entity / 7)", "demean": True}, "nothing to test"),
    ],
)
def test_what_cannot_run_says_why(settings, message):
    with pytest.raises(pb.PanelError, match=message):
        fitted(slow.walks(8, 30, 0), **settings)

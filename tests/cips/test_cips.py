"""`CIPSTest` against plm, Pesaran's tables and its slow twin."""

import numpy as np
import pytest
from helpers import KEYS, PWT, wide
from slow import longrun as slow

import panelbreaks as pb
from panelbreaks.cips import law
from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.core.algebra.correction import Levels, Orders
from panelbreaks.core.inference.walks import mean_level

SHAPES = {"balanced": {}, "holes and late entry": {"holes": 0.03, "late": True}}


def cips(data, term="u", trend="c", **settings):
    model = pb.CIPSTest.from_formula(term, data, trend=trend, **KEYS)
    return model.fit(**{"bootstrap": None} | settings)


@pytest.mark.parametrize(
    ("trend", "lags", "expected"),
    [  # cipstest of R's plm 2.6-2
        ("n", 1, -1.293337537),
        ("n", 2, -1.279203553),
        ("c", 1, -1.848290967),
        ("c", 2, -1.849009115),
        ("ct", 1, -2.124441801),
        ("ct", 2, -2.116770398),
    ],
)
def test_solow_equals_plm(solow, trend, lags, expected):
    res = pb.CIPSTest.from_formula("log_rgdpo", solow, trend=trend, **PWT).fit(lags, bootstrap=None)
    assert res.statistic == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize(("trend", "lags"), [("n", 0), ("c", "auto"), ("ct", "auto"), ("ct", 2)])
def test_every_entity_equals_the_slow_twin(shape, trend, lags):
    data = slow.walks(8, 44, 0, ar=0.5, **shape)
    res, y = cips(data, trend=trend, lags=lags), wide(data, "u")
    tvalues, chosen = slow.cadf(
        y, slow.mean_level(y), trend, range(4) if lags == "auto" else [lags]
    )
    np.testing.assert_allclose(res.statistics_by_entity, tvalues, rtol=1e-8)
    assert list(res.lags_by_entity) == chosen
    assert lags != "auto" or len(set(chosen)) > 1
    assert res.statistic == pytest.approx(tvalues.mean())


@pytest.mark.parametrize(
    ("n", "periods", "trend", "expected"),
    [(10, 20, "c", -2.34), (20, 30, "ct", -2.72), (50, 50, "n", -1.54), (100, 100, "c", -2.08)],
)
def test_the_simulated_law_gives_pesarans_5_percent_points(n, periods, trend, expected):
    res = cips(slow.walks(n, periods + 1, 0), trend=trend, lags=0)
    assert res.critical_values["5%"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("trend", "low", "high"), [("n", -6.12, 4.16), ("c", -6.19, 2.61), ("ct", -6.42, 1.70)]
)
def test_truncation_clips_at_pesarans_bounds(trend, low, high):
    data = slow.walks(30, 80, 0, root=0.0)
    first = data["entity"] == 0
    data.loc[first, "u"] = 1e-3 * (data["u"] + 1.12 ** data["time"])[first]
    plain, clipped = (cips(data, trend=trend, lags=0, truncate=t) for t in (False, True))
    assert clipped.statistics_by_entity.agg(["min", "max"]).tolist() == [low, high]
    assert clipped.statistic == pytest.approx(plain.statistics_by_entity.clip(low, high).mean())
    assert clipped.statistic_name == "CIPS*"


def test_the_level_of_a_late_entrant_does_not_matter():
    data = slow.walks(9, 40, 0, late=True)
    moved = data.assign(u=data["u"] + 1000 * (data["entity"] % 3))
    assert cips(moved).statistic == pytest.approx(cips(data).statistic)


def test_gdp_has_a_unit_root_and_its_growth_has_none(growth):
    level = pb.CIPSTest.from_formula("np.log(rgdpna)", growth, trend="ct", **PWT)
    change = pb.CIPSTest.from_formula("D(np.log(rgdpna))", growth, **PWT)
    assert level.fit(reps=99, rng=0).pvalue > 0.1
    assert change.fit(reps=99, rng=0).pvalue == 0.01


def test_a_root_of_08_is_found():
    assert cips(slow.walks(50, 40, 0, root=0.8), bootstrap="auto", reps=99, rng=0).pvalue == 0.01


def test_entities_too_short_for_the_lags_leave_that_fit_only():
    data = slow.walks(8, 30, 0).query("entity > 0 or time < 11")
    model = pb.CIPSTest.from_formula("u", data, **KEYS)
    with pytest.warns(pb.PanelWarning, match="Dropped 1 entity with fewer than 11 periods"):
        res = model.fit(2, bootstrap=None)
    assert (res.dropped_entities, res.nobs) == ([0], 210)
    assert res.statistic == pytest.approx(cips(data.query("entity > 0"), lags=2).statistic)
    assert model.fit(bootstrap=None).lags_by_entity[0] == 0


def test_a_constant_entity_is_dropped_with_a_warning():
    data = slow.walks(8, 30, 0)
    with pytest.warns(pb.PanelWarning, match="constant or fitted exactly: 3"):
        res = cips(data.assign(u=data["u"].where(data["entity"] != 3, 0.1)))
    assert res.statistic == pytest.approx(cips(data.query("entity != 3")).statistic)


def test_a_series_without_period_means_is_not_regressed_on_rounding_error():
    data = slow.walks(8, 30, 0)
    data["u"] -= data.groupby("time")["u"].transform("mean")
    res = cips(data, lags=0, bootstrap="auto", reps=19, rng=0)
    plain = [slow.ols(*slow.regression(y, [], "c", 0, 0)).tvalues["level"] for y in wide(data, "u")]
    np.testing.assert_allclose(res.statistics_by_entity, plain)
    assert any("same mean in every period" in note for note in res.notes)


def test_a_trend_is_noted_until_it_is_modelled():
    data = slow.walks(20, 30, 0, drift=0.5)
    noted = [any("trend='ct'" in n for n in cips(data, trend=t).notes) for t in ("c", "ct")]
    assert noted == [True, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": -1}, "lags"),
        ({"lags": "aic"}, "'auto'"),
        ({"lags": 1, "max_lags": 3}, "give one of the two"),
        ({"lags": 12}, "12 lags needs at least 44 periods; the sample has 30"),
        ({"bootstrap": "wild"}, "'sieve'"),
        ({"trend": "ctt"}, "trend must be"),
        ({"term": "y ~ x1"}, "no regressors"),
        ({"term": "I(time * 1.0)"}, "fits exactly"),
    ],
)
def test_what_cannot_run_says_why(settings, message):
    with pytest.raises(pb.PanelError, match=message):
        cips(slow.walks(8, 30, 0), **settings)


@pytest.mark.parametrize("scale", [1e-15, 1.0, 1e15])
def test_the_mean_level_is_the_cross_section_mean_in_any_units_and_zero_once_removed(scale):
    y, mask = np.random.default_rng(0).standard_normal((7, 9)) * scale, np.ones((7, 9), dtype=bool)
    np.testing.assert_allclose(mean_level(y, mask), y.mean(axis=0))
    assert not mean_level(y - y.mean(axis=0), mask).any()


def test_the_law_for_many_entities_has_the_spread_of_whole_panels():
    statistic, rng = (
        MeanRatio(Orders(1, range(1), automatic=False), False),
        np.random.default_rng(1),
    )
    mask, found = np.ones((80, 15), dtype=bool), []
    for y in rng.standard_normal((400, 80, 15)).cumsum(axis=2):
        found.append(statistic.prepare(Levels(y, y.mean(axis=0)[None, None], mask))(y[..., None]))
    means, simulated = np.mean(found, axis=(1, 2, 3)), law.CIPSLaw(statistic, mask)
    quantiles = [simulated.critical_value(level) for level in (0.1, 0.5, 0.9)]
    np.testing.assert_allclose(quantiles, np.quantile(means, [0.1, 0.5, 0.9]), atol=0.04)


def test_an_unbalanced_panel_is_stood_for_by_evenly_ranked_patterns():
    mask = np.arange(20) >= np.arange(16)[:, None]
    assert law._patterns(mask).sum(axis=1).tolist() == [7, 11, 15, 19]

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS, PWT, first_stream, wide
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from slow import unitroot as slow

import panelbreaks as pb
from panelbreaks.simulate import karavias_tzavalis
from panelbreaks.unitroot.candidates import Candidates, all_dates
from panelbreaks.unitroot.forms import Forms

DEGREES = {"c": 0, "ct": 1, "ctt": 2}


def model_of(data, **options):
    return pb.FixedTUnitRoot.from_formula("y", data, **KEYS, **{"csa": False} | options)


@pytest.mark.parametrize(
    ("term", "trend", "order", "statistic", "date", "pvalue"),
    [
        ("D(np.log(rgdpna))", "c", 0, -3.2938, 2001, 0.004),
        ("np.log(rgdpna) ~ 1", "ct", 1, -2.9254, 2005, 0.014),
    ],
)
def test_prototype_values(growth, term, trend, order, statistic, date, pvalue):
    recent = growth.query("year >= 1996")
    model = pb.FixedTUnitRoot.from_formula(term, recent, **PWT, trend=trend, csa=False)
    res = model.fit(order, bootstrap=None)
    assert (round(res.statistic, 4), res.break_dates) == (statistic, (date,))
    assert res.pvalue == pytest.approx(pvalue, abs=0.001)
    assert "not a consistent estimate" in " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("dates", [[], [6], [4, 9]])
@pytest.mark.parametrize(
    ("trend", "order", "variance", "null_break"),
    [
        pytest.param("c", 0, "iid", False, id="theorem 1"),
        pytest.param("c", 0, "gaussian", False, id="theorem 3, order 0"),
        pytest.param("c", 2, "gaussian", False, id="theorem 3"),
        pytest.param("c", 1, "robust", False, id="theorem 3, robust"),
        pytest.param("ct", 0, "robust", False, id="theorem 4, order 0"),
        pytest.param("ct", 1, "robust", False, id="theorem 4"),
        pytest.param("ct", 1, "robust", True, id="theorem 5"),
    ],
)
def test_z_matches_the_literal_matrices(trend, order, variance, null_break, dates):
    data = karavias_tzavalis(7, 15, phi=0.9, trend=trend, ma=0.3, rng=0)
    model = model_of(data, trend=trend, break_dates=dates, null_break=null_break)
    res = model.fit(order, variance=variance, bootstrap=None)
    expected = slow.z(wide(data, "y"), dates, DEGREES[trend], order, variance, null_break)
    assert_allclose([res.statistic, res.phi, res.phi_corrected], expected, rtol=1e-8)
    assert res.pvalue == pytest.approx(stats.norm.cdf(expected[0]))


@pytest.mark.parametrize(("trend", "first", "last"), [("c", 2, 11), ("ct", 2, 10), ("ctt", 3, 8)])
def test_candidate_dates(trend, first, last):
    res = model_of(karavias_tzavalis(20, 12, rng=0), trend=trend).fit(bootstrap=None)
    assert res.path.index.tolist() == list(range(first, last + 1))


@pytest.mark.parametrize("missing", [0.0, 0.1])
@pytest.mark.parametrize("breaks", [1, 2])
@pytest.mark.parametrize("trend", DEGREES)
def test_path_matches_dense_forms_for_each_missing_pattern(trend, breaks, missing):
    data = karavias_tzavalis(8, 14, trend=trend, missing=missing, rng=1)
    res = model_of(data, trend=trend, breaks=breaks).fit(1, bootstrap=None)
    diffs = np.diff(wide(data, "y"))
    for dates, found in res.path.iloc[::3].items():
        dates = np.atleast_1d(dates)
        forms = [slow.form(14, dates, DEGREES[trend], 1, ~np.isnan(u)) for u in diffs]
        q = np.array([u @ f @ u for u, f in zip(np.nan_to_num(diffs), forms, strict=True)])
        assert found == pytest.approx(q.sum() / np.sqrt(q @ q), rel=1e-6)


@pytest.mark.parametrize("null_break", [False, True])
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("breaks", [0, 1, 2])
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_mean_under_the_null_is_exactly_zero(degree, breaks, order, null_break):
    """E q is the sum of q over the rows of any root of the differences' second moments."""
    rng, periods = np.random.default_rng(0), 20
    time = np.arange(1.0, periods + 1)
    lag = time[:, None] - time
    noise = (rng.normal(size=lag.shape) * ((lag >= 0) & (lag <= order))).T
    forms = Forms(periods, degree, order, null_break)
    for dates in all_dates(periods, breaks, degree, 1)[::7]:
        regimes = np.eye(breaks + 1)[:, np.searchsorted(dates, time)]
        drifts = [e * time**p for e in (regimes if null_break else [1]) for p in range(degree)]
        terms = np.reshape(drifts + [time == d + 1 for d in dates if null_break], (-1, periods))
        rows = np.r_[noise, rng.normal(size=(len(terms),) * 2) @ terms]
        for present in (np.ones(periods, dtype=bool), time % 7 != 3):
            sets = Candidates.of(dates[None], periods)
            table = forms.table(rows * present, np.tile(present, (len(rows), 1)), sets.segments)
            assert abs(sets.total(table).sum()) < 1e-7


@pytest.mark.parametrize("trend", DEGREES)
def test_initial_values_do_not_matter(trend):
    data = karavias_tzavalis(30, 14, missing=0.05, rng=0)
    moved = data.assign(y=data["y"] + 100 * np.sin(data["entity"]))
    paths = [model_of(d, trend=trend).fit(bootstrap=None).path for d in (data, moved)]
    assert_allclose(*paths, rtol=1e-8)


@pytest.mark.parametrize("trend", DEGREES)
@pytest.mark.parametrize("dates", [[8], [6, 13]])
def test_level_jumps_under_the_null_do_not_matter_and_are_dated(trend, dates):
    data = karavias_tzavalis(60, 20, rng=0)
    jumps = np.searchsorted(dates, data["time"]) * (3 + np.sin(data["entity"]))
    jumped, options = data.assign(y=data["y"] + jumps), {"trend": trend, "null_break": True}
    expected = model_of(data, break_dates=dates, **options).fit(bootstrap=None)
    for known in ({"break_dates": dates}, {"breaks": len(dates)}):
        res = model_of(jumped, **known, **options).fit(bootstrap=None)
        assert res.break_dates == tuple(dates)
        assert res.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("variance", ["robust", "gaussian"])
@pytest.mark.parametrize("phi", [1.0, 0.9])
def test_pvalue_of_the_minimum_matches_scipy(phi, variance):
    data = karavias_tzavalis(80, 8, phi=phi, rng=0)
    res = model_of(data).fit(variance=variance, bootstrap=None)
    u = np.diff(wide(data, "y"))
    forms = np.array([slow.form(8, [date], 0, 0, np.ones(8)) for date in res.path.index])
    q, gamma = np.einsum("it,mts,is->mi", u, forms, u), u.T @ u
    cov = (
        q @ q.T if variance == "robust" else np.einsum("mts,nst->mn", forms @ gamma, forms @ gamma)
    )
    scale = np.sqrt(np.diag(cov))
    law = stats.multivariate_normal(cov=cov / np.outer(scale, scale), allow_singular=True, seed=0)
    assert res.pvalue == pytest.approx(1 - law.cdf(np.full(6, -res.statistic)), abs=0.002)
    assert 1 - law.cdf(np.full(6, -res.critical_values["5%"])) == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("length", [1, 4])
def test_single_block_draws_match_a_loop(length):
    data = karavias_tzavalis(22, 8, rng=0)
    order = np.random.default_rng(0).permutation(22)
    res = model_of(data, entity_order=order + 1).fit(block_length=length, reps=3, rng=5)
    assert res.bootstrap == "block"
    u = np.diff(wide(data, "y"))[order]
    q = np.array([[e @ slow.form(8, [d], 0, 0, np.ones(8)) @ e for d in res.path.index] for e in u])
    blocks = np.array([(q - q.mean(0))[np.arange(j + 1 - length, j + 1)] for j in range(22)])
    block_variance, expected = (blocks.sum(1) ** 2).mean(0) / length, []
    for picks in first_stream(5).integers(0, 22, (3, -(-22 // length))):
        drawn = np.vstack(blocks[picks])
        spread = (
            blocks[picks].sum(1).var(0) / length / block_variance + drawn.var(0) / q.var(0)
        ) / 2
        expected.append((np.sqrt(len(drawn) / spread / (q**2).mean(0)) * drawn.mean(0)).min())
    assert_allclose(res.bootstrap_distribution, expected, rtol=1e-8)


def test_a_column_can_give_the_spatial_order():
    data = karavias_tzavalis(20, 8, rng=0).assign(longitude=lambda d: np.sin(d["entity"]))
    listed = np.argsort(np.sin(np.arange(1, 21))) + 1
    fits = [model_of(data, entity_order=o).fit(reps=9, rng=0) for o in ("longitude", listed)]
    assert_allclose(*(res.bootstrap_distribution for res in fits))
    assert any("sorted" in note for note in model_of(data).fit(bootstrap="block", reps=9).notes)


def test_demean_removes_common_shocks():
    data = karavias_tzavalis(60, 10, rng=0)
    shocked = data.assign(y=data["y"] + 3 * np.sin(data["time"]))
    by_hand = shocked.assign(y=shocked["y"] - shocked.groupby("time")["y"].transform("mean"))
    res, expected = (
        m.fit(bootstrap=None) for m in (model_of(shocked, demean=True), model_of(by_hand))
    )
    assert_allclose([res.statistic, res.phi], [expected.statistic, expected.phi])
    assert any("csa='auto'" in note for note in model_of(shocked).fit(bootstrap=None).cautions)


def test_a_wrong_ma_order_is_noted():
    model = model_of(karavias_tzavalis(200, 10, ma=0.5, rng=0))
    noted = [any("contradicts" in n for n in model.fit(p, bootstrap=None).notes) for p in (0, 1)]
    assert noted == [True, False]


def test_low_power_on_a_long_stationary_panel_is_noted(growth):
    model = pb.FixedTUnitRoot.from_formula("D(np.log(rgdpna))", growth, **PWT, csa=False)
    res = model.fit(0, bootstrap=None)
    assert res.reverts_quickly
    assert any("little power" in note for note in res.notes)
    assert not model_of(karavias_tzavalis(50, 50, rng=0)).fit(bootstrap=None).reverts_quickly


@pytest.mark.parametrize("trend", DEGREES)
def test_the_largest_order_is_the_last_with_a_form(trend):
    model = model_of(karavias_tzavalis(30, 14, rng=0), trend=trend, break_dates=6)
    sizes = [np.abs(slow.form(14, [6], DEGREES[trend], p, np.ones(14))).max() for p in range(12)]
    most = max(p for p, size in enumerate(sizes) if size > 1e-9)
    assert model.fit(most, bootstrap=None).max_ma_order == most
    with pytest.raises(pb.OptionError, match=f"largest feasible ma_order is {most}"):
        model.fit(most + 1)


def test_dates_are_the_callers_labels():
    data = karavias_tzavalis(30, 12, rng=0)
    quarters = pd.period_range("2001Q1", periods=13, freq="Q")
    res = model_of(data.assign(time=quarters[data["time"]]), break_dates="2002Q2").fit(
        bootstrap=None
    )
    assert res.break_dates == (quarters[5],)
    assert res.statistic == model_of(data, break_dates=5).fit(bootstrap=None).statistic


def test_a_search_past_the_limit_is_refused_by_the_constructor():
    with pytest.raises(pb.LimitError, match=r"limit is 25,000.*break_dates"):
        model_of(karavias_tzavalis(5, 200, rng=0), breaks=6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"break_dates": 1}, "must lie from 2 to 9"),
        ({"break_dates": 99}, "not a period"),
        ({"break_dates": [3], "breaks": 2}, "give one"),
        ({"entity_order": [1, 2]}, "lacks 3"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(pb.OptionError, match=message):
        model_of(karavias_tzavalis(5, 10, rng=0), **options)


def series(levels):
    return pd.DataFrame(levels).stack()


@pytest.mark.parametrize(
    ("trend", "null_break"), [("ct", False), ("ctt", False), ("ct", True), ("ctt", True)]
)
def test_the_iid_variance_allows_for_drifts(trend, null_break):
    """With normal errors and many entities it must agree with the mean of q^2."""
    rng, time = np.random.default_rng(0), np.arange(17)
    drift = rng.normal(0, 2, (4000, 1)) + null_break * rng.normal(0, 2, (4000, 1)) * (time > 8)
    drift = drift + (trend == "ctt") * rng.normal(0, 0.3, (4000, 1)) * time
    levels = series((drift + rng.standard_normal(drift.shape)).cumsum(axis=1))
    model = pb.FixedTUnitRoot(levels, trend=trend, break_dates=8, null_break=null_break, csa=False)
    iid, robust = (model.fit(0, variance=v, bootstrap=None).statistic for v in ("iid", "robust"))
    assert iid / robust == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("trend", ["ct", "ctt"])
@pytest.mark.parametrize("noisy", [[4], [12], range(6)])
def test_noisy_periods_do_not_attract_the_date_of_a_break_in_drift(trend, noisy):
    rng, time = np.random.default_rng(0), np.arange(17)
    drift = rng.normal(0, 0.5, (400, 1)) + rng.normal(0, 1.5, (400, 1)) * (time > 8)
    noise = rng.standard_normal(drift.shape) * np.where(np.isin(time, noisy), 3, 1)
    model = pb.FixedTUnitRoot(series((drift + noise).cumsum(axis=1)), trend=trend, null_break=True)
    # Without a jump, leaving out the last old difference fits as well as the first new one.
    assert model.fit(bootstrap=None).break_dates in [(7,), (8,)]


@pytest.mark.parametrize(
    ("ma", "phi", "order"),
    [
        ([], 1, 0),
        ([-0.5], 1, 1),
        ([0.5], 1, 1),
        ([0.8, 0.5], 1, 2),
        pytest.param([], 0, 0, id="white noise is not an MA unit root"),
        pytest.param([], 0.5, 1, id="mean reversion is left for the test"),
    ],
)
def test_the_automatic_order_suits_the_data(ma, phi, order):
    shocks = np.random.default_rng(0).standard_normal((1000, 40))
    model = pb.FixedTUnitRoot(series(lfilter([1, *ma], [1, -phi], shocks)[:, 30:]), breaks=0)
    res = model.fit("auto", bootstrap=None)
    assert (res.ma_order, res.pvalue < 0.01) == (order, phi < 1)
    assert res.statistic == model.fit(order, bootstrap=None).statistic


@pytest.mark.parametrize("breaks", [1, 2])
@pytest.mark.parametrize("phi", [1.0, 0.5])
def test_the_plot_marks_a_date_only_if_the_test_rejects(phi, breaks):
    res = model_of(karavias_tzavalis(100, 10, phi=phi, rng=0), breaks=breaks).fit(bootstrap=None)
    labels = res.plot().axes[0].get_legend_handles_labels()[1]
    assert any(label.startswith("minimum") for label in labels) == (phi < 1)


def test_an_option_that_another_leaves_without_effect_is_noted():
    data = pb.simulate.regression_panel(30, 8, rng=0)
    options = {"breaks": 0, "null_break": True, "entity_order": list(data["entity"].unique())}
    model = pb.FixedTUnitRoot.from_formula("y", data, **KEYS, **options)
    notes = " ".join(model.fit(bootstrap="entity", reps=19, rng=0).notes)
    assert "null_break has no effect" in notes
    assert "entity_order has no effect" in notes
    assert "entity_order" not in " ".join(model.fit(reps=19, rng=0).notes)

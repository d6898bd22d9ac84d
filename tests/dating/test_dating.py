import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import KEYS, first_stream, r_reference
from numpy.testing import assert_allclose
from scipy import stats
from slow import dating as slow
from slow.common import residuals

import panelbreaks as pb
from panelbreaks.core.inference.resampling import signs
from panelbreaks.dating import search
from panelbreaks.dating.bootstrap import clean_fit
from panelbreaks.dating.covariance import Covariance, RobustBatch
from panelbreaks.dating.statistic import BreakStatistics

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")
X = ["x1", "x2"]


def model_of(data, formula="y ~ x1 + x2", **options):
    return pb.MultipleBreaks.from_formula(formula, data, **KEYS, **options)


def test_nile():
    nile = sm.datasets.nile.load_pandas().data
    model = pb.MultipleBreaks.from_formula("volume ~ 1", nile, time="year", effects="regime")
    res = model.fit(reps=99, rng=0)
    assert (res.break_dates, res.n_breaks_bic) == ((1898,), 1)
    assert res.break_conf_int().iloc[0].tolist() == [1895, 1898, 1902, True]
    expected = [2835156.750, 1597457.194, 1552923.616, 1538096.513]
    assert_allclose(res.fit_by_breaks["ssr"][:4], expected, atol=1e-3)
    series = pb.MultipleBreaks(nile.set_index("year")["volume"], effects="regime")
    assert series.fit(bootstrap=None).statistic == pytest.approx(res.statistic)


@pytest.mark.parametrize(("name", "terms"), [("mean", "1"), ("slope", "D(np.log(emp))")])
def test_japanese_growth_matches_strucchange(growth, name, terms):
    japan = growth[growth["isocode"] == "JPN"]
    formula = f"D(np.log(rgdpna)) ~ {terms}"
    model = pb.MultipleBreaks.from_formula(formula, japan, time="year", effects="regime")
    for breaks in (1, 2, 3):
        res = model.fit(breaks, cov_type="nonrobust", bootstrap=None)
        assert res.break_dates == tuple(r_reference(f"japan {name} dates {breaks}"))
        if breaks < 3:
            limits = res.break_conf_int()[["lower", "date", "upper"]].to_numpy().ravel()
            assert_allclose(limits, r_reference(f"japan {name} intervals {breaks}"))
    assert_allclose(res.fit_by_breaks["ssr"][:4], r_reference(f"japan {name} ssr"), rtol=1e-9)


@pytest.mark.parametrize(
    ("extra", "missing"),
    [({}, 0.0), ({}, 0.1), ({"fixed": ["x2"]}, 0.1), ({"csa": ["x1"]}, 0.1)],
    ids=str,
)
@pytest.mark.parametrize("effects", ["entity", "regime", "twoway", "none"])
def test_search_equals_brute_force(monkeypatch, effects, extra, missing):
    if effects == "none" and "csa" in extra:
        with pytest.raises(pb.OptionError, match="needs entity effects"):
            model_of(pb.simulate.regression_panel(rng=0), effects=effects, **extra)
        return
    monkeypatch.setattr(search, "MOST_ENUMERATED", 0)  # or small panels would skip the programme
    data = pb.simulate.regression_panel(5, 18, breaks={0.4: 0.4}, missing=missing, rng=6)
    res = model_of(data, effects=effects, **extra).fit(3, max_breaks=3, trim=0.2, bootstrap=None)
    fixed = extra.get("fixed", [])
    breaking = ["one"] * (effects == "none") + X[: 2 - len(fixed)]
    for breaks in range(4):
        ssr, dates = slow.best(
            data.assign(one=1.0), breaks, 3, effects, breaking, fixed, extra.get("csa", [])
        )
        assert res.fit_by_breaks.loc[breaks, "dates"] == dates
        assert res.fit_by_breaks.loc[breaks, "ssr"] == pytest.approx(ssr)


@pytest.mark.parametrize("options", [{}, {"effects": "regime", "fixed": "x2"}], ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_iterated_search_equals_enumeration_on_a_longer_panel(monkeypatch, seed, options):
    model = model_of(pb.simulate.regression_panel(4, 45, ar=0.7, rng=seed), **options)
    found = []
    for most in (0, 10**6):
        monkeypatch.setattr(search, "MOST_ENUMERATED", most)
        found.append(model.fit(4, max_breaks=4, bootstrap=None).fit_by_breaks["dates"].tolist())
    assert found[0] == found[1]


@pytest.mark.parametrize("effects", ["entity", "regime", "twoway"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC", "HAC", "cluster", "driscoll-kraay"])
def test_known_dates_match_statsmodels(effects, cov_type):
    data = pb.simulate.regression_panel(12, 24, k=3, missing=0.1 * (cov_type != "HAC"), rng=2)
    model = model_of(data, "y ~ x1 + x2 + x3", effects=effects, fixed="x3")
    res = model.fit(break_dates=[8, 15], cov_type=cov_type, bootstrap=None)
    x, own = slow.design(data, [8, 15], effects, X, ["x3"])
    plain = {"use_correction": False, "maxlags": 2}
    kind, settings = {
        "nonrobust": ("nonrobust", None),
        "HC": ("HC0", None),
        "HAC": ("hac-panel", plain | {"groups": data["entity"].to_numpy()}),
        "cluster": ("cluster", {"use_correction": False, "groups": data["entity"].to_numpy()}),
        "driscoll-kraay": ("hac-groupsum", plain | {"time": data["time"].to_numpy() - 1}),
    }[cov_type]
    ols = sm.OLS(residuals(own, data["y"].to_numpy()), residuals(own, x))
    ols.df_resid = len(data) - np.linalg.matrix_rank(np.c_[x, own])
    expected = ols.fit(cov_type=kind, cov_kwds=settings)
    assert_allclose(res.params, expected.params, rtol=1e-8)
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-6, atol=1e-12)
    assert_allclose(res.params_by_regime.to_numpy().ravel(), expected.params[:6], rtol=1e-8)
    assert res.df_resid == ols.df_resid
    equal_slopes = np.eye(4, 7) - np.eye(4, 7, 2)
    f, restrictions = expected.wald_test(equal_slopes, use_f=True, scalar=True).statistic, 4
    if effects == "regime" and cov_type == "nonrobust":  # the effects' breaks are tested too
        restrictions += 2 * 12
        f = (slow.ssr(data, [], effects, X, ["x3"]) - expected.ssr) / restrictions / expected.scale
    assert res.statistic == pytest.approx(f, rel=1e-6)
    df = ols.df_resid
    if cov_type == "cluster":  # Hotelling's law for 12 clusters
        f, df = f * (12 - 4) / 12, 12 - 4
    assert res.pvalue == pytest.approx(stats.f.sf(f, restrictions, df), rel=1e-5)


def test_the_table_of_tests_follows_from_the_sums_of_squares():
    data = pb.simulate.regression_panel(5, 20, breaks={0.5: 1.0}, rng=0)
    res = model_of(data).fit(max_breaks=3, bootstrap=None)
    found = [slow.best(data, breaks, 3, "entity", X) for breaks in range(4)]
    df = [100 - 5 - 2 * (breaks + 1) for breaks in range(4)]
    sup = [(found[0][0] - found[s][0]) / (2 * s) / (found[s][0] / df[s]) for s in (1, 2, 3)]
    statistic, critical = res.tests["statistic"], res.tests["5%"].to_numpy()
    assert_allclose(statistic[:3], sup)
    assert res.statistic == pytest.approx(max(sup))
    assert statistic["WDmax"] == pytest.approx(max(critical[0] / critical[:3] * sup))
    (first,) = found[1][1]
    further = [sorted([first, date]) for date in range(3, 18) if abs(date - first) >= 3]
    ssr = min(slow.ssr(data, dates, "entity", X) for dates in further)
    assert statistic["F(2|1)"] == pytest.approx((found[1][0] - ssr) / 2 / (ssr / df[2]))


def test_critical_values_are_near_bai_and_perrons():
    data = pb.simulate.regression_panel(10, 60, k=3, rng=0)
    model = model_of(data, "y ~ x1 + x2 + x3")
    tests = model.fit(bootstrap=None).tests["5%"]
    names = ["supF(1)", "supF(2)", "UDmax", "F(2|1)"]
    assert_allclose(tests[names], [4.66, 4.00, 4.74, 5.24], rtol=0.05)
    other = pb.PanelBreakTest.from_formula("y ~ x1 + x2 + x3", data, **KEYS)
    exact = other.fit(trim=0.15, bootstrap=None).critical_values["5%"]
    assert 3 * tests["supF(1)"] == pytest.approx(exact)


@pytest.mark.parametrize("effects", ["entity", "regime"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HAC"])
@pytest.mark.parametrize("fit", [{"breaks": 1}, {"break_dates": [9]}, {"max_breaks": 2}], ids=str)
def test_single_draws_match_a_refit(any_data, fit, cov_type, effects):
    fit = fit | {"cov_type": cov_type}
    model = model_of(any_data, effects=effects)
    res, null = model.fit(bootstrap="wild", reps=3, rng=5, **fit), model.fit(0, bootstrap=None)
    weights = signs(first_stream(5), 3, 24)[:, any_data["time"] - 1]
    stars = [any_data.assign(y=null.fittedvalues + null.resid * w) for w in weights]
    expected = [model_of(s, effects=effects).fit(bootstrap=None, **fit).statistic for s in stars]
    # The draws' HAC sums are in single precision.
    assert_allclose(res.bootstrap_distribution, expected, rtol=1e-6 if cov_type == "HAC" else 1e-7)


@pytest.fixture(scope="module")
def two_breaks():
    return pb.simulate.regression_panel(40, 50, breaks={0.3: 0.6, 0.7: -0.6}, rng=0)


def test_two_clear_breaks_are_counted_and_dated(two_breaks):
    res = model_of(two_breaks).fit(reps=99, rng=0)
    assert (res.break_dates, res.n_breaks_bic) == ((15, 35), 2)
    assert res.break_conf_int()["informative"].all()
    assert "the new one starts in 16" in res.summary().as_text()


def test_regimes_refit_in_statsmodels(two_breaks):
    data = two_breaks.sample(frac=1, random_state=0)
    data.loc[data["time"] == 1, "x1"] = np.nan
    res = model_of(data).fit(2, bootstrap=None)
    assert res.regimes.notna().all()
    refit = smf.ols("y ~ regime:(x1 + x2) + C(entity)", data.assign(regime=res.regimes)).fit()
    assert refit.ssr == pytest.approx(res.ssr)
    assert_allclose(refit.params.filter(like="x1"), res.params_by_regime["x1"])


def test_reaching_max_breaks_warns(two_breaks):
    with pytest.warns(pb.PanelWarning, match="reached max_breaks"):
        model_of(two_breaks).fit(max_breaks=2, bootstrap=None)


def test_intervals_of_a_break_that_is_not_there_are_clipped_and_flagged(data):
    res = model_of(data).fit(3, bootstrap=None)
    limits = res.break_conf_int()
    assert limits["lower"].min() >= 1
    assert limits["upper"].max() <= 24
    assert not limits["informative"].all()
    assert any("says little" in note for note in res.notes)


@pytest.mark.parametrize(
    ("options", "fit", "message"),
    [
        ({}, {"breaks": 9}, "room for at most 5 breaks"),
        ({}, {"break_dates": [24]}, "before 24"),
        ({"fixed": X}, {}, "Nothing in this model can break"),
        ({}, {"bandwidth": 2}, "applies only"),
        ({}, {"trim": 0.01}, "raise trim"),
    ],
)
def test_bad_options_are_named(data, options, fit, message):
    with pytest.raises(pb.PanelError, match=message):
        model_of(data, **options).fit(**fit)


def test_a_search_for_too_many_breaks_is_refused():
    model = model_of(pb.simulate.regression_panel(5, 200, rng=0))
    with pytest.raises(pb.LimitError, match="limited to 25 breaks"):
        model.fit(max_breaks=10**6, trim=1e-7)


@pytest.mark.parametrize("second", [0.05, 0.27, 0.38, 0.6, 0.95])
def test_xtbreaks_sequential_tests_trim_each_segment_and_date_with_breaking_effects(second):
    data = pb.simulate.regression_panel(5, 30, breaks={0.3: 2.0, second: 0.7}, rng=2)
    res = model_of(data).fit(max_breaks=2, trim=0.2, compat="xtbreak", bootstrap=None)
    (first,) = slow.best(data, 1, 6, "regime", X)[1]
    further = [
        sorted([first, date])
        for start, stop in ((0, first), (first, 30))
        for date in range(start + (stop - start) // 5, stop - (stop - start) // 5 + 1)
    ]
    before = slow.ssr(data, [first], "entity", X)
    ssr = min(slow.ssr(data, dates, "entity", X) for dates in further)
    assert res.tests.loc["F(2|1)", "statistic"] == pytest.approx((before - ssr) / 2 / (ssr / 139))


def test_a_long_sample_starts_its_draws_from_a_coarser_grid_and_loses_little(monkeypatch):
    model, draws = model_of(pb.simulate.regression_panel(3, 250, k=1, rng=0), "y ~ x1"), []
    for finest in (120, 10**6):
        monkeypatch.setattr(search, "_FINEST_GRID", finest)
        draws.append(model.fit(2, max_breaks=2, bootstrap="wild", reps=60, rng=0))
    ratio = draws[0].bootstrap_distribution / draws[1].bootstrap_distribution
    assert ratio.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("first", [2, 7])
def test_xtbreaks_dates_need_regimes_of_two_periods_which_limits_their_number(first):
    data = pb.simulate.regression_panel(30, 9, breaks={(first + 0.1) / 9: 3.0}, rng=0)
    res = model_of(data).fit(trim=0.15, compat="xtbreak", bootstrap=None)
    assert [name for name in res.tests.index if "|" in name] == ["F(2|1)"]
    longer = range(3, 9) if first == 2 else range(1, 7)
    before = slow.ssr(data, [first], "entity", X)
    ssr = min(slow.ssr(data, sorted([first, date]), "entity", X) for date in longer)
    assert res.tests.loc["F(2|1)", "statistic"] == pytest.approx((before - ssr) / 2 / (ssr / 234))


@pytest.mark.parametrize("size", np.linspace(0, 0.8, 9))
@pytest.mark.parametrize("ar", [0.0, 0.7])
def test_the_clean_fit_has_the_least_bic_after_a_filter(ar, size):
    data = pb.simulate.regression_panel(6, 30, k=1, ar=ar, breaks={0.3: size, 0.6: -size}, rng=1)
    partitions = [np.array(cuts, dtype=np.intp) for cuts in ([], [9], [9, 18], [9, 18, 24])]
    candidates, scores = [], []
    for cuts in partitions:
        regime = np.searchsorted(cuts, data["time"])
        ols = smf.ols("y ~ x1:C(regime) + C(entity)", data.assign(regime=regime)).fit()
        resid = ols.resid.to_numpy().reshape(6, 30)
        rho = np.vdot(resid[:, 1:], resid[:, :-1]) / ols.ssr
        candidates.append(resid)
        scores.append(ols.bic + 180 * np.log(1 - rho**2) + len(cuts) * np.log(180))
    model = model_of(data, "y ~ x1")
    statistics = BreakStatistics(model._design(np.arange(3, 28)), 3, Covariance("nonrobust", 0))
    found = clean_fit(statistics.on(model.panel.y), partitions)[0]
    assert_allclose(found, candidates[np.argmin(scores)], atol=1e-9)


@pytest.mark.parametrize("lags", range(8))
@pytest.mark.parametrize("cov_type", ["HAC", "driscoll-kraay"])
def test_the_robust_batch_equals_the_plain_wald_at_any_bandwidth(cov_type, lags):
    model = model_of(pb.simulate.regression_panel(5, 24, rng=0))
    covariance = Covariance(cov_type, lags)
    statistics = BreakStatistics(model._design(np.arange(6, 19)), 6, covariance)
    errors = np.random.default_rng(0).standard_normal((5, 24, 4))
    call = errors, np.array([12]), None
    batch = RobustBatch(statistics.design.shifts, covariance)
    assert_allclose(statistics.replicate(*call, batch), statistics.replicate(*call), rtol=1e-4)


def test_a_tiny_two_way_panel_says_that_its_observations_limit_the_breaks():
    data = pb.simulate.regression_panel(2, 7, rng=0)
    res = model_of(data, effects="twoway").fit(bootstrap=None)
    assert "The observations leave room for at most 1 break." in res.notes


@pytest.mark.parametrize(("effects", "noted"), [("entity", True), ("twoway", False)])
def test_shocks_that_may_hide_a_break_are_noted_until_time_effects_remove_them(effects, noted):
    data = pb.simulate.regression_panel(50, 20, factor=1.0, rng=0)
    res = model_of(data, effects=effects).fit(reps=99, rng=0)
    assert any("can hide a break" in note for note in res.notes) == noted


def test_a_sequential_draw_is_its_further_gain_over_the_samples_residuals():
    data = pb.simulate.regression_panel(8, 24, rng=0)
    model, null = model_of(data), np.array([12])
    statistics = BreakStatistics(model._design(np.arange(4, 21)), 4, Covariance("nonrobust", 0))
    scores = statistics.design.shifts.scores(statistics.on(model.panel.y).y)[None]
    before = slow.ssr(data, [12], "entity", X)
    dates = [date for date in range(4, 21) if abs(date - 12) >= 4]
    gain = before - min(slow.ssr(data, sorted([12, date]), "entity", X) for date in dates)
    found = statistics.from_scores(scores, 500.0, null, None).item()
    assert found == pytest.approx(gain / 2 / ((500 - gain) / (192 - 8 - 6)))


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
def test_breaking_effects_absorb_a_regressors_mean_of_a_million():
    data = pb.simulate.regression_panel(8, 24, breaks={0.5: 1.0}, missing=0.1, rng=0)
    plain, shifted = (
        model_of(data.assign(x1=data["x1"] + mean), effects="regime").fit(1, bootstrap=None)
        for mean in (0, 1e6)
    )
    assert_allclose(shifted.params, plain.params, rtol=1e-7)


@pytest.mark.parametrize(
    ("periods", "trim", "note"),
    [
        (5, 0.15, "5 periods leave room for at most 4 breaks."),
        (10, 0.4, "trim=0.4 leaves room for at most 1 break."),
    ],
)
def test_a_short_panel_names_what_limits_its_breaks(periods, trim, note):
    data = pb.simulate.regression_panel(30, periods, rng=0)
    assert note in model_of(data).fit(trim=trim, bootstrap=None).notes

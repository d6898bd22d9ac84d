"""The quicker paths for ragged and long panels give what the plain ones do."""

import sys

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS, build
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.algebra import clusters, dummies, packed, spells
from panelbreaks.core.algebra.dummies import PeriodDummies
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.inference import exogeneity, nullmodel, resampling
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.resampling import Sieve
from panelbreaks.core.regression import drift
from panelbreaks.core.reuse import reused, reusing
from panelbreaks.dating import search
from panelbreaks.diagnosis import candidate
from panelbreaks.slopes import panelsieve
from panelbreaks.smooth.windows import KERNELS, Windows


def in_spells(n=90, periods=60, **design):
    """A panel in which each entity is seen for 16 to 27 periods in a row, but for a few holes."""
    data, rng = pb.simulate.regression_panel(n, periods, rng=0, **design), np.random.default_rng(1)
    length = rng.integers(16, 28, n)
    entry = np.r_[0, periods - length[1], rng.integers(periods - length[2:] + 1)]
    age = data["time"] - 1 - entry[data["entity"] - 1]
    data = data[(age >= 0) & (age < length[data["entity"] - 1]) & (rng.random(len(data)) > 0.02)]
    return data.eval("w = 1 + (entity + time) % 3\ng = entity % 2")


def in_small_blocks(monkeypatch):
    """Make every step that works on blocks of like spells take eight entities at a time."""
    whole = spells.spell_blocks
    for module in list(sys.modules.values()):
        if getattr(module, "__dict__", {}).get("spell_blocks") is whole:
            monkeypatch.setattr(module, "spell_blocks", lambda mask, *_: whole(mask, 0, 8))


def test_blocks_of_like_spells_hold_every_cell_once_and_skip_most_empty_ones():
    rng, time = np.random.default_rng(0), np.arange(200)
    entry = rng.integers(180, size=(3000, 1))
    mask = (time >= entry) & (time < entry + rng.integers(1, 40, (3000, 1)))
    blocks, covered = spells.spell_blocks(mask, 0, 30), np.zeros(mask.shape, int)
    for block in blocks:
        covered[block] += 1
    assert (covered[mask] == 1).all()
    assert covered.sum() < 2.5 * mask.sum()
    assert (spells.in_order(blocks, [entry[rows] for rows, _ in blocks], 0) == entry).all()


TWO_WAY = {"effects": "twoway", "entity_trends": 1, "weights": "w"}


@pytest.mark.parametrize(
    ("model", "formula", "options", "settings"),
    [
        (pb.PanelBreakTest, "y ~ x1 + x2", {"absorb": "g^time"}, {}),
        (pb.MultipleBreaks, "y ~ x1 + x2", TWO_WAY, {}),
        (pb.SmoothChangeTest, "y ~ x1 + x2", TWO_WAY, {"bandwidth": 0.15}),
        (pb.SmoothChangeTest, "y ~ x1", {}, {"bandwidth": 0.2, "kernel": "quartic"}),
        (pb.EntityBreaks, "y ~ x1", {"weights": "w"}, {}),
        (pb.CIPSTest, "y", {"trend": "ct"}, {}),
        *((pb.UnitRootTest, "y", {}, {"method": each}) for each in ("ips", "llc")),
        *(
            (pb.CointegrationTest, "y ~ x1", {}, {"method": each})
            for each in ("westerlund", "pedroni", "kao", "variance-ratio")
        ),
    ],
)
def test_draws_are_the_same_on_each_blocks_own_periods(
    model, formula, options, settings, monkeypatch
):
    def fitted():
        return build(model, in_spells(ar=0.4), formula, **options).fit(reps=29, rng=0, **settings)

    with monkeypatch.context() as on_the_grid:
        on_the_grid.setattr(spells, "_MOST_COVERED", 0.0)
        on_the_grid.setattr(nullmodel, "_BAND_COST", 10**9)
        expected = fitted()
    in_small_blocks(monkeypatch)
    found = fitted()
    assert_allclose(found.statistic, expected.statistic, rtol=1e-8)
    assert_allclose(found.bootstrap_distribution, expected.bootstrap_distribution, 1e-6, 1e-7)


@pytest.mark.parametrize("kinds", ["e", "p", "c", "ep", "ee", "pp", "ec", "Ep", "EP"])
def test_clusters_of_whole_entities_or_periods_give_the_sums_by_cell(kinds):
    rng = np.random.default_rng(0)
    scores, shapes = rng.normal(size=(2, 9, 7)), {"e": (9, 1), "p": (1, 7), "c": (9, 7)}
    alone = {"E": np.arange(9)[:, None], "P": np.arange(7)[None]}
    ways = [alone[kind] if kind in alone else rng.integers(3, size=shapes[kind]) for kind in kinds]
    keys = [np.broadcast_to(codes, (9, 7)).ravel() for codes in ways]
    sums = pd.DataFrame(scores.reshape(2, -1).T).groupby(keys).sum().to_numpy()
    assert_allclose(clusters.clustered(scores, *ways), sums.T @ sums)


@pytest.mark.parametrize("narrow", [0, 3, 100])
def test_conjugate_gradients_remove_what_dense_dummies_do(narrow, monkeypatch):
    monkeypatch.setattr(dummies, "_MOST_LEVELS_FACTORED", 2)
    monkeypatch.setattr(dummies, "_NARROW", narrow)
    rng = np.random.default_rng(0)
    mask, firm = rng.random((30, 6)) > 0.2, rng.integers(8, size=(30, 6))
    y = rng.normal(size=mask.shape) * mask
    design = np.c_[np.eye(30)[mask.nonzero()[0]], np.eye(8)[firm[mask]]]
    expected = y[mask] - design @ np.linalg.lstsq(design, y[mask], rcond=None)[0]
    assert_allclose(Effects(mask, factors=[firm]).remove(y)[mask], expected, atol=1e-7)


@pytest.mark.parametrize("missing", [0.0, 0.3])
@pytest.mark.parametrize("trend", [False, True])
def test_long_blocks_of_one_factor_remove_what_dense_dummies_do(missing, trend):
    rng, time = np.random.default_rng(0), np.arange(70)
    mask, region = rng.random((9, 70)) >= missing, np.array([0, 0, 0, 0, 1, 1, 1, 1, 2])
    mask[-1] = True  # alone in its region, so that nothing of it is left
    scale = rng.lognormal(size=mask.shape if missing else (9, 1)) * mask
    levels, y = region[:, None] * 70 + time, rng.normal(size=mask.shape) * mask
    effects = Effects(mask, columns=[time / 70][:trend], scale=scale, factors=[levels])
    assert isinstance(effects.dummies._system, dummies._OneFactor)
    own, period = np.eye(9)[mask.nonzero()[0]], mask.nonzero()[1][:, None] / 70
    design = np.c_[own, own * period * trend, np.eye(210)[levels[mask]]] * scale[mask][:, None]
    slopes, _, rank, _ = np.linalg.lstsq(design, y[mask], rcond=1e-10)
    assert_allclose(effects.remove(y)[mask], y[mask] - design @ slopes, atol=1e-8)
    assert effects.rank == rank


def test_a_long_panels_factors_are_the_same_by_iteration(monkeypatch):
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(60, 40))
    data = pb.simulate.regression_panel(60, 40, rng=0).assign(y=steps.cumsum(axis=1).ravel())
    model = build(pb.FixedTUnitRoot, data, "y")
    expected = model.fit(bootstrap=None)
    monkeypatch.setattr("panelbreaks.unitroot.factors._MOST_PERIODS_FACTORED", 10)
    assert expected.n_factors == 2
    assert model.fit(bootstrap=None).statistic == pytest.approx(expected.statistic, rel=1e-7)


@pytest.mark.parametrize(("feedback", "seed"), [(0.0, 0), (0.0, 1), (0.0, 2), (0.1, 3)])
def test_the_likeliest_of_many_leads_say_what_all_of_them_do(feedback, seed, monkeypatch):
    data = pb.simulate.regression_panel(400, 10, k=17, rng=seed)
    errors = data["y"] - data.filter(like="x").sum(axis=1)
    data["x9"] += feedback * errors.groupby(data["entity"]).shift(fill_value=0.0)
    data["y"] = errors + data.filter(like="x").sum(axis=1)
    formula = "y ~ " + " + ".join(data.filter(like="x"))
    regression = build(pb.PanelRegression, data, formula).regression()
    quick = exogeneity.feedback_pvalue(regression)
    monkeypatch.setattr(exogeneity, "_MANY_LEADS", 100)
    assert quick < 1e-4 or not feedback
    # The default errors allow for the number of coefficients, so the two differ a little.
    assert quick == pytest.approx(exogeneity.feedback_pvalue(regression), rel=0.15, abs=0.005)


def test_an_object_is_reused_only_within_its_job_for_its_sources_and_while_it_is_held():
    source, calls = np.zeros(3), []

    def derived(of=source, key="a"):
        return reused(lambda: calls.append(key) or of + 1, [of], key)

    with reusing():
        held = derived()
        assert derived() is held
        assert derived(key="b") is not held
        assert derived(source.copy()) is not held
        del held
        held = derived()
    assert derived() is not held
    assert calls == ["a", "b", "a", "a", "a"]


@pytest.mark.parametrize("trends", [0.0, 0.1])
def test_a_very_large_panel_gets_the_same_diagnosis_without_the_checks_data(trends, monkeypatch):
    data = in_spells(60, 40)
    drift = trends * (data["entity"] % 7 - 3) * data["time"]
    data = data.assign(x1=data["x1"] + drift, y=data["y"] + 3 * drift)
    options = {"effects": "twoway", "weights": "w", "focus": "x1", "reps": 19, "rng": 0}
    expected = pb.diagnose("y ~ x1 + x2", data, **KEYS, **options)
    monkeypatch.setattr(candidate, "_MOST_VALUES_KEPT", 0)
    found = pb.diagnose("y ~ x1 + x2", data, **KEYS, **options)
    assert bool(found.matters) == bool(trends)
    assert str(found.summary()) == str(expected.summary())
    assert_allclose(found.refit().resid, expected.refit().resid)
    data = data.assign(last_period_before_exit=0.0)
    for name, fit in expected.fits.items():
        assert_allclose(found.fits[name].predict(data), fit.predict(data), atol=1e-8)
    with pytest.raises(pb.PanelError, match="remove_data"):
        found.fits["attrition"].model.fit()


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("shared", ["none", "time", "crossed"])
@pytest.mark.parametrize("own", [0, 1, 2])
def test_the_band_gives_the_whole_table(order, shared, own):
    rng, (n, periods) = np.random.default_rng(0), (14, 60)
    time = np.arange(periods)
    start, stop = rng.integers(0, 20, (n, 1)), rng.integers(25, 61, (n, 1))
    mask = (time >= start) & (time < stop) & (rng.random((n, periods)) > 0.1)
    scale = rng.uniform(0.5, 2, (n, periods)) * mask
    factors = [np.arange(n)[:, None] % 2 * periods + time] if shared == "crossed" else []
    columns = [time / periods] if own == 2 else []
    effects = Effects(
        mask, entity=own > 0, time=shared == "time", columns=columns, scale=scale, factors=factors
    )
    function = PeriodScores(rng.normal(size=(2, n, periods)) * mask, effects)
    partial = rng.uniform(-0.2, 0.3, (n, order)) / (1 + np.arange(order)) ** 3
    sieve = Sieve(rng.normal(size=mask.shape) * mask, mask, partial, rng.uniform(1, 2, mask.shape))
    periods_alone = PeriodDummies(scale, np.zeros((n, 0, periods)))

    memory = sieve.memory(periods)
    assert memory < periods
    found = nullmodel._by_band(function, sieve, memory, periods_alone, Engine(1, 0, 1, False))
    errors = sieve.colour(np.eye(periods))
    assert_allclose(found[0], function.local(slice(None), errors), atol=1e-7)
    assert_allclose(found[1], periods_alone.sums(errors), atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"effects": "twoway", "entity_trends": 1, "weights": "w"}])
@pytest.mark.parametrize("bandwidth", [None, "cv"])
def test_smooth_draws_are_the_same_from_the_band(options, bandwidth, monkeypatch):
    data = pb.simulate.regression_panel(16, 30, ar=0.4, factor=1.0, missing=0.1, rng=0)
    data = data[data["time"] > data["entity"] % 4 * 4].eval("w = 1 + (entity + time) % 3")
    model, draws = build(pb.SmoothChangeTest, data, **options), []
    for cost, tabulated in [(10**9, 0), (1, 10**9)]:
        monkeypatch.setattr(nullmodel, "_BAND_COST", cost)
        monkeypatch.setattr(drift, "_MOST_TABULATED", tabulated)
        draws.append(model.fit(bandwidth=bandwidth, reps=19, rng=0).bootstrap_distribution)
    assert_allclose(*draws, rtol=1e-7)


@pytest.mark.parametrize("absorb", ["g^time", "h^time"], ids=["within clusters", "across them"])
def test_smooth_draws_by_cluster_are_the_same_without_a_table(absorb, monkeypatch):
    # On a full grid the shared effects leave these draws alone, so the panel has holes.
    data = pb.simulate.regression_panel(64, 16, missing=0.15, rng=0)
    data = data.eval("g = entity % 16\nh = entity % 3")
    model = build(pb.SmoothChangeTest, data, absorb=absorb, cluster="g")
    tabulated = model.fit(bootstrap="entity", reps=19, rng=0).bootstrap_distribution

    def on_whole_panels(self, function, engine):
        return self.each(lambda errors: nullmodel.evaluate(function, errors))

    monkeypatch.setattr(nullmodel.NullModel, "linear", on_whole_panels)
    expected = model.fit(bootstrap="entity", reps=19, rng=0).bootstrap_distribution
    assert_allclose(tabulated, expected, rtol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"effects": "twoway", "fixed": ["x2"], "weights": "w"}, {"absorb": "g^time"}]
)
@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_delta_draws_are_the_same_by_observation(options, persistent, missing, monkeypatch):
    data = pb.simulate.regression_panel(40, 30, missing=missing, rng=0)
    if persistent:
        data["y"] += pb.simulate.regression_panel(40, 30, k=1, ar=0.5, ma=0.6, rng=1).eval(
            "3 * (y - x1)"
        )
    data = data[data["time"] > data["entity"] % 4 * 3 * bool(missing)]
    data = data.eval("w = 1 + (entity + time) % 3\ng = entity % 2")
    model, draws = build(pb.SlopeHeterogeneity, data, **options), []
    monkeypatch.setattr(packed, "_OBSERVATIONS_AT_ONCE", 200)
    for is_worth in (False, True):
        monkeypatch.setattr(panelsieve, "is_worth_packing", lambda deltas, answer=is_worth: answer)
        res = model.fit(reps=19, rng=0)
        assert res.bootstrap_info.swaps_residuals
        draws.append(res.bootstrap_distribution)
    assert_allclose(*draws, atol=1e-8)


@pytest.mark.parametrize("order", [1, 3])
def test_a_long_series_is_filtered_as_it_is_stepped_through(order, monkeypatch):
    rng = np.random.default_rng(0)
    mask = (np.arange(40) >= rng.integers(0, 5, (4, 1))) & (rng.random((4, 40)) > 0.1)
    sieve = Sieve(rng.normal(size=mask.shape) * mask, mask, rng.uniform(-0.5, 0.5, (4, order)))
    stepped = sieve.colour(weights := rng.normal(size=(3, 40)))
    monkeypatch.setattr(resampling, "_LONG", 10)
    assert_allclose(sieve.colour(weights), stepped, atol=1e-12)


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_a_long_panels_shift_columns_have_their_dense_products(missing):
    rng = np.random.default_rng(0)
    mask = rng.random((4, 30)) >= missing
    x, starts = rng.normal(size=(2, 4, 30)) * mask, np.r_[0, 5:26]
    effects = Effects(mask, time=True)
    spans = np.searchsorted(starts, np.arange(30), side="right") - 1
    split = np.array([effects.remove(c * (spans == r)).ravel() for r in range(22) for c in x])
    assert_allclose(effects.block_gram(x, starts).reshape(44, 44), split @ split.T, atol=1e-9)


def test_a_coarse_programme_leads_to_the_same_dates(monkeypatch):
    breaks = {0.3: 0.2, 0.55: -0.2, 0.8: 0.2}
    data = pb.simulate.regression_panel(6, 300, breaks=breaks, rng=0)
    model = build(pb.MultipleBreaks, data, effects="twoway")
    exact = model.fit(3, max_breaks=3, bootstrap=None)
    monkeypatch.setattr(search, "_MOST_PERIODS_PROGRAMMED", 100)
    assert model.fit(3, max_breaks=3, bootstrap=None).break_dates == exact.break_dates


@pytest.mark.parametrize("series", [3, 300])
def test_running_means_are_the_kernels(series):
    positions = np.r_[0:90, 100:200]
    windows = Windows(Effects(np.ones((2, 190), dtype=bool)), positions, 0.2, KERNELS["uniform"])
    values = np.random.default_rng(0).normal(size=(1, 190, series, 1))
    assert_allclose(
        windows.means(values)[0, ..., 0], windows.weights @ values[0, ..., 0], atol=1e-12
    )

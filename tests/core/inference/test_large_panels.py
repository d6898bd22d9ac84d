"""The quicker paths for ragged and long panels give what the plain ones do."""

import numpy as np
import pytest
from helpers import build
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.algebra.dummies import PeriodDummies
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.inference import nullmodel, resampling
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.resampling import Sieve
from panelbreaks.core.regression import drift
from panelbreaks.dating import search
from panelbreaks.slopes import panelsieve
from panelbreaks.smooth.windows import KERNELS, Windows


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
    dummies = PeriodDummies(scale, np.zeros((n, 0, periods)))

    memory = sieve.memory(periods)
    assert memory < periods
    found = nullmodel._by_band(function, sieve, memory, dummies, Engine(1, 0, 1, False))
    errors = sieve.colour(np.eye(periods))
    assert_allclose(found[0], function.local(slice(None), errors), atol=1e-7)
    assert_allclose(found[1], dummies.sums(errors), atol=1e-7)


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


@pytest.mark.parametrize(
    "options", [{}, {"effects": "twoway", "fixed": ["x2"], "weights": "w"}, {"absorb": "g^time"}]
)
@pytest.mark.parametrize("persistent", [False, True])
def test_delta_draws_are_the_same_by_observation(options, persistent, monkeypatch):
    data = pb.simulate.regression_panel(40, 30, missing=0.1, rng=0)
    if persistent:
        data["y"] += pb.simulate.regression_panel(40, 30, k=1, ar=0.5, ma=0.6, rng=1).eval(
            "3 * (y - x1)"
        )
    data = data[data["time"] > data["entity"] % 4 * 3]
    data = data.eval("w = 1 + (entity + time) % 3\ng = entity % 2")
    model, draws = build(pb.SlopeHeterogeneity, data, **options), []
    for packed in (False, True):
        monkeypatch.setattr(panelsieve, "is_worth_packing", lambda deltas, packed=packed: packed)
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

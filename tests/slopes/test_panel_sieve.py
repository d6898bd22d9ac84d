import numpy as np
import pytest
from helpers import KEYS, PWT, assert_same, wide
from numpy.testing import assert_allclose
from slow import slopes as slow

import panelbreaks as pb
from panelbreaks.slopes import panelsieve
from panelbreaks.slopes.design import estimate
from panelbreaks.slopes.swapping import Swaps, cluster_ties, transfer

panel = pb.simulate.regression_panel


def model_of(data, formula="y ~ x1 + x2", **options):
    return pb.SlopeHeterogeneity.from_formula(formula, data, **KEYS, **options)


def scores(make, draws, formula="y ~ x1", **options):
    """Where delta falls in its bootstrap distribution; standard normal if that is right."""
    found = []
    for seed in range(draws):
        res = model_of(make(seed), formula, **options).fit(reps=39, rng=seed)
        drawn = res.bootstrap_distribution
        found.append((res.statistic - drawn.mean()) / drawn.std())
    return np.array(found)


def sieve_of(model):
    fit = estimate(model.panel, model._design, None, False)
    return panelsieve.PanelSieve(fit, model._lags(fit, None))


@pytest.mark.parametrize("options", [{}, {"partial": ["x2"]}, {"effects": "twoway"}])
def test_each_fast_draw_equals_a_refit(any_data, options):
    model = model_of(any_data, **options)
    sieve, data = sieve_of(model), any_data.sort_values(["entity", "time"])
    mask = model.panel.mask
    errors = Swaps(sieve.errors.whole, mask)(np.random.default_rng(0), 3)
    stars = [data.assign(y=data["x1"] + errors[..., b][mask]) for b in range(3)]
    refits = [model_of(star, **options).fit(bootstrap=None).statistic for star in stars]
    assert_allclose(sieve.deltas(errors), refits, rtol=1e-8)
    if not options:
        assert_allclose(refits, [slow.delta(star, ["x1", "x2"])[0] for star in stars])


def test_each_dynamic_draw_equals_a_refit_on_a_regenerated_outcome():
    data = panel(30, 20, k=1, lag=0.6, factor=1.0, rng=1)
    data = data.assign(lag=data.groupby("entity")["y"].shift()).dropna()
    sieve = sieve_of(model_of(data, "y ~ lag + x1"))
    y, lag, x = (wide(data, name) for name in ("y", "lag", "x1"))
    (phi, beta), errors = sieve.model.params, sieve.errors.scheme()(np.random.default_rng(0), 2)
    level = (y - phi * lag - beta * x).mean(axis=1)
    expected = []
    for drawn in errors.transpose(2, 0, 1):
        star = np.c_[lag[:, 0], np.zeros_like(y)]
        for t in range(y.shape[1]):
            star[:, t + 1] = level + phi * star[:, t] + beta * x[:, t] + drawn[:, t]
        frame = data.assign(y=star[:, 1:].ravel(), lag=star[:, :-1].ravel())
        expected.append(slow.delta(frame, ["lag", "x1"])[0])
    assert_allclose(sieve.deltas(errors), expected, rtol=1e-6)


def test_a_swap_moves_whole_paths_and_keeps_spans():
    rng = np.random.default_rng(0)
    mask = np.arange(10) >= np.repeat([0, 4], 25)[:, None]
    resid = rng.standard_normal(mask.shape) * rng.lognormal(size=(50, 1)) * mask
    swapped = Swaps(resid, mask)(rng, 1)[..., 0]
    match = (swapped[:, None] == resid).all(axis=2)
    assert (match.sum(axis=0) == 1).all()
    assert (mask[match.argmax(axis=1)] == mask).all()
    assert np.trace(match) < 10


def test_a_donors_empty_cells_are_filled_from_its_own_path():
    mask = np.array([[1, 1, 1, 1, 1, 1, 1], [0, 0, 1, 1, 0, 1, 0]], dtype=bool)
    swapped = Swaps(np.arange(1.0, 15).reshape(2, 7) * mask, mask)(np.random.default_rng(0), 20)
    assert {tuple(path) for path in swapped[0].T} == {(*range(1, 8),), (11, 10, 10, 11, 11, 13, 13)}
    assert not swapped[~mask].any()


def test_likeness_is_one_for_a_common_regressor_even_with_holes():
    rng = np.random.default_rng(0)
    mask = rng.random((200, 40)) > 0.2
    swaps = Swaps(rng.standard_normal(mask.shape) * mask, mask)
    for x, expected in ((rng.standard_normal(40), 1), (rng.standard_normal(mask.shape), 0.05)):
        unit = x * mask / np.linalg.norm(x * mask, axis=1, keepdims=True)
        assert swaps.likeness(unit[:, None]) == pytest.approx(expected, abs=0.04)


def test_transfer_adds_what_a_swap_loses():
    assert transfer(10, 3, np.array([3.0, 7.0]), np.array([0.0, 2.0])) == (14, 6)


@pytest.mark.parametrize("regressor", ["ar", "walk", "scale"])
def test_placebos_on_a_trending_outcome_are_centred(solow, regressor):
    data = solow[solow["year"] > 1985]
    found = scores(
        lambda seed: pb.simulate.placebo_panel(
            "log_ck", data, **PWT, regressor=regressor, rng=seed
        ),
        15,
    )
    assert -1.2 < found.mean() < 0.7


def test_irregular_waves_are_centred():
    def waves(seed):
        data = panel(60, 60, k=1, ar=0.8, rng=seed)
        return data[data["time"].mod(5).isin([0, 2])]

    assert abs(scores(waves, 20).mean()) < 0.6


def test_a_lagged_outcome_with_too_few_lags_of_the_averages_is_centred():
    def dynamic(seed):
        return panel(100, 40, k=1, lag=0.8, factor=0.7, rng=seed)

    assert abs(scores(dynamic, 15, "y ~ L(y) + x1", csa=True).mean()) < 0.7


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize("fit", [{}, {"whiten": True}, {"cov_type": "HAC"}])
def test_different_slopes_are_found_even_on_a_common_regressor(common, fit):
    data = panel(40, 30, k=1, ar=0.3, rng=2)
    rng = np.random.default_rng(3)
    x = rng.standard_normal(31)[data["time"]] if common else data["x1"]
    data = data.assign(x1=x, y=data["y"] - data["x1"] + rng.normal(1, 0.4, 41)[data["entity"]] * x)
    res = model_of(data, "y ~ x1").fit(reps=99, rng=0, **fit)
    assert res.pvalue <= 0.05
    assert ("swapped" in res.summary().as_text()) != common


def test_persistent_errors_on_a_common_trend_get_a_caution_whose_remedy_runs():
    data = panel(30, 40, k=1, ar=0.97, rng=0)
    model = model_of(data.assign(x1=data["time"] + 0.01 * data["x1"]), "y ~ x1")
    assert any(n.startswith("Caution: The errors are") for n in model.fit(reps=9).notes)
    assert not any("The errors are" in note for note in model.fit(reps=9, whiten=True).notes)


@pytest.mark.parametrize("cov_type", [None, "HAC"])
def test_the_shortcuts_for_costly_draws_keep_the_distribution(monkeypatch, cov_type):
    model = model_of(panel(60, 15, k=1, ar=0.6, rng=0), "y ~ x1")
    whole = model.fit(cov_type, reps=999, rng=0).bootstrap_distribution
    monkeypatch.setattr(panelsieve, "_MOST_ENTITIES", 30)
    monkeypatch.setattr(panelsieve, "_CHEAP_CELLS", 0)
    short = model.fit(cov_type, reps=999, rng=0).bootstrap_distribution
    assert short.mean() == pytest.approx(whole.mean(), abs=0.5 * whole.std())
    assert short.std() == pytest.approx(whole.std(), rel=0.3)


def test_a_large_panel_ignores_labels_and_row_order():
    data = panel(520, 8, missing=0.02, rng=0)
    renamed = data.assign(entity=-data["entity"]).sample(frac=1, random_state=0)
    assert_same(*(model_of(frame).fit(reps=19, rng=0) for frame in (data, renamed)))


@pytest.mark.parametrize(("before", "stretch"), [(6.0, 3.0), (0.5, 0.5)])
def test_transfer_stretches_by_the_ratio_of_spreads_or_by_its_root(before, stretch):
    unit = np.array([-1.0, 1.0])
    assert transfer(1.0, 5.0, 3 + before * unit, 1 + 2 * unit) == pytest.approx((3.0, 5 * stretch))


def test_swaps_stay_among_entities_with_near_spans_in_groups_of_twenty():
    entry = np.repeat([0, 1, 2, 6, 7], [15, 10, 20, 20, 5])
    mask = np.arange(12) >= entry[:, None]
    groups = Swaps(np.random.default_rng(0).standard_normal(mask.shape) * mask, mask).groups
    assert [sorted(set(entry[group])) for group in groups] == [[0, 1], [2], [6, 7]]


def test_the_swapped_paths_are_residuals_at_the_whitened_slopes():
    data = panel(20, 25, k=1, ar=0.8, rng=0)
    sieve = sieve_of(model_of(data, "y ~ x1"))
    assert sieve.model.path is None
    x, y = (wide(data, name) for name in ("x1", "y"))
    a, b = (v[:, 1:] - sieve.persistence * v[:, :-1] for v in (x, y))
    a = a - a.mean(axis=1, keepdims=True)
    resid = y - x * np.vdot(a, b) / np.vdot(a, a)
    assert_allclose(sieve.paths, resid - resid.mean(axis=1, keepdims=True))


def test_copies_within_clusters_multiply_the_variance_by_their_number():
    rng = np.random.default_rng(0)
    x, paths = rng.standard_normal((2, 30, 4000)).repeat(4, axis=1)
    basis = (x / np.linalg.norm(x, axis=1, keepdims=True))[:, None]
    # A swap leaves a copy in its cluster with a chance of 3 in 119.
    expected = np.sqrt(4 / (1 + 3 * 3 / 119))
    assert cluster_ties(basis, paths, np.arange(120) // 4) == pytest.approx(expected, rel=0.01)

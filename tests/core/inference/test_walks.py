"""The null model of the long-run tests."""

import joblib
import numpy as np
import pytest
from helpers import KEYS, first_stream, wide
from scipy import stats
from slow import longrun as slow

import panelbreaks as pb
from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.cointegration.statistic import ErrorCorrection
from panelbreaks.core.algebra.correction import Levels, Orders
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.resampling import signs
from panelbreaks.core.inference.walks import Walks, responses, spread_steps, walk_nulls

AUTO = Orders(1, range(3), automatic=True)


def sieve_model(levels):
    return walk_nulls(levels, AUTO)[1]


def null_model_of(data, outcome="y"):
    y, x = wide(data, outcome), wide(data, "x1")[None]
    return sieve_model(Levels(np.nan_to_num(y), np.nan_to_num(x), ~np.isnan(y)))


def test_a_change_across_a_gap_is_spread_over_it():
    mask = np.array([[0, 1, 1, 0, 0, 1, 0]], dtype=bool)
    steps = spread_steps(np.array([[0.0, 1, 3, 0, 0, 12, 0]]), mask)
    assert steps.tolist() == [[0, 0, 2, 3, 3, 3, 0]]


def test_signs_of_one_give_back_the_data():
    null_model = null_model_of(slow.walks(8, 40, 0, ar=0.6, drift=0.5, holes=0.1, late=True))
    null_model.boost[:] = 1.0
    (drawn,) = null_model.block(slice(None)).outcomes(np.ones((1, 40)))
    np.testing.assert_allclose(
        drawn[..., 0] * null_model.levels.mask, null_model.levels.y, atol=1e-10
    )


@pytest.mark.parametrize("reps", [2, 150], ids=["by recursion", "by table"])
@pytest.mark.parametrize("shape", [{}, {"holes": 0.04, "late": True}], ids=["balanced", "holes"])
def test_each_fast_draw_equals_the_literal_one(reps, shape):
    data = slow.walks(5, 50, 1, ar=0.6, **shape)
    null_model, x = null_model_of(data), wide(data, "x1")[None]
    assert null_model.partial.any()
    draws = null_model.replicate(ErrorCorrection(AUTO, (1, 0), 2, 5), Engine(reps, 3, 1, False))
    weights = signs(first_stream(3), reps, 50)
    for j in (0, reps - 1):
        y = slow.outcome(null_model, weights[j])
        literal = slow.westerlund(y, x, "c", range(3), [0], 2, automatic=True, pooled=(1, 0))
        np.testing.assert_allclose(draws[:, j], literal, rtol=1e-7)


def test_the_draws_of_cips_are_the_literal_ones_less_the_allowance():
    data = slow.walks(6, 40, 1, ar=0.6)
    res = pb.CIPSTest.from_formula("u", data, **KEYS).fit(max_lags=2, reps=2, rng=3)
    y = wide(data, "u") - wide(data, "u").mean(axis=1, keepdims=True)
    mean = slow.mean_level(y)
    null_model = walk_nulls(Levels(y, mean[None, None], np.ones(y.shape, dtype=bool)), AUTO)[0]
    outcomes = [slow.outcome(null_model, each) for each in signs(first_stream(3), 2, 40)]
    literal = np.array([slow.cadf(each, mean, "c", range(3))[0].mean() for each in outcomes])
    assert 0 < null_model.allowance < 0.1
    np.testing.assert_allclose(res.bootstrap_distribution, literal - null_model.allowance)


def test_a_large_panel_gets_the_quantiles_of_the_full_bootstrap(monkeypatch):
    null_model, statistic = null_model_of(slow.walks(300, 16, 0)), MeanRatio(AUTO, False)
    assert null_model.full_draws(999) < 100
    (quick,) = null_model.replicate(statistic, Engine(999, 0, 1, False))
    monkeypatch.setattr(Walks, "full_draws", lambda self, reps: reps)
    (full,) = null_model.replicate(statistic, Engine(999, 0, 1, False))
    gaps = np.quantile(quick, [0.05, 0.5, 0.95]) - np.quantile(full, [0.05, 0.5, 0.95])
    assert np.abs(gaps).max() < 0.5 * full.std()  # 83 full draws leave an error of 0.17


def test_a_drift_is_kept_only_if_the_data_have_one():
    still, drifting = (null_model_of(slow.walks(50, 40, 0, drift=d), "u") for d in (0.0, 0.5))
    assert np.abs(still.systematic.mean(axis=1)).max() < 0.05  # raw drifts have an s.d. of 0.16
    assert drifting.systematic[:, 1:].mean() == pytest.approx(0.5, abs=0.06)


def test_the_null_model_follows_a_falling_variance():
    """The variance of the first periods moves the mean t ratio from -1.8 to about -2.4."""
    data = slow.walks(200, 45, 0)
    steps = data.groupby("entity")["u"].diff().fillna(0) * np.where(data["time"] < 15, 2.5, 1)
    data["u"] = steps.groupby(data["entity"]).cumsum()
    res = pb.CIPSTest.from_formula("u", data, **KEYS).fit(reps=99, rng=0)
    assert res.pvalue_asymptotic < 0.01
    assert res.bootstrap_distribution.mean() == pytest.approx(res.statistic, abs=0.2)


@pytest.mark.parametrize("model", [pb.CIPSTest, pb.CointegrationTest])
def test_labels_and_workers_do_not_change_the_reduced_draws(model):
    data = slow.walks(130, 26, 0, ar=0.4, holes=0.02)
    formula, labels = "y" if model is pb.CIPSTest else "y ~ x1", (data["entity"] * 7) % 130
    first = model.from_formula(formula, data, **KEYS).fit(rng=0)
    with joblib.parallel_backend("threading"):
        second = model.from_formula(formula, data.assign(entity=labels), **KEYS).fit(
            rng=0, n_jobs=2
        )
    assert "replications on every entity" in " ".join(first.summary().as_text().split())
    np.testing.assert_allclose(second.bootstrap_distribution, first.bootstrap_distribution)
    assert second.pvalue_asymptotic == pytest.approx(first.pvalue_asymptotic)


def test_estimates_keep_the_share_of_their_mean_and_spread_that_is_not_noise():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((400, 2, 60))
    estimates = rng.standard_normal((400, 2)) * [2, 0.9] + [0.5, 0.0]
    kept, _ = responses.shrink(estimates, noise)
    assert kept[:, 0].var(ddof=1) == pytest.approx(estimates[:, 0].var(ddof=1) - 1, abs=0.03)
    assert kept[:, 0].mean() ** 2 == pytest.approx(estimates[:, 0].mean() ** 2 - 1 / 400, abs=1e-3)
    assert not kept[:, 1].any()


def test_the_kept_responses_and_drifts_are_the_true_ones():
    rng = np.random.default_rng(0)
    moves, errors = rng.standard_normal((2, 60, 81))
    moves += 0.3
    true = np.linspace(-2, 2, 60)[:, None] * moves + np.linspace(3, -1, 60)[:, None]
    mask = rng.random((60, 81)) > 0.1
    y, x = (each.cumsum(axis=1) * mask for each in (true + errors / 3, moves))
    null_model = sieve_model(Levels(y, x[None], mask))
    expected = spread_steps(true.cumsum(axis=1) * mask, mask)
    assert np.std(null_model.systematic - expected) < 0.1
    assert null_model.errors[null_model.span & ~mask].std() == pytest.approx(1 / 3, rel=0.1)


@pytest.mark.parametrize("by_entity", [False, True])
def test_the_boost_and_the_allowance_come_from_the_leverage_of_what_was_fitted(by_entity):
    null_model = null_model_of(slow.walks(6, 30, 0))
    null_model.partial = np.linspace(0.1, 0.1 + 0.4 * by_entity, 6)[:, None]
    rng, fitted = np.random.default_rng(0), np.array([0.9, 0.4, 0.7])
    resid, basis = rng.standard_normal((6, 30)), np.linalg.qr(rng.standard_normal((6, 30, 3)))[0]
    leverages, taken = [], []
    for own, columns in zip(resid, basis, strict=True):
        shares = own**2 / (own @ own)
        of_lag = np.r_[0, shares[:-1]] * by_entity
        leverages.append(np.diag(columns * fitted @ columns.T) + of_lag)
        taken.append(shares @ (columns[:, 1:] ** 2 @ [1, 0.7] + of_lag))
    boost, allowance = null_model._overfit(resid, basis.swapaxes(1, 2), fitted)
    np.testing.assert_allclose(boost**-2, 1 - np.array(leverages))
    assert allowance == pytest.approx(0.7 * np.mean(taken))


def test_reduced_draws_have_the_predictive_spread_of_the_full_ones():
    null_model, statistic = null_model_of(slow.walks(300, 16, 0)), MeanRatio(AUTO, False)
    count = null_model.full_draws(999)
    assert count == 999 * 25 // 300
    (quick,) = null_model.replicate(statistic, Engine(999, 0, 1, False))
    (full,) = null_model.replicate(statistic, Engine(count, 0, 1, False))
    law = stats.t(count - 1, full.mean(), full.std(ddof=1) * np.sqrt(1 + 1 / count))
    assert (quick.mean(), quick.std()) == pytest.approx((law.mean(), law.std()))

"""The null model that allows for a slow cycle and outliers."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS, PWT
from scipy import signal
from slow import longrun as slow

import panelbreaks as pb
from panelbreaks.cips.statistic import MeanRatio
from panelbreaks.core.algebra.correction import Levels, Orders
from panelbreaks.core.inference.autoregression import autocorrelations
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.walks import cycle, spread_steps, walk_nulls
from panelbreaks.core.inference.walks.responses import Responses
from panelbreaks.core.inference.walks.steps import find_outliers
from panelbreaks.core.records.notes import find_note

AUTO = Orders(1, range(3), automatic=True)


def series(seed, n, periods, ar=(), size=1.0, walk=1.0):
    """A walk plus ``size`` times an autoregression, and an unrelated walk."""
    shocks = np.random.default_rng(seed).standard_normal((3, n, periods + 50))
    stationary = signal.lfilter([size], [1.0, *(-a for a in ar)], shocks[0])
    return (walk * shocks[1].cumsum(axis=1) + stationary)[:, 50:], shocks[2, :, 50:].cumsum(axis=1)


def null_models(y, x):
    return walk_nulls(Levels(y, x[None], np.ones(y.shape, dtype=bool)), AUTO)


def frame(y, x):
    entity, time = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"entity": entity, "time": time, "y": y.ravel(), "x": x.ravel()})


def cautions(res):
    return " ".join(note for note in res.notes if note.startswith("Caution"))


@pytest.mark.parametrize("ar", [[], [0.8], [1.3, -0.5]], ids=str)
def test_the_null_model_has_the_true_variogram(ar):
    y, x = series(0, 600, 60, ar, size=0.8)
    null_model, _ = null_models(y, x)
    changes = signal.lfilter([0.8, -0.8], [1.0, *(-a for a in ar)], np.eye(1, 300)[0])
    true = np.correlate(changes, changes, "full")[299:319] + np.eye(1, 20)[0]
    found = autocorrelations(null_model.partial.mean(axis=0, keepdims=True), 20)[0]
    variograms = [(2 * each.cumsum() - 1).cumsum() for each in (found, true / true[0])]
    np.testing.assert_allclose(*variograms, rtol=0.08)


def test_the_expected_periodogram_is_that_of_dense_matrices():
    y, x = series(1, 3, 15)
    mask = np.ones(y.shape, dtype=bool)
    mask[0, :3] = mask[1, 7] = False
    responses, middles = Responses(Levels(y * mask, (x * mask)[None], mask), AUTO), np.arange(5)
    table = cycle._expectation_table(responses, spread_steps(y * mask, mask), middles)
    time = np.arange(14)
    covariance, expected = 0.6 ** np.abs(time - time[:, None]), []
    for rows, basis in zip(responses.rows[:, 1:], responses.basis[:, :, 1:], strict=True):
        maker = np.diag(rows * 1.0) - basis.T @ basis
        waves = [maker @ np.cos(np.pi * k * (time + 0.5) / 14) / np.sqrt(7) for k in middles[1:]]
        expected.append([wave @ covariance @ wave for wave in [basis[-1], *waves]])
    np.testing.assert_allclose(table @ 0.6**time, np.mean(expected, axis=0))


def test_a_stationary_series_gets_the_least_walk_that_the_null_allows():
    null_model, _ = null_models(*series(0, 100, 50, [0.8], walk=0.0))
    assert null_model.walk_share == pytest.approx(0.3)


def test_plain_walks_often_get_the_sieve_itself():
    pairs = [null_models(*series(seed, 20, 30, size=0.0)) for seed in range(10)]
    assert sum(null_model is sieve for null_model, sieve in pairs) >= 4


def test_outliers_are_found_beside_gaps_and_in_pairs_and_shifts_are_not():
    y = series(0, 4, 40, size=0.0)[0]
    mask, added = np.ones(y.shape, dtype=bool), np.zeros(y.shape)
    added[0, 10], added[1, 20:22], added[2, 15], mask[2, 16:18] = 12, -12, 12, False
    y[3, 25:] += 12
    found = find_outliers(spread_steps((y + added) * mask, mask), mask)
    assert np.array_equal(found != 0, added != 0)
    np.testing.assert_allclose(found, added, atol=2.5)


def test_every_draw_keeps_an_outlier_and_equals_the_literal_one():
    y, x = series(0, 30, 40, [0.7])
    y[0, 20] += 40
    null_model, _ = null_models(y, x)
    assert null_model.walk_share < 1
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (20, 40))
    (drawn,) = null_model.block(slice(None)).outcomes(signs)
    assert (drawn[0, 20] - np.maximum(drawn[0, 19], drawn[0, 21]) > 25).all()
    np.testing.assert_allclose(drawn[..., 0], slow.outcome(null_model, signs[0]), atol=1e-8)


def test_a_result_counts_the_outliers_that_its_draws_keep():
    y, x = series(1, 30, 40, size=0.0)
    y[[0, 7], [20, 9]] += 12
    test = pb.CIPSTest.from_formula("y", frame(y, x), **KEYS)
    kept = [
        test.fit(bootstrap=each, reps=19, rng=0).bootstrap_info.outliers_kept
        for each in ("auto", "sieve")
    ]
    assert kept == [2, 0]


def test_outliers_that_move_the_cross_section_mean_are_kept_at_their_full_height():
    y = series(0, 20, 40, size=0.0)[0]
    entities, periods = np.arange(5), np.arange(5, 35, 6)
    y[entities, periods] += 60
    levels = Levels(y, y.mean(axis=0)[None, None], np.ones(y.shape, dtype=bool))
    null_model, _ = walk_nulls(levels, AUTO)
    assert np.abs(null_model.errors[entities, periods]).max() < 3
    np.testing.assert_allclose(null_model.systematic[entities, periods], 60, atol=5)


def test_the_response_to_the_mean_hides_no_part_of_an_outlier():
    entities, found = np.arange(30), []
    periods, heights = 5 + 2 * entities, 20.0 * (-1) ** entities
    for seed in range(4):
        y = series(seed, 30, 70, size=0.0)[0]
        y[entities, periods] += heights
        levels = Levels(y, y.mean(axis=0)[None, None], np.ones(y.shape, dtype=bool))
        found.append(walk_nulls(levels, AUTO)[0].systematic[entities, periods] / heights)
    assert np.median(found) == pytest.approx(1, abs=0.015)


def test_a_few_paired_draws_restate_the_other_null_model():
    null_model, sieve = null_models(*series(0, 40, 40, [0.7], size=1.3))
    statistic, engine = MeanRatio(AUTO, False), Engine(999, 0, 1, False)
    draws, exact = null_model.bootstrap(statistic, engine), sieve.bootstrap(statistic, engine)
    restated = null_model.restate(draws, sieve, statistic, engine)
    assert exact.mean() - draws.mean() > exact.std()
    assert np.quantile(restated, 0.05) == pytest.approx(np.quantile(exact, 0.05), abs=0.04)


@pytest.mark.parametrize(("model", "formula"), [(pb.CIPSTest, "y"), (pb.CointegrationTest, "y~x")])
def test_a_cycle_misleads_the_sieve_alone_and_the_verdict_says_so(model, formula):
    test = model.from_formula(formula, frame(*series(0, 120, 70, [0.8], size=1.3)), **KEYS)
    default, sieve = (test.fit(bootstrap=each, reps=39, rng=0) for each in ("auto", "sieve"))
    assert (default.bootstrap, sieve.bootstrap) == ("cycle", "sieve")
    assert sieve.pvalue <= 0.05 < default.pvalue
    assert "bootstrap='sieve' rejects" in cautions(default)
    assert not cautions(sieve)
    for res in (default, sieve):
        assert (res.pvalue_cycle, res.pvalue_sieve) == (default.pvalue, sieve.pvalue)
        assert find_note(res.notes, "null-models-disagree").values["sieve"] == sieve.pvalue
        text = " ".join(res.summary().as_text().split())
        assert re.search(rf"cycle {default.pvalue:.4f}[^.]* plus a slow cycle", text)
        assert re.search(rf"sieve {sieve.pvalue:.4f}[^.]* short serial correlation only", text)
    assert "the library's own" in default.methods()
    assert f"(scheme 'sieve'), p = {sieve.pvalue:.3f}" in default.methods()


def test_the_other_pvalue_of_a_large_panel_is_called_approximate():
    model = pb.CIPSTest.from_formula("y", frame(*series(0, 220, 20, size=0.7)), **KEYS)
    res = model.fit(0, reps=39, rng=0)
    assert re.search(r"p-value, sieve +about", res.summary().as_text())
    assert model.fit(0, bootstrap=None).pvalue_sieve is None


def test_quick_reversion_is_found_by_both_null_models():
    data = frame(*series(0, 50, 40, [0.5], walk=0.0))
    res = pb.CIPSTest.from_formula("y", data, **KEYS).fit(reps=39, rng=0)
    assert res.pvalue <= 0.05
    assert not cautions(res)


def test_outliers_do_not_make_the_pooled_tests_reject():
    rejected = 0
    for seed in range(12):
        y, x = series(seed, 30, 40, size=0.0)
        y += 12 * (np.random.default_rng(seed).random(y.shape) < 0.01)
        res = pb.CointegrationTest.from_formula("y ~ x", frame(y, x), **KEYS).fit(0, reps=19, rng=0)
        rejected += res.tests["pvalue_bootstrap"]["Pa"] <= 0.05
    assert rejected <= 2


def test_capital_is_not_called_stationary_without_a_caution():
    model = pb.CIPSTest.from_formula("log_ck", pb.datasets.load_solow(), trend="ct", **PWT)
    assert "above that of most plain random walks" in cautions(model.fit(bootstrap="sieve", rng=0))
    default = model.fit(rng=0)
    assert default.pvalue > 0.03
    assert cautions(default)

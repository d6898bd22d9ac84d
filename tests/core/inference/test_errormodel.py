"""The error model recovers what made the data, and the tests that draw from it hold their size."""

from functools import partial

import numpy as np
import pytest
from helpers import KEYS
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import panelbreaks as pb
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.inference.autoregression import Autoregression
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.common import CommonShock, has_common_part, loadings
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.resampler import cautious_draws
from panelbreaks.core.inference.resampling import UncertainSieve
from panelbreaks.simulate import formula_test, regression_panel, rejection_rate


def ar(rng, n, periods, rho):
    shocks = rng.standard_normal((n, periods + 80))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[:, 80:]


def model_of(y, x=(), mask=None, **options):
    mask = np.ones(y.shape, dtype=bool) if mask is None else mask
    columns = np.reshape(x, (len(x), *y.shape)) * mask
    return ErrorModel(y * mask, columns, Effects(mask), np.arange(y.shape[1]), **options)


@pytest.mark.parametrize("missing", [0.0, 0.15])
def test_the_slope_of_a_lagged_outcome_is_free_of_its_bias(missing):
    """Least squares gives about 0.6 here."""
    rng = np.random.default_rng(0)
    x, errors = rng.standard_normal((2, 3000, 71))
    errors[:, :64] *= 2
    y = lfilter([1], [1, -0.75], x + errors + rng.standard_normal((3000, 1)))
    mask = rng.random((3000, 10)) >= missing
    model = model_of(y[:, -10:], [y[:, -11:-1], x[:, -10:]], mask, lag_columns={0: Lag.plain(1)})
    assert_allclose(model.params, [0.75, 1], atol=0.025)


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_restored_errors_have_the_covariance_of_the_true_ones(rho):
    """Residuals lack the entity's mean error, and spread the noisy periods' variance about."""
    rng = np.random.default_rng(1)
    shocks = rng.standard_normal((4000, 62))
    shocks[:, 54:57] *= 3 if rho == 0 else 1
    errors = lfilter([1], [1, -rho], shocks)[:, 50:]
    model = model_of(errors + rng.normal(0, 5, (4000, 1)))
    spread = np.outer(errors.std(axis=0), errors.std(axis=0))
    assert np.abs((np.cov(model.restored.T) - np.cov(errors.T)) / spread).max() < 0.12
    assert np.abs((np.cov(model.resid.T) - np.cov(errors.T)) / spread).max() > 0.2


def test_a_common_part_is_seen_when_it_is_there_and_seldom_otherwise():
    rng, mask = np.random.default_rng(2), np.ones((40, 40), dtype=bool)
    found = np.zeros(3)
    for _ in range(100):
        own = ar(rng, 40, 40, 0.5)
        worlds = own, own + 0.4 * (np.arange(40) > 19), own + 0.4 * ar(rng, 1, 40, 0.8)
        found += [has_common_part(Effects(mask).remove(each), mask, "steps") for each in worlds]
    assert 2 <= found[0] <= 15
    assert found[1] <= 25
    assert found[2] >= 90


def test_loadings_are_recovered_and_shrunk_when_they_are_all_alike():
    rng = np.random.default_rng(3)
    true, path = rng.normal(0, 0.5, 400), rng.standard_normal(50)
    noise, mask = rng.standard_normal((400, 50)), np.ones((400, 50), dtype=bool)
    found = loadings(Effects(mask).remove(np.outer(true, path) + noise), Effects(mask), path)
    assert found.std() == pytest.approx(0.5, abs=0.06)
    assert np.corrcoef(found, true)[0, 1] > 0.93
    assert loadings(Effects(mask).remove(noise), Effects(mask), path).std() < 0.06


@pytest.mark.parametrize("rho", [0.0, 0.7])
@pytest.mark.parametrize("step", [0.0, 8.0])
def test_the_common_shock_keeps_its_own_persistence_whatever_steps_in_the_mean(rho, step):
    rng = np.random.default_rng(4)
    path = 2 * ar(rng, 1, 300, rho)[0]
    draws = CommonShock(path + 2 * step * (np.arange(300) > 99), 0.0, np.zeros(0))(rng, 200)
    assert draws.var() == pytest.approx(path.var(), rel=0.15)
    assert np.mean(draws[:, 1:] * draws[:, :-1]) / draws.var() == pytest.approx(rho, abs=0.1)


def test_slopes_are_tested_with_the_common_path_held_and_means_with_it_redrawn():
    rng = np.random.default_rng(5)
    x, trend = rng.standard_normal((60, 20)) + np.arange(20) / 5, np.arange(20.0) - 9.5
    y = 2 * x + trend + rng.standard_normal(x.shape)
    held = model_of(y, [x])
    assert held.params == pytest.approx([2], abs=0.1)
    assert_allclose(held.by_entity()(rng, 3).mean(axis=0).T, np.tile(trend, (3, 1)), atol=0.5)
    redrawn = model_of(y, [x], tests_mean="steps").by_period()(rng, 50).mean(axis=0)
    assert redrawn.std(axis=1).min() > 0.5


@pytest.mark.parametrize(("gap", "share"), [(0.0, 0.5), (3.0, 1.0), (-3.0, 0.0)])
def test_two_worlds_share_the_draws_unless_one_is_wider(gap, share):
    def world(mark, mean, rng, count):
        return np.round(rng.normal(mean, 10, count)) + mark

    worlds = [partial(world, 0.5, 10 * gap), partial(world, 0.0, 0.0)]
    draws = cautious_draws(Engine(2000, 0, 1, False), worlds, 1)
    assert np.mean(draws % 1 == 0.5) == pytest.approx(share, abs=0.04)


SHORT = [pb.PanelBreakTest, pb.MultipleBreaks]


@pytest.mark.parametrize(("model", "periods"), [(pb.PanelBreakTest, 3), (pb.MultipleBreaks, 4)])
def test_short_panels_have_uniform_pvalues(model, periods):
    design = partial(regression_panel, 60, periods, k=1, ar=0.7, factor=0.5)
    test = formula_test(model, "y ~ x1", reps=39)
    pvalues = rejection_rate(test, design, 100, rng=0, progress=False).pvalues
    assert stats.kstest(pvalues - 1 / 80, "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore:The number of breaks reached")
@pytest.mark.parametrize("model", SHORT)
@pytest.mark.parametrize("periods", [3, 5])
def test_short_panels_show_their_breaks(model, periods):
    data = regression_panel(1000, periods, k=1, regressor_ar=0.0, breaks={0.5: 0.4}, rng=0)
    res = model.from_formula("y ~ x1", data, **KEYS).fit(reps=199, rng=0)
    assert (res.bootstrap, res.pvalue, res.reported_dates()[0]) == ("entity", 0.005, periods // 2)


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
@pytest.mark.parametrize("model", SHORT)
@pytest.mark.parametrize("periods", [7, 20])
def test_a_break_in_the_slope_of_the_lagged_outcome_is_found(model, periods):
    rng = np.random.default_rng(6)
    y = rng.standard_normal((4000 // periods, periods))
    for t in range(1, periods):
        y[:, t] += y[:, t - 1] * (0.1 if t <= periods // 2 else 0.7)
    data = regression_panel(*y.shape, k=1, rng=0).assign(y=y.ravel())
    res = model.from_formula("y ~ L(y) + x1", data, **KEYS).fit(reps=99, rng=0)
    assert res.pvalue <= 0.02


def test_a_drift_in_the_mean_is_no_common_part_for_a_test_of_it_and_is_one_for_slopes():
    rng, mask = np.random.default_rng(7), np.ones((40, 40), dtype=bool)
    panels = [ar(rng, 40, 40, 0) + 0.3 * np.cos(np.pi * np.arange(40) / 39) for _ in range(40)]
    found = [[has_common_part(p, mask, tested) for tested in ("drift", None)] for p in panels]
    drift, slopes = np.mean(found, axis=0)
    assert drift < 0.3 < 0.5 < slopes


def test_a_singular_covariance_of_the_coefficients_still_gives_draws(monkeypatch):
    """On very smooth series rounding leaves it without a Cholesky factor."""
    monkeypatch.setattr(Autoregression, "coefficient_cov", lambda _: np.full((2, 2), 1e-4))
    resid = np.random.default_rng(8).standard_normal((5, 12))
    fit = Autoregression(np.full((5, 2), 0.3), 0.3, 0.1, 0.1, 0.01)
    draws = UncertainSieve(resid, np.ones((5, 12), dtype=bool), fit)(np.random.default_rng(0), 3)
    assert_allclose(np.abs(draws[:, 0]), np.abs(resid[:, :1]).repeat(3, axis=1))
    assert np.isfinite(draws).all()


@pytest.mark.parametrize(("test", "noted"), [("all", True), ("slopes", False)])
def test_a_test_of_the_mean_says_that_common_shocks_cost_it_power(test, noted):
    data = regression_panel(30, 20, factor=1.0, rng=0)
    res = pb.SmoothChangeTest.from_formula("y ~ x1", data, **KEYS).fit(test, reps=19, rng=0)
    assert any("little power" in note for note in res.notes) == noted

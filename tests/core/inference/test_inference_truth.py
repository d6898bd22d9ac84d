"""The autoregression recovers known processes, and the schemes draw what they promise."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_pacf
from truth import ar1

import panelbreaks as pb
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.inference.autoregression import fit_autoregression
from panelbreaks.core.inference.dynamics import Recursion
from panelbreaks.core.inference.pvalues import bootstrap_critical_value, bootstrap_pvalue
from panelbreaks.core.inference.resampling import PeriodBlocks, UncertainSieve, check_table_size


def fitted(errors, mask=None, columns=(), **options):
    """The autoregression of ``errors``, from their residuals on a constant and ``columns``."""
    mask = np.ones(errors.shape, dtype=bool) if mask is None else mask
    effects = Effects(mask, columns=columns)
    return fit_autoregression(effects.remove(errors * mask), mask, effects.basis, **options)


def autoregressive(rng, ar, n, periods):
    shocks = 3 * rng.standard_normal((n, periods + 100))
    return lfilter([1.0], np.r_[1.0, -np.array(ar)], shocks)[:, 100:]


@pytest.mark.parametrize("missing", [0.0, 0.15])
@pytest.mark.parametrize(
    ("ar", "periods"), [([0.7], 10), ([-0.5], 10), ([0.9, -0.4], 16), ([0.6, -0.4, 0.35], 30)]
)
def test_short_series_give_the_true_partial_autocorrelations(ar, periods, missing):
    """The residuals are biased by order 1 / T, and the fit by order 1 / T^2."""
    rng = np.random.default_rng(0)
    errors = autoregressive(rng, ar, 2000, periods)
    fit = fitted(errors, rng.random(errors.shape) >= missing, by_entity=False)
    expected = arma_pacf(np.r_[1.0, -np.array(ar)], [1.0], fit.order + 1)[1:]
    assert fit.order >= len(ar)
    assert_allclose(fit.partial[0], expected, atol=0.04)


@pytest.mark.parametrize(("periods", "correlation"), [(25, 0.75), (100, 0.92)])
def test_each_entitys_own_autocorrelation_is_recovered_with_its_true_spread(periods, correlation):
    rng = np.random.default_rng(0)
    rho = rng.uniform(-0.1, 0.8, 1500)
    found = fitted(3 * ar1(rng, rho, 1500, periods)).partial[:, 0]
    assert found.mean() == pytest.approx(rho.mean(), abs=0.02)
    assert found.std() == pytest.approx(rho.std(), rel=0.08)
    assert np.corrcoef(found, rho)[0, 1] > correlation


def test_entities_that_share_a_process_are_not_told_apart():
    fit = fitted(3 * ar1(np.random.default_rng(0), 0.5, 100, 80))
    assert np.ptp(fit.partial[:, 0]) == 0
    assert fit.used_up == pytest.approx(1 / 80)


def test_the_coefficients_covariance_is_their_sampling_variance():
    """Each entity loses 3 of its 13 observations. The ratio's Monte Carlo error is 8%."""
    rng = np.random.default_rng(0)
    draws = (3 * ar1(rng, 0.5, 40, 13) for _ in range(80))
    fits = [fitted(u, columns=rng.standard_normal((2, 40, 13)), by_entity=False) for u in draws]
    first = np.array([fit.partial[:, 0].mean() for fit in fits])
    claimed = np.mean([fit.coefficient_cov()[0, 0] for fit in fits if fit.order == 1])
    assert first.mean() == pytest.approx(0.5, abs=0.03)
    assert 0.8 < np.sqrt(claimed) / first.std() < 1.25


def test_the_covariance_of_two_coefficients_has_its_textbook_form():
    fit = fitted(autoregressive(np.random.default_rng(0), [0.5, 0.3], 20, 1000), by_entity=False)
    own, cross = 1 - 0.3**2, -0.5 * (1 + 0.3)
    found = replace(fit, partial=fit.partial[:, :2]).coefficient_cov()
    assert_allclose(20 * 1000 * found, [[own, cross], [cross, own]], rtol=0.12)


def test_copies_of_an_entity_add_no_information():
    errors = 3 * ar1(np.random.default_rng(0), 0.6, 10, 600)
    fit = fitted(np.tile(errors, (9, 1)))
    assert fit.uncertainty == pytest.approx(6000**-0.5, rel=0.1)
    assert fit.strength == pytest.approx(0.6, abs=0.03)


def test_white_noise_shows_no_evidence_and_has_its_standard_error():
    """The residuals' own first autocorrelation is -1/12, which is 13 standard errors."""
    fit = fitted(3 * np.random.default_rng(0).standard_normal((2000, 12)), by_entity=False)
    assert fit.order == 0
    assert fit.standard_error == pytest.approx(24_000**-0.5, rel=0.25)
    assert fit.strength < 3 * fit.standard_error


def test_the_uncertain_sieve_varies_its_coefficient_by_the_estimation_error():
    """With 1,000 entities a draw shows its own coefficient almost without noise."""
    rng = np.random.default_rng(0)
    errors = ar1(rng, 0.5, 1000, 20)
    fit = replace(fitted(errors), partial=np.full((1000, 1), 0.5), uncertainty=0.1)
    draws = UncertainSieve(errors, np.ones(errors.shape, dtype=bool), fit)(rng, 200)
    found = (draws[:, 1:] * draws[:, :-1]).sum(axis=(0, 1)) / (draws[:, :-1] ** 2).sum(axis=(0, 1))
    assert found.mean() == pytest.approx(0.5, abs=0.03)
    assert found.std() == pytest.approx(0.1 * np.sqrt(1 - 0.5**2), rel=0.15)


def test_blocks_are_runs_of_periods_and_a_late_entity_lends_its_own_values():
    resid = np.array([np.arange(1.0, 11), [0, 0, 0, *range(21, 28)]])
    draws = PeriodBlocks(resid, resid > 0, 4)(np.random.default_rng(0), 300)
    assert (np.diff(draws[0], axis=0)[[0, 1, 2, 4, 5, 6, 8]] == 1).all()
    assert set(draws[0, 0]) == set(range(1, 8))
    assert (draws[1, :3] == 0).all()
    assert (draws[1, 3:] == 21 + (draws[0, 3:] - 4) % 7).all()


@pytest.mark.parametrize(
    ("slopes", "used"),
    [([0.5, 0.2], [0.5, 0.2]), ([1.0, 4.0], [0.5, 0.5])],
    ids=["stable", "with a root of 2, which is brought back to 1"],
)
def test_lagged_outcomes_follow_the_recursion(slopes, used):
    resid, errors = np.random.default_rng(0).standard_normal((2, 1, 12))
    recursion = Recursion(
        [Lag.plain(1), Lag.plain(3)], np.array([slopes]), resid, np.ones((1, 12), dtype=bool)
    )
    moved = lfilter([1.0], [1, -used[0], 0, -used[1]], errors[0] - resid[0])
    expected = [np.r_[np.zeros(lag), moved[:-lag]] for lag in (1, 3)]
    assert_allclose(recursion.changes(errors[..., None])[:, 0, :, 0], expected, atol=1e-12)


def test_the_recursion_starts_afresh_after_an_empty_cell():
    mask = np.array([[True, True, False, True, True]])
    recursion = Recursion([Lag.plain(1)], np.array([[0.5]]), np.zeros((1, 5)), mask)
    assert recursion.changes(1.0 * mask[..., None]).ravel().tolist() == [0, 1, 0, 0, 1]


@pytest.mark.parametrize("reps", [19, 99, 250])
def test_bootstrap_pvalues_are_exact_for_exchangeable_draws(reps):
    """Each of reps + 1 values, tested against the others, gets its own rank."""
    values = np.arange(reps + 1.0) - 7
    others = [np.delete(values, j) for j in range(reps + 1)]
    pvalues = np.array([bootstrap_pvalue(*pair) for pair in zip(values, others, strict=True)])
    assert_allclose(pvalues[::-1], np.arange(1, reps + 2) / (reps + 1))
    for level in (0.01, 0.05, 0.1):
        critical = [bootstrap_critical_value(level, draws) for draws in others]
        assert ((values > critical) == (pvalues <= level)).all()


@pytest.mark.parametrize("statistic", [-3e4, 2e-5])
def test_a_tie_up_to_rounding_exceeds_and_a_near_miss_does_not(statistic):
    draws = statistic - abs(statistic) * np.array([1e-13, 1e-7, 1.0])
    assert bootstrap_pvalue(statistic, draws) == 0.5


def test_a_table_is_refused_by_its_number_of_cells():
    check_table_size(10_000, 20_000)
    with pytest.raises(pb.LimitError, match="300,000,000 numbers"):
        check_table_size(10_000, 30_000)


@pytest.mark.parametrize(
    ("ar", "n", "periods", "order"),
    [([0.7], 2000, 11, 1), ([0.04], 1000, 30, 1), ([0.5, 0.06], 500, 40, 2), ([0.0], 50, 50, 0)],
)
def test_the_order_is_the_true_one_even_for_a_weak_lag(ar, n, periods, order):
    """Akaike's rule overfits now and then, so the median of three draws is taken."""
    rng = np.random.default_rng(0)
    fits = [fitted(autoregressive(rng, ar, n, periods), by_entity=False) for _ in range(3)]
    assert np.median([fit.order for fit in fits]) == order


def test_a_moving_average_takes_one_lag_for_every_five_spare_periods():
    rng = np.random.default_rng(0)
    errors = lfilter([1.0, 0.8], [1.0], rng.standard_normal((2000, 19)))[:, 1:]
    fit = fitted(errors, columns=rng.standard_normal((2, 2000, 18)), by_entity=False)
    assert_allclose(fit.partial[0], arma_pacf([1.0], [1.0, 0.8], 4)[1:], atol=0.03)


def test_the_evidence_allows_for_shocks_that_entities_share():
    fit = fitted(np.tile(3 * np.random.default_rng(0).standard_normal((5, 400)), (16, 1)))
    assert fit.standard_error == pytest.approx(2000**-0.5, rel=0.12)


def test_entities_scales_do_not_weigh_in_the_fit():
    rng = np.random.default_rng(0)
    errors = ar1(rng, 0.8, 60, 50) + ar1(rng, 0.8, 1, 50)
    plain, scaled = fitted(errors), fitted(errors * np.geomspace(1e-3, 1e3, 60)[:, None])
    assert scaled.uncertainty == pytest.approx(plain.uncertainty)
    assert_allclose(scaled.partial, plain.partial, atol=1e-8)

"""Each part of the error model, against dense matrices and loops over entities."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, special, stats
from scipy.signal import lfilter
from slow.sieve import correlation
from statsmodels.tsa.stattools import levinson_durbin

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.inference import autoregression, common, errormodel
from panelbreaks.core.inference.dynamics import lag_bias
from panelbreaks.core.inference.errormodel import ErrorModel


def series(n, periods, rho, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((n, periods + 30))
    pairs = zip(np.resize(rho, n), shocks, strict=True)
    return np.array([lfilter([1], [1, -r], s) for r, s in pairs])[:, 30:]


def holes(shape, share=0.15):
    return np.random.default_rng(1).random(shape) >= share


def model_of(y, x=(), mask=None, time=False, **options):
    mask = np.ones(y.shape, dtype=bool) if mask is None else mask
    columns, effects = np.reshape(x, (len(x), *y.shape)) * mask, Effects(mask, time=time)
    return ErrorModel(y * mask, columns, effects, np.arange(y.shape[1]), **options)


def test_the_bias_of_a_lag_solves_nickells_equation():
    y, mask = series(40, 11, 0.5), holes((40, 10))
    effects = Effects(mask)
    x = effects.remove_each(np.array([series(40, 10, 0.3, 2), y[:, :-1]]) * mask)
    fit = sm.OLS(effects.remove(y[:, 1:] * mask)[mask], x[:, mask].T).fit()
    resid, gram = np.zeros(mask.shape), x[:, mask] @ x[:, mask].T
    resid[mask] = fit.resid
    bias = lag_bias(gram, fit.params, {1: Lag.plain(1)}, resid, effects.basis, np.arange(10))
    mean, root = 0.0, fit.params[1] - bias[1]
    for own, seen in zip(resid, mask, strict=True):
        times = np.flatnonzero(seen)
        for s in times:
            variance = own[s] ** 2 / (1 - 1 / len(times))
            mean -= variance / len(times) * np.sum(root ** (times[times > s] - s - 1))
    mean *= np.square(resid + np.tensordot(bias, x, 1)).sum() / fit.ssr
    assert_allclose(bias, np.linalg.solve(gram, [0, mean]), rtol=2e-3)


def test_restoring_draws_each_mean_error_from_its_law():
    scale = np.where(np.arange(16) < 5, 2.0, 1.0)
    model = model_of(series(30, 16, 0.6) * scale)
    assert model.fit.order
    roots = [np.linalg.cholesky(correlation(each, 16)) for each in model.fit.partial]
    variance = np.ones(16)
    for _ in range(3):
        means, errors, expected = [], [], np.full(16, 4.0)
        for resid, root in zip(model.own, roots, strict=True):
            white, ones = np.linalg.solve(root, np.c_[resid, np.ones(16)]).T
            fit = sm.WLS(white, ones, 1 / variance).fit()
            expected += (fit.resid**2 + (ones * fit.bse) ** 2) / fit.scale
            means.append(fit.params)
            errors.append(fit.bse)
        variance = expected / 34
    drawn = ((model.restored - model.own + np.array(means)) / np.array(errors))[:, 0]
    assert_allclose(np.sort(drawn), stats.norm.ppf((np.arange(30) + 0.5) / 30), atol=1e-8)


@pytest.mark.parametrize("time", [False, True])
def test_residuals_get_back_what_leverage_and_the_period_means_took(time):
    x, y = series(20, 6, 0.0) ** 3, series(20, 6, 0.0, 3)
    model = model_of(y, [x], time=time)
    effects, net = model.effects, model.effects.remove(x)
    assert model.path is None
    unshrunk = model.resid / np.sqrt(1 - net**2 / np.vdot(net, net))
    expected = effects.remove(unshrunk) * (20 / 19) ** (time / 2)
    assert_allclose(model.by_entity().own.resid, expected)
    drawn = model.by_period().colour(np.ones((1, 6)))[..., 0]
    assert_allclose(drawn / model.restored, unshrunk / model.resid)


def test_the_common_part_is_the_time_effects_and_a_shared_regressor_keeps_its_slope():
    shock, price = series(2, 40, 0.5, 4)
    x, loadings = series(50, 40, 0.3), np.linspace(0, 2, 50)[:, None]
    y = x + 2 * price + 3 * loadings * shock + series(50, 40, 0.0, 5)
    model = model_of(y, [x, np.tile(price, (50, 1))])
    columns = Effects(model.mask).remove_each(model.x).reshape(2, -1).T
    two_way = Effects(model.mask, time=True).remove(x)
    slopes = [np.vdot(two_way, y) / np.vdot(two_way, x), sm.OLS(y.ravel(), columns).fit().params[1]]
    assert_allclose(model.params, slopes)
    path = (y - slopes[0] * x - slopes[1] * price).mean(axis=0)
    assert_allclose(model.path, path - path.mean())
    assert model.own.std() < 0.7 * model.resid.std()
    assert model.shock._noise == pytest.approx(np.square(model.own).mean() / 49)


def test_the_order_of_the_normal_scores_ignores_the_labels():
    resid = series(9, 5, 0.0)
    assert_allclose(
        errormodel._normal_scores(resid[::-1], 2), errormodel._normal_scores(resid, 2)[::-1]
    )


def test_the_fast_cycles_pvalue_is_satterthwaites():
    values, orders = series(1, 25, 0.4)[0], np.arange(3, 25)
    waves = np.sqrt(2 / 25) * np.cos(np.pi * np.outer(orders, np.arange(25) + 0.5) / 25)
    weights = 1 / (1 + 0.2**2 + 0.8 * (np.pi * orders / 25) ** 2)
    mean, variance = weights.sum(), 2 * (weights @ weights)
    law = stats.gamma(mean**2 / variance, scale=variance / mean)
    assert common._fast_cycles(values, 3) == pytest.approx(law.sf(weights @ (waves @ values) ** 2))


@pytest.mark.parametrize("tested", ["drift", "steps", None])
def test_a_common_part_is_judged_on_whitened_period_sums(tested, monkeypatch):
    mask, seen = holes((20, 24)), []
    resid = (series(20, 24, 0.5) + 0.3 * (np.arange(24) > 17)) * mask * np.arange(1, 21)[:, None]
    unit = np.where(mask, resid / np.linalg.norm(resid, axis=1, keepdims=True), np.nan)
    rho = sm.OLS(unit[:, 1:].ravel(), unit[:, :-1].ravel(), missing="drop").fit().params
    white = unit - rho * np.nan_to_num(np.c_[np.zeros(20), unit[:, :-1]])
    ratios = np.nansum(white, axis=0) / np.sqrt(np.nansum(white**2, axis=0))
    steps = [1.0 * (np.arange(24) >= cut) for cut in range(1, 24)]
    rests = [sm.OLS(ratios, step - step.mean()).fit().resid for step in steps]
    monkeypatch.setattr(common, "_fast_cycles", lambda values, _: seen.append(values) or 1.0)
    assert not common.has_common_part(resid, mask, tested)
    assert_allclose(seen[0], ratios if tested == "drift" else min(rests, key=np.linalg.norm))


def test_loadings_are_shrunk_by_their_own_noise():
    path, mask = series(1, 30, 0.6)[0], holes((60, 30))
    own = np.outer(np.linspace(-0.7, 0.7, 60), path) + series(60, 30, 0.5, 2)
    own = Effects(mask).remove(own * mask)
    centred, rest, fits = Effects(mask).remove(path * mask), np.zeros(own.shape), []
    for i, seen in enumerate(mask):
        fits.append(sm.OLS(own[i, seen], sm.add_constant(path[seen])).fit())
        rest[i, seen] = fits[-1].resid
    product = np.prod([np.vdot(v[:, 1:], v[:, :-1]) / np.vdot(v, v) for v in (rest, centred)])
    slopes, errors = np.array([(fit.params[1], fit.bse[1]) for fit in fits]).T
    noise = errors**2 * (1 + product) / (1 - product)
    spread = np.median(slopes**2) / stats.chi2.median(1) - np.median(noise)
    expected = slopes * np.sqrt(spread / (spread + noise))
    assert_allclose(common.loadings(own, Effects(mask), path), expected, rtol=1e-3)


def test_the_shocks_posterior_is_the_restricted_likelihood_times_the_prior():
    path, likelihoods = series(1, 20, 0.5)[0], []
    share = 1 - 0.3 / path.var()
    for rho in common._GRID:
        mixed = share * rho ** np.arange(7) + (1 - share) * 0.2 ** np.arange(7)
        matrix = correlation(levinson_durbin(mixed, 6, isacov=True)[2][1:], 20)
        fit = sm.GLS(path, np.ones(20), matrix).fit()
        terms = 19 * np.log(fit.ssr), np.linalg.slogdet(matrix)[1], np.log(linalg.inv(matrix).sum())
        likelihoods.append(-sum(terms) / 2)
    expected = special.softmax(likelihoods + common._LOG_PRIOR)
    assert_allclose(common.CommonShock(path, 0.3, np.array([0.2])).posterior, expected, rtol=1e-6)


def mean_autocorrelation(seen, rho):
    """The ratio of the expected lag product of demeaned AR(1) errors to their expected squares."""
    maker = np.diag(1.0 * seen) - np.outer(seen, seen) / seen.sum()
    cov = maker @ linalg.toeplitz(rho ** np.arange(len(seen))) @ maker
    return np.trace(cov, 1) / np.trace(cov)


def test_each_entitys_offset_is_its_shrunk_gap_from_the_expected_autocorrelation():
    mask = holes((80, 40), 0.1)
    effects = Effects(mask)
    resid = effects.remove(series(80, 40, [0.0, 0.8]) * mask)
    first = (resid[:, 1:] * resid[:, :-1]).sum(axis=1) / np.square(resid).sum(axis=1)
    expected, lower = (np.array([mean_autocorrelation(m, r) for m in mask]) for r in (0.4, 0.38))
    scores = resid[:, :-1] * (resid[:, 1:] - first[:, None] * resid[:, :-1]) * mask[:, 1:]
    noise = np.mean(np.square(scores).sum(axis=1) / np.square(resid).sum(axis=1) ** 2)
    noise *= 1 + 3.5 * 80 / mask.sum()
    gap = first - expected
    shrunk = (gap - gap.mean()) * np.sqrt(1 - noise / gap.var(ddof=1))
    found = autoregression._offsets(resid, mask, effects.basis, np.array([0.4]), 40, 3.5)
    assert_allclose(found, shrunk * 0.02 / np.mean(expected - lower), rtol=1e-6)


def test_the_effective_size_is_the_count_over_the_variance_inflation():
    mask = holes((30, 40))
    resid = (series(30, 40, 0.5) + series(1, 40, 0.5, 7)) * mask
    values = np.where(mask, resid, np.nan)
    white = values[:, 1:] - 0.5 * values[:, :-1]
    white /= np.sqrt(np.nanmean(white**2, axis=1, keepdims=True))
    sums = [np.nansum(white[:, lag:] * white[:, :-lag], axis=0) for lag in (1, 2)]
    count, variance = np.isfinite(white).sum(), np.mean([39 * each.var(ddof=1) for each in sums])
    assert autoregression._effective_size(resid, mask, 0.5, 2) == pytest.approx(count**2 / variance)


def test_the_simulated_bias_of_a_ratio_is_that_of_many_series():
    mask = np.ones((40_000, 10), dtype=bool)
    effects = Effects(mask[:1])
    resid = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((40_000, 40)))[:, 30:]
    resid -= resid.mean(axis=1, keepdims=True)
    ratios = (resid[:, 1:] * resid[:, :-1]).sum(axis=1) / np.square(resid).sum(axis=1)
    table = autoregression.expectation_table(mask[:1], effects.basis, 1, 10)
    found = autoregression._ratio_bias(mask[:1], effects.basis, table, np.array([0.6]))[1]
    assert found == pytest.approx(ratios.mean() - mean_autocorrelation(mask[0], 0.6), abs=0.008)


@pytest.mark.parametrize(("strength", "clear"), [(0.177, False), (0.179, True)])
def test_evidence_beside_a_lag_must_exceed_its_bias(strength, clear):
    """3.3 standard errors of 0.01, a share of 0.12 used up, and half of 1/20."""
    fit = autoregression.Autoregression(np.full((3, 1), 0.2), strength, 0.01, 0.12, 0.01)
    assert fit.is_clear(dynamic=True, length=20) == clear
    assert fit.is_clear(dynamic=False, length=20)

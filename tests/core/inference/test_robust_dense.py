"""The "auto" errors of one slope, against refits and dense matrices."""

import numpy as np
import pytest
from helpers import build, wide
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import panelbreaks as pb
from panelbreaks.core.covariance import estimate_covariance
from panelbreaks.core.covariance.named import Linear
from panelbreaks.simulate.processes import long_frame

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")


def widening(df):
    return stats.t.ppf(0.975, df) / stats.norm.ppf(0.975)


def within(values):
    return values - values.mean(axis=1, keepdims=True)


def two_way(values):
    return within(values - values.mean(axis=0))


def panel(n, periods, rho, trend=0.0):
    shocks = np.random.default_rng(0).standard_normal((2, n + 1, periods))
    x, u = lfilter([1], [1, -rho], shocks[:, 1:] + shocks[:, :1]) + trend * np.arange(periods)
    return x, x + u


def by_entity(x, y):
    """The jackknife variance."""
    n, slope = len(x), np.vdot(x, y) / np.vdot(x, x)
    rest = [(np.delete(x, i, 0), np.delete(y, i, 0)) for i in range(n)]
    gaps = np.array([np.vdot(a, b) / np.vdot(a, a) for a, b in rest]) - slope
    return (n - 1) / n * (gaps @ gaps)


def by_period(x, resid):
    """The cosine estimate, and one over its degrees of freedom."""
    scores, shares = ((x * each).sum(axis=0) / np.vdot(x, x) for each in (resid, x))
    periods = len(scores)
    rho = scores[1:] @ scores[:-1] / (scores @ scores)
    rho = np.clip(rho + (1 + 3 * rho) / periods, 0.1, 0.99)
    count = max(0.17 * periods * (1 - rho) / rho**0.5, 3)
    counted = [*[1.0] * int(count), count % 1]
    waves = [
        np.sqrt(2) * np.cos(np.pi * j * (np.arange(periods) + 0.5) / periods)
        for j in range(1, len(counted) + 1)
    ]
    # The variance that each wave keeps when the scores' total is fitted in proportion to shares.
    maker = np.eye(periods) - np.outer(shares, np.ones(periods))
    kept = np.average([w @ maker @ np.diag(shares) @ maker.T @ w for w in waves], weights=counted)
    noise = 1 + sum((1 - j / count) * (wave @ shares) ** 2 for j, wave in enumerate(waves[:-1], 1))
    noise /= count
    return np.average([(wave @ scores) ** 2 for wave in waves], weights=counted) / kept, noise


@pytest.mark.parametrize(("rho", "periods"), [(0.0, 50), (0.6, 60), (0.9, 20)])
def test_common_shocks_add_what_the_periods_sums_show_beyond_their_noise(rho, periods):
    x, y = map(within, panel(15, periods, rho))
    resid = y - x * np.vdot(x, y) / np.vdot(x, x)
    own, (observed, noise) = by_entity(x, y), by_period(x, resid)
    excess = max(observed - own * (1 + 1.5 * np.sqrt(2 * noise)), 0)
    assert (excess > 0) == (periods > 20)
    linear = Linear(x[None] / np.vdot(x, x), x[None], resid, np.ones(x.shape, dtype=bool))
    found = estimate_covariance(linear, neighbours=False)
    assert found.matrix.item() == pytest.approx(own + excess, rel=1e-6)
    assert found.noise.item() == pytest.approx(excess * noise, abs=1e-12)


def test_with_three_entities_the_periods_stand_alone():
    x, y = panel(3, 60, 0.6)
    res = build(
        pb.PanelRegression, long_frame({"y": y, "x1": x}, np.random.default_rng(0), 0), "y ~ x1"
    ).fit()
    observed, noise = by_period(within(x), within(y - res.params.item() * x))
    assert res.bse.item() == pytest.approx(observed**0.5)
    assert res.df_inference.item() == pytest.approx(1 / noise)


def test_the_shift_from_time_effects_counts_beyond_its_own_noise():
    x, y = panel(30, 20, 0.5, trend=0.4)
    res = build(
        pb.PanelRegression, long_frame({"y": y, "x1": x}, np.random.default_rng(0), 0), "y ~ x1"
    ).fit()
    one, two = within(x), two_way(x)
    moved = np.vdot(two, y) / np.vdot(two, two)
    resid = two_way(y - moved * x)
    gaps = ((two / np.vdot(two, two) - one / np.vdot(one, one)) * resid).sum(axis=1)
    own, noise = by_entity(one, within(y)), gaps @ gaps
    expected = own + (moved - res.params.item()) ** 2 - 2 * noise * (1 + np.log(1 + noise / own))
    assert expected > 2 * own
    assert res.bse.item() ** 2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("step", [1, 2])
def test_an_entitys_error_is_that_of_an_autoregression(step):
    data = pb.simulate.regression_panel(8, 25, k=1, ar=0.5, missing=0.1, rng=0)
    calendar = np.r_[0, 1 + step * np.arange(24)]
    dated = data.assign(time=calendar[data["time"] - 1])
    res = build(pb.SlopeHeterogeneity, dated, "y ~ x1").fit(bootstrap=None)
    fits = []
    for x, y in zip(wide(data, "x1"), wide(data, "y").copy(), strict=True):
        seen = np.isfinite(y)
        columns, length = np.c_[x[seen], np.ones(seen.sum())], seen.sum()
        maker = np.eye(length) - columns @ np.linalg.pinv(columns)
        y[seen] = resid = maker @ y[seen]
        rho = np.nanmean(y[1:] * y[:-1]) / np.mean(resid**2)
        rho += (2 + 4 * rho) / length
        fits.append((rho, np.linalg.pinv(columns)[0], maker, resid, calendar[seen]))
    expected = []
    for rho, weights, maker, resid, times in fits:
        rho = (rho + np.mean([fit[0] for fit in fits])) / 2
        correlation = rho ** (np.abs(times[:, None] - times) / step)
        variance = (
            (weights @ correlation @ weights) * (resid @ resid) / np.trace(maker @ correlation)
        )
        variance *= max(weights**2 @ resid**2 / (weights @ weights * np.mean(resid**2)), 1)
        df = (len(resid) - 2) * (1 - rho**2) / (1 + rho**2)
        expected.append(variance**0.5 * widening(df))
    assert_allclose(res.bse_by_entity["x1"], expected)

"""The automatic order and the weights of noisy periods, on series whose moments are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import build
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.unitroot import candidates, serial, statistic
from panelbreaks.unitroot.factors import Factors
from panelbreaks.unitroot.statistic import Differences


def differences(theta, drift=0.0, n=40_000):
    shocks = np.random.default_rng(0).standard_normal((n, 10))
    u = shocks[:, 2:] + theta * shocks[:, 1:-1] + drift * shocks[:, :1]
    mask = np.random.default_rng(1).random(u.shape) > 0.1
    return SimpleNamespace(u=u * mask, mask=mask)


@pytest.mark.parametrize(("theta", "drift"), [(-0.5, 0.0), (-0.5, 1.0), (0.4, 0.7)])
def test_the_long_run_share_of_a_moving_average_ignores_drifts(theta, drift):
    found = serial._long_run_share(Factors.none(differences(theta, drift)), degree=int(drift > 0))
    assert found == pytest.approx((1 + theta) ** 2 / (1 + theta**2), abs=0.02)


@pytest.mark.parametrize(("theta", "order"), [(0.0, 0), (0.4, 1), (-0.5, 1), (-0.8, 0)])
def test_the_order_is_the_true_one_unless_the_series_is_as_good_as_stationary(theta, order):
    u, mask = vars(differences(theta)).values()
    parts = zip(np.split(u, 10), np.split(mask, 10), strict=True)
    found = [serial.suitable_order(Factors.none(Differences(u, u, m)), 0, 1) for u, m in parts]
    assert found.count(order) >= 8


def test_a_noisy_period_is_weighted_down_to_just_above_the_median():
    data = differences(0.0, drift=2.0, n=300)
    data.u = (data.u * np.where(np.arange(8) == 3, 3.0, 1.0) + np.arange(8)) * data.mask
    noise, counts = [], []
    for t, (a, b) in enumerate([(2, 1), *((t - 1, t + 1) for t in range(1, 7)), (6, 5)]):
        u = data.u[data.mask[:, [t, a, b]].all(axis=1)]
        noise.append(np.cov(u[:, t] - u[:, a], u[:, t] - u[:, b])[0, 1])
        counts.append(len(u))
    ceiling = np.median(noise) * (1 + 2 * np.sqrt(5 / np.array(counts)))
    found = candidates._period_weights(data.u, data.mask)
    assert found[3] < 0.2
    assert_allclose(found, np.minimum(ceiling / noise, 1))


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_date_under_the_null_is_that_of_weighted_least_squares(degree, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((6, 14)) > 0.1
    u = (rng.standard_normal(mask.shape) * rng.lognormal(0, 0.5, 14) + np.arange(14) / 5) * mask
    roots, dates = candidates._period_weights(u, mask) ** 0.5, np.arange(3, 11)

    def ssr(values, times):
        columns = np.vander(times, degree) * roots[times, None]
        target = values[times] * roots[times]
        return np.square(target - columns @ np.linalg.pinv(columns) @ target).sum()

    totals = [
        sum(
            ssr(values, times[times < date]) + ssr(values, times[times > date])
            for values, times in zip(u, map(np.flatnonzero, mask), strict=True)
        )
        for date in dates
    ]
    assert candidates.least_squares_dates(u, mask, dates[:, None], degree) == np.argmin(totals)


def test_a_column_orders_the_entities_by_its_value_however_long_they_are():
    data = pb.simulate.karavias_tzavalis(12, 10, rng=0)
    data = data[(data["entity"] % 2 == 0) | (data["time"] > 3)]
    ranked = sorted(data["entity"].unique())
    draws = [
        build(pb.FixedTUnitRoot, data.assign(place=data["entity"] + 50), entity_order=order)
        .fit(reps=19, rng=0)
        .bootstrap_distribution
        for order in ("place", ranked)
    ]
    assert_allclose(*draws)


@pytest.mark.parametrize("degree", [1, 2])
def test_the_iid_moments_are_those_of_white_noise_about_drifts(degree):
    rng, time = np.random.default_rng(0), np.arange(8) / 8
    u = 3 * rng.standard_normal((40_000, 8))
    u += rng.normal(0, 1.5, (40_000, degree)) @ np.vander(time, degree).T
    forms = SimpleNamespace(periods=8, degree=degree, null_break=False)
    moments, none = u.T @ u / len(u), np.zeros(0, dtype=int)
    found = statistic._iid_moments(forms, u, np.ones(u.shape, dtype=bool), none, moments)
    assert_allclose(found, moments, atol=0.2)

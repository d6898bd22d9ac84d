"""The resampling schemes and the lags' filter, on panels with late entry and holes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from slow import dependence, sieve

from panelbreaks.core.arrays import CHUNK_CELLS
from panelbreaks.core.data.lags import Lag
from panelbreaks.core.inference.dependence import cd_statistic
from panelbreaks.core.inference.dynamics import Recursion, _polynomial, _stable
from panelbreaks.core.inference.resampling import CellSigns, EntitySigns, Sieve

RNG = np.random.default_rng


def test_a_late_entrant_starts_its_autoregression_afresh():
    entries, partial = [0, 3, 6], np.array([[0.6, 0.3], [0.2, -0.4], [0.7, 0.2]])
    mask = np.arange(12) >= np.array(entries)[:, None]
    resid, signs = RNG(0).standard_normal(mask.shape) * mask, RNG(1).choice([-1.0, 1.0], 12)
    drawn = Sieve(resid, mask, partial).colour(signs[None])[..., 0]
    for i, first in enumerate(entries):
        expected = sieve.errors(resid[i : i + 1, first:], partial[i : i + 1], signs[first:])
        assert_allclose(drawn[i], np.r_[np.zeros(first), expected[0]])


def test_a_panel_coloured_in_pieces_keeps_each_entitys_own_autoregression():
    entries, partial = RNG(0).integers(4, size=90), RNG(1).uniform(-0.6, 0.6, (90, 2))
    mask = np.arange(12) >= entries[:, None]
    resid, signs = RNG(2).standard_normal(mask.shape) * mask, RNG(3).choice([-1.0, 1.0], (2000, 12))
    drawn = Sieve(resid, mask, partial).colour(signs)
    assert drawn.size > 2 * CHUNK_CELLS
    for i, first in enumerate(entries):
        expected = sieve.errors(resid[i : i + 1, first:], partial[i : i + 1], signs[-1, first:])
        assert_allclose(drawn[i, first:, -1], expected[0])


@pytest.mark.parametrize("order", [1, 3])
def test_each_lag_gets_its_own_nudge(order):
    entries, partial = [0, 0, 2, 5], RNG(1).uniform(-0.6, 0.6, (4, order))
    mask = np.arange(14) >= np.c_[entries]
    resid, signs = RNG(2).standard_normal(mask.shape) * mask, RNG(3).choice([-1.0, 1.0], (2, 14))
    coefficient_draws = RNG(4).uniform(-0.2, 0.2, (order, 2))
    drawn = Sieve(resid, mask, partial).colour(signs, coefficient_draws)
    for i, first in enumerate(entries):
        own = resid[i : i + 1, first:], partial[i : i + 1]
        expected = sieve.errors(*own, signs[1, first:], coefficient_draws[:, 1])
        assert_allclose(drawn[i, first:, 1], expected[0])


def test_a_hole_is_bridged_by_the_forecast():
    mask, resid = np.array([[True, False, True]]), np.array([[2.0, 0.0, 1.0]])
    drawn = Sieve(resid, mask, np.array([[0.5]])).colour(np.array([[-1.0, 1.0, 1.0]]))
    assert drawn.ravel().tolist() == [-2.0, 0.0, -0.25 * 2 + (1 - 0.25 * 2)]


@pytest.mark.parametrize(("scheme", "units"), [(EntitySigns, 128), (CellSigns, 128 * 4)])
def test_many_entities_share_signs_evenly(scheme, units):
    resid = RNG(0).standard_normal((256, 4))
    own = scheme(resid, np.ones(resid.shape, dtype=bool))
    weights = own.colour(np.arange(1.0, units + 1)[None])[..., 0] / resid
    assert own.units == units
    assert set(np.unique(weights.round(6), return_counts=True)[1]) == {256 * 4 // units}


@pytest.mark.parametrize(("slopes", "root"), [([0.5, 0.3], 0.852), ([1.1, 0.3], 1.0)])
def test_an_explosive_filter_is_damped_to_a_unit_root(slopes, root):
    roots = np.roots(_stable(_polynomial([Lag.plain(1), Lag.plain(2)], np.array([slopes])))[0])
    assert np.abs(roots).max() == pytest.approx(root, abs=1e-3)
    assert roots[0] / roots[1] == pytest.approx(np.divide(*np.roots([1, *-np.array(slopes)])))
    shock, mask = np.eye(1, 60), np.ones((1, 60), dtype=bool)
    path = Recursion([Lag.plain(1), Lag.plain(2)], np.array([slopes]), 0 * shock, mask).changes(
        shock[..., None]
    )
    assert path[0, 0, -1] / path[0, 0, -2] == pytest.approx(root, abs=1e-3)


def test_cd_and_the_mean_correlation_match_a_loop_over_pairs():
    values = np.where(RNG(1).random((7, 15)) < 0.2, np.nan, RNG(0).standard_normal((7, 15)))
    *_, r, _ = dependence.correlations(values)
    found = cd_statistic(np.nan_to_num(values), np.isfinite(values))
    assert found == pytest.approx((dependence.family(values)["cd"], r.mean(), 21))

"""The dynamics behind the default test and its law, against dense matrices and enumeration."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.dependence import robust, whitening
from panelbreaks.dependence.laws import PairMoments
from panelbreaks.dependence.whitening import Dynamics, Window, net_of

TIMES = np.array([0, 1, 2, 4, 5, 8, 9, 10])
SCALE = np.linspace(2.0, 0.7, 8)


def window(n=30, scale=1.0):
    mask = np.ones((n, 8), dtype=bool)
    values, basis = np.random.default_rng(0).standard_normal((n, 8)) * scale, Effects(mask).basis
    return Window(net_of(basis, values), mask, basis, TIMES)


@pytest.mark.parametrize("of_shocks", [True, False])
def test_the_series_the_envelope_and_the_filter_describe_one_process(of_shocks):
    dynamics = Dynamics(0.6, SCALE, of_shocks)
    root = np.column_stack([dynamics.series(unit, TIMES) for unit in np.eye(8)])
    assert root[0, 0] == SCALE[0]
    assert_allclose(root @ root.T, dynamics.envelope(TIMES) * 0.6 ** np.abs(TIMES[:, None] - TIMES))
    own, earlier = (weights[0] for weights in dynamics.filter(window()))
    assert_allclose(np.diag(own) + np.diag(earlier[1:], -1), np.linalg.inv(root), atol=1e-12)


def test_the_periods_scales_are_shrunk_as_far_as_chance_explains_them():
    start, seen = Dynamics(0.0, np.linspace(1.2, 1, 8), True), window(scale=SCALE**2)
    white, basis, _ = start.whiten(seen)
    df = 30 - np.square(basis).sum(axis=(0, 1)) + 1
    squares = (7 * white**2 / np.square(white).sum(axis=1, keepdims=True)).sum(axis=0) + 1
    logs = np.log(squares / df * start.scale**2)
    logs -= logs @ df / df.sum()
    signal = (logs**2 @ df / 16 - 2) / (df.mean() / 2)  # chance is 1 + 2 sqrt(2 / 8)
    expected = np.sqrt(np.exp(logs / (1 + 2 / df / signal)))
    assert_allclose(whitening._rescaled(start, seen).scale, expected)


@pytest.mark.parametrize("time_effects", [True, False])
def test_the_lost_entity_replaces_a_weighted_mean(time_effects):
    seen = window(12, np.linspace(0.3, 3, 12)[:, None])
    stand_in, squares = np.sin(TIMES), np.square(seen.resid).sum(axis=1)
    deviation = np.sqrt((squares + 0.1 * np.median(squares) / 7) / 7)[:, None]
    direction = 1 / deviation if time_effects else deviation
    direction = direction / np.linalg.norm(direction)
    rest = (np.eye(12) - direction @ direction.T) @ (seen.resid / deviation)
    expected = deviation * (rest + direction * (stand_in - stand_in.mean()))
    fitted = robust._variances(seen, Dynamics(0.0, np.ones(8), True))
    taken = seen.mask * (1.0 if time_effects else fitted)
    found = robust._with_lost_entity(seen, stand_in, taken, fitted)
    assert_allclose(found.resid, expected)


def test_the_moments_of_pairs_are_those_over_all_signs():
    vectors = np.random.default_rng(0).standard_normal((8, 2))
    terms = vectors @ vectors.T * (1 - np.eye(8))
    totals = np.array([signs @ terms @ signs / 2 for signs in product([1, -1], repeat=8)])
    moments, upper = PairMoments.of(terms), terms[np.triu_indices(8, 1)]
    assert_allclose(moments, [totals[0], totals.var(), np.sum(upper**3), np.mean(totals**3)])
    skewness = stats.chi2.stats(moments.degrees(moments.triangles), moments="s")
    assert skewness == pytest.approx(stats.skew(totals))
    statistic, law = moments.studentised()
    own = np.sum(upper**3) / totals.std() ** 3
    assert (statistic, law.mean) == pytest.approx((totals[0] / totals.std(), -own / 2))
    assert stats.chi2.stats(law.df, moments="s") == pytest.approx(stats.skew(totals) - 2 * own)

"""The shared algebra against dummy matrices and brute force."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from slow.common import dummies, residuals

import panelbreaks as pb
from panelbreaks.core.algebra.effects import Effects, absorbed, check_regressors, fits_exactly
from panelbreaks.core.algebra.linalg import inverse, orthonormal_rows, redundant
from panelbreaks.core.algebra.partition import best_partitions, partition_nodes
from panelbreaks.core.algebra.shifts import SlopeShifts


@pytest.mark.parametrize("least", [1, 2, 3])
def test_the_best_partitions_are_those_of_brute_force(least):
    nodes, gains = partition_nodes(12, least), np.random.default_rng(0).normal(size=(13, 13, 20))
    totals, found = best_partitions(nodes, least, 3, lambda b, n: gains[nodes[:n], nodes[b]])
    for cuts in range(4):
        edges = np.array([[0, *c, 12] for c in combinations(range(1, 12), cuts)])
        edges = edges[np.diff(edges).min(axis=1) >= least]
        sums = gains[edges[:, :-1], edges[:, 1:]].sum(axis=1)
        assert_allclose(totals[cuts], sums.max(axis=0))
        assert (nodes[found[cuts]] == edges[sums.argmax(axis=0), 1:-1]).all()


@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize("time", [False, True])
def test_shifting_slopes_match_a_regression_on_dummies(time, missing):
    rng = np.random.default_rng(0)
    mask = rng.random((7, 12)) >= missing
    y, *x = rng.normal(2, 3, (3, 7, 12)) * mask
    entity, period = np.nonzero(mask)
    own = dummies(entity, period) if time else dummies(entity)
    split = np.transpose([column[mask] * (period < cut) for column in x for cut in (3, 8, 12)])
    effects = Effects(mask, time=time)
    shifts = SlopeShifts(effects, np.array(x), None, np.array([3, 5, 8]))
    found = shifts.resid(shifts.null_resid(y), np.array([0, 2]))
    assert_allclose(found[mask], residuals(np.c_[own, split], y[mask]), atol=1e-10)
    assert effects.rank == np.linalg.matrix_rank(own)


@pytest.mark.parametrize("unit", [1e-14, 1.0, 1e14])
def test_what_counts_as_nothing_is_relative_to_the_data(unit):
    a, b, c = unit * np.random.default_rng(0).standard_normal((3, 1, 30))
    columns = np.r_[a, a + 1e-3 * b, 3 * a + 1e-7 * c]
    assert redundant(columns @ columns.T).tolist() == [False, False, True]
    gram = columns[:2] @ columns[:2].T
    assert_allclose(inverse(gram), np.linalg.inv(gram), rtol=1e-6)
    basis = orthonormal_rows(np.r_[a, a + 1e-9 * b, a + 1e-13 * c][None])[0]
    assert_allclose(basis @ basis.T, np.diag([1, 1, 0]), atol=1e-12)
    assert absorbed(np.array([a, a]), np.array([1e-9 * b, 1e-13 * b])).tolist() == [False, True]
    assert [fits_exactly(a, share * b) for share in (1e-11, 1e-15)] == [False, True]


def test_a_collinear_regressors_partners_are_named_whatever_their_units():
    a, b, c = np.random.default_rng(0).standard_normal((3, 4, 10))
    for unit in (1e-8, 1e8):
        x = np.array([1e8 * a, b, 1e-8 * c, unit * (a + c)])
        with pytest.raises(pb.DataError, match=r"sum is collinear with big(,| and) small once"):
            check_regressors(x, x, ["big", "other", "small", "sum"])


def test_time_effects_of_few_entities_over_many_periods_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    mask = rng.random((4, 320)) < 0.7
    scale, y = mask * rng.uniform(0.5, 2, mask.shape), mask * rng.normal(size=mask.shape)
    effects = Effects(mask, time=True, columns=[np.arange(320.0)], scale=scale)
    entity, period = mask.nonzero()
    own = np.eye(4)[entity]
    x = np.c_[own, own * period[:, None], np.eye(320)[period]] * scale[mask, None]
    slopes, _, rank, _ = np.linalg.lstsq(x, y[mask], rcond=1e-10)
    np.testing.assert_allclose(effects.remove(y)[mask], y[mask] - x @ slopes, atol=1e-8)
    assert effects.rank == rank

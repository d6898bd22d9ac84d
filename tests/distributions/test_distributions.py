import numpy as np
import pytest
from scipy import stats

from panelbreaks.distributions import supf
from panelbreaks.distributions.argmax import error_quantile
from panelbreaks.distributions.bridge import SupBridge
from panelbreaks.distributions.functionals import functional_law
from panelbreaks.distributions.minimum import NormalMinimum
from panelbreaks.distributions.supf import sup_f_draws


@pytest.mark.parametrize(
    ("k", "expected"),
    [
        (1, [1.8444, 9.897, 9.315, 8.862]),
        (2, [2.5084, 13.011, 12.373, 11.872]),
        (4, [3.5429, 17.780, 17.063, 16.497]),
    ],
)
def test_five_percent_points_of_the_supremum(k, expected):
    found = [SupBridge(k, trim).critical_value(0.05) for trim in (0, 0.05, 0.10, 0.15)]
    assert found[0] == pytest.approx(expected[0], abs=1e-4)
    assert found[1:] == pytest.approx(expected[1:], abs=2e-3)


@pytest.mark.parametrize("x", [0.3, 1.0, 4.0, 15.0])
def test_one_untrimmed_bridge_is_kolmogorovs_law(x):
    assert SupBridge(1).pvalue(x) == pytest.approx(stats.kstwobign.sf(np.sqrt(x)), rel=1e-6)


@pytest.mark.parametrize("trim", [0.0, 0.01, 0.45])
@pytest.mark.parametrize("k", [1, 7, 60])
def test_pvalues_fall_from_one_to_zero(k, trim):
    pvalues = np.array([SupBridge(k, trim).pvalue(x) for x in np.geomspace(1e-3, 1e4, 80)])
    assert (np.diff(pvalues) <= 1e-7).all()
    assert (pvalues[0], pvalues[-1]) == pytest.approx((1, 0), abs=1e-6)


def test_the_mean_functional_is_the_cramer_von_mises_law():
    assert functional_law(1, "mean", 0.0, None).critical_value(0.05) == pytest.approx(0.4614, 1e-3)


def test_simulated_laws_agree_with_direct_bridges_and_the_exact_law():
    walk = np.random.default_rng(1).standard_normal((8000, 200, 2)).cumsum(axis=1) / 200**0.5
    tau = np.arange(1, 201) / 200
    inside = slice(29, 170)
    squares = np.square(walk - tau[:, None] * walk[:, -1:]).sum(axis=2)[:, inside]
    exp = np.log(np.exp(squares / (tau * (1 - tau))[inside] / 2).mean(axis=1))
    critical = functional_law(2, "exp", 0.15, None).critical_value(0.05)
    assert np.mean(exp > critical) == pytest.approx(0.05, abs=0.008)
    weighted = functional_law(2, "sup", 0.15, lambda t: t * (1 - t))
    assert weighted.pvalue(11.872) == pytest.approx(0.05, abs=0.004)
    assert np.mean(sup_f_draws(2, 0.15, 2)[0] > 11.872 / 2) == pytest.approx(0.05, abs=0.008)


@pytest.mark.parametrize("count", [3, 40, 500])
def test_the_minimum_of_equicorrelated_normals(count):
    root = np.r_[np.ones((1, count)), np.eye(count)]  # correlation one half
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    law = NormalMinimum(root)
    for z in (-3.0, -2.0):
        above = weights @ stats.norm.sf(z * 2**0.5 - nodes) ** count / weights.sum()
        assert law.pvalue(z) == pytest.approx(1 - above, abs=0.002)


def test_the_minimum_of_more_normals_than_factors():
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    above = weights @ stats.norm.sf(-3.5 * 2**0.5 - nodes) ** 700 / weights.sum()
    law = NormalMinimum(np.r_[np.ones((1, 700)), np.eye(700)])
    assert law.pvalue(-3.5) == pytest.approx(1 - above, abs=0.002)


def test_the_symmetric_date_error_has_the_known_quantiles():
    """Bai (1997) gives 7.7 and 11.0 for the 95% and 97.5% points."""
    found = [error_quantile(level, 1.0, 1.0, 1.0, 1.0) for level in (0.05, 0.025)]
    assert found == pytest.approx([7.7, 11.0], abs=0.05)


def test_the_stored_draws_are_those_of_the_simulation():
    stored = supf.sup_f_draws(2, 0.15, 3) * 2 * np.arange(1, 4)[:, None]
    np.testing.assert_allclose(stored, supf.simulated_walds(2, 0.15, 3), rtol=1e-5)

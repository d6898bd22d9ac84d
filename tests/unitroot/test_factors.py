"""The default of `FixedTUnitRoot` under common factors and measurement error."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from slow import unitroot as slow
from truth import long

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note
from panelbreaks.unitroot.candidates import Candidates
from panelbreaks.unitroot.forms import Forms


def levels(seed, loadings=(), noise=0.0, phi=1.0, n=100, periods=10):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((n, periods))
    for mean, sd in loadings:
        shocks += rng.normal(mean, sd, (n, 1)) * rng.standard_normal(periods)
    return lfilter([1], [1, -phi], shocks) + noise * rng.standard_normal(shocks.shape)


def model_of(y, **options):
    return pb.FixedTUnitRoot(long(y=y).set_index(["entity", "time"])["y"], **options)


def fit(y, **options):
    return model_of(y, **options).fit(reps=99, rng=0)


@pytest.mark.parametrize("order", [0, 2])
def test_z_net_of_the_average_matches_the_literal_matrices(order):
    y = levels(1, [(1, 0.5)], periods=13)
    res = model_of(y, break_dates=6).fit(order, bootstrap=None)
    assert res.n_factors == 1
    assert res.statistic == pytest.approx(slow.z_with_average(y, [5], order))


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_forms_with_factors_match_dense_ones_for_each_missing_pattern(degree):
    rng = np.random.default_rng(0)
    paths, mask = rng.standard_normal((2, 16)), rng.random((4, 16)) > 0.1
    u, dates = rng.standard_normal(mask.shape) * mask, Candidates.of(np.array([[7]]), 16)
    found = dates.total(Forms(16, degree, 1, False, paths).table(u, mask, dates.segments))
    forms = [slow.form(16, [7], degree, 1, present, paths) for present in mask]
    assert_allclose(found[:, 0], np.einsum("nt,nts,ns->n", u, forms, u), rtol=1e-6)


@pytest.mark.parametrize(("loadings", "noise"), [([], 0.7), ([(1, 0.5)], 0.7), ([(0, 1)], 0.0)])
def test_the_default_holds_where_the_papers_statistic_does_not(loadings, noise):
    fits = [fit(levels(seed, loadings, noise)) for seed in range(20)]
    assert sum(res.rejects for res in fits) <= 3
    assert sum(res.statistic_published < -2.4 for res in fits) >= 8


def test_the_default_finds_a_root_of_one_half():
    assert sum(fit(levels(seed, phi=0.5)).rejects for seed in range(20)) >= 13


def test_the_papers_statistic_is_shown_and_saved():
    y = levels(1, [(1, 0.5)], 0.7)
    res, paper = fit(y), model_of(y, csa=False).fit(0, bootstrap=None)
    saved = pickle.loads(pickle.dumps(res))
    assert (saved.statistic_published, saved.pvalue_published) == (paper.statistic, paper.pvalue)
    assert f"{paper.statistic:.4f}" in str(saved.summary())
    assert "library's own" in res.methods() and "library's own" not in paper.methods()
    assert (res.n_factors, res.ma_order, res.cautions) == (1, 1, [])


def test_without_a_common_shock_only_csa_true_changes_the_statistic():
    fits = [[fit(levels(seed), csa=csa) for csa in (False, "auto", True)] for seed in range(10)]
    assert sum(auto.statistic == paper.statistic for paper, auto, _ in fits) >= 8
    assert all(forced.n_factors for *_, forced in fits)


@pytest.mark.parametrize(
    ("loadings", "options"),
    [([(1, 1)] * 3, {}), ([(1, 1)], {"csa": False, "demean": True}), ([(0, 1)], {"csa": False})],
)
def test_factors_that_are_left_are_a_caution(loadings, options):
    res = fit(levels(0, loadings, n=300, periods=16), **options)
    assert find_note(res.cautions, "cross-section-dependence")


def test_correlated_neighbours_are_a_caution_without_the_block_bootstrap():
    y = pb.simulate.karavias_tzavalis(100, 10, sar=0.8, rng=0).set_index(["entity", "time"])["y"]
    fits = [pb.FixedTUnitRoot(y).fit(bootstrap=b, reps=9, rng=0) for b in ("auto", "block")]
    assert [bool(find_note(res.cautions, "spatial-dependence")) for res in fits] == [True, False]


def test_a_panel_too_short_to_remove_a_factor_gets_a_caution():
    y = levels(0, [(3, 1)], periods=3)
    assert find_note(fit(y, breaks=0).cautions, "cross-section-dependence")
    with pytest.raises(pb.OptionError, match="csa=True the regimes are too short"):
        fit(y, breaks=0, csa=True)


def test_options_that_do_not_go_together_are_refused():
    with pytest.raises(pb.OptionError, match="csa must be"):
        model_of(levels(0), csa=["y"])
    with pytest.raises(pb.OptionError, match="independent entities"):
        model_of(levels(0), csa=True).fit(variance="iid")

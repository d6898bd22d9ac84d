"""`PanelARDL` against its slow twin, other estimators, and simulated truths."""

from itertools import product

import numpy as np
import pytest
from helpers import KEYS, PWT, build
from numpy.testing import assert_allclose
from slow import ardl as slow
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import panelbreaks as pb
from panelbreaks.simulate.adjustment import adjusting_panel

X = ["x1", "x2"]


def model_of(data, **options):
    return build(pb.PanelARDL, data, "y ~ x1 + x2" if "x2" in data else "y ~ x1", **options)


def covers(res):
    return res.conf_int().iloc[0, 0] <= 1 <= res.conf_int().iloc[0, 1]


@pytest.fixture(scope="module")
def data():
    return adjusting_panel(10, 45, 3, k=2, unbalanced=True)


@pytest.mark.parametrize("orders", [(1, 1, 1), (3, 0, 2)])
def test_the_pooled_mean_group_equals_the_papers_iteration(data, orders):
    res = model_of(data).fit(lags=orders, compat="xtpmg")
    entities = slow.blocks(data, X, orders)
    theta = slow.back_substitution(entities, np.ones(2))
    assert_allclose(res.params, theta, rtol=1e-8)
    assert_allclose(res.llf, slow.log_likelihood(entities, theta))
    assert_allclose(res.cov_params(), slow.covariance(entities, theta), rtol=1e-6)
    own = np.array([b[:-1] for _, b, _ in slow.own_fits(entities, theta)])
    assert_allclose(np.c_[res.adjustment_by_entity, res.short_run_by_entity], own, atol=1e-7)
    constants = [b[-1] for design, b, _ in slow.own_fits(entities, theta) for _ in design]
    assert_allclose(res.estimated_effects.iloc[:, 0], constants, atol=1e-6)
    frame = res.short_run_frame()
    assert_allclose(frame["coef"], own.mean(axis=0), atol=1e-7)
    assert_allclose(frame["std_err"], own.std(axis=0, ddof=1) / np.sqrt(10), rtol=1e-6)


def test_the_sandwich_is_that_of_the_concentrated_likelihood(data):
    res = model_of(data).fit(cov_type="cluster")
    entities, theta = slow.blocks(data, X, (1, 1, 1)), res.params.to_numpy()
    bread = np.linalg.inv(approx_hess(theta, lambda t: slow.log_likelihood(entities, t)))
    scores = np.array(
        [
            approx_fprime(theta, lambda t, e=e: slow.log_likelihood([e], t), centered=True)
            for e in entities
        ]
    )
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread, rtol=1e-4)


def test_the_bias_is_how_far_half_panels_move_the_slopes(data):
    res = model_of(data).fit()
    halves = slow.halves(slow.blocks(data, X, (1, 1, 1)))
    moved = slow.back_substitution(halves, res.params.to_numpy())
    assert_allclose(res.bias, moved - res.params, atol=1e-8)


def test_hausmans_published_statistics(data):
    entities = slow.blocks(data, X, (1, 1, 1))
    theta = slow.back_substitution(entities, np.ones(2))
    own, free = slow.unrestricted(entities)
    ratio = sum(len(d) * variance for d, _, variance in slow.own_fits(entities, theta)) / free
    gap, model = own.mean(axis=0) - theta, model_of(data)
    for options, scale in ({"cov_type": "nonrobust"}, ratio), ({"compat": "xtpmg"}, ratio**2):
        cov = scale * np.cov(own.T) / 10 - slow.covariance(entities, theta)
        test = model.fit(**options).hausman()
        assert_allclose(test.statistic, gap @ np.linalg.solve(cov, gap), rtol=1e-6)
        assert_allclose(test.pvalue, np.exp(-test.statistic / 2))


@pytest.mark.parametrize(
    ("method", "kind"),
    [("mean-group", "nonparametric"), ("pooled", "nonrobust"), ("pooled", "driscoll-kraay")],
)
@pytest.mark.parametrize("options", [{"entity_trends": 1}, {"csa": ["y", "x1"], "csa_lags": 1}])
def test_the_other_methods_equal_a_regression_in_levels(data, method, kind, options):
    res = model_of(data, **options).fit(method, lags={"y": 2}, cov_type=kind)
    formula = "y ~ L(y) + L(y, 2) + x1 + L(x1) + x2 + L(x2)"
    fit = pb.PanelRegression.from_formula(formula, data, **KEYS, **options).fit(
        method, cov_type=kind
    )
    assert_allclose(res.params, fit.long_run().params, rtol=1e-7)
    assert_allclose(res.cov_params(), fit.long_run().cov_params(), rtol=1e-6)
    assert_allclose(res.resid, fit.resid, atol=1e-8)
    speed = fit.t_test("L(y) + L(y, 2) = 0")
    assert_allclose([res.adjustment, res.adjustment_bse], [speed.effect[0] - 1, speed.sd.item()])
    assert_allclose(res.short_run["D(x1)"], -fit.params["L(x1)"])
    assert_allclose(res.short_run_bse["D(x1)"], fit.bse["L(x1)"])


@pytest.mark.parametrize(("sample", "slope"), [("estimation", 0.1943434), ("all", -0.0100592)])
def test_cs_ardl_on_the_solow_data(solow, sample, slope):
    options = {"csa": True, "csa_sample": sample}
    model = pb.PanelARDL.from_formula("log_rgdpo ~ log_ck", solow, **PWT, **options)
    assert model.csa_lags == {"log_rgdpo": 3, "log_ck": 3}
    assert model.fit("mean-group").params.item() == pytest.approx(slope, abs=1e-7)


def test_the_chosen_lags_have_the_least_corrected_aic():
    data = adjusting_panel(12, 30, 0, echo=0.5)
    widest = slow.blocks(data, ["x1"], (3, 3))

    def criterion(orders):
        kept = [*range(orders[0] - 1), *range(2, 2 + orders[1]), -1]
        return slow.corrected_aic([(*entity[:3], entity[3][:, kept]) for entity in widest])

    res = model_of(data).fit(lags="auto")
    assert tuple(res.lags.values()) == min(product([1, 2, 3], repeat=2), key=criterion) == (2, 1)
    assert res.nobs == 12 * 28


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_highest_of_several_maxima(seed):
    """Without a long run the likelihood has many peaks, some of them far out."""
    data = adjusting_panel(6, 20, seed, speeds=(0, 1e-9))
    res, entities = model_of(data).fit(), slow.blocks(data, ["x1"], (1, 1))
    grid = np.tan(np.linspace(-1.56, 1.56, 150))
    assert res.converged
    assert res.llf >= max(slow.log_likelihood(entities, np.array([t])) for t in grid) - 1e-9


def test_the_default_interval_covers_where_the_published_one_misses():
    rng = np.random.default_rng(0)
    fits = [model_of(adjusting_panel(40, 20, rng)).fit() for _ in range(30)]
    assert sum(map(covers, fits)) >= 27
    assert sum(covers(res.get_robustcov_results("nonrobust")) for res in fits[:12]) <= 9
    assert sum(res.hausman().pvalue <= 0.05 for res in fits[:20]) <= 2


def test_the_whole_bias_is_allowed_for_only_under_feedback():
    plain, fed = (
        [model_of(adjusting_panel(30, 40, seed, feedback=b)).fit() for seed in range(12)]
        for b in (0.0, 0.3)
    )
    assert np.median([res.bias_share.item() for res in plain]) < 0.4
    assert all(res.bias_share.item() == 1 for res in fed)
    shift = np.mean([res.params.item() - 1 for res in fed])
    assert np.median([res.bse.item() for res in fed]) > abs(shift) > 0.02


def test_hausman_finds_slopes_that_rise_with_the_speed():
    data = adjusting_panel(60, 80, 0, tilt=1.5)
    assert model_of(data).fit().hausman().pvalue < 0.01

"""Each model with each option of the regression equals its twin with dense dummies."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import build
from numpy.linalg import inv
from numpy.testing import assert_allclose
from slow import breaks as slow_breaks
from slow import regression as slow
from slow.common import dummies, ols, residuals

import panelbreaks as pb
from panelbreaks.core.algebra import dummies as solver
from panelbreaks.core.algebra.scores import PeriodScores
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.inference.errormodel import ErrorModel
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.dating.bootstrap import BreakResampler
from panelbreaks.dating.covariance import Covariance
from panelbreaks.dating.design import NO_CUTS
from panelbreaks.dating.statistic import BreakStatistics
from panelbreaks.slopes.design import estimate

every_option = pytest.mark.parametrize("options", slow.OPTIONS.values(), ids=slow.OPTIONS)


@pytest.fixture(scope="module")
def data():
    return slow.structured()


@every_option
@pytest.mark.parametrize("effects", ["entity", "twoway"])
def test_slopes_residuals_and_clustered_errors(data, options, effects):
    res = build(pb.PanelRegression, data, effects=effects, **options).fit(cov_type="cluster")
    rows, net = slow.net(data, ["x1", "x2", "y"], effects=effects, **options)
    x, y = net[:, :2], net[:, 2]
    resid = y - x @ ols(x, y)
    assert_allclose(res.params, ols(x, y))
    assert_allclose(res.resid, resid / np.sqrt(rows["weight"]), atol=1e-9)
    assert_allclose(
        res.cov_params(), slow.clustered(x, resid, rows[options.get("cluster", "entity")])
    )
    columns = slow.nuisance(data, effects, **options)[2]
    assert res.df_resid == len(rows) - 2 - np.linalg.matrix_rank(columns)
    assert_allclose(res.predict(data)[rows.index], res.fittedvalues, atol=1e-8)
    explained = rows[["x1", "x2"]] @ res.params
    assert_allclose(res.estimated_effects.iloc[:, 0], res.fittedvalues - explained, atol=1e-9)


def test_two_ways_of_clustering_are_their_sum_less_their_crossing(data):
    res = build(pb.PanelRegression, data, cluster=["state", "shift"]).fit(cov_type="cluster")
    x = slow.net(data, ["x1", "x2"])[1]
    ways = data["state"], data["shift"], 10 * data["state"] + data["shift"]
    state, shift, both = (slow.clustered(x, res.resid.to_numpy(), way) for way in ways)
    assert_allclose(res.cov_params(), state + shift - both)


def test_effects_without_entities(data):
    res = build(pb.PanelRegression, data, "y ~ x1 + x2 | state + shift", weights="w").fit()
    net = slow.net(data, ["x1", "x2", "y"], effects="none", absorb=["state", "shift"], weights="w")[
        1
    ]
    assert_allclose(res.params, ols(net[:, :2], net[:, 2]))


def test_conjugate_gradients_give_the_factored_answer(data, monkeypatch):
    options = {"absorb": ["region^time", "shift"], "weights": "w"}
    direct = build(pb.PanelRegression, data, **options).fit()
    monkeypatch.setattr(solver, "_MOST_LEVELS_FACTORED", 5)
    iterated = build(pb.PanelRegression, data, **options).fit()
    assert_allclose(iterated.params, direct.params, rtol=1e-8)
    assert iterated.df_resid == direct.df_resid
    with pytest.raises(pb.DataError, match="effects absorb"):
        build(pb.PanelRegression, data, "y ~ x1 + np.sin(shift + 0.5)", **options).fit()


@every_option
@pytest.mark.parametrize("method", ["cusum", "hausman"])
def test_the_break_path(data, options, method):
    res = build(pb.PanelBreakTest, data, **options).fit(method, bootstrap=None)
    rows, net = slow.net(data, ["x1", "x2", "y"], effects="twoway", **options)
    shares = rows.groupby("time")["weight"].sum().to_numpy() / rows["weight"].sum()
    path = slow_breaks.path(net[:, :2], net[:, 2], rows["time"].to_numpy(), method, shares=shares)
    assert_allclose(res.path, list(path.values()), rtol=1e-7)


@pytest.mark.parametrize("method", ["cusum", "hausman"])
def test_a_fixed_term_is_partialled_out_of_the_break_test(data, method):
    res = build(pb.PanelBreakTest, data, fixed="x2").fit(method, bootstrap=None)
    rows, net = slow.net(data, ["x1", "x2", "y"], effects="twoway")
    x, y = residuals(net[:, 1:2], net[:, :1]), residuals(net[:, 1:2], net[:, 2])
    time = rows["time"].to_numpy()
    assert_allclose(res.path, list(slow_breaks.path(x, y, time, method).values()), rtol=1e-7)
    assert_allclose(res.params_by_period, slow_breaks.period_slopes(x, y, time))
    assert list(res.params.index) == ["x1", "x2"]


@every_option
def test_least_squares_dates(data, options):
    res = build(pb.MultipleBreaks, data, fixed="x2", **options).fit(2, trim=0.25, bootstrap=None)
    rows, root, columns = slow.nuisance(data, **options)
    left = residuals(columns * root[:, None], np.diag(root))
    periods, found = np.unique(rows["time"]), []
    for cuts in combinations(range(4, len(periods) - 3), 2):
        if cuts[1] - cuts[0] >= 4:
            dates = tuple(periods[np.array(cuts) - 1])
            regime = np.searchsorted(dates, rows["time"])
            x = np.c_[dummies(regime) * rows[["x1"]].to_numpy(), rows["x2"]]
            found.append((np.square(residuals(left @ x, left @ rows["y"].to_numpy())).sum(), dates))
    assert res.break_dates == min(found)[1]
    assert res.ssr == pytest.approx(min(found)[0] / rows["weight"].mean())


@pytest.mark.parametrize("trends", [0, 1])
def test_weighted_effects_and_trends_that_break(data, trends):
    options = {"weights": "w", "entity_trends": trends}
    res = build(pb.MultipleBreaks, data, effects="regime", **options).fit(
        1, trim=0.35, reps=9, rng=0
    )
    total = 0.0
    for _, part in data.groupby(data["time"] > res.break_dates[0]):
        net = slow.net(part, ["x1", "x2", "y"], **options)[1]
        total += np.square(residuals(net[:, :2], net[:, 2])).sum()
    assert res.ssr == pytest.approx(total / data["w"].mean())
    assert res.fit_by_breaks.loc[1, "ssr"] == pytest.approx(res.ssr)


def test_a_clustered_f_test_follows_the_clusters(data):
    model = build(pb.MultipleBreaks, data, "y ~ x1", cluster="state", weights="w")
    res = model.fit(break_dates=2008, cov_type="cluster", reps=9, rng=0)
    early = data.assign(early=data["x1"] * (data["time"] <= 2008))
    net = slow.net(early, ["early", "x1", "y"], weights="w")[1]
    x, y = net[:, :2], net[:, 2]
    cov = slow.clustered(x, residuals(x, y), data["state"])
    assert res.statistic == pytest.approx(ols(x, y)[0] ** 2 / cov[0, 0])


@every_option
@pytest.mark.parametrize("fixed", [[], ["x2"]])
def test_delta(data, options, fixed):
    res = build(pb.SlopeHeterogeneity, data, fixed=fixed, **options).fit(bootstrap=None)
    tested = [name for name in ("x1", "x2") if name not in fixed]
    rows, net = slow.net(data, [*tested, "y", *fixed], **options)
    net = residuals(net[:, 2:], net[:, :2]) if fixed else net
    own = 1 + options.get("entity_trends", 0) + 2 * len(options.get("csa", ()))
    frame = pd.DataFrame(net, rows.index, [*tested, "y"]).assign(entity=rows["entity"])
    parts = [(part[tested].to_numpy(), part["y"].to_numpy()) for _, part in frame.groupby("entity")]
    pooled = ols(net[:, :-1], net[:, -1])
    weights = [x.T @ x * (len(y) - own) / np.square(y - x @ pooled).sum() for x, y in parts]
    pairs = [(w, ols(x, y)) for w, (x, y) in zip(weights, parts, strict=True)]
    centre = inv(sum(weights)) @ sum(w @ b for w, b in pairs)
    excess = sum((b - centre) @ w @ (b - centre) - len(b) for w, b in pairs)
    assert res.statistic == pytest.approx(excess / np.sqrt(2 * len(tested) * len(parts)))
    assert_allclose(res.params, centre)


@every_option
@pytest.mark.parametrize("world", ["by_period", "by_entity"])
def test_tabulated_scores_are_those_of_the_drawn_errors(data, options, world):
    shocked = data.assign(y=data["y"] + 2 * np.sin(data["time"] ** 2))
    regression = build(pb.PanelRegression, shocked, **options).regression()
    effects, x, panel = regression.effects, regression.net_x, regression.panel
    model = ErrorModel(
        regression.y, regression.x, effects, panel.positions, clusters=panel.units.cluster_codes
    )
    drawn = getattr(model, world)()
    table = drawn.linear(PeriodScores(x, effects), Engine(999, 0, 1, False))
    errors = effects.remove(drawn(np.random.default_rng(0), 3))
    expected = np.einsum("knt,ntb->btk", x, errors)
    assert_allclose(table(np.random.default_rng(0), 3), expected, atol=1e-9)


def test_a_cluster_has_one_sign(data):
    regression = build(pb.PanelRegression, data, cluster="state").regression()
    panel = regression.panel
    arrays = regression.y, regression.x, regression.effects, panel.positions
    world = ErrorModel(*arrays, clusters=panel.units.cluster_codes).by_entity()
    errors = world(np.random.default_rng(0), 20)
    signs = np.sign(np.einsum("ntb,nt->nb", errors, world.own.resid))
    assert (signs[::2] == signs[1::2]).all() and len(np.unique(signs, axis=0)) == 12


def test_a_weighted_lag_is_regenerated_as_the_unweighted_one_is(data):
    regression = build(pb.PanelRegression, data, "y ~ L(y) + x1", weights="w").regression()
    panel = regression.panel
    arrays = regression.y, regression.x, regression.effects, panel.positions
    lags = ErrorModel(*arrays, regression.lags).lags
    entity = int(panel.mask.all(axis=1).argmax())
    shock = np.zeros(panel.shape)
    shock[entity] = np.random.default_rng(0).standard_normal(panel.shape[1])
    shock -= np.einsum("nmt,nm->nt", lags.basis, np.einsum("nmt,nt->nm", lags.dual, shock))
    change = panel.unscaled(lags.changes((lags.resid + shock)[..., None])[0, ..., 0])[entity]
    expected = lags.slopes[0] * change[:-1] + panel.unscaled(shock)[entity, :-1]
    assert_allclose(change[1:], expected, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "state", "csa": ["x1"]}])
@pytest.mark.parametrize("kind", ["nonrobust", "HC", "HAC", "cluster", "driscoll-kraay"])
def test_batches_of_breaking_effects_equal_one_fit_each(data, kind, options):
    model = build(pb.MultipleBreaks, data, effects="regime", **options)
    covariance = Covariance(kind, 2, model.panel.clusters)
    statistics = BreakStatistics(model._design(np.arange(5, 14)), 5, covariance)
    fits = statistics.on(statistics.design.regression.y)
    plan, engine = Plan.of(model.panel, "auto"), Engine(9, 0, 1, False)
    resampler = BreakResampler(plan, engine, statistics, fits, fits.least_squares(2))
    errors = resampler.model.by_period()(np.random.default_rng(0), 4)
    for null, tested in ((NO_CUTS, range(1, 3)), (np.array([6]), None), (NO_CUTS, np.array([9]))):
        expected = [statistics.on(y).statistic(null, tested) for y in np.moveaxis(errors, 2, 0)]
        assert_allclose(resampler.under(null, tested)._literal(None)(errors), expected, rtol=1e-5)


def test_segments_taken_one_at_a_time_equal_one_fit_each(data, monkeypatch):
    monkeypatch.setattr("panelbreaks.dating.regimes.CACHE_CELLS", 1)
    test_batches_of_breaking_effects_equal_one_fit_each(data, "nonrobust", {"csa": ["x1"]})


@pytest.mark.parametrize("reps", [1, 3])
def test_period_scores_are_sums_over_the_regenerated_regressors(reps):
    x, resid, change = np.random.default_rng(0).standard_normal((3, 6, 5, 3))
    x, resid, change = x.transpose(2, 0, 1), resid[..., :reps], change[..., :reps]
    scores = Lags.period_scores(SimpleNamespace(columns=[1]), x, np.eye(3), [change], resid)
    for b in range(reps):
        moved = np.array([x[0], x[1] + change[..., b], x[2]])
        assert_allclose(scores[b], (moved * resid[..., b]).sum(axis=1).T)


@pytest.mark.parametrize("options", [{"fixed": ["L(y)", "x2"]}, {"fixed": "L(y)", "weights": "w"}])
def test_a_fixed_lag_is_regenerated_and_partialled_out_of_delta(options):
    data = slow.structured(missing=0)
    model = build(pb.SlopeHeterogeneity, data, "y ~ x1 + L(y) + x2", **options)
    panel, fit = model.panel, estimate(model.panel, model._design, None, False)
    lags = model._lags(fit, None)
    errors = np.random.default_rng(0).standard_normal((*panel.shape, 1))
    lag = panel.x[1] + panel.unscaled(lags.changes(errors)[0, ..., 0])
    rows = data[data["time"] > 2000].assign(y=panel.unscaled(errors[..., 0]).ravel(), z=lag.ravel())
    fixed = [name.replace("L(y)", "z") for name in model.fixed]
    refitted = build(pb.SlopeHeterogeneity, rows, "y ~ x1 + z + x2", **options | {"fixed": fixed})
    assert lags.deltas(fit)(errors).item() == pytest.approx(refitted.fit(bootstrap=None).statistic)

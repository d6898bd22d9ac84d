"""A draw from a table equals the literal one: errors built, and the model fitted to them."""

import numpy as np
import pytest
from helpers import KEYS, wide
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.inference import nullmodel, resampler, resampling
from panelbreaks.smooth.distance import FixedDesign
from panelbreaks.smooth.statistic import SmoothStatistic

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
REPS = 25


@pytest.fixture(params=[0, 1], ids=["by period", "by entity"])
def drawn(request, monkeypatch):
    """Holds the bootstrap to one world, and keeps that world and its weights."""
    kept, worlds, weights = {}, resampler.Plan.null_models, nullmodel._weights

    def one_world(plan, model, **how):
        kept.setdefault("model", model)
        return [kept.setdefault("world", worlds(plan, model, **how)[-request.param])]

    def spy(*arguments):
        return kept.setdefault("weights", weights(*arguments))

    monkeypatch.setattr(resampler.Plan, "null_models", one_world)
    monkeypatch.setattr(nullmodel, "_weights", spy)
    monkeypatch.setattr(nullmodel, "_WEIGHTS_AT_ONCE", 7)
    monkeypatch.setattr(resampling, "_MOST_GROUPS", 6)
    return kept


def panel(missing, **design):
    return pb.simulate.regression_panel(16, 15, missing=missing, factor=1.0, rng=1, **design)


def errors_of(drawn, count=2):
    return np.moveaxis(drawn["world"].colour(drawn["weights"][:count]), 2, 0)


def with_outcome(data, values, **columns):
    cells = data["entity"] - 1, data["time"] - data["time"].min()
    return data.assign(**{name: each[cells] for name, each in {"y": values, **columns}.items()})


def fit(model, data, formula="y ~ x1 + x2", options=None, **settings):
    built = model.from_formula(formula, data, **KEYS, **options or {})
    return built.fit(**{"bootstrap": None} | settings)


DRAW = {"bootstrap": "panel-sieve", "reps": REPS, "rng": 0}
either_shape = pytest.mark.parametrize("missing", [0.0, 0.1])


@either_shape
@pytest.mark.parametrize("effects", ["twoway", "entity", "time"])
def test_cusum_draws(drawn, effects, missing):
    data, options = panel(missing, ar=(0.4, 0.3)), {"effects": effects}
    found = fit(pb.PanelBreakTest, data, options=options, **DRAW).bootstrap_distribution
    assert (drawn["world"].held is not None) == (effects == "entity")
    stars = [with_outcome(data, errors) for errors in errors_of(drawn)]
    assert_allclose(
        found[:2], [fit(pb.PanelBreakTest, s, options=options).statistic for s in stars]
    )


def distance(res, frame):
    """The sum of squared gaps between the local and the constant fit."""
    gap = res.params_by_period.sub(res.params, axis=1).dropna(axis=1).loc[frame["time"]]
    return np.square((gap.to_numpy() * frame.assign(Intercept=1)[gap.columns]).sum(axis=1)).sum()


def assert_on_the_samples_scale(res, data, stars, **call):
    """The sample and the draws lie on one rising line in their distances."""
    gaps = [distance(fit(pb.SmoothChangeTest, s, **call), s) - distance(res, data) for s in stars]
    scales = gaps / (res.bootstrap_distribution[:2] - res.statistic)
    assert scales[0] == pytest.approx(scales[1])
    assert scales[0] > 0


@either_shape
@pytest.mark.parametrize("test", ["all", "slopes"])
def test_smooth_draws_are_the_literal_distance(drawn, test, missing):
    data = panel(missing, ar=0.5)
    res = fit(pb.SmoothChangeTest, data, test=test, **DRAW)
    assert (drawn["world"].shock is not None) == (test == "all")
    stars = [with_outcome(data, errors) for errors in errors_of(drawn)]
    assert_on_the_samples_scale(res, data, stars, test=test)


def structured(data):
    """Weights, regions, and an effect that cuts across both keys."""
    rng = np.random.default_rng(0)
    cuts = {"region": data["entity"] % 2, "shift": rng.integers(4, size=len(data))}
    return data.assign(w=rng.lognormal(0, 0.5, len(data)), **cuts)


@pytest.mark.parametrize("lagged", [False, True])
@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("all", {"absorb": "region^time", "weights": "w", "fixed": "x1"}),
        ("all", {"entity_trends": 1, "weights": "w"}),
        ("slopes", {"absorb": "shift", "fixed": "x1"}),
    ],
)
def test_smooth_tables_follow_the_regression(drawn, monkeypatch, test, options, lagged):
    data = structured(dynamic_panel(0.1) if lagged else panel(0.1, ar=0.5))
    call = {"formula": "y ~ x1 + " + ("lag" if lagged else "x2"), "options": options, "test": test}
    plain, fits = SmoothStatistic.__call__, []
    monkeypatch.setattr(SmoothStatistic, "__call__", lambda *a: fits.append(plain(*a)) or fits[-1])
    res = fit(pb.SmoothChangeTest, data, **call, **DRAW)
    unscaled = res.panel.unscaled
    for errors in errors_of(drawn):
        columns = {}
        if lagged:
            lags = drawn["model"].lags
            change = unscaled(lags.changes(errors[..., None])[0, ..., 0])
            columns["lag"] = np.nan_to_num(wide(data, "lag")) + change
        fit(pb.SmoothChangeTest, with_outcome(data, unscaled(errors), **columns), **call)
    distances = np.array([(each.statistic * each.scale + each.centre).item() for each in fits[1:]])
    assert_allclose(
        res.bootstrap_distribution[:2], ((distances - fits[0].centre) / fits[0].scale)[0]
    )


def test_smooth_draws_choose_the_bandwidth_that_a_refit_does(drawn, monkeypatch):
    data, distances, seen = panel(0.1, ar=0.5), FixedDesign.distances, {}
    monkeypatch.setattr(FixedDesign, "distances", lambda *a: seen.setdefault(0, distances(*a)))
    fit(pb.SmoothChangeTest, data, bandwidth="cv", **DRAW)
    stars = [with_outcome(data, errors) for errors in errors_of(drawn, 8)]
    refits = [fit(pb.SmoothChangeTest, star, bandwidth="cv") for star in stars]
    assert len({refit.bandwidth for refit in refits}) > 1
    assert_allclose(seen[0][0][:8], list(map(distance, refits, stars)))


@either_shape
@pytest.mark.parametrize(
    "options",
    [{}, {"effects": "twoway", "fixed": "x2"}, {"csa": ["x1"]}, {"effects": "none"}],
    ids=str,
)
def test_dating_draws_are_the_literal_gain_over_the_samples_residuals(drawn, options, missing):
    data, settings = panel(missing, ar=0.5), {"options": options, "breaks": 1, "max_breaks": 1}
    res = fit(pb.MultipleBreaks, data, **settings, **DRAW)
    stars = [fit(pb.MultipleBreaks, with_outcome(data, e), **settings) for e in errors_of(drawn)]
    gains = np.array([-each.fit_by_breaks["ssr"].diff()[1] for each in stars])
    k, total = res.params_by_regime.shape[1], res.fit_by_breaks["ssr"][0]
    assert_allclose(res.bootstrap_distribution[:2], gains / k / ((total - gains) / res.df_resid))


@either_shape
@pytest.mark.parametrize(
    "settings",
    [
        {"cov_type": "HC"},
        {"cov_type": "HAC"},
        {"cov_type": "HAC", "bandwidth": 5},
        {"cov_type": "cluster"},
        {"cov_type": "driscoll-kraay"},
    ],
    ids=str,
)
@pytest.mark.parametrize("dates", [{"max_breaks": 1}, {"break_dates": [5, 10]}], ids=str)
def test_robust_dating_draws_are_refits(drawn, dates, settings, missing):
    data = panel(missing, ar=0.5)
    call = {"options": {"effects": "twoway"}, "trim": 0.3, **dates, **settings}
    found = fit(pb.MultipleBreaks, data, **call, **DRAW).bootstrap_distribution
    stars = [fit(pb.MultipleBreaks, with_outcome(data, e), **call) for e in errors_of(drawn)]
    assert_allclose(found[:2], [star.statistic for star in stars], rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["HC", "HAC", "cluster", "driscoll-kraay"])
@pytest.mark.parametrize("mean", [0, 1e3])
def test_the_robust_batch_changes_no_step_of_the_sequence(monkeypatch, cov_type, mean):
    data = pb.simulate.regression_panel(30, 40, breaks={0.5: 1.0}, rng=0)
    data[["x1", "x2"]] += mean
    data["y"] += 2 * mean * (data["time"] > 20)
    call = {"max_breaks": 2, "cov_type": cov_type, **DRAW}
    fast = fit(pb.MultipleBreaks, data.assign(y=1e25 * data["y"]), **call)
    monkeypatch.setattr("panelbreaks.dating.covariance._MOST_TABLE_CELLS", 0)
    slow = fit(pb.MultipleBreaks, data, **call)
    assert_allclose(fast.bootstrap_distribution, slow.bootstrap_distribution, rtol=1e-3)
    assert mean or fast.tests["pvalue_bootstrap"].notna()["F(2|1)"]
    assert_allclose(fast.tests["pvalue_bootstrap"], slow.tests["pvalue_bootstrap"])


@either_shape
@pytest.mark.parametrize("breaks", [1, 2])
def test_regime_draws_with_a_fixed_term_are_refits(drawn, breaks, missing):
    data, options = panel(missing, ar=0.5), {"effects": "regime", "fixed": "x2"}
    call = {"options": options, "breaks": breaks, "max_breaks": 2, "trim": 0.25}
    found = fit(pb.MultipleBreaks, data, **call, **DRAW).bootstrap_distribution
    stars = [fit(pb.MultipleBreaks, with_outcome(data, e), **call) for e in errors_of(drawn, 4)]
    assert_allclose(found[:4], [star.statistic for star in stars])


def dynamic_panel(missing):
    data = panel(0.0, lag=0.6)
    data = data.assign(lag=data.groupby("entity")["y"].shift()).dropna()
    return data.sample(frac=1 - missing, random_state=0)


def regenerated(data, drawn):
    """The outcome and its lag rebuilt period by period, with each entity's effect kept."""
    lags, lag = drawn["model"].lags, wide(data, "lag")
    for errors in errors_of(drawn):
        shocks = errors - lags.resid
        shocks -= np.einsum("nt,nt->n", lags.dual[:, 0], shocks)[:, None] * lags.basis[:, 0]
        change = np.zeros((len(lag), lag.shape[1] + 1))
        for t in range(lag.shape[1]):
            change[:, t + 1] = lags.slopes[0] * change[:, t] + shocks[:, t]
        yield with_outcome(data, wide(data, "y") + change[:, 1:], lag=lag + change[:, :-1])


@either_shape
@pytest.mark.parametrize(
    ("model", "options", "settings"),
    [
        (pb.PanelBreakTest, {}, {}),
        (pb.PanelBreakTest, {"effects": "entity"}, {}),
        (pb.MultipleBreaks, {"effects": "regime"}, {"breaks": 2, "max_breaks": 2}),
        (pb.MultipleBreaks, {"effects": "regime", "fixed": "x1"}, {"break_dates": [8]}),
        (pb.MultipleBreaks, {"effects": "regime", "fixed": "lag"}, {"max_breaks": 1}),
    ],
)
def test_dynamic_draws_regenerate_the_lagged_outcome(drawn, model, options, settings, missing):
    data = dynamic_panel(missing)
    call = {"formula": "y ~ x1 + lag", "options": options, **settings}
    found = fit(model, data, **call, **DRAW).bootstrap_distribution
    assert_allclose(found[:2], [fit(model, s, **call).statistic for s in regenerated(data, drawn)])


@either_shape
@pytest.mark.parametrize("test", ["all", "slopes"])
def test_dynamic_smooth_draws_are_the_literal_distance(drawn, test, missing):
    data, call = dynamic_panel(missing), {"formula": "y ~ x1 + lag", "test": test}
    res = fit(pb.SmoothChangeTest, data, **call, **DRAW)
    assert_on_the_samples_scale(res, data, regenerated(data, drawn), **call)

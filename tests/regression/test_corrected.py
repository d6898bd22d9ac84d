"""The bias-corrected fit, against its moments written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from numpy.testing import assert_allclose
from scipy import optimize
from slow.common import dummies, residuals
from slow.regression import nuisance

import panelbreaks as pb
from panelbreaks.simulate.processes import long_frame, recurse

FORMULA = "y ~ L(y) + x1"


def dynamic(n, periods, root, seed=0, missing=0.0, spread=1.0):
    rng = np.random.default_rng(seed)
    x, errors = rng.standard_normal((2, n, periods + 41))
    errors[:, -periods:] *= spread
    y = recurse(errors + 0.5 * x + rng.standard_normal((n, 1)), root)
    data = long_frame({"y": y[:, 40:], "x1": x[:, 40:]}, rng, missing)
    return data.assign(w=rng.lognormal(0, 0.3, len(data)), region=data["entity"] % 2)


def corrected(data, formula=FORMULA, **options):
    return build(pb.PanelRegression, data, formula, **options).fit("bias-corrected")


def solved(moments, start):
    """The root of the summed ``moments`` (N, p), and their sandwich."""
    params = optimize.fsolve(lambda b: moments(b).sum(axis=0), start, xtol=1e-12)
    steps = 1e-6 * np.eye(len(params))
    slope = (
        np.array([(moments(params + h) - moments(params - h)).sum(axis=0) for h in steps]) / 2e-6
    )
    influence = moments(params) @ np.linalg.inv(slope)
    return params, influence.T @ influence


def test_it_solves_the_published_moments_and_has_their_sandwich():
    data = dynamic(80, 6, 0.5)
    y, x = (data[name].to_numpy().reshape(80, 7) for name in ("y", "x1"))
    y, lag, x = (v - v.mean(axis=1, keepdims=True) for v in (y[:, 1:], y[:, :-1], x[:, 1:]))

    def moments(b):
        e = y - b[0] * lag - b[1] * x
        bias = -sum((6 - 1 - s) * b[0] ** s for s in range(5)) / 6**2
        return np.c_[(lag * e).mean(axis=1) - bias * (e**2).sum(axis=1) / 5, (x * e).mean(axis=1)]

    params, cov = solved(moments, [0.3, 0.5])
    res = corrected(data).get_robustcov_results("cluster")
    assert_allclose(res.params, params, rtol=1e-7)
    assert_allclose(res.cov_params(), cov, rtol=1e-5)
    assert res.long_run().params["x1"] == pytest.approx(params[1] / (1 - params[0]))
    assert_allclose(res.predict(data).dropna(), res.fittedvalues)
    assert "Breitung" in res.long_run().methods()


@pytest.mark.parametrize(
    "options",
    [{"effects": "twoway"}, {"entity_trends": 1}, {"weights": "w", "absorb": "region^time"}],
)
def test_the_correction_follows_gaps_lags_and_every_entitys_own_terms(options):
    data = dynamic(30, 16, 0.4, missing=0.04)
    wide = data.set_index(["entity", "time"])["y"]
    for lag in (1, 2):
        data[f"y{lag}"] = wide.reindex(zip(data["entity"], data["time"] - lag, strict=True)).values
    res = corrected(data, "y ~ L(y) + L(y, 2) + x1", **options)
    rows, root, effects = nuisance(data.loc[res.resid.index], **options)
    net = residuals(effects * root[:, None], rows[["y", "y1", "y2", "x1"]].values * root[:, None])
    entities, time = dummies(rows["entity"]), rows["time"].to_numpy()
    own = [entities * (root * time**k)[:, None] for k in range(options.get("entity_trends", 0) + 1)]
    projection = np.eye(len(rows)) - residuals(np.hstack(own), np.eye(len(rows)))

    def moments(b):
        response = [0.0, 1.0]
        for _ in range(17):
            response.append(b[0] * response[-1] + b[1] * response[-2])
        e = net[:, 0] - net[:, 1:] @ b
        variance = e**2 @ entities / (entities.sum(axis=0) - len(own))
        scores = entities.T @ (net[:, 1:] * e[:, None])
        for lag in (1, 2):
            moved = np.array(response)[(time[:, None] - time - lag + 1).clip(0)]
            scores[:, lag - 1] += variance * (
                (projection * moved * root[:, None] / root).sum(1) @ entities
            )
        return scores

    params, cov = solved(moments, res.params * 0.9)
    assert_allclose(res.params, params, rtol=1e-6)
    assert_allclose(res.get_robustcov_results("cluster").cov_params(), cov, rtol=1e-4)


def test_two_spellings_of_one_model_agree():
    data = dynamic(100, 7, 0.6)
    levels, changes = corrected(data), corrected(data, "D(y) ~ L(y) + x1")
    assert_allclose(changes.params + np.array([1, 0]), levels.params, rtol=1e-6)
    assert_allclose(changes.bse, levels.bse, rtol=1e-4)


def test_each_group_has_the_root_of_its_own_sample():
    data = dynamic(200, 7, 0.5)
    res = corrected(data, groups="region")
    for region, rows in data.groupby("region"):
        assert_allclose(res.params_by_group.loc[region], corrected(rows).params, rtol=1e-6)


def test_a_root_that_breaks_is_found_in_each_regime():
    rng = np.random.default_rng(0)
    root = np.where(np.arange(49) < 45, 0.3, 0.6)
    y = recurse(rng.standard_normal((3000, 49)) + rng.standard_normal((3000, 1)), root)
    res = corrected(long_frame({"y": y[:, 40:]}, rng, 0), "y ~ L(y)", break_dates=5)
    assert_allclose(res.params, [0.3, 0.6], atol=0.02)


def test_the_errors_shrink_with_the_entities():
    """At these 2,000 entities the lag's slope has a standard deviation of 0.012."""
    model = build(pb.PanelRegression, dynamic(2000, 6, 0.5), FORMULA)
    res, halves = model.fit("bias-corrected"), model.fit(jackknife=True)
    assert res.params["L(y)"] == pytest.approx(0.5, abs=0.03)
    assert 0.01 < res.bse["L(y)"] < 0.016
    assert halves.bse["L(y)"] < 0.08
    assert "fit('bias-corrected')" in halves.notes[-1]


def test_the_interval_allows_for_a_variance_that_changes_over_time():
    res = corrected(dynamic(3000, 6, 0.5, spread=np.linspace(2, 1, 6)))
    error = abs(res.params["L(y)"] - 0.5)
    assert 3 * res.get_robustcov_results("cluster").bse["L(y)"] < error < 2 * res.bse["L(y)"]
    assert any("variance changes" in note for note in res.notes)


def test_a_sample_without_a_root_gets_the_closest_point_and_a_finite_error():
    with pytest.warns(pb.PanelWarning, match="no root"):
        res = corrected(dynamic(40, 5, 0.97, seed=2), "y ~ L(y)")
    assert 0.8 < res.params.item() < 1.2
    assert 0.03 < res.bse.item() < 0.3


@pytest.mark.filterwarnings("ignore:The corrected moments have no root")
def test_a_long_run_says_when_its_divisor_is_unsure():
    unsure, sure = (corrected(dynamic(100, 5, root, seed=2)).long_run() for root in (0.8, 0.3))
    assert "standard errors of zero" in unsure.notes[-1]
    assert "standard errors of zero" not in sure.notes[-1]


def test_a_jackknifed_mean_long_run_is_not_swung_by_half_samples():
    data = dynamic(60, 30, 0.8)
    model = build(pb.PanelRegression, data, FORMULA)
    res, plain = model.fit("mean-group", jackknife=True), model.fit("mean-group").long_run()
    ratios = res._by_entity[..., 1] / (1 - res._by_entity[..., 0])
    tame = pd.DataFrame(ratios.T).clip(*np.quantile(ratios[0], [0.05, 0.95])).mean()
    expected = plain.params.item() + tame[0] - (tame[1] + tame[2]) / 2
    assert res.long_run().params.item() == pytest.approx(expected)
    assert expected == pytest.approx(2.5, abs=0.5)


@pytest.mark.parametrize(
    ("formula", "options", "fit", "message"),
    [
        ("y ~ x1", {}, {}, "no regressor was found"),
        ("y ~ L(y) * x1", {}, {}, "has no formula"),
        (FORMULA, {"effects": "time"}, {}, "the model has none"),
        (FORMULA, {"absorb": "entity^era"}, {}, "a bias of their own"),
        (FORMULA, {}, {"jackknife": True}, "use one"),
        (FORMULA, {}, {"cov_type": "HC"}, "does not apply"),
    ],
)
def test_what_it_cannot_correct_is_refused(formula, options, fit, message):
    data = dynamic(20, 8, 0.5).eval("era = time > 5")
    with pytest.raises(pb.PanelError, match=message):
        build(pb.PanelRegression, data, formula, **options).fit("bias-corrected", **fit)

"""The moments behind the "auto" date intervals, from a regression on dummies."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import build, wide

import panelbreaks as pb
from panelbreaks.core.covariance import auto_covariance
from panelbreaks.core.covariance.named import Linear
from panelbreaks.dating.covariance import Covariance
from panelbreaks.dating.intervals import date_moments


@pytest.mark.parametrize("effects", ["entity", "regime"])
def test_the_variance_is_widened_for_dependence_and_for_a_weak_break(effects):
    data = pb.simulate.regression_panel(15, 30, k=1, ar=0.4, breaks={0.4: 0.9}, rng=0)
    model = build(pb.MultipleBreaks, data, "y ~ x1", effects=effects)
    fit = model._design(np.array([12])).fit(model.panel.y, np.array([12]))
    own = "C(entity):C(late)" if effects == "regime" else "C(entity)"
    ols = smf.ols(f"y ~ 0 + x1:C(late) + {own}", data.assign(late=data["time"] > 12)).fit()
    jump = ols.predict(data.assign(late=False)) - ols.predict(data.assign(late=True))
    jump, resid = (wide(data.assign(v=each), "v") for each in (jump, ols.resid))
    drifts, plain, robust, lengths = [], [], [], np.array([12, 18])
    for size, errors in zip(np.hsplit(jump, [12]), np.hsplit(resid, [12]), strict=True):
        by_period = np.square(size).sum(axis=0)
        drifts.append(by_period.mean())
        plain.append(by_period.mean() * np.mean(errors**2))
        linear = Linear(size[None] / by_period.sum(), size[None], errors, np.isfinite(size))
        score = auto_covariance(linear).item() * by_period.sum() ** 2
        robust.append(score / len(by_period) + by_period.var() / 4)
    drifts, excess = np.array(drifts), np.divide(robust, plain)
    variance = np.array(plain) * np.maximum(excess, max(excess.mean(), 1))
    squared_t = 1 / np.sum(variance / (drifts**2 * lengths))
    noise = (9 / squared_t) ** 2
    if effects == "regime":
        noise += 14 * ols.scale * np.sum(1 / (drifts * lengths))
    assert 0.01 < noise < 0.9
    expected = np.c_[drifts, variance / (1 - noise)]
    np.testing.assert_allclose(date_moments(fit, Covariance("auto", 0))[0], expected, rtol=1e-7)


def test_only_entities_seen_on_both_sides_of_a_break_have_a_jump():
    data = pb.simulate.regression_panel(6, 30, k=1, rng=0)
    gone = (data["entity"] == 1) & (data["time"] <= 10) | (data["entity"] == 2) & (
        data["time"] > 20
    )
    model, cuts = build(pb.MultipleBreaks, data[~gone], "y ~ x1", effects="regime"), np.r_[10, 20]
    jumps = model._design(cuts).fit(model.panel.y, cuts).jumps()
    assert [np.flatnonzero(~jump.any(axis=1)).tolist() for jump in jumps] == [[0], [1]]
    fit = model._design(cuts).fit(model.panel.y, cuts)
    x, slopes = model.panel.x[0, 2], fit.params
    levels = [(model.panel.y[2] - b * x)[10 * j : 10 * j + 10].mean() for j, b in enumerate(slopes)]
    np.testing.assert_allclose(jumps[0][2], levels[0] - levels[1] + (slopes[0] - slopes[1]) * x)


def test_a_regime_may_lie_within_one_cluster_of_periods():
    data = pb.simulate.regression_panel(60, 8, k=1, breaks={0.25: 3.0}, rng=0)
    data["era"] = (data["time"] - 1) // 2
    model = build(pb.MultipleBreaks, data, "y ~ x1", cluster="era")
    result = model.fit(breaks=1, trim=0.25, bootstrap=None)
    assert list(result.break_dates) == [2]
    assert result.break_conf_int()[["lower", "upper"]].notna().all(axis=None)

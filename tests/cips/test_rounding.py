"""Rounding error is stationary, and must not count as evidence against a unit root."""

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS, UNIVARIATE, on_each

import panelbreaks as pb

ROUNDINGS = {"3 decimals": lambda v: v.round(3), "float32": lambda v: v.astype(np.float32)}
each_rounding = pytest.mark.parametrize("store", ROUNDINGS.values(), ids=ROUNDINGS)
SHAPE = (40, 30)


def frame(**grids):
    entity, time = np.indices(SHAPE).reshape(2, -1)
    return pd.DataFrame({k: v.ravel() for k, v in grids.items()} | {"entity": entity, "time": time})


def walks(seed):
    return np.random.default_rng(seed).normal(size=SHAPE).cumsum(axis=1)


def lines():
    return walks(8)[:, :1] + walks(9)[:, :1] * np.arange(SHAPE[1]) / 7


@each_rounding
def test_one_walk_that_all_share_is_refused(store):
    data = frame(y=store(walks(0)[0] + walks(1)[:, :1]))
    with pytest.raises(pb.DataError, match="but for rounding"):
        pb.CIPSTest.from_formula("y", data, **KEYS).fit(bootstrap=None)
    with pytest.raises(pb.DataError, match="but for rounding"):
        pb.FixedTUnitRoot.from_formula("y", data, demean=True, **KEYS).fit(bootstrap=None)


@each_rounding
@on_each(UNIVARIATE)
def test_straight_lines_are_refused(model, store):
    with pytest.raises(pb.DataError, match="but for rounding"):
        model.from_formula("y", frame(y=store(lines())), trend="ct", **KEYS).fit(bootstrap=None)


@each_rounding
@on_each([*UNIVARIATE, pb.CointegrationTest])
def test_an_interpolated_entity_is_dropped(model, store):
    y = np.r_[lines()[:2], walks(0)[2:]]
    data, formula = frame(y=store(y), x=walks(1)), "y" if model in UNIVARIATE else "y ~ x"
    with pytest.warns(pb.PanelWarning):
        res = model.from_formula(formula, data, trend="ct", **KEYS).fit(bootstrap=None)
    rest = model.from_formula(formula, data[data["entity"] > 1], trend="ct", **KEYS)
    assert res.dropped_entities == [0, 1]
    assert res.statistic == pytest.approx(rest.fit(bootstrap=None).statistic)


@each_rounding
def test_an_identity_is_not_cointegration(store):
    data = frame(y=store(50 * walks(0) + walks(1)), a=store(walks(0)), b=store(walks(1)))
    with pytest.raises(pb.DataError, match="but for rounding"):
        pb.CointegrationTest.from_formula("y ~ a + b", data, **KEYS).fit(bootstrap=None)


@each_rounding
def test_a_regressor_that_is_a_trend_is_absorbed(store):
    with pytest.raises(pb.DataError, match="absorb x"):
        pb.CointegrationTest.from_formula(
            "y ~ x", frame(y=walks(0), x=store(lines())), trend="ct", **KEYS
        )


@each_rounding
def test_removed_period_means_stay_removed(store):
    y = walks(0) - walks(0).mean(axis=0)
    exact, stored = (
        pb.CIPSTest.from_formula("y", frame(y=each), **KEYS).fit(1, bootstrap=None)
        for each in (y, store(y))
    )
    assert stored.statistic == pytest.approx(exact.statistic, abs=1e-3)
    assert stored.notes == exact.notes

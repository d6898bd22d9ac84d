"""Which columns are lags of which, and what `long_run` makes of it."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, run

import panelbreaks as pb


@pytest.fixture(scope="module")
def data():
    """y = a + 0.7 L(y) + 0.3 x + e, with a ready-made lag."""
    rng = np.random.default_rng(0)
    x, y, effect = rng.normal(size=(40, 50)), np.zeros((40, 50)), rng.normal(size=40)
    for t in range(1, 50):
        x[:, t] += 0.5 * x[:, t - 1]
        y[:, t] = effect + 0.7 * y[:, t - 1] + 0.3 * x[:, t] + 0.3 * rng.normal(size=40)
    entity, time = np.divmod(np.arange(1200), 30)
    columns = {"y": y[:, 20:], "x": x[:, 20:], "y_lag": y[:, 19:-1], "x_lag": x[:, 19:-1]}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return frame.assign(entity=entity, time=1990 + time)


def regress(formula, data):
    return run(pb.PanelRegression, data, formula)


def clipped(values):
    return values.clip(*values.quantile([0.01, 0.99]))


SPOILT = {
    "winsorised": lambda d: d.assign(y=clipped(d["y"]), y_lag=clipped(d["y_lag"])),
    "rounded": lambda d: d.assign(y_lag=d["y_lag"].round(2)),
    "float32": lambda d: d.astype({"y_lag": "float32"}),
}
every_spoiling = pytest.mark.parametrize("spoil", SPOILT.values(), ids=SPOILT)


@every_spoiling
def test_a_nearly_exact_lag_is_a_lag(data, spoil):
    res = regress("y ~ y_lag + x", spoil(data))
    long = res.long_run()
    assert long.params["x"] == pytest.approx(res.params["x"] / (1 - res.params["y_lag"]))
    assert "y: y_lag (by its values)" in long.summary().as_text()


@every_spoiling
def test_a_nearly_exact_lag_is_regenerated_by_the_bootstrap(data, spoil):
    res = run(pb.PanelBreakTest, spoil(data), "y ~ y_lag + x")
    assert "lags regenerated" in " ".join(res.summary().as_text().split())


def test_a_lag_in_other_units_is_rescaled(data):
    expected = regress("y ~ y_lag + x", data).long_run().params["x"]
    found = regress("y ~ y_lag + x", data.assign(y_lag=100 * data["y_lag"])).long_run()
    assert found.params["x"] == pytest.approx(expected)


def test_growth_in_per_cent_on_the_lagged_level(data):
    res = regress("I(100 * D(y)) ~ L(y) + x", data)
    assert res.long_run().params["x"] == pytest.approx(-res.params["x"] / res.params["L(y)"])


def test_the_date_of_the_level_in_an_error_correction_does_not_matter(data):
    first, second = (regress(f"D(y) ~ L(y, {k}) + x + L(D(y))", data).long_run() for k in (1, 2))
    assert second.params["x"] == pytest.approx(first.params["x"])


def test_a_speed_for_each_group_has_no_single_long_run(data):
    res = regress("y ~ L(y):C(g) + x", data.assign(g=data["entity"] % 2))
    with pytest.raises(pb.DataError, match="speed of adjustment is not one number"):
        res.long_run()


def test_a_true_or_false_policy_sums_with_its_lag(data):
    data = data.assign(p=data["time"] > 1995 + data["entity"] % 20)
    formula = "y ~ L(y) + x + p + L(p)"
    expected = regress(formula, data.astype({"p": int})).long_run().params["p"]
    assert regress(formula, data).long_run().params["p[T.True]"] == pytest.approx(expected)


def test_eras_are_not_lags_of_each_other(data):
    eras = {"early": data["time"].between(1995, 1999), "late": data["time"].between(2010, 2014)}
    res = regress(
        "y ~ L(y) + x + early + late", data.assign(**eras).astype(dict.fromkeys(eras, int))
    )
    expected = res.params[["x", "early", "late"]] / (1 - res.params["L(y)"])
    pd.testing.assert_series_equal(res.long_run().params, expected)


def test_lags_that_cannot_be_found_can_be_stated(data):
    noise = np.random.default_rng(1).normal(size=(2, len(data)))
    noisy = data.assign(y_lag=data["y_lag"] + noise[0], x_lag=data["x_lag"] + 2 * noise[1])
    res = regress("y ~ y_lag + x + x_lag", noisy)
    with pytest.raises(pb.DataError, match=r"long_run\(lags="):
        res.long_run()
    long = res.long_run(lags={"y": ["y_lag"], "x": ["x", "x_lag"]})
    expected = res.params[["x", "x_lag"]].sum() / (1 - res.params["y_lag"])
    assert long.params.to_dict() == pytest.approx({"x": expected})


def test_years_across_the_columns_are_named_as_the_cause(data):
    wide = data.pivot(index="entity", columns="time", values="y")
    wide.columns = [f"{year} [YR{year}]" for year in wide.columns]
    with pytest.raises(pb.DataError, match="reshape the data from wide to long"):
        build(pb.CIPSTest, wide.reset_index(), "y")


def test_a_distributed_lag_is_summed_and_says_that_the_outcome_has_none(data):
    res = regress("y ~ x + L(x)", data)
    long = res.long_run()
    assert long.params["x"] == pytest.approx(res.params.sum())
    assert long.bse["x"] == pytest.approx(res.t_test("x + L(x)").sd.item())
    assert "No regressor was found to be a lag of y" in long.notes[-1]

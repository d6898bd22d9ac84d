"""`GrangerTest` against plm and its slow twin, and what it refuses."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import KEYS, wide
from slow import granger as slow
from slow.longrun import mean_level, walks

import panelbreaks as pb

METHODS = ["dumitrescu-hurlin", "jks"]
each_method = pytest.mark.parametrize("method", METHODS)


def granger(data, formula="u ~ x1", method=METHODS[0], csa=False, **settings):
    model = pb.GrangerTest.from_formula(formula, data, csa=csa, **KEYS)
    return model.fit(method, **{"bootstrap": None} | settings)


def caused(lag, slope=0.8):
    data = walks(12, 50, 0, root=0.3)
    data["x"] = np.random.default_rng(1).standard_normal(len(data))
    return data.assign(u=data["u"] + slope * data.groupby("entity")["x"].shift(lag).fillna(0))


@pytest.mark.parametrize(
    ("lags", "expected"),
    [(1, [3.022628644, 4.522735141, 3.289600127]), (2, [3.875685942, 2.965719876, 1.683196995])],
)
def test_the_statistics_are_those_of_plm(lags, expected):
    data = sm.datasets.grunfeld.load_pandas().data.query("firm != 'American Steel'")
    model = pb.GrangerTest.from_formula("invest ~ value", data, entity="firm", time="year")
    res = model.fit(lags=lags, bootstrap=None)
    assert [res.wbar, res.zbar, res.statistic] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shape", [{}, {"holes": 0.01, "late": True}], ids=["balanced", "holes"])
@pytest.mark.parametrize(("lags", "extra", "csa"), [(1, 0, False), (2, 1, False), (1, 1, ["x1"])])
def test_both_statistics_equal_the_slow_ones(shape, lags, extra, csa):
    data = walks(7, 61, 0, **shape)
    y, x = wide(data, "u"), np.stack([wide(data, "x1"), wide(data, "x2")])
    given = y, x, [mean_level(x[0])] if csa else [], lags, extra
    mean, pooled = (
        granger(data, "u ~ x1 + x2", method, csa, lags=lags, extra_lags=extra) for method in METHODS
    )
    statistic, walds = slow.dumitrescu_hurlin(*given)
    assert mean.statistic == pytest.approx(statistic)
    np.testing.assert_allclose(mean.by_entity["statistic"], walds, rtol=1e-7)
    statistic, slopes = slow.jks(*given)
    assert pooled.statistic == pytest.approx(statistic)
    np.testing.assert_allclose(pooled.params, slopes, rtol=1e-7)


def test_the_pooled_result_answers_as_a_regression_does():
    data = caused(1).sample(frac=1, random_state=0)
    res = granger(data, "u ~ x", "jks", lags=2)
    assert list(res.params.index) == ["L(x)", "L(x, 2)"]
    assert res.params["L(x)"] == pytest.approx(0.8, abs=0.1)
    assert res.wald_test("L(x) = 0, L(x, 2) = 0").statistic == pytest.approx(res.statistic)
    used = data[data["time"] >= 2]
    assert res.resid.index.equals(used.index)
    np.testing.assert_allclose(res.resid + res.fittedvalues, used["u"])
    np.testing.assert_allclose(res.resid.groupby(used["entity"]).sum(), 0, atol=1e-9)
    assert "L(x, 2)" in pb.regression_table([res]).as_text()
    with pytest.raises(pb.OptionError, match="PanelRegression"):
        res.predict(data)
    res.remove_data()
    assert "Juodis" in pickle.loads(pickle.dumps(res)).methods()


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_automatic_lags_find_the_delay(lag):
    res = granger(caused(lag), "u ~ x", lags="auto")
    assert res.lags == lag
    assert res.statistic == granger(caused(lag), "u ~ x", lags=lag).statistic


def test_an_entity_whose_regressor_is_constant_counts_only_in_the_pooled_test():
    data = walks(12, 30, 0)
    data.loc[data["entity"] == 3, "x1"] = 0.7
    with pytest.warns(pb.PanelWarning, match="constant or collinear: 3"):
        res = granger(data)
    assert res.statistic == pytest.approx(granger(data[data["entity"] != 3]).statistic)
    pooled = granger(data, method="jks")
    assert pooled.by_entity["statistic"].isna().tolist() == [j == 3 for j in range(12)]
    assert pooled.wbar == pytest.approx(res.wbar)


@each_method
def test_a_short_entity_is_dropped(method):
    data = walks(12, 30, 0).query("entity > 0 or time < 7")
    with pytest.warns(pb.PanelWarning, match="fewer than"):
        assert granger(data, method=method).dropped_entities == [0]


@each_method
@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("u ~ L(u) + x1", {}, "adds the lags of u itself"),
        ("u ~ x1 + I(2 * x1)", {}, "collinear"),
        ("u ~ common", {"csa": True}, "lags of common"),
        ("u ~ line", {"lags": 2}, "lags of line"),
        ("line ~ x1", {}, "but for rounding"),
        ("u ~ x1", {"lags": 12}, "needs at least"),
        ("u ~ x1", {"lags": 0}, "lags"),
        ("u ~ x1", {"max_lags": 2}, "give one of the two"),
    ],
)
def test_what_cannot_be_tested_is_refused(method, formula, settings, message):
    data = walks(12, 30, 0)
    line = np.sqrt(2 + data["entity"]) * data["time"] / 7.1
    data = data.assign(common=np.sin(data["time"] ** 2), line=line.astype(np.float32))
    with pytest.raises(pb.PanelError, match=message):
        granger(data, formula, method, **settings)


def test_a_law_that_comes_late_has_no_jackknife():
    data = walks(12, 30, 0).eval("law = 1.0 * (time > 16 + entity)")
    with pytest.raises(pb.DataError, match="one half"):
        granger(data, "u ~ law", "jks")

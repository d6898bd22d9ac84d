"""The default errors with few units: degrees of freedom, joint tests, placebos, the wild test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelbreaks as pb
from panelbreaks.core.covariance import auto_errors
from panelbreaks.core.covariance.estimate import CovarianceEstimate, UnitSquares
from panelbreaks.core.covariance.wild import WildCluster
from panelbreaks.simulate.processes import long_frame


def model(formula, options=(), **grids):
    frame = long_frame(grids, np.random.default_rng(0), 0)
    options = {"effects": "twoway", **dict(options)}
    return pb.PanelRegression.from_formula(formula, frame, entity="entity", time="time", **options)


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


def law(n, periods, treated):
    return 1.0 * np.outer(np.arange(n) < treated, np.arange(periods) >= periods // 2)


@pytest.mark.parametrize(("n", "q"), [(2, 1), (3, 1), (10, 8), (40, 3)])
def test_equal_units_give_hotellings_law(n, q):
    matrix = np.eye(q) + 0.3
    found = CovarianceEstimate(matrix, UnitSquares(matrix, np.tile(matrix, (n, 1, 1)), np.ones(n)))
    assert_allclose(found.df, n - 1, rtol=1e-8)
    assert_allclose(found.joint_law(), [(n - q) / (n - 1), n - q], rtol=1e-8)


def test_each_coefficient_is_tested_on_its_own_degrees_of_freedom():
    y, z = noise(2, 200, 4)
    res = model("y ~ x + z", {"effects": "entity"}, y=y, z=z, x=law(200, 4, 4)).fit()
    df = res.df_inference
    assert 2.9 < df["x"] < 4
    assert df["z"] > 80
    assert_allclose(res.conf_int(0.01)[1], res.params + stats.t.isf(0.005, df) * res.bse)
    assert_allclose(res.t_test(np.eye(2)).pvalue, res.pvalues)
    assert_allclose(res.wald_test("x = 0").pvalue, res.pvalues["x"])


def test_the_interval_is_smooth_as_one_entity_takes_over():
    y, x = noise(2, 40, 20)
    base, widths = model("y ~ x", y=y, x=x).regression(), []
    for scale in np.geomspace(4, 12, 40):
        regression = base.changed()
        vars(regression)["x"] = base.x * np.where(np.arange(40) == 0, scale, 1)[:, None]
        widths.append(auto_errors(regression.fit().linear(), neighbours=True).estimate.widened())
    assert np.abs(np.diff(np.log(np.ravel(widths)))).max() / 2 < 0.03


def test_one_treated_entity_is_compared_with_the_untreated_ones():
    """The exact test: its change, against the mean and the spread of the others' changes."""
    y = noise(21, 4)
    res = model("y ~ x", y=y, x=law(21, 4, 1)).fit()
    changes = y[:, 2:].mean(axis=1) - y[:, :2].mean(axis=1)
    exact = stats.ttest_ind(changes[:1], changes[1:])
    assert res.tvalues["x"] == pytest.approx(exact.statistic, rel=0.01)
    assert res.df_inference["x"] == pytest.approx(19, rel=0.01)
    assert [each.code for each in res.cautions] == ["one-or-two-treated"]
    assert "Conley and Taber" in res.methods()
    assert "wild-with-few-treated" in [each.code for each in res.wild_test("x", 19, 0).cautions]


@pytest.mark.parametrize("size", [1, 30])
def test_placebos_are_scaled_to_the_size_of_the_treated_cluster(size):
    state = np.repeat(np.arange(80), [size, *np.resize([1, 3, 10, 30], 79)])
    grids = {"y": noise(len(state), 4), "x": law(len(state), 4, size)}
    res = model("y ~ x", {"cluster": "state"}, state=state[:, None] + 0 * grids["y"], **grids).fit()
    assert res.bse["x"] == pytest.approx(size**-0.5, rel=0.3)


def test_more_restrictions_than_units_are_warned_of():
    y, *x = noise(5, 3, 6)
    res = model("y ~ a + b + c + d", y=y, **dict(zip("abcd", x, strict=True))).fit()
    with pytest.warns(pb.PanelWarning, match="Too few independent units"):
        assert res.wald_test(np.eye(4)).pvalue > 0.05


def test_a_wild_draw_is_the_crv1_test_of_a_sample_built_under_the_null():
    y, x, z, w = noise(4, 14, 5)
    options, grids = {"weights": "w"}, {"x": x, "z": z, "w": np.exp(w)}
    res = model("y ~ x + z", options, y=y, **grids).fit(cov_type="CRV1")
    test = res.wild_test("x = 0.2", 19, 0)
    assert test.statistic == pytest.approx(res.wald_test("x = 0.2").statistic)
    assert test.pvalue_asymptotic == pytest.approx(res.wald_test("x = 0.2").pvalue)
    assert test.pvalue == res.wild_test("x = 0.2", 19, test.seed).pvalue
    assert "x = 0.2" in str(test.summary())
    null = model("y ~ z", options, y=y - 0.2 * x, **grids).fit()
    signs = np.random.default_rng(3).choice([-1.0, 1.0], (14, 1))
    redrawn = y + (signs - 1) * null.resid.to_numpy().reshape(y.shape)
    again = model("y ~ x + z", options, y=redrawn, **grids).fit(cov_type="CRV1")
    wild = WildCluster(res.linear(), res.regression(), np.eye(2)[:1], res.params.values[:1] - 0.2)
    drawn = wild.draw(np.random.default_rng(3), 1).item()
    assert drawn == pytest.approx(again.wald_test("x = 0.2").statistic)


def test_the_wild_test_is_joint_under_two_ways_and_refuses_other_estimators():
    y, x, z = noise(3, 14, 9)
    built = model("y ~ x + z", {"cluster": ["entity", "time"]}, y=y, x=x, z=z)
    res = built.fit(cov_type="CRV1")
    test = res.wild_test(np.eye(2), 19, 0)
    assert test.statistic == pytest.approx(res.wald_test(np.eye(2)).statistic)
    assert "Webb" in test.methods()
    with pytest.raises(pb.OptionError, match="only to least squares"):
        built.fit("mean-group").wild_test("x = 0")


def test_the_summary_and_the_comparison_show_the_other_errors():
    y, x = noise(2, 14, 9)
    res = model("y ~ x", y=y, x=x).fit()
    usual, table = res.get_robustcov_results("CRV1"), res.compare_errors()
    assert_allclose(table[["auto", "CRV1"]], np.c_[res.bse, usual.bse])
    assert {"CRV3", "HC1", "HC3", "PCSE", "driscoll-kraay"} <= set(table)
    res.remove_data()
    shown = res.summary().to_frame().loc["x", "CRV1 s.e."]
    assert shown == pytest.approx(usual.bse["x"], abs=1e-4)
    assert "CRV1 s.e." not in str(usual.summary())

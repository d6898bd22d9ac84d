"""Every path of PanelRegression under every option, against least squares on dense dummies."""

import numpy as np
import pandas as pd
import pytest
from helpers import build
from numpy.testing import assert_allclose
from slow.common import dummies
from slow.regression import OPTIONS, nuisance, structured

import panelbreaks as pb

X = ["x1", "x2"]
every_option = pytest.mark.parametrize(
    "options", [{"effects": "twoway"}, *OPTIONS.values()], ids=["twoway", *OPTIONS]
)


def regression(data, formula="y ~ x1 + x2", **options):
    return build(pb.PanelRegression, data, formula, **options)


class Dense:
    """Weighted least squares with a slope for each entity on ``own``, and one on ``common``."""

    def __init__(self, data, own, common, rows=slice(None), **options):
        self.data, self.root, effects = (each[rows] for each in nuisance(data, **options))
        self.entities = dummies(self.data["entity"])
        by_entity = [self.entities * self.data[[name]].to_numpy() for name in own]
        self.x = np.hstack([*by_entity, self.data[common].to_numpy()])
        design = np.hstack([self.x, effects]) * self.root[:, None]
        solver, y = np.linalg.pinv(design, rcond=1e-10), self.data["y"].to_numpy()
        self.weights = solver[: self.x.shape[1]]
        self.slopes = self.weights @ (y * self.root)
        self.resid = y - design @ (solver @ (y * self.root)) / self.root
        sizes = self.root**2 @ self.entities / self.entities.sum(axis=0)
        self.shares, n = sizes / sizes.sum(), len(sizes)
        self.own = self.slopes[: n * len(own)].reshape(len(own), n).T
        self.params = np.r_[self.shares @ self.own, self.slopes[n * len(own) :]]


@every_option
@pytest.mark.parametrize("fixed", [[], ["x1"]])
def test_a_mean_group_is_one_regression(options, fixed):
    data, own = structured(), [name for name in X if name not in fixed]
    res = regression(data, fixed=fixed, **options).fit("mean-group")
    dense = Dense(data, own, fixed, **options)
    assert list(res.params.index) == X
    assert_allclose(res.params[own + fixed], dense.params)
    assert_allclose(res.params_by_entity[own], dense.own, atol=1e-9)
    assert_allclose(res.params_by_entity[fixed] - res.params[fixed], 0, atol=1e-12)
    assert_allclose(res.resid, dense.resid, atol=1e-9)
    fitted = dense.data["y"] - dense.resid
    assert_allclose(res.predict(data)[fitted.index], fitted, atol=1e-8)
    effects = fitted - dense.x @ dense.slopes
    assert_allclose(res.estimated_effects["estimated_effects"], effects, atol=1e-8)
    assert res.df_resid == (11 if "cluster" in options else 23)


@every_option
def test_the_errors_beside_a_fixed_slope_follow_the_entities_influence(options):
    data = structured()
    res = regression(data, fixed="x1", **options).fit("mean-group", cov_type="nonparametric")
    dense = Dense(data, ["x2"], ["x1"], **options)
    weights = np.array([dense.weights[-1], dense.shares @ dense.weights[:-1]])
    influence = (weights * dense.resid * dense.root) @ dense.entities
    influence[1] += dense.shares * (dense.own[:, 0] - dense.params[0])
    if "cluster" in options:
        influence = influence.reshape(2, -1, 2).sum(axis=2)
    n = influence.shape[1]
    assert_allclose(res.cov_params(), influence @ influence.T * n / (n - 1))


def test_the_delta_tests_mean_group_keeps_its_fixed_slopes():
    data = structured()
    ours = regression(data, fixed="x1", weights="w").fit("mean-group")
    test = build(pb.SlopeHeterogeneity, data, fixed="x1", weights="w").fit(bootstrap=None)
    pd.testing.assert_frame_equal(test.mean_group().summary_frame(), ours.summary_frame())


def test_entities_whose_slopes_the_effects_mimic_leave_the_mean():
    data = structured(missing=0)
    start = np.where(data["region"] == "north", 2009, 2004 + data["entity"] % 8)
    data["law"] = 1.0 * ((data["time"] > start) & ((data["entity"] % 4 > 0) | (data.entity < 8)))
    res = regression(data, "y ~ law", absorb="region^time").fit("mean-group")
    others = regression(data.query("region != 'north'"), "y ~ law", absorb="region^time")
    assert res.params_by_entity["law"].count() == 12
    assert_allclose(res.params, others.fit("mean-group").params)


@pytest.mark.parametrize("method", ["pooled", "mean-group"])
def test_groups_may_be_given_by_entity(method):
    data = structured()
    labels = data.groupby("entity")["region"].first().iloc[::-1]
    res = regression(data, groups=labels).fit(method)
    by_row = regression(data, groups="region").fit(method)
    pd.testing.assert_frame_equal(res.summary_frame(), by_row.summary_frame())
    assert_allclose(res.predict(data.drop(columns="region")), res.fittedvalues)
    with pytest.raises(pb.DataError, match="region is missing"):
        regression(data, groups=labels.iloc[1:], missing="raise")
    with pytest.raises(pb.OptionError, match="indexed by entity"):
        regression(data, groups=data["region"].iloc[:100])


def test_two_periods_give_the_slopes_of_their_difference():
    data = structured(periods=2, missing=0)
    res = regression(data, effects="twoway").fit(cov_type="cluster")
    change = regression(data, "D(y) ~ D(x1) + D(x2)", effects="none").fit(cov_type="HC")
    assert_allclose(res.summary_frame(), change.summary_frame().iloc[1:])


def test_imputation_recovers_the_mean_of_growing_effects():
    data = structured(missing=0)
    since = (data["time"] - 2000 - data["entity"].clip(upper=16) + 1).clip(0)
    data = data.assign(law=1.0 * (since > 0), y=data["x1"] + since + data["y"] / 1000)
    model = regression(data, "y ~ x1 + law", effects="twoway")
    res = model.fit("imputation", treatment="law")
    used = since[res.resid.index]
    assert (res.nobs, list(res.dropped_entities)) == (23 * 16, [0])
    assert res.params["law"] == pytest.approx(used[used > 0].mean(), abs=0.01)
    assert res.get_robustcov_results("cluster").bse["law"] < res.bse["law"]
    assert "Borusyak" in res.methods()
    with pytest.raises(pb.OptionError, match="needs treatment"):
        model.fit("imputation")
    with pytest.raises(pb.OptionError, match="only to fit"):
        model.fit(treatment="law")
    with pytest.raises(pb.OptionError, match="lagged outcome"):
        regression(data, "y ~ L(y) + law").fit("imputation", treatment="law")


@every_option
@pytest.mark.parametrize(("method", "fixed"), [("pooled", X), ("mean-group", ["x1"])])
def test_the_jackknife_refits_each_half_with_its_own_effects(options, method, fixed):
    data, own = structured(n=12, periods=24), [name for name in X if name not in fixed]
    res = regression(data, fixed=fixed, **options).fit(method, jackknife=True)
    if "absorb" in options:  # a row that is alone in its level leaves before the halves are cut
        data = data.loc[res.resid.index]
    whole = Dense(data, own, fixed, **options)
    by_entity = whole.data.groupby("entity")["y"]
    early = (2 * (by_entity.cumcount() + 1) <= by_entity.transform("size")).to_numpy()
    halves = [Dense(data, own, fixed, rows, **options) for rows in (early, ~early)]
    means = [np.r_[whole.shares @ half.own, half.params[len(own) :]] for half in halves]
    assert_allclose(res.params[own + fixed], 2 * whole.params - np.mean(means, axis=0))


@every_option
@pytest.mark.parametrize("split", ["groups", "break_dates"])
def test_split_slopes_have_the_dense_fit_errors_and_effects(options, split):
    data = structured()
    late = data["time"] > 2008 if split == "break_dates" else data["entity"] % 4 > 1
    data = data.assign(late=late, a=data["x1"] * ~late, b=data["x1"] * late)
    given = {split: 2008 if split == "break_dates" else "late"}
    res = regression(data, fixed="x2", **given, **options).fit(cov_type="cluster")
    dense = Dense(data, [], ["a", "b", "x2"], **options)
    clusters = dummies(dense.data[options.get("cluster", "entity")])
    influence = (dense.weights * dense.resid * dense.root) @ clusters
    assert_allclose(res.params, dense.params)
    assert_allclose(res.cov_params(), influence @ influence.T, atol=1e-12)
    fitted = dense.data["y"] - dense.resid
    assert_allclose(res.predict(data)[fitted.index], fitted, atol=1e-8)
    assert_allclose(res.estimated_effects.iloc[:, 0], fitted - dense.x @ dense.slopes, atol=1e-8)
    within = Dense(data, [], [], **options).resid * dense.root
    unexplained = np.square(dense.resid * dense.root).sum() / np.square(within).sum()
    assert res.rsquared_within == pytest.approx(1 - unexplained)


def test_a_mean_groups_spread_and_long_run_follow_weights_and_clusters():
    data = structured(periods=30)
    model = regression(data, "y ~ L(y) + x1", weights="w", cluster="state")
    res = model.fit("mean-group", cov_type="nonparametric")
    sizes = data.loc[res.resid.index].groupby("entity")["w"].mean()
    shares, own = sizes / sizes.sum(), res.params_by_entity
    for found, slopes in [(res, own["x1"]), (res.long_run(), own["x1"] / (1 - own["L(y)"]))]:
        gaps = (shares * (slopes - shares @ slopes)).groupby(shares.index // 2).sum()
        left = 1 - np.square(shares.groupby(shares.index // 2).sum()).sum()
        assert found.params["x1"] == pytest.approx(shares @ slopes)
        assert found.bse["x1"] ** 2 == pytest.approx(gaps @ gaps / left)
    assert found.df_resid == 11


@pytest.mark.parametrize(
    "fit",
    [{}, {"method": "mean-group"}, {"method": "bias-corrected"}, {"jackknife": True}],
)
def test_constant_weights_and_a_cluster_for_each_entity_change_nothing(fit):
    data = structured().assign(w=3.0)
    plain, res = (
        regression(data, "y ~ L(y) + x1", **options).fit(**fit)
        for options in ({}, {"weights": "w", "cluster": "entity"})
    )
    pd.testing.assert_frame_equal(res.summary_frame(), plain.summary_frame())
    pd.testing.assert_frame_equal(res.long_run().summary_frame(), plain.long_run().summary_frame())

"""`ThresholdRegression` against its slow twin, and on data whose thresholds are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import KEYS
from numpy.testing import assert_allclose
from slow import regression as dense
from slow import threshold as slow

import panelbreaks as pb
from panelbreaks.core.inference.nullmodel import evaluate
from panelbreaks.threshold.search import ThresholdSearch


def model(data, formula="y ~ x1 + x2", threshold="q", **options):
    return pb.ThresholdRegression.from_formula(
        formula, data, threshold=threshold, **KEYS, **options
    )


def codes(res):
    return {each.code for each in res.notes}


def jumping(n=40, periods=20, at=(0.3,), size=1.0, seed=0):
    data = pb.simulate.regression_panel(n, periods, rng=seed)
    data["q"] = np.random.default_rng([seed, 1]).standard_normal(len(data))
    return data.assign(y=data["y"] + size * data["x1"] * sum(data["q"] >= each for each in at))


@pytest.fixture(scope="module")
def structured():
    data = dense.structured(18, 12)
    data["q"] = np.random.default_rng(5).integers(25, size=len(data)) / 4
    return data.assign(y=data["y"] + data["x1"] * (data["q"] >= 2) + data["x2"] * (data["q"] > 4))


@pytest.mark.parametrize("options", [{}, {"effects": "twoway"}, *dense.OPTIONS.values()], ids=str)
def test_the_search_is_least_squares_on_every_candidate(structured, options):
    lagless = options | ({"csa_lags": 0} if "csa" in options else {})
    res = model(structured, **lagless).fit(2, trim=0.1, bootstrap=None)
    rows, root, columns = dense.nuisance(structured.loc[res.resid.index], **lagless)
    effects = columns * root[:, None]
    maker = np.eye(len(rows)) - effects @ np.linalg.pinv(effects, rcond=1e-10)
    arrays = rows["y"].to_numpy(), rows[["x1", "x2"]].to_numpy(), np.zeros((len(rows), 0))
    arrays += (rows["q"].to_numpy(),)

    def net(values):
        return maker @ (values * root[:, None])

    df, least = round(np.trace(maker)), np.ceil(0.1 * len(rows))
    null, one = slow.fit(*arrays, [], net)[1], min(slow.profile(*arrays, [], least, net).values())
    assert res.statistic == pytest.approx(df * (null - one) / one)
    slopes, best = slow.fit(*arrays, res.thresholds, net)
    assert_allclose(res.params, slopes, rtol=1e-6)
    profile = pd.Series(slow.profile(*arrays, res.thresholds[1:], least, net))
    profile = profile[profile.index < res.thresholds[1]]
    assert_allclose(res.likelihood_ratio[1].dropna(), df * (profile / best - 1), atol=1e-6)


def test_hansens_convention_drops_each_entitys_last_demeaned_row():
    data = jumping(12, 8).round({"q": 1})
    res = model(data, fixed="x2").fit(1, trim=0.001, compat="hansen", bootstrap="hansen", rng=0)

    def net(values):
        values = values.reshape(12, 8, -1)
        return (values - values.mean(axis=1, keepdims=True))[:, :-1].reshape(84, -1)

    arrays = [data[each].to_numpy() for each in ("y", ["x1"], ["x2"], "q")]
    profile = pd.Series(slow.profile(*arrays, [], 1, net))
    assert res.thresholds == (profile.idxmin(),)
    assert res.statistic == pytest.approx(84 * (slow.fit(*arrays, [], net)[1] / profile.min() - 1))
    assert_allclose(res.params, slow.fit(*arrays, res.thresholds, net)[0])
    inside = profile.index[84 * (profile / profile.min() - 1) < 7.35]
    assert list(res.threshold_conf_int(robust=False).iloc[0]) == [inside.min(), inside.max()]


@pytest.mark.parametrize("options", [{}, {"effects": "none"}, dense.OPTIONS["all"]], ids=str)
def test_a_replication_has_the_scores_of_its_errors(structured, options):
    built = model(structured, **options)
    search = ThresholdSearch(built.regression(), 2, built.threshold_values, np.arange(1.0, 6), 0.1)
    errors = np.random.default_rng(7).normal(size=built.panel.shape) * built.panel.mask
    assert_allclose(evaluate(search.sums, errors[..., None])[0], search.sums.scores(errors))


@pytest.mark.parametrize("at", [(), (0.3,), (-0.5, 0.7)])
def test_thresholds_are_counted_and_covered(at):
    res = model(jumping(at=at, seed=1)).fit(reps=99, rng=0)
    limits = res.threshold_conf_int()
    assert res.n_thresholds == len(at) == len(limits)
    assert (limits["lower"].le(list(at)) & limits["upper"].ge(list(at))).all()
    assert (limits["upper"] - limits["lower"] < 0.3).all()
    assert res.params_by_regime["x1"].diff().iloc[1:].between(0.7, 1.3).all()
    assert res.tests["pvalue_bootstrap"].count() == len(at) + 1
    assert not res.cautions


def test_a_sharp_threshold_is_found_between_the_points_of_the_grid():
    data = jumping(100, 40, size=30)
    res = model(data).fit(reps=99, rng=0)
    assert res.thresholds == (data["q"][data["q"] >= 0.3].min(),)
    assert res.regimes.equals((1 + (data["q"] >= 0.3)).rename("regime"))


def test_unequal_scales_mislead_hansens_bootstrap_but_not_the_default():
    rejected = []
    for seed in range(25):
        data = jumping(40, 8, at=(), seed=seed)
        scale = np.random.default_rng([seed, 2]).lognormal(0, 0.7, 41)[data["entity"]]
        built = model(data.assign(y=data["y"] * scale, x1=data["x1"] * scale), "y ~ x1")
        fits = (built.fit(0, bootstrap=each, reps=39, rng=0) for each in ("hansen", "auto"))
        rejected.append([res.rejects for res in fits])
    hansen, default = np.sum(rejected, axis=0)
    assert default <= 3 < 8 <= hansen


def test_a_curve_is_not_passed_off_as_a_threshold():
    data = jumping(at=())
    res = model(data.assign(y=data["y"] + data["x1"] ** 2), threshold="x1").fit(reps=39, rng=0)
    assert res.rejects
    assert "smooth-curve-fits" in {each.code for each in res.cautions}


def test_ties_stay_together_and_two_values_are_an_interaction():
    data = jumping().assign(q=lambda d: (d["q"] >= 0.3).astype(int))
    res = model(data).fit(reps=39, rng=0)
    expected = smf.ols("y ~ C(q):x1 + C(q):x2 + C(entity)", data).fit().params
    assert res.thresholds == (1.0,)
    assert res.params["x1:regime2"] == pytest.approx(expected["C(q)[1]:x1"])
    assert "few-threshold-values" in codes(res)
    assert res.plot().axes
    with pytest.raises(pb.DataError, match="room for 1 threshold, not 2"):
        model(data).fit(2)


def test_a_binary_outcome_is_not_taken_for_the_threshold_variable():
    res = model(jumping(size=3), "I(1.0 * (y > 0)) ~ x1").fit(1, bootstrap=None)
    assert res.thresholds[0] == pytest.approx(0.3, abs=0.3)


def test_no_regime_is_left_without_a_slope():
    data = jumping().assign(law=lambda d: 1.0 * (d["q"] > 0) * (d["time"] > 8))
    assert model(data, "y ~ x1 + law").fit(1, bootstrap=None).thresholds[0] > 0


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        ("y", "is the outcome"),
        ("np.exp(-y)", "is the outcome"),
        ("I(0 * q)", "is constant"),
        ("I(1.0 * (q > 2.5))", "5% of the rows"),
        ("label", "one numeric"),
        ("debt", "neither a column"),
        (None, "needs threshold="),
        ([1.0, 2.0], "a value for each"),
    ],
)
def test_a_variable_that_cannot_set_regimes_is_refused(threshold, message):
    with pytest.raises(pb.PanelError, match=message):
        model(jumping().assign(label="a"), threshold=threshold).fit(bootstrap=None)


@pytest.mark.parametrize("option", ["compat", "bootstrap"])
def test_hansens_options_need_his_panel(option):
    with pytest.raises(pb.OptionError, match="balanced"):
        model(jumping().iloc[1:]).fit(**{option: "hansen"})


def test_every_way_to_give_the_variable_is_the_same_model():
    data = jumping()
    data.loc[[3, 50], "q"] = np.nan
    keys = {key: data[key] for key in KEYS}
    theirs = smf.ols("y ~ x1 + x2 + C(entity)", data).fit()
    expected = model(data).fit(1, bootstrap=None)
    assert expected.nobs == len(data) - 2
    for built in (
        model(data, threshold=data["q"].iloc[::-1]),
        pb.ThresholdRegression(
            data["y"], data[["x1", "x2"]], threshold=data["q"].to_numpy(), **keys
        ),
        pb.ThresholdRegression.from_fit(theirs, data, threshold="q", **KEYS),
    ):
        assert_allclose(built.fit(1, bootstrap=None).params, expected.params)
    assert model(data, "y ~ x1 + x1:q").threshold == "q"


def test_a_lagged_variable_predicts_also_without_the_data():
    data = jumping().assign(q=lambda d: d.groupby("entity")["q"].shift(-1))
    res = model(data, threshold="L(q)", fixed="x2").fit(1, bootstrap=None)
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    assert_allclose(light.predict(data).dropna(), res.fittedvalues)
    assert light.summary().as_text() == res.summary().as_text()
    assert light.plot().axes


def test_a_lagged_outcome_is_a_caution():
    res = model(jumping(), threshold="L(y)").fit(bootstrap=None)
    assert "threshold-with-lagged-outcome" in {each.code for each in res.cautions}

"""`SlopeGroups` against dense regressions, and on groups that are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import build
from numpy.testing import assert_allclose
from slow import grouping as slow
from slow.regression import OPTIONS, structured

import panelbreaks as pb
from panelbreaks.grouping.classo import _Step

QUICK = {"reps": 39, "rng": 0}


def planted(slopes, periods=30, seed=0, paths=0.0):
    """A panel with a slope for each entity; ``paths`` gives odd and even ones opposite waves."""
    rng, n = np.random.default_rng(seed), len(slopes)
    entity, time = np.divmod(np.arange(n * periods), periods)
    x, error = rng.standard_normal((2, n * periods))
    y = np.asarray(slopes)[entity] * x + entity + error + paths * (-1) ** entity * np.sin(time)
    return pd.DataFrame({"entity": entity, "time": time, "x1": x, "y": y})


def groups(data, formula="y ~ x1", **options):
    return build(pb.SlopeGroups, data, formula, **options)


@pytest.fixture(scope="module")
def three():
    data = planted(np.repeat([0.0, 2.0, 4.0], [14, 10, 8]))
    return data, groups(data).fit(**QUICK)


@pytest.mark.parametrize(
    "options",
    [
        {"effects": "twoway"},
        {"effects": "time"},
        {"fixed": ["x2"]},
        *OPTIONS.values(),
        {"vary": "time", "effects": "none"},
        {"vary": "time", **OPTIONS["all"]},
        {"vary": "both", "fixed": ["x2"], "weights": "w"},
    ],
    ids=str,
)
def test_each_option_equals_dense_dummies(options):
    data = structured(n=12, periods=10)
    res = groups(data, "y ~ x1 + x2", **options).fit(2, bootstrap=None)
    slopes, ssr = slow.fit(data, res.labels, ["x1", "x2"], **options)
    assert_allclose(res.params, slopes, rtol=1e-7)
    assert_allclose([res.ssr, res.tests.at[2, "ssr"]], ssr, rtol=1e-6)
    assert_allclose(res.predict(data)[res.resid.index], res.fittedvalues, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [{}, {"fixed": ["x2"], "weights": "w"}, {"effects": "twoway"}, {"vary": "time"}],
    ids=str,
)
def test_the_search_finds_the_best_of_all_groupings(options):
    data = structured(n=6, periods=8, seed=3)
    res = groups(data, "y ~ x1 + x2", **options).fit(2, bootstrap=None)
    assert res.ssr == pytest.approx(slow.least_ssr(data, 2, ["x1", "x2"], **options))


def test_a_step_of_the_classo_solves_its_convex_problem():
    rng = np.random.default_rng(0)
    x, own = rng.standard_normal((5, 2, 9)), rng.standard_normal((5, 2))
    gram, pull = x @ x.swapaxes(1, 2) / 9, np.array([0.0, 0.3, 0.5, 1.0, 9.0])
    found, expected = _Step(gram, own).solve(np.zeros(2), pull), slow.classo_step(gram, own, pull)
    assert_allclose(np.concatenate(found), np.concatenate(expected), atol=1e-5)
    assert found[1][-1] == 0


def test_clear_groups_are_counted_and_their_errors_are_the_usual_ones(three):
    data, res = three
    assert res.labels.tolist() == np.repeat([1, 2, 3], [14, 10, 8]).tolist()
    assert res.distinct
    assert res.certainty.min() > 0.9
    assert (res.tests["pvalue"] <= 0.05).tolist() == [True, True, False]
    known = build(pb.PanelRegression, data, "y ~ x1", groups=res.labels).fit()
    pd.testing.assert_series_equal(res.params, known.params)
    pd.testing.assert_frame_equal(
        res.params_by_group, known.params_by_group, check_index_type=False
    )
    assert_allclose(res.bse, known.bse, rtol=0.05)


def test_the_classo_and_the_criterion_find_clear_groups(three):
    data, expected = three
    res = groups(data).fit(method="classo", distance="absolute", max_groups=4, bootstrap=None)
    assert res.labels.equals(expected.labels)
    assert list(res.tests.index) == [1, 2, 3, 4]
    assert "Su, Shi and Phillips (2016)" in res.methods()
    assert "taken as known" in res.methods()


def test_groups_in_noise_are_not_significant_and_get_wider_errors():
    fits = [groups(planted([1.0] * 20, 15, seed)).fit(reps=19, rng=seed) for seed in range(20)]
    assert sum(res.n_groups > 1 for res in fits) <= 3
    assert 0.35 < np.mean([res.pvalue for res in fits]) < 0.7
    forced = groups(planted([1.0] * 40)).fit(2, **QUICK)
    assert (forced.bse > 1.3 * forced.get_robustcov_results("cluster").bse).all()
    assert forced.certainty.mean() < 0.9


@pytest.mark.parametrize("kept", [1.0, 0.9])
def test_serial_correlation_is_not_called_distinct_groups_of_time_effects(kept):
    data = planted(np.ones(200), periods=8).sample(frac=kept, random_state=0).sort_index()
    steps = pd.Series(np.random.default_rng(1).normal(0, 0.6, len(data)), data.index)
    walks = data.assign(y=data["y"] + steps.groupby(data["entity"]).cumsum())
    res = groups(walks, vary="time").fit(**QUICK)
    assert res.n_groups == 1
    assert "only serial correlation" in " ".join(res.summary().as_text().split())
    assert groups(walks, vary="time").fit(2, **QUICK).distinct is False
    trends = data.assign(y=data["y"] + data["time"] * (data["entity"] % 2))
    assert groups(trends, vary="time").fit(**QUICK).distinct


def test_continuous_slopes_are_only_summarised():
    res = groups(planted(np.random.default_rng(0).normal(0, 0.5, 40))).fit(**QUICK)
    assert res.n_groups > 1
    assert res.distinct is False
    assert "only a summary" in " ".join(res.summary().as_text().split())


def test_grouped_time_effects_are_found():
    data = planted([1.0] * 20, 16, paths=2.0)
    res = groups(data, vary="time").fit(**QUICK)
    assert res.n_groups == 2
    assert res.labels.groupby(res.labels.index % 2).nunique().tolist() == [1, 1]
    wave = res.time_effects[res.labels[0]]
    assert np.corrcoef(wave, np.sin(np.arange(16)))[0, 1] > 0.95
    assert res.plot().axes[0].get_ylabel() == "time effect"


def test_the_jackknife_is_that_of_known_groups():
    data, formula = planted([0.0] * 8 + [3.0] * 7), "y ~ L(y) + x1"
    res = groups(data, formula).fit(jackknife=True, **QUICK)
    known = build(pb.PanelRegression, data, formula, groups=res.labels).fit(jackknife=True)
    assert res.n_groups == 2
    assert_allclose(res.params, known.params)


def test_an_entity_without_variation_joins_the_largest_group():
    data = planted([0.0] * 4 + [3.0] * 7)
    data.loc[data["entity"] == 0, "x1"] = 1.0
    res = groups(data).fit(2, **QUICK)
    assert res.labels.tolist() == [1, 2, 2, 2, *[1] * 7]
    assert res.certainty.isna().tolist() == [True, *[False] * 10]
    assert any("do not vary in 1 entity" in note for note in res.notes)


def test_a_result_without_its_data_still_reports_and_predicts(three):
    data, res = three
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    assert light.summary().as_text() == res.summary().as_text()
    assert light.methods() == res.methods()
    assert_allclose(light.predict(data), res.fittedvalues)
    assert light.plot(labels={"x1": "Price"}).axes[0].get_title() == "Price"
    table = pb.regression_table([light], labels={"x1": "Price"}).as_text()
    assert "Price, group 3" in table
    assert "14, 10, 8" in table


@pytest.mark.parametrize(
    ("options", "settings", "error", "message"),
    [
        ({}, {"n_groups": 21}, pb.LimitError, "limited to 20 groups"),
        ({}, {"n_groups": 12}, pb.DataError, "more than 12 entities"),
        ({}, {"penalty": 1.0}, pb.OptionError, "only to method='classo'"),
        ({"vary": "time"}, {"method": "classo"}, pb.OptionError, "slopes alone"),
        ({"vary": "time"}, {"reps": 10**6}, pb.LimitError, "Lower reps"),
        ({"vary": "both"}, {"bootstrap": "panel-sieve"}, pb.OptionError, "keeps any pattern"),
        ({"vary": "both"}, {"n_groups": 7, "reps": 19}, pb.DataError, "identifies its slopes"),
        ({"vary": "time", "fixed": "x1"}, {}, pb.OptionError, "no use"),
        ({"fixed": "x1"}, {}, pb.OptionError, "no slope to differ"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused(data, options, settings, error, message):
    with pytest.raises(error, match=message):
        groups(data, **options).fit(**settings)

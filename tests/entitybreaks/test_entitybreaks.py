"""`EntityBreaks` against dense regressions, and on breaks that are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS, build
from numpy.testing import assert_allclose
from slow import entitybreaks as slow
from slow.regression import OPTIONS, structured

import panelbreaks as pb
from panelbreaks.distributions.bridge import SupBridge
from panelbreaks.entitybreaks.pvalues import MeanLaw, holm, step_down
from panelbreaks.entitybreaks.statistic import Splits, candidate_dates


def planted(changes, periods=50, seed=0):
    """Unequal slopes, of which entity i's moves by ``changes[i]`` after period 20 + i."""
    rng, n = np.random.default_rng(seed), len(changes)
    entity, time = np.divmod(np.arange(n * periods), periods)
    x, error = rng.standard_normal((2, n * periods))
    slope = rng.normal(1, 1, n)[entity] + np.asarray(changes)[entity] * (time > 20 + entity)
    return pd.DataFrame({"entity": entity, "time": time, "x1": x, "y": slope * x + error})


@pytest.mark.parametrize(
    "options", [{}, {"effects": "twoway"}, {"fixed": ["x2"]}, *OPTIONS.values()], ids=str
)
def test_each_option_equals_dense_regressions(options):
    data = structured(n=12, periods=22)
    res = build(pb.EntityBreaks, data, **options).fit(bootstrap=None)
    expected = slow.by_entity(data, ["x1"] if "fixed" in options else ["x1", "x2"], **options)
    assert_allclose(res.by_entity[expected.columns].astype(float), expected, rtol=1e-6)
    assert res.statistic == pytest.approx(expected["statistic"].mean())


def test_the_quick_statistic_of_the_draws_is_the_plain_one():
    rng = np.random.default_rng(0)
    mask = rng.random((6, 27)) > 0.1
    x = rng.standard_normal((3, 6, 27)) * mask
    x[1, :3, :12], x[2, 0] = 0.0, 0.0  # so the number of restrictions varies
    own = (mask / np.sqrt(mask.sum(axis=1, keepdims=True)))[:, None]
    splits = Splits(own, x, candidate_dates(mask, x, 0.15), mask.sum(axis=1)).on(x.swapaxes(0, 1))
    errors = rng.standard_normal((6, 27, 5)) * mask[..., None]
    assert set(splits.restrictions.ravel()) == {0, 1, 2, 3}
    assert_allclose(splits.largest(errors), splits.paths(errors).max(axis=1).T)


def test_the_step_down_equals_its_definition():
    rng = np.random.default_rng(1)
    values = rng.chisquare(3, (8, 200)) * rng.uniform(1, 9, (8, 1))
    values[:4, 0] *= 5
    roots = np.cbrt(values)
    scores = (roots - roots.mean(axis=1, keepdims=True)) / roots.std(axis=1, keepdims=True)
    own, adjusted = step_down(values[:, 0], values[:, 1:])
    assert_allclose(own, (values >= values[:, :1]).mean(axis=1))
    assert_allclose(adjusted, np.maximum(slow.step_down(scores[:, 0], scores[:, 1:]), own))


def test_the_limit_laws_are_those_of_sup_f():
    statistics, slopes = np.array([0.5, 4.431, 8.862, 30.0, 1e9]), np.array([2, 2, 1, 1, 1])
    exact = [SupBridge(k, 0.15).pvalue(k * f) for k, f in zip(slopes, statistics, strict=True)]
    assert_allclose(holm(statistics, slopes, 0.15)[0], exact, rtol=0.02, atol=1e-20)
    assert MeanLaw.of(np.array([1]), 0.15).critical_value(0.05) == pytest.approx(8.862, rel=0.03)


def test_the_entities_that_break_are_named_and_dated():
    res = build(pb.EntityBreaks, planted([4, -4, *[0] * 10]), "y ~ x1").fit(reps=199, rng=0)
    assert sorted(res.breaking) == [0, 1]
    assert res.pvalue <= 0.01
    table = res.by_entity.loc[[0, 1]]
    assert_allclose(table["date"].astype(int), [20, 21], atol=1)
    assert_allclose(table["x1:after"] - table["x1:before"], [4, -4], atol=0.7)
    assert "break in at least 2 entities" in res.summary().as_text()
    assert "Romano and Wolf (2005)" in res.methods()
    assert len(res.plot(labels={"x1": "Price"}).axes[1].lines) == 3


def test_a_slope_that_turns_far_from_the_mean_is_dated_and_measured():
    data = planted([0] * 4)
    data["x1"] += 10
    data["y"] += 2 * data["x1"] * (data["time"] > 30)
    table = build(pb.EntityBreaks, data, "y ~ x1").fit(bootstrap=None).by_entity
    assert (table["date"] == 30).all()
    assert_allclose(table["x1:after"] - table["x1:before"], 2, atol=0.7)


@pytest.mark.parametrize("formula", ["y ~ x1", "y ~ L(y) + x1"])
def test_unequal_slopes_are_no_break(formula):
    fits = [
        build(pb.EntityBreaks, planted([0] * 10, 24, seed), formula).fit(reps=19, rng=seed)
        for seed in range(20)
    ]
    assert 0.35 < np.mean([res.pvalue for res in fits]) < 0.7
    assert sum(bool(res.breaking) for res in fits) <= 3


def test_a_law_is_tested_only_where_it_holds():
    data = planted([0] * 8)
    data["x1"] = 1.0 * (data["time"] > 10 + data["entity"]) * (data["entity"] < 5)
    res = build(pb.EntityBreaks, data, "y ~ x1", effects="twoway").fit(reps=19, rng=0)
    assert res.by_entity.iloc[5:].isna().all(axis=None)
    assert (res.by_entity["date"].iloc[:5] > 10 + np.arange(5)).all()
    assert "no statistic for 3 entities" in res.notes[0]
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    assert light.summary().as_text() == res.summary().as_text()
    assert light.plot().axes


def test_jobs_that_cannot_be_done_are_refused(data):
    model = build(pb.EntityBreaks, planted([0] * 200, 8), "y ~ x1")
    with pytest.raises(pb.LimitError, match="reps can be at most 500,000"):
        model.fit(reps=1_000_000)
    with pytest.raises(pb.OptionError, match="no slope to test"):
        build(pb.EntityBreaks, data, fixed=["x1", "x2"])
    with pytest.raises(pb.DataError, match="Lower trim"):
        build(pb.EntityBreaks, data.assign(x1=1.0 * (data["time"] > 23)), "y ~ x1").fit()
    with pytest.raises(pb.DataError, match="needs at least 7 periods"):
        pb.EntityBreaks.from_formula("y ~ x1 + x2", data[data["time"] < 6], **KEYS)


@pytest.mark.parametrize("ar", [0.5, [0.5, 0.3]])
def test_a_large_panels_draws_in_single_precision_equal_those_in_double(monkeypatch, ar):
    data = pb.simulate.regression_panel(30, 40, ar=ar, factor=1.0, missing=0.05, rng=0)
    model = build(pb.EntityBreaks, data.eval("y = 1e25 * y"), "y ~ x1 + x2")
    double = model.fit(reps=39, rng=0).bootstrap_distribution
    monkeypatch.setattr("panelbreaks.entitybreaks.bootstrap._MOST_CELLS_IN_DOUBLE", 0)
    single = model.fit(reps=39, rng=0).bootstrap_distribution
    assert not np.array_equal(single, double)
    assert_allclose(single, double, rtol=1e-4)


def test_a_wild_change_that_is_no_break_is_drawn_at_the_edge_of_the_plot():
    data = pb.simulate.regression_panel(30, 40, k=1, rng=0)
    data.loc[data["entity"] == 1, "x1"] /= 1000
    result = build(pb.EntityBreaks, data, "y ~ x1").fit(reps=39, rng=0)
    changes = result.by_entity["x1:after"] - result.by_entity["x1:before"]
    sizes = result.plot().axes[1]
    assert abs(changes[1]) > 10 * np.abs(sizes.get_ylim()).max()
    assert "beyond the scale" in sizes.get_legend_handles_labels()[1]

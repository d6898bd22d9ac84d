"""The null world of the Granger tests."""

import numpy as np
import pytest
from helpers import KEYS, PWT, first_stream, wide
from slow import granger as slow
from slow.longrun import walks

import panelbreaks as pb
from panelbreaks.granger.nullmodel import fit_regressor, lasting_signs
from panelbreaks.granger.regressions import Histories


def histories(y, x):
    mask = ~np.isnan(y)
    y, x = (np.nan_to_num(v - np.nanmean(v, axis=1, keepdims=True)) for v in (y, x))
    return Histories(y, x[None], mask, np.zeros((0, y.shape[1])))


def laws(dates):
    data = walks(len(dates), 30, 0, drift=0.5)
    return data.assign(law=1.0 * (data["time"] >= np.array(dates)[data["entity"]]))


@pytest.mark.parametrize(
    ("method", "twin"), [("dumitrescu-hurlin", slow.dumitrescu_hurlin), ("jks", slow.jks)]
)
def test_each_draw_equals_the_literal_one(method, twin):
    data = walks(6, 41, 0, ar=0.4, holes=0.02, late=True)
    res = pb.GrangerTest.from_formula("y ~ x1", data, **KEYS).fit(method, reps=2, rng=3)
    y, x = wide(data, "y"), wide(data, "x1")
    series = histories(y, x)
    world = fit_regressor(series.x[0], series, 1)
    for found, signs in zip(
        res.bootstrap_distribution, lasting_signs(first_stream(3), 2, 41), strict=True
    ):
        change = np.zeros(x.shape)
        for t in range(2, 41):
            change[:, t] = (change[:, [t - 1, t - 2]] * world.ar).sum(axis=1)
            change[:, t] += (signs[t] - 1) * world.innovations[:, t]
        assert found == pytest.approx(twin(y, (x + change)[None], [], 1, 0)[0])


@pytest.mark.parametrize(("root", "drift"), [(0.5, 0.0), (0.9, 0.0), (1.0, 0.0), (1.0, 0.5)])
def test_the_world_finds_the_root_and_the_innovations(root, drift):
    """Least squares with entity effects falls short of these roots by up to 0.17."""
    rng = np.random.default_rng(0)
    y, shocks = rng.standard_normal((2, 300, 68))
    x = shocks + 0.5 * y + 0.4 * np.roll(y, 1, axis=1) + drift * rng.normal(1, 1, (300, 1))
    for t in range(1, 68):
        x[:, t] += root * x[:, t - 1]
    series = histories(y[:, 50:], x[:, 50:])
    world = fit_regressor(series.x[0], series, 1)
    assert world.ar.sum(axis=1).mean() == pytest.approx(root, abs=0.04)
    assert np.std(world.innovations[:, 1:] - shocks[:, 51:]) < 0.35


def test_the_world_follows_entities_that_differ_in_persistence():
    y, x = np.random.default_rng(0).standard_normal((2, 100, 80))
    roots = np.linspace(0, 0.9, 100)
    for t in range(1, 80):
        x[:, t] += roots * x[:, t - 1]
    series = histories(y[:, 30:], x[:, 30:])
    found = fit_regressor(series.x[0], series, 1).ar.sum(axis=1)
    assert np.sqrt(np.mean(np.square(found - roots))) < 0.15  # one root for all misses by 0.26


def test_placebos_on_output_in_levels_mislead_only_the_published_p_value():
    solow, found = pb.datasets.load_solow().query("isocode < 'H'"), []
    for seed in range(8):
        data = pb.simulate.placebo_panel("log_rgdpo", solow, regressor="walk", rng=seed, **PWT)
        res = pb.GrangerTest.from_formula("y ~ x1", data, **KEYS).fit(reps=19, rng=seed)
        found.append([res.pvalue_asymptotic <= 0.05, res.pvalue <= 0.05])
    published, default = np.sum(found, axis=0)
    assert published == 8
    assert default <= 2


def test_a_law_is_permuted_and_its_effect_is_found():
    data = laws(range(5, 25))
    data["u"] += 3 * data.groupby("entity")["law"].cumsum() - 3 * data["law"]
    res = pb.GrangerTest.from_formula("D(u) ~ law", data, **KEYS).fit(reps=39, rng=0)
    assert res.bootstrap == "permutation"
    assert res.pvalue <= 0.05


def test_a_law_of_one_date_gets_a_caution():
    res = pb.GrangerTest.from_formula("u ~ law", laws([12] * 12), **KEYS).fit(reps=19, rng=0)
    assert res.pvalue == 1
    assert "same dates in every entity" in " ".join(res.notes)


def test_labels_change_no_draw_of_either_scheme():
    data = laws(range(5, 18))
    shuffled = data.assign(entity=data["entity"] * 5 % 13)
    first, second = (
        pb.GrangerTest.from_formula("u ~ law + x1", each, **KEYS).fit(reps=19, rng=0)
        for each in (data, shuffled)
    )
    assert first.bootstrap == "sieve+permutation"
    np.testing.assert_allclose(first.bootstrap_distribution, second.bootstrap_distribution)

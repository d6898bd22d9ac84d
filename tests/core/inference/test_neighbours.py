"""The allowance for neighbours, and the notes that explain an "auto" error."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from helpers import build
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.covariance import neighbours
from panelbreaks.simulate.processes import long_frame, stationary


def regional(seed=0, n=48, periods=21, size=6, strength=1.0):
    rng = np.random.default_rng(seed)
    own, shared = stationary(rng.standard_normal((2, 3, n, periods + 20)), 0.6)[..., 20:]
    columns = own + strength * shared[:, np.arange(n) // size]
    data = long_frame(dict(zip(["y", "x1", "x2"], columns, strict=True)), rng, 0)
    return data.assign(region=(data["entity"] - 1) // size)


def fitted(data, formula="y ~ x1", method="pooled", **options):
    return build(pb.PanelRegression, data, formula, **{"effects": "twoway"} | options).fit(method)


def noted(res, words):
    return any(words in note for note in res.notes)


def test_the_factor_is_a_sum_over_pairs_of_entities_and_frequencies(monkeypatch):
    linear, seen = fitted(regional()).linear(), []
    monkeypatch.setattr(neighbours, "_fewer_clusters", lambda f, *_: seen.append(f) or (f, 0 * f))
    root = np.array([[1 / np.linalg.norm(linear.weights)]])
    neighbours.with_neighbours(linear, root, np.ones((1, 1)), 48.0)

    def transform(values):
        rho = np.vdot(values[:, 1:], values[:, :-1]) / np.vdot(values, values)
        waves = np.fft.rfft(values[:, 1:] - (rho + (1 + 4 * rho) / 21) * values[:, :-1])[:, 1:]
        return waves * np.r_[np.ones(9), np.sqrt(0.5)]

    w, u = transform(linear.weights[0]), transform(linear.resid)
    products = sum(
        np.outer(w[:, k], w[:, k].conj()).real * np.outer(u[:, j], u[:, j].conj()).real
        for k in range(10)
        for j in range(10)
        if j != k
    )
    assert seen[0].item() == pytest.approx(products.sum() / np.trace(products))


@pytest.mark.parametrize(("method", "options"), [("pooled", {}), ("mean-group", {"csa": True})])
def test_regions_that_nobody_named_get_about_the_error_clustered_by_them(method, options):
    ratios = []
    for seed in range(4):
        data = regional(seed, n=180)
        res = fitted(data, method=method, **options)
        named = fitted(data, method=method, cluster="region", **options)
        plain = res.get_robustcov_results(neighbours=False)
        assert noted(res, "as cluster=")
        assert not noted(named, "cluster=")
        assert not noted(plain, "cluster=")
        ratios.append([res.bse.item() / named.bse.item(), plain.bse.item() / named.bse.item()])
    allowed, ignored = np.mean(ratios, axis=0)
    assert 0.85 < allowed < 1.25
    assert ignored < 0.8


def test_independent_entities_and_an_omitted_lag_are_not_taken_for_neighbours():
    widths = []
    for seed in range(8):
        data = regional(seed, n=100, strength=0)
        data["y"] += 0.4 * data.groupby("entity")["x1"].shift()
        res = fitted(data)
        widths.append(res.bse.item() / res.get_robustcov_results(neighbours=False).bse.item())
    assert 1 <= np.mean(widths) < 1.05


def test_the_allowance_commutes_with_recombining_the_regressors():
    data = regional()
    res, mixed = fitted(data, "y ~ x1 + x2"), fitted(data, "y ~ I(x1 + 100 * x2) + x2")
    back = np.array([[1, 0], [100, 1]])
    assert noted(res, "neighbours")
    assert_allclose(back @ mixed.cov_params().to_numpy() @ back.T, res.cov_params(), rtol=1e-6)
    with pytest.raises(pb.OptionError, match="only to cov_type='auto'"):
        res.get_robustcov_results("cluster", neighbours=False)


def test_a_note_says_when_a_slope_rests_on_one_series():
    data = regional(size=48, strength=3.0)
    assert noted(fitted(data, effects="entity"), "x1 is identified mainly by one series")
    assert not noted(fitted(data), "one series")
    exposure = (data["entity"] / 24) ** 2
    scaled = data.assign(x1=exposure * data["x1"], y=exposure * data["y"])
    assert noted(fitted(scaled), "x1 is identified mainly by one series")


@pytest.mark.parametrize("cluster", [None, "region"])
def test_the_slope_without_a_heavy_unit_has_its_time_effects_refitted(cluster):
    data = regional(n=24, strength=0, size=2)
    heavy = data[cluster or "entity"] == 7
    data = data.assign(x1=data["x1"] * np.where(heavy, 6, 1), w=np.where(heavy, 12.0, 1.0))
    data["y"] += data["x1"] * heavy
    (note,) = [
        note
        for note in fitted(data, effects="twoway", weights="w", cluster=cluster).notes
        if "most of the variance" in note
    ]
    without = smf.ols("y ~ x1 + C(entity) + C(time)", data[~heavy]).fit().params["x1"]
    assert f"about {without:.3g}," in note


@pytest.mark.parametrize("cluster", [None, "region"])
def test_a_unit_with_most_of_the_leverage_is_named_and_counted_once(cluster):
    data = regional(n=24, strength=0, size=2)
    unit = data[cluster or "entity"]
    data = data.assign(x1=data["x1"] * np.where(unit == 7, 30, 1))
    res = fitted(data, effects="entity", cluster=cluster)
    x, y = (data[name] - data.groupby("entity")[name].transform("mean") for name in ("x1", "y"))
    slopes = [(x * y)[unit != each].sum() / (x * x)[unit != each].sum() for each in unit.unique()]
    changes = np.array(slopes) - res.params.item()
    (note,) = [note for note in res.notes if "most of the variance" in note]
    assert f"One {'cluster' if cluster else 'entity'}, 7," in note
    assert f"about {slopes[list(unit.unique()).index(7)]:.3g}," in note
    expected = (changes @ changes) * (1 - 1 / len(changes))
    assert res.get_robustcov_results(neighbours=False).bse.item() ** 2 == pytest.approx(
        expected, rel=1e-3
    )
    assert not noted(res.get_robustcov_results("cluster"), "most of the variance")


def test_a_law_of_few_clusters_is_called_rough():
    data = regional(size=4).eval("law = 1.0 * (region < 3) * (time > 10)")
    assert noted(fitted(data, "y ~ law", cluster="region"), "within only 3 clusters")
    assert not noted(fitted(data, "y ~ law"), "within only")

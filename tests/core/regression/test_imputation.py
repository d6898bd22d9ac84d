"""The imputation estimator, against its two steps with dense dummies."""

import numpy as np
import pandas as pd
import pytest
from helpers import KEYS
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.regression.imputation import fit_imputation, imputable


def staggered(n=24, periods=12):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"entity": np.repeat(range(n), periods), "time": np.tile(range(periods), n)}
    )
    start = np.r_[0, rng.integers(3, 11, n - 1)][data["entity"]]
    since = (data["time"] - start + 1).clip(0)
    data = data.assign(law=1.0 * (since > 0), z=rng.normal(size=len(data)))
    data = data.assign(region=data["entity"] % 2, w=rng.lognormal(size=len(data)))
    data["y"] = 1000 + 0.3 * since + data["z"] + data["time"] + rng.normal(size=len(data))
    return data.drop(index=[30, 77, 140])


def imputed(data, **options):
    model = pb.PanelRegression.from_formula("y ~ z + law", data, **KEYS, **options)
    known = imputable(model.regression(), 1)
    kept = model.panel.keep_cells(known, "with no comparison")
    regression = pb.PanelRegression(kept, None, **model.specification.keywords()).regression()
    rows = data.iloc[np.sort(kept.rows[kept.mask])]
    return fit_imputation(regression, ["z", "law"], 1), rows


@pytest.mark.parametrize(
    "options",
    [
        {"effects": "twoway"},
        {"effects": "twoway", "weights": "w"},
        {"effects": "twoway", "entity_trends": 1},
        {"absorb": "region^time", "weights": "w"},
    ],
)
def test_imputation_equals_its_two_steps(options):
    found, rows = imputed(staggered(), **options)
    assert 0 not in rows["entity"].tolist()
    own = pd.get_dummies(rows["entity"]).to_numpy(float)
    cells = rows["time"] + 100 * rows["region"] * ("absorb" in options)
    columns = [rows["z"], own, pd.get_dummies(cells).to_numpy(float)]
    if "entity_trends" in options:
        columns.append(own * rows[["time"]].to_numpy())
    x, y, treated = np.column_stack(columns), rows["y"].to_numpy(), rows["law"].to_numpy() > 0
    w = rows["w"].to_numpy() if "weights" in options else np.ones(len(rows))
    root = np.sqrt(w[~treated])
    slopes = np.linalg.lstsq(x[~treated] * root[:, None], y[~treated] * root, rcond=None)[0]
    effect = np.average((y - x @ slopes)[treated], weights=w[treated])
    assert_allclose(found.params, [slopes[0], effect], rtol=1e-6)
    linear = found.linear()
    assert_allclose(np.tensordot(linear.weights, linear.x, ((1, 2), (1, 2))), np.eye(2), atol=1e-6)


def test_a_control_that_moves_only_under_treatment_is_refused():
    data = staggered()
    with pytest.raises(pb.DataError, match=r"absorb z \(in untreated rows\)"):
        imputed(data.assign(z=data["z"] * data["law"]), effects="twoway")


def movers():
    """The effect is 1. Some treated workers move to plants that no untreated move links to."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"entity": np.repeat(range(60), 10), "time": np.tile(range(1, 11), 60)})
    data["law"] = 1 * ((data.entity % 10 < 4) & (data.time >= 5 + 2 * (data.entity % 2)))
    data["plant"] = data.entity // 10 + 4 * data.law * (data.entity < 20)
    data["z"] = rng.normal(size=600)
    noise = rng.normal(size=60)[data.entity] + 0.1 * rng.normal(size=600)
    return data.assign(y=data.z + data.law + np.array([0, 0, 1, 1, 3, 3])[data.plant] + noise)


def by_imputation(data, effects="entity + time"):
    model = pb.PanelRegression.from_formula(f"y ~ z + law | {effects}", data, **KEYS)
    return model.fit("imputation", treatment="law")


def test_movers_whose_effects_are_not_linked_are_dropped():
    res = by_imputation(movers(), "entity + time + plant")
    assert res.params["law"] == pytest.approx(1, abs=0.05)
    assert res.nobs == 600 - 40


def test_controls_that_enter_after_the_untreated_years_are_refused():
    data = movers().eval("law = 1 * (entity < 10 and time >= 5)", engine="python")
    with pytest.raises(pb.DataError, match="both before and after"):
        by_imputation(data.query("entity < 10 or time >= 5"))


@pytest.mark.parametrize("seed", range(12))
def test_the_rows_kept_are_those_in_the_span_of_the_untreated(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"entity": np.repeat(range(12), 8), "time": np.tile(range(8), 12)})
    data[["y", "z"]], data["law"] = rng.normal(size=(96, 2)), 1 * (rng.random(96) < 0.55)
    data = data.assign(plant=rng.integers(0, 9, 96)).sample(frac=0.8, random_state=seed)
    trend, plant = seed % 2, seed % 3 > 0
    options = {"effects": "twoway", "entity_trends": trend, "absorb": "plant" if plant else None}
    model = pb.PanelRegression.from_formula("y ~ z + law", data, **KEYS, **options)
    panel = model.panel
    rows = data.iloc[panel.rows[panel.mask]]
    own, *shared = (pd.get_dummies(rows[key]).to_numpy(float) for key in [*KEYS, "plant"])
    x = np.column_stack([own, own * rows[["time"]].to_numpy() * trend, *shared[: 1 + plant]])
    treated = rows["law"].to_numpy() > 0
    spanned = np.abs(x - x @ np.linalg.pinv(x[~treated], 1e-10) @ x[~treated]).max(axis=1) < 1e-8
    kept = imputable(model.regression(), 1)[panel.mask]
    assert kept[treated].tolist() == spanned[treated].tolist()


def test_a_repealed_law_is_imputed_and_noted():
    data = movers()
    repealed = (data.entity == 30) & (data.time > 7)
    data = data.assign(law=data.law - repealed, y=data.y - repealed).query("entity >= 20")
    res = by_imputation(data)
    assert res.params["law"] == pytest.approx(1, abs=0.05)
    assert [n.values for n in res.notes if "returns to zero" in n] == [{"entities": [30]}]

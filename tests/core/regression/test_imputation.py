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

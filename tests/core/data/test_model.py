"""What every model owes to statsmodels' interface."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import KEYS, REGRESSIONS, UNIVARIATE, build, every_test_and_estimator, on_each, run
from numpy.testing import assert_allclose
from release import cases

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")


@every_test_and_estimator
@pytest.mark.parametrize("order", [["time", "entity"], "x2"])
def test_endog_and_exog_are_in_the_callers_order(data, model, order):
    frame = data.assign(y=data["y"].where(data.index != 0)).sort_values(order)
    frame = frame.set_axis(np.arange(len(frame)) % 7)
    built, kept = build(model, frame), frame.dropna()
    for each in (built, pickle.loads(pickle.dumps(built))):
        assert_allclose(each.endog, kept["y"])
        assert each.data.row_labels.equals(kept.index)
        if model not in UNIVARIATE:
            assert_allclose(each.exog, kept[each.exog_names])


@on_each([*REGRESSIONS, pb.PanelRegression])
def test_residuals_share_that_order(any_data, model):
    res = run(model, any_data.sample(frac=1, random_state=0))
    assert_allclose(res.fittedvalues + res.resid, res.model.endog, atol=1e-10)


@pytest.mark.parametrize("name", ["PanelBreak", "SlopeHeterogeneity", "MultipleBreaks"])
def test_a_model_saved_by_the_first_release_gets_that_order(name):
    pytest.importorskip("pandas", minversion="3")
    res = pickle.loads(
        (Path(cases.__file__).parent / "format1" / f"{name}Results.pickle").read_bytes()
    )
    assert_allclose(res.model.endog, cases.panel()["y"])
    assert_allclose(res.model.exog, cases.panel()[["x1", "x2"]])


@every_test_and_estimator
def test_a_models_predict_works_or_says_why_not(data, model):
    built = build(model, data)
    if model not in UNIVARIATE:
        assert_allclose(built.predict([1, 2]), data["x1"] + 2 * data["x2"])
        assert_allclose(built.predict([1, 2], data[["x2", "x1"]][:3]), built.predict([1, 2])[:3])
    with pytest.raises(pb.OptionError, match=r"nothing to predict|use the result's predict"):
        built.predict([1, 2, 3])


def test_threads_leave_the_warning_filters_alone(data):
    """Each thread looks at the filters from inside a formula, inside a simulation."""
    before, seen = list(warnings.filters), []

    def look(values):
        seen.append(list(warnings.filters))
        return values

    def measure(frame):
        spy = look  # noqa: F841
        return pb.PanelBreakTest.from_formula("y ~ spy(x1.shift(1))", frame, **KEYS).panel.notes

    def simulate(seed):
        return pb.simulate.monte_carlo(measure, lambda rng: data, draws=3, rng=seed)

    with ThreadPoolExecutor(4) as pool:
        notes = list(pool.map(simulate, range(4)))
    assert "across entities" in notes[0][0][0]
    assert [*seen, list(warnings.filters)] == [before] * 13
    with pytest.warns(pb.PanelWarning):
        measure(data)

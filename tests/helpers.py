"""What several test modules share."""

import functools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelbreaks as pb
from panelbreaks.core.inference.bootstrap import Engine

KEYS = {"entity": "entity", "time": "time"}
PWT = {"entity": "isocode", "time": "year"}
GROWTH = (
    "D(np.log(rgdpna)) ~ L(D(np.log(rgdpna))) + D(np.log(emp)) + D(np.log(rkna)) + D(np.log(hc))"
)
REGRESSIONS = [
    pb.PanelBreakTest,
    pb.SlopeHeterogeneity,
    pb.SmoothChangeTest,
    pb.MultipleBreaks,
    pb.EntityBreaks,
    pb.SlopeGroups,
]
#: The tests of one series, and the models that take regressors.
UNIVARIATE = [pb.FixedTUnitRoot, pb.CIPSTest, pb.UnitRootTest]
WITH_REGRESSORS = [*REGRESSIONS, pb.CointegrationTest, pb.GrangerTest, pb.PanelRegression]
#: The models that are tests, with a statistic and a bootstrap.
MODELS = [*REGRESSIONS, pb.CointegrationTest, pb.GrangerTest, *UNIVARIATE]


class ThresholdOnLast(pb.ThresholdRegression):
    """Its threshold variable is the last regressor, so that it is built as the other models are."""

    @functools.wraps(pb.ThresholdRegression.__init__)
    def __init__(self, endog, exog, *, threshold=None, **options):
        last = endog.names[-1] if exog is None else "x2"
        super().__init__(endog, exog, threshold=last, **options)


#: Models whose slopes differ by the level of a variable. They share the others' reader, so they
#: join only those tests of input and results that reach their own code.
BY_LEVEL = [ThresholdOnLast, pb.PanelQuantiles]


def on_each(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: model.__name__)


every_model = on_each(MODELS)
every_test_and_estimator = on_each([*MODELS, pb.PanelRegression])
every_model_and_by_level = on_each([*MODELS, *BY_LEVEL])
every_fit = on_each([*MODELS, *BY_LEVEL, pb.PanelRegression])
#: All models share one reader. These reach it as an estimator, a test and a test of one series.
each_way_of_reading = on_each([pb.PanelRegression, pb.PanelBreakTest, pb.FixedTUnitRoot])
every_regression = on_each(REGRESSIONS)


def build(model, data, formula="y ~ x1 + x2", **options):
    """Any model on one formula; a unit root test takes its outcome."""
    if model in UNIVARIATE:
        formula = formula.split(" ~ ")[0]
    return model.from_formula(formula, data, **KEYS | options)


def run(model, data, formula="y ~ x1 + x2", **options):
    return fit(build(model, data, formula, **options))


_BASELINES = {}


def baseline(model, data, formula="y ~ x1 + x2", **options):
    """`run`, done once for all the tests that compare with it. They must not change the result."""
    key = model, pickle.dumps((data.to_dict("tight"), formula, options))
    if key not in _BASELINES:
        _BASELINES[key] = run(model, data, formula, **options)
    return _BASELINES[key]


def fit(model):
    """The estimates, or the statistic and a short seeded bootstrap."""
    return model.fit() if isinstance(model, pb.PanelRegression) else model.fit(reps=19, rng=0)


def assert_same(result, expected, rtol=1e-8):
    assert result.nobs == expected.nobs
    if isinstance(expected.model, pb.PanelRegression):  # like a statistic, |t| has no units
        np.testing.assert_allclose(np.abs(result.tvalues), np.abs(expected.tvalues), rtol=rtol)
        return
    np.testing.assert_allclose(result.statistic, expected.statistic, rtol=rtol)
    np.testing.assert_allclose(
        result.bootstrap_distribution, expected.bootstrap_distribution, rtol=100 * rtol, atol=rtol
    )


def first_stream(seed):
    """The generator behind the first chunk of a bootstrap."""
    return Engine(1, seed, 1, False).stream(0)


def wide(data, column):
    """One column as an (entities, periods) array, NaN where a row is absent."""
    return data.pivot(index="entity", columns="time", values=column).to_numpy()


def r_reference(name):
    """Values that tools/reference_values.R took from R's plm 2.6-2 and strucchange 1.5-3."""
    table = pd.read_csv(Path(__file__).parent / "data" / "r_reference.csv")
    values = table.loc[table["name"] == name, "value"].to_numpy()
    assert len(values)
    return values


FIRMS = {"entity": "firm", "time": "year"}


def firms(n=24, periods=16, seed=0, walk=False, shock=0.0):
    """A panel as a user has it, with a category ``g``, industries, counts and weights ``W``."""
    rng, size = np.random.default_rng(seed), n * periods
    firm, period = np.divmod(np.arange(size), periods)
    effect = rng.normal(size=n)[firm]
    x, z, error = rng.normal(size=(3, size))
    if walk:
        x, error = (each.reshape(n, periods).cumsum(axis=1).ravel() for each in (x, error))
    y = 2 * effect + x + 0.5 * z + error + shock * rng.normal(size=periods)[period]
    columns = {"firm": firm, "year": 2000 + period, "y": y, "x": x + effect, "z": z}
    return pd.DataFrame(columns).assign(
        g=rng.choice(list("abc"), size),
        ind=firm % 3,
        p=np.exp(y / 2),
        cnt=rng.poisson(np.exp(0.3 * z + 1)),
        W=rng.lognormal(0, 1.5, n)[firm],
    )

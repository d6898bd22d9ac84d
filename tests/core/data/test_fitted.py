"""Another package's fit is read from its own values."""

import os

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from helpers import KEYS
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.data.fitted import read_fitted
from panelbreaks.core.data.formula.syntax import EFFECTS

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")


@pytest.fixture
def data(data):
    data.loc[7, "x1"] = np.nan
    return data.assign(level=np.exp(data["x2"]), industry=data["entity"] % 3)


def assert_reads(fit, data, terms="x1 + x2", effects=(False, False), given=None, keys=KEYS):
    """The panel is that of our own formula on ``data``, and the residuals are least squares'."""
    read = read_fitted(fit, given, **keys)
    model = pb.PanelBreakTest.from_formula(f"y ~ {terms}", data, **KEYS)
    assert_allclose(read.panel.y, model.panel.y)
    assert_allclose(read.panel.x, model.panel.x)
    assert read.effects == EFFECTS[effects]
    dummies = " + C(entity)" * effects[0] + " + C(time)" * effects[1]
    resid = smf.ols(f"y ~ {terms}{dummies}", data).fit().resid
    assert_allclose(read.resid[read.panel.mask], resid, atol=1e-5)
    return read


def overwrite(frame, *names):
    frame[list(names)] = np.random.default_rng(0).normal(size=(len(frame), len(names)))


def rescale(frame):
    frame[["y", "x1", "x2"]] *= 100


def resort(frame):
    frame.sort_values(["time", "entity"], inplace=True, ignore_index=True)


LATER = {
    "nothing": lambda d: None,
    "sorted": lambda d: d.sort_values("x2", inplace=True),
    "sorted and renumbered": resort,
    "a column overwritten": lambda d: overwrite(d, "y"),
    "a column dropped": lambda d: d.drop(columns="x1", inplace=True),
    "all rescaled": rescale,
    "sorted and overwritten": lambda d: (resort(d), overwrite(d, "y", "x1")),
    "keys made the index": lambda d: d.set_index(["entity", "time"], inplace=True),
}


with_patsy = pytest.mark.skipif(
    os.environ.get("SM_FORMULA_ENGINE") == "formulaic",
    reason="statsmodels cannot fit a repeated index with formulaic",
)


@pytest.mark.parametrize("repeated", [False, pytest.param(True, marks=with_patsy)])
@pytest.mark.parametrize("change", LATER.values(), ids=LATER)
def test_what_happened_to_the_frame_since_does_not_matter(data, change, repeated):
    frame = data.sample(frac=1, random_state=0, ignore_index=True)
    frame = frame.set_axis(frame.index % 5) if repeated else frame
    fit = smf.ols("y ~ x1 + x2", frame).fit()
    change(frame)
    assert_reads(fit, data)


def test_rows_that_cannot_be_found_are_an_error(data):
    frame = data.copy()
    fit = smf.ols("y ~ x1 + x2", frame).fit()
    resort(frame)
    overwrite(frame, "y", "x1", "x2")
    with pytest.raises(pb.DataError, match="Pass the frame as it was fitted"):
        read_fitted(fit, **KEYS)
    assert_reads(fit, data, given=data)


def test_loop_variables_subset_and_dropped_or_renamed_columns(data):
    fits = [smf.ols("y ~ x1 + I(level**power)", data).fit() for power in (1, 2)]
    assert_reads(fits[0], data, "x1 + level")
    late = data["time"] > 10
    assert_reads(smf.ols("y ~ x1 + x2", data, subset=late).fit(), data[late], given=data)
    assert_reads(smf.ols("y ~ x1 + np.sin(x2)", data, drop_cols=["np.sin(x2)"]).fit(), data, "x1")
    fit = smf.ols("y ~ x1 + x2", data).fit()
    fit.model.exog_names[1:] = ["Labour share", "x1"]
    panel = assert_reads(fit, data).panel
    assert (panel.names, panel.formula) == (["Labour share", "x1"], "y ~ x1 + x2")


@with_patsy
def test_cd_test_sees_the_same_residuals_whatever_happened_to_the_frame(data):
    expected = pb.cd_test(smf.ols("y ~ x1 + C(entity)", data).fit(), **KEYS)
    frame = data.set_axis(data.index % 5)
    fit = smf.ols("y ~ x1 + C(entity)", frame).fit()
    resort(frame)
    assert pb.cd_test(fit, **KEYS).statistic == pytest.approx(expected.statistic)


def test_rows_that_no_value_confirms_are_noted(data):
    fit = sm.OLS(data["level"].to_numpy() / 2, data[["x2"]].to_numpy() / 2).fit()
    assert "matched by position" in read_fitted(fit, data.drop(columns="y"), **KEYS).panel.notes[0]


def test_a_fit_on_columns_or_arrays(data):
    data = data.dropna()
    x = sm.add_constant(data[["x1", "x2"]])
    assert_reads(sm.OLS(data["y"], x).fit(), data, given=data.sample(frac=1, random_state=0))
    fit = sm.OLS(data["y"].to_numpy(), x.to_numpy()).fit()
    assert_reads(fit, data, given=data)
    assert_reads(fit, data, keys={name: data[name].to_numpy() for name in KEYS})
    with pytest.raises(pb.OptionError, match="pass it as data"):
        read_fitted(fit, **KEYS)


def test_formulaic_syntax(data, monkeypatch):
    pytest.importorskip("formulaic")
    pytest.importorskip("statsmodels", minversion="0.15")
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    fit = smf.ols("y ~ x1 + log(level) + C(time, contr.sum)", data).fit()
    assert_reads(fit, data, effects=(False, True))


@pytest.mark.parametrize(
    "dummies",
    ["C(entity) + C(time)", "0 + C(time, Poly) + C(entity, Helmert)", "name + C(time * 2)", None],
)
def test_dummies_are_known_by_their_values(data, dummies):
    made = pd.get_dummies(data[["entity", "time"]].astype(str), drop_first=True, dtype=float)
    frame = pd.concat([data.assign(name=data["entity"].map("f{}".format)), made], axis=1)
    fit = smf.ols(f"y ~ x1 + x2 + {dummies or ' + '.join(made)}", frame).fit()
    assert assert_reads(fit, data, effects=(True, True)).panel.formula == "y ~ x1 + x2"


@pytest.mark.filterwarnings("ignore:(?s).*Inputs contain missing")
def test_linearmodels(data):
    lm = pytest.importorskip("linearmodels")
    frame = data.sample(frac=1, random_state=0).set_index(["entity", "time"])
    for tail, effects in [("", (False, False)), ("+ EntityEffects + TimeEffects", (True, True))]:
        fit = lm.PanelOLS.from_formula(f"y ~ 1 + x1 + x2 {tail}", frame).fit()
        assert_reads(fit, data, effects=effects, keys={})
    years = pd.Series(frame.index.get_level_values(1), frame.index, name="year")
    fit = lm.PanelOLS(frame["y"], frame[["x1", "x2"]], entity_effects=True, other_effects=years)
    assert_reads(fit.fit(), data, effects=(True, True))
    for fit, obstacle in [
        (lm.RandomEffects(frame["y"], frame[["x1"]]), "RandomEffects"),
        (lm.FirstDifferenceOLS(frame["y"].sort_index(), frame[["x2"]].sort_index()), "FirstDiff"),
    ]:
        with pytest.raises(pb.OptionError, match=obstacle):
            pb.diagnose(fit.fit())


def test_pyfixest(data):
    pf = pytest.importorskip("pyfixest")
    frame = data.sample(frac=1, random_state=0)
    fit = pf.feols("y ~ x1 + log(level) | entity + time", frame)
    overwrite(frame, "y", "x1")
    assert_reads(fit, data, effects=(True, True))
    indexed = data.assign(firm=data["entity"]).set_index(["entity", "time"])
    assert_reads(
        pf.feols("y ~ x1 + x2 | firm", indexed), data, effects=(True, False), given=indexed
    )
    assert_reads(pf.feols("y ~ x1 + x2", data), data)
    for fit, message in [
        (
            pf.feols(
                "y ~ x1", data.assign(n=data["time"] + 1), weights="n", weights_type="fweights"
            ),
            "frequency",
        ),
        (pf.feols("y ~ x1 | entity", data, lean=True), "lean=False"),
        (pf.feols("y ~ sw(x1, x2)", data), "fetch_model"),
    ]:
        with pytest.raises(pb.OptionError, match=message):
            pb.diagnose(fit, **KEYS)

"""A diagnosis's code gives its refit on the user's frame, however the regression was given."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import FIRMS, firms
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.base.code import Origin, write_code

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
pytestmark = pytest.mark.filterwarnings(
    "ignore:The design matrix is rank-deficient", "ignore:(?s).*(multicollinearity|singleton)"
)
#: The tests of slopes take most of the time, and have no part in the code for these data.
SKIPPED = ["entity_breaks", "heterogeneity", "slope_break", "multiple_breaks", "smooth_change"]
QUICK = {"skip": SKIPPED, "bootstrap": None, "rng": 0}


def notes_on_code(report):
    return [note for note in report.notes if "code" in note]


def assert_gives_refit(report, data):
    best, again = report.refit(), eval(report.code, {"pb": pb, "np": np, "pd": pd, "data": data})
    assert again.nobs == best.nobs
    assert_allclose(np.sort(again.params), np.sort(best.params))


def indexed(data):
    return data.set_index(["firm", "year"])


FITS = {
    "a subset": lambda d: smf.ols("y ~ x + C(firm)", d, subset=d["year"] > 2007).fit(),
    "a split": lambda d: pf.feols("y ~ x | firm", d, split="ind").fetch_model(1, print_fml=False),
    "a full set of dummies": lambda d: smf.ols("y ~ 0 + x + C(g)", d).fit(),
    "a full set beside effects": lambda d: lm.PanelOLS.from_formula(
        "y ~ x + C(g) + EntityEffects", indexed(d)
    ).fit(),
    "i()": lambda d: pf.feols("y ~ x + i(g) | firm", d),
    "trends": lambda d: smf.ols("y ~ x + C(firm) * year", d).fit(),
    "groups": lambda d: pb.PanelRegression.from_formula(
        "y ~ x", d, **FIRMS, groups=d["firm"] > 5
    ).fit(),
    "a log of a Series": lambda d: pb.PanelRegression(
        np.log(d["p"]), d[["x"]], entity=d["firm"], time=d["year"]
    ).fit(),
    "columns": lambda d: sm.OLS(d["y"], sm.add_constant(d[["x", "gdp[usd]"]])).fit(),
}


@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_the_code_for_a_fit(make):
    data = firms(12, 12).rename(columns={"z": "gdp[usd]"})
    report = pb.diagnose(make(data), data, **FIRMS, **QUICK)
    assert notes_on_code(report) == []
    assert_gives_refit(report, data)


def test_the_code_for_a_fit_without_its_frame_holds_or_has_a_note():
    data = firms(12, 12)
    for name in "a subset", "groups":
        assert_gives_refit(pb.diagnose(FITS[name](data), **FIRMS, **QUICK), data)
    assert notes_on_code(pb.diagnose(FITS["a log of a Series"](data), **QUICK))


def test_the_code_keeps_out_the_rows_that_an_absorbed_term_lacks():
    data = firms()
    data["big"] = np.where(data["firm"] < 6, np.nan, data["firm"] % 2)
    report = pb.diagnose("y ~ x + big", data, **FIRMS, **QUICK)
    assert notes_on_code(report) == []
    assert_gives_refit(report, data)


def test_the_code_for_a_subset_of_a_polars_frame():
    plain = firms()
    data = pl.DataFrame(plain.to_dict("list"))
    report = pb.diagnose("y ~ x", data, **FIRMS, subset=(plain["ind"] == 1).to_numpy(), **QUICK)
    assert notes_on_code(report) == []
    assert_gives_refit(report, data)


def in_differences(formula, data):
    """The fully mended model for random walks, and the code for it."""
    mended = pb.diagnose(formula, data, **FIRMS, **QUICK).refit("all")
    assert mended.model.endog_names == "D(y)"
    return mended, write_code(mended, Origin(data))


@pytest.mark.parametrize("terms", ["C(g, Sum) + bin", "C(g, Poly) + C(np.maximum(cnt, 3) > 3)"])
def test_the_code_for_categories_in_differences(terms):
    data = firms(30, 24, walk=True)
    data["bin"] = pd.cut(data["z"], [-9, -0.5, 0.5, 9])
    mended, code = in_differences(f"y ~ x + {terms}", data)
    assert code.notes == []
    assert_allclose(eval(code.text, {"pb": pb, "np": np, "data": data}).params, mended.params)


def test_a_transform_that_learns_from_other_rows_in_differences_has_a_note():
    code = in_differences("y ~ standardize(x) + z", firms(30, 24, walk=True))[1]
    assert "its D(standardize(x)) would differ" in code.notes[0]


def test_the_code_of_an_instrumented_fit_runs():
    data = firms(periods=2)
    fit = pf.feols("y ~ 1 | ind + year | x ~ z", data, weights="W", vcov={"CRV1": "firm"})
    code = write_code(pb.PanelRegression.from_fit(fit, data, **FIRMS).fit(), Origin(data))
    assert not code.notes
    assert eval(code.text, {"pb": pb, "data": data}).params["x"] == pytest.approx(fit.coef()["x"])

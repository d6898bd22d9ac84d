"""The code that is written for a fit gives that fit on the user's frame, or has a note."""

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
from panelbreaks.core.base.fitted import read_fit

pytestmark = pytest.mark.filterwarnings(
    "ignore:The design matrix is rank-deficient", "ignore:(?s).*(multicollinearity|singleton)"
)


def assert_gives(code, result, data, **names):
    again = eval(code.text, {"pb": pb, "np": np, "pd": pd, "data": data, **names})
    assert again.nobs == result.nobs
    assert_allclose(np.sort(again.params), np.sort(result.params))
    assert_allclose(np.sort(again.bse), np.sort(result.bse))


def code_of_fit(peer, data=None, keys=FIRMS):
    """The code for our regression on a fit, and that regression."""
    fit = read_fit(peer, data, keys.get("entity"), keys.get("time"), {})
    result = pb.PanelRegression(fit.panel, None, **fit.options).fit()
    return write_code(result, fit.origin), result


def with_more(data):
    return data.assign(
        date=pd.to_datetime(data["year"].astype(str)),
        bin=pd.cut(data["z"], [-9, -0.5, 0.5, 9]),
        big=np.where(data["firm"] < 6, np.nan, data["firm"] % 2),
    ).rename(columns={"p": "class", "cnt": "gdp (usd)"})


#: The formula, the options, and what the code must then hold.
OWN = {
    "plain": ("y ~ x + np.log(W):z", lambda d: {}, '"y ~ x + np.log(W):z"'),
    "late years": ("y ~ L(x)", lambda d: {"subset": d["year"] > 2007}, 'data["year"] >= 2008'),
    "an industry": ("y ~ x", lambda d: {"subset": d["ind"] == 1}, 'data["ind"] == 1'),
    "two conditions": (
        "y ~ x",
        lambda d: {"subset": (d["g"] != "a") & (d["year"] < 2012)},
        '~data["g"].isin(["a"])',
    ),
    "complete rows": ("y ~ x", lambda d: {"subset": d["big"].notna()}, "subset="),
    "outliers": ("y ~ x", lambda d: {"subset": ~d.index.isin([3, 77])}, "[3, 77]"),
    "dates": (
        "y ~ x",
        lambda d: {"time": "date", "subset": d["year"] > 2003, "break_dates": ["2009"]},
        '"2009-01-01"',
    ),
    "side columns": (
        "y ~ x | firm[year] + ind^year",
        lambda d: {"weights": "W", "cluster": ["firm", "year"]},
        'absorb=["ind^year"]',
    ),
    "side columns as values": (
        "y ~ x",
        lambda d: {"weights": 2 / d["W"], "cluster": d["firm"] // 2, "absorb": d["g"].to_numpy()},
        'weights=data["W"] ** -1.0',
    ),
    "odd crossings": (
        "y ~ x",
        lambda d: {"absorb": [("gdp (usd)", "ind")], "weights": "class"},
        '[("gdp (usd)", "ind")]',
    ),
    "groups by name": ("y ~ x + z", lambda d: {"groups": "ind", "fixed": "z"}, 'groups="ind"'),
    "groups as a Series": ("y ~ x", lambda d: {"groups": d["firm"] > 10}, '["firm"].isin([11,'),
    "averages of levels": ("y ~ x + g", lambda d: {"csa": True, "csa_lags": {"x": 1}}, "g == 'b'"),
    "dropped levels": ("y ~ x + bin", lambda d: {"drop_cols": ["x"]}, '"y ~ bin"'),
    "no constant": ("y ~ 0 + x + C(g)", lambda d: {"effects": "none"}, " - 1"),
    "keys as arrays": (
        "y ~ x",
        lambda d: {"entity": d["firm"].to_numpy(), "time": d["year"].to_numpy()},
        'entity="firm"',
    ),
}


@pytest.mark.parametrize(("formula", "options", "expected"), OWN.values(), ids=OWN)
def test_the_code_gives_our_own_fit(formula, options, expected):
    data = with_more(firms())
    result = pb.PanelRegression.from_formula(formula, data, **FIRMS | options(data)).fit()
    code = write_code(result, Origin(data))
    assert code.notes == []
    assert expected in code.text
    assert max(map(len, code.text.splitlines())) <= 80
    assert_gives(code, result, data)


@pytest.mark.parametrize("kind", ["polars", "a keyword as key", "an index", "an unnamed index"])
def test_a_subset_of_any_kind_of_frame(kind):
    plain, keys = firms(), FIRMS
    if kind == "polars":
        data = pl.DataFrame(plain.to_dict("list"))
    elif kind == "a keyword as key":
        data, keys = plain.rename(columns={"firm": "class"}), FIRMS | {"entity": "class"}
    else:
        data, keys = plain.set_index(["firm", "year"]), {}
        data = data.rename_axis([None, None]) if kind == "an unnamed index" else data
    rows = ((plain["firm"] % 5 > 0) & (plain["year"] > 2002)).to_numpy()
    options = {"subset": rows, "cluster": plain["firm"].to_numpy() // 4}
    result = pb.PanelRegression.from_formula("y ~ x", data, **keys, **options).fit("mean-group")
    code = write_code(result, Origin(data), method="mean-group")
    assert code.notes == []
    assert_gives(code, result, data)


def test_what_no_expression_gives_is_a_variable_and_a_note():
    data, rng = firms(60), np.random.default_rng(0)
    given = {"subset": rng.random(960) < 0.5, "weights": rng.random(960)}
    result = pb.PanelRegression.from_formula("y ~ x", data, **FIRMS, **given).fit()
    code = write_code(result, Origin(data))
    assert len(code.notes) == 1 and "weights, subset must be defined" in code.notes[0]
    assert_gives(code, result, data, **given)


def test_data_that_changed_since_are_noted():
    data = firms()
    fit = smf.ols("y ~ x + z", data).fit()
    data["z"] *= 2
    assert "does not give this fit: its z would differ" in code_of_fit(fit)[0].notes[0]


@pytest.mark.parametrize("condition", ["year > 2007", "ind == 1"])
def test_the_subset_of_statsmodels(condition):
    data = firms()
    fit = smf.ols("y ~ x + C(firm)", data, subset=data.eval(condition)).fit()
    code, result = code_of_fit(fit)
    assert "Pass your whole frame" in code.notes[0]
    assert_gives(code, result, data)
    code, result = code_of_fit(fit, data)
    assert code.notes == []
    assert_gives(code, result, data)
    assert code_of_fit(smf.ols("y ~ x", data).fit())[0].notes == []


@pytest.mark.parametrize("given", [False, True])
def test_the_terms_and_splits_of_pyfixest(given):
    pf, data = pytest.importorskip("pyfixest"), with_more(firms()).sample(frac=1, random_state=0)
    for fit in [
        pf.feols("y ~ x | firm", data, split="ind").fetch_model(1, print_fml=False),
        pf.feols("log(W) ~ x + C(g) + {z * z} + `gdp (usd)` | year", data, vcov={"CRV1": "firm"}),
        pf.feols("y ~ i(g, ref='b') + i(ind, x, ref=1) | firm + ind^year", data, weights="W"),
    ]:
        code, result = code_of_fit(fit, data if given else None)
        assert code.notes == []
        assert_gives(code, result, data)


def test_transformed_series_are_found_in_the_frame_or_noted():
    lm, data = pytest.importorskip("linearmodels"), firms()
    frame = data.set_index(["firm", "year"])
    x = pd.concat([frame["x"], pd.get_dummies(frame["g"], dtype=float)], axis=1)
    for fit in [
        lm.PanelOLS(np.log(frame["p"]), x, entity_effects=True).fit(),
        pb.PanelRegression(np.log(frame["p"]), x).fit(),
    ]:
        assert "The code was not checked" in code_of_fit(fit, keys={})[0].notes[0]
        for given in frame, data.sample(frac=1, random_state=0):
            code, result = code_of_fit(fit, given, keys={})
            assert code.notes == [] and "np.log(p) ~ x + I(1 * (g == 'b'))" in code.text
            assert_gives(code, result, given)


@pytest.mark.parametrize("name", ["x.1", "gdp(usd)", "gdp[usd]", "class", "a\"b'c"])
def test_odd_headers_are_quoted(name):
    data = firms().rename(columns={"z": name})
    code, result = code_of_fit(sm.OLS(data["y"], sm.add_constant(data[["x", name]])).fit(), data)
    assert code.notes == []
    assert_gives(code, result, data)

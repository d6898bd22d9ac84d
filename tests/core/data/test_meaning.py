"""A formula gives the model that its writer meant, or says how to spell that model."""

import inspect

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from helpers import (
    KEYS,
    UNIVARIATE,
    WITH_REGRESSORS,
    build,
    every_model,
    every_test_and_estimator,
    on_each,
    run,
    wide,
)
from numpy.testing import assert_allclose

import panelbreaks as pb

with_regressors = on_each(WITH_REGRESSORS)


@pytest.fixture
def data(data):
    rng = np.random.default_rng(0)
    return data.assign(size=rng.integers(1, 9, len(data)), kind=rng.choice(list("abc"), len(data)))


def column(model, data, term, **options):
    """The values of ``term`` as a regressor, or as the outcome of a test of one series."""
    if model in UNIVARIATE:
        built = build(model, data, term, **options)
        return pd.Series(built.endog, built.data.row_labels)
    built = build(model, data, f"y ~ {term}", **options)
    return pd.Series(built.exog[:, 0], built.data.row_labels)


def lag(data, name):
    return data.groupby("entity")[name].shift()


def assert_column(found, expected):
    expected = expected.dropna()
    assert found.index.equals(expected.index)
    assert_allclose(found, expected.astype(float), atol=1e-12)


@every_test_and_estimator
@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("I(size^2)", r"write \*\*"),
        ("x1.shift(1)", r"across entities.*L\(x, k\)"),
        ("np.exp(x1).diff()", r"D\(x\)"),
        ("x1.pct_change()", r"I\(D\(x\) / L\(x\)\)"),
        ("x1.rolling(3).mean()", r"L\(x\)"),
        ("np.cumsum(x1)", "groupby"),
        ("x1**2", r"I\(x1\*\*2\)"),
    ],
)
def test_an_operator_that_means_something_else_warns(data, model, term, advice):
    with pytest.warns(pb.PanelWarning, match=advice) as caught:
        built = build(model, data, term if model in UNIVARIATE else f"y ~ {term}")
    assert str(caught[0].message) in [note.text for note in built.panel.notes]


@every_test_and_estimator
def test_statas_prefix_on_a_frame_of_that_name_warns(data, model):
    d = data  # noqa: F841
    formula = "d.y" if model in UNIVARIATE else "d.y ~ x1"
    with pytest.warns(pb.PanelWarning, match=r"written D\(y\)"):
        model.from_formula(formula, data, **KEYS)


@every_test_and_estimator
@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("d.x1", r"D\(x1\)"),
        ("L2.x1", r"L\(x1, 2\)"),
        ("LD.x1", r"L\(D\(x1\)\)"),
        ("f.x1", r"L\(x1, -1\)"),
        ("i.kind", r"C\(kind\)"),
        ("I(x1^2)", r"write \*\*"),
        ("c.x1#c.x2", "a:b"),
        ("l(x1, 1)", r"L\(x, k\)"),
        ("L(x1, 1:2)", "List each lag"),
        ("L(1/2).x1", "each lag"),
        ("log(size)", r"np\.log"),
        ("SP.POP.1564.TO", r"Q\(.SP.POP"),
        ("net sales", r'Q\("net sales"\)'),
        ("NY.GDP.KD", "Did you mean 'NY.GDP.CD'"),
    ],
)
def test_another_tools_spelling_is_an_error_with_ours(data, model, term, advice):
    data = data.assign(**dict.fromkeys(["SP.POP.1564.TO", "net sales", "NY.GDP.CD"], data["x1"]))
    with pytest.raises(pb.PanelError, match=advice):
        column(model, data, term)


def test_formulas_that_were_right_stay_silent(data):
    test = pb.PanelBreakTest
    assert_column(column(test, data, "x1.groupby(entity).shift(1)"), lag(data, "x1"))
    assert_column(column(test, data, "I((x1 > 0) ^ (x2 > 0))"), (data.x1 > 0) ^ (data.x2 > 0))
    assert_column(column(test, data, "I((x1 > 0) | (x2 > 0))"), (data.x1 > 0) | (data.x2 > 0))
    assert build(test, data, "y ~ (x1 + x2)**2").exog_names == ["x1", "x2", "x1:x2"]
    df = data  # noqa: F841
    assert test.from_formula("df.y ~ df.x1", data, **KEYS).exog_names == ["df.x1"]
    one = data[data["entity"] == 1]
    assert_column(column(pb.MultipleBreaks, one, "x1.shift(1)"), lag(one, "x1"))


@every_test_and_estimator
@pytest.mark.parametrize("term", ["NY.GDP.CD", "L(np.exp(NY.GDP.CD))", "Q('NY.GDP.CD')"])
def test_a_name_with_dots_is_its_column(data, model, term):
    expected = np.exp(lag(data, "x1")) if "L(" in term else data["x1"]
    assert_column(column(model, data.assign(**{"NY.GDP.CD": data["x1"]}), term), expected)


@every_test_and_estimator
@pytest.mark.parametrize(
    "term",
    [
        "I(L(x1) > 0)",
        "np.where(L(x1) > 0, 1, 0)",
        "np.select([L(x1) > 0], [1.0], default=0)",
        "I(1 * ~(L(x1) <= 0))",
        "L(x1).gt(0).astype(int)",
        "np.digitize(L(x1), [0])",
        "L(x1).apply(lambda v: int(v > 0))",
        "L(np.where(x1 > 0, 1, 0))",
        "np.column_stack([L(*[x1, 1]) > 0])[:, 0]",
        "I(sum(L(x1, k) for k in [1]) > 0)",
    ],
)
def test_a_missing_lag_is_not_false(data, model, term):
    assert_column(column(model, data, term), (lag(data, "x1") > 0).where(data["time"] > 1))


@with_regressors
@pytest.mark.parametrize(
    "term",
    [
        "L(kind)",
        "C(L(kind))",
        "L(C(kind))",
        "C(L(x1) > 0)",
        "I(L(kind) == 'a')",
        "L(kind).isin(['a'])",
        "np.where(L(x1) > 0, 'up', 'down')",
        "L(kind).astype(str)",
    ],
)
def test_a_missing_lag_is_not_a_category(data, model, term):
    assert build(model, data, f"y ~ {term}").panel.nobs == 12 * 23


def test_a_missing_value_in_the_data_is_not_false_either(data):
    data.loc[5, "x1"] = np.nan
    res = build(pb.PanelBreakTest, data, "y ~ I(x1 > 0)").fit(bootstrap=None)
    assert "Dropped 1 of 288 rows: with missing values in I(x1 > 0)." in res.notes
    assert 6 not in column(pb.PanelBreakTest, data, "L(x1 > 0)").index
    data["kind"] = data["kind"].astype("string").mask(data.index == 5)
    found = column(pb.PanelBreakTest, data, "np.where(kind == 'a', 1, 0)")
    assert_column(found, data["kind"] == "a")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("L(x1).fillna(0)", lambda v: v.fillna(0)),
        ("np.nan_to_num(L(x1))", lambda v: v.fillna(0)),
        ("np.where(np.isnan(L(x1)), 0, L(x1))", lambda v: v.fillna(0)),
        ("np.where(time > 1, L(x1) > 0, 0)", lambda v: v > 0),
        ("I(L(x1).notna() & (L(x1) > 0))", lambda v: v > 0),
        ("L(x1).pipe(lambda v: v.fillna(0))", lambda v: v.fillna(0)),
        ("L(x1 > 0).pipe(lambda v: v.fillna(0))", lambda v: v > 0),
    ],
)
def test_a_missing_lag_that_the_user_fills_stays_filled(data, term, expected):
    assert_column(column(pb.PanelBreakTest, data, term), expected(lag(data, "x1")))


@every_test_and_estimator
@pytest.mark.parametrize("function", ["center", "standardize"])
def test_a_transform_learns_from_the_estimation_rows(data, model, function):
    data.loc[23, "y"] = np.nan  # a row that only another term loses
    late = data["time"] > 6
    values = lag(data, "x1")[late & (data["y"].notna() | (model in UNIVARIATE))]
    expected = (values - values.mean()) / (values.std(ddof=0) if function == "standardize" else 1)
    assert_column(column(model, data, f"{function}(L(x1))", subset=late), expected)


@with_regressors
@pytest.mark.parametrize("spline", ["bs({}, df=3)", "cr({}, df=3, constraints='center')"])
def test_a_spline_of_a_lag_has_its_knots_in_the_subset(data, model, spline):
    data["x1"] *= np.where(data["time"] < 3, 5, 1)
    late = data["time"] > 3
    expected = patsy.dmatrix("0 + " + spline.format("v"), {"v": lag(data, "x1")[late]})
    built = build(model, data, "y ~ " + spline.format("L(x1)"), subset=late)
    assert_allclose(built.exog, expected, atol=1e-12)


def test_a_transform_neither_hides_a_log_of_zero_nor_refuses_a_missing_value(data):
    with pytest.raises(pb.DataError, match="infinite in 1 row"):
        column(pb.PanelBreakTest, data.assign(size=data.index), "center(np.log(size))")
    data.loc[3, "x1"] = np.nan
    assert_column(column(pb.PanelBreakTest, data, "center(x1)"), data["x1"] - data["x1"].mean())


def effects_of(model, data, tail, **options):
    head = "y ~ 1" if model in UNIVARIATE else "y ~ x1 + size"
    built = model.from_formula(f"{head} {tail}", data, **KEYS | options)
    assert built.exog_names == (None if model in UNIVARIATE else ["x1", "size"])
    return "twoway" if getattr(built, "demean", False) else getattr(built, "effects", "entity")


def with_dummies(data):
    """Ready-made dummies, as booleans for entities and as numbers for periods."""
    firms = pd.get_dummies(data["entity"], prefix="f", drop_first=True)
    years = pd.get_dummies(data["time"], prefix="t", dtype=float)
    data = pd.concat([data.assign(name=data["entity"].map("firm {}".format)), firms, years], axis=1)
    return data, " + ".join(firms), " + ".join(years)


@every_test_and_estimator
def test_entity_effects_under_every_spelling(data, model):
    data, firms, _ = with_dummies(data)
    for tail in ["| entity", "| C(entity)", "+ EntityEffects", "+ C(entity, Sum)", "+ name - 1"]:
        assert effects_of(model, data, tail) == "entity"
    assert effects_of(model, data, f"+ {firms}") == "entity"
    split = data.assign(a=data["entity"] // 4, b=data["entity"] % 4)
    assert effects_of(model, split, "| a^b", entity=["a", "b"]) == "entity"
    assert effects_of(model, data.set_index(["entity", "time"]), "| entity") == "entity"


@every_test_and_estimator
def test_time_effects_are_set_or_refused(data, model):
    data, firms, years = with_dummies(data)
    tails = ["| entity + time", "|time+entity", "+ C(time)", f"+ {years}", f"+ {firms} + {years}"]
    for tail in [*tails, "+ C(time + 1990) | entity", "+ EntityEffects + TimeEffects"]:
        if "effects" not in inspect.signature(model).parameters:
            with pytest.raises(pb.OptionError, match="has no time effects"):
                effects_of(model, data, tail)
        else:
            assert effects_of(model, data, tail) == "twoway"


@pytest.mark.parametrize(
    ("tail", "dummies"),
    [
        ("| entity", "C(entity)"),
        ("| time", "C(time)"),
        ("| entity + time", "C(entity) + C(time)"),
        ("+ C(entity)", "C(entity)"),
        ("+ C(entity) + C(time) - 1", "C(entity) + C(time)"),
    ],
)
@on_each([pb.PanelBreakTest, pb.PanelRegression])
def test_the_slopes_are_those_of_least_squares_with_the_dummies(data, model, tail, dummies):
    res = run(model, data, f"y ~ kind * x1 + size {tail}")
    expected = smf.ols(f"y ~ kind * x1 + size + {dummies}", data).fit().params
    assert_allclose(res.params, expected[res.params.index])
    assert len(res.params) == 6


@every_model
def test_instruments_after_the_bar_are_refused(data, model):
    with pytest.raises(pb.OptionError, match="cannot take instruments"):
        effects_of(model, data, "| entity | x2 ~ L(x2)")


def test_the_bar_and_the_options_must_agree(data):
    assert effects_of(pb.MultipleBreaks, data, "| entity", effects="regime") == "regime"
    assert effects_of(pb.MultipleBreaks, data, "| 0") == "none"
    assert effects_of(pb.PanelBreakTest, data, "+ C(time)", effects="entity") == "twoway"
    for model, tail, options, message in [
        (pb.PanelBreakTest, "| entity", {"effects": "twoway"}, "but effects='twoway'"),
        (pb.MultipleBreaks, "| time", {}, "MultipleBreaks cannot have"),
        (pb.SlopeHeterogeneity, "| entity", {"constant": False}, "remove the entities' constants"),
        (pb.CIPSTest, "| entity", {"trend": "n"}, "remove the entities' constants"),
    ]:
        with pytest.raises(pb.OptionError, match=message):
            effects_of(model, data, tail, **options)


def test_dummies_stay_regressors_if_incomplete_or_asked_for(data):
    crisis = data.assign(t8=data["time"] == 8, t9=data["time"] == 9)
    assert len(build(pb.MultipleBreaks, crisis, "y ~ x1 + t8 + t9").exog_names) == 3
    assert len(build(pb.MultipleBreaks, data, "y ~ x1 + C(time)", fixed="C(time)").fixed) == 23
    assert build(pb.MultipleBreaks, data, "y ~ x1 + C(entity)", effects="none").exog.shape[1] == 12


def test_dummies_for_thousands_of_entities_are_never_built():
    data = pb.simulate.regression_panel(3000, 6, rng=0)
    built = build(pb.PanelBreakTest, data, "y ~ x1 + C(entity)")
    assert_allclose(built.panel.x[0], wide(data, "x1"))
    assert "The model has entity effects, which stand in for C(entity)." in built.panel.notes


def test_a_law_is_not_the_lag_of_an_outcome_that_seldom_moves(solow):
    some = solow.query("isocode < 'E'")
    keys = {"entity": "isocode", "time": "year"}
    data = pb.simulate.placebo_panel("D(log_hc)", some, **keys, regressor="law", rng=3)
    res = pb.PanelRegression.from_formula("y ~ x1", data, entity="entity", time="time").fit()
    with pytest.raises(pb.DataError, match="No regressor was found to be a lag"):
        res.long_run()

"""Every kind of input gives the clean answer, or an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import (
    BY_LEVEL,
    KEYS,
    MODELS,
    WITH_REGRESSORS,
    ThresholdOnLast,
    assert_same,
    baseline,
    build,
    each_way_of_reading,
    every_fit,
    every_test_and_estimator,
    fit,
    on_each,
    run,
)

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")


def categorical(data):
    levels = ["unused", *(f"e{j:02}" for j in range(12, 0, -1))]
    return data.assign(entity=pd.Categorical(data["entity"].map("e{:02}".format), levels))


SAME_DATA = {
    "rows shuffled": lambda d: d.sample(frac=1, random_state=0),
    "index repeated": lambda d: d.set_axis(np.arange(len(d)) % 5),
    "string entities": lambda d: d.assign(entity=d["entity"].map("firm {}".format)),
    "categorical entities": categorical,
    "float entities": lambda d: d.assign(entity=d["entity"] * 0.5),
    "nullable columns": lambda d: d.convert_dtypes(),
    "float32 columns": lambda d: d.astype({"y": "float32", "x1": "float32"}),
    "object columns": lambda d: d.astype(object),
    "polars": lambda d: pl.DataFrame({name: d[name].to_numpy() for name in d}),
    "keys in the index": lambda d: d.set_index(["time", "entity"]),
    "empty rows": lambda d: d.reindex(range(-3, len(d) + 2)),
}


@each_way_of_reading
@pytest.mark.parametrize("change", SAME_DATA.values(), ids=SAME_DATA)
def test_the_form_of_the_frame_does_not_matter(data, model, change):
    data = data.astype({"y": "float32", "x1": "float32"}).astype({"y": float, "x1": float})
    assert_same(run(model, change(data)), baseline(model, data))


@every_fit
def test_the_callers_frame_is_never_changed(any_data, model):
    frame = any_data.sample(frac=1, random_state=0).convert_dtypes()
    frame.iloc[3, 2] = pd.NA
    before = frame.copy(deep=True)
    run(model, frame, "D(y) ~ L(x1) + x2").summary()
    pd.testing.assert_frame_equal(frame, before)


@on_each([*WITH_REGRESSORS, *BY_LEVEL])
def test_arrays_a_multiindex_and_several_entity_columns(data, model):
    expected = baseline(model, data)
    indexed = data.set_index(["entity", "time"])
    split = data.assign(region=data["entity"] // 4, firm=data["entity"] % 4)
    arrays = {name: data[name].to_numpy() for name in KEYS}
    for built in (
        model.from_formula("y ~ x1 + x2", indexed),
        model(indexed["y"], indexed[["x1", "x2"]].assign(const=1.0)),
        model(data["y"].to_numpy(), data[["x1", "x2"]].to_numpy(), **arrays),
        model.from_formula("y ~ x1 + x2", split, entity=["region", "firm"], time="time"),
    ):
        assert_same(fit(built), expected)


@every_fit
def test_missing_values_are_dropped_and_counted_or_refused(data, model):
    holed = data.copy()
    holed.loc[[5, 40], "y"] = np.nan
    res = run(model, holed)
    assert_same(res, run(model, data.drop([5, 40])))
    assert "Dropped 2 of 288 rows: with missing values in y." in res.notes
    with pytest.raises(pb.DataError, match=r"y is missing in 2 rows.*entity 1, period 6"):
        build(model, holed, missing="raise")


@every_test_and_estimator
@pytest.mark.parametrize("key", ["entity", "time"])
def test_a_missing_key_on_a_row_with_data_is_an_error(data, model, key):
    data[key] = data[key].where(data.index != 7)
    with pytest.raises(pb.DataError, match=rf"'{key}' is missing in 1 row with data \(index 7\)"):
        build(model, data)


@every_test_and_estimator
def test_repeated_keys_are_an_error_with_examples(data, model):
    with pytest.raises(pb.DataError, match=r"repeated: \(1, 4\), \(2, 7\)"):
        build(model, pd.concat([data, data.iloc[[3, 30]]]))


def test_labels_that_differ_in_case_or_spaces_are_named(data):
    data["entity"] = data["entity"].map(lambda j: {1: "USA", 2: "usa "}.get(j, f"C{j}"))
    with pytest.warns(pb.PanelWarning, match="'USA' and 'usa '"):
        res = run(pb.PanelBreakTest, data)
    assert res.n_entities == 12


@pytest.mark.parametrize("formula", ["y ~ x1 + x2", "y ~ np.log(x1)", "y ~ L(x1)", "x1 ~ x2"])
@pytest.mark.parametrize("cell", ["..", "1,5", "1,234.5", "3%"])
@pytest.mark.parametrize("dtype", [object, "string"])
def test_numbers_read_as_text_are_an_error(data, formula, cell, dtype):
    data["x1"] = data["x1"].abs().astype(str).where(data.index != 9, cell).astype(dtype)
    with pytest.raises(pb.DataError, match="'x1' looks numeric") as error:
        build(pb.PanelBreakTest, data, formula)
    assert repr(cell) in str(error.value)


@every_test_and_estimator
@pytest.mark.parametrize("term", ["np.log(level)", "D(np.log(level))"])
def test_the_log_of_zero_is_an_error_and_of_a_negative_a_note(data, model, term):
    data["level"] = np.exp(data["y"])
    data.loc[30, "level"] = 0.0
    with pytest.raises(pb.DataError, match=r"np.log\(level\)\)? is infinite.*entity 2, period 7"):
        build(model, data, f"{term} ~ x1")
    data.loc[30, "level"] = -1.0
    res = run(model, data, f"{term} ~ x1")
    assert any("log of a negative" in note for note in res.notes)
    assert_same(res, run(model, data.drop(30), f"{term} ~ x1"))


@on_each([*WITH_REGRESSORS, *BY_LEVEL])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 + size", "absorb size"),
        ("y ~ x1 + x2 + I(x1 - 2 * x2)", r"I\(x1 - 2 \* x2\) is collinear with x1, x2"),
        ("I(0 * y + 3) ~ x1", "is constant"),
        ("size ~ x1", "size is constant"),
        ("I(2 * x1) ~ x1", "fits exactly"),
    ],
)
def test_a_model_that_is_not_identified_names_the_term(data, model, formula, message):
    with pytest.raises(pb.DataError, match=message):
        run(model, data.assign(size=np.sqrt(data["entity"])), formula)


def test_a_unit_root_test_of_a_series_without_variation(data):
    with pytest.raises(pb.DataError, match="constant"):
        run(pb.FixedTUnitRoot, data.assign(y=np.sqrt(data["entity"])))


@every_fit
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(x1=d["x1"] * 1e-8, x2=d["x2"] * 1e12),
        lambda d: d.assign(x1=d["x1"] + 1e6, y=d["y"] + 1e6),
        lambda d: d.assign(y=d["y"] * 1e12),
        lambda d: d.assign(y=d["y"] * 1e-8),
    ],
)
def test_extreme_scales_do_not_matter(any_data, model, change):
    # A slope that breaks beside constant effects pivots about zero, so the origin is part of
    # that model; time effects absorb it.
    options = {"effects": "twoway"} if model is pb.MultipleBreaks else {}
    options |= {"fixed": "x1"} if model is ThresholdOnLast else {}
    expected = baseline(model, any_data, **options)
    assert_same(run(model, change(any_data), **options), expected, rtol=1e-6)


@every_fit
def test_entities_that_are_too_short_are_dropped_with_a_warning(data, model):
    with pytest.warns(pb.PanelWarning, match="Dropped 1 entity with fewer than .*: 4"):
        res = run(model, data[(data["entity"] != 4) | (data["time"] == 9)])
    assert res.dropped_entities == [4]
    assert_same(res, run(model, data[data["entity"] != 4]))


@every_fit
def test_a_period_that_no_entity_has_is_a_noted_gap(data, model):
    res = run(model, data[data["time"] != 10])
    assert any("gap, with no entity, between 9 and 11" in note for note in res.notes)
    assert res.n_periods == 23


@pytest.mark.parametrize(
    "model", [m for m in [*MODELS, *BY_LEVEL, pb.PanelRegression] if m is not pb.MultipleBreaks]
)
def test_one_entity_is_too_few(data, model):
    with pytest.raises(pb.DataError, match="at least 2 entities; the sample has 1"):
        run(model, data[data["entity"] == 1])


@every_fit
def test_too_few_periods_say_which_step_lost_the_rows(data, model):
    left = 1 if model is pb.PanelRegression else 2
    with pytest.raises(pb.DataError, match=rf"\d+ periods; the sample has {left}.*lost to lags"):
        run(model, data, f"L(y, {24 - left}) ~ x1 + x2")
    with pytest.raises(pb.DataError, match=r"empty.*outside the subset"):
        run(model, data, subset=data["time"] > 99)
    with pytest.raises(pb.DataError, match="empty: the data have no rows"):
        run(model, data.iloc[:0])
    for key in ("entity", "time"):
        with pytest.raises(pb.DataError, match=f"empty: the {key} variable '{key}' is missing"):
            run(model, data.assign(**{key: np.nan}))


@every_test_and_estimator
def test_a_nearly_empty_grid_is_refused(model):
    data = pb.simulate.regression_panel(1000, 5, rng=0).assign(time=np.arange(5000))
    with pytest.raises(pb.LimitError, match=r"the limit is 5%.*round time"):
        build(model, data)


def test_an_unknown_column_gets_a_suggestion(data):
    with pytest.raises(pb.DataError, match="Did you mean 'entity'"):
        build(pb.PanelBreakTest, data, entity="entty")
    with pytest.raises(pb.DataError, match="'x3', which is neither a column"):
        build(pb.PanelBreakTest, data, "y ~ x3")


def test_every_error_is_a_value_error():
    assert all(issubclass(e, ValueError) for e in (pb.DataError, pb.OptionError, pb.LimitError))

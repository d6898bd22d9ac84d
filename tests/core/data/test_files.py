"""Files as people save them, read with pandas: the clean result, or an error with the remedy."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import assert_same, each_way_of_reading, run

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")
FORMULA = "invest ~ value + capital"
FIRMS = {"entity": "firm", "time": "year"}


@pytest.fixture(scope="module")
def grunfeld():
    data = sm.datasets.grunfeld.load_pandas().data[["firm", "year", "invest", "value", "capital"]]
    return data.assign(invest=data["invest"].where(data.index != 25), year=data["year"].astype(int))


def csv(data, before="", after="", encoding="utf-8", **options):
    return pd.read_csv, (before + data.to_csv(index=False, **options) + after).encode(encoding)


def excel(data, title=False, **options):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        data.to_excel(writer, **{"index": False} | options, startrow=int(title))
        if title:
            writer.sheets["Sheet1"]["A1"] = "Investment by firm"
    return pd.read_excel, file.getvalue()


def year_ends(data, spelling):
    dates = pd.to_datetime(data["year"].astype(str) + "-12-31")
    return data.assign(year=dates.dt.strftime(spelling) if spelling else dates)


CLEAN = {
    "byte-order mark": lambda d: csv(d, encoding="utf-8-sig"),
    "empty rows and a footer": lambda d: csv(d, after=",,,,\nSource: Grunfeld,,,,\n"),
    "day-first dates": lambda d: csv(year_ends(d, "%d/%m/%Y")),
    "Stata dates": lambda d: csv(year_ends(d, "%d%b%Y")),
    "spelled dates": lambda d: csv(year_ends(d, "%B %d, %Y")),
    "Excel": excel,
    "Excel dates": lambda d: excel(year_ends(d, None)),
}
#: How the file is saved, the remedy that the error names, and that remedy.
FAULTY = {
    "semicolons": (lambda d: csv(d, sep=";", decimal=","), "sep=';'", {"sep": ";", "decimal": ","}),
    "decimal commas": (lambda d: csv(d, decimal=","), "decimal", {"decimal": ","}),
    "title row": (lambda d: csv(d, before="Investment,,,,\n"), "skiprows", {"skiprows": 1}),
    "bare title": (lambda d: csv(d, before="Investment\n"), "skiprows", {"skiprows": 1}),
    "dots": (lambda d: csv(d, na_rep=".."), "na_values", {"na_values": ".."}),
    "Excel title row": (lambda d: excel(d, title=True), "skiprows", {"skiprows": 1}),
    "Excel dots": (lambda d: excel(d, na_rep=".."), "na_values", {"na_values": ".."}),
}


@each_way_of_reading
@pytest.mark.parametrize("save", CLEAN.values(), ids=CLEAN)
def test_files_that_read_cleanly(grunfeld, model, save):
    read, content = save(grunfeld)
    found = run(model, read(io.BytesIO(content)), FORMULA, **FIRMS)
    assert_same(found, run(model, grunfeld, FORMULA, **FIRMS))


@each_way_of_reading
@pytest.mark.parametrize(("save", "message", "remedy"), FAULTY.values(), ids=FAULTY)
def test_files_that_need_an_option_name_it(grunfeld, model, save, message, remedy):
    read, content = save(grunfeld)
    with pytest.raises(pb.DataError, match=message):
        run(model, read(io.BytesIO(content)), FORMULA, **FIRMS)
    found = run(model, read(io.BytesIO(content), **remedy), FORMULA, **FIRMS)
    assert_same(found, run(model, grunfeld, FORMULA, **FIRMS))


def test_merged_cells_are_explained(grunfeld):
    read, content = excel(grunfeld.set_index(["firm", "year"]), index=True)
    with pytest.raises(pb.DataError, match="ffill"):
        run(pb.PanelBreakTest, read(io.BytesIO(content)), FORMULA, **FIRMS)


def later_sheet(data, notes):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        notes.to_excel(writer, sheet_name="Read me", index=False)
        data.to_excel(writer, sheet_name="Data", index=False)
    return pd.read_excel, file.getvalue()


def stata(data, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, **options)
    return pd.read_stata, file.getvalue()


NOTES = pd.DataFrame({"Variable": ["invest"], "Source": ["Grunfeld"]})
LABEL = {"value_labels": {"value": {1: "not reported"}}}
#: How the file is saved, how it is first read, what the error names, and the remedy.
MISREAD = {
    "notes first": (lambda d: later_sheet(d, NOTES), {}, "sheet_name", {"sheet_name": "Data"}),
    "empty sheet": (lambda d: later_sheet(d, pd.DataFrame()), {}, "sheet_name", {"sheet_name": 1}),
    "all sheets": (
        lambda d: later_sheet(d, NOTES),
        {"sheet_name": None},
        "'Data'",
        {"sheet_name": 1},
    ),
    "UTF-16 as cp1252": (
        lambda d: csv(d, encoding="utf-16"),
        {"encoding": "cp1252"},
        "encoding='utf-16'",
        {"encoding": "utf-16"},
    ),
    "value labels": (
        lambda d: stata(d.assign(value=d["value"].where(d.index != 25, 1)), **LABEL),
        {},
        "convert_categoricals=False",
        {"convert_categoricals": False},
    ),
}


@pytest.mark.parametrize(("save", "first", "message", "remedy"), MISREAD.values(), ids=MISREAD)
def test_sheets_encodings_and_value_labels(grunfeld, save, first, message, remedy):
    read, content = save(grunfeld)
    with pytest.raises(pb.DataError, match=message):
        run(pb.PanelBreakTest, read(io.BytesIO(content), **first), FORMULA, **FIRMS)
    found = run(pb.PanelBreakTest, read(io.BytesIO(content), **remedy), FORMULA, **FIRMS)
    assert_same(found, run(pb.PanelBreakTest, grunfeld, FORMULA, **FIRMS))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_pandas_itself_refuses_another_encoding(grunfeld, encoding):
    content = csv(grunfeld.replace("IBM", "Nestlé"), encoding=encoding)[1]
    with pytest.raises(UnicodeDecodeError):
        pd.read_csv(io.BytesIO(content))
    frame = pd.read_csv(io.BytesIO(content), encoding=encoding)
    assert "Nestlé" in run(pb.PanelBreakTest, frame, FORMULA, **FIRMS).model.panel.entities


def test_utf8_read_as_cp1252_names_the_encoding(grunfeld):
    content = csv(grunfeld.rename(columns={"year": "año"}))[1]
    frame = pd.read_csv(io.BytesIO(content), encoding="cp1252")
    with pytest.raises(pb.DataError, match="encoding='utf-8'"):
        run(pb.PanelBreakTest, frame, FORMULA, entity="firm", time="año")


@pytest.mark.parametrize("unit", ["ty", "th", "tq", "tm", "td", "tc"])
@pytest.mark.parametrize("convert", [True, False])
def test_stata_files_with_encoded_firms_and_dates(grunfeld, unit, convert):
    frame = year_ends(grunfeld, None).astype({"firm": "category"})
    read, content = stata(frame, convert_dates={"year": unit})
    frame = read(io.BytesIO(content), convert_dates=convert)
    if unit in ("td", "tc") and not convert:
        with pytest.raises(pb.DataError, match="for Stata"):
            run(pb.PanelBreakTest, frame, FORMULA, **FIRMS)
    else:
        found = run(pb.PanelBreakTest, frame, "D(invest) ~ value", **FIRMS)
        assert_same(found, run(pb.PanelBreakTest, grunfeld, "D(invest) ~ value", **FIRMS))


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    ("formula", "cluster"),
    [
        (FORMULA, "sector"),
        (f"{FORMULA} | firm + sector^year", None),
        (f"{FORMULA}:C(sector)", None),
    ],
)
def test_blank_text_from_stata_is_missing(grunfeld, formula, cluster, kind):
    sectors = np.array(["", "", *"aabbccddd"])[pd.factorize(grunfeld["firm"])[0]]
    read, content = stata(grunfeld.assign(sector=sectors))
    data = read(io.BytesIO(content)).astype({"sector": kind})
    found, expected = (
        pb.PanelRegression.from_formula(formula, rows, **FIRMS, cluster=cluster).fit()
        for rows in (data, data[sectors != ""])
    )
    assert found.nobs == expected.nobs == 180
    pd.testing.assert_series_equal(found.bse, expected.bse)
    assert any("missing values in" in note and "sector" in note for note in found.notes)

"""Files as people save them give the clean frame, or an error that names the cause."""

import gzip
import io
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import panelbreaks as pb
from panelbreaks.files import sources
from panelbreaks.files.reader import read_panel

KEYS = {"entity": "country", "time": "year"}
CLEAN = pd.DataFrame(
    {
        "country": np.repeat(["Côte d'Ivoire", "Korea, Rep.", "NA"], 3),
        "year": [1990, 1991, 1992] * 3,
        "gdp": [1234.5, 2345.25, np.nan, 0.5, 12.125, 1234567.0, 3.0, 4.0, 5.5],
        "growth": [-1.5, 2.0, 0.125, np.nan, 3.5, -0.25, 1.0, 2.0, 3.0],
    }
)
WIDE = CLEAN.melt(["country", "year"], var_name="series").pivot(
    index=["country", "series"], columns="year", values="value"
)


@pytest.fixture
def read(tmp_path):
    def from_content(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **{"quiet": True} | options)

    return from_content


def csv(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    def write(file):
        with pd.ExcelWriter(file) as writer:
            for name, (frame, options) in sheets.items():
                frame.to_excel(writer, sheet_name=name, **{"index": False} | options)

    return saved(write)


def old_workbook():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    sheet.write(0, 0, "Output")
    for j, row in enumerate([list(CLEAN), *CLEAN.astype(object).fillna("..").to_numpy()]):
        for k, cell in enumerate(row):
            sheet.write(j + 2, k, cell)
    return saved(book.save)


def archive(**members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, text in members.items():
                packed.writestr(f"{name}.csv", text)

    return saved(write)


def styled(style):
    return CLEAN.assign(**{c: CLEAN[c].map(style, na_action="ignore") for c in ("gdp", "growth")})


def stubs():
    wide = CLEAN.pivot(index="country", columns="year")
    return wide.set_axis([f"{name}_{year}" for name, year in wide], axis=1).reset_index()


HEADER, _, BODY = csv().partition("\n")
NOTES = pd.DataFrame({"country": ["Chile", "Peru"], "note": ["revised", "provisional"]})
GERMAN = str.maketrans(",.", ".,")
FORMS = {
    "plain": csv,
    "byte-order mark": lambda: csv().encode("utf-8-sig"),
    "Unicode text": lambda: csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda: csv().encode("utf-16-le"),
    "Windows code page": lambda: csv().encode("cp1252"),
    "decomposed accent": lambda: csv().replace("ô", "o\u0302", 1),
    "old line ends": lambda: csv(lineterminator="\r"),
    "semicolons": lambda: csv(sep=";", decimal=","),
    "quoted decimal commas": lambda: csv(decimal=","),
    "stated separator": lambda: "sep=|\n" + csv(sep="|"),
    "spaces": lambda: csv(sep=" ", na_rep="NA"),
    "thousands": lambda: csv(styled("{:,}".format)),
    "German thousands": lambda: csv(styled(lambda v: f"{v:,}".translate(GERMAN)), sep=";"),
    "accountants": lambda: csv(styled(lambda v: f"(${-v:,})" if v < 0 else f"${v:,}")),
    "percent": lambda: csv(styled(lambda v: f"{100 * v}%".replace("-", "\u2212"))),
    "dots for missing": lambda: csv(na_rep=".."),
    "titles and footers": lambda: f"Output, by country\nYear,2024\n\n{csv()}\nSource: PWT, 2015\n",
    "total": lambda: csv() + "Total,,99,9\n",
    "units": lambda: f"{HEADER}\n,,USD,%\n{BODY}",
    "header twice": lambda: csv(CLEAN[:4]) + csv(CLEAN[4:]),
    "pivot table": lambda: csv(CLEAN.assign(country=CLEAN["country"].where(CLEAN["year"] == 1990))),
    "capitals": lambda: csv(CLEAN.rename(columns={"country": "COUNTRY ", "year": "Year"})),
    "years across": lambda: csv(WIDE.reset_index()),
    "years in names": lambda: csv(stubs()),
    "variables over years": lambda: re.sub(
        r"^(.*\n)year(.*\n).*\n",
        r"\1country\2",
        csv(CLEAN.pivot(index="country", columns="year"), index=True),
    ),
    "a row for each value": lambda: csv(CLEAN.melt(["country", "year"], var_name="indicator")),
    "gzip": lambda: gzip.compress(csv().encode()),
    "zip": lambda: archive(API_GDP=csv(), Metadata_Country=csv(NOTES)),
    "workbook": lambda: workbook(Data=(CLEAN, {"startrow": 2, "startcol": 1})),
    "notes first": lambda: workbook(Notes=(NOTES, {}), Data=(CLEAN, {"na_rep": "#N/A"})),
    "merged cells": lambda: workbook(Data=(CLEAN.set_index(["country", "year"]), {"index": True})),
    "wide workbook": lambda: workbook(Data=(WIDE, {"index": True})),
    "old workbook": old_workbook,
    "Stata": lambda: saved(
        lambda f: CLEAN.astype({"country": "category"}).to_stata(f, write_index=False, version=118)
    ),
    "Parquet": lambda: saved(CLEAN.set_index(["country", "year"]).to_parquet),
}


def assert_clean(found):
    assert found["country"].tolist() == CLEAN["country"].tolist()
    assert list(found) == list(CLEAN)
    np.testing.assert_array_equal(found.iloc[:, 1:].to_numpy(), CLEAN.iloc[:, 1:].to_numpy())


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_each_form_gives_the_clean_frame(read, form):
    assert_clean(read(form(), **KEYS))


@pytest.mark.parametrize("form", ["titles and footers", "years across", "semicolons", "units"])
def test_the_keys_need_not_be_named(read, form):
    found = read(FORMS[form]())
    np.testing.assert_array_equal(found[["year", "gdp"]], CLEAN[["year", "gdp"]])


WORLD_BANK = """\ufeff"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","1960","1961",
"Namibia","NAM","GDP (current US$)","NY.GDP.MKTP.CD","","2.5",
"World","WLD","GDP (current US$)","NY.GDP.MKTP.CD","7","8",
"""
DATABANK = """Series Name,Series Code,Country Name,Country Code,1960 [YR1960],1961 [YR1961]
GDP (current US$),NY.GDP.MKTP.CD,Namibia,NAM,..,2.5
GDP (current US$),NY.GDP.MKTP.CD,World,WLD,7,8
,,,,,
Data from database: World Development Indicators,,,,,
Last Updated: 06/28/2024,,,,,
"""


@pytest.mark.parametrize("content", [WORLD_BANK, DATABANK])
def test_world_bank_downloads(read, content, capsys):
    found = read(content, quiet=False)
    assert list(found) == ["Country Name", "Country Code", "year", "NY.GDP.MKTP.CD"]
    np.testing.assert_array_equal(found["NY.GDP.MKTP.CD"], [np.nan, 2.5, 7, 8])
    assert found.attrs["labels"] == {"NY.GDP.MKTP.CD": "GDP (current US$)"}
    said = capsys.readouterr().out
    assert said.splitlines() == found.attrs["notes"]
    assert all(words in said for words in ("Skipped 2 rows", "ran across", "includes 'World'"))


LONG = "country,year,x\n"
DATES = LONG + "A,01/04/2001,1\nA,01/07/2001,2\n"
TWO_SHEETS = workbook(Old=(CLEAN[:4], {}), New=(CLEAN, {}))
#: The file, what the error says, the remedy, and the first value that it gives.
AMBIGUOUS = {
    "comma": (LONG + 'A,1,"1,234"\nA,2,"2,500"\n', "'1,234'.*decimal=", {"decimal": ","}, 1.234),
    "point": ("country;year;x\nA;1;1.234\nA;2;2.500\n", "decimal=", {"decimal": ","}, 1234),
    "dates": (DATES, "day-first.*date_format=", {"date_format": "%d/%m/%Y"}, 1),
    "day numbers": (
        LONG + "A,36616,1\nA,36707,2\nA,36799,3\n",
        "date_format='excel'",
        {"date_format": "excel"},
        1,
    ),
    "sheets": (TWO_SHEETS, "'Old', 'New'.*sheet=", {"sheet": "New"}, 1234.5),
}


@pytest.mark.parametrize(("content", "said", "remedy", "first"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_an_ambiguous_file_names_its_remedy(read, content, said, remedy, first):
    with pytest.raises(pb.DataError, match=said):
        read(content, **KEYS)
    assert read(content, **KEYS, **remedy).iloc[0, 2] == first


def uncalculated(file):
    book = openpyxl.Workbook()
    for row in (["country", "year", "x"], ["A", 1990, "=1+1"], ["A", 1991, 3]):
        book.active.append(row)
    book.save(file)


REFUSED = {
    "unquoted comma": (LONG + "A,1,1\nKorea, Rep.,1,2\n", "Line 3 has 4 cells"),
    "open quote": (LONG + '"A,1,1\nA,2,2\nA,3,3\nA,4,4\n', "Line 2 opens a quotation"),
    "two decimal marks": (LONG + 'A,1,1.5\nA,2,"2,5"\n', "mixes decimal marks"),
    "two units": (LONG + "A,1,3%\nA,2,0.04\n", "mixes units"),
    "two encodings": ((LONG + "é,1,1\nü,1,1\n").encode() + b"\xe9,2,2\n", "line 4 is not"),
    "no header": ("A,1,1.5\nA,2,2.5\n", "no header"),
    "no rows": (LONG, "no rows of data"),
    "empty": ("", "is empty"),
    "web page": ("<!DOCTYPE html><p>Sign in", "HTML"),
    "damaged": (TWO_SHEETS[:900], "damaged"),
    "two tables": (archive(a=LONG, b=LONG), "several tables"),
    "repeated entity": ("country,1990,1991\nA,1,2\nA,3,4\n", "A has several rows"),
    "misspelled variable": (
        "country,series,1990,1991\nA,x,1,2\nA,z,1,2\nB,X,3,4\n",
        "several ways",
    ),
    "wrong key": ("contry,year,x\nA,1,1\n", "Did you mean 'contry'"),
    "formula": (saved(uncalculated), "C2 .* never calculated"),
}


@pytest.mark.parametrize(("content", "said"), REFUSED.values(), ids=REFUSED)
def test_a_faulty_file_is_refused_with_its_cause(read, content, said):
    with pytest.raises(pb.DataError, match=said):
        read(content, **KEYS)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Российская Федерация", "cp1251"), ("São Tomé", "cp1252"), ("Österreich", "cp1252")],
)
def test_a_guessed_code_page_is_shown(read, name, encoding):
    found = read(f"{LONG}{name},1990,1\n".encode(encoding))
    assert found["country"][0] == name
    assert name in found.attrs["notes"][1]


def test_codes_keep_their_zeros_and_categories_their_names(read):
    header = "fips,year,zip,cover,iso,state,region\n"
    found = read(f"{header}01001,1,02134,none,NA,ND,NA\n01003,1,90210,full,US,Ohio,West\n")
    assert found.iloc[0, :6].tolist() == ["01001", 1, "02134", "none", "NA", "ND"]
    assert pd.isna(found.loc[0, "region"])


def test_a_model_names_the_cell_that_is_no_number(read):
    found = read(csv(sep=";", decimal=",").replace("12,125", "<5"), **KEYS)
    with pytest.raises(pb.DataError, match="'<5'"):
        pb.PanelRegression.from_formula("gdp ~ growth", found, **KEYS)
    assert read(csv().replace("12.125", "<5"), na_values="<5")["gdp"].isna().sum() == 2


def test_suspect_codes_and_labels_get_a_warning(read):
    with pytest.warns(pb.PanelWarning, match="na_values=-999"):
        assert read(csv(CLEAN.fillna({"growth": -999})))["growth"].min() == -999
    assert_clean(read(csv(CLEAN.fillna(-999)), na_values=-999, **KEYS))
    with pytest.warns(pb.PanelWarning, match="nearly the same"):
        read(csv().replace("Côte", "Cote", 1), **KEYS)


@pytest.mark.parametrize("pack", [str.encode, lambda text: archive(a=text)])
def test_a_large_file_is_refused_packed_or_not(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "MOST_BYTES", 1000)
    with pytest.raises(pb.LimitError, match="limit"):
        read(pack(LONG + "A,1,1\n" * 1000))


@pytest.mark.parametrize("option", [{"sheet": 0}, {"date_format": "%Y"}, {"decimal": "comma"}])
def test_an_option_that_cannot_apply_is_refused(read, option):
    with pytest.raises(pb.OptionError, match=next(iter(option))):
        read(csv(), **option)


def test_a_missing_library_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"pip install openpyxl.*'files' extra"):
        read(TWO_SHEETS)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(100, 1e12) | st.floats(-1, 1), min_size=1, max_size=5), st.booleans())
def test_numbers_come_back_to_the_last_digit(tmp_path_factory, values, commas):
    frame = pd.DataFrame({"country": "A", "year": range(len(values) + 1), "x": [0.5, *values]})
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(csv(frame, sep=";", decimal=",") if commas else csv(frame))
    assert read_panel(path, quiet=True)["x"].tolist() == frame["x"].tolist()

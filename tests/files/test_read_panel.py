"""Files as people save them give the clean frame, or an error that names the cause."""

import gzip
import io
import pickle
import re
import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note
from panelbreaks.files import records, sources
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


FIRMS = {"entity": "id", "time": "year"}


def small(**columns):
    return pd.DataFrame({"id": [1, 1, 2, 2], "year": [2000, 2001] * 2, **columns})


def stata(frame, **options):
    return saved(lambda file: frame.to_stata(file, write_index=False, **options))


def sheet(rows, edit=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book)
    return saved(book.save)


def noted(frame, code):
    return find_note(frame.attrs["notes"], code)


@pytest.fixture(params=["sampled whole", "parsed by pandas"])
def long_file(request, monkeypatch):
    """In a long file, most rows lie outside the sample, and blocks end anywhere."""
    if request.param == "parsed by pandas":
        monkeypatch.setattr(records, "SAMPLE_ROWS", 20)
        monkeypatch.setattr(records, "_BLOCK", 50)


def with_codes(codes, fill="7.5"):
    cells = [fill] * 12 + codes + [fill] * 12
    rows = [f"{i},{t},{i + t / 7:.4f},{c}" for i, c in enumerate(cells) for t in (2001, 2002)]
    return "\n".join(["id,year,y,code", *rows])


CODES = {
    "industries": ["10.1", "10.10", "20.2", "20.20"],
    "a leading zero": ["01.1", "2.2"],
    "CUSIPs": ["037833100", "03073E105", "92343E902", "12345E801", "594918104", "38259P508"],
    "CUSIPs that are all numbers": ["92343E902", "12345E801", "594918104"],
    "long numbers": ["12345678901234567890123", "12345678901234567890124"],
    "a division and its group": ["36", "36.0"],
}


@pytest.mark.parametrize("codes", CODES.values(), ids=CODES)
def test_codes_stay_as_they_are_written(read, long_file, codes):
    found = read(with_codes(codes, "7"), **FIRMS)
    assert found["code"].unique().tolist() == ["7", *codes]
    assert noted(found, "codes-kept").values["column"] == "code"
    assert found["y"].dtype == float


def test_numbers_in_two_spellings_can_be_numbers(read, long_file):
    content = with_codes(["2.5", "2.50"])
    assert set(read(content, numbers="code")["code"]) == {2.5, 7.5}
    assert set(read(with_codes(["0", "-0.00", "0.0"]))["code"]) == {0, 7.5}
    found = read("id,year,y\n1,1,2.5\n1,2,2.50\n1,3,3.1\n")
    assert found["y"].tolist() == [2.5, 2.5, 3.1]
    assert noted(found, "spellings-merged")


@pytest.mark.parametrize(
    "options", [{}, {"na_rep": "NA", "quoting": 1}, {"decimal": ","}, {"sep": ";", "decimal": ","}]
)
def test_rows_that_are_no_data_are_found_anywhere(read, long_file, options):
    frame = pd.concat([CLEAN.assign(year=CLEAN["year"] + 3 * j) for j in range(9)])
    lines = csv(frame, **options).splitlines()
    lines[40:40] = ["", "# a comment, 2020", lines[0], "Part two"]
    found = read("\r\n".join(["Output", *lines, "Source: PWT"]), **KEYS)
    pd.testing.assert_frame_equal(found, frame.reset_index(drop=True))
    if "na_rep" in options:
        assert noted(found, "missing-codes").values["codes"] == {"NA": 18}


@pytest.mark.parametrize(
    ("cells", "said"),
    [(['"c'], "Line 26 opens"), (['"a', '"b"'], "Line 26 opens"), (["a,b"], "Line 26 has 5 cells")],
)
def test_a_broken_line_is_named_anywhere(read, long_file, cells, said):
    with pytest.raises(pb.DataError, match=said):
        read(with_codes(cells).replace(f",{cells[0]}\n", ",x\n").replace("x", cells[0], 1))


def test_quotation_marks_and_hashes_that_are_data(read, long_file):
    address = "Acme\nSuite 3, Floor 2, 12 Main St\nNew York"
    content = with_codes([f'"{address}"', '5" pipe'], "x").replace("\n12,", "\n#1 Auto,")
    found = read(content, **FIRMS)
    assert len(found) == 52
    assert found["id"][24] == "#1 Auto"
    assert found["code"].unique().tolist() == ["x", address.replace("\n", " "), '5" pipe']


@pytest.mark.parametrize("save", [lambda d: stata(d, version=118), lambda d: saved(d.to_parquet)])
def test_stored_types_are_kept(read, save):
    frame = small(nace=["10.1", "10.10", "7", ""], y=np.float32([1.1, -99.9, 2, 3]))
    found = read(save(frame), **FIRMS, na_values=-99.9)
    assert found["nace"].fillna("gone").tolist() == ["10.1", "10.10", "7", "gone"]
    pd.testing.assert_series_equal(found["y"], frame["y"].mask(frame.index == 1))
    with pytest.warns(pb.PanelWarning, match="na_values=-99.9"):
        assert read(save(frame), numbers="nace")["nace"][2] == 7


def test_parquet_decimals_and_lists(read):
    long = Decimal("1.00000000000000000001")
    frame = small(y=[Decimal("1.10")] * 3 + [None], exact=[long] * 4, tags=[["a", "b"]] * 4)
    found = read(saved(frame.to_parquet), **FIRMS)
    np.testing.assert_array_equal(found["y"], [1.1, 1.1, 1.1, np.nan])
    assert found["exact"][0] == long
    assert list(found["tags"][0]) == ["a", "b"]


@pytest.mark.parametrize("options", [{}, {"use_dictionary": False, "compression": "zstd"}])
def test_parquet_is_limited_unpacked(read, monkeypatch, options):
    monkeypatch.setattr(sources, "MOST_BYTES", 100_000)
    content = saved(lambda f: pd.DataFrame({"s": ["x" * 1000] * 200}).to_parquet(f, **options))
    with pytest.raises(pb.LimitError, match="unpacked"):
        read(content)


def test_an_old_stata_file_takes_an_encoding(read):
    def garbled(text):
        return text.encode("gbk").decode("latin-1")

    frame = small().assign(id=np.repeat([garbled("甲省"), garbled("乙省")], 2))
    content = stata(frame, version=117, variable_labels={"id": garbled("地区")})
    found = read(content, **FIRMS, encoding="gbk")
    assert found["id"].unique().tolist() == ["甲省", "乙省"]
    assert found.attrs["labels"] == {"id": "地区"}
    assert "encoding=" in noted(read(content), "encoding-guessed")
    with pytest.raises(pb.OptionError, match="Stata 13"):
        read(stata(frame, version=118), encoding="gbk")


def test_a_stata_entity_has_its_labels_in_any_case(read):
    content = stata(small(y=1.5), value_labels={"id": {1: "Chile", 2: "Peru"}})
    assert read(content, "a.dta", entity="ID", time="year")["ID"][0] == "Chile"


@pytest.mark.parametrize(("separator", "cell"), [(",", "£10.25"), (";", "10,25 €")])
def test_currency_signs_need_no_guess(read, monkeypatch, separator, cell):
    monkeypatch.setitem(sys.modules, "charset_normalizer", None)
    assert read(csv(small(y=cell), sep=separator).encode("cp1252"))["y"][0] == 10.25


def test_date_format_sees_the_cell_as_it_is_written(read):
    months = small(y=1.5).assign(year=["2000.09", "2000.10"] * 2)
    for content in csv(months), workbook(Data=(months.astype(float), {})):
        assert read(content, **FIRMS, date_format="%Y.%m")["year"].dt.month.tolist() == [9, 10] * 2
    rows = "".join(f"A,31/12/{year % 100:02},1.5\n" for year in range(1960, 2010))
    found = read(LONG + rows, **KEYS, date_format="%d/%m/%y")
    assert found["year"].dt.year.tolist() == list(range(1960, 2010))


def test_a_workbook_is_read_for_what_it_says(read):
    def edit(book):
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
        book.active["BZ1048576"].number_format = "0.0"
        book.active["C2"].number_format = "00000"
        book.active.merge_cells("D2:D3")

    rows = [["id", "year", "zip", "y"], ["A", 0, 2134, 1.5], ["A_x000D_", 366, 90210]]
    found = read(sheet(rows, edit), **FIRMS, date_format="excel")
    assert found.astype(str).to_numpy().tolist() == [
        ["A", "1904-01-01", "02134", "1.5"],
        ["A", "1905-01-01", "90210", "1.5"],
    ]


@pytest.mark.parametrize("value", [0, 2])
def test_a_formula_saved_as_zero_was_never_calculated(read, value):
    def write(file):
        with (
            zipfile.ZipFile(io.BytesIO(saved(uncalculated))) as old,
            zipfile.ZipFile(file, "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<v ?(/>|></v>)", b"<v>%d</v>" % value, old.read(name)))

    if value:
        assert read(saved(write))["x"].tolist() == [2, 3]
    else:
        with pytest.raises(pb.DataError, match="never calculated"):
            read(saved(write))


OFFICES = {
    "years with a suffix": lambda: (
        "指标:产量(吨)\ngeo,2002年,2001年\nAT,2.5,1.5\nBE,4.5,\n数据来源:某局\n"
    ),
    "a suffix in a column": lambda: (
        "geo,year,value\nAT,2001年,1.5\nAT,2002年,2.5\nBE,2001年,\nBE,2002年,4.5\n"
    ),
    "flags in the cells": lambda: "geo,2001,2002*\nAT,1.5,2.5 p\nBE,:,4.5 (e)\n",
    "Eurostat's TSV": lambda: (
        "freq,geo\\TIME_PERIOD\t2001 \t2002 \nA,AT\t1.5 \t2.5 bp\nA,BE\t: c\t4.5 \n"
    ),
    "Eurostat's sheet": lambda: sheet(
        [
            ["Dataset: ", "Made-up rate"],
            [],
            ["TIME", "2001", None, "2002", None],
            ["geo"],
            ["AT", 1.5, None, 2.5, "p"],
            ["BE", ":", None, 4.5, None],
            [],
            ["Special value"],
            [":", "not available"],
            ["Available flags:"],
            ["p", "provisional"],
        ]
    ),
    "entities across": lambda: "year,AT,BE\n2001,1.5,..\n2002,2.5,4.5\n",
}


@pytest.mark.parametrize("form", OFFICES.values(), ids=OFFICES)
def test_the_layouts_of_statistical_offices(read, form):
    found = read(form(), entity="geo", time="year").drop(columns="freq", errors="ignore")
    expected = small(value=[1.5, 2.5, np.nan, 4.5]).rename(columns={"id": "geo"})
    expected = expected.assign(geo=["AT", "AT", "BE", "BE"], year=[2001, 2002] * 2)
    pd.testing.assert_frame_equal(found, expected)


def test_eurostat_needs_no_keys(read):
    for form in "Eurostat's TSV", "Eurostat's sheet":
        found = read(OFFICES[form]())
        np.testing.assert_array_equal(found["value"], [1.5, 2.5, np.nan, 4.5])
        assert noted(found, "flags")


@pytest.mark.parametrize(
    ("header", "kinds", "names"),
    [
        ("freq,unit", ["A,IDX", "A,TONNE"], ["IDX", "TONNE"]),
        ("MEASURE,UNIT_MEASURE", ["UNEMP,PT", "PRVM,IX"], ["UNEMP", "PRVM"]),
        ("unit,na_item", ["EUR,B1", "EUR,P3", "PC,B1"], ["B1_EUR", "P3_EUR", "B1_PC"]),
    ],
)
def test_dimensions_name_the_variables(read, header, kinds, names):
    rows = [(kind, geo, j) for j, kind in enumerate(kinds) for geo in ("AT", "BE")]
    long = [f"{kind},{geo},{t},{j}.5," for kind, geo, j in rows for t in (2001, 2002)]
    wide = [f"{kind},{geo}\t{j}.5 \t{j}.5 p" for kind, geo, j in rows]
    for lines in (
        [f"{header},geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *long],
        [f"{header},geo\\TIME_PERIOD\t2001 \t2002 ", *wide],
    ):
        found = read("\n".join(lines), entity="geo", time="TIME_PERIOD")
        assert found[names].to_numpy().tolist() == [[j + 0.5 for j in range(len(names))]] * 4


def test_the_label_is_the_descriptor_and_not_the_notes(read):
    subjects = ["NGDP\tOutput\tIn billions of national currency", "LP\tPopulation\tFor the census"]
    rows = [f"{iso}\t{each}\t1.5\t2.5" for iso in ("AUT", "BEL") for each in subjects]
    header = "ISO\tWEO Subject Code\tSubject Descriptor\tSubject Notes\t2001\t2002"
    found = read("\n".join([header, *rows]), "a.xls", entity="ISO", time="year")
    assert found.attrs["labels"] == {"NGDP": "Output", "LP": "Population"}


def test_repeated_keys_name_the_column_that_tells_the_rows_apart(read):
    frame = pd.concat([small(sex="f", y=[1.5, 2, 3, 4]), small(sex="m", y=[5.5, 6, 7, 8])])
    said = noted(read(csv(frame), **FIRMS), "repeated-keys")
    assert said.is_caution
    assert said.values["columns"] == ["sex"]


def test_year_dummies_do_not_make_a_file_wide(read):
    frame = small(y=1.5).rename(columns={"year": "fyear"})
    frame = frame.assign(**{f"d{t}": 1 * (frame["fyear"] == t) for t in range(2000, 2004)})
    pd.testing.assert_frame_equal(read(csv(frame), entity="id"), frame)


def test_totals_get_a_caution_that_survives_saving(read):
    totals = [
        "EU27_2020",
        "EA19",
        "European Union - 27 countries (from 2020)",
        "WORLD",
        "ZZK.WORLD",
    ]
    found = read("id,2019,2020\n" + "".join(f"{name},1.5,2.5\n" for name in ["BEL", *totals]))
    for frame in found.copy(), pickle.loads(pickle.dumps(found)):
        assert noted(frame, "aggregates").values["labels"] == totals
    assert noted(found, "aggregates").startswith("Caution: ")
    assert pd.read_parquet(io.BytesIO(saved(found.to_parquet))).attrs == found.attrs


def test_a_category_in_two_spellings_is_pointed_out(read):
    found = read(csv(small(region=["South", "SOUTH"] * 2)))
    assert noted(found, "lookalike-labels").values["column"] == "region"


WRITERS = {
    "csv": csv,
    "semicolons": lambda frame: csv(frame, sep=";", decimal=","),
    "xlsx": lambda frame: workbook(Data=(frame, {})),
    "dta": lambda frame: stata(frame, version=118),
    "parquet": lambda frame: saved(frame.to_parquet),
}
LABELS = st.sampled_from(
    ["1", "01", "1.0", "1.1", "1.10", "01.1", "10E1", "100", "012E3", "B", "b,c", "é;", 'a "b"']
)
VALUES = st.floats(100, 1e12) | st.floats(-1, 1, allow_subnormal=False) | st.just(np.nan)


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.tuples(LABELS, LABELS, VALUES), min_size=2, unique_by=lambda row: row[0]))
def test_random_frames_come_back(tmp_path_factory, kind, rows):
    frame = pd.DataFrame(
        [(name, year, code, x) for name, code, v in rows for year, x in [(1, 0.5), (2, v)]],
        columns=["id", "year", "code", "x"],
    )
    path = tmp_path_factory.getbasetemp() / "random"
    content = WRITERS[kind](frame)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    found = read_panel(path, **FIRMS, quiet=True)
    assert found["id"].astype(str).tolist() == frame["id"].tolist()
    assert pd.factorize(found["code"])[0].tolist() == pd.factorize(frame["code"])[0].tolist()
    np.testing.assert_allclose(found["x"], frame["x"], rtol=1e-15 if kind == "xlsx" else 0)

"""A summary's parts, in each format."""

import copy
import csv
import io
import pickle
import re
from xml.etree import ElementTree

import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.table import SimpleTable

from panelbreaks.core.report.summary import Code, Report, Table, Verdict

CODE = 'fit(\n    "y ~ x < 1",\n\n    ' + "option=1," * 10 + "\n)"
ROWS = [["x", "0.512***", "-10.100"], ["", "(0.100)", "(12.000)"], ["z", "-0.012*", ""]]
FORMATS = ("as_text", "as_html", "as_latex", "as_csv")
every_format = pytest.mark.parametrize("method", FORMATS)


@pytest.fixture
def report():
    table = Table(ROWS, ["", "(1)", "(2)"], "Slopes", footer=[["Observations", "1,200", "300"]])
    verdict = Verdict("They differ.", "bad", ["Few periods."])
    tables = [Table([("Outcome", "sales")]), table]
    return Report("Title", tables, [verdict, Code(CODE)], lead=["Opening."], notes=["Rows <3."])


def tree(report):
    return ElementTree.fromstring(report.as_html())


def words(element):
    return "".join(element.itertext()).strip()


@pytest.mark.parametrize("method", ["as_text", "as_latex", "as_csv"])
def test_the_parts_come_in_order(report, method):
    text = getattr(report, method)()
    parts = ["Title", "Opening", "sales", "Slopes", "Observations", "They differ"]
    places = [text.index(part) for part in (*parts, "Caution: Few", "option=1", "Note: Rows")]
    assert places == sorted(places)


def test_html_opens_with_the_verdict_and_folds_only_the_notes(report):
    page = tree(report)
    assert words(page[1]) == "They differ.\nCaution: Few periods."
    assert [words(item) for item in page.iterfind("details//li")] == ["Rows <3."]
    assert words(page.find("details/summary")) == "1 note"
    assert "open" not in page.find("details").attrib


def test_html_takes_its_colours_from_the_page_and_hides_dollars_from_mathjax(report):
    html = report.as_html()
    assert "<style" not in html
    assert set(re.findall(r'[;"]color:([^;"]+)', html)) == {"inherit"}
    assert all(re.match(r"transparent|rgba", c) for c in re.findall(r"ground-color:(\w+)", html))
    assert "mathjax_ignore" in tree(report).get("class")


def test_code_can_be_copied_whole(report):
    assert f"\n{CODE}\n" in report.as_text()
    assert tree(report).find("pre/code").text == CODE


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("See mean_group() and params_by_entity.", ["mean_group()", "params_by_entity"]),
        ("Pass trend='ct', or breaks=1.", ["trend='ct'", "breaks=1"]),
        ("Use .slope_break.plot() or .dependence.", [".slope_break.plot()", ".dependence"]),
        ('L(D(np.log(x))) and csa=["a", "b"]', ["L(D(np.log(x)))", 'csa=["a", "b"]']),
        ("Pesaran (2015) has AR(1) at N=T=20, e.g. p = 0.5.", []),
    ],
)
def test_python_in_a_paragraph_is_set_as_code(text, code):
    paragraph = tree(Report("", [], [text]))[0]
    assert [piece.text for piece in paragraph.iter("code")] == code
    assert words(paragraph) == text


def test_digits_line_up_beside_stars_and_brackets(report):
    lines = report.tables[1].as_text().splitlines()
    assert len({line.index(".") for line in lines if "." in line}) == 1


def test_a_rule_stands_before_the_footer(report):
    assert "-" * 80 + "\nObservations" in report.as_text()
    assert "\\midrule\nObservations" in report.as_latex()
    rows = tree(report).findall(".//tbody")[1]
    assert ["border-top:1px" in row[0].get("style") for row in rows] == [True, False, False, True]


def test_a_wide_table_is_split_with_its_labels_and_footer():
    values = [f"{j}.123***" for j in range(14)]
    header = ["", *(f"({j})" for j in range(14))]
    text = Report("", [Table([["slope", *values]], header, footer=[["N", *"9" * 14]])]).as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert re.findall(r"\S+\*", text) == values
    assert text.count("\nslope") == text.count("-\nN ") > 1


def cells(*row):
    return next(csv.reader(io.StringIO(Report("", [Table([row])]).as_csv())))


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@A1", " =1", "\t=1", "-1+2", "-0.5**"])
def test_csv_text_that_starts_as_a_formula_is_marked(text):
    assert cells(text, text) == [f"'{text}"] * 2


@pytest.mark.parametrize("text", ["-0.5", "+3", "-1.20e-09", "-1,200", "-5%", "<0.0001", "a=b"])
def test_csv_numbers_and_plain_text_are_left_alone(text):
    assert cells("x", text) == ["x", text]


def test_csv_titles_and_paragraphs_are_marked_too():
    report = Report("=a", [Table([["1"]], ["+b"], "@c")], ["-d", Code("=e")])
    assert report.as_csv().split() == ["'=a", "'@c", "'+b", "1", "'-d", "'=e"]


@every_format
def test_statsmodels_own_tables_can_be_added(report, data, method):
    ols = smf.ols("y ~ x1", data).fit()
    report.add_table_params(ols)
    report.tables.append(ols.summary().tables[0])
    report.tables.insert(0, SimpleTable([[1 / 3]], ["two\nlines"], ["Stub"], data_fmts=["%.2f"]))
    text = getattr(report, method)()
    for expected in (f"{ols.params['x1']:.4f}", "R-squared", "two lines", "Stub", "0.33"):
        assert expected in text
    assert "0.3333" not in text


@every_format
def test_rows_and_columns_can_be_removed_and_added(report, method):
    table = report.tables[1]
    del table[3]
    for row in table:
        row.pop()
    table.insert(1, ["Inserted", "7"])
    report.tables[0].extend_right(SimpleTable([["Beside"]]))
    text = getattr(report, method)()
    assert [word in text for word in ("-0.012", "10.100", "Inserted", "Beside")] == [0, 0, 1, 1]


def test_the_closing_text_can_be_extended_or_replaced(report):
    report.add_extra_txt(["Source: ours."])
    report.extra_txt += "\nNote: Mine."
    page = tree(report)
    assert page[1].get("class") == "verdict"
    assert words(page[-2]) == "Source: ours."
    assert words(page.find("details/summary")) == "2 notes"
    report.extra_txt = None
    assert report.as_text().endswith("=" * 80)


@every_format
def test_a_summary_survives_copying_and_emptying(report, method):
    expected = getattr(report, method)()
    for twin in (copy.deepcopy(report), pickle.loads(pickle.dumps(report))):
        assert getattr(twin, method)() == expected
        twin.tables[0].clear()
        del twin.tables[1][1:]
        assert "sales" not in getattr(twin, method)()

"""A table in each kind of file: numbers stay numbers, text stays text, and it fits its pages."""

import pickle
import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelbreaks as pb
from panelbreaks.core.report.numerals import Numeral, probability
from panelbreaks.core.report.summary import Report, Table

NAMES = ["=1+1", "@A1", "<b>&amp;", "007", r"\input{x} 5%", "bell\a"]
SLOPE = -0.123456789


@pytest.fixture
def table():
    rows = [["x", Numeral("-0.123**", SLOPE), ""], ["", "(0.050)", ""]]
    rows += [[name, name, "1.5"] for name in NAMES]
    footer = [["N", "4,371", "12%"], ["p", probability(2e-9), "none"]]
    return Report("=Title", [Table(rows, ["", "=head", "2001"], footer=footer)], ["+A note."])


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"needs {program}")


def test_the_frame_has_every_digit(table):
    frame = pickle.loads(pickle.dumps(table)).to_frame()
    assert list(frame) == ["=head", "2001"]
    assert list(frame.index) == ["x", "x (s.e.)", *NAMES, "N", "p"]
    assert list(frame["=head"]) == [SLOPE, 0.05, *NAMES, 4371, 2e-9]
    assert np.isnan(frame.loc["x", "2001"])
    assert frame.loc["N", "2001"] == 0.12


def test_a_summary_gives_its_tables_as_frames(data):
    keys = {"entity": "entity", "time": "time"}
    res = pb.PanelRegression.from_formula("y ~ x1 + x2", data, **keys).fit()
    summary = res.summary()
    pd.testing.assert_series_equal(summary.to_frame()["coef"], res.params, check_names=False)
    assert summary.to_frame(0).loc["Outcome", "value"] == "y"
    pd.testing.assert_frame_equal(summary.tables[1].to_frame(), summary.to_frame())
    test = pb.PanelBreakTest.from_formula("y ~ x1", data, **keys).fit(bootstrap=None)
    assert test.summary().to_frame()["statistic"].iloc[0] == test.statistic


def test_a_workbook_holds_numbers_and_no_formula(table, tmp_path):
    table.save(tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {"=Title", "=head", "2001", "+A note.", *NAMES[:-1], "bell"} <= {c.value for c in cells}
    formats = {cell.value: cell.number_format for cell in cells if cell.data_type == "n"}
    assert formats[SLOPE] == '0.000"**"'
    assert formats[0.05] == '"("0.000")"'
    assert formats[4371] == "#,##0"


def test_a_word_table_holds_the_printed_cells(table, tmp_path):
    table.save(tmp_path / "t.DOCX")
    document = docx.Document(tmp_path / "t.DOCX")
    cells = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert cells == [[cell.rstrip("\a") for cell in row] for row in table.blocks[0].cells]
    assert [paragraph.text for paragraph in document.paragraphs] == ["=Title", "+A note."]


def test_html_and_csv_files_are_whole(table, tmp_path):
    table.save(tmp_path / "t.html")
    page = (tmp_path / "t.html").read_text("utf-8")
    assert page.startswith("<!DOCTYPE html>")
    assert "&lt;b&gt;&amp;amp;" in page
    table.tables[0].save(tmp_path / "t.csv")
    assert "'=1+1,'=1+1,1.5" in (tmp_path / "t.csv").read_text("utf-8-sig")


def test_a_tex_file_is_a_float_with_a_label(table, tmp_path):
    table.save(tmp_path / "main results.tex")
    text = (tmp_path / "main results.tex").read_text("utf-8")
    assert text == table.as_latex(label="tab:main-results") + "\n"
    assert "\\caption{=Title}\n\\label{tab:main-results}" in text
    assert r"\begin{table}" not in table.as_latex()


@pytest.mark.parametrize(
    ("name", "label"), [("t.pdf", None), ("t", None), ("t.csv", "tab:a"), ("t.tex", "a}b")]
)
def test_a_wrong_path_or_label_writes_nothing(table, tmp_path, name, label):
    with pytest.raises(pb.OptionError):
        table.save(tmp_path / name, label=label)
    assert not list(tmp_path.iterdir())


def long_table():
    rows = [row for j in range(70) for row in ([f"term{j}", "0.123"], ["", "(0.456)"])]
    footer = [[f"fact{j}", "1"] for j in range(12)]
    return Report("Long", [Table(rows, ["", "head"], footer=footer)], ["A note. " * 70])


@pytest.mark.parametrize("label", [None, "tab:long"])
def test_a_long_table_comes_in_parts_that_keep_errors_with_estimates(label):
    parts = long_table().as_latex(label=label).split(r"\begin{tabular}")[1:]
    assert len(parts) > 3
    assert all(part.count("0.123") == part.count("0.456") and "head" in part for part in parts)
    assert re.findall(r"term(\d+)", "".join(parts)) == [str(j) for j in range(70)]
    assert [part.count("fact") for part in parts[-2:]] == [0, 12]


def ordinary_table():
    rows = [row for j in range(8) for row in ([f"term{j}", "0.123"], ["", "(0.456)"])]
    footer = [[f"fact{j}", "1"] for j in range(14)]
    return Report("Ordinary", [Table(rows, ["", "head"], footer=footer)], ["A note. " * 70])


def test_a_table_that_fits_a_page_keeps_its_notes_in_its_float():
    assert ordinary_table().as_latex(label="t").count(r"\begin{table}") == 1


def assert_fits(folder, body, points):
    head = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (folder / "t.tex").write_text("\n".join([head, *body, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.findall("Overfull|Float too large", done.stdout)


@needs("pdflatex")
@pytest.mark.parametrize("points", [10, 11])
def test_that_float_fits_the_page(tmp_path, points):
    assert_fits(tmp_path, [ordinary_table().as_latex(label="t")], points)


@needs("pdflatex")
def test_latex_compiles_and_nothing_runs_off_a_page(table, tmp_path):
    body = [each.as_latex(label=label) for each in (table, long_table()) for label in (None, "t")]
    assert_fits(tmp_path, body, 12)


@needs("pandoc")
def test_pandoc_keeps_the_digits_of_a_wrapped_column():
    rows = [["Estimator", *["a long name of an estimator that wraps"] * 2], ["N", "4,371", "12"]]
    latex = Report("T", [Table(rows, ["", "(1)", "(2)"])]).as_latex(label="t")
    assert "raggedleft" in latex
    command = ["pandoc", "--from=latex", "--to=plain"]
    text = subprocess.run(command, input=latex, capture_output=True, text=True).stdout
    assert re.search(r"4,371 +12", text)

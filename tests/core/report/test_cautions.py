"""A caution is seen wherever its result is, and every note has a code."""

import ast
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import build
from release import cases

import panelbreaks as pb
from panelbreaks.core.records.notes import Note

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
WORDS = "least squares is inconsistent"


@pytest.fixture(scope="module")
def flawed():
    data = pb.simulate.regression_panel(40, 30, ar=0.8, rng=0)
    return build(pb.PanelBreakTest, data, "y ~ L(y) + x1 + x2").fit(reps=19, rng=0)


def test_a_note_is_a_string_with_a_code(flawed):
    (found,) = pickle.loads(pickle.dumps(flawed)).cautions
    assert found.code == "lag-with-serial-errors" and WORDS in found and found in flawed.notes


def test_a_caution_is_never_folded_and_turns_the_verdict_amber(flawed):
    shown, _, folded = flawed.summary().as_html().partition("<details>")
    assert WORDS in shown and WORDS not in folded and folded
    assert set(re.findall(r"solid rgb\(([\d,]+)\)", shown)) == {"224,156,20"}


def test_a_caution_reaches_every_format_and_table(flawed, tmp_path):
    import docx

    assert WORDS in flawed.methods() and WORDS in flawed.summary_frame()["cautions"].item()
    reports = flawed.summary(), pb.summary_table([flawed]), pb.regression_table([flawed])
    for report in reports:
        report.save(tmp_path / "a.docx")
        report.save(tmp_path / "a.xlsx")
        word = " ".join(each.text for each in docx.Document(tmp_path / "a.docx").paragraphs)
        excel = pd.read_excel(tmp_path / "a.xlsx", header=None).to_csv()
        html = report.as_html().partition("<details>")[0]
        for text in (report.as_text(), report.as_latex(), report.as_csv(), html, word, excel):
            assert WORDS in " ".join(text.split())


def test_a_doubt_about_a_rejection_is_no_caution_without_one():
    def codes(spread=0):
        data = pb.simulate.regression_panel(20, 30, rng=3)
        data["y"] += spread * data["x1"] * (data["entity"] % 2)
        res = build(pb.SlopeHeterogeneity, data).fit(bootstrap="block", reps=99, rng=0)
        return [each.code for each in res.cautions], [each.code for each in res.notes]

    assert "block-bootstrap-oversized" in codes(spread=2)[0]
    cautions, notes = codes()
    assert "block-bootstrap-oversized" in set(notes) - set(cautions)


def test_every_code_is_written_out():
    """A code that is computed could change with the words."""
    for file in Path(pb.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            is_maker = isinstance(node, ast.Call) and getattr(node.func, "id", "") in (
                "note",
                "caution",
            )
            if is_maker and file.parent.name != "records":
                assert isinstance(node.args[0], ast.Constant), (file.name, node.lineno)
                assert re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", node.args[0].value)


EVERY_KIND = cases.SAVED | cases.SAVED_SINCE_2 | cases.SAVED_SINCE_3 | cases.SAVED_SINCE_4


def test_every_kind_of_result_is_among_the_cases():
    exported = {name for name in pb.__all__ if name.endswith("Results")}
    assert exported - {kind.partition("-")[0] for kind in EVERY_KIND} == set()


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_public_attribute_can_be_read_and_every_note_has_a_code(kind):
    res = EVERY_KIND[kind]()
    assert [each for each in res.notes if not (isinstance(each, Note) and each.code)] == []
    assert not re.search(r"\bnan\b", res.summary().as_text())
    for _ in range(2):
        for name in cases.public(res):
            getattr(res, name, None)
        res.remove_data()


def test_control_characters_and_signs_are_safe_in_csv_and_latex(data):
    fit = build(pb.PanelRegression, data).fit()
    labels = {"x1": "a\x07\x1b[31mb", "x2": "Age \u2265 65, t \u2212 1, \u0394\u03bb"}
    table = pb.regression_table([fit], labels=labels, cd=False)
    assert not re.search("[\x07\x1b]", table.as_csv())
    assert r"Age $\ge$ 65, t $-$ 1, $\Delta$$\lambda$" in table.as_latex()


def test_labels_of_differences_read_as_english(data):
    res = build(pb.PanelRegression, data, "y ~ D(x1) + L(x2)").fit()
    text = res.methods(labels={"x1": "capital", "x2": "schooling"})
    assert "on change in capital and schooling (lag 1)" in text

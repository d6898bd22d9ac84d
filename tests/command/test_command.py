"""The command gives the library's diagnosis, and fails in one line."""

import re
import sys
from html.parser import HTMLParser

import docx
import pandas as pd
import pytest

import panelbreaks as pb
from panelbreaks.command.arguments import in_command_terms
from panelbreaks.command.run import main

FORMULA = "y ~ x1 + np.exp(x2 / 10)"
KEYS = ["--entity", "entity", "--time", "time"]
QUICK = ["--reps", "19", "--seed", "3"]
MARKUP = "<img src=x> $a_$"


@pytest.fixture(scope="module")
def frame():
    return pb.simulate.regression_panel(10, 16, rng=0)[["entity", "time", "y", "x1", "x2"]]


@pytest.fixture(scope="module")
def expected(frame):
    import numpy as np  # noqa: F401 - for the formula

    return pb.diagnose(FORMULA, frame, entity="entity", time="time", reps=19, rng=3)


@pytest.fixture(autouse=True)
def folder(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("data.csv", index=False)
    return tmp_path


def test_it_prints_the_diagnosis_and_tells_what_it_did_to_the_file(frame, expected, capsys):
    frame.rename(columns=str.upper).to_csv("saved.csv", sep=";", decimal=",", index=False)
    assert main(["saved.csv", FORMULA, *KEYS, *QUICK]) == 0
    printed = capsys.readouterr()
    assert printed.out == expected.summary().as_text() + "\n"
    assert "The decimal mark is a comma." in printed.err
    assert "Took the column 'X2' for 'x2'." in printed.err


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
def test_the_page_stands_alone_keeps_text_as_text_and_repeats_itself(frame, folder, capsys):
    named = frame.assign(entity=[f"<script>{each}" for each in frame["entity"]])
    named.loc[0, "entity"] = named.loc[0, "entity"].upper()
    (folder / "a&b.csv").write_text(f"{MARKUP}\n{named.to_csv(index=False)}", "utf-8")
    options = ["--reps", "19", "--label", "x1", MARKUP, "--if", "x2 < 1.5", "-o", "report.html"]
    assert main(["a&b.csv", FORMULA, *KEYS, *options]) == 0
    assert capsys.readouterr().out == ""
    page = Page((folder / "report.html").read_text("utf-8"))
    assert page.sources
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    assert not page.tags & {"script", "link", "iframe"}
    assert MARKUP in page.texts
    assert page.texts.index("Check the file.") < page.texts.index("Figures")
    names = {}
    exec(next(text for text in page.texts if text.startswith("import numpy")), names)
    shown = re.findall(r"\d\.\d{4}", names["report"].summary().as_html())
    assert set(shown) <= set(re.findall(r"\d\.\d{4}", " ".join(page.texts)))


def test_without_matplotlib_the_page_says_what_it_lacks(folder, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["data.csv", FORMULA, *KEYS, *QUICK, "-o", "report.html"]) == 0
    assert "pip install matplotlib" in capsys.readouterr().err
    assert "pip install matplotlib" in (folder / "report.html").read_text("utf-8")


def test_focus_weights_and_clusters_reach_the_diagnosis(frame, capsys):
    data = frame.assign(w=frame["entity"] + 1.0, pair=frame["entity"] // 2)
    data.to_csv("own.csv", index=False)
    options = {"focus": "x1", "weights": "w", "cluster": "pair", "effects": "twoway"}
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    assert main(["own.csv", "y ~ x1 + x2", *KEYS, *QUICK, *flags]) == 0
    keys = {"entity": "entity", "time": "time"}
    report = pb.diagnose("y ~ x1 + x2", data, **keys, **options, reps=19, rng=3)
    assert capsys.readouterr().out == report.summary().as_text() + "\n"


def test_if_selects_rows_and_lags_see_the_others(frame, capsys):
    data = frame.assign(kind=frame["entity"].map(lambda i: "a" if i > 1 else "!missing(y)"))
    first, formula = data["time"].min(), "y ~ L(x1)"
    flags = ["--if", f"TIME0 ~= {first} & !missing(x2)", "--if", "kind != '!missing(y)'"]
    data.assign(time0=data["time"]).to_csv("own.csv", index=False)
    assert main(["own.csv", formula, *KEYS, *QUICK, *flags]) == 0
    rows = (data["time"] > first) & (data["entity"] > 1)
    report = pb.diagnose(formula, data, entity="entity", time="time", subset=rows, reps=19, rng=3)
    assert report.refit().nobs == 9 * 15
    printed = capsys.readouterr()
    assert printed.out == report.summary().as_text() + "\n"
    assert "135 of the 160 rows" in printed.err


def test_repeated_keys_name_the_column_to_select_on(frame, capsys):
    pd.concat([frame.assign(sex="f"), frame.assign(sex="m")]).to_csv("both.csv", index=False)
    assert main(["both.csv", FORMULA, *KEYS, *QUICK]) == 1
    assert "differ in 'sex'" in capsys.readouterr().err
    assert main(["both.csv", FORMULA, *KEYS, *QUICK, "--if", "sex == 'f'"]) == 0
    assert "repeated" not in capsys.readouterr().err


def test_the_diagnosis_can_go_to_word(expected):
    assert main(["data.csv", FORMULA, *KEYS, *QUICK, "-o", "report.docx"]) == 0
    cells = [cell.text for cell in docx.Document("report.docx").tables[0].rows[1].cells]
    assert cells == list(expected.summary().blocks[0].cells[1])


MISTAKES = {
    "no formula": (["data.csv", *KEYS], 2, "FORMULA"),
    "no keys": (["data.csv", FORMULA], 2, "--entity, --time"),
    "swapped": ([FORMULA, "data.csv", *KEYS], 2, "no '~'"),
    "unknown option": (["data.csv", FORMULA, *KEYS, "--rep", "9"], 2, "--rep"),
    "not a number": (["data.csv", FORMULA, *KEYS, "--reps", "many"], 2, "--reps"),
    "negative seed": (["data.csv", FORMULA, *KEYS, "--seed", "-1"], 2, "--seed"),
    "output format": (["data.csv", FORMULA, *KEYS, "-o", "a.pdf"], 2, ".html"),
    "output folder": (["data.csv", FORMULA, *KEYS, "-o", "no/a.html"], 2, "folder"),
    "output is input": (["data.csv", FORMULA, *KEYS, "-o", "./data.csv"], 2, "overwrite"),
    "no focus": (["data.csv", FORMULA, *KEYS, "--focus", "x3"], 1, "'x3'"),
    "no weights": (["data.csv", FORMULA, *KEYS, "--weights", "w"], 1, "'w'"),
    "no file": (["date.csv", FORMULA, *KEYS], 1, "no file date.csv"),
    "a folder": ([".", FORMULA, *KEYS], 1, "folder"),
    "no column": (["data.csv", "y ~ x1 + data", *KEYS], 1, "'data'"),
    "no key": (["data.csv", FORMULA, "--entity", "firm", "--time", "time"], 1, "'firm'"),
    "syntax": (["data.csv", "y ~ (x1", *KEYS], 1, "formula"),
    "no replications": (["data.csv", FORMULA, *KEYS, "--reps", "0"], 1, "reps"),
    "one equals sign": (["data.csv", FORMULA, *KEYS, "--if", "time = 3"], 1, "true or false"),
    "no such column": (["data.csv", FORMULA, *KEYS, "--if", "data > 3"], 1, "'data'"),
    "no row": (["data.csv", FORMULA, *KEYS, "--if", "time > 9999"], 1, "No row"),
    "no workbook": (["data.csv", FORMULA, *KEYS, "--sheet", "A"], 1, "--sheet applies"),
}


@pytest.mark.parametrize(("arguments", "status", "said"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_gets_one_line(arguments, status, said, capsys):
    assert main(arguments) == status
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert said in printed.err
    assert "could not finish" not in printed.err


def test_a_remedy_is_an_option_that_works(frame, capsys):
    odd = frame.astype({"x1": object})
    odd.loc[5, "x1"] = "secret"
    odd.to_csv("odd.csv", index=False)
    assert main(["odd.csv", FORMULA, *KEYS, *QUICK]) == 1
    assert "--na-values 'secret'" in capsys.readouterr().err
    assert main(["odd.csv", FORMULA, *KEYS, *QUICK, "--na-values", "secret"]) == 0


def test_python_in_a_message_is_left_as_python():
    message = "Set encoding=. Or decimal=',', or diagnose(weights=w) and entity=[...]."
    assert in_command_terms(message) == (
        "Set --encoding. Or --decimal ',', or diagnose(weights=w) and entity=[...]."
    )


@pytest.mark.parametrize(("flag", "said"), [("--help", "--focus"), ("--version", pb.__version__)])
def test_help_and_version(flag, said, capsys):
    with pytest.raises(SystemExit) as stop:
        main([flag])
    assert stop.value.code == 0
    assert said in capsys.readouterr().out

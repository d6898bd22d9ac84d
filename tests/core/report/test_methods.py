"""Every result writes its paragraph of methods, and every plot and paragraph takes labels."""

import functools
import re
import shutil
import subprocess

import pytest
from helpers import KEYS, build
from matplotlib.text import Text

import panelbreaks as pb
from panelbreaks.core.base.model import PanelModel
from panelbreaks.core.report.citing.references import cited

LABELS = {"y": "Sales", "x1": "Price & tax", "x2": "Income", "time": "Year"}
UNLABELLED = re.compile(r"\b(y|x1|x2)\b")
MODELS = [
    member
    for member in map(functools.partial(getattr, pb), pb.__all__)
    if isinstance(member, type) and issubclass(member, PanelModel)
]
DATA = pb.simulate.regression_panel(8, 30, rng=3)


def fitted(model):
    built = build(model, DATA, **({"threshold": "x2"} if model is pb.ThresholdRegression else {}))
    return built.fit() if model in (pb.PanelRegression, pb.PanelARDL) else built.fit(reps=19, rng=0)


RESULTS = {model.__name__: functools.partial(fitted, model) for model in MODELS} | {
    "cd_test": lambda: pb.cd_test("y", DATA, **KEYS),
    "diagnose": lambda: pb.diagnose("y ~ x1 + x2", DATA, **KEYS, reps=19, rng=0),
    "mean_group": lambda: result("SlopeHeterogeneity").mean_group(),
    "compare_hac": lambda: build(pb.SlopeHeterogeneity, DATA).compare_hac(),
    "regimes": lambda: build(pb.PanelRegression, DATA, break_dates=15, csa=True).fit(),
}


@functools.cache
def result(kind):
    return RESULTS[kind]()


@pytest.mark.parametrize("kind", RESULTS)
def test_the_paragraph_names_the_method_the_sample_and_its_sources(kind):
    res = result(kind)
    text = res.methods(LABELS)
    assert not text.startswith("The sample")  # the method comes first
    assert "Sales" in text
    assert "8 entities" in text
    assert not UNLABELLED.search(text)
    keys = [*(work.key for work in cited(text)), "panelbreaks"]
    assert re.findall(r"^@\w+\{(\w+),", res.bibtex(), re.MULTILINE) == keys
    assert len(keys) > 1
    if getattr(res, "bootstrap", None):
        assert "19 bootstrap replications" in text
        assert f"{res.statistic:.3f}" in text


@pytest.mark.parametrize("kind", [kind for kind in RESULTS if kind != "compare_hac"])
def test_a_plot_shows_labels_in_place_of_terms(kind):
    texts = [text.get_text() for text in result(kind).plot(labels=LABELS).findobj(Text)]
    assert [text for text in texts if UNLABELLED.search(text) or text == "time"] == []


def test_labels_must_be_a_dict():
    for call in (result("cd_test").methods, result("cd_test").plot):
        with pytest.raises(pb.OptionError, match="labels"):
            call(labels=["y"])


@pytest.mark.skipif(shutil.which("bibtex") is None, reason="needs LaTeX")
def test_the_paragraph_compiles_with_its_references(tmp_path):
    res = result("diagnose")
    (tmp_path / "refs.bib").write_text(res.bibtex(), "utf-8")
    (tmp_path / "p.tex").write_text(
        r"\documentclass{article}\usepackage{natbib}\begin{document}"
        + res.methods(LABELS, latex=True)
        + r"\bibliographystyle{plainnat}\bibliography{refs}\end{document}",
        "utf-8",
    )
    for command in (["pdflatex", "-interaction=nonstopmode", "p"], ["bibtex", "p"]):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
    assert "Warning" not in done.stdout
    assert (tmp_path / "p.bbl").read_text().count(r"\bibitem") == res.bibtex().count("\n@") + 1

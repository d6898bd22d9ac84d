"""What a message tells the user to do, runs."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import KEYS

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
PACKAGE = Path(pb.__file__).parent
MODELS = {
    "breaks": pb.PanelBreakTest,
    "cips": pb.CIPSTest,
    "cointegration": pb.CointegrationTest,
    "dating": pb.MultipleBreaks,
    "entitybreaks": pb.EntityBreaks,
    "granger": pb.GrangerTest,
    "grouping": pb.SlopeGroups,
    "regression": pb.PanelRegression,
    "slopes": pb.SlopeHeterogeneity,
    "smooth": pb.SmoothChangeTest,
    "unitroot": pb.FixedTUnitRoot,
}
OPTION = r"\w+=(?:'[\w*+-]+'|True|False|None|\d+)"
REMEDY = rf"(?:[Uu]se|[Pp]ass|[Rr]efit with|with fit\(|[Aa]gain with) ?({OPTION}(?:, {OPTION})*)"


def remedies():
    """Each set of options that a message in a method's folder advises."""
    found = set()
    for folder in MODELS:
        for path in (PACKAGE / folder).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    found |= {(folder, text) for text in re.findall(REMEDY, node.value)}
    return sorted(found)


def test_the_search_finds_remedies():
    assert {("slopes", "csa=True, csa_lags='auto'"), ("cips", "trend='ct'")} <= set(remedies())


@pytest.mark.parametrize(("folder", "remedy"), remedies())
def test_a_named_option_runs(folder, remedy):
    model, options = MODELS[folder], eval(f"dict({remedy})")
    takes = inspect.signature(model.fit).parameters
    settings = {name: options.pop(name) for name in set(options) & set(takes)}
    if "csa_lags" in options:  # advised only to a model that has averages
        options["csa"] = True
    quick = {"reps": 19, "rng": 0} if "reps" in takes else {}
    formula = "y" if folder in ("cips", "unitroot") else "y ~ x1"
    data = pb.simulate.regression_panel(30, 25, rng=0)
    res = model.from_formula(formula, data, **KEYS, **options).fit(**quick | settings)
    assert np.isfinite(res.bse if folder == "regression" else res.pvalue).all()

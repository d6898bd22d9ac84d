"""Headers, levels and labels are text, whatever they say: none is run, and written code runs."""

import builtins

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import firms
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.core.data.formula import evaluate

pf = pytest.importorskip("pyfixest")
lm = pytest.importorskip("linearmodels")
pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")

#: What would close a quotation, a bracket or a term, were the text pasted into code.
BREAKS = ["", "'", '"', "')", '")', "]", "]:", "`", "}", "\\", "\n", " + ", "^", "|", "~", "#"]
texts = st.builds("{}tripwire(){}".format, st.sampled_from(BREAKS), st.sampled_from(BREAKS))
#: Only the estimates are wanted, and the dependence test, which can bring in averages.
SKIPPED = [
    "unit_root",
    "entity_breaks",
    "heterogeneity",
    "slope_break",
    "multiple_breaks",
    "smooth_change",
]


def hostile(text):
    """A frame with the text as a header, a level and an entity's label, and in its keys' names."""
    data = firms(10, 8)
    data["g"] = data["g"].replace("b", text)
    data["firm"] = data["firm"].map(lambda j: f"{text}{j}" if j else text)
    keys = {"entity": f"{text} ", "time": f" {text}"}
    data = data.assign(
        unit=data["firm"], **{keys["entity"]: data["firm"], keys["time"]: data["year"]}
    )
    return data.drop(columns=["firm", "year"]).rename(columns={"z": text}), keys


def table(data, text):
    levels = pd.get_dummies(data["g"], dtype=float).add_suffix("\t")
    return pd.concat([data[["x", text]], levels], axis=1)


def on_columns(data, keys, text):
    return sm.WLS(data["y"], table(data, text), weights=data["W"]).fit()


def by_statsmodels(data, keys, text):
    return smf.ols("y ~ x + C(g) + C(unit)", data, subset=data["unit"] != text).fit()


def by_linearmodels(data, keys, text):
    indexed = data.set_index(list(keys.values()))
    return lm.PanelOLS.from_formula("y ~ x * C(g) + EntityEffects", indexed).fit()


def by_pyfixest(data, keys, text):
    return pf.feols("y ~ x + i(g) | unit", data, vcov={"CRV1": "unit"})


def by_us(data, keys, text):
    formula, options = f"y ~ x + g + Q({text!r})", {"cluster": keys["entity"], "csa": [text]}
    return pb.PanelRegression.from_formula(formula, data, **keys, **options).fit()


@pytest.mark.parametrize("make", [on_columns, by_statsmodels, by_linearmodels, by_pyfixest, by_us])
@settings(max_examples=1)
@example(text="b]:tripwire():x[0")
@given(text=texts)
def test_no_text_is_run_and_the_code_runs(make, text):
    (data, keys), calls = hostile(text), []
    fit = make(data, keys, text)
    with pytest.MonkeyPatch.context() as patch:
        for names in vars(builtins), evaluate._PROVIDED:  # wherever code could look for it
            patch.setitem(names, "tripwire", lambda: calls.append(text))
        pb.cd_test(fit, data, **keys)
        pb.PanelRegression.from_fit(fit, data, **keys, csa=True, effects="entity").fit().predict(
            data
        )
        report = pb.diagnose(fit, data, **keys, skip=SKIPPED, bootstrap=None)
        again = eval(report.code, {"pb": pb, "np": np, "pd": pd, "data": data})
    assert calls == []
    assert not any("code" in note for note in report.notes)
    assert_allclose(np.sort(again.params), np.sort(report.refit().params))

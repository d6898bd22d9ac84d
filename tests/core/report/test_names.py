"""On every kind of result, names stay text and edits to the tables show."""

import csv
import functools
import io
import re
from html import escape

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib.text import Text

import panelbreaks as pb
from panelbreaks.core.base.model import PanelModel

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
EXPORTS = {name: getattr(pb, name) for name in pb.__all__}
MODELS = {
    name: member
    for name, member in EXPORTS.items()
    if isinstance(member, type) and issubclass(member, PanelModel)
}
#: The outcome, two regressors, the entities' prefix and the time variable.
DOLLARS = ("gdp_$ / pop_$", "cost_$ / sales_$", r"$\frac$", "$_$", "FY$^$")
HOSTILE = ("=1+1 <i>y", "@SUM(A1) <script>", "-2+3 & 5% #_", "+<b>", "time")
FORMATS = ("as_text", "as_html", "as_latex", "as_csv")


def panel(names):
    outcome, first, second, prefix, time = names
    data = pb.simulate.regression_panel(8, 30, rng=3)
    data["y"] += 6 * data["x1"] * (data["entity"] == data["entity"].max())  # one to be named
    data["entity"] = [f"{prefix}{entity}" for entity in data["entity"]]
    data = data.rename(columns={"y": outcome, "x1": first, "x2": second, "time": time})
    data = data.set_index(["entity", time])
    return data[outcome], data[[first, second]]


def fit(name, y, x):
    is_univariate = name in ("FixedTUnitRoot", "CIPSTest", "UnitRootTest")
    options = {"threshold": x.columns[1]} if name == "ThresholdRegression" else {}
    model = MODELS[name](y, None if is_univariate else x, **options)
    return model.fit() if name in ("PanelRegression", "PanelARDL") else model.fit(reps=19, rng=0)


def quoted(y, x):
    """The frame, and a formula that names its columns."""
    outcome, *terms = (f"Q({name!r})" for name in (y.name, *x))
    return f"{outcome} ~ {' + '.join(terms)}", pd.concat([y, x], axis=1)


PLOTTED = {name: functools.partial(fit, name) for name in MODELS} | {
    "heat map": lambda y, x: pb.FixedTUnitRoot(y, None, breaks=2).fit(reps=19, rng=0),
    "cd_test": lambda y, x: pb.cd_test(f"Q({y.name!r})", y.to_frame()),
    "diagnose": lambda y, x: pb.diagnose(*quoted(y, x), reps=19, rng=0),
}
SUMMARISED = PLOTTED | {
    "mean_group": lambda y, x: fit("SlopeHeterogeneity", y, x).mean_group(),
    "compare_hac": lambda y, x: pb.SlopeHeterogeneity(y, x).compare_hac(),
    "summary_table": lambda y, x: pb.summary_table({y.name: fit("PanelBreakTest", y, x)}),
    "regression_table": lambda y, x: pb.regression_table({y.name: fit("PanelRegression", y, x)}),
}
every_plot = pytest.mark.parametrize("kind", PLOTTED)
every_summary = pytest.mark.parametrize("kind", SUMMARISED)


@functools.cache
def result(kind, names):
    return SUMMARISED[kind](*panel(names))


def summary(kind):
    made = SUMMARISED[kind](*panel(HOSTILE)) if "table" in kind else result(kind, HOSTILE)
    return made.summary() if hasattr(made, "summary") else made


def with_dollars(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if "$" in text.get_text()]


@every_plot
def test_dollars_in_a_plot_are_text(kind):
    texts = with_dollars(result(kind, DOLLARS).plot())
    assert texts
    assert [text for text in texts if re.search(r"(?<!\\)\$|\\\\\$", text)] == []


@every_plot
def test_dollars_are_text_on_the_callers_axes(kind):
    figure, ax = plt.subplots()
    figure.suptitle(r"$\beta$")
    result(kind, DOLLARS).plot(ax)
    assert [text for text in with_dollars(figure) if re.search(r"(?<!\\)\$", text)] == [r"$\beta$"]


@every_summary
def test_no_csv_cell_is_a_formula(kind):
    report = summary(kind)
    text = "\n".join(each.as_csv() for each in (report, *report.tables))
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    assert any("=1+1" in cell for cell in cells)
    starts = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert pd.to_numeric(pd.Series(starts, dtype=object), errors="coerce").notna().all()


@every_summary
def test_each_table_keeps_markup_as_text(kind):
    report = summary(kind)
    html = "".join(table.as_html() + table._repr_html_() for table in report.tables)
    latex = "".join(table.as_latex_tabular() + table._repr_latex_() for table in report.tables)
    assert escape(HOSTILE[0]) in html
    assert not re.search("<(i|b|script)>", html + report.as_html())
    assert r"=1+1 \textless{}i\textgreater{}y" in latex
    assert not re.search(r"[<>]|(?<!\\)[%#_]", latex + report.as_latex())


@every_summary
def test_edits_to_the_tables_show_in_every_format(kind):
    report = summary(kind)
    table = report.tables[-1]
    table.title, table[-1][0].data = "Retitled", "Relabelled"
    table.append(["Appended", 1.25])
    for method in FORMATS:
        for text in (getattr(report, method)(), getattr(table, method)()):
            assert all(word in text for word in ("Retitled", "Relabelled", "Appended", "1.25"))
    del report.tables[-1]
    assert not any("Relabelled" in getattr(report, method)() for method in FORMATS)

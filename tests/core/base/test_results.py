"""What every result answers."""

import pickle
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import MODELS, UNIVARIATE, build, every_model_and_by_level, every_regression, run
from statsmodels.base.model import Model, Results
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore:The number of breaks reached")
LONG = "gross_fixed_capital_formation_at_constant_national_prices_per_person_engaged_2005"
ODD = "a<b & c_d 5% #1 $x^2 {~}"


def renamed(data, name):
    frame = data.rename(columns={"y": f"{name} y", "x1": name})
    return frame, f'Q("{name} y") ~ Q("{name}") + x2'


@every_model_and_by_level
def test_the_common_interface(data, model):
    built = build(model, data)
    res, asymptotic = built.fit(reps=199, rng=0), built.fit(bootstrap=None)
    assert isinstance(built, Model)
    assert isinstance(res, Results)
    assert isinstance(res.summary(), Summary)
    assert (res.nobs, res.n_entities, res.n_periods, res.dropped_entities) == (288, 12, 24, [])
    sign = res._direction
    draws = np.sort(sign * res.bootstrap_distribution)
    assert res.pvalue == res.pvalue_bootstrap == (1 + (draws >= sign * res.statistic).sum()) / 200
    expected = sign * draws[[-2, -10, -20]]
    assert res.critical_values == dict(zip(["1%", "5%", "10%"], expected, strict=True))
    assert asymptotic.pvalue_bootstrap is None
    assert asymptotic.pvalue == res.pvalue_asymptotic
    assert asymptotic.critical_values == res.critical_values_asymptotic
    assert res.null_hypothesis.endswith(".")
    assert res.alternative_hypothesis.endswith(".")
    assert "is rejected at the 99.9% level" in res.summary(alpha=0.999).as_text()
    assert "is not rejected at the 0.1% level" in res.summary(alpha=0.001).as_text()
    assert res._repr_html_() == res.summary().as_html()


@pytest.mark.parametrize(("scheme", "noted"), [("wild", True), ("entity", False)])
def test_a_short_panel_is_noted_unless_entities_are_the_unit(data, scheme, noted):
    res = build(pb.PanelBreakTest, data[data["time"] <= 8]).fit(bootstrap=scheme, reps=19, rng=0)
    assert any("many periods" in note for note in res.notes) == noted


@every_regression
def test_errors_near_a_unit_root_are_noted(model):
    data = pb.simulate.regression_panel(50, 50, ar=1.0, rng=0)
    assert any("close to a unit root" in note for note in run(model, data).notes)


def test_summary_frames_stack(data):
    frames = [run(model, data).summary_frame() for model in MODELS]
    frames.append(pb.cd_test("y", data, entity="entity", time="time").summary_frame())
    assert all(frame.columns.equals(frames[0].columns) for frame in frames)
    assert pd.concat(frames)["test"].nunique() == len(MODELS) + 1


@every_regression
def test_residuals_are_on_the_callers_index(any_data, model):
    frame = any_data.sample(frac=1, random_state=0).rename("row {}".format)
    frame.iloc[0, frame.columns.get_loc("x1")] = np.nan
    res = run(model, frame)
    total = res.resid + res.fittedvalues
    pd.testing.assert_series_equal(total, frame["y"].iloc[1:], check_names=False)
    assert res.conf_int().mean(axis=1).to_numpy() == pytest.approx(res.params.to_numpy())
    assert res.t_test(np.eye(len(res.params))).tvalue == pytest.approx(res.tvalues.to_numpy())


def test_summary_col_mixes_our_results_with_ols(data):
    ours = [run(model, data) for model in MODELS[:3]]
    ours += [ours[1].mean_group(), build(pb.MultipleBreaks, data).fit(1, bootstrap=None)]
    table = summary_col([smf.ols("y ~ x1 + x2", data).fit(), *ours], stars=True).tables[0]
    for j, res in enumerate(ours, 1):
        name = res.params.index[-1]
        assert table.loc[name].iloc[j].rstrip("*") == f"{res.params[name]:.4f}"


@every_model_and_by_level
def test_results_round_trip(data, model, tmp_path):
    def local(values):  # cannot be pickled, so the model must not hold on to it
        return values

    formula = "local(y)" + " ~ L(x1) + x2" * (model not in UNIVARIATE)
    res = model.from_formula(formula, data, entity="entity", time="time").fit(reps=19, rng=0)
    res.save(tmp_path / "result.pickle")
    for loaded in (type(res).load(tmp_path / "result.pickle"), pickle.loads(pickle.dumps(res))):
        assert loaded.summary().as_text() == res.summary().as_text()
        assert loaded.model.fit(reps=19, rng=0).pvalue == res.pvalue
        assert loaded.plot().axes


def test_a_result_from_a_later_format_is_refused(data):
    res = run(pb.PanelBreakTest, data)
    with pytest.raises(pb.PanelError, match="Upgrade"):
        res.__setstate__(res.__getstate__() | {"format_version": 10**6})


@every_model_and_by_level
def test_summaries_fit_80_columns_with_long_names(data, model):
    frame, formula = renamed(data, LONG)
    frame = frame.assign(entity=frame["entity"].map(f"{LONG} {{}}".format), x2=frame["x2"] * 1e-9)
    res = run(model, frame, formula)
    text = res.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert f"{res.statistic:.4f}" in text


@every_model_and_by_level
def test_names_stay_text_in_html_and_latex(data, model):
    summary = run(model, *renamed(data, ODD)).summary()
    assert "a&lt;b &amp; c_d 5%" in summary.as_html()
    assert "a<b" not in summary.as_html()
    assert r"a\textless{}b \& c\_d 5\% \#1" in summary.as_latex()
    assert ODD in summary.as_csv()


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(data, tmp_path):
    results = [run(model, *renamed(data, name)) for model in MODELS for name in (ODD, LONG)]
    parts = [res.summary().as_latex() for res in results] + [pb.summary_table(results).as_latex()]
    source = [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *parts]
    Path(tmp_path / "report.tex").write_text("\n".join([*source, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]


@every_model_and_by_level
def test_plots_have_labelled_axes_and_use_a_given_one(data, model):
    res = run(model, data.assign(time=data["time"] + 1990))
    figure = res.plot()
    assert all(ax.get_xlabel() and ax.get_ylabel() and ax.get_title() for ax in figure.axes)
    own, ax = plt.subplots()
    assert res.plot(ax) is own
    assert ax.lines


def test_the_plotted_line_is_the_tests_critical_value(data):
    res = run(pb.PanelBreakTest, data)
    lines = {line.get_label(): line for line in res.plot().axes[0].lines}
    assert lines["5% critical value"].get_ydata()[0] == res.critical_values["5%"]
    assert max(lines["statistic by date"].get_ydata()) == res.statistic


def test_two_unit_root_breaks_give_a_heat_map(data):
    res = run(pb.FixedTUnitRoot, data, breaks=2)
    assert res.plot().axes[0].images[0].get_array().min() == res.statistic

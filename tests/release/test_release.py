"""Programs written against a release keep working, and its saved results open whole."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import cases

import panelbreaks as pb

pytestmark = pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")

HERE = Path(__file__).parent
RECORDS = {
    release: json.loads((HERE / release / "record.json").read_text())
    for release in ("format1", "format2", "format3")
}
MAKERS = cases.SAVED | cases.SAVED_SINCE_2 | cases.SAVED_SINCE_3
NAMED = cases.named(cases.SCHEMES + cases.SCHEMES_SINCE_2 + cases.SCHEMES_SINCE_3)
needs_its_pandas = pytest.mark.skipif(
    int(pd.__version__[0]) < int(RECORDS["format2"]["pandas"][0]),
    reason="pandas opens no later pickles",
)
every_release = pytest.mark.parametrize("release", RECORDS)


def every(section):
    pairs = [(release, name) for release, record in RECORDS.items() for name in record[section]]
    return pytest.mark.parametrize(("release", "name"), pairs)


def has(result, name):
    """Whether a released attribute is there. One that only ever raised need not be."""
    never_readable = isinstance(result, pb.PooledGrangerResults) and name == "estimated_effects"
    return never_readable or hasattr(result, name)


def by_load(release, name):
    return pb.Diagnosis.load(HERE / release / f"{name}.pickle")


def by_pickle(release, name):
    return pickle.loads((HERE / release / f"{name}.pickle").read_bytes())


def saved_again(release, name):
    return pickle.loads(pickle.dumps(by_load(release, name)))


@needs_its_pandas
@every("results")
@pytest.mark.parametrize("opened", [by_load, by_pickle, saved_again])
def test_a_saved_result_has_its_stored_numbers(release, name, opened):
    result, stored = opened(release, name), RECORDS[release]["results"][name]
    assert type(result).__name__ == name.partition("-")[0]
    assert [each for each in stored["names"] if not has(result, each)] == []
    found = cases.numbers(result, stored["numbers"])
    for attribute, expected in stored["numbers"].items():
        assert_allclose(found[attribute], expected, rtol=1e-10, err_msg=attribute)


@needs_its_pandas
@every("results")
def test_a_saved_result_is_summarised_and_plotted(release, name):
    result, stored = by_load(release, name), RECORDS[release]["results"][name]
    shown = stored["numbers"].get("statistic") or stored["numbers"].get("params") or []
    summary = result.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert f"{stored['nobs'] or len(cases.panel())} observations" in text
        assert all(f"{value:.4f}" in text for value in shown)
    if "plot" in stored["names"]:
        assert result.plot().axes
    if "summary_frame" in stored["names"]:
        assert len(result.summary_frame())


@needs_its_pandas
@every("reports")
@pytest.mark.parametrize("opened", [by_pickle, saved_again])
def test_a_pickled_table_prints_whole(release, name, opened):
    report, stored = opened(release, name), RECORDS[release]["reports"][name]
    assert cases.cells(report) == stored
    words = {word for table in stored["tables"] for row in table for c in row for word in c.split()}
    assert words | set(stored["text"].split()) <= set(report.as_text().split())
    figures = [word for word in words if word.replace(".", "").isdigit()]
    for text in (report.as_html(), report.as_latex(), report.as_csv()):
        assert all(figure in text for figure in figures)


@needs_its_pandas
@every_release
@pytest.mark.parametrize(
    "name",
    [
        "PanelBreakResults",
        "SlopeHeterogeneityResults",
        "FixedTUnitRootResults",
        "SmoothChangeResults",
        "MultipleBreaksResults",
    ],
)
def test_a_saved_model_refits_as_a_new_one_does(release, name):
    saved, new = by_load(release, name), cases.SAVED[name]()
    as_released = {"MultipleBreaksResults": {"breaks": 1}, "FixedTUnitRootResults": {"ma_order": 0}}
    refitted = saved.model.fit(**as_released.get(name, {}), **cases.SEEDED)
    assert refitted.statistic == pytest.approx(saved.statistic)
    assert_allclose(refitted.bootstrap_distribution, new.bootstrap_distribution, rtol=1e-8)
    assert refitted.summary().as_text() == new.summary().as_text()


WITH_SLOPES = [
    name for name, kept in RECORDS["format2"]["results"].items() if "bse" in kept["names"]
]


@needs_its_pandas
@pytest.mark.parametrize("name", WITH_SLOPES)
def test_a_saved_fit_predicts_and_gives_other_errors_as_a_new_one_does(name):
    saved, new = by_load("format2", name), MAKERS[name]()
    data = cases.panel().assign(half="low")
    assert_allclose(saved.predict(data), new.predict(data), atol=1e-8)
    kind = "cluster" if "cluster" in new._cov_types() else "nonparametric"
    assert_allclose(saved.get_robustcov_results(kind).bse, new.get_robustcov_results(kind).bse)
    assert pb.cd_test(saved).statistic == pytest.approx(pb.cd_test(new).statistic, abs=1e-5)
    assert pb.regression_table([saved]).as_text()


@needs_its_pandas
@pytest.mark.parametrize("name", cases.LIGHT_SINCE_2)
def test_a_result_saved_without_data_still_predicts(name):
    light, whole = by_load("format2", f"{name}-light"), by_load("format2", name)
    assert light.summary().as_text() == whole.summary().as_text()
    assert str(pb.regression_table(light, cd=False)) == str(pb.regression_table(whole, cd=False))
    assert_allclose(light.predict(cases.panel()), whole.predict(cases.panel()), atol=1e-8)


@needs_its_pandas
@every_release
def test_the_tests_in_a_saved_diagnosis_refit(release):
    report = by_load(release, "Diagnosis")
    for res in (report.slope_break, report.heterogeneity):
        assert res.model.fit(bootstrap=None).statistic == pytest.approx(res.statistic)
    assert report.refit().nobs and "from_formula" in report.code


@pytest.mark.parametrize("name", MAKERS)
def test_a_new_result_has_every_released_attribute(name):
    result = MAKERS[name]()
    for record in RECORDS.values():
        released = record["results"].get(name, {}).get("names", [])
        assert [each for each in released if not has(result, each)] == []


@every("draws")
def test_a_named_bootstrap_gives_its_released_draws(release, name):
    assert_allclose(cases.seeded_draws(*NAMED[name]), RECORDS[release]["draws"][name], rtol=1e-6)


def spelled_out(name, today):
    """Whether a model's class or builder lists the constructor's options, in place of ``**``."""
    model, _, builder = name.partition(".")
    constructor = today.get(f"{model}.__init__", [])
    options = {each for each, kind, _ in constructor if kind == "KEYWORD_ONLY"} - {"missing"}
    listed = {each for each, _, _ in today[name]}
    return builder in ("", "from_formula", "from_fit") and bool(options) and options <= listed


@every_release
def test_released_calls_still_bind(release):
    """Names and positions stay, a default stays a default, and new parameters have one."""
    today = cases.interface()
    for name, released in RECORDS[release]["interface"].items():
        now = {parameter: (kind, default) for parameter, kind, default in today[name]}
        for position, (parameter, kind, default) in enumerate(released):
            if kind.startswith("VAR"):
                assert kind in [each for each, _ in now.values()] or spelled_out(name, today), name
                continue
            assert parameter in now, (name, parameter)
            assert default is None or now[parameter][1] is not None, (name, parameter)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert today[name][position][:2] == [parameter, kind], (name, parameter)
        if [kind for _, kind, _ in released] == ["VAR_POSITIONAL", "VAR_KEYWORD"]:
            continue  # a class that showed no signature; that of its __init__ is pinned
        added = set(now) - {parameter for parameter, _, _ in released}
        assert all(now[p][1] is not None or now[p][0].startswith("VAR") for p in added), name


def test_released_flags_still_parse():
    """Each flag takes as many values, keeps its choices, and no new flag is required."""
    released, today = RECORDS["format3"]["flags"], cases.flags()
    for flag, (action, count, choices, required) in released.items():
        assert today[flag][:2] == [action, count], flag
        assert today[flag][2] is None or set(choices) <= set(today[flag][2]), flag
        assert required or not today[flag][3], flag
    assert [flag for flag in today if flag not in released and today[flag][3]] == []


@needs_its_pandas
@pytest.mark.parametrize("name", RECORDS["format3"]["results"])
def test_a_saved_result_keeps_its_notes(name):
    stored = RECORDS["format3"]["results"][name]["notes"]
    assert list(getattr(by_load("format3", name), "notes", [])) == stored

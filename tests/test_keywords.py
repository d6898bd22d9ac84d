"""Options are visible, have one spelling, and a wrong one gets a helpful answer."""

import ast
import inspect
import runpy
from pathlib import Path

import pytest
from helpers import KEYS, build, fit

import panelbreaks as pb

MODELS = [each for each in vars(pb).values() if hasattr(each, "from_formula")]
every_class = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)


@every_class
def test_the_builders_show_every_option_with_its_default(model):
    own = inspect.signature(model).parameters.values()
    options = {each.name: each.default for each in own if each.kind is each.KEYWORD_ONLY}
    assert {"entity", "time", "missing"} <= set(options)
    for builder in (model, model.from_formula, getattr(model, "from_fit", model)):
        shown = inspect.signature(builder).parameters
        assert not [each for each in shown.values() if each.kind is each.VAR_KEYWORD]
        for name in set(options) - {"missing"}:
            assert shown[name].default == options[name]


@every_class
def test_a_misspelt_option_gets_a_suggestion(model, data):
    with pytest.raises(pb.OptionError, match="Did you mean 'missing'"):
        model.from_formula("y ~ x1", data, **KEYS, mising="drop")
    first = list(inspect.signature(model.fit).parameters)[-1]
    with pytest.raises(TypeError, match=f"Did you mean '{first}'"):
        model.fit(None, **{first + "x": 1})


@pytest.mark.parametrize(
    ("options", "answer"),
    [
        ({"seed": 1}, "Did you mean 'rng'"),
        ({"bootstrap": True}, "Did you mean 'auto'"),
        ({"bootstrap": False}, "Did you mean None"),
        ({"method": "CUSUM"}, "Did you mean 'cusum'"),
        ({"cluster": "entity"}, "option of from_formula"),
    ],
)
def test_habits_from_other_packages_get_an_answer(data, options, answer):
    with pytest.raises(pb.OptionError, match=answer):
        build(pb.PanelBreakTest, data).fit(**options)


def test_a_users_subclass_keeps_its_own_options(data):
    class Mine(pb.PanelRegression):
        def __init__(self, *args, tag="", **options):
            super().__init__(*args, **options)
            self.tag = tag

    model = Mine.from_formula("y ~ x1", data, **KEYS, tag="a", effects="twoway")
    assert (model.tag, model.effects) == ("a", "twoway")


@pytest.mark.filterwarnings("ignore::panelbreaks.PanelWarning")
@pytest.mark.parametrize(
    "model", [pb.PanelBreakTest, pb.MultipleBreaks, pb.FixedTUnitRoot, pb.PanelRegression]
)
@pytest.mark.parametrize("spelling", [{"break_date": 10}, {"break_dates": [10]}])
def test_a_date_has_two_spellings_and_two_places(model, spelling, data):
    early = fit(build(model, data, **spelling))
    seeded = {} if model is pb.PanelRegression else {"reps": 19, "rng": 0}
    late = build(model, data).fit(**seeded, **spelling)
    assert early.break_date == late.break_date == 10 and early.break_dates == (10,)
    assert str(early.summary()) == str(late.summary())
    with pytest.raises(pb.OptionError, match="another spelling"):
        build(model, data).fit(break_date=10, break_dates=[10])


@pytest.mark.parametrize(
    ("cov_type", "variance"), [("cluster", "entity"), ("cluster-time", "cluster")]
)
def test_cov_type_has_the_meaning_that_it_has_elsewhere(data, cov_type, variance):
    model = build(pb.PanelBreakTest, data)
    given = model.fit(cov_type=cov_type, bootstrap=None)
    assert given.statistic == model.fit(variance=variance, bootstrap=None).statistic


@pytest.mark.parametrize("model", [pb.FixedTUnitRoot, pb.UnitRootTest])
def test_time_effects_are_another_spelling_of_demean(model, data):
    expected = model.from_formula("y", data, **KEYS, demean=True).fit(bootstrap=None)
    for formula, options in [("y", {"effects": "twoway"}), ("y ~ 1 | entity + time", {})]:
        res = model.from_formula(formula, data, **KEYS, **options).fit(bootstrap=None)
        assert res.statistic == expected.statistic


@pytest.mark.parametrize(
    "function", [each for each in vars(pb).values() if inspect.isfunction(each)]
)
def test_a_function_suggests_its_option(function, data):
    arguments = ["y ~ x1", data][: 2 if "data" in inspect.signature(function).parameters else 1]
    meant = "entity" if "entity" in inspect.signature(function).parameters else "labels"
    with pytest.raises(pb.OptionError, match=f"Did you mean '{meant}'"):
        function(*arguments, **{meant + "y": "entity"})


def test_the_stub_for_editors_is_current():
    """If this fails, run tools/write_stub.py."""

    def declared(text):
        body = ast.parse(text).body
        classes = {ast.dump(node) for node in body if isinstance(node, ast.ClassDef)}
        imports = [node for node in body if isinstance(node, ast.ImportFrom)]
        ours = [node for node in imports if node.module.split(".")[0] == "panelbreaks"]
        return classes, {(node.module, alias.name) for node in ours for alias in node.names}

    tool = runpy.run_path(str(Path(__file__).parents[1] / "tools" / "write_stub.py"))
    assert declared(Path(pb.__file__).with_suffix(".pyi").read_text()) == declared(tool["stub"]())

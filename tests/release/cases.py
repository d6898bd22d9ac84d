"""The calls whose results each release pins, and how its interface is written down.

tools/pin_release.py runs them on a released commit; the tests run them on today's code.
"""

import inspect

import numpy as np
import pandas as pd

import panelbreaks as pb

KEYS = {"entity": "entity", "time": "time"}
SEEDED = {"reps": 19, "rng": 0}
STATIC, DYNAMIC = "y ~ x1 + x2", "y ~ L(y) + x1"


def panel():
    data = pb.simulate.regression_panel(10, 20, ar=0.4, breaks={0.5: 1.0}, missing=0.05, rng=7)
    return data.sample(frac=1, random_state=0)


def _model(name, formula=STATIC, **options):
    return getattr(pb, name).from_formula(formula, panel(), **KEYS, **options)


#: One result of each class, to be saved.
SAVED = {
    "PanelBreakResults": lambda: _model("PanelBreakTest").fit(**SEEDED),
    "SlopeHeterogeneityResults": lambda: _model("SlopeHeterogeneity", csa=["y"]).fit(**SEEDED),
    "MeanGroupResults": lambda: _model("SlopeHeterogeneity").fit(bootstrap=None).mean_group(),
    "HacComparison": lambda: _model("SlopeHeterogeneity").compare_hac(),
    "FixedTUnitRootResults": lambda: _model("FixedTUnitRoot", "y", csa=False).fit(0, **SEEDED),
    "SmoothChangeResults": lambda: _model("SmoothChangeTest").fit(**SEEDED),
    "MultipleBreaksResults": lambda: _model("MultipleBreaks").fit(1, **SEEDED),
    "CDResults": lambda: pb.cd_test("y", panel(), **KEYS),
    "Diagnosis": lambda: pb.diagnose(STATIC, panel(), **KEYS, **SEEDED),
}


def _regression(formula=STATIC, **options):
    return _model("PanelRegression", formula, **options)


def _by_group():
    data = panel()
    data["half"] = np.where(data["entity"].rank(method="dense") <= 5, "low", "high")
    return pb.PanelRegression.from_formula(STATIC, data, **KEYS, groups="half", fixed=["x2"]).fit()


#: What format 2 added. A key is the class, and after a hyphen what sets the case apart.
SAVED_SINCE_2 = {
    "PanelRegressionResults": lambda: _regression(effects="twoway", break_dates=[10]).fit(),
    "PanelRegressionResults-cce": lambda: _regression(csa=["y"], csa_lags=1).fit("mean-group"),
    "PanelRegressionResults-groups": _by_group,
    "LongRunResults": lambda: _regression(DYNAMIC).fit().long_run(),
    "MultipleBreaksResults-averages": lambda: _model("MultipleBreaks", csa=True).fit(1, **SEEDED),
    "CIPSResults": lambda: _model("CIPSTest", "y").fit(bootstrap="sieve", **SEEDED),
    "CointegrationResults": lambda: _model("CointegrationTest", "y ~ x1").fit(
        bootstrap="sieve", **SEEDED
    ),
}


def _study():
    """The panel with regions, weights and a law that six entities adopt at two dates."""
    data = panel()
    rank = data["entity"].rank(method="dense").astype(int)
    law = (rank <= 6) & (data["time"] > 8 + 4 * (rank % 2))
    return data.assign(region=rank % 2, pair=(rank - 1) // 2, w=1.0 + rank % 3, law=1.0 * law)


def _on_study(name, formula, **options):
    return getattr(pb, name).from_formula(formula, _study(), **KEYS, **options)


CROSSED = "y ~ x1 + x2 | entity + region^time"
WEIGHTED = {"weights": "w", "cluster": "pair"}

#: What format 3 added.
SAVED_SINCE_3 = {
    "PanelRegressionResults-weighted": lambda: _on_study(
        "PanelRegression", CROSSED, entity_trends=1, **WEIGHTED
    ).fit(),
    "PanelRegressionResults-corrected": lambda: _regression(DYNAMIC).fit("bias-corrected"),
    "PanelRegressionResults-imputed": lambda: _on_study(
        "PanelRegression", "y ~ law + x1 | entity + time"
    ).fit("imputation", treatment="law"),
    "PanelBreakResults-weighted": lambda: _on_study("PanelBreakTest", CROSSED, **WEIGHTED).fit(
        **SEEDED
    ),
    "PanelBreakResults-dynamic": lambda: _model("PanelBreakTest", DYNAMIC).fit(reps=299, rng=0),
    "CIPSResults-cycle": lambda: _model("CIPSTest", "y").fit(bootstrap="cycle", **SEEDED),
    "EntityBreaksResults": lambda: _model("EntityBreaks", "y ~ x1").fit(**SEEDED),
    "SlopeGroupsResults": lambda: _model("SlopeGroups").fit(2, **SEEDED),
    "GrangerResults": lambda: _model("GrangerTest", "y ~ x1").fit(**SEEDED),
    "PooledGrangerResults": lambda: _model("GrangerTest", "y ~ x1").fit("jks", **SEEDED),
    "PanelARDLResults": lambda: _model("PanelARDL", "y ~ x1").fit(),
    "HausmanResults": lambda: _model("PanelARDL", "y ~ x1").fit().hausman(),
    "Diagnosis-policy": lambda: pb.diagnose(
        "y ~ law + x1 | entity + time", _study(), focus="law", weights="w", **KEYS, **SEEDED
    ),
}


def _instrumented():
    data = panel().assign(z=lambda data: data["x1"] + np.sin(np.arange(len(data))))
    return pb.PanelRegression.from_formula("y ~ x2 | entity | x1 ~ z", data, **KEYS).fit()


#: What format 4 added.
SAVED_SINCE_4 = {
    "InstrumentedResults": _instrumented,
    "EventStudyResults": lambda: SAVED_SINCE_3["PanelRegressionResults-imputed"]().event_study(
        leads=2, horizons=2
    ),
    "WildTestResults": lambda: _regression(STATIC).fit().wild_test("x1 = 0", **SEEDED),
    "PanelRegressionResults-random": lambda: _regression(STATIC).fit("random-effects"),
    "PanelRegressionResults-fmols": lambda: _regression(STATIC).fit("fmols"),
    "PanelRegressionResults-amg": lambda: _regression(STATIC).fit("amg"),
    "TextbookResults-hausman": lambda: pb.hausman_test(STATIC, panel(), **KEYS, **SEEDED),
    "TextbookResults-effects": lambda: pb.effects_test(STATIC, panel(), **KEYS, **SEEDED),
    "TextbookResults-serial": lambda: pb.serial_test(STATIC, panel(), **KEYS, **SEEDED),
    "TextbookResults-variances": lambda: pb.heteroskedasticity_test(
        STATIC, panel(), **KEYS, **SEEDED
    ),
    "UnitRootResults": lambda: _model("UnitRootTest", "y").fit("fisher", lags=1, **SEEDED),
    "ResidualCointegrationResults": lambda: _model("CointegrationTest", "y ~ x1").fit(
        method="pedroni", **SEEDED
    ),
    "ThresholdResults": lambda: _model("ThresholdRegression", threshold="x2").fit(1, **SEEDED),
    "PanelQuantilesResults": lambda: _model("PanelQuantiles").fit(**SEEDED),
}

#: Results that are saved without their observations.
LIGHT_SINCE_2 = ["PanelRegressionResults", "PanelRegressionResults-cce", "PanelBreakResults"]

#: Tables and summaries, to be pickled.
REPORTS = {
    "summary": lambda: SAVED["MultipleBreaksResults"]().summary(),
    "diagnosis-summary": lambda: SAVED["Diagnosis"]().summary(),
    "summary_table": lambda: pb.summary_table([SAVED["PanelBreakResults"]()]),
}
REPORTS_SINCE_2 = {"regression_table": lambda: pb.regression_table([_regression().fit()])}
REPORTS_SINCE_3 = {"describe": lambda: pb.describe(["y", "x1"], panel(), **KEYS, tests=False)}

#: A model, its formula, its options, and the named bootstraps whose seeded draws must not move.
SCHEMES = [
    ("PanelBreakTest", STATIC, {}, ["efron", "wild", "sieve"]),
    ("PanelBreakTest", DYNAMIC, {"effects": "entity"}, ["wild", "sieve"]),
    ("SlopeHeterogeneity", STATIC, {}, ["sieve", "block"]),
    ("SlopeHeterogeneity", DYNAMIC, {}, ["sieve"]),
    ("FixedTUnitRoot", "y", {"trend": "ct"}, ["entity", "block"]),
    ("SmoothChangeTest", STATIC, {}, ["iid", "period", "wild", "sieve"]),
    ("SmoothChangeTest", DYNAMIC, {}, ["wild"]),
    ("MultipleBreaks", STATIC, {}, ["wild", "sieve"]),
    ("MultipleBreaks", STATIC, {"effects": "twoway"}, ["sieve"]),
    ("MultipleBreaks", STATIC, {"effects": "regime"}, ["wild", "sieve"]),
]
MODELLED = ["panel-sieve", "entity"]
SCHEMES_SINCE_2 = [
    ("PanelBreakTest", STATIC, {}, MODELLED),
    ("PanelBreakTest", DYNAMIC, {"effects": "entity"}, MODELLED),
    ("SlopeHeterogeneity", STATIC, {}, ["panel-sieve"]),
    ("SlopeHeterogeneity", STATIC, {"effects": "twoway", "csa": ["y"]}, ["panel-sieve"]),
    ("SlopeHeterogeneity", DYNAMIC, {}, ["panel-sieve"]),
    ("SmoothChangeTest", STATIC, {}, MODELLED),
    ("SmoothChangeTest", DYNAMIC, {}, MODELLED),
    ("MultipleBreaks", STATIC, {}, MODELLED),
    ("MultipleBreaks", STATIC, {"effects": "twoway", "csa": True, "fixed": ["x2"]}, MODELLED),
    ("MultipleBreaks", STATIC, {"effects": "regime"}, MODELLED),
    ("MultipleBreaks", DYNAMIC, {}, MODELLED),
    ("CIPSTest", "y", {}, ["sieve"]),
    ("CointegrationTest", "y ~ x1", {}, ["sieve"]),
]
SCHEMES_SINCE_3 = [
    ("CIPSTest", "y", {}, ["cycle"]),
    ("CointegrationTest", "y ~ x1", {}, ["cycle"]),
    ("EntityBreaks", "y ~ x1", {}, ["panel-sieve"]),
    ("SlopeGroups", STATIC, {}, ["panel-sieve"]),
    ("GrangerTest", "y ~ x1", {}, ["sieve", "permutation"]),
    ("PanelBreakTest", STATIC, {"entity_trends": 1, "fixed": ["x2"]}, MODELLED),
    ("SmoothChangeTest", STATIC, {"effects": "twoway"}, MODELLED),
]


def named(schemes):
    return {
        f"{name}, {formula}, {options}, {scheme}": (name, formula, options, scheme)
        for name, formula, options, names in schemes
        for scheme in names
    }


def seeded_draws(name, formula, options, scheme):
    if name == "FixedTUnitRoot":  # its defaults were corrected; these options give the old ones
        res = _model(name, formula, **options, csa=False).fit(0, bootstrap=scheme, **SEEDED)
        return [res.statistic, *res.bootstrap_distribution]
    res = _model(name, formula, **options).fit(bootstrap=scheme, **SEEDED)
    return [res.statistic, *res.bootstrap_distribution]


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def numbers(result, names=None):
    """Every public number of a result, by attribute, as flat lists."""
    found = {}
    for name in public(result) if names is None else names:
        try:
            value = getattr(result, name)
        except ValueError:  # in 0.3.0, the estimated_effects of a long run
            if names is not None:
                raise
            continue
        if isinstance(value, dict):
            value = list(value.values())
        if isinstance(value, pd.DataFrame):
            value = value.select_dtypes("number")
        if isinstance(value, int | float | list | tuple | np.ndarray | pd.Series | pd.DataFrame):
            if isinstance(value, list) and not all(isinstance(v, int | float) for v in value):
                continue
            if (values := np.asarray(value)).dtype.kind in "iufb" and values.size:
                found[name] = values.astype(float).ravel().tolist()
    return found


def signature(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """The signature of every public function, and of every method that the package defines."""
    found = {}
    for prefix, module in (("", pb), ("simulate.", pb.simulate), ("datasets.", pb.datasets)):
        for name in module.__all__:
            thing = getattr(module, name)
            built = inspect.isfunction(thing) or hasattr(thing, "from_formula")
            found[prefix + name] = signature(thing) if built else []
            if hasattr(thing, "from_formula"):
                found[f"{prefix}{name}.__init__"] = signature(thing.__init__)
            for member in public(thing) if inspect.isclass(thing) else []:
                method = getattr(thing, member)
                if inspect.isroutine(method) and callable(method) and _is_ours(method):
                    found[f"{prefix}{name}.{member}"] = signature(method)
    return found


def flags():
    """Each option of the command, with how many values it takes and its choices."""
    from panelbreaks.command.arguments import _parser

    return {
        flag: [type(action).__name__, action.nargs, action.choices, action.required]
        for action in _parser()._actions
        for flag in action.option_strings or [action.dest]
    }


def _is_ours(method):
    return str(getattr(method, "__module__", "")).startswith("panelbreaks")


def cells(report):
    """A summary's title, the text of its tables and its paragraphs."""
    tables = [[[str(cell) for cell in row] for row in table] for table in report.tables]
    return {"title": report.title, "tables": tables, "text": report.extra_txt}

"""Every default fit against statsmodels' OLS, from thousands of rows to a million."""

from functools import cache, lru_cache

import numpy as np

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.timings.clock import (
    FORMULA,
    first_call,
    fitter,
    ols_seconds,
    peak_bytes,
    ratio,
    seconds,
)
from panelbreaks.simulate import regression_panel

REGRESSIONS = [pb.PanelBreakTest, pb.SlopeHeterogeneity, pb.SmoothChangeTest, pb.MultipleBreaks]
#: The target of each model at 100 x 50, and at 10,000 x 100.
TARGETS = {
    **dict.fromkeys(REGRESSIONS, (50, 50)),
    **dict.fromkeys([pb.FixedTUnitRoot, pb.CIPSTest, pb.CointegrationTest, pb.cd_test], (100, 25)),
    **dict.fromkeys([pb.EntityBreaks, pb.SlopeGroups], (150, 100)),
    **dict.fromkeys([pb.GrangerTest, pb.PanelARDL], (100, None)),
    pb.diagnose: (120, 120),
}
SHAPES = [(100, 50), (50, 1000), (20_000, 10), (10_000, 100)]
ON_EVERY_SHAPE = [*REGRESSIONS, pb.FixedTUnitRoot, pb.CIPSTest, pb.CointegrationTest, pb.cd_test]
LAGGED = "y ~ L(y) + x1 + x2 + x3"
WEIGHTED = {"weights": "w", "cluster": "state", "absorb": "region^time"}
ESTIMATORS = {
    "fixed effects": ({}, {}),
    "two-way": ({"effects": "twoway"}, {}),
    "mean group": ({}, {"method": "mean-group"}),
    "pooled CCE": ({"csa": True}, {}),
    "CCE-MG": ({"csa": True}, {"method": "mean-group"}),
    "weighted": (WEIGHTED, {}),
}
#: A model, its options, and those of fit.
OPTIONS = [
    (pb.PanelBreakTest, {}, {"method": "hausman", "trim": 0.1}),
    (pb.SlopeHeterogeneity, {"csa": True, "csa_lags": "auto"}, {}),
    (pb.SlopeHeterogeneity, {"effects": "twoway"}, {"whiten": True}),
    (pb.SlopeHeterogeneity, {}, {"cov_type": "HAC"}),
    (pb.SmoothChangeTest, {}, {"bandwidth": "cv"}),
    (pb.MultipleBreaks, {"effects": "twoway"}, {}),
    (pb.MultipleBreaks, {"effects": "regime"}, {}),
    (pb.MultipleBreaks, {"effects": "regime", "fixed": "x4"}, {}),
    (pb.MultipleBreaks, {"effects": "regime", "csa": True}, {}),
    *(
        (pb.MultipleBreaks, options, {"cov_type": kind})
        for options in ({}, {"effects": "regime"})
        for kind in ("HC", "HAC", "cluster", "driscoll-kraay")
    ),
]


def panel(n, periods):
    return regression_panel(n, periods, k=4, ar=0.5, rng=0)


def dynamic_panel(n, periods):
    """The lagged outcome is the fourth regressor; x4 gives OLS as many."""
    data = regression_panel(n, periods, k=3, lag=0.5, rng=0)
    return data.assign(x4=data["x1"] ** 2)


def weighted_panel(n, periods):
    """With lognormal weights, 40 states in 8 regions, and 20 industries across them."""
    data, rng = panel(n, periods), np.random.default_rng(0)
    entity = data["entity"].to_numpy() - 1
    return data.assign(
        w=rng.lognormal(size=n)[entity],
        state=40 * entity // n,
        region=8 * entity // n,
        industry=rng.integers(20, size=n)[entity],
    )


KINDS = {
    "plain": (panel, FORMULA, {}),
    "lagged": (dynamic_panel, LAGGED, {}),
    "weighted": (weighted_panel, FORMULA, WEIGHTED),
}


@lru_cache(maxsize=3)
def sample(kind, n, periods):
    """A panel, and the seconds of an OLS fit on it."""
    data = KINDS[kind][0](n, periods)
    return data, ols_seconds(data)


def work(model, kind, n, periods):
    _, formula, options = KINDS[kind]
    return fitter(model, sample(kind, n, periods)[0], options, formula)


@cache
def timed(model, kind, n, periods):
    """The seconds of a default fit and of OLS. A small panel is fitted once beforehand."""
    fit = work(model, kind, n, periods)
    if n * periods < 10_000:
        fit()
    return seconds(fit), sample(kind, n, periods)[1]


def cell(model, kind, shape, limit=None):
    try:
        fit, ols = timed(model, kind, *shape)
    except pb.PanelError:  # too few periods for this model, or too large a job
        return ""
    return ratio(f"{model.__name__}, {kind}, {shape}", fit / ols, limit)


def head(shape):
    return "{:,} x {:,}".format(*shape)


def defaults():
    columns = []
    for shape in SHAPES:
        columns.append([f"{1000 * sample('plain', *shape)[1]:.0f} ms"])
        for model, (small, large) in TARGETS.items():
            limit = {SHAPES[0]: small, SHAPES[-1]: large}.get(shape)
            judged = shape == SHAPES[0] or limit is not None
            timed_here = judged or (shape != SHAPES[-1] and model in ON_EVERY_SHAPE)
            columns[-1].append(cell(model, "plain", shape, limit) if timed_here else "")
    yield "### The default fit"
    yield prose("""N x T panels with four regressors and AR(0.5) errors, and 999 replications. A
        blank was not timed, or needs more periods.""")
    names = ["OLS itself", *(f"`{model.__name__}`" for model in TARGETS)]
    yield table(["", *map(head, SHAPES)], zip(names, *columns, strict=True))


def specifications():
    models, shapes = [*REGRESSIONS, pb.diagnose], [SHAPES[0], SHAPES[-1]]
    names = [f"`{model.__name__}`" for model in models]
    cases = [(kind, shape) for kind in ("lagged", "weighted") for shape in shapes]
    columns = [[cell(m, *case, 200 if m is pb.diagnose else 50) for m in models] for case in cases]
    first = [ratio(f"{m.__name__}, first call", max(first_call(m.__name__), 0), 30) for m in models]
    yield "### Lagged outcomes, weights, and the first call"
    yield prose("""In the lagged panel one regressor is the lagged outcome. The weighted one has
        weights, 40 clusters and region-by-period effects. The last column is what the first call in
        a process adds, at 100 x 50.""")
    header = ["", *(f"{kind}, {head(shape)}" for kind, shape in cases), "first call"]
    yield table(header, zip(names, *columns, first, strict=True))

    columns = [[], []]
    for kind in KINDS:
        for model in REGRESSIONS:
            name, large = f"{model.__name__}, {kind}", timed(model, kind, *SHAPES[-1])[0]
            growth = large / timed(model, kind, 1000, 100)[0]
            columns[0].append(ratio(f"{name}, ten times the rows", growth, 13))
        for model in REGRESSIONS:
            size = sample(kind, *SHAPES[-1])[0].memory_usage().sum()
            memory = peak_bytes(work(model, kind, *SHAPES[-1])) / size
            columns[1].append(ratio(f"{model.__name__}, {kind}, memory", memory, 8))
    yield "### Growth and memory"
    yield prose("""The default fit at 10,000 x 100. Time is a multiple of that at 1,000 x 100.
        Memory is the peak that the fit allocates, as a multiple of the frame's size.""")
    rows = [
        [name, *(value for column in columns for value in column[j :: len(REGRESSIONS)])]
        for j, name in enumerate(names[:-1])
    ]
    yield table(["", *(f"{what}, {kind}" for what in ("time", "memory") for kind in KINDS)], rows)


def regressions():
    data, ols = sample("weighted", *SHAPES[-1])
    times = [seconds(fitter(pb.PanelRegression, data, a, **b)) for a, b in ESTIMATORS.values()]
    yield "### Regressions"
    yield "`PanelRegression` has no bootstrap. From formula to standard errors, at 10,000 x 100:"
    yield table(list(ESTIMATORS), [[ratio("", each / ols) for each in times]])


def variants():
    jobs, rows = [(*each, "plain") for each in OPTIONS], []
    for model, options, settings, kind in [
        *jobs,
        (pb.SmoothChangeTest, {}, {"bandwidth": "cv"}, "lagged"),
    ]:
        (data, ols), name = sample(kind, *SHAPES[0]), f"`{model.__name__}`"
        given = ", ".join(f"{key}={value!r}" for key, value in (options | settings).items())
        given = f"`{given}`, with a lagged outcome" if kind == "lagged" else f"`{given}`"
        fit = fitter(model, data, options, KINDS[kind][1], **settings)
        fit()
        rows.append([name, given, ratio(f"{name} {given}", seconds(fit) / ols, 200)])
    yield "### The costlier options"
    yield "At 100 x 50:"
    yield table(["", "options", "time"], rows)

"""The size of the default tests, one fault at a time, and outside their assumptions."""

import numpy as np

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.studies.lab import design, mark, percent
from benchmarks.studies.slopes import formula_and_design
from panelbreaks.simulate import chen_huang, hidalgo_schafgans, regression_panel

FORMULA = "y ~ x1 + x2"
BREAK_ERRORS = {
    "iid": {},
    "AR(0.5)": {"ar": 0.5},
    "AR(0.8)": {"ar": 0.8},
    "MA(0.5)": {"ma": 0.5},
    "s.d. three times higher in the first 15 periods": {"early_sd": 3.0},
    "AR(0.5) with that change": {"ar": 0.5, "early_sd": 3.0},
    "10% of the cells missing": {"missing": 0.1},
}
DATING_ERRORS = {
    "iid": {},
    "AR(0.5)": {"ar": 0.5},
    "neighbours correlated at 0.8": {"dependence": 0.8},
    "a common factor": {"factor": 1.0},
}
SMOOTH_ERRORS = {
    "independent": {},
    "cross-sectionally dependent": {"dependent": True},
    "AR(0.5)": {"ar": 0.5},
    "s.d. three times higher in the first 9 periods": {"early_sd": 3.0},
    "independent, lagged outcome at 0.5": {"lag": 0.5},
}
AVERAGES = {"csa": True, "csa_lags": "auto"}
FACTOR = {"max_rho": 0.7, "factor": True}
#: Errors, N, T, design, options, and the lowest and highest size allowed.
DELTA_ERRORS = [
    ("independent", 100, 50, {}, {}, 2, 8),
    ("AR, coefficients U(0, 0.7)", 100, 50, {"max_rho": 0.7}, {}, 2, 8),
    ("MA(0.5)", 100, 50, {"ma": 0.5}, {}, 2, 8),
    ("AR(2), 0.5 and 0.3", 100, 50, {"ar": (0.5, 0.3)}, {}, 2, 8),
    ("independent, lagged outcome at 0.5", 100, 50, {"lag": 0.5}, {}, 2, 8),
    ("AR, coefficients U(0, 0.7)", 200, 20, {"max_rho": 0.7}, {}, 0, 9),
    (
        'those and a persistent factor; `csa=True, csa_lags="auto"`',
        100,
        50,
        FACTOR,
        AVERAGES,
        0,
        10,
    ),
]


def both_pvalues(res):
    return res.pvalue <= 0.05, res.pvalue_asymptotic <= 0.05


def sizes(lab, model, formula, data, low=2.5, high=8, **settings):
    """The default's size and, in brackets, that of the asymptotic p-value."""
    default, asymptotic = lab.means(both_pvalues, model, formula, data, reps=99, **settings)
    mark(f"{model.__name__} {data.keywords} {settings}", low, high, default)
    return f"{default:.1f} ({asymptotic:.0f})"


def breaks(lab):
    cells = [(n, FORMULA, design(regression_panel, 50, 50, **o)) for n, o in BREAK_ERRORS.items()]
    strong = design(hidalgo_schafgans, 50, 50, dependence="strong")
    cells.append(("the paper's dynamic model, strong spatial dependence", "y ~ L(y) + x1", strong))
    yield "## PanelBreakTest"
    yield "N=T=50, with two AR(0.7) regressors."
    rows = [[name, sizes(lab, pb.PanelBreakTest, formula, data)] for name, formula, data in cells]
    yield table(["errors", "size"], rows)


def counted_two(res):
    return res.n_breaks == 2, res.n_breaks_bic == 2


def dating(lab):
    yield "## MultipleBreaks"
    yield "N=T=50, with two AR(0.7) regressors."
    rows = [
        [name, sizes(lab, pb.MultipleBreaks, FORMULA, design(regression_panel, 50, 50, **options))]
        for name, options in DATING_ERRORS.items()
    ]
    yield table(["errors", "size"], rows)
    data = design(regression_panel, 50, 50, breaks={0.3: 0.3, 0.7: -0.3}, ar=0.5)
    two, bic = lab.means(counted_two, pb.MultipleBreaks, FORMULA, data, reps=99)
    mark("MultipleBreaks counts two", 90, 100, two)
    yield prose(f"""When both slopes rise by 0.3 after period 15 and fall back after 35, with
        AR(0.5) errors, the sequential tests count two breaks {two:.1f}% of the time, and BIC
        {bic:.1f}%.""")


def smooth(lab):
    def size(test, options):
        lag = "lag" in options
        data = design(chen_huang, 30, 30 + lag, trend=test == "slopes", **options)
        return sizes(lab, pb.SmoothChangeTest, "y ~ x1" + " + L(y)" * lag, data, test=test)

    yield "## SmoothChangeTest"
    yield "Chen and Huang's design at N=T=30."
    rows = [[name, size("all", o), size("slopes", o)] for name, o in SMOOTH_ERRORS.items()]
    yield table(["errors", "H", "H1"], rows)


def slopes(lab):
    yield "## SlopeHeterogeneity"
    yield "The design of the `xthst` article, with k regressors."
    rows = []
    for name, n, t, options, settings, *limits in DELTA_ERRORS:
        cells = [formula_and_design(n, t, options | {"k": k}) for k in (1, 4)]
        found = [sizes(lab, pb.SlopeHeterogeneity, *cell, *limits, **settings) for cell in cells]
        rows.append([name, n, t, *found])
    yield table(["errors", "N", "T", "k=1", "k=4"], rows)


def failures(lab):
    delta = pb.SlopeHeterogeneity
    cells = [
        (
            delta,
            "a persistent factor in the errors and in four regressors, no averages, N=100, T=50",
            *formula_and_design(100, 50, FACTOR | {"k": 4}),
            'pass `csa=True, csa_lags="auto"`; the summary says so',
        ),
        (
            delta,
            "a lagged outcome with AR(0.5) errors, N=50, T=30",
            *formula_and_design(50, 30, {"lag": 0.5, "ar": 0.5}),
            "add lags; the fit warns",
        ),
    ]
    yield "## Where a test still fails"
    yield "The size of the default outside its assumptions."
    rows = [
        [f"`{model.__name__}`", fault, *percent(lab.rate(model, formula, data, reps=99)), remedy]
        for model, fault, formula, data, remedy in cells
    ]
    yield table(["test", "design", "size", "what to do"], rows)


def introduction(draws):
    yield "# One violation at a time"
    yield prose(f"""How often each default test rejects a true null at the 5% level, in percent of
        {draws:,} simulated panels with 99 bootstrap replications each. A size near 5% has a Monte
        Carlo error of {100 * np.sqrt(0.05 * 0.95 / draws):.1f} points. In brackets is the size of
        the asymptotic p-value on the same panels: it shows where turning the bootstrap off goes
        wrong.""")


SECTIONS = {part.__name__: part for part in (breaks, dating, smooth, slopes, failures)}

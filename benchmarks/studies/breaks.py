"""Size and power of PanelBreakTest."""

from functools import partial

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.studies.lab import beside, design, percent, within
from panelbreaks.simulate import hidalgo_schafgans, regression_panel

STATIC, DYNAMIC = "y ~ x1 + x2", "y ~ L(y) + x1"
NULLS = {
    "iid": {},
    "AR(0.5)": {"ar": 0.5},
    "AR(0.8)": {"ar": 0.8},
    "MA(0.5)": {"ma": 0.5},
    "s.d. three times higher in the first 15 periods": {"early_sd": 3.0},
    "AR(0.5) with that change": {"ar": 0.5, "early_sd": 3.0},
    "10% of the cells missing": {"missing": 0.1},
}
#: Table, N = T, design, trim, bootstrap, and the paper's CUSUM and Hausman rates.
PAPER = [
    (1, 25, {}, 0.0, "wild", 5.5, 3.4),
    (1, 25, {}, 0.0, "efron", 4.7, 4.4),
    (1, 25, {}, 0.1, None, 0.8, 3.6),
    (1, 25, {}, 0.1, "wild", 5.0, 2.5),
    (1, 25, {}, 0.1, "efron", 5.8, 4.4),
    (1, 100, {}, 0.1, None, 2.9, 3.2),
    (1, 25, {"dependence": "strong"}, 0.0, "wild", 5.6, 1.6),
    (2, 25, {"slope_break": 0.5}, 0.0, "wild", 99.6, 94.2),
    (2, 25, {"slope_break": 0.5}, 0.1, None, 86.2, 83.7),
    (2, 25, {"slope_break": 0.5}, 0.1, "efron", 98.4, 85.4),
    (2, 25, {"slope_break": 0.5, "break_fraction": 0.8}, 0.1, None, 59.3, 60.0),
    (3, 25, {"lag_break": 0.1}, 0.0, "efron", 9.5, 10.3),
    (3, 25, {"lag_break": 0.1}, 0.1, None, 2.1, 5.7),
    (3, 100, {"lag_break": 0.1}, 0.1, None, 99.4, 99.6),
]


def sections(lab):
    rate = partial(lab.rate, pb.PanelBreakTest)
    yield "## PanelBreakTest"
    yield "Size at N=T=50, with two AR(0.7) regressors. The target for the default is 2.5-8%."
    cells = [(name, STATIC, design(regression_panel, 50, 50, **o)) for name, o in NULLS.items()]
    strong = design(hidalgo_schafgans, 50, 50, dependence="strong")
    cells.append(("the paper's dynamic model, strong spatial dependence", DYNAMIC, strong))
    rows = []
    for name, formula, data in cells:
        default = rate(formula, data)
        others = [rate(formula, data, bootstrap=scheme) for scheme in ("wild", "efron")]
        rows.append([name, *percent(default), within(2.5, 8, default), *percent(*others)])
    yield table(["errors", "default", "met", "wild", "Efron"], rows)

    yield prose("""Power with iid errors, when both slopes rise at mid-sample. The target is within
        5 points of the wild bootstrap.""")
    rows = []
    for change in (0.05, 0.08, 0.12):
        data = design(regression_panel, 50, 50, breaks={0.5: change})
        default, wild = rate(STATIC, data), rate(STATIC, data, bootstrap="wild")
        rows.append([change, *percent(default, wild), within(-5, 5, default - wild)])
    yield table(["rise", "default", "wild", "met"], rows)

    yield "Hidalgo and Schafgans' Tables 1 (size), 2 and 3 (power), with their rates in brackets."
    rows = []
    for number, size, options, trim, scheme, *published in PAPER:
        data = design(hidalgo_schafgans, size, size, **options)
        ours = [
            rate(DYNAMIC, data, method=m, trim=trim, bootstrap=scheme) for m in ("cusum", "hausman")
        ]
        described = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        rows.append(
            [number, size, described, trim, scheme or "none", *map(beside, ours, published)]
        )
    yield table(["table", "N=T", "design", "trim", "bootstrap", "CUSUM", "Hausman"], rows)

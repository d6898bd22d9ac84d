"""Size and power of FixedTUnitRoot."""

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.studies.lab import beside, design, mark, percent
from panelbreaks.simulate import karavias_tzavalis

SIZES = [(50, 8), (100, 10), (200, 15)]
ANALYTIC = {"bootstrap": None}
BLOCKS = {"bootstrap": "block", "block_length": 5, "reps": 199}
TWO = {"break_fractions": (0.25, 0.5)}
#: Table, trend, design, options, and the paper's size and power at phi = 0.9 for each of SIZES.
PAPER = [
    (1, "c", {}, ANALYTIC, [(5.75, 33.7), (5.5, 52.35), (5.4, 57.0)]),
    (1, "c", {"ma": 0.5}, ANALYTIC | {"ma_order": 1}, [(3.15, 41.1), (3.85, 67.0), (4.65, 72.85)]),
    (2, "ct", {}, ANALYTIC, [(4.8, 8.6), (6.45, 12.15), (7.4, 32.25)]),
    (2, "ct", {"ma": 0.5}, ANALYTIC | {"ma_order": 1}, [(4.85, 5.0), (4.8, 9.15), (5.3, 30.75)]),
    (3, "c", {"sma": 0.4}, BLOCKS, [(7.5, 22.9), (4.8, 31.1), (5.3, 34.9)]),
    (
        4,
        "c",
        {"sar": 0.4, "break_fractions": (0.25,)},
        BLOCKS,
        [(8.2, 22.1), (7.2, 31.4), (7.2, 36.1)],
    ),
    (5, "ct", {"sma": 0.4}, BLOCKS, [(7.0, 8.8), (7.4, 11.1), (6.5, 23.3)]),
    (6, "ct", {"sar": 0.4}, BLOCKS, [(5.3, 9.3), (7.4, 12.1), (6.1, 29.3)]),
    (7, "c", TWO, ANALYTIC | {"breaks": 2}, [(6.5, 39.9), (6.5, 59.6), (5.4, 79.45)]),
]
NULLS = {
    "unequal variances": (10, {"unequal_variances": True}, {}),
    "t(5) errors": (10, {"t_df": 5}, {}),
    "10% of the cells missing": (10, {"missing": 0.1}, {}),
    "correlated linear and quadratic trends": (16, {"trend": "ctt"}, {"trend": "ctt"}),
    "level jumps near 2, `null_break=True`": (16, {"jump": 2.0}, {"null_break": True}),
    "the same, with linear trends": (
        16,
        {"jump": 2.0, "trend": "ct"},
        {"null_break": True, "trend": "ct"},
    ),
}
SAR = {"c": [12.0, 14.0, 14.6], "ct": [13.2, 14.4, 16.2]}


def sections(lab):
    def rate(n, t, options, settings):
        settings = {"csa": False, "ma_order": 0} | settings
        return lab.rate(
            pb.FixedTUnitRoot, "y", design(karavias_tzavalis, n, t, **options), **settings
        )

    yield "## FixedTUnitRoot"
    yield "Size of the paper's statistic at N=200, in variants of the paper's design."
    rows = []
    for name, (t, options, settings) in NULLS.items():
        size = rate(200, t, options, settings)
        mark(name, 2.5, 8, size)
        rows.append([name, t, *percent(size)])
    yield table(["design", "T", "size"], rows)

    yield prose("""Karavias and Tzavalis' Tables 1-7; power is at phi=0.9. As in the paper, Tables
        3-6 use 199 draws of blocks of 5, and the others the analytic distribution.""")
    rows = []
    for number, trend, options, settings, published in PAPER:
        described = ", ".join(f"`{key}={value!r}`" for key, value in options.items())
        options, settings = options | {"trend": trend}, settings | {"trend": trend}
        for (n, t), (size, power) in zip(SIZES, published, strict=True):
            ours = [rate(n, t, options | {"phi": phi}, settings) for phi in (1.0, 0.9)]
            name, slack = f"Table {number}, {described}, N={n}", abs(size - 5) + 2
            mark(f"{name}, size", 5 - slack, 5 + slack, ours[0])
            mark(f"{name}, power", power - 6, 100, ours[1])
            rows.append([number, trend, described, n, t, *map(beside, ours, (size, power))])
    yield table(["table", "trend", "design", "N", "T", "size", "power"], rows)

    yield "Size of the block bootstrap under SAR 0.8."
    rows = []
    for trend, published in SAR.items():
        options = {"trend": trend, "sar": 0.8}
        for (n, t), size in zip(SIZES, published, strict=True):
            five = rate(n, t, options, BLOCKS | {"trend": trend})
            default = rate(n, t, options, {"bootstrap": "block", "trend": trend})
            mark(f"SAR 0.8, {trend}, N={n}", 0, 10, default)
            rows.append([trend, n, t, beside(five, size), *percent(default)])
    yield table(["trend", "N", "T", "blocks of 5", "default length"], rows)

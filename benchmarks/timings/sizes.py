"""Every test against statsmodels' OLS, from thousands of rows to ten million."""

from collections import defaultdict

import pandas as pd

import panelbreaks as pb
from benchmarks.report import prose, table, verdict
from benchmarks.timings import clock
from benchmarks.timings.clock import at_most, fitter, ols_seconds, peak_bytes, seconds
from panelbreaks.simulate import regression_panel

NONE = {"bootstrap": None}
#: The name, the model, the options of fit, and the target at a million rows.
LARGE = [
    ("`PanelBreakTest`, 999 Efron", pb.PanelBreakTest, {"bootstrap": "efron"}, 3),
    ("`PanelBreakTest`, 999 wild", pb.PanelBreakTest, {"bootstrap": "wild"}, 3),
    ("`SlopeHeterogeneity`", pb.SlopeHeterogeneity, NONE, 2),
    ("`SlopeHeterogeneity`, HAC", pb.SlopeHeterogeneity, NONE | {"cov_type": "HAC"}, 6),
    ("`FixedTUnitRoot`, one unknown break", pb.FixedTUnitRoot, NONE, 6),
    ("`SmoothChangeTest`", pb.SmoothChangeTest, NONE, 6),
    ("`MultipleBreaks`, three breaks", pb.MultipleBreaks, NONE | {"breaks": 3}, 8),
]
MODELS = list(dict.fromkeys(model for _, model, _, _ in LARGE))


def panel(n, missing):
    """Made in parts, which keeps the generator's own memory small."""
    parts = [regression_panel(10_000, 100, k=4, missing=missing, rng=j) for j in range(n // 10_000)]
    parts = [part.assign(entity=part["entity"] + 10_000 * j) for j, part in enumerate(parts)]
    return pd.concat(parts, ignore_index=True)


def first_and_later(work):
    clock.forget_limit_laws()
    return seconds(work, 1), seconds(work)


def small():
    plain, serial = (regression_panel(100, 50, k=4, ar=ar, rng=0) for ar in (0.0, 0.5))
    ols, rows = ols_seconds(plain, 20), []
    for model in MODELS:
        first, later = first_and_later(fitter(model, plain))
        ratios = [later / ols, seconds(fitter(model, serial)) / ols, first / ols]
        share = clock.seconds_in_products(fitter(model, plain)) / later
        rows.append(
            [
                f"`{model.__name__}`",
                *(f"{r:.0f}" for r in ratios),
                *at_most(200, *ratios),
                f"{share:.0%}",
            ]
        )
    yield "### A typical panel"
    yield prose(f"""Default `fit()`, with 999 replications, at N=100, T=50, k=4, as a multiple of
        OLS ({1000 * ols:.0f} ms). The first call in a process also computes the limit laws. The
        last column is the share of time in matrix products.""")
    yield table(
        ["", "iid errors", "AR(0.5) errors", "first call", "target", "met", "products"], rows
    )


def large():
    million = [panel(10_000, missing) for missing in (0.0, 0.1)]
    ols, rows = [ols_seconds(data) for data in million], []
    for name, model, settings, target in LARGE:
        first, later = first_and_later(fitter(model, million[0], **settings))
        gapped = seconds(fitter(model, million[1], **settings))
        ratios = later / ols[0], first / ols[0], gapped / ols[1]
        met = verdict(max(ratios[:2]) <= target and ratios[2] <= 2 * target)
        rows.append([name, *(f"{r:.1f}" for r in ratios), f"{target}, {2 * target}", met])
    yield "### A million rows"
    yield prose(f"""N=10,000, T=100, k=4, as a multiple of OLS ({ols[0]:.2f} s). Only
        `PanelBreakTest` runs a bootstrap here. The second target is for the missing cells.""")
    yield table(["", "balanced", "first call", "10% missing", "targets", "met"], rows)

    growth, memory = defaultdict(list), defaultdict(list)
    for j, missing in enumerate((0.0, 0.1)):
        data = panel(100_000, missing)
        for name, model, settings, _ in LARGE:
            work = fitter(model, data, **settings)
            memory[name].append(peak_bytes(work) / data.memory_usage().sum())
            # Back to back, as a shared machine's speed drifts from minute to minute.
            base = seconds(fitter(model, million[j], **settings))
            growth[name].append(seconds(work) / base)
    rows = [
        [
            name,
            *(f"{v:.1f}" for v in growth[name]),
            at_most(13, *growth[name])[1],
            *(f"{v:.1f}" for v in memory[name]),
            at_most(6, *memory[name])[1],
        ]
        for name in growth
    ]
    yield "### Ten million rows"
    yield prose("""The same fits at N=100,000. Time is a multiple of that at a million rows (target:
        13). Memory is the peak that the fit allocates, as a multiple of the frame's size (target:
        6).""")
    yield table(["", "time", "10% missing", "met", "memory", "10% missing", "met"], rows)


def long():
    data = regression_panel(50, 2000, k=4, rng=0)
    ols, rows = ols_seconds(data), []
    for model in MODELS:
        plain, default = fitter(model, data, **NONE), fitter(model, data)
        ratios = [f"{seconds(work, 1) / ols:,.0f}" for work in (plain, default)]
        rows.append([f"`{model.__name__}`", *ratios, f"{peak_bytes(plain) / 1e6:,.0f}"])
    yield "### A long panel"
    yield f"N=50, T=2,000, k=4, as a multiple of OLS ({1000 * ols:.0f} ms). There is no target."
    yield table(["", "`bootstrap=None`", "default", "peak MB, no bootstrap"], rows)

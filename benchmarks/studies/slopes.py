"""Size and power of SlopeHeterogeneity."""

from functools import partial

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.studies.lab import beside, design, percent, within
from panelbreaks.simulate import bersvendsen_ditzen

#: Errors, N, T, design, and the lowest and highest size allowed.
NULLS = [
    ("independent", 100, 50, {}, 2, 8),
    ("AR, coefficients U(0, 0.7)", 100, 50, {"max_rho": 0.7}, 2, 8),
    ("MA(0.5)", 100, 50, {"ma": 0.5}, 2, 8),
    ("AR(2), 0.5 and 0.3", 100, 50, {"ar": (0.5, 0.3)}, 2, 8),
    ("independent, lagged outcome at 0.5", 100, 50, {"lag": 0.5}, 2, 8),
    ("AR, coefficients U(0, 0.7)", 200, 20, {"max_rho": 0.7}, 0, 9),
]
AUTO = {"csa": True, "csa_lags": "auto"}
FACTOR_METHODS = {
    "no averages, sieve": {"reps": 199},
    "averages without lags, sieve": {"csa": True, "reps": 199},
    "lagged averages, asymptotic": AUTO | {"bootstrap": None},
    "lagged averages, HAC, asymptotic": AUTO | {"cov_type": "HAC", "bootstrap": None},
    "lagged averages, block bootstrap": AUTO | {"bootstrap": "block", "reps": 199},
}
PREWHITENED = {"cov_type": "HAC", "prewhiten": True, "compat": "xthst"}
#: Table, N, T, design, variant, options, and the article's size and power.
PAPER = [
    (2, 20, 20, {}, "delta", {}, 3.2, 17.3),
    (2, 50, 50, {}, "delta", {}, 3.65, 97.1),
    (2, 100, 50, {}, "delta", {}, 4.05, 100.0),
    (2, 200, 20, {}, "delta", {}, 3.45, 99.85),
    (2, 100, 50, {}, "HAC, prewhitened", PREWHITENED, 2.8, 99.4),
    (2, 100, 50, {}, "averages", {"csa": True}, 4.1, 100.0),
    (3, 20, 20, {"max_rho": 0.7}, "delta", {}, 19.3, None),
    (3, 50, 50, {"max_rho": 0.7}, "delta", {}, 46.3, None),
    (3, 100, 50, {"max_rho": 0.7}, "delta", {}, 74.4, None),
    (3, 200, 20, {"max_rho": 0.7}, "delta", {}, 84.45, None),
    (3, 100, 50, {"max_rho": 0.7}, "HAC, prewhitened", PREWHITENED, 2.0, 95.0),
    (7, 20, 20, {"k": 4}, "delta", {}, 2.1, None),
    (7, 50, 50, {"k": 4}, "delta", {}, 3.8, None),
    (7, 100, 50, {"k": 4}, "delta", {}, 3.35, 11.15),
]


def rate_of(lab, n, t, options, **settings):
    terms = ["L(y)"] * ("lag" in options) + [f"x{j + 1}" for j in range(options.get("k", 1))]
    data = design(bersvendsen_ditzen, n, t + ("lag" in options), **options)
    return lab.rate(pb.SlopeHeterogeneity, "y ~ " + " + ".join(terms), data, **settings)


def sections(lab):
    rate = partial(rate_of, lab)
    yield "## SlopeHeterogeneity"
    yield "Size in the design of the `xthst` article, with k regressors."
    rows = []
    for name, n, t, options, low, high in NULLS:
        for k in (1, 4):
            default = rate(n, t, options | {"k": k})
            asymptotic = rate(n, t, options | {"k": k}, bootstrap=None)
            target = [f"{low}-{high}", within(low, high, default)]
            rows.append([name, n, t, k, *percent(default), *target, *percent(asymptotic)])
    yield table(["errors", "N", "T", "k", "default", "target", "met", "asymptotic"], rows)

    power = rate(100, 50, {"max_rho": 0.7, "heterogeneous": True})
    yield prose(f"""Against the article's alternative at N=100, T=50, k=1 with its AR errors, the
        default's power is {power:.1f}% (target: at least 85%; met: {within(85, 100, power)}).""")

    yield prose("""Size with a persistent common factor in the regressors and in the AR errors, at
        N=100, T=50. The aim is at most 10% with `csa=True, csa_lags="auto"`. The other bootstraps
        here use 199 replications.""")
    factor = [{"k": k, "max_rho": 0.7, "factor": True} for k in (1, 4)]
    rows = [
        [name, *percent(*(rate(100, 50, options, **settings) for options in factor)), ""]
        for name, settings in FACTOR_METHODS.items()
    ]
    best = [rate(100, 50, options, **AUTO) for options in factor]
    rows.append(["lagged averages, sieve (the default)", *percent(*best), within(0, 10, *best)])
    yield table(["method", "k=1", "k=4", "met"], rows)

    yield prose("""The article's Tables 2, 3 (AR errors) and 7 (k=4), asymptotic, with its rates in
        brackets. The sizes match; the powers do not. We draw each entity's variances and slopes
        afresh for every panel. The article seems to draw them once per cell, since its power can
        fall as T grows (Table 7, N=200: 94.6% at T=100, 53.9% at T=150). That can account for the
        gaps at k=1. We cannot account for the gap at k=4, where all four slopes vary, as the
        article's text says.""")
    rows = []
    for number, n, t, options, variant, settings, size, power in PAPER:
        cells = [beside(rate(n, t, options, bootstrap=None, **settings), size), ""]
        if power is not None:
            other = options | {"heterogeneous": True}
            cells[1] = beside(rate(n, t, other, bootstrap=None, **settings), power)
        rows.append([number, n, t, variant, *cells])
    yield table(["table", "N", "T", "test", "size", "power"], rows)

"""Size, power and coverage of SmoothChangeTest."""

import numpy as np

import panelbreaks as pb
from benchmarks.report import prose, table, verdict
from benchmarks.studies.lab import beside, design, percent, within
from panelbreaks.simulate import chen_huang

SIZES = (15, 20, 30)
#: The test, the design, and the paper's rates at each of SIZES.
PAPER = [
    ("all", "S.1", {}, (5.0, 4.4, 5.8)),
    ("all", "S.1, dependent", {"dependent": True}, (5.2, 5.4, 3.8)),
    ("all", "P.1", {"change": "single"}, (70.8, 96.8, 100)),
    ("all", "P.2", {"change": "multiple"}, (52.2, 74.2, 98.6)),
    ("all", "P.3", {"change": "smooth"}, (77.6, 97.2, 100)),
    ("slopes", "S1.1", {}, (6.4, 7.2, 5.2)),
    ("slopes", "S1.1, dependent", {"dependent": True}, (6.8, 4.6, 4.6)),
    ("slopes", "P1.1", {"change": "single"}, (50.4, 79.0, 100)),
    ("slopes", "P1.2", {"change": "multiple"}, (29.0, 44.4, 86.0)),
    ("slopes", "P1.3", {"change": "smooth"}, (19.8, 39.4, 79.8)),
]
NULLS = {
    "independent": {},
    "cross-sectionally dependent": {"dependent": True},
    "AR(0.5)": {"ar": 0.5},
    "s.d. three times higher in the first 9 periods": {"early_sd": 3.0},
    "independent, lagged outcome at 0.5": {"lag": 0.5},
}


def band_coverage(res):
    """Whether the bands cover the linear paths: over all periods, and at the two ends."""
    tau = np.arange(1, res.n_periods + 1) / res.n_periods
    covered = ((res.params_by_period - np.c_[1 + tau, tau]).abs() <= 1.96 * res.bse_by_period) * 1.0
    return [*covered.mean(), *covered.iloc[[0, -1]].mean()]


def sections(lab):
    def rate(size, test, options, **settings):
        dynamic = "lag" in options
        data = design(chen_huang, size, size + dynamic, trend=test == "slopes", **options)
        formula = "y ~ x1" + " + L(y)" * dynamic
        return lab.rate(pb.SmoothChangeTest, formula, data, test=test, **settings)

    yield "## SmoothChangeTest"
    yield "Size of the default at N=T=30. The target is 2.5-8%."
    rows = []
    for name, options in NULLS.items():
        sizes = [rate(30, test, options) for test in ("all", "slopes")]
        rows.append([name, *percent(*sizes), within(2.5, 8, *sizes)])
    yield table(["errors", "H", "H1", "met"], rows)

    chosen = [rate(20, test, {}, bandwidth="cv", reps=99) for test in ("all", "slopes")]
    normal = [rate(20, test, {}, bootstrap=None) for test in ("all", "slopes")]
    yield prose(f"""At N=T=20 with independent errors, the sizes of H and H1 are {chosen[0]:.1f}%
        and {chosen[1]:.1f}% with a cross-validated bandwidth (99 replications), and
        {normal[0]:.1f}% and {normal[1]:.1f}% under the normal approximation.""")

    yield prose("""Chen and Huang's Tables I-IV, with their bootstrap (99 replications) and their
        rates in brackets. The target is a size of 2-8%, and power at most 8 points below
        theirs.""")
    rows = []
    for test, name, options, published in PAPER:
        ours = [rate(size, test, options, bootstrap="iid", reps=99) for size in SIZES]
        met = within(2, 8, *ours)
        if "change" in options:
            met = verdict(min(np.subtract(ours, published)) >= -8)
        rows.append(["H" if test == "all" else "H1", name, *map(beside, ours, published), met])
    yield table(["test", "design", *(f"N=T={size}" for size in SIZES), "met"], rows)

    yield prose("""Coverage of linear paths by the 95% bands at N=T=30. The target is 90-97% over
        all periods.""")
    rows = []
    for name in ("independent", "cross-sectionally dependent"):
        data = design(chen_huang, 30, 30, change="linear", **NULLS[name])
        found = lab.means(band_coverage, pb.SmoothChangeTest, "y ~ x1", data, bootstrap=None)
        rows.append([name, *percent(*found[:2]), within(90, 97, *found[:2]), *percent(*found[2:])])
    yield table(["errors", "intercept", "slope", "met", "intercept, ends", "slope, ends"], rows)

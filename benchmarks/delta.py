"""The delta test: its power, and its distance from Stata's logged HAC values.

    python -m benchmarks.delta power
    python -m benchmarks.delta xthst PATH

PATH is Example_9_3_1.dta of the GitHub repository higher-ed-policy-analysis-2nd-edition/data.
Size is measured by benchmarks.size.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.report import table, verdict
from panelbreaks.simulate import formula_test, regression_panel, rejection_rate

#: N, T, regressors, the errors' autocorrelation, and the standard deviation of the first slope at
#: which the plain sieve rejects about half the time.
ALTERNATIVES = [
    (50, 20, 2, 0.0, 0.21),
    (50, 20, 2, 0.5, 0.32),
    (100, 50, 1, 0.0, 0.08),
    (100, 50, 1, 0.5, 0.125),
]
MOST_POWER_LOST = 0.08
#: What ``xthst ..., hac whitening`` logged: delta and the adjusted delta.
LOGGED = {
    "D(lny1) ~ D(L(lny1)) + D(lnx1) + D(lnx2) + D(lnx3)": (3.671, 3.957),
    "lny1 ~ L(lny1) + lnx1 + lnx2 + lnx3": (12.970, 13.956),
}


def random_slopes(n, periods, k, ar, spread, rng):
    data = regression_panel(n, periods, k=k, ar=ar, rng=rng)
    return data.assign(y=data["y"] + data["x1"] * rng.normal(0, spread, n + 1)[data["entity"]])


def power(args):
    rows = []
    for cell in ALTERNATIVES:
        formula = "y ~ " + " + ".join(f"x{j + 1}" for j in range(cell[2]))
        rates = [
            rejection_rate(
                formula_test(pb.SlopeHeterogeneity, formula, reps=args.reps, **options),
                partial(random_slopes, *cell),
                args.draws,
                rng=args.seed,
                progress=False,
            ).rate
            for options in ({"bootstrap": "sieve"}, {}, {"whiten": True})
        ]
        kept = verdict(rates[1] >= rates[0] - MOST_POWER_LOST)
        rows.append([*cell, *(f"{rate:.1%}" for rate in rates), kept])
    header = ["N", "T", "k", "AR", "s.d.", "sieve", "default", "whiten", "within 8 points"]
    return table(header, rows)


def xthst(args):
    data, rows = pd.read_stata(args.path), []
    for formula, logged in LOGGED.items():
        model = pb.SlopeHeterogeneity.from_formula(formula, data, entity="fips", time="FY")
        fit = partial(model.fit, "HAC", kernel="bartlett", prewhiten=True, bootstrap=None)
        ours = [(res.statistic, res.statistic_adj) for res in (fit(compat="xthst"), fit())]
        pairs = ["{:.3f}, {:.3f}".format(*pair) for pair in (logged, *ours)]
        rows.append([formula, *pairs, verdict(np.allclose(ours[0], logged, atol=5e-4))])
    return table(["model", "Stata", "compat", "textbook", "equal"], rows)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = {part.__name__: part for part in (power, xthst)}
    parser.add_argument("part", choices=parts)
    parser.add_argument("path", nargs="?", help="the data for xthst")
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--reps", type=int, default=99)
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    if args.part == "xthst" and not args.path:
        parser.error("xthst needs the path of its data")
    with warnings.catch_warnings(action="ignore", category=pb.PanelWarning):
        print(parts[args.part](args))


if __name__ == "__main__":
    main()

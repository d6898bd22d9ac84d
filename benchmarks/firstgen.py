"""Size, power, Stata's values and speed of `UnitRootTest` and the residual cointegration tests.

python -m benchmarks.firstgen rates [--draws 200] [--reps 39] [--seed 2026] [--shape 30x30]
python -m benchmarks.firstgen stata --data FOLDER_WITH_sim_ur_long.csv
python -m benchmarks.firstgen moments
python -m benchmarks.firstgen speed [--shape 100x50]
"""

import argparse
import sys
import warnings
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.longrun import ALL_FOUR, KEYS, panel
from benchmarks.report import table, verdict
from benchmarks.timings.clock import FORMULA, ols_seconds, ratio, seconds
from benchmarks.timings.rivals import in_r
from panelbreaks.cointegration.residual.pedroni import Pedroni
from panelbreaks.cointegration.residual.ratio import VarianceRatio
from panelbreaks.core.algebra.correction import Levels
from panelbreaks.core.inference.walks import observed_terms, walk_nulls

UNIT_ROOT, RESIDUAL = ["ips", "llc", "fisher"], ["pedroni", "kao", "variance-ratio"]
#: Each design, and for a true null the percentages that the default should reject.
DESIGNS = {
    "ideal errors": ({}, (2, 9)),
    "serial correlation": ({"serial": True}, (2, 9)),
    "common factor": ({"factor": True}, (2, 9)),
    "walk plus noise": ({"cycle": ([], 0.35, 0.0)}, (0, 12)),
    "root 0.75": ({"root": 0.75}, None),
    "root 0.9": ({"root": 0.9}, None),
    "all four": (ALL_FOUR, (0, 12)),
    "feedback to x": ({"feedback": 0.5}, (0, 12)),
    "drift, trend, demean": (
        {"drift": 0.5, "factor": True, "trend": "ct", "demean": True},
        (0, 12),
    ),
    "root 0.75, common factor": ({"root": 0.75, "factor": True}, None),
}
#: Stata 17's output on the simulated panels of the pyxtpanel project.
STATA = [
    ("sim_ur_long", "y", "c", {"method": "llc", "lags": 1}, {"t*": "-2.2157412"}),
    ("sim_ur_long", "y", "ct", {"method": "llc", "lags": 2}, {"t*": "-2.7794979"}),
    ("sim_ur_mixed", "y", "c", {"method": "ips", "lags": 0}, {"t-bar": "-2.4955383"}),
    ("sim_ur_mixed", "y", "c", {"method": "ips", "lags": 1}, {"W": "-5.0704410"}),
    (
        *("sim_ur_mixed", "y", "c", {"method": "fisher", "lags": 1}),
        {"P": "176.4583554", "Z": "-5.8028392", "Pm": "7.6257026"},
    ),
    (
        *("sim_coint_yes", "y ~ x + z", "c", {"method": "kao", "bandwidth": 3}),
        {"DF rho*": "-16.57128", "DF t*": "-12.64854", "ADF t": "-10.23636"}
        | {"DF rho": "-28.92056", "DF t": "-14.96024"},
    ),
    (
        *("sim_coint_no", "y ~ x", "c", {"method": "pedroni", "bandwidth": 2}),
        {"group rho": "-0.4583171", "group PP": "-2.3898348", "group ADF (Stata)": "-1.7706713"}
        | {"panel v": "-0.6267006", "panel rho": "-0.2058131", "panel PP": "-1.4524293"}
        | {"panel ADF (Stata)": "-1.1483320"},
    ),
    (
        *("sim_coint_no", "y ~ x", "c", {"method": "variance-ratio"}),
        {"group VR": "0.1354055", "panel VR": "0.5641063"},
    ),
]


def shared_null_models():
    """Fit the null models once for all the methods that test one panel in one way."""
    known = {}

    def remembered(levels, orders):
        key = len(levels.x), orders
        if key not in known:
            known[key] = walk_nulls(levels, orders)
        for null_model in known[key]:  # Kao's levels are not centred, which changes no fit
            null_model.levels = levels
        return known[key]

    return mock.patch("panelbreaks.core.base.longrun.walk_nulls", remembered)


def pvalues(design, args, bootstrap="auto"):
    """For each method, the p-values (draws, 3) of the cycle, the sieve and the published law."""
    design, found = dict(design), {}
    trend, demean = design.pop("trend", "c"), design.pop("demean", False)
    for draw in range(args.draws):
        data = panel(*args.shape, np.random.default_rng([args.seed, draw]), **design)
        series = pb.UnitRootTest.from_formula("u", data, **KEYS, trend=trend, demean=demean)
        relation = pb.CointegrationTest.from_formula("y ~ x1", data, **KEYS, trend=trend)
        with shared_null_models():
            for method in args.methods:
                model = series if method in UNIT_ROOT else relation
                if (method, trend) == ("kao", "ct") or ("feedback" in design and model is series):
                    continue
                res = model.fit(
                    method=method, bootstrap=bootstrap, reps=args.reps, rng=draw, progress=False
                )
                row = res.pvalue_cycle, res.pvalue_sieve, res.pvalue_asymptotic
                found.setdefault(method, []).append(row)
    return {method: np.array(rows, dtype=float) for method, rows in found.items()}


def rates(args):
    """Percent rejected by the cycle, the sieve and the published law, size-adjusted for power."""

    @cache
    def cutoffs():
        ideal = pvalues({}, args, bootstrap=None)
        return {method: np.quantile(each[:, 2], 0.05) for method, each in ideal.items()}

    rows = []
    for name, (design, allowed) in DESIGNS.items():
        if args.only and not any(word in name for word in args.only):
            continue
        found, cells, met = pvalues(design, args), dict.fromkeys(args.methods, ""), True
        for method, each in found.items():
            published = cutoffs()[method] if list(design) == ["root"] else 0.05
            percent = (100 * (each <= [0.05, 0.05, published]).mean(axis=0)).round(1)
            cells[method] = " / ".join(f"{rate:g}" for rate in percent)
            met &= allowed is None or allowed[0] <= percent[0] <= allowed[1]
        rows.append([name, *cells.values()])
        mark = f"default within {allowed}? {verdict(met)}" if allowed else ""
        print(*rows[-1], mark, sep=" | ", file=sys.stderr, flush=True)
    print(table(["design", *args.methods], rows))


def stata(args):
    rows = []
    for file, formula, trend, settings, printed in STATA:
        model = pb.CointegrationTest if "~" in formula else pb.UnitRootTest
        data = pd.read_csv(Path(args.data) / f"{file}.csv")
        built = model.from_formula(formula, data, entity="id", time="t", trend=trend)
        found = built.fit(**settings, bootstrap=None).tests["statistic"]
        for name, theirs in printed.items():
            ours = f"{found[name]:.{len(theirs.partition('.')[2])}f}"
            # Stata takes W's moments from the paper's table, and ours are simulated.
            same = abs(found[name] - float(theirs)) < 0.05 if name == "W" else ours == theirs
            rows.append([settings["method"], name, theirs, ours, verdict(same)])
    print(table(["method", "statistic", "Stata", "ours", "agree"], rows))


def moments(args):
    """How far the tabulated means are from those of long random walks, in standard deviations."""
    rng, (n, periods), rows = np.random.default_rng(args.seed), (1000, 500), []
    for k in range(1, 8):
        y, *x = rng.standard_normal((k + 1, n, periods)).cumsum(axis=2)
        levels = Levels(y, np.array(x), np.ones(y.shape, dtype=bool))
        tests = [Pedroni(terms, k, 1, 0, 0) for terms in (0, 1, 2)]
        tests += [VarianceRatio(terms, k, 1) for terms in (1, 2)]
        gaps = [each.combine(observed_terms(each, levels).mean(axis=1))[1:] for each in tests]
        rows.append([k, *(f"{np.abs(each).max():.2f}" for each in gaps)])
    header = ["regressors", "Pedroni, n", "Pedroni, c", "Pedroni, ct", "ratio, c", "ratio, ct"]
    print(table(header, rows))


def speed(args):
    """Default fits in OLS fits, and beside plm's purtest, which has no bootstrap."""
    data = panel(*args.shape, np.random.default_rng(0), k=4, cycle=([0.6], 0.4, 0.0))
    ols, rows = ols_seconds(data), []
    in_plm = {"ips": "ips", "llc": "levinlin", "fisher": "madwu"}

    def fit(method, **settings):
        model, formula = (
            (pb.UnitRootTest, "y") if method in in_plm else (pb.CointegrationTest, FORMULA)
        )
        model.from_formula(formula, data, **KEYS).fit(
            method=method, rng=0, progress=False, **settings
        )

    for method in args.methods:
        ours = seconds(partial(fit, method))
        rows.append([method, ratio(method, ours / ols, 50), "", ""])
        if method in in_plm and args.shape[0] <= 1000:
            series = "pdata.frame(d, index = c('entity', 'time'))$y"
            options = "exo = 'intercept', lags = 'SIC', pmax = 3"
            call = f"purtest({series}, test = '{in_plm[method]}', {options})"
            theirs = in_r("plm", data, call, "r$statistic$statistic")[0]
            plain = seconds(partial(fit, method, bootstrap=None))
            rows[-1][2:] = ratio(method, theirs / ours), ratio(method, theirs / plain)
    print(table(["method", "OLS fits", "plm / ours", "plm / ours without the bootstrap"], rows))


def main():
    jobs = {job.__name__: job for job in (rates, stata, moments, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--reps", type=int, default=39)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--shape", help="N x T: by default 30x30, and 100x50 for speed")
    parser.add_argument("--methods", nargs="+", default=UNIT_ROOT + RESIDUAL)
    parser.add_argument("--only", nargs="+", help="designs whose names hold one of these words")
    parser.add_argument("--data", help="the folder of Stata's data, which are not bundled")
    args = parser.parse_args()
    if args.job == "stata" and not args.data:
        parser.error("stata needs --data")
    shape = args.shape or ("100x50" if args.job == "speed" else "30x30")
    args.shape = [int(size) for size in shape.split("x")]
    warnings.simplefilter("ignore", pb.PanelWarning)
    jobs[args.job](args)


if __name__ == "__main__":
    main()

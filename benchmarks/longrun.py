"""Size, power and Stata's values for `CIPSTest` and `CointegrationTest`.

python -m benchmarks.longrun size [--draws 1000] [--reps 59] [--seed 2026] [--shapes 50x50]
python -m benchmarks.longrun power | cycles | wider
python -m benchmarks.longrun stata --highered PATH_TO_Example_9_3_1.dta
"""

import argparse
import contextlib
import io
import sys
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import signal

import panelbreaks as pb
from benchmarks.report import table, verdict
from benchmarks.timings.clock import seconds
from panelbreaks.cointegration.law import LowerNormal
from panelbreaks.cointegration.statistic import NAMES

KEYS = {"entity": "entity", "time": "time"}
VIOLATIONS = {
    "serial correlation by entity": {"serial": True},
    "common factor": {"factor": True},
    "falling variance": {"falling": True},
    "late entry": {"late": True},
}
ALL_FOUR = {"serial": True, "factor": True, "falling": True, "late": True}
SIZE = {"all four": ALL_FOUR} | VIOLATIONS
WIDER = {
    "independent walks": {},
    "drift": {"drift": 0.5},
    "10% of cells missing": {"serial": True, "holes": 0.1},
    "MA(1) errors, -0.4": {"ma": -0.4},
    "lagged response to x": {"response": 0.4},
    "three regressors, all four": {"k": 3, **ALL_FOUR},
    "trend='ct', drift, all four": {"trend": "ct", "drift": 0.5, **ALL_FOUR},
}
#: A cycle is its autoregression, the walk's share of the variance of changes, and the
#: correlation of their shocks.
CYCLES = {
    "noise": {"cycle": ([], 0.35, 0.0)},
    "AR(0.6) cycle": {"cycle": ([0.6], 1 / 3, 0.0)},
    "AR(0.85) cycle": {"cycle": ([0.85], 1 / 3, 0.0)},
    "AR(0.75) cycle, correlated shocks": {"cycle": ([0.75], 1 / 3, 0.8)},
    "AR(1.2, -0.4) cycle": {"cycle": ([1.2, -0.4], 0.4, 0.0)},
    "AR(0.8) cycle, drift, late entry": {"cycle": ([0.8], 0.4, 0.0), "drift": 0.3, "late": True},
    "1% outliers": {"outliers": 10.0},
    "1% large outliers": {"outliers": 25.0},
    "AR(0.7) cycle, 1% outliers": {"cycle": ([0.7], 0.5, 0.0), "outliers": 6.0},
}
POWER = {
    "root 0.9": {"root": 0.9},
    "root 0.8": {"root": 0.8},
    "root 0.8, drifting x": {"root": 0.8, "drift": 0.5},
    "root 0.8, all four": {"root": 0.8, **ALL_FOUR},
    "root 0.8, three regressors": {"root": 0.8, "k": 3},
    "root 0.5": {"root": 0.5},
}
_BURN_IN = 50


def panel(n, periods, rng, *, k=1, root=1.0, drift=0.0, response=0.0, holes=0.0, **features):
    """``u`` has this root, each ``x`` has a unit root, and ``y`` is ``u`` plus the ``x``."""
    span = periods + _BURN_IN
    shocks = rng.standard_normal((k + 1, n, span))
    if features.get("factor"):  # one factor moves all the variables
        shocks += rng.normal(1, 0.5, (k + 1, n, 1)) * rng.standard_normal(span)
    if features.get("falling"):
        shocks *= np.where(np.arange(span) < _BURN_IN + periods // 3, 2.5, 1.0)
    shocks[..., 1:] += features.get("ma", 0.0) * shocks[..., :-1]
    shocks[1, :, 1:] += features.get("feedback", 0.0) * shocks[0, :, :-1]
    ar = rng.uniform(0, 0.7, (k + 1, n)) * features.get("serial", False)
    levels, roots = np.zeros_like(shocks), np.r_[root, np.ones(k)][:, None]
    for t in range(1, span):
        shocks[..., t] += ar * shocks[..., t - 1]
        levels[..., t] = roots * levels[..., t - 1] + shocks[..., t]
    levels += drift * rng.normal(1, 0.5, (k + 1, n, 1)) * (roots == 1)[..., None] * np.arange(span)
    u, x = levels[0], levels[1:]
    if "cycle" in features:
        u = u + cycle(shocks[0], rng, *features["cycle"])
    if "outliers" in features:
        u = u + features["outliers"] * (rng.random(u.shape) < 0.01) * rng.choice([-1, 1], u.shape)
    y = u + x.sum(axis=0) + response * np.roll(x[0], 1, axis=1)
    columns = {"y": y, "u": u, **{f"x{j + 1}": each for j, each in enumerate(x)}}
    entity, period = np.indices((n, periods)).reshape(2, -1)
    scale = rng.lognormal(0, 0.5, (n, 1))
    data = pd.DataFrame({name: (v * scale)[:, _BURN_IN:].ravel() for name, v in columns.items()})
    entry = rng.integers(0, periods // 2, n) * (rng.random(n) < 0.5) * features.get("late", False)
    keep = (period >= entry[entity]) & (rng.random(len(data)) >= holes)
    return data.assign(entity=entity, time=period)[keep]


def cycle(walk_shocks, rng, ar, share, correlation):
    """A stationary series that leaves the walk this share of the variance of the sum's changes."""
    own = rng.standard_normal(walk_shocks.shape)
    shocks = correlation * walk_shocks + np.sqrt(1 - correlation**2) * own
    polynomial = np.r_[1.0, -np.array(ar)]
    variance = np.square(signal.lfilter([1.0, -1.0], polynomial, np.eye(1, 500))).sum()
    size = (np.sqrt(correlation**2 + variance * (1 / share - 1)) - correlation) / variance
    return size * signal.lfilter([1.0], polynomial, shocks)


def formula(k):
    return "y ~ " + " + ".join(f"x{j + 1}" for j in range(k))


def cips(data, k, trend, **settings):
    res = pb.CIPSTest.from_formula("u", data, trend=trend, **KEYS).fit(**settings)
    return {
        "CIPS": res.pvalue,
        "CIPS, sieve": res.pvalue_sieve,
        "CIPS, asymptotic": res.pvalue_asymptotic,
    }


def cointegration(data, k, trend, **settings):
    res = pb.CointegrationTest.from_formula(formula(k), data, trend=trend, **KEYS).fit(**settings)
    others = {"Gt, sieve": res.pvalue_sieve, "Gt, asymptotic": res.pvalue_asymptotic}
    return {**res.tests["pvalue_bootstrap"], **others}


@contextlib.contextmanager
def without_laws():
    """Skip the simulated laws, which do not enter the bootstrap's p-value."""
    unknown = LowerNormal(np.nan, 1.0)
    with (
        mock.patch("panelbreaks.cips.model.CIPSLaw", lambda *_: unknown),
        mock.patch("panelbreaks.cointegration.model.normal_laws", lambda *_: [unknown] * 4),
    ):
        yield


def rates(design, n, periods, args):
    """Percent rejected at the 5% level."""
    design, found = dict(design), []
    trend = design.pop("trend", "c")
    for draw in range(args.draws):
        rng = np.random.default_rng([args.seed, n, periods, draw])
        data, row = panel(n, periods, rng, **design), {}
        settings = {"bootstrap": args.bootstrap, "reps": args.reps, "rng": draw, "progress": False}
        for test in (cips, cointegration):
            if test.__name__ in args.tests:
                row |= test(data, design.get("k", 1), trend, **settings)
        found.append(row)
    return 100 * (pd.DataFrame(found).dropna(axis=1) <= 0.05).mean()


def study(designs, args, most=None):
    rows = []
    for name, design in designs.items():
        if args.only and not any(word in name for word in args.only):
            continue
        for shape in args.shapes:
            with contextlib.nullcontext() if args.asymptotic else without_laws():
                found = rates(design, *map(int, shape.split("x")), args)
            rows.append([name, shape, *(f"{rate:.1f}" for rate in found)])
            if most:
                rows[-1].append(verdict(found.filter(["CIPS", *NAMES]).max() <= most))
            print(*rows[-1], file=sys.stderr, flush=True)
    marks = [f"at most {most}"] if most else []
    print(table(["design", "N x T", *found.index, *marks], rows))


def stata(args):
    """The logged xtwest run, and the westerlund package's values and time on the same job."""
    from Westerlund import WesterlundTest

    data = pd.read_stata(args.highered)
    data["FY"] = data["FY"].dt.year
    terms, keys = ["lnx1", "lnx2", "lnx3"], {"entity": "fips", "time": "FY"}
    model = pb.CointegrationTest.from_formula("lny1 ~ " + " + ".join(terms), data, **keys)
    ours = partial(model.fit, (0, 3), bandwidth=2, rng=0)

    def theirs(reps):
        options = {"lags": (0, 3), "lrwindow": 2, "constant": True, "bootstrap": reps, "seed": 0}
        with contextlib.redirect_stdout(io.StringIO()):
            return WesterlundTest(data, "lny1", terms, "fips", "FY", **options).run()

    tests, peer = ours().tests, theirs(-1)["test_stats"]
    logged = {"Gt": -3.228, "Ga": -19.453, "Pt": -22.348, "Pa": -18.144}
    rows = []
    for name, value in logged.items():
        own = tests.loc[name, "statistic"]
        same = abs(own - value) <= 5e-4 and abs(own - peer[name]) <= 1e-6
        pvalues = (f"{tests.loc[name, key]:.3f}" for key in ("pvalue", "pvalue_bootstrap"))
        rows.append([name, value, f"{peer[name]:.6f}", f"{own:.6f}", *pvalues, verdict(same)])
    print(table(["", "Stata", "westerlund", "ours", "asymptotic p", "bootstrap p", "equal"], rows))
    slow = (seconds(partial(theirs, 6)) - seconds(partial(theirs, 1))) / 5
    fast = seconds(ours) / 999
    print(
        f"\nOne replication: westerlund {slow:.2f} s, ours {1000 * fast:.2f} ms with set-up, "
        f"{slow / fast:,.0f} times faster. At least 100: {verdict(slow >= 100 * fast)}"
    )


def main():
    jobs = {
        "size": partial(study, SIZE, most=8),
        "cycles": partial(study, CYCLES, most=10),
        "wider": partial(study, WIDER),
        "power": partial(study, POWER),
        "stata": stata,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--reps", type=int, default=59)
    parser.add_argument("--bootstrap", default="auto")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--shapes", nargs="+", default=["50x50", "20x30"])
    parser.add_argument("--tests", nargs="+", default=["cips", "cointegration"])
    parser.add_argument("--only", nargs="+", help="designs whose names hold one of these words")
    parser.add_argument("--asymptotic", action="store_true", help="also those p-values")
    parser.add_argument("--highered", help="the data of the Stata log, which are not bundled")
    args = parser.parse_args()
    if args.job == "stata" and not args.highered:
        parser.error("stata needs --highered")
    warnings.simplefilter("ignore", pb.PanelWarning)
    jobs[args.job](args)


if __name__ == "__main__":
    main()

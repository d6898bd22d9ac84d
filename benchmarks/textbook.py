"""The textbook tests, and the intervals of random effects, FMOLS, AMG and the robust mean group.

python -m benchmarks.textbook size | power | coverage [--draws 400] [--seed 2026] [--only WORD]
python -m benchmarks.textbook speed
python -m benchmarks.textbook reference FOLDER

The folder holds grunfeld.csv, sim_serial.csv and pedroni_ppp.csv. Timing beside plm needs R.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import panelbreaks as pb
from benchmarks.report import machine, table, verdict
from benchmarks.timings.clock import FORMULA, KEYS, ols_seconds, ratio, seconds

TESTS = ["hausman_test", "effects_test", "serial_test", "heteroskedasticity_test"]
_BURN_IN = 50
_SHORT = {"n": 200, "periods": 6}
#: Each design's options, and the tests whose null it makes false.
NULLS = {
    "ideal": ({}, []),
    "AR(1), 0.5": ({"ar": 0.5}, ["serial_test"]),
    "MA(1), 0.5": ({"ma": 0.5}, ["serial_test"]),
    "common factor": ({"factor": 1.0}, []),
    "factor, AR(1), unbalanced": ({"factor": 1.0, "ar": 0.5, "missing": 0.15}, ["serial_test"]),
    "t(5) errors, 10 x 20": ({"n": 10, "periods": 20, "tails": 5}, []),
    "AR(1), 300 x 15": ({"n": 300, "periods": 15, "ar": 0.5}, ["serial_test"]),
    "ideal, 200 x 6": (_SHORT, []),
    "AR(1), 200 x 6": (_SHORT | {"ar": 0.5}, ["serial_test"]),
    "factor, 200 x 6": (_SHORT | {"factor": 1.0}, []),
    "walk plus noise": ({"walk": 0.5}, ["serial_test"]),
}
#: Each test's alternative, at 30 x 30 and at 200 x 6.
ALTERNATIVES = {
    "hausman_test": ({"correlation": 0.35}, {"correlation": 0.15}),
    "effects_test": ({"effect": 0.18}, {"effect": 0.25}),
    "serial_test": ({"ar": 0.12}, {"ar": 0.13}),
    "heteroskedasticity_test": ({"spread": 0.13}, {"spread": 0.2}),
}
_ENDOGENOUS = {"endogeneity": 0.5, "ar": 0.5}
INTERVALS = [
    ("random-effects", "ideal", {}),
    ("random-effects", "factor, AR(1), unbalanced", {"factor": 1.0, "ar": 0.5, "missing": 0.15}),
    ("fmols", "exogenous", {}),
    ("fmols", "endogenous", _ENDOGENOUS),
    ("fmols", "endogenous, equal slopes", _ENDOGENOUS | {"spread": 0.0}),
    ("fmols", "the same, 100 x 50", _ENDOGENOUS | {"spread": 0.0, "n": 100, "periods": 50}),
    ("fmols", "the same, AR(1) of 0.8", {"endogeneity": 0.5, "ar": 0.8, "spread": 0.0}),
    (
        "fmols",
        "endogenous, equal slopes, two regressors",
        _ENDOGENOUS | {"spread": 0.0, "second": 1},
    ),
    ("fmols", "a factor in x and the errors", {"factor": 1.0}),
    ("amg", "no factor", {}),
    ("amg", "a factor in the errors", {"factor": 1.0, "in_x": 0.0}),
    ("amg", "a factor in x and the errors", {"factor": 1.0}),
    ("amg", "the same, equal slopes", {"factor": 1.0, "spread": 0.0}),
    ("amg", "a factor, and x has a drift", {"factor": 1.0, "trend": 0.5}),
    ("amg", "two factors", {"factor": 1.0, "factors": 2}),
    ("amg", "endogenous", _ENDOGENOUS | {"factor": 1.0}),
    ("robust", "no outliers", {}),
    ("robust", "a tenth of the slopes outlying", {"outliers": 0.1}),
]


def _frame(rng, missing, **columns):
    entity, time = np.indices(columns["y"].shape).reshape(2, -1)
    data = pd.DataFrame(
        {"entity": entity, "time": time} | {k: v.ravel() for k, v in columns.items()}
    )
    return data[rng.random(len(data)) >= missing]


def panel(rng, test="", n=30, periods=30, **design):
    """Two regressors and errors for which the null of ``test`` holds, unless ``design`` breaks it.

    Loadings on the factor are N(1, 0.25), or all one where variances have to be equal.
    """
    get, shape = lambda name: design.get(name, 0.0), (n, periods + _BURN_IN)
    effect = rng.standard_normal((n, 1))

    def series(shocks, ar, spread):
        shocks = shocks + get("factor") * rng.normal(1, spread, (n, 1)) * rng.normal(size=shape[1])
        return lfilter([1, get("ma")], [1, -ar], shocks)[:, _BURN_IN:]

    x1, x2 = (series(rng.normal(size=shape), 0.5, 0.5) + rng.normal(size=(n, 1)) for _ in range(2))
    shocks = rng.standard_t(get("tails"), shape) if get("tails") else rng.normal(size=shape)
    errors = series(shocks, get("ar"), 0.0 if test == "heteroskedasticity_test" else 0.5)
    errors *= np.exp(get("spread") * rng.normal(size=(n, 1)))
    errors += get("walk") * rng.normal(size=errors.shape).cumsum(axis=1)
    effect *= get("effect") if test == "effects_test" else 1.0
    effect += get("correlation") * (x1 + x2).mean(axis=1, keepdims=True)
    return _frame(rng, get("missing"), y=x1 + x2 + effect + errors, x1=x1, x2=x2)


def integrated_panel(rng, n=30, periods=30, spread=0.2, factors=1, in_x=1.0, **design):
    """A random walk ``x1`` whose slopes have mean one, and factors that are random walks too."""
    get = lambda name: design.get(name, 0.0)  # noqa: E731
    steps, shocks = rng.normal(size=(2, n, periods + _BURN_IN))
    shocks = get("endogeneity") * steps + np.sqrt(1 - get("endogeneity") ** 2) * shocks
    errors, x = lfilter([1], [1, -get("ar")], shocks)[:, _BURN_IN:], steps[:, _BURN_IN:].cumsum(1)
    common = get("factor") * rng.normal(size=(factors, periods)).cumsum(axis=1)
    x += in_x * rng.normal(1, 0.5, (n, factors)) @ common
    x += get("trend") * rng.normal(1, 0.5, (n, 1)) * np.arange(periods)
    errors += rng.normal(1, 0.5, (n, factors)) @ common
    slopes = rng.normal(1, spread, (n, 1))
    slopes += (rng.random((n, 1)) < get("outliers")) * rng.normal(0, 5, (n, 1))
    others = {"x2": rng.normal(size=x.shape).cumsum(axis=1)} if get("second") else {}
    return _frame(
        rng, get("missing"), y=rng.normal(size=(n, 1)) + slopes * x + errors, x1=x, **others
    )


def _tested(test, design, rng, draws):
    """The p-value, the published one and whether there was a caution, in each draw."""
    run = partial(getattr(pb, test), "y ~ x1 + x2", **KEYS, reps=199, rng=rng, progress=False)
    results = (run(data=panel(rng, test, **design)) for _ in range(draws))
    return np.array([(r.pvalue, r.pvalue_asymptotic, bool(r.cautions)) for r in results]).T


def size(rng, draws, only):
    rows = []
    for name, (design, false) in NULLS.items():
        rows.append([name])
        for test in TESTS:
            if test in false or only not in f"{test} {name}":
                rows[-1].append("")
                continue
            ours, published, cautioned = _tested(test, design, rng, draws)
            rate = np.mean(ours <= 0.05)
            rows[-1].append(f"{100 * rate:.1f} ({100 * np.mean(published <= 0.05):.0f})")
            met = rate <= 0.12 if "walk" in design else 0.02 <= rate <= 0.09
            marks = (
                f"cautions {cautioned.mean():.0%}, silent {np.mean((ours <= 0.05) > cautioned):.1%}"
            )
            print(test, name, rows[-1][-1], marks, verdict(met), file=sys.stderr, flush=True)
    return table(["% rejected (published)", *TESTS], rows)


def power(rng, draws, only):
    rows = []
    for test in TESTS:
        shapes = {"30 x 30": {}, "200 x 6": _SHORT}.items()
        for (name, shape), alternative in zip(shapes, ALTERNATIVES[test], strict=True):
            if only not in f"{test} {name}":
                continue
            run = partial(getattr(pb, test), "y ~ x1 + x2", **KEYS, bootstrap=None)
            null = [run(data=panel(rng, test, **shape)).pvalue for _ in range(draws)]
            ours, published, _ = _tested(test, shape | alternative, rng, draws)
            found, ideal = np.mean(ours <= 0.05), np.mean(published < np.quantile(null, 0.05))
            rows.append([test, shape | alternative, f"{found:.0%}", f"{ideal:.0%}"])
            print(*rows[-1], verdict(found >= ideal - 0.15), file=sys.stderr, flush=True)
    return table(["test", "design", "power", "published, size-adjusted"], rows)


def coverage(rng, draws, only):
    rows = []
    for method, name, design in (each for each in INTERVALS if only in f"{each[0]} {each[1]}"):
        make = panel if method == "random-effects" else integrated_panel
        settings = (
            {"method": "mean-group", "robust": True} if method == "robust" else {"method": method}
        )
        found = []
        for _ in range(draws):
            data = make(rng, **design)
            formula = "y ~ x1 + x2" if "x2" in data else "y ~ x1"
            res = pb.PanelRegression.from_formula(formula, data, **KEYS).fit(**settings)
            low, high = res.conf_int().loc["x1"]
            found.append((res.params["x1"] - 1, low <= 1 <= high, high - low, bool(res.cautions)))
        error, covered, width, cautioned = np.array(found).T
        relative = np.median(width) / (2 * np.quantile(np.abs(error), 0.95))
        shares = covered.mean(), cautioned.mean(), np.mean((covered == 0) & (cautioned == 0))
        rows.append([method, name, f"{error.mean():.3f}", f"{relative:.2f}"])
        rows[-1] += [f"{share:.0%}" for share in shares]
        print(*rows[-1], verdict(shares[2] <= 0.1), file=sys.stderr, flush=True)
    header = ["bias", "width over ideal", "covers", "has a caution", "misses without one"]
    return table(["method", "design", *header], rows)


_PLM = {
    "hausman_test": 'phtest(f, data=d, method="aux", vcov=vcovHC)',
    "effects_test": "pFtest(f, data=d)",
    "serial_test": 'pwfdtest(f, data=d, h0="fe")',
    "random-effects": 'vcovHC(plm(f, d, model="random"))',
    "robust": 'pmg(f, d, model="mg")',
}


def _plm_seconds(data):
    """The processor time of plm's nearest calls, none of which has a bootstrap."""
    if shutil.which("Rscript") is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        lines = [f"library(plm); d <- read.csv('{path}'); f <- {FORMULA}"]
        lines += [f"cat(sum(system.time({call})[1:2]), '')" for call in _PLM.values()]
        times = subprocess.check_output(["Rscript", "-e", "; ".join(lines)], text=True)
    return dict(zip(_PLM, map(float, times.split()), strict=True))


def speed():
    rows = []
    for n, periods in (100, 50), (10_000, 100):
        data = pb.simulate.regression_panel(n, periods, k=4, ar=0.5, rng=0)
        model = partial(pb.PanelRegression.from_formula, FORMULA, data, **KEYS)
        calls = {
            t: partial(getattr(pb, t), FORMULA, data, **KEYS, rng=0, progress=False) for t in TESTS
        }
        for method in "random-effects", "fmols", "amg":
            calls[method] = lambda method=method, model=model: model().fit(method)
        calls["robust"] = lambda model=model: model().fit("mean-group", robust=True)
        ols, plm = ols_seconds(data), _plm_seconds(data) if n == 100 else {}
        for name, call in calls.items():
            ours = seconds(call)
            beside = ratio(name, plm[name] / ours) if name in plm else ""
            rows.append([f"{n:,} x {periods}", name, ratio(name, ours / ols, 50), beside])
    return f"{table(['size', 'call', 'OLS fits', 'plm over ours'], rows)}\n\n{machine()}"


def reference(folder):
    """Values of plm 2.6-2 on Grunfeld's data, of Stata's xtserial, and of R's cointReg formula."""
    firms = "inv ~ value + capital", pd.read_csv(folder / "grunfeld.csv")
    keys = {"entity": "firm", "time": "year"}
    random = pb.PanelRegression.from_formula(*firms, **keys).fit(
        "random-effects", cov_type="nonrobust"
    )
    serial = pb.serial_test(
        "y ~ x + z", pd.read_csv(folder / "sim_serial.csv"), entity="id", time="t"
    )
    prices = "np.log(ae) ~ np.log(cpi / uscpi)", pd.read_csv(folder / "pedroni_ppp.csv")
    fmols = pb.PanelRegression.from_formula(*prices, entity="country", time="t").fit(
        "fmols", bandwidth=4
    )
    values = {
        "random effects, value": (random.params["value"], "0.1097812"),
        "its error": (random.bse["value"], "0.0104927"),
        "random effects, capital": (random.params["capital"], "0.3081130"),
        "that one's error": (random.bse["capital"], "0.0171805"),
        "theta": (random.theta.iloc[0], "0.8612236"),
        "Hausman": (pb.hausman_test(*firms, **keys, method="classic").statistic, "2.3303669"),
        "robust Hausman": (pb.hausman_test(*firms, **keys).statistic, "8.2998366"),
        "F": (pb.effects_test(*firms, **keys).statistic, "49.1766255"),
        "LM": (pb.effects_test(*firms, **keys, method="lm").statistic, "798.161548"),
        "xtserial": (serial.statistic, "59.5705083"),
        "FMOLS": (fmols.params.iloc[0], "1.157"),
    }
    rows = []
    for name, (value, printed) in values.items():
        ours = f"{value:.{len(printed.partition('.')[2])}f}"
        rows.append([name, ours, printed, verdict(ours == printed)])
    return table(["", "ours", "reference", "agrees"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["size", "power", "coverage", "speed", "reference"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--only", default="")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    if args.study == "reference":
        if args.folder is None:
            parser.error("reference needs the folder of the data")
        print(reference(args.folder))
    elif args.study == "speed":
        print(speed())
    else:
        study = {"size": size, "power": power, "coverage": coverage}[args.study]
        print(study(np.random.default_rng(args.seed), args.draws, args.only))


if __name__ == "__main__":
    main()

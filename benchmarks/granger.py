"""Size and power of `GrangerTest`.

python -m benchmarks.granger placebos [--holdout] [--method jks] [--draws 1200] [--seed 2026]
python -m benchmarks.granger size | power
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks import outcomes
from benchmarks.report import table, verdict
from benchmarks.timings.clock import KEYS

SIZE = {
    "stationary": {},
    "unequal persistence": {"roots": (0.5, 0.5), "spread": 0.45},
    "common shocks": {"factor": 1.0},
    "common shocks, with averages": {"factor": 1.0, "csa": True},
    "persistent x, correlated shocks": {"roots": (0.0, 0.95), "correlation": 0.8},
    "x answers to y": {"feedback": 0.5, "correlation": 0.4},
    "random walks": {"roots": (1.0, 1.0)},
    "walks with drift, correlated shocks": {"roots": (1.0, 1.0), "drift": 0.4, "correlation": 0.5},
}
POWER = {
    "every slope 0.05": {"slope": (0.05, 0.0)},
    "every slope 0.1": {"slope": (0.1, 0.0)},
    "slopes N(0, 0.1^2)": {"slope": (0.0, 0.1)},
}
_BURN_IN = 50


def panel(n, periods, rng, *, roots=(0.5, 0.5), slope=(0.0, 0.0), **faults):
    """A VAR(1) of y and x in each entity; the slope of y on x has this mean and deviation."""
    span = periods + _BURN_IN
    shocks = rng.standard_normal((2, n, span))
    rho = faults.get("correlation", 0.0)
    shocks[1] = rho * shocks[0] + np.sqrt(1 - rho**2) * shocks[1]
    shocks += faults.get("factor", 0.0) * rng.normal(1, 0.5, (2, n, 1)) * rng.standard_normal(span)
    shocks += faults.get("drift", 0.0) * rng.normal(1, 0.5, (2, n, 1))
    own = np.array(roots)[:, None] + faults.get("spread", 0.0) * rng.uniform(-1, 1, (2, n))
    other = np.stack([rng.normal(*slope, n), np.full(n, faults.get("feedback", 0.0))])
    for t in range(1, span):
        shocks[..., t] += own * shocks[..., t - 1] + other * shocks[::-1, :, t - 1]
    entity, time = np.indices((n, periods)).reshape(2, -1)
    y, x = shocks[..., _BURN_IN:].reshape(2, -1)
    return pd.DataFrame({"entity": entity, "time": time, "y": y, "x1": x})


def rejects(data, args, seed, csa=False):
    model = pb.GrangerTest.from_formula("y ~ x1", data, csa=csa, **KEYS)
    res = model.fit(args.method, lags=args.lags, reps=args.reps, rng=seed, progress=False)
    return {"default": res.pvalue <= 0.05, "published": res.pvalue_asymptotic <= 0.05}


def placebos(args):
    found, refused = [], 0
    for draw in range(args.draws):
        sources = outcomes.HOLDOUT if args.holdout else outcomes.TUNING
        data = outcomes.placebo([args.seed, draw], sources)
        form, kind = data.attrs["levels"]["cell"].split(", ")
        try:
            found.append({"form": form, "kind": kind, **rejects(data, args, draw)})
        except pb.DataError:  # too few periods, mostly
            refused += 1
    results, rows = pd.DataFrame(found), []
    for key, limits in (("form", (2.5, 8)), ("kind", (0, 12)), (["form", "kind"], (0, 12))):
        for name, part in results.groupby(key):
            rates = 100 * part[["default", "published"]].mean()
            mark = verdict(limits[0] <= rates["default"] <= limits[1])
            label = name if isinstance(name, str) else ", ".join(name)
            rows.append([label, len(part), *(f"{rate:.1f}" for rate in rates), mark])
    print(table(["placebos", "draws", "default", "published", "within"], rows))
    print(f"\n{refused} placebos were refused.")


def study(designs, args):
    rows = []
    for name, design in designs.items():
        for shape in args.shapes:
            n, periods = map(int, shape.split("x"))
            found = []
            for draw in range(args.draws):
                data = panel(n, periods, np.random.default_rng([args.seed, n, draw]), **design)
                found.append(rejects(data, args, draw, design.get("csa", False)))
            rows.append([name, shape, *(f"{100 * r:.1f}" for r in pd.DataFrame(found).mean())])
    print(table(["design", "N x T", "default", "published"], rows))


def main():
    jobs = {
        "placebos": placebos,
        "size": lambda args: study(SIZE, args),
        "power": lambda args: study(POWER, args),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--method", default="dumitrescu-hurlin")
    parser.add_argument("--lags", type=int, default=1)
    parser.add_argument("--draws", type=int, default=1200)
    parser.add_argument("--reps", type=int, default=39)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--shapes", nargs="+", default=["50x30"])
    parser.add_argument("--holdout", action="store_true", help="the data sets of R's plm")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    jobs[args.job](args)


if __name__ == "__main__":
    main()

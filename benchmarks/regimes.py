"""`ThresholdRegression` and `PanelQuantiles`: size, power, coverage, speed and published values.

python -m benchmarks.regimes threshold-size [--placebos] [--holdout] [--draws 400] [--seed 2026]
python -m benchmarks.regimes threshold-count | quantile-size | quantile-misses | speed
python -m benchmarks.regimes published --data FOLDER   # hansen1999.csv, persson_tabellini.csv
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

import panelbreaks as pb
from benchmarks import outcomes
from benchmarks.report import table, verdict
from benchmarks.timings import clock
from benchmarks.timings.clock import KEYS

ORDERS = ("x1", "independent", "persistent, with a factor", "mostly by entity")


def autoregression(rng, shape, root, factor=0.0):
    """AR(1) series of unit variance, with loadings N(1, 0.25) times ``factor`` on a common one."""
    shocks = rng.standard_normal((shape[0] + 1, shape[1] + 50))
    paths = signal.lfilter([np.sqrt(1 - root**2)], [1, -root], shocks)[:, 50:]
    loadings = factor * rng.normal(1, 0.5, (shape[0], 1))
    return (paths[1:] + loadings * paths[0]) / np.sqrt(1 + loadings**2)


def with_order(data, rng):
    """The data with a threshold variable ``q`` of a random kind, and that kind."""
    entity, time = (pd.factorize(data[key], sort=True)[0] for key in KEYS)
    shape = entity.max() + 1, time.max() + 1
    kind = ORDERS[rng.integers(data["x1"].nunique() == 2, len(ORDERS))]
    q = autoregression(rng, shape, *((0.0,) if kind == ORDERS[1] else (0.8, kind == ORDERS[2])))
    q += 2 * rng.standard_normal((shape[0], 1)) * (kind == ORDERS[3])
    return data.assign(q=data["x1"] if kind == "x1" else q[entity, time]), kind


def nulls(args):
    """Random designs or placebos, each with a generator for what else is drawn."""
    sources = outcomes.HOLDOUT if args.holdout else outcomes.TUNING
    for draw in range(args.draws):
        seed = [args.seed, draw]
        data = outcomes.placebo(seed, sources) if args.placebos else pb.simulate.random_design(seed)
        yield data, np.random.default_rng([*seed, 1])


def show(found, keys, limits):
    """The percentage of each true or false column, overall and by each of ``keys``."""
    found = pd.DataFrame(found)
    columns = [name for name in found if found[name].dtype == bool]
    parts = [("all", found)]
    parts += [
        (f"{key}: {name}", part)
        for key in keys
        if key in found
        for name, part in found.groupby(key)
    ]
    rows = [
        [name, len(part), *(f"{100 * part[c].mean():.1f}" for c in columns)] for name, part in parts
    ]
    print(table(["", "draws", *columns], rows))
    for name, (low, high) in limits.items():
        print(f"{name} within {low} to {high}? {verdict(low <= 100 * found[name].mean() <= high)}")


def threshold_size(args):
    found = []
    for data, rng in nulls(args):
        frame, kind = with_order(data, rng)
        model = pb.ThresholdRegression.from_formula(
            data.attrs["formula"], frame, threshold="q", **KEYS
        )
        res = model.fit(max_thresholds=1, reps=args.reps, rng=rng, progress=False)
        rejected = {"rejects": res.rejects, "asymptotic": res.pvalue_asymptotic <= 0.05}
        found.append({**data.attrs["levels"], "q": kind, **rejected})
    show(found, ["q", "serial", "common", "variance", "periods", "cell"], {"rejects": (2.5, 7.5)})


def threshold_count(args):
    """Random designs in which the slope of x1 jumps, or bends as much, at a random quantile."""
    for change in args.changes:
        shape, size, found = change.partition(":")[0], float(change.partition(":")[2]), []
        for draw in range(args.draws):
            rng = np.random.default_rng([args.seed, draw])
            serial = str(rng.choice(["none", "ar", "ar-by-entity", "ma"]))
            data = pb.simulate.random_design(rng, serial=serial)
            frame, kind = with_order(data, rng)
            true = frame["q"].quantile(rng.uniform(0.25, 0.75))
            shift = frame["q"] >= true if shape == "jump" else frame["q"] / frame["q"].std() / 2
            frame["y"] += size * frame["x1"] * shift
            model = pb.ThresholdRegression.from_formula(
                data.attrs["formula"], frame, threshold="q", **KEYS
            )
            res = model.fit(reps=args.reps, rng=rng, progress=False)
            row = {"q": kind, "common": data.attrs["levels"]["common"], "rejects": res.rejects}
            row["smooth"] = any(each.code == "smooth-curve-fits" for each in res.cautions)
            if shape == "jump":
                one = res if res.n_thresholds == 1 else model.fit(1, bootstrap=None)
                row["counted"] = res.n_thresholds == 1
                for name, robust in (("covers", True), ("Hansen's covers", False)):
                    low, high = one.threshold_conf_int(robust=robust).iloc[0]
                    row[name] = bool(low <= true <= high)
                    row[f"{name}, width"] = frame["q"].between(low, high).mean()
            found.append(row)
        print(f"\nA {shape} of {size}")
        show(
            found,
            ["q", "common"],
            {"counted": (85, 100), "covers": (90, 100)} if (shape, size) == ("jump", 1) else {},
        )
        print(pd.DataFrame(found).filter(like="width").median().to_string())


def quantile_size(args):
    """The test of equal slopes, and the intervals, where no regressor moves the scale."""
    found = []
    for data, rng in nulls(args):
        model = pb.PanelQuantiles.from_formula(data.attrs["formula"], data, **KEYS)
        res = model.fit((0.1, 0.5, 0.9), reps=args.reps, rng=rng, progress=False)
        row = {"rejects": res.rejects, "asymptotic": res.pvalue_asymptotic <= 0.05}
        found.append(data.attrs["levels"] | row | misses(res, data.attrs["params"]["x1"], 0.0))
    limits = {"rejects": (2.5, 9), **dict.fromkeys(["q10", "q50", "q90"], (3, 9))}
    show(found, ["serial", "common", "variance", "periods", "cell"], limits)


def misses(res, location, scale):
    """Whether the interval of x1 misses at each quantile, with standard normal errors."""
    limits, found = res.conf_int(), {}
    for level in res.params_by_quantile.index:
        low, high = limits.loc[f"x1:q{100 * level:g}"]
        found[f"q{100 * level:g}"] = not low <= location + scale * stats.norm.ppf(level) <= high
    return found


def quantile_misses(args):
    """y = a + x + (1 + x / 2) u, with x uniform on (0, 2) and u standard normal."""
    designs = {
        "ideal": ((0.0,), (0.0,)),
        "serial correlation": ((0.8,), (0.5,)),
        "a factor": ((0.0, 1.0), (0.0, 1.0)),
        "both": ((0.8, 1.0), (0.5, 1.0)),
    }
    rows = []
    for shape in args.shapes:
        n, periods = map(int, shape.split("x"))
        entity, time = np.indices((n, periods)).reshape(2, -1)
        for name, (of_x, of_u) in designs.items():
            found = []
            for draw in range(args.draws):
                rng = np.random.default_rng([args.seed, n, draw])
                x = 2 * stats.norm.cdf(autoregression(rng, (n, periods), *of_x))
                u = autoregression(rng, (n, periods), *of_u)
                y = rng.standard_normal((n, 1)) + x + (1 + x / 2) * u
                model = pb.PanelQuantiles(y.ravel(), x.ravel(), entity=entity, time=time)
                res = model.fit((0.1, 0.5, 0.9), reps=args.reps, rng=rng, progress=False)
                corrected = model.fit((0.1, 0.9), correct_bias=True, bootstrap=None)
                others = corrected, res.get_robustcov_results("cluster")
                missed = [list(misses(each, 1, 0.5).values()) for each in (res, *others)]
                slope, width = res.params["x1:q90"], np.ptp(res.conf_int().loc["x1:q90"])
                found.append([*missed[0], *map(np.mean, missed[1:]), res.rejects, slope, width])
            *rates, slope, width = np.array(found).T
            ratio = np.median(width) / (2 * np.quantile(np.abs(slope - 1 - 0.5 * 1.28155), 0.95))
            rows.append([shape, name, *(f"{100 * r.mean():.1f}" for r in rates), f"{ratio:.2f}"])
    header = ["q10", "q50", "q90", "corrected", "clustered", "power", "q90 width over ideal"]
    print(table(["N x T", "errors", *header], rows))


def speed(args):
    rows = []
    for n, periods, limit in ((100, 50, 50), (10_000, 100, 100)):
        data = pb.simulate.regression_panel(n, periods, k=4, ar=0.5, rng=0)
        jumps = data.assign(y=data["y"] + data["x1"] * np.digitize(data["x2"], [-0.5, 0.7]))
        ols, size = clock.ols_seconds(data), data.memory_usage().sum()
        for name, model, frame, options in (
            ("no threshold", pb.ThresholdRegression, data, {"threshold": "x2"}),
            ("two thresholds", pb.ThresholdRegression, jumps, {"threshold": "x2"}),
            ("quantiles", pb.PanelQuantiles, data, {}),
        ):
            fit = clock.fitter(model, frame, options)

            def work(fit=fit):
                return fit().bse

            cost = clock.ratio(name, clock.seconds(work) / ols, limit)
            memory = clock.ratio(name, clock.peak_bytes(work) / size, 10 if n > 100 else None)
            rows.append([f"{n:,} x {periods}", name, cost, memory])
    print(table(["N x T", "", "OLS fits", "memory over the frame's"], rows))


def published(args):
    """Hansen's (1999) firms, and the budget surpluses in Machado and Santos Silva (2019)."""
    controls = ["L(q)", "I(L(q)**2)", "I(L(q)**3)", "L(debt)", "L(q):L(debt)"]
    model = pb.ThresholdRegression.from_formula(
        f"inv ~ L(cf) + {' + '.join(controls)}",
        pd.read_csv(args.data / "hansen1999.csv"),
        entity="firm",
        time="year",
        threshold="L(debt)",
        fixed=controls,
    )
    expected = {
        "hansen": "0.01570 0.53616 0.01392 0.01806 32.650 25.80 0.06315 0.09773 0.03921",
        None: "0.01570 0.54072 0.01453 0.01806 32.801 23.28 0.05926 0.09301 0.03867",
    }
    for compat, text in expected.items():
        res = model.fit(2, trim=0.01, compat=compat, bootstrap=None)
        ends, tests = res.threshold_conf_int(robust=False).iloc[0], res.tests["statistic"][:2]
        compare(f"compat={compat}", [*res.thresholds, *ends, *tests, *res.params[:3]], text)
    for scheme in ("hansen", "entity", "auto"):
        print(f"bootstrap={scheme}: p = {model.fit(0, trim=0.01, bootstrap=scheme, rng=0).pvalue}")
    res = pb.PanelQuantiles.from_formula(
        "spl ~ polity_gt + lyp + lspl + trade + prop1564 + prop65 + oil_im + oil_ex + ygap",
        pd.read_csv(args.data / "persson_tabellini.csv"),
        entity="ctrycd",
        time="year",
    ).fit((0.25, 0.75), cov_type="cluster", bootstrap=None)
    compare(
        "location, scale",
        [*res.location[:3], *res.scale[:3]],
        "0.116 -0.715 0.691 -0.097 -0.616 -0.085",
    )
    compare(
        "slopes",
        res.params_by_quantile.iloc[:, :3].stack(),
        "0.191 -0.239 0.756 0.031 -1.258 0.616",
    )
    compare(
        "errors", res.bse_by_quantile.iloc[:, :3].stack(), "0.073 0.687 0.023 0.039 0.919 0.055"
    )


def compare(name, values, expected):
    pairs = zip(values, expected.split(), strict=True)
    ours = " ".join(f"{value:.{len(text.partition('.')[2])}f}" for value, text in pairs)
    print(f"{name}: {ours}; as expected? {verdict(ours == expected)}")


def main():
    jobs = {
        "threshold-size": threshold_size,
        "threshold-count": threshold_count,
        "quantile-size": quantile_size,
        "quantile-misses": quantile_misses,
        "speed": speed,
        "published": published,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--reps", type=int, default=99)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--changes", nargs="+", default=["jump:0.25", "jump:1", "line:1"])
    parser.add_argument("--shapes", nargs="+", default=["100x30"])
    parser.add_argument("--placebos", action="store_true", help="in place of random designs")
    parser.add_argument("--holdout", action="store_true", help="placebos on the data sets of plm")
    parser.add_argument("--data", type=Path, help="the folder of the published examples' data")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    jobs[args.job](args)


if __name__ == "__main__":
    main()

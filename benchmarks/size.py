"""How often the default tests reject true nulls: on random designs, and on placebos.

    python -m benchmarks.size random --tests delta delta-csa --draws 2000 --seed 1
    python -m benchmarks.size placebo --plant slopes        # power
    python -m benchmarks.size random --structure            # with weights, clusters and so on
    python -m benchmarks.size holdout --package PATH        # another copy of panelbreaks

Each p-value is appended to a cache, under a label that is by default a hash of the package's code.
A run computes only what the cache lacks, so it can be stopped, resumed, extended, or split with
--first. Draw d of a seed is the same data set for every test and every copy of the package.
"""

import argparse
import ast
import hashlib
import importlib
import json
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import outcomes
from benchmarks.report import table, verdict
from panelbreaks import simulate

#: The model, its options, and those of fit.
TESTS = {
    "break": ("PanelBreakTest", {}, {}),
    "delta": ("SlopeHeterogeneity", {}, {}),
    "delta-csa": ("SlopeHeterogeneity", {"csa": True}, {}),
    "H": ("SmoothChangeTest", {}, {}),
    "H1": ("SmoothChangeTest", {}, {"test": "slopes"}),
    "dating": ("MultipleBreaks", {}, {}),
    "dating-twoway": ("MultipleBreaks", {"effects": "twoway"}, {}),
    "dating-regime": ("MultipleBreaks", {"effects": "regime"}, {}),
}
VARIANTS = {
    "delta-twoway": ("SlopeHeterogeneity", {"effects": "twoway"}, {}),
    "delta-whiten": ("SlopeHeterogeneity", {}, {"whiten": True}),
    "delta-hac": ("SlopeHeterogeneity", {}, {"cov_type": "HAC"}),
}
#: These test the mean too, which real outcomes do move.
EXEMPT_ON_PLACEBOS = {"H", "dating-regime"}
BENCHMARKS = {
    "random": simulate.random_design,
    "placebo": partial(outcomes.placebo, sources=outcomes.TUNING),
    "holdout": partial(outcomes.placebo, sources=outcomes.HOLDOUT),
}
OVERALL = {"random": (0.03, 0.07), "placebo": (0.02, 0.07), "holdout": (0.02, 0.07)}
WORST_LEVEL = 0.10


def draw(benchmark, seed, index, **levels):
    """Data set ``index`` of a seed; its ``attrs`` hold the formula, true params and levels."""
    return BENCHMARKS[benchmark](np.random.default_rng([seed, index]), **levels)


def plant(frame, kind, size, rng):
    """``frame`` with a slope on x1 that breaks midway, drifts, or differs by entity.

    The change shrinks with the sample at the rate that the tests can detect, so that one ``size``
    is about as hard to find in every draw.
    """
    wide = frame.pivot(index="entity", columns="time")
    y, x = wide["y"], wide["x1"]
    n, periods = y.shape
    tau = np.arange(1, periods + 1) / periods
    change = {
        "break": 5 * (tau > 0.5) / np.sqrt(n * periods),
        "drift": 8 * tau / np.sqrt(n * periods),
        "slopes": 2 * rng.standard_normal((n, 1)) / np.sqrt(periods * np.sqrt(n)),
    }[kind]
    params = frame.attrs["params"]
    errors = y - sum(b * (y.shift(axis=1) if t == "L(y)" else wide[t]) for t, b in params.items())
    scale = np.sqrt(errors.var(axis=1).mean() / x.var(axis=1).mean())
    extra = simulate.processes.arma(size * scale * change * x.fillna(0), params.get("L(y)", 0.0))
    cells = y.index.get_indexer(frame["entity"]), y.columns.get_indexer(frame["time"])
    return frame.assign(y=frame["y"] + extra[cells])


def load_package(path):
    """The panelbreaks in the folder ``path``. The generators stay those imported above."""
    if path:
        for name in [name for name in sys.modules if name.split(".")[0] == "panelbreaks"]:
            del sys.modules[name]
        sys.path.insert(0, path)
    return importlib.import_module("panelbreaks")


def fingerprint(package):
    files = sorted(Path(package.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def measure(package, test, frame, **settings):
    """One fit's p-value and notes, or the reason why the package refused the data."""
    name, model_options, fit_options = (TESTS | VARIANTS)[test]
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=package.PanelWarning):
            model = getattr(package, name).from_formula(
                frame.attrs["formula"],
                frame,
                entity="entity",
                time="time",
                **model_options | frame.attrs["options"],
            )
            result = model.fit(progress=False, **fit_options | settings)
        found = {"pvalue": result.pvalue, "notes": [note[:60] for note in result.notes]}
    except package.PanelError as error:
        found = {"pvalue": None, "refusal": str(error)}
    except np.linalg.LinAlgError as error:  # a fault of the package, which must not end the run
        found = {"pvalue": None, "crash": repr(error)}
    return found | {"seconds": round(time.process_time() - start, 4)}


def cache_file(args, test):
    """One file for each set of runs that may be merged."""
    settings = json.dumps([args.levels, args.fit, args.plant, args.plant and args.size])
    variant = hashlib.sha256(settings.encode()).hexdigest()[:6]
    name = f"{args.benchmark}-{test}-seed{args.seed}-reps{args.reps}-{variant}.jsonl"
    return outcomes.CACHE / "size" / args.label / name


def read(path):
    lines = path.read_text().splitlines() if path.exists() else []
    return {record["draw"]: record for record in map(json.loads, lines)}


def run(args, package):
    """The records of each test, from the cache where it has them."""
    records = {test: read(cache_file(args, test)) for test in args.tests}
    wanted = range(args.first, args.first + args.draws)
    for index in [] if args.cached else wanted:
        due = [test for test in args.tests if index not in records[test]]
        if not due:
            continue
        frame = draw(args.benchmark, args.seed, index, **args.levels)
        if args.plant:
            frame = plant(
                frame, args.plant, args.size, np.random.default_rng([args.seed, index, 1])
            )
        for test in due:
            found = measure(package, test, frame, reps=args.reps, rng=index, **args.fit)
            records[test][index] = {"draw": index, **found, "levels": frame.attrs["levels"]}
            path = cache_file(args, test)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a") as file:
                print(json.dumps(records[test][index]), file=file)
    return {test: [kept[i] for i in wanted if i in kept] for test, kept in records.items()}


def rates(records):
    """The rejection rate at 5% and the number of draws, overall and at each level."""
    fitted = [record for record in records if record["pvalue"] is not None]
    rejects = pd.Series([record["pvalue"] <= 0.05 for record in fitted], dtype=float)
    found = {("all", ""): (rejects.mean(), len(rejects))}
    for factor, levels in pd.DataFrame([record["levels"] for record in fitted]).items():
        for level, group in rejects.groupby(levels):
            found[factor, level] = group.mean(), len(group)
    return found


def passes(benchmark, test, found):
    if benchmark != "random" and test in EXEMPT_ON_PLACEBOS:
        return "exempt"
    low, high = OVERALL[benchmark]
    judged = [
        rate
        for (f, _), (rate, _) in found.items()
        if benchmark == "random" or f not in ("data", "periods")
    ]
    return verdict(low <= found["all", ""][0] <= high and max(judged) <= WORST_LEVEL)


def show(args, records):
    found = {test: rates(kept) for test, kept in records.items()}
    rows = [
        [*key, *("{:.1%} of {}".format(*r[key]) if key in r else "" for r in found.values())]
        for key in dict.fromkeys(key for r in found.values() for key in r)
    ]
    kept = records.values()
    for label, key in (("refused", "refusal"), ("crashed", "crash")):
        rows.append([label, "", *(sum(key in r for r in rs) for rs in kept)])
    rows.append(["CPU seconds", "", *(round(sum(r["seconds"] for r in rs)) for rs in kept)])
    if not args.plant:
        mark = "{:.0%} to {:.0%}, levels to {:.0%}".format(*OVERALL[args.benchmark], WORST_LEVEL)
        rows.append(["passes", mark, *(passes(args.benchmark, *item) for item in found.items())])
    print(f"{args.benchmark}, seed {args.seed}, {args.reps} replications, label {args.label}\n")
    print(table(["factor", "level", *found], rows))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("benchmark", choices=BENCHMARKS)
    add("--tests", nargs="+", choices=TESTS | VARIANTS, default=list(TESTS))
    add("--draws", type=int, default=2000)
    add("--first", type=int, default=0, help="the index of the first draw")
    add("--seed", type=int, default=0)
    add("--reps", type=int, default=99)
    add("--plant", choices=["break", "drift", "slopes"], help="measure power against this")
    add("--size", type=float, default=1.0, help="multiplies what is planted")
    add("--levels", type=ast.literal_eval, default={}, help="factors of random_design to fix")
    add("--structure", action="store_true", help="draw weights, regions, trends and clusters too")
    add("--fit", type=ast.literal_eval, default={}, help="more options of fit, as a dict")
    add("--package", help="a folder that holds another copy of panelbreaks")
    add("--label", help="the name of these runs in the cache")
    add("--cached", action="store_true", help="compute nothing; report what the cache has")
    args = parser.parse_args()
    if args.structure:
        args.levels = dict.fromkeys(simulate.structure.FACTORS, "random") | args.levels
    package = load_package(args.package)
    args.label = args.label or fingerprint(package)
    show(args, run(args, package))


if __name__ == "__main__":
    main()

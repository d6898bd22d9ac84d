"""Size, familywise error and power of `EntityBreaks`.

python -m benchmarks.entitybreaks random placebo --draws 1000 --seed 1 [--structure] [--levels]
python -m benchmarks.entitybreaks power --draws 200
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.report import table
from benchmarks.size import BENCHMARKS, draw, plant
from benchmarks.timings.clock import KEYS
from panelbreaks.simulate.processes import stationary

STRUCTURE = dict.fromkeys(["weights", "regions", "trends", "clusters"], "random")


def null_draws(benchmark, args, unequal=True):
    """True nulls, in turn with entity and two-way effects, and with equal and unequal slopes."""
    for index in range(args.draws):
        frame = draw(benchmark, args.seed, index, **STRUCTURE if args.structure else {})
        attrs, effects = frame.attrs, ["entity", "twoway"][index % 2]
        levels = attrs["levels"] | {"effects": effects}
        if unequal:
            levels["slopes"] = ["equal", "unequal"][index // 2 % 2]
        if levels.get("slopes") == "unequal":
            frame = plant(frame, "slopes", 4, np.random.default_rng([args.seed, index, 1]))
        yield index, attrs["formula"], frame, {"effects": effects} | attrs["options"], levels


def show_rates(title, records, measures, by_level):
    """The mean of each of the ``measures``, overall and at each level of each factor."""
    frame = pd.DataFrame(records)
    groups = [("all", "", frame)]
    for factor in frame.columns.drop(measures) if by_level else []:
        groups += [(factor, level, rows) for level, rows in frame.groupby(factor)]
    rows = [[*key, len(g), *(f"{g[m].mean():.1%}" for m in measures)] for *key, g in groups]
    print(f"{title}\n\n{table(['factor', 'level', 'draws', *measures], rows)}\n", flush=True)


def size(benchmark, args):
    records = []
    for index, formula, frame, options, levels in null_draws(benchmark, args):
        try:
            model = pb.EntityBreaks.from_formula(formula, frame, **KEYS, **options)
            res = model.fit(reps=args.reps, rng=index, progress=False)
        except pb.DataError:
            continue
        records.append({"rejects": res.pvalue <= 0.05, "names one": bool(res.breaking), **levels})
    title = f"{benchmark}, seed {args.seed}; {args.draws - len(records)} draws were too short"
    show_rates(title, records, ["rejects", "names one"], args.levels)


def own_breaks(rng, breaking, change, n=40, periods=40):
    """The first ``breaking`` slopes move by ``change``, up or down, each at its own date."""
    x, u = (stationary(rng.standard_normal((n, periods + 60)), rho)[:, 60:] for rho in (0.5, 0.4))
    moves = rng.choice([-change, change], (n, 1)) * (np.arange(n) < breaking)[:, None]
    later = np.arange(periods) > rng.integers(periods // 5, 4 * periods // 5, (n, 1))
    entity, time = np.divmod(np.arange(n * periods), periods)
    y = x * (1 + moves * later) + u
    return pd.DataFrame({"entity": entity, "time": time, "y": y.ravel(), "x1": x.ravel()})


def power(args):
    rows = []
    for breaking, change in (40, 0.8), (4, 0.8), (4, 2.0):
        found = []
        for index in range(args.draws):
            data = own_breaks(np.random.default_rng([args.seed, index]), breaking, change)
            res = pb.EntityBreaks.from_formula("y ~ x1", data, **KEYS).fit(
                reps=args.reps, rng=index
            )
            right = sum(entity < breaking for entity in res.breaking)
            found.append([res.pvalue <= 0.05, right / breaking, len(res.breaking) > right])
        rows.append([f"{breaking} of 40, by {change}", *(f"{v:.1%}" for v in np.mean(found, 0))])
    print(table(["slopes that break", "rejects", "share named", "names a wrong one"], rows))


def arguments(description, studies):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=[*BENCHMARKS, *studies])
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--reps", type=int, default=99)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--structure", action="store_true", help="add weights, regions and so on")
    parser.add_argument("--levels", action="store_true", help="show each level of each factor")
    return parser


def main():
    args = arguments(__doc__, ["power"]).parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    for study in args.studies:
        if study == "power":
            power(args)
        else:
            size(study, args)


if __name__ == "__main__":
    main()

"""The published values of `SlopeGroups`, and how often it counts and covers rightly.

python -m benchmarks.grouping published --data FOLDER
python -m benchmarks.grouping random placebo --draws 1000 --seed 1 [--structure] [--levels]
python -m benchmarks.grouping groups time --draws 200

FOLDER holds saving.csv (Su, Shi and Phillips), classo_sample.csv (R's classo) and bm_democracy.csv
(Bonhomme and Manresa), which cannot be bundled.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.entitybreaks import arguments, null_draws, show_rates
from benchmarks.report import table, verdict
from benchmarks.size import draw
from benchmarks.timings.clock import KEYS
from panelbreaks.simulate.processes import stationary


def comparisons(folder):
    """What is compared, our values, the published ones, and the decimals that those have."""

    def model(name, formula, entity, time, **options):
        data = pd.read_csv(folder / f"{name}.csv")
        return pb.SlopeGroups.from_formula(formula, data, entity=entity, time=time, **options)

    def sizes(res):
        return res.labels.value_counts().sort_index()

    classo = {"method": "classo", "bootstrap": None}
    saving = model("saving", "savings ~ cpi + interest + gdp", "code", "year")
    res = saving.fit(max_groups=5, **classo)
    yield "C-Lasso, sizes", sizes(res), [34, 22], 0
    slopes = [-0.1813043, -0.1966381, 0.3345556, 0.4780886, 0.2631097, 0.1116502]
    yield "C-Lasso, slopes", res.params, slopes, 7
    yield "C-Lasso, criterion", res.tests["criterion"][:3], [0.0537474, -0.0275582, 0.058822], 7
    # Stata fits each group apart, so each has its own error variance.
    data = pd.read_csv(folder / "saving.csv")
    first = data[data["code"].map(res.labels) == 1]
    alone = pb.PanelRegression.from_formula(saving.formula, first, entity="code", time="year")
    errors = alone.fit(cov_type="nonrobust").bse
    yield "C-Lasso, classical errors of group 1", errors, [0.0422854, 0.0424214, 0.0419159], 7

    dynamic = model("saving", "savings ~ lagsavings + cpi + interest + gdp", "code", "year")
    res = dynamic.fit(2, penalty=1.5485, jackknife=True, **classo)
    slopes = [
        0.6952103,
        -0.160168,
        -0.1490145,
        0.2892251,
        0.6938863,
        0.1967192,
        0.1225496,
        0.1126528,
    ]
    yield "dynamic C-Lasso, sizes", sizes(res), [31, 25], 0
    yield "dynamic C-Lasso, jackknifed slopes", res.params, slopes, 7

    sample = model("classo_sample", "Y ~ X1 + X2", "id", "t")
    res = sample.fit(3, penalty=0.5 * sample.endog.var(ddof=1), distance="absolute", **classo)
    slopes = [1.6197497, 0.3614408, 1.0387521, 0.9986867, 0.4017041, 1.6014119]
    yield "R's classo, slopes", res.params, slopes, 7

    democracy = "bm_democracy", "dem ~ lag_dem + lag_income", "country", "year"
    grouped = model(*democracy, vary="time", effects="none")
    ssr = [24.301, 19.847, 16.599, 14.319, 12.593, 11.132, 10.059]
    yield "Bonhomme-Manresa, SSR", grouped.fit(max_groups=7, bootstrap=None).tests["ssr"], ssr, 3
    res = grouped.fit(4, rng=0, progress=False)
    yield "Bonhomme-Manresa, slopes at G = 4", res.params, [0.30164, 0.08230], 5
    yield "Bonhomme-Manresa, sizes at G = 4", sizes(res), [33, 26, 18, 13], 0
    print(f"The lag's error at G = 4: {res.bse.iloc[0]:.3f}; the authors' bootstrap has 0.140.\n")
    found = model(*democracy, vary="time").fit(max_groups=5, bootstrap=None).tests["ssr"][1:]
    yield "the same with entity effects, SSR", found, [12.859, 10.400, 9.221, 8.174], 3


def published(folder):
    rows, agreed = [], True
    for name, ours, theirs, decimals in comparisons(folder):
        same = len(ours) == len(theirs) and np.allclose(ours, theirs, 0, 10.0**-decimals * 0.6)
        shown = [", ".join(f"{v:.{decimals}f}" for v in values) for values in (ours, theirs)]
        rows.append([name, *shown, verdict(same)])
        agreed &= same
    print(table(["", "here", "published", "equal"], rows))
    return agreed


def one_group(benchmark, args):
    records = []
    for index, formula, frame, options, levels in null_draws(benchmark, args, unequal=False):
        try:
            model = pb.SlopeGroups.from_formula(formula, frame, **KEYS, **options)
            res = model.fit(max_groups=2, reps=args.reps, rng=index, progress=False)
        except pb.DataError:
            continue
        records.append({"more than one": res.n_groups > 1, **levels})
    title = f"{benchmark}, seed {args.seed}; {args.draws - len(records)} draws were refused"
    show_rates(title, records, ["more than one"], args.levels)


def panel(rng, slopes, periods, rho=0.5, paths=0.0):
    """Entities with these ``slopes`` (N, k) on AR(``rho``) regressors, and AR(0.4) errors."""
    n, k = slopes.shape
    x = [stationary(rng.standard_normal((n, periods + 60)), rho)[:, 60:] for _ in range(k)]
    y = stationary(rng.standard_normal((n, periods + 60)), 0.4)[:, 60:] + paths
    y += sum(slope[:, None] * each for slope, each in zip(slopes.T, x, strict=True))
    entity, time = np.divmod(np.arange(n * periods), periods)
    columns = {f"x{j + 1}": each.ravel() for j, each in enumerate(x)}
    return pd.DataFrame({"entity": entity, "time": time, "y": y.ravel(), **columns})


#: The true slopes of three groups, the periods, and the regressors' autocorrelation.
THREE = {
    "0, 1 and 2; T = 40": ([[0], [1], [2]], 40, 0.5),
    "0, 1 and 2; T = 20": ([[0], [1], [2]], 20, 0.5),
    "0, 1 and 2; T = 40, regressor AR(0.9)": ([[0], [1], [2]], 40, 0.9),
    "(0.4, 1.6), (1, 1), (1.6, 0.4); T = 40": ([[0.4, 1.6], [1, 1], [1.6, 0.4]], 40, 0.5),
}
CONTINUOUS = {
    "normal, s.d. 0.3": lambda rng: rng.normal(1, 0.3, (60, 1)),
    "normal, s.d. 1": lambda rng: rng.normal(1, 1, (60, 1)),
    "uniform on 0 to 2": lambda rng: rng.uniform(0, 2, (60, 1)),
}


def fitted(data, args, index, **options):
    formula = "y ~ " + " + ".join(data.columns[3:])
    model = pb.SlopeGroups.from_formula(formula, data, **KEYS, **options)
    return model.fit(reps=args.reps, rng=index, progress=False)


def groups(args):
    rows = []
    for name, (truth, periods, rho) in THREE.items():
        counted, covered, summary = [], [], []
        for index in range(args.draws):
            rng = np.random.default_rng([args.seed, index])
            res = fitted(panel(rng, np.repeat(truth, 20, axis=0), periods, rho), args, index)
            counted.append(res.n_groups == 3)
            if res.n_groups == 3:
                order = res.params_by_group["x1"].argsort()
                misses = res.params_by_group.iloc[order].to_numpy() - truth
                covered.append(np.mean(np.abs(misses) <= 1.96 * res.bse_by_group.iloc[order]))
                summary.append(not res.distinct)
        rows.append([name, *(f"{np.mean(each):.1%}" for each in (counted, covered, summary))])
    print(
        table(["three groups of 20", "counted", "intervals cover", "called a summary"], rows), "\n"
    )
    rows = []
    for name, slopes in CONTINUOUS.items():
        streams = (np.random.default_rng([args.seed, index]) for index in range(args.draws))
        fits = [fitted(panel(rng, slopes(rng), 40), args, j) for j, rng in enumerate(streams)]
        several = [res for res in fits if res.n_groups > 1]
        shares = len(several) / len(fits), np.mean([not res.distinct for res in several])
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    print(table(["60 continuous slopes", "more than one group", "called a summary"], rows), "\n")


def time_effects(args):
    """Random designs without common shocks, which have one group; three groups' paths; and one
    group whose errors have a lasting and a passing part."""
    records = []
    for index in range(args.draws):
        frame = draw("random", args.seed, index, common="none", n_entities=30)
        model = pb.SlopeGroups.from_formula(frame.attrs["formula"], frame, **KEYS, vary="time")
        res = model.fit(1, reps=args.reps, rng=index, progress=False)
        records.append({"rejects one group": res.pvalue <= 0.05, **frame.attrs["levels"]})
    show_rates("time effects, one group", records, ["rejects one group"], args.levels)
    records = []
    for index in range(args.draws // 4):
        rng = np.random.default_rng([args.seed, index])
        data = panel(rng, np.ones((45, 1)), 15, paths=rng.standard_normal((3, 15)).repeat(15, 0))
        res = fitted(data, args, index, vary="time")
        covers = abs(res.params["x1"] - 1) <= 1.96 * res.bse["x1"]
        records.append({"counted": res.n_groups == 3, "covers": covers})
    show_rates("time effects, three groups", records, ["counted", "covers"], by_level=False)
    records = []
    for index in range(args.draws // 4):
        rng = np.random.default_rng([args.seed, index])
        walks = 0.5 * rng.standard_normal((100, 10)).cumsum(axis=1)
        res = fitted(panel(rng, np.ones((100, 1)), 10, paths=walks), args, index, vary="time")
        records.append({"rejects": res.pvalue <= 0.05, "chooses more": res.n_groups > 1})
    show_rates("time effects, walks in the errors", records, list(records[0]), by_level=False)


def main():
    parser = arguments(__doc__, ["published", "groups", "time"])
    parser.add_argument("--data", type=Path, help="the folder of the published data")
    args = parser.parse_args()
    if "published" in args.studies and args.data is None:
        parser.error("published needs --data")
    warnings.simplefilter("ignore", pb.PanelWarning)
    for study in args.studies:
        if study == "groups":
            groups(args)
        elif study == "time":
            time_effects(args)
        elif study != "published":
            one_group(study, args)
        elif not published(args.data):
            sys.exit("Some published values do not reproduce.")


if __name__ == "__main__":
    main()

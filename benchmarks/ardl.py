"""Coverage, the Hausman test and Stata's values for `PanelARDL`, and dynamic OLS.

python -m benchmarks.ardl coverage [--draws 200] [--seed 2026] [--shapes 20x20 50x50]
python -m benchmarks.ardl published | hausman | placebos | power | dols
python -m benchmarks.ardl stata --data FOLDER_WITH_jasa2.csv
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.report import table, verdict
from panelbreaks.ardl.hausman import Hotelling
from panelbreaks.simulate.adjustment import adjusting_panel
from panelbreaks.simulate.processes import BURN_IN, long_frame

KEYS = {"entity": "entity", "time": "time"}
SHAPES = ["20x20", "50x20", "20x50", "50x50"]
DESIGNS = {
    "random walk": {},
    "slow adjustment": {"speeds": (0.05, 0.3)},
    "drift, two regressors": {"drift": 0.5, "k": 2},
    "stationary regressor": {"root": 0.7},
    "weak feedback": {"feedback": 0.1},
    "strong feedback": {"feedback": 0.4},
    "common shocks": {"shocks": 1.0},
    "late entry, gaps": {"unbalanced": True},
    "second lags, lags='auto'": {"echo": 0.4, "fit": {"lags": "auto"}},
    "one factor in both, csa=True": {"shocks": 1.0, "confounded": True, "model": {"csa": True}},
}
#: What Stata's xtpmg prints on its example: the long run, then the short run.
JASA = {
    "pmg": [-0.4658438, 0.9044336, -0.1998761, -0.0182588, 0.3269355],
    "pmg errors": [0.0567332, 0.0086815, 0.0321683, 0.0277523, 0.0574236],
    "mean-group": [-0.3529095, 0.9181344, -0.3063473, -0.0253642, 0.2337588],
    "pooled": [-0.266343, 0.9120574, -0.1794146, -0.0280826, 0.3811944],
}


def pair(y, x):
    return long_frame({"y": y, "x1": x}, None, 0.0)


def model_of(data, **options):
    return pb.PanelARDL.from_formula(f"y ~ {' + '.join(data.columns[3:])}", data, **KEYS, **options)


def covers(res, truth=1.0):
    low, high = res.conf_int().iloc[0]
    return low <= truth <= high


def half_width(res):
    return np.ptp(res.conf_int().iloc[0]) / 2


def interval(results, truth=1.0):
    """Coverage, and the median width over that of 1.96 root mean squared errors."""
    ideal = 1.96 * np.sqrt(np.mean([(res.params.iloc[0] - truth) ** 2 for res in results]))
    width = np.median([half_width(res) for res in results]) / ideal
    return f"{percent([covers(res, truth) for res in results])}, {width:.2f}"


def percent(values):
    return f"{100 * np.mean(values):.0f}"


def draws(args, design, shape):
    """The model and its options of `fit`, on each draw of a design."""
    rng, faults = np.random.default_rng([args.seed, *shape]), dict(design)
    options, settings = faults.pop("model", {}), faults.pop("fit", {})
    for _ in range(args.draws):
        yield model_of(adjusting_panel(*shape, rng, **faults), **options), settings


def shape_heads(args):
    return [f"{n} x {periods}" for n, periods in args.shapes]


def by_design(args, title, cell):
    """Print a row for each design, with ``cell`` of the draws of each shape."""
    print(f"{title}\n\n{table(['design', *shape_heads(args)], [])}")
    for name, design in DESIGNS.items():
        if args.only in name:
            cells = [cell(draws(args, design, shape)) for shape in args.shapes]
            print(f"| {' | '.join([name, *cells])} |", flush=True)


def coverage(args):
    def cell(models):
        return interval([model.fit(args.method, **settings) for model, settings in models])

    by_design(args, "Coverage in %, and width over the ideal", cell)


def published(args):
    def cell(models):
        return interval([model.fit(compat="xtpmg", **settings) for model, settings in models])

    by_design(args, "The published interval: coverage in %, and width over the ideal", cell)


def rejections(models):
    tests = [model.fit(**settings).hausman() for model, settings in models]
    textbook = [
        test.statistic_classical > Hotelling(test.df).critical_value(0.05) for test in tests
    ]
    return f"{percent([test.rejects for test in tests])} ({percent(textbook)})"


def hausman(args):
    by_design(args, "True nulls that Hausman's test rejects, % (textbook test)", rejections)


def placebos(args):
    """Real series, from different countries, as the regressor and as the errors."""
    solow = pb.datasets.load_solow()
    capital, output = (
        solow.pivot(index="isocode", columns="year", values=name).to_numpy()
        for name in ("log_ck", "log_rgdpo")
    )
    rows = {"real growth as the errors": [], "real growth as the outcome": []}
    for n, periods in args.shapes:
        rng, periods = np.random.default_rng([args.seed, n, periods]), min(periods, 47)
        found = []
        for _ in range(args.draws):
            start = rng.integers(48 - periods)
            x = capital[rng.permutation(93)[:n], start : start + periods]
            growth = np.diff(output[rng.permutation(93)[:n]])
            speed, y = rng.uniform(0.1, 0.5, n), x.copy()
            e = growth[:, rng.integers(48 - periods) :][:, :periods]
            y[:, 0] += e[:, 0] / speed
            for t in range(1, periods):
                y[:, t] = y[:, t - 1] - speed * (y[:, t - 1] - x[:, t]) + e[:, t]
            walk = rng.standard_normal(x.shape).cumsum(axis=1)
            found.append([model_of(pair(y, x)).fit(lags="auto"), model_of(pair(e, walk)).fit()])
        for row, fits, truth in zip(rows.values(), zip(*found, strict=True), (1, 0), strict=True):
            row.append(interval(fits, truth))
    print("Coverage in %, and width over the ideal; T is at most 47\n")
    print(table(["placebo", *shape_heads(args)], [[name, *row] for name, row in rows.items()]))


def power(args):
    rows = {"slopes from 0.5 to 1.5, rising with the speed": [], "no long run: cautions": []}
    for shape in args.shapes:
        adrift = draws(args, {"speeds": (0, 1e-9)}, shape)
        cautioned = percent([bool(model.fit().cautions) for model, _ in adrift])
        cells = rejections(draws(args, {"tilt": 1.0}, shape)), cautioned
        for row, cell in zip(rows.values(), cells, strict=True):
            row.append(cell)
    print("Hausman's rejections (textbook), and fits with a caution, %\n")
    print(table(["design", *shape_heads(args)], [[name, *row] for name, row in rows.items()]))


def dols(args):
    """``y = x + u``, where ``u`` is an AR(0.5) whose shocks also move ``x``."""
    changes = " + ".join(f"L(D(x1), {lag})" for lag in range(-2, 3))
    formulas = {"levels": "y ~ x1", "dynamic OLS, two leads and lags": f"y ~ x1 + {changes}"}
    rows = [[name] for name in formulas]
    for n, periods in args.shapes:
        rng, found = np.random.default_rng([args.seed, n, periods]), []
        for _ in range(args.draws):
            v, u = rng.standard_normal((2, n, periods + BURN_IN))
            u = 0.6 * v + 0.8 * u
            for t in range(1, u.shape[1]):
                u[:, t] += 0.5 * u[:, t - 1]
            x = v.cumsum(axis=1)[:, BURN_IN:]
            data = pair(x + u[:, BURN_IN:], x)
            fits = (pb.PanelRegression.from_formula(f, data, **KEYS) for f in formulas.values())
            found.append([model.fit() for model in fits])
        for row, column in zip(rows, zip(*found, strict=True), strict=True):
            row.append(interval(column))
    print(f"Coverage in %, and width\n\n{table(['regression', *shape_heads(args)], rows)}")


def stata(args):
    if args.data is None:
        sys.exit("Pass --data, a folder with xtpmg's example as jasa2.csv.")
    data = pd.read_csv(Path(args.data) / "jasa2.csv")
    model = pb.PanelARDL.from_formula(
        "c ~ pi + y", data, data["year"] >= 1962, entity="id", time="year"
    )
    fits = {name: model.fit(name, compat="xtpmg") for name in ("pmg", "mean-group", "pooled")}
    found = {name: [*res.params, res.adjustment, *res.short_run] for name, res in fits.items()}
    pmg = fits["pmg"]
    found["pmg errors"] = [*pmg.bse, pmg.adjustment_bse, *pmg.short_run_bse]
    gaps = {name: np.abs(np.subtract(found[name], JASA[name])).max() for name in JASA}
    rows = [[name, *(f"{v:.7f}" for v in found[name]), f"{gaps[name]:.0e}"] for name in JASA]
    print(table(["", "pi", "y", "adjustment", "D(pi)", "D(y)", "largest gap"], rows))
    test = pmg.hausman()
    print(f"\n{pmg.nobs} rows (Stata: 767), log likelihood {pmg.llf:.3f} (2327.075)")
    print(f"Hausman {test.statistic:.2f} (1.06); at one variance {test.statistic_classical:.3f}")
    # Stata's search stops a little short of the maximum, which shows in the seventh decimal.
    print(f"Within 2e-7? {verdict(max(gaps.values()) < 2e-7)}", file=sys.stderr)


def main():
    studies = [coverage, published, hausman, placebos, power, dols, stata]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=[study.__name__ for study in studies])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--shapes", nargs="+", default=SHAPES)
    parser.add_argument("--method", default="pmg")
    parser.add_argument("--only", default="", help="text in the names of the designs to run")
    parser.add_argument("--data")
    args = parser.parse_args()
    args.shapes = [tuple(map(int, shape.split("x"))) for shape in args.shapes]
    warnings.simplefilter("ignore", pb.PanelWarning)
    next(study for study in studies if study.__name__ == args.study)(args)


if __name__ == "__main__":
    main()

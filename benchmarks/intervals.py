"""How often the default 95% intervals miss the truth, and how wide they are.

    python -m benchmarks.intervals random placebo holdout --draws 2000 --seed 2026
    python -m benchmarks.intervals lagged bands dates width did
    python -m benchmarks.intervals random placebo --structure   # weights, effects, clusters
    python -m benchmarks.intervals highered --data Example_9_3_1.dta

Each study prints a table, with a mark where it has a target.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.report import table, verdict
from benchmarks.size import draw
from panelbreaks.core.errors import quietly
from panelbreaks.simulate.processes import stationary
from panelbreaks.simulate.structure import FACTORS

KEYS = {"entity": "entity", "time": "time"}
NO_BOOTSTRAP, MEAN_GROUP = {"bootstrap": None}, {"method": "mean-group"}
#: The bootstrap chooses the number of breaks, and so the coefficients that are reported.
COUNTED = {"reps": 39, "rng": 0, "max_breaks": 2}
TWOWAY, CSA = {"effects": "twoway"}, {"csa": True}
REGRESSIONS = {
    "FE": (pb.PanelRegression, {}, {}),
    "FE two-way": (pb.PanelRegression, TWOWAY, {}),
    "MG": (pb.PanelRegression, {}, MEAN_GROUP),
    "MG two-way": (pb.PanelRegression, TWOWAY, MEAN_GROUP),
    "CCEP": (pb.PanelRegression, CSA, {}),
    "CCE-MG": (pb.PanelRegression, CSA, MEAN_GROUP),
}
#: PanelBreakTest's intervals are those of "FE two-way", and the slopes of H are those of "FE".
TESTS = {
    "delta": (pb.SlopeHeterogeneity, {}, NO_BOOTSTRAP),
    "delta csa": (pb.SlopeHeterogeneity, CSA, NO_BOOTSTRAP),
    "H1": (pb.SmoothChangeTest, {}, {"test": "slopes"} | NO_BOOTSTRAP),
    "dating": (pb.MultipleBreaks, {}, COUNTED),
    "dating two-way": (pb.MultipleBreaks, TWOWAY, COUNTED),
}


def percent(share):
    return f"{100 * share:.1f}"


def generators(args):
    return (np.random.default_rng([args.seed, index]) for index in range(args.draws))


def misses(res, truth):
    """For each coefficient that has a true value, whether its interval misses that."""
    limits = res.conf_int()
    true = limits.index.str.split(":").str[0].map(truth)
    return ~((limits[0] <= true) & (true <= limits[1]))[true.notna()]


def lengths(res):
    return np.diff(res.conf_int()).ravel()


def measured(res, truth):
    """The default's misses; those of the usual error; and the default's width over the usual's."""
    usual = res.get_robustcov_results("nonparametric" if _is_mean_group(res) else "CRV1")
    ratio = np.nanmean(lengths(res) / lengths(usual)) if usual.bse.notna().any() else np.nan
    return {"miss": misses(res, truth).mean(), "usual": misses(usual, truth).mean(), "width": ratio}


def _is_mean_group(res):
    return getattr(res, "is_mean_group", False)


def fits(frame, models, args, **more):
    """Each model's result, unless it refuses the data. The formula is read once."""
    shared = frame.attrs.get("options", {})
    first = pb.PanelRegression.from_formula(frame.attrs["formula"], frame, **KEYS, **shared)
    panel, trends = first.untrimmed_panel, {"entity_trends": first.entity_trends}
    for name, (model, options, settings) in models.items():
        if not args.only or name in args.only:
            try:
                yield name, model(panel, None, **options, **trends).fit(**settings, **more)
            except pb.PanelError:
                continue


def miss_table(records, judged):
    """Misses in percent, overall and at each level; ``judged`` factors may reach 10%."""
    found = pd.DataFrame(records)
    overall = found.groupby("model", sort=False)["miss"].agg(["mean", "size"])
    rows = [["all", "", *map(percent, overall["mean"])], ["draws", "", *overall["size"]]]
    by_model = found.groupby("model", sort=False)
    rows.append(["the usual error misses", "", *map(percent, by_model["usual"].mean())])
    rows.append(["median width over it", "", *map("{:.2f}".format, by_model["width"].median())])
    worst = pd.Series(0.0, overall.index)
    for factor in found.columns[4:]:
        rates = found.pivot_table("miss", factor, "model").reindex(columns=overall.index)
        rows += [[factor, level, *map(percent, row)] for level, row in rates.iterrows()]
        if judged is None or factor in judged:
            worst = np.fmax(worst, rates.max())
    met = overall["mean"].between(0.02, 0.07) & (worst <= 0.10)
    rows += [["worst level", "", *map(percent, worst)], ["passes", "", *map(verdict, met)]]
    return table(["factor", "level", *overall.index], rows)


def static(benchmark, args):
    """Every result with slopes, on draws without a lagged outcome."""
    records, models, structure = [], REGRESSIONS | TESTS, {}
    if args.structure:
        models, structure = REGRESSIONS, dict.fromkeys(FACTORS, "random")
    for index in range(args.draws):
        frame = draw(benchmark, args.seed, index, **structure)
        truth, levels = frame.attrs["params"], frame.attrs["levels"]
        if args.structure:
            levels["ways"] = 2 if index % 4 == 0 else 1
            if levels["ways"] == 2:
                first = "cluster" if levels["clusters"] else "entity"
                frame.attrs["options"]["cluster"] = [first, "time"]
        if "L(y)" not in truth:
            for name, res in fits(frame, models, args):
                records.append({"model": name, **measured(res, truth), **levels})
    judged = [*structure, "ways"] if args.structure else ["cell"]
    return miss_table(records, None if benchmark == "random" else judged)


def lagged(args):
    """The jackknife on random designs with a lagged outcome."""
    records = []
    models = {  # with a lagged outcome, averages need their lags
        name: (model, options | {"csa_lags": {"y": 1}} if "csa" in options else options, settings)
        for name, (model, options, settings) in REGRESSIONS.items()
    }
    for index in range(args.draws):
        frame = draw("random", args.seed, index, serial="lag")
        truth, levels = frame.attrs["params"], frame.attrs["levels"]
        levels = levels | {"root": "to 0.7" if truth["L(y)"] <= 0.7 else "above"}
        for name, res in fits(frame, models, args, jackknife=True):
            records.append({"model": name, **measured(res, truth), **levels})
    return miss_table(records, None)


def shocked(rng, n, periods, slope, persistence=0.5):
    """AR(0.5) errors plus a common shock; the regressor has a factor of its own, and a mean."""

    def series(root):
        own = stationary(rng.standard_normal((n, periods + 50)), 0.5)
        common = stationary(rng.standard_normal(periods + 50), root)
        return (own + rng.normal(1, 0.3, (n, 1)) * common)[:, 50:]

    effects = rng.standard_normal((n, 1))
    x = 1 + series(0.5)
    y = effects - effects.mean() + slope * x + series(persistence)
    return pb.simulate.processes.long_frame({"y": y, "x1": x}, rng, 0)


def band_coverage(rng, n, periods, persistence):
    tau = np.arange(1, periods + 1) / periods
    drifting, steady = (shocked(rng, n, periods, b, persistence) for b in (tau, 1.0))

    def fit(model, data):
        return model.from_formula("y ~ x1", data, **KEYS).fit(bootstrap=None)

    def covered(estimates, errors, truth):
        return np.c_[
            ((estimates - truth).abs() <= 1.96 * errors).mean(),
            errors.mean(),
            np.square(estimates - truth).mean(),
        ]

    smooth = fit(pb.SmoothChangeTest, drifting)
    breaks, delta = fit(pb.PanelBreakTest, steady), fit(pb.SlopeHeterogeneity, steady)
    return [
        *covered(smooth.params_by_period, smooth.bse_by_period, np.c_[0 * tau, tau]),
        *covered(breaks.params_by_period, breaks.bse_by_period, 1),
        *covered(delta.params_by_entity, delta.bse_by_entity, 1),
    ]


def bands(args):
    """Coverage of what is drawn, and its width over the ideal, under a common shock."""
    rows = []
    for size in [(30, 30, 0.0), (30, 30, 0.5), (100, 20, 0.5), (50, 60, 0.5), (50, 60, 0.8)]:
        found = np.mean([band_coverage(rng, *size) for rng in generators(args)], axis=0)
        cells = [f"{percent(share)} ({error / np.sqrt(mse):.2f})" for share, error, mse in found]
        rows.append([*size, *cells, verdict(found[:, 0].min() >= 0.9)])
    shown = ["smooth intercept", "smooth slope", "slope by period", "slope by entity"]
    return table(["N", "T", "shock's AR", *shown, "passes"], rows)


def dates(args):
    """Coverage of the date of one break midway, under AR(0.5) errors with a common shock."""
    rows = []
    for effects, change in [
        *(("entity", change) for change in (0.3, 0.6, 1.0)),
        *(("twoway", change) for change in (0.15, 0.3, 0.6)),
        ("regime", 1.0),
    ]:
        found = []
        for rng in generators(args):
            data = shocked(rng, 50, 50, 1 + change * (np.arange(50) >= 25))
            model = pb.MultipleBreaks.from_formula("y ~ x1", data, **KEYS, effects=effects)
            res = model.fit(1, max_breaks=1, bootstrap=None)
            limits = [
                r.break_conf_int().iloc[0] for r in (res, res.get_robustcov_results("nonrobust"))
            ]
            covered = [each["lower"] <= 25 <= each["upper"] for each in limits]
            found.append([*covered, limits[0]["upper"] - limits[0]["lower"] + 1])
        auto, nonrobust, _ = np.mean(found, axis=0)
        length = f"{np.median(found, axis=0)[2]:g}"
        rows.append(
            [effects, change, percent(auto), length, percent(nonrobust), verdict(auto >= 0.9)]
        )
    return table(["effects", "break", "auto", "median periods", "nonrobust", "passes"], rows)


def width(args):
    """The mean interval over the nonrobust one (a mean group's usual one), on iid errors."""
    ratios = {}
    for rng in generators(args):
        frame = pb.simulate.regression_panel(50, 50, rng=rng)
        frame.attrs["formula"] = "y ~ x1 + x2"
        for name, res in fits(frame, REGRESSIONS | TESTS, args):
            plain = res.get_robustcov_results("nonparametric" if "MG" in name else "nonrobust")
            ratios.setdefault(name, []).append(np.mean(lengths(res) / lengths(plain)))
    rows = [[name, f"{np.mean(r):.2f}", verdict(np.mean(r) <= 1.25)] for name, r in ratios.items()]
    return table(["model", "width", "passes"], rows)


def did(args):
    """A staggered law in 9 of 48 states, with a mean effect of 1, beside trending year effects."""
    found = {}
    for rng in generators(args):
        adoption = np.where(np.arange(48) < 9, rng.integers(8, 23, 48), 99)[:, None]
        law = 1.0 * (np.arange(30) >= adoption)
        errors = stationary(rng.standard_normal((48, 80)), 0.5)[:, 50:]
        y = rng.normal(1, 0.3, (48, 1)) * law + 0.13 * np.arange(30) + errors
        frame = pb.simulate.processes.long_frame({"y": y, "law": law}, rng, 0)
        frame.attrs["formula"] = "y ~ law"
        for name, res in fits(frame, {n: REGRESSIONS[n] for n in list(REGRESSIONS)[:4]}, args):
            found.setdefault(name, []).append([res.params["law"], misses(res, {"law": 1}).mean()])
    rows = []
    for name, values in found.items():
        mean, missed = np.mean(values, axis=0)
        mark = verdict(abs(mean - 1) <= 0.03) if "two-way" in name else ""
        rows.append([name, f"{mean:.3f}", percent(missed), mark])
    return table(["model", "mean estimate", "misses", "passes"], rows)


def highered(args):
    """Dynamic CCE-MG on 48 US states, against the output of xtdcce2 in a public Stata log."""
    levels = ["lny1", "lnx1", "lnx2", "lnx3"]
    terms = [*(f"L(D({name}))" for name in levels), "L(lny1)", *levels[1:]]
    model = pb.PanelRegression.from_formula(
        "D(lny1) ~ " + " + ".join(terms),
        pd.read_stata(args.data),
        entity="fips",
        time="FY",
        csa=levels,
        csa_lags=3,
    )
    res = model.fit("mean-group", cov_type="nonparametric")
    ours = pd.concat([res.summary_frame(), res.long_run().summary_frame().rename("LR {}".format)])
    stata = [
        *[(0.0868345, 0.0442795), (0.0505417, 0.0562617), (-0.1756531, 0.124394)],
        *[(-0.0264265, 0.1834508), (-0.8422002, 0.0589661), (-0.2295522, 0.0512736)],
        *[(0.3045464, 0.1180728), (0.5594864, 0.1881447), (-0.4856684, 0.2293777)],
        *[(0.4030758, 0.2336824), (1.236796, 0.5012362)],
    ]
    rows = [
        [term, f"{b:.7f}", f"{se:.7f}", *theirs, verdict(np.allclose([b, se], theirs, atol=1e-5))]
        for (term, b, se), theirs in zip(ours[["coef", "std_err"]].itertuples(), stata, strict=True)
    ]
    return table(["term", "coef", "std err", "Stata", "std err", "passes"], rows)


STUDIES = {name: partial(static, name) for name in ("random", "placebo", "holdout")} | {
    study.__name__: study for study in (lagged, bands, dates, width, did, highered)
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=REGRESSIONS | TESTS, help="some models alone")
    parser.add_argument("--structure", action="store_true", help="with the shared options too")
    parser.add_argument("--data", help="the path of the higher-education data, for highered")
    args = parser.parse_args()
    if "highered" in args.studies and args.data is None:
        parser.error("highered needs --data")
    with quietly():
        for name in args.studies:
            found = STUDIES[name](args)
            print(f"## {name}, seed {args.seed}, {args.draws} draws\n\n{found}\n", flush=True)


if __name__ == "__main__":
    main()

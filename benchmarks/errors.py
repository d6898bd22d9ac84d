"""The default errors where they are strained: few units, neighbours, one series, short panels.

    python -m benchmarks.errors few_units joint neighbours one_series short long_run --draws 400
    python -m benchmarks.errors abortion --data abortion.csv
    python -m benchmarks.errors constants --draws 200

Each study prints a table, with a mark where it has a target. A width is the mean interval over the
ideal one, which reaches 1.96 root mean squared errors either way.
"""

import argparse
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks import outcomes
from benchmarks.intervals import KEYS, generators, lengths, misses, percent
from benchmarks.report import table, verdict
from panelbreaks.core.covariance import auto, estimate_covariance, shift
from panelbreaks.core.covariance import neighbours as alike
from panelbreaks.core.covariance.wild import WildCluster
from panelbreaks.core.errors import quietly
from panelbreaks.core.inference.pvalues import bootstrap_pvalue
from panelbreaks.core.records.notes import find_note
from panelbreaks.core.regression import corrected
from panelbreaks.core.regression import fits as fitting
from panelbreaks.core.results.restrictions import Coefficients
from panelbreaks.simulate.processes import long_frame, recurse, stationary

BURN_IN = 60


def series(rng, n, periods, root):
    """AR(1) series of unit variance, or random walks for a root of one."""
    shocks = rng.standard_normal((n, periods + BURN_IN))
    return (recurse if root == 1 else stationary)(shocks, root)[:, BURN_IN:]


def regional(rng, n, periods, regions, root, own_root=None, strength=1.0):
    """Regions of unequal size share the regressor and the error."""
    region = rng.integers(regions, size=n)
    own_root = root if own_root is None else own_root
    return [
        strength * series(rng, regions, periods, root)[region] + series(rng, n, periods, own_root)
        for _ in "yx"
    ]


def spatial(rng, side, periods, coefficient, root):
    """A spatial autoregression on a square lattice, in the regressor and in the error."""
    places = np.indices((side, side)).reshape(2, -1).T
    adjacent = np.abs(places[:, None] - places).sum(axis=2) == 1
    spread = np.linalg.inv(np.eye(side**2) - coefficient * adjacent / adjacent.sum(axis=1)[:, None])
    return [spread @ series(rng, side**2, periods, root) for _ in "yx"]


def state_law(rng, n, periods, states, root):
    """Two thirds of the states adopt a law, and their counties share a third of the errors."""
    state, adopts = rng.integers(states, size=n), np.arange(states)[:, None] % 3 > 0
    law = adopts & (np.arange(periods) >= rng.integers(periods // 4, periods - 3, (states, 1)))
    y = 0.7 * series(rng, states, periods, root)[state] + series(rng, n, periods, root)
    return y, 1.0 * law[state]


def independent(rng, n, periods, root):
    return [series(rng, n, periods, root) for _ in "yx"]


def exposure(rng, n, periods, root):
    """Each entity's exposure times a national series, in the regressor and in the error."""
    share = rng.uniform(0, 2, (n, 1))
    y = share * series(rng, 1, periods, root) + series(rng, n, periods, 0.3)
    return y, share * series(rng, 1, periods, root) + 0.1 * series(rng, n, periods, 0.3)


def national(rng, n, periods, root, own):
    """A national regressor with some variation of each entity's ``own``, and a national shock."""
    y = rng.uniform(0.5, 1.5, (n, 1)) * series(rng, 1, periods, root) + series(rng, n, periods, 0.3)
    return y, series(rng, 1, periods, root) + own * series(rng, n, periods, 0.5)


def dynamic(rng, n, periods, root, slope=0.5, shock=0.0):
    """``periods`` after the first of an autoregression with entity effects and a regressor."""
    x = series(rng, n, periods + 1 + BURN_IN, 0.6)
    errors = rng.standard_normal(x.shape) * rng.uniform(0.6, 1.4, (n, 1))
    errors += rng.standard_normal((n, 1)) + shock * rng.standard_normal(x.shape[1])
    return recurse(errors + slope * x, root)[:, BURN_IN:], x[:, BURN_IN:]


NEIGHBOURS = {
    "70 x 25, 12 regions": partial(regional, n=70, periods=25, regions=12, root=0.7),
    "200 x 12, 20 regions": partial(regional, n=200, periods=12, regions=20, root=0.5),
    "40 x 60, 5 regions": partial(regional, n=40, periods=60, regions=5, root=0.9),
    "50 x 35, 10 regions, random walks": partial(regional, n=50, periods=35, regions=10, root=1),
    "80 x 30, 10 regions, only their shocks persistent": partial(
        regional, n=80, periods=30, regions=10, root=0.85, own_root=0.2, strength=0.8
    ),
    "64 x 30, a spatial autoregression of 0.7": partial(
        spatial, side=8, periods=30, coefficient=0.7, root=0.6
    ),
    "120 x 20, the laws of 18 states": partial(state_law, n=120, periods=20, states=18, root=0.7),
    "70 x 25, independent": partial(independent, n=70, periods=25, root=0.7),
    "30 x 45, independent random walks": partial(independent, n=30, periods=45, root=1),
}
#: Each design, and the effects with which it is fitted.
NATIONAL = {
    "exposure times an AR(0.8), 50 x 30": (partial(exposure, n=50, periods=30, root=0.8), "twoway"),
    "exposure times a walk, 40 x 50": (partial(exposure, n=40, periods=50, root=1), "twoway"),
    "a national AR(0.8), 50 x 30": (partial(national, n=50, periods=30, root=0.8, own=0), "entity"),
    "a national walk, 40 x 50": (partial(national, n=40, periods=50, root=1, own=0), "entity"),
    "an AR(0.9) that is half national, 50 x 30": (
        partial(national, n=50, periods=30, root=0.9, own=1),
        "entity",
    ),
}
#: Entities, periods, the root, and the size of a common shock, which calls for time effects.
SHORT = [(300, 5, 0.4, 0), (1000, 6, 0.7, 1), (150, 5, 0.9, 0), (100, 9, 0.85, 1), (60, 12, 0.3, 0)]


def draws(design, args, formula="y ~ x", missing=0.0):
    for rng in generators(args):
        frame = long_frame(dict(zip("yx", design(rng), strict=True)), rng, missing)
        frame.attrs["formula"] = formula
        yield frame


def over_ideal(widths, estimates):
    return f"{np.mean(widths) / (3.92 * np.sqrt(np.mean(np.square(estimates)))):.2f}"


def treated(rng, n, periods, count, root, drift=0.0):
    """``count`` entities adopt a law after five eighths of the periods."""
    y = series(rng, n, periods, root) + rng.normal(0, drift, (n, 1)) * np.arange(periods)
    post = np.tile(1.0 * (np.arange(periods) >= 5 * periods // 8), (n, 1))
    return {"y": y, "x": post * (np.arange(n) < count)[:, None], "post": post}


def treated_state(rng):
    """One of 20 states, of 1 to 12 counties each, adopts a law; it has 3."""
    state = np.repeat(np.arange(20), np.resize([3, 1, 12, 6, 2], 20))
    y = 0.3 * series(rng, 20, 12, 0.7)[state] + series(rng, len(state), 12, 0.7)
    return {
        "y": y,
        "x": 1.0 * np.outer(state == 0, np.arange(12) >= 7),
        "state": state[:, None] + 0 * y,
    }


def named(design, rng):
    return dict(zip("yx", design(rng), strict=True))


def six_entities(rng):
    return named(partial(independent, n=6, periods=10, root=0.7), rng)


TWOWAY = {"effects": "twoway"}
#: Each design, with its formula and options.
FEW_UNITS = {
    "6 x 10": (six_entities, "y ~ x", TWOWAY),
    "1 treated of 30": (partial(treated, n=30, periods=20, count=1, root=0.7), "y ~ x", TWOWAY),
    "1 of 15 random walks, no time effects": (
        partial(treated, n=15, periods=40, count=1, root=1, drift=0.2),
        "y ~ x + post",
        {},
    ),
    "1 of 20 states of unequal size": (treated_state, "y ~ x", TWOWAY | {"cluster": "state"}),
    "2 treated of 30": (partial(treated, n=30, periods=20, count=2, root=0.7), "y ~ x", TWOWAY),
    "4 treated of 50": (partial(treated, n=50, periods=20, count=4, root=0.7), "y ~ x", TWOWAY),
}


def regressions(design, formula, options, args):
    """Each draw's regression, its fit and its generator. The formula is read once."""
    first = None
    for rng in generators(args):
        grids = design(rng)
        if first is None:
            frame = long_frame(grids, rng, 0)
            first = pb.PanelRegression.from_formula(formula, frame, **KEYS, **options).regression()
        x = np.array([grids[name] for name in first.panel.names])
        regression = replace(first, panel=replace(first.panel, y=grids["y"], x=x))
        yield regression, regression.fit(), rng


def tested(regression, fit):
    """The fit's coefficients under the default errors, and under CRV1."""
    linear, params = fit.linear(), pd.Series(fit.params, regression.names)
    return [
        Coefficients(params, estimate_covariance(linear, kind, regression), fit.df)
        for kind in ("auto", "CRV1")
    ]


def first_width(found):
    return 3.92 * np.sqrt(found.covariance.widened()[0, 0])


def few_units(args):
    """Rejections of a true null at 5% and 1%, and of one that is 3 standard deviations away."""
    rows = []
    for label, (design, formula, options) in FEW_UNITS.items():
        found = []
        for regression, fit, _ in regressions(design, formula, options, args):
            default, usual = tested(regression, fit)
            pvalue = default.pvalues(default.covariance.errors).iloc[0]
            found.append([fit.params[0], pvalue, first_width(default), first_width(usual)])
        slopes, pvalues, widths, usual = np.transpose(found)
        size, small = np.mean(pvalues <= 0.05), np.mean(pvalues <= 0.01)
        power = np.mean(np.abs(slopes + 3 * slopes.std()) > widths / 2)
        met = small <= 0.015 if design is six_entities else 0.02 <= size <= 0.08
        shares = map(percent, [size, small, power, np.mean(np.abs(slopes) > usual / 2)])
        rows.append([label, *shares, over_ideal(widths, slopes), verdict(met)])
    return table(["design", "at 5%", "at 1%", "power", "CRV1 at 5%", "width", "passes"], rows)


def event_study(rng, adopters):
    since = (
        np.arange(30) - np.where(np.arange(50) < adopters, rng.integers(11, 23, 50), 99)[:, None]
    )
    leads = {f"lead{k}": 1.0 * (since == -k) for k in range(1, 9)}
    return {"y": series(rng, 50, 30, 0.7), "x": 1.0 * (since >= 0), **leads}


def joint(args):
    """Joint tests of eight leads: a true null, and leads of one standard deviation each."""
    rows, leads = [], np.eye(9)[1:]
    formula = "y ~ x + " + " + ".join(f"lead{k}" for k in range(1, 9))
    for adopters in 10, 25:
        found, design = [], partial(event_study, adopters=adopters)
        for regression, fit, rng in regressions(design, formula, TWOWAY, args):
            default, usual = tested(regression, fit)
            pvalues = [default.wald_test((leads, np.full(8, gap))).pvalue for gap in (0, 1)]
            for gap in 0, 1:
                wild = WildCluster(fit.linear(), regression, leads, fit.params[1:] - gap)
                pvalues.append(bootstrap_pvalue(wild.statistic, wild.draw(rng, 39)))
            found.append([*pvalues, usual.wald_test(leads).pvalue])
        rates = np.mean(np.array(found) <= 0.05, axis=0)
        rows.append([adopters, *map(percent, rates), verdict(0.02 <= rates[0] <= 0.08)])
    tests = ["default", "its power", "wild", "its power", "CRV1"]
    return table(["adopters of 50", *tests, "passes"], rows)


def abortion(args):
    """Donohue and Levitt's violent crime, with one column's paths shuffled among the states."""
    controls = ["prison", "police", "unemp", "income", "pover", "afdc15", "gunlaw", "beer"]
    formula = "lpc_viol ~ efaviol + " + " + ".join(f"xx{name}" for name in controls)
    keys = {"entity": "statenum", "time": "year", "weights": "popul"}
    model = pb.PanelRegression.from_formula(formula, pd.read_csv(args.data), **keys, **TWOWAY)
    panel, rows = model.panel, []
    for shuffled in "abortion rate", "crime":
        found = []
        for rng in generators(args):
            order, x, y = rng.permutation(panel.shape[0]), panel.x.copy(), panel.y
            if shuffled == "crime":
                y = y[order]
            else:
                x[0] = x[0, order]
            fit = replace(model.regression(), panel=replace(panel, x=x, y=y)).fit()
            error = np.sqrt(estimate_covariance(fit.linear()).widened()[0, 0])
            found.append([fit.params[0], 3.92 * error])
        slopes, widths = np.transpose(found)
        ratios = [over_ideal(each, slopes) for each in (widths, np.median(widths))]
        missed = percent(np.mean(np.abs(slopes) > widths / 2))
        rows.append([shuffled, missed, *ratios, verdict(float(ratios[0]) <= 1.5)])
    return table(["shuffled", "misses", "width", "median width", "passes"], rows)


def neighbours(args):
    """Misses and width of the two-way fit, and both without the allowance for neighbours."""
    rows = []
    for label, design in NEIGHBOURS.items():
        found = []
        for regression, fit, _ in regressions(partial(named, design), "y ~ x", TWOWAY, args):
            default = tested(regression, fit)[0]
            alone = replace(default, covariance=estimate_covariance(fit.linear(), neighbours=False))
            found.append([fit.params[0], first_width(default), first_width(alone)])
        slopes, *widths = np.transpose(found)
        missed = [np.mean(np.abs(slopes) > each / 2) for each in widths]
        met = (
            np.mean(widths[0] / widths[1]) <= 1.05 if "independent" in label else missed[0] <= 0.09
        )
        cells = [percent(missed[0]), over_ideal(widths[0], slopes)]
        rows.append(
            [label, *cells, percent(missed[1]), over_ideal(widths[1], slopes), verdict(met)]
        )
    return table(["design", "misses", "width", "misses without", "width without", "passes"], rows)


def one_series(args):
    """Misses of regressors that are mostly one national series, and how often a caution says so."""
    rows = []
    for label, (design, effects) in NATIONAL.items():
        found = []
        for frame in draws(design, args):
            res = pb.PanelRegression.from_formula("y ~ x", frame, **KEYS, effects=effects).fit()
            missed, noted = misses(res, {"x": 0}).item(), bool(find_note(res.notes, "one-series"))
            found.append([missed, noted, missed and not noted, lengths(res)[0], res.params.item()])
        *shares, widths, slopes = np.transpose(found)
        means = np.mean(shares, axis=1)
        cells = [*map(percent, means), over_ideal(widths, slopes)]
        rows.append([label, *cells, verdict(means[2] <= 0.12)])
    return table(["design", "misses", "cautioned", "misses uncautioned", "width", "passes"], rows)


def short(args):
    """The lag's slope: its mean, its misses, and the mean error over the estimates' spread."""
    rows = []
    for n, periods, root, shock in SHORT:
        design = partial(dynamic, n=n, periods=periods, root=root, shock=shock)
        truth, found, more = {"L(y)": root, "x": 0.5}, [], []
        for frame in draws(design, args, missing=0.03 * shock):
            effects = "twoway" if shock else "entity"
            model = pb.PanelRegression.from_formula("y ~ L(y) + x", frame, **KEYS, effects=effects)
            both = model.fit("bias-corrected"), model.fit(jackknife=True)
            found.append(
                [
                    [r.params.iloc[0], r.normal_errors.iloc[0], misses(r, truth).iloc[0]]
                    for r in both
                ]
            )
            ratio = misses(both[0].long_run(), {"x": 0.5 / (1 - root)}).item()
            more.append([misses(both[0], truth)["x"], ratio, "no root" in " ".join(both[0].notes)])
        (mean, error, missed), spread = np.mean(found, axis=0).T, np.std(found, axis=0)[:, 0]
        cells = [
            [f"{mean[j]:.3f}", percent(missed[j]), f"{error[j] / spread[j]:.2f}"] for j in (0, 1)
        ]
        met = missed[0] <= 0.1 and error[0] <= 1.3 * spread[0]
        head = f"{n:,} x {periods}" + (", two-way, gaps" if shock else "")
        rest = map(percent, np.mean(more, axis=0))
        rows.append([head, root, *cells[0], *rest, *cells[1], verdict(met)])
    own = ["misses", "error / spread"]
    rest = ["x misses", "long run misses", "no root"]
    return table(["N x T", "root", "corrected", *own, *rest, "jackknife", *own, "passes"], rows)


def long_run(args):
    """A mean group's long run of 1, with roots U(0.4, 0.85): its median, and its misses."""

    def design(rng, n, periods):
        root = rng.uniform(0.4, 0.85, (n, 1))
        return dynamic(rng, n, periods, root, (1 - root) * rng.normal(1, 0.3, (n, 1)))

    rows = []
    for n, periods in [(40, 25), (80, 45)]:
        found = []
        for frame in draws(partial(design, n=n, periods=periods), args):
            model = pb.PanelRegression.from_formula("y ~ L(y) + x", frame, **KEYS)
            both = [model.fit("mean-group", jackknife=each).long_run() for each in (False, True)]
            found.append(
                [[r.params.item(), misses(r, {"x": 1}).item(), lengths(r)[0]] for r in both]
            )
        for name, (slopes, missed, widths) in zip(
            ["no", "yes"], np.moveaxis(found, 0, 2), strict=True
        ):
            shares = percent(np.mean(abs(slopes - 1) > 0.5)), percent(missed.mean())
            shares += (over_ideal(widths, slopes - 1),)
            rows.append([f"{n} x {periods}", name, f"{np.median(slopes):.2f}", *shares])
    return table(["N x T", "jackknife", "median", "off by half", "misses", "width"], rows)


def _only_the_regressor_shared(rng):
    return series(rng, 40, 20, 0.7), national(rng, 40, 20, 0.7, own=0.7)[1]


def _placebo_law(rng):
    frame = outcomes.placebo(rng, regressor="law")
    return pb.SlopeHeterogeneity.from_formula("y ~ x1", frame, **KEYS).fit(bootstrap=None), 0


def _fitted(design, formula="y ~ x", truth=0, effects="twoway", **fit):
    def draw(rng):
        frame = long_frame(dict(zip("yx", design(rng), strict=True)), rng, 0)
        model = pb.PanelRegression.from_formula(formula, frame, **KEYS, effects=effects)
        return model.fit(**fit), truth

    return draw


def constants(args):
    """Misses with each calibrated constant and at a neutral value, and the ratio of the widths."""
    plain = _fitted(partial(independent, n=40, periods=20, root=0.7), effects="entity")
    slow = _fitted(NEIGHBOURS["80 x 30, 10 regions, only their shocks persistent"])
    wide = partial(dynamic, n=600, periods=6, root=0.6)
    halves, corrected_fit = (
        _fitted(wide, "y ~ L(y) + x", 0.6, "entity", **fit)
        for fit in ({"jackknife": True}, {"method": "bias-corrected"})
    )
    near_one = _fitted(
        partial(dynamic, n=150, periods=5, root=0.9), "y ~ L(y) + x", 0.9, method="bias-corrected"
    )
    cases = {
        plain: [(auto, "_NOISE_MARGIN", 0), (alike, "_MARGIN", 1e-9)],
        _fitted(_only_the_regressor_shared, effects="entity"): [(shift, "_SHIFT_MARGIN", 0)],
        slow: [(alike, "_SLOW_EXPONENT", 1)],
        corrected_fit: [(auto, "_FEEDBACK_PATTERN", 0), (alike, "_FEEDBACK_ENDS", 0)],
        halves: [(fitting, "_LEFTOVER", 0)],
        near_one: [(corrected, "_VARIANCE_MARGIN", 0)],
        _placebo_law: [(shift, "_SHIFT_MARGIN_WITHOUT_CONTROLS", shift._SHIFT_MARGIN)],
    }
    rows = []
    for draw, changes in cases.items():
        found = []
        for res, truth in map(draw, generators(args)):
            errors = [res.normal_errors.iloc[0]]
            for change in changes:
                with mock.patch.object(*change):
                    errors.append(res.get_robustcov_results().normal_errors.iloc[0])
            errors = np.array(errors)
            found.append([abs(res.params.iloc[0] - truth) > 1.96 * errors, errors / errors[0]])
        missed, width = np.mean(found, axis=0)
        for j, (module, name, neutral) in enumerate(changes, 1):
            values = f"{getattr(module, name):g}", f"{neutral:g}"
            rows.append([name, *values, percent(missed[0]), percent(missed[j]), f"{width[j]:.2f}"])
    return table(["constant", "value", "neutral", "misses", "if neutral", "width if neutral"], rows)


STUDIES = {
    study.__name__: study
    for study in (few_units, joint, abortion, neighbours, one_series, short, long_run, constants)
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", help="the path of Donohue and Levitt's data, for abortion")
    args = parser.parse_args(namespace=argparse.Namespace(only=None))
    if "abortion" in args.studies and args.data is None:
        parser.error("abortion needs --data")
    with quietly():
        for name in args.studies:
            found = STUDIES[name](args)
            print(f"## {name}, seed {args.seed}, {args.draws} draws\n\n{found}\n", flush=True)


if __name__ == "__main__":
    main()

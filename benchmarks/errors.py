"""The default intervals where they are strained: neighbours, national series and short panels.

    python -m benchmarks.errors neighbours one_series short long_run --draws 400 --seed 2028
    python -m benchmarks.errors constants --draws 200 --seed 2028

Each study prints a table, with a mark where it has a target.
"""

import argparse
from functools import partial
from unittest import mock

import numpy as np

import panelbreaks as pb
from benchmarks import outcomes
from benchmarks.intervals import KEYS, REGRESSIONS, fits, generators, misses, percent
from benchmarks.report import table, verdict
from panelbreaks.core.covariance import auto, shift
from panelbreaks.core.covariance import neighbours as alike
from panelbreaks.core.errors import quietly
from panelbreaks.core.regression import corrected
from panelbreaks.core.regression import fits as fitting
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


def neighbours(args):
    """Misses, and in brackets those without the allowance; the last column is the mean widening."""
    models = {name: REGRESSIONS[name] for name in ("FE two-way", "MG two-way", "CCEP", "CCE-MG")}
    rows = []
    for label, design in NEIGHBOURS.items():
        found = {name: [] for name in models}
        for frame in draws(design, args):
            for name, res in fits(frame, models, args):
                both = res, res.get_robustcov_results(neighbours=False)
                missed = [abs(each.tvalues.item()) > each._law.isf(0.025) for each in both]
                found[name].append([*missed, both[0].bse.item() / both[1].bse.item()])
        means = np.array([np.mean(each, axis=0) for each in found.values()])
        widest = means[:, 2].max()
        met = widest <= 1.05 if "independent" in label else means[:, 0].max() <= 0.09
        cells = [f"{percent(new)} ({percent(old)})" for new, old, _ in means]
        rows.append([label, *cells, f"{widest:.2f}", verdict(met)])
    return table(["design", *models, "widest", "passes"], rows)


def one_series(args):
    """Misses of regressors that are mostly one national series, and how often a note says so."""
    rows = []
    for label, (design, effects) in NATIONAL.items():
        found = []
        for frame in draws(design, args):
            res = pb.PanelRegression.from_formula("y ~ x", frame, **KEYS, effects=effects).fit()
            missed, noted = misses(res, {"x": 0}).item(), "one series" in " ".join(res.notes)
            found.append([missed, noted, missed and not noted])
        means = np.mean(found, axis=0)
        rows.append([label, *map(percent, means), verdict(means[2] <= 0.12)])
    return table(["design", "misses", "has the note", "misses and has no note", "passes"], rows)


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
                [[r.params.iloc[0], r.bse.iloc[0], misses(r, truth).iloc[0]] for r in both]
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
            found.append([[each.params.item(), misses(each, {"x": 1}).item()] for each in both])
        for name, (slopes, missed) in zip(["no", "yes"], np.moveaxis(found, 0, 2), strict=True):
            shares = percent(np.mean(abs(slopes - 1) > 0.5)), percent(missed.mean())
            rows.append([f"{n} x {periods}", name, f"{np.median(slopes):.2f}", *shares])
    return table(["N x T", "jackknife", "median", "off by half", "misses"], rows)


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
            errors = [res.bse.iloc[0]]
            for change in changes:
                with mock.patch.object(*change):
                    errors.append(res.get_robustcov_results().bse.iloc[0])
            errors = np.array(errors)
            found.append([abs(res.params.iloc[0] - truth) > 1.96 * errors, errors / errors[0]])
        missed, width = np.mean(found, axis=0)
        for j, (module, name, neutral) in enumerate(changes, 1):
            values = f"{getattr(module, name):g}", f"{neutral:g}"
            rows.append([name, *values, percent(missed[0]), percent(missed[j]), f"{width[j]:.2f}"])
    return table(["constant", "value", "neutral", "misses", "if neutral", "width if neutral"], rows)


STUDIES = {study.__name__: study for study in (neighbours, one_series, short, long_run, constants)}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=STUDIES)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(namespace=argparse.Namespace(only=None))
    with quietly():
        for name in args.studies:
            found = STUDIES[name](args)
            print(f"## {name}, seed {args.seed}, {args.draws} draws\n\n{found}\n", flush=True)


if __name__ == "__main__":
    main()

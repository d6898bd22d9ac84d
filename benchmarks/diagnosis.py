"""Whether `diagnose` gives the right verdict, and whether following it ends in the right model.

python -m benchmarks.diagnosis worlds|biased|placebos|spurious|planted [--draws 200] [--seed 2026]

The verdict does not depend on the bootstrapped tests, so they run only with --tests.
Draws are interleaved over the worlds and kept in a file, so a run can be stopped and resumed.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import panelbreaks as pb
from benchmarks import outcomes
from panelbreaks.diagnosis.battery import TESTS

KEYS = {"entity": "entity", "time": "time"}
TWO_WAY = "y ~ x | entity + time"
BURN = 50
LISTS = ("matters", "doubted", "not checked", "findings")


@dataclass
class Draw:
    """A sample, its formula, and the true slope of a term.

    ``after`` is the slope of a second regime, and ``long_run`` says that the slope is that one.
    """

    data: pd.DataFrame
    formula: str = "y ~ x"
    slope: float = 1.0
    after: float | None = None
    term: str = "x"
    long_run: bool = False
    options: dict[str, Any] = field(default_factory=dict)


def frame(**columns: np.ndarray) -> pd.DataFrame:
    n, t = columns["y"].shape
    keys = {"entity": np.repeat(np.arange(n), t), "time": np.tile(np.arange(1, t + 1), n)}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def ar(rng: np.random.Generator, n: int, t: int, rho: float) -> np.ndarray:
    return lfilter([1], [1, -rho], rng.normal(size=(n, t + BURN)))[:, BURN:]


def basics(rng: np.random.Generator, n: int, t: int) -> tuple[np.ndarray, np.ndarray]:
    """An AR(0.5) regressor, correlated with the entity effects; those plus AR(0.3) errors."""
    effects = rng.normal(size=(n, 1))
    return 1 + effects / 2 + ar(rng, n, t, 0.5), effects + ar(rng, n, t, 0.3)


def clean(rng: np.random.Generator, n: int, t: int) -> Draw:
    x, errors = basics(rng, n, t)
    return Draw(frame(y=x + errors, x=x))


def policy(rng: np.random.Generator, n: int, t: int) -> Draw:
    """60% adopt a law, all at once or in turn, while a common trend and shocks move everyone."""
    dates = rng.integers(t // 4, 3 * t // 4 + 1, size=(n if rng.random() < 0.5 else 1, 1))
    law = 1.0 * (np.arange(t) >= dates) * (np.arange(n) < 0.6 * n)[:, None]
    shocks = 4 * np.arange(t) / t + ar(rng, 1, t, 0.5) / 2
    return Draw(frame(y=law + shocks + basics(rng, n, t)[1], x=law), "y ~ x + C(time)")


def factor(rng: np.random.Generator, n: int, t: int) -> Draw:
    """Slopes with a standard deviation of 0.3, and a factor with loadings that x and y share."""
    x, errors = basics(rng, n, t)
    common, loadings = ar(rng, 1, t, 0.6), rng.normal(1, 0.5, (n, 1))
    x = x + (loadings + rng.normal(0, 0.3, (n, 1))) * common
    return Draw(frame(y=rng.normal(1, 0.3, (n, 1)) * x + loadings * common + errors, x=x))


def walk(rng: np.random.Generator, n: int, t: int) -> np.ndarray:
    return (rng.normal(0.3, 0.2, (n, 1)) + rng.normal(size=(n, t))).cumsum(axis=1)


def walks(rng: np.random.Generator, n: int, t: int) -> Draw:
    return Draw(frame(y=walk(rng, n, t), x=walk(rng, n, t)), slope=0.0)


def cointegrated(rng: np.random.Generator, n: int, t: int) -> Draw:
    """AR(0.5) errors. In half the draws their shocks are correlated with the regressor's."""
    x = walk(rng, n, t + BURN + 1)
    shocks = rng.normal(size=(n, t + BURN)) + rng.choice([0, 0.5]) * np.diff(x)
    x, errors = x[:, -t:], lfilter([1], [1, -0.5], shocks)[:, BURN:]
    return Draw(frame(y=x + rng.normal(size=(n, 1)) + errors, x=x))


def lagged(rng: np.random.Generator, n: int, t: int) -> Draw:
    """The long-run slope is 1, with a coefficient of 0.5 to 0.8 on the lagged outcome."""
    x, rho = basics(rng, n, t + BURN)[0], rng.uniform(0.5, 0.8)
    shocks = (1 - rho) * x + rng.normal(size=(n, 1)) + rng.normal(size=x.shape)
    y = lfilter([1], [1, -rho], shocks)
    return Draw(frame(y=y[:, BURN:], x=x[:, BURN:]), "y ~ L(y) + x", long_run=True)


def one_break(rng: np.random.Generator, n: int, t: int) -> Draw:
    """The slope goes from 1 to 1.5 somewhere in the middle third."""
    x, errors = basics(rng, n, t)
    slopes = 1 + 0.5 * (np.arange(t) >= rng.integers(t // 3, 2 * t // 3 + 1))
    return Draw(frame(y=slopes * x + errors, x=x), after=1.5)


def national_price(rng: np.random.Generator, n: int, t: int) -> Draw:
    """A price that all entities face, beside an unrelated factor."""
    price, x = ar(rng, 1, t, 0.5).repeat(n, axis=0), ar(rng, n, t, 0.5)
    y = price + x / 2 + rng.normal(0.5, 0.5, (n, 1)) * ar(rng, 1, t, 0) + ar(rng, n, t, 0.3)
    return Draw(frame(y=y, x=x, price=price), "y ~ x + price", term="price")


def short_lag(rng: np.random.Generator, n: int, t: int, rho: float = 0.0) -> Draw:
    """The coefficient of a lagged outcome: ``rho``, or one from 0.3 to 0.8."""
    x, rho = ar(rng, n, t + BURN, 0.5), rho or rng.uniform(0.3, 0.8)
    y = lfilter([1], [1, -rho], x / 2 + rng.normal(size=(n, 1)) + rng.normal(size=x.shape))
    return Draw(frame(y=y[:, BURN:], x=x[:, BURN:]), "y ~ L(y) + x", rho, term="L(y)")


def feedback(rng: np.random.Generator, n: int, t: int) -> Draw:
    """An AR(0.8) regressor that falls by 0.7 times the last period's error."""
    u, shocks = rng.normal(size=(2, n, t + BURN))
    x = lfilter([1], [1, -0.8], shocks - 0.7 * np.roll(u, 1, axis=1))
    return Draw(frame(y=u[:, BURN:], x=x[:, BURN:]), slope=0.0)


def slow_policy(rng: np.random.Generator, n: int, t: int) -> Draw:
    """An effect of 1 takes four periods to arrive, and the errors are random walks."""
    since = (np.arange(t) - rng.integers(t // 5, 3 * t // 4, (n, 1)) + 1) * (
        rng.random((n, 1)) < 0.6
    )
    effect = (since / 4).clip(0, 1)
    y = effect + 0.1 * rng.normal(size=(n, t)).cumsum(axis=1)
    return Draw(frame(y=y, x=1.0 * (since > 0)), TWO_WAY, effect[since > 0].mean())


def staggered(rng: np.random.Generator, n: int, t: int, never: float = 0.0) -> Draw:
    """The effect grows by 0.1 a period. The truth is its mean while some have not adopted."""
    dates = np.where(np.arange(n) < never * n, np.inf, rng.integers(t // 6, t - t // 8, n))
    since = (np.arange(t) - dates[:, None] + 1).clip(0)
    compared = (since > 0) & (since == 0).any(axis=0)
    data = frame(y=0.1 * since + ar(rng, n, t, 0.3), x=1.0 * (since > 0))
    return Draw(data, TWO_WAY, 0.1 * since[compared].mean())


def tied_factors(rng: np.random.Generator, n: int, t: int, count: int = 1) -> Draw:
    """Factors on which the regressor and the outcome have nearly the same loadings."""
    factors, loadings = ar(rng, count, t, 0.5), rng.normal(1, 1, (n, count))
    x = (loadings + rng.normal(0, 0.5, (n, count))) @ factors + ar(rng, n, t, 0.5)
    formula = TWO_WAY if count == 1 else "y ~ x"
    return Draw(frame(y=x + loadings @ factors + ar(rng, n, t, 0.5), x=x), formula)


def one_entity(rng: np.random.Generator, n: int, t: int) -> Draw:
    """One entity has two thirds of the regressor's variation, and a slope of 1.5."""
    x, first = ar(rng, n, t, 0.5), np.arange(n)[:, None] == 0
    x = np.where(first, np.sqrt(2 * n) * x, x)
    return Draw(frame(y=(1 + first / 2) * x + ar(rng, n, t, 0.3), x=x), TWO_WAY)


def placebo(rng: np.random.Generator, n: int, t: int, **structure: Any) -> Draw:
    """A real outcome and a made-up regressor, under two-way effects."""
    data = outcomes.placebo(rng, **structure)
    options = data.attrs["options"] | {"effects": "twoway"}
    return Draw(data, "y ~ x1", 0.0, term="x1", options=options)


def planted(rng: np.random.Generator, n: int, t: int, size: float, **structure: Any) -> Draw:
    """A placebo whose regressor is given an effect of ``size`` standard errors."""
    draw = placebo(rng, n, t, **structure)
    slope = size * fit_of(draw).bse["x1"]
    return replace(
        draw, data=draw.data.assign(y=draw.data["y"] + slope * draw.data["x1"]), slope=slope
    )


def fit_of(draw: Draw) -> Any:
    return pb.PanelRegression.from_formula(draw.formula, draw.data, **KEYS, **draw.options).fit()


def unit_ar(rng: np.random.Generator, n: int, t: int, rho: float) -> np.ndarray:
    return np.sqrt(1 - rho**2) * ar(rng, n, t, rho)


def pre_trend(rng: np.random.Generator, n: int, t: int) -> Draw:
    """Half of the entities adopt a law without any effect, and are on a trend of their own."""
    adopts = np.arange(n)[:, None] < n // 2
    law = 1.0 * adopts * (np.arange(t) >= rng.integers(t // 4 + 4, t - t // 4, (n, 1)))
    y = 0.7 * adopts * np.linspace(0, 1, t) + unit_ar(rng, n, t, 0.7)
    return Draw(frame(y=y, x=law), TWO_WAY, 0.0)


def shared_trends(rng: np.random.Generator, n: int, t: int) -> Draw:
    trend = rng.normal(size=(n, 1)) * np.linspace(-1, 1, t)
    data = frame(y=0.3 * trend + unit_ar(rng, n, t, 0.3), x=trend + unit_ar(rng, n, t, 0.6))
    return Draw(data, TWO_WAY, 0.0)


def typing_errors(rng: np.random.Generator, n: int, t: int) -> Draw:
    """Three rows are ten too large, in both columns."""
    x, y = unit_ar(rng, n, t, 0.6), unit_ar(rng, n, t, 0.5)
    wrong = 10 * np.isin(np.arange(n * t), rng.choice(n * t, 3, replace=False)).reshape(n, t)
    return Draw(frame(y=y + wrong, x=x + wrong), TWO_WAY, 0.0)


def attrition(rng: np.random.Generator, n: int, t: int) -> Draw:
    """An entity leaves for good once x + y is low."""
    x, y = unit_ar(rng, n, t, 0.6), unit_ar(rng, n, t, 0.5)
    y[(x + y < -1.5).cumsum(axis=1) > 0] = np.nan
    return Draw(frame(y=y, x=x).dropna(), TWO_WAY, 0.0)


def significant(make: Callable[..., Draw], rng: np.random.Generator, n: int, t: int) -> Draw:
    """The first draw in which bias makes the estimate significant."""
    while fit_of(draw := make(rng, n, t)).pvalues["x"] > 0.05:
        pass
    return draw


def curved(rng: np.random.Generator, n: int, t: int) -> Draw:
    """One curve for all entities, which sit at different points on it."""
    x = unit_ar(rng, n, t, 0.6) + rng.normal(0, 1.5, (n, 1))
    return Draw(frame(y=x - 0.1 * x**2 + unit_ar(rng, n, t, 0.5), x=x), TWO_WAY, 1 - 0.2 * x.mean())


STRUCTURE = dict.fromkeys(["weights", "regions", "trends", "clusters"], "random")
#: For each job and world: what makes it, its size, and the check that should matter.
JOBS: dict[str, dict[str, tuple[Callable[..., Draw], int, int, str]]] = {
    "worlds": {
        "clean": (clean, 50, 40, ""),
        "policy": (policy, 50, 40, ""),
        "factor": (factor, 50, 40, ""),
        "walks": (walks, 50, 40, ""),
        "cointegrated": (cointegrated, 50, 40, ""),
        "lagged": (lagged, 50, 40, ""),
        "break": (one_break, 50, 40, "by regime"),
        "clean-short": (clean, 1000, 6, ""),
        "policy-short": (policy, 1000, 6, ""),
        "break-short": (one_break, 1000, 6, "by regime"),
        "national-price": (national_price, 40, 40, ""),
        "persistent-lag": (partial(short_lag, rho=0.9), 50, 13, "bias-corrected"),
        "slow-policy": (slow_policy, 50, 30, ""),
        "curved": (curved, 50, 30, ""),
        "three-factors": (partial(tied_factors, count=3), 30, 40, ""),
    },
    "biased": {
        "tied-factor": (tied_factors, 50, 30, "averages"),
        "staggered": (staggered, 50, 30, "imputation"),
        "staggered-controls": (partial(staggered, never=0.3), 50, 30, "imputation"),
        "short-lag": (short_lag, 200, 7, "bias-corrected"),
        "feedback": (feedback, 60, 30, "jackknife"),
        "feedback-short": (feedback, 300, 12, "jackknife"),
        "one-entity": (one_entity, 50, 30, "without entity"),
    },
    "spurious": {
        "pre-trend": (partial(significant, pre_trend), 50, 30, ""),
        "short-trends": (partial(significant, shared_trends), 200, 8, "entity trends"),
        "typing-errors": (partial(significant, typing_errors), 50, 30, "without outlying"),
        "attrition": (partial(significant, attrition), 300, 10, ""),
    },
    "planted": {
        "five": (partial(planted, size=5), 0, 0, ""),
        "five-structured": (partial(planted, size=5, **STRUCTURE), 0, 0, ""),
        "three": (partial(planted, size=3), 0, 0, ""),
    },
    "placebos": {
        "placebo": (placebo, 0, 0, ""),
        "placebo-structured": (partial(placebo, **STRUCTURE), 0, 0, ""),
    },
}


def covers(fit: Any, draw: Draw) -> list[bool]:
    """Whether the interval holds the slope, in the first regime and in the last.

    A model with false breaks must cover in both; one that misses a break has one interval for two
    slopes.
    """
    if draw.long_run:
        fit = fit.long_run()
    term = f"D({draw.term})" if fit.model.endog_names == "D(y)" else draw.term
    limits = fit.conf_int()
    limits = limits[[name.partition(":")[0] == term for name in limits.index]].to_numpy()
    truths = draw.slope, draw.after or draw.slope
    held = [bool(a <= slope <= b) for (a, b), slope in zip(limits[[0, -1]], truths, strict=True)]
    return held if draw.after else [all(held)] * 2


def follow(args: argparse.Namespace, name: str, index: int) -> dict[str, Any]:
    """One draw, and what the diagnosis makes of it."""
    make, n, t, right = JOBS[args.job][name]
    draw = make(np.random.default_rng([args.seed, *name.encode(), index]), n, t)
    skip = None if args.tests else list(TESTS)
    options = {"reps": args.reps, "rng": index, "progress": False, "skip": skip} | draw.options
    report = pb.diagnose(draw.formula, draw.data, **KEYS, **options)
    first, last = covers(report.refit(), draw)
    stays = report.refit().params.equals(report.fits["robust errors"].params)
    doubted = report.checks.query("result != 'holds'")
    warned = report.verdict == "cannot be trusted"
    return {
        "world": name,
        "index": index,
        "yours covers": covers(report.fits["robust errors"], draw)[0],
        "covers": first,
        "covers last": last,
        "warns": warned,
        "covers or warns": (first and last) or warned,
        "any matters": bool(report.matters),
        "right check": any(check.startswith(right) for check in report.matters) if right else None,
        "model stays": stays,
        "any finding": bool(report.findings),
        "matters": report.matters,
        "stands": report.verdict == "stands",
        "doubted": doubted["check"].tolist(),
        "not checked": list(report.not_checked),
        "findings": report.findings,
    }


def simulate(args: argparse.Namespace) -> None:
    names, kind = args.worlds or list(JOBS[args.job]), args.reps if args.tests else "checks"
    cache = Path(args.cache or f"benchmarks/.cache/diagnosis-{args.job}-{args.seed}-{kind}.jsonl")
    cache.parent.mkdir(parents=True, exist_ok=True)
    rows = list(map(json.loads, cache.read_text().splitlines())) if cache.exists() else []
    done = {(row["world"], row["index"]) for row in rows}
    wanted = [(name, i) for i in range(args.draws) for name in names]
    for name, index in [] if args.cached else [job for job in wanted if job not in done]:
        rows.append(follow(args, name, index))
        with cache.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    found = pd.DataFrame(rows).query("world in @names and index < @args.draws")
    rates = found.drop(columns=["index", *LISTS]).set_index("world").astype(float)
    table = rates.groupby("world", sort=False).mean()
    met = table["covers or warns"] >= 0.9
    if args.job == "placebos":
        met = (table["covers"] >= 0.92) & (table["any matters"] <= 0.1)
    elif args.job == "biased":
        met = table["right check"] >= 0.85
    elif args.job == "spurious":
        met = table["stands"] <= 0.25
    elif args.job == "planted":
        met = table["stands"] >= 0.85
    draws = found["world"].value_counts()
    print((100 * table).round(1).assign(draws=draws, met=met).to_string())
    if args.verbose:
        for column in LISTS:
            listed = found.explode(column).dropna(subset=column)
            kinds = listed[column].str.replace(
                r"(,| entity| time| cluster)? [\d(].*", "", regex=True
            )
            print(column, kinds.groupby(listed["world"].to_numpy()).value_counts().to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=list(JOBS))
    parser.add_argument("--worlds", nargs="+", help="some of the job's worlds")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--reps", type=int, default=199)
    parser.add_argument("--tests", action="store_true", help="also run the bootstrapped tests")
    parser.add_argument("--cache", help="the file of finished draws")
    parser.add_argument("--cached", action="store_true", help="report without drawing more")
    parser.add_argument("--verbose", action="store_true", help="count the checks and findings")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    simulate(args)


if __name__ == "__main__":
    main()

"""Coverage, size and power of 2SLS and of event studies, and the speed of 2SLS.

    python -m benchmarks.causal strong weak events speed --draws 400

Outcomes are real: 20 years of growth, or of log output, in 40 countries that each draw picks. The
instruments and the laws are made up, so the true effects are known.
"""

import argparse
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd

import panelbreaks as pb
from panelbreaks.core.records.notes import find_note

KEYS = {"entity": "entity", "time": "time"}
PERIODS = 20


@cache
def outcomes(kind):
    output = pb.datasets.load_growth().pivot(index="isocode", columns="year", values="rgdpna")
    levels = np.log(output.iloc[:, -41:].dropna().to_numpy())
    return levels if kind == "levels" else np.diff(levels)


def outcome(rng, kind, n):
    """Some countries and years, on the scale of their two-way residuals; and those residuals."""
    whole = outcomes(kind)
    start = rng.integers(whole.shape[1] - PERIODS + 1)
    y = whole[rng.choice(len(whole), n, replace=False), start : start + PERIODS]
    resid = y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()
    return y / resid.std(), resid / resid.std()


def frame(**columns):
    entity, period = np.indices(columns["y"].shape)
    return pd.DataFrame(
        {k: v.ravel() for k, v in {"entity": entity, "time": period, **columns}.items()}
    )


def persistent(rng, n):
    values = rng.normal(size=(n, PERIODS))
    for t in range(1, PERIODS):
        values[:, t] = 0.6 * values[:, t - 1] + 0.8 * values[:, t]
    return values


def first_stage(rng, kind, count, strength):
    """The slope is zero. x holds the residual of y, so least squares is far off."""
    y, resid = outcome(rng, kind, 40)
    z = {f"z{j}": persistent(rng, 40) for j in range(count)}
    x = strength * sum(z.values()) / np.sqrt(count) + 0.7 * resid + 0.7 * persistent(rng, 40)
    return frame(y=y, x=x, w=persistent(rng, 40), **z), " + ".join(z)


def fit(formula, data):
    return pb.PanelRegression.from_formula(formula, data, **KEYS).fit()


def strong(rng, kind, count):
    data, instruments = first_stage(rng, kind, count, 1.0)
    res = fit(f"y ~ w | entity + time | x ~ {instruments}", data)
    caution = find_note(res.cautions, "weak-instruments")
    found = {"covers": res.pvalues["x"] > 0.05, "F": res.effective_f, "weak": bool(caution)}
    if count > 1:
        found["J rejects"] = res.overidentification.pvalue < 0.05
    reach = res.params["x"] - res.conf_int().loc["x", 0]
    return found | {"error^2": res.params["x"] ** 2, "ideal^2 if exact": (reach / 1.96) ** 2}


def weak(rng, kind, count):
    """The Anderson-Rubin test is that of the instruments here, which spares the confidence set."""
    data, instruments = first_stage(rng, kind, count, 0.06)
    res = fit(f"y ~ {instruments} + w | entity + time", data)
    return {"AR rejects": res.wald_test(np.eye(count, count + 1)).pvalue < 0.05}


def events(rng, kind, adopters, leads, trend=0.0):
    """Adopters get an effect that grows, at dates from period 9 to 15."""
    y = outcome(rng, kind, 40)[0]
    since = np.full(y.shape, np.nan)
    since[:adopters] = np.arange(PERIODS) - rng.integers(9, 16, (adopters, 1))
    data = frame(
        y=y + np.nan_to_num(0.3 * (since + 1).clip(0) + trend * since), law=1 * (since >= 0)
    )
    res = pb.PanelRegression.from_formula("y ~ law | entity + time", data, **KEYS).fit("imputation")
    study = res.event_study(leads)
    limits, times = study.conf_int(), study.params.index.to_numpy()
    truth = 0.3 * (times + 1).clip(0)
    covers, counts = (limits[0] <= truth) & (truth <= limits[1]), study.n_adopters
    found = {"pre-trend rejects": study.pretrend_pvalue < 0.05}
    if trend:
        return found
    return found | {
        "leads cover": covers[times < 0].mean(),
        "0 covers": covers[0],
        "0-4 cover": covers.loc[0:4].mean(),
        "3-5 adopters": covers[counts.between(3, 5)].mean(),
        "1-2 adopters": covers[counts < 3].mean(),
        "error^2 at 2": (study.params[2] - 0.9) ** 2,
        "ideal^2 if exact": ((limits[1] - limits[0])[2] / 3.92) ** 2,
    }


def speed():
    import pyfixest as pf

    rng = np.random.default_rng(0)
    z, w, error, noise = rng.normal(size=(4, 50_000, 20))
    x = z + error + noise
    data, formula = frame(y=x + w + error, x=x, w=w, z=z), "y ~ w | entity + time | x ~ z"
    model = pb.PanelRegression.from_formula
    calls = {
        "pyfixest": lambda d: pf.feols(formula, d, vcov={"CRV1": "entity"}),
        "CRV1": lambda d: model(formula, d, **KEYS).fit(cov_type="CRV1"),
        "auto": lambda d: model(formula, d, **KEYS).fit(),
    }
    seconds = {}
    for name, call in calls.items():
        call(data.iloc[:2000])
        start = time.process_time()
        call(data)
        seconds[name] = time.process_time() - start
    print(
        {name: f"{each:.2f} s, {each / seconds['pyfixest']:.2f}x" for name, each in seconds.items()}
    )


CELLS = {
    "strong": [(strong, "growth", 1), (strong, "levels", 3)],
    "weak": [(weak, "growth", 1), (weak, "levels", 3)],
    "events": [
        (events, "growth", 10, 4),
        (events, "levels", 10, 8),
        (events, "levels", 40, 5),
        (events, "growth", 10, 4, 0.15),
    ],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*CELLS, "speed"])
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in asked.parts:
        if part == "speed":
            speed()
        for cell, (draw, *design) in enumerate(CELLS.get(part, ())):
            rng, start = np.random.default_rng([asked.seed, cell]), time.process_time()
            means = pd.DataFrame([draw(rng, *design) for _ in range(asked.draws)]).mean()
            if "ideal^2 if exact" in means:
                squared = means.filter(like="^2")
                means = means.drop(squared.index)
                means["width / ideal"] = np.sqrt(squared.iloc[1] / squared.iloc[0])
            spent = f"{time.process_time() - start:.0f} s"
            print(part, design, means.astype(float).round(3).to_dict(), spent, flush=True)

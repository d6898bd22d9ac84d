"""Size and power of `FixedTUnitRoot` with noise, factors, drifts and changing variance.

python -m benchmarks.unitroot --draws 500
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import panelbreaks as pb

TIME = np.arange(17)
NOISY = np.where(TIME == 3, 2.5, 1.0)
DATED = {"trend": "ct", "null_break": True}
ONE = [(1, 0.5)]
SHORT, WIDE = {"n": 100, "t": 10}, {"n": 300, "t": 16}


def series(rng, n=200, t=17, phi=1.0, sd=1.0, noise=0, loadings=(), drift=0, change=0, missing=0):
    """AR(phi) plus noise, about trends whose slope changes after the middle period.

    Each factor in the shocks has normal loadings, with the mean and s.d. in ``loadings``.
    """
    shocks = rng.standard_normal((n, t + 50))
    shocks[:, 50:] *= sd
    for mean, spread in loadings:
        shocks += rng.normal(mean, spread, (n, 1)) * rng.standard_normal(t + 50)
    late = np.arange(t) > t // 2
    slopes = drift * rng.standard_normal((n, 1)) + change * rng.standard_normal((n, 1)) * late
    y = lfilter([1], [1, -phi], shocks)[:, 50:] + slopes.cumsum(axis=1)
    y += noise * rng.standard_normal((n, t))
    entity, time = np.nonzero(rng.random((n, t)) >= missing)
    return pd.DataFrame({"entity": entity, "time": time, "y": y[entity, time]})


#: The data, the model's options and those of fit.
CASES = {
    "plain": (SHORT, {}, {}),
    "noise of s.d. 0.3": (SHORT | {"noise": 0.3}, {}, {}),
    "noise of s.d. 0.7": (SHORT | {"noise": 0.7}, {}, {}),
    "one factor": (SHORT | {"loadings": ONE}, {}, {}),
    "one factor and noise": (SHORT | {"loadings": ONE, "noise": 0.7}, {}, {}),
    "the same, 300 x 16, drifts, 5% missing, `trend='ct'`": (
        WIDE | {"loadings": ONE, "noise": 0.7, "drift": 1, "missing": 0.05},
        {"trend": "ct"},
        {},
    ),
    "loadings N(0, 1)": (SHORT | {"loadings": [(0, 1)]}, {}, {}),
    "two factors": (SHORT | {"loadings": ONE * 2}, {}, {}),
    "three factors": (SHORT | {"loadings": ONE * 3}, {}, {}),
    "noise of s.d. 2": (SHORT | {"noise": 2}, {}, {}),
    "drifts, `variance='iid'`": ({"t": 11, "drift": 2}, {"trend": "ct"}, {"variance": "iid"}),
    "`null_break`, a noisy period, a small break": ({"sd": NOISY, "change": 0.25}, DATED, {}),
}


def outcomes(data, options, settings):
    """Whether the default rejects, whether it does so with no caution, and the paper's verdict."""
    y = data.set_index(["entity", "time"])["y"]
    res = pb.FixedTUnitRoot(y, **options).fit(**settings, reps=199, rng=0, progress=False)
    # The limit law is slow, and beyond these bounds it is not needed.
    single = stats.norm.cdf(res.statistic_published)
    published = single <= 0.05 and (single * len(res.path) < 0.04 or res.pvalue_published <= 0.05)
    return res.rejects, res.rejects and not res.cautions, published


def main() -> None:
    """Print the percentage of samples that are rejected at 5%."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--power-draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--only", default="", help="text in the names of the rows to run")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    print("| design | size | with no caution | paper's size | power | paper's power |")
    print("| --- |" + " ---: |" * 5)
    for name, (design, *options) in CASES.items():
        if args.only not in name:
            continue
        rng = np.random.default_rng(args.seed)
        size, power = (
            np.mean([outcomes(series(rng, phi=phi, **design), *options) for _ in range(draws)], 0)
            for phi, draws in ((1.0, args.draws), (0.5, args.power_draws))
        )
        cells = [f"{100 * rate:.0f}" for rate in (*size, power[0], power[2])]
        print(f"| {' | '.join([name, *cells])} |", flush=True)


if __name__ == "__main__":
    main()

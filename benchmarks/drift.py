"""SmoothChangeTest under feedback, and the coverage of its bands with each option.

python -m benchmarks.drift feedback --draws 400 --tests H1 H paper break dating
python -m benchmarks.drift bands --draws 400
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import panelbreaks as pb
from benchmarks.report import table
from panelbreaks.simulate.processes import long_frame

KEYS = {"entity": "entity", "time": "time"}
TESTS = {
    "H1": (pb.SmoothChangeTest, {"test": "slopes"}),
    "H": (pb.SmoothChangeTest, {}),
    "paper": (pb.SmoothChangeTest, {"test": "slopes", "feedback": False}),
    "break": (pb.PanelBreakTest, {}),
    "dating": (pb.MultipleBreaks, {"max_breaks": 2}),
}
FACTORS = {
    "n": (25, 80, 300),
    "periods": (9, 16, 40),
    "root": (0.4, 0.9, 1.0),
    "answer": (-1.0, -0.15, 0.05, 0.5),
    "delay": (1, 2),
    "errors": ("white", "serial", "rising", "common", "lagged outcome"),
    "options": ("none", "twoway", "trends", "weights"),
    "missing": (0.0, 0.1),
}
OPTIONS = {
    "none": {},
    "twoway": {"effects": "twoway"},
    "trends": {"entity_trends": 1},
    "weights": {"weights": "w"},
}
BURN_IN = 30


def feedback_design(rng, drift=0.0, **fixed):
    """A panel whose regressor answers to an earlier error; its formula; and its levels."""
    levels = {name: each[rng.integers(len(each))] for name, each in FACTORS.items()} | fixed
    n, periods, kind = levels["n"], levels["periods"], levels["errors"]
    u, x, y = rng.standard_normal((3, n, BURN_IN + periods))
    tau = (np.arange(u.shape[1]) - BURN_IN).clip(0) / periods
    if kind == "common":
        u += rng.uniform(0, 1.5, (n, 1)) * rng.standard_normal(len(tau))
    elif kind == "rising":
        u *= 1 + tau
    slope = 1 + drift * tau / np.sqrt(n * periods)
    for t in range(2, len(tau)):
        u[:, t] += (0.4 if kind == "serial" else 0.0) * u[:, t - 1]
        x[:, t] += levels["root"] * x[:, t - 1] + levels["answer"] * u[:, t - levels["delay"]]
        y[:, t] = (0.5 if kind == "lagged outcome" else 0.0) * y[:, t - 1]
        y[:, t] += slope[t] * x[:, t] + u[:, t]
    weights = rng.lognormal(0, 0.7, (n, 1)) * np.ones(periods)
    frame = long_frame({"y": y[:, BURN_IN:], "x1": x[:, BURN_IN:], "w": weights}, rng, 0)
    formula = "y ~ x1 + L(y)" if kind == "lagged outcome" else "y ~ x1"
    return frame[rng.random(len(frame)) >= levels["missing"]], formula, levels


def by_level(records, values, factors):
    frame = pd.DataFrame(records)
    rows = [["all", "", len(frame), *(f"{frame[name].mean():.1%}" for name in values)]]
    for factor in factors:
        for level, some in frame.groupby(factor):
            rows.append([factor, level, len(some), *(f"{some[v].mean():.1%}" for v in values)])
    return table(["factor", "level", "draws", *values], rows)


def feedback(args):
    """How often each test rejects at 5%."""
    records, fixed = [], {} if args.answer is None else {"answer": args.answer}
    for draw in range(args.draws):
        rng = np.random.default_rng([args.seed, draw])
        frame, formula, levels = feedback_design(rng, args.drift, **fixed)
        for name in args.tests:
            model, settings = TESTS[name]
            built = model.from_formula(formula, frame, **KEYS, **OPTIONS[levels["options"]])
            levels[name] = built.fit(**settings, reps=59, rng=draw, progress=False).pvalue <= 0.05
        records.append(levels)
    return by_level(records, args.tests, FACTORS)


def bands(args):
    """How often the band of a slope that rises by one covers it, on static random designs."""
    records, structure = [], dict.fromkeys(pb.simulate.structure.FACTORS, "random")
    for draw in range(args.draws):
        rng = np.random.default_rng([args.seed, draw])
        serial = ["none", "ar", "ma"][draw % 3]
        frame = pb.simulate.random_design(rng, serial=serial, **structure)
        tau = (frame["time"] - frame["time"].min()) / np.ptp(frame["time"])
        drifting = frame.assign(y=frame["y"] + tau * frame["x1"])
        model = pb.SmoothChangeTest.from_formula(
            frame.attrs["formula"], drifting, **KEYS, **frame.attrs["options"]
        )
        res = model.fit(bootstrap=None)
        error = res.params_by_period["x1"] - 1 - tau.groupby(frame["time"]).first()
        covered = (error.abs() <= 1.96 * res.bse_by_period["x1"]).mean()
        records.append(frame.attrs["levels"] | {"covered": covered})
    return by_level(records, ["covered"], structure)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["feedback", "bands"])
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=["H1", "H"])
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--answer", type=float, help="fixes the feedback; 0 is none")
    parser.add_argument("--drift", type=float, default=0.0, help="the slope's rise times root NT")
    args = parser.parse_args()
    warnings.simplefilter("ignore", pb.PanelWarning)
    print(feedback(args) if args.part == "feedback" else bands(args))


if __name__ == "__main__":
    main()

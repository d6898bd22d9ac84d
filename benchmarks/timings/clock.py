"""The benchmarks' one timer, and the peak memory of a fit, from formula to result."""

import subprocess
import sys
import time
import tracemalloc

import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

import panelbreaks as pb
from benchmarks.report import verdict

FORMULA = "y ~ x1 + x2 + x3 + x4"
KEYS = {"entity": "entity", "time": "time"}


def seconds(work, repeats=3):
    """The least processor time of a few runs; slow work runs once."""
    times = []
    while len(times) < repeats and sum(times) < 1.5:
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def first_call(name):
    """What the first call of a model in a new process costs beyond a later one, in OLS fits."""
    command = [sys.executable, "-m", "benchmarks.timings.clock", name]
    return float(subprocess.check_output(command, text=True))


def ols_seconds(data):
    return seconds(lambda: smf.ols(FORMULA, data).fit(), 20)


def fitter(model, data, options=None, formula=FORMULA, **settings):
    """A model's default fit, or a call of `diagnose` or `cd_test`."""
    seeded = {"rng": 0, "progress": False} | settings
    if model is pb.cd_test:
        return lambda: pb.cd_test("y", data, **KEYS, **settings)
    if model is pb.diagnose:
        return lambda: pb.diagnose(formula, data, **KEYS, **options or {}, **seeded)
    if model in (pb.PanelRegression, pb.PanelARDL):
        return lambda: (
            model.from_formula(formula, data, **KEYS, **options or {}).fit(**settings).bse
        )
    formula = "y ~ x1" if model is pb.GrangerTest else formula
    formula = "y" if model in (pb.FixedTUnitRoot, pb.CIPSTest) else formula
    return lambda: model.from_formula(formula, data, **KEYS, **options or {}).fit(**seeded)


def ratio(name, value, limit=None):
    """A ratio as a cell of a table; its pass mark goes to standard error."""
    if limit is not None:
        print(f"{name}: {value:.1f}; at most {limit}? {verdict(value <= limit)}", file=sys.stderr)
    return f"{value:.1f}" if value < 10 else f"{value:,.0f}"


if __name__ == "__main__":
    with threadpool_limits(1):
        sample = pb.simulate.regression_panel(100, 50, k=4, ar=0.5, rng=0)
        ols, fit = ols_seconds(sample), fitter(getattr(pb, sys.argv[1]), sample)
        print((seconds(fit, 1) - seconds(fit)) / ols)

"""Each test against the plain way to do the same work."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import joblib
import numpy as np

import panelbreaks as pb
from benchmarks.report import prose, table, verdict
from benchmarks.timings.clock import at_most, fitter, forget_limit_laws, peak_bytes, seconds
from panelbreaks.dating.covariance import Covariance
from panelbreaks.dating.statistic import BreakStatistics
from panelbreaks.simulate import formula_test, karavias_tzavalis, regression_panel, rejection_rate


def loop_bootstrap(x, resid, rho, reps):
    """An AR(1) sieve bootstrap of delta, one entity at a time; x is (N, T, k), demeaned."""
    n, periods, k = x.shape
    rng, out = np.random.default_rng(0), []
    lags = np.arange(periods)[:, None] - np.arange(periods)
    colour = np.tril(rho ** np.abs(lags))
    innovations = np.linalg.solve(colour, resid.T).T
    grams = [own.T @ own for own in x]
    for _ in range(reps):
        signs = rng.choice([-1.0, 1.0], periods)
        ys = [colour @ (signs * own) for own in innovations]
        ys = [y - y.mean() for y in ys]
        scores = [x[i].T @ ys[i] for i in range(n)]
        pooled = np.linalg.solve(sum(grams), sum(scores))
        weights = [(periods - 1) / np.sum((ys[i] - x[i] @ pooled) ** 2) for i in range(n)]
        centre = np.linalg.solve(np.tensordot(weights, grams, 1), np.dot(weights, scores))
        gaps = [np.linalg.solve(grams[i], scores[i]) - centre for i in range(n)]
        total = sum(weights[i] * gaps[i] @ grams[i] @ gaps[i] for i in range(n))
        out.append((total - n * k) / np.sqrt(2 * k * n))
    return out


def slopes():
    formula = "D(log_rgdpo) ~ log_hc + log_ck + log_ngd"
    model = pb.SlopeHeterogeneity.from_formula(
        formula, pb.datasets.load_solow(), entity="isocode", time="year"
    )
    x = model.exog.reshape(93, 47, 3)
    resid = model.fit(bootstrap=None).resid.to_numpy().reshape(93, 47)
    loop = seconds(partial(loop_bootstrap, x - x.mean(axis=1, keepdims=True), resid, 0.2, 999), 1)
    ratio = seconds(partial(model.fit, rng=0)) / loop
    return (
        "`SlopeHeterogeneity`, 999 replications of the static Solow model",
        "a NumPy loop over entities",
        ratio,
        0.1,
    )


def smooth():
    data = regression_panel(100, 50, k=4, rng=0)
    model = pb.SmoothChangeTest.from_formula(
        "y ~ x1 + x2 + x3 + x4", data, entity="entity", time="time"
    )
    separate = seconds(lambda: [model.fit(bootstrap=None).statistic for _ in range(999)], 1)
    ratio = seconds(partial(model.fit, rng=0)) / separate
    return "`SmoothChangeTest`, 999 replications at N=100, T=50, k=4", "999 fits", ratio, 0.2


def unit_root():
    data = karavias_tzavalis(1000, 30, rng=0)
    one, two = (fitter(pb.FixedTUnitRoot, data, {"breaks": breaks}) for breaks in (1, 2))
    forget_limit_laws()
    peak = peak_bytes(two) / 1e6
    name = f"`FixedTUnitRoot`, two unknown breaks at N=1,000, T=30 (peak {peak:.0f} MB)"
    return name, "one break", seconds(two) / seconds(one), 20


def strucchange():
    data = regression_panel(1, 1000, k=1, breaks={0.3: 0.5, 0.7: -0.5}, rng=0)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "series.csv")
        script = (
            "suppressMessages(library(strucchange)); d <- read.csv('series.csv');"
            "s <- system.time(b <- breakpoints(y ~ x1, data = d))[['elapsed']];"
            "cat(s, breakpoints(b, 2)$breakpoints)"
        )
        output = subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)
    theirs, *dates = map(float, output.split())

    def ours():
        model = pb.MultipleBreaks.from_formula("y ~ x1", data, time="time", effects="regime")
        return model.fit(2, bootstrap=None)

    if list(ours().break_dates) != dates:
        raise AssertionError(f"strucchange dates the breaks at {dates}")
    name = '`MultipleBreaks`, `effects="regime"`, one series of 1,000'
    return name, "R strucchange's `breakpoints`", seconds(ours) / theirs, 0.05


def search_seconds(n):
    """The search alone, once the cross-products are tabulated."""
    data = regression_panel(n, 100, breaks={0.5: 2 / n**0.5}, rng=0)
    model = pb.MultipleBreaks.from_formula("y ~ x1 + x2", data, entity="entity", time="time")
    statistics = BreakStatistics(model._design(np.arange(15, 86)), 15, Covariance("nonrobust", 0))
    return seconds(partial(statistics.on(model._panel.y).least_squares, 5))


def sections():
    cases = [slopes(), smooth(), unit_root(), *([strucchange()] if shutil.which("Rscript") else [])]
    rows = [
        [name, rival, f"{ratio:.2g}", *at_most(target, ratio)]
        for name, rival, ratio, target in cases
    ]
    growth = search_seconds(10_000) / search_seconds(100)
    rows.append(
        ["`MultipleBreaks`, the search for dates at N=10,000", "N=100", f"{growth:.2g}", "", ""]
    )
    yield "### Against the plain way"
    yield table(["ours", "against", "time ratio", "target", "met"], rows)


def blas_threads():
    from threadpoolctl import threadpool_info

    np.ones((2, 2)) @ np.ones((2, 2))
    return max(pool["num_threads"] for pool in threadpool_info())


def parallel():
    test = formula_test(pb.SlopeHeterogeneity, "y ~ x1 + x2")
    run = partial(rejection_rate, test, regression_panel, 1500, rng=0, progress=False)
    spent = {1: 0.0, 2: 0.0}
    for jobs in (1, 2, 2, 1) * 2:  # in turns, as a shared machine's speed drifts
        spent[jobs] += seconds(partial(run, n_jobs=jobs), 1)
    speedup = spent[1] / spent[2]
    threads = max(joblib.Parallel(2)(joblib.delayed(blas_threads)() for _ in range(4)))
    data = regression_panel(100, 50, k=4, rng=0)
    few, many = (peak_bytes(fitter(pb.SlopeHeterogeneity, data, reps=r)) for r in (999, 99_999))
    yield "### Workers and replications"
    yield prose(f"""Four simulations of 1,500 delta tests are {speedup:.2f} times faster with
        `n_jobs=2`, starting the workers once included (target: 1.5; met:
        {verdict(speedup >= 1.5)}). BLAS threads in each worker: {threads}. The peak memory of a
        delta test at N=100, T=50 is
        {few / 1e6:.1f} MB with 999 replications and {many / 1e6:.1f} MB with 99,999.""")

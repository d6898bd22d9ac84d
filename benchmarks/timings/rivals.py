"""The same jobs in other packages: R's strucchange and plm, and pyfixest, westerlund and xtbreak.

Each job checks that both give the same answer.
"""

import contextlib
import io
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from numpy.testing import assert_allclose

import panelbreaks as pb
from benchmarks.report import prose, table
from benchmarks.timings.clock import FORMULA, KEYS, fitter, ratio, seconds
from benchmarks.timings.sizes import weighted_panel
from panelbreaks.simulate import regression_panel


def in_r(package, data, call, value):
    """The seconds that ``call`` takes on the frame ``d``, and ``value`` of its result ``r``."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        script = (
            f"suppressMessages(library({package})); d <- read.csv('data.csv');"
            f"s <- system.time(r <- suppressWarnings({call}));"
            f"cat(s[['user.self']] + s[['sys.self']], {value})"
        )
        output = subprocess.check_output(["Rscript", "-e", script], cwd=folder, text=True)
    took, *values = map(float, output.split())
    return took, values


def strucchange():
    data = regression_panel(1, 1000, k=1, breaks={0.3: 0.5, 0.7: -0.5}, rng=0)
    call = "breakpoints(y ~ x1, data = d)"
    theirs, dates = in_r("strucchange", data, call, "breakpoints(r, 2)$breakpoints")

    def ours():
        model = pb.MultipleBreaks.from_formula("y ~ x1", data, time="time", effects="regime")
        return model.fit(2, bootstrap=None)

    assert_allclose(ours().break_dates, dates)
    return "dates of breaks in one series of 1,000", "strucchange", theirs, seconds(ours)


def plm_cips():
    data = regression_panel(100, 50, ar=1.0, rng=0)
    call = "cipstest(pdata.frame(d)$y, lags = 1, type = 'drift')"
    theirs, value = in_r("plm", data, call, "r$statistic")

    def ours():
        return pb.CIPSTest.from_formula("y", data, **KEYS).fit(lags=1, rng=0)

    assert_allclose(ours().statistic, value, rtol=1e-5)
    return "CIPS at 100 x 50; only ours has a bootstrap", "plm", theirs, seconds(ours)


def plm_cce():
    data = regression_panel(500, 50, factor=1.0, rng=0)
    call = "pcce(y ~ x1 + x2, data = d, model = 'mg')"
    theirs, slopes = in_r("plm", data, call, "coef(r)")

    def ours():
        model = pb.PanelRegression.from_formula("y ~ x1 + x2", data, **KEYS, csa=True)
        res = model.fit("mean-group")
        return res.params, res.bse

    assert_allclose(ours()[0], slopes, rtol=1e-5)
    return "CCE mean group at 500 x 50", "plm", theirs, seconds(ours)


def plm_granger():
    data = regression_panel(100, 50, k=1, rng=0)
    theirs, value = in_r("plm", data, "pgrangertest(y ~ x1, pdata.frame(d))", "r$statistic")
    ours = fitter(pb.GrangerTest, data)
    assert_allclose(ours().statistic, value, rtol=1e-5)
    return "Granger causality at 100 x 50; only ours has a bootstrap", "plm", theirs, seconds(ours)


def pyfixest():
    from pyfixest import feols

    data = weighted_panel(10_000, 100)
    formula = f"{FORMULA} | entity + region^time + industry^time"
    theirs = partial(feols, formula, data, {"CRV1": "state"}, weights="w")

    def ours():
        options = {"weights": "w", "cluster": "state"}
        return pb.PanelRegression.from_formula(formula, data, **KEYS, **options).fit()

    assert_allclose(ours().params, theirs().coef(), rtol=1e-6)
    job = "a million rows with weights, clusters and three crossed effects"
    times = seconds(theirs), seconds(ours)
    ratio(f"{job}, over pyfixest", times[1] / times[0], 1.5)
    return job, "pyfixest", *times


def westerlund():
    from Westerlund import WesterlundTest

    data = regression_panel(30, 40, ar=1.0, rng=0)

    def theirs():
        options = {"lags": 1, "lrwindow": 2, "constant": True, "bootstrap": 19, "seed": 0}
        with contextlib.redirect_stdout(io.StringIO()):
            return WesterlundTest(data, "y", ["x1", "x2"], "entity", "time", **options).run()

    def ours():
        model = pb.CointegrationTest.from_formula("y ~ x1 + x2", data, **KEYS)
        return model.fit(1, bandwidth=2, reps=19, rng=0)

    assert_allclose(ours().statistic, theirs()["test_stats"]["Gt"], rtol=1e-5)
    job = "cointegration at 30 x 40, 19 replications"
    return job, "westerlund", seconds(theirs, 1), seconds(ours)


def xtbreak():
    from xtbreak import estimate

    data = regression_panel(50, 50, breaks={0.3: 0.5, 0.7: -0.5}, rng=0)
    y, x, entity, time = (data[name].to_numpy() for name in ("y", ["x1", "x2"], *KEYS))
    theirs = partial(estimate, y, x, breaks=2, entity=entity, time=time)

    def ours():
        return pb.MultipleBreaks.from_formula("y ~ x1 + x2", data, **KEYS).fit(2, bootstrap=None)

    assert_allclose(ours().break_dates, [each.index for each in theirs().break_estimates])
    return "dates of two breaks at 50 x 50", "PyPI xtbreak", seconds(theirs), seconds(ours)


def sections():
    jobs = [
        job()
        for job in (pyfixest, strucchange, plm_cips, plm_cce, plm_granger, westerlund, xtbreak)
    ]
    yield "### Beside other packages"
    yield prose("""The same job on the same data, with the same answer. Ours is timed from formula
        to result, after a first call.""")
    rows = [[job, peer, ratio(job, theirs / ours)] for job, peer, theirs, ours in jobs]
    yield table(["job", "package", "its time over ours"], rows)

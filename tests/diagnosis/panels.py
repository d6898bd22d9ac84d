"""Small made-up panels for the tests of `diagnose`."""

import numpy as np
from helpers import KEYS
from numpy.testing import assert_allclose

import panelbreaks as pb
from panelbreaks.diagnosis.battery import TESTS

QUICK = KEYS | {"reps": 99, "rng": 0, "progress": False}
#: The tests that take a bootstrap. Most checks run without them.
SLOW = [name for name in TESTS if name != "dependence"]


def words(report):
    return " ".join(report.summary().as_text().split())


def world(**columns):
    return pb.simulate.processes.long_frame(columns, np.random.default_rng(0), 0)


def noise(count, n=40, periods=30):
    return np.random.default_rng(1).standard_normal((count, n, periods))


def diagnosed(formula, data, only=None, **options):
    """The diagnosis, once its code has given the same fit as `refit`; ``only`` some slow tests."""
    skip = [] if only is None else [name for name in SLOW if name not in only]
    report = pb.diagnose(formula, data, **QUICK, skip=skip, **options)
    pasted = eval(report.code, {"pb": pb, "np": np, "data": data})
    assert_allclose(pasted.params, report.refit().params)
    assert_allclose(pasted.bse, report.refit().bse)
    assert len(set(report.notes)) == len(report.notes)
    return report


def holds(fit, term, truth):
    lower, upper = fit.conf_int().loc[term]
    return lower < truth < upper < truth + 0.4


def row(report, check, term="x"):
    checks = report.checks
    return checks[(checks["check"] == check) & (checks["term"] == term)].squeeze()

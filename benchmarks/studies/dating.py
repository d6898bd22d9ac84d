"""Size, counting and coverage of MultipleBreaks."""

import numpy as np

import panelbreaks as pb
from benchmarks.report import prose, table, verdict
from benchmarks.studies.lab import design, percent, within
from panelbreaks.simulate import regression_panel

FORMULA = "y ~ x1 + x2"
ERRORS = {
    "iid": {},
    "AR(0.5)": {"ar": 0.5},
    "neighbours correlated at 0.8": {"dependence": 0.8},
    "a common factor": {"factor": 1.0},
}
DATES = np.array([15, 35])


def two_breaks(change, **options):
    return design(regression_panel, 50, 50, breaks={0.3: change, 0.7: -change}, **options)


def null_outcomes(res):
    return res.pvalue <= 0.05, res.n_breaks == 0, res.pvalue_asymptotic <= 0.05


def counted_two(res):
    return res.n_breaks == 2, res.n_breaks_bic == 2


def dates_covered(res):
    limits = res.break_conf_int()
    return ((limits["lower"] <= DATES) & (limits["upper"] >= DATES)).tolist()


def sections(lab):
    yield "## MultipleBreaks"
    yield prose("""Without a break, at N=T=50 with two AR(0.7) regressors. The targets are a size
        of 2.5-8% and no break found at least 90% of the time.""")
    rows = []
    for name, options in ERRORS.items():
        data = design(regression_panel, 50, 50, **options)
        size, none, asymptotic = lab.means(null_outcomes, pb.MultipleBreaks, FORMULA, data)
        met = verdict(2.5 <= size <= 8 and none >= 90)
        rows.append([name, *percent(size, none), met, *percent(asymptotic)])
    yield table(["errors", "default size", "finds none", "met", "asymptotic size"], rows)

    yield prose("""Both slopes rise by 0.3 after period 15 and fall back after 35. The intervals are
        those of a fit with `breaks=2`. The target is at least 90% for the count and for each
        interval.""")
    rows = []
    for name in ("iid", "AR(0.5)"):
        data = two_breaks(0.3, **ERRORS[name])
        two, bic = lab.means(counted_two, pb.MultipleBreaks, FORMULA, data)
        covered = lab.means(
            dates_covered, pb.MultipleBreaks, FORMULA, data, breaks=2, bootstrap=None
        )
        rows.append([name, *percent(two, *covered), within(90, 100, two, *covered), *percent(bic)])
    yield table(["errors", "picks two", "covers 15", "covers 35", "met", "BIC picks two"], rows)

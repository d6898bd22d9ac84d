"""The table of tests, and the choice of the number of breaks."""

from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.inference.pvalues import Law, bootstrap_pvalue, count_rejections
from panelbreaks.core.records.notes import caution
from panelbreaks.dating.bootstrap import BreakResampler
from panelbreaks.dating.design import NO_CUTS
from panelbreaks.dating.statistic import BreakFits, BreakStatistics
from panelbreaks.distributions.supf import DoubleMax, FixedF, OneMoreBreak, sup_f

XTBREAK_NOTE = caution(
    "xtbreak-not-bootstrapped",
    "With compat='xtbreak' the tests F(s+1|s) are the Stata program's, and are not bootstrapped: "
    "under serial correlation or common shocks they find too many breaks.",
)


@dataclass
class BreakTest:
    """One row of the table: ``tested`` and ``null`` are as in `BreakStatistics.replicate`."""

    statistic: float
    law: Law
    tested: IntArray | range | None
    null: IntArray = field(default_factory=NO_CUTS.copy)
    draws: FloatArray | None = None
    asymptotic: bool = False

    def pvalue(self, resampler: BreakResampler) -> float:
        """The bootstrap p-value, run on first use, or else the asymptotic one."""
        if resampler.plan.scheme is None or self.asymptotic:
            return self.law.pvalue(self.statistic)
        if self.draws is None:
            self.draws = resampler.under(self.null, self.tested).draws()
        return bootstrap_pvalue(self.statistic, self.draws)


def known_dates_test(outcome: BreakFits, cuts: IntArray) -> dict[str, BreakTest]:
    """The F test of breaks at ``cuts``."""
    df, scale = outcome.ssr(cuts)[1], 1.0
    restrictions = outcome.ssr(NO_CUTS)[1] - df
    if outcome.covariance.robust:
        restrictions = len(cuts) * len(outcome.design.x)
    if outcome.covariance.kind == "cluster":
        # A Wald statistic from N clusters is Hotelling's T^2 (Stock and Watson 2008).
        df = len(outcome.y) - restrictions
        scale = len(outcome.y) / df
    return {"F": BreakTest(outcome.f(NO_CUTS, cuts), FixedF(restrictions, df, scale), cuts)}


def unknown_dates_tests(
    outcome: BreakFits, partitions: list[IntArray], q: int, trim: float, alpha: float
) -> dict[str, BreakTest]:
    """supF(s), UDmax, and WDmax with its weights at level ``alpha``."""
    most = len(partitions) - 1
    tests = {
        f"supF({s})": BreakTest(
            outcome.f(NO_CUTS, partitions[s]), sup_f(q, trim, s, most), range(s, s + 1)
        )
        for s in range(1, most + 1)
    }
    values = np.array([test.statistic for test in tests.values()])
    critical = np.array([test.law.critical_value(alpha) for test in tests.values()])
    for name, weights in (("UDmax", np.ones(most)), ("WDmax", critical[0] / critical)):
        law = DoubleMax(q, trim, tuple(weights))
        tests[name] = BreakTest(float((weights * values).max()), law, range(1, most + 1))
    return tests


def sequential_tests(
    outcome: BreakFits, partitions: list[IntArray], q: int, trim: float
) -> dict[str, BreakTest]:
    """F(s+1|s), wherever a regime has room for one more break."""
    tests = {}
    for s in range(1, len(partitions) - 1):
        if (cuts := outcome.with_one_more(partitions[s])) is not None:
            statistic = outcome.f(partitions[s], cuts)
            tests[f"F({s + 1}|{s})"] = BreakTest(
                statistic, OneMoreBreak(q, trim, s), None, partitions[s]
            )
    return tests


def count_breaks(tests: dict[str, BreakTest], alpha: float, resampler: BreakResampler) -> int:
    """None unless UDmax rejects; then one more for each F(s+1|s) in turn that rejects."""
    names = ["UDmax", *(f"F({s + 1}|{s})" for s in range(1, len(tests)))]
    in_turn = takewhile(tests.__contains__, names)
    return count_rejections((tests[name].pvalue(resampler) for name in in_turn), alpha)


def xtbreak_tests(
    statistics: BreakStatistics, y: FloatArray, partitions: list[IntArray], trim: float
) -> dict[str, BreakTest]:
    """F(s+1|s) as Stata's ``xtbreak`` computes it.

    The further break is trimmed by a share of its segment, not of the sample.
    In a panel with entity effects, the s dates of the null are those of effects that break too.
    """
    design, covariance, (n, periods) = statistics.design, statistics.covariance, y.shape
    if n > 1 and design.own_columns and not design.effects.time:
        least = max(statistics.least, design.own_columns + 1)
        dating = replace(design, own_breaks=True, cuts=np.arange(least, periods - least + 1))
        most = min(len(partitions), periods // least) - 1
        partitions = BreakStatistics(dating, least, covariance).on(y).least_squares(most)
    outcome = BreakStatistics(replace(design, cuts=np.arange(1, periods)), 1, covariance).on(y)
    tests = {}
    for s, null in enumerate(partitions[1:-1], 1):
        longer = [
            np.sort(np.r_[null, cut])
            for start, stop in zip([0, *null], [*null, periods], strict=True)
            if (margin := int((stop - start) * trim + 1e-9))
            for cut in range(start + margin, stop - margin + 1)
        ]
        if longer:
            statistic = outcome.f(null, min(longer, key=lambda cuts: outcome.ssr(cuts)[0]))
            law = OneMoreBreak(statistics.restrictions, trim, s)
            tests[f"F({s + 1}|{s})"] = BreakTest(statistic, law, None, null, asymptotic=True)
    return tests

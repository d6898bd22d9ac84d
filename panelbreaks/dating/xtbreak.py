"""The sequential tests as Stata's ``xtbreak`` computes them."""

from dataclasses import replace

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.dating.selection import BreakTest
from panelbreaks.dating.statistic import BreakStatistics
from panelbreaks.distributions.supf import OneMoreBreak

NOTE = (
    "With compat='xtbreak' the tests F(s+1|s) are the Stata program's, and are not bootstrapped: "
    "under serial correlation or common shocks they find too many breaks."
)


def sequential_tests(
    statistics: BreakStatistics, y: FloatArray, partitions: list[IntArray], trim: float
) -> dict[str, BreakTest]:
    """F(s+1|s), with the further break trimmed by a share of its segment, not of the sample.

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

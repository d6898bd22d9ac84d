"""The number of groups: each count's fit, its criterion, and its test against one more."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from panelbreaks.core.errors import DataError, counted
from panelbreaks.core.inference.bootstrap import Bootstrap, Engine
from panelbreaks.core.inference.pvalues import bootstrap_pvalue
from panelbreaks.core.inference.resampler import Plan
from panelbreaks.distributions.bridge import invert
from panelbreaks.grouping.bootstrap import GroupResampler
from panelbreaks.grouping.classo import ClassifierLasso
from panelbreaks.grouping.design import GroupDesign, Solution

#: The weight of a parameter in Su, Shi and Phillips's (2016) criterion, as Stata rounds it.
_CRITERION_WEIGHT = 0.67
#: The tests after the first, and the draws for the errors, take at most this many replications,
#: or as many as leave ten beyond the critical value.
_FEWER_REPS = 199


@dataclass(frozen=True)
class Bound:
    """An upper bound on the p-value of one group against two, under independent errors.

    The gain is at most that of giving each of ``n`` entities its own ``size`` parameters, and it
    is the largest of ``2^(n - 1)`` gains that are each chi-squared.
    """

    n: int
    size: int

    def pvalue(self, statistic: float) -> float:
        """The smaller of the two bounds."""
        free = special.chdtrc((self.n - 1) * self.size, statistic)
        one_split = special.chdtrc(self.size, statistic)
        if not one_split:  # too small to hold, which is no reason to take the product for zero
            return float(free)
        return float(min(free, np.exp(min(np.log(one_split) + (self.n - 1) * np.log(2), 0))))

    def critical_value(self, level: float) -> float:
        """The upper ``level`` point."""
        return invert(self.pvalue, level, 0.0, 1e-11)


class Selection:
    """Fits and tests counts of groups as they are asked for.

    The fits are by k-means unless ``classo`` is given. The tests are by k-means in any case.

    Attributes
    ----------
    statistic, law
        Those of the test of one group.
    latest : GroupResampler
        The last test that was run.
    run : Bootstrap or None
        The draws of the first test.
    """

    def __init__(
        self,
        design: GroupDesign,
        plan: Plan,
        engine: Engine,
        alpha: float,
        classo: ClassifierLasso | None,
    ) -> None:
        self.design, self.plan, self.engine, self.alpha = design, plan, engine, alpha
        self._classo = classo
        self._kmeans: list[Solution | None] = [design.one_group()]
        self._fits = {1: self._kmeans[0]}
        self._tests: dict[int, tuple[float, float]] = {}
        self.latest = GroupResampler(plan, engine, design, self.solution(1))
        self.statistic, self.run = self.latest.statistic, self.latest.run()
        self.law = Bound(int(design.informative.sum()), design.per_group)
        self._tests[1] = self.statistic, self._pvalue(self.run)

    def _pvalue(self, run: Bootstrap | None) -> float:
        if run is None:
            return self.law.pvalue(self.latest.statistic)
        return bootstrap_pvalue(self.latest.statistic, run.distribution)

    def smaller_engine(self, *key: int) -> Engine:
        """An engine for a further set of draws, with a seed of its own."""
        engine = self.engine
        reps = min(engine.reps, max(_FEWER_REPS, round(10 / self.alpha) - 1))
        return Engine(reps, engine.stream(*key, 0), engine.n_jobs, engine.progress)

    def _by_kmeans(self, count: int) -> Solution | None:
        while len(self._kmeans) < count:
            fewer = self._kmeans[-1]
            self._kmeans.append(None if fewer is None else self.design.one_more(fewer))
        return self._kmeans[count - 1]

    def _fit(self, count: int) -> Solution | None:
        if count not in self._fits:
            classo = self._classo
            found = self.design.by_classo(count, classo) if classo else self._by_kmeans(count)
            self._fits[count] = found
        return self._fits[count]

    def solution(self, count: int) -> Solution:
        """The fit of ``count`` groups; an error if there is none."""
        found = self._fit(count)
        if found is None:
            raise DataError(
                f"No division into {counted(count, 'group')} was found in which every group "
                "identifies its slopes. Lower n_groups, or list a regressor that seldom varies in "
                "fixed."
            )
        return found

    def rejects(self, count: int) -> bool:
        """Whether the bootstrap test finds more than ``count`` groups."""
        if count not in self._tests:
            null = self._by_kmeans(count) or self.solution(count)
            del self.latest  # and its error model, before the next one is made
            self.latest = GroupResampler(self.plan, self.smaller_engine(count), self.design, null)
            self._tests[count] = self.latest.statistic, self._pvalue(self.latest.run())
        return self._tests[count][1] <= self.alpha

    def _criterion(self, count: int, found: Solution) -> float:
        design = self.design
        charge = _CRITERION_WEIGHT * design.per_group * count / np.sqrt(design.pooled.panel.nobs)
        return float(np.log(found.ssr / max(design.df_resid(count), 1)) + charge)

    def choose(self, most: int) -> int:
        """The first count that its test does not reject; without a bootstrap, the criterion's."""
        if self.run is None or self._classo:
            for count in range(2, most + 1):
                self._fit(count)
        if self.run is None:
            return int(self.table()["criterion"].idxmin())
        count = 1
        while self.rejects(count) and count < most and self._fit(count + 1) is not None:
            count += 1
        return count

    def table(self) -> pd.DataFrame:
        """A row for each count that was fitted."""
        rows = {
            count: [found.ssr, self._criterion(count, found), *self._tests.get(count, [np.nan] * 2)]
            for count, found in sorted(self._fits.items())
            if found is not None
        }
        columns = ["ssr", "criterion", "statistic", "pvalue"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("n_groups")

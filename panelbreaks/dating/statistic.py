"""Bai and Perron's F statistics, for the sample and for bootstrap outcomes."""

from functools import cached_property
from typing import Any

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.dating.covariance import Covariance, RobustBatch, robust_f
from panelbreaks.dating.design import NO_CUTS, BreakDesign
from panelbreaks.dating.search import ShiftSearch
from panelbreaks.dating.segments import SegmentSearch


def f_ratio(
    restricted: FloatArray | float, ssr: FloatArray | float, df_before: Any, df: Any
) -> FloatArray:
    """The classical F. An exact fit gives a huge statistic, not a division by zero."""
    floor = 1e-14 * np.asarray(restricted) + 1e-300
    return (
        np.maximum(restricted - ssr, 0)
        / np.maximum(df_before - df, 1)
        / (np.maximum(ssr, floor) / df)
    )


class BreakStatistics:
    """Finds dates and tests them, on one design with regimes of at least ``least`` periods."""

    def __init__(self, design: BreakDesign, least: int, covariance: Covariance) -> None:
        self.design, self.least, self.covariance = design, least, covariance
        #: None if the effects break; each outcome then has a search of its own.
        self.search = None if design.own_breaks else ShiftSearch(design.shifts, least)

    @property
    def restrictions(self) -> int:
        """What one break adds. Breaking effects count, but no robust covariance can test them."""
        design = self.design
        effects = design.effects.rank if design.own_breaks and not self.covariance.robust else 0
        return len(design.x) + effects

    def on(self, y: FloatArray) -> "BreakFits":
        """The statistics of one outcome (N, T)."""
        return BreakFits(self, y)

    def replicate(
        self,
        errors: FloatArray,
        null: IntArray,
        tested: IntArray | range | None,
        batch: RobustBatch | None = None,
    ) -> FloatArray:
        """The statistic of each panel of errors (N, T, reps).

        ``tested`` is known cuts; or the numbers of breaks over which to maximise supF; or None,
        for one more break than the cuts in ``null``. A ``batch`` speeds up robust statistics.
        """
        if self.search is None:
            return np.array([self.on(u).statistic(null, tested) for u in errors.transpose(2, 0, 1)])
        shifts = self.search.shifts
        resid = shifts.null_resid(errors)
        scores = self.scores(resid)
        if not self.covariance.robust:
            return self.from_scores(scores, einsum("ntb,ntb->b", resid, resid), null, tested)
        sets = self.search.alternatives(scores, null, tested)
        new = [~np.isin(shifts.cuts[dates], null) for dates in sets]
        if batch is not None:
            return np.max(batch(resid, scores, sets, new), axis=0)
        resid = np.ascontiguousarray(resid.transpose(2, 0, 1))
        values = [
            robust_f(shifts, resid, *each, self.covariance) for each in zip(sets, new, strict=True)
        ]
        return np.max(values, axis=0)

    @cached_property
    def _by_period(self) -> FloatArray:
        return np.ascontiguousarray(self.design.shifts.x.transpose(2, 0, 1))

    @cached_property
    def _df(self) -> int:
        return self.design.fit(0.0 * self.design.mask, NO_CUTS).df

    def scores(self, resid: FloatArray) -> FloatArray:
        """The shift columns times residuals (N, T, reps) without breaks: (reps, cuts, k)."""
        running = (self._by_period @ resid.swapaxes(0, 1)).cumsum(axis=0)
        return np.ascontiguousarray(running[self.design.cuts - 1].transpose(2, 0, 1))

    def from_scores(
        self,
        scores: FloatArray,
        total: FloatArray | float,
        null: IntArray,
        tested: IntArray | range | None,
    ) -> FloatArray:
        """The classical statistics, when the effects do not break.

        ``total`` is each outcome's sum of squares without breaks or, as one number, the sum of
        squares that all have with the breaks of the null.
        """
        search, k = self.search, len(self.design.x)
        assert search is not None
        base = np.tile(np.searchsorted(self.design.cuts, null), (len(scores), 1))
        explained = search.gain(scores, base) if len(null) else 0.0
        if isinstance(total, float):
            total = total + explained
        ratios = [
            f_ratio(
                total - explained,
                total - search.gain(scores, dates),
                self._df - k * len(null),
                self._df - k * dates.shape[1],
            )
            for dates in search.alternatives(scores, null, tested)
        ]
        return np.max(ratios, axis=0)


class BreakFits:
    """Dates, sums of squares and F statistics of one outcome."""

    def __init__(self, statistics: BreakStatistics, y: FloatArray) -> None:
        self.design, self.covariance = statistics.design, statistics.covariance
        self._search = statistics.search
        null = self.design.fit(y, NO_CUTS)
        #: Residuals without breaks; every statistic is the same on them as on the outcome.
        self.y = null.resid
        self._fits: dict[tuple[int, ...], tuple[float, int]] = {(): (null.ssr, null.df)}
        if self._search is not None:
            self._scores = self.design.shifts.scores(self.y)[None]
        else:
            self._segments = SegmentSearch(self.design, statistics.least, self.y)

    def least_squares(self, most: int) -> list[IntArray]:
        """The cuts for 0 to ``most`` breaks."""
        if self._search is not None:
            return [self.design.cuts[d] for d in self._search.least_squares(self._scores, most)]
        return [self.design.cuts[d] for d in self._segments.least_squares(most)]

    def with_one_more(self, cuts: IntArray) -> IntArray | None:
        """``cuts`` and the best further cut, or None if no regime has room for one."""
        dates = np.searchsorted(self.design.cuts, cuts)[None]
        if self._search is None:
            longer = self._segments.best_addition(dates[0])
            return None if longer is None else self.design.cuts[longer]
        extra, gain = self._search.best_addition(self._scores, dates)
        return np.sort(np.r_[cuts, self.design.cuts[extra]]) if np.isfinite(gain[0]) else None

    def ssr(self, cuts: IntArray) -> tuple[float, int]:
        """The sum of squares with breaks at ``cuts``, and its degrees of freedom."""
        if (key := tuple(cuts)) not in self._fits:
            total, df = self._fits[()]
            if self._search is None:
                ssr, df = self._segments.ssr(cuts)
            else:
                dates = np.searchsorted(self.design.cuts, cuts)[None]
                ssr = total - self._search.gain(self._scores, dates).item()
                df -= len(cuts) * len(self.design.x)
            self._fits[key] = max(ssr, 1e-14 * total), df
        return self._fits[key]

    def f(self, null: IntArray, cuts: IntArray) -> float:
        """The F statistic for breaks at ``cuts``, against breaks only at ``null``."""
        if self.covariance.robust:
            fit = self.design.fit(self.y, cuts)
            resid = fit.shifts.null_resid(self.y) if self.design.own_breaks else self.y
            new = ~np.isin(cuts, null)[None]
            return robust_f(fit.shifts, resid[None], fit.which[None], new, self.covariance).item()
        (before, df_before), (ssr, df) = self.ssr(null), self.ssr(cuts)
        return float(f_ratio(before, ssr, df_before, df))

    def statistic(self, null: IntArray, tested: IntArray | range | None) -> float:
        """As `BreakStatistics.replicate`, for this outcome."""
        if isinstance(tested, range):
            found = self.least_squares(tested[-1])
            return max(self.f(null, found[s]) for s in tested)
        cuts = self.with_one_more(null) if tested is None else tested
        return 0.0 if cuts is None else self.f(null, cuts)

"""Westerlund's (2007) Gt, Ga, Pt and Pa, with the small-sample factors of Stata's xtwest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from panelbreaks.core.algebra.bartlett import long_run_variance
from panelbreaks.core.algebra.correction import (
    CorrectionDesign,
    Estimates,
    Levels,
    Orders,
    Outcomes,
    usable_rows,
)
from panelbreaks.core.arrays import FloatArray, IntArray, divide

NAMES = ["Gt", "Ga", "Pt", "Pa"]


@dataclass(frozen=True)
class ErrorCorrection:
    """The four statistics, as a `Statistic`.

    The pooled ones give every entity the same lags and leads, ``pooled``.
    """

    orders: Orders
    pooled: tuple[int, int]
    bandwidth: int
    n_entities: int

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to the terms (7, N, B) that `combine` takes."""
        design = CorrectionDesign(levels, self.orders, coefficients=True)
        # How many differences in a row end in each period, as far as the lags reach.
        rows = [usable_rows(design.mask, p, 0) for p in range(self.orders.lags[-1] + 1)]
        return partial(self._terms, design, np.stack(rows, axis=2).sum(axis=2, keepdims=True))

    def _terms(self, design: CorrectionDesign, runs: IntArray, y: FloatArray) -> FloatArray:
        outcomes = Outcomes(y, self.orders.lags[-1])
        own, fits = design.fit(outcomes)
        pooled = fits[self.pooled]
        steps, count = outcomes.columns[1] * (runs > 0), (runs > 0).sum(axis=1)
        if self.orders.deterministic == 2:
            steps -= (steps.sum(axis=1) / count)[:, None] * (runs > 0)
        of_steps = long_run_variance(steps, count, self.bandwidth)
        # The inverse of alpha(1), the long-run standard deviation of u over that of dy.
        own_scale = np.sqrt(divide(of_steps, self._of_errors(design, runs, outcomes, own)))
        scale = own_scale
        if pooled is not own:
            scale = np.sqrt(divide(of_steps, self._of_errors(design, runs, outcomes, pooled)))
        used = (pooled.df > 0) * 1.0
        shares = [
            pooled.adjustment * pooled.variation * scale,
            pooled.variation,
            pooled.ssr * scale**2,
            pooled.df,
            np.ones_like(used),
        ]
        return np.stack([own.tvalues, own.df * own.adjustment * own_scale, *(used * shares)])

    def _of_errors(
        self, design: CorrectionDesign, runs: IntArray, outcomes: Outcomes, fit: Estimates
    ) -> FloatArray:
        """The long-run variance of u: the residual plus the terms in dx."""
        level, steps, *earlier = outcomes.columns
        errors = design.level_columns.swapaxes(1, 2) @ fit.on_levels.swapaxes(0, 1)
        np.subtract(steps, errors, out=errors)
        errors -= fit.adjustment[:, None] * level
        for j in range(fit.lags.max()):
            errors -= fit.on_lags[j][:, None] * earlier[j]
        counts = [(runs > p).sum(axis=1) for p in range(len(earlier) + 1)]
        errors *= runs > fit.lags[:, None]
        count = np.take_along_axis(np.concatenate(counts, axis=1), fit.lags, axis=1)
        return long_run_variance(errors, count, self.bandwidth)

    def combine(self, means: FloatArray) -> FloatArray:
        """Gt, Ga, Pt and Pa (4, B) from the means of the terms over entities."""
        gt, ga, top, bottom, ssr, df, share = means
        adjustment = divide(top, bottom)
        pt = adjustment * np.sqrt(self.n_entities * bottom * divide(df, ssr))
        return np.stack([gt, ga, pt, adjustment * divide(df, share)])

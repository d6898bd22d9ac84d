"""The units, periods and rows on which an estimate leans most, and whether by more than chance."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.omission import is_alone
from panelbreaks.diagnosis.estimates import SampleUnits, Slope, shift_pvalue, spread

#: The share of the rows that the check of leverage leaves out.
_TRIMMED_ROWS = 0.01
#: A row is an outlier if its regressor is this many of the other rows' standard deviations out.
_OUTLYING = 5.0


def influence_table(slopes: list[Slope], units: SampleUnits) -> pd.DataFrame:
    """A row for each unit and slope, first those that move a slope by most of its error."""
    frames = []
    for slope in slopes:
        influences = np.where(is_alone(slope.shares), np.nan, slope.influences)
        columns = {
            "term": slope.label,
            "estimate": slope.estimate - influences,
            "shift": -influences,
            "share": slope.shares / slope.shares.sum(),
            "size": np.nan_to_num(np.abs(influences) / spread(slope.influences), nan=np.inf),
        }
        frames.append(pd.DataFrame(columns, index=units.labels))
    return (
        pd.concat(frames).sort_values("size", ascending=False, kind="stable").drop(columns="size")
    )


@dataclass(frozen=True)
class Contributions:
    """A slope's scores and its leverage, by cell or by (groups, pieces) of the sample."""

    scores: FloatArray
    leverage: FloatArray

    @classmethod
    def by_cell(cls, linear: Linear, slope: Slope) -> Self:
        """Each cell's part (N, T) in the slope's error, and in its identifying variation."""
        used = np.flatnonzero(slope.contrast)
        contrast = slope.contrast[used]
        weights, x = (np.tensordot(contrast, each[used], 1) for each in (linear.weights, linear.x))
        return cls(weights * linear.resid, weights * x / (contrast @ contrast))

    def pvalue(self, place: int, slope: Slope, base: Slope) -> float:
        """Whether group ``place`` has a slope further from the others' than its errors explain.

        ``slope`` is the estimate without it. The t ratios of any other groups show how much serial
        correlation, or dependence within a period, inflates such a ratio. Each group then gets its
        share of the level, by its leverage.
        """
        leverage = self.leverage
        scores = self.scores + leverage * (base.estimate - slope.estimate)
        totals, shares = scores.sum(axis=1), leverage.sum(axis=1)
        parts = divide(leverage, np.abs(shares)[:, None])
        variances = np.square(divide(scores - parts * totals[:, None], 1 - parts)).sum(axis=1)
        others = (variances > 0) & (np.arange(len(totals)) != place)
        share, chosen = float(shares[place]), len(totals) > 1
        if share <= 0 or (chosen and not others.any()):
            return 1.0
        inflation, df = 1.0, np.count_nonzero(leverage[place]) - 2
        if chosen:
            inflation = max(1.0, np.mean(np.square(totals[others]) / variances[others]))
            df = min(df, others.sum())
        variance = (share * slope.error) ** 2 + inflation * variances[place]
        noise = np.sqrt(max(variance, slope.error**2 - base.error**2))
        return min(1.0, shift_pvalue(slope, base, noise, float(df)) / (share if chosen else 1.0))


def leverage_points(panel: Panel, net_x: FloatArray) -> tuple[BoolArray, BoolArray]:
    """The rows (N, T) with the most leverage on some regressors, and the outliers among them.

    ``net_x`` (k, N, T) is what the effects and the other regressors leave of each. The sample's
    weights do not count: a large weight is no sign of a wrong value.
    """
    squares = np.square(panel.unscaled(net_x))
    leverage = divide(squares, squares.sum(axis=(1, 2), keepdims=True)).max(axis=0)
    count = int(np.ceil(_TRIMMED_ROWS * panel.nobs))
    least = np.partition(leverage.ravel(), -count - 1)[-count - 1]
    highest = leverage > least * (1 + 1e-6)  # rows that tie stay, whatever their order
    usual = squares[:, panel.mask & ~highest].mean(axis=1)
    return highest, highest & (squares > _OUTLYING**2 * usual[:, None, None]).any(axis=0)

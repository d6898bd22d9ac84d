"""The cluster and the period on which an estimate leans most, and whether by more than chance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import FloatArray, divide, sums_by
from panelbreaks.core.errors import spell
from panelbreaks.core.regression.omission import is_alone
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.estimates import Slope, Units, shift_pvalue, spread


def influence_table(slopes: list[Slope], units: Units) -> pd.DataFrame:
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
class Omission:
    """A model without one unit or one period.

    Attributes
    ----------
    place : int
        That unit's or period's row in the next two.
    scores, leverage : dict of (groups, pieces)
        By a slope's column, its scores and its leverage summed by unit and period. The rows are
        units if one of them is left out, and else periods.
    """

    name: str
    model: Candidate
    place: int
    scores: dict[int, FloatArray]
    leverage: dict[int, FloatArray]

    def pvalue(self, slope: Slope, base: Slope) -> float:
        """Whether the group's own slope is further from the others' than its own errors explain.

        The t ratios of the other groups show how much serial correlation, or dependence within a
        period, inflates such a ratio. Each group gets its share of the level, by its leverage.
        """
        leverage = self.leverage[base.column]
        scores = self.scores[base.column] + leverage * (base.estimate - slope.estimate)
        totals, shares = scores.sum(axis=1), leverage.sum(axis=1)
        parts = divide(leverage, np.abs(shares)[:, None])
        variances = np.square(divide(scores - parts * totals[:, None], 1 - parts)).sum(axis=1)
        others = (variances > 0) & (np.arange(len(totals)) != self.place)
        share = float(shares[self.place])
        if share <= 0 or not others.any():
            return 1.0
        inflation = max(1.0, np.mean(np.square(totals[others]) / variances[others]))
        variance = (share * slope.error) ** 2 + inflation * variances[self.place]
        noise = np.sqrt(max(variance, slope.error**2 - base.error**2))
        df = min(np.count_nonzero(leverage[self.place]) - 2, others.sum())
        return min(1.0, shift_pvalue(slope, base, noise, float(df)) / share)


def omission(
    model: Candidate, slopes: list[Slope], linear: Linear, units: Units, role: str
) -> Omission:
    """The model without its most influential "unit" or "period"."""
    panel = model.result.panel
    scores, leverage = {}, {}
    for slope in slopes:
        weights, codes = linear.weights[slope.column], units.of(panel)
        sums = [sums_by(codes, weights * each) for each in (linear.resid, linear.x[slope.column])]
        scores[slope.column], leverage[slope.column] = (
            each if role == "unit" else each.T for each in sums
        )
    if role == "unit":
        influences = [slope.influences for slope in slopes]
    else:
        influences = [divide(scores[j].sum(axis=1), 1 - leverage[j].sum(axis=1)) for j in scores]
    sizes = [
        np.abs(each) / spread(slope.influences)
        for each, slope in zip(influences, slopes, strict=True)
    ]
    place = int(np.nan_to_num(sizes).max(axis=0).argmax())
    if role == "unit":
        name, keep = units.named(place), (units.of(model.panel) != place)[:, None]
    else:
        name = f"{panel.periods.name or 'period'} {spell(panel.periods[place])}"
        keep = model.panel.times != panel.times[place]
    smaller = model.panel.keep_cells(keep, f"of {name}")
    without = model.mended(f"without {name}", panel=smaller).without_absorbed()
    return Omission(f"without {name}", without, place, scores, leverage)

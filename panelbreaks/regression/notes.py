"""Cautions on a `PanelRegression` and its estimator."""

from typing import Any

import numpy as np

from panelbreaks.core.arrays import sums_by
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.errors import counted
from panelbreaks.core.inference.robust import FEWEST_CLUSTERS


def dynamic_notes(model: Any, method: str, jackknife: bool) -> list[str]:
    """The biases that a lagged outcome causes, and that this fit leaves."""
    if not model._own_columns or not outcome_lags(model._panel):
        return []
    notes = []
    if method != "bias-corrected" and not jackknife:
        remedy = "fit('mean-group', jackknife=True)"
        if method == "pooled":
            remedy = "fit('bias-corrected'), or in a long panel with fit(jackknife=True)"
        notes.append(
            "With a lagged outcome the coefficients have a bias of order 1/T, which the "
            f"intervals do not allow for. Remove it with {remedy}."
        )
    if model.csa and not any(model.csa_lags.values()):
        notes.append(
            "With a lagged outcome the averages stand in for a common factor only together "
            "with their lags, and the coefficients are biased without. Pass csa_lags=1 or more."
        )
    return notes


def rare_notes(model: Any) -> list[str]:
    """A caution on a slope that rests on very few of many units, as a rare policy's does."""
    panel = model._panel
    if not model.specification.has("entity"):
        return []
    first = panel.x[:, np.arange(panel.shape[0]), panel.mask.argmax(axis=1), None]
    varies, kind = ((panel.x != first) & panel.mask).any(axis=2).T, ("entity", "entities")
    if panel.units is not None:
        varies, kind = sums_by(panel.units, 1.0 * varies) > 0, ("cluster", "clusters")
    return [
        f"{name} varies within only {counted(count, *kind)}, too few to measure its slope's error "
        "well: treat that interval as rough."
        for name, count in zip(panel.names, varies.sum(axis=0).tolist(), strict=True)
        if count < min(FEWEST_CLUSTERS, len(varies) / 2)
    ]

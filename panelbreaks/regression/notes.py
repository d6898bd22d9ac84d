"""Cautions on a `PanelRegression` and its estimator."""

from typing import Any

import numpy as np

from panelbreaks.core.covariance import FEWEST_CLUSTERS
from panelbreaks.core.covariance.placebos import MOST_TREATED
from panelbreaks.core.data.lags import outcome_lags
from panelbreaks.core.errors import counted
from panelbreaks.core.records.notes import caution, note


def dynamic_notes(model: Any, method: str, jackknife: bool) -> list[str]:
    """The biases that a lagged outcome causes, and that this fit leaves."""
    if not model.n_entity_terms or not outcome_lags(model.panel):
        return []
    notes: list[str] = []
    if method != "bias-corrected" and not jackknife:
        halves = np.median(model.panel.mask.sum(axis=1)) // 2
        if method == "pooled" and model.panel.endogenous:
            remedy = "Remove it with fit(jackknife=True)"
        elif method == "pooled":
            remedy = (
                "Remove it with fit('bias-corrected'), or in a long panel with fit(jackknife=True)"
            )
        elif halves > model.n_entity_terms + len(model.panel.names):
            remedy = "Remove it with fit('mean-group', jackknife=True)"
        else:
            remedy = "Half of an entity's periods are too few for the jackknife that removes it"
        text = (
            "With a lagged outcome the coefficients have a bias of order 1/T, which the "
            f"intervals do not allow for. {remedy}."
        )
        notes.append(caution("nickell-bias", text))
    if model.csa and not any(model.csa_lags.values()):
        text = (
            "With a lagged outcome the cross-section averages stand in for a common factor only "
            "together with their lags, and the coefficients are biased without. Pass csa_lags=1 "
            "or more."
        )
        notes.append(caution("averages-without-lags", text))
    return notes


def rare_notes(model: Any) -> list[str]:
    """A note on each slope that rests on very few of many units, as a rare policy's does."""
    panel = model.panel
    if not model.specification.has("entity"):
        return []
    first = panel.x[:, np.arange(panel.shape[0]), panel.mask.argmax(axis=1), None]
    varies = ((panel.x != first) & panel.mask).any(axis=2).T
    varies, notes = panel.units.sums(1.0 * varies) > 0, list[str]()
    for name, count in zip(panel.names, varies.sum(axis=0).tolist(), strict=True):
        # A term that varies within none has its slope between entities, as under random effects.
        if not 0 < count < min(FEWEST_CLUSTERS, len(varies) / 2):
            continue
        text = (
            f"{name} varies within only {counted(count, *panel.units.nouns)}, too few to measure "
            "its slope's error well: treat that interval as rough."
        )
        if count <= MOST_TREATED:
            notes.append(caution("one-or-two-treated", text, term=name, count=count))
        else:
            notes.append(note("few-treated", text, term=name, count=count))
    return notes

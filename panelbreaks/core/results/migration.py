"""Bring the attributes that earlier releases saved up to date.

Formats 1 to 3 kept some facts only as sentences. Those sentences can no longer change, so this is
the one place that reads words back.
"""

import re
from typing import Any

from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.core.records.notes import CAUTION_MARK, Note

#: Attributes of models and results that were private up to format 3.
_NOW_SHARED = {
    "_panel": "panel",
    "_untrimmed": "untrimmed_panel",
    "_source": "source",
    "_estimator": "estimator",
    "_is_mean_group": "is_mean_group",
}
#: A phrase of each saved note that is a caution today, and its code.
_SAVED_CAUTIONS = {
    "so least squares is inconsistent": "lag-with-serial-errors",
    "which this p-value does not allow for": "serial-correlation-ignored",
    "where no p-value here is reliable": "residuals-near-unit-root",
    "are cross-sectionally dependent": "cross-section-dependence",
    "which contradicts ma_order": "ma-order-too-small",
    "The outcome does not settle:": "no-long-run",
    "The corrected moments have no root": "moments-without-root",
    "a bias of order 1/T, which the": "nickell-bias",
}


def renamed(state: dict[str, Any]) -> dict[str, Any]:
    """A model's or a result's attributes under today's names."""
    return {_NOW_SHARED.get(name, name): value for name, value in state.items()}


def saved_note(text: str) -> Note:
    """A note that was saved as a plain string. It keeps its words."""
    if isinstance(text, Note):
        return text
    for phrase, code in _SAVED_CAUTIONS.items():
        if phrase in text:
            return Note(text, code, is_caution=True)
    if text.endswith("so it says little about the date."):  # other standard errors replace it
        return Note(text, "vague-break-date")
    return Note(text, "saved", is_caution=text.startswith(CAUTION_MARK))


def saved_bootstrap(reason: str) -> BootstrapInfo:
    """What a bootstrap did, from the sentence that its summary printed."""
    few = re.search(r"in (\d+) of them|(\d+) full replications", reason)
    full_reps = int(few[1] or few[2]) if few else None
    return BootstrapInfo(reason, "lags regenerated" in reason, full_reps, "swapped" in reason)

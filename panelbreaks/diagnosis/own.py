"""The user's own regression, as the candidate that the diagnosis starts from."""

from dataclasses import replace
from typing import Any

from panelbreaks.core.errors import DataError, OptionError, listing, quietly
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.regression.model import PanelRegression


def own_regression(
    model: PanelRegression, focus: Any = None, groups: Any = None, **estimator: Any
) -> Candidate:
    """The user's own regression, less any regressor that its effects absorb."""
    panel = replace(model.untrimmed_panel, stated_effects=None, stated_trends=0)
    columns = range(len(panel.names)) if focus is None else panel.find("focus", focus, panel.names)
    if not columns:
        raise OptionError("focus must name a term, or be None for every regressor.")
    names = [panel.names[j] for j in sorted(set(columns))]
    specification = replace(model.specification, absorb=None, weights=None, cluster=None)
    whole = Candidate(
        panel, specification, {name: name for name in names}, model.break_dates, groups, **estimator
    )
    with quietly():
        own = whole.without_absorbed()
    lost = [name for name in panel.names if name not in own.panel.names]
    if focus is not None and set(lost) & set(names):
        raise DataError(f"The effects absorb {listing(lost)}, so the focus has no slope to check.")
    if not lost:
        return own
    remarks = (*panel.remarks, f"The effects stand in for {listing(lost, 8)}.")
    return replace(own, panel=replace(own.panel, remarks=remarks))

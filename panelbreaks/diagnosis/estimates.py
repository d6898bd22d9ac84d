"""The table of the recommended estimates beside the user's."""

from contextlib import suppress
from typing import Any

from panelbreaks.core.errors import PanelError, quietly, spell
from panelbreaks.core.report.summary import Table, number


def side_by_side(own: Any, best: Any, terms: dict[str, str], *, long_run: bool) -> Table:
    """A row for each of the user's terms; ``terms`` names them by those of ``best``.

    ``best`` is ``own`` itself if nothing needs to change.
    """
    fits = [(own, {name: name for name in own._panel.names})] + [(best, terms)] * (best is not own)
    columns = [_cells(fit, fit, names, "") for fit, names in fits]
    for column, (fit, names) in zip(columns, fits, strict=True):
        with quietly(), suppress(PanelError):
            column |= _cells(fit, fit.long_run(), names, ", long run") if long_run else {}
    order = {name: j for j, name in enumerate(own._panel.names)}
    keys = sorted({key: 0 for c in columns for key in c}, key=lambda k: (k[2], order[k[0]]))
    rows = [["".join(key), *(c for col in columns for c in col.get(key, ("", "")))] for key in keys]
    header = ["", "yours", "std err"] + ["recommended", "std err"] * (best is not own)
    outcomes = [cell for fit, _ in fits for cell in (f"{fit.nobs:,}", "")]
    title = "Estimates" + ", yours in levels and the recommended in differences" * (
        own._panel.outcome != best._panel.outcome
    )
    return Table(rows, header, title, footer=[["Observations", *outcomes]])


def _cells(
    fit: Any, shown: Any, names: dict[str, str], kind: str
) -> dict[tuple[str, str, str], tuple[str, str]]:
    """The slopes of ``shown`` and their errors, by term, by regime or group, and by ``kind``."""
    parts = {"": ""} | dict(zip(fit.model._suffixes(), _parts(fit), strict=True))
    return {
        (name, label, kind): (number(shown.params[term + tail]), number(shown.bse[term + tail]))
        for term, name in names.items()
        for tail, label in parts.items()
        if term + tail in shown.params
    }


def _parts(fit: Any) -> list[str]:
    """Each regime by its periods, or each group by its label."""
    if not fit.break_dates:
        return [f", {spell(label)}" * fit._by_group for label in fit._parts]
    periods, cuts = fit._panel.periods, list(fit._terms.cuts)
    spans = zip([0, *cuts], [*cuts, len(periods)], strict=True)
    return [
        f", {spell(periods[a])}" + f" to {spell(periods[b - 1])}" * bool(b > a + 1)
        for a, b in spans
    ]

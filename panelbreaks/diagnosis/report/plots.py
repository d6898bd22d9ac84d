"""The checks as a forest plot, and the tests' own plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.report import plotting
from panelbreaks.diagnosis.estimates import HOLDS, OVERTURNS, WEAKENS
from panelbreaks.diagnosis.rows import TITLES, Row, shown_answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: More terms than this leave no room to read a panel.
_MOST_PANELS = 6
_AMBER = "#E69F00"


def forest(checks: pd.DataFrame, alpha: float, ax: Any, labels: plotting.Labels) -> "Figure":
    """A panel for each focus term, first those that a check moves."""
    doubted = checks["matters"] | (checks["result"] == OVERTURNS)
    moved = doubted.groupby(checks["term"], sort=False).any()
    terms = moved.sort_values(ascending=False, kind="stable").index[:_MOST_PANELS]
    figure, axes = plotting.axes(ax, len(terms), labels=labels)
    if ax is None:
        height = 0.9 + 0.3 * checks["term"].value_counts().max()
        figure.set_size_inches(7 if len(terms) == 1 else 11, 0.5 + height * -(-len(terms) // 2))
    for each, term in zip(axes, terms, strict=False):
        rows = checks[checks["term"] == term]
        places, results = np.arange(len(rows)), rows["result"].to_numpy()
        holds, matters = (places > 0) & (results == HOLDS), rows["matters"].to_numpy()
        each.axvline(rows["estimate"].iloc[0], color=plotting.REFERENCE, linestyle=":")
        kinds = [
            (places == 0, "black", "s", f"yours, with its {100 * (1 - alpha):g}% interval"),
            (holds & ~matters, plotting.ESTIMATE, "o", HOLDS),
            (holds & matters, plotting.ESTIMATE, "D", f"{HOLDS}, but shifts"),
            (results == WEAKENS, _AMBER, "v", WEAKENS),
            (results == OVERTURNS, plotting.ALERT, "X", OVERTURNS),
        ]
        for chosen, color, marker, label in kinds:
            if chosen.any():
                some = rows[chosen]
                each.hlines(places[chosen], some["lower"], some["upper"], color=color)
                each.plot(some["estimate"], places[chosen], marker, color=color, label=label)
        if rows["lower"].min() < 0 < rows["upper"].max():
            each.axvline(0, color=plotting.REFERENCE, linewidth=0.8)
        plotting.term_ticks(each.yaxis, places, rows["check"])
        each.set(xlabel="coefficient", ylabel="check", ylim=(len(rows) - 0.5, -0.5))
        plotting.title(each, term)
    plotting.legend(figure, axes, own_figure=ax is None)
    return figure


def tests(results: dict[str, Any], rows: dict[str, Row], ax: Any, labels: Any) -> "Figure":
    """The first panel of each test's plot."""
    figure, axes = plotting.axes(ax, len(results), labels=labels)
    if ax is None:
        figure.set_size_inches(11, 4.2 * -(-len(results) // 2))
    for each, (name, res) in zip(axes, results.items(), strict=False):
        res.plot(each, **({} if labels is None else {"labels": labels}))
        text = f"{TITLES[name]}: {shown_answer(name, rows[name])}, {plotting.stated(res.pvalue)}"
        if name in ("heterogeneity", "multiple_breaks", "smooth_change"):
            held = [*getattr(res.model, "partial", ()), *getattr(res.model, "fixed", ())]
            shown = next(term for term in res.panel.names if term not in held)
            text += f"; slope of {plotting.named(each, shown)}"
        plotting.title(each, text, 55)
        if ax is None:
            plotting.legend_below(each)
    return figure

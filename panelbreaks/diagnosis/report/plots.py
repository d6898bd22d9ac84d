"""The checks as a forest plot, and the tests' own plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.report import plotting
from panelbreaks.diagnosis.estimates import HOLDS, OVERTURNS, WEAKENS
from panelbreaks.diagnosis.report.summary import result_words
from panelbreaks.diagnosis.rows import TITLES, Row, shown_answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: More terms than this leave no room to read a panel.
_MOST_PANELS = 6
#: The colour and the marker of each result; blank is for a row that is only significant or not.
_STYLES = {
    HOLDS: (plotting.ESTIMATE, "o"),
    WEAKENS: ("#E69F00", "v"),
    OVERTURNS: (plotting.ALERT, "X"),
    "": ("dimgray", "o"),
}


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
        places, words = np.arange(len(rows)), np.array(result_words(rows), dtype=object)
        results = np.where(np.array(words == rows["result"]) | rows["matters"], rows["result"], "")
        words[0] = f"yours, with its {100 * (1 - alpha):g}% interval"
        each.axvline(rows["estimate"].iloc[0], color=plotting.REFERENCE, linestyle=":")
        for word in dict.fromkeys(words):
            chosen = words == word
            some, first = rows[chosen], int(chosen.argmax())
            color, marker = _STYLES[results[first]] if first else ("black", "s")
            if first and results[first] == HOLDS and some["matters"].any():
                marker = "D"
            elif first and not results[first] and (some["lower"] * some["upper"] > 0).all():
                marker = "P"
            each.hlines(places[chosen], some["lower"], some["upper"], color=color)
            each.plot(some["estimate"], places[chosen], marker, color=color, label=word)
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

"""The figure of a `PanelARDL` fit."""

from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.report import plotting

_MOST_PANELS = 11


def plot_entities(res: Any, ax: Any, labels: plotting.Labels) -> Any:
    """A panel for each long-run slope, and one for the speeds if they differ by entity."""
    terms, limits = res.params.index[:_MOST_PANELS], res.conf_int()
    own_speeds = res.method != "pooled"
    figure, axes = plotting.axes(ax, len(terms) + own_speeds, labels=labels)
    for each, term in zip(axes, terms, strict=False):
        _ranked(each, res.params_by_entity[term], res.params[term], *limits.loc[term])
        each.set_ylabel("long-run slope")
        plotting.title(each, term)
    if own_speeds and len(axes) > len(terms):
        each, speed = axes[len(terms)], res.short_run_frame().iloc[0]
        _ranked(each, res.adjustment_by_entity, speed["coef"], speed["lower"], speed["upper"])
        each.axhline(0, color=plotting.ALERT, linestyle="--", linewidth=1, label="no adjustment")
        each.set_ylabel("coefficient on the gap")
        plotting.title(each, f"Adjustment of {plotting.named(each, res.panel.outcome)}")
    plotting.legend(figure, axes, own_figure=ax is None)
    return figure


def _ranked(ax: Any, values: pd.Series, estimate: float, low: float, high: float) -> None:
    """The entities' values in order. Ratios can be huge, so far ones are drawn at the edge."""
    ranked = values.dropna().sort_values()
    ranks = np.arange(1, len(ranked) + 1)
    shown = plotting.within_scale(ranked, low, high)
    far = (shown != ranked).to_numpy()
    style = {"color": plotting.REFERENCE, "markersize": 3.5}
    ax.plot(ranks[~far], shown[~far], "o", label="entities", **style)
    if far.any():
        ax.plot(ranks[far], shown[far], "x", label="entities beyond the scale", **style)
    ax.axhline(estimate, color=plotting.ESTIMATE, label="estimate")
    band = {"color": plotting.ESTIMATE, "alpha": 0.18, "linewidth": 0}
    ax.axhspan(low, high, label="95% interval", **band)
    ax.set_xlabel("entities, ranked")
    plotting.rank_ticks(ax.xaxis, ranks, ranked.index)
    plotting.name_outliers(ax, ranks, shown, ranked.index, most=3)

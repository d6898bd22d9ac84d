"""The plot of `SlopeGroups`."""

from typing import Any

import numpy as np

from panelbreaks.core.report import plotting

#: Colours that readers with any common colour blindness can tell apart, and a marker for each.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_MARKERS = "os^DvPX"


def _style(group: int) -> dict[str, Any]:
    turn, place = divmod(group - 1, len(_COLOURS))
    return {"color": _COLOURS[place], "marker": _MARKERS[(place + turn) % len(_MARKERS)]}


def groups(res: Any, ax: Any, labels: plotting.Labels) -> Any:
    """A panel of the groups' time effects if they have any, and one for each slope that differs."""
    paths = res.time_effects
    terms = [] if res.params_by_entity is None else list(res.params_by_entity)
    figure, axes = plotting.axes(ax, len(terms), lead=paths is not None, labels=labels)
    names = {group: f"group {group} ({n:,})" for group, n in res.labels.value_counts().items()}
    if paths is not None:
        panel = res.panel
        for group, path in paths.items():
            axes[0].plot(panel.positions, path, markersize=4, label=names[group], **_style(group))
        plotting.time_ticks(axes[0].xaxis, panel.periods, panel.positions)
        axes[0].set_ylabel("time effect")
        plotting.title(axes[0], f"{plotting.named(axes[0], panel.outcome)}: time effects by group")
    for each, term in zip(axes if paths is None else axes[1:], terms, strict=False):
        _slopes(each, res, term, names)
    plotting.legend(figure, axes, own_figure=ax is None)
    return figure


def _slopes(ax: Any, res: Any, term: str, names: dict[int, str]) -> None:
    """Each group's entities in the order of their own slopes, over the group's interval."""
    own = res.params_by_entity[term].dropna()
    member_of = res.labels[res.params_by_entity[term].notna()].to_numpy()
    ranked = np.lexsort([own, member_of])
    own, member_of, ranks = own.iloc[ranked], member_of[ranked], np.arange(1, len(own) + 1)
    for group in np.unique(member_of).tolist():
        inside, style = member_of == group, _style(group)
        size = 4 if len(own) <= 200 else 1.5
        ax.plot(
            ranks[inside], own[inside], linestyle="", markersize=size, label=names[group], **style
        )
        slope, reach = res.params_by_group.at[group, term], res.half_widths_by_group.at[group, term]
        span = ranks[inside][[0, -1]] + np.array([-0.5, 0.5])
        ax.plot(span, [slope, slope], color=style["color"], linewidth=1.2)
        ax.fill_between(span, slope - reach, slope + reach, color=style["color"], alpha=0.18, lw=0)
    ax.plot([], [], color=plotting.REFERENCE, label="group's slope, 95% band")
    plotting.rank_ticks(ax.xaxis, ranks, own.index)
    ax.set(xlabel="entities, by group", ylabel="own slope")
    plotting.title(ax, term)

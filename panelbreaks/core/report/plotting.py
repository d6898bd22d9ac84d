"""Shared pieces of the plots. matplotlib is imported only when one is drawn.

A plot starts with `axes` and ends with `legend`, which also makes all the text written in between
literal. So a plot escapes no name itself, and uses no mathtext.

`axes` also takes the caller's ``labels``. A title or a tick that is a name then shows its label,
and `named` gives the label of a name that is only part of a text.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.report import lettering
from panelbreaks.core.report.extras import need
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.ticks import round_ticks

ESTIMATE, REFERENCE, ALERT = "#1f5fa8", "#666666", "#c0392b"
_LEGEND = {"frameon": False, "fontsize": 9}
#: At 10 points, in matplotlib's default font, in which a digit is 0.636 em wide.
_CHARACTERS_PER_INCH = 72 / 6.36
_MOST_NAMED_TICKS, _LONGEST_NAME = 15, 16
#: The attribute in which axes keep the labels of the plot that is drawn on them.
_NAMER = "_panelbreaks_namer"
_INLINE = ("inline", "module://matplotlib_inline.backend_inline")

Labels = Mapping[Any, str] | None


def axes(
    ax: Any, count: int, *, lead: bool = False, labels: Labels = None
) -> tuple[Any, list[Any]]:
    """A figure and ``count`` axes in two columns, after a full-width one if ``lead``.

    An odd last one takes the full width, so that no place is empty.
    Given the caller's ``ax`` (one, or several), only the first panels are drawn, on those.
    """
    name = namer(labels)
    if ax is not None:
        given = list(np.ravel(ax))
        for each in given:
            lettering.spare(each)
            setattr(each, _NAMER, name)
        return given[0].figure, given
    plt = need("matplotlib.pyplot", "A plot")
    columns = 2 if count > 1 else 1
    rows = -(-count // columns) + lead
    figure = plt.figure(figsize=(9, 1.2 + 2.5 * rows), layout="constrained")
    if plt.get_backend() in _INLINE:
        figure._repr_mimebundle_ = partial(_close_when_shown, figure)
    grid = figure.add_gridspec(rows, columns)
    places = [grid[lead + j // columns, j % columns] for j in range(count)]
    if lead:
        places.insert(0, grid[0, :])
    if count % columns:
        places[-1] = grid[-1, :]
    made = [figure.add_subplot(place) for place in places]
    for panel in made:
        panel.spines[["top", "right"]].set_visible(False)
        setattr(panel, _NAMER, name)
    return figure, made


def _close_when_shown(figure: Any, **formats: Any) -> None:
    """A notebook shows a cell's value, and then every open figure, which would be this one
    again."""
    need("matplotlib.pyplot", "A plot").close(figure)


def named(ax: Any, name: object) -> str:
    """The label that the caller gave to a term, an entity or the time variable, or its own name."""
    return getattr(ax, _NAMER, namer(None))(name)


def _room(ax: Any) -> float:
    """The characters that fit across the axes."""
    return _CHARACTERS_PER_INCH * ax.bbox.width / ax.figure.dpi


def title(ax: Any, text: str, width: int | None = None) -> None:
    """A title that wraps between terms, by default at the width of the axes."""
    # Letters are narrower than digits, and the layout has yet to widen the axes.
    width = width or max(20, int(1.2 * _room(ax)))
    ax.set_title(lettering.wrapped(named(ax, text), width), fontsize=10)
    lettering.keep_as_text(ax)


def time_ticks(axis: Any, periods: pd.Index, positions: Any, label: str | None = None) -> None:
    """Label an axis of calendar positions with round periods of the caller's own calendar."""
    positions = np.asarray(positions)
    ticks = round_ticks(periods, positions, _room(axis.axes))
    axis.set_ticks(positions[list(ticks)], list(ticks.values()))
    axis.set_label_text(label or named(axis.axes, periods.name or "time"))


def term_ticks(axis: Any, positions: Any, terms: Iterable[object], width: int = 32) -> None:
    """Label an axis with terms, wrapped at ``width`` characters."""
    axis.set_ticks(positions, [lettering.wrapped(named(axis.axes, term), width) for term in terms])


def _short(ax: Any, name: object) -> str:
    text = ", ".join(named(ax, part) for part in (name if isinstance(name, tuple) else [name]))
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."


def rank_ticks(axis: Any, positions: Any, names: Iterable[object]) -> None:
    """Label an axis of ranked entities: a few by name, more by whole ranks."""
    from matplotlib.ticker import MaxNLocator

    if len(positions) <= _MOST_NAMED_TICKS:
        rotation = 90 if axis.axis_name == "x" else 0
        axis.set_ticks(positions, [_short(axis.axes, name) for name in names], rotation=rotation)
    else:
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def within_scale(values: pd.Series, *kept: float) -> pd.Series:
    """The values, with those over three interquartile ranges out moved to that edge, so that they
    do not flatten the rest. The scale always reaches the ``kept`` numbers."""
    if not values.count():
        return values
    first, third = values.quantile([0.25, 0.75])
    reach = 3 * (third - first)
    return values.clip(min([first - reach, *kept]), max([third + reach, *kept]))


def name_outliers(ax: Any, x: Any, y: Any, names: Iterable[object], most: int = 5) -> None:
    """Name the ``most`` points furthest beyond Tukey's fences on ``y``, if there are any.

    Call it after the last thing is drawn, since the names are spaced by the limits of the axes.
    """
    x, y, texts = np.asarray(x, float), np.asarray(y, float), [_short(ax, name) for name in names]
    known = np.flatnonzero(np.isfinite(y))
    if not len(known):
        return
    low, high = np.quantile(y[known], [0.25, 0.75])
    beyond = np.maximum(low - y, y - high) - 1.5 * (high - low)
    chosen = [j for j in known[np.argsort(-beyond[known], kind="stable")[:most]] if beyond[j] > 0]
    across, up = ((v - a) / (b - a) for v, (a, b) in ((x, ax.get_xlim()), (y, ax.get_ylim())))
    line = 13 / 72 * ax.figure.dpi / ax.bbox.height  # 13 points, as a share of the axes
    for inward, outward in product((1, -1), repeat=2):
        # In each corner, names move away from the other points: low ones down, high ones up.
        corner = [j for j in chosen if (across[j] < 0.5, y[j] > high) == (inward > 0, outward > 0)]
        corner.sort(key=lambda j: outward * y[j])
        heights = 0.5 + outward * _spread(outward * (up[corner] - 0.5), line)
        for j, height in zip(corner, heights, strict=True):
            ax.annotate(
                texts[j],
                (x[j], y[j]),
                (across[j] + 0.08 * inward, height),
                textcoords="axes fraction",
                horizontalalignment="left" if inward > 0 else "right",
                verticalalignment="center",
                fontsize=8,
                bbox={"facecolor": ax.get_facecolor(), "alpha": 0.8, "linewidth": 0, "pad": 1},
                arrowprops={"arrowstyle": "-", "color": REFERENCE, "linewidth": 0.6},
            )


def _spread(heights: FloatArray, gap: float) -> FloatArray:
    """Rising heights moved at least ``gap`` apart, and kept between -1/2 and 1/2."""
    steps = gap * np.arange(len(heights))
    pushed = np.maximum.accumulate(heights - steps)
    return pushed.clip(None, 0.5 - gap * (len(heights) - 0.5)) + steps


def band(ax: Any, where: Any, values: FloatArray, errors: FloatArray, label: str) -> None:
    """An estimate with its 95% band."""
    ax.plot(where, values, color=ESTIMATE, label=label)
    low, high = values - 1.96 * errors, values + 1.96 * errors
    ax.fill_between(where, low, high, color=ESTIMATE, alpha=0.18, linewidth=0, label="95% band")
    ax.set_ylabel("coefficient")


def path(ax: Any, where: Any, values: Any, name: str, critical: float | None) -> None:
    """A statistic by candidate date, with its 5% critical line."""
    ax.plot(where, values, color=ESTIMATE, marker="o" if len(values) < 25 else None, label=name)
    if critical is not None and np.isfinite(critical):
        ax.axhline(critical, color=ALERT, linestyle="--", label="5% critical value")
    ax.set_ylabel("statistic")


def _entries(used: list[Any]) -> dict[str, Any]:
    """One handle for each distinct label."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in used)
    return {label: handle for each in pairs for handle, label in each}


def legend(figure: Any, used: list[Any], *, own_figure: bool) -> None:
    """End a plot: literal text, and one legend, outside the panels when the figure is ours."""
    for ax in used:
        lettering.keep_as_text(ax)
    entries = _entries(used if own_figure else used[:1])
    if entries and own_figure:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, **_LEGEND)
    elif entries:
        used[0].legend(entries.values(), entries, fontsize=9)


def legend_below(ax: Any) -> None:
    """A panel's own legend, under its axis label."""
    lettering.keep_as_text(ax)
    if entries := _entries([ax]):
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18)}
        ax.legend(entries.values(), entries, ncols=2, **place, **_LEGEND)


def stated(pvalue: float) -> str:
    """A p-value for a title."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"

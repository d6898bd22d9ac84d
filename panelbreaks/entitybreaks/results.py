"""Labels, summary and plot of `EntityBreaks`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import counted, listing, spell
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.core.results.methods import Namer, joined, regression_words
from panelbreaks.entitybreaks.fits import OwnFits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The summary and the plot name the entities that break, within these counts.
_FEWEST_SHOWN, _MOST_SHOWN = 5, 15
_QUIET = "#9a9a9a"


class EntityBreaksResults(CoefficientResults, PanelTestResults):
    """The result of `EntityBreaks`. ``params`` are the fixed-effects slopes, without any break.

    Attributes
    ----------
    by_entity : DataFrame
        A row for each entity: ``statistic`` (sup-F), ``date`` (the last period of the old regime),
        ``pvalue``, ``pvalue_adjusted``, and for each term the slopes, as ``x:before`` and
        ``x:after``. An entity that cannot be tested has missing values.
    breaking : list
        The entities whose adjusted p-value is at most ``alpha``, the clearest first.
    trim, alpha : float
    """

    _title = "Test for breaks in the entities' own slopes"
    short_title = "Entity breaks"

    def __init__(
        self,
        model: Any,
        fits: OwnFits,
        pvalues: tuple[FloatArray, FloatArray],
        law: Law,
        bootstrap: Bootstrap | None,
        notes: list[str],
        *,
        pooled: tuple[FloatArray, FloatArray, int],
        trim: float,
        alpha: float,
    ) -> None:
        self.trim, self.alpha = trim, alpha
        statistics = fits.statistics[fits.tested]
        super().__init__(model, "mean sup-F", statistics.mean(), law, bootstrap, notes)
        panel, terms = self.panel, model.varying
        self._set_coefficients(panel.names, *pooled)
        slopes = f"slopes of {listing(terms, 8)}" if model.fixed else "slopes"
        self.null_hypothesis = f"Each entity's own {slopes} are the same in every period."
        self.alternative_hypothesis = "Those of some entities change, each at its own date."

        dates = panel.periods[fits.dates[fits.tested]]
        table = pd.DataFrame(
            {
                "statistic": statistics,
                "date": dates.astype("Int64") if dates.dtype.kind in "iu" else dates,
                "pvalue": pvalues[0],
                "pvalue_adjusted": pvalues[1],
            },
            index=np.flatnonzero(fits.tested),
        ).reindex(range(self.n_entities))
        for term, before, after in zip(terms, *(each.T for each in fits.regimes()), strict=True):
            table[f"{term}:before"], table[f"{term}:after"] = before, after
        self.by_entity = table.set_axis(panel.entities)
        ranked = self._ranked()
        self.breaking = ranked.index[ranked["pvalue_adjusted"] <= alpha].tolist()
        if bootstrap is None:
            self.notes.append(
                caution(
                    "asymptotic-p-value",
                    "The asymptotic p-values need long series and independent entities, with "
                    "errors of constant variance. Use bootstrap='auto'.",
                )
            )
        elif 1 / (self.reps + 1) > alpha:
            self.notes.append(
                caution(
                    "too-few-replications",
                    f"With {self.reps} replications no p-value can be as small as "
                    f"alpha={alpha:g}, so no entity can be named. Raise reps.",
                )
            )

    def _ranked(self) -> pd.DataFrame:
        """The tested entities, the clearest break first."""
        order = ["pvalue_adjusted", "pvalue", "statistic"]
        return self.by_entity.dropna(subset=order).sort_values(order, ascending=[True, True, False])

    def _shown(self, least: int) -> pd.DataFrame:
        return self._ranked().head(min(max(len(self.breaking), least), _MOST_SHOWN))

    @property
    def _count(self) -> str:
        return f"{len(self.breaking):,} of {self.by_entity['statistic'].count():,}"

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        named = f": {listing(self.breaking, 8)}" if self.breaking else ""
        return [
            ("Options", f"trim {self.trim:g}"),
            ("Breaking", f"{self._count} entities, at a familywise {100 * self.alpha:g}%{named}"),
            Fact("Entities that break", "", self._count),
        ]

    def _tables(self, alpha: float) -> list[Table]:
        shown, periods = self._shown(_FEWEST_SHOWN), self.panel.periods
        tests, slopes = [], []
        for entity, row in shown.to_dict("index").items():
            name, following = spell(entity), periods[periods.get_loc(row["date"]) + 1]
            pvalues = probability(row["pvalue"]), probability(row["pvalue_adjusted"])
            tests.append(
                [name, number(row["statistic"]), *pvalues, spell(row["date"]), spell(following)]
            )
            for term in self.model.varying:
                before, after = row[f"{term}:before"], row[f"{term}:after"]
                if np.isfinite(after - before):  # else the term does not vary in the entity
                    cells = map(number, (before, after, after - before))
                    slopes.append([f"{name}: {term}", *cells])
        header = ["", "sup-F", "p-value", "adjusted", "old regime to", "new from"]
        return [
            Table(tests, header, f"The {counted(len(shown), 'entity', 'entities')} most in doubt"),
            Table(slopes, ["", "before", "after", "change"], "Their own slopes"),
        ]

    def _finding(self, rejected: bool) -> str:
        if self.breaking:
            named = f"{counted(len(self.breaking), 'entity', 'entities')}: {listing(self.breaking)}"
            if rejected:
                return f"The slopes break in at least {named}."
            return f"The mean hides a few breaks, though. They are clear in {named}."
        if rejected:
            return "Some entities' slopes break, but the evidence singles out none of them."
        return "There is no evidence of breaks, so the entities' dates mean little."

    def _method(self, name: Namer) -> list[str]:
        adjusted = (
            "Holm's method"
            if self.bootstrap is None
            else "the step-down method of Romano and Wolf (2005)"
        )
        terms = joined([name(term) for term in self.model.varying])
        return [
            f"We test for breaks in each entity's own slopes of {terms}, in "
            f"{regression_words(self, name)}.",
            "The statistic is the mean of the entities' sup-F statistics (Andrews 1993), each at "
            f"its own date, with at least {self.trim:.0%} of the entity's observations in each "
            "regime. The slopes may differ between entities under the null.",
            f"The entities' p-values are adjusted by {adjusted}.",
        ]

    def _draws(self) -> str:
        return (
            "Each replication gives the innovations of an autoregression of the residuals one "
            "random sign per period, regenerates any lagged outcome that is tested, and is "
            "rescaled by how the real and the drawn residuals compare on surrogate regressors."
        )

    def _outcome(self, name: Namer) -> list[str]:
        level = f"At a familywise error rate of {100 * self.alpha:g}%"
        if not self.breaking:
            return [f"{level}, no single entity is found to break."]
        shown = self._shown(0)
        named = [f"{name(entity)} (after {spell(date)})" for entity, date in shown["date"].items()]
        which = ", among them" if len(shown) < len(self.breaking) else ":"
        return [f"{level}, we find a break in {self._count} entities{which} {joined(named)}."]

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the dates of the entities most in doubt, and every entity's change by its date.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One Axes gets the dates; further ones get the changes in each slope.
        labels : dict, optional
            New names for terms, entities or the time variable, such as ``{"log_ck": "Capital"}``.
        """
        panel, terms = self.panel, self.model.varying
        figure, axes = plotting.axes(ax, len(terms), lead=True, labels=labels)
        shown = self._shown(10)
        rows = np.arange(len(shown))[::-1]
        axes[0].hlines(rows, 0, panel.positions[-1], color="#e3e3e3", linewidth=1, zorder=0)
        self._points(axes[0], shown, rows, np.zeros(len(rows), dtype=bool))
        plotting.rank_ticks(axes[0].yaxis, rows, shown.index)
        axes[0].tick_params(axis="y", labelsize=8)
        axes[0].set_ylabel("entity, clearest first")
        plotting.title(axes[0], f"{self.statistic_name}: {plotting.stated(self.pvalue)}")
        ranked = self._ranked()
        for each, term in zip(axes[1:], terms, strict=False):
            each.axhline(0, color=plotting.REFERENCE, linewidth=0.8)
            changes = ranked[f"{term}:after"] - ranked[f"{term}:before"]
            breaking = changes[ranked["pvalue_adjusted"] <= self.alpha].dropna()
            heights = plotting.within_scale(changes, *breaking)
            self._points(each, ranked, heights.to_numpy(), (heights - changes).abs().to_numpy() > 0)
            each.set_ylabel("change in the slope")
            plotting.title(each, term)
        for each in axes[: len(terms) + 1]:
            each.set_xlim(-0.5, panel.positions[-1] + 0.5)
            label = f"{plotting.named(each, panel.periods.name or 'time')}: end of the old regime"
            plotting.time_ticks(each.xaxis, panel.periods, panel.positions, label)
        plotting.legend(figure, axes, own_figure=ax is None)
        return figure

    def _points(self, ax: Any, table: pd.DataFrame, heights: Any, far: Any) -> None:
        """A point for each entity at its date: filled if it breaks, a cross if it is ``far``."""
        where = self.panel.positions[self.panel.periods.get_indexer(table["date"].tolist())]
        breaks = (table["pvalue_adjusted"] <= self.alpha).to_numpy()
        style = {"color": _QUIET, "fillstyle": "none", "markersize": 4.5}
        if (quiet := ~breaks & ~far).any():
            ax.plot(where[quiet], heights[quiet], "o", label="not singled out", **style)
        if far.any():
            ax.plot(where[far], heights[far], "x", label="beyond the scale", **style)
        if breaks.any():
            label = f"breaks, at a familywise {100 * self.alpha:g}%"
            ax.plot(where[breaks], heights[breaks], "o", color=plotting.ALERT, label=label)

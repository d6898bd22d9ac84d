"""What the results of the textbook tests share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.records.description import Fact, ModelDescription
from panelbreaks.core.records.notes import caution
from panelbreaks.core.report import plotting
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.results.base import PanelTestResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOTHING_TO_DO = (
    "The default standard errors of PanelRegression allow for that, as clustered ones do, so with "
    "either of them nothing need be done."
)


@dataclass(frozen=True)
class UpperTail:
    """The chi-squared law, given one number of degrees of freedom, or the F law, given two."""

    df: tuple[int, ...]

    @property
    def _law(self) -> Any:
        return stats.chi2 if len(self.df) == 1 else stats.f

    def pvalue(self, statistic: float) -> float:
        """The probability of a statistic at least this large."""
        return float(self._law.sf(statistic, *self.df))

    def critical_value(self, level: float) -> float:
        """The statistic whose p-value is ``level``."""
        return float(self._law.isf(level, *self.df))

    def __str__(self) -> str:
        return f"{'chi2' if len(self.df) == 1 else 'F'}({', '.join(map(str, self.df))})"


class TextbookResults(PanelTestResults):
    """The result of `hausman_test`, `effects_test`, `serial_test` or `heteroskedasticity_test`.

    ``statistic`` and ``pvalue_asymptotic`` are the published ones. ``pvalue`` comes from a
    bootstrap, whose draws and critical values are put on the scale of ``statistic``.

    Attributes
    ----------
    df : int, or a pair for an F statistic
    estimates : DataFrame
        For `hausman_test`: both estimators' slopes, their difference and its standard error.
    autocorrelation : float
        For `serial_test`: that of the differenced residuals, which is -0.5 under the null.
    by_entity : Series
        For the other three: each entity's mean residual, that autocorrelation, or the residuals'
        standard deviation.
    """

    #: What `plot` calls the values, and where the null puts them.
    _plotted: ClassVar[str]
    _under_null = 0.0
    _plotted_by = "entities, from lowest to highest"
    #: A sentence on what the bootstrap draws; "{unit}" is what gets a sign.
    _drawn: ClassVar[str]
    by_entity: pd.Series

    def __init__(
        self,
        model: Any,
        name: str,
        statistic: float,
        df: tuple[int, ...],
        bootstrap: Bootstrap | None,
        notes: Sequence[str],
    ) -> None:
        self._law, self.df = UpperTail(df), df if len(df) > 1 else df[0]
        if bootstrap is None:
            text = "The published p-value rejects too often unless the errors are ideal."
            notes = [*notes, caution("published-pvalue", text, against="rejection")]
        super().__init__(model, name, statistic, self._law, bootstrap, notes)

    @property
    def description(self) -> ModelDescription:
        """Every test fits entity effects, whether or not the user's regression has them."""
        terms = replace(self.model.grid_terms(), entity=True)
        return replace(
            super().description, effects=terms.key_effects, absorbed=tuple(terms.absorbed)
        )

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        return [Fact("Published law", str(self._law), str(self._law))]

    def _draws(self) -> str:
        unit = self.panel.units.nouns[0] if self.bootstrap == "entity" else "period"
        return f"That bootstrap is this library's own. {self._drawn.format(unit=unit)}"

    def _inference_text(self, name: Namer) -> Sequence[str]:
        sentences = list(super()._inference_text(name))
        if self.bootstrap is not None:
            published = plotting.stated(self.pvalue_asymptotic)
            sentences.append(f"The published law, {self._law}, gives {published}.")
        return sentences

    def _values(self) -> pd.Series:
        return self.by_entity.dropna().sort_values()

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the values that the test compares, and return the matplotlib Figure."""
        figure, (axes, *_) = plotting.axes(ax, 1, labels=labels)
        values = self._values()
        ranks = np.arange(1, len(values) + 1)
        axes.axhline(self._under_null, color=plotting.REFERENCE, label="under the null")
        axes.plot(ranks, values, "o", color=plotting.ESTIMATE, markersize=4, label="estimate")
        plotting.rank_ticks(axes.xaxis, ranks, values.index)
        axes.set(xlabel=self._plotted_by, ylabel=self._plotted)
        plotting.title(axes, f"{self._title} ({plotting.stated(self.pvalue)})")
        plotting.legend(figure, [axes], own_figure=ax is None)
        return figure

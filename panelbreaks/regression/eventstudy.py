"""The event study of an imputation fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.covariance import FEWEST_CLUSTERS, CovarianceEstimate
from panelbreaks.core.errors import DataError, LimitError, OptionError, counted, listing
from panelbreaks.core.records.description import Fact
from panelbreaks.core.records.notes import caution, find_note, note
from panelbreaks.core.regression.events import WILD_REPS, Events, event_times
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.report import plotting
from panelbreaks.core.report.summary import Table, number, probability
from panelbreaks.core.results.estimates import EstimateResults
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import Namer, regression_words, stated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: What is shown by default, if the sample has as much. Many leads cost the joint test its power.
_LEADS, _LAST_HORIZON = 5, 20
#: Coefficients times cells of the grid: 2 GB an array.
_MOST_NUMBERS = 250_000_000


class EventStudyResults(EstimateResults):
    """A treatment's effect by periods since adoption, and a test for pre-trends.

    Attributes
    ----------
    params : Series
        Indexed by periods since adoption; 0 is the first treated period. Those below 0 are the
        leads: differences from the adopters' earlier periods, which should be zero.
    pretrend_pvalue : float or None
        For the null that every lead is zero; None without leads. Under "auto" it is from a wild
        cluster bootstrap. With other errors, or under six adopters, it is that of `wald_test`.
    n_adopters : Series
        The entities behind each of ``params``.
    source : PanelRegressionResults
        The fit, with the mean effect.
    """

    estimator = "Imputation, event study"
    _title = "Event study by imputation"
    #: The estimator while the result is built, which spares the covariance a second fit.
    _fresh: Linear | None = None

    def __init__(self, source: Any, leads: Any, horizons: Any) -> None:
        super().__init__(source.model, [])
        self.source, self.treatment = source, source.treatment
        repealed = find_note(source.notes, "treatment-repealed")
        self.notes += [repealed] if repealed else []
        events = self._events()
        self._leads, shown = self._lead_count(events, leads), self._horizons(events, horizons)
        times = [*range(-self._leads, 0), *shown]
        if len(times) * events.since.size > _MOST_NUMBERS:
            raise LimitError(
                f"An event study is limited to {_MOST_NUMBERS:,} numbers in its columns; here are "
                f"{len(times)} columns of {events.since.size:,}. Ask for fewer leads or horizons."
            )
        params, self._fresh = events.fit(self._leads, shown)
        names = list(map(str, times))
        self._set_coefficients(names, params[: len(times)], source._errors, source.df_resid)
        self.params.index = pd.Index(times, name="periods since adoption")
        self.cov_type, self._neighbours = source.cov_type, source._neighbours
        adopts = events.cells(times).any(axis=2)
        self.n_adopters = pd.Series(adopts.sum(axis=1), self.params.index)
        units = np.count_nonzero(self.panel.units.sums(np.transpose(adopts).astype(float)), axis=0)
        self._has_many_adopters = units[: self._leads].max(initial=0) >= FEWEST_CLUSTERS
        self._note_sample(units)
        self._test_leads(events)
        self._fresh = None

    def _events(self) -> Events:
        regression = self.regression()
        since = event_times(self.model.untrimmed_panel, self.panel, self.treatment)[0]
        return Events(regression, regression.names.index(self.treatment), since)

    def _lead_count(self, events: Events, leads: Any) -> int:
        wanted = _LEADS if leads is None else options.whole_number("leads", leads)
        count = events.most_leads(wanted) if wanted else 0
        if leads is not None and count < wanted:
            raise DataError(
                f"leads={wanted} leaves no earlier periods to compare the leads with. This sample "
                f"allows leads={count} at most."
            )
        if wanted and not count:
            text = "Pre-trends were not tested: the adopters have too few periods before adoption."
            self.notes.append(caution("pre-trends-not-tested", text))
        return count

    def _horizons(self, events: Events, horizons: Any) -> list[int]:
        """The horizons that are asked for and that the sample has."""
        present = events.horizons.tolist()
        if horizons is None:
            shown = present[: _LAST_HORIZON + 1]
            if shown != present:
                text = f"Effects end at {shown[-1]} periods; horizons={present[-1]} gives them all."
                self.notes.append(note("horizons-cut", text))
            return shown
        if np.ndim(horizons) == 0:
            horizons = range(options.whole_number("horizons", horizons) + 1)
        wanted = sorted({options.whole_number("horizons", each) for each in horizons})
        if not (shown := [each for each in wanted if each in present]):
            raise OptionError(f"horizons names none that the sample has: {listing(present, 12)}.")
        if lacking := [each for each in wanted if each not in present]:
            text = f"No treated row can be imputed at the horizons {listing(lacking)}."
            self.notes.append(note("horizons-lacking", text, horizons=lacking))
        return shown

    def _note_sample(self, units: Any) -> None:
        times, nouns = self.params.index, self.panel.units.nouns
        undated = event_times(self.model.untrimmed_panel, self.panel, self.treatment)[1]
        if undated.any():
            entities = self.panel.entities[undated]
            text = (
                "The first treated row is taken as the adoption, although it follows a gap, in "
                f"{counted(len(entities), 'entity', 'entities')}: {listing(entities)}."
            )
            self.notes.append(note("adoption-after-gap", text, entities=list(entities)))
        if self.n_adopters[times >= 0].nunique() > 1:
            text = "The adopters differ between horizons, which can itself bend the path."
            self.notes.append(note("changing-adopters", text))
        if len(few := times[units < FEWEST_CLUSTERS].tolist()):
            text = (
                f"Fewer than {FEWEST_CLUSTERS} adopting {nouns[1]} are behind the estimates at "
                f"{listing(few, 12)}: treat those intervals as rough."
            )
            self.notes.append(note("few-adopters", text, times=few))

    def _test_leads(self, events: Events | None = None) -> None:
        self.notes = [each for each in self.notes if not find_note([each], "pre-trends")]
        self.pretrend_pvalue: float | None = None
        self._settle()
        if not self._leads:
            return
        crossed = self.panel.clusters is not None and bool(self.panel.clusters.crossing)
        self._is_wild = self.cov_type == "auto" and self._has_many_adopters and not crossed
        if self._is_wild:
            self.pretrend_pvalue = (events or self._events()).wild_pvalue(self._leads)
        else:
            test = self.wald_test(np.eye(len(self.params))[: self._leads])
            self.pretrend_pvalue = float(test.pvalue)
        if self.pretrend_pvalue < 0.05:
            text = (
                f"There are pre-trends ({stated(self.pretrend_pvalue)}): adopters already differed "
                "before adoption, so the effects may hold a trend or anticipation."
            )
            self.notes.append(caution("pre-trends", text, pvalue=self.pretrend_pvalue))

    def get_robustcov_results(
        self, cov_type: str = "auto", bandwidth: int | None = None, *, neighbours: bool = True
    ) -> Self:
        twin = super().get_robustcov_results(cov_type, bandwidth, neighbours=neighbours)
        twin._test_leads()
        return twin

    def linear(self) -> Linear:
        """The estimator of ``params`` and then of the other regressors' slopes."""
        return self._fresh or self._events().fit(self._leads, self.params.index[self._leads :])[1]

    def _cov_types(self) -> list[str]:
        return self.source._cov_types()

    def _covariance(self) -> CovarianceEstimate:
        linear = self.linear()
        return self._covariance_of(linear).transformed(np.eye(len(self.params), len(linear.x)))

    @property
    def terms(self) -> Terms:
        return self.source.terms

    def _term_of_each(self) -> list[str]:
        return ["leads" if time < 0 else "effects" for time in self.params.index]

    def _explained(self) -> Any:
        return self.source._explained()

    def _fitted_terms(self) -> Any:
        return self.source._fitted_terms()

    def _facts(self) -> list[tuple[str, str] | Fact]:
        source = self.source
        mean = source.params[self.treatment], source.bse[self.treatment]
        facts: list[tuple[str, str] | Fact] = [
            ("Treatment", self.treatment),
            ("Mean effect", f"{number(mean[0])} (std err {number(mean[1])})"),
        ]
        if self.pretrend_pvalue is not None:
            test = "wild cluster bootstrap" if self._is_wild else "Wald test"
            words = f"{stated(self.pretrend_pvalue)} for {counted(self._leads, 'lead')} ({test})"
            facts.append(("Pre-trends", words))
            facts.append(Fact("Pre-trends p-value", "", probability(self.pretrend_pvalue, 3)))
        return facts

    def _tables(self, alpha: float) -> Sequence[Table]:
        table = self._coefficient_table("By periods since adoption", alpha)
        counts = zip(table.rows, self.n_adopters, strict=True)
        rows = [[str(row[0]), *row[1:], f"{count:,}"] for row, count in counts]
        return [replace(table, rows=rows, header=[*(table.header or ()), "adopters"])]

    def _method(self, name: Namer) -> list[str]:
        treatment = column_label(self.panel, self.treatment, name)
        sentences = [
            f"We estimate {regression_words(self, name)}, by the imputation estimator of Borusyak, "
            f"Jaravel and Spiess (2024), with an effect of {treatment} for each period since "
            "adoption."
        ]
        if self.pretrend_pvalue is not None:
            test = "a Wald test"
            if self._is_wild:
                test = (
                    f"{WILD_REPS:,} replications of a restricted wild cluster bootstrap (Cameron, "
                    "Gelbach and Miller 2008) of their explained sum of squares, a statistic of "
                    "this library's own choice"
                )
            sentences.append(
                f"A regression on the untreated rows compares {counted(self._leads, 'lead')} with "
                f"the earlier periods. That all are zero has {stated(self.pretrend_pvalue)}, by "
                f"{test}."
            )
        return sentences

    def plot(self, ax: Any = None, *, labels: plotting.Labels = None) -> "Figure":
        """Draw the leads and the effects with their 95% intervals, and return the Figure."""
        figure, (axes, *_) = plotting.axes(ax, 1, labels=labels)
        shown = self.summary_frame()
        axes.axhline(0, color=plotting.REFERENCE, linewidth=0.8)
        axes.axvline(-0.5, color=plotting.REFERENCE, linewidth=0.8, linestyle=":")
        for part, style in [
            (shown[shown.index < 0], {"color": plotting.REFERENCE, "fmt": "s", "label": "lead"}),
            (shown[shown.index >= 0], {"color": plotting.ESTIMATE, "fmt": "o", "label": "effect"}),
        ]:
            if len(part):
                style["label"] += ", 95% interval"
                axes.errorbar(part.index, part["coef"], part["upper"] - part["coef"], **style)
        axes.xaxis.get_major_locator().set_params(integer=True, nbins=16, min_n_ticks=1)
        outcome, treatment = (plotting.named(axes, n) for n in (self.panel.outcome, self.treatment))
        axes.set(xlabel="periods since adoption", ylabel=f"effect on {outcome}")
        test = (
            "" if self.pretrend_pvalue is None else f"; pre-trends: {stated(self.pretrend_pvalue)}"
        )
        plotting.title(axes, f"Event study of {treatment}{test}")
        plotting.legend(figure, [axes], own_figure=ax is None)
        return figure

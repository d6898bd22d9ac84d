"""What every test's result can answer."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from panelbreaks.core import options
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import NotAvailableError, OptionError, spell
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import (
    LEVELS,
    Law,
    bootstrap_critical_value,
    bootstrap_pvalue,
)
from panelbreaks.core.records.bootstrap import BootstrapInfo
from panelbreaks.core.records.description import Fact, ModelDescription
from panelbreaks.core.records.notes import caution, without_rejection
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.summary import Report, Table, Verdict, number, probability
from panelbreaks.core.results import methods
from panelbreaks.core.results.describing import effects_words, model_facts, sample_facts
from panelbreaks.core.results.migration import saved_bootstrap
from panelbreaks.core.results.saving import Reported

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def only_date(dates: Sequence[Any]) -> Any:
    """A result's ``break_date``, given its ``break_dates``."""
    if len(dates) != 1:
        raise NotAvailableError(f"This result has {len(dates)} break dates; see break_dates.")
    return dates[0]


class PanelResults(Reported, Results):
    """A result on a panel: its sample, its notes, and how it is shown and saved.

    Attributes
    ----------
    nobs, n_entities, n_periods : int
        The sample used.
    dropped_entities : list
        Entities of the data that the sample lacks.
    notes : list of str
        Remarks about this data. Each has a ``code``; `cautions` are those that can overturn the
        result.
    """

    model: Any
    notes: list[str]

    def __init__(self, model: Any, notes: Sequence[str]) -> None:
        super().__init__(model, None)
        panel = self.panel
        self.nobs = panel.nobs
        self.n_entities, self.n_periods = panel.shape
        self.dropped_entities = list(panel.dropped_entities)
        self.notes = [*panel.notes, *notes]

    @property
    def panel(self) -> Panel:
        return self.model.panel

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Not available: only results with slopes predict."""
        raise OptionError(
            f"{type(self).__name__} is a test with no regression to predict from. Fit one with "
            "PanelRegression."
        )

    @property
    def description(self) -> ModelDescription:
        """The model's effects, trends, weights, clusters and averages, as a record."""
        model, terms = self.model, getattr(self, "terms", None)
        return ModelDescription(
            effects=None if terms is None else terms.key_effects,
            absorbed=() if terms is None else tuple(terms.absorbed),
            trend_degree=getattr(model, "entity_trends", 0),
            weights=getattr(model, "weights", None),
            clusters=self.panel.cluster_counts,
            averages=dict(getattr(model, "csa_lags", None) or {}),
            averages_use_all_rows=getattr(model, "csa_sample", None) == "all",
            fixed=tuple(getattr(model, "fixed", None) or ()),
        )

    def facts(self, name: Namer = str) -> list[Fact]:
        """The rows that describe the model, in the summary and in the tables."""
        return [*model_facts(self.description, name), *(Fact(*each) for each in self._facts())]

    def _facts(self) -> Sequence[tuple[str, str] | Fact]:
        """The method's own options and findings. A pair of label and text is for the summary."""
        return []

    def _method(self, name: Namer) -> Sequence[str]:
        """Sentences that say what was estimated or tested, by whose method, with which options."""
        return []

    def _inference_text(self, name: Namer) -> Sequence[str]:
        """Sentences on the p-value of a test, or on the standard errors of an estimate."""
        return [methods.errors_sentence(self, name)]

    def _outcome(self, name: Namer) -> Sequence[str]:
        """Sentences on what was found besides the statistic, such as dates or groups."""
        return []

    def _methods_text(self, name: Namer) -> Sequence[str]:
        shared = methods.shared_sentences(self, name)
        return [*self._method(name), *shared, *self._inference_text(name), *self._outcome(name)]

    def _head(self) -> list[tuple[str, str]]:
        """The sample and the model, for the first table of the summary."""
        shown = [(fact.label, fact.text) for fact in self.facts() if fact.text]
        return [*sample_facts(self.panel), *shown]


class PanelTestResults(PanelResults):
    """The result of a test.

    Attributes
    ----------
    statistic : float
    pvalue : float
        The bootstrap p-value if a bootstrap was run, else the asymptotic one.
    pvalue_asymptotic, pvalue_bootstrap : float
        The second is None without a bootstrap.
    critical_values, critical_values_asymptotic : dict
        At "1%", "5%" and "10%"; the first from the same distribution as ``pvalue``.
    bootstrap : str or None
        The scheme that was run.
    bootstrap_distribution : ndarray or None
    bootstrap_info : BootstrapInfo
        Why that scheme was chosen, and what it did about a lagged outcome.
    seed : int, SeedSequence or None
        Pass it as ``rng`` to repeat the bootstrap.
    null_hypothesis, alternative_hypothesis : str
    """

    _title: ClassVar[str]
    short_title: ClassVar[str]
    #: -1 where small statistics reject.
    _direction: ClassVar[int] = 1
    #: Below this many periods, inference that treats a period as one observation is rough.
    _fewest_periods: ClassVar[int] = 12
    #: False where the null is the violation, as a unit root is.
    rejection_is_violation: ClassVar[bool] = True
    #: True where the default model already allows for what a rejection shows.
    rejection_is_harmless: ClassVar[bool] = False
    null_hypothesis: str
    alternative_hypothesis: str

    def __init__(
        self,
        model: Any,
        name: str,
        statistic: float,
        law: Law,
        bootstrap: Bootstrap | None,
        notes: Sequence[str],
    ) -> None:
        super().__init__(model, notes)
        by_entity = bootstrap is not None and bootstrap.scheme == "entity"
        by_entity |= getattr(self, "variance", None) == "entity"
        if self.n_periods < self._fewest_periods and not by_entity:
            self.notes.append(
                caution(
                    "few-periods",
                    f"The test relies on many periods; with {self.n_periods} its p-value is rough, "
                    "and it may be unable to reject at all.",
                    count=self.n_periods,
                )
            )
        self.statistic_name, self.statistic = name, float(statistic)
        self._limit_law = law
        self.pvalue_bootstrap: float | None = None
        self.bootstrap = None if bootstrap is None else bootstrap.scheme
        self.bootstrap_distribution = None if bootstrap is None else bootstrap.distribution
        self.seed = None if bootstrap is None else bootstrap.seed
        self.bootstrap_info = BootstrapInfo() if bootstrap is None else bootstrap.info
        if bootstrap is None:
            self.pvalue: float = self.pvalue_asymptotic
            self.critical_values: dict[str, float] = dict(self.critical_values_asymptotic)
        else:
            sign = self._direction
            draws = sign * bootstrap.distribution
            self.pvalue = self.pvalue_bootstrap = bootstrap_pvalue(sign * self.statistic, draws)
            self.critical_values = {
                key: sign * bootstrap_critical_value(level, draws) for key, level in LEVELS.items()
            }
        if self.pvalue > max(LEVELS.values()):
            self.notes = without_rejection(self.notes)

    @cached_property
    def pvalue_asymptotic(self) -> float:
        """The p-value by the limit law, which can cost as much as a bootstrap to compute."""
        return float(self._limit_law.pvalue(self.statistic))

    @cached_property
    def critical_values_asymptotic(self) -> dict[str, float]:
        """The limit law's critical values."""
        return {key: self._limit_law.critical_value(level) for key, level in LEVELS.items()}

    def _settle(self) -> None:
        super()._settle()
        for name in ("pvalue_asymptotic", "critical_values_asymptotic"):
            getattr(self, name)
        self.__dict__.pop("_limit_law", None)

    @property
    def reps(self) -> int:
        """The number of bootstrap replications."""
        return 0 if self.bootstrap_distribution is None else len(self.bootstrap_distribution)

    @property
    def rejects(self) -> bool:
        """Whether the test rejects at 5%, the level of the plots."""
        return self.pvalue <= 0.05

    def _from_format_3(self) -> None:
        super()._from_format_3()
        self.bootstrap_info = saved_bootstrap(self.__dict__.pop("_bootstrap_reason"))

    def _draws(self) -> str:
        """A sentence on how the bootstrap that was run makes its samples."""
        return ""

    def _inference_text(self, name: Namer) -> Sequence[str]:
        if self.bootstrap is None:
            inference = ["The p-value is asymptotic."]
        else:
            seed = f", seed {self.seed}" if isinstance(self.seed, int) else ""
            source = f"{self.reps:,} bootstrap replications (scheme '{self.bootstrap}'{seed})"
            inference = [f"The p-value comes from {source}.", self._draws()]
        verdict = "rejected" if self.rejects else "not rejected"
        return [
            *inference,
            f"The null hypothesis ({methods.null_words(self, name)}) is {verdict} at the 5% level: "
            f"{self.statistic_name} = {self.statistic:.3f}, {methods.stated(self.pvalue)}.",
        ]

    def _tables(self, alpha: float) -> list[Table]:
        """The tables below the test's own."""
        return []

    def reported_dates(self) -> tuple[Any, ...]:
        """The break dates, if the test has any."""
        return ()

    def _finding(self, rejected: bool) -> str:
        """What the outcome means, in plain words."""
        raise NotImplementedError

    def _date_facts(self, label: str) -> list[tuple[str, str]]:
        periods = self.panel.periods
        return [
            (
                label,
                f"{spell(date)}, the last period of the old regime; the new one starts in "
                f"{spell(periods[periods.get_loc(date) + 1])}",
            )
            for date in self.reported_dates()
        ]

    def _disagreement(self, alpha: float) -> str:
        """A sentence on why, if the asymptotic p-value gives the other verdict."""
        asymptotic = self.pvalue_asymptotic
        if np.isnan(asymptotic) or (asymptotic <= alpha) == (self.pvalue <= alpha):
            return ""
        if asymptotic <= alpha:
            return (
                " The asymptotic p-value rejects, but its law assumes a large sample and simpler "
                "errors than the bootstrap allows for."
            )
        return (
            " The asymptotic p-value does not reject, but its law is for a large sample, and the "
            "bootstrap finds that the statistic is less extreme than that in samples like this."
        )

    def summary(self, alpha: float = 0.05) -> Report:
        """The test, its estimates, a verdict at level ``alpha``, and the notes.

        The result is a statsmodels ``Summary``: print it, or call ``as_html()``,
        ``as_latex()`` or ``as_csv()``.
        """
        alpha = options.number("alpha", alpha, 0, 1)
        facts = [
            *self._head(),
            ("Null", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
        ]
        laws = [("Asymptotic", self.pvalue_asymptotic, self.critical_values_asymptotic)]
        if self.bootstrap is not None:
            seed = f", seed {self.seed}" if isinstance(self.seed, int) else ""
            why = f"; {reason}" if (reason := self.bootstrap_info.reason) else ""
            facts.append(("Bootstrap", f"{self.bootstrap}, {self.reps} replications{seed}{why}"))
            laws.insert(0, ("Bootstrap", self.pvalue, self.critical_values))
        rows = [
            [name, number(self.statistic), probability(p), *map(number, critical.values())]
            for name, p, critical in laws
        ]
        header = [self.statistic_name, "statistic", "p-value", *(f"{k} crit." for k in LEVELS)]
        rejected = self.pvalue <= alpha
        verdict = (
            f"The null is {'' if rejected else 'not '}rejected at the {100 * alpha:g}% level. "
            f"{self._finding(rejected)}"
        )
        verdict += self._disagreement(alpha)
        tables = [Table(facts), Table(rows, header), *self._tables(alpha)]
        # Not to reject is weak evidence, so it gets no colour.
        tone: Any = "bad" if self.rejection_is_violation else "good"
        if not rejected or self.rejection_is_harmless:
            tone = "neutral"
        return Report(self._title, tables, [Verdict(verdict, tone)], notes=self.notes)

    def summary_frame(self) -> pd.DataFrame:
        """One row, with the same columns for every test, ready for ``pd.concat``."""
        row = {
            "test": self.short_title,
            "statistic_name": self.statistic_name,
            "outcome": self.panel.outcome,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "pvalue_asymptotic": self.pvalue_asymptotic,
            "pvalue_bootstrap": np.nan if self.bootstrap is None else self.pvalue,
            **{f"critical_{key[:-1]}": value for key, value in self.critical_values.items()},
            "bootstrap": self.bootstrap or "none",
            "reps": self.reps,
            "break_dates": ", ".join(map(spell, self.reported_dates())),
            "nobs": self.nobs,
            "n_entities": self.n_entities,
            "n_periods": self.n_periods,
            "formula": getattr(self.model, "formula", None) or "",
            "effects": effects_words(self.description),
            "seed": self.seed,
            "cautions": " ".join(each.text for each in self.cautions),
        }
        return pd.DataFrame([row])

    def plot(self, ax: Any = None, *, labels: Any = None) -> "Figure":
        """Draw the result, and return the matplotlib Figure."""
        raise NotImplementedError

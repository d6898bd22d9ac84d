"""What every test's result can answer."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Results

from panelbreaks.core import options
from panelbreaks.core.base.account import Accounted
from panelbreaks.core.base.saving import Saved
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, listing, spell
from panelbreaks.core.inference.bootstrap import Bootstrap
from panelbreaks.core.inference.pvalues import (
    LEVELS,
    Law,
    bootstrap_critical_value,
    bootstrap_pvalue,
)
from panelbreaks.core.report.summary import Report, Shown, Table, Verdict, number, probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A note that starts with this is printed beside the verdict, and is never folded away.
CAUTION = "Caution: "


def sample_facts(panel: Panel) -> list[tuple[str, str]]:
    """The outcome and the sample, for the head of a summary."""
    sample = (
        f"{panel.nobs:,} observations, N = {panel.shape[0]:,}, T = {panel.shape[1]:,} "
        f"({spell(panel.periods[0])} to {spell(panel.periods[-1])})"
    )
    shape = "" if panel.balanced else ", unbalanced"
    facts = [("Outcome", panel.outcome), ("Sample", sample + shape)]
    if lost := len(panel.dropped_entities):
        count = f"{lost:,} of {lost + panel.shape[0]:,} entities"
        facts.append(("Left out", f"{count}: {listing(panel.dropped_entities)}"))
    return facts


class PanelResults(Saved, Shown, Accounted, Results):
    """A result on a panel: its sample, its notes, and how it is shown and saved.

    Attributes
    ----------
    nobs, n_entities, n_periods : int
        The sample used.
    dropped_entities : list
        Entities of the data that the sample lacks.
    notes : list of str
        Cautions about this data.
    """

    model: Any

    def __init__(self, model: Any, notes: Sequence[str]) -> None:
        super().__init__(model, None)
        panel = self._panel
        self.nobs = panel.nobs
        self.n_entities, self.n_periods = panel.shape
        self.dropped_entities = list(panel.dropped_entities)
        self.notes = [*panel.notes, *notes]

    @property
    def _panel(self) -> Panel:
        return self.model._panel

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Not available: only results with slopes predict."""
        raise OptionError(
            f"{type(self).__name__} is a test with no regression to predict from. Fit one with "
            "PanelRegression."
        )

    def _note_paragraphs(self) -> list[str]:
        return [f"Note: {note}" for note in self.notes]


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
    seed : int, SeedSequence or None
        Pass it as ``rng`` to repeat the bootstrap.
    null_hypothesis, alternative_hypothesis : str
    """

    _title: ClassVar[str]
    _short_title: ClassVar[str]
    #: -1 where small statistics reject.
    _direction: ClassVar[int] = 1
    #: Below this many periods, inference that treats a period as one observation is rough.
    _fewest_periods: ClassVar[int] = 12
    #: False where the null is the fault, as a unit root is.
    _rejection_is_fault: ClassVar[bool] = True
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
                f"The test relies on many periods; with {self.n_periods} its p-value is rough, "
                "and it may be unable to reject at all."
            )
        self.statistic_name, self.statistic = name, float(statistic)
        self._limit_law = law
        self.pvalue_bootstrap: float | None = None
        self.bootstrap = None if bootstrap is None else bootstrap.scheme
        self.bootstrap_distribution = None if bootstrap is None else bootstrap.distribution
        self.seed = None if bootstrap is None else bootstrap.seed
        self._bootstrap_reason = "" if bootstrap is None else bootstrap.reason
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
    def _reps(self) -> int:
        return 0 if self.bootstrap_distribution is None else len(self.bootstrap_distribution)

    @property
    def _rejects(self) -> bool:
        """Whether the test rejects at 5%, the level of the plots."""
        return self.pvalue <= 0.05

    def _facts(self) -> list[tuple[str, str]]:
        """The options and findings at the head of the summary."""
        return []

    def _tables(self, alpha: float) -> list[Table]:
        """The tables below the test's own."""
        return []

    def _dates(self) -> tuple[Any, ...]:
        """The break dates, if the test has any."""
        return ()

    def _finding(self, rejected: bool) -> str:
        """What the outcome means, in plain words."""
        raise NotImplementedError

    def _date_facts(self, label: str) -> list[tuple[str, str]]:
        periods = self._panel.periods
        return [
            (
                label,
                f"{spell(date)}, the last period of the old regime; the new one starts in "
                f"{spell(periods[periods.get_loc(date) + 1])}",
            )
            for date in self._dates()
        ]

    def summary(self, alpha: float = 0.05) -> Report:
        """The test, its estimates, a verdict at level ``alpha``, and the notes.

        The result is a statsmodels ``Summary``: print it, or call ``as_html()``,
        ``as_latex()`` or ``as_csv()``.
        """
        alpha = options.number("alpha", alpha, 0, 1)
        facts = [
            *sample_facts(self._panel),
            ("Null", self.null_hypothesis),
            ("Alternative", self.alternative_hypothesis),
            *self._facts(),
        ]
        laws = [("Asymptotic", self.pvalue_asymptotic, self.critical_values_asymptotic)]
        if self.bootstrap is not None:
            seed = f", seed {self.seed}" if isinstance(self.seed, int) else ""
            why = f"; {self._bootstrap_reason}" if self._bootstrap_reason else ""
            facts.append(("Bootstrap", f"{self.bootstrap}, {self._reps} replications{seed}{why}"))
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
        tables = [Table(facts), Table(rows, header), *self._tables(alpha)]
        cautions = [note.removeprefix(CAUTION) for note in self.notes if note.startswith(CAUTION)]
        notes = [note for note in self.notes if not note.startswith(CAUTION)]
        # Not to reject is weak evidence, so it gets no colour.
        tone: Any = "neutral" if not rejected else "bad" if self._rejection_is_fault else "good"
        return Report(self._title, tables, [Verdict(verdict, tone, cautions)], notes=notes)

    def summary_frame(self) -> pd.DataFrame:
        """One row, with the same columns for every test, ready for ``pd.concat``."""
        row = {
            "test": self._short_title,
            "statistic_name": self.statistic_name,
            "outcome": self._panel.outcome,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "pvalue_asymptotic": self.pvalue_asymptotic,
            "pvalue_bootstrap": np.nan if self.bootstrap is None else self.pvalue,
            **{f"critical_{key[:-1]}": value for key, value in self.critical_values.items()},
            "bootstrap": self.bootstrap or "none",
            "reps": self._reps,
            "break_dates": ", ".join(map(spell, self._dates())),
            "nobs": self.nobs,
            "n_entities": self.n_entities,
            "n_periods": self.n_periods,
        }
        return pd.DataFrame([row])

    def plot(self, ax: Any = None, *, labels: Any = None) -> "Figure":
        """Draw the result, and return the matplotlib Figure."""
        raise NotImplementedError

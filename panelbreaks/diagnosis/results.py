"""The result of `diagnose`: its attributes, summary and plot."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.base.code import Origin, write_code
from panelbreaks.core.data.fitted import ReportedSlopes
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, PanelError, listing, quietly
from panelbreaks.core.records.notes import CAUTION_MARK as CAUTION
from panelbreaks.core.report import plotting
from panelbreaks.core.report.citing.paragraph import Namer
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.summary import Report, Table
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.saving import Reported
from panelbreaks.diagnosis.advice import Advice, advise
from panelbreaks.diagnosis.battery import TESTS, Battery
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.checks import Baseline, Checker
from panelbreaks.diagnosis.estimates import Units
from panelbreaks.diagnosis.influence import influence_table
from panelbreaks.diagnosis.own import own_regression
from panelbreaks.diagnosis.report import plots, summary
from panelbreaks.diagnosis.rows import FOUND, NOT_FOUND, TITLES, UNKNOWN, Row, findings, read_rows
from panelbreaks.diagnosis.steps import Steps, mend_all
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The ``finding`` column of ``summary_frame`` for a test that found a fault.
_FAULTS = {
    "dependence": "common shocks",
    "unit_root": "not ruled out",
    "heterogeneity": "slopes differ",
    "slope_break": "peak at {dates}",
    "multiple_breaks": "after {dates}",
    "smooth_change": "slopes drift",
}


class Diagnosis(Reported):
    """The result of `diagnose`.

    Attributes
    ----------
    headline : str
        The answer, in a sentence or two.
    verdict : {"stands", "less certain", "sensitive", "moves", "cannot be trusted"}
    checks : DataFrame
        A row for each check and focus term, yours first. ``shift`` is the estimate less yours, and
        ``pvalue`` is that of the shift, adjusted for all the comparisons.
    matters : list of str
        The checks that move a focus term by more than their noise. Empty if the estimate stands.
    influence : DataFrame
        By cluster or entity, largest first: the ``estimate`` of each focus ``term`` without it,
        the ``shift``, and its ``share`` of the identifying variation.
    code : str
        The call that fits the recommended model, with your frame as ``data``.
    findings : list of str
        The faults in words, whether or not they matter.
    dependence, unit_root, heterogeneity, slope_break, multiple_breaks, smooth_change, entity_breaks
        Each test's full result, or None if it could not run.
    cointegration, residual_unit_root
        The same for the tests that run only if the outcome may have a unit root.
    results : dict
        The tests that ran, by those names.
    skipped : dict
        Why each of the others could not run. A test that was not needed is in neither.
    problems : list of str
        The names of the tests that found a fault. For ``unit_root`` that is *not* rejecting,
        unless the errors in levels are stationary all the same.
    notes : list of str
    seed : int or SeedSequence
        Pass it as ``rng`` to repeat the diagnosis.
    """

    dependence: Any = None
    unit_root: Any = None
    cointegration: Any = None
    residual_unit_root: Any = None
    heterogeneity: Any = None
    slope_break: Any = None
    multiple_breaks: Any = None
    smooth_change: Any = None
    entity_breaks: Any = None
    # Release 0.1.0 saved none of these. Release 0.2.0 saved no checks, but a table of estimates.
    _rows: dict[str, Row] | None = None
    _advice: Advice | None = None
    _fits: dict[str, PanelRegressionResults]
    _tables: dict[str, pd.DataFrame] | None = None
    _estimates: Table | None = None
    _errors_are = ""

    def __init__(
        self,
        formula: str,
        panel: Panel,
        results: dict[str, PanelTestResults],
        skipped: dict[str, str],
        notes: list[str],
        alpha: float,
        seed: Any,
    ) -> None:
        self.formula, self.panel, self.alpha, self.seed = formula, panel, alpha, seed
        self.results, self.skipped, self.notes = results, skipped, notes
        vars(self).update({name: results.get(name) for name in TESTS})
        self.problems = [
            name
            for name, res in results.items()
            if (res.pvalue <= alpha) == res.rejection_is_violation
        ]

    @classmethod
    def _of(
        cls,
        own: Candidate,
        reported: ReportedSlopes | None,
        origin: Origin,
        battery: Battery,
        alpha: float,
    ) -> Self:
        """Test, check and recommend. What the models would warn of is in the rows and the notes."""
        with quietly():
            baseline = Baseline(own, Units(own.panel))
            found = Steps(battery, alpha).follow(own)
            checker = Checker(baseline, found)
            best, panel = checker.best.model, own.result.panel
            code = write_code(best.result, origin, **best.fit_options)
            fits = {"own": own.result, "best": best.result, "all": mend_all(found).result}
        rows = read_rows(found, averaged=own.method == "mean-group", n_entities=panel.shape[0])
        outcomes: dict[str, Any] = {n: found.outcomes[n] for n in rows if n in found.outcomes}
        skipped = {name: cause for name, cause in outcomes.items() if isinstance(cause, str)}
        results = {name: res for name, res in outcomes.items() if name not in skipped}
        checks = summary.checks_frame(checker, reported)
        errors = checks[checks["check"] == summary.YOURS].set_index("term")["std_err"]
        with quietly():
            advice = advise(checker, errors.to_dict(), findings(found, rows), code.text)
        notes = [*best.result.notes, *advice.notes]
        for name, res in results.items():
            if res.rejection_is_violation and res.pvalue > alpha:
                continue  # its cautions are about a false finding
            cautions = [note for note in res.notes if note.startswith(CAUTION)]
            notes += [f"{TITLES[name]}: {note.removeprefix(CAUTION)}" for note in cautions]
        notes = list(dict.fromkeys([*notes, *code.notes]))
        self = cls(panel.formula, panel, results, skipped, notes, alpha, battery.inference["rng"])
        self.problems = [name for name in results if rows[name].problem]
        self._rows, self._advice, self._fits = rows, advice, fits
        influence = influence_table(baseline.slopes, baseline.units)
        self._tables = {"checks": checks, "influence": influence}
        self._errors_are = own.result.cov_description if reported is None else reported.kind
        return self

    def _advised(self) -> Advice:
        """The advice. Release 0.1.0 saved none, so its sample is diagnosed again on request."""
        if self._advice is None:
            timed = self.unit_root is not None and getattr(self.unit_root.model, "demean", False)
            timed = timed and "dependence" not in self.problems
            model = PanelRegression(self.panel, None, effects="twoway" if timed else "entity")
            scheme = {"bootstrap": "auto" if self.reps else None, "reps": self.reps or 1}
            battery = Battery(scheme | {"rng": self.seed}, "auto", set(), {})
            again = self._of(own_regression(model), None, Origin(), battery, self.alpha)
            self._advice, self._fits, self._tables = again._advice, again._fits, again._tables
        assert self._advice is not None
        return self._advice

    def _table(self, name: str) -> pd.DataFrame:
        self._advised()
        if self._tables is None:
            raise _SavedWithoutChecks(
                "Release 0.2.0 saved this diagnosis, and made no checks. Diagnose the regression "
                "again."
            )
        return self._tables[name].copy()

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check and focus term."""
        return self._table("checks")

    @property
    def influence(self) -> pd.DataFrame:
        """The focus estimates without each cluster or entity."""
        return self._table("influence")

    @property
    def matters(self) -> list[str]:
        """The checks that move a focus term by more than their noise."""
        checks = self.checks
        return list(dict.fromkeys(checks.loc[checks["matters"], "check"]))

    @property
    def headline(self) -> str:
        """The answer, in a sentence or two."""
        return self._advised().headline or summary.saved_verdict(self).text

    @property
    def verdict(self) -> str:
        """The answer in a word or two."""
        self._table("checks")
        return self._advised().verdict

    @property
    def findings(self) -> list[str]:
        """The faults in words."""
        return list(self._advised().findings)

    @property
    def code(self) -> str:
        """The call that `refit` stands for, in terms of ``pb`` and of the frame as ``data``."""
        return self._advised().code

    def refit(self, mend: str = "needed") -> PanelRegressionResults:
        """The `PanelRegression` to report, fitted.

        Parameters
        ----------
        mend : {"needed", "all"}
            Your own model, changed only as far as the checks require; or with every finding of the
            tests mended, whether or not it moves the estimate.
        """
        key = "all" if options.choice("mend", mend, ["needed", "all"]) == "all" else "best"
        self._advised()
        return self._fits.get(key, self._fits["best"])._copy()

    @property
    def reps(self) -> int:
        return max((res.reps for res in self.results.values()), default=0)

    def _answers(self) -> dict[str, Row]:
        if self._rows is not None:
            return self._rows
        rows = {name: Row(UNKNOWN, cause) for name, cause in self.skipped.items()}
        for name in self.results:
            rows[name] = Row(FOUND if name in self.problems else NOT_FOUND, self._finding(name))
        return {name: rows[name] for name in TITLES if name in rows}

    def _finding(self, name: str) -> str:
        res = self.results[name]
        if name in self.problems:
            return _FAULTS.get(name, FOUND).format(dates=listing(res.reported_dates(), 6))
        answer = NOT_FOUND if self._rows is None else self._rows[name].answer
        if name == "unit_root" and answer == NOT_FOUND:
            return "stationary" if res.pvalue <= self.alpha else "unlikely"
        return "none found" if answer == NOT_FOUND else answer

    def summary(self, labels: plotting.Labels = None) -> Report:
        """The answer, the checks, the tests, and the code of the recommended model.

        Parameters
        ----------
        labels : dict, optional
            New names for the focus terms.
        """
        if self._rows is None or self._tables is None:
            return summary.of_saved(self)
        return summary.of_checks(self, namer(labels))

    def _methods_text(self, name: Namer) -> list[str]:
        return summary.account(self, name)

    def summary_frame(self) -> pd.DataFrame:
        """Each test's ``summary_frame`` row by its name, and what the diagnosis made of it.

        The added columns are ``problem``, ``finding``, ``answer`` and ``why``.
        """
        frames = [res.summary_frame() for res in self.results.values()]
        frame = pd.concat(frames) if frames else pd.DataFrame()
        frame.index = pd.Index(list(self.results), name="check")
        rows = self._answers()
        return frame.assign(
            problem=frame.index.isin(self.problems),
            finding=[self._finding(name) for name in self.results],
            answer=[rows[name].answer for name in self.results],
            why=[rows[name].why for name in self.results],
        )

    def plot(
        self, ax: Any = None, kind: str | None = None, *, labels: plotting.Labels = None
    ) -> "Figure":
        """Draw the checks as a forest plot; ``plot("tests")`` draws the tests.

        Parameters
        ----------
        ax : matplotlib Axes or a list of them, optional
            One for each focus term, or for each test that ran.
        kind : {"checks", "tests"}, optional
            It may be given first, in place of ``ax``. By default the checks, unless ``ax`` has
            more places than there are focus terms.
        labels : dict, optional
            New names for terms, entities or the time variable.
        """
        if isinstance(ax, str):
            ax, kind = kind, ax
        if kind is None:
            terms = 0 if self._tables is None else self.checks["term"].nunique()
            kind = "checks" if terms >= (1 if ax is None else np.size(ax)) else "tests"
        if options.choice("kind", kind, ["checks", "tests"]) == "checks":
            return plots.forest(self.checks, self.alpha, ax, labels)
        if not self.results:
            raise OptionError("No test ran, so there is none to plot. The summary says why.")
        return plots.tests(self.results, self._answers(), ax, labels)


class _SavedWithoutChecks(PanelError, AttributeError):
    """A saved diagnosis lacks this attribute."""

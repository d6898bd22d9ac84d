"""The result of `diagnose`: its attributes, summary and plot."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from panelbreaks.core import options
from panelbreaks.core.base.code import Origin, write_code
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import OptionError, PanelError, listing, quietly
from panelbreaks.core.records.notes import Note, cautions_in
from panelbreaks.core.report import plotting
from panelbreaks.core.report.citing.paragraph import Namer
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.summary import Report, Table
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.saving import Reported
from panelbreaks.diagnosis.advice import Advice, advise, labelled, notes_on
from panelbreaks.diagnosis.battery import TESTS, Battery
from panelbreaks.diagnosis.candidate import Candidate
from panelbreaks.diagnosis.checks import CHECKS
from panelbreaks.diagnosis.checks.base import Check
from panelbreaks.diagnosis.influence import influence_table
from panelbreaks.diagnosis.own import Study
from panelbreaks.diagnosis.report import frames, methods, plots, summary
from panelbreaks.diagnosis.rows import FOUND, NOT_FOUND, TITLES, UNKNOWN, Row, read_tests
from panelbreaks.diagnosis.search import ModelSearch
from panelbreaks.diagnosis.signs import Signs
from panelbreaks.diagnosis.steps import correct_all, run_tests
from panelbreaks.diagnosis.verdict import Judgement
from panelbreaks.regression.model import PanelRegression
from panelbreaks.regression.results import PanelRegressionResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The ``finding`` column of ``summary_frame`` for a test that found a misspecification.
_VIOLATIONS = {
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
        Whether the finding survives, which checks it does not, and what was not checked.
    verdict : {"stands", "less certain", "sensitive", "moves", "cannot be trusted"}
    checks : DataFrame
        A row for each check and focus term, yours first. ``shift`` is the estimate less yours, and
        ``pvalue`` is that of the shift, adjusted for all the comparisons. ``result`` is
        "holds" if the estimate keeps your sign and half your size; else "weakens" if its interval
        still holds your estimate; else "overturns". ``df`` is that of the interval. With
        instruments there are also ``first_stage_f``, the effective F, and ``loses_first_stage``.
    not_checked : dict
        Why each check that applies could not run.
    fits : dict
        Each check's fitted result, by its name in ``checks``. The leads and the trimmed mean group
        are no coefficient of any fit, so they have none. In a very large panel, the fits on other
        rows or terms may be without their data, as after ``remove_data``.
    matters : list of str
        The checks that change a focus term significantly. Empty if the estimate stands.
    influence : DataFrame
        By cluster or entity, largest first: the ``estimate`` of each focus ``term`` without it,
        the ``shift``, and its ``share`` of the identifying variation.
    code : str
        The call that fits the recommended model, with your frame as ``data``.
    findings : list of str
        The misspecifications in words, whether or not they matter.
    dependence, unit_root, heterogeneity, slope_break, multiple_breaks, smooth_change, entity_breaks
        Each test's full result, or None if it could not run.
    cointegration, residual_unit_root
        The same for the tests that run only if the outcome may have a unit root.
    results : dict
        The tests that ran, by those names. With instruments the tests of slopes are of the reduced
        form, and those of the first stage are named like "first_stage_heterogeneity".
    skipped : dict
        Why each of the others could not run. A test that was not needed is in neither.
    problems : list of str
        The names of the tests that found a problem. For ``unit_root`` that is *not* rejecting,
        unless the errors in levels are stationary all the same.
    notes, cautions : list of Note
        The cautions are the notes that can overturn the verdict.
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
        self.fits: dict[str, PanelRegressionResults] = {}
        self.not_checked: dict[str, str] = {}
        vars(self).update({name: results.get(name) for name in TESTS})
        self.problems = [
            name
            for name, res in results.items()
            if (res.pvalue <= alpha) == res.rejection_is_violation
        ]

    @classmethod
    def of(
        cls, study: Study, own: Candidate, checks: Sequence[Check], battery: Battery, alpha: float
    ) -> Self:
        """Check, recommend and test. What the models would warn of is in the rows and the notes."""
        with quietly():
            study, signs = study.with_usual_errors(own), Signs(own, alpha)
            search = ModelSearch(signs, checks, battery.announce)
            slopes = search.own.slopes
            judged = [Judgement(search, study.as_reported(own, each), each) for each in slopes]
            best, panel = search.best.model, own.result.panel
            code = write_code(best.final, study.origin, **best.fit_options)
            found = run_tests(signs, battery)
            rows, outcomes, named = read_tests(found)
            advice = advise(search, judged, named, code.text)
            fits = {"own": own.final, "best": best.final, "all": correct_all(found).final}
            notes = [*notes_on(search, judged), *best.final.notes, *code.notes]
            frame, checked = frames.checks_frame(judged), frames.fits_by_name(study, judged)
        skipped = {name: cause for name, cause in outcomes.items() if isinstance(cause, str)}
        results = {name: res for name, res in outcomes.items() if name not in skipped}
        notes = list(dict.fromkeys([*notes, *_notes_of_tests(results, rows, alpha, notes)]))
        self = cls(panel.formula, panel, results, skipped, notes, alpha, battery.inference["rng"])
        self.problems = [name for name in results if rows[name].problem]
        self.fits, self.not_checked = checked, frames.not_checked(judged)
        self._rows, self._advice, self._fits = rows, advice, fits
        self._tables = {"checks": frame, "influence": influence_table(slopes, search.units)}
        self._errors_are = (
            own.final.cov_description if study.reported is None else study.reported.kind
        )
        return self

    def _from_format_3(self) -> None:
        super()._from_format_3()
        if self._tables is not None:
            self._tables["checks"] = frames.with_results(self._tables["checks"])
            self.fits[frames.ROBUST] = self._fits["own"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.fits, self.not_checked = {}, {}
        super().__setstate__(state)

    def _advised(self) -> Advice:
        """The advice. Release 0.1.0 saved none, so its sample is diagnosed again on request."""
        if self._advice is None:
            timed = self.unit_root is not None and getattr(self.unit_root.model, "demean", False)
            timed = timed and "dependence" not in self.problems
            model = PanelRegression(self.panel, None, effects="twoway" if timed else "entity")
            scheme = {"bootstrap": "auto" if self.reps else None, "reps": self.reps or 1}
            battery = Battery(scheme | {"rng": self.seed}, "auto", set(), {}, lambda step: None)
            study = Study(model, {}, None, Origin())
            again = self.of(study, study.candidate(), CHECKS, battery, self.alpha)
            self.fits, self.not_checked = again.fits, again.not_checked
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
    def errors_description(self) -> str:
        """What the standard errors of the row "yours" allow for."""
        return self._errors_are

    @property
    def matters(self) -> list[str]:
        """The checks that change a focus term significantly."""
        checks = self.checks
        return list(dict.fromkeys(checks.loc[checks["matters"], "check"]))

    @property
    def headline(self) -> str:
        """The answer, in a sentence or two."""
        return labelled(self._advised().headline) or summary.saved_verdict(self).text

    @property
    def verdict(self) -> str:
        """The answer in a word or two."""
        self._table("checks")
        return self._advised().verdict

    @property
    def findings(self) -> list[str]:
        """The misspecifications in words."""
        return list(self._advised().findings)

    @property
    def code(self) -> str:
        """The call that `refit` stands for, in terms of ``pb`` and of the frame as ``data``."""
        return self._advised().code

    def refit(self, mend: Literal["needed", "all"] = "needed") -> PanelRegressionResults:
        """The `PanelRegression` to report, fitted.

        Parameters
        ----------
        mend : {"needed", "all"}
            Your own model, changed only as far as the checks require; or with every finding of the
            tests corrected, whether or not it moves the estimate.
        """
        key = "all" if options.choice("mend", mend, ["needed", "all"]) == "all" else "best"
        self._advised()
        return copy.copy(self._fits.get(key, self._fits["best"]))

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
            return _VIOLATIONS.get(name, FOUND).format(dates=listing(res.reported_dates(), 6))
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
        return methods.sentences(self, name)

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


def _notes_of_tests(
    results: dict[str, Any], rows: dict[str, Row], alpha: float, said: list[str]
) -> list[Note]:
    """The first of each kind of the tests' cautions."""
    codes, notes = {each.code for each in cautions_in(said)}, []
    for name, res in results.items():
        if res.pvalue > alpha and not rows[name].problem:
            continue  # the diagnosis makes nothing of this test
        for each in res.cautions:
            if each.code not in codes:
                codes.add(each.code)
                notes.append(each.about(f"On the test for {TITLES[name].lower()}"))
    return notes


class _SavedWithoutChecks(PanelError, AttributeError):
    """A saved diagnosis lacks this attribute."""

"""A diagnosis as a summary, and as a robustness table for a paper."""

from collections.abc import Callable
from functools import partial
from string import ascii_uppercase
from typing import Any

import pandas as pd

from panelbreaks.core.errors import counted
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.numerals import fixed
from panelbreaks.core.report.summary import Code, Report, Table, Verdict, number, probability
from panelbreaks.core.results.describing import model_facts, sample_facts
from panelbreaks.core.results.labelling import column_label
from panelbreaks.diagnosis.advice import labelled
from panelbreaks.diagnosis.estimates import HOLDS
from panelbreaks.diagnosis.report.frames import ROBUST, YOURS
from panelbreaks.diagnosis.rows import TITLES, shown_answer
from panelbreaks.diagnosis.verdict import MOVES, SENSITIVE, STANDS, UNTRUSTED

_TITLE = "Diagnosis of a panel regression"
_TONES: dict[str, Any] = {STANDS: "good", SENSITIVE: "bad", MOVES: "bad", UNTRUSTED: "bad"}
_CHOSEN = (
    "Checks on these data chose this model, and its intervals do not allow for that choice. Say "
    "so when you report it."
)
KEY = (
    "A check holds if it keeps the sign and at least half of the size. If not, it weakens the "
    "estimate while its interval still holds that estimate, and else overturns it. A shift is a "
    "difference that is significant after allowing for all the comparisons."
)
#: With fewer replications, the least p-values of the tests add up to more than twice alpha.
_LEAST_REPS_TIMES_ALPHA = 3.5
#: With more focus terms than this, a term's table has only the checks that differ.
_MOST_FULL_TABLES = 3


def term_labels(report: Any, name: Namer) -> Callable[[str], str]:
    """What gives each focus term the user's label."""
    return partial(column_label, report.panel, name=name)


def result_words(rows: pd.DataFrame) -> list[str]:
    """The printed result of each of one term's rows.

    An estimate that is not significant has nothing to weaken, so its checks say what they show.
    """
    clear = (rows["lower"] > 0) | (rows["upper"] < 0)
    is_finding, words = clear[rows["check"].isin([YOURS, ROBUST])].any(), []
    for row, is_clear in zip(rows.itertuples(), clear, strict=True):
        significance = "significant" if is_clear else "not significant"
        word = row.result if is_finding and row.check not in (YOURS, ROBUST) else significance
        if getattr(row, "loses_first_stage", False):
            words.append("no first stage")
        else:
            words.append(f"{word}, shifts" if row.matters else word)
    return words


def _check_tables(report: Any, name: Namer) -> list[Table]:
    checks, label, tail = report.checks, term_labels(report, name), report.alpha / 2
    header = ["", "estimate", "std err", f"[{tail:g}", f"{1 - tail:g}]", "result"]
    instrumented = "first_stage_f" in checks
    header[5:5] = ["F"] * instrumented
    align = "l" + "r" * (len(header) - 2) + "l"
    many, tables = checks["term"].nunique() > _MOST_FULL_TABLES, []
    for term, rows in checks.groupby("term", sort=False):
        cells = []
        for row, word in zip(rows.itertuples(), result_words(rows), strict=True):
            repeats = row.check == ROBUST and row.std_err == rows["std_err"].iloc[0]
            differs = row.matters or (word == row.result != HOLDS)
            if repeats or (many and row.check not in (YOURS, ROBUST) and not differs):
                continue
            numbers = map(number, [row.estimate, row.std_err, row.lower, row.upper])
            check = f"{label(term)}: {row.check}" if many else row.check
            strength = [fixed(row.first_stage_f, 1)] if instrumented else []
            cells.append([check, *numbers, *strength, word])
        title = f"Checks of {label(term)}" + "; F is the first stage's effective F" * instrumented
        tables.append(Table(cells, header, title, align=align))
    if many:
        cells = [list(row) for table in tables for row in table.rows]
        title = "Your estimates, and the checks that differ; .checks has all"
        tables = [Table(cells, header, title, align=align)]
    if report.not_checked:
        causes = [[check, cause] for check, cause in report.not_checked.items()]
        tables.append(Table(causes, title="Not checked"))
    return tables


def _test_tables(report: Any, facts: list[tuple[str, str]]) -> list[Table]:
    """The tests, with a letter for the model that each ran on, and the facts of the sample."""
    answers, rows = report._answers(), []
    models = [each for each in dict.fromkeys(row.model for row in answers.values()) if each]
    letters = dict(zip(models, ascii_uppercase, strict=False))
    for name, row in answers.items():
        pvalue = getattr(report.results.get(name), "pvalue", row.pvalue)
        answer, why = shown_answer(name, row), "" if row.is_plain else row.why
        rows.append([TITLES[name], letters.get(row.model, ""), probability(pvalue), answer, why])
    facts = [("Formula", report.formula), *sample_facts(report.panel)[1:], *facts]
    facts[:0] = [(f"Tested {letter}", model) for model, letter in letters.items()]
    if report.reps:
        seed = f", seed {report.seed}" if isinstance(report.seed, int) else ""
        facts.append(("Bootstrap", f"{report.reps} replications{seed}"))
    return [
        Table(rows, ["", "on", "p-value", "answer", "why"], "Tests", align="llrll"),
        Table(facts),
    ]


def _weak_tests(report: Any) -> list[str]:
    if report.results.keys() - {"dependence"} and not report.reps:
        return [
            "Without the bootstrap, false findings are common when errors are autocorrelated. "
            "Diagnose again with bootstrap='auto' before you act on one."
        ]
    if report.reps and (report.reps + 1) * report.alpha < _LEAST_REPS_TIMES_ALPHA:
        return [
            f"With {report.reps} replications the tests cannot share alpha, so false findings "
            "are more common than it says. Raise reps."
        ]
    return []


def of_checks(report: Any, name: Namer) -> Report:
    """The summary: the answer, the checks, the tests, the corrections and the code."""
    words, own = report._advice, report._fits["own"]
    headline = labelled(words.headline, term_labels(report, name))
    tone = _TONES.get(words.verdict, "neutral")
    verdict = Verdict(headline, tone, [*words.cautions, *_weak_tests(report)])
    facts = [(fact.label, fact.text) for fact in model_facts(own.description, name) if fact.text]
    facts += [("Your errors", report.errors_description), ("Robust errors", own.cov_description)]
    tables = [*_check_tables(report, name), *_test_tables(report, facts)]
    paragraphs: list[Any] = [KEY, *(f"{j}. {text}" for j, text in enumerate(words.steps, 1))]
    if words.model:
        paragraphs.append(_CHOSEN)
    if "heterogeneity" in report.problems:
        paragraphs.append("To see whose slopes differ, fit pb.SlopeGroups on the same regression.")
    paragraphs += ["refit() is this call, with your frame as data:", Code(words.code)]
    return Report(_TITLE, tables, paragraphs, lead=[verdict], notes=report.notes)


def saved_verdict(report: Any) -> Verdict:
    """The answer of a diagnosis that release 0.2.0 saved."""
    words = report._advice
    text = f"{counted(len(words.findings), 'finding')}: {', '.join(words.findings)}."
    text = text if words.findings else "No misspecification was found."
    text += f" Recommended: {words.model}." if words.model else " Your model stays."
    tone: Any = "bad" if words.findings else "neutral"
    return Verdict(text, tone, [*words.cautions, *_weak_tests(report)])


def of_saved(report: Any) -> Report:
    """The summary of a diagnosis that an earlier release saved, which has no checks."""
    tables = _test_tables(report, [])
    if report._rows is None:
        text = (
            f"{counted(len(report.problems), 'test')} found a problem, each at the "
            f"{100 * report.alpha:g}% level. For today's advice, see headline and refit()."
        )
        verdict = Verdict(text, "bad" if report.problems else "neutral")
        return Report(_TITLE, tables, lead=[verdict], notes=report.notes)
    paragraphs: list[Any] = [f"{j}. {text}" for j, text in enumerate(report._advice.steps, 1)]
    paragraphs += ["refit() is this call, with your frame as data:", Code(report.code)]
    lead = [saved_verdict(report)]
    return Report(_TITLE, [report._estimates, *tables], paragraphs, lead=lead, notes=report.notes)

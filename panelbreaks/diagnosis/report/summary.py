"""A diagnosis as tables, as a summary, and as a paragraph of methods."""

import re
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from panelbreaks.core.data.fitted import ReportedSlopes
from panelbreaks.core.errors import counted
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.summary import Code, Report, Table, Verdict, number, probability
from panelbreaks.core.results.describing import model_facts, sample_facts
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import (
    design_sentence,
    joined,
    regression_words,
    sample_sentence,
    stated,
)
from panelbreaks.diagnosis import advice, rules
from panelbreaks.diagnosis.checks import Checker
from panelbreaks.diagnosis.estimates import Slope
from panelbreaks.diagnosis.rows import NOT_FOUND, TITLES

YOURS, ROBUST = "yours", "robust errors"
_TITLE = "Diagnosis of a panel regression"
_TONES: dict[str, Any] = {advice.STANDS: "good", advice.MOVES: "bad", advice.UNTRUSTED: "bad"}
_CHOSEN = (
    "Checks on these data chose this model, and its intervals do not allow for that choice. Say "
    "so when you report it."
)
#: With fewer replications, the least p-values of the tests add up to more than twice alpha.
_LEAST_REPS_TIMES_ALPHA = 3.5
#: With more focus terms than this, a term's table has only the checks that matter.
_MOST_FULL_TABLES = 3
#: How the paragraph of methods names each check, by the start of its name.
_METHODS = {
    "without": "without the most influential unit or period",
    "entity effects": "with entity effects",
    "time effects": "with time effects",
    "bias-corrected": "by the bias correction of Breitung, Kripfganz and Hayakawa (2022)",
    "averages": "with cross-section averages (Pesaran 2006)",
    "principal": "with loadings on the regressor's principal components",
    "jackknife": "by the half-panel jackknife (Dhaene and Jochmans 2015)",
    "entity trends": "with a linear trend for each entity",
    "imputation": "by the imputation estimator of Borusyak, Jaravel and Spiess (2024)",
    "leads": "net of the gap that adopters open before adoption",
    "dynamic OLS": "by dynamic OLS (Kao and Chiang 2000)",
    "differences": "in first differences with lags",
    "by regime": "by regime, at dates from the tests of change (Bai and Perron 1998)",
    "mean group": "as a mean group (Pesaran and Smith 1995)",
    "trimmed": "as a 10% trimmed mean of the entities' slopes",
}


def checks_frame(checker: Checker, reported: ReportedSlopes | None) -> pd.DataFrame:
    """The table `Diagnosis.checks`; ``reported`` holds the numbers of the user's own fit."""
    alpha, rows = checker.found.alpha, []

    def add(check: str, slope: Slope, base: Slope, pvalue: float, error: float, df: float) -> None:
        reach = stats.t.isf(alpha / 2, df) * error
        limits = slope.estimate - reach, slope.estimate + reach
        sizes, shift = (slope.nobs, slope.n_entities), slope.estimate - base.estimate
        numbers = slope.estimate, error, *limits, *sizes, shift, pvalue
        rows.append((check, base.label, *numbers, pvalue <= alpha))

    names = checker.own.model.result.params.index
    for slope in checker.own.slopes:
        error, df = slope.error, slope.df
        if reported is not None and names[slope.column] in reported.params.index:
            error, df = reported.bse[names[slope.column]], reported.df
        add(YOURS, slope, slope, np.nan, error, df)
    for slope in checker.own.slopes:
        add(ROBUST, slope, slope, np.nan, slope.error, slope.df)
    for check in checker.checks:
        for shift in check.shifts:
            slope, name = shift.slope, check.name
            if check.rule is rules.REGIMES:
                name = f"{name}, {slope.part}" if slope.part else f"{name}, one slope"
            own = shift.base.counterpart(checker.own.slopes)
            add(name, slope, own, checker.pvalue(shift), slope.error, slope.df)
    columns = "check term estimate std_err lower upper nobs n_entities shift pvalue matters"
    return pd.DataFrame(rows, columns=columns.split())


def _check_tables(report: Any, name: Namer) -> list[Table]:
    checks, tables = report.checks, []
    for term, rows in checks.groupby("term", sort=False):
        shown = (rows["check"] != ROBUST) | (rows["std_err"] != rows["std_err"].iloc[0])
        if checks["term"].nunique() > _MOST_FULL_TABLES:
            shown &= rows["matters"] | rows["pvalue"].isna()
        cells = [
            [row.check, number(row.estimate), number(row.std_err), f"{row.n_entities:,}"]
            + (["", ""] if np.isnan(row.pvalue) else [number(row.shift), probability(row.pvalue)])
            + ["matters" if row.matters else ""]
            for row in rows[shown].itertuples()
        ]
        header = ["", "estimate", "std err", "N", "shift", "p-value", ""]
        title = f"Checks of {column_label(report.panel, term, name)}"
        tables.append(Table(cells, header, title, align="lrrrrrl"))
    if len(tables) <= _MOST_FULL_TABLES:
        return tables
    cells = [
        [f"{table.title.removeprefix('Checks of ')}: {row[0]}", *row[1:]]
        for table in tables
        for row in table.rows
    ]
    title = "Your estimates, and the checks that matter; .checks has all"
    return [Table(cells, tables[0].header, title, align=tables[0].align)]


def _test_tables(report: Any, facts: list[tuple[str, str]]) -> list[Table]:
    """The tests, with a letter for the model that each ran on, and the facts of the sample."""
    answers, rows = report._answers(), []
    models = [each for each in dict.fromkeys(row.model for row in answers.values()) if each]
    letters = dict(zip(models, ascii_uppercase, strict=False))
    for name, row in answers.items():
        pvalue = getattr(report.results.get(name), "pvalue", row.pvalue)
        why = (
            ""
            if row.answer == NOT_FOUND and row.why.startswith("no sign") and ";" not in row.why
            else row.why
        )
        rows.append(
            [TITLES[name], letters.get(row.model, ""), probability(pvalue), row.answer, why]
        )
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


def _labelled(report: Any, text: str, name: Namer) -> str:
    """A sentence on the focus with the user's labels for its terms."""
    terms = sorted(report.checks["term"].unique(), key=len, reverse=True)
    pattern = rf"(?:^|(?<=of )|(?<=for )|(?<=, ))({'|'.join(map(re.escape, terms))})(?=[ ,.])"
    return re.sub(pattern, lambda found: column_label(report.panel, found[0], name), text)


def of_checks(report: Any, name: Namer) -> Report:
    """The summary: the answer, the checks, the tests, the mends and the code."""
    words, own = report._advice, report._fits["own"]
    tone = _TONES.get(words.verdict, "neutral")
    headline, *cautions = (_labelled(report, t, name) for t in [words.headline, *words.cautions])
    verdict = Verdict(headline, tone, [*cautions, *_weak_tests(report)])
    facts = [(fact.label, fact.text) for fact in model_facts(own.description, name) if fact.text]
    facts.append(("Your errors", report._errors_are))
    level = f"{100 * report.alpha:g}% for all checks together, and for all tests together"
    tables = [*_check_tables(report, name), *_test_tables(report, [*facts, ("Level", level)])]
    paragraphs: list[Any] = [f"{j}. {text}" for j, text in enumerate(words.steps, 1)]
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
    text = text if words.findings else "No fault was found."
    text += f" Recommended: {words.model}." if words.model else " Your model stays."
    tone: Any = "bad" if words.findings else "neutral"
    return Verdict(text, tone, [*words.cautions, *_weak_tests(report)])


def of_saved(report: Any) -> Report:
    """The summary of a diagnosis that an earlier release saved, which has no checks."""
    tables = _test_tables(report, [])
    if report._rows is None:
        text = (
            f"{counted(len(report.problems), 'test')} found a fault, each at the "
            f"{100 * report.alpha:g}% level. For today's advice, see headline and refit()."
        )
        verdict = Verdict(text, "bad" if report.problems else "neutral")
        return Report(_TITLE, tables, lead=[verdict], notes=report.notes)
    paragraphs: list[Any] = [f"{j}. {text}" for j, text in enumerate(report._advice.steps, 1)]
    paragraphs += ["refit() is this call, with your frame as data:", Code(report.code)]
    lead = [saved_verdict(report)]
    return Report(_TITLE, [report._estimates, *tables], paragraphs, lead=lead, notes=report.notes)


def account(report: Any, name: Namer) -> list[str]:
    """The paragraph of methods: the checks, what they came to, and then each test."""
    sentences, named = [sample_sentence(report.panel)], []
    if report._rows is not None and report._tables is not None:
        named = [regression_words(report._fits["own"], name)]
        sentences = _methods_of_checks(report, name, named[0])
    if report.reps:
        seed = f" (seed {report.seed})" if isinstance(report.seed, int) else ""
        sentences.append(f"The specification tests use {report.reps:,} replications{seed}.")
    for res in report.results.values():
        first = next(iter(res._method(name)), f"We apply the {res.short_title} test.")
        words = regression_words(res, name)
        if words in named[-1:]:
            first = first.replace(words, "that regression")
        elif words in first:
            named.append(words)
        sentences.append(f"{first.removesuffix('.')}; {stated(res.pvalue)}.")
    return sentences


def _methods_of_checks(report: Any, name: Namer, regression: str) -> list[str]:
    checks, panel = report.checks, report.panel
    slopes = [
        f"{column_label(panel, row.term, name)} is {row.estimate:.3g} (standard error "
        f"{row.std_err:.3g})"
        for row in checks[checks["check"] == YOURS].itertuples()
    ]

    def ways(names: Any) -> list[str]:
        return [way for start, way in _METHODS.items() if any(n.startswith(start) for n in names)]

    moved = [way.partition(" (")[0].partition(" of ")[0] for way in ways(report.matters)]
    sentences = [
        f"In {regression}, the slope of {joined(slopes)}.",
        sample_sentence(panel),
        design_sentence(report._fits["own"].model.weights, panel.cluster_counts, name),
    ]
    if every := ways(checks["check"]):
        sentences += [
            f"We estimate it again {joined(every)}.",
            "Each estimate is compared with the first by the jackknife, over independent units, of "
            f"their difference, at the {100 * report.alpha:g}% level for all comparisons together "
            "(Bonferroni).",
            f"It differs {joined(moved)}." if moved else "None differs by more than that noise.",
        ]
    if report._advice.model:
        sentences.append(f"The model that we report is the first, {report._advice.model}.")
    return sentences

"""A diagnosis as a paragraph of methods, which tells the headline's story."""

from typing import Any

from panelbreaks.core.report.labels import Namer
from panelbreaks.core.results.methods import (
    design_sentence,
    joined,
    regression_words,
    sample_sentence,
    stated,
)
from panelbreaks.diagnosis.advice import labelled
from panelbreaks.diagnosis.report.frames import ROBUST, YOURS
from panelbreaks.diagnosis.report.summary import term_labels


def sentences(report: Any, name: Namer) -> list[str]:
    """The checks, what they came to, and then each test."""
    sentences, named = [sample_sentence(report.panel)], []
    if report._rows is not None and report._tables is not None:
        named = [regression_words(report._fits["own"], name)]
        sentences = _of_checks(report, name, named[0])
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


def _of_checks(report: Any, name: Namer, regression: str) -> list[str]:
    checks, panel, words = report.checks, report.panel, report._advice
    label, level = term_labels(report, name), 100 * (1 - report.alpha)
    slopes = [
        f"{label(row.term)} is {row.estimate:.3g} (standard error {row.std_err:.3g})"
        for row in checks[checks["check"] == YOURS].itertuples()
    ]
    sentences = [
        f"In {regression}, the slope of {joined(slopes)}.",
        sample_sentence(panel),
        design_sentence(report._fits["own"].model.weights, panel.cluster_counts, name),
    ]
    # Release 0.3.0 saved only the names of its checks.
    names = [f'as in "{each}"' for each in checks["check"].unique() if each not in (YOURS, ROBUST)]
    if ways := list(words.methods) or names:
        sentences += [
            f"We estimate it again: {'; '.join(ways)}.",
            "By a rule that is this library's own, a check holds if it keeps the sign and at least "
            f"half of the size; if not, it overturns the estimate if its {level:g}% interval "
            "excludes that estimate, and else weakens it. Shifts are tested by the "
            "jackknife over independent units, with Bonferroni's bound for all comparisons.",
        ]
    sentences.append(labelled(words.story or words.headline, label))
    if words.model:
        sentences.append(f"These checks lead us to report the first model {words.model}.")
    return sentences

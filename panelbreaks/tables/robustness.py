"""A diagnosis's checks as a paper's robustness table."""

from typing import Any

import numpy as np
from scipy import stats

from panelbreaks.core import options
from panelbreaks.core.errors import OptionError, listing
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.numerals import Numeral, fixed
from panelbreaks.core.report.summary import Report, Table, Verdict, number
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import errors_words
from panelbreaks.diagnosis.report.frames import ROBUST, YOURS
from panelbreaks.diagnosis.report.summary import KEY, result_words, term_labels
from panelbreaks.diagnosis.results import Diagnosis
from panelbreaks.tables import columns as side_by_side

#: The rows whose names in `Diagnosis.checks` address the author, and not a paper's reader.
_FOR_A_PAPER = {
    YOURS: "Baseline",
    ROBUST: "Baseline, robust errors",
    "averages": "Cross-section averages",
    "leads": "Net of the pre-trend",
    "curvature": "With its square",
    "attrition": "Dummy for exit",
    "differences": "First differences",
}


def robustness_table(
    report: Diagnosis, names: Any, name: Namer, title: str, stars: bool, digits: int, keep: Any
) -> Report:
    """A table for each focus term, with a row for each check."""
    checks, label = report.checks, term_labels(report, name)
    heads = _heads(list(checks["check"].unique()), names, name)
    terms = list(checks["term"].unique())
    if keep is not None:
        terms = [terms[j] for j in options.find_terms("keep", keep, terms)]
    level = f"{100 * (1 - report.alpha):g}%"
    header = ["Specification", "Estimate", "Std. error", "Lower", "Upper", "Obs.", "Result"]
    instrumented = "first_stage_f" in checks
    header[6:6] = ["First-stage F"] * instrumented
    tables = []
    for term in terms:
        rows, cells = checks[checks["term"] == term], []
        for row, word in zip(rows.itertuples(), result_words(rows), strict=True):
            ratio = abs(row.estimate) / row.std_err if row.std_err > 0 else 0.0
            pvalue = 2 * stats.t.sf(ratio, getattr(row, "df", np.inf))
            estimate, error, lower, upper = (
                _shown(value, row.std_err, digits)
                for value in (row.estimate, row.std_err, row.lower, row.upper)
            )
            cells.append(
                [
                    heads[row.check],
                    side_by_side.starred(estimate, row.estimate, pvalue, stars),
                    Numeral(f"({error})", row.std_err),
                    lower,
                    upper,
                    f"{row.nobs:,}",
                    *([fixed(row.first_stage_f, 1)] if instrumented else []),
                    word,
                ]
            )
        tables.append(Table(cells, header, f"Slope of {label(term)}"))
    sentences = [
        f"Outcome: {column_label(report.panel, report.panel.outcome, name)}.",
        f"The baseline's standard error is {report.errors_description}; the others are "
        f"{errors_words(report.fits[ROBUST], name)}.",
        f"Lower and upper are the limits of the {level} interval.",
        KEY,
        *(f"Not checked: {check}, since {why}." for check, why in report.not_checked.items()),
        *([side_by_side.STARS] if stars else []),
    ]
    cautions = [each.text for each in report.cautions]
    flagged = [Verdict("", cautions=cautions)] if cautions else []
    return Report(title, tables, [" ".join(sentences), *flagged])


def _heads(checks: list[str], names: Any, name: Namer) -> dict[str, str]:
    """What the table calls each check: its entry in ``names``, its label, or else its own name."""
    if names is not None:
        if len(names := options.as_list(names)) != len(checks):
            raise OptionError(
                f"names has {len(names)} entries for {len(checks)} checks: {listing(checks, 30)}."
            )
        return dict(zip(checks, map(str, names), strict=True))
    usual = {check: _FOR_A_PAPER.get(check, check[:1].upper() + check[1:]) for check in checks}
    return {check: usual[check] if name(check) == check else name(check) for check in checks}


def _shown(value: float, error: float, digits: int) -> str:
    """A number with as many decimals as the others, unless its error needs an exponent."""
    if 10.0**-digits <= error < 1e5 and abs(value) < 1e6:
        return Numeral(f"{value:z.{digits}f}", value)
    return number(value, digits)

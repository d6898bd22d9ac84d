"""Coefficient tables side by side, for a paper."""

import re
from collections.abc import Mapping
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.base import columns as side_by_side
from panelbreaks.core.base.coefficients import CoefficientResults
from panelbreaks.core.errors import OptionError, spell
from panelbreaks.core.report.summary import Report, Table, number

#: A term, and the regime or group that follows it.
_PART = re.compile(r"(.*):(?:regime(\d+)|[^:\[]+\[(.*)\])")


def regression_table(
    results: Any,
    names: Any = None,
    *,
    labels: Mapping[str, str] | None = None,
    title: str = "Regression results",
    stars: bool = False,
    digits: int = 3,
) -> Report:
    """Put coefficient tables side by side, with standard errors in brackets.

    Parameters
    ----------
    results : list or dict
        Results of `PanelRegression`, their ``long_run()``, or any other result that has slopes.
        The keys of a dict head the columns.
    names : list of str, optional
        Column heads; by default (1), (2), ...
    labels : dict, optional
        New names for terms and outcomes, such as ``{"log_ck": "Capital"}``. Terms of different
        results that get the same name share a row.
    title : str
    stars : bool
        Mark coefficients that are significant at 10% (``*``), 5% (``**``) and 1% (``***``).
    digits : int
        Decimals. A number too small or large for them is written with an exponent.

    Returns
    -------
    Summary
        Print it, or call ``as_html()``, ``as_latex()`` (it needs booktabs) or ``as_csv()``.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> model = pb.PanelRegression.from_formula(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year", csa=True,
    ... )
    >>> table = pb.regression_table([model.fit(), model.fit("mean-group")], labels={"log_ck": "K"})
    >>> "CCE-MG" in table.as_latex()
    True
    """
    results, heads = side_by_side.headed("regression_table", results, names)
    for res in results:
        if not isinstance(res, CoefficientResults):
            raise OptionError(
                f"regression_table takes this package's results with slopes; got "
                f"{type(res).__name__}. Tests go in summary_table, and other packages' results in "
                "statsmodels' summary_col."
            )
    stars, digits = options.flag("stars", stars), options.whole_number("digits", digits, 1)
    rename = side_by_side.renamer(labels)
    rows, columns = [], [_terms_by_row(res, rename) for res in results]
    for row in dict.fromkeys(row for column in columns for row in column):
        terms = (column.get(row) for column in columns)
        cells = [_cells(*each, stars, digits) for each in zip(results, terms, strict=True)]
        coefficients, errors = zip(*cells, strict=True)
        rows += [[row[0], *coefficients], ["", *errors]]
    facts = [_facts(res, rename, digits) for res in results]
    footer, sentences = side_by_side.fact_rows(facts)
    meanings = dict.fromkeys(f"{res.cov_type}, {res._cov_words}" for res in results)
    sentences.append(f"Standard errors in brackets: {'; '.join(meanings)}.")
    if any(column["Break dates"] for column in facts):
        sentences.append(side_by_side.DATES)
    sentences += [side_by_side.STARS] * stars
    return Report(title, [Table(rows, ["", *heads], footer=footer)], [" ".join(sentences)])


def _terms_by_row(res: CoefficientResults, rename: Any) -> dict[tuple[str, int], str]:
    """Each term by its label, and by how many of the result's earlier terms have that label."""
    labels = [_label(term, rename) for term in res.params.index]
    return {(labels[j], labels[:j].count(labels[j])): t for j, t in enumerate(res.params.index)}


def _label(term: str, rename: Any) -> str:
    """A term's new name, which also serves for it in each regime or group."""
    found = _PART.fullmatch(term)
    if rename(term) != term or found is None or rename(found[1]) == found[1]:
        return rename(term)
    return f"{rename(found[1])}, {found[3] if found[2] is None else 'regime ' + found[2]}"


def _cells(res: CoefficientResults, term: str | None, stars: bool, digits: int) -> tuple[str, str]:
    if term is None:
        return "", ""
    value, error = res.params[term], res.bse[term]
    marks = side_by_side.marks(res.pvalues[term]) * stars
    if 10.0**-digits <= error < 1e5 and abs(value) < 1e6:  # the error says which digits matter
        return f"{value:z.{digits}f}{marks}", f"({error:.{digits}f})"
    return number(value, digits) + marks, f"({number(error, digits)})"


def _facts(res: Any, rename: Any, digits: int) -> dict[str, str]:
    terms = res._terms
    fit = getattr(res, "rsquared_within", None)
    return {
        "Outcome": rename(res._panel.outcome),
        "Estimator": res._estimator,
        "Jackknife": "yes" * getattr(res, "_jackknife", False),
        "Effects": terms.describe(),
        "Averages": str(len(terms.averages) or ""),
        "Break dates": ", ".join(spell(res._panel.periods[c - 1]) for c in terms.cuts),
        "Standard errors": res.cov_type,
        "Observations": f"{res.nobs:,}",
        "Entities": f"{res.n_entities:,}",
        "Entities averaged": res._averaged_count(),
        "Periods": f"{res.n_periods:,}",
        "Within R2": "" if fit is None else f"{fit:z.{digits}f}",
    }

"""Coefficient tables side by side, for a paper."""

from collections.abc import Mapping
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.base.keywords import checks_keywords
from panelbreaks.core.errors import OptionError, PanelError, listing, quietly
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import namer
from panelbreaks.core.report.numerals import Numeral, fixed
from panelbreaks.core.report.summary import Report, Table, Verdict, number, probability
from panelbreaks.core.results.coefficients import CoefficientResults
from panelbreaks.dependence.model import cd_test
from panelbreaks.diagnosis.results import Diagnosis
from panelbreaks.tables import columns as side_by_side
from panelbreaks.tables.fits import FACTS, Coefficient, FitColumn, own_column, split_column
from panelbreaks.tables.foreign import foreign_column, package_of
from panelbreaks.tables.robustness import robustness_table

_TITLE = "Regression results"
_MEANING_OF_DEPENDENCE = {
    "CD": "CD (Pesaran 2015)",
    "LM": "a scaled LM test, since CD is not valid after time effects or averages",
}


@checks_keywords
def regression_table(
    results: Any,
    names: Any = None,
    *,
    labels: Mapping[str, str] | None = None,
    title: str = _TITLE,
    stars: bool = False,
    digits: int = 3,
    keep: Any = None,
    cd: bool = True,
    entity: Any = None,
    time: Any = None,
) -> Report:
    """Put coefficient tables side by side, with standard errors in brackets.

    Parameters
    ----------
    results : list, dict or Diagnosis
        Any results of this package that have slopes, and fits of statsmodels, linearmodels or
        pyfixest, which keep their own standard errors. The keys of a dict head the columns.
        A diagnosis gives its robustness table, with a row for each check.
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
    keep : str or list of str, optional
        The terms to show, in order; a row counts the others. By default all, except that
        another package's dummies for the keys, or large sets of them, are listed as effects.
    cd : bool
        Add `cd_test` of each fit's residuals.
    entity, time : str, optional
        The panel's keys, for that test of another package's fit. By default, those of this
        package's results in the table.

    Returns
    -------
    Summary
        Print it, or call ``to_frame()`` or ``save(path)``.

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
    stars, digits = options.flag("stars", stars), options.whole_number("digits", digits, 1)
    if isinstance(results, Diagnosis):
        if entity is not None or time is not None:
            raise OptionError("A diagnosis knows its keys; leave out entity and time.")
        title = "Robustness checks" if title == _TITLE else title
        return robustness_table(results, names, namer(labels), title, stars, digits, keep)
    results, heads = side_by_side.headed("regression_table", results, names)
    for res in results:
        if not isinstance(res, CoefficientResults) and package_of(res) is None:
            raise OptionError(
                "regression_table takes results with slopes, of this package, statsmodels, "
                f"linearmodels or pyfixest; got {type(res).__name__}. Tests go in summary_table."
            )
    name, keys = namer(labels), _keys(results, entity, time)
    roles = {key: role for role, key in keys.items() if isinstance(key, str)}
    columns = [
        own_column(res, name, digits)
        if isinstance(res, CoefficientResults)
        else foreign_column(res, name, digits, roles)
        for res in results
    ]
    if keep is not None:
        _keep_only(columns, options.as_list(keep))
    tested = _add_dependence(results, columns, heads, keys) if options.flag("cd", cd) else []
    fits = zip(results, columns, heads, strict=True)
    titles, shown = zip(*(part for fit in fits for part in split_column(*fit, name)), strict=True)
    footer, sentences = side_by_side.fact_rows([column.facts for column in shown], FACTS)
    sentences += [*_meanings(columns, heads), *tested]
    if any(column.facts.get("Break dates") for column in columns):
        sentences.append(side_by_side.DATES)
    if stars:
        sentences.append(side_by_side.STARS)
    table = Table(_rows(list(shown), stars, digits), ["", *titles], footer=footer)
    cautions = side_by_side.caution_sentences(results, heads)
    flagged = [Verdict("", cautions=cautions)] if cautions else []
    return Report(title, [table], [" ".join(sentences), *flagged])


def _keys(results: list[Any], entity: Any, time: Any) -> dict[str, Any]:
    """The names of the entity and the time: those given, or else those of our first result."""
    panel = next((res.panel for res in results if isinstance(res, CoefficientResults)), None)
    if panel is not None and entity is None:
        levels = panel.entities.names
        entity = list(levels) if len(levels) > 1 else levels[0]
    if panel is not None and time is None:
        time = panel.periods.name
    return {"entity": entity, "time": time}


def _keep_only(columns: list[FitColumn], wanted: list[Any]) -> None:
    """Leave in each column the coefficients of these terms, and count the rest."""
    keys = [options.squeeze(term) for term in wanted]
    unused = set(keys)
    everything = [each.spellings[0] for column in columns for each in column.coefficients]
    for column in columns:
        offered = [*column.coefficients, *(c for each in column.dummies.values() for c in each)]
        kept: list[Coefficient] = []
        for key in keys:
            matching = [each for each in offered if key in map(options.squeeze, each.spellings)]
            kept += [each for each in matching if each not in kept]
            if matching:
                unused.discard(key)
        others = [each for each in column.coefficients if each not in kept]
        others = [each for each in others if each.spellings[0] not in ("Intercept", "const")]
        column.coefficients, column.facts["Other terms"] = kept, str(len(others) or "")
    if unused:
        raise OptionError(
            f"keep names {wanted[keys.index(unused.pop())]!r}, which is in none of the fits. Their "
            f"terms are {listing(dict.fromkeys(everything), 12)}."
        )


def _rows(columns: list[FitColumn], stars: bool, digits: int) -> list[list[str]]:
    """Two rows for each label. Terms of one fit that have the same label get a pair each."""
    placed: dict[tuple[str, int], dict[int, Coefficient]] = {}
    for j, column in enumerate(columns):
        labels = [options.squeeze(each.label) for each in column.coefficients]
        for k, each in enumerate(column.coefficients):
            placed.setdefault((labels[k], labels[:k].count(labels[k])), {})[j] = each
    rows = []
    for found in placed.values():
        cells = [_cells(found.get(j), stars, digits) for j in range(len(columns))]
        values, errors = zip(*cells, strict=True)
        rows += [[next(iter(found.values())).label, *values], ["", *errors]]
    return rows


def _cells(estimate: Coefficient | None, stars: bool, digits: int) -> tuple[str, str]:
    if estimate is None:
        return "", ""
    value, error = estimate.value, estimate.error
    if 10.0**-digits <= error < 1e5 and abs(value) < 1e6:  # the error says which digits matter
        shown = f"{value:z.{digits}f}", f"{error:.{digits}f}"
    else:
        shown = number(value, digits), number(error, digits)
    starred = side_by_side.starred(shown[0], value, estimate.pvalue, stars)
    return starred, Numeral(f"({shown[1]})", error)


def _meanings(columns: list[FitColumn], heads: list[str]) -> list[str]:
    """Sentences that say what the rows of standard errors and of averages mean."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for column, head in zip(columns, heads, strict=True):
        kinds.setdefault(column.errors, []).append((f'"{column.facts["Standard errors"]}"', head))
    meanings = []
    for words, users in kinds.items():
        names = list(dict.fromkeys(kind for kind, _ in users))
        elsewhere = {kind for other in kinds.values() if other is not users for kind, _ in other}
        where = "" if elsewhere.isdisjoint(names) else f" in {joined([head for _, head in users])}"
        meanings.append(f"{joined(names)} errors{where} are {words}")
    averages = side_by_side.averages_sentences([column.averages for column in columns], heads)
    return [f"Standard errors are in brackets: {'; '.join(meanings)}.", *averages]


def _add_dependence(
    results: list[Any], columns: list[FitColumn], heads: list[str], keys: dict[str, Any]
) -> list[str]:
    """Put the test of each fit's residuals among its facts; returns what the rows mean."""
    used, untested = [], []
    for res, column, head in zip(results, columns, heads, strict=True):
        try:
            with quietly():
                test = cd_test(res) if isinstance(res, CoefficientResults) else cd_test(res, **keys)
        except PanelError:  # one series, no observations kept, or no keys
            untested.append(head)
            continue
        if not column.facts.get("Entities") and f"{test.nobs:,}" == column.facts["Observations"]:
            column.facts |= {"Entities": f"{test.n_entities:,}", "Periods": f"{test.n_periods:,}"}
        kind = "CD" if test.statistic_name == "CD" else "LM"
        used.append(kind)
        column.facts[f"Residual {kind}"] = fixed(test.statistic, 2)
        column.facts["Dependence p-value"] = probability(test.pvalue, 3)
    if not used:
        return []
    tests = ", or by ".join(_MEANING_OF_DEPENDENCE[kind] for kind in sorted(set(used)))
    sentences = [
        f"Dependence between the entities' residuals is tested by {tests}; the p-value allows for "
        "serial correlation."
    ]
    if untested:
        sentences.append(f"The residuals of {joined(untested)} could not be tested.")
    return sentences

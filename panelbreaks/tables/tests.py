"""Several tests side by side, for a report."""

from collections.abc import Mapping
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.base.keywords import checks_keywords
from panelbreaks.core.errors import OptionError, spell
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import Namer, namer
from panelbreaks.core.report.summary import Report, Table, Verdict, number, probability
from panelbreaks.core.results.base import PanelTestResults
from panelbreaks.core.results.labelling import column_label
from panelbreaks.core.results.methods import labelled_averages, null_words
from panelbreaks.diagnosis.results import Diagnosis
from panelbreaks.tables import columns as side_by_side

#: The rows in order. A method's own facts follow them.
_ROWS = (
    *("Test", "Outcome", "Statistic", "Value", "p-value", "Asymptotic p", "5% critical"),
    *("Bootstrap", "Dates", "Effects", "Entity trends", "Cross-section averages", "Weights"),
    *("Clusters", "Entities", "Periods", "Observations"),
)


@checks_keywords
def summary_table(
    results: Any,
    names: Any = None,
    *,
    labels: Mapping[str, str] | None = None,
    title: str = "Specification tests",
    stars: bool = False,
) -> Report:
    """Put test results side by side, one column each.

    Parameters
    ----------
    results : list, dict or Diagnosis
        Results of any of the tests. The keys of a dict head the columns.
    names : list of str, optional
        Column heads; by default (1), (2), ...
    labels : dict, optional
        New names for the outcomes, such as ``{"D(log_rgdpo)": "Growth"}``.
    title : str
    stars : bool
        Mark statistics that are significant at 10% (``*``), 5% (``**``) and 1% (``***``).

    Returns
    -------
    Summary
        Print it, or call ``to_frame()`` or ``save(path)``.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> model = pb.SlopeHeterogeneity.from_formula(
    ...     "D(log_rgdpo) ~ log_hc + log_ck + log_ngd",
    ...     pb.datasets.load_solow(), entity="isocode", time="year",
    ... )
    >>> table = pb.summary_table({"standard": model.fit(rng=0), "HAC": model.fit("HAC", rng=0)})
    >>> "6.328" in table.as_latex()
    True
    """
    if isinstance(results, Diagnosis):
        results = list(results.results.values())
    results, heads = side_by_side.headed("summary_table", results, names)
    for res in results:
        if not isinstance(res, PanelTestResults):
            raise OptionError(
                f"summary_table takes the results of this package's tests; got "
                f"{type(res).__name__}. For coefficients, use regression_table."
            )
    stars, name = options.flag("stars", stars), namer(labels)
    rows, sentences = side_by_side.fact_rows([_column(r, name, stars) for r in results], _ROWS)
    sentences += _nulls(results, heads, name)
    sentences += side_by_side.averages_sentences(
        [labelled_averages(r, name) for r in results], heads
    )
    if any(res.bootstrap for res in results):
        sentences.append(
            "The p-value and the critical value come from the bootstrap where one is named, with "
            "its replications in brackets."
        )
    if any(res.reported_dates() for res in results):
        sentences.append(side_by_side.DATES)
    if stars:
        sentences.append(side_by_side.STARS)
    cautions = side_by_side.caution_sentences(results, heads)
    flagged = [Verdict("", cautions=cautions)] if cautions else []
    return Report(title, [Table(rows, ["", *heads])], [" ".join(sentences), *flagged])


def _nulls(results: list[PanelTestResults], heads: list[str], name: Namer) -> list[str]:
    """A sentence for each null hypothesis, with the columns that test it."""
    tested: dict[str, list[str]] = {}
    for res, head in zip(results, heads, strict=True):
        tested.setdefault(null_words(res, name), []).append(head)
    return [f"Null of {joined(which)}: {null}." for null, which in tested.items()]


def _column(res: PanelTestResults, name: Namer, stars: bool) -> dict[str, str]:
    return {
        "Test": res.short_title,
        "Outcome": column_label(res.panel, res.panel.outcome, name),
        "Statistic": res.statistic_name,
        "Value": side_by_side.starred(number(res.statistic, 3), res.statistic, res.pvalue, stars),
        "p-value": probability(res.pvalue),
        "Asymptotic p": probability(res.pvalue_asymptotic) if res.bootstrap else "",
        "5% critical": number(res.critical_values["5%"], 3),
        "Bootstrap": f"{res.bootstrap} ({res.reps})" if res.bootstrap else "",
        "Dates": ", ".join(map(spell, res.reported_dates())),
        **side_by_side.model_cells(res, name),
        "Entities": f"{res.n_entities:,}",
        "Periods": f"{res.n_periods:,}",
        "Observations": f"{res.nobs:,}",
    }

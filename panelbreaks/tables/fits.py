"""What a column of `regression_table` shows of a fit of this package."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from panelbreaks.core.errors import spell
from panelbreaks.core.report.labels import Namer
from panelbreaks.core.report.numerals import fixed
from panelbreaks.core.results.labelling import coefficient_labels, coefficient_parts, column_label
from panelbreaks.core.results.methods import errors_words, labelled_averages
from panelbreaks.tables import columns as side_by_side

#: The rows under the coefficients, in order. A method's own facts follow them.
FACTS = (
    "Other terms",
    *("Outcome", "Estimator", "Instrumented", "Instruments", "Jackknife"),
    *("Effects", "Entity trends", "Cross-section averages"),
    *("Weights", "Break dates", "Standard errors", "Clusters", "Observations", "Entities"),
    *(
        "Entities averaged",
        "Periods",
        "R2",
        "Uncentered R2",
        "Within R2",
        "Residual CD",
        "Residual LM",
    ),
    "Dependence p-value",
)


class Coefficient(NamedTuple):
    """An estimate. ``spellings`` are the names by which ``keep`` may ask for it."""

    label: str
    spellings: tuple[str, ...]
    value: float
    error: float
    pvalue: float


@dataclass
class FitColumn:
    """A fit's column.

    Attributes
    ----------
    errors : str
        What its entry in the row of standard errors means.
    averages : str
        What its cross-section averages are of.
    dummies : dict
        The coefficients of each large set of dummies, which are shown only on request.
    """

    coefficients: list[Coefficient]
    facts: dict[str, str]
    errors: str
    averages: str = ""
    dummies: dict[str, list[Coefficient]] = field(default_factory=dict)


def own_column(res: Any, name: Namer, digits: int) -> FitColumn:
    """The column of a result with slopes."""
    panel, terms = res.panel, res.terms
    labels, errors, pvalues = coefficient_labels(res, name), res.bse, res.pvalues
    coefficients = [
        Coefficient(
            labels[each],
            (str(each), str(regressor), panel.column(str(regressor)).term),
            res.params[each],
            errors[each],
            pvalues[each],
        )
        for each, (regressor, _) in coefficient_parts(res).items()
    ]
    facts = {
        "Outcome": column_label(panel, panel.outcome, name),
        "Estimator": res.estimator,
        "Jackknife": "yes" if getattr(res, "_jackknife", False) else "",
        **side_by_side.model_cells(res, name),
        "Break dates": ", ".join(spell(panel.periods[cut - 1]) for cut in terms.cuts),
        "Standard errors": res.cov_type,
        "Observations": f"{res.nobs:,}",
        "Entities": f"{res.n_entities:,}",
        "Entities averaged": res._averaged_count(),
        "Periods": f"{res.n_periods:,}",
        "Within R2": fixed(getattr(res, "rsquared_within", None), digits),
    }
    return FitColumn(coefficients, facts, errors_words(res, name), labelled_averages(res, name))


def split_column(
    res: Any, column: FitColumn, head: str, name: Namer
) -> list[tuple[str, FitColumn]]:
    """A fit's heads and columns: one, or one for each of its ``table_parts()``, such as quantiles.

    A coefficient that belongs to no part stands in all of them.
    """
    parts = res.table_parts() if hasattr(res, "table_parts") else {}
    if not parts:
        return [(head, column)]
    belongs, columns = coefficient_parts(res), []
    for words, facts in parts.items():
        coefficients = [
            each._replace(label=column_label(res.panel, regressor, name))
            for each in column.coefficients
            for regressor, part in [belongs[each.spellings[0]]]
            if part in (words, "")
        ]
        own = replace(column, coefficients=coefficients, facts=column.facts | facts)
        columns.append((f"{head} {words}", own))
    return columns

"""What the tables that put results side by side have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.errors import OptionError
from panelbreaks.core.report.numerals import Numeral
from panelbreaks.core.results.methods import Namer, joined

STARS = "Stars: * p <= 0.10, ** p <= 0.05, *** p <= 0.01."
DATES = "A date is the last period of the old regime."


def headed(function: str, results: Any, names: Any) -> tuple[list[Any], list[str]]:
    """One result, a list or a dict of them, as a list; and the head of each one's column."""
    if isinstance(results, Mapping):
        results, names = list(results.values()), list(results) if names is None else names
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results:
        raise OptionError(f"{function} needs at least one result.")
    heads = [f"({j + 1})" for j in range(len(results))] if names is None else options.as_list(names)
    if len(heads) != len(results):
        raise OptionError(f"names has {len(heads)} entries for {len(results)} results.")
    return results, [str(head) for head in heads]


def marks(pvalue: float) -> str:
    """The stars of a p-value."""
    return "".join("*" for level in (0.1, 0.05, 0.01) if pvalue <= level)


def starred(text: str, value: float, pvalue: float, stars: bool) -> str:
    """A number's text, with the stars of its p-value if they are wanted."""
    return Numeral(text + marks(pvalue) if stars else text, value)


def model_cells(res: Any, name: Namer) -> dict[str, str]:
    """The rows that say which model a result is of, and those that its method adds."""
    return {fact.label: fact.cell for fact in res.facts(name) if fact.cell}


def caution_sentences(results: Sequence[Any], heads: Sequence[str]) -> list[str]:
    """Each caution, with the columns that have it."""
    columns: dict[str, list[str]] = {}
    for res, head in zip(results, heads, strict=True):
        for each in getattr(res, "cautions", ()):
            columns.setdefault(each.text, []).append(head)
    return [f"In {joined(which)}: {text}" for text, which in columns.items()]


def averages_sentences(averages: list[str], heads: list[str]) -> list[str]:
    """What the row of averages means, given what each column's are of."""
    columns: dict[str, list[str]] = {}
    for words, head in zip(averages, heads, strict=True):
        if words:
            columns.setdefault(words, []).append(head)
    lists = [f"in {joined(which)}, {words}" for words, which in columns.items()]
    if not lists:
        return []
    return [
        "Cross-section averages stand in for common shocks, with a coefficient for each entity "
        f"(Pesaran 2006); their row counts them: {'; '.join(lists)}."
    ]


def fact_rows(
    columns: list[dict[str, str]], order: Sequence[str] = ()
) -> tuple[list[list[str]], list[str]]:
    """The rows that some column fills; an outcome that all share becomes a sentence instead."""
    labels = list(dict.fromkeys([*order, *(label for column in columns for label in column)]))
    outcomes, sentences = {column["Outcome"] for column in columns}, []
    if len(outcomes) == 1:
        labels.remove("Outcome")
        sentences.append(f"Outcome: {outcomes.pop()}.")
    rows = [[label, *(column.get(label, "") for column in columns)] for label in labels]
    return [row for row in rows if any(row[1:])], sentences

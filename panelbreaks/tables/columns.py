"""What the tables that put results side by side have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.base.account import Namer, effects_words, joined, trend_words, weights_name
from panelbreaks.core.errors import OptionError
from panelbreaks.core.report.numerals import Numeral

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


def specification_facts(res: Any, name: Namer) -> dict[str, str]:
    """The rows that say which regression a result is of."""
    panel, lags = res._panel, getattr(res.model, "csa_lags", None) or {}
    clusters = [f"{name(way)} ({count:,})" for way, count in panel.cluster_counts.items()]
    return {
        "Effects": effects_words(res, name),
        "Entity trends": trend_words(getattr(res.model, "entity_trends", 0)),
        "Cross-section averages": str(sum(count + 1 for count in lags.values()) or ""),
        "Weights": name(weights_name(res) or ""),
        "Clusters": " and ".join(clusters),
    }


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

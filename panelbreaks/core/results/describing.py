"""The words for a `ModelDescription`: a summary's rows, a table's rows, and phrases."""

from collections.abc import Sequence

from panelbreaks.core.data.averages import describe_averages
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import counted, listing, spell
from panelbreaks.core.records.description import Fact, ModelDescription
from panelbreaks.core.report.citing.references import joined
from panelbreaks.core.report.labels import Namer

_MOST_TERMS_NAMED = 8


def sample_facts(panel: Panel) -> list[tuple[str, str]]:
    """The outcome and the sample, for the head of a summary."""
    sample = (
        f"{panel.nobs:,} observations, N = {panel.shape[0]:,}, T = {panel.shape[1]:,} "
        f"({spell(panel.periods[0])} to {spell(panel.periods[-1])})"
    )
    shape = "" if panel.balanced else ", unbalanced"
    facts = [("Outcome", panel.outcome), ("Sample", sample + shape)]
    if lost := len(panel.dropped_entities):
        count = f"{lost:,} of {lost + panel.shape[0]:,} entities"
        facts.append(("Left out", f"{count}: {listing(panel.dropped_entities)}"))
    return facts


def model_facts(model: ModelDescription, name: Namer = str) -> list[Fact]:
    """The shared options, in the order in which every summary and every table shows them."""
    effects, trend = effects_words(model, name), trend_words(model.trend_degree)
    weights = name(model.weights) if model.weights else ""
    clusters = " and ".join(f"{name(way)} ({count:,})" for way, count in model.clusters.items())
    rows = "; over all rows" if model.averages_use_all_rows else ""
    n_averages = sum(lags + 1 for lags in model.averages.values())
    return [
        Fact("Effects", effects, effects),
        Fact("Entity trends", trend, trend),
        *(Fact(label, terms + rows) for label, terms in describe_averages(model.averages)),
        Fact("Cross-section averages", "", str(n_averages or "")),
        Fact("Fixed terms", ", ".join(model.fixed)),
        Fact("Weights", weights, weights),
        Fact("Clusters", clusters, clusters),
    ]


def effects_words(model: ModelDescription, name: Namer = str) -> str:
    """The effects, as "entity and region by year"; blank if the model has no such option."""
    if model.effects is None:
        return ""
    absorbed = [
        name(each) if name(each) != each else " by ".join(map(name, each.split("^")))
        for each in model.absorbed
    ]
    return joined([*model.effects, *absorbed]) or "none"


def trend_words(degree: int) -> str:
    """The kind of a polynomial trend; blank for none."""
    return {0: "", 1: "linear", 2: "quadratic", 3: "cubic"}.get(degree, f"degree-{degree}")


def averages_words(model: ModelDescription, label: Namer) -> str:
    """What the cross-section averages are of; blank if there are none."""
    by_lags: dict[int, list[str]] = {}
    for term, lags in model.averages.items():
        by_lags.setdefault(lags, []).append(label(term))
    parts = []
    for lags, terms in by_lags.items():
        lagged = f" with {counted(lags, 'lag')}" if lags else ""
        parts.append(f"of {some_terms(terms)}{lagged}")
    words = ", and ".join(parts)
    return f"{words}, taken over all rows of the data" if model.averages_use_all_rows else words


def some_terms(terms: Sequence[str]) -> str:
    """Terms as a list in a sentence, with a count in place of the end of a long one."""
    if len(terms) <= _MOST_TERMS_NAMED:
        return joined(list(terms))
    named = terms[: _MOST_TERMS_NAMED - 1]
    return joined([*named, f"{len(terms) - len(named)} other terms"])

"""The sentences of ``methods()`` that all results share: the sample, the errors, the p-value."""

import re
from collections.abc import Mapping
from typing import Any

from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import counted, spell
from panelbreaks.core.report.citing.paragraph import Namer, joined
from panelbreaks.core.results.describing import (
    averages_words,
    effects_words,
    some_terms,
    trend_words,
)
from panelbreaks.core.results.labelling import column_label

__all__ = ["Namer", "joined", "regression_words", "sign_draws", "stated"]

_SOURCES = {
    "HC": "White 1980",
    "HC1": "MacKinnon and White 1985",
    "HC2": "MacKinnon and White 1985",
    "HC3": "MacKinnon and White 1985",
    "CRV1": "Liang and Zeger 1986",
    "CRV3": "MacKinnon, Nielsen and Webb 2023",
    "cluster": "Arellano 1987",
    "twoway": "Cameron, Gelbach and Miller 2011",
}
_SCHEMES = {
    "panel-sieve": (
        "The errors are redrawn under the null by a panel form of the sieve bootstrap (Bühlmann "
        "1997), with random signs that keep serial correlation, heteroskedasticity and common "
        "shocks."
    ),
    "entity": "Each replication gives the residuals under the null random signs by {unit}.",
    "sieve": (
        "Each replication gives the innovations of an autoregression of the residuals one random "
        "sign per period (a sieve bootstrap; Bühlmann 1997)."
    ),
    "wild": "Each replication multiplies each period's residuals by one random weight.",
    "efron": "Each replication resamples whole periods of the period-by-period residuals.",
    "block": "Each replication resamples blocks of periods of the entities' own residuals.",
}
#: Words of a summary that name a work without its year.
_DATED = {
    "(Beck-Katz)": "(Beck and Katz 1995)",
    "(Newey-West)": "(Newey and West 1987)",
    "of Driscoll and Kraay": "those of Driscoll and Kraay (1998)",
}


def shared_sentences(res: Any, name: Namer) -> list[str]:
    """The sample, the weights and the clusters of a result."""
    model = res.description
    return [sample_sentence(res.panel), design_sentence(model.weights, model.clusters, name)]


def regression_words(res: Any, name: Namer) -> str:
    """A result's regression as a phrase: "the regression of y on x, with entity effects"."""
    panel = res.panel
    outcome, *terms = (column_label(panel, each, name) for each in [panel.outcome, *panel.names])
    words = f"the regression of {outcome} on {some_terms(terms) or 'a constant'}"
    held = _held(res, name)
    return f"{words}, with {joined(held)}" if held else words


def _held(res: Any, name: Namer) -> list[str]:
    """What a regression holds besides its slopes."""
    model, held = res.description, []
    if model.effects or model.absorbed:
        held.append(f"{effects_words(model, name)} effects")
    if model.trend_degree:
        held.append(f"a {trend_words(model.trend_degree)} trend for each entity")
    if averages := labelled_averages(res, name):
        dynamic = "; Chudik and Pesaran 2015" if any(model.averages.values()) else ""
        held.append(f"cross-section averages (Pesaran 2006{dynamic}) {averages}")
    return held


def design_sentence(weights: str | None, clusters: Mapping[str, int], name: Namer) -> str:
    """The weights and the clusters; blank if there are none."""
    clauses = []
    if weights:
        clauses.append(f"observations are weighted by {name(weights)}")
    if clusters:
        ways = [f"{name(way)} ({count:,} clusters)" for way, count in clusters.items()]
        clauses.append(f"inference is clustered by {' and by '.join(ways)}")
    sentence = ", and ".join(clauses)
    return sentence and f"{sentence[0].upper()}{sentence[1:]}."


def sample_sentence(panel: Panel) -> str:
    """The sample's size and span, and what was left out."""
    entities, periods = panel.shape
    kind = "a balanced" if panel.balanced else "an unbalanced"
    span = f"{counted(periods, 'period')} ({spell(panel.periods[0])} to {spell(panel.periods[-1])})"
    size = counted(panel.nobs, "observation")
    if entities == 1:
        return f"The sample is one series of {span}."
    sentence = f"The sample is {kind} panel of {entities:,} entities over {span}, with {size}"
    if lost := len(panel.dropped_entities):
        sentence += f", after leaving out {counted(lost, 'entity', 'entities')}"
    return f"{sentence}."


def labelled_averages(res: Any, name: Namer) -> str:
    """What a result's cross-section averages are of; blank if it has none."""
    return averages_words(res.description, lambda term: column_label(res.panel, term, name))


def errors_sentence(res: Any, name: Namer = str) -> str:
    """What the standard errors of a result with slopes allow for."""
    return f"Standard errors are {errors_words(res, name)}."


def errors_words(res: Any, name: Namer = str) -> str:
    """The same as a phrase, with its source."""
    words = res.cov_description
    for way, count in res.panel.cluster_counts.items():
        words = words.replace(f" {way} ({count:,})", f" {name(way)} ({count:,})")
    for bare, dated in _DATED.items():
        words = words.replace(bare, dated)
    source = f" ({_SOURCES[res.cov_type]})" if res.cov_type in _SOURCES else ""
    if res.cov_type == "cluster" and res.panel.cluster_counts:  # Arellano's are by entity
        source = f" ({_SOURCES['twoway']})" if len(res.panel.cluster_counts) > 1 else ""
    return f"{words}{source}"


def null_words(res: Any, name: Namer) -> str:
    """A test's null as a clause, with labels for the terms that it lists."""
    panel, null = res.panel, res.null_hypothesis.rstrip(".")
    terms = sorted([panel.outcome, *panel.names], key=len, reverse=True)
    listed = rf"(?<!\S)({'|'.join(map(re.escape, terms))})(?=[ ,:]|$)"
    start, *rest = re.split(listed, null)
    pieces = [text if j % 2 else column_label(panel, text, name) for j, text in enumerate(rest)]
    return start[:1].lower() + start[1:] + "".join(pieces)


def sign_draws(res: Any) -> str:
    """The `_draws` of the schemes that the tests of a regression share."""
    unit = "cluster" if res.panel.cluster_counts else "entity"
    sentence = _SCHEMES[res.bootstrap].format(unit=unit)
    if full_reps := res.bootstrap_info.full_reps:
        return (
            f"{sentence} The lagged outcome is regenerated in {full_reps} replications, "
            "which measure its bias for the others."
        )
    if res.bootstrap_info.regenerates_lags:
        return f"{sentence} Each replication regenerates the lagged outcome."
    return sentence


def held_sentence(res: Any, name: Namer, where: str) -> str:
    """The controls, which keep one slope ``where``; blank if there are none."""
    terms = [column_label(res.panel, term, name) for term in res.model.fixed]
    slopes = "slope of {} is" if len(terms) == 1 else "slopes of {} are"
    return f"The {slopes.format(some_terms(terms))} held the same {where}." if terms else ""


def stated(pvalue: float) -> str:
    """A p-value in a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"

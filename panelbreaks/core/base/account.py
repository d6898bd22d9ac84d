"""The sentences of ``methods()`` that all results share: the sample, the errors, the p-value."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from panelbreaks.core.base.labelling import column_label
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import counted, spell
from panelbreaks.core.report.citing.paragraph import Described, Namer, joined

__all__ = ["Accounted", "Described", "Namer", "joined", "regression_words", "sign_draws", "stated"]

_MOST_TERMS_NAMED = 8
_SOURCES = {
    "HC": "White 1980",
    "cluster": "Arellano 1987",
    "twoway": "Cameron, Gelbach and Miller 2011",
}
_SCHEMES = {
    "panel-sieve": (
        "The errors are redrawn under the null by a panel form of the sieve bootstrap (Bühlmann "
        "1997), with random signs that keep serial correlation, unequal variances and common "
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
    "(Newey-West)": "(Newey and West 1987)",
    "of Driscoll and Kraay": "those of Driscoll and Kraay (1998)",
}


class Accounted(Described):
    """The paragraph of a result on a panel. A results class writes `_method`, and no more."""

    _panel: Any

    def _method(self, name: Namer) -> Sequence[str]:
        """Sentences that say what was estimated or tested, by whose method, with which options."""
        return []

    def _draws(self) -> str:
        """A sentence on how the bootstrap that was run makes its samples."""
        return ""

    def _outcome(self, name: Namer) -> Sequence[str]:
        """Sentences on what was found besides the statistic, such as dates or groups."""
        return []

    def _table_facts(self) -> dict[str, str]:
        """Further rows for this result's column in `regression_table` and `summary_table`."""
        return {}

    def _account(self, name: Namer) -> Sequence[str]:
        sentences = [*self._method(name), sample_sentence(self._panel)]
        sentences.append(design_sentence(self._panel, name, weights_name(self)))
        if hasattr(self, "pvalue_asymptotic"):
            sentences += _test_sentences(self, name)
        else:
            sentences.append(errors_sentence(self, name))
        return [*sentences, *self._outcome(name)]


def regression_words(res: Any, name: Namer) -> str:
    """A result's regression as a phrase: "the regression of y on x, with entity effects"."""
    panel = res._panel
    outcome, *terms = (column_label(panel, each, name) for each in [panel.outcome, *panel.names])
    words = f"the regression of {outcome} on {_some(terms) or 'a constant'}"
    held = _held(res, name)
    return f"{words}, with {joined(held)}" if held else words


def _some(terms: list[str]) -> str:
    if len(terms) <= _MOST_TERMS_NAMED:
        return joined(terms)
    named = terms[: _MOST_TERMS_NAMED - 1]
    return joined([*named, f"{len(terms) - len(named)} other terms"])


def _held(res: Any, name: Namer) -> list[str]:
    """What a regression holds besides its slopes."""
    held, degree = [], getattr(res.model, "entity_trends", 0)
    if (effects := effects_words(res, name)) not in ("", "none"):
        held.append(f"{effects} effects")
    if degree:
        held.append(f"a {trend_words(degree)} trend for each entity")
    if averages := averages_words(res, name):
        held.append(f"cross-section averages (Pesaran 2006) {averages}")
    return held


def effects_words(res: Any, name: Namer) -> str:
    """A result's effects, as "entity and region by year"; blank if it is not of a regression."""
    terms = getattr(res, "_terms", None)
    if terms is None:
        return ""
    absorbed = [
        name(each) if name(each) != each else " by ".join(map(name, each.split("^")))
        for each in terms.absorbed
    ]
    return replace(terms, absorbed=absorbed).describe()


def trend_words(degree: int) -> str:
    """The kind of a polynomial trend; blank for none."""
    return {0: "", 1: "linear", 2: "quadratic", 3: "cubic"}.get(degree, f"degree-{degree}")


def weights_name(res: Any) -> str | None:
    """The name of a result's weights. The model keeps it even after ``remove_data``."""
    return getattr(res.model, "weights", None)


def design_sentence(panel: Panel, name: Namer, weights: str | None = None) -> str:
    """The weights, by default the panel's, and the clusters; blank if there are none."""
    clauses = []
    if weights := weights or (panel.side.weights.name if panel.side.weights else None):
        clauses.append(f"observations are weighted by {name(weights)}")
    if panel.cluster_counts:
        ways = [f"{name(way)} ({count:,} clusters)" for way, count in panel.cluster_counts.items()]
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


def averages_words(res: Any, name: Namer) -> str:
    """What a result's cross-section averages are of; blank if it has none."""
    by_lags: dict[int, list[str]] = {}
    for term, lags in (getattr(res.model, "csa_lags", None) or {}).items():
        by_lags.setdefault(lags, []).append(column_label(res._panel, term, name))
    parts = []
    for lags, terms in by_lags.items():
        lagged = f" with {counted(lags, 'lag')}" if lags else ""
        parts.append(f"of {_some(terms)}{lagged}")
    words = ", and ".join(parts)
    over_all = getattr(res.model, "csa_sample", "") == "all"
    return f"{words}, taken over all rows of the data" if over_all else words


def errors_sentence(res: Any, name: Namer = str) -> str:
    """What the standard errors of a result with slopes allow for."""
    return f"Standard errors are {errors_words(res, name)}."


def errors_words(res: Any, name: Namer = str) -> str:
    """The same as a phrase, with its source."""
    words = res._cov_words
    for way, count in res._panel.cluster_counts.items():
        words = words.replace(f" {way} ({count:,})", f" {name(way)} ({count:,})")
    for bare, dated in _DATED.items():
        words = words.replace(bare, dated)
    source = f" ({_SOURCES[res.cov_type]})" if res.cov_type in _SOURCES else ""
    if res.cov_type == "cluster" and res._panel.cluster_counts:  # Arellano's are by entity
        source = f" ({_SOURCES['twoway']})" if len(res._panel.cluster_counts) > 1 else ""
    return f"{words}{source}"


def null_words(res: Any, name: Namer) -> str:
    """A test's null as a clause, with labels for the terms that it lists."""
    panel, null = res._panel, res.null_hypothesis.rstrip(".")
    terms = sorted([panel.outcome, *panel.names], key=len, reverse=True)
    listed = rf"(?<!\S)({'|'.join(map(re.escape, terms))})(?=[ ,:]|$)"
    start, *rest = re.split(listed, null)
    pieces = [text if j % 2 else column_label(panel, text, name) for j, text in enumerate(rest)]
    return start[:1].lower() + start[1:] + "".join(pieces)


def sign_draws(res: Any) -> str:
    """The `_draws` of the schemes that the tests of a regression share."""
    unit = "cluster" if res._panel.cluster_counts else "entity"
    sentence = _SCHEMES[res.bootstrap].format(unit=unit)
    if few := re.search(r"in (\d+) of them|(\d+) full replications", res._bootstrap_reason):
        return (
            f"{sentence} The lagged outcome is regenerated in {few[1] or few[2]} replications, "
            "which measure its bias for the others."
        )
    if "lags regenerated" in res._bootstrap_reason:
        return f"{sentence} Each replication regenerates the lagged outcome."
    return sentence


def held_sentence(res: Any, name: Namer, where: str) -> str:
    """The controls, which keep one slope ``where``; blank if there are none."""
    terms = [column_label(res._panel, term, name) for term in res.model.fixed]
    slopes = "slope of {} is" if len(terms) == 1 else "slopes of {} are"
    return f"The {slopes.format(_some(terms))} held the same {where}." if terms else ""


def stated(pvalue: float) -> str:
    """A p-value in a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def _test_sentences(res: Any, name: Namer) -> list[str]:
    if res.bootstrap is None:
        inference = ["The p-value is asymptotic."]
    else:
        seed = f", seed {res.seed}" if isinstance(res.seed, int) else ""
        source = f"{res._reps:,} bootstrap replications (scheme '{res.bootstrap}'{seed})"
        inference = [f"The p-value comes from {source}.", res._draws()]
    verdict = "rejected" if res.pvalue <= 0.05 else "not rejected"
    return [
        *inference,
        f"The null hypothesis ({null_words(res, name)}) is {verdict} at the 5% level: "
        f"{res.statistic_name} = {res.statistic:.3f}, {stated(res.pvalue)}.",
    ]

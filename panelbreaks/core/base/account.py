"""The sentences of ``methods()`` that all results share: the sample, the errors, the p-value."""

from collections.abc import Sequence
from typing import Any

from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import counted, spell
from panelbreaks.core.report.citing.paragraph import Described, Namer, joined

__all__ = ["Accounted", "Namer", "joined", "regression_words", "stated"]

_MOST_TERMS_NAMED = 8
_SOURCES = {
    "HC": "White 1980",
    "cluster": "Arellano 1987",
    "twoway": "Cameron, Gelbach and Miller 2011",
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

    def _account(self, name: Namer) -> Sequence[str]:
        sentences = [*self._method(name), sample_sentence(self._panel)]
        if hasattr(self, "pvalue_asymptotic"):
            sentences += _test_sentences(self)
        else:
            sentences.append(errors_sentence(self))
        return [*sentences, *self._outcome(name)]


def regression_words(res: Any, name: Namer) -> str:
    """A result's regression as a phrase: "the regression of y on x, with entity effects"."""
    panel = res._panel
    terms = [name(term) for term in panel.names]
    if len(terms) > _MOST_TERMS_NAMED:
        rest = len(terms) - _MOST_TERMS_NAMED + 1
        terms = [*terms[:-rest], f"{rest} other terms"]
    words = f"the regression of {name(panel.outcome)} on {joined(terms) or 'a constant'}"
    held = _held(res._terms) if hasattr(res, "_terms") else []
    return f"{words}, with {joined(held)}" if held else words


def _held(terms: Any) -> list[str]:
    """What a regression holds besides its slopes."""
    held = []
    if terms.entity or terms.time:
        held.append(f"{terms.describe()} effects")
    if terms.averages:
        held.append(f"{counted(len(terms.averages), 'cross-section average')} (Pesaran 2006)")
    return held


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


def errors_sentence(res: Any) -> str:
    """What the standard errors of a result with slopes allow for."""
    words = res._cov_words
    for bare, dated in _DATED.items():
        words = words.replace(bare, dated)
    source = f" ({_SOURCES[res.cov_type]})" if res.cov_type in _SOURCES else ""
    return f"Standard errors are {words}{source}."


def stated(pvalue: float) -> str:
    """A p-value in a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def _test_sentences(res: Any) -> list[str]:
    if res.bootstrap is None:
        inference = ["The p-value is asymptotic."]
    else:
        seed = f", seed {res.seed}" if isinstance(res.seed, int) else ""
        source = f"{res._reps:,} bootstrap replications (scheme '{res.bootstrap}'{seed})"
        inference = [f"The p-value comes from {source}.", res._draws()]
    null = res.null_hypothesis.rstrip(".")
    verdict = "rejected" if res.pvalue <= 0.05 else "not rejected"
    return [
        *inference,
        f"The null hypothesis ({null[0].lower()}{null[1:]}) is {verdict} at the 5% level: "
        f"{res.statistic_name} = {res.statistic:.3f}, {stated(res.pvalue)}.",
    ]

"""The names that a paper gives to terms, in tables, plots and prose."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from panelbreaks.core import options
from panelbreaks.core.errors import OptionError, spell

#: A function that gives a term, an entity or the time variable its label.
Namer = Callable[[Any], str]
_MOST_LAGS = 12
_DIFFERENCES = {"D({})": "change in {}", "D(D({}))": "second difference of {}"}


@dataclass(frozen=True)
class _Labels:
    """A `Namer` that can be pickled, as the figure that holds it can."""

    known: dict[str, str]

    def __call__(self, term: Any) -> str:
        return self.known.get(options.squeeze(spell(term)), spell(term))


def namer(labels: Any) -> Namer:
    """The `Namer` for a user's ``labels``. White space in a term's spelling does not matter.

    A label also serves for the term's lags and its difference, which a refit may bring in.
    """
    if labels is None:
        return _Labels({})
    if not isinstance(labels, Mapping):
        raise OptionError(f"labels must be a dict from terms to their new names; got {labels!r}.")
    given = {options.squeeze(spell(term)): str(label) for term, label in labels.items()}
    changes = {
        spelling.format(term): words.format(label)
        for term, label in given.items()
        for spelling, words in _DIFFERENCES.items()
    } | given
    lags = {
        spelling: f"{label} (lag {lag})"
        for term, label in changes.items()
        for spelling, lag in _lags_of(term)
    }
    return _Labels(lags | changes)


def _lags_of(term: str) -> list[tuple[str, int]]:
    return [(f"L({term})", 1), *((f"L({term},{lag})", lag) for lag in range(1, _MOST_LAGS + 1))]

"""Policies that entities adopt, and the terms of an event study, both known by their values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.panel import Panel
from panelbreaks.diagnosis import series

#: A dummy is a policy if there is one repeal at most, or at most one for this many adoptions.
_ADOPTIONS_PER_REPEAL = 4
_FEWEST_EVENT_TERMS = 3
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@dataclass(frozen=True, eq=False)
class Policy:
    """A focus term that entities adopt, and nearly all keep.

    Attributes
    ----------
    term : str
        The focus term.
    dose : (N, T)
        Zero in untreated rows and positive in the others.
    spelling : str
        The regressor that is the dose, or else an expression for it.
    weight : float
        The focus is this times the slope of the dose.
    dates : (N,)
        The calendar position at which each entity is first treated; infinite for never.
    """

    term: str
    dose: FloatArray
    spelling: str
    weight: float
    dates: FloatArray

    @property
    def is_staggered(self) -> bool:
        """Whether entities adopt it at more than one date."""
        return len(np.unique(self.dates[np.isfinite(self.dates)])) > 1


def find_policy(panel: Panel, focus: Mapping[str, Mapping[str, float]]) -> Policy | None:
    """The first focus term that is a policy: a dummy, or a mean over dummies for its stages."""
    dummies = set(series.names_of(panel, series.dummies(panel)))
    for term, weights in focus.items():
        if set(weights) <= dummies and (policy := _as_policy(panel, term, weights)):
            return policy
    return None


def _as_policy(panel: Panel, term: str, weights: Mapping[str, float]) -> Policy | None:
    columns = panel.x[[panel.names.index(name) for name in weights]]
    x, total = columns.sum(axis=0), sum(weights.values())
    if len(weights) > 1 and (np.count_nonzero(columns, axis=0).max() > 1 or abs(total - 1) > 1e-9):
        return None
    values, entity = x[panel.mask], panel.mask.nonzero()[0]
    low, high, same_entity = float(values.min()), float(values.max()), np.diff(entity) == 0
    if np.mean((values == low) | (values == high)) < 1 - np.mean(values == high):
        return None
    rises = np.diff(values)[same_entity].sum() > 0
    dose = (x - low if rises else high - x) * panel.mask
    switches = np.diff(1 * (dose[panel.mask] > 0))[same_entity]
    adoptions, repeals = np.sum(switches > 0), np.sum(switches < 0)
    if repeals >= adoptions or repeals > max(1, adoptions / _ADOPTIONS_PER_REPEAL):
        return None
    dates = np.where(dose > 0, panel.positions, np.inf).min(axis=1)
    adopts = np.isfinite(dates) & (
        dates > np.where(panel.mask, panel.positions, np.inf).min(axis=1)
    )
    if not adopts.any() or dates[adopts].min() == dates.max():
        return None  # no entity is still untreated when the first adopts
    number = " + ".join(panel.column(name).number for name in weights)
    if not rises:
        spelling = f"I({high!r} - ({number}))"
    elif low:
        spelling = f"I({number} - {low!r})"
    else:
        spelling = f"I({number})" if len(weights) > 1 else next(iter(weights))
    return Policy(term, dose, spelling, total if rises else -total, dates)


def event_terms(panel: Panel) -> tuple[list[str], list[str]]:
    """The dummies for the periods before an event, and those from it on; each list in time order.

    They are known by following one another within every entity. Without any lead such dummies
    may as well be age groups, so then they must come first, and have been typed one by one.
    """
    chain, gaps = _longest_chain(panel)
    names = [panel.names[j] for j in chain]
    if len(names) < _FEWEST_EVENT_TERMS:
        return [], []
    first = _first_after_event(names, gaps)
    typed = len({panel.column(name).term for name in names}) == len(names)
    if not first and not (typed and 0 in chain):
        return [], []
    return names[:first], names[first:]


def _longest_chain(panel: Panel) -> tuple[list[int], list[bool]]:
    """Columns each of which starts where the last ends, and whether a period lies before each."""
    binary = np.array([((x == 0) | (x == 1)).all() for x in panel.x]) & ~series.common(panel)
    places = np.flatnonzero(binary).tolist()
    if len(places) < _FEWEST_EVENT_TERMS:
        return [], []
    on = panel.x[places] == 1
    following = {j: _next_dummy(on, j, panel.mask) for j in range(len(on))}
    best: list[tuple[int, bool]] = []
    for start in following:
        chain = [(start, False)]
        while (link := following[chain[-1][0]]) and len(chain) < len(on):
            chain.append(link)
        if len(chain) > len(best) and on[[j for j, _ in chain]].sum(axis=0).max() == 1:
            best = chain
    return [places[j] for j, _ in best], [gap for _, gap in best]


def _next_dummy(on: BoolArray, j: int, mask: BoolArray) -> tuple[int, bool] | None:
    """The dummy that always starts when dummy ``j`` ends, at once or after one omitted period."""
    entity, last = (on[j, :, :-1] & ~on[j, :, 1:] & mask[:, 1:]).nonzero()
    for step in (1, 2):
        seen = last + step < mask.shape[1]
        seen[seen] = mask[entity[seen], last[seen] + step]
        rows, then = entity[seen], last[seen] + step
        starts = (on[:, rows, then] & ~on[:, rows, then - 1]).all(axis=1)
        if seen.any() and starts.any():
            briefest = min(np.flatnonzero(starts), key=lambda k: on[k].sum())
            return int(briefest), step == 2
    return None


def _first_after_event(names: list[str], gaps: list[bool]) -> int:
    """Values give the order of the terms, but not the event's place in it.

    The periods that the terms are numbered by give it, or else the period that is left out.
    """
    numbers = np.array([float(["0", *_NUMBER.findall(name)][-1]) for name in names])
    if numbers[0] < 0 and (np.diff(numbers) > 0).all():
        return int(np.sum(numbers < 0))
    if np.sum(numbers == 0) == 1 and numbers[0] != 0:
        return int(np.argmax(numbers == 0))
    if any(gaps):
        return gaps.index(True)
    if not numbers.any():
        return 0
    return len(names) - 1 - int(np.abs(numbers)[::-1].argmin())

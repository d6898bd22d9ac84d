"""The lag structure of a regression: what its long run and its bootstraps need to know."""

from collections import Counter
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from panelbreaks.core.data.formula.shifts import (
    DIFFERENCE,
    Polynomial,
    gain,
    read_shifts,
    times,
    undifferenced,
)
from panelbreaks.core.data.lags.values import Comparison, Match
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.reuse import reused


@dataclass(frozen=True)
class Lag:
    """A regressor made of earlier outcomes: both as weights on one variable at lags 0, 1, ...

    For ``D(y) ~ L(y)`` the regressor's ``weights`` are (0, 1) and the ``outcome``'s are (1, -1).
    """

    weights: tuple[float, ...]
    outcome: tuple[float, ...] = (1.0,)

    @classmethod
    def plain(cls, periods: int) -> "Lag":
        """The outcome itself, ``periods`` earlier."""
        return cls((*[0.0] * periods, 1.0))

    @property
    def is_plain(self) -> bool:
        """Whether it is a multiple of one earlier outcome."""
        return len(self.outcome) == 1 and not any(self.weights[:-1])


@dataclass(frozen=True)
class LagStructure:
    """Regressors, by their places, with the gain of each: its long-run weight on its variable.

    Attributes
    ----------
    lags : dict
        The regressors that are made of earlier outcomes.
    own : dict
        Their gains.
    outcome_gain : float
        One, or zero in error-correction form, where the outcome is a change.
    families : dict
        For each other variable, under the place of its latest level: the gains of its columns.
    entangled : list
        Regressors that hold an earlier outcome in some other way, as ``L(y):x`` does.
    by_values : frozenset
        The regressors that their values, and not the formula, tied to another column.
    """

    lags: dict[int, Lag]
    own: dict[int, float]
    outcome_gain: float
    families: dict[int, dict[int, float]]
    entangled: list[int]
    by_values: frozenset[int]


_FOUND: WeakKeyDictionary[Panel, LagStructure] = WeakKeyDictionary()


def lag_structure(panel: Panel) -> LagStructure:
    """The structure of a panel's regression, which is worked out once."""
    if panel not in _FOUND:
        sources, names = (panel.y, panel.x, panel.rows), (panel.outcome, *panel.names)
        _FOUND[panel] = reused(lambda: _Columns(panel).structure(), sources, names)
    return _FOUND[panel]


def outcome_lags(panel: Panel) -> dict[int, Lag]:
    """The regressors that a bootstrap must regenerate with the outcome."""
    return lag_structure(panel).lags


def is_dynamic(panel: Panel) -> bool:
    """Whether any regressor holds an earlier outcome."""
    found = lag_structure(panel)
    return bool(found.lags or found.entangled)


class _Columns:
    """The regressors and then the outcome, each as weights on the lags of its source."""

    def __init__(self, panel: Panel) -> None:
        columns = [panel.column(name) for name in [*panel.names, panel.outcome]]
        self.read = [read_shifts(column.number) for column in columns]
        self.sources = [each.source for each in self.read]
        self.weights = [each.weights for each in self.read]
        self.by_values: set[int] = set()
        self.partly: list[int] = []
        if panel.names and panel.names[0] == panel.outcome:
            self.sources[-1] = ""  # two arrays that only share a name
        widths = Counter(column.term for column in columns[:-1])
        single = [j for j, column in enumerate(columns[:-1]) if widths[column.term] == 1]
        if len(set(self.sources)) > 1:
            comparison = Comparison(panel, single)
            for match in comparison.matches():
                self._join(match)
            self.partly = comparison.partly_lagged_outcomes()

    def _join(self, match: Match) -> None:
        """Write the source of the match's column in terms of the other column's source."""
        old, new = self.sources[match.column], self.sources[match.source]
        own, change = self.weights[match.column], match.change
        if change and not gain(own):
            own, change = undifferenced(own), False
        if old == new or len(own) > 1:
            return
        ((lag, weight),) = own.items()
        link = times(self.weights[match.source], {match.lag - lag: match.scale / weight})
        if change:
            link = times(link, DIFFERENCE)
        for j, source in enumerate(self.sources):
            if source == old:
                self.sources[j], self.weights[j] = new, times(self.weights[j], link)
        outcome = len(self.sources) - 1
        self.by_values.add(match.source if match.column == outcome else match.column)

    def structure(self) -> LagStructure:
        outcome = len(self.sources) - 1
        earlier = [
            j
            for j in range(outcome)
            if self.sources[j] == self.sources[outcome]
            and min(self.weights[j]) > min(self.weights[outcome])
        ]
        own = self._reduced([*earlier, outcome])
        unit = gain(own[outcome]) or gain(own[_head(own)])
        entangled = [j for j in range(outcome) if j not in own and self._is_entangled(j, earlier)]
        members: dict[str, list[int]] = {}
        for j in range(outcome):
            if j not in earlier and j not in entangled:
                members.setdefault(self.sources[j], []).append(j)
        families = {}
        for family in map(self._reduced, members.values()):
            head = _head(family)
            families[head] = {j: gain(w) / gain(family[head]) for j, w in family.items()}
        return LagStructure(
            lags={j: _lag(own[j], own[outcome]) for j in earlier},
            own={j: gain(own[j]) / unit for j in earlier},
            outcome_gain=gain(own[outcome]) / unit,
            families=dict(sorted(families.items())),
            entangled=entangled,
            by_values=frozenset(self.by_values),
        )

    def _reduced(self, places: list[int]) -> dict[int, Polynomial]:
        """Columns that are all changes, as weights on the change that they share."""
        weights = {j: self.weights[j] for j in places}
        while not any(map(gain, weights.values())):
            weights = {j: undifferenced(each) for j, each in weights.items()}
        return weights

    def _is_entangled(self, j: int, earlier: list[int]) -> bool:
        """Whether a regressor reads the outcome's own variable at a lag, or a ready-made lag."""
        outcome, column = self.read[-1], self.read[j]
        if j in self.partly or (outcome.reads and outcome.reads <= column.reads_earlier):
            return True
        ready_made = [self.read[i].reads - outcome.reads for i in earlier if i in self.by_values]
        return any(names and names <= column.reads for names in ready_made)


def _head(family: dict[int, Polynomial]) -> int:
    """The level with the shortest lag."""
    return min((j for j in family if gain(family[j])), key=lambda j: abs(min(family[j])))


def _lag(weights: Polynomial, outcome: Polynomial) -> Lag:
    start = min(outcome)

    def listed(each: Polynomial) -> tuple[float, ...]:
        return tuple(each.get(lag, 0.0) / outcome[start] for lag in range(start, max(each) + 1))

    return Lag(listed(weights), listed(outcome))

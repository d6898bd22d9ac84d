"""Find ready-made lags and differences by their values, even if rounded, rescaled or winsorised.

Columns are compared in first differences, where two persistent series are not alike by accident,
and by medians, which a few clipped values do not move.
"""

from dataclasses import dataclass

import numpy as np

from panelbreaks.core.algebra.correction import lagged
from panelbreaks.core.arrays import BoolArray, FloatArray, data_order, divide
from panelbreaks.core.data.panel import Panel

_LONGEST_LAG, _LONGEST_LEAD = 24, 4
_ENTITIES_COMPARED, _PERIODS_COMPARED = 40, 200
#: With more columns than this, they are compared with the outcome but not with each other.
_MOST_COLUMNS_IN_PAIRS = 60
#: Pairs whose changes have a lower correlation of signs are not looked at more closely.
_SAME_SIGNS = 0.6
#: A column is nearly another's lag if, in this share of the cells where either moves, they differ
#: by less than `_NEARLY` times a typical move. That admits clipping at the 5% tails, and rounding
#: to a third of a move. Where chance could come that close, the bound is `_EXACTLY`.
_SHARE, _NEARLY, _EXACTLY = 0.7, 0.2, 1e-3
_FEWEST_CELLS, _FEWEST_FOR_NEARLY = 3, 15


@dataclass(frozen=True)
class Match:
    """``column`` is ``scale`` times ``source``, or its change, ``lag`` periods earlier.

    Both are places among the regressors, and the outcome comes after the last.
    """

    column: int
    source: int
    lag: int
    change: bool
    scale: float
    misfit: float


class Comparison:
    """Some entities' values of the regressors in ``columns`` and of the outcome."""

    def __init__(self, panel: Panel, columns: list[int]) -> None:
        self.places = [*columns, len(panel.x)]
        some = _liveliest(panel, columns)
        mask = panel.on_calendar(panel.mask[some])
        start = max(0, int(mask.sum(axis=0).argmax()) - _PERIODS_COMPARED // 2)
        span = slice(start, start + _PERIODS_COMPARED)
        values = np.array([*(panel.x[j, some] for j in columns), panel.y[some]])
        self.mask: BoolArray = mask[:, span]
        self.levels = np.where(self.mask, panel.on_calendar(values)[..., span], np.nan)
        changes = np.diff(self.levels, prepend=np.nan)
        # A panel too short to lag a change is compared in levels, and then only exactly.
        runs = self.mask & lagged(self.mask, 1) & lagged(self.mask, 2)
        self.in_changes = np.count_nonzero(runs) >= _FEWEST_FOR_NEARLY
        self.own = changes if self.in_changes else self.levels
        self.sources = np.array([self.own, np.diff(self.own, prepend=np.nan)])

    def matches(self) -> list[Match]:
        """The closest lag of each pair that has one; plain lags and short ones first."""
        best: dict[tuple[int, int], Match] = {}
        for change, a, b, lag in self._candidates():
            match = self._checked(a, b, lag, change)
            if match is None:
                continue
            if (a, b) not in best or match.misfit < best[a, b].misfit - 1e-9:
                best[a, b] = match
        found = [match for match in best.values() if match.lag or match.change]
        return sorted(found, key=lambda match: (match.change, abs(match.lag), match.misfit))

    def partly_lagged_outcomes(self) -> list[int]:
        """The columns that are the outcome's lag in some cells, and zero in all others."""
        found = []
        for place, values in zip(self.places[:-1], self.levels, strict=False):
            if not (values == 0).any() or _is_dummy(values):
                continue
            for lag in range(1, _LONGEST_LEAD + 1):
                gaps = np.abs(values - _earlier(self.levels[-1], lag))[values != 0]
                gaps = gaps[np.isfinite(gaps)]
                room = 1e-2 * np.nanstd(values[values != 0])
                if len(gaps) >= _FEWEST_FOR_NEARLY and np.quantile(gaps, _SHARE) < room:
                    found.append(place)
                    break
        return found

    def _candidates(self) -> list[tuple[bool, int, int, int]]:
        """Whether it is a change, the column, the source and the lag, where the signs agree."""
        count, periods = len(self.own), self.mask.shape[1]
        first = count - 1 if count > _MOST_COLUMNS_IN_PAIRS else 0
        signs = _signs(self.sources)
        own, sources = signs[0].reshape(count, -1), signs[:, first:]
        # Room on both sides of each entity, so that a lag is a slice.
        padded = np.pad(sources, ((0, 0), (0, 0), (0, 0), (_LONGEST_LAG, _LONGEST_LEAD)))
        moves, found = np.abs(own), []
        for lag in sorted(range(-_LONGEST_LEAD, min(_LONGEST_LAG + 1, periods)), key=abs):
            start = _LONGEST_LAG - lag
            earlier = padded[..., start : start + periods].reshape(-1, own.shape[1])
            agreement = divide(np.abs(own @ earlier.T), moves @ np.abs(earlier).T)
            for a, b in np.argwhere(agreement > _SAME_SIGNS).tolist():
                change, source = divmod(b, count - first)
                if a != source + first and (change or lag >= 0):
                    found.append((bool(change), a, source + first, lag))
        return sorted(found, key=lambda candidate: candidate[0])

    def _checked(self, a: int, b: int, lag: int, change: bool) -> Match | None:
        own, other = self.own[a], _earlier(self.sources[int(change), b], lag)
        known = np.isfinite(own) & np.isfinite(other)
        both = known & (own != 0) & (other != 0)
        if np.count_nonzero(both) < _FEWEST_CELLS or self._are_categories(a, b):
            return None
        scale = float(np.median(own[both] / other[both]))
        if not self.in_changes or scale == 0:
            scale = 1.0
        moving = known & ((own != 0) | (other != 0))
        drift = divide(np.where(known, own, 0).sum(axis=1), known.sum(axis=1))[:, None]
        typical = np.abs(own - drift) if self.in_changes else np.abs(own - own[known].mean())
        gaps = np.abs(own - scale * other)
        size, gap = np.quantile([typical[moving], gaps[moving]], _SHARE, 1)
        # A column that seldom moves must also match where it does.
        gap = max(gap, np.quantile(gaps[known & (own != 0)], _SHARE))
        if size <= 1e-9 * np.abs(own[known]).max():  # a straight line is its own lag
            return None
        enough = self.in_changes and np.count_nonzero(both) >= _FEWEST_FOR_NEARLY
        if gap > size * (_NEARLY if enough and not self._is_common(a) else _EXACTLY):
            return None
        # A scale of one, or a power of ten, is what the user meant.
        round_scale = np.sign(scale) * 10.0 ** np.round(np.log10(abs(scale)))
        if abs(scale / round_scale - 1) < 0.05:
            scale = float(round_scale)
        return Match(self.places[a], self.places[b], lag, change, scale, gap / size)

    def _is_common(self, a: int) -> bool:
        """Whether all entities share the column, as they do a trend."""
        values = self.levels[a][:, self.mask.any(axis=0)]
        return len(values) > 1 and bool((np.nanmax(values, 0) == np.nanmin(values, 0)).all())

    def _are_categories(self, a: int, b: int) -> bool:
        """Dummies for eras, or for years since an event, follow each other and are no lags."""
        first, second = self.levels[a], self.levels[b]
        if not (_is_dummy(first) and _is_dummy(second)):
            return False
        return self._is_common(a) or len(first) == 1 or not np.nansum(first * second)


def _liveliest(panel: Panel, columns: list[int]) -> np.ndarray:
    """The entities in which each column moves most often, whatever their labels."""
    order = data_order(panel.y)
    order = order[:: max(1, len(order) // 2000)]
    if len(order) <= _ENTITIES_COMPARED:
        return order
    each = _ENTITIES_COMPARED if len(columns) <= _MOST_COLUMNS_IN_PAIRS else 2
    shuffled = order[np.random.default_rng(0).permutation(len(order))]
    mask = panel.mask[shuffled]
    chosen = []
    for values in [*(panel.x[j] for j in columns), panel.y]:
        moves = np.count_nonzero(np.diff(values[shuffled]) * (mask[:, 1:] & mask[:, :-1]), axis=1)
        chosen.append(np.argsort(-moves, kind="stable")[:each])
    return shuffled[np.unique(chosen)]


def _signs(values: FloatArray) -> FloatArray:
    """Whether each value (..., N, T) is above its column's median; zero if unknown or zero."""
    out = np.zeros(values.shape, np.float32)
    for index in np.ndindex(values.shape[:-2]):
        column = values[index]
        known = np.isfinite(column)
        moving = known & (column != 0)
        if moving.any():
            out[index][moving] = np.sign(column[moving] - np.median(column[known]))
    return out


def _earlier(values: FloatArray, lag: int) -> FloatArray:
    return np.where(lagged(np.isfinite(values), lag), lagged(values, lag), np.nan)


def _is_dummy(values: FloatArray) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())

"""The entity and the period of each of the caller's rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray
from panelbreaks.core.data import frames
from panelbreaks.core.data.timeaxis import calendar_positions
from panelbreaks.core.errors import DataError, LimitError, counted, listing, spell, warn
from panelbreaks.core.records.notes import caution

_ALWAYS_ALLOWED_CELLS = 1_000_000
_LEAST_FILL = 0.05


@dataclass
class Keys:
    """Codes per row (-1 where the key is missing), and the labels behind the codes."""

    entity: IntArray
    period: IntArray
    entities: pd.Index
    periods: pd.Index
    positions: IntArray
    notes: list[str]
    #: The difference in ``positions`` that one lag spans.
    step: int = 1

    @cached_property
    def complete(self) -> BoolArray:
        """The rows that have both keys."""
        return (self.entity >= 0) & (self.period >= 0)

    def grid(self, use: BoolArray) -> IntArray:
        """The row number in each (entity, period) cell, or -1, for the rows in ``use``."""
        rows = np.flatnonzero(use)
        shape = len(self.entities), len(self.periods)
        check_grid_size(*shape, int(self.complete.sum()))
        cells = self.entity * shape[1]
        cells += self.period
        cells = cells if len(rows) == len(use) else cells[rows]
        grid = np.full(shape[0] * shape[1], -1, dtype=np.intp)
        grid[cells] = rows
        if np.count_nonzero(grid >= 0) < len(rows):
            repeated = np.unique(cells[grid[cells] != rows])
            pairs = zip(*np.divmod(repeated[:5], shape[1]), strict=True)
            examples = ", ".join(
                f"({self.entities[i]}, {spell(self.periods[t])})" for i, t in pairs
            )
            raise DataError(
                f"Each (entity, time) pair must appear once, but {len(repeated):,} of them "
                f"{'is' if len(repeated) == 1 else 'are'} repeated: {examples}. Drop or aggregate "
                "the duplicates, or name every column that identifies an entity in entity=[...]."
            )
        return grid.reshape(shape)

    @cached_property
    def _full_grid(self) -> IntArray:
        return self.grid(self.complete)

    def earlier_rows(self, steps: int) -> IntArray:
        """For each row, the same entity's row ``steps`` periods earlier, or -1."""
        if abs(steps * self.step) > np.ptp(self.positions):
            return np.full(len(self.period), -1)
        wanted = self.positions - steps * self.step
        source = pd.Index(self.positions).get_indexer(wanted)[self.period]
        return np.where(self.complete & (source >= 0), self._full_grid[self.entity, source], -1)

    def describe(self, row: int) -> str:
        """A row's keys in words."""
        period = spell(self.periods[self.period[row]])
        return f"entity {self.entities[self.entity[row]]}, period {period}"


def check_grid_size(n_entities: int, n_periods: int, n_rows: int) -> None:
    """Refuse a large entity-by-period grid that is nearly all empty."""
    cells = n_entities * n_periods
    if cells > _ALWAYS_ALLOWED_CELLS and n_rows < _LEAST_FILL * cells:
        raise LimitError(
            f"{n_rows:,} rows fill only {n_rows / cells:.2%} of the grid of {n_entities:,} "
            f"entities by {n_periods:,} periods; the limit is {_LEAST_FILL:.0%} for a grid of "
            f"more than {_ALWAYS_ALLOWED_CELLS:,} cells. Check entity and time, or round time "
            "to periods that the entities share (for example .dt.to_period('M'))."
        )


def key_columns(
    frame: pd.DataFrame, entity: Any, time: Any, *, one_series: bool = False
) -> tuple[list[pd.Series], pd.Series]:
    """The columns that identify an entity, and the time, from names, arrays or the index."""
    index = frame.index
    if isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        levels = [pd.Series(index.get_level_values(j), name=index.names[j]) for j in (0, 1)]
        if entity is None:
            entity = levels[int(isinstance(time, str) and time == index.names[0])]
            entity = entity.set_axis(index)
        if time is None:
            time = levels[int(not (isinstance(entity, str) and entity == index.names[1]))]
            time = time.set_axis(index)
    elif one_series and entity is None:
        entity = np.zeros(len(frame), dtype=int)
        if time is None:
            time = index
    if entity is None or time is None:
        raise DataError(
            "Say which columns identify the panel with entity=... and time=..., or give the "
            "data a two-level (entity, time) MultiIndex."
        )
    several = isinstance(entity, list | tuple) and (
        0 < len(entity) < min(len(frame), 10)
        or all(isinstance(e, str) and frames.has_column(frame, e) for e in entity)
    )
    parts = [_key(frame, part, "entity") for part in (entity if several else [entity])]
    if not parts:
        raise DataError("entity is an empty list; name at least one column.")
    return parts, _key(frame, time, "time")


def read_keys(frame: pd.DataFrame, entity: Any, time: Any, *, one_series: bool) -> Keys:
    """The keys of a frame's rows; ``one_series`` lets the entity be left out."""
    return keys_from_columns(*key_columns(frame, entity, time, one_series=one_series))


def keys_from_columns(parts: list[pd.Series], times: pd.Series) -> Keys:
    """The keys in the columns that `key_columns` found."""
    entity_codes, entities = _entity_codes(parts)
    if not len(entities) and len(times):
        names = " or ".join(repr(part.name) for part in parts)
        raise DataError(
            f"The sample is empty: the entity variable {names} is missing in every row."
        )
    notes = _lookalike_notes(entities)
    period, periods, positions = _period_codes(times, entity_codes >= 0, notes)
    return Keys(entity_codes, period, entities, periods, positions, notes)


def keys_on_calendar(
    frame: pd.DataFrame, entity: Any, time: Any, periods: pd.Index, positions: IntArray
) -> tuple[Keys, FloatArray]:
    """The keys of new rows, whose lags span what they did among a fit's ``periods``.

    Also each row's time on the scale of ``positions``. The new rows alone could suggest another
    step, as the years 2000 and 2002 do.
    """
    parts, times = key_columns(frame, entity, time)
    entity_codes, entities = _entity_codes(parts)
    codes, labels = _factorize(times)
    known = periods.get_indexer(labels) if labels.dtype.kind == periods.dtype.kind else [-1]
    if np.min(known, initial=0) >= 0:
        keys = Keys(entity_codes, codes, entities, labels, positions[known], [])
        return keys, np.append(keys.positions, np.nan)[codes]
    if isinstance(labels, pd.CategoricalIndex) and periods.isin(labels.categories).all():
        both = pd.Categorical([*periods, *labels], dtype=labels.dtype)
    else:
        both = pd.Index([*periods, *labels])
    place, labels, places = _period_codes(
        pd.Series(both, name=times.name), np.ones(len(both), dtype=bool), []
    )
    old = places[place[: len(periods)]]
    step = max(1, round(int(np.ptp(old)) / max(1, int(np.ptp(positions)))))
    period = np.append(place[len(periods) :], -1)[codes]
    times = np.append((places - old[0]) / step + positions[0], np.nan)[period]
    return Keys(entity_codes, period, entities, labels, places, [], step), times


def _key(frame: pd.DataFrame, given: Any, role: str) -> pd.Series:
    if isinstance(given, Hashable) and not isinstance(given, tuple | range):
        return frames.column(frame, given, f"The {role} variable")
    if isinstance(given, pd.Series):
        given = frames.align(given, frame.index, role)
    if np.ndim(given) != 1 or len(given) != len(frame):
        raise DataError(f"{role} must be a column name, or have one value for each of the rows.")
    return pd.Series(given, name=getattr(given, "name", None) or role)


def _factorize(values: pd.Series) -> tuple[IntArray, pd.Index]:
    """Codes and distinct labels; blank text counts as missing."""
    codes, labels = pd.factorize(values)
    if labels.dtype.kind == "O":
        filled = np.array([not isinstance(v, str) or bool(v.strip()) for v in labels], dtype=bool)
        if not filled.all():
            codes, labels = _renumber(codes, np.flatnonzero(filled), len(labels)), labels[filled]
    return codes, labels.rename(values.name)


def _renumber(codes: IntArray, order: IntArray, count: int) -> IntArray:
    if np.array_equal(order, np.arange(count)):
        return codes
    new = np.full(count + 1, -1, dtype=np.intp)
    new[order] = np.arange(len(order))
    return new[codes]


def _entity_codes(parts: list[pd.Series]) -> tuple[IntArray, pd.Index]:
    """Codes in sorted label order, so that row order cannot matter."""
    coded = []
    for part in parts:
        codes, labels = _factorize(part)
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.categories[labels.codes].rename(labels.name)
        mixed = labels.inferred_type.startswith("mixed")
        order = (labels.map(repr) if mixed else labels).argsort()
        coded.append((_renumber(codes, order, len(labels)), labels[order]))
    if len(coded) == 1:
        return coded[0]
    stacked = np.array([codes for codes, _ in coded])
    known = (stacked >= 0).all(axis=0)
    distinct, inverse = np.unique(stacked[:, known], axis=1, return_inverse=True)
    codes = np.full(stacked.shape[1], -1, dtype=np.intp)
    codes[known] = inverse.ravel()
    return codes, pd.MultiIndex.from_arrays([c[1][d] for c, d in zip(coded, distinct, strict=True)])


def _lookalike_notes(entities: pd.Index) -> list[str]:
    if entities.dtype.kind != "O":
        return []
    groups: dict[tuple[str, ...], list[str]] = {}
    for label in entities:
        parts = label if isinstance(label, tuple) else (label,)
        groups.setdefault(tuple(str(p).strip().casefold() for p in parts), []).append(repr(label))
    alike = [" and ".join(group) for group in groups.values() if len(group) > 1]
    if not alike:
        return []
    return [
        warn(
            caution(
                "lookalike-entities",
                f"{counted(len(alike), 'set')} of entity labels differ only in case or outer "
                f"spaces, and are treated as different entities: {listing(alike)}. If they are "
                "the same, clean them with .str.strip().str.upper().",
            )
        )
    ]


def _period_codes(
    times: pd.Series, has_entity: BoolArray, notes: list[str]
) -> tuple[IntArray, pd.Index, IntArray]:
    codes, labels = _factorize(times)
    # A footer such as "Source: ..." in the time column has no entity, and is not a period.
    used = np.zeros(len(labels) + 1, dtype=bool)
    used[codes if has_entity.all() else codes[has_entity]] = True
    seen = np.flatnonzero(used[:-1])
    if len(seen) == 0:
        cause = f"the time variable {times.name!r} is missing in every row that has an entity"
        raise DataError(f"The sample is empty: {cause if len(times) else 'the data have no rows'}.")
    if labels.dtype.kind == "O":  # of two spellings of one period, keep the same one always
        seen = seen[np.argsort([str(label) for label in labels[seen]])]
    places, remarks = calendar_positions(labels[seen], str(times.name))
    notes += remarks
    positions, first, inverse = np.unique(places, return_index=True, return_inverse=True)
    new = np.full(len(labels) + 1, -1, dtype=np.intp)
    new[seen] = inverse
    periods = labels[seen[first]]
    if isinstance(periods, pd.CategoricalIndex):
        periods = periods.categories[periods.codes].rename(periods.name)
    if periods.dtype.kind == "f" and (periods.to_numpy(float) % 1 == 0).all():
        periods = periods.astype(np.int64)
    return new[codes], periods, positions

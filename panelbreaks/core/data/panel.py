"""The estimation sample as entity-by-period arrays."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.clusters import Clusters, Units
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide
from panelbreaks.core.data.auxiliary import AuxiliaryColumns
from panelbreaks.core.data.formula import Column, Design
from panelbreaks.core.data.keys import check_grid_size
from panelbreaks.core.data.timeaxis import on_calendar, periods_named, unit_steps
from panelbreaks.core.errors import DataError, OptionError, counted, listing, spell, warn
from panelbreaks.core.options import as_list, find_terms, squeeze
from panelbreaks.core.records.notes import note
from panelbreaks.core.reuse import reused


@dataclass(frozen=True, eq=False)
class Panel:
    """A sample on a grid of N entities by T periods. Every array is zero in an empty cell.

    Attributes
    ----------
    y, x : (N, T), (k, N, T)
        The outcome and the regressors, without the intercept.
    extra : dict of (N, T)
        Terms that options name and the regression does not hold.
    rows : (N, T)
        The caller's row number in each cell, or -1.
    times : (T,)
        Each period's calendar position. A period that no entity has is left off the grid.
    row_times : (rows of the caller,)
        The calendar position of each of the caller's rows, or -1.
    losses
        Rows lost so far, by cause, for notes and error messages.
    design : Design or None
        How a formula made the columns, for new data.
    stated_effects : str or None
        The effects that the formula names after a bar.
    dummies : dict
        Under "entity" and "time", the terms that were a full set of dummies, and are not in ``x``.
    spellings : dict or None
        How a formula spells the outcome and the other columns; see `column`.
    rounding : dict of (N,), or None
        For the columns that came rounded, the mean square that rounding alone could give them.
    auxiliary : AuxiliaryColumns
        The weights, absorbed effects and clusters, on the caller's rows.
    stated_trends : int
        The degree of the entities' own trends that the formula has, and ``x`` does not.
    every_row : dict of (rows of the caller,), or None
        The numeric columns also outside the sample, if averages are to be taken over all.
    stated_fixed : tuple of str
        The columns of the groups' trends after the bar, which no model lets change or differ.
    endogenous : tuple of str
        The regressors that are instrumented.
    instruments : dict of (N, T)
        Their excluded instruments.
    """

    y: FloatArray
    x: FloatArray
    extra: dict[str, FloatArray]
    outcome: str
    names: list[str]
    intercept: bool
    rows: IntArray
    entities: pd.Index
    periods: pd.Index
    times: IntArray
    index: pd.Index
    row_times: IntArray
    losses: dict[str, int]
    remarks: tuple[str, ...]
    dropped_entities: tuple[Any, ...]
    design: Design | None = None
    stated_effects: str | None = None
    dummies: dict[str, list[str]] | None = None
    spellings: dict[str, Column] | None = None
    rounding: dict[str, FloatArray] | None = None
    auxiliary: AuxiliaryColumns = AuxiliaryColumns()  # noqa: RUF009 - frozen, and the default of saved panels
    stated_trends: int = 0
    every_row: dict[str, FloatArray] | None = None
    stated_fixed: tuple[str, ...] = ()
    endogenous: tuple[str, ...] = ()
    instruments: dict[str, FloatArray] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        former = {"side": "auxiliary", "_spellings": "known_spellings"}  # up to format 3
        self.__dict__["instruments"] = {}
        self.__dict__.update({former.get(name, name): value for name, value in state.items()})

    @cached_property
    def mask(self) -> BoolArray:
        """True in the cells that hold an observation."""
        return reused(lambda: self.rows >= 0, [self.rows], "mask")

    @cached_property
    def nobs(self) -> int:
        """The number of observations."""
        return int(np.count_nonzero(self.mask))

    @property
    def shape(self) -> tuple[int, int]:
        """Entities and periods."""
        return len(self.entities), len(self.periods)

    @property
    def balanced(self) -> bool:
        """Whether every cell holds an observation."""
        return self.nobs == self.rows.size

    @cached_property
    def positions(self) -> IntArray:
        """Periods since the first one; a step of more than one is a gap."""
        return unit_steps(self.times)

    @cached_property
    def scale(self) -> FloatArray | None:
        """The root (N, T) of the weights, whose mean is one; None if they are all the same."""
        return reused(self._scale, [self.rows, self.auxiliary.weights], "scale")

    def _scale(self) -> FloatArray | None:
        if self.auxiliary.weights is None:
            return None
        weights = np.where(self.mask, self.auxiliary.weights.values[self.rows], 0.0)
        if np.ptp(weights[self.mask]) <= 1e-14 * weights.max():
            return None
        return np.sqrt(weights * (self.nobs / weights.sum()))

    def scaled(self, values: FloatArray) -> FloatArray:
        """Grid values (..., N, T) times the root of the weights."""
        return values if self.scale is None else values * self.scale

    def unscaled(self, values: FloatArray) -> FloatArray:
        """The inverse of `scaled`."""
        return values if self.scale is None else divide(values, self.scale)

    @cached_property
    def clusters(self) -> Clusters | None:
        """The user's clusters, unless they are just the entities."""
        return reused(self._clusters, [self.rows, *self.auxiliary.clusters], "clusters")

    def _clusters(self) -> Clusters | None:
        return Clusters.of([f.on_grid(self.rows)[0] for f in self.auxiliary.clusters], self.mask)

    @property
    def units(self) -> Units:
        """The independent units: the clusters that hold the entities, or else the entities."""
        return Units.of(self.shape[0], self.clusters)

    @property
    def unit_labels(self) -> pd.Index:
        """The label of each of the `units`."""
        if self.clusters is None or not self.units.are_clusters:
            return self.entities
        way = next(
            (j for j in range(len(self.clusters.ways)) if j not in self.clusters.crossing), None
        )
        if way is None:  # a few entities move between the clusters
            return pd.RangeIndex(self.units.count)
        return self.auxiliary.clusters[way].on_grid(self.rows)[1]

    @cached_property
    def cluster_counts(self) -> dict[str, int]:
        """The number of clusters in each way of clustering."""
        return {f.name: f.count(self.rows[self.mask]) for f in self.auxiliary.clusters}

    @property
    def notes(self) -> list[str]:
        """What a reader should know about how the sample came about."""
        notes = list(self.remarks)
        if self.losses:
            notes.append(note("rows-dropped", self._history(), causes=dict(self.losses)))
        gaps = np.flatnonzero(np.diff(self.positions) > 1)
        if len(gaps):
            spans = [f"{spell(self.periods[t])} and {spell(self.periods[t + 1])}" for t in gaps]
            notes.append(
                note("gap", f"The sample has a gap, with no entity, between {listing(spans, 3)}.")
            )
        return notes

    @property
    def formula(self) -> str:
        """The outcome and the terms that have a column here, as a formula without effects."""
        return self.formula_by(lambda column: column.term)

    def formula_by(self, term_of: Callable[[Column], str]) -> str:
        """The same, with the term that ``term_of`` gives for each column."""

        def side(names: Iterable[str]) -> str:
            return " + ".join(dict.fromkeys(term_of(self.column(name)) for name in names))

        terms = side(name for name in self.names if name not in self.endogenous)
        if self.endogenous:
            first_stage = f"[{side(self.endogenous)} ~ {side(self.instruments)}]"
            terms = f"{first_stage} + {terms}" if terms else first_stage
        return f"{self.column(self.outcome).term} ~ {terms or 1}"

    @property
    def columns(self) -> dict[str, FloatArray]:
        """Every variable (N, T) by its name."""
        regressors = dict(zip(self.names, self.x, strict=True))
        return self.extra | self.instruments | regressors | {self.outcome: self.y}

    def column(self, name: str) -> Column:
        """How a formula spells a column. A name of unknown origin is a header, and is quoted."""
        return self.known_spellings.get(name) or Column.of_data(name)

    @cached_property
    def known_spellings(self) -> dict[str, Column]:
        if self.spellings is not None or self.design is None:
            return self.spellings or {}
        typed = {
            name: Column.of_code(name) for name in [self.outcome, *vars(self).get("extra", ())]
        }
        return typed | self.design.spelled()  # format 2 kept only the design

    def find(self, option: str, wanted: Any, names: Sequence[str]) -> list[int]:
        """Positions in ``names`` of what an option lists: columns, or terms of the formula."""
        terms, listed = [squeeze(self.column(name).term) for name in names], list[Any]()
        for item in as_list(wanted):
            whole = [name for name, term in zip(names, terms, strict=True) if term == squeeze(item)]
            listed += [item] if item in names or not whole else whole
        return find_terms(option, listed, names)

    def rounding_of(self, names: Sequence[str]) -> FloatArray:
        """The mean square (names, N) that rounding alone could give each entity's columns."""
        exact, known = np.zeros(self.shape[0]), self.rounding or {}
        return np.array([known.get(name, exact) for name in names]).reshape(-1, len(exact))

    def _history(self) -> str:
        return describe_losses(len(self.index), self.losses)

    def require(self, purpose: str, *, entities: int = 1, periods: int = 1, units: int = 1) -> None:
        """Raise unless the sample is at least this large."""
        for needed, found, words in (
            (entities, self.shape[0], ("entity", "entities")),
            (periods, self.shape[1], ("period", "periods")),
            (units, self.units.count, self.units.nouns),
        ):
            if found < needed:
                raise DataError(
                    f"{purpose} needs at least {counted(needed, *words)}; the sample has "
                    f"{found}. {self._history()}".strip()
                )

    def require_clusters(self) -> None:
        """Raise if any way of clustering has the whole sample in one cluster."""
        for name, count in self.cluster_counts.items():
            if count < 2:
                raise DataError(
                    f"cluster needs at least 2 clusters; {name} has one in the sample. "
                    f"{self._history()}".strip()
                )

    def keep_cells(self, keep: BoolArray, cause: str) -> "Panel":
        """The panel without the other cells, nor the entities and periods left empty."""
        keep = keep & self.mask
        lost = self.nobs - int(np.count_nonzero(keep))
        if lost == 0:
            return self
        losses = {**self.losses, cause: self.losses.get(cause, 0) + lost}
        if lost == self.nobs:
            raise DataError(f"The sample is empty. {describe_losses(len(self.index), losses)}")
        entities, periods = keep.any(axis=1), keep.any(axis=0)

        def on_grid(values: Any) -> Any:
            values = values.compress(entities, -2)
            return values if periods.all() else values.compress(periods, -1)

        emptied, key = np.flatnonzero(on_grid(self.mask & ~keep)), np.packbits(keep).tobytes()

        def copy_of(values: Any, empty: int) -> Any:
            values = on_grid(values)
            values.reshape(-1, values.shape[-2] * values.shape[-1])[:, emptied] = empty
            return values

        def cut(values: Any, empty: int = 0) -> Any:
            return reused(lambda: copy_of(values, empty), [values], key)

        return replace(
            self,
            y=cut(self.y),
            x=cut(self.x),
            extra={name: cut(values) for name, values in self.extra.items()},
            instruments={name: cut(values) for name, values in self.instruments.items()},
            rows=cut(self.rows, -1),
            entities=self.entities[entities],
            periods=self.periods[periods],
            times=self.times[periods],
            rounding={name: each[entities] for name, each in (self.rounding or {}).items()},
            losses=losses,
            dropped_entities=self.dropped_entities + tuple(self.entities[~entities]),
        )

    def with_auxiliary(self, auxiliary: AuxiliaryColumns, missing: str = "drop") -> "Panel":
        """The panel with these weights, effects and clusters, on the rows that have them."""
        panel, use = replace(self, auxiliary=auxiliary), np.zeros(len(self.index), dtype=bool)
        use[self.rows[self.mask]] = True
        for rows, cause in auxiliary.unusable(use, missing):
            panel = panel.keep_cells(~rows[panel.rows], cause)
        return panel

    def drop_entities(self, unfit: BoolArray, reason: str) -> "Panel":
        """The panel without entities that a method cannot use; warns and lists them."""
        if not unfit.any():
            return self
        smaller = self.keep_cells(~unfit[:, None], f"in entities with {reason}")
        message = note(
            "entities-dropped",
            f"Dropped {counted(int(unfit.sum()), 'entity', 'entities')} with {reason}: "
            f"{listing(self.entities[unfit], 10)}.",
        )
        return replace(smaller, remarks=(*smaller.remarks, warn(message)))

    def drop_short(self, least: int) -> "Panel":
        """The panel without entities that have fewer than ``least`` observations."""
        return self.drop_entities(self.mask.sum(axis=1) < least, f"fewer than {least} periods")

    def on_calendar(self, values: Any) -> Any:
        """``values`` (..., T) with an empty column for each period that no entity has."""
        check_grid_size(self.shape[0], int(self.positions[-1]) + 1, self.nobs)
        return on_calendar(values, self.positions)

    def off_calendar(self, values: Any) -> Any:
        """The inverse of `on_calendar`."""
        return values if values.shape[-1] == self.shape[1] else values[..., self.positions]

    def row_cells(self) -> tuple[IntArray, pd.Index]:
        """The sample's cells on the flattened grid, in the caller's order, and their labels."""
        cells = np.full(len(self.index) + 1, -1)
        cells[self.rows.ravel()] = np.arange(self.rows.size)
        cells = cells[:-1]
        if self.nobs == len(cells):
            return cells, self.index
        used = cells >= 0
        return cells[used], self.index[used]

    def to_rows(self, values: FloatArray, name: str | None = None) -> pd.Series:
        """Grid values as a Series in the order, and on the index, of the caller's rows."""
        cells, index = self.row_cells()
        return pd.Series(np.take(values, cells), index=index, name=name, dtype=float, copy=False)

    def locate(self, option: str, labels: list[Any]) -> list[int]:
        """Grid columns, in time order, of the periods that an option names."""
        found = [self._column(option, label) for label in labels]
        if len(set(found)) < len(found):
            raise OptionError(f"{option} names a period twice: {listing(labels)}.")
        return sorted(found)

    def _column(self, option: str, label: Any) -> int:
        """A period by its label or its spelling, or by a year in which it is the only one."""
        spelled = [spell(period).casefold() for period in self.periods]
        if (key := spell(label).casefold()) in spelled:
            return spelled.index(key)
        within = periods_named(self.periods, label)
        if len(within) > 1:
            raise OptionError(
                f"{option} holds {label!r}, in which the sample has {len(within)} periods. Name "
                f"the last one of the old regime, such as {spell(self.periods[within[-1]])!r}."
            )
        column = within[0] if len(within) else self.periods.get_indexer([label])[0]
        if column < 0:
            raise OptionError(
                f"{option} holds {label!r}, which is not a period of the sample "
                f"({spell(self.periods[0])} to {spell(self.periods[-1])})."
            )
        return int(column)

    def label(self, column: int) -> Any:
        """A period's label, as a Python scalar where it is a number."""
        label = self.periods[column]
        return label.item() if isinstance(label, np.generic) else label


def describe_losses(total: int, losses: dict[str, int]) -> str:
    """Which step lost how many rows, as a sentence."""
    if not losses:
        return ""
    causes = "; ".join(f"{count:,} {cause}" for cause, count in losses.items())
    if len(losses) == 1:
        causes = next(iter(losses))
    return f"Dropped {sum(losses.values()):,} of {counted(total, 'row')}: {causes}."

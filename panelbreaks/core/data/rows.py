"""The rows of the sample, the reason for each that left, and their layout on the grid."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.auxiliary import AuxiliaryColumns
from panelbreaks.core.data.formula import Column, Variable
from panelbreaks.core.data.keys import Keys
from panelbreaks.core.data.panel import Panel, describe_losses
from panelbreaks.core.data.rounding import entity_rounding
from panelbreaks.core.data.timeaxis import describe_step, unit_steps
from panelbreaks.core.errors import DataError, counted, listing, warn
from panelbreaks.core.options import choice
from panelbreaks.core.records.notes import caution, note

#: The least share of entities that go on from one period to the next. Cells missing at random
#: bring it this low only if nine in ten are; entities on separate calendars bring it to zero.
_LEAST_SHARE = 0.1


class Rows:
    """The rows still in the sample, and the reason for each that left."""

    def __init__(self, keys: Keys, index: pd.Index, subset: BoolArray) -> None:
        self.keys, self.index = keys, index
        self.use = np.ones(len(index), dtype=bool)
        self.losses: dict[str, int] = {}
        self.remarks = list(keys.notes)
        self._drop(~subset, "outside the subset")
        self.grid = keys.grid(self.use & keys.complete)
        self.candidates = (self.grid >= 0).any(axis=1)
        self._check_shared_periods()

    def _drop(self, rows: BoolArray, cause: str) -> None:
        if count := int(np.count_nonzero(rows & self.use)):
            self.losses[cause] = self.losses.get(cause, 0) + count
            self.use &= ~rows

    def drop_missing(
        self, variables: list[Variable], missing: str, auxiliary: AuxiliaryColumns | None = None
    ) -> None:
        """Drop the rows that lack a value, or refuse them."""
        choice("missing", missing, ["drop", "raise"])
        keyless = self.use & ~self.keys.complete
        if keyless.any():
            self._refuse_data_without_keys(keyless, variables)
        if missing == "raise":
            self._refuse_missing(variables, keyless)
        self._drop(keyless, "empty")
        if auxiliary is not None:
            whole = ~np.logical_or.reduce([variable.missing for variable in variables])
            for rows, cause in auxiliary.unusable(self.use & whole, missing):
                self._drop(rows & whole, cause)
        for variable in variables:
            if count := int(np.count_nonzero(variable.made_missing & self.use)):
                self.remarks.append(
                    note(
                        "transform-made-nan",
                        f"{variable.name} is not a number (NaN) in {counted(count, 'row')} where "
                        "its inputs are present, as with the log of a negative value.",
                    )
                )
        for variable in variables:
            self._drop(variable.missing_in_data, f"with missing values in {variable.name}")
        for variable in variables:
            made = variable.missing & variable.made_missing
            self._drop(made, f"where {variable.name} is not a number")
        self._drop_lagged(variables)
        if not self.use.any():
            raise DataError(f"The sample is empty. {describe_losses(len(self.use), self.losses)}")
        for variable in variables:
            if variable.is_numeric:
                self._refuse_infinite(variable.name, variable.values)

    def _drop_lagged(self, variables: list[Variable]) -> None:
        """If lags cost most of the rows, the calendar may be misread: say how it was read."""
        lost = np.logical_or.reduce([variable.missing for variable in variables]) & self.use
        cause = "lost to lags and differences"
        if 2 * np.count_nonzero(lost) > np.count_nonzero(self.use):
            cause += f" ({describe_step(self.keys.periods, self.keys.positions)})"
        self._drop(lost, cause)

    def _check_shared_periods(self) -> None:
        """Warn if entities are dated on different calendars, as with mixed fiscal year-ends."""
        filled: Any = self.grid >= 0
        if filled.all() or not filled.any():
            return
        counts = filled.sum(axis=0)
        used = counts > 0
        filled, counts = filled if used.all() else filled[:, used], counts[used]
        shared = np.count_nonzero(filled[:, 1:] & filled[:, :-1], axis=0)
        if not (shared < _LEAST_SHARE * np.minimum(counts[1:], counts[:-1])).any():
            return  # uneven waves, perhaps, but the same for everyone
        adjacent = shared[np.diff(unit_steps(self.keys.positions[used])) == 1].sum()
        entities = np.count_nonzero(self.candidates)
        steps = counts.sum() - entities
        if steps > entities and adjacent < _LEAST_SHARE * steps:
            step = describe_step(self.keys.periods, self.keys.positions)
            message = caution(
                "periods-not-shared",
                f"{'Hardly any' if adjacent else 'No'} entity has two adjacent periods, as when "
                f"fiscal years end in different months ({step}). Lags, time effects and p-values "
                "are then unreliable. Use a year column (.dt.year of a date), or another period "
                "that the entities share.",
            )
            self.remarks.append(warn(message))

    def _refuse_data_without_keys(self, keyless: BoolArray, variables: list[Variable]) -> None:
        filled = np.any([~(v.missing | v.missing_in_data) for v in variables], axis=0)
        filled |= np.any([v.missing & ~v.missing_in_data for v in variables], axis=0)
        bad = np.flatnonzero(keyless & filled)
        if len(bad):
            keys = self.keys
            which, name = ("entity", keys.entities.names)
            if keys.entity[bad[0]] >= 0:
                which, name = "time", keys.periods.names
            raise DataError(
                f"The {which} variable {listing(map(repr, name))} is missing in "
                f"{counted(len(bad), 'row')} with data (index {listing(self.index[bad])}). Fill "
                "it in (merged spreadsheet cells need .ffill()) or drop those rows."
            )

    def _refuse_missing(self, variables: list[Variable], keyless: BoolArray) -> None:
        for variable in variables:
            bad = np.flatnonzero((variable.missing_in_data | variable.made_missing) & self.use)
            if len(bad):
                where = f"index {self.index[bad[0]]}"
                raise DataError(
                    f"{variable.name} is missing in {counted(len(bad), 'row')} (first at "
                    f"{where if keyless[bad[0]] else self.keys.describe(bad[0])}) and "
                    "missing='raise'. Fill them in, or pass missing='drop'."
                )

    def _refuse_infinite(self, name: str, values: FloatArray) -> None:
        bad = np.isinf(values).reshape(len(values), -1).any(axis=1) & self.use
        if bad.any():
            raise DataError(
                f"The term {name} is infinite in {counted(int(bad.sum()), 'row')} (first at "
                f"{self.keys.describe(int(bad.argmax()))}), as with the log of zero. Set those "
                "cells to missing, or change the transform."
            )

    @cached_property
    def occupied(self) -> tuple[BoolArray, BoolArray]:
        """The entities and the periods that still have a row; ask once no more rows leave."""
        if self.losses:
            self.grid[~self.use[self.grid]] = -1
        filled: Any = self.grid >= 0
        return filled.any(axis=1), filled.any(axis=0)

    def panel(
        self,
        outcome: Variable,
        columns: dict[str, FloatArray],
        extra: dict[str, FloatArray],
        intercept: bool,
        spellings: dict[str, Column],
        frame: pd.DataFrame | None = None,
        instruments: dict[str, FloatArray] | None = None,
        allow_constant: bool = False,
        **origin: Any,
    ) -> Panel:
        """Lay the remaining rows out on the grid.

        ``frame`` is what a formula made the columns of, and ``origin`` is what else it adds.
        """
        keys, grid = self.keys, self.grid
        entities, periods = self.occupied
        if not (entities.all() and periods.all()):
            grid = grid.compress(entities, 0).compress(periods, 1)
        dropped = tuple(keys.entities[self.candidates & ~entities])
        if dropped:
            self.remarks.append(
                note(
                    "entities-without-rows",
                    f"No usable row is left of {counted(len(dropped), 'entity', 'entities')}: "
                    f"{listing(dropped, 10)}.",
                )
            )
        empty = grid < 0

        def on_grid(values: FloatArray, out: FloatArray | None = None) -> FloatArray:
            out = np.take(values, grid, out=out, mode="wrap")
            out[empty] = 0.0
            return out

        x = np.empty((len(columns), *grid.shape))
        for layer, values in zip(x, columns.values(), strict=True):
            on_grid(values, layer)
        y = on_grid(outcome.numbers())
        must_vary = not allow_constant and np.count_nonzero(self.use) > 1
        if must_vary and ((y == y.flat[empty.argmin()]) | empty).all():
            raise DataError(f"The outcome {outcome.name} is constant, so there is nothing to test.")
        entity, rounding = np.where(self.use, keys.entity, -1), {}
        instruments = instruments or {}
        for name, values in (columns | instruments | {outcome.name: outcome.numbers()}).items():
            error = entity_rounding(spellings[name].number, values, entity, len(entities), frame)
            if error is not None:
                rounding[name] = error[entities]
        return Panel(
            y=y,
            x=x,
            extra={name: on_grid(values) for name, values in extra.items()},
            outcome=outcome.name,
            names=list(columns),
            intercept=intercept,
            rows=grid,
            entities=keys.entities[entities],
            periods=keys.periods[periods],
            times=keys.positions[periods],
            index=self.index,
            row_times=np.append(keys.positions, -1)[keys.period],
            losses=self.losses,
            remarks=tuple(self.remarks),
            dropped_entities=dropped,
            spellings=spellings,
            rounding=rounding,
            instruments={name: on_grid(values) for name, values in instruments.items()},
            **origin,
        )

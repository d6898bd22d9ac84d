"""Draws of errors under the null, and the tables that make a replication free of N."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np

from panelbreaks.core.algebra.band import Band
from panelbreaks.core.algebra.dummies import PeriodDummies
from panelbreaks.core.algebra.spells import spell_blocks, spell_ends
from panelbreaks.core.arrays import FloatArray, IntArray, chunks
from panelbreaks.core.inference.bootstrap import Draw, Engine
from panelbreaks.core.inference.resampling import (
    CellSigns,
    EntitySigns,
    Sieve,
    check_table_size,
    signs,
)

#: A function of panels of errors (N, T, reps), whose result leads with the replications.
Function = Callable[[FloatArray], FloatArray]
#: Weights and entities tabulated together: enough for fast inner loops.
_WEIGHTS_AT_ONCE, _ENTITIES_AT_ONCE = 128, 50
#: An entry of a band takes about as long as this many of a whole table of errors.
_BAND_COST = 2
#: Each band changes a whole table, so it needs some entities to be worth that; and its size.
_FEWEST_IN_A_BAND, _MOST_BAND_CELLS = 16, 2**24
_LONG = 1000


class LinearFunction(Protocol):
    """A linear function of the errors, as a sum over entities and a last step."""

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        """The share (..., reps) of the entities in ``rows``, from their errors (rows, T, reps)."""

    def finish(self, sums: FloatArray) -> FloatArray:
        """The values (reps, ...), from the sum of the shares."""


@runtime_checkable
class BandFunction(Protocol):
    """A `LinearFunction` that also takes its errors as a `Band`, if ``takes_bands``."""

    takes_bands: bool

    @property
    def share_size(self) -> int:
        """The length of a share."""

    def add_band(self, table: FloatArray, band: Band) -> None:
        """Add the share of a ``band`` of errors to a ``table`` (share, T)."""


@dataclass(frozen=True)
class NullModel:
    """Panels of errors (N, T, reps) under the null: linear in weights (reps, units).

    Attributes
    ----------
    own
        Draws each entity's own part.
    held : (T,) or None
        A common path that every draw keeps.
    shock, loadings
        Draws (reps, T) of a common path, and the entities' loadings (N,) on it.
    tables
        The common part's tables, which null models that have the same one can share.
    scale : (N, T) or None
        The root of the regression's weights, by which a common path enters each cell.
    """

    own: Sieve | EntitySigns | CellSigns
    held: FloatArray | None = None
    shock: Draw | None = None
    loadings: FloatArray | None = None
    tables: dict[LinearFunction, tuple[FloatArray, FloatArray]] = field(default_factory=dict)
    scale: FloatArray | None = None

    @cached_property
    def _periods(self) -> PeriodDummies:
        scale = self.own.mask if self.scale is None else self.scale
        return PeriodDummies(scale, np.zeros((len(scale), 0, scale.shape[1])))

    @property
    def units(self) -> int:
        """The number of weights in a draw."""
        periods = self.own.mask.shape[1]
        return self.own.units + (periods if self.shock is not None else self.held is not None)

    def weights(self, rng: np.random.Generator, count: int) -> FloatArray:
        """Signs for the own part, then the common path or a one for the held path."""
        return _weights(self.own.units, self.units, self.shock, rng, count)

    def colour(self, weights: FloatArray) -> FloatArray:
        """The errors for these weights."""
        mask, rest = self.own.mask, weights[:, self.own.units :].T
        errors = self.own.colour(weights[:, : self.own.units])
        if not len(rest):
            return errors
        # The common path holds the own errors' mean too.
        mean = self._periods.solve(self._periods.sums(errors))
        common = -mean if self.held is None else self.held[:, None] * rest - mean
        if self.loadings is not None:
            common = common + self.loadings[:, None, None] * rest
        errors += common if self.scale is None and mask.all() else self._periods.spread(common)
        return errors

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.colour(self.weights(rng, count))

    def each(self, function: Function, panels: float = 1) -> Draw:
        """Draws of any ``function`` of the errors, which works on this many ``panels`` for each.

        A fraction asks for larger batches than fit the processor's cache.
        """
        return partial(_literal, self, function, panels)

    def linear(self, function: LinearFunction, engine: Engine) -> Draw:
        """The same draws for a linear ``function``, by a table if there are enough of them."""
        own = self.own
        if isinstance(own, CellSigns) or 3 * engine.reps < self.units:
            return self.each(partial(evaluate, function))
        weights = partial(_weights, self.own.units, self.units, self.shock)
        return partial(_from_table, weights, self._table(own, function, engine))

    def _table(
        self, own: Sieve | EntitySigns, function: LinearFunction, engine: Engine
    ) -> FloatArray:
        """The function of the errors of each single weight: (units, ...)."""
        periods = self._periods
        if isinstance(own, EntitySigns):
            shares = [function.local(rows, own.resid[rows, :, None]) for rows in own.groups()]
            sums = np.concatenate(shares, axis=-1)
            totals = np.hstack(
                [periods.sums(own.resid[rows, :, None], rows) for rows in own.groups()]
            )
        else:
            sums, totals = _by_period(function, own, periods, engine)
        if self.units > own.units:
            level, common = self._common_tables(function, engine)
            sums -= level @ periods.solve(totals)
            sums = np.concatenate([sums, common], axis=-1)
        parts = chunks(sums.shape[-1], sums[..., 0].size, max(2**20, 32 * sums[..., 0].size))
        table = np.empty(0)
        for part in parts:
            piece = function.finish(np.ascontiguousarray(sums[..., part]))
            if not part.start:
                table = np.empty((sums.shape[-1], *piece.shape[1:]))
            table[part] = piece
        return table

    def _common_tables(
        self, function: LinearFunction, engine: Engine
    ) -> tuple[FloatArray, FloatArray]:
        """The summed shares of a one in each period, and of each weight of the common path."""
        if function not in self.tables:
            mask, loadings, periods = self.own.mask, self.loadings, self._periods
            common = level = _by_period(
                function, Sieve(1.0 * periods.scale, mask, None), periods, engine
            )[0]
            if self.held is not None:
                common = level @ self.held[:, None]
            elif loadings is not None and (loadings != 1).any():
                loaded = Sieve(loadings[:, None] * periods.scale, mask, None)
                common = _by_period(function, loaded, periods, engine)[0]
            self.tables[function] = level, common
        return self.tables[function]


def evaluate(function: LinearFunction, errors: FloatArray) -> FloatArray:
    """A linear function of whole panels."""
    return function.finish(function.local(slice(None), errors))


def _by_period(
    function: LinearFunction, sieve: Sieve, dummies: PeriodDummies, engine: Engine
) -> tuple[FloatArray, FloatArray]:
    """The summed shares (..., T) of each period's innovations, and their period sums (T, T)."""
    n, periods = sieve.mask.shape
    check_table_size(periods, periods)
    if isinstance(function, BandFunction) and function.takes_bands:
        first, end = spell_ends(sieve.mask)
        worth = n * periods**2 // (_BAND_COST * int((end - first).sum()))
        if memory := sieve.memory(min(worth, _MOST_BAND_CELLS // (_FEWEST_IN_A_BAND * periods))):
            return _by_band(function, sieve, memory, dummies, engine)
    sums, totals = [], []
    # A share costs as much to add up as some entities do to compute, so chunks need enough of them.
    least = min(n, _ENTITIES_AT_ONCE)
    at_once = min(_WEIGHTS_AT_ONCE, max(2**21 // (least * periods), 32))
    with engine.bar(n * periods, "Tables") as bar:
        for part in chunks(periods, 1, at_once):
            unit = np.eye(part.stop - part.start, periods, part.start)
            for rows in chunks(n, unit.size, max(2**18, least * unit.size)):
                errors = sieve.of(rows).colour(unit)
                if not rows.start:
                    share, total = function.local(rows, errors), dummies.sums(errors, rows)
                else:
                    share += function.local(rows, errors)
                    total += dummies.sums(errors, rows)
                bar.update(len(errors) * len(unit))
            check_table_size(periods, share[..., 0].size)
            sums.append(share)
            totals.append(total)
    return np.concatenate(sums, axis=-1), np.concatenate(totals, axis=-1)


def _by_band(
    function: BandFunction, sieve: Sieve, memory: int, dummies: PeriodDummies, engine: Engine
) -> tuple[FloatArray, FloatArray]:
    """`_by_period` where spells are short beside the sample, or the errors forget quickly."""
    n, periods = sieve.mask.shape
    check_table_size(periods, function.share_size)
    table, totals = np.zeros((function.share_size, periods)), np.zeros((periods, periods))
    least = int(np.clip(2**22 // (periods * memory), _FEWEST_IN_A_BAND, _ENTITIES_AT_ONCE))
    with engine.bar(n, "Tables") as bar:
        for rows, span in spell_blocks(sieve.mask, min(2**17, 2**21 // memory), least):
            band = sieve.band(rows, span, memory)
            function.add_band(table, band)
            band.add_by_period(totals[:, None], band.cut(dummies.scale[None]))
            bar.update(band.values.shape[2])
    return table, totals


def _weights(
    flips: int, units: int, shock: Draw | None, rng: np.random.Generator, count: int
) -> FloatArray:
    own = signs(rng, count, flips)
    return np.c_[own, np.ones((count, units - flips)) if shock is None else shock(rng, count)]


def _literal(
    null_model: NullModel, function: Function, panels: float, rng: np.random.Generator, count: int
) -> FloatArray:
    weights, cells = null_model.weights(rng, count), null_model.own.mask.size
    # Recursions take a Python step for each period, which in a long panel only a batch repays.
    most = 2**23 if null_model.own.mask.shape[1] > _LONG else 2**20
    parts = chunks(count, int(cells * panels), max(2**18, min(16 * cells, most)))
    return np.concatenate([function(null_model.colour(weights[part])) for part in parts])


def _from_table(
    weights: Draw, table: FloatArray, rng: np.random.Generator, count: int
) -> FloatArray:
    return np.tensordot(weights(rng, count), table, 1)

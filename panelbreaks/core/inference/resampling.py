"""Schemes that draw bootstrap errors, (N, T, reps).

Treating a period as one unit keeps whatever dependence there is between entities, and treating
an entity as one keeps whatever there is over time.
"""

import copy
from collections.abc import Iterator
from itertools import islice
from typing import Protocol

import numpy as np
from scipy import linalg, signal

from panelbreaks.core.algebra.band import Band
from panelbreaks.core.algebra.spells import EVERY_CELL, SpellBlock, spell_ends
from panelbreaks.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    chunks,
    data_order,
    einsum,
    transposed,
)
from panelbreaks.core.errors import LimitError
from panelbreaks.core.inference.autoregression import Autoregression, coefficients

_MOST_TABLE_CELLS = 200_000_000
#: More entities than this share signs. The test stays exact, and loses as little power as a t
#: test with this many degrees of freedom.
_MOST_GROUPS = 128
#: An innovation is taken to have no effect once this share of it is left.
_FORGOTTEN = 1e-9
#: Over more periods than this, a filter for each entity is quicker than a step for each period.
_LONG = 1000


class Scheme(Protocol):
    """Anything that draws panels of errors."""

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        """``count`` panels of errors (N, T, count), zero in empty cells."""


def signs(rng: np.random.Generator, count: int, periods: int) -> FloatArray:
    """One random sign per replication and period: (count, periods)."""
    return rng.integers(0, 2, (count, periods)) * 2.0 - 1.0


class Sieve:
    """Whiten residuals, give each period's innovations one random sign, and recolour.

    Signs leave each innovation where it was, so variances that differ over time and between
    entities survive too. With no autoregression (``partial`` is None) this is the wild bootstrap.
    Given a ``spread`` (N, T), it is the residuals divided by it that follow the autoregression.
    """

    def __init__(
        self,
        resid: FloatArray,
        mask: BoolArray,
        partial: FloatArray | None,
        spread: FloatArray | None = None,
    ) -> None:
        self.mask, self.units = mask, mask.shape[1]
        self.order = 0 if partial is None else partial.shape[1]
        self.spread = spread
        self.innovations = resid = resid if spread is None else resid / spread
        if partial is None or not self.order:
            return
        # An entity's first values use the shorter predictors, so that the recoloured series starts
        # in its stationary distribution.
        self._weights = np.ascontiguousarray(coefficients(partial)[..., ::-1])
        self._entry = mask.argmax(axis=1)
        filled, present = transposed(resid), transposed(mask)
        innovations = np.zeros_like(filled)
        for t, predictor in enumerate(self._predictors()):
            forecast = einsum("np,pn->n", predictor, filled[max(0, t - self.order) : t])
            np.copyto(filled[t], forecast, where=~present[t])
            np.subtract(filled[t], forecast, out=innovations[t])
        self.innovations = transposed(innovations)

    def _predictors(self) -> Iterator[FloatArray]:
        """Each period's weights (N, lags) on the values before it, the oldest first."""
        everyone, settled = np.arange(len(self._entry)), self._entry.max() + self.order
        full = self._weights[-1]
        for t in range(self.units):
            if t >= settled:
                yield full
            else:
                known = np.minimum(np.maximum(t - self._entry, 0), self.order)
                yield self._weights[known, everyone, max(0, self.order - t) :]

    def of(self, rows: slice | IntArray, span: slice = slice(None)) -> "Sieve":
        """The sieve of some of the entities, over a ``span`` that holds all of their cells."""
        part = copy.copy(self)
        part.mask, part.innovations = self.mask[rows, span], self.innovations[rows, span]
        part.spread = None if self.spread is None else self.spread[rows, span]
        part.units = part.mask.shape[1]
        if self.order:
            part._weights = self._weights[:, rows]
            part._entry = self._entry[rows] - (span.start or 0)
        return part

    def colour(
        self, weights: FloatArray, coefficient_draws: FloatArray | None = None
    ) -> FloatArray:
        """The errors (N, T, reps) for period weights (reps, T); linear in the weights.

        ``coefficient_draws`` (order, reps) are added to every entity's coefficients on lags 1, 2,
        ...
        """
        precision = np.result_type(self.innovations, np.float32)
        errors = self.innovations[..., None] * np.ascontiguousarray(weights.T, precision)
        if self.order:
            # The recursion passes over its entities once for each period, so they must be few.
            for rows in chunks(len(errors), errors[0].size, max(2**20, 2**11 * self.units)):
                self.of(rows)._recolour(errors[rows], weights, coefficient_draws)
        if self.spread is not None:
            errors *= self.spread[..., None]
        return errors

    def _recolour(
        self, errors: FloatArray, weights: FloatArray, coefficient_draws: FloatArray | None
    ) -> None:
        start = int(weights.any(axis=0).argmax())
        settled = int(self._entry.max()) + self.order
        if coefficient_draws is None and self.units - settled > max(_LONG, len(errors)):
            self._higher_order(errors[:, :settled], start, None)
            self._filter(errors, settled)
        elif self.order == 1:
            self._first_order(
                errors[:, start:], 0.0 if coefficient_draws is None else coefficient_draws
            )
        else:
            self._higher_order(errors, start, coefficient_draws)
        errors[~self.mask] = 0.0

    def _filter(self, errors: FloatArray, settled: int) -> None:
        """The recursion from the period when every entity has all its lags, an entity at a time."""
        for own, slopes in zip(errors, self._weights[-1, :, ::-1], strict=True):
            state = linalg.hankel(slopes) @ own[settled - self.order : settled][::-1]
            own[settled:] = signal.lfilter([1.0], np.r_[1, -slopes], own[settled:], 0, state)[0]

    def _first_order(self, errors: FloatArray, coefficient_draws: FloatArray | float) -> None:
        """Before an entity enters its errors are zero, so one slope serves every period."""
        latest = errors[:, 0].copy()
        slopes = np.broadcast_to(self._weights[-1] + coefficient_draws, latest.shape).astype(
            errors.dtype, "C"
        )
        for t in range(1, errors.shape[1]):
            latest *= slopes
            latest += errors[:, t]
            errors[:, t] = latest

    def _higher_order(
        self, errors: FloatArray, start: int, coefficient_draws: FloatArray | None
    ) -> None:
        perturbed = None
        for t, predictor in islice(enumerate(self._predictors()), start + 1, errors.shape[1]):
            past = errors[:, max(0, t - self.order) : t]
            if coefficient_draws is None:
                errors[:, t] += (predictor[:, None] @ past)[:, 0]
                continue
            if predictor is not perturbed:  # it stays the same once every entity has its lags
                perturbed = predictor
                slopes = (predictor[..., None] + coefficient_draws[:t][::-1]).astype(errors.dtype)
            errors[:, t] += einsum("npb,npb->nb", slopes, past)

    def slopes_at(self, age: IntArray | int, entity: IntArray) -> FloatArray:
        """The weights (..., order) on lags 1, 2, ..., so many periods after an entity enters."""
        if not self.order:
            return np.zeros((len(entity), 0))
        return self._weights[np.minimum(age, self.order), entity, ::-1]

    def memory(self, most: int) -> int | None:
        """For how many periods an innovation moves the errors; None if for more than ``most``."""
        if not self.order:
            return 1 if most else None
        slopes = np.unique(self._weights[-1], axis=0)
        latest = np.zeros(slopes.shape)
        latest[:, -1] = 1.0
        for lag in range(1, most + 1):
            latest = np.c_[latest[:, 1:], einsum("np,np->n", slopes, latest)]
            if lag >= self.units or np.abs(latest).max() < _FORGOTTEN:
                return lag
        return None

    def band(self, rows: slice | IntArray, span: slice, memory: int) -> Band:
        """`colour` of each single weight, for some entities and as many lags as ``memory``."""
        part = self.of(rows, span)
        n, periods = part.mask.shape
        values = np.zeros((min(memory, periods), periods, n))
        values[0] = part.innovations.T
        age = (np.arange(periods)[:, None] - part.mask.argmax(axis=1)).clip(0)
        slopes = np.moveaxis(part.slopes_at(age, np.arange(n)), -1, 0).copy()
        for lag in range(1, len(values)):
            for j in range(1, min(lag, self.order) + 1):
                values[lag, lag:] += slopes[j - 1, lag:] * values[lag - j, lag - j : -j]
        if part.spread is not None or not part.mask.all():
            values *= transposed(part.mask if part.spread is None else part.mask * part.spread)
        return Band(values, rows, span)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.colour(signs(rng, count, self.mask.shape[1]))


class PackedSieve:
    """A `Sieve` whose draws are (observations, reps), in the grid's order.

    The recursion runs over the time since an entity entered, on the entities that are still there.
    """

    def __init__(self, sieve: Sieve) -> None:
        entry, end = spell_ends(sieve.mask)
        lengths = (end - entry) * sieve.mask.any(axis=1)
        order = np.argsort(-lengths, kind="stable")
        age, rank = (np.arange(lengths.max())[:, None] < lengths[order]).nonzero()
        entity, self._period = order[rank], entry[order[rank]] + age
        self._starts = np.r_[0, np.bincount(age).cumsum()].tolist()
        self._innovations = sieve.innovations[entity, self._period, None]
        self._slopes = [
            sieve.slopes_at(each, order).T[..., None].copy() for each in range(sieve.order + 1)
        ]
        seen = np.flatnonzero(sieve.mask[entity, self._period])
        self._observed = seen[np.argsort(entity[seen] * sieve.units + self._period[seen])]
        self._spread = None if sieve.spread is None else sieve.spread[sieve.mask][:, None]

    def colour(self, weights: FloatArray) -> FloatArray:
        """The errors for period weights (reps, T)."""
        errors = weights.T.copy().take(self._period, axis=0)
        errors *= self._innovations
        starts, order = self._starts, len(self._slopes) - 1
        for age in range(1, len(starts) - 1):
            now, known = errors[starts[age] : starts[age + 1]], min(age, order)
            for lag, slopes in enumerate(self._slopes[known][:known], 1):
                now += slopes[: len(now)] * errors[starts[age - lag] :][: len(now)]
        errors = errors.take(self._observed, axis=0)
        return errors if self._spread is None else np.multiply(errors, self._spread, out=errors)


def sign_groups(resid: FloatArray, clusters: IntArray | None) -> IntArray:
    """Which sign each entity gets (N,): its own or its cluster's, in an order set by the data."""
    if clusters is None:
        return np.argsort(data_order(resid)) % _MOST_GROUPS
    order = np.argsort(np.bincount(clusters, einsum("nt,nt->n", resid, resid)), kind="stable")
    return np.argsort(order)[clusters] % _MOST_GROUPS


class EntitySigns:
    """Give each entity's whole path of residuals one random sign, or each cluster's entities."""

    def __init__(
        self, resid: FloatArray, mask: BoolArray, clusters: IntArray | None = None
    ) -> None:
        self.resid, self.mask = resid, mask
        self._group = sign_groups(resid, clusters)
        self.units = int(self._group.max()) + 1

    def groups(self) -> list[IntArray]:
        """The entities that share each sign."""
        return [np.flatnonzero(self._group == unit) for unit in range(self.units)]

    def colour(self, weights: FloatArray) -> FloatArray:
        """The errors (N, T, reps) for weights (reps, units); linear in the weights."""
        return self.resid[..., None] * weights.T[self._group][:, None]

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.colour(signs(rng, count, self.units))


class CellSigns:
    """Give each entity its own sign in each period; entities share signs as in `EntitySigns`."""

    def __init__(
        self, resid: FloatArray, mask: BoolArray, clusters: IntArray | None = None
    ) -> None:
        self.resid, self.mask = resid, mask
        self._group = sign_groups(resid, clusters)
        self.units = (int(self._group.max()) + 1) * mask.shape[1]

    def colour(self, weights: FloatArray) -> FloatArray:
        """The errors (N, T, reps) for weights (reps, units); linear in the weights."""
        by_group = weights.T.reshape(-1, self.mask.shape[1], len(weights))
        return np.multiply(self.resid[..., None], by_group[self._group], order="C")


class UncertainSieve(Sieve):
    """A sieve whose autoregression varies between replications by its estimation error.

    A statistic that sums over entities magnifies that error by sqrt(N), so it never fades.
    """

    def __init__(
        self,
        resid: FloatArray,
        mask: BoolArray,
        fit: Autoregression,
        spread: FloatArray | None = None,
    ) -> None:
        super().__init__(resid, mask, fit.partial, spread)
        try:
            self._root = np.linalg.cholesky(fit.coefficient_cov())
        except np.linalg.LinAlgError:  # singular to rounding, on very smooth series
            values, vectors = np.linalg.eigh(fit.coefficient_cov())
            self._root = vectors * np.sqrt(values.clip(0))

    def __call__(
        self, rng: np.random.Generator, count: int, block: SpellBlock = EVERY_CELL
    ) -> FloatArray:
        """The errors of a ``block``, which are those that it has in the whole panel's draw."""
        weights = signs(rng, count, self.units)[:, block[1]]
        return self.of(*block).colour(
            weights, self._root @ rng.standard_normal((self.order, count))
        )


def check_table_size(periods: int, width: int) -> None:
    """Refuse a period-by-period table that would not fit in memory."""
    if periods * width > _MOST_TABLE_CELLS:
        raise LimitError(
            f"This bootstrap needs a table of {periods * width:,} numbers for {periods:,} periods;"
            f" the limit is {_MOST_TABLE_CELLS:,}. Aggregate over time, or pass bootstrap=None."
        )


class PeriodBlocks:
    """Draw runs of consecutive periods with replacement; a run of one is Efron's bootstrap."""

    def __init__(self, resid: FloatArray, mask: BoolArray, length: int) -> None:
        self.mask, self.length = mask, length
        # An empty cell lends one of the entity's own residuals, so no draw is short of data.
        own = np.take_along_axis(resid, np.argsort(~mask, axis=1, kind="stable"), axis=1)
        turn = np.arange(mask.shape[1]) - mask.argmax(axis=1)[:, None]
        lent = np.take_along_axis(own, turn % mask.sum(axis=1, keepdims=True), axis=1)
        self.donors = np.where(mask, resid, lent)[:, mask.any(axis=0)]

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        periods = self.mask.shape[1]
        runs = -(-periods // self.length)
        starts = rng.integers(0, self.donors.shape[1] - self.length + 1, (runs, 1, count))
        source = (starts + np.arange(self.length)[:, None]).reshape(-1, count)[:periods]
        return self.donors.take(source, axis=1) * self.mask[..., None]

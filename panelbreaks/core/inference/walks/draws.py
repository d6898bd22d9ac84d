"""Outcomes drawn from a null model, and their statistics, a block of entities at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from panelbreaks.core.algebra.correction import Levels
from panelbreaks.core.algebra.spells import SpellBlock, spell_blocks
from panelbreaks.core.arrays import BoolArray, FloatArray, accumulate, chunks
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.resampling import Sieve

#: Outcomes per pass and their cells, to stay near the cache. The sieve loops over periods, so it
#: needs wider passes and some entities in each.
_PASS_DRAWS, _PASS_CELLS, _SIEVE_CELLS, _LEAST_BLOCK = 256, 2**19, 2**22, 25
_BLOCK_CELLS = 2**19
#: Up to this many periods, one matrix product is faster than the sieve's loop.
_TABLE_PERIODS = 200


class Statistic(Protocol):
    """Statistics that are functions of means over entities.

    The first is the mean t ratio, and all are signed so that small values reject.
    """

    def prepare(self, levels: Levels) -> Callable[..., FloatArray]:
        """The map from these entities' outcomes (N, T, B) to their terms (terms, N, B)."""

    def combine(self, means: FloatArray) -> FloatArray:
        """The statistics (statistics, B) from the means (terms, B)."""


@runtime_checkable
class TwoStep(Protocol):
    """A `Statistic` whose terms also take estimates (., B) that are pooled over all entities."""

    @property
    def first_step(self) -> Statistic:
        """What gives those estimates."""


def observed_terms(statistic: Statistic, levels: Levels) -> FloatArray:
    """The terms (terms, N, 1) of the observed outcome."""
    pooled = []
    if isinstance(statistic, TwoStep):
        first = statistic.first_step
        pooled = [first.combine(observed_terms(first, levels).mean(axis=1))]
    terms = [statistic.prepare(part)(part.y[..., None], *pooled) for part in levels.pieces()]
    return np.concatenate(terms, axis=1)


class Block:
    """Some entities of a `Walks`, over their own ``periods``: small enough to send to a worker."""

    def __init__(
        self,
        levels: Levels,
        span: BoolArray,
        systematic: FloatArray,
        errors: FloatArray,
        partial: FloatArray,
        boost: FloatArray,
        periods: slice,
    ) -> None:
        self._periods = periods
        self.levels, self._systematic, self._boost = levels, systematic, boost
        self._sieve = errors, span, partial

    def terms(
        self, statistic: Statistic, weights: FloatArray, pooled: Sequence[FloatArray] = ()
    ) -> FloatArray:
        """The terms (terms, N, B) for period signs (B, T), and a first step's estimates."""
        measure, found, done = statistic.prepare(self.levels), [], 0
        for y in self.outcomes(weights):
            found.append(measure(y, *(each[:, done : done + y.shape[2]] for each in pooled)))
            done += y.shape[2]
        return np.concatenate(found, axis=2)

    def outcomes(self, weights: FloatArray) -> Iterator[FloatArray]:
        """The outcomes (N, T, B) for period signs (B, T), a few at a time."""
        y, sieve, weights = self.levels.y, Sieve(*self._sieve), weights[:, self._periods]
        sieve.innovations = sieve.innovations * self._boost
        first = np.take_along_axis(y, self.levels.mask.argmax(axis=1)[:, None], axis=1)
        path = (first + self._systematic.cumsum(axis=1))[..., None]
        each = int(np.clip(_PASS_CELLS // y.size, _PASS_DRAWS // 8, _PASS_DRAWS))
        if y.shape[1] <= min(len(weights) // 2, _TABLE_PERIODS):
            table = np.concatenate([accumulate(sieve.colour(np.eye(y.shape[1]))), path], axis=2)
            columns = np.r_[weights.T, np.ones((1, len(weights)))]
            yield from (table @ columns[:, part] for part in chunks(len(weights), 1, each))
            return
        for wide in chunks(len(weights), y.size, _SIEVE_CELLS):
            walks = accumulate(sieve.colour(weights[wide]))
            yield from (walks[..., part] + path for part in chunks(walks.shape[2], 1, each))


def entity_blocks(mask: BoolArray, draws: int) -> list[SpellBlock]:
    """The entities of each block, and their periods, for this many draws."""
    return spell_blocks(mask, _BLOCK_CELLS // min(draws, _PASS_DRAWS), _LEAST_BLOCK)


def _sum_terms(
    statistic: Statistic, weights: FloatArray, pooled: Sequence[FloatArray], block: Block
) -> FloatArray:
    return block.terms(statistic, weights, pooled).sum(axis=1)


def statistics_of(
    blocks: Sequence[Block], statistic: Statistic, weights: FloatArray, engine: Engine
) -> FloatArray:
    """The statistics (statistics, B) of these blocks' entities, for period signs (B, T)."""
    pooled = []
    if isinstance(statistic, TwoStep):
        pooled = [statistics_of(blocks, statistic.first_step, weights, engine)]
    sizes = [len(block.levels.y) for block in blocks]
    sums = engine.map(partial(_sum_terms, statistic, weights, pooled), blocks, sizes, "Bootstrap")
    return statistic.combine(np.sum(sums, axis=0) / sum(sizes))

"""The standard delta on swapped residuals, at a cost that follows the observations."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.algebra.packed import PackedEffects
from panelbreaks.core.arrays import CHUNK_CELLS, FloatArray, IntArray, chunks, einsum
from panelbreaks.core.inference.resampling import PackedSieve, signs
from panelbreaks.slopes.draws import Deltas
from panelbreaks.slopes.statistic import standard_dispersion
from panelbreaks.slopes.swapping import Swaps

#: On a fuller grid than this, dense arrays are as quick unless the entities share effects.
_MOST_FILLED = 0.6
#: With so few cells or periods they are as quick even then, unless the effects are crossed.
_FEW_CELLS, _FEW_PERIODS = 50_000, 30
#: Sparse products take several times as long for each replication if they have fewer at once.
_FEWEST_AT_ONCE = 8


def is_worth_packing(deltas: Deltas) -> bool:
    """Whether `PackedSwaps` applies, and is quicker than draws on the grid."""
    effects = deltas.design.effects
    is_ragged = effects.mask.mean() < _MOST_FILLED
    is_large = effects.mask.size > _FEW_CELLS and effects.mask.shape[1] > _FEW_PERIODS
    return deltas.hac is None and bool(
        effects.factors or is_ragged or (effects.shared and is_large)
    )


class PackedSwaps:
    """The draws of ``DeltaDraw(deltas, swaps)``, on values (observations, reps).

    Each kind of draw has two steps: its random numbers, and the statistics of many of those.
    """

    def __init__(self, deltas: Deltas, swaps: Swaps) -> None:
        design, self._swaps, self._df = deltas.design, swaps, deltas.df
        self._effects = effects = PackedEffects(design.effects)
        self._gram, self._roots = design.gram, inverse_root(design.gram)
        self._x = effects.by_entity(design.x)
        self._sums = effects.by_entity(1.0 * design.mask[:, None])
        self._spread = None if swaps.spread is None else swaps.spread[design.mask][:, None]

    @cached_property
    def _lenders(self) -> IntArray:
        """The observation that lends each cell of the grid its value."""
        lenders = self._swaps.mask.ravel().cumsum() - 1
        return lenders if self._swaps.source is None else lenders[self._swaps.source.ravel()]

    def donors(self, rng: np.random.Generator, count: int) -> FloatArray:
        """The random numbers (count, N) of `deltas`."""
        return 1.0 * self._swaps.donors(rng, count).T

    def signs_and_donors(self, rng: np.random.Generator, count: int) -> FloatArray:
        """The random numbers (count, T + N) of `before_and_after`."""
        return np.c_[signs(rng, count, self._swaps.mask.shape[1]), self.donors(rng, count)]

    def deltas(self, donors: FloatArray) -> FloatArray:
        """Delta (count,) on swaps of the real residuals."""
        paths = self._swaps.paths
        return np.concatenate(
            [self._delta(self._swapped(some, paths.take)) for some in self._batches(donors)]
        )

    def before_and_after(self, sieve: PackedSieve, numbers: FloatArray) -> FloatArray:
        """Delta (count, 2) on the model's errors, and on a swap of their residuals."""
        found = []
        for some in self._batches(numbers):
            weights, donors = np.hsplit(some, [self._swaps.mask.shape[1]])
            before = self._delta(resid := sieve.colour(weights), keep_resid=True)
            if self._spread is not None:
                resid /= self._spread
            swapped = self._swapped(donors, partial(self._lent, resid))
            found.append(np.c_[before, self._delta(swapped)])
        return np.concatenate(found)

    def _batches(self, numbers: FloatArray) -> Iterator[FloatArray]:
        count = len(self._effects.entity)
        parts = chunks(len(numbers), count, max(4 * CHUNK_CELLS, _FEWEST_AT_ONCE * count))
        return (numbers[part] for part in parts)

    def _lent(self, resid: FloatArray, cells: IntArray) -> FloatArray:
        """Each replication's own residuals in some ``cells`` (observations, count) of the grid."""
        return resid.take(self._lenders.take(cells) * resid.shape[1] + np.arange(resid.shape[1]))

    def _swapped(
        self, donors: FloatArray, in_cells: Callable[[IntArray], FloatArray]
    ) -> FloatArray:
        """Each observation's value (observations, count), from its donor's cell in that period."""
        effects = self._effects
        starts = np.ascontiguousarray(donors.T, np.intp) * self._swaps.mask.shape[1]
        values = np.empty((len(effects.entity), len(donors)))
        for part in effects.parts:
            cells = starts.take(effects.entity[part], axis=0)
            cells += effects.period[part, None]
            values[part] = in_cells(cells)
            if self._spread is not None:
                values[part] *= self._spread[part]
        return values

    def _delta(self, values: FloatArray, *, keep_resid: bool = False) -> FloatArray:
        """Delta (count,). It changes ``values``: with ``keep_resid``, into their residuals."""
        scores, squares, effects = [], [], self._effects
        parts = zip(effects.without_shared(values), self._x, effects.basis, self._sums, strict=True)
        for piece, x, basis, sums in parts:
            total, loadings = sums.products(np.square(piece)), basis.products(piece)
            absorbed = np.square(loadings).reshape(len(total), -1, values.shape[1]).sum(axis=1)
            scores.append(x.products(piece))
            squares.append(total - absorbed)
            if keep_resid:
                piece -= basis.fitted(loadings)
        by_entity = np.concatenate(scores).reshape(len(self._gram), -1, values.shape[1])
        own = self._roots @ by_entity
        fitted, total = einsum("nkb,nkb->bn", own, own), np.concatenate(squares).T
        arrays = self._gram[None], by_entity.transpose(2, 0, 1), total, fitted, self._df
        return standard_dispersion(*arrays).delta

"""The standard delta on swapped residuals, at a cost that follows the observations."""

import numpy as np

from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.algebra.packed import PackedEffects
from panelbreaks.core.arrays import FloatArray, IntArray
from panelbreaks.core.inference.resampling import PackedSieve
from panelbreaks.slopes.draws import Deltas
from panelbreaks.slopes.statistic import standard_dispersion
from panelbreaks.slopes.swapping import Swaps

#: On a fuller grid than this, dense arrays are as quick.
_MOST_FILLED = 0.6


def is_worth_packing(deltas: Deltas) -> bool:
    """Whether `PackedSwaps` applies, and is quicker than draws on the grid."""
    effects = deltas.design.effects
    return deltas.hac is None and (bool(effects.factors) or effects.mask.mean() < _MOST_FILLED)


class PackedSwaps:
    """The draws of ``DeltaDraw(deltas, swaps)``, on values (observations, reps)."""

    def __init__(self, deltas: Deltas, swaps: Swaps) -> None:
        design, self._swaps, self._df = deltas.design, swaps, deltas.df
        self._effects = effects = PackedEffects(design.effects)
        self._gram, self._roots = design.gram, inverse_root(design.gram)
        self._x = effects.by_entity(design.x)
        self._sums = effects.by_entity(1.0 * design.mask[:, None])
        #: The observation that lends each cell of the grid its value.
        self._lender = design.mask.ravel().cumsum() - 1
        if swaps.source is not None:
            self._lender = self._lender[swaps.source.ravel()]
        self._spread = 1.0 if swaps.spread is None else swaps.spread[design.mask][:, None]

    def _delta(self, resid: FloatArray) -> FloatArray:
        scores = (self._x @ resid).reshape(len(self._gram), -1, resid.shape[1])
        fitted = np.square(self._roots @ scores).sum(axis=1).T
        squares = (self._sums @ np.square(resid)).T
        scores = scores.transpose(2, 0, 1)
        return standard_dispersion(self._gram[None], scores, squares, fitted, self._df).delta

    def _donated(self, rng: np.random.Generator, count: int) -> IntArray:
        """The cell of the grid (observations, count) that each observation takes in each swap."""
        starts = self._swaps.donors(rng, count) * self._swaps.mask.shape[1]
        return starts.take(self._effects.entity, axis=0) + self._effects.period[:, None]

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        errors = self._swaps.paths.take(self._donated(rng, count)) * self._spread
        return self._delta(self._effects.remove(errors))

    def before_and_after(
        self, sieve: PackedSieve, rng: np.random.Generator, count: int
    ) -> FloatArray:
        """Delta (count, 2) on the model's errors, and on a swap of their residuals."""
        resid = self._effects.remove(sieve(rng, count))
        lenders = self._lender.take(self._donated(rng, count))
        swapped = (resid / self._spread).take(lenders * count + np.arange(count)) * self._spread
        return np.c_[self._delta(resid), self._delta(self._effects.remove(swapped))]

"""Each entity's sup-F statistic for one break in its own slopes (Andrews 1993).

With Z the regressors up to a date and M the residual maker of the entity's own regression, a break
at that date lowers the sum of squares by ``e'Z inv(Z'MZ) Z'e``. Both parts are running sums.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelbreaks.core.algebra.linalg import on_basis, orthonormal_rows
from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    IntArray,
    accumulate,
    chunks,
    divide,
    einsum,
)

#: A column that had unit length is redundant when this much of its square is all that is left.
_REDUNDANT = 1e-9
#: The least share of the sum of squares that a break leaves, which keeps an exact fit finite.
_LEAST_LEFT = 1e-12
#: The running sums of many draws are matrix products over this many periods at a time.
_BLOCK = 10


def candidate_dates(mask: BoolArray, x: FloatArray, trim: float) -> BoolArray:
    """The periods (N, k, T) that may end the old regime of each of the regressors ``x`` (k, N, T).

    Each regime has a share ``trim`` of the entity's own observations, and more of them than there
    are slopes. A regressor must be other than zero in both: a law has no slope before it is passed.
    """
    seen, total = mask.cumsum(axis=1), mask.sum(axis=1, keepdims=True)
    least = np.maximum((total * trim + 1e-9).astype(int), len(x) + 1)
    present = x != 0
    before = np.logical_or.accumulate(present, axis=2)
    after = np.zeros_like(present)
    after[..., :-1] = np.logical_or.accumulate(present[..., :0:-1], axis=2)[..., ::-1]
    return (before & after & mask & (seen >= least) & (total - seen >= least)).swapaxes(0, 1)


@dataclass(frozen=True)
class Splits:
    """The regressions of some entities, split at each candidate date.

    Attributes
    ----------
    own : (n, m, T)
        An orthonormal basis of each entity's own terms.
    x : (n, k, T)
        The regressors whose slopes may break, net of those terms.
    candidates : (n, k, T)
    lengths : (n,)
        The observations of each entity.
    """

    own: FloatArray
    x: FloatArray
    candidates: BoolArray
    lengths: IntArray

    def of(self, rows: slice | IntArray, span: slice = slice(None)) -> "Splits":
        """The regressions of these entities, over a ``span`` that holds all of their cells."""
        own, x = self.own[rows, :, span], self.x[rows, :, span]
        return Splits(own, x, self.candidates[rows, :, span], self.lengths[rows])

    def on(self, x: FloatArray) -> "Splits":
        """The same regressions on other regressors, which may still hold the own terms."""
        net = x - (x @ self.own.swapaxes(1, 2)) @ self.own
        return Splits(self.own, net, self.candidates, self.lengths)

    def parts(self, cells: int = CACHE_CELLS // 4) -> Iterator[slice]:
        """The entities, so many ``cells`` at a time."""
        return chunks(len(self.x), self.x.shape[2], cells)

    @cached_property
    def _basis(self) -> FloatArray:
        return np.concatenate([self.own, orthonormal_rows(self.x)], axis=1)

    @cached_property
    def _columns(self) -> FloatArray:
        """The regressors at unit length: (k, T, n)."""
        size = np.sqrt(einsum("nkt,nkt->nk", self.x, self.x))
        return np.ascontiguousarray((self.x * divide(1.0, size)[..., None]).transpose(1, 2, 0))

    @cached_property
    def _factor(self) -> FloatArray:
        """Cholesky's factor (k, k, T, n) of ``Z'MZ``, with the reciprocals on its diagonal.

        That reciprocal is zero for a slope that cannot break at the date.
        """
        x = self._columns
        loadings = accumulate(x[:, None] * np.ascontiguousarray(self._basis.transpose(1, 2, 0)))
        factor = np.zeros((len(x), *x.shape))
        for j in range(len(x)):
            column = accumulate(x[j:] * x[j])
            column -= einsum("amtn,mtn->atn", loadings[j:], loadings[j])
            column -= einsum("abtn,btn->atn", factor[j:, :j], factor[j, :j])
            usable = (column[0] > _REDUNDANT) & self.candidates[:, j].T
            factor[j, j] = usable / np.sqrt(column[0].clip(_REDUNDANT))
            factor[j + 1 :, j] = column[1:] * factor[j, j]
        return factor

    @cached_property
    def restrictions(self) -> IntArray:
        """How many slopes (T, n) can break at each date."""
        return np.count_nonzero(einsum("jjtn->jtn", self._factor), axis=0)

    @cached_property
    def _df(self) -> IntArray:
        """The residual degrees of freedom (n,) without a break."""
        return self.lengths - np.count_nonzero(self._basis.any(axis=2), axis=1)

    def _standardised(self, sums: FloatArray) -> FloatArray:
        """Running ``sums`` (k, ..., T, n), made in place into terms whose squares are the gain."""
        for j in range(len(sums)):
            for earlier in range(j):
                sums[j] -= self._factor[j, earlier] * sums[earlier]
            sums[j] *= self._factor[j, j]
        return sums

    def residuals(self, errors: FloatArray) -> FloatArray:
        """What the regressions without a break leave of ``errors`` (n, T, reps)."""
        basis = self._basis.astype(errors.dtype, copy=False)
        fitted = on_basis(basis, basis @ errors)
        return np.subtract(errors, fitted, out=fitted)

    def paths(self, errors: FloatArray) -> FloatArray:
        """F (reps, T, n) at each date, for a few ``errors`` (n, T, reps); zero at other periods."""
        resid = np.ascontiguousarray(self.residuals(errors).T)
        terms = self._standardised(accumulate(self._columns[:, None] * resid))
        share = einsum("kbtn,kbtn->btn", terms, terms)
        share *= divide(1.0, einsum("btn,btn->bn", resid, resid))[:, None]
        return _f(share, self.restrictions, self._df)

    @cached_property
    def _blocks(self) -> tuple[FloatArray, FloatArray]:
        """The regressors (n, blocks, k, B), and the weights (n, blocks, k B, k + B) that give the
        terms of each date from the sums before its block and the residuals within it."""
        k, periods, n = self._columns.shape
        x = _in_blocks(self._columns.transpose(2, 1, 0))
        time, place = np.arange(periods), np.arange(_BLOCK)[:, None]
        weights = np.zeros((k, k + _BLOCK, periods, n))
        weights[np.arange(k), np.arange(k)] = 1.0
        weights[:, k:] = x[:, time // _BLOCK].T * (place <= time % _BLOCK)[..., None]
        weights = _in_blocks(self._standardised(weights).transpose(3, 2, 0, 1))
        return x.swapaxes(2, 3), weights.swapaxes(2, 3).reshape(n, -1, k * _BLOCK, k + _BLOCK)

    def largest(self, errors: FloatArray) -> FloatArray:
        """Sup-F (n, reps) for many ``errors`` (n, T, reps): the peaks of `paths`, but quicker.

        The work is in the precision of the errors.
        """
        (n, _, reps), precision = errors.shape, errors.dtype
        x, weights = (each.astype(precision, copy=False) for each in self._blocks)
        k, counts = x.shape[2], _in_blocks(self.restrictions.T)
        resid = _in_blocks(self.residuals(errors))
        sums = accumulate((x @ resid).reshape(n, -1, k * reps)).reshape(n, -1, k, reps)
        kinds = np.flatnonzero(np.bincount(counts[counts > 0])).tolist()
        gains = np.zeros((len(kinds), n, reps), precision)
        inputs = np.zeros((n, k + _BLOCK, reps), precision)
        for block in np.flatnonzero(counts.any(axis=(0, 2))):
            inputs[:, :k], inputs[:, k:] = sums[:, block - 1] if block else 0.0, resid[:, block]
            terms = (weights[:, block] @ inputs).reshape(n, k, _BLOCK, reps)
            gain = einsum("nktb,nktb->ntb", terms, terms)
            for best, kind in zip(gains, kinds, strict=True):
                chosen = gain if len(kinds) == 1 else gain * (counts[:, block, :, None] == kind)
                np.maximum(best, chosen.max(axis=1), out=best)
        share = divide(gains, einsum("nctb,nctb->nb", resid, resid))
        values = _f(share, np.array(kinds, dtype=np.intp)[:, None, None], self._df[:, None])
        return values.max(axis=0, initial=0.0)


class SplitsWithLevel(Splits):
    """The regressions in which the constant, the first of the own terms, breaks with the slopes."""

    @cached_property
    def _columns(self) -> FloatArray:
        return np.concatenate([super()._columns, self.own[:, 0].T[None]])

    @classmethod
    def like(cls, splits: Splits) -> "SplitsWithLevel":
        """The same entities and dates."""
        level = splits.candidates.any(axis=1, keepdims=True)
        return cls(splits.own, splits.x, np.hstack([splits.candidates, level]), splits.lengths)


def _f(share: FloatArray, restrictions: IntArray, df: IntArray) -> FloatArray:
    """F, from the share of the sum of squares that a break explains."""
    return share / (1 - share).clip(_LEAST_LEFT) * divide(df - restrictions, restrictions)


def _in_blocks(values: NDArray[Any]) -> NDArray[Any]:
    """``values`` (n, T, ...) as (n, blocks, B, ...), with zeros after the last period."""
    if short := -values.shape[1] % _BLOCK:
        padding = np.zeros((len(values), short, *values.shape[2:]), values.dtype)
        values = np.concatenate([values, padding], axis=1)
    return values.reshape(len(values), -1, _BLOCK, *values.shape[2:])

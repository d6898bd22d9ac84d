"""Regressions whose slopes shift at given dates, from cross-products tabulated once."""

from collections.abc import Sequence

import numpy as np

from panelbreaks.core.algebra.effects import Effects, period_scores
from panelbreaks.core.algebra.linalg import inverse, inverse_root, pooled_gram
from panelbreaks.core.arrays import FloatArray, IntArray, divide, einsum

#: A bootstrap asks for the same shift columns again and again; this many numbers are kept.
_MOST_KEPT_CELLS = 2**23


class SlopeShifts:
    """``y = effects + x b + fixed c + sum_j 1(t < cut_j) x d_j + u`` for any subset of ``cuts``.

    A cut is the grid column that starts a new regime. After the set-up, the fit at any cuts
    costs nothing that grows with N.

    Attributes
    ----------
    x : (k, N, T)
        The shifting regressors, recombined to be orthonormal; ``x = mix @ original``.
    base : (k + f, N, T)
        An orthonormal basis of all regressors, net of the effects: the no-shift model.
    gram : (cuts, k, cuts, k)
        Cross-products of the shift columns, net of the no-shift model.
    """

    def __init__(
        self, effects: Effects, x: FloatArray, fixed: FloatArray | None, cuts: IntArray
    ) -> None:
        self.effects, self.cuts = effects, cuts
        self._columns: dict[int, FloatArray] = {}
        base = effects.remove_each(x if fixed is None or not len(fixed) else np.r_[x, fixed])
        self.base_mix = inverse_root(pooled_gram(base))
        self.base = np.tensordot(self.base_mix, base, 1)
        del base
        scale = effects.scale
        if effects.time:  # absorbed anyway, and a large mean would cost digits
            x = x - divide(period_scores(x, scale).T, np.square(scale).sum(axis=0))[:, None] * scale
        elif len(cuts) and _absorbs_steps(effects, cuts):
            x = x - np.tensordot(x, scale, 2)[:, None, None] / np.square(scale).sum() * scale
        self.mix = _preconditioner(pooled_gram(x))
        self.x = np.tensordot(self.mix, x, 1)
        if not len(cuts):
            self.with_base = np.zeros((0, len(x), len(self.base)))
            self.gram: FloatArray = np.zeros((0, len(x), 0, len(x)))
            return
        blocks = effects.block_gram(self.x, np.r_[0, cuts])
        np.cumsum(blocks, axis=0, out=blocks)
        np.cumsum(blocks, axis=2, out=blocks)
        by_period = np.stack([period_scores(self.x, column) for column in self.base], axis=-1)
        #: (cuts, k, k + f): the shift columns against ``base``
        self.with_base = by_period.cumsum(axis=0)[cuts - 1]
        self.gram = blocks[:-1, :, :-1]
        for a in range(len(x)):
            self.gram[:, a] -= np.tensordot(self.with_base[:, a], self.with_base, (1, 2))

    def null_resid(self, values: FloatArray) -> FloatArray:
        """Residuals, (N, T) or (N, T, reps), of the model without shifts."""
        out = self.effects.remove(values)
        out -= np.tensordot(self.base, np.tensordot(self.base, out, 2), (0, 0))
        return out

    def scores(self, null_resid: FloatArray) -> FloatArray:
        """Each shift column times the no-shift residuals: (cuts, k)."""
        return period_scores(self.x, null_resid).cumsum(axis=0)[self.cuts - 1]

    def gram_at(self, which: IntArray) -> FloatArray:
        """The Gram matrices (..., s k, s k) of sets (..., s) of positions in ``cuts``."""
        size = which.shape[-1] * len(self.x)
        blocks = self.gram[which[..., :, None], :, which[..., None, :]]
        return blocks.swapaxes(-3, -2).reshape(*which.shape[:-1], size, size)

    def shifts(self, null_resid: FloatArray, which: IntArray) -> FloatArray:
        """The least-squares ``d`` (s, k), on the scale of ``self.x``."""
        scores = self.scores(null_resid)[which]
        return (inverse(self.gram_at(which)) @ scores.ravel()).reshape(scores.shape)

    def resid(self, null_resid: FloatArray, which: IntArray) -> FloatArray:
        """Residuals (N, T) of the model with shifts at the cuts in ``which``."""
        before = np.arange(null_resid.shape[1])[:, None] < self.cuts[which]
        by_period = before @ self.shifts(null_resid, which)
        return null_resid - self.null_resid(einsum("knt,tk->nt", self.x, by_period))

    def columns(self, which: Sequence[int] | IntArray) -> FloatArray:
        """The shift columns themselves (s k, N, T), net of the no-shift model."""
        time = np.arange(self.x.shape[2])
        out = np.empty((len(which), *self.x.shape))
        for layer, position in zip(out, which, strict=True):
            if position in self._columns:
                layer[:] = self._columns[position]
                continue
            for a, column in enumerate(self.x):
                layer[a] = self.null_resid(column * (time < self.cuts[position]))
            if len(self._columns) < _MOST_KEPT_CELLS // layer.size:
                self._columns[position] = layer.copy()
        return out.reshape(len(which) * len(self.x), *self.x.shape[1:])


def pooled_resid(effects: Effects, x: FloatArray, y: FloatArray) -> FloatArray:
    """Residuals (N, T) of the regression without shifts."""
    if not len(x):
        return effects.remove(y)
    return SlopeShifts(effects, x, None, np.zeros(0, dtype=np.intp)).null_resid(y)


def _absorbs_steps(effects: Effects, cuts: IntArray) -> bool:
    """Whether the entities' constants break at every cut."""
    if effects.basis.shape[1] <= len(cuts):
        return False
    steps = 1.0 * effects.scale[..., None] * (np.arange(effects.mask.shape[1])[:, None] < cuts)
    return bool(np.abs(effects.remove(steps)).max() < 1e-9)


def _preconditioner(gram: FloatArray) -> FloatArray:
    """An invertible mix that makes columns nearly orthonormal, however close they are."""
    scale = divide(1.0, np.sqrt(np.diag(gram)))
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    return (vectors / np.sqrt(np.maximum(values, 1e-15))).T * scale

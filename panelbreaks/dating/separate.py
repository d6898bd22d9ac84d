"""Robust F statistics for many outcomes at once, when nothing ties one regime to the next.

With effects that break and no fixed terms, each regime is a regression of its own. Replications
find their dates among few segments, so each segment is fitted once, for all that use it.
"""

from dataclasses import dataclass

import numpy as np

from panelbreaks.core.algebra.linalg import (
    inverse,
    inverse_root,
    orthonormal_rows,
    pooled_gram,
    quadratic,
)
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, einsum, sums_by
from panelbreaks.core.covariance.named import WITH_LAGS, moving_sums
from panelbreaks.dating.covariance import Covariance
from panelbreaks.dating.design import BreakDesign

_MOST_KEPT_CELLS = 2**24


@dataclass(frozen=True)
class _SegmentFits:
    """The slopes (fits, k) in some segments, and what their covariances are made of.

    Attributes
    ----------
    within : (fits, k, k)
        The part of a segment's covariance that it shares with no other segment.
    shared : (fits, k, groups)
        Sums whose products give the rest: by cluster, or by window of periods.
    head, tail : (fits, k, windows)
        With "HAC", each entity's sums in the windows that reach into the next segment.
    """

    slopes: FloatArray
    within: FloatArray
    shared: FloatArray
    head: FloatArray
    tail: FloatArray


class SeparateRegimes:
    """`robust_f` on a design whose effects break."""

    def __init__(self, design: BreakDesign, covariance: Covariance) -> None:
        self.design, self.covariance = design, covariance
        self.lags = covariance.lags if covariance.kind in WITH_LAGS else 0
        x = design.regression.net_x
        #: Orthonormal, which changes no statistic and lets single precision serve for products.
        self._x = np.tensordot(inverse_root(pooled_gram(x)), x, 1)
        self._kept: dict[tuple[int, int], tuple[FloatArray, FloatArray, FloatArray]] = {}

    @classmethod
    def of(
        cls, design: BreakDesign, covariance: Covariance, least: int
    ) -> "SeparateRegimes | None":
        """The batch, unless fixed terms, long windows or crossing clusters tie the regimes."""
        batch, clusters = cls(design, covariance), covariance.clusters
        crossing = covariance.kind == "cluster" and clusters is not None and clusters.crossing
        return None if len(design.fixed) or batch.lags > least or crossing else batch

    def _segment(self, start: int, stop: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A segment's entity terms, its regressors net of them, and the weights of its slopes."""
        if (start, stop) in self._kept:
            return self._kept[start, stop]
        basis = orthonormal_rows(self.design.effects.basis[..., start:stop])
        x = self._x[..., start:stop].swapaxes(0, 1)
        x = np.ascontiguousarray((x - x @ basis.swapaxes(1, 2) @ basis).swapaxes(0, 1))
        found = basis, x, np.tensordot(inverse(pooled_gram(x)), x, 1)
        if len(self._kept) * self.design.x.size < _MOST_KEPT_CELLS:
            self._kept[start, stop] = found
        return found

    def _fit(self, start: int, stop: int, errors: FloatArray) -> _SegmentFits:
        """One segment, for outcomes (fits, N, periods of the segment)."""
        design, kind, lags = self.design, self.covariance.kind, self.lags
        basis, x, weights = self._segment(start, stop)
        k, fits = len(x), len(errors)
        slopes = np.tensordot(errors, weights, ((1, 2), (1, 2)))
        resid = errors - np.tensordot(slopes, x, 1)
        resid -= (resid.swapaxes(0, 1) @ basis.swapaxes(1, 2) @ basis).swapaxes(0, 1)
        within = np.zeros((fits, k, k))
        none: FloatArray = np.zeros((fits, k, 0))
        shared = head = tail = none
        if kind == "cluster":
            sums = weights.swapaxes(0, 1) @ resid.transpose(1, 2, 0)
            clusters = self.covariance.clusters
            units = None if clusters is None else clusters.units
            shared = (sums if units is None else sums_by(units, sums)).T
        elif kind == "driscoll-kraay":
            sums = np.zeros((fits, k, design.mask.shape[1]))
            sums[..., start:stop] = (weights.transpose(2, 0, 1) @ resid.T).T
            shared = moving_sums(sums, lags + 1) / np.sqrt(lags + 1)
        else:
            weights, resid = weights.astype(np.float32), resid.astype(np.float32)
            for lag in range(min(lags + 1, stop - start)):
                late, early = slice(lag, None), slice(stop - start - lag)
                pairs = (weights[:, None, :, late] * weights[..., early]).reshape(k * k, -1)
                products = (resid[..., late] * resid[..., early]).reshape(fits, -1) @ pairs.T
                products = products.reshape(fits, k, k) * (1 - lag / (lags + 1))
                within += products + products.swapaxes(1, 2) if lag else products
            if lags:
                # Window j holds the last j periods of one segment, and the rest of the next.
                head = _running_scores(weights, resid, range(lags))[:, :, ::-1]
                tail = _running_scores(weights, resid, range(-1, -lags - 1, -1))
                head, tail = head.reshape(fits, k, -1), tail.reshape(fits, k, -1) / (lags + 1)
        return _SegmentFits(slopes, within, shared, head, tail)

    def _fits(
        self, errors: FloatArray, reps: IntArray, starts: IntArray, stops: IntArray
    ) -> list[FloatArray]:
        """The fields of `_SegmentFits` for each replication and segment that is listed."""
        keys = starts * (errors.shape[2] + 1) + stops
        order = np.argsort(keys, kind="stable")
        fields: list[FloatArray] = []
        for same in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            start, stop = starts[same[0]], stops[same[0]]
            parts = vars(self._fit(start, stop, errors[reps[same], :, start:stop])).values()
            if not fields:
                fields = [np.empty((len(keys), *part.shape[1:]), part.dtype) for part in parts]
            for field, part in zip(fields, parts, strict=True):
                field[same] = part
        return fields

    def __call__(
        self, errors: FloatArray, sets: list[IntArray], new: list[BoolArray]
    ) -> list[FloatArray]:
        """The statistics of ``errors`` (N, T, reps) at each of the ``sets`` of cuts (reps, s), of
        which those marked ``new`` are tested."""
        _, periods, count = errors.shape
        edges = [np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, periods)) for cuts in sets]
        size = np.sqrt(einsum("ntb,ntb->b", errors, errors)).clip(1e-300)
        fields = self._fits(
            np.divide(errors.transpose(2, 0, 1), size[:, None, None], order="C"),
            np.concatenate([np.repeat(np.arange(count), each.shape[1] - 1) for each in edges]),
            np.concatenate([each[:, :-1].ravel() for each in edges]),
            np.concatenate([each[:, 1:].ravel() for each in edges]),
        )
        values, done = [], 0
        for tested in new:
            regimes = tested.shape[1] + 1
            part = slice(done, done := done + count * regimes)
            fits = _SegmentFits(*(f[part].reshape(count, regimes, *f.shape[1:]) for f in fields))
            values.append(_wald(fits, tested))
        return values


def _running_scores(weights: FloatArray, resid: FloatArray, periods: range) -> FloatArray:
    """Each entity's running sums (fits, k, periods, N) of its scores in some periods."""
    out = np.empty((len(resid), len(weights), len(periods), resid.shape[1]), np.float32)
    for j, period in enumerate(periods):
        np.multiply(weights[..., period], resid[:, None, :, period], out=out[:, :, j])
        if j:
            out[:, :, j] += out[:, :, j - 1]
    return out


def _wald(fits: _SegmentFits, tested: BoolArray) -> FloatArray:
    """The statistic that the slopes do not change at the ``tested`` cuts (reps, s)."""
    count, regimes, k = fits.slopes.shape
    shared = fits.shared.reshape(count, regimes * k, fits.shared.shape[3])
    cov = (shared @ shared.swapaxes(1, 2)).reshape(count, regimes, k, regimes, k)
    for j in range(regimes):
        cov[:, j, :, j] += fits.within[:, j]
        if j:
            across = fits.tail[:, j - 1] @ fits.head[:, j].swapaxes(1, 2)
            cov[:, j - 1, :, j] += across
            cov[:, j, :, j - 1] += across.swapaxes(1, 2)
    cuts = tested.nonzero()[1].reshape(count, -1)
    contrast = np.eye(regimes)[cuts] - np.eye(regimes)[cuts + 1]
    contrast = einsum("bsr,ac->bsarc", contrast, np.eye(k)).reshape(count, -1, regimes * k)
    cov = contrast @ cov.reshape(count, regimes * k, -1) @ contrast.swapaxes(1, 2)
    return quadratic(cov, (contrast @ fits.slopes.reshape(count, -1, 1))[..., 0]) / cov.shape[1]

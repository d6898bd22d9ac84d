"""The robust covariances, and the F statistics that use them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from panelbreaks.core.algebra.clusters import Clusters
from panelbreaks.core.algebra.linalg import inverse, quadratic
from panelbreaks.core.algebra.shifts import SlopeShifts
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, chunks, einsum
from panelbreaks.core.covariance.named import WITH_LAGS, meat, moving_sums

COV_TYPES = ["nonrobust", "HC", "HAC", "cluster", "driscoll-kraay"]
_MOST_TABLE_CELLS = 2**23
#: Single precision leaves four digits of a statistic up to this variance inflation factor.
_MOST_INFLATION = 300


@dataclass(frozen=True)
class Covariance:
    """A ``cov_type``, the Bartlett lags of the two that have any, and the user's clusters."""

    kind: str
    lags: int
    clusters: Clusters | None = None

    @property
    def robust(self) -> bool:
        """Whether it needs the scores."""
        return self.kind != "nonrobust"

    def meat(self, scores: FloatArray) -> FloatArray:
        """The covariance (p, p) of the sum of ``scores`` (p, N, T)."""
        return meat(self.kind, scores, self.lags, self.clusters)


def robust_f(
    shifts: SlopeShifts, resid: FloatArray, which: IntArray, new: BoolArray, covariance: Covariance
) -> FloatArray:
    """The Wald statistic, over its restrictions, that the slopes do not shift at the new dates.

    ``resid`` (batch, N, T) is from the model without shifts. ``which`` (batch, s) holds positions
    in ``shifts.cuts``, and ``new`` marks those that are tested.
    """
    tested = np.repeat(new, len(shifts.x), axis=1)
    changes, cov = [], []
    for u, dates, rows, bread in zip(
        resid, which, tested, inverse(shifts.gram_at(which)), strict=True
    ):
        scores = shifts.columns(dates)
        flat = scores.reshape(len(scores), -1)
        change = bread @ (flat @ u.ravel())
        left = u - (change @ flat).reshape(u.shape)
        if covariance.kind == "cluster" and covariance.clusters is None:
            scores = einsum("pnt,nt->pn", scores, left)[..., None]
        elif covariance.kind == "driscoll-kraay":
            scores = einsum("pnt,nt->pt", scores, left)[:, None]
        else:
            scores *= left
        changes.append(change[rows])
        cov.append(bread[rows] @ covariance.meat(scores) @ bread[rows].T)
    return quadratic(np.array(cov), np.array(changes)) / tested[0].sum()


class RobustBatch:
    """`robust_f` for many outcomes, from a table of the shift columns at every date."""

    def __init__(self, shifts: SlopeShifts, covariance: Covariance) -> None:
        self.shifts, self.covariance = shifts, covariance
        self.width = covariance.lags + 1 if covariance.kind in WITH_LAGS else 1
        columns = shifts.columns(range(len(shifts.cuts)))
        #: The axis along which cells are summed before they are squared, if there is one.
        self._summed = {"cluster": 1, "driscoll-kraay": 0}.get(covariance.kind)
        if self._summed is None:
            self._columns = self._flat(columns)
        else:
            self._columns = np.ascontiguousarray(np.moveaxis(columns, 2 - self._summed, 0))
            grams = self._columns @ self._columns.swapaxes(1, 2)
            self._grams = np.ascontiguousarray(np.moveaxis(grams, 0, 2), np.float32)

    @classmethod
    def of(cls, shifts: SlopeShifts, covariance: Covariance) -> "RobustBatch | None":
        """The batch, if its tables are small enough."""
        count, (n, periods) = len(shifts.cuts) * len(shifts.x), shifts.x.shape[1:]
        groups = {"cluster": n, "driscoll-kraay": periods}.get(covariance.kind, 0)
        fits = count * max(n * periods, count * groups) <= _MOST_TABLE_CELLS
        by_entity = covariance.kind != "cluster" or covariance.clusters is None
        return cls(shifts, covariance) if fits and by_entity else None

    def _flat(self, panels: FloatArray) -> FloatArray:
        """Panels as rows in single precision, with zeros to keep moving sums within entities."""
        out = np.zeros((*panels.shape[:2], panels.shape[2] + self.width - 1), np.float32)
        out[..., self.width - 1 :] = panels
        return out.reshape(len(out), -1)

    def __call__(
        self, resid: FloatArray, scores: FloatArray, sets: list[IntArray], new: list[BoolArray]
    ) -> list[FloatArray]:
        """The statistics at each of the ``sets`` of dates (reps, s).

        ``resid`` (N, T, reps) and ``scores`` (reps, cuts, k) are those without breaks.
        """
        k, reps = len(self.shifts.x), np.arange(len(scores))[:, None]
        size = np.sqrt(einsum("ntb,ntb->b", resid, resid)).clip(1e-300)
        resid, scores = resid / size, scores / size[:, None, None]
        if self._summed is None:
            prepared = self._flat(np.moveaxis(resid, 2, 0))
        else:
            prepared = (self._columns @ np.moveaxis(resid, 1 - self._summed, 0)).T
        meats = self._by_cell if self._summed is None else self._by_group
        values: list[FloatArray] = []
        for dates, tested in zip(sets, new, strict=True):
            gram = self.shifts.gram_at(dates)
            bread = _inverses(gram)
            change = (bread @ scores[reps, dates].reshape(len(dates), -1, 1))[..., 0]
            columns = (k * dates[..., None] + np.arange(k)).reshape(len(dates), -1)
            rows = np.repeat(tested, k, axis=1).nonzero()[1].reshape(len(dates), -1)
            part = bread[reps, rows]
            cov = part @ meats(prepared, columns, change) @ part.swapaxes(1, 2) / self.width
            found = quadratic(cov, change[reps, rows]) / rows.shape[1]
            inflation = einsum("bpp,bpp->bp", gram, bread).max(axis=1)
            if (hard := inflation > _MOST_INFLATION).any():
                panels = np.moveaxis(resid, 2, 0)[hard]
                found[hard] = robust_f(
                    self.shifts, panels, dates[hard], tested[hard], self.covariance
                )
            values.append(found)
        return values

    def _by_group(self, sums: FloatArray, columns: IntArray, change: FloatArray) -> FloatArray:
        """A group's score at the new fit is that without breaks, less its Gram times the shift."""
        scores = sums[np.arange(len(columns))[:, None], columns]
        for part in chunks(len(columns), scores[0].size * columns.shape[1], 2**17):
            grams = self._grams[columns[part, :, None], columns[part, None]]
            scores[part] -= (change[part, None, None].astype(np.float32) @ grams)[:, :, 0]
        if self.width > 1:
            scores = moving_sums(scores, self.width)
        return scores @ scores.swapaxes(1, 2)

    def _by_cell(self, resid: FloatArray, columns: IntArray, change: FloatArray) -> FloatArray:
        out = np.zeros((*columns.shape, columns.shape[1]))
        blocks = list(chunks(resid.shape[1], out[0].size, 10**6))
        scores = np.zeros(columns.shape[1] * resid.shape[1] + self.width - 1, np.float32)
        own = scores[: len(scores) - self.width + 1].reshape(columns.shape[1], -1)
        for b, shift in enumerate(change.astype(np.float32)):
            self._columns.take(columns[b], axis=0, out=own, mode="clip")
            left = resid[b] - shift @ own
            # BLAS is four times as fast on small blocks of two arrays as on one with itself.
            if self.width == 1:
                sums, same = own, own * np.square(left)
            else:
                own *= left
                sums = _runs(scores, self.width).reshape(own.shape)
                same = sums.copy()
            for part in blocks:
                out[b] += sums[:, part] @ same[:, part].T
        return out


def _inverses(gram: FloatArray) -> FloatArray:
    """`inverse`, by LAPACK where no matrix is near singular: it is faster at these sizes."""
    with suppress(np.linalg.LinAlgError):
        found = np.linalg.inv(gram)
        inflation = einsum("bpp,bpp->bp", gram, found)
        if inflation.min() > 0.5 and inflation.max() < _MOST_INFLATION:
            return found
    return inverse(gram)


def _runs(values: FloatArray, width: int) -> FloatArray:
    """The sum of every ``width`` neighbours, by doubling."""
    if width == 1:
        return values
    half = _runs(values, width // 2)
    even = half[: -(width // 2)] + half[width // 2 :]
    return even[:-1] + values[width - 1 :] if width % 2 else even

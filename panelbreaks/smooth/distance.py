"""The distance in H and H1, the sum of squared gaps between the two fits, for many outcomes.

Signs hardly move the statistic's centre and scale, so the default bootstrap redraws only this.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from panelbreaks.core.algebra.band import Band
from panelbreaks.core.arrays import CACHE_CELLS, FloatArray, IntArray, chunks, einsum
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.regression.drift import NetOfEffects
from panelbreaks.smooth.estimators import LocalLinear, LocalSystem, Profile
from panelbreaks.smooth.statistic import BandwidthSearch


def _paths(
    search: BandwidthSearch,
    fits: Sequence[tuple[LocalSystem, FloatArray]],
    profiles: Sequence[Profile | None],
) -> FloatArray:
    """The paths (designs * reps, paths, T, k + 1) of a search's estimators, each given with its
    products: the tests' gaps, then any predictions and the period scores. The level is last."""
    paths = []
    for test, (local, products), profile in zip(search.tests, fits, profiles, strict=False):
        level, slopes = local.solve(products)
        level, slopes = test.gaps(level, slopes, products[:, :, slopes.shape[2]], profile)
        paths.append(np.concatenate([slopes, level], axis=2))
    for local, products in fits[len(search.tests) :]:
        paths.append(np.concatenate(local.solve(products)[::-1], axis=2))
    if search.predictors:
        paths.append(fits[0][1][:, :, : paths[0].shape[2]])
    found = np.array(paths).transpose(1, 4, 0, 2, 3)
    return found.reshape(-1, *found.shape[2:])


def _squares(moments: FloatArray, paths: FloatArray) -> FloatArray:
    """The sums of squared fitted values (..., reps) of coefficient paths (..., T, k + 1, reps)."""
    return einsum("...tpb,...tpb->...b", paths, moments @ paths)


def _products(fits: list[LocalLinear], rows: slice | IntArray, resid: FloatArray) -> FloatArray:
    y = np.ascontiguousarray(resid.swapaxes(0, 1))[None]
    shares = [fit.products(y, rows) for fit in fits]
    return np.concatenate(shares) if len(fits) > 1 else shares[0]


def _add_products(
    fits: list[LocalLinear], tables: FloatArray, band: Band, loadings: FloatArray
) -> None:
    for fit, table in zip(fits, tables, strict=True):
        fit.add_products(table, band, loadings)


class FixedDesign:
    """All that the distance needs at each bandwidth, as a linear function of the errors.

    That is the gaps of each test and, if there is a choice, the paths that leave each period out
    and the period scores.
    """

    def __init__(self, search: BandwidthSearch) -> None:
        self.search = search
        self._fits: list[LocalLinear] = [*(test.local for test in search.tests), *search.predictors]
        #: The estimator for feedback works on whole paths of errors.
        self.takes_bands = search.data.bias is None
        add_share = partial(_add_products, self._fits) if self.takes_bands else None
        products, data = partial(_products, self._fits), search.data
        self._net = NetOfEffects(products, data.effects, data.net[0], add_share)

    @property
    def share_size(self) -> int:
        """The length of a share."""
        return self._net.share_size

    def add_band(self, table: FloatArray, band: Band) -> None:
        """Add the share of a ``band`` of errors to a ``table`` (share, T)."""
        self._net.add_band(table, band)

    def local(self, rows: slice | IntArray, errors: FloatArray) -> FloatArray:
        """The share of the entities in ``rows``, from their errors (rows, T, reps)."""
        return self._net.local(rows, errors)

    def finish(self, sums: FloatArray) -> FloatArray:
        """The paths (reps, paths, T, k + 1), from the sum of every entity's share."""
        search, products = self.search, self._net.finish(sums)[:, None]
        fits = zip(self._fits, products, strict=True)
        return _paths(search, list(fits), [test.profile for test in search.tests])

    def distances(self, paths: FloatArray) -> tuple[FloatArray, IntArray]:
        """Each replication's distance, and which of the tests cross-validation chose for it."""
        search, reps = self.search, len(paths)
        moments, paths = search.tests[0].local.moments, np.moveaxis(paths, 0, 3)
        squares = _squares(moments, np.ascontiguousarray(paths))
        chosen = np.zeros(reps, dtype=np.intp)
        if search.predictors:
            predicted = paths[len(search.tests) : -1]
            windows = search.tests[0].windows
            columns = np.concatenate([search.data.x[0], windows.scale[:, None]], axis=1)
            totals = np.tensordot(predicted, columns * windows.scale[:, None], ((1, 2), (0, 1)))
            losses = squares[len(search.tests) : -1] - np.square(totals) @ (1 / windows.totals)
            chosen = (losses - 2 * einsum("htpb,tpb->hb", predicted, paths[-1])).argmin(axis=0)
        return squares[chosen, np.arange(reps)], chosen


class RegeneratedDesign:
    """The paths when lagged outcomes are regenerated: only their cross-products are redone."""

    def __init__(self, search: BandwidthSearch) -> None:
        self.search = search
        self._fits = [*(test.local for test in search.tests), *search.predictors]

    def paths(self, lags: Lags, errors: FloatArray) -> FloatArray:
        """What `FixedDesign` gives, for each panel of errors (N, T, reps)."""
        return self._refit(lags, errors)[0]

    def distances(self, lags: Lags, errors: FloatArray) -> FloatArray:
        """The distance at the first bandwidth, over each panel's own regressors."""
        paths, moments = self._refit(lags, errors)
        return _squares(moments, paths[:, 0, ..., None])[:, 0]

    def _refit(self, lags: Lags, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
        search, data = self.search, self.search.data
        resid, changes, net = lags.refit(errors, data.effects, data.net[0])
        moved = {
            data.varying.index(j): data.levels(change, left)
            for j, change, left in zip(lags.columns, changes, net, strict=True)
            if j in data.varying
        }
        totals: Any = None
        for rows in chunks(len(resid), resid[0].size, max(CACHE_CELLS, 32 * resid[0].size)):
            shares = self._shares(rows, moved, resid)
            totals = shares if totals is None else list(map(np.add, totals, shares))
        moments = np.moveaxis(totals[0][:, :, :-1], 3, 0) + self._fits[0].moments
        fits = []
        for fit, total in zip(self._fits, totals[1:], strict=True):
            between = np.moveaxis(total[:, :, :-1], 3, 0) + fit.between
            arrays = moments, between[..., :-1, :-1], between[..., -1:, :-1]
            products = np.concatenate([totals[0][:, :, -1], total[:, :, -1]], axis=1)
            local = LocalSystem(fit.windows, *arrays, fit.lost)
            fits.append((local, np.moveaxis(products, 2, 0)[..., None]))
        profiles: list[Profile | None] = [None] * len(search.tests)
        if search.intercept == "trend":
            sums = self._net_moments(dict(zip(lags.columns, net, strict=True)), errors.shape[2])
            profiles = [Profile(*sums, test.windows) for test in search.tests]
        return _paths(search, fits, profiles), moments

    def _shares(
        self, rows: slice, changes: dict[int, FloatArray], resid: FloatArray
    ) -> list[FloatArray]:
        """Some entities' `_cross_products`: by period, and then of each fit's sums by window."""
        data, y = self.search.data, np.ascontiguousarray(resid[rows].swapaxes(0, 1))
        moved = {
            a: np.divide(change[rows].swapaxes(0, 1), data.unit[a], order="C")
            for a, change in changes.items()
        }
        windows = self._fits[0].windows
        columns = np.concatenate([data.x[0, ..., rows], windows.scale[:, None, rows]], axis=1)
        shares = [_cross_products(columns, moved, y)]
        weighed = {a: windows.weigh(change, rows)[None] for a, change in moved.items()}
        y = windows.weigh(y, rows)[None]
        for fit in self._fits:
            windows, root = fit.windows, fit.windows.root_mass_inverse[:, rows, None]
            sums = {a: windows.means(each)[0] * root for a, each in weighed.items()}
            for a, each in weighed.items():
                sums[len(data.unit) + a] = windows.tilted_means(each)[0] * root
            shares.append(_cross_products(fit.sums[0, ..., rows], sums, windows.means(y)[0] * root))
        return shares

    def _net_moments(
        self, moved: dict[int, FloatArray], reps: int
    ) -> tuple[FloatArray, FloatArray]:
        """`Regressors.gram` and ``by_period`` of each design, given the lags' net changes."""
        data = self.search.data
        gram, by_period = np.repeat(data.gram, reps, 0), np.repeat(data.by_period, reps, 0)
        for j, change in moved.items():
            by_period[..., j] += einsum("ntb,nt->bt", change, data.effects.scale)
            cross = np.tensordot(data.net[0], change, 2).T
            gram[:, j] += cross
            gram[:, :, j] += cross
            for other, partner in moved.items():
                gram[:, j, other] += einsum("ntb,ntb->b", change, partner)
        return gram, by_period


def _cross_products(columns: FloatArray, moved: dict[int, FloatArray], y: FloatArray) -> FloatArray:
    """Sums over entities (T, p, p + 1, reps), when ``moved`` (T, N, reps) is added to some
    ``columns`` (T, p, N): the change in their cross-products and, last, their products with ``y``.
    """
    periods, p = columns.shape[:2]
    out = np.zeros((periods, p, p + 1, y.shape[2]))
    out[:, :, p] = columns @ y
    ones = np.ones(y.shape[1])
    for j, change in moved.items():
        cross = columns @ change
        out[:, j, :p] += cross
        out[:, :, j] += cross
        out[:, j, p] += ones @ (change * y)
        for other in (other for other in moved if other >= j):
            out[:, j, other] += ones @ (change * moved[other])
            out[:, other, j] = out[:, j, other]
    return out

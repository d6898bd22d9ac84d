"""The distance in H and H1, the sum of squared gaps between the two fits, for many outcomes.

Signs hardly move the statistic's centre and scale, so the default bootstrap redraws only this.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.regression.drift import NetOfEffects
from panelbreaks.smooth.estimators import LocalLinear, LocalSystem, Profile
from panelbreaks.smooth.statistic import BandwidthSearch
from panelbreaks.smooth.windows import smooth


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


class FixedDesign:
    """All that the distance needs at each bandwidth, as a linear function of the errors.

    That is the gaps of each test and, if there is a choice, the paths that leave each period out
    and the period scores.
    """

    def __init__(self, search: BandwidthSearch) -> None:
        self.search = search
        self._fits: list[LocalLinear] = [*(test.local for test in search.tests), *search.predictors]
        self._net = NetOfEffects(self._products, search.data.effects, search.data.net[0])

    def _products(self, rows: slice | IntArray, resid: FloatArray) -> FloatArray:
        y = np.ascontiguousarray(resid.swapaxes(0, 1))[None]
        return np.concatenate([fit.products(y, rows) for fit in self._fits])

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

    @cached_property
    def _columns(self) -> FloatArray:
        scale = self.search.tests[0].windows.scale
        return np.concatenate([self.search.data.x[0], 1.0 * scale[:, None]], axis=1)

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
        y = np.ascontiguousarray(resid.swapaxes(0, 1))
        moved = {
            data.varying.index(j): data.local_change(j, change, left)
            for j, change, left in zip(lags.columns, changes, net, strict=True)
            if j in data.varying
        }
        moments, scores = _cross_products(self._columns, moved, y, self._fits[0].moments[0])
        fits = [_local_system(fit, moved, y, moments, scores) for fit in self._fits]
        profiles: list[Profile | None] = [None] * len(search.tests)
        if search.intercept == "trend":
            sums = self._net_moments(dict(zip(lags.columns, net, strict=True)), errors.shape[2])
            profiles = [Profile(*sums, test.windows) for test in search.tests]
        return _paths(search, fits, profiles), moments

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


def _local_system(
    fit: LocalLinear,
    moved: dict[int, FloatArray],
    y: FloatArray,
    moments: FloatArray,
    scores: FloatArray,
) -> tuple[LocalSystem, FloatArray]:
    """A ``fit`` whose columns are ``moved`` (T, N, reps), and its products with ``y``."""
    windows, k = fit.windows, fit.x.shape[2]

    def summed(weights: FloatArray, values: FloatArray) -> FloatArray:
        sums = smooth(weights, windows.weigh(values)[None])[0]
        return np.multiply(sums, windows.root_mass_inverse[..., None], out=sums)

    moved_sums = {j: summed(windows.weights, change) for j, change in moved.items()}
    moved_sums |= {k + j: summed(windows.tilted, change) for j, change in moved.items()}
    between, with_y = _cross_products(
        fit.sums[0], moved_sums, summed(windows.weights, y), fit.between[0]
    )
    local = LocalSystem(windows, moments, between[..., :-1, :-1], between[..., -1:, :-1], fit.lost)
    return local, np.concatenate([scores, with_y], axis=2)[..., None]


def _cross_products(
    columns: FloatArray, moved: dict[int, FloatArray], y: FloatArray, own: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Sums over entities, by period, of ``columns`` (T, p, N) with themselves and with ``y``.

    ``moved`` (T, N, reps) is added to some columns, whose products were ``own`` (T, p, p). The
    results are (reps, T, p, p) and (reps, T, p).
    """
    gram = np.repeat(own[..., None], y.shape[2], axis=3)
    scores = columns @ y
    for j, change in moved.items():
        cross = columns @ change
        gram[:, j] += cross
        gram[:, :, j] += cross
        scores[:, j] += einsum("tnb,tnb->tb", change, y)
        for other in (other for other in moved if other >= j):
            gram[:, j, other] += einsum("tnb,tnb->tb", change, moved[other])
            gram[:, other, j] = gram[:, j, other]
    return np.ascontiguousarray(np.moveaxis(gram, 3, 0)), np.moveaxis(scores, 2, 0)

"""The distance in H and H1, the sum of squared gaps between the two fits, for many outcomes.

Signs hardly move the statistic's centre and scale, so the default bootstrap redraws only this.
"""

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray, einsum
from panelbreaks.core.inference.dynamics import Lags
from panelbreaks.core.regression.drift import NetOfEffects
from panelbreaks.smooth.estimators import LocalLinear, LocalSystem, Profile
from panelbreaks.smooth.statistic import BandwidthSearch, SmoothStatistic
from panelbreaks.smooth.windows import smooth


def _gaps(
    test: SmoothStatistic, local: LocalSystem, profile: Profile | None, products: FloatArray
) -> FloatArray:
    """The local less the null coefficients (designs, T, k + 1, reps), the level last."""
    level, slopes = local.solve(products)
    level, slopes = test.gaps(level, slopes, products[:, :, slopes.shape[2]], profile)
    return np.concatenate([slopes, level], axis=2)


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
        own, left_out = np.split(products, [len(search.tests)])
        paths = [_gaps(t, t.local, t.profile, p) for t, p in zip(search.tests, own, strict=True)]
        for fit, each in zip(search.predictors, left_out, strict=True):
            paths.append(np.concatenate(fit.solve(each)[::-1], axis=2))
        if search.predictors:
            paths.append(products[0, :, :, : paths[0].shape[2]])
        return np.moveaxis(np.concatenate(paths), 3, 0)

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
    """The distance when lagged outcomes are regenerated: only their cross-products are redone."""

    def __init__(self, test: SmoothStatistic, lags: Lags) -> None:
        self.test, self.lags = test, lags
        local, windows = test.local, test.windows
        # A last row gives the mean level of a window's entities beside their cross-products.
        level = (windows.root_mass_inverse * windows.sizes)[:, None]
        self._sums = np.concatenate([local.sums[0], level], axis=1)
        self._columns = np.concatenate([local.x[0], 1.0 * windows.scale[:, None]], axis=1)

    def __call__(self, errors: FloatArray) -> FloatArray:
        """The distance for each panel of errors (N, T, reps)."""
        test, windows, data = self.test, self.test.windows, self.test.data
        resid, changes, net = self.lags.refit(errors, data.effects, data.net[0])
        y, k = np.ascontiguousarray(resid.swapaxes(0, 1)), len(data.varying)
        moved = {
            data.varying.index(j): data.local_change(j, change, left)
            for j, change, left in zip(self.lags.columns, changes, net, strict=True)
            if j in data.varying
        }

        def summed(weights: FloatArray, values: FloatArray) -> FloatArray:
            sums = smooth(weights, windows.weigh(values)[None])[0]
            return np.multiply(sums, windows.root_mass_inverse[..., None], out=sums)

        moved_sums = {j: summed(windows.weights, change) for j, change in moved.items()}
        moved_sums |= {k + j: summed(windows.tilted, change) for j, change in moved.items()}
        moments, scores = _cross_products(self._columns, moved, y)
        between, with_y = _cross_products(self._sums, moved_sums, summed(windows.weights, y))
        local = LocalSystem(
            windows, moments, between[..., :-1, :-1], between[..., -1:, :-1], test.local.lost
        )
        profile = None if test.profile is None else self._profile(net)
        products = np.concatenate([scores, with_y], axis=2)[..., None]
        return _squares(moments, _gaps(test, local, profile, products))[:, 0]

    def _profile(self, changes: list[FloatArray]) -> Profile:
        """The profile estimator of each design, given the lags' changes net of the effects."""
        data, reps = self.test.data, changes[0].shape[2]
        moved = dict(zip(self.lags.columns, changes, strict=True))
        gram, by_period = np.repeat(data.gram, reps, 0), np.repeat(data.by_period, reps, 0)
        for j, change in moved.items():
            by_period[..., j] += einsum("ntb,nt->bt", change, data.effects.scale)
            cross = np.tensordot(data.net[0], change, 2).T
            gram[:, j] += cross
            gram[:, :, j] += cross
            for other, partner in moved.items():
                gram[:, j, other] += einsum("ntb,ntb->b", change, partner)
        return Profile(gram, by_period, self.test.windows)


def _cross_products(
    columns: FloatArray, moved: dict[int, FloatArray], y: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Sums over entities, by period, of ``columns`` (T, p, N) with themselves and with ``y``.

    ``moved`` (T, N, reps) is added to some columns. The results are (reps, T, p, p), (reps, T, p).
    """
    gram = np.repeat((columns @ columns.swapaxes(1, 2))[..., None], y.shape[2], axis=3)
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

"""Gives the paths back what the entities' own terms took from them.

A trend, a loading or a constant that is fitted over the whole sample absorbs part of what a
drifting slope does to the outcome, so the local estimates of the residuals are too flat. How much
too flat is known for any path: it is what the estimator makes of that path without noise.
"""

import numpy as np
from numpy.polynomial import legendre

from panelbreaks.core.arrays import FloatArray, chunks, transposed
from panelbreaks.core.regression.regression import Regression
from panelbreaks.smooth.estimators import LocalLinear
from panelbreaks.smooth.regressors import Regressors

#: Whole-sample terms absorb slow movements, which this many polynomials describe.
_MOST_POLYNOMIALS = 8


class Unshrinking:
    """A linear map of the gaps (T, k + 1, ...) between the paths and the null estimates.

    They are in the caller's units, the intercept first.
    """

    def __init__(self, regression: Regression, data: Regressors, local: LocalLinear) -> None:
        periods, k = data.x.shape[1:3]
        self._loss, self._fit = np.zeros((periods, k + 1, 0)), np.zeros((0, periods, k))
        if data.bias is None and data.levels.keep_drift:
            return
        count = min(_MOST_POLYNOMIALS, int(1 / local.windows.bandwidth) + 2, periods)
        positions, blank = regression.panel.positions, local.lacking[:, :k]
        shapes = legendre.legvander(2 * positions / positions[-1] - 1, count - 1)
        loss, fit = np.zeros((periods, k + 1, k, count)), np.zeros((k, count, periods, k))
        for a in range(k):
            for part in chunks(count, regression.y.size):
                loss[:, :, a, part] = _lost(regression, data, local, a, shapes[:, part])
            fit[a, :, :, a] = np.linalg.pinv(shapes * ~blank[:, a, None], 1e-3)
        loss[:, 1:][blank] = 0.0
        self._loss, fits = loss.reshape(periods, k + 1, -1), fit.reshape(-1, periods, k)
        again = np.tensordot(fits, self._loss[:, 1:], 2)
        unit = np.repeat(data.unit, count)
        left = np.linalg.pinv((np.eye(len(again)) - again) * unit[:, None] / unit, 1e-6)
        self._fit = np.tensordot(left / unit[:, None] * unit, fits, 1)

    def __call__(self, gaps: FloatArray) -> FloatArray:
        return gaps + np.tensordot(self._loss, np.tensordot(self._fit, gaps[:, 1:], 2), 1)


def _lost(
    regression: Regression, data: Regressors, local: LocalLinear, a: int, shapes: FloatArray
) -> FloatArray:
    """What the paths (T, k + 1, shapes) lack if slope ``a`` follows each of ``shapes``."""
    outcomes = regression.x[data.varying[a], ..., None] * shapes
    slopes, resid = data.null_fit(outcomes)
    column = (data.x[0, :, a] + data.origin[a] * local.windows.scale) * data.unit[a]
    wanted = local.smoothed(column[None, ..., None] * shapes[:, None])
    level, gaps = (ideal[0] - found[0] for ideal, found in zip(wanted, local(resid), strict=True))
    constant = slopes[0, data.varying] * data.unit[:, None]
    rest = outcomes - np.tensordot(regression.x, slopes[0], (0, 0))
    intercept = np.tensordot(transposed(local.windows.level_weights), rest, 2)
    level = level - data.origin[None] @ gaps - intercept
    return np.concatenate([level, (gaps - constant) / data.unit[:, None]], axis=1)

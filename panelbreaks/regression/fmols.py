"""Group-mean FMOLS (Pedroni 2000): the mean of each entity's fully modified slopes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelbreaks.core.algebra.estimators import Linear, MeanGroup
from panelbreaks.core.algebra.linalg import solve
from panelbreaks.core.arrays import BoolArray, FloatArray, einsum
from panelbreaks.core.data.differences import differences, follows
from panelbreaks.core.errors import DataError
from panelbreaks.core.regression.fits import checked_mean_group
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.regression.averaging import mean_of

#: The bias that the correction leaves, as a multiple of the correction.
_LEFTOVER = 1.0


def fit_fmols(regression: Regression, names: Sequence[str], lags: int, robust: bool) -> Estimate:
    """The estimate, with Bartlett's kernel on this many ``lags``."""
    panel = regression.panel
    later = follows(panel)
    if not later.any():
        raise DataError("FMOLS needs consecutive periods, and no entity has any.")
    group = checked_mean_group(regression, np.array(names))
    slopes, known = _modified_slopes(regression, group, later, lags)
    if ((group.counted & known).sum(axis=0) < 2).any():
        raise DataError("FMOLS needs at least 2 entities with enough consecutive periods.")
    group = replace(group, left_out=~(group.counted & known))
    found = mean_of(regression, group, slopes, robust)
    correction = np.nansum((slopes - group.slopes_by_fit[0]) * group.shares, axis=0)

    def linear() -> Linear:
        return replace(found.linear(), bias=_LEFTOVER * correction, feedback=True)

    return replace(found, linear=linear)


def _modified_slopes(
    regression: Regression, group: MeanGroup, later: BoolArray, lags: int
) -> tuple[FloatArray, BoolArray]:
    """The slopes (N, p) of Phillips and Hansen (1990) on the ``later`` cells, and which exist."""
    whole, counts = group.fits[0], later.sum(axis=1)
    # Net of an entity's own terms, so that a trend takes the regressors' drift with it.
    changes = differences(whole.x, later[:, None])
    series = np.concatenate([(group.resid * later)[:, None], changes], axis=1)
    series = regression.panel.on_calendar(series)
    variance = series @ series.swapaxes(1, 2)
    one_sided = variance.copy()
    for lag in range(1, lags + 1):
        one_sided += (1 - lag / (lags + 1)) * series[..., :-lag] @ series[..., lag:].swapaxes(1, 2)
    long_run = one_sided + one_sided.swapaxes(1, 2) - variance
    loading = solve(long_run[:, 1:, 1:], long_run[:, 1:, 0])
    serial = one_sided[:, 1:, 0] - einsum("npq,nq->np", one_sided[:, 1:, 1:], loading)
    outcome = whole.outcome(regression.y) - einsum("np,npt->nt", loading, changes)
    fits = replace(regression, part=later).entity_fits()
    slopes = fits.slopes(outcome) - einsum("npq,nq->np", fits.bread, serial)
    return slopes, fits.identified & (counts > fits.ranks)[:, None]

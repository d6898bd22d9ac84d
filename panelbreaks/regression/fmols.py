"""Group-mean FMOLS (Pedroni 2000): the mean of each entity's fully modified slopes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelbreaks.core.algebra.estimators import EntityFits, Linear
from panelbreaks.core.algebra.linalg import solve
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.covariance.named import spread_covariance
from panelbreaks.core.data.differences import differences, follows
from panelbreaks.core.errors import DataError
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.fits import checked_mean_group
from panelbreaks.core.regression.regression import Estimate, Regression
from panelbreaks.regression.averaging import factor_cautions, mean_of

#: The correction leaves a bias of about this, times k^1.25 / (sqrt(T) (1 - r)^1.5), times its own
#: size, where r is the residuals' autocorrelation. Calibrated on 1 to 4 regressors, 20 to 100
#: periods, and AR(1) errors with roots of 0 to 0.8.
_LEFTOVER, _MOST_PERSISTENT = 4.0, 0.8
#: The squared correction counts beyond this many times its variance.
_NOISE_MARGIN = 2.0
#: With fewer periods than this for each entity, that rule has not been measured.
_SHORT = 20
#: Past this autocorrelation of the residuals, the rule allows for too little.
_PERSISTENT = 0.5


def fit_fmols(regression: Regression, names: Sequence[str], lags: int, robust: bool) -> Estimate:
    """The estimate, with Bartlett's kernel on this many ``lags``."""
    group = checked_mean_group(regression, np.array(names))
    slopes = np.where(group.counted, _modified_slopes(regression, group.fits[0], lags), np.nan)
    if (np.isfinite(slopes).sum(axis=0) < 2).any():
        raise DataError("FMOLS needs at least 2 entities with enough consecutive periods.")
    found = mean_of(regression, replace(group, left_out=np.isnan(slopes)), slopes, robust)
    notes = factor_cautions(
        regression, group.resid, "FMOLS is then biased. Use fit('mean-group') with csa=True."
    )
    if (length := regression.panel.nobs / len(slopes)) < _SHORT:
        text = (
            f"FMOLS needs a long panel. With {length:.0f} periods for each entity it removes "
            "little of the bias of endogenous regressors, and its intervals are rough."
        )
        notes.append(caution("few-periods", text, count=length))
    resid = group.resid
    persistence = float(np.vdot(resid[:, 1:], resid[:, :-1]) / (np.vdot(resid, resid) or 1.0))
    if persistence > _PERSISTENT:
        text = (
            f"The residuals are persistent (first autocorrelation {persistence:.2f}). FMOLS then "
            "removes little of the bias of endogenous regressors, and its intervals may be too "
            "short. Check with CointegrationTest that there is a long run, and compare PanelARDL."
        )
        notes.append(caution("persistent-residuals", text, autocorrelation=persistence))

    def linear() -> Linear:
        bias = _bias_left(regression, slopes - group.slopes_by_fit[0], persistence)
        return replace(found.linear(), bias=bias, feedback=True)

    return replace(found, linear=linear, notes=[*found.notes, *notes])


def _modified_slopes(regression: Regression, fits: EntityFits, lags: int) -> FloatArray:
    """The slopes (N, p) of Phillips and Hansen (1990), or NaN, given least squares' ``fits``."""
    later, outcome = follows(regression.panel), fits.outcome(regression.y)
    resid = fits.resid(outcome, fits.slopes(outcome))
    # The regressors are net of the entity's own terms, so a trend takes their drift with it.
    changes = differences(fits.x, later[:, None])
    series = regression.panel.on_calendar(np.concatenate([(resid * later)[:, None], changes], 1))
    variance = series @ series.swapaxes(1, 2)
    one_sided = variance.copy()
    for lag in range(1, lags + 1):
        one_sided += (1 - lag / (lags + 1)) * (
            series[..., :-lag] @ series[..., lag:].swapaxes(1, 2)
        )
    long_run = one_sided + one_sided.swapaxes(1, 2) - variance
    loading = solve(long_run[:, 1:, 1:], long_run[:, 1:, 0])
    serial = one_sided[:, 1:, 0] - einsum("npq,nq->np", one_sided[:, 1:, 1:], loading)
    final = replace(regression, part=later).entity_fits()
    slopes = final.slopes(outcome - einsum("np,npt->nt", loading, changes))
    slopes -= einsum("npq,nq->np", final.bread, serial)
    return np.where(final.identified & (later.sum(axis=1) > final.ranks)[:, None], slopes, np.nan)


def _bias_left(regression: Regression, corrections: FloatArray, persistence: float) -> FloatArray:
    """The likely size (p,) of the bias that remains, from the entities' ``corrections`` (N, p)."""
    panel, mean = regression.panel, np.nanmean(corrections, axis=0)
    clear = np.square(mean) - _NOISE_MARGIN * np.diag(spread_covariance(corrections))
    multiple = _LEFTOVER * len(mean) ** 1.25 / np.sqrt(panel.nobs / panel.shape[0])
    multiple /= (1 - min(persistence, _MOST_PERSISTENT)) ** 1.5
    return multiple * np.sign(mean) * np.sqrt(clear.clip(0))

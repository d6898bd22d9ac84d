"""The plain or the outlier-robust mean of slopes that were estimated entity by entity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from statsmodels.robust import norms, scale

from panelbreaks.core.algebra.estimators import Linear, MeanGroup
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.fits import checked_mean_group, group_df
from panelbreaks.core.regression.regression import Estimate, Regression

#: With fewer entities the scale of their slopes is too rough to tell an outlier.
_FEWEST_FOR_ROBUST = 5


def robust_mean(slopes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Pseudo-values and weights (N, p) of the biweight mean of each column, NaN aside.

    The pseudo-values' plain mean is the estimate, and their spread gives its sandwich variance.
    As in Stata's ``rreg``, Huber's estimate is the start, and the scale is the median deviation.
    """
    pseudo, weights = slopes.copy(), np.zeros(slopes.shape)
    biweight = norms.TukeyBiweight()
    for j, seen in enumerate(np.isfinite(slopes).T):
        values = slopes[seen, j]
        if len(values) < _FEWEST_FOR_ROBUST or not (spread := scale.mad(values)):
            raise DataError(
                f"A robust mean needs at least {_FEWEST_FOR_ROBUST} entities whose slopes differ. "
                "Use robust=False."
            )
        standard, centre = (values - np.median(values)) / spread, 0.0
        for norm in (norms.HuberT(), biweight):
            centre = norms.estimate_location(standard, 1.0, norm, 0, centre, 1000, 1e-12)
        gaps = standard - centre
        influence = biweight.psi(gaps) / biweight.psi_deriv(gaps).mean()
        pseudo[seen, j] = np.median(values) + spread * (centre + influence)
        weights[seen, j] = biweight.weights(gaps)
    return pseudo, weights


def mean_of(regression: Regression, group: MeanGroup, slopes: FloatArray, robust: bool) -> Estimate:
    """The mean of ``slopes`` (N, p), which are the ``group``'s own or corrections of them."""
    fits, counted = group.fits[0], group.counted
    outcome = fits.outcome(regression.y)
    fitted_slopes = fits.slopes(outcome)
    slopes = np.where(counted, slopes, np.nan)
    pseudo, weights = robust_mean(slopes) if robust else (slopes, 1.0 * counted)
    params, shares = np.nanmean(pseudo, axis=0), weights / weights.sum(axis=0)
    regression.check_residuals(group.resid)

    def linear() -> Linear:
        # These residuals give each entity's share of the mean the influence of its pseudo-value.
        influence = np.nan_to_num(pseudo - params) / counted.sum(axis=0)
        gaps = np.divide(influence, shares, out=np.zeros(shares.shape), where=shares > 0)
        resid = fits.resid(outcome, fitted_slopes - gaps)
        found = regression.linear(fits.mean_weights(shares), fits.x.swapaxes(0, 1), resid)
        omitted = found.omitted and fits.joint.with_time()
        return replace(found, omitted=omitted, own_resid=group.resid)

    return Estimate(
        params,
        fits.resid(outcome, np.where(counted, slopes, fitted_slopes)),
        regression.effects.remove(regression.y),
        group_df(regression, group),
        linear,
        slopes[None],
        _outlier_notes(regression.panel.entities[(counted & (weights == 0)).any(axis=1)]),
    )


def fit_robust_mean_group(regression: Regression, names: Sequence[str]) -> Estimate:
    """The robust mean of the entities' own slopes."""
    group = checked_mean_group(regression, np.array(names))
    return mean_of(regression, group, group.slopes_by_fit[0], robust=True)


def _outlier_notes(entities: Sequence[object]) -> list[str]:
    if not len(entities):
        return []
    text = f"The robust mean gives no weight to some slope of {listing(entities, 10)}."
    return [note("outlying-slopes", text, entities=list(entities))]

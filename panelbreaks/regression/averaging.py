"""The plain or the outlier-robust mean of slopes that were estimated entity by entity."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from statsmodels.robust import norms, scale

from panelbreaks.core.algebra.estimators import Linear, MeanGroup
from panelbreaks.core.arrays import FloatArray, divide, einsum
from panelbreaks.core.data.differences import follows
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.inference.dependence import dependence_note
from panelbreaks.core.records.notes import caution, note
from panelbreaks.core.regression.fits import checked_mean_group, group_df
from panelbreaks.core.regression.regression import Estimate, Regression

#: With fewer entities the scale of their slopes is too rough to tell an outlier.
_FEWEST_FOR_ROBUST = 5
#: Squared correlations show a factor beyond this share over what independence would give them,
#: plus this many of their standard errors.
_FACTOR_EXCESS, _FACTOR_MARGIN = 0.4, 3.0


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


def mean_of(
    regression: Regression,
    group: MeanGroup,
    slopes: FloatArray,
    robust: bool,
    first_stage: Callable[[FloatArray], FloatArray] | None = None,
) -> Estimate:
    """The mean of ``slopes`` (N, p), which are the ``group``'s own or corrections of them.

    Given the mean's weights, ``first_stage`` is each entity's influence (N, p) through a regressor
    that was estimated.
    """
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
        on_cells = fits.mean_weights(shares)
        if first_stage is not None:
            influence += first_stage(on_cells)
        resid = fits.resid(outcome, fitted_slopes - divide(influence, shares))
        found = regression.linear(on_cells, fits.x.swapaxes(0, 1), resid)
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


def factor_cautions(regression: Regression, resid: FloatArray, consequence: str) -> list[str]:
    """A caution if the entities' own residuals (N, T) share a factor.

    Once shared effects or a common process are removed the correlations have mean zero, so it is
    their squares that show one.
    """
    cells, before = follows(regression.panel), np.roll(resid, 1, axis=1)
    slopes = divide(einsum("nt,nt->n", resid * cells, before), einsum("nt,nt->n", resid, resid))
    white = (resid - slopes[:, None] * before) * cells
    if not (regression.effects.shared or regression.terms.averages):
        return dependence_note(white, cells, "The residuals", consequence)
    white *= divide(1.0, np.linalg.norm(white, axis=1))[:, None]
    n, squares = len(white), np.square(white)
    products = white.T @ white if n > white.shape[1] else white @ white.T
    observed = np.square(products).sum() - squares.sum() - n / (n - 1)
    chance = np.square(squares.sum(axis=0)).sum() - np.square(squares).sum()
    left = 1 - regression.effects.entity_rank.sum() / regression.panel.nobs
    if observed * left <= chance * (1 + _FACTOR_EXCESS + _FACTOR_MARGIN * 2 / n):
        return []
    text = f"The residuals are still cross-sectionally dependent. {consequence}"
    return [caution("cross-section-dependence", text)]

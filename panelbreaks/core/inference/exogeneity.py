"""Wooldridge's (2010) test of strict exogeneity: do later regressors explain today's error?"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from panelbreaks.core.algebra.effects import absorbed
from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.algebra.linalg import inverse, pooled_gram, redundant, subtract_fit
from panelbreaks.core.arrays import FloatArray, chunks, divide, einsum
from panelbreaks.core.covariance import auto_covariance
from panelbreaks.core.records.notes import caution
from panelbreaks.core.regression.regression import Regression

#: The leads in each added column: the next period, and three more for a slower answer.
_LEADS = ((1,), (2, 3, 4))
#: Past this many leads, if entities are far more, only those with the largest clustered t ratios
#: get "auto" errors, whose cost grows with the cube of their number.
_MANY_LEADS, _LEADS_KEPT = 32, 8
#: A test of breaks with a p-value up to the first is checked for feedback, at the second level.
_SUSPECT, _NOTED = 0.1, 0.01


def feedback_pvalue(regression: Regression, columns: Sequence[int] | None = None) -> float | None:
    """The p-value of no feedback into some ``columns`` of ``regression.x``; None if no lead varies.

    By default these are all the columns but lagged outcomes, which have feedback by construction.
    The leads enter as changes from today's value, and as zero where they are not observed, so no
    row is lost. The smallest p-value, with "auto" errors, is adjusted for their number by Sidak.
    """
    if columns is None:
        columns = [j for j in range(len(regression.x)) if j not in regression.lags]
    if not len(columns):
        return None
    raw, x = _later_changes(regression, columns), regression.net_x
    y, bread = regression.effects.remove(regression.y), inverse(pooled_gram(x))
    leads = regression.effects.remove_each(raw)
    for values in (y[None], leads):
        subtract_fit(values, x, np.tensordot(values, x, ((1, 2), (1, 2))) @ bread)
    leads[absorbed(raw, leads)] = 0.0
    del raw
    if (lost := redundant(pooled_gram(leads))).any():
        leads = leads[~lost]
    if not 0 < len(leads) < regression.df_resid:
        return None
    weights = pooled_weights(leads)
    slopes = np.tensordot(weights, y, 2)
    y -= np.tensordot(slopes, leads, 1)
    count = len(leads)
    if _MANY_LEADS < count < len(y) / 10:
        clustered = np.linalg.norm(einsum("pnt,nt->pn", weights, y), axis=1)
        likeliest = np.argsort(-divide(np.abs(slopes), clustered), kind="stable")[:_LEADS_KEPT]
        slopes, weights = slopes[likeliest], weights[likeliest]
        leads = pooled_weights(weights)  # these leads, net of the others
    linear = Linear(weights, leads, y, regression.mask, clusters=regression.panel.clusters)
    errors = np.sqrt(np.diag(auto_covariance(linear)).clip(1e-300))
    least = 2 * special.ndtr(-np.abs(slopes / errors).max())
    return float(1 - (1 - least) ** count)


def feedback_note(regression: Regression, pvalue: float) -> list[str]:
    """A caution for a test of breaks with this ``pvalue``, if feedback may have set it off."""
    if pvalue > _SUSPECT or not regression.effects.basis.size or regression.panel.shape[0] < 2:
        return []
    leads = feedback_pvalue(regression)
    if leads is None or leads > _NOTED:
        return []
    return [
        caution(
            "feedback",
            f"A regressor seems not to be strictly exogenous (its leads have p = {leads:.2g}). "
            "With entity effects that can pass for a break. SmoothChangeTest's fit('slopes') "
            "allows for it.",
            pvalue=leads,
        )
    ]


def _later_changes(regression: Regression, columns: Sequence[int]) -> FloatArray:
    """For each column and each group of leads, the summed changes to those periods (p, N, T)."""
    mask, panel = regression.mask, regression.panel
    out = np.zeros((len(columns), len(_LEADS), *mask.shape))
    for sums, j in zip(out, columns, strict=True):
        values = panel.unscaled(regression.x[j])
        for rows in chunks(len(mask), mask.shape[1], 2**15):
            x, seen = values[rows], mask[rows]
            for total, leads in zip(sums[:, rows], _LEADS, strict=True):
                for lead in leads:
                    total[:, :-lead] += (x[:, lead:] - x[:, :-lead]) * (
                        seen[:, lead:] & seen[:, :-lead]
                    )
    return panel.scaled(out.reshape(-1, *mask.shape))

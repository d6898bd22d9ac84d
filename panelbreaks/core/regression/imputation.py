"""The imputation estimator of a treatment's mean effect (Borusyak, Jaravel and Spiess 2024).

The effects and the controls' slopes are fitted on the untreated cells alone. They predict what each
treated cell would have been, and the estimate is the mean gap to that prediction.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelbreaks.core.algebra.effects import check_regressors
from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.arrays import BoolArray, FloatArray, divide
from panelbreaks.core.data.auxiliary import Weights
from panelbreaks.core.errors import DataError
from panelbreaks.core.regression.regression import Estimate, Regression

#: A cell with this share of its weight gets a fitted value, and moves no other cell's.
_NO_WEIGHT = 1e-10
#: Beyond this share in a mean, a residual says too little to be scaled up further.
_MOST_SHARE = 0.5


def imputable(regression: Regression, column: int) -> BoolArray:
    """The untreated cells, and the treated ones all of whose effects those determine.

    A cell is treated where ``regression.x[column]`` is not zero.
    """
    panel, terms = regression.panel, regression.terms
    untreated = regression.mask & (regression.x[column] == 0)
    enough = untreated.sum(axis=1, keepdims=True) >= len(regression.entity_columns)
    known = regression.mask & enough
    untreated &= enough
    if terms.time:
        known &= untreated.any(axis=0)
    for factor in regression.factors:
        codes = factor.on_grid(panel.rows)[0]
        known &= np.isin(codes, codes[untreated])
    return known


def fit_imputation(regression: Regression, names: Sequence[str], column: int) -> Estimate:
    """The estimate on a sample whose cells are all `imputable`.

    The standard errors are the paper's conservative ones, for the mean effect in this sample: they
    count as noise how a treated cell's effect differs from others at the same time since adoption.
    """
    treatment = regression.x[column]
    treated = treatment != 0
    if not treated.any() or (treatment < 0).any():
        raise DataError(
            f"Imputation needs {names[column]} to be positive in treated rows and zero in others, "
            "and some treated rows whose entity and period have untreated ones too."
        )
    others = [j for j in range(len(names)) if j != column]
    root = np.where(treated, np.sqrt(_NO_WEIGHT), 1.0)
    effects = _reweighted(regression, np.square(root)).effects

    def gaps(values: FloatArray) -> FloatArray:
        return effects.remove(values * root) / root

    y, net = gaps(regression.y), np.array([gaps(each) for each in regression.x])
    net[column] = treatment
    ones = regression.panel.scaled(1.0 * treated)
    weights = np.zeros(net.shape)
    weights[column] = effects.remove(divide(ones, root)) * root / np.vdot(ones, treatment)
    if others:
        before = net[others] * ~treated
        raw, noise = regression.x[others], regression.noise()[others].sum(axis=1)
        noise += _NO_WEIGHT * np.square(net[others]).sum(axis=(1, 2))
        check_regressors(raw, before, [f"{names[j]} (in untreated rows)" for j in others], noise)
        weights[others] = pooled_weights(before)
        moved = np.tensordot(raw, weights[column], 2)
        weights[column] -= np.tensordot(moved, weights[others], 1)
    params = np.tensordot(weights, y, 2)
    resid = y - np.tensordot(params, net, 1)
    regression.check_residuals(resid)

    def linear() -> Linear:
        # A control that is much of its period has a residual that is too small by as much.
        left = 1 - effects.own_share(regression.panel.units.cluster_codes).clip(max=_MOST_SHARE)
        return regression.linear(weights, net, _within_horizons(resid, treatment) / left)

    return Estimate(params, resid, y, regression.df_resid, linear)


def _within_horizons(resid: FloatArray, treatment: FloatArray) -> FloatArray:
    """The residuals less, in treated cells, the mean effect at as many periods since adoption.

    Each is scaled up for its own part in that mean. A cell that is most of it stays as it is.
    """
    horizon, mass = (treatment != 0).cumsum(axis=1), np.square(treatment)
    totals = np.bincount(horizon.ravel(), mass.ravel())[horizon]
    means = divide(np.bincount(horizon.ravel(), (treatment * resid).ravel())[horizon], totals)
    share = divide(mass, totals)
    centred = (resid - treatment * means) / np.sqrt(1 - share.clip(max=_MOST_SHARE))
    return np.where(share <= _MOST_SHARE, centred, resid)


def _reweighted(regression: Regression, factor: FloatArray) -> Regression:
    """The regression with each cell's weight multiplied by ``factor`` (N, T)."""
    panel = regression.panel
    auxiliary = panel.auxiliary
    values = (
        np.ones(len(panel.index)) if auxiliary.weights is None else auxiliary.weights.values.copy()
    )
    values[panel.rows[panel.mask]] *= factor[panel.mask]
    auxiliary = replace(auxiliary, weights=Weights("weights", None, values))
    return replace(regression, panel=replace(panel, auxiliary=auxiliary))

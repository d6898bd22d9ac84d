"""The imputation estimator of a treatment's mean effect (Borusyak, Jaravel and Spiess 2024).

The effects and the controls' slopes are fitted on the untreated cells alone. They predict what each
treated cell would have been, and the estimate is the mean gap to that prediction.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelbreaks.core.algebra.effects import Effects, check_regressors
from panelbreaks.core.algebra.estimators import Linear, pooled_weights
from panelbreaks.core.algebra.linalg import on_basis, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.data.auxiliary import Weights
from panelbreaks.core.errors import DataError, counted, listing
from panelbreaks.core.records.notes import note
from panelbreaks.core.regression.regression import Estimate, Regression

#: A cell with this share of its weight gets a fitted value, and moves no other cell's.
_NO_WEIGHT = 1e-10
#: Beyond this share in a mean, a residual says too little to be scaled up further.
_MOST_SHARE = 0.5
#: A prediction of effects of about one is exact if it misses by less.
_EXACT = 1e-5


def imputable(regression: Regression, column: int) -> BoolArray:
    """The untreated cells, and the treated ones whose sum of effects those determine.

    A cell is treated where ``regression.x[column]`` is not zero. That each of its effects occurs
    in some untreated cell is not enough: untreated cells must also link them to one another.
    """
    untreated = regression.mask & (regression.x[column] == 0)
    untreated &= untreated.sum(axis=1, keepdims=True) >= len(regression.entity_columns)
    if not untreated.any():
        raise DataError(
            f"Imputation needs untreated rows, in which {regression.names[column]} is zero, and "
            "enough of them in an entity to fit its own effects."
        )
    return untreated | (regression.mask & _determined(regression, untreated))


def _determined(regression: Regression, known: BoolArray) -> BoolArray:
    """The cells whose row of dummies and trends is a combination of the ``known`` cells' rows.

    An outcome that is made of effects alone is fitted on the known cells. The fit predicts it
    exactly in those cells and in no others, whichever effects it was made of.
    """
    panel = regression.panel
    plain = replace(panel, auxiliary=replace(panel.auxiliary, weights=None))
    whole = replace(regression, panel=plain).effects
    part = replace(regression, panel=plain, part=known).effects
    # Any fixed numbers without a pattern will do. Two outcomes rule out a hit by chance.
    rng, basis = np.random.default_rng(0), whole.basis
    made = on_basis(basis, rng.standard_normal((*basis.shape[:2], 2)))
    if whole.dummies is not None:
        made += whole.dummies.spread(rng.standard_normal((whole.dummies.size, 2)))
    left = np.moveaxis(made, 2, 0)
    seen = basis * known[:, None]
    gram = seen @ seen.swapaxes(1, 2)
    for values in left:
        if whole.dummies is not None:
            values -= whole.dummies.spread(part.level_effects(values * known)[:, None])[..., 0]
        loadings = solve(gram, einsum("nmt,nt->nm", seen, values))
        values -= einsum("nmt,nm->nt", basis, loadings)
    return np.abs(left).max(axis=0) < _EXACT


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
            "and some treated rows whose effects the untreated rows determine. That takes "
            "untreated entities that are seen both before and after others adopt."
        )
    effects, y, net, weights = imputation_weights(regression, names, column, treated[None])
    order = [*range(1, column + 1), 0, *range(column + 1, len(names))]
    net, weights = net[order], weights[order]
    params = np.tensordot(weights, y, 2)
    resid = y - np.tensordot(params, net, 1)
    regression.check_residuals(resid)

    def linear() -> Linear:
        return imputed_linear(regression, effects, weights, net, _within_horizons(resid, treatment))

    notes = _repeal_notes(regression, names[column], treated)
    return Estimate(params, resid, y, regression.df_resid, linear, notes=notes)


def imputation_weights(
    regression: Regression, names: Sequence[str], column: int, parts: BoolArray
) -> tuple[Effects, FloatArray, FloatArray, FloatArray]:
    """The estimator of the mean effect in each of some ``parts`` (m, N, T) of the treated cells.

    Returns the effects as the untreated cells fit them; the outcome's gaps to those; and the net
    columns and the weights (m + p - 1, N, T), in which the other regressors follow the parts.
    """
    treatment, count = regression.x[column], len(parts)
    others = [j for j in range(len(names)) if j != column]
    root = np.where(treatment != 0, np.sqrt(_NO_WEIGHT), 1.0)
    effects = _reweighted(regression, np.square(root)).effects
    y = effects.remove(regression.y * root) / root
    raw = regression.x[others]
    net = np.concatenate([treatment * parts, effects.remove_each(raw * root) / root])
    ones, weights = regression.panel.scaled(1.0 * parts), np.zeros(net.shape)
    weights[:count] = effects.remove_each(ones / root) * root
    weights[:count] /= np.tensordot(ones, treatment, 2)[:, None, None]
    if others:
        before, noise = net[count:] * (treatment == 0), regression.noise()[others].sum(axis=1)
        noise += _NO_WEIGHT * np.square(net[count:]).sum(axis=(1, 2))
        check_regressors(raw, before, [f"{names[j]} (in untreated rows)" for j in others], noise)
        weights[count:] = pooled_weights(before)
        moved = np.tensordot(weights[:count], raw, ((1, 2), (1, 2)))
        weights[:count] -= np.tensordot(moved, weights[count:], 1)
    return effects, y, net, weights


def imputed_linear(
    regression: Regression,
    effects: Effects,
    weights: FloatArray,
    net: FloatArray,
    resid: FloatArray,
) -> Linear:
    """An estimator of `imputation_weights`, for its covariances."""
    # A control that is much of its period has a residual that is too small by as much.
    left = 1 - effects.own_share(regression.panel.units.cluster_codes).clip(max=_MOST_SHARE)
    found = regression.linear(weights, net, resid / left)
    return replace(found, effects=regression.effects.entity_terms())


def _repeal_notes(regression: Regression, name: str, treated: BoolArray) -> list[str]:
    """What the estimate assumes of entities that are untreated again."""
    repealed = (np.logical_or.accumulate(treated, axis=1) & regression.mask & ~treated).any(axis=1)
    if not repealed.any():
        return []
    entities = regression.panel.entities[repealed]
    text = (
        f"{name} returns to zero in {counted(len(entities), 'entity', 'entities')}: "
        f"{listing(entities)}. Those rows count as untreated, which assumes that the effect ends "
        "with the treatment."
    )
    return [note("treatment-repealed", text, entities=list(entities))]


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

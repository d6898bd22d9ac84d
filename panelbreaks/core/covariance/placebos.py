"""The variance that one or two treated units give a slope, from placebos on the untreated ones.

A unit that alone has a regressor fits its own error, so its residuals say nothing of it. Conley and
Taber (2011) put its weights on each untreated unit's residuals instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from panelbreaks.core.algebra.clusters import Units
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.algebra.linalg import COLLINEAR
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum

#: With more treated units than this, their own spread gives the error.
MOST_TREATED = 2
#: With fewer untreated units than this, placebos have under two degrees of freedom.
_FEWEST_UNTREATED = 3
#: So many entities are looked at first, to spare a large panel a pass over its regressors.
_GLANCE = 200


@dataclass(frozen=True)
class Placebos:
    """The treated units' part in the covariance of the slopes that only they carry.

    Attributes
    ----------
    treated : (units, p)
        Which units carry each such slope. The columns of the other slopes are False.
    matrix : (p, p)
    df : float
    """

    treated: BoolArray
    matrix: FloatArray
    df: float


def carriers(effects: Effects, x: FloatArray, units: Units) -> BoolArray:
    """In which units (units, p) each of ``x`` (p, N, T) varies beyond the entities' own terms."""
    net = effects.entity_terms().remove_each(x)
    varies = einsum("pnt,pnt->np", net, net) > COLLINEAR**2 * einsum("pnt,pnt->np", x, x)
    return units.sums(1.0 * varies) > 0


def placebos(linear: Linear) -> Placebos | None:
    """The placebo covariance; None unless most units carry no slope that so few have."""
    x, effects, units = linear.raw_x, linear.effects, linear.units
    if x is None or effects is None or x.shape != linear.weights.shape:
        return None
    if linear.own_resid is not None:  # a mean group has the spread of the treated units' slopes
        return None
    if len(linear.mask) > _GLANCE:  # a few entities are enough to rule out most regressors
        some = slice(None, None, len(linear.mask) // _GLANCE + 1)
        codes = units.codes[some]
        seen = carriers(effects.among(some), x[:, some], Units(len(codes), codes))
        if (seen.sum(axis=0) > MOST_TREATED).all():
            return None
    varies = carriers(effects, x, units)
    treated = varies & (varies.sum(axis=0) <= MOST_TREATED)
    untreated = ~treated.any(axis=1)
    if untreated.all() or untreated.sum() < max(_FEWEST_UNTREATED, len(untreated) / 2):
        return None
    scale = 1.0 * effects.scale
    mass = units.sums(np.square(scale))
    means = divide(units.sums(linear.resid * scale), mass)
    sizes = mass.sum(axis=1) / (mass > 0).sum(axis=1).clip(1)
    matrix, df = np.zeros((len(linear.weights),) * 2), np.inf
    for unit in np.flatnonzero(~untreated):
        inside = units.codes == unit
        weights = linear.weights[:, inside] * treated[unit, :, None, None]
        path = einsum("pnt,nt->pt", weights, scale[inside])
        # Each slope counts alike, and a unit that lacks some periods counts for the rest.
        unit_length = divide(1.0, np.linalg.norm(path, axis=1))
        emphasis = np.square(unit_length) @ np.square(path)
        covered = divide((mass[untreated] > 0) @ emphasis, emphasis.sum())
        estimates = means[untreated] @ path.T
        squares = np.square(estimates) @ np.square(unit_length)
        estimates *= _to_size(squares, covered, sizes[untreated], sizes[unit])[:, None]
        count = max(covered.sum() - 1, 1.0)
        matrix, df = matrix + estimates.T @ estimates / count, min(df, count)
        if inside.sum() > 1:  # weights that differ within the cluster meet the entities' own errors
            uneven = weights - divide(path, mass[unit])[:, None] * scale[inside]
            resid = linear.resid[untreated[units.codes]]
            spread = uneven @ (resid.T @ resid / len(resid))
            matrix += np.tensordot(spread, uneven, ((1, 2), (1, 2)))
    return Placebos(treated, matrix, df)


def _to_size(
    squares: FloatArray, covered: FloatArray, sizes: FloatArray, size: float
) -> FloatArray:
    """What rescales each placebo to a unit of ``size``, its weight or its number of entities.

    As in Ferman and Pinto (2019), the variance is ``a + b / size``, fitted to the ``squares``.
    """
    design = np.c_[np.ones(len(sizes)), size / sizes]
    fitted = nnls(design * covered[:, None], squares / max(squares.max(), 1e-300))[0]
    return np.sqrt(divide(fitted.sum(), design @ fitted))

"""How a linear estimate moves when a group of its cells is left out, without fitting it again."""

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide, einsum, sums_by

#: Past this many operations the shared effects are refitted only level by level. That is exact in
#: a balanced two-way panel, and close where no unit is much of any level.
_MOST_OPERATIONS = 3e8
#: A unit alone identifies a slope if the others have less than this share of its variation.
_ALONE = 1e-7


def unit_influences(
    linear: Linear, units: IntArray, count: int, effects: Effects | None = None
) -> tuple[FloatArray, FloatArray]:
    """The estimate less that without each unit, and each unit's leverage; both are (count, p).

    ``units`` (N,) holds each entity's unit. With the ``effects`` of a least-squares fit, those that
    entities share are refitted too.
    """
    weights, (p, n, periods) = linear.weights, linear.weights.shape
    shared = effects is not None and effects.dummies is not None
    exact = effects is not None and is_exact(effects, count)
    if effects is not None and shared and not exact:
        weights = divide(weights, 1 - effects.own_share(units if count < n else None))
    products = np.zeros((count, p, p + 1))
    for part in chunks(n, (p + 1) * max(p, periods)):
        columns = np.concatenate([linear.x[:, part], linear.resid[None, part]])
        places, codes = np.unique(units[part], return_inverse=True)
        own = weights[:, part].swapaxes(0, 1) @ columns.transpose(1, 2, 0)
        products[places] += sums_by(codes, own)
    if effects is not None and shared and exact:
        columns = np.concatenate([linear.x, linear.resid[None]])
        products += _through_shared_effects(effects, weights, columns, units, count)
    leverage = products[..., :p]
    # Scaling to unit columns keeps the ridge the same in any units of the regressors.
    size = np.sqrt(einsum("pnt,pnt->p", linear.x, linear.x))
    rest = (1 + _ALONE / 100) * np.eye(p) - leverage * size[:, None] / size
    influences = np.linalg.solve(rest, products[..., p:] * size[:, None])[..., 0] / size
    return influences, einsum("gpp->gp", leverage)


def is_exact(effects: Effects, count: int) -> bool:
    """Whether `unit_influences` of ``count`` units refits these effects exactly."""
    levels = 0 if effects.dummies is None else effects.dummies.size
    return (effects.mask.size + count * levels) * levels**2 <= _MOST_OPERATIONS


def _through_shared_effects(
    effects: Effects, weights: FloatArray, columns: FloatArray, units: IntArray, count: int
) -> FloatArray:
    """What the products of a unit's weights and columns gain when the others fit the effects."""
    assert effects.dummies is not None
    identity = np.eye(effects.dummies.size)
    dummies = effects.entity_terms().remove(effects.dummies.spread(identity)).swapaxes(1, 2)

    def with_dummies(values: FloatArray) -> FloatArray:
        sums = sums_by(units, dummies @ values)
        return np.pad(sums, ((0, count - len(sums)), (0, 0), (0, 0)))

    grams = with_dummies(dummies.swapaxes(1, 2))
    whole = grams.sum(axis=0)
    others = whole - grams + 1e-11 * np.trace(whole) / len(whole) * identity
    solved = np.linalg.solve(others, with_dummies(columns.transpose(1, 2, 0)))
    return with_dummies(weights.transpose(1, 2, 0)).swapaxes(1, 2) @ solved


def is_alone(leverage: FloatArray) -> FloatArray:
    """Whether a slope has no estimate without a unit that has this leverage on it."""
    return np.asarray(leverage > 1 - _ALONE)

"""How far time effects would move an estimate: what common shocks have done to it."""

from collections.abc import Callable

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.estimators import Linear
from panelbreaks.core.arrays import FloatArray, einsum
from panelbreaks.core.covariance.axes import joint_axes

#: The squared shift from time effects counts beyond this many times its variance. Calibrated on
#: random designs and placebos, against the width under independent errors.
_SHIFT_MARGIN = 2.0
#: Without its controls a law is nearly a trend, so the shift is noisy just when it matters.
#: Calibrated on the delta test's slopes, with placebo laws on outcomes in differences.
_SHIFT_MARGIN_WITHOUT_CONTROLS = 0.5


def time_effects_shift(
    linear: Linear, root: FloatArray, back: FloatArray, own: FloatArray
) -> FloatArray:
    """That distance, shrunk by its own variance, in coordinates ``root @ params``.

    ``back`` is the inverse of ``root``, and ``own`` the units' own part of the covariance.
    """
    effects = linear.omitted
    assert effects is not None
    influences = _influences(linear, effects, root)
    if linear.own_resid is None:
        score = root @ np.tensordot(linear.weights, linear.resid, 2)
        shift, gaps = _pooled_shift(linear, root, back, score, influences, effects)
    else:
        shift, gaps = (
            influences(linear.own_resid).sum(axis=0),
            influences(effects.remove(linear.own_resid)),
        )
    gaps = linear.units.sums(gaps)
    shares, to_axes, from_axes = joint_axes(gaps.T @ gaps, own)
    along = to_axes @ shift
    # The noisier the distance is beside the estimate itself, the more it has to stand out.
    margin = _SHIFT_MARGIN_WITHOUT_CONTROLS if linear.lost_controls else _SHIFT_MARGIN
    noise = margin * shares * (1 - np.log((1 - shares).clip(1e-12)))
    return from_axes @ (np.sign(along) * np.sqrt((np.square(along) - noise).clip(0)))


def _influences(
    linear: Linear, effects: Effects, root: FloatArray
) -> Callable[[FloatArray], FloatArray]:
    """What gives each entity's part (N, p) in the move, from values net of its own terms."""
    dummies = effects.dummies
    assert dummies is not None
    if not effects.factors and effects.controls is None:  # the lever is then one path in time
        path = dummies.solve(dummies.sums(np.moveaxis(linear.weights, 0, 2))) @ root.T
        if not effects.is_weighted:
            return lambda values: values @ path
        return lambda values: (values * effects.scale) @ path
    lever = effects.lever(linear.weights)
    if len(linear.controls):
        lever[list(linear.controls)] -= effects.control_weights()
    return lambda values: einsum("pnt,nt->np", lever, values) @ root.T


def _pooled_shift(
    linear: Linear,
    root: FloatArray,
    back: FloatArray,
    score: FloatArray,
    influences: Callable[[FloatArray], FloatArray],
    effects: Effects,
) -> tuple[FloatArray, FloatArray]:
    """The distance (p,) and each entity's part (N, p) in its error.

    The moved estimate is by instrumental variables: the weights, net of time effects.
    """
    x = np.array([influences(column).sum(axis=0) for column in linear.x]).T @ back
    # A regressor that is common to all entities has no slope beside time effects.
    left, sizes, right = np.linalg.svd(np.eye(len(x)) - x)
    kept = sizes > 1e-6
    bread = (right[kept].T / sizes[kept]) @ left[:, kept].T
    shift = bread @ (influences(linear.resid).sum(axis=0) - score)
    resid = effects.remove(linear.resid + np.tensordot(back @ shift, linear.x, 1))
    stayed = einsum("pnt,nt->np", linear.weights, resid) @ root.T
    return shift, (stayed - influences(resid)) @ bread.T - stayed @ right[kept].T @ right[kept]

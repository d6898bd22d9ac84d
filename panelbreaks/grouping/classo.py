"""The classifier-Lasso of Su, Shi and Phillips (2016), by their iterative algorithm.

The objective is ``SSR / NT + (lam / N) sum_i prod_k |b_i - a_k|``. Each centre has its own copy of
the entities' slopes, and is solved for in turn with the other factors as weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from panelbreaks.core.arrays import FloatArray, IntArray, einsum

DEFAULT_PENALTY = 0.2
_MOST_ROUNDS = 20
#: The rounds end once no centre moves by more than this share of the slopes' size.
_TOLERANCE = 1e-6
_NEWTON_STEPS = 30


class _Step:
    """The convex problem ``sum_i (b_i - own_i)' gram_i (b_i - own_i) + pull_i |b_i - a|``.

    Given the centre, each entity's slopes follow from one equation on the axes of its Gram matrix.
    What is left is a smooth function of the centre.
    """

    def __init__(self, gram: FloatArray, own: FloatArray) -> None:
        values, self.axes = np.linalg.eigh(gram)
        self.curvature, self.own = 2 * values.clip(0), own
        #: Near its least, the objective is about round in ``centre / unit``.
        values, axes = np.linalg.eigh(2 * gram.sum(axis=0))
        self.unit = axes / np.sqrt(values)

    def _gaps(self, centre: FloatArray, shrinkage: FloatArray) -> tuple[FloatArray, FloatArray]:
        """On each entity's axes, its best slopes and its own ones, both less the centre."""
        own = einsum("npa,np->na", self.axes, self.own - centre)
        force = self.curvature * own
        # The gap is reach * force / (shrinkage + reach * curvature), whose length must be the
        # reach.
        free = (np.linalg.norm(force, axis=1) > shrinkage) & (shrinkage > 0)
        push, curvature, held = force[free], self.curvature[free], shrinkage[free, None]
        reach = np.zeros((len(push), 1))
        for _ in range(_NEWTON_STEPS):
            squares = np.square(push / (bottom := held + reach * curvature))
            length = squares.sum(axis=1, keepdims=True)
            if np.abs(length - 1).max(initial=0.0) < 1e-12:
                break
            slope = (squares * curvature / bottom).sum(axis=1, keepdims=True)
            reach += length * (np.sqrt(length) - 1) / slope
        gaps = own * (shrinkage == 0)[:, None]
        gaps[free] = reach * push / (held + reach * curvature)
        return gaps, own

    def _objective(self, place: FloatArray, shrinkage: FloatArray) -> tuple[float, FloatArray]:
        gaps, own = self._gaps(self.unit @ place, shrinkage)
        force = self.curvature * (own - gaps)
        value = np.vdot(force, own - gaps) / 2 + shrinkage @ np.linalg.norm(gaps, axis=1)
        return float(value), -einsum("npa,na->p", self.axes, force) @ self.unit

    def solve(self, start: FloatArray, shrinkage: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The centre (p,), and each entity's distance (N,) from it."""
        place = np.linalg.solve(self.unit, start)
        settings = {"ftol": 1e-14, "gtol": 1e-12}
        found = optimize.minimize(
            self._objective, place, (shrinkage,), "L-BFGS-B", jac=True, options=settings
        )
        centre = self.unit @ found.x
        return centre, np.linalg.norm(self._gaps(centre, shrinkage)[0], axis=1)


def centres_and_distances(
    gram: FloatArray, own: FloatArray, periods: float, count: int, penalty: float
) -> tuple[FloatArray, FloatArray]:
    """The ``count`` centres (K, p), and each entity's distance (K, N) from each.

    ``gram`` (N, p, p) and ``own`` (N, p) are the entities' Gram matrices and least-squares slopes,
    and ``periods`` their mean length.
    """
    step, lam = _Step(gram / periods, own), penalty * periods ** (-1 / 3)
    centres = np.zeros((count, own.shape[1]))
    distances = np.tile(np.linalg.norm(own, axis=1), (count, 1))
    for _ in range(_MOST_ROUNDS):
        before = centres.copy()
        for k in range(count):
            shrinkage = lam * np.delete(distances, k, axis=0).prod(axis=0)
            centres[k], distances[k] = step.solve(centres[k], shrinkage)
        if np.abs(centres - before).max() <= _TOLERANCE * np.abs(centres).max():
            break
    return centres, distances


@dataclass(frozen=True)
class ClassifierLasso:
    """The method's options: ``lam = penalty T^(-1/3)``, and whether an entity's distance from a
    centre is taken ``relative`` to the centre's length."""

    penalty: float
    relative: bool

    def labels(self, gram: FloatArray, own: FloatArray, periods: float, count: int) -> IntArray:
        """Each entity's nearest centre (N,). The arguments are `centres_and_distances`'."""
        centres, distances = centres_and_distances(gram, own, periods, count, self.penalty)
        if self.relative:
            distances /= np.linalg.norm(centres, axis=1, keepdims=True).clip(1e-300)
        return distances.argmin(axis=0)

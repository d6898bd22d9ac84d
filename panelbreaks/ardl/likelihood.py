"""The likelihood of the pooled mean group (Pesaran, Shin and Smith 1999), and its maxima.

Each entity's speed, short-run terms and variance are concentrated out. What is left depends on
the data through one small Gram matrix an entity, and on the long-run slopes ``theta`` through the
direction of the vector ``(1, -theta)`` alone. The search is over directions. An infinite slope is
then an ordinary point, which a path crosses where the usual iteration would drift off.
"""

from dataclasses import dataclass

import numpy as np

from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.arrays import BoolArray, FloatArray, einsum

MOST_ITERATIONS = 100
#: A search has converged when a full Newton step would add less than this to the log likelihood.
_LEAST_GAIN = 1e-10
#: A step turns the direction by at most about this many radians.
_LONGEST_STEP = 0.3
_MOST_HALVINGS = 30


@dataclass(frozen=True)
class Peaks:
    """Where searches ended, best first: slopes (starts, k), log likelihoods and success."""

    slopes: FloatArray
    llf: FloatArray
    converged: BoolArray


class Likelihood:
    """The concentrated log likelihood of the long-run slopes.

    Parameters
    ----------
    change : (N, T)
        The outcome's difference, net of each entity's short-run terms.
    levels : (N, 1 + k, T)
        The lagged outcome and the regressors, net of the same.
    counts : (N,)
        Each entity's number of observations, or the sum of their weights.
    """

    def __init__(self, change: FloatArray, levels: FloatArray, counts: FloatArray) -> None:
        self.counts = counts
        total = einsum("nt,nt->n", change, change)
        self._constant = -counts @ (np.log(2 * np.pi * total / counts) + 1) / 2
        # In units of each entity's change, and recombined so that no direction is special.
        levels = levels / np.sqrt(total)[:, None, None]
        self._root = inverse_root(einsum("nat,nbt->ab", levels, levels))
        levels = self._root @ levels
        self._gram = levels @ levels.swapaxes(1, 2)
        self._cross = einsum("nat,nt->na", levels, change) / np.sqrt(total)[:, None]

    def _directions(self, slopes: FloatArray) -> FloatArray:
        vectors = np.c_[np.ones(len(slopes)), -slopes]
        return _unit(np.linalg.solve(self._root.T, vectors.T).T)

    def _slopes(self, directions: FloatArray) -> FloatArray:
        vectors = directions @ self._root
        return -vectors[:, 1:] / vectors[:, :1]

    def _fits(self, directions: FloatArray) -> tuple[FloatArray, ...]:
        """Each entity's regression on the gap ``z`` of each direction.

        Returns the levels' products with ``z`` (starts, N, 1 + k), and ``z'z``, the speed and the
        share of the change that is left, each (starts, N).
        """
        products = np.tensordot(directions, self._gram, (1, 1))
        squares = einsum("sna,sa->sn", products, directions).clip(1e-300)
        cross = directions @ self._cross.T
        speeds = cross / squares
        return products, squares, speeds, (1 - speeds * cross).clip(1e-300)

    def _values(self, directions: FloatArray) -> FloatArray:
        return -np.log(self._fits(directions)[-1]) @ self.counts / 2

    def __call__(self, slopes: FloatArray) -> FloatArray:
        """The log likelihood at each row of ``slopes`` (points, k)."""
        return self._constant + self._values(self._directions(slopes))

    def _newton(self, directions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A step uphill from each direction, and the gain that it promises.

        Where the surface curves upward the sign of the curvature is reversed, and the gain counts
        as infinite, so that no search ends on a saddle.
        """
        products, squares, speeds, left = self._fits(directions)
        weights = self.counts / left
        scores = speeds[..., None] * (self._cross - speeds[..., None] * products)
        gradient = einsum("sn,sna->sa", weights, scores)
        through_speed = self._cross - 2 * speeds[..., None] * products
        curvature = np.tensordot(weights * speeds**2, self._gram, 1)
        curvature -= _outer_sum(through_speed, weights / squares)
        curvature -= _outer_sum(scores, 2 * weights / left)
        along = directions[:, :, None] * directions[:, None]
        across = np.eye(directions.shape[1]) - along
        values, vectors = np.linalg.eigh(across @ curvature @ across + along)
        turned = einsum("sab,sa->sb", vectors, gradient) / np.abs(values).clip(1e-12)
        steps = einsum("sab,sb->sa", vectors, turned)
        gains = np.where(values[:, 0] > 0, einsum("sa,sa->s", steps, gradient) / 2, np.inf)
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        return steps / np.maximum(1, lengths / _LONGEST_STEP), gains

    def _climb(self, directions: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The nearest maximum to each direction, and whether it was reached."""
        directions, converged = directions.copy(), np.zeros(len(directions), dtype=bool)
        values, active = self._values(directions), np.arange(len(directions))
        for _ in range(MOST_ITERATIONS):
            steps, gains = self._newton(directions[active])
            done = gains < _LEAST_GAIN
            converged[active[done]] = True
            directions[active[done]] = _unit(directions[active[done]] + steps[done])
            active, steps = active[~done], steps[~done]
            trying = active
            for _ in range(_MOST_HALVINGS):
                if not len(trying):
                    break
                moved = _unit(directions[trying] + steps)
                reached = self._values(moved)
                rose = reached >= values[trying] - 1e-11 * (1 + np.abs(reached))
                directions[trying[rose]], values[trying[rose]] = moved[rose], reached[rose]
                trying, steps = trying[~rose], steps[~rose] / 2
            active = np.setdiff1d(active, trying)
            if not len(active):
                break
        return directions, converged

    def maximise(self, starts: FloatArray) -> Peaks:
        """Search from each row of ``starts`` (starts, k)."""
        directions, converged = self._climb(self._directions(starts))
        llf = self._constant + self._values(directions)
        # Among searches that tie, one that converged comes first.
        order = np.argsort(-llf - 1e-6 * converged, kind="stable")
        return Peaks(self._slopes(directions)[order], llf[order], converged[order])


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _outer_sum(vectors: FloatArray, weights: FloatArray) -> FloatArray:
    """``sum_i w_i v_i v_i'`` (starts, m, m) of vectors (starts, N, m)."""
    return (vectors * weights[..., None]).swapaxes(1, 2) @ vectors

"""The entity and the spatial block bootstrap, Karavias and Tzavalis (2014), section 6."""

import numpy as np

from panelbreaks.core.arrays import FloatArray, divide


class MinimumDraw:
    """Draws of the minimum Z from blocks of neighbouring entities; a block of one is an entity.

    Each draw is studentised by its own blocks and put back on the scale of Z with the sample's
    block variance (a bootstrap-t). Under spatial dependence this holds its size better than
    recentring Z itself, whose variance ignores the dependence. Blocks wrap around, so every
    entity is drawn equally often and N need not be a multiple of the length.

    Parameters
    ----------
    q : (N, candidates)
        The entities' forms, in spatial order.
    variance : (candidates,)
        The V that standardises Z.
    """

    def __init__(self, q: FloatArray, variance: FloatArray, length: int) -> None:
        self.sums = q - q.mean(axis=0)
        if length > 1:
            running = np.concatenate([self.sums[-length:], self.sums]).cumsum(axis=0)
            self.sums = running[length:] - running[:-length]
        self.squares = np.square(self.sums)
        self.blocks = -(-len(q) // length)
        self.scale = np.sqrt(self.squares.mean(axis=0) / length / variance)

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.statistics(rng.integers(0, len(self.sums), (count, self.blocks)))

    def statistics(self, picks: np.ndarray) -> FloatArray:
        """The minimum for each row of picked blocks; block j ends at entity j."""
        count, n = len(picks), len(self.sums)
        cells = (picks + n * np.arange(count)[:, None]).ravel()
        times = np.bincount(cells, minlength=count * n).reshape(count, n).astype(float)
        total, squares = times @ self.sums, times @ self.squares
        spread = np.maximum(squares - np.square(total) / self.blocks, 1e-12 * squares)
        return (divide(total, np.sqrt(spread)) * self.scale).min(axis=1)

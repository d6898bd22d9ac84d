"""The law of the minimum of correlated standard normals."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from panelbreaks.core.arrays import FloatArray, chunks, einsum

_POINTS = 2**15
_MOST_FACTORS = 512
_NOISE_ROWS = 1021
_VARIANCE_LEFT_OUT = 1e-4


class NormalMinimum:
    """The minimum of M standard normals, by seeded quasi-Monte Carlo; good to 0.002.

    Parameters
    ----------
    root : (r, M)
        Any matrix whose columns have the normals' correlations. They may be singular.
    """

    def __init__(self, root: FloatArray) -> None:
        self.count = root.shape[1]
        self._loadings = _principal_factors(root / np.sqrt(einsum("rm,rm->m", root, root)))

    @cached_property
    def _draws(self) -> FloatArray:
        loadings = self._loadings
        points = _normal_points(max(16, 1 << (len(loadings) - 1).bit_length()))
        left = np.sqrt((1 - einsum("fm,fm->m", loadings, loadings)).clip(0))
        rng, minima = np.random.default_rng(0), []
        for part in chunks(_POINTS, self.count, 2**19):
            values = loadings.T @ points[: len(loadings), part]
            if len(loadings) == _MOST_FACTORS:  # what the factors leave out acts as noise
                noise = rng.standard_normal((_NOISE_ROWS, values.shape[1]), dtype=np.float32)
                values += left[:, None] * noise[np.arange(self.count) % _NOISE_ROWS]
            minima += [values.min(axis=0), -values.max(axis=0)]  # each point and its mirror
        return np.sort(np.concatenate(minima))

    def pvalue(self, statistic: float) -> float:
        """The lower-tail probability. Beyond the draws, Bonferroni's bound takes over."""
        single = float(ndtr(statistic))
        share = max(int(np.searchsorted(self._draws, statistic, "right")), 1) / len(self._draws)
        return min(max(share, single), self.count * single)

    def critical_value(self, level: float) -> float:
        """The lower ``level`` point."""
        return float(self._draws[int(level * len(self._draws))])


@lru_cache(maxsize=2)
def _normal_points(dimensions: int) -> NDArray[np.float32]:
    uniform = qmc.Sobol(dimensions, seed=0).random(_POINTS) + 2.0**-31
    return np.ascontiguousarray(ndtri(uniform, out=uniform).T, dtype=np.float32)


def _principal_factors(unit: FloatArray) -> NDArray[np.float32]:
    """Loadings (factors, M), largest first, where the quasi-random points are most even."""
    rng = np.random.default_rng(0)
    reference = rng.standard_normal(unit.shape[1])
    if min(unit.shape) > _MOST_FACTORS:  # a randomised range finder, with one power step
        sketch = np.linalg.qr(unit @ rng.standard_normal((unit.shape[1], _MOST_FACTORS)))[0]
        unit = np.linalg.qr(unit @ (unit.T @ sketch))[0].T @ unit
    if len(unit) < unit.shape[1]:
        values, vectors = np.linalg.eigh(unit @ unit.T)
        loadings = vectors.T @ unit
    else:
        values, vectors = np.linalg.eigh(unit.T @ unit)
        loadings = (vectors * np.sqrt(values.clip(0))).T
    loadings = loadings[values.cumsum() > _VARIANCE_LEFT_OUT * values.sum()][::-1]
    # An eigenvector's sign is arbitrary; fixing it keeps the p-value free of the entities' order.
    loadings = loadings * np.where(loadings @ reference < 0, -1, 1)[:, None]
    if len(loadings) < _MOST_FACTORS:
        loadings /= np.linalg.norm(loadings, axis=0)
    return loadings.astype(np.float32)

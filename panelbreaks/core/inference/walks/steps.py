"""A series' changes from period to period: across gaps, and around outliers."""

import numpy as np

from panelbreaks.core.algebra.correction import lagged, usable_rows
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, chunks, divide

#: An outlier is a jump away and a jump back, each of more than this many robust standard
#: deviations. About one value in 6,000 of a Gaussian random walk passes for one.
_JUMP = 2.5
#: The most periods that an outlier lasts.
_LONGEST = 2
#: The median absolute value of a standard normal variable.
_MEDIAN_SIZE = 0.6745


def spread_steps(values: FloatArray, mask: BoolArray) -> FloatArray:
    """Differences (..., N, T), with the change across a gap spread evenly over its periods."""
    if mask.all():
        return np.diff(values, prepend=values[..., :1])
    periods = mask.shape[1]
    time = np.arange(periods)
    before = lagged(np.maximum.accumulate(mask * (time + 1), axis=1), 1) - 1
    after = np.minimum.accumulate(np.where(mask, time, periods)[:, ::-1], axis=1)[:, ::-1]
    inside = (before >= 0) & (after < periods)
    entity = np.arange(len(mask))[:, None]
    change = values[..., entity, after * inside] - values[..., entity, before * inside]
    return divide(change, (after - before) * inside)


def mean_level(y: FloatArray, mask: BoolArray, rounding: float = 0.0) -> FloatArray:
    """The cross-section mean (T,), summed from mean differences so that entry does not move it.

    Where no entity has a difference, the changes across the gap take its place. A mean that
    moves no more than the values' ``rounding`` (a mean square) can move it is zero.
    """
    steps, rows = spread_steps(y, mask), usable_rows(mask, 0, 0)
    used = np.where(rows.any(axis=0), rows, steps != 0)
    mean = divide((steps * used).sum(axis=0), used.sum(axis=0))
    noise = 2 * rounding * divide(1.0, used.sum(axis=0)).sum() + (1e-12 * np.abs(steps).max()) ** 2
    if mean @ mean <= noise:  # period means were already removed
        return np.zeros_like(mean)
    return y[mask[:, 0], 0].mean() + mean.cumsum()


def find_outliers(steps: FloatArray, mask: BoolArray) -> FloatArray:
    """How far each level (N, T) is off for a moment, given the unexplained ``steps``."""
    found = np.zeros(mask.shape)
    for part in chunks(*mask.shape):
        # Each entity's observations move to the front, so that a gap hides no outlier.
        order = np.argsort(~mask[part], axis=1, kind="stable")
        levels = np.take_along_axis(steps[part].cumsum(axis=1), order, axis=1)
        np.put_along_axis(found[part], order, _excursions(levels, mask[part].sum(axis=1)), axis=1)
    return found


def _excursions(levels: FloatArray, counts: IntArray) -> FloatArray:
    """The outliers in the first ``counts`` of each entity's ``levels``."""
    changes = np.diff(levels)
    known = np.arange(changes.shape[1]) < counts[:, None] - 1
    changes *= known
    sizes = np.sort(np.where(known, np.abs(changes), np.inf), axis=1)
    median = np.take_along_axis(sizes, (counts[:, None] - 1) // 2, axis=1)
    jumps = np.sign(changes) * (np.abs(changes) > _JUMP * median / _MEDIAN_SIZE)
    found = np.zeros(levels.shape)
    for length in range(1, _LONGEST + 1):
        entity, start = np.nonzero(jumps[:, :-length] * jumps[:, length:] < 0)
        height = (changes[entity, start] - changes[entity, start + length]) / 2
        for j in range(1, length + 1):
            found[entity, start + j] += height
        jumps[entity, start] = jumps[entity, start + length] = 0
    return found

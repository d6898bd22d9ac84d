"""Regressions in levels, and the Dickey-Fuller regressions of their residuals."""

from itertools import combinations_with_replacement

import numpy as np

from panelbreaks.core.algebra.correction import (
    Levels,
    deterministic_terms,
    orthonormalise,
    usable_rows,
)
from panelbreaks.core.algebra.linalg import COLLINEAR
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum


def levels_basis(levels: Levels, deterministic: int) -> FloatArray:
    """An orthonormal basis (N, m, T) of each entity's deterministic terms and regressors."""
    columns = np.concatenate([deterministic_terms(levels.mask, deterministic), levels.x])
    return orthonormalise(columns.swapaxes(0, 1), levels.mask)[0]


def centred(values: FloatArray, rows: BoolArray) -> FloatArray:
    """``values`` (N, T, B) on ``rows`` (N, T), less each entity's mean there."""
    left = values - (rows / rows.sum(axis=1, keepdims=True))[:, None] @ values
    left[~rows] = 0.0
    return left


def adf_columns(
    resid: FloatArray, mask: BoolArray, lags: int
) -> tuple[list[FloatArray], BoolArray]:
    """The lagged changes, the lagged level and the change of ``resid`` (N, T, B), and their rows.

    They start at the first period that can have them all, and are zero off the rows.
    """
    rows, last = usable_rows(mask, lags, 0)[:, lags + 1 :], resid.shape[1] - 1
    steps = resid[:, 1:] - resid[:, :-1]
    earlier = [steps[:, lags - j : last - j] for j in range(1, lags + 1)]
    columns = [*earlier, resid[:, lags:last], steps[:, lags:]]
    return (columns if rows.all() else [each * rows[..., None] for each in columns]), rows


def cross_products(columns: list[FloatArray]) -> FloatArray:
    """The cross-products (m, m, N, B) of m columns (N, T, B)."""
    n, _, count = columns[0].shape
    gram = np.empty((len(columns), len(columns), n, count))
    for a, b in combinations_with_replacement(range(len(columns)), 2):
        gram[a, b] = gram[b, a] = einsum("ntb,ntb->nb", columns[a], columns[b])
    return gram


def partial_out(gram: FloatArray, count: int) -> FloatArray:
    """Cross-products (m, m, ...) of the later columns, net of the first ``count``."""
    least = [COLLINEAR * gram[j, j] for j in range(count)]
    for floor in least:
        slopes = divide(gram[1:, 0], gram[0, 0] * (gram[0, 0] > floor))
        gram = gram[1:, 1:] - slopes[:, None] * gram[0, 1:]
    return gram


def t_ratio(gram: FloatArray, divisor: FloatArray) -> FloatArray:
    """The t ratio in a regression of the second column on the first; SSR has this ``divisor``."""
    determinant = gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2
    return gram[0, 1] * np.sqrt(divide(divisor, determinant))


def dickey_fuller(resid: FloatArray, mask: BoolArray) -> FloatArray:
    """Each entity's t ratio (N, B) in a regression of its residuals' change on their lag."""
    columns, rows = adf_columns(resid, mask, 0)
    return t_ratio(cross_products(columns), rows.sum(axis=1, keepdims=True) - 1.0)

"""Operations on covariance matrices that commute with any recombination of the coefficients."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from panelbreaks.core.arrays import FloatArray


def t_factor(df: FloatArray | float) -> FloatArray:
    """How much wider a 95% t interval is than the normal one."""
    return stdtrit(df, 0.975) / ndtri(0.975)


def of_eigenvalues(matrix: FloatArray, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """A function of the eigenvalues of a matrix's symmetric part, none of them below zero."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * function(values.clip(0))) @ vectors.T


def joint_axes(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """``a``'s share of ``a + b`` on axes that make both diagonal; the maps to and from them."""
    values, vectors = np.linalg.eigh(a + b)
    kept = values > 1e-14 * values[-1]
    to_axes = (vectors[:, kept] / np.sqrt(values[kept])).T
    shares, turn = np.linalg.eigh(to_axes @ a @ to_axes.T)
    return shares.clip(0, 1), turn.T @ to_axes, vectors[:, kept] * np.sqrt(values[kept]) @ turn


def larger(a: FloatArray, b: FloatArray) -> FloatArray:
    """The covariance that is, on each of their joint axes, the larger of ``a`` and ``b``."""
    if not a.any() or not b.any():
        return a + b
    shares, _, back = joint_axes(a, b)
    return (back * np.maximum(shares, 1 - shares)) @ back.T

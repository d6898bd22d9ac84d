"""Many small symmetric systems at once.

LAPACK's batched solvers raise on one singular matrix and pay a call for each. Here the loop is
over the few columns, and a column that earlier ones explain is left out (a generalised inverse).
"""

import numpy as np

from panelbreaks.core.arrays import BoolArray, FloatArray, chunks, divide, einsum

#: A column is collinear when this share of its squared length is all that is left of it.
COLLINEAR = 1e-11


def half_solve(gram: FloatArray, rhs: FloatArray) -> FloatArray:
    """``inv(L) @ rhs`` where ``L @ L.T = gram``; (..., k, k) and (..., k, r) give (..., k, r)."""
    return np.moveaxis(_eliminate(gram, rhs), (0, 1), (-2, -1))[..., rhs.shape[-2] :]


def _eliminate(gram: FloatArray, rhs: FloatArray) -> FloatArray:
    """``[L', inv(L) @ rhs]`` with the batch axes last; below the diagonal it is scratch."""
    k, r = rhs.shape[-2:]
    batch = np.broadcast_shapes(gram.shape[:-2], rhs.shape[:-2])
    work = np.empty((k, k + r, *batch))
    view = np.moveaxis(work, (0, 1), (-2, -1))
    view[..., :k], view[..., k:] = gram, rhs
    for j in range(k):
        least = COLLINEAR * work[j, j]
        if j:
            work[j, j:] -= einsum("a...,ab...->b...", work[:j, j], work[:j, j:])
        pivot = np.where(work[j, j] > np.abs(least), work[j, j], np.inf)
        work[j, j:] /= np.sqrt(pivot)
    return work


def inverse_root(gram: FloatArray) -> FloatArray:
    """``inv(L)``: its rows turn the columns behind ``gram`` into orthonormal ones."""
    return np.ascontiguousarray(half_solve(gram, np.eye(gram.shape[-1])))


def inverse(gram: FloatArray) -> FloatArray:
    """The (generalised) inverse of each matrix."""
    root = inverse_root(gram)
    return root.swapaxes(-1, -2) @ root


def solve(gram: FloatArray, vector: FloatArray) -> FloatArray:
    """``inv(gram) @ vector`` for vectors (..., k)."""
    work = _eliminate(gram, vector[..., None])
    out = work[:, -1]
    for j in reversed(range(len(out))):
        known = einsum("a...,a...->...", work[j, j + 1 : -1], out[j + 1 :])
        out[j] = divide(out[j] - known, work[j, j])
    return np.ascontiguousarray(np.moveaxis(out, 0, -1))


def quadratic(gram: FloatArray, vector: FloatArray) -> FloatArray:
    """``vector' inv(gram) vector`` for vectors (..., k)."""
    return np.square(half_solve(gram, vector[..., None])[..., 0]).sum(axis=-1)


def redundant(gram: FloatArray) -> BoolArray:
    """Which columns (..., k) are zero or collinear with earlier ones."""
    return np.diagonal(inverse_root(gram), axis1=-2, axis2=-1) == 0


def pooled_gram(x: FloatArray) -> FloatArray:
    """``X'X`` of columns (k, N, T)."""
    flat = x.reshape(len(x), x.shape[1] * x.shape[2])
    return flat @ flat.T


def subtract_fit(columns: FloatArray, x: FloatArray, slopes: FloatArray) -> None:
    """Take ``slopes`` (m, k) times ``x`` (k, N, T) from ``columns`` (m, N, T), in place."""
    for rows in chunks(x.shape[1], (len(x) + len(columns)) * x.shape[2], 2**18):
        columns[:, rows] -= np.tensordot(slopes, x[:, rows], 1)


def orthonormal_rows(columns: FloatArray) -> FloatArray:
    """For each entity, an orthonormal basis (N, m, T) of its m columns, zero where redundant.

    Gram-Schmidt is run twice per column, which keeps full accuracy on nearly collinear
    columns such as lagged averages, or a regressor with a mean of a million.
    """
    basis = np.array(columns, dtype=float, order="C")
    for part in chunks(len(basis), basis[0].size, 2**17):
        block = basis[part]
        for j in range(block.shape[1]):
            column, done = block[:, j], block[:, :j]
            before = einsum("nt,nt->n", column, column)
            for _ in range(2 if j else 0):
                column -= einsum("nm,nmt->nt", einsum("nmt,nt->nm", done, column), done)
            after = einsum("nt,nt->n", column, column)
            column *= divide(1.0, np.sqrt(after) * (after > COLLINEAR**2 * before))[:, None]
    return basis


def on_basis(basis: FloatArray, loadings: FloatArray) -> FloatArray:
    """The values (N, T, reps) that have ``loadings`` (N, m, reps) on a ``basis`` (N, m, T)."""
    if basis.shape[1] == 1:  # matmul is slow for an outer product
        return einsum("nt,nb->ntb", basis[:, 0], loadings[:, 0])
    return basis.swapaxes(1, 2) @ loadings

"""Array types, and the chunking that keeps memory bounded."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

#: Elements in one working array (8 MB). Bootstrap seeds are per chunk, so changing this
#: changes every seeded p-value.
CHUNK_CELLS = 2**20
#: Elements that stay in the processor's cache. Passes over a large panel in pieces of this size
#: need no panel-sized temporaries, whose fresh pages cost more than the arithmetic.
CACHE_CELLS = 2**16
_WIDE = 400


def chunks(count: int, cells_each: int, budget: int = CHUNK_CELLS) -> Iterator[slice]:
    """Split ``count`` items of ``cells_each`` elements into slices that fit the budget."""
    size = max(1, budget // max(1, cells_each))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def transposed(values: NDArray[Any]) -> NDArray[Any]:
    """A C-ordered copy of a matrix's transpose, made in pieces that fit the cache."""
    out = np.empty(values.shape[::-1], values.dtype)
    source, target = (values, out.T) if len(values) > len(out) else (values.T, out)
    for part in chunks(len(source), source.shape[1], CACHE_CELLS):
        target[part] = source[part]
    return out


def accumulate(values: FloatArray) -> FloatArray:
    """Cumulative sums down the rows of matrices, in place. On wide ones a loop is quickest."""
    if values[..., 0, :].size < _WIDE:
        return np.cumsum(values, axis=-2, out=values)
    total = values[..., 0, :].copy()
    for row in range(1, values.shape[-2]):
        total += values[..., row, :]
        values[..., row, :] = total
    return values


def divide(top: FloatArray | IntArray | float, bottom: FloatArray | IntArray) -> FloatArray:
    """``top / bottom``, and zero where ``bottom`` is not positive (an empty cell)."""
    out = np.zeros(np.broadcast(top, bottom).shape)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def einsum(subscripts: str, *operands: NDArray[Any]) -> Any:
    """`numpy.einsum`, in which a sum over an empty axis is always zero.

    NumPy can read one element of an empty operand and multiply it by zero, which gives NaN
    whenever that stray memory holds one. Empty operands are therefore backed by a real zero.
    """
    safe = [each if each.size else np.broadcast_to(0.0, each.shape) for each in operands]
    return np.einsum(subscripts, *safe)  # noqa: TID251


def data_order(values: FloatArray) -> IntArray:
    """An order of entities that depends on their ``values`` (N, T), not on their labels.

    It is by their sums of squares. Those tie when an effect of two entities makes their residuals
    mirror each other, and then a signed sum decides, so that rounding does not.
    """
    sizes = einsum("nt,nt->n", values, values)
    order = np.argsort(sizes, kind="stable")
    apart = np.diff(sizes[order]) > 1e-10 * sizes[order[1:]]
    if apart.all():
        return order
    signed = values[order] @ (2 + np.cos(np.arange(values.shape[1]) ** 2.0))
    return order[np.lexsort([signed, np.r_[0, apart.cumsum()]])]


def spread_sample(values: FloatArray, most: int) -> IntArray:
    """At most ``most`` entities, evenly spread and chosen without regard to labels."""
    order = data_order(values)
    return order[:: -(-len(order) // most)]


def is_nested(inner: IntArray, outer: IntArray) -> bool:
    """Whether all entries that share a code of ``inner`` share one of ``outer``."""
    example = np.zeros(inner.max() + 1, dtype=outer.dtype)
    example[inner] = outer
    return bool((example[inner] == outer).all())


def sums_by(codes: IntArray, values: FloatArray) -> FloatArray:
    """The sums (levels, ...) of the rows of ``values`` (n, ...) that share each of ``codes``."""
    ones = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
    sums = sparse.csc_array(ones, (int(codes.max()) + 1, len(codes))) @ values.reshape(
        len(values), -1
    )
    return sums.reshape(len(sums), *values.shape[1:])

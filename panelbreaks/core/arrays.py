"""Array types, and the chunking that keeps memory bounded."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

#: Elements in one working array (8 MB). Bootstrap seeds are per chunk, so changing this
#: changes every seeded p-value.
CHUNK_CELLS = 2**20


def chunks(count: int, cells_each: int, budget: int = CHUNK_CELLS) -> Iterator[slice]:
    """Split ``count`` items of ``cells_each`` elements into slices that fit the budget."""
    size = max(1, budget // max(1, cells_each))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def divide(top: FloatArray | float, bottom: FloatArray | IntArray) -> FloatArray:
    """``top / bottom``, and zero where ``bottom`` is not positive (an empty cell)."""
    out = np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom)))
    return np.divide(top, bottom, out=out, where=bottom > 0)


def data_order(values: FloatArray) -> IntArray:
    """An order of entities that depends on their ``values`` (N, T), not on their labels."""
    return np.argsort(np.einsum("nt,nt->n", values, values), kind="stable")


def spread_sample(values: FloatArray, most: int) -> IntArray:
    """At most ``most`` entities, evenly spread and chosen without regard to labels."""
    order = data_order(values)
    return order[:: -(-len(order) // most)]

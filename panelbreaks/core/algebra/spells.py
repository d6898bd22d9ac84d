"""Blocks of entities that enter and leave the sample at about the same time.

Where most of the grid is empty, work on each block's own periods follows the observations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelbreaks.core.arrays import BoolArray, IntArray, chunks

#: Some entities, and periods outside which they have no cell.
SpellBlock = tuple[slice | IntArray, slice]
EVERY_CELL: SpellBlock = slice(None), slice(None)
#: Spells that cover more of the grid than this leave too little to save.
_MOST_COVERED = 0.7


def spell_ends(mask: BoolArray) -> tuple[IntArray, IntArray]:
    """Each entity's first period, and the one after its last."""
    return mask.argmax(axis=1), mask.shape[1] - mask[:, ::-1].argmax(axis=1)


def spell_blocks(mask: BoolArray, cells: int, least: int = 1) -> list[SpellBlock]:
    """The entities of a ``mask`` (N, T), in blocks of about so many ``cells`` and of at ``least``
    so many entities. On a full grid they keep their order.

    Otherwise they are cut into strips by their entry, and each strip into blocks by their exit.
    """
    (n, periods), (first, end) = mask.shape, spell_ends(mask)
    length = (end - first).mean()
    if length > _MOST_COVERED * periods:
        return [(rows, slice(0, periods)) for rows in chunks(n, 1, max(cells // periods, least))]
    size = max(cells // min(int(2 * length), periods), least)
    by_entry = np.argsort(first, kind="stable")
    strip = np.arange(n) // (size * max(round((n / size) ** 0.5), 1))
    order = by_entry[np.lexsort((end[by_entry], strip))]
    blocks = (order[part] for part in chunks(n, 1, size))
    return [(rows, slice(int(first[rows].min()), int(end[rows].max()))) for rows in blocks]


def in_order(blocks: list[SpellBlock], parts: list[NDArray[Any]], axis: int) -> NDArray[Any]:
    """The ``parts`` that the ``blocks`` gave, joined along the ``axis`` in the entities' order."""
    joined = np.concatenate(parts, axis)
    if isinstance(blocks[0][0], slice):
        return joined
    return joined.take(np.argsort(np.r_[*(rows for rows, _ in blocks)]), axis)

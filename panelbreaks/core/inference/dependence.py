"""Correlations between pairs of entities, each over the periods that both have."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelbreaks.core.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    data_order,
    divide,
    einsum,
    spread_sample,
)
from panelbreaks.core.records.notes import caution

_BLOCK = 256
_ENTITIES_FOR_A_NOTE = 500
#: A series of unit length is constant where its sum of squares is below this: rounding error.
_FLAT = 1e-13
#: Going by patterns makes a pass over an entity for each pattern that overlaps its own, and
#: a Python step for each such pair of patterns. These bounds keep both near the cost of OLS.
_MOST_PATTERNS, _MOST_PARTNERS, _LEAST_GROUP = 1000, 64, 16


@dataclass(frozen=True)
class PairSums:
    """Sums over the pairs that have a correlation r, with T_ij common periods.

    Attributes
    ----------
    count, plain, squared
        Of 1, r and T_ij r^2.
    weighted : (draws,)
        Of sqrt(T_ij) r times both entities' signs.
    """

    count: int
    plain: float
    squared: float
    weighted: FloatArray


class Pairs:
    """The entities that vary, and their correlations. No N x N matrix is held."""

    def __init__(self, values: FloatArray, mask: BoolArray) -> None:
        unit = values - divide(values.sum(axis=1), mask.sum(axis=1))[:, None]
        unit *= mask
        length = np.sqrt(einsum("nt,nt->n", unit, unit))
        varies = length > 1e-13 * np.sqrt(einsum("nt,nt->n", values, values))
        if not varies.all():
            unit, mask, length = unit[varies], mask[varies], length[varies]
        unit /= length[:, None]
        #: (N, T), each series centred and of length one
        self.unit, self.mask = unit, mask

    def __len__(self) -> int:
        return len(self.unit)

    def some(self, most: int) -> "Pairs":
        """These entities, or ``most`` of them that do not depend on labels."""
        if len(self) <= most:
            return self
        chosen = scattered(self.unit, most)
        return Pairs(self.unit[chosen], self.mask[chosen])

    @cached_property
    def patterns(self) -> tuple[list[IntArray], IntArray] | None:
        """The entities with each pattern of periods, and the overlapping pairs of patterns.

        None if there are too many for that to be the quicker way.
        """
        if (self.mask == self.mask[:1]).all():
            return [np.arange(len(self))], np.zeros((1, 2), dtype=np.intp)
        packed = np.ascontiguousarray(np.packbits(self.mask, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, group, sizes = np.unique(keys, True, True, True)
        if len(first) > min(_MOST_PATTERNS, len(self) // _LEAST_GROUP):
            return None
        overlap = (self.mask[first] * 1.0) @ self.mask[first].T >= 2
        if sizes @ overlap.sum(axis=1) > _MOST_PARTNERS * len(self):
            return None
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
        return members, np.argwhere(np.triu(overlap))

    def sums(self, signs: FloatArray | None = None, *, squares: bool = False) -> PairSums:
        """The sums, for ``signs`` (N, draws) or for ones; NaN for ``squared`` unless asked."""
        signs = np.ones((len(self), 1)) if signs is None else signs
        total = np.zeros(3 + signs.shape[1])
        if len(self) > 1 and self.patterns is not None:
            members, overlapping = self.patterns
            for a, b in overlapping:
                total += self._pattern_sums(members[a], members[b], signs, squares)
        else:
            for rows, columns, r, shared in self.blocks():
                root = r * np.sqrt(shared)
                total[:3] += np.count_nonzero(shared), r.sum(), np.vdot(root, root)
                total[3:] += (signs[rows] * (root @ signs[columns])).sum(axis=0)
        return PairSums(round(total[0]), total[1], total[2] if squares else np.nan, total[3:])

    def _pattern_sums(
        self, first: IntArray, second: IntArray, signs: FloatArray, squares: bool
    ) -> FloatArray:
        """With common periods, a sum over pairs is a product of two sums over entities."""
        common = np.flatnonzero(self.mask[first[0]] & self.mask[second[0]])
        left, n_left = self._restricted(first, common)
        right, n_right = (left, n_left) if first is second else self._restricted(second, common)
        squared = 0.0
        if squares and len(common) < max(len(left), len(right)):
            squared = float(np.vdot(left.T @ left, right.T @ right))
        elif squares:
            squared = float(np.square(left @ right.T).sum())
        signed = (signs[first].T @ left) * (signs[second].T @ right)
        plain = left.sum(axis=0) @ right.sum(axis=0)
        total = np.array([n_left * n_right, plain, squared, *signed.sum(axis=1)])
        if first is second:
            total = (total - n_left) / 2
        total[2] *= len(common)
        total[3:] *= np.sqrt(len(common))
        return total

    def _restricted(self, entities: IntArray, periods: IntArray) -> tuple[FloatArray, int]:
        """Series centred and of length one on ``periods`` (or zero), and how many vary."""
        if (len(entities), len(periods)) == self.unit.shape:
            return self.unit, len(self)
        part = self.unit[np.ix_(entities, periods)]
        part -= part.mean(axis=1, keepdims=True)
        square = einsum("nt,nt->n", part, part)
        part *= divide(1.0, np.sqrt(square) * (square > _FLAT))[:, None]
        return part, int(np.count_nonzero(square > _FLAT))

    def blocks(self) -> Iterator[tuple[slice, slice, FloatArray, FloatArray]]:
        """Rows, columns, r and T_ij of each block of pairs i < j; zeros where there is no r."""
        for a in range(0, len(self), _BLOCK):
            for b in range(a, len(self), _BLOCK):
                rows, columns = slice(a, a + _BLOCK), slice(b, b + _BLOCK)
                r, shared = self._block(rows, columns)
                if a == b:
                    r, shared = np.triu(r, 1), np.triu(shared, 1)
                yield rows, columns, r, shared

    def _block(self, rows: slice, columns: slice) -> tuple[FloatArray, FloatArray]:
        left, right = self.unit[rows], self.unit[columns].T
        products = left @ right
        if self.mask[rows].all() and self.mask[columns].all():
            return products, np.full(products.shape, float(len(right)))
        has_left, has_right = self.mask[rows] * 1.0, self.mask[columns].T * 1.0
        shared = has_left @ has_right
        share = 1 / np.maximum(shared, 1)
        sum_left, sum_right = left @ has_right, has_left @ right
        var_left = np.square(left) @ has_right - np.square(sum_left) * share
        var_right = has_left @ np.square(right) - np.square(sum_right) * share
        usable = (var_left > _FLAT) & (var_right > _FLAT)
        products -= sum_left * sum_right * share
        return products / np.sqrt(np.where(usable, var_left * var_right, np.inf)), shared * usable


def scattered(values: FloatArray, most: int) -> IntArray:
    """At most ``most`` entities in an order set by their ``values``, never by their labels.

    Unequal weights on the periods separate series that have the same sum of squares.
    """
    order = data_order(values * (2 + np.sin(np.arange(values.shape[1]) ** 2.0)))
    count = min(most, len(order))
    return order[(2 * np.arange(count) + 1) * len(order) // (2 * max(count, 1))]


def cd_statistic(values: FloatArray, mask: BoolArray) -> tuple[float, float, int]:
    """Pesaran's CD, the mean pairwise correlation, and the number of pairs that have one.

    It takes O(N T) when the entities have few patterns of periods, and O(N^2 T) otherwise.
    """
    sums = Pairs(values, mask).sums()
    if sums.count == 0:
        return 0.0, 0.0, 0
    return float(sums.weighted[0] / np.sqrt(sums.count)), float(sums.plain / sums.count), sums.count


def dependence_note(values: FloatArray, mask: BoolArray, subject: str, remedy: str) -> list[str]:
    """A caution if CD rejects at 1%; a large panel is judged on 500 of its entities."""
    some = spread_sample(values, _ENTITIES_FOR_A_NOTE)
    statistic, _, _ = cd_statistic(values[some], mask[some])
    if abs(statistic) < 2.576:
        return []
    part = f" on {len(some)} entities" if len(some) < len(values) else ""
    return [
        caution(
            "cross-section-dependence",
            f"{subject} are cross-sectionally dependent (CD = {statistic:.2f}{part}). {remedy}",
            statistic=statistic,
            against="rejection",
        )
    ]

"""Dummies that entities share, net of each entity's own terms.

With D the dummies times the root weights, and B the entities' orthonormal terms, both classes
apply D and its transpose and solve ``(D'D - D'B B'D) c = sums``. Values are (rows, T, reps).
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, cg

from panelbreaks.core.algebra.band import Band
from panelbreaks.core.algebra.spells import spell_blocks
from panelbreaks.core.arrays import CACHE_CELLS, FloatArray, IntArray, chunks, divide, einsum
from panelbreaks.core.errors import LimitError

Rows = slice | IntArray
MAX_TIME_EFFECTS = 10_000
#: With more periods than this, and few entities, the system is solved by entity instead.
_MOST_PERIODS_FACTORED = 300
#: Levels that are connected to more than this many others are solved by conjugate gradients.
_MOST_LEVELS_FACTORED = 1500
#: One factor's blocks of more levels than this, and fewer entities, are solved by entity.
_LONG_BLOCK = 50
#: A level is redundant when the others leave this share of its squared length.
_REDUNDANT = 1e-9
_MOST_ITERATIONS = 5000
#: The most levels that an entity meets, if its terms are folded into a large system's matrix.
_NARROW = 32
_ENTITIES_AT_ONCE = 256


class PeriodDummies:
    """A dummy for each period. ``scale`` (N, T) is the root weights, or the mask without any."""

    def __init__(self, scale: Any, basis: FloatArray) -> None:
        self.scale, self.basis, self.size = scale, basis, scale.shape[1]
        if self.size > MAX_TIME_EFFECTS:
            raise LimitError(
                f"Time effects are limited to {MAX_TIME_EFFECTS:,} periods; the sample has "
                f"{self.size:,}. Use effects='entity', or aggregate over time."
            )
        self._weighted = scale.dtype != bool
        constant = basis.shape[1] == 1 and not self._weighted and scale.all()
        #: Whether the effects are plain period means, which the entity terms leave as they are.
        self.are_means = not basis.shape[1] or bool(constant and np.ptp(basis) < 1e-14)

    def matrix(self, rows: Rows = slice(None)) -> Any:
        """``D``, sparse: (cells, levels)."""
        entries = self.scale[rows].ravel().astype(float)
        cells = np.arange(len(entries) + 1)
        return sparse.csr_array((entries, cells[:-1] % self.size, cells))

    def sums(self, values: FloatArray, rows: Rows = slice(None)) -> FloatArray:
        """``D' values``: (levels, reps)."""
        if self._weighted:
            return einsum("nt,ntb->tb", self.scale[rows], values)
        return values.sum(axis=0)

    def spread(self, coefficients: FloatArray, rows: Rows = slice(None)) -> FloatArray:
        """``D coefficients``."""
        return self.scale[rows, :, None] * coefficients

    def with_terms(self, rows: Rows = slice(None), span: slice = slice(None)) -> FloatArray:
        """``B'D``: a row for each term of each entity, and a column for each period of ``span``."""
        basis = self.basis[rows, :, span]
        if self._weighted:
            basis = basis * self.scale[rows, None, span]
        return basis.reshape(-1, basis.shape[2])

    def subtract_terms(
        self, table: FloatArray, rows: Rows, span: slice, loadings: FloatArray
    ) -> None:
        """Take ``D'B loadings`` from a ``table`` (levels, c), for entities within a ``span``."""
        table[span] -= self.with_terms(rows, span).T @ loadings

    def add_band(self, table: FloatArray, band: Band, loadings: FloatArray) -> None:
        """Add to a ``table`` (levels, T) the `sums` of a ``band`` of errors, less those of their
        ``loadings`` (m, rows, span) on the entity terms."""
        band.add_by_period(table[:, None], band.cut(self.scale[None]))
        _subtract_band_terms(self, table, band, loadings)

    def by_span(self, x: FloatArray, span_of: IntArray) -> FloatArray:
        """``D'x`` (levels, spans * k) of columns (k, N, T) that are split into spans of time."""
        out = np.zeros((self.size, span_of[-1] + 1, len(x)))
        out[np.arange(self.size), span_of] = self.sums(np.moveaxis(x, 0, 2))
        return out.reshape(self.size, -1)

    @cached_property
    def _inverse(self) -> tuple[FloatArray, FloatArray | None, int]:
        """A generalised inverse, and its rank. The inverse is a matrix (T, T); or a diagonal (T,),
        to which the two factors (2, m, T) of a term of low rank may add."""
        counts = np.square(self.scale).sum(axis=0)
        diagonal = divide(1.0, counts)
        if self.are_means:
            return diagonal, None, np.count_nonzero(counts) - self.basis.shape[1]
        if self.size > max(_MOST_PERIODS_FACTORED, 2 * self.basis[..., 0].size):
            factors, lost = _woodbury(diagonal, self.with_terms())
            return diagonal, factors, int(np.count_nonzero(counts)) - lost
        gram = np.diag(1.0 * counts)
        for rows, span in spell_blocks(self.scale != 0, CACHE_CELLS, _ENTITIES_AT_ONCE):
            overlap = self.with_terms(rows, span)
            gram[span, span] -= overlap.T @ overlap
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-10 * counts.max()
        return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, None, int(kept.sum())

    @property
    def rank(self) -> int:
        """How many parameters the dummies add to the entity terms."""
        return self._inverse[2]

    def solve(self, sums: FloatArray) -> FloatArray:
        """The coefficients (levels, reps), from the `sums` of values net of the entity terms."""
        inverse, factors, _ = self._inverse
        if inverse.ndim == 2:
            return inverse @ sums
        scaled = inverse[:, None] * sums
        return scaled if factors is None else scaled + factors[0].T @ (factors[1] @ sums)


class CrossedDummies:
    """A dummy for each level of several ``factors``, whose codes are (N, T).

    Levels that no chain of cells or entities connects have no cross-product, so region-by-year
    effects come apart into a small system for each region.
    """

    are_means = False

    def __init__(self, scale: Any, basis: FloatArray, factors: Sequence[IntArray]) -> None:
        self.scale, self.basis = scale, basis
        #: Where each factor's levels start among all.
        self.starts = np.cumsum([0, *(int(codes.max()) + 1 for codes in factors)])
        self.size = int(self.starts[-1])
        self._levels = np.empty((*scale.shape, len(factors)), dtype=np.int32)
        for j, codes in enumerate(factors):
            np.add(codes, self.starts[j], out=self._levels[..., j], casting="unsafe")

    def _sparse(self, entries: FloatArray, levels: Any, width: int) -> Any:
        """A matrix with ``width`` entries in each row."""
        entries = np.ascontiguousarray(np.broadcast_to(entries, levels.shape), float).ravel()
        starts = np.arange(0, len(entries) + 1, width, dtype=np.int32)
        return sparse.csr_array((entries, levels.ravel(), starts), (len(starts) - 1, self.size))

    def matrix(self, rows: Rows = slice(None)) -> Any:
        """``D``, sparse: (cells, levels)."""
        return self._sparse(self.scale[rows, :, None], self._levels[rows], self._levels.shape[2])

    def sums(self, values: FloatArray, rows: Rows = slice(None)) -> FloatArray:
        """``D' values``: (levels, reps)."""
        return self.matrix(rows).T @ values.reshape(-1, values.shape[2])

    def spread(self, coefficients: FloatArray, rows: Rows = slice(None)) -> FloatArray:
        """``D coefficients``."""
        spread = self.matrix(rows) @ coefficients
        return spread.reshape(-1, self.scale.shape[1], coefficients.shape[1])

    def with_terms(self, rows: Rows = slice(None), span: slice = slice(None)) -> Any:
        """``B'D``, sparse: a row for each term of each entity, from the cells in ``span``."""
        entries = self.basis[rows, :, span] * self.scale[rows, None, span]
        levels = self._levels[rows, span]
        repeated = np.repeat(levels, entries.shape[1], axis=0).reshape(
            *entries.shape, levels.shape[2]
        )
        return self._sparse(entries[..., None], repeated, levels[0].size)

    def subtract_terms(
        self, table: FloatArray, rows: Rows, span: slice, loadings: FloatArray
    ) -> None:
        """Take ``D'B loadings`` from a ``table`` (levels, c), for entities within a ``span``."""
        by_level = self.with_terms(rows, span).T.tocsr()
        for part in chunks(len(table), table.shape[1], CACHE_CELLS):
            table[part] -= by_level[part] @ loadings

    def add_band(self, table: FloatArray, band: Band, loadings: FloatArray) -> None:
        """Add to a ``table`` (levels, T) the `sums` of a ``band`` of errors, less those of their
        ``loadings`` (m, rows, span) on the entity terms."""
        scaled = band.times(self.scale[band.rows, band.span].T)
        for levels in self._levels[band.rows, band.span].T:
            scaled.add_by_level(table, levels.astype(np.intp))
        _subtract_band_terms(self, table, band, loadings)

    def by_span(self, x: FloatArray, span_of: IntArray) -> FloatArray:
        """``D'x`` (levels, spans * k) of columns (k, N, T) that are split into spans of time."""
        spans = int(span_of[-1]) + 1
        out = np.zeros((len(x), self.size * spans))
        for levels in np.moveaxis(self._levels, 2, 0):
            places = (levels.astype(np.intp) * spans + span_of).ravel()
            for total, column in zip(out, x, strict=True):
                total += np.bincount(places, (column * self.scale).ravel(), len(total))
        return out.T.reshape(self.size, -1)

    @cached_property
    def _system(self) -> "_OneFactor | _Factored | _Iterative":
        dummies, overlap = self.matrix(), compressed(self.with_terms())
        gram = (dummies.T @ dummies).tocsr()
        unit = divide(1.0, np.sqrt(gram.diagonal()))
        block, block_of_term = _blocks(gram, overlap)
        sizes, most_terms = np.bincount(block), np.bincount(block_of_term).max(initial=0)
        is_long = self._levels.shape[2] == 1 and sizes.mean() > _LONG_BLOCK
        is_dense = self.size * most_terms < 8 * overlap.nnz
        if is_long and is_dense and most_terms < min(sizes.max(), _MOST_LEVELS_FACTORED):
            return _OneFactor(gram, overlap, block)
        if sizes.max() > _MOST_LEVELS_FACTORED:
            return _Iterative(gram, overlap, unit, self._rank_bound())
        return _Factored(gram, overlap, unit, block)

    def _rank_bound(self) -> int:
        """The levels, less the redundancies that each factor has with any one before it."""
        present = self.scale != 0
        factors = list(self._levels[present].T)
        earlier = [present.nonzero()[0] + self.size] if self.basis.shape[1] else []
        rank, nodes = 0, self.size + len(present)
        for levels in factors:
            used, lost = np.flatnonzero(np.bincount(levels)), 0
            for other in earlier:
                links = sparse.csr_array((np.ones(len(levels)), (levels, other)), (nodes, nodes))
                block = csgraph.connected_components(links, directed=False)[1]
                lost = max(lost, len(np.unique(block[used])))
            rank += len(used) - lost
            earlier.append(levels)
        return rank

    @property
    def rank(self) -> int:
        """How many parameters the dummies add to the entity terms; at most, in a huge system."""
        return self._system.rank

    def solve(self, sums: FloatArray) -> FloatArray:
        """The coefficients (levels, reps), from the `sums` of values net of the entity terms."""
        return self._system.solve(sums)


def compressed(matrix: Any) -> Any:
    """A sparse copy that has no zero entry, and no entry twice."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return matrix


def _subtract_band_terms(
    dummies: PeriodDummies | CrossedDummies, table: FloatArray, band: Band, loadings: FloatArray
) -> None:
    if len(loadings):
        by_term = loadings.swapaxes(0, 1).reshape(-1, loadings.shape[2])
        dummies.subtract_terms(table[:, band.span], band.rows, band.span, by_term)


def _blocks(gram: Any, overlap: Any) -> tuple[IntArray, IntArray]:
    """A number for each set of levels that are connected, by level and by entity term."""
    links = sparse.vstack([gram, overlap], format="csr")
    links.resize((links.shape[0], links.shape[0]))
    block = csgraph.connected_components(links, directed=False)[1]
    return block[: gram.shape[0]], block[gram.shape[0] :]


def _woodbury(diagonal: FloatArray, overlap: FloatArray) -> tuple[FloatArray, int]:
    """For the matrix ``diag(1 / diagonal) - overlap'overlap``: the two factors of the term that a
    generalised inverse adds to ``diag(diagonal)``, and how many levels are redundant."""
    values, vectors = np.linalg.eigh(overlap * diagonal @ overlap.T)
    used = values > 1e-14  # entities with the same spell and weights need only one row
    values, rows = values[used], vectors[:, used].T @ overlap * diagonal
    lost = values > 1 - 1e-10
    gains = 1 / np.where(lost, -values, 1 - values)
    return np.array([rows, gains[:, None] * rows]), int(lost.sum())


class _OneFactor:
    """A generalised inverse where one factor's blocks have more levels than entity terms."""

    def __init__(self, gram: Any, overlap: Any, block: IntArray) -> None:
        self._diagonal = divide(1.0, gram.diagonal())
        self._blocks: list[tuple[IntArray, FloatArray]] = []
        self.rank = int(np.count_nonzero(self._diagonal))
        for levels, _, terms in _by_block(gram, overlap, block, np.flatnonzero(self._diagonal)):
            factors, lost = _woodbury(self._diagonal[levels], terms.toarray())
            self._blocks.append((levels, factors))
            self.rank -= lost

    def solve(self, sums: FloatArray) -> FloatArray:
        out = self._diagonal[:, None] * sums
        for levels, factors in self._blocks:
            out[levels] += factors[0].T @ (factors[1] @ sums[levels])
        return out


class _Factored:
    """A generalised inverse of each block, by Cholesky's method with pivoting."""

    def __init__(self, gram: Any, overlap: Any, unit: FloatArray, block: IntArray) -> None:
        sizes = np.bincount(block)
        if sizes.max() * overlap.shape[0] > 8 * overlap.nnz:  # a sparse product is then quicker
            gram, overlap = (gram - overlap.T @ overlap).tocsr(), overlap[:0]
        alone = sizes[block] == 1
        net = gram.diagonal() - np.bincount(overlap.indices, overlap.data**2, len(unit))
        self._diagonal = divide(1.0 * alone, net * (net * unit**2 > _REDUNDANT))
        self._blocks: list[tuple[IntArray, FloatArray]] = []
        for levels, part, terms in _by_block(gram, overlap, block, np.flatnonzero(~alone)):
            matrix = part.toarray()
            for some in chunks(terms.shape[0], len(matrix)):
                rows = terms[some].toarray()
                matrix -= rows.T @ rows
            matrix *= np.outer(unit[levels], unit[levels])
            if matrix.diagonal().max() <= _REDUNDANT:
                continue
            root, pivots, rank, _ = linalg.lapack.dpstrf(matrix, tol=_REDUNDANT)
            kept = levels[pivots[:rank] - 1]
            half = np.triu(linalg.lapack.dtrtri(root[:rank, :rank])[0]) * unit[kept, None]
            self._blocks.append((kept, half @ half.T))
        self.rank = int(np.count_nonzero(self._diagonal)) + sum(len(k) for k, _ in self._blocks)

    def solve(self, sums: FloatArray) -> FloatArray:
        out = self._diagonal[:, None] * sums
        for levels, inverse in self._blocks:
            out[levels] = inverse @ sums[levels]
        return out


def _by_block(
    gram: Any, overlap: Any, block: IntArray, levels: IntArray
) -> Iterator[tuple[IntArray, Any, Any]]:
    """Some ``levels`` by their ``block``, each with its parts of ``gram`` and of ``overlap``."""
    levels = levels[np.argsort(block[levels], kind="stable")]
    terms = np.flatnonzero(np.diff(overlap.indptr))
    block_of_term = block[overlap.indices[overlap.indptr[terms]]]
    order = np.argsort(block_of_term, kind="stable")
    gram, overlap = gram[levels][:, levels], overlap[terms[order]][:, levels]
    edges = np.flatnonzero(np.diff(block[levels], prepend=-1, append=-1))
    numbers = block[levels[edges[:-1]]]
    firsts, lasts = np.searchsorted(block_of_term[order], [numbers, numbers + 1])
    for (start, stop), first, last in zip(pairwise(edges), firsts, lasts, strict=True):
        yield levels[start:stop], gram[start:stop, start:stop], overlap[first:last, start:stop]


class _Iterative:
    """Conjugate gradients, on all columns at once."""

    def __init__(self, gram: Any, overlap: Any, unit: FloatArray, rank: int) -> None:
        self._unit, self.rank = unit[:, None], rank
        # An entity that meets few levels adds few entries, so its terms are best removed once.
        is_narrow = np.diff(overlap.indptr) <= _NARROW
        narrow = overlap[is_narrow]
        self._gram, self._overlap = (gram - narrow.T @ narrow).tocsr(), overlap[~is_narrow]

    def _times(self, flat: FloatArray) -> FloatArray:
        values = flat.reshape(len(self._unit), -1) * self._unit
        net = self._gram @ values - self._overlap.T @ (self._overlap @ values)
        # The ridge keeps rounding errors along redundant levels from growing without bound.
        return (net * self._unit).ravel() + 1e-12 * flat

    def solve(self, sums: FloatArray) -> FloatArray:
        sums = sums * self._unit
        size = np.linalg.norm(sums, axis=0)
        operator = LinearOperator((sums.size, sums.size), self._times, dtype=float)
        found, failed = cg(
            operator, divide(sums, size).ravel(), rtol=1e-10, maxiter=_MOST_ITERATIONS
        )
        if failed:
            raise LimitError(
                f"The {len(sums):,} absorbed effects are too loosely connected to be solved in "
                f"{_MOST_ITERATIONS:,} steps. Use coarser ones, or fewer."
            )
        return found.reshape(sums.shape) * self._unit * size

"""The quadratic forms q_i = u_i' F u_i of Karavias and Tzavalis (2014), segment by segment.

Lambda'Q is block diagonal by regime, so the form for any set of dates is a sum over its
segments. Within a segment F has low rank apart from its zeroed band, so no T x T matrix is
needed to evaluate it. A segment (a, b) covers the differences a + 1, ..., b.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from panelbreaks.core.algebra.linalg import inverse, orthonormal_rows
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, chunks, einsum

#: Symmetric forms of two sets of rows (N, T), with the values (N, forms).
Bilinear = Callable[[FloatArray, FloatArray], FloatArray]


@lru_cache(maxsize=256)
def polynomials(length: int, count: int) -> FloatArray:
    """Orthonormal polynomials (length, count) of degree 0, 1, ...; zero once they run out."""
    if count == 1:
        return np.ones((length, 1)) / np.sqrt(length)
    out = np.zeros((length, count))
    powers = np.vander(np.linspace(-1, 1, length), min(count, length), increasing=True)
    out[:, : powers.shape[1]] = np.linalg.qr(powers)[0]
    return out


class _OffBand:
    """Several symmetric matrices ``sym(left right')``, each zero where ``|t - s| <= order``."""

    def __init__(self, left: FloatArray, right: FloatArray, order: int) -> None:
        """``left`` and ``right`` are (rank, T, matrices)."""
        self.left, self.right = left, right
        periods = left.shape[1]
        self.band = []
        for j in range(min(order + 1, periods)):
            early, late = slice(periods - j), slice(j, None)
            self.band.append(einsum("rts,rts->ts", left[:, early], right[:, late]))
            if j:
                self.band[j] += einsum("rts,rts->ts", left[:, late], right[:, early])

    def __call__(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """``u' A v`` (N, matrices) for rows u and v."""
        out = einsum("rns,rns->ns", u @ self.left, v @ self.right)
        if u is not v:
            out = (out + einsum("rns,rns->ns", v @ self.left, u @ self.right)) / 2
        for j, weights in enumerate(self.band):
            early, late = slice(len(weights)), slice(j, None)
            products = u[:, early] * v[:, late]
            if u is not v:
                products = (products + v[:, early] * u[:, late]) / 2
            out -= products @ weights
        return out

    def dense(self) -> FloatArray:
        """The matrices themselves (matrices, T, T)."""
        half = self.left.transpose(2, 1, 0) @ self.right.transpose(2, 0, 1) / 2
        half = np.triu(half + half.swapaxes(1, 2), len(self.band))
        return half + half.swapaxes(1, 2)


class Drifts:
    """The smallest change to a form, outside the band, that makes it zero on an entity's drifts.

    The drifts are the polynomials below ``degree``, and the paths (r, T) of any ``factors``.
    """

    def __init__(self, periods: int, degree: int, order: int, factors: FloatArray | None) -> None:
        terms = polynomials(periods, degree).T
        if factors is not None and len(factors):
            terms = orthonormal_rows(np.r_[terms, factors][None])[0]
        self.pairs = list(combinations_with_replacement(terms, 2))
        if self.pairs:
            first, second = np.array(self.pairs).transpose(1, 2, 0)
            self.moments = _OffBand(first[None], second[None], order)

    def loadings(self, forms: Bilinear, present: FloatArray) -> FloatArray:
        """The change (patterns, pairs, forms), as multiples of the drifts' moments."""
        seen = [(a * present, b * present) for a, b in self.pairs]
        gram = np.stack([self.moments(a, b) for a, b in seen], axis=1)
        bias = np.stack([forms(a, b) for a, b in seen], axis=1)
        # The ridge stands in for a moment that the missing pattern leaves at rounding error.
        return inverse(gram + 1e-15 * np.eye(len(seen))) @ bias

    def correction(self, forms: Bilinear, u: FloatArray, mask: BoolArray) -> FloatArray | float:
        """What the change takes from each form (N, forms)."""
        if not self.pairs:
            return 0.0
        loadings = self.loadings(forms, 1.0 * (mask[:1] if mask.all() else mask))
        return (self.moments(u, u)[:, None] @ loadings)[:, 0]


class _Corrected:
    """Segment forms over one span of time, in which an entity has one set of drifts."""

    def __init__(
        self, periods: int, segments: IntArray, degree: int, order: int, factors: FloatArray | None
    ) -> None:
        # With B an orthonormal basis of the regime's trends, sym(Lambda'Q) is
        # (11' - I) / 2 - sym(Lambda'B B').
        left, right = np.zeros((2, degree + 1, len(segments), periods)).swapaxes(2, 3)
        inside = np.zeros((len(segments), periods)).T
        for s, (a, b) in enumerate(segments):
            basis = polynomials(b - a, degree + 1)
            later = basis.sum(axis=0) - basis.cumsum(axis=0)
            left[:, a:b, s], right[:, a:b, s] = basis.T, (basis.sum(axis=0) / 2 - later).T
            inside[a:b, s] = 1.0
        self.forms = _OffBand(left, right, order)
        #: (T, segments): the diagonal of Lambda'Q, the paper's Psi for uncorrelated errors
        self.diagonal = self.forms.band[0] - inside / 2
        self.drifts = Drifts(periods, degree, order, factors)

    def correction(self, u: FloatArray, mask: BoolArray) -> FloatArray | float:
        """What the drift correction takes from each form (N, segments)."""
        return self.drifts.correction(self.forms, u, mask)

    def dense(self, present: BoolArray) -> FloatArray:
        """F (segments, T, T) for one pattern of observed differences."""
        out = self.forms.dense()
        if self.drifts.pairs:
            loadings = self.drifts.loadings(self.forms, 1.0 * present[None])[0]
            out -= np.tensordot(loadings, self.drifts.moments.dense(), (0, 0))
        return out * np.outer(present, present)


@dataclass(frozen=True)
class Forms:
    """The forms of one model: its number of differences, trend degree and order of correlation.

    With ``null_break`` each segment has its own drift, and the first difference of a new regime,
    which holds any level jump, is left out. The paths (r, T) of ``factors`` count as drifts.
    """

    periods: int
    degree: int
    order: int
    null_break: bool
    factors: FloatArray | None = None

    def _parts(self, segments: IntArray) -> list[tuple[slice, slice, IntArray]]:
        """Groups of segments, the span of differences each reads, and the segments within it."""
        if not self.null_break:
            groups = chunks(len(segments), self.periods * (self.order + 8), 2**23)
            return [(group, slice(0, self.periods), segments[group]) for group in groups]
        spans = [slice(a + (a > 0), b) for a, b in segments]
        return [
            (slice(s, s + 1), span, np.array([[0, span.stop - span.start]]))
            for s, span in enumerate(spans)
            if span.stop > span.start
        ]

    def _build(self, span: slice, segments: IntArray) -> _Corrected:
        factors = None if self.factors is None else self.factors[:, span]
        return _Corrected(span.stop - span.start, segments, self.degree, self.order, factors)

    def table(self, u: FloatArray, mask: BoolArray, segments: IntArray) -> FloatArray:
        """q (N, segments) for differences u, which are zero where missing."""
        out = np.zeros((len(u), len(segments)))
        for group, span, within in self._parts(segments):
            part = self._build(span, within)
            for rows in chunks(len(u), 4 * max(len(within), self.periods)):
                some = u[rows, span]
                out[rows, group] = part.forms(some, some) - part.correction(some, mask[rows, span])
        return out

    def dense(self, present: BoolArray, segments: IntArray) -> FloatArray:
        """F (segments, T, T) for one pattern of observed differences."""
        out = np.zeros((len(segments), self.periods, self.periods))
        for group, span, within in self._parts(segments):
            out[group, span, span] = self._build(span, within).dense(present[span])
        return out

    def bias(self, u: FloatArray, mask: BoolArray, segments: IntArray) -> FloatArray:
        """The estimated bias of the numerator, and that bias at unit variance: (2, segments)."""
        out = np.zeros((2, len(segments)))
        for group, span, within in self._parts(segments):
            part, some, present = self._build(span, within), u[:, span], mask[:, span]
            out[:, group] = np.array([np.square(some).sum(0), present.sum(0)]) @ part.diagonal
            out[0, group] += np.sum(part.correction(some, present), axis=0)
        return out

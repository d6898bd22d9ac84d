"""The statistics Z at each candidate, their variances, and the estimates of phi."""

from typing import NamedTuple

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum
from panelbreaks.core.errors import LimitError
from panelbreaks.core.inference.pvalues import Law
from panelbreaks.distributions.minimum import NormalMinimum
from panelbreaks.distributions.normal import Normal
from panelbreaks.unitroot.candidates import Candidates
from panelbreaks.unitroot.forms import Forms, polynomials

_MOST_DENSE_CELLS = 30_000_000
_MOST_OPERATIONS = 2e11


class Differences(NamedTuple):
    """Lagged levels, differences (zero where missing) and where they exist; each is (N, T)."""

    lagged: FloatArray
    u: FloatArray
    mask: BoolArray

    @classmethod
    def of(cls, y: FloatArray, mask: BoolArray) -> "Differences":
        """The differences of levels (N, T + 1)."""
        present = mask[:, 1:] & mask[:, :-1]
        return cls(y[:, :-1], np.diff(y, axis=1) * present, present)

    def mean(self) -> FloatArray:
        """Each period's mean difference (T,)."""
        return divide(self.u.sum(axis=0), self.mask.sum(axis=0))

    def demeaned(self) -> "Differences":
        """The same less `mean`, so that entities that enter or leave do not move the levels."""
        mean = self.mean()
        lagged = self.lagged - (mean.cumsum() - mean)
        return Differences(lagged, (self.u - mean) * self.mask, self.mask)


def pair_counts(mask: BoolArray) -> FloatArray:
    """How many entities (T, T) have both of two periods."""
    complete = mask.all(axis=1)
    others = 1.0 * mask[~complete]
    return others.T @ others + np.count_nonzero(complete)


def standardise(
    q: FloatArray, variance: str, forms: Forms, data: Differences, candidates: Candidates
) -> tuple[FloatArray, FloatArray, Law]:
    """Z and its variance V at each candidate, and the limit law of the smallest Z."""
    if variance == "robust":
        root = q / np.sqrt(len(q))
    else:
        root = normal_theory_root(forms, data.u, data.mask, candidates, iid=variance == "iid")
    variances = einsum("rm,rm->m", root, root)
    path = q.sum(axis=0) / np.sqrt(len(q) * variances)
    return path, variances, NormalMinimum(root) if len(path) > 1 else Normal("lower")


def normal_theory_root(
    forms: Forms, u: FloatArray, mask: BoolArray, candidates: Candidates, *, iid: bool
) -> FloatArray:
    """A matrix (r, M) whose cross-products are the covariances (17)-(18), or (8) and (11)."""
    segments, periods = candidates.segments, forms.periods
    patterns, counts = np.unique(mask, axis=0, return_counts=True)
    cells = len(segments) * periods**2
    if (
        cells > _MOST_DENSE_CELLS
        or len(patterns) * cells * (len(segments) + 4 * periods) > _MOST_OPERATIONS
    ):
        raise LimitError(
            f"This variance needs a {periods} x {periods} matrix for each of {len(segments):,} "
            f"segments and {len(patterns):,} patterns of missing data, which is past its limit of "
            f"{_MOST_DENSE_CELLS:,} numbers or {_MOST_OPERATIONS:g} operations. Use "
            "variance='robust'."
        )
    moments = divide(u.T @ u, pair_counts(mask))
    if iid:
        moments = _iid_moments(forms, u, mask, candidates.dates[0], moments)
    spread = _root(moments)
    cov = np.zeros((len(segments), len(segments)))
    for pattern, count in zip(patterns, counts, strict=True):
        rows = (spread @ forms.dense(pattern, segments) @ spread.T).reshape(len(segments), -1)
        cov += 2 * count / len(u) * (rows @ rows.T)
    root = candidates.total(_root(cov))
    if iid and not forms.degree:
        bias, at_unit_variance = candidates.total(forms.bias(u, mask, segments))
        root *= np.abs(divide(-bias, -at_unit_variance))
    return root


def _iid_moments(
    forms: Forms, u: FloatArray, mask: BoolArray, dates: IntArray, moments: FloatArray
) -> FloatArray:
    """E(u u') for white noise about each entity's drift; without trends, up to its scale.

    A drift d leaves the mean of q at zero, but adds 4 sigma^2 |F d|^2 to its variance. (8) is for
    models without drifts, and so lacks that term.
    """
    identity = np.eye(forms.periods)
    if not forms.degree:
        return identity
    drifts, used = drift_terms(forms, dates)
    basis = drifts.T
    effects = Effects(mask & used, entity=False, columns=list(basis.T))
    noise = np.square(effects.remove(u * used)).sum() / max(effects.mask.sum() - effects.rank, 1)
    spread = _root(basis.T @ (moments - noise * identity) @ basis) @ basis.T
    return noise * identity + spread.T @ spread


def drift_terms(forms: Forms, dates: IntArray) -> tuple[FloatArray, BoolArray]:
    """The orthonormal drifts (m, T) under the null, and the periods that hold no jump."""
    drifts, used = [], np.zeros(forms.periods, dtype=bool)
    for span in _regimes(forms, dates if forms.null_break else dates[:0]):
        used[span] = True
        terms = polynomials(span.stop - span.start, forms.degree)
        drifts.append(terms.T @ np.eye(forms.periods)[span])
    return np.vstack(drifts), used


def _regimes(forms: Forms, dates: IntArray) -> list[slice]:
    """The differences that each regime uses."""
    edges = zip([0, *dates], [*dates, forms.periods], strict=True)
    spans = [slice(a + (forms.null_break and a > 0), b) for a, b in edges]
    return [span for span in spans if span.stop > span.start]


def _root(cov: FloatArray) -> FloatArray:
    values, vectors = np.linalg.eigh(cov)
    return (vectors * np.sqrt(values.clip(0))).T


def within_moments(forms: Forms, data: Differences, dates: IntArray) -> tuple[float, float]:
    """``y_-1' Q u`` and ``y_-1' Q y_-1``, the numerator and denominator of phi - 1 in (3)."""
    lagged, u, mask = data
    top = bottom = 0.0
    for span in _regimes(forms, dates):
        time = np.linspace(-1, 1, span.stop - span.start)
        trends = [time**power for power in range(1, forms.degree + 1)]
        net = Effects(mask[:, span], columns=trends).remove(lagged[:, span] * mask[:, span])
        top, bottom = top + np.vdot(net, u[:, span]), bottom + np.vdot(net, net)
    return top, bottom

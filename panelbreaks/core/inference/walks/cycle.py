"""A random walk plus a cycle, fitted to the pooled periodogram of the entities' changes.

The changes of such a series have small negative autocorrelations at many lags. A short
autoregression misses them, though together they decide the variance of its level. Here they are
a sum of one or two geometric sequences, which makes the changes ARMA(1, 1) or ARMA(2, 2).

The periodogram is compared with its exact expectation, given the empty cells and the columns
that were removed, as in the debiased Whittle likelihood of Sykulski et al. (2019).
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy import fft

from panelbreaks.core.arrays import FloatArray, IntArray, chunks, divide, einsum, spread_sample
from panelbreaks.core.inference.autoregression import autocorrelations, partial_from
from panelbreaks.core.inference.walks.responses import Responses

#: The null hypothesis: the walk gives at least this share of the variance of the changes. With no
#: such bound a small enough walk hides in any stationary series, and no test has power.
LEAST_WALK_SHARE = 0.3
#: The roots that are tried: real ones, and complex ones by modulus and period.
_ROOTS = np.r_[-0.8:0.3:0.2, 0.3:0.55:0.1, 0.6:0.96:0.025]
_MODULI, _PERIODS = (0.5, 0.6, 0.7, 0.8, 0.9), (3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 34, 48)
#: The spectrum is checked at these frequencies. At the slow ones it must reach the walk's share,
#: or two roots could imitate a stationary series over all the horizons that the sample has.
_SLOW, _FAST = np.pi * np.r_[0, 1 / 64, 1 / 32, 1 / 16, 1 / 10], np.linspace(0.4, np.pi, 24)
#: The null model's autoregression has the fitted autocorrelations up to this lag.
_ORDER = 32
#: A fit needs this many frequencies for each of its weights.
_FREQUENCIES_EACH = 4
#: The lowest frequencies stand alone; higher ones are averaged in ever wider bands.
_SINGLE = 24
#: The expectation is taken over as many entities as fit this many cells, or a 50th of them.
_TABLE_CELLS = 2**18
#: What no, one and two roots must gain in deviance. A root costs Akaike's 4, but the first only
#: half of that, since a cycle that is missed makes the test reject.
_PENALTIES = (0.0, 2.0, 6.0)


@dataclass(frozen=True)
class Cycle:
    """Partial autocorrelations (N, order) of the changes, and the walk's share of them."""

    partial: FloatArray
    walk_share: float


@dataclass(frozen=True)
class _Periodogram:
    """The mean ``power`` (K,) of ``counts`` ordinates: about ``table @ autocovariances``."""

    power: FloatArray
    counts: IntArray
    table: FloatArray

    def __getitem__(self, part: slice) -> "_Periodogram":
        return _Periodogram(self.power[part], self.counts[part], self.table[part])


def fit_cycle(responses: Responses, steps: FloatArray, partial: FloatArray) -> Cycle | None:
    """The cycle in ``steps``; None if the sieve's ``partial`` (N, order) reverts as much."""
    periods = steps.shape[1] - 1
    if periods <= 2 * _FREQUENCIES_EACH:
        return None
    centre = partial.mean(axis=0, keepdims=True)
    short = autocorrelations(centre, periods)[0]
    whole = _pool(responses, steps, partial, short)
    first = _best_fit(whole[1:], short)
    if first is None:
        return None
    # Drifts add to the power at frequency zero, so it counts only where it is unexpectedly low.
    low = whole.power[0] < whole.table[0] @ first[0]
    found = _best_fit(whole if low else whole[1:], first[0])
    if found is None:
        return None
    correlations, share = found[0] / found[0][0], found[1]
    if _level_variance(correlations) >= _level_variance(short):
        return None
    own = np.tile(partial_from(correlations[: _ORDER + 1]), (len(steps), 1))
    if partial.size:
        own[:, 0] = (own[:, 0] + partial[:, 0] - centre[0, 0]).clip(-0.98, 0.98)
    return Cycle(own, share)


def _level_variance(correlations: FloatArray) -> float:
    """A level's expected squared distance from its mean, in units of a forecast error."""
    variogram = (2 * correlations.cumsum() - 1).cumsum()
    return float(variogram @ np.arange(len(variogram), 0, -1) / (1 - correlations[1] ** 2))


def _pool(
    responses: Responses, steps: FloatArray, partial: FloatArray, short: FloatArray
) -> _Periodogram:
    """The entities' mean periodogram, as if all had the sieve's mean autocorrelations ``short``.

    The ordinates are the squared drift, and then the squared cosine transform of the residuals.
    """
    periods, edges = len(short), _bands(len(short))
    counts = np.diff(edges)
    table = _expectation_table(responses, steps, edges[:-1] + counts // 2)
    estimates, resid = responses.regress(steps)
    lengths, total = responses.rows.sum(axis=1), np.zeros(len(counts))
    alike = (partial == partial[0]).all()
    for part in chunks(*resid.shape):
        waves = fft.dct(resid[part, 1:], norm="ortho")[:, : edges[-1]]
        waves[:, 0] = estimates[part, -1]
        expected = (short if alike else autocorrelations(partial[part], periods)) @ table.T
        relative = divide(np.add.reduceat(np.square(waves), edges[:-1], axis=1), expected)
        total += lengths[part] @ divide(relative, relative[:, 1:].sum(axis=1, keepdims=True))
    return _Periodogram(table @ short * total / counts / lengths.sum(), counts, table)


def _bands(periods: int) -> IntArray:
    """The edges of bands of ordinates. Each has an odd width, so that it has a middle."""
    edges = [0]
    while (following := edges[-1] + 2 * (edges[-1] // _SINGLE) + 1) <= periods:
        edges.append(following)
    return np.array(edges)


def _expectation_table(responses: Responses, steps: FloatArray, middles: IntArray) -> FloatArray:
    """The weights (K, lags) of the errors' autocovariances in the expected ordinates."""
    n, periods = len(steps), steps.shape[1] - 1
    angles = np.pi * middles[:, None] * (np.arange(periods) + 0.5) / periods
    waves = np.sqrt(2 / periods) * np.cos(angles)
    some = spread_sample(steps, max(_TABLE_CELLS // waves.size, n // 50, 8))
    size = fft.next_fast_len(2 * periods, real=True)
    power = np.zeros((len(waves), size // 2 + 1))
    for part in chunks(len(some), 8 * waves.size):
        basis, rows = responses.basis[some[part], :, 1:], responses.rows[some[part], None, 1:]
        left = waves * rows - waves @ basis.swapaxes(1, 2) @ basis
        left[:, 0] = basis[:, -1]
        power += np.square(np.abs(fft.rfft(left, size))).sum(axis=0)
    table = 2 * fft.irfft(power / len(some), size)[:, :periods]
    table[:, 0] /= 2
    return table


def _best_fit(data: _Periodogram, guess: FloatArray) -> tuple[FloatArray, float] | None:
    """The autocovariances with no, one or two roots that fit best, and their walk's share.

    For given roots the fit is weighted least squares, with weights from the autocovariances
    ``guess``. Whittle's likelihood chooses the roots, and a penalty how many.
    """
    roots, spectra, families = _candidates()
    shapes = _sequences(roots, len(guess))
    columns = data.table @ shapes.T
    weighted = columns.T * divide(data.counts * 1.0, np.square(data.table @ guess))
    gram, right = weighted @ columns, weighted @ data.power
    best, lowest = None, np.inf
    for order, family in enumerate(families[: len(data.power) // _FREQUENCIES_EACH]):
        weights = _bounded_least_squares(gram, right, spectra[0], family)
        fitted = einsum("cm,kcm->ck", weights, columns[:, family])
        density = divide(einsum("cm,kcm->ck", weights, spectra[:, family]), weights[:, :1])
        valid = density[:, : len(_SLOW)].min(axis=1) > 0.99 * LEAST_WALK_SHARE
        valid &= (density > 0).all(axis=1) & (fitted > 0).all(axis=1)
        if not valid.any():
            continue
        ratio = (data.power / fitted[valid]).clip(1e-12)
        misfit = ((ratio - np.log(ratio) - 1) @ data.counts).clip(1e-12)
        # Entities move together, so the noise of an ordinate is estimated from the misfit itself.
        score = len(data.power) * np.log(misfit.min()) + _PENALTIES[order]
        if score < lowest:
            j = np.flatnonzero(valid)[misfit.argmin()]
            best, lowest = (weights[j] @ shapes[family[j]], float(density[j, 0])), score
    return best


def _bounded_least_squares(
    gram: FloatArray, right: FloatArray, long_run: FloatArray, family: IntArray
) -> FloatArray:
    """The weights (C, m) of each set of sequences in ``family``, with a large enough walk.

    ``long_run`` is each sequence's long-run variance, and the first weight is the variance.
    """
    bound = long_run[family] - LEAST_WALK_SHARE * (family == 0)
    grams = gram[family[:, :, None], family[:, None]]
    ridge = 1e-12 * np.trace(gram) / len(gram) * np.eye(family.shape[1])
    solved = np.linalg.solve(grams + ridge, np.stack([right[family], bound], axis=2))
    free, direction = solved[..., 0], solved[..., 1]
    shortfall = np.minimum((bound * free).sum(axis=1), 0)
    return free - divide(shortfall, (bound * direction).sum(axis=1))[:, None] * direction


def _sequences(roots: np.ndarray, lags: int) -> FloatArray:
    """Autocovariances (., lags): white noise, the roots' powers from lag 1, and imaginary parts."""
    powers = np.pad(np.vander(roots, lags - 1, increasing=True), ((0, 0), (1, 0)))
    return np.vstack([np.eye(1, lags), powers.real, powers[len(_ROOTS) :].imag])


@cache
def _candidates() -> tuple[np.ndarray, FloatArray, list[IntArray]]:
    """The roots, the spectra of their `_sequences`, and the sets for no, one and two roots."""
    turning = [modulus * np.exp(2j * np.pi / period) for modulus in _MODULI for period in _PERIODS]
    roots, lags = np.r_[_ROOTS, turning], 400
    cosines = 2 * np.cos(np.r_[_SLOW, _FAST][:, None] * np.arange(lags))
    cosines[:, 0] = 1
    real = range(1, len(_ROOTS) + 1)
    conjugate = [(j, j + len(turning)) for j in range(real.stop, len(roots) + 1)]
    sets: list[list[tuple[int, ...]]]
    sets = [[()], [(j,) for j in real], [*combinations(real, 2), *conjugate]]
    families = [np.array([(0, *each) for each in family]) for family in sets]
    return roots, cosines @ _sequences(roots, lags).T, families

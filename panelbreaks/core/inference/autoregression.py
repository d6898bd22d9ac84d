"""Bias-corrected autoregressions of each entity's errors, for the sieve bootstrap.

Removing an entity's own coefficients biases its residual autocorrelations by O(1/T), and a
test that averages N entities magnifies that by sqrt(N). So the autoregression is chosen to make
the *expected* residual autocorrelations, computed from the residual maker, match the observed.

Entities share the higher partial autocorrelations, which one short series cannot estimate. The
first is each entity's own, shrunk until its spread across entities is the estimated true spread.
"""

from dataclasses import dataclass
from functools import lru_cache
from operator import mul

import numpy as np
from scipy import fft, signal

from panelbreaks.core.algebra.correction import lagged
from panelbreaks.core.algebra.spells import spell_blocks
from panelbreaks.core.arrays import (
    CACHE_CELLS,
    BoolArray,
    FloatArray,
    divide,
    einsum,
    spread_sample,
)

_MOST_ORDER = 8
_MOST_LAGS = 64
_MOST_ENTITIES = 2000
_SIMULATED_CELLS = 40_000
_BURN_IN = 30
#: The largest partial autocorrelation.
_MOST_PERSISTENT = 0.98


@dataclass(frozen=True)
class Autoregression:
    """Partial autocorrelations (N, order), and the evidence that there are any."""

    partial: FloatArray
    #: The larger of the first two pooled autocorrelations, in absolute value and net of the
    #: white-noise bias, and its standard error.
    strength: float
    standard_error: float
    #: The columns removed from each entity, as a share of its observations.
    used_up: float
    #: The standard error that a shared autocorrelation would have under white noise.
    uncertainty: float

    @property
    def order(self) -> int:
        """Zero for white noise."""
        return self.partial.shape[1]

    def is_clear(self, *, dynamic: bool, length: float) -> bool:
        """Strong evidence; with a lagged outcome, beyond what the O(1/T) bias leaves behind."""
        allowance = self.used_up + 0.5 / length if dynamic else 0.0
        return self.order > 0 and self.strength > 3.3 * self.standard_error + allowance

    def coefficient_cov(self) -> FloatArray:
        """The sampling covariance (order, order) of the coefficients that entities share."""
        mean = self.partial.mean(axis=0)
        rho = autocorrelations(mean[None], self.order + 1)[0]
        lags = np.abs(np.arange(self.order) - np.arange(self.order)[:, None])
        return np.linalg.inv(rho[lags]) * np.prod(1 - mean**2) * self.uncertainty**2

    def describe(self) -> str:
        """The fit in a few words."""
        if not self.order:
            return "serially uncorrelated"
        return f"AR({self.order}), mean first autocorrelation {self.partial[:, 0].mean():.2f}"


def coefficients(partial: FloatArray) -> FloatArray:
    """Durbin-Levinson: ``out[p, :, j]`` is the weight of lag j + 1 given p earlier values."""
    n, order = partial.shape
    out = np.zeros((order + 1, n, order))
    for p in range(order):
        out[p + 1, :, :p] = out[p, :, :p] - partial[:, p, None] * out[p, :, :p][:, ::-1]
        out[p + 1, :, p] = partial[:, p]
    return out


def autocorrelations(partial: FloatArray, lags: int) -> FloatArray:
    """Autocorrelations (N, lags) at lags 0, 1, ... of the processes."""
    out = np.zeros((len(partial), lags))
    out[:, 0] = 1.0
    order = partial.shape[1]
    if len(partial) == 1 and 0 < order < lags:
        return _one_series(partial[0].tolist(), out)
    weights = coefficients(partial)
    for lag in range(1, lags if order else 0):
        p = min(lag, order)
        out[:, lag] = einsum("np,np->n", weights[p, :, :p], out[:, lag - p : lag][:, ::-1])
    return out


# The order search calls the next three hundreds of times on a few numbers, so they use lists.
def _extend(weights: list[float], step: float) -> list[float]:
    return [*(w - step * v for w, v in zip(weights, weights[::-1], strict=True)), step]


def _one_series(partial: list[float], impulse: FloatArray) -> FloatArray:
    weights: list[float] = []
    first = [1.0]
    for step in partial:
        weights = _extend(weights, step)
        first.append(sum(map(mul, weights, first[::-1])))
    polynomial = np.array([1.0, *(-w for w in weights)])
    return signal.lfilter(np.convolve(first, polynomial)[: len(partial)], polynomial, impulse)


def partial_from(correlations: FloatArray) -> FloatArray:
    """Partial autocorrelations of one sequence of autocorrelations that starts at lag 0."""
    weights: list[float] = []
    values, variance, out = correlations.tolist(), 1.0, []
    for p in range(1, len(values)):
        step = (values[p] - sum(map(mul, weights, values[p - 1 : 0 : -1]))) / variance
        step = min(max(step, -0.999), 0.999)
        weights = _extend(weights, step)
        variance *= 1 - step**2
        out.append(step)
    return np.array(out)


def _lag_products(values: FloatArray, order: int) -> FloatArray:
    periods = values.shape[1]
    sums = [einsum("nt,nt->n", values[:, j:], values[:, : periods - j]) for j in range(order + 1)]
    return np.stack(sums, axis=1)


def expectation_table(mask: BoolArray, basis: FloatArray, order: int, lags: int) -> FloatArray:
    """``E sum_t e_t e_(t+j) = sum_l table[i, j, l] gamma_l`` for residuals e of errors gamma.

    With M the residual maker and D_j the symmetric lag matrix, ``table[i, j]`` holds the sums
    of the diagonals of M D_j M; its low-rank part is a cross-correlation, taken by FFT.
    """
    n = len(mask)
    if n > 1 and (basis == basis[0]).all() and (mask == mask[0]).all():
        return np.repeat(expectation_table(mask[:1], basis[:1], order, lags), n, axis=0)
    table = np.zeros((n, order + 1, lags))
    table[:, np.arange(order + 1), np.arange(order + 1)] = _lag_products(mask * 1.0, order)
    if not basis.shape[1]:
        return table
    for rows, span in spell_blocks(mask, CACHE_CELLS // basis.shape[1]):
        own, present = basis[rows, :, span], mask[rows, span]
        size = fft.next_fast_len(own.shape[2] + lags, real=True)
        spectrum = fft.rfft(own, size).view(float)
        for j in range(order + 1):
            other = fft.rfft(_shifted(own, present, j), size).view(float) if j else spectrum
            products = einsum("nmf,nmf->nf", spectrum, other)  # real and imaginary parts in turn
            sums = 2 * fft.irfft(products[:, ::2] + products[:, 1::2], size)[:, :lags]
            sums[:, 0] /= 2
            table[rows, j] -= sums
    return table


def _shifted(basis: FloatArray, mask: BoolArray, lag: int) -> FloatArray:
    """``2 D B - B B' D B`` for the ``basis`` B, with D the symmetric matrix of a ``lag`` > 0."""
    near = (lagged(basis, lag) + lagged(basis, -lag)) * mask[:, None]
    return near - (near @ basis.swapaxes(1, 2) / 2) @ basis


def _expected(table: FloatArray, partial: FloatArray) -> FloatArray:
    """Expected residual autocovariances (N, order + 1) over the expected variance."""
    moments = (table @ autocorrelations(partial, table.shape[2])[..., None])[..., 0]
    return divide(moments, moments[:, :1])


@lru_cache(maxsize=4)
def _fixed_shocks(series: int, periods: int) -> FloatArray:
    return np.random.default_rng(0).standard_normal((series, periods))


def _ratio_bias(
    mask: BoolArray, basis: FloatArray, table: FloatArray, partial: FloatArray
) -> FloatArray:
    """How far the mean residual autocorrelations fall from `_expected`, being ratios.

    No expansion in 1/T is accurate enough on short series, so it is simulated with a fixed
    seed. Only the nonlinear part of each ratio is drawn, which leaves little noise.
    """
    periods = mask.shape[1]
    picks = np.linspace(0, len(mask) - 1, max(20, _SIMULATED_CELLS // periods)).round().astype(int)
    shocks = _fixed_shocks(len(picks), periods + _BURN_IN)
    weights = np.r_[1.0, -coefficients(partial[None])[-1, 0]]
    errors = signal.lfilter([np.sqrt(np.prod(1 - partial**2))], weights, shocks)[:, _BURN_IN:]
    errors, own = errors * mask[picks], basis[picks]
    resid = errors - einsum("nm,nmt->nt", einsum("nmt,nt->nm", own, errors), own)
    sums = _lag_products(resid, table.shape[1] - 1)
    means = table[picks] @ autocorrelations(partial[None], table.shape[2])[0]
    usable = means[:, :1] > 1e-8
    surprise = sums - divide(means, means[:, :1]) * sums[:, :1]
    bend = divide(1.0, sums[:, :1]) - divide(1.0, means[:, :1])
    return (surprise * bend * usable).mean(axis=0)


def _match(
    table: FloatArray,
    weights: FloatArray,
    target: FloatArray,
    start: FloatArray,
    offset: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Shared partial autocorrelations that reproduce ``target``, and the misfit at every lag."""
    shared = start.copy()
    for _ in range(25):
        misfit = target - partial_from(weights @ _expected(table, _entities(shared, offset)))
        moved = (shared + misfit[: len(shared)]).clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)
        if np.abs(moved - shared).max(initial=0.0) < 1e-3:
            return moved, misfit
        shared = moved
    return shared, misfit


def _entities(shared: FloatArray, offset: FloatArray) -> FloatArray:
    partial = np.tile(shared, (len(offset), 1))
    partial[:, :1] += offset[:, None]
    return partial.clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)


def _effective_size(resid: FloatArray, mask: BoolArray, first: float, order: int) -> float:
    """How many independent observations the mean autocorrelation is worth.

    Fewer than there are, when entities move together or the variance changes over time.
    """
    white = (resid[:, 1:] - first * resid[:, :-1]) * (mask[:, 1:] & mask[:, :-1])
    counts = np.count_nonzero(white, axis=1)
    white *= np.sqrt(divide(counts * 1.0, np.square(white).sum(axis=1)))[:, None]
    variances = []
    for lag in range(1, min(order + 1, white.shape[1] - 1)):
        by_period = einsum("nt,nt->t", white[:, lag:], white[:, :-lag])
        variances.append(by_period.var(ddof=1) * white.shape[1])
    total = max(float(counts.sum()), 1.0)
    return total / max(1.0, np.mean(variances) / total if variances else 1.0)


def _offsets(
    resid: FloatArray,
    mask: BoolArray,
    basis: FloatArray,
    shared: FloatArray,
    lags: int,
    noise_bias: float,
) -> FloatArray:
    """Each entity's departure from the shared first autocorrelation; zeros unless significant."""
    n = len(resid)
    sums = _lag_products(resid, 1)
    first = divide(sums[:, 1], sums[:, 0])
    table = expectation_table(mask, basis, 1, lags)
    centre = np.append(shared, 0.0)[None, : max(1, len(shared))]
    expected = _expected(table, centre)[:, 1]
    lower = centre - 0.02 * (np.arange(centre.shape[1]) == 0)
    slope = np.clip(np.mean(expected - _expected(table, lower)[:, 1]) / 0.02, 0.3, 1.0)
    surprise = resid[:, :-1] * (resid[:, 1:] - first[:, None] * resid[:, :-1]) * mask[:, 1:]
    noise = divide(np.square(surprise).sum(axis=1), np.square(sums[:, 0])).mean()
    noise *= 1 + noise_bias / mask.sum(axis=1).mean()
    gap = first - expected
    signal = gap.var(ddof=1) - noise
    if signal <= 3 * noise * np.sqrt(2 / (n - 1)):
        return np.zeros(n)
    return (gap - gap.mean()) * np.sqrt(signal / (signal + noise)) / slope


def _pooled_evidence(resid: FloatArray, mean_table: FloatArray) -> tuple[float, float]:
    """Autocorrelation with entities weighted as least squares weights them, clustered by period."""
    white = _expected(mean_table, np.zeros((1, 0)))[0]
    total = np.square(resid).sum()
    found = []
    for lag in range(1, min(3, len(white))):
        by_period = einsum("nt,nt->t", resid[:, lag:], resid[:, :-lag]) / total
        error = max(by_period.std() * np.sqrt(len(by_period)), np.count_nonzero(resid) ** -0.5)
        found.append((float(abs(by_period.sum() - white[lag])), float(error)))
    return max(found)


def fit_autoregression(
    resid: FloatArray,
    mask: BoolArray,
    basis: FloatArray,
    *,
    by_entity: bool = True,
    noise_bias: float = 0.0,
) -> Autoregression:
    """Fit the errors behind ``resid`` (N, T), from which ``basis`` (N, m, T) was removed.

    The order, from 0 to 8, minimises an Akaike criterion; leaving white noise costs double.
    Entities differ only by more than their sampling variance times 1 + ``noise_bias`` / T.
    """
    n, periods = resid.shape
    length, removed = mask.sum(axis=1).mean(), basis.shape[1]
    # The residual maker hides slow cycles, so a high order is not identified on a short series.
    most = int(min(_MOST_ORDER, max(1, (length - removed) // 5), periods - 1))
    lags = min(periods, _MOST_LAGS)
    some = spread_sample(resid, _MOST_ENTITIES)
    weights = mask[some].sum(axis=1) * resid[some].any(axis=1)
    if most == 0 or not weights.any():
        return Autoregression(np.zeros((n, 0)), 0.0, 1.0, 0.0, 0.0)
    weights = weights / weights.sum()
    table = expectation_table(mask[some], basis[some], most, lags)
    mean_table = table.mean(axis=0, keepdims=True)
    sums = _lag_products(resid[some], most)
    observed = weights @ divide(sums, sums[:, :1])
    # A pilot of low order, with the textbook bias of -2 rho / T, is enough to size the real bias.
    rough = partial_from(observed * np.r_[1.0, np.full(most, 1 + 2 / max(length - removed, 4))])
    pilot, _ = _match(mean_table, np.ones(1), rough, np.zeros(min(most, 2)), np.zeros(1))
    target = partial_from(observed - _ratio_bias(mask[some], basis[some], table, pilot))
    size = _effective_size(resid[some], mask[some], target[0], most)
    # Removed columns cost degrees of freedom, and undoing their bias magnifies the noise.
    uncertainty = size**-0.5 * (length / max(length - removed, 1.0)) ** 1.5
    # The expectations are good to O(1/T^2). However large N is, a misfit that small is no evidence.
    size = 1 / (1 / size + (2 * removed / length**2) ** 2)

    shared: FloatArray = np.zeros(0)
    best, lowest = shared, np.inf
    for order in range(most + 1):
        penalty = 2.0 * order + 2.0 * (order > 0)
        if penalty >= lowest:
            break
        start = np.append(shared, 0.0)[:order]
        shared, misfit = _match(mean_table, np.ones(1), target, start, np.zeros(1))
        if (score := size * np.square(misfit[order:]).sum() + penalty) < lowest:
            best, lowest = shared, score

    offset: FloatArray = np.zeros(n)
    if by_entity and n >= 5:
        offset = _offsets(resid, mask, basis, best, lags, noise_bias)
    if offset.any():
        start = np.append(best, 0.0)[: max(1, len(best))]
        best, _ = _match(table, weights, target, start, offset[some])
    evidence = _pooled_evidence(resid[some], mean_table)
    return Autoregression(_entities(best, offset), *evidence, removed / length, uncertainty)

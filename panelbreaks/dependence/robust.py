"""An LM test that holds after time effects or averages, and under serial correlation.

The sum of squared correlations over pairs of entities is also a sum over pairs of periods: it
asks whether the mean of z_i z_i' is what white noise would give. Serial correlation and changing
variance move that mean too, so the residuals are whitened, and what is left of either is
projected out. A common factor adds f f' times the variance of its loadings, which stays.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum
from panelbreaks.core.inference.bootstrap import Engine
from panelbreaks.core.inference.dependence import scattered
from panelbreaks.dependence.laws import PairMoments
from panelbreaks.dependence.sources import TIME_EFFECTS, Series
from panelbreaks.dependence.whitening import Dynamics, Window, fit_dynamics, net_of, standardised

#: Bounds on one window, whose cost is of order N T^3 + N^2 T^2.
MOST_ENTITIES, MOST_PERIODS = 500, 60
#: With fewer entities the statistic, scaled by its own pairs, cannot reach a 5% critical value.
_FEWEST_ENTITIES = 5
#: Autocovariances are free at these lags, and beyond them may mix these rates of decay.
_FREE_LAGS, _DECAYS = range(5), (0.5, 0.75, 0.9, 0.99)
#: For effects by group: the rounds that estimate variances, and the sweeps that remove the effects.
_VARIANCE_ROUNDS, _MOST_SWEEPS, _SWEEP_TOLERANCE = 3, 50, 1e-3
_RANKS_IN_A_SEED, _SMALL_CELL = 12, 10


def pair_sum(series: Series, engine: Engine) -> PairMoments:
    """The sums over pairs of entities, added over equal spans of time."""
    periods = series.panel.shape[1]
    count = -(-periods // max(MOST_PERIODS, 3 * len(series.columns)))
    spans = [slice(part[0], part[-1] + 1) for part in np.array_split(np.arange(periods), count)]
    parts = engine.map(partial(_span_sum, series), spans, [1] * count, "Dependence")
    return PairMoments(*map(sum, zip(*parts, strict=True)))


def _span_sum(series: Series, span: slice) -> PairMoments:
    found = _window(series, span)
    if found is None:
        return PairMoments()
    window, part = found
    dynamics = fit_dynamics(window)
    scale = window.mask * (1.0 if series.loading is None else series.loading[part])
    if series.cells:
        # One fixed draw for many groups would act as a factor, the same in every sample. A seed
        # made of ranks keeps the test a function of the data, whatever their units.
        seed = np.argsort(
            np.abs(window.resid[window.mask][:_RANKS_IN_A_SEED]).round(9), kind="stable"
        )
        shocks = np.random.default_rng(seed).standard_normal(window.mask.shape)
        stand_ins = dynamics.series(shocks, window.positions)
        cells = [codes[part] for codes in series.cells]
        window = _with_lost_cells(window, dynamics, stand_ins, scale, cells)
        return PairMoments.of(pair_products(window, dynamics) * ~_in_small_cell(window.mask, cells))
    if series.centred_by:
        # A fixed seed keeps the test a function of the data; this is one series among N.
        shocks = np.random.default_rng(span.start).standard_normal(len(window.positions))
        stand_in = dynamics.series(shocks, window.positions)
        variance = _variances(window, dynamics)
        loading = scale if series.centred_by == TIME_EFFECTS else scale * variance
        window = _with_lost_entity(window, stand_in, loading, variance)
    return PairMoments.of(pair_products(window, dynamics))


def _window(series: Series, span: slice) -> tuple[Window, Any] | None:
    """The entities that have something to tell in this span, if enough do, and their cells."""
    panel = series.panel
    rows = np.flatnonzero(panel.mask[:, span].sum(axis=1) > 2)
    if len(rows) < _FEWEST_ENTITIES:
        return None
    rows = rows[scattered(panel.y[rows, span], MOST_ENTITIES)]
    own = [np.broadcast_to(column, panel.shape)[rows, span] for column in series.columns]
    values, seen, positions = panel.y[rows, span], panel.mask[rows, span], panel.positions[span]
    basis = Effects(seen, columns=own).basis
    net = net_of(basis, values)
    keep = Window(net, seen, basis, positions).df > 1
    keep &= np.abs(net).max(axis=1) > 1e-9 * np.abs(values).max(axis=1)
    if keep.sum() < _FEWEST_ENTITIES:
        return None
    used = seen[keep].any(axis=0)
    net, seen, basis = net[keep][:, used], seen[keep][:, used], basis[keep][..., used]
    part = np.ix_(rows[keep], np.arange(panel.shape[1])[span][used])
    return Window(net / np.abs(net).max(), seen, basis, positions[used]), part


def _variances(window: Window, dynamics: Dynamics) -> FloatArray:
    """Each entity's variance (N, 1)."""
    white, df = dynamics.whiten(window)[0], window.df
    squares = einsum("nt,nt->n", white, white)
    # A tenth of the median keeps an entity that is quiet by chance from taking all the weight.
    return ((squares + 0.1 * np.median(squares / df)) / df)[:, None]


def _with_lost_entity(
    window: Window, stand_in: FloatArray, loading: FloatArray, variance: FloatArray
) -> Window:
    """Undo the negative correlation that centring each period creates.

    Time effects take the mean error from each entity, and averages take it in proportion to the
    entity's variance and weight. Either costs one entity's worth of noise. Remove that direction by
    weighted least squares and put an independent series in its place: the entities are
    uncorrelated again.
    """
    precision = (loading**2 / variance).sum(axis=0)
    resid = window.resid
    for _ in range(3):
        common = divide((loading * resid / variance).sum(axis=0), precision)
        resid = net_of(window.basis, resid - loading * common)
    resid += net_of(window.basis, loading * stand_in / np.sqrt(precision))
    return replace(window, resid=resid)


def _with_lost_cells(
    window: Window,
    dynamics: Dynamics,
    stand_ins: FloatArray,
    scale: FloatArray,
    cells: list[IntArray],
) -> Window:
    """The same for effects by group, each of which costs its group one entity's worth of noise.

    What the effects would take of the residuals is replaced by what they would take of
    independent ``stand_ins`` (N, T) with the entities' variances. Small groups hide much of those
    variances, so they are estimated again from the corrected residuals.
    """
    mask, corrected = window.mask, window
    levels = [np.unique(codes[mask], return_inverse=True)[1] for codes in cells]
    for _ in range(_VARIANCE_ROUNDS):
        spread = np.sqrt(_shrunk(_variances(corrected, dynamics), window.df))
        loading = (scale / spread)[mask]
        noise = net_of(window.basis, stand_ins * mask)
        rest = _net_of_cells(window.resid / spread - noise, window, loading, levels)
        corrected = replace(window, resid=(rest + noise) * spread)
    return corrected


def _small_cells(mask: BoolArray, codes: IntArray) -> tuple[IntArray, BoolArray]:
    """Each observation's cell, and whether that is small."""
    _, level, sizes = np.unique(codes[mask], return_inverse=True, return_counts=True)
    return level, sizes[level] <= min(_SMALL_CELL, len(mask) // 2)


def has_small_groups(series: Series) -> bool:
    """Whether some effects put most of the observations in small cells."""
    return any(_small_cells(series.panel.mask, codes)[1].mean() > 0.5 for codes in series.cells)


def _in_small_cell(mask: BoolArray, cells: list[IntArray]) -> BoolArray:
    """The pairs (N, N) that ever share a small cell.

    There a correlation cannot be told from heteroskedasticity, so such pairs are no evidence.
    """
    entity, together = mask.nonzero()[0], np.zeros((len(mask), len(mask)), dtype=bool)
    for codes in cells:
        level, small = _small_cells(mask, codes)
        shape = len(mask), level.max() + 1
        members = sparse.csr_array((np.ones(small.sum()), (entity[small], level[small])), shape)
        together |= (members @ members.T).toarray() > 0
    return together


def _shrunk(variances: FloatArray, df: IntArray) -> FloatArray:
    """Variances (N, 1) drawn to their geometric mean, as far as chance explains their spread.

    A wrong variance leaves the members of a small group correlated.
    """
    logs, noise = np.log(variances), 2 / df[:, None]
    signal = max(0.0, float(logs.var() - noise.mean()))
    return np.exp(logs.mean() + (logs - logs.mean()) * signal / (signal + noise))


def _net_of_cells(
    values: FloatArray, window: Window, loading: FloatArray, levels: list[IntArray]
) -> FloatArray:
    """``values`` less ``loading`` times an effect in each cell, and less the entities' terms."""
    values, mask = values.copy(), window.mask
    sizes = [np.bincount(level, loading**2) for level in levels]
    for _ in range(_MOST_SWEEPS):
        before = values.copy()
        for level, size in zip(levels, sizes, strict=True):
            sums: Any = np.bincount(level, loading * values[mask])
            values[mask] -= loading * divide(sums, size)[level]
        values = net_of(window.basis, values)
        if np.abs(values - before).max() < _SWEEP_TOLERANCE:
            break
    return values


def pair_products(window: Window, dynamics: Dynamics) -> FloatArray:
    """The inner products (N, N) of entities' z z' - E(z z'), net of what the null leaves free."""
    white, basis, _ = dynamics.whiten(window)
    z, periods = standardised(white, window.df), white.shape[1]
    alike = window.mask.all() and np.allclose(basis, basis[0], atol=1e-9)
    one = slice(0, 1 if alike else None)
    makers = np.eye(periods) * window.mask[one, None] - basis[one].swapaxes(1, 2) @ basis[one]
    t, s = np.triu_indices(periods)
    weights = np.where(t == s, 1.0, np.sqrt(2))
    moments = (z[:, t] * z[:, s] - makers[:, t, s]) * weights
    free = np.array([each[t, s] for each in _free_directions(window, dynamics, makers)]) * weights
    free *= divide(1.0, np.linalg.norm(free, axis=1))[:, None]
    values, vectors = linalg.eigh(free @ free.T)
    kept = values > 1e-10
    explained = moments @ free.T @ (vectors[:, kept] / np.sqrt(values[kept]))
    products = moments @ moments.T
    before = np.trace(products)
    products -= explained @ explained.T
    if np.trace(products) < 1e-5 * before:
        return np.zeros_like(products)
    np.fill_diagonal(products, 0.0)
    return products


def _free_directions(
    window: Window, dynamics: Dynamics, makers: FloatArray
) -> Iterator[FloatArray]:
    """How the sum of z z' moves with the autocovariances and with each period's variance."""
    count, periods, _ = makers.shape
    own, earlier = (weights[:count] for weights in dynamics.filter(window))
    whiteners = np.eye(periods) * own[:, None]
    whiteners[np.arange(count)[:, None], np.arange(periods), window.previous[:count]] += earlier
    # From the errors to z, laid out as (z's period, entity, the error's period).
    maps = np.ascontiguousarray((makers @ whiteners).swapaxes(0, 1))
    envelope = dynamics.envelope(window.positions)
    lags = np.abs(window.positions[:, None] - window.positions)
    steps = np.abs(np.arange(periods)[:, None] - np.arange(periods))
    shapes = [steps == lag for lag in _FREE_LAGS] + [rate**lags for rate in _DECAYS]
    shapes.append(lags * dynamics.rho ** np.maximum(lags - 1, 0))
    flat = maps.reshape(-1, periods)
    for shape in shapes:
        yield (flat @ (envelope * shape)).reshape(periods, -1) @ maps.reshape(periods, -1).T
    left = right = makers
    if not dynamics.of_shocks:
        left = maps.swapaxes(0, 1)
        right = left @ (envelope * dynamics.rho**lags)
    left, right = (np.ascontiguousarray(each.transpose(2, 0, 1)) for each in (left, right))
    for direction in left.swapaxes(1, 2) @ right:
        yield direction + direction.T

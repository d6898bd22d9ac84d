"""Kernel weights over time: all that depends on the bandwidth but not on the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from panelbreaks.core.algebra.band import Band
from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.arrays import CACHE_CELLS, FloatArray, IntArray, chunks, transposed
from panelbreaks.core.regression.drift import period_dummy_gram


@dataclass(frozen=True)
class Kernel:
    """``(1 - u^2)^power`` on [-1, 1], with two integrals of the normalised kernel k."""

    power: int
    #: nu_0, the integral of k^2
    roughness: float
    #: The integral over [0, 2] of the squared convolution of k with itself
    overlap: float


KERNELS = {
    "uniform": Kernel(0, 1 / 2, 1 / 6),
    "epanechnikov": Kernel(1, 3 / 5, 167 / 770),
    "quartic": Kernel(2, 5 / 7, 584390 / 2263261),
}
#: A level and a local slope take two periods; a third leaves a residual.
FEWEST_PERIODS = 3
_FEW_CELLS, _FEW_SERIES, _LONG_WINDOW = 2**13, 256, 60


def narrowest(positions: IntArray, kernel: Kernel, periods: int) -> float:
    """The smallest bandwidth that gives ``periods`` periods real weight in every window."""
    distance = np.abs(positions[:, None] - positions)
    reach = np.partition(distance, periods - 1, axis=1)[:, periods - 1].max()
    return float((reach + 0.5 * (kernel.power > 0)) / (positions[-1] + 1))


class Windows:
    """One window around each period. Arrays are (T, N), as everywhere in this folder.

    Attributes
    ----------
    weights, tilted : (T, T)
        Row t holds the kernel weights, summing to one, and those times the `offsets`.
    scale : (T, N)
        What a constant is on the regression's scale.
    counts, sizes, entities : (T,), (N,), (T,)
        The regression's weights: their sum in each period, their mean in each entity, and the sum
        of those means over the entities that a window holds.
    """

    def __init__(
        self,
        effects: Effects,
        positions: IntArray,
        bandwidth: float,
        kernel: Kernel,
        *,
        leave_out: bool = False,
    ) -> None:
        self.effects, self.bandwidth, self.kernel = effects, bandwidth, kernel
        self.scale, self._positions = transposed(effects.scale), positions
        squares = np.square(self.scale, dtype=float)
        self.counts, self.totals = squares.sum(axis=1), squares.sum(axis=0)
        self.sizes = self.totals / effects.mask.sum(axis=1)
        self._is_one, self._is_full = (squares == (squares > 0)).all(), effects.mask.all()
        self.reach = bandwidth * (positions[-1] + 1)
        self._flat = not kernel.power and not leave_out
        self.weights, self.tilted = (np.empty((len(positions),) * 2) for _ in range(2))
        self._first, self._widths = np.empty((2, len(positions)), dtype=np.intp)
        for run in self._runs():
            offsets = self.offsets(run)
            inside = np.abs(offsets) <= 1 + 1e-9
            weights = np.maximum(1 - offsets**2, 0) ** kernel.power * inside
            if leave_out:
                np.fill_diagonal(weights[:, run], 0.0)
            self.weights[run] = weights / weights.sum(axis=1, keepdims=True)
            self.tilted[run] = self.weights[run] * offsets
            self._first[run], self._widths[run] = inside.argmax(axis=1), inside.sum(axis=1)
        mass = self.weights @ squares
        self.entities = (mass > 0) @ self.sizes
        self.root_mass_inverse = np.divide(1.0, np.sqrt(mass, out=mass), out=mass, where=mass > 0)

    def _runs(self) -> Iterator[slice]:
        """The windows a few at a time, which spares a long panel more arrays of T x T."""
        return chunks(len(self._positions), len(self._positions), CACHE_CELLS)

    def offsets(self, run: slice) -> FloatArray:
        """``(s - t) / (T h)`` for the windows t of a ``run``, and every period s."""
        return (self._positions - self._positions[run, None]) / self.reach

    def second_moments(self, values: FloatArray) -> FloatArray:
        """`smooth` with the weights times the squared offsets."""
        parts = [smooth(self.tilted[run] * self.offsets(run), values) for run in self._runs()]
        return np.concatenate(parts, axis=1)

    def weigh(self, values: FloatArray, rows: slice | IntArray = slice(None)) -> FloatArray:
        """``values`` (..., T, rows, reps), which are zero in empty cells, times `scale`."""
        return values if self._is_one else values * self.scale[:, rows, None]

    def spread(self, values: FloatArray) -> FloatArray:
        """``values`` that broadcast to (..., T, N, reps), as columns on the regression's scale."""
        return values if self._is_one and self._is_full else values * self.scale[..., None]

    def demean(self, values: FloatArray) -> FloatArray:
        """Remove the entities' means from ``values`` (designs, T, N, reps), in place."""
        values -= self.spread(self.weigh(values).sum(axis=1, keepdims=True) / self.totals[:, None])
        return values

    @property
    def level_weights(self) -> FloatArray:
        """The weights (T, N) of the mean of the entities' means."""
        return self.scale * (self.sizes / self.totals / self.sizes.sum())

    def means(self, values: FloatArray) -> FloatArray:
        """`smooth` with ``weights``; equal ones in long windows by running sums."""
        if not self._flat or self._widths.max() < _LONG_WINDOW:
            return self._banded(self.weights, values)
        ends = self._first + self._widths
        if values[:, 0].size < _FEW_SERIES:
            running = np.insert(values.cumsum(axis=1), 0, 0.0, axis=1)
            sums = running[:, ends] - running[:, self._first]
            return np.moveaxis(np.moveaxis(sums, 1, -1) / self._widths, -1, 1)
        out, total, start, stop = np.empty(values.shape), np.zeros(values[:, 0].shape), 0, 0
        for t, (first, end) in enumerate(zip(self._first.tolist(), ends.tolist(), strict=True)):
            for period in range(stop, end):
                total += values[:, period]
            for period in range(start, first):
                total -= values[:, period]
            start, stop = first, end
            np.multiply(total, 1 / (end - first), out=out[:, t])
        return out

    def touching(self, span: slice) -> slice:
        """The windows that hold some period of a ``span``."""
        start = np.searchsorted(self._first + self._widths, span.start, side="right")
        return slice(int(start), int(np.searchsorted(self._first, span.stop)))

    def add_means(self, table: FloatArray, columns: FloatArray, band: Band) -> None:
        """Add to a ``table`` (T, q, T) the products of the entities' `means` of a ``band`` with
        ``columns`` (windows, q, rows), which are those of the windows `touching` it."""
        near = self.touching(band.span)
        if not self._flat:
            self._add_lags(table, columns, band, band.values)
            return
        # With equal weights an innovation in the window counts by the sum of all its errors. The
        # errors beyond the window's end then come out, and those of earlier innovations go in.
        tails, places = band.tails(), np.arange(near.start, near.stop)
        self._add_lags(table, columns, band, tails.values[:1])
        columns = columns / self._widths[near, None, None]
        tails.add_earlier(table, places, self._first[near], columns)
        tails.add_earlier(table, places, (self._first + self._widths)[near], -columns)

    def _add_lags(
        self, table: FloatArray, columns: FloatArray, band: Band, values: FloatArray
    ) -> None:
        """`add_means` of some lags, by the weight of the period in which each error falls."""
        near, span = self.touching(band.span), band.span
        for run, covered in self._bands:
            first, last = max(run.start, near.start), min(run.stop, near.stop)
            if first >= last:
                continue
            some = columns[first - near.start : last - near.start]
            for lag, errors in enumerate(values):
                start, stop = max(covered.start, span.start + lag), min(covered.stop, span.stop)
                if start < stop:
                    products = np.tensordot(
                        some, errors[start - span.start : stop - span.start], (2, 1)
                    )
                    products *= self.weights[first:last, None, start:stop]
                    table[first:last, :, start - lag : stop - lag] += products

    def tilted_means(self, values: FloatArray) -> FloatArray:
        """`smooth` with ``tilted``."""
        return self._banded(self.tilted, values)

    @cached_property
    def _bands(self) -> list[tuple[slice, slice]]:
        """Runs of windows, with the periods that they cover: elsewhere their weights are zero."""
        ends = self._first + self._widths
        runs = chunks(len(ends), 1, int(np.clip(self.reach, 8, 64)))
        return [(run, slice(self._first[run.start], ends[run.stop - 1])) for run in runs]

    def _banded(self, weights: FloatArray, values: FloatArray) -> FloatArray:
        if values.size < _FEW_CELLS:
            return smooth(weights, values)
        flat = values.reshape(*values.shape[:2], -1)
        out = np.empty(flat.shape)
        for run, span in self._bands:
            np.matmul(weights[run, span], flat[:, span], out=out[:, run])
        return out.reshape(values.shape)

    @cached_property
    def smoother(self) -> FloatArray:
        """The local linear smoother (T, T) of period means, the paper's S."""
        smoother = self.weights * self.counts
        for run in self._runs():
            weights, offsets = smoother[run], self.offsets(run)
            weights /= weights.sum(axis=1, keepdims=True)
            centre = (weights * offsets).sum(axis=1, keepdims=True)
            spread = (weights * (offsets - centre) ** 2).sum(axis=1, keepdims=True)
            weights *= 1 - centre * (offsets - centre) / spread
        return smoother

    @cached_property
    def trend_metric(self) -> FloatArray:
        """The G (T, T) that profiles out the trend: (8) weights by ``W - W P G P' W``.

        W removes the effects and P holds the period dummies. Smoothing acts on period means
        alone, so Woodbury's identity reduces the NT x NT algebra of (8) to T x T.
        """
        rough = (np.eye(len(self.counts)) - self.smoother) / self.counts
        smoothed = np.diag(1 / self.counts) - (rough.T * self.counts) @ rough
        net = period_dummy_gram(self.effects)
        system = np.eye(len(net)) - smoothed @ (np.diag(self.counts) - net)
        # Singular along the lines that the effects absorb, to which P' W v is orthogonal: any
        # value will do there.
        lines = np.linalg.qr(np.c_[np.ones(len(net)), self._positions])[0]
        left, turn = np.linalg.eigh(lines.T @ net @ lines)
        absorbed = lines @ turn[:, left < 1e-9 * self.counts.max()]
        system += absorbed @ absorbed.T
        return linalg.solve(system, smoothed)

    def integration_points(self) -> IntArray:
        """The periods at which integrals over tau are evaluated: all, unless windows are long."""
        stride = max(1, int(min(self.reach, len(self.weights) / 4) / 20))
        return np.arange(stride // 2, len(self.weights), stride)

    def blocks(self, points: IntArray) -> Iterator[tuple[IntArray, slice]]:
        """Runs of ``points``, with the span of periods that their windows cover."""
        for run in np.split(points, np.flatnonzero(np.diff(points // max(64, self.reach))) + 1):
            covered = np.flatnonzero(self.weights[run].any(axis=0))
            yield run, slice(covered[0], covered[-1] + 1)


def smooth(weights: FloatArray, values: FloatArray) -> FloatArray:
    """Apply weights (windows, T) along the time axis of ``values`` (designs, T, ...)."""
    flat = values.reshape(*values.shape[:2], -1)
    return (weights @ flat).reshape(len(values), len(weights), *values.shape[2:])

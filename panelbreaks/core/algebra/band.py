"""The errors that each period's innovations give some entities, as a band of lags."""

from dataclasses import dataclass, replace

import numpy as np

from panelbreaks.core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Band:
    """``values[l, t, i]`` is what the innovation of period ``t - l`` adds to an error at ``t``.

    The periods count from the start of ``span``, outside which the entities in ``rows`` have no
    cell. Every table that a method adds to has a last axis for the innovation's period, over T.
    """

    values: FloatArray
    rows: slice | IntArray
    span: slice

    def cut(self, columns: FloatArray) -> FloatArray:
        """The band's own part (span, p, rows) of ``columns`` (p, N, T)."""
        return np.ascontiguousarray(columns[:, self.rows, self.span].transpose(2, 0, 1), float)

    def times(self, weights: FloatArray) -> "Band":
        """The errors times ``weights`` (span, rows)."""
        return replace(self, values=self.values * weights)

    def tails(self) -> "Band":
        """Each innovation's errors, summed from each period on."""
        tails = self.values.copy()
        for lag in reversed(range(len(tails) - 1)):
            tails[lag, :-1] += tails[lag + 1, 1:]
        return replace(self, values=tails)

    def by_entity(self, columns: FloatArray) -> FloatArray:
        """Each entity's products (m, rows, span) with its ``columns`` (span, m, rows)."""
        sums = np.zeros(columns.shape)
        for lag, values in enumerate(self.values):
            sums[: len(sums) - lag] += columns[lag:] * values[lag:, None]
        return sums.transpose(1, 2, 0)

    def add_totals(self, table: FloatArray, columns: FloatArray) -> None:
        """Add the products with ``columns`` (span, p, rows) to a ``table`` (p, T)."""
        products, within = columns @ self.values.transpose(1, 2, 0), table[:, self.span]
        for lag in range(len(self.values)):
            within[:, : len(products) - lag] += products[lag:, :, lag].T

    def add_by_period(self, table: FloatArray, columns: FloatArray) -> None:
        """Add each period's products with ``columns`` (span, p, rows) to a ``table`` (T, p, T)."""
        periods = np.arange(len(columns))
        products = columns @ self.values.transpose(1, 2, 0)
        self._add(table, periods + self.span.start, periods, products)

    def add_earlier(
        self, table: FloatArray, places: IntArray, periods: IntArray, columns: FloatArray
    ) -> None:
        """Add to some ``places`` of a ``table`` (., p, T) the products of ``columns``
        (places, p, rows) with what earlier innovations give the errors in as many ``periods``."""
        periods = periods - self.span.start
        inside = (periods > 0) & (periods < self.values.shape[1])
        products = columns[inside] @ self.values[:, periods[inside]].transpose(1, 2, 0)
        products[..., 0] = 0.0
        self._add(table, places[inside], periods[inside], products)

    def _add(
        self, table: FloatArray, places: IntArray, periods: IntArray, products: FloatArray
    ) -> None:
        j, lag = (periods[:, None] >= np.arange(len(self.values))).nonzero()
        table[places[j], :, self.span.start + periods[j] - lag] += products[j, :, lag]

    def add_by_level(self, table: FloatArray, levels: IntArray) -> None:
        """Add the sums by ``levels`` (span, rows) to a contiguous ``table`` (levels, T)."""
        places = levels * table.shape[1] + np.arange(self.span.start, self.span.stop)[:, None]
        for lag, values in enumerate(self.values):
            np.add.at(table.reshape(-1), (places[lag:] - lag).ravel(), values[lag:].ravel())


def subtract_loadings(table: FloatArray, columns: FloatArray, loadings: FloatArray) -> None:
    """Take from a ``table`` (t, p, s) the products of ``columns`` (t, p, rows) and ``loadings``
    (rows, s)."""
    table -= (columns.reshape(-1, len(loadings)) @ loadings).reshape(table.shape)

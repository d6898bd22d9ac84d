"""Pedroni's (1999, 2004) statistics, on each entity's own residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from panelbreaks.cointegration.residual.moments import PEDRONI
from panelbreaks.cointegration.residual.regressions import (
    adf_columns,
    centred,
    cross_products,
    levels_basis,
    partial_out,
    t_ratio,
)
from panelbreaks.core.algebra.bartlett import long_run_variance, smoothed
from panelbreaks.core.algebra.correction import Levels, net_of, usable_rows
from panelbreaks.core.algebra.linalg import inverse_root
from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.results.longrun import NamedLaw
from panelbreaks.distributions.normal import Normal

#: Each statistic, and which pair of moments in `PEDRONI` standardises it.
_STATISTICS = {
    "group PP": 4, "group rho": 3, "group ADF": 4, "panel v": 0, "panel rho": 1, "panel PP": 2,
    "panel ADF": 2, "group ADF (Stata)": 4, "panel ADF (Stata)": 2,
}  # fmt: skip


@dataclass(frozen=True)
class Pedroni:
    """The mean t ratio and the standardised statistics, as a `Statistic`.

    Each entity's sums are scaled by its own length, so that the moments serve unbalanced panels.
    """

    deterministic: int
    n_regressors: int
    n_entities: int
    lags: int
    bandwidth: int

    @property
    def laws(self) -> list[NamedLaw]:
        """The published laws."""
        tails = {name: Normal("upper" if name == "panel v" else "lower") for name in _STATISTICS}
        return [NamedLaw(name, law, law.tail == "upper") for name, law in tails.items()]

    def prepare(self, levels: Levels) -> Callable[[FloatArray], FloatArray]:
        """The map from outcomes (N, T, B) to the terms (14, N, B) that `combine` takes."""
        rows = usable_rows(levels.mask, 0, 0)[:, 1:]
        steps = centred(np.diff(levels.x).transpose(1, 2, 0), rows)
        spread = smoothed(steps.swapaxes(1, 2), self.bandwidth)
        # Its product with dy has, as its sum of squares, the long-run variation that dx explains.
        explaining = inverse_root(spread @ steps) @ spread
        basis = levels_basis(levels, self.deterministic)
        return partial(self._terms, basis, explaining, levels.mask)

    def _terms(
        self, basis: FloatArray, explaining: FloatArray, mask: BoolArray, y: FloatArray
    ) -> FloatArray:
        resid = net_of(y, basis, mask)
        (level, change), rows = adf_columns(resid, mask, 0)
        gram, n = cross_products([level, change]), rows.sum(axis=1, keepdims=True) * 1.0
        errors = centred(change - divide(gram[0, 1], gram[0, 0])[:, None] * level, rows)
        long_run = long_run_variance(errors, n, self.bandwidth)
        cross = gram[0, 1] / n - (long_run - einsum("ntb,ntb->nb", errors, errors) / n) / 2
        steps = centred(y[:, 1:] - y[:, :-1], rows)
        explained = np.square(explaining @ steps).sum(axis=1) / n
        weight = divide(1.0, long_run_variance(steps, n, self.bandwidth) - explained)
        # A t ratio is a cross-product over the root of a sum of squares times a variance.
        parts = np.array([[cross, gram[0, 0] / n**2, long_run], *self._augmented(resid, mask, n)])
        ratios = divide(parts[:, 0], np.sqrt(parts[:, 1] * parts[:, 2]))
        pooled = (parts * weight).reshape(-1, *weight.shape)
        return np.stack([t_ratio(gram, n - 1), divide(cross, parts[0, 1]), *ratios, *pooled])

    def _augmented(
        self, resid: FloatArray, mask: BoolArray, n: FloatArray
    ) -> list[list[FloatArray]]:
        """The parts of the ADF t ratio, and of Stata's, which does not partial the lags out."""
        columns, rows = adf_columns(resid, mask, self.lags)
        count = rows.sum(axis=1, keepdims=True)
        gram = cross_products([*columns, np.broadcast_to(1.0 * rows[..., None], columns[0].shape)])
        plain, net = gram[self.lags :, self.lags :], partial_out(gram, self.lags)
        square, mean = partial_out(net, 1)[0] / count
        variance = (square - mean**2).clip(0)
        return [[each[0, 1] / n, each[0, 0] / n**2, variance] for each in (net, plain)]

    def combine(self, means: FloatArray) -> FloatArray:
        """The mean t ratio, and the statistics in the order of `laws`."""
        mean_t, rho, pp, adf, stata = means[:5]
        cross, squares, variance = means[5:].reshape(3, 3, -1).swapaxes(0, 1)
        pooled = divide(cross, np.sqrt(squares * variance))
        panel = [divide(1.0, squares[0]), divide(cross[0], squares[0]), *pooled[:2]]
        raw = np.stack([pp, rho, adf, *panel, stata, pooled[2]])
        moments = np.reshape(PEDRONI[self.deterministic][self.n_regressors - 1], (5, 2, 1))
        mean, spread = moments[list(_STATISTICS.values())].swapaxes(0, 1)
        signs = np.array([[-1 if each.upper else 1] for each in self.laws])
        return np.vstack([mean_t, signs * (raw - mean) * np.sqrt(self.n_entities / spread)])

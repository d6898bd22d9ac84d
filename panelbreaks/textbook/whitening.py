"""Remove the errors' serial correlation, as measured within entities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelbreaks.core.arrays import BoolArray, FloatArray, divide, einsum
from panelbreaks.core.data.differences import differences, follows
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.inference.autoregression import coefficients, fit_autoregression
from panelbreaks.core.inference.resampler import is_short
from panelbreaks.core.records.notes import caution


def lagged(values: NDArray[Any], lag: int = 1) -> NDArray[Any]:
    """``values`` (..., T) moved ``lag`` columns later, after zeros."""
    moved = np.zeros_like(values)
    moved[..., lag:] = values[..., : values.shape[-1] - lag]
    return moved


def difference_products(panel: Panel, changes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each entity's sums (N,) of a change times the one before it, and of that one's square."""
    before = lagged(changes) * follows(panel, follows(panel))
    return einsum("nt,nt->n", changes, before), einsum("nt,nt->n", before, before)


class Whitening:
    """An autoregressive filter, fitted to residuals (N, T) from which the entities' means are gone.

    A long panel has the shared autoregression. A short one has an AR(1) from first differences
    (Han and Phillips 2010), which has no bias however few the periods are. There is no filter if
    it would leave fewer than two entities with ``least`` values.

    Attributes
    ----------
    slopes : (N or 1, order)
    cells : (N, T)
        Where the filter has all of its lags.
    influence : (N,)
        In a short panel, each entity's part in the error of the slope.
    cov : (order, order)
        In a long one, the covariance of the slopes' error.
    """

    def __init__(self, panel: Panel, resid: FloatArray, least: int) -> None:
        self.influence: FloatArray = np.zeros(len(resid))
        self.cov: FloatArray = np.zeros((1, 1))
        if is_short(panel):
            products, squares = difference_products(panel, differences(resid, follows(panel)))
            slope = float(divide(products.sum(), squares.sum()))
            self.influence = divide(2 * (products - slope * squares), squares.sum())
            self.slopes = np.array([[np.clip(1 + 2 * slope, -1, 1)]])
            self.words = f"errors modelled as AR(1), autocorrelation {self.slopes[0, 0]:.2f}"
            self.cells: BoolArray = follows(panel)
        else:
            basis = (panel.mask / np.sqrt(panel.mask.sum(axis=1, keepdims=True)))[:, None]
            fit = fit_autoregression(resid, panel.mask, basis)
            self.slopes, self.words = (
                coefficients(fit.partial)[-1],
                f"errors modelled as {fit.describe()}",
            )
            self.cov = fit.coefficient_cov() if fit.order else np.array([[fit.uncertainty**2]])
            self.cells = np.all([lagged(panel.mask, j) for j in range(fit.order + 1)], axis=0)
        self.notes: list[str] = []
        if np.count_nonzero(self.cells.sum(axis=1) >= least) < 2:
            self.slopes, self.cells, self.words = self.slopes[:, :0], panel.mask, ""
            self.influence[:], self.cov[:] = 0.0, 0.0
            text = "There are too few consecutive periods to allow for serial correlation."
            self.notes.append(caution("serial-correlation-ignored", text, against="rejection"))

    @property
    def persistence(self) -> float:
        """The mean sum of the coefficients, which is one at a unit root."""
        return float(self.slopes.sum(axis=1).mean())

    def __call__(self, values: FloatArray) -> FloatArray:
        """The innovations (..., N, T) of ``values``."""
        for_lags = (lagged(values, j) * slope[:, None] for j, slope in enumerate(self.slopes.T, 1))
        return (values - sum(for_lags)) * self.cells

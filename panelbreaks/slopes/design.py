"""The entity-by-entity regressions behind the delta test, and their estimates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from panelbreaks.core.algebra.effects import Effects, check_residuals
from panelbreaks.core.algebra.estimators import rounded_slopes
from panelbreaks.core.algebra.linalg import COLLINEAR, inverse, orthonormal_rows, redundant, solve
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, einsum
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.regression import Regression
from panelbreaks.slopes.hac import Hac
from panelbreaks.slopes.statistic import Dispersion, adjustment, dispersion


class EntityRegressions:
    """Each entity's regression of ``y`` (N, T) on ``x`` (k, N, T), net of the ``effects``.

    Attributes
    ----------
    x, y : (N, k, T), (N, T)
        Net of the constant, the partialled regressors, the averages and any time effects.
    positions : (T,)
        The periods' places on the calendar.
    unidentified : (N, k)
        Where a tested column has no variation of its own within an entity.
    """

    def __init__(self, y: FloatArray, x: FloatArray, effects: Effects, positions: IntArray) -> None:
        self.effects, self.positions = effects, positions
        self.mask: BoolArray = effects.mask
        self.x, self.y = effects.remove_each(x).swapaxes(0, 1), effects.remove(y)
        self.gram = self.x @ self.x.swapaxes(1, 2)
        flat = einsum("nkk->nk", self.gram) <= COLLINEAR**2 * einsum("knt,knt->nk", x, x)
        self.unidentified = flat | redundant(self.gram)

    @classmethod
    def of(cls, regression: Regression) -> Self:
        """The entities' regressions on the columns of a pooled one."""
        regression.check_regressors()
        design = cls(regression.y, regression.x, regression.effects, regression.panel.positions)
        design.unidentified |= rounded_slopes(inverse(design.gram), regression.noise())
        return design

    def slopes(self) -> FloatArray:
        """Each entity's least-squares slopes (N, k)."""
        return solve(self.gram, einsum("nkt,nt->nk", self.x, self.y))

    def pooled_slopes(self) -> FloatArray:
        """The least-squares slopes (k,) of all entities together."""
        return inverse(self.gram.sum(axis=0)) @ einsum("nkt,nt->k", self.x, self.y)

    def resid(self, slopes: FloatArray) -> FloatArray:
        """Residuals (N, T) at common slopes (k,) or at each entity's own (N, k)."""
        fitted = einsum("nkt,nk->nt", self.x, np.atleast_2d(slopes))
        return np.subtract(self.y, fitted, out=fitted)

    def own_basis(self, some: IntArray | slice = slice(None)) -> FloatArray:
        """An orthonormal basis (N, m + k, T) of the columns with coefficients by entity."""
        return np.concatenate([self.effects.basis[some], orthonormal_rows(self.x[some])], axis=1)

    def among(self, some: IntArray) -> "EntityRegressions":
        """The regressions of some entities."""
        effects = self.effects.among(some)
        return EntityRegressions(self.y[some], self.x[some].swapaxes(0, 1), effects, self.positions)

    def whitened(self, rho: float) -> "EntityRegressions":
        """The regressions in quasi-differences, without each entity's first observation.

        Across a gap of g periods of the sample, the earlier value has the weight ``rho ** g``, and
        the difference is scaled to the variance that it has without a gap.
        """
        columns = np.arange(self.mask.shape[1])
        latest = np.maximum.accumulate(np.where(self.mask, columns, -1), axis=1)[:, :-1]
        mask, earlier = self.mask[:, 1:] & (latest >= 0), latest.clip(0)
        weight = rho ** (columns[1:] - earlier)
        scale = mask * np.sqrt((1 - rho**2) / (1 - weight**2))

        def filtered(values: FloatArray) -> FloatArray:
            return (values[:, 1:] - weight * np.take_along_axis(values, earlier, axis=1)) * scale

        used = mask.any(axis=0)

        def each(columns: FloatArray) -> FloatArray:
            return np.array([filtered(c) for c in columns]).reshape(-1, *mask.shape)[..., used]

        x, own = each(self.x.swapaxes(0, 1)), each(self.effects.basis.swapaxes(0, 1)).swapaxes(0, 1)
        effects = self.effects.among(slice(None), np.r_[False, used])
        effects = effects.changed(
            mask=mask[:, used],
            scale=effects.scale * mask[:, used],
            basis=orthonormal_rows(own) if own.size else own,
            controls=None if self.effects.controls is None else each(self.effects.controls),
        )
        positions = self.positions[1:][used]
        y = filtered(self.y)[:, used]
        return EntityRegressions(y, x, effects, positions - positions[0])


@dataclass(frozen=True)
class DeltaFit:
    """The fit under the null, with one set of slopes, and under the alternative.

    Attributes
    ----------
    df : (N,)
        What each entity's sum of squares is divided by.
    params, null_resid : (k,), (N, T)
        The weighted pooled slopes and their residuals.
    slopes, own_resid : (N, k), (N, T)
        Each entity's own.
    """

    design: EntityRegressions
    hac: Hac | None
    df: FloatArray
    observed: Dispersion
    adjustment: float
    params: FloatArray
    null_resid: FloatArray
    slopes: FloatArray
    own_resid: FloatArray

    @property
    def entity_cov(self) -> FloatArray:
        """The covariance (N, k, k) of each entity's own slopes."""
        design, bread = self.design, inverse(self.design.gram)
        if self.observed.long_run is not None:
            return bread @ self.observed.long_run.cov[0] @ bread
        spare = design.mask.sum(axis=1) - design.effects.entity_rank - len(self.params)
        return bread * (np.square(self.own_resid).sum(axis=1) / spare)[:, None, None]


def estimate(panel: Panel, design: EntityRegressions, hac: Hac | None, ar: bool) -> DeltaFit:
    """Fit both models. With ``ar`` the partialled columns cost no degrees of freedom."""
    lengths, absorbed = design.mask.sum(axis=1), design.effects.entity_rank * (not ar)
    df, hac = 1.0 * (lengths - absorbed), hac and hac.on(design.positions)
    # Working from pooled residuals keeps digits when the regressors explain most of y.
    start = design.pooled_slopes()
    pooled_resid = design.resid(start)
    noise = float(panel.rounding_of([panel.outcome])[0] @ lengths)
    check_residuals(panel.scaled(panel.y), pooled_resid, panel.outcome, noise)
    observed = dispersion(design.x[None], pooled_resid[None], design.mask, df, hac)
    params, slopes = start + observed.pooled[0], design.slopes()
    return DeltaFit(
        design=design,
        hac=hac,
        df=df,
        observed=observed,
        adjustment=adjustment(lengths.mean(), len(params), absorbed.max()),
        params=params,
        null_resid=design.resid(params),
        slopes=slopes,
        own_resid=design.resid(slopes),
    )

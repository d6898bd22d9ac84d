"""The null regression, and the columns whose slopes may drift.

Regressors are (designs, T, k, N) and outcomes (designs, T, N, reps), times the root of any weights.
A static bootstrap has one design and many replications; a dynamic one has a design for each.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import FloatArray, einsum, transposed
from panelbreaks.core.inference.feedback_bias import ScoreBias
from panelbreaks.core.regression.drift import EntityLevels
from panelbreaks.core.regression.regression import Regression


@dataclass(frozen=True, eq=False)
class Regressors:
    """One regression's columns, or those of many regenerated ones.

    Attributes
    ----------
    net : (designs, all, N, T)
        Every regressor net of the effects, in the caller's units.
    varying : list of int
        Those whose slopes may drift.
    x : (designs, T, k, N)
        Those, with their `EntityLevels`, as ``column / unit - origin``, for stable algebra.
    raw : (1, T, k, N) or None
        The sample's own columns, centred, if the effects make ``x`` differ from them.
    bias : ScoreBias or None
        What feedback does to the scores, if the test allows for it. ``x`` then has no levels.
    """

    levels: EntityLevels
    net: FloatArray
    varying: list[int]
    x: FloatArray
    origin: FloatArray
    unit: FloatArray
    raw: FloatArray | None
    bias: ScoreBias | None = None

    @classmethod
    def of(cls, regression: Regression, varying: list[int]) -> "Regressors":
        """The columns of a regression, of which ``varying`` may drift."""
        levels, net, x = EntityLevels(regression), regression.net_x, regression.x
        local = (levels(x[j, ..., None], net[j, ..., None])[..., 0] for j in varying)
        columns, origin, unit = _standardised(local, len(varying), regression)
        raw = None
        if not levels.restore_all:
            raw = _standardised((x[j] for j in varying), len(varying), regression)[0]
        return cls(levels, net[None], varying, columns, origin, unit, raw)

    def with_feedback(self, regression: Regression) -> "Regressors":
        """The same columns, for the estimator that allows for feedback."""
        resid = transposed(self.null_fit(regression.y[..., None])[1][0, ..., 0])
        x = np.ascontiguousarray(self.net[:, self.varying].transpose(0, 3, 1, 2))
        x /= self.unit[:, None]
        raw = self.x if self.raw is None else self.raw
        return replace(self, x=x, raw=raw, bias=ScoreBias(regression, resid))

    @property
    def effects(self) -> Effects:
        """The regression's effects."""
        return self.levels.effects

    def moved(self, changes: dict[int, FloatArray]) -> "Regressors":
        """A design for each replication of ``changes`` (N, T, reps) in some regressors."""
        reps = next(iter(changes.values())).shape[2]
        x, net = np.repeat(self.x, reps, axis=0), np.repeat(self.net, reps, axis=0)
        for j, change in changes.items():
            left = self.effects.remove(change)
            net[:, j] += left.transpose(2, 0, 1)
            if j in self.varying:
                a = self.varying.index(j)
                x[:, :, a] += self.levels(change, left).T / self.unit[a]
        return replace(self, net=net, x=x)

    @property
    def _flat(self) -> FloatArray:
        return self.net.reshape(*self.net.shape[:2], -1)

    @cached_property
    def gram(self) -> FloatArray:
        """The cross-products (designs, all, all) of ``net``."""
        return self._flat @ self._flat.swapaxes(1, 2)

    @cached_property
    def by_period(self) -> FloatArray:
        """The products (designs, T, all) of ``net`` with each period's dummy."""
        return einsum("dknt,nt->dtk", self.net, self.effects.scale)

    def null_fit(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The slopes (designs, all, reps) and residuals of outcomes (N, T, designs * reps)."""
        (n, periods), designs = y.shape[:2], len(self.net)
        net = self.effects.remove(y).reshape(n * periods, designs, -1).swapaxes(0, 1)
        slopes = inverse(self.gram) @ (self._flat @ net)
        resid = (net - self._flat.swapaxes(1, 2) @ slopes).reshape(designs, n, periods, -1)
        return slopes, np.ascontiguousarray(resid.swapaxes(1, 2))

    def remove_effects(self, values: FloatArray) -> FloatArray:
        """Outcomes net of the effects."""
        designs, periods, n, reps = values.shape
        grid = np.ascontiguousarray(values.transpose(2, 1, 0, 3)).reshape(n, periods, -1)
        net = self.effects.remove(grid).reshape(n, periods, designs, reps)
        return np.ascontiguousarray(net.transpose(2, 1, 0, 3))


def _standardised(
    columns: Iterable[FloatArray], count: int, regression: Regression
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Columns (N, T) as ``column / unit - origin`` (1, T, count, N); the origins; the units."""
    scale, nobs = transposed(regression.effects.scale), regression.panel.nobs
    x, mean = np.empty((len(scale), count, scale.shape[1])), np.empty(count)
    for j, column in enumerate(map(transposed, columns)):
        mean[j] = einsum("tn,tn->", column, scale) / nobs
        np.subtract(column, mean[j] * scale, out=x[:, j])
    unit = np.sqrt(einsum("tkn,tkn->k", x, x) / nobs)
    x /= unit[:, None]
    return x[None], mean / unit, unit

"""The regression at given dates: residuals, F statistics and the slopes of each regime.

A cut is the grid column that starts a new regime.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelbreaks.core.algebra.effects import Effects
from panelbreaks.core.algebra.linalg import solve
from panelbreaks.core.algebra.shifts import SlopeShifts
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, einsum
from panelbreaks.core.regression.regression import Regression

NO_CUTS = np.zeros(0, dtype=np.intp)
#: Known cuts; or the numbers of breaks over which to maximise supF; or None, for one more break.
Tested = IntArray | range | None


@dataclass(frozen=True)
class BreakDesign:
    """The columns of a ``regression`` that break and that do not, and the admissible cuts.

    ``own_breaks`` says that each entity's own coefficients, such as its constant, break too.
    """

    regression: Regression
    x: FloatArray
    fixed: FloatArray
    own_breaks: bool
    cuts: IntArray

    @property
    def effects(self) -> Effects:
        """The effects of the model without breaks."""
        return self.regression.effects

    @property
    def mask(self) -> BoolArray:
        """True in the cells that hold an observation."""
        return self.regression.mask

    @property
    def own_columns(self) -> int:
        """How many coefficients each entity has to itself."""
        return self.effects.basis.shape[1]

    def effects_at(self, cuts: IntArray) -> Effects:
        """The effects that break at these cuts."""
        return self.regression.changed(cuts=cuts, effects_break=True).effects

    @cached_property
    def shifts(self) -> SlopeShifts:
        """Cross-products for every admissible cut, if the effects do not break."""
        return SlopeShifts(self.effects, self.x, self.fixed, self.cuts)

    def fit(self, y: FloatArray, cuts: IntArray) -> "RegimeFit":
        """Least squares with breaks at ``cuts``."""
        if not self.own_breaks:
            return RegimeFit(self, self.shifts, np.searchsorted(self.cuts, cuts), cuts, y)
        effects = self.effects_at(cuts) if len(cuts) else self.effects
        if len(self.x):
            shifts = SlopeShifts(effects, self.x, self.fixed, cuts)
            return RegimeFit(self, shifts, np.arange(len(cuts)), cuts, y)
        return RegimeFit(self, SlopeShifts(effects, self.fixed, None, NO_CUTS), NO_CUTS, cuts, y)


@dataclass(frozen=True)
class RegimeFit:
    """One outcome's fit with breaks at ``cuts``, which are ``shifts.cuts[which]``."""

    design: BreakDesign
    shifts: SlopeShifts
    which: IntArray
    cuts: IntArray
    y: FloatArray

    @cached_property
    def _common_resid(self) -> FloatArray:
        return self.shifts.null_resid(self.y)

    @cached_property
    def resid(self) -> FloatArray:
        """Residuals (N, T)."""
        if not len(self.which):
            return self._common_resid
        return self.shifts.resid(self._common_resid, self.which)

    @cached_property
    def ssr(self) -> float:
        """The sum of squared residuals."""
        return float(np.vdot(self.resid, self.resid))

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        slopes = len(self.shifts.base) + len(self.which) * len(self.design.x)
        return int(self.design.mask.sum()) - self.shifts.effects.rank - slopes

    @cached_property
    def _changes(self) -> FloatArray:
        return self.shifts.shifts(self._common_resid, self.which).ravel()

    @cached_property
    def _to_slopes(self) -> FloatArray:
        """The map from the coefficients of ``shifts.base`` and of the shift columns to the slopes
        of each regime in turn, followed by the fixed terms'."""
        shifts, k, s = self.shifts, len(self.design.x), len(self.which)
        with_base = shifts.with_base[self.which].reshape(s * k, len(shifts.base))
        last = shifts.base_mix.T @ np.c_[np.eye(len(shifts.base)), -with_base.T]
        out = np.r_[np.tile(last[:k], (s + 1, 1)), last[k:]]
        if s:
            out[: s * k, len(last) :] += np.kron(np.triu(np.ones((s, s))), shifts.mix.T)
        return out

    @cached_property
    def params(self) -> FloatArray:
        """The slopes of each regime in turn, followed by the fixed terms'."""
        on_base = np.tensordot(self.shifts.base, self.shifts.effects.remove(self.y), 2)
        return self._to_slopes @ np.r_[on_base, self._changes]

    def jumps(self) -> list[FloatArray]:
        """For each break, how the two regimes' fitted values (N, T) differ."""
        design, s, k = self.design, len(self.cuts), len(self.design.x)
        if not design.own_breaks:
            return [np.tensordot(d, self.shifts.x, 1) for d in self._changes.reshape(s, k)]
        slopes = self.params[: (s + 1) * k].reshape(s + 1, k)
        rest = self.y - np.tensordot(self.params[(s + 1) * k :], design.fixed, 1)
        lines, present, basis = [], [], design.effects.basis
        for slope, a, b in zip(slopes, [0, *self.cuts], [*self.cuts, None], strict=True):
            line = np.tensordot(slope, design.x, 1)
            own = basis[..., a:b]
            moments = einsum("nmt,nt->nm", own, (rest - line)[:, a:b])
            loadings = solve(own @ own.swapaxes(1, 2), moments)
            lines.append(line + einsum("nm,nmt->nt", loadings, basis))
            present.append(design.mask * design.mask[:, a:b].any(axis=1, keepdims=True))
        return [(lines[j] - lines[j + 1]) * present[j] * present[j + 1] for j in range(s)]

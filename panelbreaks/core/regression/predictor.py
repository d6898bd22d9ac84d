"""A fitted regression's predictions on new rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum
from panelbreaks.core.regression.regression import Regression


class Predictor:
    """A fit's slopes and effects, recovered from its fitted values. It keeps no observations.

    ``params`` is None where each entity has its own slopes.
    """

    def __init__(
        self, regression: Regression, params: FloatArray | None, fitted: FloatArray
    ) -> None:
        terms, mask = regression.terms, regression.mask
        self.terms, self.params = replace(terms, groups=None), params
        own = terms.entity_columns(regression.regressors, np.arange(mask.shape[1]))
        if params is None:
            own += list(regression.x)
            effects = regression.entity_fits().joint
        else:
            fitted, effects = fitted - np.tensordot(params, regression.x, 1), regression.effects
        self.by_period = effects.time_effects(fitted) if terms.time else np.zeros(mask.shape[1])
        design = np.array([column * mask for column in own])
        design = design.reshape(-1, *mask.shape).swapaxes(0, 1)
        #: Each entity's means of its columns, taken out to keep digits; the constant's is kept in.
        self.centre = design.sum(axis=2) / mask.sum(axis=1, keepdims=True) * terms.entity
        self.centre[:, :1] = 0.0
        size = np.sqrt(einsum("nmt,nmt->nm", design, design))
        design = (design - self.centre[..., None]) * mask[:, None]
        design *= (np.sqrt(einsum("nmt,nmt->nm", design, design)) > 1e-11 * size)[..., None]
        gram = design @ design.swapaxes(1, 2)
        solved = inverse(gram)
        moments = einsum("nmt,nt->nm", design, fitted - self.by_period)
        self.by_entity = einsum("nab,nb->na", solved, moments)
        #: The entities that leave a coefficient open, and the rows that they can still predict.
        self.open = np.flatnonzero((einsum("nmm->nm", solved) == 0).any(axis=1))
        self.spanned = solved[self.open] @ gram[self.open]
        self.size = divide(size, np.sqrt(mask.sum(axis=1, keepdims=True)))[self.open]

    def __call__(self, rows: Any, group: IntArray | None = None) -> FloatArray:
        """The prediction of each of `NewRows`; NaN where it needs what the fit has not seen."""
        terms, entity, period = self.terms, rows.entity, rows.period
        x = np.r_[np.ones((int(terms.constant), len(entity))), rows.x.T]
        columns = terms.split(x, terms.regime(period) if group is None else group)
        own = terms.entity_columns(x, period)
        out = self.by_period[period]
        if self.params is None:
            own += list(columns)
        else:
            out = out + self.params @ columns
        unknown = np.zeros(len(entity), dtype=bool) if group is None else group < 0
        if terms.time or terms.averages or len(terms.cuts):
            unknown |= period < 0
        if own:
            design = np.array(own).T - self.centre[entity]
            out = out + einsum("rm,rm->r", design, self.by_entity[entity])
            unknown |= (entity < 0) | self._needs_open_coefficient(design, entity)
        return np.where(unknown, np.nan, out)

    def _needs_open_coefficient(self, design: FloatArray, entity: IntArray) -> BoolArray:
        needs = np.isin(entity, self.open)
        which, asked = np.searchsorted(self.open, entity[needs]), design[needs]
        gap = np.abs(asked - einsum("ra,rab->rb", asked, self.spanned[which]))
        needs[needs] = (gap > 1e-6 * self.size[which]).any(axis=1)
        return needs

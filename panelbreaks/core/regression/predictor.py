"""A fitted regression's predictions on new rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelbreaks.core.algebra.estimators import EntityFits
from panelbreaks.core.algebra.linalg import inverse
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, divide, einsum
from panelbreaks.core.data import frames
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.errors import DataError
from panelbreaks.core.regression.regression import Regression


class Predictor:
    """A fit's slopes and effects, recovered from its fitted values. It keeps no observations.

    ``params`` is None where each entity has its own slopes.
    """

    #: The name, the columns and the estimates by label of each absorbed effect.
    by_level: Sequence[tuple[str, Any, pd.Series]] = ()
    #: The slopes of the terms' controls.
    of_controls: FloatArray = np.zeros(0)

    def __init__(
        self, regression: Regression, params: FloatArray | None, fitted: FloatArray
    ) -> None:
        terms, mask = regression.terms, regression.mask
        self.terms, self.params = replace(terms, groups=None), params
        panel, own = regression.panel, regression.entity_columns
        if params is None:
            own += list(panel.unscaled(regression.x))
            effects = EntityFits(regression.effects, regression.x, regression.noise()).joint
        else:
            fitted = fitted - panel.unscaled(np.tensordot(params, regression.x, 1))
            effects = regression.effects
        if effects.controls is not None:
            self.of_controls = np.tensordot(effects.control_weights(), panel.scaled(fitted), 2)
            fitted = fitted - panel.unscaled(np.tensordot(self.of_controls, effects.controls, 1))
        self.by_period = np.zeros(mask.shape[1])
        if effects.dummies:
            shared = effects.level_effects(panel.scaled(fitted))
            fitted = fitted - panel.unscaled(effects.dummies.spread(shared[:, None])[..., 0])
            for factor in regression.factors:
                labels = factor.on_grid(panel.rows)[1]
                effect, shared = pd.Series(shared[: len(labels)], labels), shared[len(labels) :]
                self.by_level = [*self.by_level, (factor.name, factor.columns, effect)]
            self.by_period[: len(shared)] = shared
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
        moments = einsum("nmt,nt->nm", design, fitted)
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
        own = terms.entity_columns(x, period, rows.times)
        out = self.by_period[period] + sum(_looked_up(*each, rows.frame) for each in self.by_level)
        out = out + self.of_controls @ x[list(terms.controls)]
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


def _looked_up(name: str, columns: Any, effect: pd.Series, frame: pd.DataFrame) -> FloatArray:
    """An absorbed effect in each new row; NaN for a level that the fit has not seen."""
    if columns is None and not frames.has_column(frame, name):
        raise DataError(
            f"The effect {name!r} was given as values, so predict needs a column of that name."
        )
    factor = Factor.named(frame, columns or [name], "absorb")
    found = effect.reindex(factor.labels).to_numpy() if len(factor.labels) else []
    return np.append(found, np.nan)[factor.codes]

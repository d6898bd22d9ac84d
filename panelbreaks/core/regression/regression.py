"""The one object that removes a regression's effects, solves it, and gives its residuals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelbreaks.core.algebra.effects import Effects, check_regressors, check_residuals
from panelbreaks.core.algebra.estimators import EntityFits, Linear, pooled_weights
from panelbreaks.core.arrays import BoolArray, FloatArray
from panelbreaks.core.data.lags import Lag, outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.regression.terms import Terms

#: Measuring what time effects would do takes a T x T eigenproblem. With more periods than this
#: the sums by period are enough to find the common shocks.
_MOST_PERIODS_TO_COMPARE = 1000


@dataclass(frozen=True, eq=False)
class Regression:
    """A panel's outcome on some ``terms``, in the cells of ``part`` or in all.

    It caches arrays of the panel's size, so models and results make one when they need it.
    """

    panel: Panel
    terms: Terms
    part: BoolArray | None = None

    def changed(self, **terms: Any) -> "Regression":
        """The same sample with other terms."""
        return replace(self, terms=replace(self.terms, **terms))

    @property
    def mask(self) -> BoolArray:
        """True in the cells that are fitted."""
        return self.panel.mask if self.part is None else self.part

    @property
    def names(self) -> list[str]:
        """The regressor behind each column of ``x``."""
        names = ["Intercept", *self.panel.names] if self.terms.constant else self.panel.names
        return [names[j] for j in self.terms.sources(len(names))]

    @property
    def regressors(self) -> FloatArray:
        """The panel's regressors (k, N, T), after the column of ones if there is one."""
        panel = self.panel
        return np.concatenate([panel.mask[None], panel.x]) if self.terms.constant else panel.x

    @cached_property
    def y(self) -> FloatArray:
        """The outcome (N, T)."""
        return self.panel.y if self.part is None else self.panel.y * self.part

    @cached_property
    def x(self) -> FloatArray:
        """The column (p, N, T) of each coefficient."""
        terms, periods = self.terms, np.arange(self.panel.shape[1])
        part = terms.regime(periods) if terms.groups is None else terms.groups
        x = terms.split(self.regressors, part)
        return x if self.part is None else x * self.part

    @cached_property
    def effects(self) -> Effects:
        """The residual maker of everything but the coefficients."""
        terms = self.terms
        own = terms.entity_columns(self.regressors, np.arange(self.panel.shape[1]))
        columns = own[1:] if terms.entity else own
        return Effects(self.mask, entity=terms.entity, time=terms.time, columns=columns)

    @cached_property
    def net_x(self) -> FloatArray:
        """``x``, net of the effects."""
        return self.effects.remove_each(self.x)

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom of the pooled fit."""
        return int(np.count_nonzero(self.mask)) - self.effects.rank - len(self.x)

    @cached_property
    def lags(self) -> dict[int, Lag]:
        """The lag of each column of ``x`` that is a lagged outcome."""
        found = {self.panel.names[j]: lag for j, lag in outcome_lags(self.panel).items()}
        return {j: found[name] for j, name in enumerate(self.names) if name in found}

    def centred(self, values: FloatArray) -> FloatArray:
        """``values`` (N, T) less each entity's mean."""
        return Effects(self.mask).remove(values)

    def check_regressors(self, names: list[str] | None = None) -> None:
        """Raise if a column is absorbed or collinear; ``names`` are what the error calls them."""
        check_regressors(self.x, self.net_x, names or self.names)

    def check_residuals(self, resid: FloatArray) -> None:
        """Raise if a fit leaves no error to test."""
        check_residuals(self.y, resid, self.panel.outcome)

    def entity_fits(self) -> EntityFits:
        """Each entity's own regression."""
        return EntityFits(self.effects, self.x)

    def linear(self, weights: FloatArray, net: FloatArray, resid: FloatArray) -> Linear:
        """An estimator of this model, for its covariances."""
        n, periods = self.panel.shape
        exposed = not (self.terms.time or self.terms.averages)
        comparable = exposed and n > 2 and periods <= _MOST_PERIODS_TO_COMPARE
        omitted = self.effects.with_time() if comparable else None
        return Linear(weights, net, resid, self.mask, omitted)

    def least_squares(self, resid: FloatArray) -> Linear:
        """The pooled estimator of this model, whose residuals are ``resid``."""
        return self.linear(pooled_weights(self.net_x), self.net_x, resid)

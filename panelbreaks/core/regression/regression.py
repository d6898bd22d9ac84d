"""The one object that removes a regression's effects, solves it, and gives its residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelbreaks.core.algebra.effects import Effects, absorbed, check_regressors, check_residuals
from panelbreaks.core.algebra.estimators import EntityFits, InstrumentedFits, Linear, pooled_weights
from panelbreaks.core.algebra.linalg import pooled_gram, redundant
from panelbreaks.core.arrays import BoolArray, FloatArray, IntArray, einsum, is_nested
from panelbreaks.core.data.auxiliary import Factor
from panelbreaks.core.data.lags import Lag, outcome_lags
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, listing
from panelbreaks.core.regression.terms import Terms
from panelbreaks.core.reuse import reused

#: Measuring what time effects would do takes a T x T eigenproblem. With more periods than this
#: the sums by period are enough to find the common shocks.
_MOST_PERIODS_TO_COMPARE = 1000
#: The relative error that solving for crossed effects may leave in a column that they absorb.
_CROSSED_ERROR = 1e-9


@dataclass(frozen=True)
class Estimate:
    """A fit.

    Attributes
    ----------
    resid, within : (N, T)
        The residuals, and the outcome net of the effects.
    by_entity : (fits, N, p) or None
        A mean group's `MeanGroup.slopes_by_fit`.
    """

    params: FloatArray
    resid: FloatArray
    within: FloatArray
    df: int
    linear: Callable[[], Linear]
    by_entity: FloatArray | None = None
    notes: Sequence[str] = field(default_factory=list)

    @property
    def scores(self) -> FloatArray:
        """Each cell's part (p, N, T) in the error of ``params``."""
        return self.linear().scores


@dataclass(frozen=True, eq=False)
class Regression:
    """A panel's outcome on some ``terms``, in the cells of ``part`` or in all.

    Arrays are on the scale of `Effects`: times the root of the weights, so that all that follows
    is ordinary least squares. It caches arrays of the panel's size, so models and results make one
    when they need it.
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
        """The panel's regressors (k, N, T), unscaled, after the column of ones if there is one."""
        panel = self.panel
        return np.concatenate([panel.mask[None], panel.x]) if self.terms.constant else panel.x

    @cached_property
    def y(self) -> FloatArray:
        """The outcome (N, T)."""
        return self._scaled(self.panel.y)

    def _scaled(self, values: FloatArray) -> FloatArray:
        return self.panel.scaled(values if self.part is None else values * self.part)

    @cached_property
    def x(self) -> FloatArray:
        """The column (p, N, T) of each coefficient."""
        return self._scaled(self.terms.split(self.regressors, self._part_of_cells))

    @property
    def _part_of_cells(self) -> IntArray:
        terms, periods = self.terms, np.arange(self.panel.shape[1])
        return terms.regime(periods) if terms.groups is None else terms.groups

    @property
    def endogenous(self) -> BoolArray:
        """Which columns (p,) of ``x`` are instrumented."""
        return np.array([name in self.panel.endogenous for name in self.names], dtype=bool)

    @property
    def instrument_names(self) -> list[str]:
        """The instrument behind each column of ``z``."""
        split = self.endogenous[: self.terms.n_parts * len(self.terms.varying)].any()
        return list(self.panel.instruments) * (self.terms.n_parts if split else 1)

    @cached_property
    def z(self) -> FloatArray:
        """The excluded instruments (q, N, T), by regime or group if an instrumented slope is."""
        z = np.array(list(self.panel.instruments.values()))
        if len(self.instrument_names) > len(z):
            z = np.concatenate([z * (self._part_of_cells == r) for r in range(self.terms.n_parts)])
        return self._scaled(z)

    @cached_property
    def net_instruments(self) -> FloatArray:
        """The exogenous columns of ``x`` and then ``z``, net of the effects."""
        return np.concatenate([self.net_x[~self.endogenous], self.effects.remove_each(self.z)])

    @cached_property
    def projected_x(self) -> FloatArray:
        """``net_x`` with each instrumented column replaced by its first stage's fitted values."""
        if not self.endogenous.any():
            return self.net_x
        projected, instruments = self.net_x.copy(), self.net_instruments
        weights = pooled_weights(instruments)
        for j in np.flatnonzero(self.endogenous):
            projected[j] = np.tensordot(np.tensordot(weights, projected[j], 2), instruments, 1)
        return projected

    @property
    def entity_columns(self) -> list[FloatArray]:
        """The unscaled columns on which each entity has its own coefficient."""
        periods = np.arange(self.panel.shape[1])
        return self.terms.entity_columns(self.regressors, periods, self.panel.times)

    @property
    def factors(self) -> list[Factor]:
        """The absorbed effects, less those that the entities' constants already hold."""
        panel = self.panel
        factors = [f for f in panel.auxiliary.absorbed if f.name in self.terms.absorbed]
        if not self.terms.entity or not factors:
            return factors
        entity, rows = panel.mask.nonzero()[0], panel.rows[panel.mask]
        return [factor for factor in factors if not is_nested(entity, factor.codes[rows])]

    @cached_property
    def effects(self) -> Effects:
        """The residual maker of everything but the coefficients."""
        terms, panel = self.terms, self.panel
        if len(terms.own):
            effects = self._without_controls()
        else:
            sources = panel.rows, self.part, panel.auxiliary.weights, *panel.auxiliary.absorbed
            effects = reused(self._without_controls, sources, terms.effects_key)
        if not len(terms.controls):
            return effects
        controls = self._scaled(self.regressors[list(terms.controls)])
        return effects.changed(controls=controls, dummies=effects.dummies)

    def _without_controls(self) -> Effects:
        panel, scale = self.panel, self.panel.scale
        if scale is not None and self.part is not None:
            scale = scale * self.part
        return Effects(
            self.mask,
            entity=False,
            time=self.terms.time,
            columns=self.entity_columns,
            scale=scale,
            factors=[factor.on_grid(panel.rows)[0] for factor in self.factors],
        )

    def noise(self, names: list[str] | None = None) -> FloatArray:
        """The sums of squares (p, N) that rounding alone could give each entity's part of ``x``,
        or of the panel's columns ``names``."""
        squares = self.panel.rounding_of(names or self.names)
        if not squares.any():
            return squares
        mass = np.square(self.effects.scale)
        if names or self.terms.n_parts == 1:
            return squares * mass.sum(axis=1)
        return squares * einsum("pnt,nt->pn", self.x != 0, 1.0 * mass)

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
        return self.changed(**vars(Terms())).effects.remove(values)

    def check_regressors(self, names: list[str] | None = None) -> None:
        """Raise if a column is absorbed or collinear; ``names`` are what the error calls them."""
        noise = self.noise().sum(axis=1)
        if self.effects.factors:
            noise += _CROSSED_ERROR**2 * einsum("pnt,pnt->p", self.x, self.x)
        check_regressors(self.x, self.net_x, names or self.names, noise)
        if self.endogenous.any():
            self._check_instruments(np.array(names or self.names))

    def _check_instruments(self, names: NDArray[np.str_]) -> None:
        endogenous, excluded = self.endogenous, self.instrument_names
        if len(excluded) < endogenous.sum():
            raise DataError(
                f"There are too few instruments: {listing(names[endogenous])} need at least "
                f"{endogenous.sum()}, and have only {listing(self.panel.instruments)}."
            )
        raw = np.concatenate([self.x[~endogenous], self.z])
        noise = _CROSSED_ERROR**2 * einsum("pnt,pnt->p", raw, raw) * bool(self.effects.factors)
        noise[-len(excluded) :] += self.noise(excluded).sum(axis=1)
        labels = [*names[~endogenous], *(f"{name} (an instrument)" for name in excluded)]
        check_regressors(raw, self.net_instruments, labels, noise)
        order = np.argsort(endogenous, kind="stable")
        unmoved = redundant(pooled_gram(self.projected_x)[np.ix_(order, order)])
        unmoved |= absorbed(self.net_x, self.projected_x)[order]
        if unmoved.any():
            raise DataError(
                f"The instruments do not identify {listing(names[order][unmoved])}: they explain "
                "nothing of it that the other regressors do not."
            )

    def check_residuals(self, resid: FloatArray) -> None:
        """Raise if a fit leaves no error to test."""
        noise = self.noise([self.panel.outcome]).sum()
        if self.effects.factors:
            noise += _CROSSED_ERROR**2 * np.vdot(self.y, self.y)
        check_residuals(self.y, resid, self.panel.outcome, noise)

    def fit(self, names: Sequence[str] | None = None) -> Estimate:
        """Least squares, or 2SLS, once the effects are removed; with averages, pooled CCE.

        ``names`` are what an error calls the coefficients.
        """
        self.check_regressors(None if names is None else list(names))
        return self.solve(pooled_weights(self.projected_x))

    def solve(self, weights: FloatArray) -> Estimate:
        """The estimate of the linear estimator that puts ``weights`` (p, N, T) on the outcome."""
        net, within = self.net_x, self.effects.remove(self.y)
        params, resid = np.zeros(len(net)), within
        for _ in range(2):  # the second pass restores the digits that the normal equations lose
            params = params + np.tensordot(weights, resid, 2)
            fitted = np.tensordot(params, net, 1)
            resid = np.subtract(within, fitted, out=fitted)
        self.check_residuals(resid)
        linear = partial(self.linear, weights, net, resid)
        return Estimate(params, resid, within, self.df_resid, linear)

    def entity_fits(self) -> EntityFits:
        """Each entity's own regression, by 2SLS if it is instrumented."""
        if self.endogenous.any():
            return InstrumentedFits(self.effects, self.x, self.noise(), self.endogenous, self.z)
        return EntityFits(self.effects, self.x, self.noise())

    @property
    def entity_sizes(self) -> FloatArray | None:
        """Each entity's mean weight (N,), by which a mean group weights it; None if unweighted."""
        scale = self.panel.scale
        return None if scale is None else np.square(scale).sum(axis=1) / self.panel.mask.sum(axis=1)

    def linear(self, weights: FloatArray, net: FloatArray, resid: FloatArray) -> Linear:
        """An estimator of this model, for its covariances."""
        n, periods = self.panel.shape
        exposed = not (self.effects.time or self.terms.averages)
        comparable = exposed and n > 2 and periods <= _MOST_PERIODS_TO_COMPARE
        omitted = self.effects.with_time() if comparable else None
        clusters, feedback = self.panel.clusters, bool(self.lags)
        found = Linear(
            weights, net, resid, self.mask, omitted, clusters=clusters, feedback=feedback
        )
        return replace(found, effects=self.effects, raw_x=self.x)

    def least_squares(self, resid: FloatArray) -> Linear:
        """The pooled estimator of this model, whose residuals are ``resid``."""
        return self.linear(pooled_weights(self.projected_x), self.net_x, resid)

"""The options and the sample of `PanelARDL`."""

import copy
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from panelbreaks.ardl import checks
from panelbreaks.ardl.estimators import ESTIMATORS, exactly_fitted
from panelbreaks.ardl.history import History, Orders, column_names, column_rounding
from panelbreaks.ardl.inference import LEAST_DF, Inference
from panelbreaks.ardl.orders import MOST_CHOSEN_LAGS, SPARE_PERIODS, choose_orders, read_orders
from panelbreaks.ardl.results import PanelARDLResults
from panelbreaks.core import options
from panelbreaks.core.arrays import FloatArray
from panelbreaks.core.base.model import FormulaCall
from panelbreaks.core.base.regression import RegressionModel
from panelbreaks.core.covariance.kinds import CovType
from panelbreaks.core.data.panel import Panel
from panelbreaks.core.errors import DataError, OptionError, counted, quietly
from panelbreaks.core.regression import derived
from panelbreaks.core.regression.regression import Regression
from panelbreaks.core.regression.specification import Specification


class PanelARDL(RegressionModel):
    """Long-run slopes in a panel that adjusts towards them: pooled mean group, or CS-ARDL.

    The formula is the long-run relation, in levels and without lags. From ``y ~ x`` the model is

    ``D(y) = phi_i (L(y) - theta x) + short-run terms + constant_i + error``,

    where `fit` chooses the lags, and which coefficients the entities share.

    Parameters
    ----------
    endog, exog : pandas objects or arrays
        The outcome and the regressors, in long form. See also `from_formula`.
    entity, time : str or array, optional
        Index levels, or one label per row. By default, the two levels of a MultiIndex.
    missing : {"drop", "raise"}
    short_run : str or list of str, optional
        Terms that enter only the short run, as they are written: ``"D(z)"``, or a crisis dummy.
        One that the formula or ``exog`` has too leaves the long run.
    effects : {"entity", "twoway"}
        "twoway" first removes time effects from every variable.
    weights, cluster : str or array, optional
        As in `PanelRegression`. An entity's weight counts as that many copies of it.
    csa : bool or list of str, optional
        Terms on whose cross-section averages each entity has its own loading (CS-ARDL). True is
        the outcome and every long-run regressor.
    csa_lags : int, dict or "auto", optional
        Lags of the averages: for all, or by term. The model is dynamic and needs some, so with
        ``csa`` the default is "auto", ``floor(T ** (1 / 3))``.
    csa_sample : {"estimation", "all"}
        The rows that are averaged: those of the sample, or all that have the term.
    entity_trends : int
        The degree of each entity's own trend.

    References
    ----------
    Pesaran, M. H., Shin, Y. and Smith, R. P. (1999). Pooled mean group estimation of dynamic
    heterogeneous panels. Journal of the American Statistical Association 94.

    Chudik, A. and Pesaran, M. H. (2015). Common correlated effects estimation of heterogeneous
    dynamic panel data models with weakly exogenous regressors. Journal of Econometrics 188.

    Examples
    --------
    >>> import panelbreaks as pb
    >>> model = pb.PanelARDL.from_formula(
    ...     "log_rgdpo ~ log_ck", pb.datasets.load_solow(), entity="isocode", time="year",
    ...     csa=True, csa_lags=3,
    ... )
    >>> model.fit("mean-group").params.round(4).tolist()
    [0.1943]
    """

    allowed_effects = ("entity", "twoway")
    fits_its_panel = False
    #: On a result's model, the lag orders, and which of their columns are in the regression.
    orders: Orders
    used_columns: list[int]

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        missing: options.Missing = "drop",
        short_run: Any = None,
        effects: Literal["entity", "twoway"] = "entity",
        weights: Any = None,
        cluster: Any = None,
        csa: Any = None,
        csa_lags: Any = None,
        csa_sample: Literal["estimation", "all"] = "estimation",
        entity_trends: int = 0,
    ) -> None:
        if csa_lags is None:
            csa_lags = "auto" if any(options.as_list(csa)) else 0
        asked = Specification(
            effects, None, entity_trends, weights, cluster, csa, csa_lags, csa_sample
        )
        panel = self._specify(endog, exog, entity, time, missing, asked)
        names = [*panel.names, *panel.extra]
        self.short_run = [names[j] for j in panel.find("short_run", short_run, names)]
        if (moved := np.isin(panel.names, self.short_run)).any():
            extra = {name: panel.x[j] for j, name in enumerate(panel.names) if moved[j]}
            panel = replace(derived.selected(panel, ~moved), extra=panel.extra | extra)
            asked = replace(self.specification, csa=csa, csa_lags=csa_lags)
            self.specification = asked.checked(panel, panel.names, with_outcome=True)
        checks.check_relation(panel)
        self.untrimmed_panel, self._history = panel, History.of_sample(panel, self.short_run)
        panel.require("PanelARDL", entities=2, periods=self.n_entity_terms + 2)
        self.attach(panel)

    def __setstate__(self, state: dict[str, Any]) -> None:
        former = {"_orders": "orders", "_columns": "used_columns"}  # up to format 3
        state = {former.get(name, name): value for name, value in state.items()}
        super().__setstate__({"short_run": []} | state)

    @classmethod
    def _extra_terms(cls, given: dict[str, Any]) -> list[str]:
        return [*super()._extra_terms(given), *map(str, options.as_list(given.get("short_run")))]

    @classmethod
    def _built(cls, panel: Panel, options: dict[str, Any], call: FormulaCall) -> Self:
        model = super()._built(panel, options, call)
        panel = model.untrimmed_panel
        if panel.losses and panel.design is not None:  # lags also see the rows that were left out
            memory = panel.design.memory
            outside = {name: call.environment.namespace[name] for name in memory.outside}
            design = replace(panel.design, memory=replace(memory, names=memory.names | outside))
            with quietly():
                model._history, _ = History.of_frame(
                    replace(panel, design=design),
                    model.short_run,
                    call.data,
                    call.entity,
                    call.time,
                )
        return model

    def fit(
        self,
        method: Literal["pmg", "mean-group", "pooled"] = "pmg",
        *,
        lags: Any = 1,
        cov_type: CovType = "auto",
        bandwidth: int | None = None,
        compat: Literal["xtpmg"] | None = None,
    ) -> PanelARDLResults:
        """Estimate the long-run slopes.

        Parameters
        ----------
        method : {"pmg", "mean-group", "pooled"}
            The entities share the long-run slopes, nothing, or everything but their constants
            and loadings (dynamic fixed effects).
        lags : int, list, dict or "auto"
            The lags of the levels, as in ARDL(p, q): one order for all variables; a list, the
            outcome's first; or a dict by name, with 1 for the rest. One lag puts ``D(x)`` in the
            short run, and two add ``L(D(x))`` and ``L(D(y))``. "auto" chooses each variable's
            order by the corrected AIC.
        cov_type : str
            "auto" allows for common shocks, for heteroskedasticity, and for the bias of a short
            panel. The published errors are "nonrobust", and for the mean group "nonparametric".
            See `PanelARDLResults.get_robustcov_results` for the others.
        bandwidth : int, optional
            Bartlett lags for "HAC" and "driscoll-kraay".
        compat : {None, "xtpmg"}
            Give the standard errors of Stata's ``xtpmg``, and the statistic of its
            ``hausman, sigmamore``. The estimates are the same.

        Returns
        -------
        PanelARDLResults
        """
        estimator = ESTIMATORS[options.choice("method", method, list(ESTIMATORS))]
        if options.choice("compat", compat, [None, "xtpmg"]):
            published: CovType = "nonparametric" if method == "mean-group" else "nonrobust"
            if cov_type not in ("auto", published):
                raise OptionError(
                    f"compat='xtpmg' sets the standard errors, so it cannot go with "
                    f"cov_type={cov_type!r}. Give one of the two."
                )
            cov_type = published
        most = self._most_lags() if isinstance(lags, str) and lags == "auto" else None
        orders = read_orders(lags, self.variables) if most is None else self._chosen(most)
        model = self.with_orders(orders, estimator.by_entity)
        inference = model.estimate(method)
        return PanelARDLResults(model, inference, method, most, compat, cov_type, bandwidth)

    @property
    def variables(self) -> list[str]:
        """The outcome and the long-run regressors."""
        return [self.panel.outcome, *self.panel.names]

    @property
    def column_names(self) -> list[str]:
        """The outcome's change and every possible column of `error_correction`."""
        return column_names([*self.variables, *self.short_run], self.orders)

    def _width(self, orders: Orders) -> int:
        """The number of coefficients in an entity's own regression."""
        return self.n_entity_terms + sum(orders) + len(orders) - 1 + len(self.short_run)

    def _most_lags(self) -> int:
        """The cube root of T, or as many lags as the typical entity has the periods for."""
        panel = self.untrimmed_panel
        periods = np.median(panel.mask.sum(axis=1)) - max(self.csa_lags.values(), default=0)
        most = min(int(np.cbrt(panel.shape[1]) + 1e-9), MOST_CHOSEN_LAGS)
        while most > 1:
            if periods - most >= self._width((most,) * len(self.variables)) + SPARE_PERIODS:
                break
            most -= 1
        return most

    def _chosen(self, most: int) -> Orders:
        orders = (most,) * len(self.variables)
        if most == 1:
            return orders
        with quietly():
            model = self._on_sample(self._with_lags(orders), orders, self.n_entity_terms + 1)
        return choose_orders(model.error_correction(), orders)

    def _with_lags(self, orders: Orders) -> Panel:
        """The sample of the cells that have every lag."""
        panel = self.untrimmed_panel
        if max(orders) >= len(self._history.times):
            raise DataError(
                f"{counted(max(orders), 'lag')} need more periods than that; the data have "
                f"{len(self._history.times)}. Use fewer lags."
            )
        complete = np.isfinite(self._history.on_grid(orders, panel).sum(axis=0))
        if complete.any():
            broken = ~complete.any(axis=1)
            panel = panel.drop_entities(broken, f"fewer than {max(orders) + 1} periods in a row")
            complete = np.isfinite(self._history.on_grid(orders, panel).sum(axis=0))
        return panel.keep_cells(complete, "lost to lags and differences")

    def _on_sample(self, panel: Panel, orders: Orders, least: int) -> Self:
        """The model with these orders, on the entities that have ``least`` periods."""
        model = copy.copy(self)
        model.orders = orders
        model.used_columns = list(range(len(model.column_names) - 1))
        purpose = (
            f"{checks.describe_orders(orders)} with {counted(least - LEAST_DF, 'coefficient')} "
            "per entity"
        )
        model.attach(model._trimmed(panel, least, purpose))
        return model

    def with_orders(self, orders: Orders, by_entity: bool) -> Self:
        """The model on the entities that have the periods, and the variation, for a method."""
        least = (self._width(orders) if by_entity else self.n_entity_terms) + LEAST_DF
        panel = self._with_lags(orders)
        while True:
            model = self._on_sample(panel, orders, least)
            model.used_columns = checks.usable_columns(
                model._in_changes(), len(orders), panel.outcome, by_entity
            )
            exact = exactly_fitted(model.error_correction())
            if not by_entity or not exact.any():
                return model
            checks.require_errors(exact, panel.outcome)
            unfit = panel.entities.isin(model.panel.entities[exact])
            panel = panel.drop_entities(unfit, "an outcome that is constant or fitted exactly")

    def _in_changes(self) -> Regression:
        """The regression of the outcome's change on its lag, the regressors and the short run."""
        change, *columns = np.nan_to_num(self._history.on_grid(self.orders, self.panel))
        outcome, *names = self.column_names
        panel = replace(
            self.panel,
            y=change * self.panel.mask,
            x=np.array([columns[j] for j in self.used_columns]),
            outcome=outcome,
            names=[names[j] for j in self.used_columns],
            design=None,
            spellings=None,
            rounding=column_rounding(self.panel, [*self.variables, *self.short_run], self.orders),
        )
        return Regression(panel, self.grid_terms())

    def time_effects(self) -> FloatArray | None:
        """The time effects (1 + p, T) of the outcome's change and of each column, if any."""
        if not self.specification.has("time"):
            return None
        found = self._in_changes()
        return np.array([found.effects.level_effects(each) for each in (found.y, *found.x)])

    def error_correction(self) -> Regression:
        """The regression that is fitted. Its variables are net of any `time_effects`."""
        regression, by_period = self._in_changes(), self.time_effects()
        if by_period is None:
            return regression
        panel = regression.panel
        shared = by_period[:, None] * panel.mask
        panel = replace(panel, y=panel.y - shared[0], x=panel.x - shared[1:])
        return replace(regression, panel=panel).changed(time=False)

    def estimate(self, method: str, neighbours: bool = True) -> Inference:
        """One estimator's fit, on a model that has its ``orders``."""
        estimator, regression = ESTIMATORS[method], self.error_correction()
        if not estimator.by_entity:  # its covariances and degrees of freedom then count them
            regression = regression.changed(time=self.specification.has("time"))
        return Inference(estimator(regression, len(self.panel.names)), neighbours)
